//! Tasks, tables, models and job state in object storage.

use std::sync::atomic::Ordering;

use crate::cluster::{TWO_RULES, coordinator, model_of, submit, workers};
use crate::faults::UNDISTURBED;
use crate::s3_server::{S3, SECRET};
use crate::support::{Scratch, rows, rows_of};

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
