//! The files of a prepared task.
//!
//! Each table is a folder of Parquet files with its declared columns, the ignored ones left NULL.
//! A relation has one more, [`OWNER`]: the only value of the target's type that is linked to the
//! row, or NULL. Tables go into a folder that is new for each run, and `task.toml` is written last,
//! so a run that fails or is repeated spoils nothing.

use std::sync::Arc;

use datafusion::arrow::array::new_null_array;
use datafusion::arrow::datatypes::DataType;
use futures::TryStreamExt;
use hornet_logic::{RelationId, Result};

use crate::catalog::OWNER;
use crate::task::PreparedTable;
use crate::{Dataset, Kind, Location, Scanner, Storage, TableWriter, Task, Values};

/// A file has about this many row groups, so that a worker's share of it is several.
const ROW_GROUPS: u64 = 64;

/// Where the tables of one run go.
pub struct Layout {
    storage: Storage,
    folder: Location,
    dataset: Arc<Dataset>,
}

/// One file of a prepared table.
pub struct PartWriter {
    writer: TableWriter,
    dataset: Arc<Dataset>,
    relation: RelationId,
    /// For each column of the file, its type, and which of the given columns it is.
    columns: Vec<(DataType, Option<usize>)>,
}

impl Layout {
    /// The layout within a run's own folder.
    pub fn new(storage: Storage, folder: Location, dataset: Arc<Dataset>) -> Self {
        Self { storage, folder, dataset }
    }

    /// Starts a file of about this many rows of a relation.
    pub fn writer(&self, relation: RelationId, name: &str, rows: u64) -> Result<PartWriter> {
        let owner = self.dataset.owner_type().map(|ty| self.dataset.kinds[ty.index()]);
        self.part(relation, &format!("{}/{name}.parquet", relation_folder(relation)), rows, owner)
    }

    /// Copies every table of examples.
    pub async fn copy_examples(&self, scanner: &Scanner) -> Result<()> {
        let sources: Vec<_> =
            self.dataset.sources().into_iter().filter(|source| source.relation == RelationId::TARGET).collect();
        for (index, source) in sources.into_iter().enumerate() {
            let mut writer = self.part(RelationId::TARGET, &examples_file(index), u64::MAX, None)?;
            for piece in scanner.pieces(&self.dataset, source).await? {
                let mut batches = scanner.read(&piece)?;
                while let Some(batch) = batches.try_next().await? {
                    writer.write(batch).await?;
                }
            }
            writer.finish().await?;
        }
        Ok(())
    }

    fn part(&self, relation: RelationId, path: &str, rows: u64, owner: Option<Kind>) -> Result<PartWriter> {
        let (predicate, names) = (&self.dataset.schema[relation], &self.dataset.source(relation).names);
        let column = |position: usize| match predicate.columns.iter().position(|column| column.position == position) {
            Some(index) => (self.dataset.arrow_type(relation, index), Some(index)),
            None => (DataType::Boolean, None),
        };
        let columns: Vec<_> = (0..names.len())
            .map(column)
            .chain(owner.map(|kind| (kind.data_type(), Some(predicate.columns.len()))))
            .collect();
        let fields = names.iter().cloned().chain([OWNER.to_owned()]).zip(columns.iter().map(|(ty, _)| ty.clone()));
        Ok(PartWriter {
            writer: TableWriter::with_row_groups(
                &self.storage,
                &self.folder.join(path)?,
                fields,
                (rows / ROW_GROUPS).max(2048),
            )?,
            dataset: Arc::clone(&self.dataset),
            relation,
            columns,
        })
    }
}

impl PartWriter {
    /// Adds rows: the predicate's arguments, and then the owner if they have one.
    pub async fn write(&mut self, given: Vec<Values>) -> Result<()> {
        let arity = self.dataset.schema[self.relation].columns.len();
        let array = |(ty, index): &(DataType, Option<usize>)| match index.filter(|&index| index < given.len()) {
            Some(index) if index < arity => self.dataset.to_arrow(self.relation, index, given[index].clone()),
            Some(owner) => Ok(given[owner].clone().into_array()),
            None => Ok(new_null_array(ty, given[0].rows())),
        };
        self.writer.write(self.columns.iter().map(array).collect::<Result<_>>()?).await
    }

    /// Completes the file.
    pub async fn finish(self) -> Result<()> {
        self.writer.finish().await
    }
}

/// Writes the task file for the tables that a run has put into `output/run`, and says where it is.
pub async fn write_task(storage: &Storage, task: &Task, output: &Location, run: &str) -> Result<Location> {
    let mut file = task.file.clone();
    (0..).zip(file.example_paths()).for_each(|(index, path)| *path = format!("{run}/{}", examples_file(index)));
    for (relation, table) in (1..).map(RelationId).zip(file.relations.values_mut()) {
        table.path = format!("{run}/{}", relation_folder(relation));
        // Once a filter has been applied, the relation is no longer the table of that name.
        table.table = table.table.take().filter(|_| table.filter.is_none());
        (table.csv, table.filter) = Default::default();
    }
    (file.csv, file.prepared) =
        (Default::default(), Some(PreparedTable { format: PreparedTable::FORMAT, links: file.links() }));
    let location = output.join("task.toml")?;
    storage.write(&location, file.to_toml()?).await?;
    Ok(location)
}

/// A relation's name may be any text, so its folder goes by its number.
fn relation_folder(relation: RelationId) -> String {
    format!("relation-{}", relation.0)
}

fn examples_file(index: usize) -> String {
    format!("examples-{index}.parquet")
}
