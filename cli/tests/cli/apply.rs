//! What is done with a model: `predict`, `explain`, `cv`, `report`, `export` and `fit`.

use serde_json::{Value, json};

use crate::cluster::{coordinator, workers};
use crate::rules::{closure, network, pair_rows};
use crate::support::{Scratch, random, rows, rows_of};

fn family() -> Scratch {
    let scratch = Scratch::new();
    scratch.task(&[
        ("gran:p,p", rows("ann,cat ann,dan")),
        ("-", rows("bob,cat eve,dan ann,bob")),
        ("parent:p,p", rows("ann,bob bob,cat bob,dan eve,bob")),
        ("female:p", rows("ann cat")),
    ]);
    scratch.write("rules.pl", "% By hand.\ngran(X,Z) :-\n  parent(X,Y), parent(Y,Z), female(X).\n");
    scratch
}

#[test]
fn written_rules_are_evaluated_and_predict_labelled_listed_or_all_tuples() {
    let scratch = family();
    assert_eq!(scratch.ok("evaluate rules.pl task.toml --json").json()["f1"], 1.0);
    let verdicts = |flags: &str| {
        let csv = scratch.ok(&format!("predict rules.pl task.toml {flags}")).stdout;
        csv.lines()
            .skip(1)
            .filter(|line| !line.starts_with(' '))
            .map(|line| line.split(',').take(3).collect::<Vec<_>>().join(" "))
            .collect::<Vec<_>>()
    };
    assert_eq!(verdicts(""), ["ann bob false", "ann cat true", "ann dan true", "bob cat false", "eve dan false"]);
    scratch.write("asked.csv", "a,b\nann,dan\nzoe,dan\n");
    assert_eq!(verdicts("--examples asked.csv"), ["ann dan true", "zoe dan false"]);
    assert_eq!(verdicts("--all").len(), 25);
    scratch.ok("predict rules.pl task.toml -o out.parquet");
    assert!(scratch.ok("discover fds out.parquet").stdout.contains("predicted -> rule"));
    scratch.fails("predict rules.pl task.toml -o parent.csv", &["parent.csv", "reads"]);
    scratch.write("rules.pl", "gran(X,Z) :- parnt(X,Z).");
    scratch.fails("evaluate rules.pl task.toml", &["rule 1", "did you mean `parent`"]);
}

#[test]
fn explain_shows_the_facts_or_the_literal_that_fails() {
    let scratch = family();
    let trace =
        |example: &str| scratch.ok(&format!("explain rules.pl task.toml {example} --json")).json()["rules"][0].clone();
    assert_eq!(trace("ann cat")["facts"], json!(["parent(ann,bob)", "parent(bob,cat)", "female(ann)"]));
    assert_eq!(trace("gran(eve,dan)")["fails_at"], "female(eve)");
    assert_eq!(trace("zoe dan")["fails_at"], "parent(zoe,_)");
    scratch.fails("explain rules.pl task.toml ann", &["2 arguments"]);
}

#[test]
fn a_recursive_proof_comes_with_its_lemmas() {
    let scratch = Scratch::new();
    scratch.task(&[("reach:n,n", pair_rows(&closure(&network()))), ("link:n,n", pair_rows(&network()))]);
    scratch.write("rules.pl", "reach(A,B) :- link(A,B).\nreach(A,B) :- link(A,C), reach(C,B).\n");
    let explained = scratch.ok("explain rules.pl task.toml n3 n8 --json").json();
    let goals: Vec<&Value> = explained["lemmas"].as_array().unwrap().iter().map(|lemma| &lemma["goal"]).collect();
    assert_eq!(goals, ["reach(n4,n8)", "reach(n6,n8)"]);
}

#[test]
fn users_text_stays_text() {
    const ODD: &str = "=it's, \"é\"\t<script>";
    let scratch = Scratch::new();
    let cell =
        |n: u64| if n.is_multiple_of(2) { format!("\"{}\"", ODD.replace('"', "\"\"")) } else { "plain".to_owned() };
    scratch.write(
        "db/order.csv",
        format!(
            "order id,the kind,late\n{}\n",
            rows_of(0..40, |n| Some(format!("=o{n},{},{}", cell(n), n % 2))).join("\n")
        ),
    );
    scratch.ok("init db --target order.late=0");
    assert_eq!(scratch.rules("").len(), 1);
    assert_eq!(scratch.f1("task.toml"), 1.0);
    let html = scratch.ok("report model.json task.toml").stdout;
    assert!(html.contains("&lt;script&gt;") && !html.contains("<script"));
    assert!(scratch.ok("export model.json --to sql").stdout.contains(&ODD.replace('\'', "''")));
    assert!(
        scratch
            .ok("predict model.json task.toml")
            .stdout
            .lines()
            .all(|line| !line.starts_with('=') && !line.starts_with("\"="))
    );
    scratch.ok("export model.json --to prolog -o rules.pl");
    assert_eq!(scratch.ok("evaluate rules.pl task.toml --json").json()["f1"], 1.0);
}

/// Two causes with links of 0.8 and 0.5, and a leak of 0.05.
fn causes(count: u64) -> Scratch {
    let has = |stream: u64, n: u64| random(stream, n, 100) < 45;
    let label = |n| {
        (has(0, n) && has(1, n) && random(5, n, 100) < 80)
            || (has(2, n) && random(6, n, 100) < 50)
            || random(7, n, 100) < 5
    };
    let scratch = Scratch::new();
    let ids = |passes: &dyn Fn(u64) -> bool| rows_of(0..count, |n| passes(n).then(|| n.to_string()));
    let [a, b, c, d] = [0, 1, 2, 3].map(|stream| ids(&|n| has(stream, n)));
    scratch.task(&[
        ("t:id", ids(&label)),
        ("-", ids(&|n| !label(n))),
        ("a:id", a),
        ("b:id", b),
        ("c:id", c),
        ("d:id", d),
    ]);
    scratch
}

#[test]
fn noisy_or_recovers_its_causes_and_their_probabilities() {
    let scratch = causes(100_000);
    let rules = scratch.rules("--algorithm noisy-or");
    let model: Value = serde_json::from_str(&scratch.read("model.json")).unwrap();
    let fitted = &model["probabilities"]["noisy_or"];
    let link = |texts: &[&str]| {
        fitted["links"]
            [rules.iter().position(|rule| texts.contains(&rule.as_str())).unwrap_or_else(|| panic!("{rules:?}"))]
        .as_f64()
        .unwrap()
    };
    let found = [
        link(&["t(A) :- a(A), b(A).", "t(A) :- b(A), a(A)."]),
        link(&["t(A) :- c(A)."]),
        fitted["leak"].as_f64().unwrap(),
    ];
    assert!(
        rules.len() == 2 && found.iter().zip([0.8, 0.5, 0.05]).all(|(found, truth)| (found - truth).abs() < 0.02),
        "{model}"
    );
}

#[test]
fn any_rules_can_be_fitted_and_are_then_ranked() {
    let scratch = causes(3000);
    scratch.write("rules.pl", "t(X) :- a(X), b(X).\nt(X) :- c(X).\n");
    let auc = |model: &str| scratch.ok(&format!("evaluate {model} task.toml --json")).json()["auc_roc"].as_f64();
    assert_eq!(auc("rules.pl"), None);
    for command in
        ["fit rules.pl task.toml", "fit rules.pl task.toml --naive-bayes", "learn task.toml --algorithm nfoil"]
    {
        scratch.ok(&format!("{command} -o fitted.json"));
        assert!(auc("fitted.json").unwrap() > 0.8, "{command}");
    }
    assert!(scratch.ok("report fitted.json task.toml").stdout.to_lowercase().contains("calibration"));
}

#[test]
fn folds_are_stratified_seeded_and_test_each_example_once() {
    let scratch = causes(600);
    let run = |seed: u64| scratch.ok(&format!("cv task.toml --folds 3 --seed {seed} --json")).json();
    let (result, sum) =
        (run(1), |of: &Value, keys: [&str; 2]| keys.map(|key| of[key].as_u64().unwrap()).iter().sum::<u64>());
    let positives = scratch.read("t.csv").lines().count() as u64 - 1;
    assert_eq!((sum(&result, ["tp", "fn"]), sum(&result, ["fp", "tn"])), (positives, 600 - positives));
    assert!(
        result["folds"].as_array().unwrap().iter().all(|fold| sum(fold, ["tp", "fn"]).abs_diff(positives / 3) <= 1)
    );
    assert!(run(1) == result && run(2) != result);
    scratch.fails("cv task.toml --folds 500", &["500 folds"]);
}

#[test]
fn two_workers_give_the_same_results() {
    let mut scratch = causes(600);
    let commands = [
        "learn task.toml --algorithm noisy-or -o model.json",
        "fit model.json task.toml --naive-bayes",
        "cv task.toml --folds 2 --json",
        "predict model.json task.toml -o out.csv",
        "explain model.json task.toml 7",
        "report model.json task.toml --structure",
        "mine task.toml --criterion bayes",
        "discover sorts task.toml",
    ];
    let run_all = |scratch: &Scratch| (commands.map(|line| scratch.ok(line).stdout), scratch.read("out.csv"));
    let embedded = run_all(&scratch);
    scratch.write("out.csv", "");
    let _coordinator = coordinator(&mut scratch, "");
    let _workers = workers::<2>(&scratch, "");
    assert_eq!(run_all(&scratch), embedded);
}
