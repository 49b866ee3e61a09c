//! Rules that count and add up related rows.

use crate::cluster::{coordinator, workers};
use crate::support::{Scratch, random};

const CUSTOMERS: u64 = 1500;

/// Customers and their orders. `label` is given a customer's number, and the status, the total and the age in days of
/// each order up to the cutoff.
pub(crate) fn shop(label: impl Fn(u64, &[(&str, u64, u64)]) -> String) -> Scratch {
    let date = |day: u64| hornet_logic::features::instant((19_000 + day) as f64 * 864e8).to_string();
    let mut orders = String::from("order_id,customer_id,placed,status,total\n");
    let mut customers = String::from("customer_id,segment,asof,outcome\n");
    for customer in 0..CUSTOMERS {
        let cutoff = 300 + 10 * random(1, customer, 10);
        let mut seen = Vec::new();
        for order in (0..random(2, customer, 14)).map(|nth| 20 * customer + nth) {
            let status = ["returned", "kept", "kept"][random(3, order, 3) as usize];
            let (day, total) = (random(4, order, 420), 5 + random(5, order, 90));
            orders += &format!("{order},{customer},{},{status},{total}\n", date(day));
            seen.extend((day <= cutoff).then(|| (status, total, cutoff - day)));
        }
        let segment = if is_gold(customer) { "gold" } else { "basic" };
        customers += &format!("{customer},{segment},{},{}\n", date(cutoff), label(customer, &seen));
    }
    let scratch = Scratch::new();
    scratch.write("db/customers.csv", customers);
    scratch.write("db/orders.csv", orders);
    scratch
}

pub(crate) fn is_gold(customer: u64) -> bool {
    random(6, customer, 3) == 0
}

fn returners() -> Scratch {
    let scratch = shop(|customer, orders| {
        let returns = orders.iter().filter(|(status, _, age)| *status == "returned" && *age < 90).count();
        (returns >= 2 || is_gold(customer) && orders.iter().map(|own| own.1).sum::<u64>() >= 400).to_string()
    });
    scratch.ok("init db --target customers.outcome --cutoff asof");
    scratch
}

#[test]
fn a_count_in_a_window_and_a_sum_are_found_explained_and_read_back() {
    let scratch = returners();
    let mut rules = scratch.rules("");
    rules.sort();
    assert_eq!(
        rules,
        [
            "customer_outcome_true(A,B) :- count(order_customer(C,A,D), D =< B, days(D,B) < 90, order_status(C,returned,until(B))) >= 2.",
            "customer_outcome_true(A,B) :- sum(C, order_customer(D,A,until(B)), order_total(D,C,until(B))) >= 400, customer_segment(A,gold,until(B)).",
        ]
    );
    assert_eq!((scratch.f1("task.toml"), scratch.f1("db")), (1.0, 1.0));
    let positives = scratch.ok("evaluate model.json task.toml --json").json()["tp"].as_u64().unwrap();
    let texts = scratch.ok("learn task.toml").stdout;
    assert!(texts.contains("at least 2 returned orders in the last 90 days"), "{texts}");
    assert_eq!(scratch.covered(&texts), [positives, 0]);

    let predictions = scratch.ok("predict model.json db").stdout;
    let returner = predictions.lines().find(|line| line.contains("count(")).unwrap().split(',').next().unwrap();
    let explained = scratch.ok(&format!("explain model.json db {returner} --json")).json();
    let rules = explained["rules"].as_array().unwrap();
    let test = &rules.iter().find(|rule| rule["clause"].as_str().unwrap().contains("count(")).unwrap()["tests"][0];
    let rows = test["rows"].as_array().unwrap();
    assert!(rows.len() >= 2 && rows.iter().all(|row| row.as_array().unwrap().contains(&"returned".into())), "{test}");
    assert_eq!((&explained["predicted"], &test["value"]), (&true.into(), &rows.len().to_string().into()));

    scratch.ok("report model.json db -o report.html");
    assert!(scratch.read("report.html").contains("the sum of total over its orders is 400 or more"));
    for language in ["problog", "souffle", "sql --dialect datafusion"] {
        scratch.fails(&format!("export model.json --to {language}"), &["aggregates"]);
    }
}

#[test]
fn they_can_be_turned_off() {
    let scratch = returners();
    for algorithm in ["hornet --max-rules 2 --max-literals 4", "tree", "boost --max-rules 30"] {
        let rules = scratch.rules(&format!("--aggregates=false --algorithm {algorithm}")).join("\n");
        assert!(["count(", "sum(", "mean(", "days(", "max(", "min("].iter().all(|own| !rules.contains(own)), "{rules}");
    }
}

#[test]
fn an_aggregate_that_says_no_more_than_a_literal_gives_way_to_it() {
    let scratch = shop(|customer, orders| {
        let is_wrong = random(7, customer, 25) == 0;
        (orders.iter().any(|(status, total, _)| *status == "returned" && *total >= 70) != is_wrong).to_string()
    });
    let model = scratch.ok("learn db --target customers.outcome --cutoff asof --json");
    assert_eq!((model.json()["format"].as_u64(), model.rules().len()), (Some(3), 1), "{}", model.stdout);
}

#[test]
fn labels_that_are_noise_give_no_rule() {
    let scratch = shop(|customer, _| (random(8, customer, 3) == 0).to_string());
    for algorithm in ["hornet", "tree"] {
        let ran = scratch.run(&format!("learn db --target customers.outcome --cutoff asof --algorithm {algorithm}"));
        assert_eq!(ran.status, 1, "{}{}", ran.stdout, ran.stderr);
    }
}

#[test]
fn every_learner_gives_the_same_bytes_on_two_workers_and_in_little_memory() {
    let mut scratch = returners();
    let learn = |scratch: &Scratch, flags: &str| {
        ["hornet", "tree", "boost --max-rules 40"]
            .map(|algorithm| scratch.ok(&format!("learn task.toml --json --algorithm {algorithm} {flags}")).stdout)
    };
    let embedded = learn(&scratch, "--threads 1");
    assert_eq!(learn(&scratch, "--threads 3 --memory-limit 128MiB"), embedded);
    let _coordinator = coordinator(&mut scratch, "");
    let _workers = workers::<2>(&scratch, "");
    assert_eq!(learn(&scratch, ""), embedded);
}

#[test]
fn a_problem_with_modes_keeps_to_them_unless_it_is_asked() {
    let scratch = Scratch::new();
    let cars = |train: u64| 1 + train % 12;
    let facts = (0..120).flat_map(|train| (0..cars(train)).map(move |car| format!("car(t{train},c{train}_{car}).\n")));
    let modes = ":- modeh(1,long(+train)).\n:- modeb(*,car(+train,-car)).\n:- determination(long/1,car/2).\n";
    scratch.write("p/p.b", modes.to_owned() + &facts.collect::<String>());
    for (file, is_long) in [("p/p.f", true), ("p/p.n", false)] {
        let trains = (0..120).filter(|&train| (cars(train) >= 9) == is_long);
        scratch.write(file, trains.map(|train| format!("long(t{train}).\n")).collect::<String>());
    }
    assert!(!scratch.run("learn p --max-literals 3").stdout.contains("count("));
    assert!(scratch.ok("learn p --max-literals 3 --aggregates").stdout.contains("count(car(Train,_)) >= 9"));
}

#[test]
fn even_mistakes_near_a_threshold_are_not_taken_for_wrong_labels() {
    let amount = |order: u64| random(1, order, 200);
    let sum = |customer: u64| (0..4).map(|n| amount(4 * customer + n)).sum::<u64>();
    let scratch = Scratch::new();
    scratch.table("db/customers.csv", "id,budget,vip", 0..3000, |id| {
        format!("{id},{},{}", 100 + sum(id) + random(2, id, 90), sum(id) >= 400)
    });
    scratch.table("db/orders.csv", "id,customer_id,amount", 0..12_000, |id| format!("{id},{},{}", id / 4, amount(id)));
    let model = scratch.ok("learn db --target customers.vip=true --json").json();
    assert_eq!([&model["training"]["fp"], &model["training"]["fn"]], [0, 0], "{}", model["rules"]);
}

#[test]
fn a_count_wins_over_self_joins_that_are_exact_only_with_exceptions() {
    for stream in 0..3 {
        let scratch = Scratch::new();
        let visits = |member: u64| random(stream, member, 9);
        scratch.table("db/members.csv", "member_id,keen", 0..400, |n| format!("{n},{}", visits(n) >= 5));
        let rows = (0..400).flat_map(|n| (0..visits(n)).map(move |nth| format!("{n},{}\n", random(nth + 9, n, 39))));
        scratch.write("db/visits.csv", "member_id,spent\n".to_owned() + &String::from_iter(rows));
        let rules = scratch.ok("learn db --target members.keen --json").rules();
        assert_eq!(rules, ["member_keen_true(A) :- count(visit_spent(A,_)) >= 5."]);
    }
}
