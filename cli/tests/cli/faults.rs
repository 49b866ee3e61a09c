//! Whatever befalls the cluster, the model is the undisturbed run's.

use std::sync::LazyLock;

use crate::cluster::{Server, coordinator, model_of, searching, signal, status, submit, two_rule_task, workers};
use crate::support::{Scratch, until};

pub(crate) static UNDISTURBED: LazyLock<String> = LazyLock::new(|| {
    let scratch = two_rule_task();
    scratch.rules("");
    scratch.read("model.json")
});

/// Freezes a worker. Every round needs it, so the job is now held in the middle of one.
fn freeze(scratch: &Scratch, worker: &Server, id: &str) {
    signal(&worker.child, "STOP");
    assert_eq!(status(scratch, id)["state"], "running");
}

#[test]
fn a_worker_is_killed_in_mid_round() {
    let mut scratch = two_rule_task();
    let coordinator = coordinator(&mut scratch, "");
    let [victim, _other] = workers(&scratch, "");
    let id = searching(&scratch);
    freeze(&scratch, &victim, &id);
    drop(victim);
    assert_eq!(model_of(&scratch, &id), *UNDISTURBED);
    assert!(coordinator.metric("retries_total") > 0);
}

#[test]
fn a_worker_freezes_and_thaws() {
    let mut scratch = two_rule_task();
    let coordinator = coordinator(&mut scratch, "--worker-timeout 2s");
    let [victim, _other] = workers(&scratch, "");
    let id = searching(&scratch);
    freeze(&scratch, &victim, &id);
    until("its shards to move", || {
        (coordinator.metric("retries_total") + coordinator.metric("hedges_total") > 0).then_some(())
    });
    signal(&victim.child, "CONT");
    assert_eq!(model_of(&scratch, &id), *UNDISTURBED);
}

#[test]
fn a_late_joiner_takes_shards_and_a_worker_drains() {
    let mut scratch = two_rule_task();
    let _coordinator = coordinator(&mut scratch, "--worker-timeout 60s");
    let [mut first] = workers(&scratch, "");
    let id = searching(&scratch);
    freeze(&scratch, &first, &id);
    let [late] = workers(&scratch, "");
    signal(&first.child, "TERM");
    signal(&first.child, "CONT");
    assert!(first.child.wait().unwrap().success() && first.log().contains("draining"));
    assert_eq!(model_of(&scratch, &id), *UNDISTURBED);
    assert!(late.metric("worker_requests_total") > 2);
    assert_eq!(scratch.ok("cluster --json").json_lines().len(), 1);
}

#[test]
fn all_workers_are_replaced() {
    let mut scratch = two_rule_task();
    let _coordinator = coordinator(&mut scratch, "--worker-timeout 2s");
    let old = workers::<2>(&scratch, "");
    let id = searching(&scratch);
    drop(old);
    until("the job to wait", || {
        status(&scratch, &id)["progress"].as_str()?.starts_with("waiting for workers").then_some(())
    });
    let _new = workers::<2>(&scratch, "");
    assert_eq!(model_of(&scratch, &id), *UNDISTURBED);
}

#[test]
fn the_coordinator_is_killed_and_resumes_from_its_checkpoint() {
    let mut scratch = two_rule_task();
    let first = coordinator(&mut scratch, "--state state --max-running 1");
    let [worker] = workers(&scratch, "");
    let id = submit(&scratch, "task.toml");
    let queued = submit(&scratch, "task.toml --max-rules 1");
    let watcher = scratch
        .command(&format!("job watch {id}"))
        .stdout(std::process::Stdio::null())
        .stderr(std::process::Stdio::null())
        .spawn();
    until("a checkpoint", || status(&scratch, &id)["rules"].get(0).map(drop));
    freeze(&scratch, &worker, &id);
    let address = first.address.clone();
    drop(first);
    signal(&worker.child, "CONT");

    let second = coordinator(&mut scratch, &format!("--state state --listen {address}"));
    assert_eq!(model_of(&scratch, &id), *UNDISTURBED);
    assert!(
        second.log().lines().any(|line| line.contains(&id) && line.contains(r#""resumed_rules":"#)),
        "{}",
        second.log()
    );
    assert!(watcher.unwrap().wait().unwrap().success(), "a client follows the job across the restart");
    assert!(model_of(&scratch, &queued).contains(r#""stop": "max_rules""#));
}

#[test]
fn a_second_coordinator_on_the_same_state_takes_over() {
    let mut scratch = two_rule_task();
    let mut first = coordinator(&mut scratch, "--state state");
    let id = submit(&scratch, "task.toml");
    let _second = coordinator(&mut scratch, "--state state");
    assert_eq!(first.child.wait().unwrap().code(), Some(2));
    assert!(first.log().contains("another coordinator has started"));
    let _workers = workers::<1>(&scratch, "");
    assert_eq!(model_of(&scratch, &id), *UNDISTURBED);
}

#[test]
fn with_no_workers_a_job_waits_and_then_fails_by_name() {
    let mut scratch = Scratch::new();
    scratch.copy("examples/family");
    let _coordinator = coordinator(&mut scratch, "--worker-wait 1s");
    scratch.fails("learn family/task.toml", &["no workers for 1 s"]);
}

#[test]
fn a_file_that_changes_during_a_job_fails_it() {
    let mut scratch = two_rule_task();
    let coordinator = coordinator(&mut scratch, "");
    let [worker] = workers(&scratch, "");
    let id = searching(&scratch);
    freeze(&scratch, &worker, &id);
    scratch.write("circle.parquet", std::fs::read(scratch.path("rectangle.parquet")).unwrap());
    // The newcomer has to read the file, and so would mix the two versions.
    let _late = workers::<1>(&scratch, "");
    signal(&worker.child, "CONT");
    scratch.fails(&format!("job watch {id}"), &["circle.parquet", "changed while the job ran"]);
    assert_eq!(coordinator.metric("retries_total"), 0, "a user's mistake is never retried");
}
