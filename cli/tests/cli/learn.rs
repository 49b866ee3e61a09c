//! Learning, evaluating and counting, in one process.

use std::process::Stdio;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Date32Array, Int32Array, Int64Array, StringArray, UInt64Array};
use hornet_data::{Location, Storage, TableWriter};
use serde_json::json;

use crate::support::{Ran, Scratch, rows, until};

pub(crate) fn parquet(scratch: &Scratch, name: &str, columns: Vec<ArrayRef>) {
    let columns = columns.into_iter().enumerate().map(|(index, column)| (format!("c{index}"), column)).collect();
    let storage = Storage::default();
    let location = Location::from_path(&scratch.path(name)).unwrap();
    tokio::runtime::Runtime::new().unwrap().block_on(TableWriter::write_all(&storage, &location, columns)).unwrap();
}

/// Figure 1 of the QuickFOIL paper.
fn uncles() -> Scratch {
    let scratch = Scratch::new();
    scratch.task(&[
        ("uncle:p,p", rows("Daniel,Jacob Jason,Andrew Noah,Andrew Daniel,William")),
        ("-", rows("John,Jason Noah,John Jason,Justin Noah,Justin")),
        ("brother:p,p", rows("Andrew,Jacob Jason,Noah Jacob,Andrew Noah,Jason Owen,William")),
        ("parent:p,p", rows("Daniel,Andrew Jason,Jacob Noah,Jacob Noah,Justin Jimmy,Jason")),
        (
            "sister:p,p",
            rows("Daniel,June Daniel,Jennifer Daniel,Rachel Daniel,Jason John,William Noah,Gwen Jason,Sara"),
        ),
    ]);
    scratch
}

#[test]
fn the_readme_example_gives_its_rule() {
    let scratch = Scratch::new();
    scratch.copy("examples/family");
    let ran = scratch.ok("learn family/task.toml");
    let readme = std::fs::read_to_string(crate::support::repository().join("README.md")).unwrap();
    assert!(
        ran.stdout.starts_with("grandmother(Person,Person2) :- ")
            && ran.stdout.lines().take(2).all(|line| readme.contains(line)),
        "{}",
        ran.stdout
    );
    assert!(ran.stderr.contains("closed world were enumerated"));
}

#[test]
fn the_counts_and_gains_of_example_2() {
    let scratch = uncles();
    for (clause, literal, counts, gain, candidates) in [
        ("uncle(X,Y)", "brother(_,Y)", [4, 1, 4, 1], 2.712, 24),
        ("uncle(X,Y)", "sister(X,_)", [4, 4, 10, 4], 2.058, 24),
        ("uncle(X,Y) :- brother(Z,Y)", "parent(X,Z)", [3, 0, 3, 0], 0.966, 45),
    ] {
        let ran = scratch.ok(&format!(r#"candidates task.toml --clause "{clause}" --all --score foil --json"#));
        let row = ran.json_lines().into_iter().find(|row| row["literal"] == literal).unwrap();
        assert_eq!(
            ["covered_pos", "covered_neg", "bindings_pos", "bindings_neg"].map(|key| row[key].as_u64().unwrap()),
            counts
        );
        assert!((row["score"].as_f64().unwrap() - gain).abs() < 1e-3);
        assert!(ran.stderr.contains(&format!("{candidates} literals in ")));
    }
}

#[test]
fn quickfoil_learns_th1_through_wrong_labels() {
    let scratch = Scratch::new();
    scratch.ok("generate bongard --theory th1 --pictures 2000 -o .");
    assert_eq!(scratch.rules("--algorithm quickfoil").len(), 1);
    let scores = scratch.ok("evaluate model.json task.toml --json").json();
    assert_eq!(
        [&scores["tp"], &scores["fp"], &scores["fn"], &scores["tn"]],
        [&json!(100), &json!(0), &json!(0), &json!(100)]
    );
    let wrong = serde_json::from_str::<serde_json::Value>(&scratch.read("model.json")).unwrap()["training"].clone();
    assert!((60..120).contains(&(wrong["fp"].as_u64().unwrap() + wrong["fn"].as_u64().unwrap())), "about 5% of 1800");
}

#[test]
fn the_generator_is_seeded() {
    let scratch = Scratch::new();
    let east = |name: &str, seed: u32| {
        scratch.ok(&format!("generate bongard --pictures 100 --seed {seed} -o {name}"));
        std::fs::read(scratch.path(&format!("{name}/east.parquet"))).unwrap()
    };
    assert!(east("a", 1) == east("b", 1) && east("a", 1) != east("c", 2));
}

#[test]
fn the_model_does_not_depend_on_threads_row_order_or_an_unused_relation() {
    let scratch = Scratch::new();
    scratch.copy("examples/family");
    let model = |flags: &str| scratch.ok(&format!("learn family/task.toml --json {flags}")).stdout;
    let first = model("--threads 1");
    let parents = scratch.read("family/parent.csv");
    scratch.write(
        "family/parent.csv",
        format!(
            "a,b\n{}",
            parents
                .lines()
                .skip(1)
                .chain(parents.lines().skip(5))
                .collect::<Vec<_>>()
                .into_iter()
                .rev()
                .collect::<Vec<_>>()
                .join("\n")
        )
        .replacen("a,b", "parent,child", 1),
    );
    scratch.write(
        "family/task.toml",
        scratch.read("family/task.toml") + "[relations.a_road]\npath = 'parent.csv'\ntypes = ['town', 'town']\n",
    );
    assert_eq!(model("--threads 3"), first);
}

#[test]
fn keys_join_across_integer_widths_dates_text_and_hive_partitions() {
    let scratch = Scratch::new();
    parquet(&scratch, "pos.parquet", vec![Arc::new(Int32Array::from(vec![1, 2, 3]))]);
    scratch.write("neg.csv", "id\n4\n5\n");
    parquet(
        &scratch,
        "visit/shop=north/a.parquet",
        vec![Arc::new(Int64Array::from(vec![1, 2])), Arc::new(Date32Array::from(vec![19_723, 19_724]))],
    );
    parquet(
        &scratch,
        "visit/shop=south%2Fwest/a.parquet",
        vec![Arc::new(UInt64Array::from(vec![3, 4])), Arc::new(Date32Array::from(vec![19_723, 0]))],
    );
    scratch.write("visit/_SUCCESS", "done");
    scratch.write("holiday.csv", "day\n1 Jan 2024\n");
    parquet(&scratch, "large.parquet", vec![Arc::new(StringArray::from(vec!["south/west"]))]);
    scratch.write(
        "task.toml",
        "target = { name = 't', types = ['id'], positive = 'pos.parquet', negative = 'neg.csv' }
         relations.visit = { path = 'visit/', types = ['id', 'day', 'shop'] }
         relations.holiday = { path = 'holiday.csv', types = ['day'] }
         relations.large = { path = 'large.parquet', types = ['shop'] }",
    );
    let rows = scratch.ok(r#"candidates task.toml --clause "t(A) :- visit(A,D,S)" --json"#).json_lines();
    let covered = |literal: &str| {
        rows.iter()
            .find(|row| row["literal"] == literal)
            .map(|row| (row["covered_pos"].clone(), row["covered_neg"].clone()))
    };
    assert_eq!((covered("holiday(D)"), covered("large(S)")), (Some((json!(2), json!(0))), Some((json!(1), json!(1)))));
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let scratch = uncles();
    let mut child = scratch
        .command("candidates task.toml --clause uncle(X,Y) --json")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let ran = Ran::from(child.wait_with_output().unwrap());
    assert!(ran.status == 0 && !ran.stderr.contains("error") && !ran.stderr.contains("panic"), "{}", ran.stderr);
}

#[test]
fn ctrl_c_returns_the_finished_rules_marked_partial() {
    let scratch = crate::cluster::two_rule_task();
    let log = std::fs::File::create(scratch.path("log")).unwrap();
    let child =
        scratch.command("learn task.toml -o model.json --json").stdout(Stdio::piped()).stderr(log).spawn().unwrap();
    until("the first rule", || scratch.read("log").contains("found ").then_some(()));
    crate::cluster::signal(&child, "INT");
    let model = Ran::from(child.wait_with_output().unwrap()).json();
    assert_eq!((&model["partial"], &model["stop"]), (&json!(true), &json!("interrupted")));
    assert!(model["rules"][0]["covers"]["pos"].as_u64().unwrap() > 0 && scratch.f1("task.toml") > 0.3);
}

#[test]
fn a_time_limit_that_leaves_no_rule_says_so() {
    let ran = uncles().run("learn task.toml --time-limit 0s");
    assert!(ran.status == 1 && ran.stderr.contains("--time-limit was reached"), "{}", ran.stderr);
}
