//! The covering loop that every learner shares, and the model at its end.

mod beam;
mod budget;
mod diagnosis;
mod features;
mod greedy;
mod rival;
mod search;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use hornet_data::Algorithm;
use hornet_logic::model::{ModelFile, Stop};
use hornet_logic::query::Split;
use hornet_logic::{Clause, Error, Result};
use hornet_proto::v1::JobResult;
use tokio_util::sync::CancellationToken;

use crate::Checkpoint;
use crate::apply::{describe, describe_draft, fitter};
use crate::census::Census;
use crate::job::Job;
use crate::measure::measured;
pub(crate) use diagnosis::left_out;
use features::Found;
pub(crate) use features::{Draft, value_of};
use rival::{Rival, Sought};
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
    pub(crate) file: ModelFile,
    notes: Vec<String>,
    /// Those of the notes that say what a limit has cut.
    pub(crate) limits: Vec<String>,
    measurements: BTreeMap<String, f64>,
}

impl From<Learned> for JobResult {
    fn from(Learned { file, notes, measurements, .. }: Learned) -> Self {
        Self { output: file.to_json(), notes, measurements }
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
    let is_labelled = job.dataset.label_argument().is_some();
    if is_labelled && job.settings.algorithm != Algorithm::Hornet {
        let algorithm = job.settings.algorithm;
        return Err(Error::input(format!(
            "{algorithm} learns what holds, not a label; use --target, or the algorithm hornet, boost or tree"
        )));
    }
    if job.settings.recursion && (is_labelled || job.choices.ensemble.is_some()) {
        return Err(Error::input("--recursion goes with neither --label nor the algorithms boost and tree"));
    }
    checkpoint.theory = checkpoint.theory.into_iter().map(|rule| rule.with_instants(&job.dataset.schema)).collect();
    let job = &measured(job).await?;
    let census = Census::take(job.counter(), Split::Train).await?;
    census.check(&job.dataset)?;
    let search = (!is_labelled && job.choices.ensemble.is_none()).then(|| Search::new(job, &census));
    let (mut loaded, mut found) = (None, Found::default());
    let searching = async {
        let Some(search) = &search else { return features::learn(job, census.examples, &mut found).await };
        search.load().await?;
        loaded = Some(started.elapsed());
        cover(search, Rival::of(search, &census), &mut checkpoint, &clock, &mut found).await
    };
    let stop = tokio::select! {
        biased;
        () = interrupt.cancelled() => Stop::Interrupted,
        () = clock.reaches(job.settings.time_limit) => Stop::TimeLimit,
        stop = searching => stop?,
    };
    let searched = started.elapsed();

    job.observer.progress("counting what the rules cover".to_owned());
    let theory = search.as_ref().and_then(|search| search.as_clauses(found.draft.as_ref(), checkpoint.theory));
    let file = match theory {
        Some(theory) => describe(job, &census, theory, fitter(job.settings.algorithm), stop).await?,
        None => describe_draft(job, &census, found.draft, stop).await?,
    };
    let loaded = loaded.unwrap_or_default();
    let phases = [("load", loaded), ("search", searched - loaded), ("cover", started.elapsed() - searched)];
    let phases = phases.map(|(name, time)| (format!("{name}_seconds"), time.as_secs_f64()));
    let findings = search.map(Search::into_findings);
    let counts = findings.iter().flat_map(|own| [("joins", own.joins), ("queries", own.queries)]);
    Ok(Learned {
        notes: [diagnosis::notes(job, &census, findings.as_ref(), &file), found.notes.clone()].concat(),
        limits: findings.iter().flat_map(|findings| diagnosis::limits(job, findings)).chain(found.notes).collect(),
        measurements: phases.into_iter().chain(counts.map(|(name, count)| (name.to_owned(), count as f64))).collect(),
        file,
    })
}

/// Adds rules to the checkpoint until there is a reason to stop. `found` gets the rival's if those are better.
async fn cover(
    search: &Search<'_>,
    mut rival: Option<Rival<'_>>,
    checkpoint: &mut Checkpoint,
    clock: &Clock,
    found: &mut Found,
) -> Result<Stop> {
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
        let sought = search.founded_rule(&*learner, &checkpoint.theory);
        let sought = match &mut rival {
            Some(rival) => rival.watch(&checkpoint.theory, sought).await?,
            None => Sought::Clause(sought.await?),
        };
        let rule = match sought {
            Sought::Clause(Some(rule)) => rule,
            Sought::Clause(None) => break Stop::NoBetterRule,
            Sought::Beaten(better) => {
                *found = better;
                return Ok(Stop::NoBetterRule);
            }
        };
        checkpoint.rules.push(rule.to_named_prolog(search.schema));
        checkpoint.theory.push(rule);
        (checkpoint.fingerprint, checkpoint.seconds) = (search.job.fingerprint, clock.elapsed().as_secs_f64());
        search.job.observer.checkpoint(checkpoint.clone()).await?;
    };
    checkpoint.theory = learner.finish(checkpoint.theory.clone()).await?;
    if let Some(rival) = &mut rival {
        *found = rival.improve(&checkpoint.theory, stop).await?;
    }
    Ok(if found.draft.is_some() { Stop::NoBetterRule } else { stop })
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
