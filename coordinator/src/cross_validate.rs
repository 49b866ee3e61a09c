//! Learns and scores once for each fold.

use std::collections::BTreeSet;
use std::time::Instant;

use hornet_data::Holdout;
use hornet_logic::query::Split;
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::apply::{Applied, Trial};
use crate::census::Census;
use crate::job::Job;
use crate::measure::measured;
use crate::{Checkpoint, Evaluation, Observer, learn};

const USUAL_FOLDS: usize = 10;

/// How a learner does on examples that it has not seen.
#[derive(Debug, Serialize, Deserialize)]
pub struct CrossValidation {
    /// The test examples of all folds, taken together.
    #[serde(flatten)]
    pub pooled: Evaluation,
    /// Each fold.
    pub folds: Vec<Fold>,
}

/// One fold's rules, and how they do on its test examples.
#[derive(Debug, Serialize, Deserialize)]
pub struct Fold {
    #[serde(flatten)]
    pub evaluation: Evaluation,
    pub rules: Vec<String>,
}

/// With 0 folds, those of the task are used if it has any. Returns too what the limits of the search have cut.
pub(crate) async fn cross_validate(job: &Job<'_>, folds: usize) -> Result<(CrossValidation, Vec<String>)> {
    let job = &measured(job).await?;
    let mut trials = Vec::new();
    let mut notes = BTreeSet::new();
    let holdouts = holdouts(job, folds).await?;
    for (index, holdout) in holdouts.iter().enumerate() {
        let observer = Labelled(job.observer, format!("fold {} of {}", index + 1, holdouts.len()));
        let mut dataset = job.dataset.clone();
        dataset.holdout = Some(*holdout);
        let mut fold = job.on(dataset)?;
        fold.observer = &observer;
        let learned = learn::learn(&fold, Checkpoint::default(), Instant::now(), &CancellationToken::new()).await;
        let learned = learned.map_err(|error| error.at(&observer.1))?;
        notes.extend(learned.limits);
        trials.push(Trial::run(&Applied::as_written(&fold, &learned.model)?, learned.model, Split::Test).await?);
    }
    let fold = |trial: &Trial| Fold {
        evaluation: Evaluation::pooled(trial, &[]),
        rules: trial.model.rules.iter().map(|rule| rule.clause.clone()).collect(),
    };
    let pooled = Evaluation::pooled(&trials[0], &trials[1..]);
    Ok((CrossValidation { pooled, folds: trials.iter().map(fold).collect() }, Vec::from_iter(notes)))
}

async fn holdouts(job: &Job<'_>, folds: usize) -> Result<Vec<Holdout>> {
    if folds == 0 && !job.dataset.folds.is_empty() {
        return Ok((0..job.dataset.folds.len()).map(Holdout::Listed).collect());
    }
    let examples = Census::take(job.counter(), Split::Train).await?.examples;
    let most = examples.pos.min(examples.neg).min(1000) as usize;
    let folds = if folds == 0 { USUAL_FOLDS.min(most) } else { folds };
    if !(2..=most).contains(&folds) {
        return Err(Error::input(format!(
            "cannot make {folds} folds of {} positive and {} negative examples: there are from 2 to 1000, and each has both classes",
            examples.pos, examples.neg
        )));
    }
    Ok((0..folds).map(|fold| Holdout::Dealt { folds, fold }).collect())
}

/// Says which fold the progress is of. A fold's rules are not the job's, so none is kept.
struct Labelled<'a>(&'a dyn Observer, String);

#[async_trait::async_trait]
impl Observer for Labelled<'_> {
    fn progress(&self, text: String) {
        self.0.progress(format!("{}: {text}", self.1));
    }

    async fn checkpoint(&self, _: Checkpoint) -> Result<()> {
        Ok(())
    }
}
