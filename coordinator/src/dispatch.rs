//! Runs a job of any kind. The embedded commands and the job service both come through here, and no
//! kind of job imports this file.

use std::time::Duration;

use futures::future::BoxFuture;
use hornet_data::{Choices, Location, Storage};
use hornet_logic::model::ModelFile;
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult, JobSpec};
use tokio_util::sync::CancellationToken;

use crate::apply::Purpose;
use crate::clock::Clock;
use crate::job::{Cluster, Job, json};
use crate::observer::{Checkpoint, Observer};
use crate::{apply, cross_validate, discover, learn, mine, prepare};

/// Runs a job to its end. After `interrupt`, learning and mining return the best that they have.
pub fn run<'a>(
    cluster: &'a Cluster,
    id: &'a str,
    spec: &'a JobSpec,
    resume: Option<Checkpoint>,
    observer: &'a dyn Observer,
    interrupt: &'a CancellationToken,
) -> BoxFuture<'a, Result<JobResult>> {
    // Boxing here has the learners compiled once, with this crate, and not with each caller.
    Box::pin(run_to_end(cluster, id, spec, resume, observer, interrupt))
}

async fn run_to_end(
    cluster: &Cluster,
    id: &str,
    spec: &JobSpec,
    resume: Option<Checkpoint>,
    observer: &dyn Observer,
    interrupt: &CancellationToken,
) -> Result<JobResult> {
    let clock = Clock::start(Duration::from_secs_f64(resume.as_ref().map_or(0.0, |checkpoint| checkpoint.seconds)));
    let job = Job::open(cluster, id, spec, observer).await?;
    if resume.as_ref().is_some_and(|checkpoint| checkpoint.fingerprint != job.fingerprint) {
        return Err(Error::input(format!(
            "{}: the task or its files changed while the job ran; submit it again",
            spec.task
        )));
    }
    let result = match &spec.kind {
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
            let (scores, notes) = cross_validate::cross_validate(&job, request.folds as usize, clock).await?;
            JobResult { notes, ..json(&scores)? }
        }
        Some(Kind::Mine(request)) => {
            let (rules, notes) = mine::mine(&job, request, clock, interrupt).await?;
            JobResult { notes, ..json(&rules)? }
        }
        Some(Kind::Discover(request)) => json(&discover::discover(&job, request).await?)?,
        Some(Kind::Prepare(request)) => {
            let task = prepare::prepare(&job, &Location::parse(&request.output)?).await?;
            JobResult { notes: prepare::notes(&job.dataset), ..json(&serde_json::json!({ "task": task.to_string() }))? }
        }
    };
    job.dataset.verify(&cluster.storage).await?;
    Ok(result)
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
    Choices::from_flags(&spec.settings)?.options.settings()?;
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
