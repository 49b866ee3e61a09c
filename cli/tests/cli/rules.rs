//! The rule language and the search, with the default settings.

use std::collections::BTreeSet;

use crate::support::{Scratch, lettered, random, rows, rows_of};

type Pairs = BTreeSet<(u64, u64)>;

pub(crate) fn pair_rows(pairs: &Pairs) -> Vec<String> {
    pairs.iter().map(|(a, b)| format!("n{a},n{b}")).collect()
}

pub(crate) fn compose(first: &Pairs, second: &Pairs) -> Pairs {
    first.iter().flat_map(|&(a, b)| second.iter().filter(move |(c, _)| *c == b).map(move |&(_, d)| (a, d))).collect()
}

pub(crate) fn closure(links: &Pairs) -> Pairs {
    std::iter::successors(Some(links.clone()), |known| {
        Some(known | &compose(links, known)).filter(|more| more != known)
    })
    .last()
    .unwrap()
}

/// An acyclic network.
pub(crate) fn network() -> Pairs {
    [(0, 1), (0, 3), (1, 2), (3, 2), (3, 4), (4, 5), (4, 6), (6, 8), (7, 6), (7, 8), (8, 9), (2, 10)].into()
}

fn parents() -> Pairs {
    (1..40).map(|child| ((child - 1) / 2 - u64::from(child % 7 == 0), child)).collect()
}

/// A task over the examples `0..count`, which are positive where `label` says.
fn labelled(count: u64, label: impl Fn(u64) -> bool, relations: Vec<(&'static str, Vec<String>)>) -> Scratch {
    let examples = |class: bool| rows_of(0..count, |n| (label(n) == class).then(|| n.to_string()));
    let scratch = Scratch::new();
    scratch.task(&[vec![("t:id", examples(true)), ("-", examples(false))], relations].concat());
    scratch
}

fn coin(stream: u64, count: u64) -> Vec<String> {
    rows_of(0..count, |n| (random(stream, n, 2) == 0).then(|| n.to_string()))
}

#[test]
fn a_constant() {
    let colour = |n| ["red", "light blue", "green"][random(1, n, 3) as usize];
    let scratch = labelled(
        90,
        |n| colour(n) == "light blue",
        vec![("colour:id,#colour", rows_of(0..90, |n| Some(format!("{n},{}", colour(n)))))],
    );
    assert_eq!(scratch.rules(""), ["t(A) :- colour(A,'light blue')."]);
}

#[test]
fn a_range_is_two_comparisons_that_nan_fails() {
    let size = |n: u64| (n as f64 + 0.5) / 20.0;
    let sizes = [rows_of(0..200, |n| Some(format!("{n},{}", size(n)))), rows("200,NaN 201,inf 202,-inf 203,-0.0 204,")]
        .concat();
    let scratch = labelled(205, |n| (2.5..7.5).contains(&size(n)), vec![("size:id,number", sizes)]);
    let rules = scratch.rules("");
    assert!(
        rules == ["t(A) :- size(A,B), B >= 2.5, B =< 7.5."] || rules == ["t(A) :- size(A,B), B =< 7.5, B >= 2.5."],
        "{rules:?}"
    );
    assert_eq!(scratch.f1("task.toml"), 1.0);
}

#[test]
fn two_numbers_are_compared() {
    let column = |stream| rows_of(0..200, |n| Some(format!("{n},{}", random(stream, n, 1000))));
    let scratch = labelled(
        200,
        |n| random(1, n, 1000) < random(2, n, 1000),
        vec![("earns:id,number", column(1)), ("spends:id,number", column(2))],
    );
    assert_eq!(scratch.rules(""), ["t(A) :- earns(A,B), spends(A,C), C > B."]);
}

#[test]
fn sibling_needs_its_inequality() {
    let scratch = Scratch::new();
    let parents = parents();
    let siblings = compose(&parents.iter().map(|&(a, b)| (b, a)).collect(), &parents)
        .into_iter()
        .filter(|(a, b)| a != b)
        .collect();
    scratch.task(&[("sibling:p,p", pair_rows(&siblings)), ("parent:p,p", pair_rows(&parents))]);
    assert_eq!(scratch.rules(""), [r"sibling(A,B) :- parent(C,A), parent(C,B), B \= A."]);
}

#[test]
fn a_rule_that_needs_negation() {
    let scratch = labelled(
        120,
        |n| random(1, n, 2) == 0 && random(2, n, 2) == 1,
        vec![("bird:id", coin(1, 120)), ("penguin:id", coin(2, 120))],
    );
    let rules = scratch.rules("");
    assert!(rules.len() == 1 && rules[0].contains(r"\+ penguin(A)") && rules[0].contains(" bird(A)"), "{rules:?}");
}

#[test]
fn grandparent_survives_a_flipped_label() {
    let scratch = Scratch::new();
    let parents = parents();
    let truth = compose(&parents, &parents);
    for flipped in [&truth | &[(30, 5)].into(), truth.iter().copied().skip(1).collect()] {
        scratch.task(&[("grandparent:p,p", pair_rows(&flipped)), ("parent:p,p", pair_rows(&parents))]);
        assert_eq!(scratch.rules(""), ["grandparent(A,B) :- parent(A,C), parent(C,B)."]);
    }
}

#[test]
fn can_reach_is_two_clauses_that_close_a_longer_graph_with_a_cycle() {
    let scratch = Scratch::new();
    scratch.task(&[("reach:n,n", pair_rows(&closure(&network()))), ("link:n,n", pair_rows(&network()))]);
    let rules = scratch.rules("--recursion");
    assert!(
        rules.len() == 2 && rules[0] == "reach(A,B) :- link(A,B)." && rules[1].matches("reach(").count() > 1,
        "{rules:?}"
    );

    let longer: Pairs = (0..30).map(|n| (n, n + 1)).chain([(20, 10), (40, 41)]).collect();
    scratch.task(&[("reach:n,n", pair_rows(&closure(&longer))), ("link:n,n", pair_rows(&longer))]);
    assert_eq!(scratch.f1("task.toml"), 1.0);
}

#[test]
fn no_example_proves_itself() {
    // Only circles explain this target: its own symmetry, and going to a twin and back.
    let friends: Pairs =
        (0..40).map(|n| (random(1, n, 30), random(2, n, 30))).flat_map(|(a, b)| [(a, b), (b, a)]).collect();
    let scratch = Scratch::new();
    scratch.task(&[
        ("friend:p,p", pair_rows(&friends)),
        ("twin:p,p", pair_rows(&(0..30).map(|n| (n, n + 100)).collect())),
    ]);
    let ran = scratch.run("learn task.toml --recursion --min-precision 0.5");
    assert!(ran.status == 1 && ran.stdout.is_empty(), "{}", ran.stdout);
    assert!(
        scratch
            .ok(r#"candidates task.toml --recursion --clause "friend(A,B) :- twin(A,C), twin(D,C)" --json"#)
            .json_lines()
            .iter()
            .any(|row| row["literal"] == "friend(D,B)" && row["covered_pos"] == 0)
    );
}

#[test]
fn constants_go_into_the_head() {
    let scratch = Scratch::new();
    let class = |n| if random(1, n, 2) == 0 { "bird" } else { "fish" };
    scratch.task(&[
        ("class:id,#class", rows_of(0..60, |n| Some(format!("{n},{}", class(n))))),
        ("feathers:id", coin(1, 60)),
        ("gills:id", rows_of(0..60, |n| (class(n) == "fish").then(|| n.to_string()))),
    ]);
    let rules = BTreeSet::from_iter(scratch.rules(""));
    assert_eq!(rules, ["class(A,bird) :- feathers(A).", "class(A,fish) :- gills(A)."].map(str::to_owned).into());
}

#[test]
fn a_chain_whose_first_links_say_nothing() {
    let link = |stream| rows_of(0..300, |n| Some(format!("{n},{}", random(stream, n, 300))));
    let label = |n| random(4, random(3, random(2, random(1, n, 300), 300), 300), 2) == 0;
    let scratch = labelled(
        300,
        label,
        vec![("a:id,x", link(1)), ("b:x,y", link(2)), ("c:y,z", link(3)), ("end:z", coin(4, 300))],
    );
    assert_eq!(scratch.rules(""), ["t(A) :- a(A,B), b(B,C), c(C,D), end(D)."]);
    let ran = scratch.run("learn task.toml --max-literals 2");
    assert!(ran.status == 1 && ran.stderr.contains("--max-literals cut the search short"), "{}", ran.stderr);
}

#[test]
fn one_positive_in_a_hundred_and_the_weights_that_change_a_verdict() {
    let has = |stream| rows_of(0..5000, |n| (random(stream, n, 10) == 0).then(|| n.to_string()));
    let scratch = labelled(
        5000,
        |n| random(1, n, 10) == 0 && random(2, n, 10) == 0,
        vec![("a:id", has(1)), ("b:id", has(2)), ("c:id", has(3))],
    );
    assert_eq!((scratch.rules("").len(), scratch.f1("task.toml")), (1, 1.0));
    assert!(scratch.run("learn task.toml --min-support 500").stderr.contains("fewer than --min-support 500"));

    let scratch = labelled(2000, |n| random(1, n, 2) == 0 && random(2, n, 3) == 0, vec![("a:id", coin(1, 2000))]);
    let ran = scratch.run("learn task.toml --min-precision 0.6");
    assert!(
        ran.status == 1 && ran.stderr.contains("`t(Id) :- a(Id).` was turned down: its precision is 0.3"),
        "{}",
        ran.stderr
    );
    assert_eq!(scratch.rules("--min-precision 0.6 --positive-weight 5"), ["t(A) :- a(A)."]);
}

#[test]
fn random_labels_give_no_rule() {
    let relations = vec![
        ("a:id", coin(1, 400)),
        ("size:id,number", rows_of(0..400, |n| Some(format!("{n},{}", random(2, n, 999))))),
    ];
    assert_eq!(labelled(400, |n| random(3, n, 2) == 0, relations).run("learn task.toml").status, 1);
}

#[test]
fn modes_forbid_a_direction() {
    let scratch = Scratch::new();
    let parents = parents();
    let has_parent = rows_of(1..40, |n| Some(format!("n{n}")));
    scratch.task(&[("t:p", has_parent), ("-", rows("n0 x y z w v")), ("parent:p,p", pair_rows(&parents))]);
    assert_eq!(scratch.rules(""), ["t(A) :- parent(_,A)."]);
    scratch.write("task.toml", scratch.read("task.toml") + "modes = ['+-']\n");
    assert!(!lettered(&scratch.run("learn task.toml").stdout).contains("parent(_,A)"));
}

#[test]
fn a_large_closed_world_is_sampled_with_near_misses() {
    let parents: Pairs = (1..1500).map(|child| ((child - 1) / 2, child)).collect();
    let scratch = Scratch::new();
    let is_female = |n: u64| random(1, n, 2) == 0;
    let mothers = parents.iter().copied().filter(|&(parent, _)| is_female(parent)).collect();
    let females = rows_of(0..1500, |n| is_female(n).then(|| format!("n{n}")));
    scratch.task(&[("mother:p,p", pair_rows(&mothers)), ("parent:p,p", pair_rows(&parents)), ("female:p", females)]);
    let ran = scratch.ok("learn task.toml");
    assert!(ran.stderr.contains("were sampled from the closed world"), "{}", ran.stderr);
    assert!(lettered(&ran.stdout).starts_with("mother(A,B) :- parent(A,B), female(A).\n"), "{}", ran.stdout);
}

#[test]
fn conflicts_and_skipped_literals_are_named() {
    let scratch = Scratch::new();
    let crowd = rows_of(0..400, |n| Some(format!("{},{n}", n % 8)));
    scratch.task(&[
        ("t:id", rows("0 1 2 3")),
        ("-", rows("3 4 5 6 7")),
        ("r:id", rows("0 1 2")),
        ("crowd:id,x", crowd),
    ]);
    let stderr = scratch.run("learn task.toml --max-bindings 10").stderr;
    assert!(stderr.contains("1 example is labelled both positive and negative, such as (3)"), "{stderr}");
    assert!(stderr.contains("--max-bindings allows: `crowd(A,B)`"), "{stderr}");
}

#[test]
fn disjunctions_cycles_and_chains_of_shapes() {
    for (theory, rules) in [
        (crate::cluster::TWO_RULES, 2),
        ("positive(P) :- element(P,A), east(A,B), north(B,C), inside(C,D), north(A,D), circle(B).", 1),
        ("positive(P) :- element(P,A), triangle_up(A), north(A,B), east(B,C), inside(C,D), rectangle(D).", 1),
    ] {
        let scratch = Scratch::new();
        scratch.ok(&format!(r#"generate bongard --pictures 3000 --theory "{theory}" -o ."#));
        assert_eq!(
            (scratch.rules("").len(), scratch.f1("task.toml") >= 0.99),
            (rules, true),
            "{}",
            scratch.read("model.json")
        );
    }
}
