//! Predictions and features as Arrow columns. Each row is first some numbers, with NaN for NULL.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use hornet_logic::database::Predicts;
use hornet_logic::features::{MICROSECONDS_PER_DAY, aggregates};
use hornet_logic::model::Verdict;
use hornet_logic::{Error, Result};

use crate::Model;

/// The prediction, the rule's number, and the probabilities of an example that exactly these rules cover.
pub(crate) fn estimate(model: &Model, fired: &[bool]) -> Vec<f64> {
    let file = model.file();
    let number = |rule: Option<usize>| rule.map_or(f64::NAN, |rule| (rule + 1) as f64);
    let Some(predicts) = predicts(model) else {
        let Verdict { is_positive, rule, probability } = file.verdict(fired);
        return vec![is_positive.into(), number(rule), probability.unwrap_or(is_positive.into())];
    };
    let Some(estimate) = file.scoring.as_ref().map(|scoring| scoring.of(fired)) else { return vec![f64::NAN; 2] };
    match predicts {
        Predicts::Number => vec![estimate.values[0], number(estimate.rule)],
        Predicts::Class => [vec![estimate.class() as f64, number(estimate.rule)], estimate.values].concat(),
    }
}

/// The table of what [`estimate`] has made of each row.
pub(crate) fn predictions(model: &Model, rows: &[Arc<[f64]>]) -> Result<RecordBatch> {
    let (first, classes) = (column(rows, 0), model.classes());
    let predicted: ArrayRef = match predicts(model) {
        None => Arc::new(BooleanArray::from_iter(first.iter().map(|own| Some(own? > 0.0)))),
        Some(Predicts::Class) => Arc::new(StringArray::from_iter(first.iter().map(|own| classes.get(own? as usize)))),
        Some(Predicts::Number) => Arc::new(first),
    };
    let rule: ArrayRef = Arc::new(Int64Array::from_iter(column(rows, 1).iter().map(|own| Some(own? as i64))));
    let of_target = predicts(model).is_none().then(|| "probability".to_owned());
    let names = of_target.into_iter().chain((1..=classes.len()).map(|class| format!("probability_{class}")));
    let probabilities = names.zip(2..).map(|(name, at)| (name, Arc::new(column(rows, at)) as ArrayRef));
    let columns = [("predicted".to_owned(), predicted), ("rule".to_owned(), rule)];
    batch(columns.into_iter().chain(probabilities))
}

/// The columns that a model's rules and aggregates make.
pub(crate) struct Features {
    /// Each with its name.
    pub(crate) meanings: Vec<(String, String)>,
    aggregates: Vec<Aggregate>,
}

struct Aggregate {
    term: String,
    can_be_missing: bool,
    unit: f64,
}

impl Features {
    pub(crate) fn of(model: &Model) -> Result<Self> {
        let aggregates = model.with_tests(|rules, layout| {
            let described = |own: &hornet_logic::features::Aggregate| Aggregate {
                term: own.to_prolog(layout),
                can_be_missing: !own.function.is_total(),
                unit: if own.function.is_instant(layout.schema) { MICROSECONDS_PER_DAY } else { 1.0 },
            };
            aggregates(rules).into_iter().map(described).collect()
        })?;
        let rule = |(number, rule): (usize, &str)| (format!("rule_{number}"), rule.to_owned());
        let mut meanings = Vec::from_iter((1..).zip(model.rules()).map(rule));
        for (number, Aggregate { term, can_be_missing, .. }) in (1..).zip(&aggregates) {
            meanings.push((format!("aggregate_{number}"), term.clone()));
            meanings
                .extend(can_be_missing.then(|| (format!("aggregate_{number}_missing"), format!("{term} is missing"))));
        }
        meanings.extend(meanings.is_empty().then(|| ("no_rule".to_owned(), "1 for every row".to_owned())));
        Ok(Self { meanings, aggregates })
    }

    /// Of an example that exactly these rules cover, and that has these values of the aggregates.
    pub(crate) fn numbers(&self, fired: &[bool], values: &[f64]) -> Vec<f64> {
        let mut numbers = Vec::from_iter(fired.iter().copied().map(f64::from));
        for (aggregate, value) in self.aggregates.iter().zip(values) {
            numbers.push(if value.is_nan() { 0.0 } else { value / aggregate.unit });
            numbers.extend(aggregate.can_be_missing.then(|| f64::from(value.is_nan())));
        }
        // Other models refuse a table with no columns.
        if numbers.is_empty() { vec![1.0] } else { numbers }
    }

    pub(crate) fn batch(&self, rows: &[Arc<[f64]>]) -> Result<RecordBatch> {
        let names = self.meanings.iter().map(|(name, _)| name.clone());
        batch(names.zip(0..).map(|(name, at)| (name, Arc::new(column(rows, at)) as ArrayRef)))
    }
}

fn predicts(model: &Model) -> Option<Predicts> {
    model.file().database.label.as_ref()?.predicts
}

fn column(rows: &[Arc<[f64]>], at: usize) -> Float64Array {
    rows.iter().map(|row| Some(row[at]).filter(|number| !number.is_nan())).collect()
}

fn batch(columns: impl Iterator<Item = (String, ArrayRef)>) -> Result<RecordBatch> {
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, array)| (name, array, true))).map_err(Error::internal)
}
