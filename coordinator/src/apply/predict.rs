//! A model's verdict on each example, fetched a window of shards at a time.

use std::collections::BTreeSet;

use hornet_data::{Location, Prediction, Predictions};
use hornet_logic::model::{Model, Negatives};
use hornet_logic::query::{Query, SHARDS, Selection, Split, Work};
use hornet_logic::{Clause, Comparison, Constant, Error, Literal, Op, Operand, PerClass, Result, Role};
use hornet_proto::v1;
use serde::{Deserialize, Serialize};

use super::Applied;
use crate::census::Census;
use crate::job::Job;

/// About this many examples are held at a time.
const WINDOW: u64 = 500_000;
/// A job's memory limit has this much for each of them, of which a worker in the same process needs most.
const BYTES_PER_EXAMPLE: u64 = 4096;
const LEAST_WINDOW: u64 = 10_000;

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

/// An example's arguments, the rules that cover it, and how often it has each label.
pub(super) type Judged = (Vec<Option<Constant>>, Vec<bool>, PerClass<u64>);

pub(crate) async fn predict(applied: &Applied<'_>, model: &Model, request: &v1::Predict) -> Result<Predicted> {
    let counted = &applied.by_rows(model, request.examples.is_empty()).await?;
    let Applied { job, rules } = counted;
    let place = |text: &str| (!text.is_empty()).then(|| Location::parse(text)).transpose();
    let is_unlabelled = job.dataset.test.is_none() && job.dataset.train.positive.rows() == 0;
    let judges_rows = job.task.judges_rows() && request.examples.is_empty();
    let label = job
        .dataset
        .schema
        .target()
        .columns
        .iter()
        .position(|column| column.role == Role::Constant)
        .filter(|_| judges_rows);
    let (job, is_labelled) = match place(&request.examples)? {
        Some(examples) => {
            let listed = job.on_task(job.task.testing_on(&examples)).await?.dataset.without_test_negatives();
            let is_numeric = model.needs_dates_as_numbers(&listed.schema);
            (job.on(if is_numeric { listed.with_dates_as_numbers() } else { listed })?, false)
        }
        None if let Some(label) = label => {
            (job.on(job.dataset.clone().with_each_value(label, &classes(rules, label)?))?, false)
        }
        None if judges_rows => (job.on(job.dataset.clone())?, false),
        None if request.all || is_unlabelled => (job.on(job.dataset.unlabelled())?, false),
        None => (job.on(job.dataset.clone())?, true),
    };
    let split = super::usual_split(&job);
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
    let table = Predictions::new(job.storage, output, &applied.job.dataset, model)?;
    let mut table = if judges_rows { table.without_labels() } else { table };
    let mut carried = Vec::new();
    let window = job.memory_limit().map_or(WINDOW, |limit| (limit / BYTES_PER_EXAMPLE).clamp(LEAST_WINDOW, WINDOW));
    let windows = total.div_ceil(window).clamp(1, SHARDS.into()) as u32;
    let mut rows = 0;
    let mut positive = 0;
    for window in 0..windows {
        job.observer.progress(format!("applying the rules: {rows} of {total} examples"));
        let shards = Some(window * SHARDS / windows..(window + 1) * SHARDS / windows);
        let predict = |(arguments, fired, labels): Judged| Prediction {
            arguments,
            verdict: model.verdict(&fired),
            label: (is_labelled && (labels.pos == 0 || labels.neg == 0)).then_some(labels.pos > 0),
        };
        let judged = judge(&job, Selection { split, shards, ..Selection::default() }, rules).await?;
        let mut predictions: Vec<Prediction> = judged.into_iter().map(predict).collect();
        if let Some(label) = label {
            // The classes of one row may lie in two windows.
            predictions = likeliest(carried.into_iter().chain(predictions), label);
            carried = Vec::from_iter(predictions.pop_if(|_| window + 1 < windows));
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

pub(super) async fn judge(job: &Job<'_>, examples: Selection, rules: &[Clause]) -> Result<Vec<Judged>> {
    let answer = job.counter().ask(Query { examples, work: Work::Predict(rules.to_vec()) }).await?;
    let rows =
        answer.examples().map(|(arguments, pattern, counts)| (arguments.to_vec(), pattern.to_vec(), counts.examples()));
    Ok(rows.collect())
}
