//! Rewrites a task as Parquet that is clustered by example.

use std::sync::Arc;

use hornet_data::prepared::Layout;
use hornet_data::{Dataset, Location};
use hornet_logic::query::{Operation, Rows};
use hornet_logic::{Error, Result};

use crate::job::Job;
use crate::measure::measured;

/// Returns where the new task file is.
pub(crate) async fn prepare(job: &Job<'_>, output: &Location) -> Result<Location> {
    let location = output.join("task.toml")?;
    if location == job.task.location {
        return Err(Error::input(format!("{output}: the prepared task would replace this one; name another folder")));
    }
    let job = measured(job).await?;
    let folder = output.join(&format!("data-{}", hornet_proto::unique_id()))?;
    for (rows, what) in [(Rows::Owned, "the rows that examples own"), (Rows::Others, "the rows that they share")] {
        job.observer.progress(format!("writing {what} to {output}"));
        job.ask(Operation::Prepare { folder: folder.to_string(), rows }).await?;
    }
    job.dataset.verify(job.storage).await?;
    Layout::new(job.storage.clone(), folder, Arc::new(job.dataset.clone())).finish(&job.task).await?;
    Ok(location)
}

/// Says so if preparing was of no use.
pub(crate) fn notes(dataset: &Dataset) -> Vec<String> {
    let note = "the tables were copied and not clustered: that needs a target whose first column is a key, \
                and whose keys all have one type";
    Vec::from_iter(dataset.clustering_type().is_none().then(|| note.to_owned()))
}
