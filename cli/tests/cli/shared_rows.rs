//! Where examples share rows, the model still depends on neither memory, workers nor layout.

use crate::cluster::{coordinator, workers};
use crate::shapes::{GRAPH_RULE, STAR_RULE, WAREHOUSE_RULE, graph, star, warehouse};
use crate::support::{Scratch, random, rows_of};

/// Learns, and gives the model's bytes and the worker's log.
fn model(scratch: &Scratch, task: &str, flags: &str) -> (String, String) {
    let log = scratch.ok(&format!("learn {task} -o model.json --verbose {flags}")).stderr;
    (scratch.read("model.json"), log)
}

fn bytes_read(log: &str) -> u64 {
    log.split("bytes_read=").last().unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

/// `tight` is a limit under which the rows that the examples reach do not fit at once.
fn is_the_same_every_way(mut scratch: Scratch, rule: &str, tight: &str) {
    assert_eq!(scratch.rules(""), [rule]);
    let (usual, usual_log) = model(&scratch, "task.toml", "");
    assert_eq!(scratch.rules("--exact"), [rule]);
    let (pressed, log) = model(&scratch, "task.toml", &format!("--memory-limit {tight} --threads 1"));
    assert!(bytes_read(&log) > bytes_read(&usual_log), "{tight} was room enough");
    assert_eq!(pressed, usual, "under {tight}");

    let _coordinator = coordinator(&mut scratch, "");
    let mut running = Vec::new();
    for count in 1..=5 {
        running.extend(workers::<1>(&scratch, ""));
        assert_eq!(model(&scratch, "task.toml", "").0, usual, "on {count} workers");
        if count == 3 {
            scratch.ok("prepare task.toml -o prepared");
        }
    }
    assert_eq!(model(&scratch, "prepared/task.toml", "").0, usual, "prepared by three workers, on five");
    assert!(running.iter().all(|worker| worker.metric("worker_requests_total") > 5));
}

#[test]
fn a_warehouse() {
    is_the_same_every_way(warehouse(6000), WAREHOUSE_RULE, "6MiB");
}

#[test]
fn a_graph() {
    is_the_same_every_way(graph(12_000), GRAPH_RULE, "4MiB");
}

#[test]
fn a_star() {
    is_the_same_every_way(star(20_000), STAR_RULE, "3MiB");
}

#[test]
fn prepared_data_keeps_rows_that_have_no_owner_or_several() {
    let scratch = warehouse(300);
    // The order 0 now has a second customer, which its declared key denies.
    scratch.write("orders.csv", scratch.read("orders.csv") + "0,299,phone,late\n");
    scratch
        .write("task.toml", scratch.read("task.toml").replace("[relations.items]", "key = ['c0']\n[relations.items]"));
    let mut scratch = scratch;
    let _coordinator = coordinator(&mut scratch, "");
    let _workers = workers::<4>(&scratch, "");
    scratch.ok("prepare task.toml -o prepared");
    for rule in [
        "t(A) :- orders(B,A,_,_), items(B,C), products(C,garden).",
        "t(A) :- orders(B,A,_,_), orders(B,C,_,_), C \\= A.",
        "t(A) :- orders(B,A,_,_), items(B,C), items(D,C), \\+ orders(D,_,_,_).",
    ] {
        scratch.write("rules.pl", rule);
        let [plain, prepared] = ["task.toml", "prepared/task.toml"]
            .map(|task| scratch.ok(&format!("evaluate rules.pl {task} --json")).json());
        assert!(plain["tp"].as_u64().unwrap() + plain["fp"].as_u64().unwrap() > 1, "{rule}");
        assert_eq!(plain, prepared, "{rule}");
    }
}

#[test]
fn recursion_is_evaluated_within_a_limit_that_its_tables_exceed() {
    let scratch = Scratch::new();
    let nodes = 120_000;
    // Trees of 8 nodes in a heap's order, of which every third has its root marked.
    let is_positive = |n: u64| (n / 8).is_multiple_of(3);
    scratch.task(&[
        ("t:node", rows_of(0..nodes, |n| (n % 61 == 0 && is_positive(n)).then(|| n.to_string()))),
        ("-", rows_of(0..nodes, |n| (n % 61 == 0 && !is_positive(n)).then(|| n.to_string()))),
        ("parent:node,node", rows_of(0..nodes, |n| (n % 8 > 0).then(|| format!("{n},{}", n / 8 * 8 + n % 8 / 2)))),
        ("marked:node", rows_of(0..nodes, |n| (n % 24 == 0).then(|| n.to_string()))),
    ]);
    scratch.write("rules.pl", "t(A) :- marked(A). t(A) :- parent(A,B), t(B).");
    for limit in ["1GiB", "8MiB"] {
        let score = scratch.ok(&format!("evaluate rules.pl task.toml --json --memory-limit {limit}")).json();
        assert_eq!(score["f1"], 1.0, "under {limit}");
    }
}

#[test]
fn a_condition_on_a_shared_row_counts_for_each_example_that_has_it() {
    let scratch = Scratch::new();
    let ids = |rest: u64| rows_of(0..200, |n| (n % 2 == rest).then(|| n.to_string()));
    // Each product has 100 reviews. Those of even products are all good, and a quarter of the others' are bad.
    let review = |n: u64| {
        Some(format!("{},{n},{}", n % 4, if n % 2 == 1 && (n / 4).is_multiple_of(4) { "bad" } else { "good" }))
    };
    scratch.task(&[
        ("t:id", ids(1)),
        ("-", ids(0)),
        ("bought:id,product", rows_of(0..200, |n| Some(format!("{n},{}", n % 2 + 2 * random(1, n, 2))))),
        ("review:product,review,#verdict", rows_of(0..400, review)),
    ]);
    let counts = scratch.ok(r#"candidates task.toml --clause "t(A) :- bought(A,B)" --json"#).json_lines();
    let bindings = |literal: &str| {
        let row = counts.iter().find(|row| row["literal"] == literal).unwrap();
        ["examples_pos", "covered_pos", "bindings_pos", "bindings_neg"].map(|count| row[count].as_u64().unwrap())
    };
    assert_eq!(bindings("review(B,_,bad)"), [100, 100, 2500, 0]);
    assert_eq!(bindings("review(B,_,good)"), [100, 100, 7500, 10_000]);
    assert_eq!(scratch.rules(""), ["t(A) :- bought(A,B), review(B,_,bad)."]);
}

#[test]
fn the_plan_of_a_request_has_the_compound_join_above_semi_joins_on_its_own_paths() {
    let scratch = warehouse(100);
    let line = r#"candidates task.toml --clause "t(A) :- orders(B,A,_,_)" --plan"#;
    let plan = scratch.ok(&format!("{line} --json")).json_lines().pop().unwrap()["plan"].as_str().unwrap().to_owned();
    assert!(plan.starts_with("CompoundJoinExec"), "{plan}");
    assert!(["RightSemi", "table=orders", "table=items"].iter().all(|part| plan.contains(part)), "{plan}");
    assert!(!plan.contains("products"), "{plan}");
    assert!(scratch.ok(line).stdout.contains("\nCompoundJoinExec"));
}

#[test]
fn in_prepared_data_a_constant_in_the_head_reaches_the_rows_of_another_example() {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:customer,#order", rows_of(0..10, |n| Some(format!("{n},{}", 39_999 - n)))),
        ("-", rows_of(10..20, |n| Some(format!("{n},{}", 50_000 + n)))),
        ("orders:order,customer", rows_of(0..40_000, |n| Some(format!("{n},{}", n / 2)))),
        ("items:order,number", rows_of(0..80_000, |n| Some(format!("{},{}", n / 2, n % 2)))),
    ]);
    scratch.ok("prepare task.toml -o prepared");
    let counts = scratch.ok(r#"candidates prepared/task.toml --clause "t(A,B) :- orders(_,A)" --json"#).json_lines();
    assert_eq!(counts.iter().find(|row| row["literal"] == "items(B,_)").unwrap()["examples_pos"], 10);
}

#[test]
fn a_lookahead_names_the_relations_whose_widest_literals_it_cannot_afford() {
    let scratch = Scratch::new();
    let ids = |passes: fn(u64) -> bool| rows_of(0..60, |n| passes(n).then(|| n.to_string()));
    let triples = |stream: u64| {
        rows_of(0..60_000, |n| Some(format!("{},{},{}", n % 60, random(stream, n, 60), random(stream + 1, n, 60))))
    };
    scratch.task(&[
        ("t:id", ids(|n| n % 2 == 0)),
        ("-", ids(|n| n % 2 == 1)),
        ("even:id", ids(|n| n % 2 == 0)),
        ("booked:id,room,hour", triples(1)),
        ("used:id,room,hour", triples(3)),
    ]);
    scratch.ok("learn task.toml").says(&["too wide for every combination of columns", "`used`"]);
}
