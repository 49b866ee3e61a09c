//! Rewrites a task as Parquet that is clustered by example.

use hornet_data::{Location, prepared};
use hornet_logic::query::{Query, Split, Work};
use hornet_logic::{Error, Result};

use crate::job::Job;

/// Returns where the new task file is.
pub(crate) async fn prepare(job: &Job<'_>, output: &Location) -> Result<Location> {
    if output.join("task.toml")? == job.task.location {
        return Err(Error::input(format!("{output}: the prepared task would replace this one; name another folder")));
    }
    job.observer.progress(format!("writing the tables to {output}"));
    let answer = job.ask(Query::all(Split::Train, Work::Prepare(output.to_string()))).await?;
    job.dataset.verify(job.storage).await?;
    prepared::write_task(job.storage, &job.task, output, answer.text()).await
}
