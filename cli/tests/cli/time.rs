//! Cutoffs, and dates as instants.

use serde_json::json;

use crate::support::{Scratch, rows, rows_of};

/// Users who joined from March 2024 on are the positives. One of them has no end, as tables write it.
fn joiners() -> Scratch {
    let scratch = Scratch::new();
    let month = |n: u64| [1, 2, 3, 4][n as usize % 4];
    let joined =
        |n: u64| if n == 79 { "9999-12-31".to_owned() } else { format!("2024-{:02}-{:02}", month(n), 3 + n / 4) };
    scratch.task(&[
        ("t:user", rows_of(0..80, |n| (month(n) >= 3).then(|| n.to_string()))),
        ("-", rows_of(0..80, |n| (month(n) < 3).then(|| n.to_string()))),
        ("joined:user,number", rows_of(0..80, |n| Some(format!("{n},{}", joined(n))))),
        ("due:user,number", rows_of(0..80, |n| Some(format!("{n},20240301")))),
    ]);
    scratch
}

#[test]
fn every_until_of_a_literal_holds() {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:user,@time", rows("1,50")),
        ("-", rows("2,50 3,50 4,20")),
        ("bill:user,number,@time", rows("1,10,10 2,10,99 3,99,10 4,,10")),
        ("outage:_,@time", rows("x,30 y,")),
        ("strike:number,@time", rows("10,60 60,10 30,30")),
    ]);
    assert_eq!(scratch.covered("t(A,T) :- bill(A,until(T),until(T))."), [1, 0]);
    assert_eq!(scratch.covered(r"t(A,T) :- \+ bill(A,until(T),until(T))."), [0, 3]);
    assert_eq!(scratch.covered("t(A,T) :- bill(A,_,_), outage(_,until(T))."), [1, 2]);
    assert_eq!(scratch.covered(r"t(A,T) :- bill(A,_,_), \+ outage(until(T))."), [0, 1]);
    assert_eq!(scratch.covered("t(A,T) :- bill(A,_,_), strike(until(T),until(T))."), [1, 2]);
    scratch.write("rules.pl", "t(A,T) :- bill(A,B,_), B < until(T).");
    scratch.fails("evaluate rules.pl task.toml", &["`until` can only be an argument of a relation"]);
}

#[test]
fn a_threshold_is_a_round_date_wherever_it_is_shown() {
    let scratch = joiners();
    for algorithm in ["foil", "quickfoil", "hornet"] {
        assert_eq!(scratch.rules(&format!("--algorithm {algorithm}")), ["t(A) :- joined(A,B), B >= '2024-03-01'."]);
    }
    assert!(scratch.read("model.json").contains("\"format\": 2"));
    assert_eq!(scratch.f1("task.toml"), 1.0);
    let proof = scratch.ok("explain model.json task.toml 79 --json").json();
    assert_eq!(proof["rules"][0]["facts"], json!(["joined(79,'9999-12-31')", "'9999-12-31' >= '2024-03-01'"]));
    scratch.ok("report model.json task.toml -o report.html");
    assert!(scratch.read("report.html").contains("of 2024-03-01 or later"));
    assert!(scratch.ok("export model.json --to souffle").stdout.contains("v1 >= \"2024-03-01\""));
    let candidates = scratch.ok("candidates task.toml --clause \"t(A) :- joined(A,B)\" --json").json_lines();
    assert!(candidates.iter().any(|row| row["literal"] == "B < '2024-03-01'" && row["covered_neg"] == 40));
}

#[test]
fn rules_that_write_dates_as_numbers_keep_their_meaning() {
    let scratch = joiners();
    assert_eq!(scratch.covered("t(A) :- joined(A,B), B >= 20240000."), [40, 40]);
    assert_eq!(scratch.covered("t(A) :- joined(A,B), B > 20240250."), [40, 0]);
    assert_eq!(scratch.covered("t(A) :- joined(A,B), B =< 20240304.12."), [2, 40]);
    assert_eq!(scratch.covered("t(A) :- joined(A,20240304)."), [1, 0]);
    assert_eq!(scratch.covered("t(A) :- due(A,B), B >= '2024-03-01'."), [40, 40]);
    // A column of dates against a column of such numbers.
    assert_eq!(scratch.covered("t(A) :- joined(A,B), due(A,C), B >= C."), [40, 0]);
    scratch.ok("fit rules.pl task.toml -o model.json");
    assert!(scratch.read("model.json").contains("\"format\": 1"));
    assert!(scratch.ok("export model.json --to sql").stdout.contains("EXTRACT(YEAR"));
}

#[test]
fn a_cutoff_tells_nanoseconds_apart() {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:user,@time", rows("1,2024-03-01T10:00:00.000000500 1,1969-07-20 1,9999-12-31 1,1999-01-01")),
        ("-", rows("2,2024-03-01T10:00:00.000000500 3,2024-03-01T10:00:00.1")),
        ("event:user,@time", rows("1,1600-01-01 2,2024-03-01T10:00:00.000000501 2,9999-12-31 3,2024-03-01T10:00:00.5")),
    ]);
    let rule = "t(A,T) :- event(A,until(T)).";
    assert_eq!(scratch.covered(rule), [4, 0]);
    let predictions = scratch.ok("predict rules.pl task.toml").stdout;
    let cutoffs: Vec<&str> =
        predictions.lines().skip(1).take(4).map(|line| line.split(',').nth(1).unwrap().trim_matches('"')).collect();
    assert_eq!(cutoffs, ["1969-07-20", "1999-01-01", "2024-03-01T10:00:00.000000500", "9999-12-31"]);
    for (cutoff, predicted) in [("2024-03-01T10:00:00.499", false), ("2024-03-01T10:00:00.5", true), ("20240302", true)]
    {
        assert_eq!(scratch.ok(&format!("explain rules.pl task.toml 3 {cutoff} --json")).json()["predicted"], predicted);
    }
    scratch.fails("explain rules.pl task.toml 3 soon", &["`soon` is not a date"]);

    scratch.ok("prepare task.toml -o prepared");
    assert_eq!(scratch.ok("predict rules.pl prepared/task.toml").stdout, predictions);
    scratch.ok("predict rules.pl task.toml -o out.parquet");
    scratch.ok("fit rules.pl task.toml -o model.json");
    assert!(scratch.read("model.json").contains("\"format\": 1"));
}

#[test]
fn a_cutoff_that_is_a_number_is_compared_with_dates() {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:user,@time", rows("1,20240301")),
        ("-", rows("2,20240301")),
        ("event:user,@time", rows("1,2024-03-01 2,2024-03-02")),
    ]);
    assert_eq!(scratch.covered("t(A,T) :- event(A,until(T))."), [1, 0]);
}

#[test]
fn intervals_of_dates_part_at_the_longest_gap_in_time() {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:user", rows("1 2")),
        ("-", rows("3 4")),
        ("seen:user,number", rows("1,2023-12-30 2,2024-01-02T08:30:00.25 3,2024-06-01 4,2024-06-03")),
    ]);
    let found = scratch.ok("discover intervals task.toml --gaps 1 --add").stdout;
    assert!(found.contains("2023-12-30 to 2024-01-02T08:30:00, 2 rows"), "{found}");
    assert!(scratch.read("task.toml").contains("from = \"2024-06-01\""));
    assert_eq!(scratch.covered("t(A) :- seen_20231230_to_20240102_083(A)."), [2, 0]);

    let task = scratch.read("task.toml");
    let with_ends = |ends: &str| {
        let relation = "[relations.late]\npath = 'seen.csv'\ntypes = ['user', '_']";
        scratch.write("task.toml", format!("{task}\n{relation}\nwhere = {{ column = 'c1', {ends} }}"));
    };
    for ends in ["from = 2024-01-01, to = '2024-06-01'", "from = 20240000, to = 20240601"] {
        with_ends(ends);
        assert_eq!(scratch.covered("t(A) :- late(A)."), [1, 1], "{ends}");
    }
    with_ends("from = 'spring'");
    scratch.fails("check task.toml", &["`spring` is neither a number nor a date"]);
}
