//! Why rules over features say what they do of one example: the value of each test, and the rows behind it.

use std::collections::BTreeSet;
use std::sync::Arc;

use hornet_logic::features::study::{Evidence, Inquiry, Study};
use hornet_logic::features::{Feature, Function, Layout, Rule, Test, instant};
use hornet_logic::query::{Selection, Split};
use hornet_logic::scoring::Combination;
use hornet_logic::{Constant, Error, Result};
use serde::{Deserialize, Serialize};

use super::Trace;
use super::applied::{Applied, Rules};

/// It has the keys of [`super::Explained`], and more.
#[derive(Debug, Serialize, Deserialize)]
pub struct Reasons {
    /// True or false, a class, or a number.
    pub predicted: serde_json::Value,
    /// The chance that the example is positive, or of the class.
    pub confidence: Option<f64>,
    /// The example.
    #[serde(default)]
    pub goal: String,
    /// Of a sum, the rules that cover it, the weightiest first. Of a list, those up to the one that decides. Else all.
    pub rules: Vec<Reason>,
    /// Only plain clauses have any.
    pub lemmas: Vec<Trace>,
}

/// One rule, applied as far as it goes.
#[derive(Debug, Serialize, Deserialize)]
pub struct Reason {
    /// Its facts are the tests that hold.
    #[serde(flatten)]
    pub trace: Trace,
    /// Its weight, value or probability, in words.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub effect: Option<String>,
    /// In a sum, its part of all the weights that cover the example, without their signs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share: Option<f64>,
    /// One for each of the tests that hold, and for the one that fails.
    #[serde(default)]
    pub tests: Vec<Checked>,
}

/// One test of one example.
#[derive(Debug, Serialize, Deserialize)]
pub struct Checked {
    pub words: String,
    pub holds: bool,
    /// The aggregate's, unless it is missing.
    pub value: Option<String>,
    /// How many rows it is of.
    pub count: usize,
    pub columns: Vec<String>,
    /// The first few.
    pub rows: Vec<Vec<Option<Constant>>>,
}

/// `alone` has the rules of `written`, and the example as its only test example.
pub(super) async fn reasons(written: &Applied<'_>, alone: &Applied<'_>, example: &[String]) -> Result<Reasons> {
    let (Rules::Tests(shown), Rules::Tests(rules)) = (&written.rules, &alone.rules) else {
        return Err(Error::internal("clauses have proofs"));
    };
    let features = Vec::from_iter(
        rules.iter().flat_map(|rule| &rule.tests).map(|test| Arc::clone(&test.feature)).collect::<BTreeSet<_>>(),
    );
    let examples = Selection { split: Split::Test, ..Selection::default() };
    let evidence =
        alone.job.ask(Study { examples, inquiry: Inquiry::Explain(features.clone()) }).await?.into_found().evidence;
    if evidence.len() != features.len() {
        return Err(Error::internal("no worker has the example"));
    }
    let of = |test: &Test| &evidence[features.partition_point(|own| *own < test.feature)];
    let holding = |rule: &Rule| rule.tests.iter().take_while(|test| test.passes(of(test).value)).count();
    let fired = Vec::from_iter(rules.iter().map(|rule| holding(rule) == rule.tests.len()));

    let (file, layout) = (&alone.file, written.job.dataset.layout());
    let verdict = file.verdict(&fired);
    let named = example.iter().enumerate().filter(|(at, _)| Some(*at) != written.job.dataset.label_argument());
    let goal = format!("{}({})", file.model.target, Vec::from_iter(named.map(|(_, word)| word.as_str())).join(","));
    let weights = match file.scoring.as_ref().map(|scoring| &scoring.combination) {
        Some(Combination::Sum { weights, .. }) => Some(weights),
        _ => None,
    };
    let weight = |rule: usize| weights.filter(|_| fired[rule]).map_or(0.0, |weights| weights[rule].1.abs());
    let total: f64 = (0..rules.len()).map(weight).sum();
    let mut listed = Vec::from_iter((0..rules.len()).filter(|&rule| match weights {
        Some(_) => fired[rule],
        None => file.scoring.is_none() || Some(rule) <= verdict.rule,
    }));
    listed.sort_by(|&a, &b| weight(b).total_cmp(&weight(a)));
    let reason = |rule: usize| {
        let (tests, holding) = (&shown[rule].tests, holding(&rules[rule]));
        Reason {
            trace: Trace {
                rule: rule + 1,
                clause: file.model.rules[rule].clause.clone(),
                goal: goal.clone(),
                facts: tests[..holding].iter().map(|test| test.to_prolog(&layout)).collect(),
                fails_at: tests.get(holding).map(|test| test.to_prolog(&layout)),
            },
            effect: file.scoring.as_ref().map(|scoring| scoring.effect(rule)),
            share: weights.map(|_| weight(rule) / total),
            tests: tests
                .iter()
                .zip(&rules[rule].tests)
                .take(holding + 1)
                .map(|(test, own)| checked(&layout, test, of(own)))
                .collect(),
        }
    };
    let is_number = verdict.probability.is_none();
    let predicted = match file.label(&fired) {
        Some(number) if is_number => number.parse::<f64>().map_err(Error::internal)?.into(),
        Some(class) => class.into(),
        None => verdict.is_positive.into(),
    };
    Ok(Reasons {
        predicted,
        confidence: verdict.probability,
        rules: listed.into_iter().map(reason).collect(),
        goal,
        lemmas: Vec::new(),
    })
}

fn checked(layout: &Layout, test: &Test, Evidence { value, count, rows }: &Evidence) -> Checked {
    let (mut columns, mut shown) = (Vec::new(), None);
    if let Feature::Aggregate(aggregate) = &*test.feature {
        let name = |field: hornet_logic::features::Field| {
            format!("{}.{}", layout.table_name(field.relation), layout.column_name(field))
        };
        columns = aggregate.shown(layout.schema).into_iter().map(name).collect();
        let is_instant = aggregate.function.is_instant(layout.schema);
        // That an example's own row has a constant is no count worth showing.
        let is_own = test.as_existence().is_some()
            && aggregate.function == Function::Count
            && aggregate.path.iter().all(|step| layout.is_own_row(step));
        shown = (!value.is_nan() && !is_own)
            .then(|| if is_instant { instant(*value).to_string() } else { value.to_string() });
    }
    Checked {
        words: test.to_words(layout),
        holds: test.passes(*value),
        value: shown,
        count: *count,
        columns,
        rows: rows.clone(),
    }
}
