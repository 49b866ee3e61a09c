//! Runs a job of any kind. The embedded commands and the job service both come through here, and no
//! kind of job imports this file.

use std::time::Duration;

use futures::future::BoxFuture;
use hornet_data::prepared::Layout;
use hornet_data::{Location, Predictions, Storage};
use hornet_logic::model::ModelFile;
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult, JobSpec};
use tokio_util::sync::CancellationToken;

use crate::apply::Purpose;
use crate::clock::Clock;
use crate::job::{Cluster, Job, json};
use crate::observer::{Checkpoint, Observer};
use crate::task::choices_of;
use crate::{apply, cross_validate, discover, learn, mine, prepare};

/// Runs a job to its end. After `interrupt`, learning, mining and cross-validation return the best that they have.
pub fn run<'a>(
    cluster: &'a Cluster,
    id: &'a str,
    spec: &'a JobSpec,
    resume: Option<Checkpoint>,
    observer: &'a dyn Observer,
    interrupt: &'a CancellationToken,
) -> BoxFuture<'a, Result<JobResult>> {
    let clock = Clock::start(Duration::from_secs_f64(resume.as_ref().map_or(0.0, |checkpoint| checkpoint.seconds)));
    // Boxing here has the learners compiled once, with this crate, and not with each caller.
    Box::pin(run_on_clock(cluster, id, spec, resume, observer, interrupt, clock))
}

/// The same for a job whose time so far is known.
pub(crate) async fn run_on_clock(
    cluster: &Cluster,
    id: &str,
    spec: &JobSpec,
    resume: Option<Checkpoint>,
    observer: &dyn Observer,
    interrupt: &CancellationToken,
    clock: Clock,
) -> Result<JobResult> {
    let resume = resume.filter(|checkpoint| checkpoint.search == Checkpoint::SEARCH);
    let job = Job::open(cluster, id, spec, observer).await?;
    if resume.as_ref().is_some_and(|checkpoint| checkpoint.fingerprint != job.fingerprint) {
        return Err(Error::input(format!(
            "{}: the task or its files changed while the job ran; submit it again",
            spec.task
        )));
    }
    let mut result = match &spec.kind {
        None | Some(Kind::Learn(_)) => learn::learn(&job, resume.unwrap_or_default(), clock, interrupt).await?.into(),
        Some(Kind::Evaluate(request)) => apply::apply(&job, &request.model, Purpose::Evaluate).await?,
        Some(Kind::Predict(request)) => apply::apply(&job, &request.model, Purpose::Predict(request)).await?,
        Some(Kind::Explain(request)) => apply::apply(&job, &request.model, Purpose::Explain(&request.example)).await?,
        Some(Kind::Report(request)) => apply::apply(&job, &request.model, Purpose::Report(request.structure)).await?,
        Some(Kind::Fit(request)) => {
            let fitted =
                apply::fit(&job, &ModelFile::from_json(request.model.as_bytes())?, request.naive_bayes).await?;
            JobResult { output: fitted.to_json(), ..JobResult::default() }
        }
        Some(Kind::CrossValidate(request)) => {
            let (scores, notes) =
                cross_validate::cross_validate(&job, request.folds as usize, clock.since_restart(), interrupt).await?;
            JobResult { notes, ..json(&scores)? }
        }
        Some(Kind::Mine(request)) => {
            let (rules, notes) = mine::mine(&job, request, clock.since_restart(), interrupt).await?;
            JobResult { notes, ..json(&rules)? }
        }
        Some(Kind::Discover(request)) => json(&discover::discover(&job, request).await?)?,
        Some(Kind::Prepare(request)) => {
            let task = prepare::prepare(&job, &Location::parse(&request.output)?).await?;
            JobResult { notes: prepare::notes(&job.dataset), ..json(&serde_json::json!({ "task": task.to_string() }))? }
        }
    };
    result.notes.extend(job.check_unchanged().await?);
    Ok(result)
}

/// Whether a job that is interrupted succeeds with what it has.
pub fn is_interruptible(spec: &JobSpec) -> bool {
    matches!(spec.kind, None | Some(Kind::Learn(_) | Kind::Mine(_) | Kind::CrossValidate(_)))
}

/// Refuses an output that would replace another task or its tables. On a cluster those may be someone else's.
pub(crate) async fn check_output(spec: &JobSpec, storage: &Storage) -> Result<()> {
    match &spec.kind {
        Some(Kind::Predict(request)) => {
            Predictions::check_replaceable(storage, &Location::parse(&request.output)?).await
        }
        Some(Kind::Prepare(request)) => Layout::check_replaceable(storage, &Location::parse(&request.output)?).await,
        _ => Ok(()),
    }
}

/// The word for what a job does.
pub fn kind_of(spec: &JobSpec) -> &'static str {
    match spec.kind {
        None | Some(Kind::Learn(_)) => "learn",
        Some(Kind::Evaluate(_)) => "evaluate",
        Some(Kind::Prepare(_)) => "prepare",
        Some(Kind::Predict(_)) => "predict",
        Some(Kind::Explain(_)) => "explain",
        Some(Kind::Report(_)) => "report",
        Some(Kind::Fit(_)) => "fit",
        Some(Kind::CrossValidate(_)) => "cv",
        Some(Kind::Mine(_)) => "mine",
        Some(Kind::Discover(_)) => "discover",
    }
}

/// Refuses what can be seen to be wrong without reading a file.
pub(crate) fn check(spec: &JobSpec, storage: &Storage) -> Result<()> {
    if spec.task.is_empty() {
        return Err(Error::input("the job names no task"));
    }
    choices_of(spec)?.options.settings()?;
    let places = match &spec.kind {
        Some(Kind::Prepare(v1::Prepare { output }) | Kind::Predict(v1::Predict { output, .. }))
            if output.is_empty() =>
        {
            return Err(Error::input("on a cluster this job needs an output; name one with -o"));
        }
        Some(Kind::Prepare(request)) => vec![&request.output],
        Some(Kind::Predict(request)) => vec![&request.output, &request.examples],
        Some(Kind::Mine(request)) => mine::read_request(request).map(|_| Vec::new())?,
        _ => Vec::new(),
    };
    places
        .into_iter()
        .filter(|place| !place.is_empty())
        .try_for_each(|place| storage.check(&Location::parse(place)?))?;
    storage.check(&Location::parse(&spec.task)?)
}
