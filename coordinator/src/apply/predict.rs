//! A model's verdict on each example, fetched a window of shards at a time.

use std::collections::BTreeSet;

use hornet_data::{Location, Prediction, Predictions};
use hornet_logic::model::Negatives;
use hornet_logic::query::Split;
use hornet_logic::{Clause, Comparison, Error, Literal, Op, Operand, Result, Role};
use hornet_proto::v1;
use serde::{Deserialize, Serialize};

use super::applied::{Applied, Judged, Rules};
use crate::census::Census;

/// What `predict` did.
#[derive(Debug, Serialize, Deserialize)]
pub struct Predicted {
    /// The examples judged.
    pub rows: u64,
    /// Those judged positive.
    pub positive: u64,
    /// The table, if there was no file to write it to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub csv: Option<String>,
}

pub(super) async fn predict(applied: &Applied<'_>, request: &v1::Predict) -> Result<Predicted> {
    let counted = applied.by_rows(request.examples.is_empty()).await?;
    let (job, file) = (&counted.job, &counted.file);
    let place = |text: &str| (!text.is_empty()).then(|| Location::parse(text)).transpose();
    let is_unlabelled = job.dataset.test.is_none() && job.dataset.train.positive.rows() == 0;
    let judges_rows = job.task.judges_rows() && request.examples.is_empty();
    let label = job.dataset.label_argument();
    // Plain clauses with a constant in the head are tried with each constant.
    let constant = job.dataset.schema.target().columns.iter().position(|column| column.role == Role::Constant);
    let constant = constant.filter(|_| judges_rows && label.is_none());
    let (dataset, is_labelled) = match (place(&request.examples)?, &counted.rules) {
        (Some(examples), rules) => {
            let listed = job.on_task(job.task.testing_on(&examples)).await?.dataset.without_test_negatives();
            let is_numeric = matches!(rules, Rules::Clauses(_)) && file.model.needs_dates_as_numbers(&listed.schema);
            (if is_numeric { listed.with_dates_as_numbers() } else { listed }, false)
        }
        (None, Rules::Clauses(rules)) if let Some(at) = constant => {
            (job.dataset.clone().with_each_value(at, &classes(rules, at)?), false)
        }
        (None, _) if judges_rows => (job.dataset.clone(), false),
        (None, _) if label.is_some() => (job.on_task(job.task.judging_rows()).await?.dataset, false),
        (None, _) if request.all || is_unlabelled => (job.dataset.unlabelled(), false),
        (None, _) => (job.dataset.clone(), true),
    };
    let judging = counted.on(job.on(dataset)?);
    let job = &judging.job;
    let split = super::usual_split(job);
    let output = place(&request.output)?;
    let reads = |output: &&Location| {
        **output == job.task.location
            || job.dataset.sources().iter().any(|source| output.below(&source.location).is_some())
    };
    if let Some(output) = output.as_ref().filter(reads) {
        return Err(Error::input(format!("{output}: the task reads this; write the predictions elsewhere")));
    }
    let census = Census::take(job.counter(), split).await?;
    if !is_labelled && split == Split::Train && census.negatives == Negatives::Sampled {
        return Err(Error::input(
            "the closed world is too large to list; name the tuples with --examples, or run the rules with `hornet export`",
        ));
    }
    let total = census.examples.pos + census.examples.neg;
    let table = Predictions::new(job.storage, output, &applied.job.dataset, &file.model)?;
    let mut table = if judges_rows || label.is_some() { table.without_labels() } else { table };
    let mut carried = Vec::new();
    let (mut rows, mut positive) = (0, 0);
    let mut windows = judging.windows(split, total);
    while let Some(window) = windows.next() {
        job.observer.progress(format!("applying the rules: {rows} of {total} examples"));
        let predict = |(mut arguments, fired, labels): Judged| {
            label.into_iter().for_each(|at| arguments[at] = file.label(&fired).map(Into::into));
            let label = (is_labelled && (labels.pos == 0 || labels.neg == 0)).then_some(labels.pos > 0);
            Prediction { arguments, verdict: file.verdict(&fired), label }
        };
        let mut predictions: Vec<Prediction> = judging.judge(window).await?.into_iter().map(predict).collect();
        if let Some(constant) = constant {
            // The classes of one row may lie in two windows.
            predictions = likeliest(carried.into_iter().chain(predictions), constant);
            carried = Vec::from_iter(predictions.pop_if(|_| windows.len() > 0));
        }
        predictions
            .iter_mut()
            .for_each(|row| row.arguments = counted.without_number(std::mem::take(&mut row.arguments)));
        rows += predictions.len() as u64;
        positive += predictions.iter().filter(|row| row.verdict.is_positive).count() as u64;
        table.write(&predictions).await?;
    }
    Ok(Predicted { rows, positive, csv: table.finish().await? })
}

/// The constants that rules have for one argument of the head.
fn classes(rules: &[Clause], label: usize) -> Result<Vec<String>> {
    let class = |literal: Literal| match literal {
        Literal::Compare(Comparison { left, op: Op::Equal, right: Operand::Constant(class) })
            if left.index() == label =>
        {
            Some(class.to_string())
        }
        _ => None,
    };
    let classes: BTreeSet<String> = rules.iter().flat_map(|rule| rule.body.clone()).filter_map(class).collect();
    if classes.is_empty() {
        return Err(Error::input("no rule names a value of the label; learn one with --target TABLE.COLUMN=VALUE"));
    }
    Ok(Vec::from_iter(classes))
}

/// For each row, the likeliest of the classes that are predicted for it, or else no class.
fn likeliest(predictions: impl Iterator<Item = Prediction>, label: usize) -> Vec<Prediction> {
    let mut rows: Vec<Prediction> = Vec::new();
    let rank = |row: &Prediction| (row.verdict.is_positive, row.verdict.probability);
    for mut next in predictions {
        if !next.verdict.is_positive {
            next.arguments[label] = None;
        }
        match rows.last_mut().filter(|last| last.arguments[..label] == next.arguments[..label]) {
            Some(last) if rank(&next) > rank(last) => *last = next,
            Some(_) => {}
            None => rows.push(next),
        }
    }
    rows
}
