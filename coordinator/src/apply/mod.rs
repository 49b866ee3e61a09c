//! What is done with rules once there are some.

mod evaluate;
mod explain;
mod fit;
mod predict;
mod report;

pub use evaluate::Evaluation;
pub(crate) use evaluate::{Trial, evaluate};
pub(crate) use explain::explain;
pub use explain::{Explained, Trace};
pub(crate) use fit::{Fitter, describe, fit, fitter};
pub use predict::Predicted;
pub(crate) use predict::predict;
pub(crate) use report::report;

use hornet_logic::Result;
use hornet_logic::model::Model;
use hornet_logic::query::Split;

use crate::job::Job;

/// The test examples, or the training examples if there are none.
fn usual_split(job: &Job<'_>) -> Split {
    if job.dataset.test.is_some() { Split::Test } else { Split::Train }
}

/// The job on its data as a model's rules need it read: see [`Model::needs_dates_as_numbers`].
fn for_model<'a>(job: &Job<'a>, model: &Model) -> Result<Job<'a>> {
    let dataset = &job.dataset;
    job.on(if model.needs_dates_as_numbers(&dataset.schema) {
        dataset.with_dates_as_numbers()
    } else {
        dataset.clone()
    })
}

/// Notes on how tables that a model is applied to are unlike those that it was learned on.
pub(crate) async fn misfits(job: &Job<'_>, model: &Model) -> Result<Vec<String>> {
    if !hornet_data::holds_tables(job.storage, &job.task.location).await? {
        return Ok(Vec::new());
    }
    let job = for_model(job, model)?;
    hornet_data::misfits(job.storage, &job.task, &job.dataset, &model.clauses(&job.dataset.schema)?).await
}
