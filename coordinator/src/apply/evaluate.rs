//! Scores rules on every example of a split.

use hornet_logic::measures::{Measures, Results};
use hornet_logic::model::{Confusion, Negatives};
use hornet_logic::probability::Ranking;
use hornet_logic::query::Split;
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Applied;
use crate::census::Census;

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

/// How a model does, in the measures that fit what it predicts.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
#[expect(missing_docs, reason = "the types say it")]
pub enum Score {
    Truth(Evaluation),
    Label {
        #[serde(flatten)]
        measures: Measures,
        split: Split,
    },
}

/// Which examples were scored.
#[derive(Clone, Copy)]
pub(crate) struct Trial {
    split: Split,
    negatives: Negatives,
}

pub(super) async fn evaluate(applied: &Applied<'_>) -> Result<Score> {
    let applied = &applied.by_rows(true).await?;
    let mut results = Results::default();
    Ok(trial(applied, super::usual_split(&applied.job), &mut [&mut results]).await?.score(&results))
}

/// Adds the examples of a split to each of some results.
pub(crate) async fn trial(applied: &Applied<'_>, split: Split, results: &mut [&mut Results]) -> Result<Trial> {
    let job = &applied.job;
    job.observer.progress("applying the rules".to_owned());
    let is_empty = job.dataset.test.is_none() && job.dataset.train.positive.rows() == 0;
    let census = if is_empty { None } else { Some(Census::take(job.counter(), split).await?) };
    let Some(Census { examples, negatives, .. }) =
        census.filter(|own| own.examples.pos > 0 || job.dataset.label_argument().is_none())
    else {
        return Err(Error::input(format!("{}: there are no examples to score on", job.task.location)));
    };
    applied.count(split, examples.pos + examples.neg, results).await?;
    Ok(Trial { split, negatives })
}

impl Trial {
    pub(crate) fn score(self, results: &Results) -> Score {
        let (Self { split, negatives }, confusion) = (self, results.confusion);
        if let Some(measures) = results.measures() {
            return Score::Label { measures, split };
        }
        Score::Truth(Evaluation {
            confusion,
            precision: confusion.precision(),
            recall: confusion.recall(),
            f1: confusion.f1(),
            accuracy: confusion.accuracy(),
            ranking: results.scores().ranking(),
            split,
            negatives,
        })
    }
}
