//! Exact theories on few examples, no theory for noise, and an answer whenever a search ends.

use std::collections::BTreeSet;

use crate::rules::{closure, pair_rows};
use crate::support::{Scratch, random, rows_of};

fn task(count: u64, label: impl Fn(u64) -> bool, relations: Vec<(&'static str, Vec<String>)>) -> Scratch {
    let examples = |class: bool| rows_of(0..count, |n| (label(n) == class).then(|| n.to_string()));
    let scratch = Scratch::new();
    scratch.task(&[vec![("t:id", examples(true)), ("-", examples(false))], relations].concat());
    scratch
}

fn bits(count: u64) -> Vec<(&'static str, Vec<String>)> {
    let holders = |bit: u64| rows_of(0..count, |n| (n >> bit & 1 == 1).then(|| n.to_string()));
    (0..).zip(["a:id", "b:id", "c:id", "d:id"]).map(|(bit, name)| (name, holders(bit))).collect()
}

#[test]
fn a_dozen_examples_get_their_exact_rule() {
    let scratch = task(12, |n| n & 3 == 3 || n & 8 == 8, bits(12));
    let ran = scratch.ok("learn task.toml -o model.json --json");
    assert_eq!((ran.rules().len(), scratch.f1("task.toml")), (2, 1.0));
    assert!(!ran.stderr.contains("chance"), "{}", ran.stderr);
}

#[test]
fn rules_that_do_not_pay_one_by_one_are_found_together() {
    let parity = task(48, |n| (n & 7).count_ones() % 2 == 1, bits(48));
    assert_eq!((parity.rules("").len(), parity.f1("task.toml")), (4, 1.0));

    let (scratch, names) = (Scratch::new(), ["elm", "fir", "oak", "yew"]);
    let pairs = |class: bool| {
        rows_of(0..64, |n| ((n / 16 == n % 4) == class).then(|| format!("{},{}", n / 4, names[n as usize % 4])))
    };
    let leaves = rows_of(0..16, |n| Some(format!("{n},leaf{}", n / 4)));
    scratch.task(&[("kind:tree,#kind", pairs(true)), ("-", pairs(false)), ("leaf:tree,#leaf", leaves)]);
    let expected = (0..4).map(|n| format!("kind(A,{}) :- leaf(A,leaf{n}).", names[n]));
    assert_eq!(BTreeSet::from_iter(scratch.rules("")), expected.collect());
}

#[test]
fn of_theories_that_fit_equally_the_shortest_wins() {
    let mut relations = bits(64);
    relations.push(("both:id", rows_of(0..64, |n| (n & 3 == 3).then(|| n.to_string()))));
    assert_eq!(task(64, |n| n & 3 == 3, relations).rules(""), ["t(A) :- both(A)."]);
}

#[test]
fn shuffled_labels_give_no_rule() {
    for (seed, count) in [(1, 60), (2, 60), (3, 150), (4, 150)] {
        let colours = rows_of(0..2 * count, |n| Some(format!("{n},c{}", random(10 + seed, n, 4))));
        let parts = rows_of(0..2 * count, |n| Some(format!("{},{n}", n / 2)));
        let relations = [bits(count), vec![("has:id,part", parts), ("colour:part,#colour", colours)]].concat();
        let ran = task(count, |n| random(seed, n, 2) == 0, relations).run("learn task.toml");
        assert_eq!((ran.status, ran.stdout.as_str()), (1, ""), "seed {seed}");
    }
}

#[test]
fn a_join_that_only_says_a_value_is_not_null_is_kept() {
    let coupons = rows_of(0..40, |n| Some(if n < 20 { format!("{n},k{}", n % 3) } else { format!("{n},") }));
    let scratch = task(40, |n| n < 20, vec![("signup:id,coupon", coupons)]);
    scratch.rules("--aggregates=false");
    assert_eq!(scratch.f1("task.toml"), 1.0);
}

#[test]
fn reachability_is_two_clauses_on_a_tree_a_chain_and_a_graph_with_cycles() {
    let tree = (1..40).map(|node| ((node - 1) / 2, node)).collect();
    let chain = (1..20).map(|node| (node - 1, node)).collect();
    let graph = (0..45).map(|n| (random(1, n, 30), random(2, n, 30))).filter(|(a, b)| a != b).collect();
    for links in [tree, chain, graph] {
        let scratch = Scratch::new();
        scratch.task(&[("reach:n,n", pair_rows(&closure(&links))), ("link:n,n", pair_rows(&links))]);
        let rules = scratch.rules("--recursion");
        let steps = ["reach(A,B) :- link(A,C), reach(C,B).", "reach(A,B) :- reach(A,C), link(C,B)."];
        assert!(rules.len() == 2 && rules[0] == "reach(A,B) :- link(A,B)." && steps.contains(&&*rules[1]), "{rules:?}");
    }
}

#[test]
fn no_test_negative_of_a_closed_world_was_trained_on() {
    let pairs = |range| rows_of(range, |n| Some(format!("{n},{}", n + 1)));
    let scratch = Scratch::new();
    scratch.task(&[("t:p,p", pairs(0..20)), ("next:p,p", pairs(0..30))]);
    scratch.write("test.csv", format!("a,b\n{}\n", pairs(20..30).join("\n")));
    scratch.write("task.toml", scratch.read("task.toml") + "[test]\npositive = 'test.csv'\n");
    let trained =
        scratch.ok("learn task.toml -o model.json --json --seed 7").json()["training"]["tn"].as_u64().unwrap();
    let tested = scratch.ok("evaluate model.json task.toml --json").json()["tn"].as_u64().unwrap();
    assert!(trained + tested == 31 * 31 - 30 && trained > tested && tested > 200, "{trained} and {tested}");
}

#[test]
fn a_limit_that_made_the_rules_worse_is_named_beside_them() {
    let scratch = task(400, |n| n & 7 == 7, bits(400));
    scratch.ok("learn task.toml --max-literals 2 --aggregates=false").says(&["--max-literals cut the search short"]);
    assert!(!scratch.ok("learn task.toml --max-literals 3").stderr.contains("cut the search"));
}

#[test]
fn ctrl_c_keeps_the_rule_that_has_been_shown() {
    let scratch = Scratch::new();
    scratch.ok("generate bongard --pictures 2000 --theory th3 -o .");
    for algorithm in ["hornet", "noisy-or"] {
        let log = std::fs::File::create(scratch.path("log")).unwrap();
        let mut command = scratch.command(&format!("learn task.toml --json --verbose --algorithm {algorithm}"));
        let child = command.stdout(std::process::Stdio::piped()).stderr(log).spawn().unwrap();
        // Each step of the beam logs two clauses, and then shows the best.
        crate::support::until("a rule to be shown", || scratch.read("log").matches("objective=").nth(2).map(drop));
        crate::cluster::signal(&child, "INT");
        let ran = crate::support::Ran::from(child.wait_with_output().unwrap());
        assert_eq!((ran.status, ran.rules().is_empty()), (0, false), "{algorithm}");
    }
}

#[test]
fn ctrl_c_scores_the_folds_that_are_finished() {
    let scratch = crate::cluster::two_rule_task();
    let log = std::fs::File::create(scratch.path("log")).unwrap();
    let mut command = scratch.command("cv task.toml --folds 50 --json");
    let child = command.stdout(std::process::Stdio::piped()).stderr(log).spawn().unwrap();
    let is_later = |line: &str| line.starts_with("fold ") && !line.starts_with("fold 1 ");
    crate::support::until("a later fold", || scratch.read("log").lines().any(is_later).then_some(()));
    crate::cluster::signal(&child, "INT");
    let ran = crate::support::Ran::from(child.wait_with_output().unwrap());
    let finished = ran.json()["folds"].as_array().unwrap().len();
    assert!(ran.status == 0 && scratch.read("log").contains(&format!("scores are of {finished} of the 50 folds")));
}

#[test]
fn the_time_limit_covers_all_folds_and_mining() {
    let scratch = task(64, |n| n & 3 == 3, bits(64));
    scratch.ok("cv task.toml --folds 4 --time-limit 0s").says(&["cut the search short in 4 of them"]);
    scratch.run("mine task.toml --time-limit 0s").says(&["--time-limit was reached"]);
}

#[test]
fn a_step_from_each_argument_and_then_recursion() {
    let boss = |n: u64| (n > 0).then(|| n.saturating_sub(1 + random(1, n, 4)));
    let depth = |n: u64| std::iter::successors(Some(n), |&n| boss(n)).count();
    let peers =
        rows_of(0..1600, |n| (n > 0 && depth(n / 40) == depth(n % 40)).then(|| format!("{},{}", n / 40, n % 40)));
    let scratch = Scratch::new();
    scratch.task(&[("t:p,p", peers), ("boss:p,p", rows_of(0..40, |n| Some(format!("{n},{}", boss(n)?))))]);
    let rules = scratch.rules("--recursion");
    assert_eq!((rules.len(), scratch.f1("task.toml")), (2, 1.0), "{rules:?}");
    assert!(rules[1].matches("boss(").count() == 2 && rules[1].matches("t(").count() == 2, "{rules:?}");
}
