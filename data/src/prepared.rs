//! The files of a prepared task.
//!
//! Each table is a folder of Parquet files with its declared columns, those that no relation uses
//! left NULL, or with just those in use if they go by name, derived ones included. It has one more, [`OWNER`]. A row has an owner if each of its keys of an owned type belongs
//! to that value of the target's type, and to no other. Rows with an owner and rows without are in
//! different files. The task declares the fan-outs from which the owned types follow.
//!
//! Format 1 has a folder for each relation, and an owner only for a row that no other example is
//! linked to at all. That says more, so it is read in the same way.
//!
//! Tables go into a folder that is new for each run, and `task.toml` is written last, so a run that
//! fails or is repeated spoils nothing.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::new_null_array;
use datafusion::arrow::datatypes::DataType;
use futures::TryStreamExt;
use hornet_logic::statistics::FanOuts;
use hornet_logic::{Error, RelationId, Result};

use crate::catalog::OWNER;
use crate::task::{PreparedTable, TaskFile};
use crate::{Dataset, Location, Scanner, Source, Storage, Table, TableWriter, Task, Values};

#[expect(deprecated, reason = "it keeps its released path")]
pub use crate::released::prepared::write_task;

/// A file has about this many row groups, so that a worker's share of it is several.
const ROW_GROUPS: u64 = 64;
/// The folder, within a run's, of the marks that its first round leaves for its second.
const MARKS: &str = "marks";

/// Where the tables of one run go.
pub struct Layout {
    storage: Storage,
    folder: Location,
    pub(crate) dataset: Arc<Dataset>,
}

/// One file of a prepared table.
pub struct PartWriter {
    writer: TableWriter,
    dataset: Arc<Dataset>,
    /// For each column that is given before the owner, a predicate and the argument of it that it is.
    given: Vec<(RelationId, usize)>,
    /// For each column of the file, its type, and which of the given columns it is.
    columns: Vec<(DataType, Option<usize>)>,
}

impl Layout {
    /// The layout within a run's own folder.
    pub fn new(storage: Storage, folder: Location, dataset: Arc<Dataset>) -> Self {
        Self { storage, folder, dataset }
    }

    /// Fails if a folder has a task or tables that no run has written.
    #[doc(hidden)]
    pub async fn check_replaceable(storage: &Storage, output: &Location) -> Result<()> {
        let task = output.join("task.toml")?;
        let is_foreign = |parts: Vec<String>| match &parts[..] {
            [name] => name != "task.toml" && [".csv", ".parquet"].iter().any(|kind| name.contains(kind)),
            _ => false,
        };
        let objects = storage.list(output).await?;
        let table = objects.iter().find(|object| object.location.below(output).is_some_and(is_foreign));
        let is_prepared = |bytes: bytes::Bytes| Task::parse(&task, &bytes).is_ok_and(|own| own.file.prepared.is_some());
        match (storage.read_if_present(&task).await?.map(is_prepared), table) {
            (Some(false), _) => {
                Err(Error::input(format!("{task}: exists, and is not a prepared task; write elsewhere")))
            }
            (None, Some(table)) => {
                Err(Error::input(format!("{output}: has tables, such as {}; write elsewhere", table.location.name())))
            }
            _ => Ok(()),
        }
    }

    /// Starts a file of about this many rows of a table.
    #[doc(hidden)]
    pub fn table_writer(&self, table: &Table, name: &str, rows: u64) -> Result<PartWriter> {
        let mut given = vec![(RelationId::TARGET, 0); table.columns.len()];
        for (relation, view) in &table.views {
            view.iter().enumerate().for_each(|(argument, &column)| given[column] = (*relation, argument));
        }
        self.part(given, &format!("{}/{name}.parquet", table_folder(table.views[0].0)), rows)
    }

    /// Copies every table of examples.
    pub async fn copy_examples(&self, scanner: &Scanner) -> Result<()> {
        let sources: Vec<_> =
            self.dataset.sources().into_iter().filter(|source| source.relation == RelationId::TARGET).collect();
        for (index, source) in sources.into_iter().enumerate() {
            self.copy(scanner, source, self.part(self.arguments(RelationId::TARGET), &examples_file(index), u64::MAX)?)
                .await?;
        }
        Ok(())
    }

    /// Keeps a bit for each row of a table, which says whether it is in the file of this name.
    #[doc(hidden)]
    pub async fn write_marks(&self, table: &Table, name: &str, marks: Vec<u8>) -> Result<()> {
        self.storage.write(&self.marks_of(table)?.join(name)?, marks).await
    }

    /// Some bytes of the union of all marks of a table.
    #[doc(hidden)]
    pub async fn read_marks(&self, table: &Table, bytes: Range<u64>) -> Result<Vec<u8>> {
        let mut union = vec![0; (bytes.end - bytes.start) as usize];
        for object in self.storage.list(&self.marks_of(table)?).await? {
            let marks = self.storage.read_range(&object, bytes.clone()).await?;
            union.iter_mut().zip(marks).for_each(|(all, these)| *all |= these);
        }
        Ok(union)
    }

    /// Removes the marks, and writes the task file beside the run's folder. The data set must have been measured.
    #[doc(hidden)]
    pub async fn finish(&self, task: &Task) -> Result<()> {
        for object in self.storage.list(&self.folder.join(MARKS)?).await? {
            self.storage.delete(&object.location).await?;
        }
        let tables = self.dataset.tables();
        let first_of_table = |relation| {
            let table = tables.iter().find(|sources| sources.iter().any(|source| source.relation == relation));
            table.map_or(relation, |sources| sources[0].relation)
        };
        let mut file = relocated(task, &self.folder, &self.folder.name(), first_of_table);
        for (relation, table) in (1..).map(RelationId).zip(file.relations.values_mut()) {
            let names = &self.dataset.source(relation).names;
            let columns = &self.dataset.schema[relation].columns;
            let name = |argument: usize| names[columns[argument].position].clone();
            // Columns of one name cannot be told apart in a task, so such a relation is measured again.
            let has_names = (0..columns.len()).all(|one| (0..one).all(|other| name(one) != name(other)));
            if let Some(FanOuts { columns, key }) = self.dataset.statistics().of(relation)
                && has_names
            {
                table.key = key.iter().map(|&argument| name(argument)).collect();
                table.fan_out = (0..)
                    .zip(columns)
                    .filter(|(_, rows)| **rows > 0)
                    .map(|(argument, &rows)| (name(argument), rows))
                    .collect();
            }
        }
        let links = file.links(PreparedTable::FORMAT, &self.dataset.schema, self.dataset.statistics());
        file.prepared = Some(PreparedTable { format: PreparedTable::FORMAT, links });
        self.storage.write(&self.folder.parent().join("task.toml")?, file.to_toml()?).await
    }

    pub(crate) async fn copy(&self, scanner: &Scanner, source: &Source, mut writer: PartWriter) -> Result<()> {
        for piece in scanner.pieces(&self.dataset, source).await? {
            let mut batches = scanner.read(&piece)?;
            while let Some(batch) = batches.try_next().await? {
                writer.write(batch).await?;
            }
        }
        writer.finish().await
    }

    pub(crate) fn arguments(&self, relation: RelationId) -> Vec<(RelationId, usize)> {
        (0..self.dataset.schema[relation].columns.len()).map(|argument| (relation, argument)).collect()
    }

    pub(crate) fn part(&self, given: Vec<(RelationId, usize)>, path: &str, rows: u64) -> Result<PartWriter> {
        let dataset = &self.dataset;
        let first = given[0].0;
        let source = dataset.source(first);
        // By its place in the table, the name of each column and the first of the given ones that it is.
        let mut slots: BTreeMap<usize, (String, Option<usize>)> = BTreeMap::new();
        if source.slots.is_empty() {
            slots.extend(source.names.iter().map(|name| (name.clone(), None)).enumerate());
        }
        for (index, &(relation, argument)) in given.iter().enumerate().rev() {
            let source = dataset.source(relation);
            let position = dataset.schema[relation].columns[argument].position;
            slots.insert(source.slot(position), (source.names[position].clone(), Some(index)));
        }
        let column = |(_, index): &(String, Option<usize>)| {
            (index.map_or(DataType::Boolean, |index| dataset.arrow_type(given[index].0, given[index].1)), *index)
        };
        let owner = if first == RelationId::TARGET { None } else { dataset.owner_type() };
        let owner = owner.map(|ty| (dataset.kinds[ty.index()].data_type(), Some(given.len())));
        let columns: Vec<_> = slots.values().map(column).chain(owner).collect();
        let fields = slots
            .into_values()
            .map(|(name, _)| name)
            .chain([OWNER.to_owned()])
            .zip(columns.iter().map(|(ty, _)| ty.clone()));
        let writer = TableWriter::with_row_groups(
            &self.storage,
            &self.folder.join(path)?,
            fields,
            (rows / ROW_GROUPS).max(2048),
        )?;
        Ok(PartWriter { writer, dataset: Arc::clone(dataset), given, columns })
    }

    fn marks_of(&self, table: &Table) -> Result<Location> {
        self.folder.join(MARKS)?.join(&table_folder(table.views[0].0))
    }
}

impl PartWriter {
    /// Adds rows: their columns, and then the owner if they have one.
    pub async fn write(&mut self, given: Vec<Values>) -> Result<()> {
        let array = |(ty, index): &(DataType, Option<usize>)| match index.filter(|&index| index < given.len()) {
            Some(index) => match self.given.get(index) {
                Some(&(relation, argument)) => self.dataset.to_arrow(relation, argument, given[index].clone()),
                None => Ok(given[index].clone().into_array()),
            },
            None => Ok(new_null_array(ty, given[0].rows())),
        };
        self.writer.write(self.columns.iter().map(array).collect::<Result<_>>()?).await
    }

    /// Completes the file.
    pub async fn finish(self) -> Result<()> {
        self.writer.finish().await
    }
}

/// A task's file with its tables in a run's folder, each relation in the folder of `first_of_table`.
/// The file is for the store of `folder`.
pub(crate) fn relocated(
    task: &Task,
    folder: &Location,
    run: &str,
    first_of_table: impl Fn(RelationId) -> RelationId,
) -> TaskFile {
    let mut file = task.file.clone();
    // A model keeps the settings of described tables, to read new ones by.
    if file.tables.is_empty() {
        file.csv = Default::default();
    }
    for table in file.tables.values_mut() {
        table.path =
            task.location.parent().join(&table.path).map(|location| location.named_from(folder)).unwrap_or_default();
    }
    (0..).zip(file.example_paths()).for_each(|(index, path)| *path = format!("{run}/{}", examples_file(index)));
    for (relation, table) in (1..).map(RelationId).zip(file.relations.values_mut()) {
        table.path = format!("{run}/{}", table_folder(first_of_table(relation)));
        // Once a filter has been applied, the relation is no longer the table of that name.
        if table.filter.is_some() {
            table.table = None;
        }
        (table.csv, table.filter) = Default::default();
    }
    file
}

/// A name may be any text, so a table's folder goes by the number of its first relation.
pub(crate) fn table_folder(relation: RelationId) -> String {
    format!("relation-{}", relation.0)
}

fn examples_file(index: usize) -> String {
    format!("examples-{index}.parquet")
}
