//! The job service, through its client.

use hornet_proto::v1::jobs_client::JobsClient;
use hornet_proto::v1::{JobSpec, ListRequest, SubmitRequest};
use hornet_proto::{Tls, connect};
use serde_json::json;
use tonic::Code;

use crate::cluster::{
    Server, coordinator, family, model_of, searching, signal, status, submit, two_rule_task, workers,
};
use crate::support::{Scratch, until};

#[test]
fn submitting_twice_is_one_job_and_the_queue_is_bounded() {
    let mut scratch = family();
    let _coordinator = coordinator(&mut scratch, "--max-running 1 --max-queued 1");
    let id = submit(&scratch, "family/task.toml --request-id once");
    until("it to start", || (status(&scratch, &id)["state"] == "running").then_some(()));
    assert_eq!(submit(&scratch, "family/task.toml --request-id once"), id);
    scratch.fails("job submit family/task.toml --request-id once --seed 1", &["another job"]);
    let queued = submit(&scratch, "family/task.toml");
    scratch.fails("job submit family/task.toml", &["the queue is full"]);
    scratch.fails(&format!("job result {queued}"), &["has not ended"]);
    scratch.fails("job status nothing", &["there is no job `nothing`"]);

    scratch.ok(&format!("job cancel {queued}"));
    scratch.fails(&format!("job result {queued}"), &["cancelled"]);
    let _workers = workers::<1>(&scratch, "");
    assert!(model_of(&scratch, &id).contains("grandmother(Person,Person2) :- "));
    let states: Vec<_> =
        scratch.ok("job list --json").json_lines().into_iter().map(|job| job["state"].clone()).collect();
    assert_eq!(states, [json!("succeeded"), json!("cancelled")]);
}

#[test]
fn the_list_is_paged_and_bad_requests_are_refused_at_once() {
    let mut scratch = family();
    let coordinator = coordinator(&mut scratch, "");
    let ids: Vec<String> = (0..5).map(|_| submit(&scratch, "family/task.toml")).collect();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let mut client = JobsClient::new(connect(&coordinator.address, &Tls::default(), None).unwrap());
        let (mut pages, mut page_token) = (Vec::new(), String::new());
        while pages.is_empty() || !page_token.is_empty() {
            let page = client.list(ListRequest { page_size: 2, page_token }).await.unwrap().into_inner();
            pages.push(page.jobs.into_iter().map(|job| job.id).collect::<Vec<_>>());
            page_token = page.next_page_token;
        }
        assert_eq!(pages, ids.chunks(2).collect::<Vec<_>>());

        for (name, value, code, message) in [
            ("sead", "1".to_owned(), Code::InvalidArgument, "--seed"),
            ("max-rules", "0".to_owned(), Code::InvalidArgument, "max-rules must be"),
            ("seed", "1".repeat(5 << 20), Code::OutOfRange, "too large"),
        ] {
            let spec =
                JobSpec { task: "/task.toml".to_owned(), settings: [(name.to_owned(), value)].into(), kind: None };
            let refusal =
                client.submit(SubmitRequest { request_id: String::new(), spec: Some(spec) }).await.unwrap_err();
            assert!(refusal.code() == code && refusal.message().contains(message), "{refusal}");
        }
    });
}

#[test]
fn a_short_job_passes_a_long_one_and_cancelling_frees_the_worker() {
    let mut scratch = two_rule_task();
    scratch.copy("examples/family");
    let _coordinator = coordinator(&mut scratch, "");
    let [worker] = workers(&scratch, "");
    let long = searching(&scratch);
    scratch.ok("learn family/task.toml");
    assert_eq!(status(&scratch, &long)["state"], "running");
    assert!(worker.metric("worker_held_bytes") > 0);
    assert_eq!(scratch.ok(&format!("job cancel {long} --json")).json()["state"], "cancelled");
    until("the memory to go", || {
        (worker.metric("worker_held_bytes") + worker.metric("worker_jobs") == 0).then_some(())
    });
}

#[test]
fn a_job_outlives_its_client_and_can_be_stopped_with_its_rules() {
    let mut scratch = two_rule_task();
    let _coordinator = coordinator(&mut scratch, "");
    let [worker] = workers(&scratch, "");
    let mut client = scratch.command("learn task.toml").stderr(std::process::Stdio::null()).spawn().unwrap();
    let id = until("a rule", || {
        scratch.ok("job list --json").json_lines().pop().filter(|job| job["rules"].get(0).is_some())
    })["id"]
        .as_str()
        .unwrap()
        .to_owned();
    signal(&worker.child, "STOP");
    client.kill().unwrap();
    client.wait().unwrap();
    assert_eq!(scratch.ok(&format!("job cancel {id} --keep-rules --json")).json()["state"], "running");
    signal(&worker.child, "CONT");
    assert!(model_of(&scratch, &id).contains(r#""partial": true"#));
}

#[test]
fn a_jobs_own_memory_limit_holds_on_the_workers() {
    let mut scratch = two_rule_task();
    let _coordinator = coordinator(&mut scratch, "");
    let _workers = workers::<1>(&scratch, "");
    scratch.fails("learn task.toml --memory-limit 1KiB", &["raise --memory-limit"]);
}

#[test]
fn nothing_is_left_after_fifty_jobs() {
    let mut scratch = family();
    scratch.ok("generate bongard --theory th1 --pictures 4000 -o big");
    scratch.write("broken.toml", scratch.read("family/task.toml"));
    let _coordinator = coordinator(&mut scratch, "--state state");
    let workers = workers::<2>(&scratch, "");
    let run_ten = |scratch: &Scratch| {
        let tasks = [
            "family/task.toml",
            "broken.toml",
            "big/task.toml",
            "family/task.toml --algorithm foil",
            "big/task.toml --max-literals 1",
        ];
        let ids: Vec<(String, &str)> = tasks.iter().chain(&tasks).map(|&task| (submit(scratch, task), task)).collect();
        for (id, task) in ids {
            if task == "big/task.toml" {
                until("it to load", || status(scratch, &id)["progress"].as_str()?.starts_with("rule").then_some(()));
                scratch.ok(&format!("job cancel {id}"));
            }
            assert_eq!(
                scratch.run(&format!("job watch {id}")).status == 0,
                !["broken.toml", "big/task.toml"].contains(&task),
                "{task}"
            );
        }
        let is_idle = |worker: &Server| worker.metric("worker_held_bytes") + worker.metric("worker_jobs") == 0;
        until("the workers to be empty", || workers.iter().all(is_idle).then_some(()));
        workers.iter().map(|worker| worker.metric("worker_resident_bytes")).max().unwrap()
    };
    // The first jobs bring the program's own pages in.
    let resident: Vec<u64> = (0..5).map(|_| run_ten(&scratch)).collect();
    assert!(resident[4] <= resident[0] + (16 << 20), "{resident:?}");
    assert_eq!(scratch.ok("job list --json").json_lines().len(), 50);
}
