//! What a release stored opens in every later one. The files in `fixtures/` are never rewritten.

use crate::cluster::{coordinator, model_of, status, workers};
use crate::support::Scratch;

fn format_1() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy("cli/tests/fixtures/v1");
    scratch
}

/// Has the copy of a state name the task where it is here.
fn move_tasks(scratch: &Scratch, fixture: &str) {
    let task = scratch.path("v1/task.toml");
    let folder = scratch.path(&format!("{fixture}/state/jobs"));
    for record in std::fs::read_dir(&folder).unwrap().flat_map(|job| std::fs::read_dir(job.unwrap().path()).unwrap()) {
        let path = record.unwrap().path();
        std::fs::write(
            &path,
            std::fs::read_to_string(&path).unwrap().replace("/data/task.toml", task.to_str().unwrap()),
        )
        .unwrap();
    }
}

#[test]
fn a_task_its_prepared_data_and_its_models() {
    let scratch = format_1();
    for task in ["task.toml", "prepared/task.toml"] {
        for model in ["model.json", "noisy-or.json", "naive-bayes.json"] {
            let score = scratch.ok(&format!("evaluate v1/{model} v1/{task} --json")).json();
            assert_eq!([&score["tp"], &score["fp"], &score["fn"], &score["tn"]], [3, 0, 0, 5], "{model} on {task}");
            assert_eq!(score["auc_roc"].is_number(), model != "model.json");
        }
    }
    assert!(scratch.ok("export v1/model.json --to sql --source-tables").stdout.contains("\"Parts\""));
}

#[test]
fn a_finished_job_gives_its_result_and_a_queued_one_runs() {
    let mut scratch = format_1();
    move_tasks(&scratch, "v1");
    let _coordinator = coordinator(&mut scratch, "--state v1/state");
    let jobs = scratch.ok("job list --json").json_lines();
    let [finished, queued] = [0, 1].map(|index| jobs[index]["id"].as_str().unwrap());
    assert_eq!(status(&scratch, finished)["state"], "succeeded");
    assert_eq!(model_of(&scratch, finished), scratch.read("v1/model.json"));
    let _workers = workers::<1>(&scratch, "");
    model_of(&scratch, queued);
    assert_eq!(scratch.ok("evaluate job.json v1/task.toml --json").json()["f1"], 1.0);
}

#[test]
fn a_model_that_names_an_instant() {
    let scratch = Scratch::new();
    scratch.copy("cli/tests/fixtures/v2");
    let score = scratch.ok("evaluate v2/model.json v2/task.toml --json").json();
    assert_eq!([&score["tp"], &score["fp"], &score["fn"], &score["tn"]], [8, 0, 0, 8]);
    assert!(scratch.ok("export v2/model.json --to prolog").stdout.contains("Placed @>= '2024-03-01T10:00:00.500'"));
}

#[test]
fn prepared_data_that_is_clustered_by_owner() {
    let scratch = format_1();
    scratch.copy("cli/tests/fixtures/v2");
    let score = scratch.ok("evaluate v1/model.json v2/prepared/task.toml --json").json();
    assert_eq!([&score["tp"], &score["fp"], &score["fn"], &score["tn"]], [3, 0, 0, 5]);
}

#[test]
fn a_task_and_a_model_that_describe_their_tables() {
    let scratch = Scratch::new();
    scratch.copy("cli/tests/fixtures/v3");
    for source in ["task.toml", "tables"] {
        let score = scratch.ok(&format!("evaluate v3/model.json v3/{source} --json")).json();
        assert_eq!([&score["tp"], &score["fp"], &score["fn"], &score["tn"]], [8, 0, 0, 16], "{source}");
    }
}

#[test]
fn models_with_aggregates_weights_and_labels() {
    let scratch = Scratch::new();
    scratch.copy("cli/tests/fixtures/v4");
    for model in ["rules", "sum", "classes", "numbers"] {
        let predictions = scratch.ok(&format!("predict v4/{model}.json v4/tables")).stdout;
        assert_eq!(predictions, scratch.read(&format!("v4/{model}.csv")), "{model}");
    }
    assert_eq!(scratch.ok("evaluate v4/classes.json v4/task.toml --json").json()["accuracy"], 1.0);
}

#[test]
fn jobs_with_owners_accounts_and_a_wish_to_keep_rules() {
    let mut scratch = format_1();
    scratch.copy("cli/tests/fixtures/v5");
    move_tasks(&scratch, "v5");
    let _coordinator = coordinator(&mut scratch, "--state v5/state");
    let jobs = scratch.ok("job list --json").json_lines();
    assert!(jobs.iter().all(|job| job["owner"] == "ann") && jobs[0]["bytes_read"].as_u64() > Some(0));
    let [finished, interrupted] = [0, 1].map(|index| jobs[index]["id"].as_str().unwrap());
    model_of(&scratch, finished);
    let _workers = workers::<1>(&scratch, "");
    assert_eq!(scratch.ok("evaluate job.json v1/task.toml --json").json()["f1"], 1.0);
    scratch.ok(&format!("job watch {interrupted}"));
    assert_eq!(scratch.run(&format!("job result {interrupted} --json")).json()["stop"], "interrupted");
}
