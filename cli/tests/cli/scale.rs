//! Prepared data and memory limits change how the work is done, and never the model.

use crate::cluster::two_rule_task;
use crate::faults::UNDISTURBED;
use crate::support::{Scratch, rows_of};

#[test]
fn prepared_data_gives_the_same_rules_and_counts() {
    let scratch = two_rule_task();
    scratch.ok("prepare task.toml -o prepared");
    scratch.ok("learn prepared/task.toml -o model.json");
    assert_eq!(scratch.read("model.json"), *UNDISTURBED);
    scratch.fails("prepare task.toml -o .", &["would replace"]);
}

#[test]
fn examples_and_facts_that_share_one_key_are_never_multiplied_out() {
    let scratch = Scratch::new();
    let ids = |passes: fn(u64) -> bool| rows_of(0..5000, |n| passes(n).then(|| n.to_string()));
    scratch.task(&[
        ("t:id", ids(|n| n % 2 == 0)),
        ("-", ids(|n| n % 2 == 1)),
        ("even:id", ids(|n| n % 2 == 0)),
        ("member:id,club", rows_of(0..5000, |n| Some(format!("{n},0")))),
        ("owns:club,thing", rows_of(0..5000, |n| Some(format!("0,{n}")))),
    ]);
    assert_eq!(scratch.rules("--memory-limit 256MiB"), ["t(A) :- even(A)."]);
    let counts = scratch
        .ok(r#"candidates task.toml --clause "t(A) :- member(A,B)" --all --json --memory-limit 256MiB"#)
        .json_lines();
    assert_eq!(counts.iter().find(|row| row["literal"] == "owns(B,_)").unwrap()["bindings_pos"], 2500 * 5000);
}
