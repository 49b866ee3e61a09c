//! Each mistake gets one message that names its file and its cause, and loses nothing.

use std::sync::Arc;

use datafusion::arrow::array::{Float64Array, Int64Array, StringArray};

use crate::learn::parquet;
use crate::support::{Scratch, rows};

fn task() -> Scratch {
    let scratch = Scratch::new();
    scratch.task(&[("t:id", rows("1 2 3 4")), ("-", rows("5 6 7 8")), ("r:id", rows("1 2 3 4"))]);
    scratch
}

fn edit(scratch: &Scratch, from: &str, to: &str) {
    scratch.write("task.toml", scratch.read("task.toml").replace(from, to));
}

#[test]
fn missing_files() {
    let scratch = task();
    scratch.fails("learn nothing.toml", &["nothing.toml", "no such file"]);
    scratch.fails("evaluate nothing.json task.toml", &["nothing.json", "no such file"]);
    edit(&scratch, "r.csv", "gone.csv");
    scratch.fails("learn task.toml", &["gone.csv", "no such file"]);
}

#[test]
fn an_unknown_key_or_a_bad_setting() {
    let scratch = task();
    scratch.fails("learn task.toml --min-precision 2", &["min-precision must be from 0 to 1"]);
    edit(&scratch, "path =", "pth =");
    scratch.fails("learn task.toml", &["task.toml", "line 7", "`pth`", "did you mean `path`"]);
}

#[test]
fn a_wrong_column_count() {
    let scratch = task();
    scratch.write("r.csv", "a,b\n1,2\n");
    scratch.fails("learn task.toml", &["r.csv", "has 2 columns (a, b)", "lists 1 types"]);
}

#[test]
fn keys_that_cannot_be_compared() {
    let scratch = task();
    parquet(&scratch, "t.parquet", vec![Arc::new(Int64Array::from(vec![1]))]);
    edit(&scratch, "t.csv", "t.parquet");
    scratch.write("r.csv", "id\n1\nx2\n");
    scratch.fails("learn task.toml", &["t.parquet holds integers", "r.csv holds text such as `x2` on line 3"]);
    edit(&scratch, "r.csv", "r.parquet");
    parquet(&scratch, "r.parquet", vec![Arc::new(StringArray::from(vec!["1"]))]);
    scratch.fails("learn task.toml", &["`id` cannot be compared", "t.parquet holds integers", "r.parquet holds text"]);
    parquet(&scratch, "r.parquet", vec![Arc::new(Float64Array::from(vec![1.5]))]);
    scratch.fails("learn task.toml", &["r.parquet holds fractional numbers"]);
}

#[test]
fn ids_that_lost_their_leading_zeros_in_one_table() {
    let scratch = task();
    scratch.write("r.csv", "id\n001\n002\n");
    scratch.fails("learn task.toml", &["t.csv holds plain integers", "r.csv holds text such as `001`"]);
}

#[test]
fn no_positives_or_no_negatives() {
    let scratch = task();
    scratch.write("negatives.csv", "id\n");
    scratch.fails("learn task.toml", &["negatives.csv", "no negative examples"]);
    scratch.write("t.csv", "id\n");
    scratch.fails("learn task.toml", &["t.csv", "no positive examples"]);
}

#[test]
fn a_damaged_file() {
    let scratch = task();
    parquet(&scratch, "r.parquet", vec![Arc::new(Int64Array::from_iter_values((0..999).map(|n| n * n % 997)))]);
    edit(&scratch, "r.csv", "r.parquet");
    let mut bytes = std::fs::read(scratch.path("r.parquet")).unwrap();
    bytes[4..60].fill(0xff);
    scratch.write("r.parquet", &bytes);
    scratch.fails("learn task.toml", &["r.parquet", "cannot be read as Parquet"]);
    scratch.write("r.parquet", &bytes[..100]);
    scratch.fails("learn task.toml", &["r.parquet", "cannot be read as Parquet"]);
    scratch.fails("evaluate task.toml task.toml", &["task.toml"]);
}

#[test]
fn an_unreachable_coordinator() {
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    task().fails(
        &format!("learn task.toml --coordinator http://{address}"),
        &["cannot reach the coordinator", &address.to_string()],
    );
}

#[test]
fn a_run_without_a_rule_says_why_and_keeps_the_old_model() {
    let scratch = task();
    scratch.rules("");
    let model = scratch.read("model.json");
    scratch.write("r.csv", "id\n11\n12\n");
    let ran = scratch.run("learn task.toml -o model.json");
    assert!(ran.status == 1 && ran.stderr.contains("the examples' ids occur in no relation"), "{}", ran.stderr);
    assert_eq!(scratch.read("model.json"), model);
    scratch.fails("learn task.toml -o task.toml", &["the command reads this file"]);
}
