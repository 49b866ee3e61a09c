//! Labels of classes and of numbers, weighted rules, trees, and the folds that they are scored on.

use serde_json::Value;

use crate::aggregates::{is_gold, shop};
use crate::support::{Scratch, random};

const LABEL: &str = "db --label customers.outcome --cutoff asof";

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

fn column(csv: &str, name: &str) -> Vec<String> {
    let at = csv.lines().next().unwrap().split(',').position(|own| own == name).unwrap();
    csv.lines().skip(1).map(|line| line.split(',').nth(at).unwrap().trim_matches('"').to_owned()).collect()
}

#[test]
fn each_row_gets_one_class_and_one_without_a_label_is_predicted() {
    let class = |customer: u64, orders: usize| match (orders >= 8, is_gold(customer)) {
        (true, _) => "busy",
        (false, true) => "<b>gold",
        (false, false) => "quiet",
    };
    let scratch =
        shop(|customer, orders| if customer % 10 == 0 { "" } else { class(customer, orders.len()) }.to_owned());
    for algorithm in ["hornet", "tree", "boost --max-rules 60"] {
        let model = scratch.ok(&format!("learn {LABEL} -o model.json --json --algorithm {algorithm}"));
        assert!(algorithm.starts_with("boost") || model.rules().len() == 3, "{}", model.stdout);
        let score = scratch.ok("evaluate model.json db --json").json();
        assert_eq!((&score["accuracy"], &score["examples"]), (&1.0.into(), &1350.into()), "{algorithm}");
        let predictions = scratch.ok("predict model.json db").stdout;
        let rows = column(&predictions, "customer_id").into_iter().zip(column(&predictions, "predicted"));
        let rows = Vec::from_iter(rows.map(|(id, predicted)| (id.parse().unwrap(), predicted)));
        assert_eq!(rows.len(), 1500);
        for (id, predicted) in rows {
            assert!(predicted == "busy" || predicted == class(id, 0), "{algorithm}: {id} is {predicted}");
        }
        assert!(column(&predictions, "confidence").iter().all(|own| own.parse::<f64>().unwrap() > 0.8));
        scratch.ok("report model.json db -o report.html");
        let report = scratch.read("report.html");
        assert!(report.contains("&lt;b&gt;gold") && !report.contains("<b>gold"));
    }
}

#[test]
fn a_sum_predicts_a_number_better_than_a_few_rules_and_explains_its_shares() {
    let scratch = shop(|customer, orders| {
        let total: u64 = orders.iter().map(|own| own.1).sum();
        (1_000_000 + total + 100 * u64::from(is_gold(customer)) + random(9, customer, 20)).to_string()
    });
    let [few, sum] = ["hornet", "boost --max-rules 200"].map(|algorithm| {
        let model = scratch.ok(&format!("learn {LABEL} -o model.json --json --algorithm {algorithm}")).json();
        let score = scratch.ok("evaluate model.json db --json").json();
        assert_eq!(model["measures"]["mae"], score["mae"]);
        (model["rules"].as_array().unwrap().len(), number(&score["r2"]), number(&score["mae"]))
    });
    assert!(few.0 <= 10 && few.1 > 0.9 && sum.1 > 0.99 && sum.2 < few.2 / 2.0, "{few:?} {sum:?}");
    let predictions = scratch.ok("predict model.json db").stdout;
    let at = column(&predictions, "customer_id").iter().position(|id| id == "7").unwrap();
    let explained = scratch.ok("explain model.json db 7 --json").json();
    assert_eq!(number(&explained["predicted"]), column(&predictions, "predicted")[at].parse::<f64>().unwrap());
    let shares = Vec::from_iter(explained["rules"].as_array().unwrap().iter().map(|rule| number(&rule["share"])));
    assert!((shares.iter().sum::<f64>() - 1.0).abs() < 1e-9 && shares.is_sorted_by(|a, b| a >= b), "{shares:?}");
}

#[test]
fn weak_signals_point_to_boost_whose_probabilities_are_calibrated() {
    let chance = |customer: u64, orders: usize| 10 + 4 * orders as u64 + 20 * u64::from(is_gold(customer));
    let scratch = shop(|customer, orders| (random(9, customer, 100) < chance(customer, orders.len())).to_string());
    scratch.ok("init db --target customers.outcome --cutoff asof");
    scratch.ok("learn task.toml").says(&["explain little", "--algorithm boost"]);
    let model = scratch.ok("learn task.toml --algorithm boost -o model.json --json").json();
    assert_eq!(model["stop"], "no_better_rule");
    let predictions = scratch.ok("predict model.json task.toml").stdout;
    let labels = predictions.lines().skip(1).map(|line| line.ends_with(",true"));
    let mut rows =
        Vec::from_iter(column(&predictions, "confidence").iter().map(|own| own.parse().unwrap()).zip(labels));
    rows.sort_by(|a: &(f64, bool), b| a.0.total_cmp(&b.0));
    for half in rows.chunks(750) {
        let [expected, found] = [half.iter().map(|own| own.0).sum(), half.iter().filter(|own| own.1).count() as f64];
        assert!((expected - found).abs() < 0.08 * 750.0, "{expected} {found}");
    }
}

/// Patients who are ill or well at all of their visits, and whom nothing tells apart but their height.
fn visits() -> Scratch {
    let scratch = Scratch::new();
    scratch.table("db/patients.csv", "patient_id,height", 0..40, |n| format!("{n},{}", 150 + n));
    scratch.table("db/visits.csv", "visit_id,patient_id,ward,ill", 0..800, |n| {
        format!("{},{},w{},{}", 5000 + n, n % 40, n % 40 / 2, random(1, n % 40, 2) == 0)
    });
    scratch
}

#[test]
fn folds_keep_the_examples_of_one_entity_together() {
    let scratch = visits();
    let cv = |flags: &str| scratch.ok(&format!("cv db --target visits.ill --algorithm tree --folds 5 --json {flags}"));
    let [grouped, named, dealt] = ["", "--group ward", "--split random"].map(cv);
    grouped.says(&["the same `patient_id` are in one fold"]);
    named.says(&["the same `ward` are in one fold"]);
    let [grouped, named, dealt] = [grouped, named, dealt].map(|ran| number(&ran.json()["accuracy"]));
    assert!(dealt > 0.85 && grouped.max(named) < 0.7, "{dealt} {grouped} {named}");
    scratch.fails("cv db --target visits.ill --group wart", &["`wart`", "`ward`"]);
    scratch.fails("cv db --target visits.ill --split time", &["cutoffs"]);
}

#[test]
fn examples_with_cutoffs_are_predicted_from_earlier_ones() {
    let scratch = shop(|_, orders| ["none", "few", "many"][orders.len().div_ceil(5).min(2)].to_owned());
    let ran = scratch.ok(&format!("cv {LABEL} --json"));
    ran.says(&["predicted from the periods before it"]);
    let score = ran.json();
    // The first period, which has two or three of the ten cutoffs, is never tested.
    assert!((1000.0..=1250.0).contains(&number(&score["examples"])), "{score}");
    assert_eq!((score["folds"].as_array().unwrap().len(), number(&score["accuracy"])), (4, 1.0));
}

#[test]
fn a_label_that_cannot_be_learned_is_named() {
    let scratch = visits();
    scratch.fails("learn db --label visits.ward --predict number", &["--label", "`ward` does not hold numbers"]);
    scratch.fails("learn db --label visits.visit_id --predict class", &["--label"]);
    scratch.fails("learn db --label visits.ward --algorithm foil", &["foil", "not a label"]);
    scratch.fails("learn db --target visits.ill --algorithm boost --recursion", &["--recursion"]);
}

#[test]
fn boost_finds_a_rare_class_and_one_that_begins_late() {
    let scratch = Scratch::new();
    let kind = |n: u64, is_odd: bool| if is_odd { "z" } else { ["a", "b", "c"][random(1, n, 3) as usize] };
    scratch.table("rare/t.csv", "id,kind,y", 0..6000, |n| format!("{n},{},{}", kind(n, n % 400 == 0), n % 400 == 0));
    scratch.table("late/t.csv", "id,day,kind,y", 0..3500, |n| {
        let is_odd = n >= 3000 && n % 2 == 0;
        format!("{n},{}-01-01,{},{is_odd}", 1950 + n / 50, kind(n, is_odd))
    });
    for (source, flags) in [("rare", ""), ("late", "--cutoff day")] {
        scratch.ok(&format!("learn {source} --target t.y {flags} --algorithm boost -o model.json"));
        assert_eq!(scratch.f1(source), 1.0, "{source}");
    }
}

#[test]
fn boost_does_not_learn_a_repeated_entity_by_heart() {
    let scratch = Scratch::new();
    scratch.table("db/patients.csv", "patient_id,height,weight", 0..300, |n| {
        format!("{n},{},{}", random(1, n, 250), random(2, n, 250))
    });
    scratch.table("db/visits.csv", "visit_id,patient_id,ill", 0..1500, |n| {
        format!("{},{},{}", 5000 + n, n % 300, random(3, n % 300, 2) == 0)
    });
    let model = scratch.ok("learn db --label visits.ill --algorithm boost --json").json();
    assert!(number(&model["measures"]["log_loss"]) > 0.6, "{}", model["measures"]);
}

#[test]
fn rules_that_would_lose_their_meaning_as_text_say_so() {
    let scratch = shop(|_, orders| ["few", "many"][usize::from(orders.len() > 4)].to_owned());
    scratch.ok(&format!("init {LABEL}"));
    scratch.write("sum.pl", scratch.ok("learn task.toml --algorithm boost --max-rules 3").stdout);
    scratch.fails("evaluate sum.pl task.toml", &["weights", "learn -o"]);
    scratch.write("list.pl", scratch.ok("learn task.toml -o model.json").stdout);
    scratch.ok("evaluate list.pl task.toml").says(&["no probabilities"]);
    scratch.ok("export model.json --to prolog -o program.pl");
    scratch.fails("evaluate program.pl task.toml", &["as `learn` prints them"]);
}

#[test]
fn a_number_gives_many_classes_away_only_if_it_tells_them_all() {
    let scratch = Scratch::new();
    scratch.table("db/t.csv", "id,x,y", 0..2000, |n| format!("{n},{}.5,c{}", random(1, n, 5000), n % 100));
    assert!(!scratch.ok("init db --label t.y").stderr.contains("gives the label away"));
}

#[test]
fn rules_that_leave_mostly_positives_say_so() {
    let scratch = Scratch::new();
    let is_kept = |n: u64| random(1, n, 100) < [99, 75][n as usize % 2];
    scratch.table("loans.csv", "loan_id,branch,repaid", 0..2000, |n| format!("{n},b{},{}", n % 2, is_kept(n)));
    scratch.ok("learn loans.csv --target repaid").says(&["most of the examples that no rule covers are positive"]);
}
