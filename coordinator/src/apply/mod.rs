//! What is done with rules once there are some.

mod applied;
mod evaluate;
mod explain;
mod fit;
mod predict;
mod reasons;
mod report;
mod rows;

pub(crate) use applied::Applied;
pub use evaluate::Evaluation;
#[doc(hidden)]
pub use evaluate::Score;
pub(crate) use evaluate::{Trial, trial};
pub use explain::{Explained, Trace};
pub(crate) use fit::{Fitter, describe, describe_draft, fit, fitter};
pub use predict::Predicted;
#[doc(hidden)]
pub use reasons::{Reason, Reasons};
pub use rows::{Wanted, judge_rows};

use hornet_logic::Result;
use hornet_logic::model::ModelFile;
use hornet_logic::query::Split;
use hornet_logic::scoring::{Outcome, Scoring};
use hornet_proto::v1::{self, JobResult};

use crate::job::{Job, json};

/// What a model is applied for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    Evaluate,
    Predict(&'a v1::Predict),
    /// Of this example.
    Explain(&'a [String]),
    /// With the structure of the data, or without.
    Report(bool),
}

/// Applies the model that has this text, and notes how the tables are unlike those that it was learned on.
pub(crate) async fn apply(job: &Job<'_>, text: &str, purpose: Purpose<'_>) -> Result<JobResult> {
    let mut file = ModelFile::from_json(text.as_bytes())?;
    let (known, note) = job.task.with_known_facts(&mut file.model)?.unzip();
    let job = match known {
        Some(task) => &job.on_task(task).await?,
        None => job,
    };
    let is_written = file.scoring.is_none();
    let applied = &Applied::new(job, file)?;
    let mut result = match purpose {
        Purpose::Evaluate => json(&evaluate::evaluate(applied).await?)?,
        Purpose::Predict(request) => json(&predict::predict(applied, request).await?)?,
        Purpose::Explain(example) => {
            let (explained, notes) = explain::explain(applied, example).await?;
            JobResult { notes, ..json(&explained)? }
        }
        Purpose::Report(structure) => json(&serde_json::json!({ "html": report::report(applied, structure).await? }))?,
    };
    result.notes.extend(note.into_iter().chain(applied.misfits().await?));
    if is_written && matches!(&applied.file.scoring, Some(Scoring { outcome: Outcome::Class(_), .. })) {
        result.notes.push("written rules have no probabilities, so each class is given as certain".to_owned());
    }
    Ok(result)
}

/// The test examples, or the training examples if there are none.
fn usual_split(job: &Job<'_>) -> Split {
    if job.dataset.test.is_some() { Split::Test } else { Split::Train }
}
