//! `hornet check`.

use std::time::Instant;

use clap::Args;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_api::block_on;
use hornet_data::{Dataset, Location, Scanner, Storage, Task};
use hornet_logic::{Error, RelationId, Result};
use hornet_worker::Limits;
use serde_json::json;

use crate::output::{print_json, print_table, say};

#[derive(Args)]
#[command(after_help = "Example:\n  hornet check task.toml")]
pub(crate) struct Check {
    /// The task file
    task: Location,
    /// Print one JSON object a table
    #[arg(long)]
    json: bool,
    /// Threads for decoding [default: every core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

impl Check {
    pub(super) fn run(self) -> Result<()> {
        let start = Instant::now();
        let threads = Limits::new(self.threads, None).threads;
        let tables = block_on(threads, decode(&self.task, threads))?;
        say(format_args!(
            "{} rows decoded in {:.3} s",
            tables.iter().map(|(.., rows)| rows).sum::<usize>(),
            start.elapsed().as_secs_f64()
        ));
        if self.json {
            return tables.iter().try_for_each(|(name, path, rows)| {
                print_json(&json!({ "relation": name, "path": path, "rows": rows }))
            });
        }
        print_table(
            ["relation", "rows", "path"],
            tables.into_iter().map(|(name, path, rows)| [name, rows.to_string(), path]),
        )
    }
}

/// The name, place and rows of each table.
async fn decode(task: &Location, threads: usize) -> Result<Vec<(String, String, usize)>> {
    let storage = Storage::default();
    let dataset = Dataset::resolve(&storage, &Task::open(&storage, task).await?, 0).await?;
    let scanner = Scanner::new(storage);
    let mut tables = Vec::new();
    let examples = dataset.sources().into_iter().filter(|source| source.relation == RelationId::TARGET);
    // The relations that are views of one table are read together.
    for sources in examples.map(|source| vec![source]).chain(dataset.tables()) {
        let count = async |piece| {
            let rows = scanner.read(&piece)?.try_fold(0, async |rows, batch| Ok(rows + batch[0].rows()));
            tokio::spawn(rows).await.map_err(Error::internal)?
        };
        let pieces =
            stream::iter(scanner.pieces_of_all(&dataset, &sources).await?).map(count).buffer_unordered(threads + 2);
        let rows = pieces.try_fold(0, async |sum, rows| Ok(sum + rows)).await?;
        tables.extend(sources.into_iter().map(|source| (source.relation, source.location.to_string(), rows)));
    }
    tables.sort_by_key(|(relation, ..)| *relation);
    Ok(tables.into_iter().map(|(relation, path, rows)| (dataset.schema[relation].name.clone(), path, rows)).collect())
}
