//! Other learners' files.

use crate::support::{Scratch, rows_of};

/// Imports into the scratch folder itself, and returns what was said.
fn import(files: &[(&str, String)], arguments: &str) -> (Scratch, String) {
    let scratch = Scratch::new();
    files.iter().for_each(|(name, text)| scratch.write(&format!("in/{name}"), text));
    let said = scratch.ok(&format!("import {arguments} -o .")).stderr;
    (scratch, said)
}

fn lines(row: impl Fn(u64) -> Option<String>) -> String {
    rows_of(0..40, row).join("\n") + "\n"
}

/// A box is good if it holds a red thing.
fn facts() -> String {
    lines(|n| {
        Some(format!(
            "holds(b{n},t{n}). holds(b{n},u{n}). colour(t{n},{}). colour(u{n},blue).",
            ["red", "blue", "green"][n as usize % 3]
        ))
    })
}

fn examples(class: bool, wrap: impl Fn(String) -> String) -> String {
    lines(|n| ((n % 3 == 0) == class).then(|| wrap(format!("good(b{n})")) + "."))
}

#[test]
fn aleph_with_a_consult_and_a_background_rule_and_one_that_cannot_be_supported() {
    let background = ":- modeh(1,good(+box)).\n:- modeb(*,holds(+box,-thing)).\n:- modeb(1,warm(+thing)).\n:- modeb(1,size(+box,-n)).\n:- [facts].\n\
                      warm(T) :- colour(T,red).\nsize([_|T],s(N)) :- size(T,N).\n";
    let files = [
        ("good.b", background.to_owned()),
        ("facts.pl", facts()),
        ("good.f", examples(true, |fact| fact)),
        ("good.n", examples(false, |fact| fact)),
    ];
    let (scratch, said) = import(&files, "in/good.b");
    assert!(said.contains("good.b:7"), "{said}");
    assert_eq!(scratch.rules(""), ["good(A) :- holds(A,B), warm(B)."]);
}

#[test]
fn popper() {
    let bias = "head_pred(good,1). body_pred(holds,2). body_pred(red,1).\ntype(good,(box,)). type(holds,(box,thing)). type(red,(thing,)).\n";
    let labelled = examples(true, |fact| format!("pos({fact})")) + &examples(false, |fact| format!("neg({fact})"));
    let files = [("bias.pl", bias.to_owned()), ("bk.pl", facts() + "red(T) :- colour(T,red).\n"), ("exs.pl", labelled)];
    assert_eq!(import(&files, "in").0.rules(""), ["good(A) :- holds(A,B), red(B)."]);
}

#[test]
fn boostsrl() {
    let modes =
        "setParam: maxTreeDepth=3.\nmode: good(+box).\nmode: holds(+box,-thing).\nmode: colour(+thing,#colour).\n";
    let files = [
        ("train_bk.txt", modes.to_owned()),
        ("train_facts.txt", facts()),
        ("train_pos.txt", examples(true, |fact| fact)),
        ("train_neg.txt", examples(false, |fact| fact)),
    ];
    assert_eq!(import(&files, "in").0.rules(""), ["good(A) :- holds(A,B), colour(B,red)."]);
}

#[test]
fn foil_with_a_continuous_type_and_test_cases() {
    let things = rows_of(0..40, |n| Some(format!("t{n}"))).join(", ");
    let text = format!(
        "Thing: {things}.\nKilos: continuous.\n\nheavy(Thing)\n{};\n{}.\n*weighs(Thing,Kilos)\n{}.\n\nheavy\nt39: +\nt0: -\n.\n",
        lines(|n| (20..39).contains(&n).then(|| format!("t{n}"))),
        lines(|n| (1..20).contains(&n).then(|| format!("t{n}"))),
        lines(|n| Some(format!("t{n},{n}.5")))
    );
    let (scratch, _) = import(&[("heavy.d", text)], "in/heavy.d");
    assert!(scratch.rules("")[0].starts_with("heavy(A) :- weighs(A,B), B >"));
    let score = scratch.ok("evaluate model.json task.toml --json").json();
    assert_eq!((&score["split"], &score["tp"], &score["tn"]), (&"test".into(), &1.into(), &1.into()));
}

#[test]
fn triples_and_plain_facts_with_nested_terms() {
    let triples = lines(|n| Some(format!("e{n}\tabove\te{}\ne{}\tbelow\te{n}", n + 1, n + 1)));
    assert_eq!(import(&[("train.txt", triples)], "in --target below").0.rules(""), ["below(A,B) :- above(B,A)."]);
    let nested = lines(|n| Some(format!("next(f({n}),f({})). last(f({}),f({n})).", n + 1, n + 1)));
    assert_eq!(import(&[("facts.pl", nested)], "in/facts.pl --target last").0.rules(""), ["last(A,B) :- next(B,A)."]);
}

#[test]
fn a_file_past_the_limit_of_nesting_is_refused_by_line() {
    let scratch = Scratch::new();
    scratch.write("deep.pl", format!("\np({}a{}).\n", "f(".repeat(100_000), ")".repeat(100_000)));
    scratch.fails("import deep.pl -o out", &["deep.pl:2"]);
}

#[test]
fn popper_declarations_made_by_rules_and_its_constraint_on_examples() {
    let bias = "head_pred(good,1). body_pred(holds,2). type(good,(box,)). type(holds,(box,thing)).\nconstant(red,thing).\n\
                body_pred(P,1) :- constant(P,_).\ntype(P,(T,)) :- constant(P,T).\n\
                :-\n  clause(C),\n  #count{V : var_type(C,V,box)} != 1.\nbad_body(P,V) :- vars(_,V), constant(P,_).\n";
    let labelled = examples(true, |fact| format!("pos({fact})")) + &examples(false, |fact| format!("neg({fact})"));
    let files = [("bias.pl", bias.to_owned()), ("bk.pl", facts() + "red(T) :- colour(T,red).\n"), ("exs.pl", labelled)];
    let (scratch, said) = import(&files, "in");
    assert_eq!(
        Vec::from_iter(said.lines().filter(|line| line.contains("bias.pl"))),
        ["not imported: bias.pl:8: this rule is not applied"]
    );
    assert!(scratch.read("task.toml").contains(r#"modes = ["+-"]"#));
    assert_eq!(scratch.rules(""), ["good(A) :- holds(A,B), red(B)."]);
}

#[test]
fn rules_over_lists_are_refused_by_name() {
    let files = [
        ("bias.pl", "head_pred(has,2). body_pred(first,2).\n".to_owned()),
        ("bk.pl", "first([H|_],H).\n".to_owned()),
        ("exs.pl", "pos(has([a],a)). pos(has([b],b)). neg(has([a],b)).\n".to_owned()),
    ];
    let (scratch, said) = import(&files, "in");
    assert!(said.contains("rules over lists and other terms are not supported"), "{said}");
    scratch.run("learn task.toml").says(&["rules over lists are not supported"]);
}

#[test]
fn boostsrl_test_examples_have_their_own_facts_and_the_modes_name_the_target() {
    let days = |name: &str, is_even: bool| lines(|n| ((n % 2 == 0) == is_even).then(|| format!("{name}({n}).")));
    let sky =
        |is_even: bool| days("sky", is_even).replace(')', ",grey)") + &days("sky", !is_even).replace(')', ",blue)");
    let files = [
        ("background.txt", "wet(+day).\nsky(+day,#colour).\n".to_owned()),
        ("train/train_facts.txt", sky(true)),
        ("train/train_pos.txt", "cold(1).\n".to_owned() + &days("wet", true)),
        ("train/train_neg.txt", "cold(2).\n".to_owned() + &days("wet", false)),
        ("test/test_facts.txt", sky(false)),
        ("test/test_pos.txt", days("wet", false)),
        ("test/test_neg.txt", days("wet", true)),
    ];
    let (scratch, said) = import(&files, "in");
    assert!(said.contains("2 examples of `cold`"), "{said}");
    assert_eq!((scratch.rules(""), scratch.f1("task.toml")), (vec!["wet(A) :- sky(A,grey).".to_owned()], 1.0));
}

#[test]
fn boostsrl_regression_examples_are_a_numeric_label() {
    let prices =
        |first: u64| lines(|n| Some(format!("regressionExample(price(h{}),{}.5).", first + n, 100 + 50 * (n % 2))));
    let gardens = |first: u64| lines(|n| (n % 2 == 1).then(|| format!("garden(h{}).", first + n)));
    let files = [
        ("background.txt", "price(+house).\ngarden(+house).\n".to_owned()),
        ("train/train_facts.txt", gardens(0)),
        ("train/train_pos.txt", prices(0)),
        ("test/test_facts.txt", gardens(40)),
        ("test/test_pos.txt", prices(40)),
    ];
    let (scratch, _) = import(&files, "in");
    scratch.rules("");
    let score = scratch.ok("evaluate model.json task.toml --json").json();
    assert!(score["split"] == "test" && score["examples"] == 40 && score["mae"].as_f64().unwrap() < 1.0, "{score}");
}
