//! Learns and scores once for each fold.

use std::collections::BTreeSet;
use std::time::Duration;

use hornet_logic::measures::Results;
use hornet_logic::query::Split;
use hornet_logic::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::apply::{Applied, Score, Trial, trial};
use crate::clock::Clock;
use crate::folds::{self, Plan};
use crate::job::Job;
use crate::measure::measured;
use crate::{Checkpoint, Evaluation, Observer, learn};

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

/// With 0 folds, those of the task are used if it has any. Returns too how the folds were made, and what the limits
/// of the search have cut. For a target without a label, the JSON is that of a [`CrossValidation`].
pub(crate) async fn cross_validate(
    job: &Job<'_>,
    folds: usize,
    clock: Clock,
    interrupt: &CancellationToken,
) -> Result<(serde_json::Value, Vec<String>)> {
    let job = &measured(job).await?;
    let Plan { dataset, holdouts, note } = folds::plan(job, folds).await?;
    let (mut pooled, mut last, mut scored) = (Results::default(), None, Vec::new());
    let mut notes = BTreeSet::from_iter(note.clone());
    let mut stopped = 0;
    for (index, holdout) in holdouts.iter().enumerate() {
        let observer = Labelled(job.observer, format!("fold {} of {}", index + 1, holdouts.len()));
        let mut dataset = dataset.clone();
        dataset.holdout = Some(*holdout);
        let mut fold = job.on(dataset)?;
        fold.observer = &observer;
        // What a fold leaves of its share of the time goes to the later ones.
        let share = |limit: Duration| limit.saturating_sub(clock.elapsed()) / (holdouts.len() - index) as u32;
        fold.settings.time_limit = job.settings.time_limit.map(share);
        let clock = Clock::start(Duration::ZERO);
        let learned = learn::learn(&fold, Checkpoint::default(), clock, interrupt).await;
        if interrupt.is_cancelled() {
            notes.insert(format!("it was interrupted, so the scores are of {index} of the {} folds", holdouts.len()));
            break;
        }
        let learned = learned.map_err(|error| match note.as_ref().filter(|_| error.kind == ErrorKind::Input) {
            Some(note) => Error::input(format!("{}: {error} ({note})", observer.1)),
            None => error.at(&observer.1),
        })?;
        notes.extend(learned.limits);
        stopped += usize::from(learned.file.model.partial);
        let rules = Vec::from_iter(learned.file.model.rules.iter().map(|rule| rule.clause.clone()));
        let mut own = Results::default();
        let trial = trial(&Applied::new(&fold, learned.file)?, Split::Test, &mut [&mut own, &mut pooled]).await?;
        scored.push(with(last.insert(trial).score(&own), "rules", rules.into())?);
    }
    if stopped > 0 {
        notes.insert(format!("--time-limit, which all folds share, cut the search short in {stopped} of them"));
    }
    let last: Trial = last.ok_or_else(|| Error::new(ErrorKind::Cancelled, "interrupted in the first fold"))?;
    Ok((with(last.score(&pooled), "folds", scored.into())?, Vec::from_iter(notes)))
}

/// A score's JSON, with one more key.
fn with(score: Score, key: &str, value: serde_json::Value) -> Result<serde_json::Value> {
    let mut json = serde_json::to_value(score).map_err(Error::internal)?;
    json[key] = value;
    Ok(json)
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
