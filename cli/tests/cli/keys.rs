//! What the search makes of keys and fan-outs, and what it says of its limits.

use crate::shapes::warehouse;
use crate::support::{Scratch, random, rows, rows_of};

fn candidates(scratch: &Scratch, clause: &str) -> Vec<String> {
    let rows = scratch.ok(&format!(r#"candidates task.toml --clause "{clause}" --json"#)).json_lines();
    rows.iter().map(|row| row["literal"].as_str().unwrap().to_owned()).collect()
}

fn declare(scratch: &Scratch, relation: &str, line: &str) {
    let header = format!("[relations.{relation}]");
    scratch.write("task.toml", scratch.read("task.toml").replace(&header, &format!("{header}\n{line}")));
}

#[test]
fn a_hub_is_named_and_not_crossed_unless_a_declaration_opens_it() {
    let crosses = |scratch: &Scratch| {
        candidates(scratch, "t(A) :- orders(B,A,_,_), items(B,C)").contains(&"items(_,C)".to_owned())
    };
    let scratch = warehouse(1000);
    assert!(!crosses(&scratch));
    for line in ["learn task.toml", "cv task.toml --folds 2", r#"candidates task.toml --clause "t(A)""#] {
        assert!(scratch.ok(line).stderr.contains("other examples' rows: `items` by `product`"), "{line}");
    }
    for line in ["modes = ['+-', '-+']", "fan_out = { c1 = 5 }"] {
        let scratch = warehouse(1000);
        declare(&scratch, "items", line);
        assert!(crosses(&scratch), "{line}");
    }
}

#[test]
fn a_mistaken_declaration_is_refused_by_name() {
    for (line, cause) in [("key = ['c9']", "`key` names `c9`"), ("fan_out = { c0 = 0 }", "at least 1")] {
        let scratch = warehouse(10);
        declare(&scratch, "items", line);
        scratch.fails("check task.toml", &["items", cause]);
    }
}

#[test]
fn every_learner_says_all_it_knows_of_a_keyed_row_in_one_atom() {
    let scratch = Scratch::new();
    let traits = |order: u64| [1, 2, 3].map(|stream| random(stream, order, 2));
    let holds = |n: u64| (0..3).any(|nth| traits(3 * n + nth) == [1, 1, 1]);
    let order =
        |n: u64| Some(format!("{n},{},{}", n / 3, traits(n).map(|value| ["no", "yes"][value as usize]).join(",")));
    scratch.task(&[
        ("t:id", rows_of(0..600, |n| holds(n).then(|| n.to_string()))),
        ("-", rows_of(0..600, |n| (!holds(n)).then(|| n.to_string()))),
        ("orders:order,id,#gift,#late,#large", rows_of(0..1800, order)),
    ]);
    for algorithm in ["hornet", "quickfoil", "foil"] {
        assert_eq!(
            scratch.rules(&format!("--algorithm {algorithm}")),
            ["t(A) :- orders(_,A,yes,yes,yes)."],
            "{algorithm}"
        );
    }
}

#[test]
fn an_example_with_100_000_rows_is_seen_and_a_limit_that_hides_it_is_named() {
    let scratch = Scratch::new();
    let examples = 12;
    // The first positive and the first negative have 100,000 rows, and the others 6,000.
    let children = |n: u64| if n < 2 { 100_000 } else { 6000 };
    let visits = (0..examples).flat_map(|n| (0..children(n)).map(move |nth| format!("{n},{}", n * 100_000 + nth)));
    scratch.task(&[
        ("t:id", rows_of(0..examples, |n| (n % 2 == 0).then(|| n.to_string()))),
        ("-", rows_of(0..examples, |n| (n % 2 == 1).then(|| n.to_string()))),
        ("visit:id,page", visits.collect()),
        ("broken:page", rows_of(0..examples, |n| (n % 2 == 0).then(|| (n * 100_000 + children(n) - 1).to_string()))),
    ]);
    assert_eq!(scratch.rules(""), ["t(A) :- visit(A,B), broken(B)."]);
    let log = scratch.run("learn task.toml --max-bindings 5500").stderr;
    assert!(log.contains("more bindings than --max-bindings allows: `visit(A,B)`"), "{log}");
}

#[test]
fn a_wide_relation_is_searched_and_named() {
    let scratch = Scratch::new();
    let is_hot = |cell: u64| random(1, cell, 3) == 0;
    let window = |n: u64| Some((n..n + 8).map(|cell| cell.to_string()).collect::<Vec<_>>().join(","));
    scratch.task(&[
        ("t:cell", rows_of(0..200, |n| (is_hot(n + 2) && is_hot(n + 5)).then(|| n.to_string()))),
        ("-", rows_of(0..200, |n| (!is_hot(n + 2) || !is_hot(n + 5)).then(|| n.to_string()))),
        ("window:cell,cell,cell,cell,cell,cell,cell,cell", rows_of(0..200, window)),
        ("hot:cell", rows_of(0..210, |n| is_hot(n).then(|| n.to_string()))),
    ]);
    declare(&scratch, "window", "modes = ['+-------']");
    assert!(scratch.ok("learn task.toml -o model.json").stderr.contains("in one literal: `window`"));
    assert_eq!(scratch.f1("task.toml"), 1.0);
}

/// People, who each use one device.
fn users(people: u64, device: impl Fn(u64) -> u64, is_flagged: impl Fn(u64) -> bool) -> Scratch {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:person", rows_of(0..people, |n| is_flagged(n).then(|| n.to_string()))),
        ("-", rows_of(0..people, |n| (!is_flagged(n) && n % 29 == 0).then(|| n.to_string()))),
        ("uses:person,device", rows_of(0..people, |n| Some(format!("{n},{}", device(n))))),
    ]);
    scratch
}

#[test]
fn a_column_with_a_few_repeats_is_no_key() {
    // Of 60,000 devices, eight are shared. A sample of 4,096 misses them all more often than not.
    for offset in [0, 1_000_000, 2_000_000] {
        let device = |n: u64| offset + if n % 7500 == 101 { n - 100 } else { n };
        let scratch = users(60_000, device, |n| [1, 101].contains(&(n % 7500)));
        assert_eq!(scratch.rules(""), [r"t(A) :- uses(A,B), uses(C,B), C \= A."], "{offset}");
    }
}

#[test]
fn a_hub_in_a_small_table_is_tested_for_a_constant() {
    let (scratch, people) = (Scratch::new(), 6000);
    // Teams of 150, of which every third has a boss.
    let is_led = |n: u64| (n % 40).is_multiple_of(3);
    let role = |n: u64| if n < 40 && is_led(n) { "boss" } else { ["clerk", "cook"][random(1, n, 2) as usize] };
    scratch.task(&[
        ("t:person", rows_of(40..people, |n| (is_led(n) && n % 7 == 0).then(|| n.to_string()))),
        ("-", rows_of(40..people, |n| (!is_led(n) && n % 7 == 0).then(|| n.to_string()))),
        ("staff:person,team,#role", rows_of(0..people, |n| Some(format!("{n},{},{}", n % 40, role(n))))),
    ]);
    for flags in ["", "--memory-limit 1MiB", "--algorithm quickfoil", "--algorithm foil", "--algorithm noisy-or"] {
        assert_eq!(scratch.rules(flags), ["t(A) :- staff(A,B,_), staff(_,B,boss)."], "{flags}");
    }
}

#[test]
fn a_table_without_a_key_and_a_target_that_cannot_be_clustered_are_named() {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:user,film", rows("1,1 2,2")),
        ("-", rows("3,1 4,2")),
        ("visit:user,#day,#place,#mood", rows("1,mon,home,glad 1,tue,work,sad 2,mon,home,glad 3,tue,home,sad")),
    ]);
    assert!(scratch.run("learn task.toml").stderr.contains("at most 2 constants of a row that has no key: `visit`"));
    assert!(scratch.ok("prepare task.toml -o prepared").stderr.contains("copied and not clustered"));
}

#[test]
fn keys_are_measured_on_their_own_columns_in_whatever_order_a_table_lists_them() {
    // In the first the marks sort before the keys, and in the second after them.
    for mark in ["mark", "total"] {
        let scratch = Scratch::new();
        scratch.table("db/pupils.csv", "pupil_id,passed", 0..400, |n| format!("{n},{}", n % 2));
        scratch.table("db/quizzes.csv", "quiz_id,topic", 0..3, |n| format!("{n},t{}", n % 2));
        scratch.table("db/sittings.csv", &format!("pupil_id,quiz_id,{mark}"), 0..1200, |n| {
            format!("{},{},{n}.5", n / 3, n % 3)
        });
        scratch.ok("init db --target pupils.passed");
        let offered = candidates(&scratch, "pupil_passed_1(A) :- sittings(A,B)");
        assert!(offered.contains(&format!("sitting_{mark}(A,_,_)")), "{offered:?}");
        assert!(!offered.iter().any(|literal| literal.contains("(_,B")), "{offered:?}");
    }
}
