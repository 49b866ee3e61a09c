//! One heavy job or one bad worker harms no other.

use crate::cluster::{coordinator, family, model_of, status, submit, workers};
use crate::shapes;
use crate::support::{Scratch, until};

#[test]
fn small_jobs_pass_heavy_ones_which_can_be_cancelled_and_lose_no_worker() {
    let mut scratch = shapes::graph(20_000);
    scratch.copy("examples/family");
    scratch.ok("generate bongard --pictures 50000 -o pictures");
    let coordinator = coordinator(&mut scratch, "");
    let [worker] = workers(&scratch, "");
    for heavy in ["pictures/task.toml --algorithm foil-d", "task.toml --algorithm quickfoil --exact"] {
        let before = worker.metric("worker_requests_total");
        let id = submit(&scratch, heavy);
        until("it to load", || (worker.metric("worker_requests_total") > before + 3).then_some(()));
        scratch.ok("learn family/task.toml --algorithm foil");
        let state = scratch.ok(&format!("job cancel {id} --json")).json()["state"].clone();
        assert!(state == "cancelled" || !heavy.contains("foil-d"), "{state}");
        until("the memory to go", || (worker.metric("worker_held_bytes") == 0).then_some(()));
    }
    assert!(coordinator.metric("retries_total") == 0 && !coordinator.log().contains("worker lost"));
}

#[test]
fn a_worker_that_cannot_do_what_others_can_is_set_aside_and_named() {
    for (flags, reason) in [("--data-root elsewhere", "--data-root"), ("--memory-limit 1", "--memory-limit")] {
        let mut scratch = shapes::graph(300);
        scratch.rules("");
        let coordinator = coordinator(&mut scratch, "");
        let [bad] = workers(&scratch, flags);
        scratch.fails("learn task.toml", &[reason, &bad.address]);

        let _good = workers::<1>(&scratch, "");
        assert_eq!(model_of(&scratch, &submit(&scratch, "task.toml")), scratch.read("model.json"));
        let listed = scratch.ok("cluster --json").json_lines();
        let listed = listed.iter().find(|worker| worker["url"].as_str().unwrap().ends_with(&bad.address)).unwrap();
        assert!(listed["set_aside"].as_str().unwrap().contains(reason), "{listed}");
        assert!(scratch.ok("cluster").stdout.contains(reason) && coordinator.metric("workers_set_aside") > 0);
    }
}

#[test]
fn a_users_mistake_sets_no_worker_aside() {
    let mut scratch = family();
    let _coordinator = coordinator(&mut scratch, "");
    let _workers = workers::<2>(&scratch, "");
    scratch.fails("learn family/task.toml --memory-limit 1", &["raise --memory-limit"]);
    assert!(
        scratch.ok("cluster --json").json_lines().iter().all(|own| !own["set_aside"].to_string().contains("memory"))
    );
}

#[test]
fn a_copy_of_a_file_is_the_same_file() {
    let mut scratch = family();
    let _coordinator = coordinator(&mut scratch, "");
    let id = submit(&scratch, "family/task.toml");
    until("it to wait", || status(&scratch, &id)["progress"].as_str()?.starts_with("waiting").then_some(()));
    let (file, copy) = (scratch.path("family/parent.csv"), scratch.path("copy.csv"));
    std::fs::copy(&file, &copy).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    std::fs::File::options().write(true).open(&copy).unwrap().set_modified(modified).unwrap();
    std::fs::rename(copy, file).unwrap();
    let _workers = workers::<1>(&scratch, "");
    assert!(model_of(&scratch, &id).contains("grandmother("));
}

#[test]
fn many_relations_over_many_files_fit_in_a_request() {
    let mut scratch = Scratch::new();
    (0..2000).for_each(|n| scratch.write(&format!("r/part-{n}.csv"), format!("id\n{n}\n")));
    scratch.write("t.csv", "id\n1\n");
    scratch.write("not.csv", "id\n-1\n");
    let relation = |n: u32| format!("[relations.r{n}]\npath = 'r'\ntypes = ['id']\n");
    let target = "[target]\nname = 't'\ntypes = ['id']\npositive = 't.csv'\nnegative = 'not.csv'\n";
    scratch.write("task.toml", target.to_owned() + &String::from_iter((0..120).map(relation)));
    let _coordinator = coordinator(&mut scratch, "");
    let _workers = workers::<1>(&scratch, "");
    assert_eq!(scratch.covered("t(A) :- r119(A)."), [1, 0]);
}
