//! What those who run a shared service set and see.

use crate::cluster::{coordinator, family, model_of, searching, signal, status, submit, two_rule_task, workers};
use crate::support::{Scratch, until};

/// The output of a job that is submitted and waited for.
fn result(scratch: &Scratch, arguments: &str, flags: &str) -> String {
    let id = submit(scratch, arguments);
    scratch.ok(&format!("job watch {id}"));
    scratch.ok(&format!("job result {id} {flags}")).stdout
}

#[test]
fn every_kind_of_job_can_be_submitted() {
    let mut scratch = family();
    let _coordinator = coordinator(&mut scratch, "--state state");
    let _workers = workers::<1>(&scratch, "");
    result(&scratch, "learn family/task.toml --request-id one", "-o model.json");
    let applied = "model.json family/task.toml";
    for line in [format!("evaluate {applied}"), format!("explain {applied} ann cat"), format!("fit {applied}")] {
        assert_eq!(result(&scratch, &line, "--json"), scratch.ok(&format!("{line} --json")).stdout, "{line}");
    }
    result(&scratch, &format!("report {applied}"), "-o report.html");
    assert_eq!(scratch.read("report.html"), scratch.ok(&format!("report {applied}")).stdout);
    for (line, key) in [
        (format!("predict {applied} -o out.csv"), "rows"),
        ("cv family/task.toml --folds 2 --algorithm foil".to_owned(), "folds"),
        ("mine family/task.toml --criterion pos>=1".to_owned(), "confidence"),
        ("discover fds family/parent.csv".to_owned(), "findings"),
        ("prepare family/task.toml -o prepared".to_owned(), "task"),
    ] {
        assert!(result(&scratch, &line, "--json").contains(&format!("\"{key}\"")), "{line}");
    }
    scratch.fails("job submit learn family/task.toml -o lost.json", &["give -o to `hornet job result`"]);
}

#[test]
fn a_job_has_an_account_and_can_be_deleted_or_expire() {
    let mut scratch = two_rule_task();
    let first = coordinator(&mut scratch, "--state state");
    let [gone, old] = [0, 1].map(|_| submit(&scratch, "task.toml --max-rules 1 --algorithm quickfoil"));
    scratch.fails(&format!("job delete {gone}"), &["cancel it first"]);
    let [worker] = workers(&scratch, "");
    let jobs = [&gone, &old].map(|id| {
        model_of(&scratch, id);
        status(&scratch, id)
    });
    assert!(jobs[0]["started"].as_str() <= jobs[0]["ended"].as_str() && jobs[0]["started"].is_string());
    assert!(jobs.iter().all(|job| job["cpu_seconds"].as_f64() > Some(0.0) || cfg!(not(target_os = "linux"))));
    let read: u64 = jobs.iter().map(|job| job["bytes_read"].as_u64().unwrap()).sum();
    assert!(read > 0 && read == worker.metric("worker_read_bytes_total"));
    assert_eq!(first.metric("job_duration_seconds_count"), 2);

    scratch.ok(&format!("job delete {gone}"));
    drop(first);
    let second = coordinator(&mut scratch, "--state state");
    assert_eq!(scratch.ok("job list --json").json_lines(), jobs[1..]);
    drop(second);
    let _third = coordinator(&mut scratch, "--state state --keep-jobs 1s");
    until("it to expire", || scratch.ok("job list --json").stdout.is_empty().then_some(()));
    assert!(!scratch.path(&format!("state/jobs/{old}")).exists());
}

#[test]
fn the_operators_cap_fails_a_job_that_does_not_end() {
    let mut scratch = family();
    let _coordinator = coordinator(&mut scratch, "--max-job-time 1s");
    scratch.fails("learn family/task.toml", &["longer than the 1s", "--max-job-time"]);
}

#[test]
fn only_its_owner_or_an_administrator_ends_a_job() {
    let mut scratch = two_rule_task();
    scratch.write("tokens", "# The team\nann ann-secret\nbob bob-secret\neve eve-secret admin\n");
    scratch.env.push(("HORNET_WORKER_TOKEN".to_owned(), "worker-secret".to_owned()));
    let _coordinator = coordinator(&mut scratch, "--client-tokens tokens");
    let [worker] = workers(&scratch, "");
    scratch.fails("job list", &["a token is needed"]);
    let become_ =
        |scratch: &mut Scratch, name: &str| scratch.env.push(("HORNET_TOKEN".to_owned(), format!("{name}-secret")));
    become_(&mut scratch, "ann");
    let first = searching(&scratch);
    signal(&worker.child, "STOP");
    let second = submit(&scratch, "task.toml --request-id nightly");
    become_(&mut scratch, "bob");
    assert_ne!(submit(&scratch, "task.toml --request-id nightly"), second);
    assert_eq!(status(&scratch, &first)["owner"], "ann");
    ["cancel", "delete"].iter().for_each(|verb| scratch.fails(&format!("job {verb} {first}"), &["only ann"]));
    for (name, id) in [("ann", first), ("eve", second)] {
        become_(&mut scratch, name);
        ["cancel", "delete"].iter().for_each(|verb| _ = scratch.ok(&format!("job {verb} {id}")));
    }
    scratch.write("tokens", "ann secret\nbob secret\n");
    scratch.fails("coordinator --client-tokens tokens", &["tokens:2", "the same token"]);
}

#[test]
fn a_job_overwrites_neither_another_task_nor_the_state() {
    let mut scratch = family();
    scratch.copy("examples/shop");
    scratch.write("other/task.toml", scratch.read("family/task.toml"));
    scratch.ok("learn family/task.toml -o model.json");
    let _coordinator = coordinator(&mut scratch, "--state state --data-root .");
    let _workers = workers::<1>(&scratch, "");
    let predict = "predict model.json family/task.toml -o";
    scratch.fails(&format!("{predict} shop/orders.csv"), &["is not a table of predictions"]);
    scratch.fails(&format!("{predict} state/epochs/00000001.json"), &["--state"]);
    scratch.fails("prepare family/task.toml -o other", &["is not a prepared task"]);
    scratch.fails("prepare family/task.toml -o shop", &["has tables"]);
    scratch.fails("prepare family/task.toml -o state/jobs/x", &["--state"]);
    for line in
        [format!("{predict} out.csv"), format!("{predict} out.parquet"), "prepare family/task.toml -o new".to_owned()]
    {
        (0..2).for_each(|_| _ = scratch.ok(&line));
    }
}
