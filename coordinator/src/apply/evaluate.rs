//! Scores rules on every example of a split.

use hornet_logic::model::{Confusion, Model, Negatives};
use hornet_logic::probability::{Ranking, Scores};
use hornet_logic::query::{Selection, Split};
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Applied;
use crate::census::{Census, Patterns};

/// How a model does on a task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the measures are documented on Confusion")]
pub struct Evaluation {
    #[serde(flatten)]
    pub confusion: Confusion,
    pub precision: f64,
    pub recall: f64,
    pub f1: f64,
    pub accuracy: f64,
    /// For a model with probabilities, on examples of both classes.
    #[serde(flatten)]
    pub ranking: Option<Ranking>,
    /// The examples that were scored.
    pub split: Split,
    /// Where their negatives came from.
    pub negatives: Negatives,
}

/// A model, and the examples of a split by which of its rules cover them.
pub(crate) struct Trial {
    pub(crate) model: Model,
    pub(super) patterns: Patterns,
    split: Split,
    negatives: Negatives,
}

pub(crate) async fn evaluate(applied: &Applied<'_>, model: &Model) -> Result<Evaluation> {
    let applied = &applied.by_rows(model, true).await?;
    Ok(Evaluation::pooled(&Trial::run(applied, model.clone(), super::usual_split(&applied.job)).await?, &[]))
}

impl Trial {
    pub(crate) async fn run(Applied { job, rules }: &Applied<'_>, model: Model, split: Split) -> Result<Self> {
        if job.dataset.test.is_none() && job.dataset.train.positive.rows() == 0 {
            return Err(Error::input(format!("{}: there are no examples to score on", job.task.location)));
        }
        job.observer.progress("applying the rules".to_owned());
        let negatives = Census::take(job.counter(), split).await?.negatives;
        let patterns = Patterns::count(job.counter(), Selection { split, ..Selection::default() }, rules).await?;
        Ok(Self { model, patterns, split, negatives })
    }
}

impl Evaluation {
    /// The examples of some trials, taken together.
    pub(crate) fn pooled(first: &Trial, others: &[Trial]) -> Self {
        let mut confusion = Confusion::default();
        let mut scored = Vec::new();
        for Trial { model, patterns, .. } in std::iter::once(first).chain(others) {
            let Confusion { tp, fp, fn_, tn } = model.confusion(&patterns.0);
            let sum = confusion;
            confusion = Confusion { tp: sum.tp + tp, fp: sum.fp + fp, fn_: sum.fn_ + fn_, tn: sum.tn + tn };
            if let Some(probabilities) = &model.probabilities {
                scored.extend(
                    patterns
                        .0
                        .iter()
                        .map(|(fired, examples)| (probabilities.of(fired), examples.map(|count| count as f64))),
                );
            }
        }
        Self {
            confusion,
            precision: confusion.precision(),
            recall: confusion.recall(),
            f1: confusion.f1(),
            accuracy: confusion.accuracy(),
            ranking: Scores::new(scored).ranking(),
            split: first.split,
            negatives: first.negatives,
        }
    }
}
