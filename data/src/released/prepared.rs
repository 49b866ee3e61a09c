//! Release 0.1.0 let other programs write prepared data of format 1, a relation at a time.

use hornet_logic::{RelationId, Result};

use crate::prepared::{Layout, PartWriter, relocated, table_folder};
use crate::task::PreparedTable;
use crate::{Location, Scanner, Storage, Task};

impl Layout {
    /// Starts a file of about this many rows of a relation, in format 1.
    #[deprecated(note = "run a `Prepare` job, which clusters whole tables on every worker")]
    pub fn writer(&self, relation: RelationId, name: &str, rows: u64) -> Result<PartWriter> {
        self.part(self.arguments(relation), &format!("{}/{name}.parquet", table_folder(relation)), rows)
    }

    /// Copies the examples and each relation in format 1, with no owners.
    #[doc(hidden)]
    #[deprecated(note = "it answers `Work::Prepare`")]
    pub async fn copy_all(&self, scanner: &Scanner) -> Result<()> {
        for relation in self.dataset.schema.relations().map(|(relation, _)| relation).collect::<Vec<_>>() {
            let source = self.dataset.source(relation);
            #[expect(deprecated, reason = "released")]
            self.copy(scanner, source, self.writer(relation, "rest", source.rows())?).await?;
        }
        self.copy_examples(scanner).await
    }
}

/// Writes the task file for the format 1 tables that a run has put into `output/run`, and says where it is.
#[deprecated(note = "run a `Prepare` job, which clusters whole tables on every worker")]
pub async fn write_task(storage: &Storage, task: &Task, output: &Location, run: &str) -> Result<Location> {
    let mut file = relocated(task, output, run, |relation| relation);
    file.prepared = Some(PreparedTable { format: 1, links: file.links(1, &task.schema()?, &Default::default()) });
    let location = output.join("task.toml")?;
    storage.write(&location, file.to_toml()?).await?;
    Ok(location)
}
