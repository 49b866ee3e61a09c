//! The covering loop that every learner shares, and the model at its end.

mod beam;
mod diagnosis;
mod greedy;
mod search;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use hornet_data::{Algorithm, Dataset};
use hornet_logic::model::{Model, Stop};
use hornet_logic::query::Split;
use hornet_logic::{Clause, Error, Result};
use hornet_proto::v1::JobResult;
use tokio_util::sync::CancellationToken;

use crate::Checkpoint;
use crate::apply::{describe, fitter};
use crate::census::Census;
use crate::job::Job;
use crate::measure::measured;
pub(crate) use diagnosis::left_out;
use search::Search;

/// A search policy. What it returns depends only on the data, the settings and `theory`, which is
/// why a job can resume from its rules alone.
#[async_trait::async_trait]
trait Learner: Send + Sync {
    /// A rule to add, if there is one good enough.
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>>;

    /// Whether a rule can be of use when every positive is covered.
    fn keeps_positives(&self) -> bool {
        false
    }

    /// Tidies the finished theory.
    async fn finish(&self, theory: Vec<Clause>) -> Result<Vec<Clause>> {
        Ok(theory)
    }
}

/// A model, with what a person should know about it.
pub(crate) struct Learned {
    pub(crate) model: Model,
    notes: Vec<String>,
    /// Those of the notes that say what a limit has cut.
    pub(crate) limits: Vec<String>,
    measurements: BTreeMap<String, f64>,
}

impl Learned {
    pub(crate) fn into_result(self, dataset: &Dataset) -> JobResult {
        JobResult {
            output: dataset.described(self.model, false).to_json(),
            notes: self.notes,
            measurements: self.measurements,
        }
    }
}

pub(crate) async fn learn(
    job: &Job<'_>,
    mut checkpoint: Checkpoint,
    started: Instant,
    interrupt: &CancellationToken,
) -> Result<Learned> {
    let clock = Clock { started, before: Duration::from_secs_f64(checkpoint.seconds) };
    if job.dataset.train.positive.rows() == 0 {
        return Err(Error::input(format!("{}: there are no positive examples", job.dataset.train.positive.location)));
    }
    checkpoint.theory = checkpoint.theory.into_iter().map(|rule| rule.with_instants(&job.dataset.schema)).collect();
    let job = &measured(job).await?;
    let census = Census::take(job.counter(), Split::Train).await?;
    let search = Search::new(job, &census)?;
    let mut loaded = None;
    let searching = async {
        search.load().await?;
        loaded = Some(started.elapsed());
        cover(&search, &mut checkpoint, &clock).await
    };
    let stop = tokio::select! {
        biased;
        () = interrupt.cancelled() => Stop::Interrupted,
        () = clock.reaches(job.settings.time_limit) => Stop::TimeLimit,
        stop = searching => stop?,
    };
    let arranged = |rule: Clause| Some(rule.arranged()).filter(|arranged| search.obeys_modes(arranged)).unwrap_or(rule);
    let searched = started.elapsed();
    let theory = checkpoint.theory.into_iter().map(arranged).collect::<Vec<_>>();

    job.observer.progress("counting what the rules cover".to_owned());
    let model = describe(job, &census, &theory, fitter(job.settings.algorithm), stop).await?;
    let loaded = loaded.unwrap_or(searched);
    let phases = [("load", loaded), ("search", searched - loaded), ("cover", started.elapsed() - searched)];
    let phases = phases.map(|(name, time)| (format!("{name}_seconds"), time.as_secs_f64()));
    let findings = search.into_findings();
    Ok(Learned {
        notes: diagnosis::notes(job, &census, &findings, &model),
        limits: diagnosis::limits(job, &findings),
        measurements: phases
            .into_iter()
            .chain([("joins".to_owned(), findings.joins as f64), ("queries".to_owned(), findings.queries as f64)])
            .collect(),
        model,
    })
}

/// Adds rules to the checkpoint until there is a reason to stop.
async fn cover(search: &Search<'_>, checkpoint: &mut Checkpoint, clock: &Clock) -> Result<Stop> {
    let learner: Box<dyn Learner> = match (search.settings.algorithm, fitter(search.settings.algorithm)) {
        (_, Some(fit)) => Box::new(beam::Likelihood { search, fit }),
        (Algorithm::Hornet, _) => Box::new(beam::Beam(search)),
        (Algorithm::Quickfoil, _) => Box::new(greedy::QuickFoil(search)),
        _ => Box::new(greedy::Foil::new(search)),
    };
    let stop = loop {
        if !learner.keeps_positives() && search.remaining(&checkpoint.theory).await?.pos == 0 {
            break Stop::AllCovered;
        }
        if checkpoint.theory.len() >= search.settings.max_rules {
            break Stop::MaxRules;
        }
        let Some(rule) = search.founded_rule(&*learner, &checkpoint.theory).await? else { break Stop::NoBetterRule };
        checkpoint.rules.push(rule.to_named_prolog(search.schema));
        checkpoint.theory.push(rule);
        (checkpoint.fingerprint, checkpoint.seconds) = (search.job.fingerprint, clock.elapsed().as_secs_f64());
        search.job.observer.checkpoint(checkpoint.clone()).await?;
    };
    checkpoint.theory = learner.finish(checkpoint.theory.clone()).await?;
    Ok(stop)
}

/// The time that a job has run, over all of its restarts.
struct Clock {
    started: Instant,
    before: Duration,
}

impl Clock {
    fn elapsed(&self) -> Duration {
        self.before + self.started.elapsed()
    }

    async fn reaches(&self, limit: Option<Duration>) {
        match limit {
            Some(limit) => tokio::time::sleep(limit.saturating_sub(self.elapsed())).await,
            None => std::future::pending().await,
        }
    }
}
