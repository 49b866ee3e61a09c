//! What a coordinator remembers, and what it does when it cannot.

use hornet_proto::{Tls, connect};
use tonic_health::ServingStatus;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::cluster::{Server, coordinator, family, model_of, signal, status, submit, two_rule_task, workers};
use crate::support::{Scratch, until};

fn records(scratch: &Scratch, id: &str) -> Vec<String> {
    let files = std::fs::read_dir(scratch.path(&format!("state/jobs/{id}"))).unwrap();
    let names = files.map(|file| format!("state/jobs/{id}/{}", file.unwrap().file_name().display()));
    let mut names = Vec::from_iter(names.filter(|name| name.ends_with(".json")));
    names.sort();
    names
}

/// Kills a coordinator, and starts another in its place.
fn restart(scratch: &mut Scratch, old: Server) -> Server {
    let address = old.address.clone();
    drop(old);
    coordinator(scratch, &format!("--state state --listen {address}"))
}

/// Submits a task of two rules, and freezes its one worker once the first is found.
fn frozen_after_a_rule(scratch: &Scratch) -> (Server, String) {
    let [worker] = workers(scratch, "");
    let id = submit(scratch, "task.toml");
    until("a rule", || status(scratch, &id)["rules"].get(0).map(drop));
    signal(&worker.child, "STOP");
    (worker, id)
}

#[test]
fn a_damaged_record_is_passed_over() {
    let mut scratch = family();
    let first = coordinator(&mut scratch, "--state state");
    let _workers = workers::<1>(&scratch, "");
    let id = submit(&scratch, "family/task.toml");
    let model = model_of(&scratch, &id);
    scratch.write(records(&scratch, &id).last().unwrap(), "");
    scratch.write("state/jobs/lost/00000000.json", "{");
    let second = restart(&mut scratch, first);
    assert_eq!(model_of(&scratch, &id), model);
    assert!(second.log().contains("lost/00000000.json is damaged"));
}

#[test]
fn a_job_is_cancelled_while_nothing_can_be_stored_and_health_says_so() {
    let mut scratch = family();
    let first = coordinator(&mut scratch, "--state state");
    let id = submit(&scratch, "family/task.toml");
    let health = |service: &str| {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let mut client = HealthClient::new(connect(&first.address, &Tls::default(), None).unwrap());
            client.check(HealthCheckRequest { service: service.to_owned() }).await.unwrap().into_inner().status()
        })
    };
    let is = |status: ServingStatus| (health("") == status.into()).then_some(());
    // A file in the place of the job's folder fails each write, as a full disk does.
    let folder = scratch.path(&format!("state/jobs/{id}"));
    std::fs::rename(&folder, scratch.path("away")).unwrap();
    std::fs::write(&folder, "").unwrap();
    assert_eq!(scratch.ok(&format!("job cancel {id} --json")).json()["state"], "cancelled");
    until("health to fail", || is(ServingStatus::NotServing));
    assert_eq!(health("hornet.v1.Registry"), ServingStatus::Serving.into());

    std::fs::remove_file(&folder).unwrap();
    until("health to return", || is(ServingStatus::Serving));
    let _second = restart(&mut scratch, first);
    assert_eq!(status(&scratch, &id)["state"], "cancelled");
}

#[test]
fn a_wish_to_keep_the_rules_outlives_a_restart() {
    let mut scratch = two_rule_task();
    let first = coordinator(&mut scratch, "--state state");
    let (worker, id) = frozen_after_a_rule(&scratch);
    scratch.ok(&format!("job cancel {id} --keep-rules"));
    let _second = restart(&mut scratch, first);
    signal(&worker.child, "CONT");
    assert!(model_of(&scratch, &id).contains(r#""stop": "interrupted""#));
}

#[test]
fn the_time_of_a_job_that_has_no_rule_yet_outlives_a_restart() {
    let mut scratch = family();
    let first = coordinator(&mut scratch, "--state state");
    let id = submit(&scratch, "family/task.toml --time-limit 1s");
    until("its time to be stored", || (records(&scratch, &id).len() > 1).then_some(()));
    let _second = restart(&mut scratch, first);
    let _workers = workers::<1>(&scratch, "");
    scratch.ok(&format!("job watch {id}"));
    assert_eq!(scratch.run(&format!("job result {id} --json")).json()["stop"], "time_limit");
}

#[test]
fn a_search_that_starts_again_after_a_restart_has_all_of_its_time_again() {
    let mut scratch = family();
    let first = coordinator(&mut scratch, "--state state");
    let ids = ["hornet", "tree"]
        .map(|algorithm| submit(&scratch, &format!("family/task.toml --time-limit 1h --algorithm {algorithm}")));
    let address = first.address.clone();
    drop(first);
    for last in ids.iter().filter_map(|id| records(&scratch, id).pop()) {
        let mut record: serde_json::Value = serde_json::from_str(&scratch.read(&last)).unwrap();
        record["seconds"] = 7200.into();
        scratch.write(&last, record.to_string());
    }
    let _second = coordinator(&mut scratch, &format!("--state state --listen {address}"));
    let _workers = workers::<1>(&scratch, "");
    let is_partial = ids.map(|id| {
        scratch.ok(&format!("job watch {id}"));
        scratch.run(&format!("job result {id} --json")).json()["partial"] == true
    });
    assert_eq!(is_partial, [true, false]);
}

#[test]
fn a_job_is_not_resumed_on_other_modes() {
    let mut scratch = two_rule_task();
    let first = coordinator(&mut scratch, "--state state");
    let (_worker, id) = frozen_after_a_rule(&scratch);
    let task = scratch.read("task.toml").replace("[relations.inside]\n", "[relations.inside]\nmodes = ['++']\n");
    scratch.write("task.toml", task);
    let _second = restart(&mut scratch, first);
    scratch.fails(&format!("job watch {id}"), &["the task or its files changed"]);
}
