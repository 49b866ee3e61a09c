//! The covering loop that every learner shares, and the model at its end.

mod beam;
mod budget;
mod constants;
mod diagnosis;
mod features;
mod findings;
mod founded;
mod greedy;
mod language;
mod length;
mod noise;
mod rival;
mod search;

use std::collections::BTreeMap;
use std::time::Instant;

use hornet_data::Algorithm;
use hornet_logic::model::{ModelFile, Stop};
use hornet_logic::query::Split;
use hornet_logic::{Clause, Error, Result};
use hornet_proto::v1::JobResult;
use tokio_util::sync::CancellationToken;

use crate::Checkpoint;
use crate::apply::{describe, describe_draft, fitter};
use crate::census::Census;
use crate::clock::Clock;
use crate::job::Job;
use crate::measure::measured;
use constants::BUDGET;
pub(crate) use diagnosis::left_out;
use features::Found;
pub(crate) use features::{Draft, value_of};
use rival::{Rival, Sought};
pub(crate) use search::Memory;
use search::Search;

/// A search policy. What it returns depends only on the data, the settings, `theory` and the search's
/// [`Memory`], which is why a job can resume from a checkpoint.
#[async_trait::async_trait]
trait Learner: Send + Sync {
    /// A rule to add, if there is one good enough.
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>>;

    /// Whether a rule can be of use when every positive is covered.
    fn keeps_positives(&self) -> bool {
        false
    }

    /// Whether a theory and the rules met hold a recursive program with no mistakes, so that no further rule is needed.
    async fn has_exact_program(&self, _: &[Clause]) -> Result<bool> {
        Ok(false)
    }

    /// The answer, once there is no further rule.
    async fn finish(&self, theory: Vec<Clause>) -> Result<Vec<Clause>> {
        Ok(theory)
    }

    /// The answer of a search that is stopped early. It has the rule that was shown last, if that pays.
    async fn so_far(&self, search: &Search<'_>, theory: Vec<Clause>) -> Result<Vec<Clause>> {
        let shown = search.met.lock().last().filter(|_| theory.len() < search.settings.max_rules).cloned();
        let Some(longer) = shown.map(|shown| [&theory[..], &[shown]].concat()) else { return Ok(theory) };
        let all = search.remaining(&[]).await?;
        let saving = async |rules: &[Clause]| {
            let length: f64 = rules.iter().map(|rule| length::cost(all, rule)).sum();
            Ok::<_, Error>(search.saved(search.proved(rules).await?, all) - length)
        };
        let pays = saving(&longer).await? > saving(&theory).await?;
        Ok(if pays { longer } else { theory })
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
    clock: Clock,
    interrupt: &CancellationToken,
) -> Result<Learned> {
    let started = Instant::now();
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
    let search =
        (!is_labelled && job.choices.ensemble.is_none()).then(|| Search::new(job, &census, checkpoint.memory.clone()));
    let learner = search.as_ref().map(learner);
    let clock = if search.is_some() { clock } else { clock.since_restart() };
    let (mut loaded, mut found) = (None, Found::default());
    let searching = async {
        let Some((search, learner)) = search.as_ref().zip(learner.as_deref()) else {
            return features::learn(job, census.examples, &mut found).await;
        };
        search.load().await?;
        loaded = Some(started.elapsed());
        cover(search, learner, Rival::of(search, &census), &mut checkpoint, clock, &mut found).await
    };
    let stop = clock.within(job.settings.time_limit, interrupt, searching).await.unwrap_or_else(Ok)?;
    if let Some((search, learner)) = search.as_ref().zip(learner).filter(|_| stop.is_partial()) {
        checkpoint.theory = learner.so_far(search, checkpoint.theory).await?;
    }
    let searched = started.elapsed();

    search.iter().for_each(|search| search.keep_limits_that_bind(&checkpoint.theory));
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
    let counts = findings.iter().flat_map(|own| [("joins", own.joins), ("queries", own.queries), ("work", own.work)]);
    Ok(Learned {
        notes: [diagnosis::notes(job, &census, findings.as_ref(), &file), found.notes.clone()].concat(),
        limits: findings.iter().flat_map(|findings| diagnosis::limits(job, findings)).chain(found.notes).collect(),
        measurements: phases.into_iter().chain(counts.map(|(name, count)| (name.to_owned(), count as f64))).collect(),
        file,
    })
}

fn learner<'a>(search: &'a Search<'a>) -> Box<dyn Learner + 'a> {
    match (search.settings.algorithm, fitter(search.settings.algorithm)) {
        (_, Some(fit)) => Box::new(beam::Likelihood { search, fit }),
        (Algorithm::Hornet, _) => Box::new(beam::Beam(search)),
        (Algorithm::Quickfoil, _) => Box::new(greedy::QuickFoil(search)),
        (Algorithm::Foil, _) => Box::new(greedy::Foil(search)),
        _ => Box::new(greedy::FoilD::new(search)),
    }
}

/// Adds rules to the checkpoint until there is a reason to stop. `found` gets the rival's if those are better.
async fn cover(
    search: &Search<'_>,
    learner: &dyn Learner,
    mut rival: Option<Rival<'_>>,
    checkpoint: &mut Checkpoint,
    clock: Clock,
    found: &mut Found,
) -> Result<Stop> {
    let covering = async {
        let stop = loop {
            if !learner.keeps_positives() && search.remaining(&checkpoint.theory).await?.pos == 0 {
                break Stop::AllCovered;
            }
            if checkpoint.theory.len() >= search.settings.max_rules {
                break Stop::MaxRules;
            }
            let sought = founded::next_rule(search, learner, &checkpoint.theory);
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
            (checkpoint.memory, checkpoint.search) = (search.memory(), Checkpoint::SEARCH);
            (checkpoint.fingerprint, checkpoint.seconds) = (search.job.fingerprint, clock.elapsed().as_secs_f64());
            search.job.observer.checkpoint(checkpoint.clone()).await?;
        };
        checkpoint.theory = learner.finish(checkpoint.theory.clone()).await?;
        Ok::<_, Error>(stop)
    };
    let stop = match search.budget.within(budget(search) - search.budget.spent() as f64, covering).await {
        Some(stop) => stop?,
        None => {
            search.note(|findings| findings.is_spent = true);
            checkpoint.theory = learner.so_far(search, checkpoint.theory.clone()).await?;
            Stop::NoBetterRule
        }
    };
    if let Some(rival) = rival.as_mut().filter(|_| found.draft.is_none()) {
        *found = rival.improve(&checkpoint.theory, stop).await?;
    }
    if found.draft.is_some() {
        return Ok(Stop::NoBetterRule);
    }
    // The final choice may cover more or less than the rules that were found one by one.
    let is_covered = !learner.keeps_positives() && search.remaining(&checkpoint.theory).await?.pos == 0;
    Ok(match stop {
        _ if is_covered => Stop::AllCovered,
        Stop::AllCovered => Stop::NoBetterRule,
        stop => stop,
    })
}

/// The papers' greedy learners never look back, and end soon enough by themselves.
fn budget(search: &Search<'_>) -> f64 {
    let is_beam = matches!(search.settings.algorithm, Algorithm::Hornet | Algorithm::NoisyOr | Algorithm::Nfoil);
    if is_beam && search.settings.time_limit.is_none() && !search.settings.exact { BUDGET } else { f64::INFINITY }
}
