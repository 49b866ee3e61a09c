//! RDT/DB, and the structure that it builds on.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::support::{Scratch, random, rows, rows_of};

/// A task with no examples. Each table is `name:type,type` and its rows.
fn database(tables: &[(&str, Vec<String>)]) -> Scratch {
    let scratch = Scratch::new();
    scratch.task(&[&[("none:unused", Vec::new())], tables].concat());
    scratch.write("task.toml", scratch.read("task.toml").replace("positive = 'none.csv'\n", ""));
    scratch
}

/// Each rule's pos, neg, concl and negconcl.
fn mined(scratch: &Scratch, flags: &str) -> BTreeMap<String, [u64; 4]> {
    let ran = scratch.run(&format!("mine task.toml --json {flags}"));
    assert!(ran.status < 2 && ran.stderr.contains("hypothesis space"), "{}", ran.stderr);
    let entry = |rule: &Value| {
        (
            rule["rule"].as_str().unwrap().to_owned(),
            ["pos", "neg", "concl", "negconcl"].map(|key| rule[key].as_u64().unwrap()),
        )
    };
    ran.json_lines().iter().map(entry).collect()
}

#[test]
fn rule_i_of_the_paper() {
    let is_customer = |n: u64| if n.is_multiple_of(2) { n.is_multiple_of(6) } else { n % 6 == 1 || n % 4 == 1 };
    let scratch = database(&[
        (
            "customer:person,#answer",
            rows_of(0..120, |n| Some(format!("{n},{}", if is_customer(n) { "yes" } else { "no" }))),
        ),
        ("married:person,person", rows_of(0..60, |n| Some(format!("{},{}", 2 * n, 2 * n + 1)))),
    ]);
    let rules = mined(&scratch, r#"--schema "R(X,Y) & P(X,#C) -> P(Y,#C)" --criterion "neg = 0""#);
    assert_eq!(rules, [("customer(A,yes) :- married(B,A), customer(B,yes).".to_owned(), [20, 0, 60, 60])].into());
}

#[test]
fn rule_iii_of_the_paper_by_the_second_mapping() {
    // Places below 10 are in Europe. What is licensed there was made there; elsewhere anything goes.
    let vehicle = |n| Some(format!("{n},{},{}", if n % 30 < 10 { random(0, n, 10) } else { random(0, n, 30) }, n % 30));
    let scratch = database(&[
        ("vehicles:vehicle,place,place", rows_of(0..600, vehicle)),
        (
            "regions:place,#region",
            rows_of(0..30, |n| Some(format!("{n},{}", ["europe", "asia", "africa"][n as usize / 10]))),
        ),
    ]);
    scratch.write("schemata.txt", "mp_two_c(C,P1,P2,P3): P1(X1,C) & P2(Y,X1) & P3(Y,X2) -> P1(X2,C)\n");
    let mut rules = mined(&scratch, "--schemata schemata.txt --mapping 2 --criterion apriori");
    // The others say that a vehicle's place of making, or of licensing, is in its own region.
    rules.retain(|rule, _| rule.contains("vehicles_c1") && rule.contains("vehicles_c2"));
    assert_eq!(
        rules,
        [("regions(A,europe) :- regions(B,europe), vehicles_c2(C,B), vehicles_c1(C,A).".to_owned(), [10, 0, 10, 20])]
            .into()
    );
}

#[test]
fn small_random_databases_give_what_brute_force_does() {
    const SIZE: u64 = 14;
    let schemata = r#"--schema "P(X) -> Q(X)" --schema "P(X) & S(X) -> Q(X)" --schema "R(X,Y) -> Q(X)" --schema "R(X,Y) & P(Y) -> Q(X)""#;
    let mut accepted = 0;
    for seed in 0..12 {
        let unary: Vec<BTreeSet<u64>> =
            (0..4).map(|p| (0..SIZE).filter(|&n| random(10 * seed + p, n, 2) == 0).collect()).collect();
        let links: BTreeSet<(u64, u64)> =
            (0..12).map(|n| (random(10 * seed + 8, n, SIZE), random(10 * seed + 9, n, SIZE))).collect();
        let world =
            unary.iter().flatten().chain(links.iter().flat_map(|(a, b)| [a, b])).collect::<BTreeSet<_>>().len() as u64;
        let names = ["p0:t", "p1:t", "p2:t", "p3:t"];
        let mut tables: Vec<(&str, Vec<String>)> =
            names.into_iter().zip(&unary).map(|(name, set)| (name, set.iter().map(u64::to_string).collect())).collect();
        tables.push(("r:t,t", links.iter().map(|(a, b)| format!("{a},{b}")).collect()));

        let mut expected = BTreeMap::new();
        for (q, conclusion) in unary.iter().enumerate() {
            let mut accept = |body: String, holders: BTreeSet<u64>| {
                let pos = holders.intersection(conclusion).count() as u64;
                let concl = conclusion.len() as u64;
                let neg = holders.len() as u64 - pos;
                (pos >= 2 && pos >= 2 * neg)
                    .then(|| expected.insert(format!("p{q}(A) :- {body}."), [pos, neg, concl, world - concl]))
                    .is_some()
            };
            let open: Vec<usize> =
                (0..4).filter(|&p| p != q && !accept(format!("p{p}(A)"), unary[p].clone())).collect();
            for (p, s) in open.iter().flat_map(|&p| open.iter().map(move |&s| (p, s))).filter(|(p, s)| p < s) {
                accept(format!("p{p}(A), p{s}(A)"), &unary[p] & &unary[s]);
            }
            if !accept("r(A,_)".to_owned(), links.iter().map(|link| link.0).collect()) {
                for (p, set) in unary.iter().enumerate() {
                    accept(
                        format!("r(A,B), p{p}(B)"),
                        links.iter().filter(|link| set.contains(&link.1)).map(|link| link.0).collect(),
                    );
                }
            }
        }
        accepted += expected.len();
        assert_eq!(
            mined(&database(&tables), &format!(r#"{schemata} --criterion "pos >= 2 and pos >= 2 * neg""#)),
            expected,
            "seed {seed}"
        );
    }
    assert!(accepted > 30);
}

#[test]
fn a_rule_on_a_town_is_redundant_beside_one_on_its_region() {
    let scratch = database(&[
        ("cars:car,#town,#region", rows_of(0..300, |n| Some(format!("{n},t{},r{}", n % 6, n % 6 / 2)))),
        ("rusty:car", rows_of(0..300, |n| (n % 6 < 3).then(|| n.to_string()))),
    ]);
    let rules = |flags: &str| mined(&scratch, &format!("--conclusion rusty {flags}")).into_keys().collect::<Vec<_>>();
    assert_eq!(rules(""), ["rusty(A) :- cars_c1(A,t2).", "rusty(A) :- cars_c2(A,r0)."]);
    assert_eq!(rules("--all-levels").len(), 4);
    assert!(scratch.ok("discover fds task.toml --dot").stdout.contains("n1 -> n0"));
}

#[test]
fn intervals_and_classes_become_predicates() {
    let is_dear = |n| random(0, n, 2) == 0;
    let is_recalled = |part: u64| part < 10;
    let scratch = database(&[
        ("cost:claim,number", rows_of(0..400, |n| Some(format!("{n},{}", n % 5 + if is_dear(n) { 900 } else { 10 })))),
        ("faulty:claim", rows_of(0..400, |n| (is_dear(n) && is_recalled(n % 30)).then(|| n.to_string()))),
        ("fitted:claim,part", rows_of(0..400, |n| Some(format!("{n},{}", n % 30)))),
        ("recall:part,notice", rows_of(0..10, |n| Some(format!("{n},{}", n % 3)))),
    ]);
    let tree = scratch.ok("discover intervals task.toml --gaps 1 --json --add cost_900_to_904").json_lines();
    assert_eq!(
        tree.iter().map(|node| json!([node["from"], node["to"]])).collect::<Vec<_>>(),
        [json!([10.0, 904.0]), json!([10.0, 14.0]), json!([900.0, 904.0])]
    );
    scratch.ok("discover sorts task.toml --add in_recall_c0");
    let rules =
        mined(&scratch, r#"--mapping 3 --conclusion faulty --criterion "neg = 0""#).into_keys().collect::<Vec<_>>();
    assert_eq!(rules, ["faulty(A) :- fitted(A,B), in_recall_c0(B), cost_900_to_904(A)."]);
    scratch.fails("discover sorts task.toml --add in_recal", &["in_recal", "did you mean"]);
}

#[test]
fn nulls_are_one_value_unless_they_are_asked_to_be_distinct() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "a,b,c\n,1,x\n,2,x\n3,2,x\n");
    let cover = |flags: &str| scratch.ok(&format!("discover fds t.csv --json {flags}")).json_lines();
    assert_eq!(cover(""), [json!({"lhs": [], "rhs": "c"})]);
    assert_eq!(cover("--distinct-nulls"), [json!({"lhs": [], "rhs": "c"}), json!({"lhs": ["a"], "rhs": "b"})]);
}

#[test]
fn mistakes_are_placed_and_a_large_search_is_refused_with_its_size() {
    let scratch = database(&[
        ("colour:t,#c", rows_of(0..50, |n| Some(format!("{n},{n}")))),
        ("size:t,#s", rows_of(0..50, |n| Some(format!("{n},{n}")))),
    ]);
    scratch.fails(r#"mine task.toml --criterion "pos > nge""#, &["--criterion", "character 7", "`neg`"]);
    scratch.fails(r#"mine task.toml --schema "P(X) & R(Y) -> Q(X)""#, &["character 8"]);
    scratch.fails("mine task.toml --max-hypotheses 100", &["5000 rules", "--conclusion"]);
}

#[test]
fn only_the_joins_that_occur_are_tried() {
    let names = Vec::from_iter((0..120).map(|n| format!("r{n}:e,e")));
    let mut tables = Vec::from_iter((0..).zip(&names).map(|(n, name)| (name.as_str(), vec![format!("{n},{}", n + 1)])));
    tables.push(("skips:e,e", vec!["3,5".to_owned()]));
    let rules = mined(&database(&tables), r#"--conclusion skips --criterion "pos >= 1" --max-hypotheses 10"#);
    assert_eq!(Vec::from_iter(rules.keys()), ["skips(A,B) :- r3(A,C), r4(C,B)."]);
}

#[test]
fn no_fact_proves_itself() {
    // Each of the first ten has a town of its own. Of the twins 10 and 11, both like 50, and one likes 51.
    let towns = rows_of(0..12, |n| Some(format!("{n},{}", n.min(10))));
    let likes = [rows_of(0..10, |n| Some(format!("{n},{}", 20 + n))), rows("10,50 11,50 10,51")].concat();
    let scratch = database(&[("lives:p,town", towns), ("likes:p,thing", likes)]);
    let rules =
        mined(&scratch, r#"--conclusion likes --schema "P(M,B) & Q(A,G) & Q(M,G) -> P(A,B)" --criterion "pos >= 1""#);
    assert_eq!(rules["likes(A,B) :- likes(C,B), lives(A,D), lives(C,D)."][..2], [2, 1]);
}

#[test]
fn a_conclusion_is_counted_whole_past_max_bindings() {
    let follows = [rows_of(0..10, |n| Some(format!("{n},{n}"))), rows_of(0..50, |n| Some(format!("99,{n}")))].concat();
    let scratch =
        database(&[("follows:fan,band", follows), ("bought:fan,band", rows_of(0..10, |n| Some(format!("{n},{n}"))))]);
    assert_eq!(
        mined(&scratch, "--conclusion follows --max-bindings 20")["follows(A,B) :- bought(A,B)."][..3],
        [10, 0, 60]
    );
}

#[test]
fn mined_rules_have_a_pca_confidence_and_predict_new_facts_from_known_ones() {
    let there = rows_of(0..30, |n| Some(format!("p{n}\twed\tq{n}\np{n}\tloves\tq{}", n + n / 25)));
    let back = |range| rows_of(range, |n| Some(format!("q{n}\twed\tp{n}")));
    let scratch = Scratch::new();
    scratch.write("in/train.txt", [there, back(0..24)].concat().join("\n"));
    scratch.write("in/test.txt", back(24..30).join("\n"));
    scratch.ok("import in --target wed -o .");
    let rules = scratch.ok("mine task.toml --json").json_lines();
    let measures = |text: &str| {
        let rule = rules.iter().find(|rule| rule["rule"] == text).unwrap();
        ["confidence", "pca_confidence"].map(|key| rule[key].as_f64().unwrap())
    };
    assert_eq!(measures("wed(A,B) :- wed(B,A)."), [48.0 / 54.0, 1.0]);
    assert_eq!(measures("wed(A,B) :- loves(A,B)."), [25.0 / 30.0; 2]);
    assert_eq!(scratch.covered(&scratch.ok("mine task.toml").stdout)[0], 6);
    assert_eq!(scratch.covered("wed(A,B) :- wed(B,A)."), [6, 0]);
}
