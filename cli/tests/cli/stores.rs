//! Tasks, tables, models and job state in object storage.

use std::sync::atomic::Ordering;

use crate::cluster::{TWO_RULES, coordinator, model_of, submit, workers};
use crate::faults::UNDISTURBED;
use crate::s3_server::{S3, SECRET};
use crate::support::{Scratch, rows, rows_of, until};

/// A task whose one relation is in the bucket.
fn with_one_table_in_s3() -> (Scratch, S3) {
    let mut scratch = Scratch::new();
    let s3 = S3::start(&mut scratch);
    scratch.task(&[("t:id", rows("1")), ("-", rows("2")), ("r:id", Vec::new())]);
    scratch.write("task.toml", scratch.read("task.toml").replace("'r.csv'", "'s3://bucket/r.csv'"));
    scratch.write("s3/bucket/r.csv", "id\n1\n");
    (scratch, s3)
}

/// Learns while the server is or goes down, and brings it back after many retries.
fn learn_through_an_outage(scratch: &Scratch, s3: &S3) {
    std::thread::scope(|scope| {
        let learning = scope.spawn(|| scratch.ok("learn task.toml"));
        // A question about a file and one about a folder are repeated side by side.
        until("many retries", || {
            (s3.faults.struck.load(Ordering::Relaxed) > 24 || learning.is_finished()).then_some(())
        });
        assert!(s3.faults.is_down.swap(false, Ordering::Relaxed));
        assert!(learning.join().unwrap().stdout.contains(":- r("));
    });
}

#[test]
fn an_outage_is_waited_out_past_the_clients_usual_ten_retries() {
    let (scratch, s3) = with_one_table_in_s3();
    s3.faults.is_down.store(true, Ordering::Relaxed);
    learn_through_an_outage(&scratch, &s3);
}

#[test]
fn an_outage_at_the_closing_check_loses_no_rules() {
    let (scratch, s3) = with_one_table_in_s3();
    scratch.ok("learn task.toml");
    // The closing check asks a run's last question about the file.
    s3.faults.last_head.store(s3.faults.heads.swap(0, Ordering::Relaxed), Ordering::Relaxed);
    learn_through_an_outage(&scratch, &s3);

    s3.faults.heads.store(0, Ordering::Relaxed);
    s3.faults.is_hopeless.store(true, Ordering::Relaxed);
    let ran = scratch.ok("learn task.toml");
    ran.says(&["whether the files changed while the job ran could not be checked"]);
    assert!(ran.stdout.contains(":- r("));
}

#[test]
fn an_outage_at_the_closing_checks_loses_no_mined_rules() {
    let (scratch, s3) = with_one_table_in_s3();
    let mine = "mine task.toml --criterion apriori";
    let mined = scratch.ok(mine).stdout;
    // The last two questions are for the files of the mapping, and for those of the task.
    s3.faults.last_head.store(s3.faults.heads.swap(0, Ordering::Relaxed) - 1, Ordering::Relaxed);
    s3.faults.is_hopeless.store(true, Ordering::Relaxed);
    let ran = scratch.ok(mine);
    ran.says(&["whether the files changed while the job ran could not be checked"]);
    assert!(ran.stdout == mined && mined.contains(":-"), "{mined}");
}

#[test]
fn settings_are_trimmed_or_refused_by_name_and_may_be_in_a_profile() {
    let (mut scratch, _s3) = with_one_table_in_s3();
    let usual = scratch.env.clone();
    let mut with = |name: &str, value: &str| {
        scratch.env = [usual.clone(), vec![(name.to_owned(), value.to_owned())]].concat();
        scratch.run("check task.toml")
    };
    assert_eq!(with("AWS_ACCESS_KEY_ID", "test\n").status, 0);
    for (name, value) in [("AWS_ENDPOINT", "127.0.0.1:9"), ("AWS_SESSION_TOKEN", "a\nb"), ("AWS_REGION", "us east")] {
        let ran = with(name, value);
        assert_eq!(ran.status, 2, "{}", ran.stderr);
        ran.says(&[name]);
    }
    with("AWS_ALLOW_HTTP", "false").says(&["AWS_ENDPOINT is not https"]);

    let endpoint = usual[0].1.clone();
    scratch.write(".aws/config", format!("[profile p]\nendpoint_url = {endpoint}\n"));
    scratch.write(".aws/credentials", format!("[p]\naws_access_key_id = test\naws_secret_access_key = {SECRET}\n"));
    // Were the profile ignored, the keys would be sought at this endpoint and not at a cloud's.
    let env = [
        ("HOME", scratch.path("").display().to_string()),
        ("AWS_PROFILE", "p".to_owned()),
        ("AWS_METADATA_ENDPOINT", endpoint),
    ];
    scratch.env = env.map(|(name, value)| (name.to_owned(), value)).into();
    scratch.ok("check task.toml");
}

#[test]
fn a_cluster_learns_from_s3_through_throttling_and_cut_connections() {
    let mut scratch = Scratch::new();
    let s3 = S3::start(&mut scratch);
    scratch.ok(&format!(r#"generate bongard --pictures 1200 --theory "{TWO_RULES}" -o s3://bucket/data"#));
    let coordinator = coordinator(&mut scratch, "--state s3://bucket/state --data-root s3://bucket/data");
    let workers = workers::<2>(&scratch, "");
    s3.faults.period.store(11, Ordering::Relaxed);
    let id = submit(&scratch, "s3://bucket/data/task.toml");
    let before = s3.faults.struck.load(Ordering::Relaxed);
    assert_eq!(model_of(&scratch, &id), *UNDISTURBED);
    assert!(s3.faults.struck.load(Ordering::Relaxed) > before + 10);

    scratch.ok(&format!("job result {id} -o s3://bucket/model.json"));
    assert_eq!(scratch.read("s3/bucket/model.json"), *UNDISTURBED);
    assert_eq!(scratch.ok("evaluate s3://bucket/model.json s3://bucket/data/task.toml --json").json()["f1"], 1.0);
    let stored = scratch.read(&format!("s3/bucket/state/jobs/{id}/00000001.json"));
    assert!([stored, coordinator.log(), workers[0].log()].iter().all(|text| !text.contains(SECRET)));
}

#[test]
fn a_listing_of_more_than_a_thousand_objects_is_read_whole() {
    let mut scratch = Scratch::new();
    let _s3 = S3::start(&mut scratch);
    (0..1030).for_each(|n| scratch.write(&format!("s3/bucket/r/part-{n}.csv"), format!("id\n{n}\n")));
    scratch.task(&[("t:id", rows_of(0..1030, |n| Some(n.to_string()))), ("-", rows("-1 -2")), ("r:id", Vec::new())]);
    scratch.write("task.toml", scratch.read("task.toml").replace("'r.csv'", "'s3://bucket/r/'"));
    assert_eq!(scratch.ok("candidates task.toml --clause t(A) --json").json()["covered_pos"], 1030);
}

#[test]
fn a_missing_or_denied_object_is_named() {
    let mut scratch = Scratch::new();
    let _s3 = S3::start(&mut scratch);
    scratch.task(&[("t:id", rows("1")), ("r:id", Vec::new())]);
    scratch.write("task.toml", scratch.read("task.toml").replace("'r.csv'", "'s3://bucket/r.csv'"));
    scratch.fails("learn task.toml", &["s3://bucket/r.csv", "no such file"]);
    scratch.write("s3/bucket/r.csv", "id\n1\n");
    scratch.env.push(("AWS_SECRET_ACCESS_KEY".to_owned(), "wrong".to_owned()));
    scratch.fails("learn task.toml", &["s3://bucket/r.csv", "access denied"]);
}

#[test]
fn a_worker_that_cannot_reach_the_store_is_set_aside() {
    let (mut scratch, _s3) = with_one_table_in_s3();
    scratch.rules("");
    let coordinator = coordinator(&mut scratch, "");
    // Nothing listens there, and no other test can take the port while this holds it.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    scratch.env.push(("AWS_ENDPOINT".to_owned(), format!("http://{}", closed.local_addr().unwrap())));
    let [bad] = workers(&scratch, "");
    scratch.env.pop();
    let id = submit(&scratch, "task.toml");
    until("it to fail", || (coordinator.metric("retries_total") > 0).then_some(()));
    let _good = workers::<1>(&scratch, "");
    assert_eq!(model_of(&scratch, &id), scratch.read("model.json"));
    let listed = scratch.ok("cluster").stdout;
    assert!(listed.lines().any(|line| line.contains(&bad.address) && line.contains("s3://bucket/r.csv")));
}

#[test]
fn a_job_is_refused_while_the_store_of_the_state_is_down() {
    let (mut scratch, s3) = with_one_table_in_s3();
    let coordinator = coordinator(&mut scratch, "--state s3://bucket/state");
    s3.faults.is_down.store(true, Ordering::Relaxed);
    scratch.fails("job submit task.toml", &["cannot be stored"]);
    assert_eq!(coordinator.metric("state_failing"), 1);
    s3.faults.is_down.store(false, Ordering::Relaxed);
    until("the state to be back", || (coordinator.metric("state_failing") == 0).then_some(()));
    assert_eq!(scratch.ok("job list --json").stdout, "");
}
