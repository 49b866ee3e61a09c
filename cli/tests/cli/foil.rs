//! The FOIL family, and FOIL-D's finding: estimates with a filter of one lose nothing.

use std::collections::BTreeSet;

use crate::rules::{closure, compose, network, pair_rows};
use crate::support::{Scratch, random, rows_of};

/// The rules and the number of joins.
fn learn(scratch: &Scratch, flags: &str) -> (usize, u64) {
    let ran = scratch.ok(&format!("learn task.toml -o model.json --json {flags}"));
    assert_eq!(scratch.f1("task.toml"), 1.0, "{flags}: {}", ran.stdout);
    let joins = ran.stderr.lines().find_map(|line| line.strip_prefix("note: ")?.strip_suffix(" joins")?.parse().ok());
    (ran.json()["rules"].as_array().unwrap().len(), joins.unwrap())
}

fn compare(scratch: &Scratch, flags: &str, expected_rules: usize) {
    let [foil, stock, estimated] = ["foil --negation=false", "foil-d", "foil-dh --filter 1"]
        .map(|name| learn(scratch, &format!("--algorithm {name} {flags}")));
    assert_eq!([foil.0, stock.0, estimated.0], [expected_rules; 3]);
    assert!(2 * estimated.1 < stock.1, "{} joins against {}", estimated.1, stock.1);
}

#[test]
fn reachability() {
    let scratch = Scratch::new();
    scratch.task(&[("reach:n,n", pair_rows(&closure(&network()))), ("link:n,n", pair_rows(&network()))]);
    compare(&scratch, "--recursion", 2);
}

fn trains() -> Scratch {
    let has = |property: u64, car: u64| random(property, car, 2) == 0;
    let is_eastbound = |train: u64| (3 * train..3 * train + 3).any(|car| has(0, car) && has(1, car));
    let trains = |class: bool| rows_of(0..40, |train| (is_eastbound(train) == class).then(|| train.to_string()));
    let mut tables = vec![
        ("east:train", trains(true)),
        ("-", trains(false)),
        ("has_car:train,car", rows_of(0..120, |car| Some(format!("{},{car}", car / 3)))),
    ];
    let properties = [
        "short:car",
        "closed:car",
        "double:car",
        "jagged:car",
        "loaded:car",
        "oval:car",
        "flat:car",
        "red:car",
        "tall:car",
        "old:car",
    ];
    tables.extend(
        (0..)
            .zip(properties)
            .map(|(property, name)| (name, rows_of(0..120, |car| has(property, car).then(|| car.to_string())))),
    );
    let scratch = Scratch::new();
    scratch.task(&tables);
    scratch
}

#[test]
fn eastbound_trains() {
    compare(&trains(), "", 1);
}

#[test]
fn estimates_of_one_variable_joins_are_exact() {
    // Every literal that matters here has one old variable, so with no filter at all the steps,
    // which rest on equal counts, are FOIL-D's.
    let scratch = trains();
    assert_eq!(scratch.rules("--algorithm foil-dh --filter 0"), scratch.rules("--algorithm foil-d"));
}

#[test]
fn kinship() {
    let parents: BTreeSet<(u64, u64)> = (1..31).map(|child| ((child - 1) / 2, child)).collect();
    let children = parents.iter().map(|&(a, b)| (b, a)).collect();
    let siblings = compose(&children, &parents).into_iter().filter(|(a, b)| a != b).collect();
    let is_male = |n: u64| random(1, n, 2) == 0;
    let uncles = compose(&siblings, &parents).into_iter().filter(|&(uncle, _)| is_male(uncle)).collect();
    let nephews = compose(&children, &siblings);
    let scratch = Scratch::new();
    scratch.task(&[
        ("uncle:p,p", pair_rows(&uncles)),
        ("parent:p,p", pair_rows(&parents)),
        ("sibling:p,p", pair_rows(&siblings)),
        ("nephew_or_niece:p,p", pair_rows(&nephews)),
        ("male:p", rows_of(0..31, |n| is_male(n).then(|| format!("n{n}")))),
    ]);
    compare(&scratch, "", 1);
}

#[test]
fn foil_crosses_determinate_literals_and_negates() {
    let owner = |n| random(1, n, 50);
    let examples = |class: bool| rows_of(0..200, |n| ((random(2, owner(n), 2) == 0) == class).then(|| n.to_string()));
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:id", examples(true)),
        ("-", examples(false)),
        ("owner:id,person", rows_of(0..200, |n| Some(format!("{n},{}", owner(n))))),
        ("banned:person", rows_of(0..50, |person| (random(2, person, 2) == 1).then(|| person.to_string()))),
    ]);
    for score in ["foil", "weighted", "precision", "information"] {
        assert_eq!(
            scratch.rules(&format!("--algorithm foil --score {score}")),
            [r"t(A) :- owner(A,B), \+ banned(B)."],
            "{score}"
        );
    }
}

#[test]
fn foil_stops_at_a_rule_that_is_longer_than_its_examples() {
    let bit = |name, stream: u64| (name, rows_of(0..64, |n| (n >> stream & 1 == 1u64).then(|| n.to_string())));
    let examples = |class: bool| rows_of(0..64, |n| ((n == 63) == class).then(|| n.to_string()));
    let scratch = Scratch::new();
    let bits = [bit("a:id", 0), bit("b:id", 1), bit("c:id", 2), bit("d:id", 3), bit("e:id", 4), bit("f:id", 5)];
    let padding = ["g:id", "h:id", "i:id", "j:id", "k:id", "l:id", "m:id", "n:id", "o:id", "p:id", "q:id", "r:id"]
        .map(|name| (name, rows_of(0..64, |n| Some(n.to_string()))));
    scratch.task(&[&[("t:id", examples(true)), ("-", examples(false))], &bits[..], &padding].concat());
    assert_eq!(scratch.run("learn task.toml --algorithm foil").status, 1);
}
