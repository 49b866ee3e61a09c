//! Finds the task that a job names.

use hornet_data::{Choices, Dialect, Location, Storage, Task, holds_tables};
use hornet_logic::model::ModelFile;
use hornet_logic::{Error, Result};
use hornet_proto::v1::discover::What;
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobSpec};

/// The setting that holds the text of a task for which there is no file. `JobSpec` is released, and cannot gain a field.
pub const TASK_TEXT: &str = "task-text";

/// A job's settings of the search.
pub fn choices_of(spec: &JobSpec) -> Result<Choices> {
    let mut flags = spec.settings.clone();
    flags.remove(TASK_TEXT);
    Choices::from_flags(&flags)
}

/// The task that a job works on. For `discover`, a plain table stands for a task of that one relation.
/// For a job that applies a model, tables like those that it was learned on stand for a task of them.
pub async fn open_task(storage: &Storage, spec: &JobSpec) -> Result<Task> {
    let location = Location::parse(&spec.task)?;
    if let Some(text) = spec.settings.get(TASK_TEXT) {
        return Task::parse(&location, text.as_bytes());
    }
    let (model, judges_rows) = match &spec.kind {
        Some(Kind::Discover(request)) if !location.name().ends_with(".toml") => {
            return of_table(storage, &location, request).await;
        }
        Some(Kind::Predict(v1::Predict { model, .. }) | Kind::Explain(v1::Explain { model, .. })) => (model, true),
        Some(
            Kind::Evaluate(v1::Evaluate { model })
            | Kind::Report(v1::Report { model, .. })
            | Kind::Fit(v1::Fit { model, .. }),
        ) => (model, false),
        _ => return Task::open(storage, &location).await,
    };
    match ModelFile::from_json(model.as_bytes()) {
        Ok(file) if holds_tables(storage, &location).await? => {
            Task::of_model(storage, &location, &file, judges_rows).await
        }
        _ => Task::open(storage, &location).await,
    }
}

/// The task that stands for one table.
async fn of_table(storage: &Storage, location: &Location, request: &v1::Discover) -> Result<Task> {
    let dialect: Dialect = match request.csv.as_str() {
        "" => Dialect::default(),
        text => serde_json::from_str(text).map_err(|cause| Error::input(format!("csv: {cause}")))?,
    };
    if request.what() == What::Sorts {
        return Err(Error::input(format!(
            "{location}: sorts are found among the relations of a task; write one with `hornet init`"
        )));
    }
    Task::of_table(storage, location, &dialect, &request.columns, request.what() == What::Intervals).await
}
