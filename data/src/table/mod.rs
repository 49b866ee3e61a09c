//! Tables as DataFusion sees them. Relations are views of them, so that one scan serves all the
//! relations that are made of one file's columns.

mod files;
mod pruning;
mod scan;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::catalog::TableProvider;
use datafusion::datasource::MemTable;
use hornet_logic::{Column, Error, RelationId, Result, Role, TypeId};

use crate::catalog::OWNER;
use crate::{Dataset, Location, Scanner, Source, from_datafusion};
use files::FileTable;

/// The name of the column that numbers a table's rows.
const ROW: &str = "hornet_row";

/// The rows behind some relations.
///
/// The provider has `columns`, each in the Arrow type of its [`crate::Kind`], then the column
/// [`Table::row`], and in prepared data the column [`Table::owner`].
pub struct Table {
    /// The rows.
    pub provider: Arc<dyn TableProvider>,
    /// How many there are at most.
    pub rows: u64,
    /// The columns that its relations use.
    pub columns: Vec<TableColumn>,
    /// Each of its relations, with the column that each argument is.
    pub views: Vec<(RelationId, Vec<usize>)>,
}

/// A column that some relation uses.
#[derive(Clone, Copy, Debug)]
pub struct TableColumn {
    /// Its type.
    pub ty: TypeId,
    /// Its place among the columns of the table.
    pub position: usize,
}

impl Dataset {
    /// The relations, in groups that read the same rows of the same files in the same way.
    #[doc(hidden)]
    pub fn tables(&self) -> Vec<Vec<&Source>> {
        type Readers<'a> = BTreeMap<usize, (&'a Source, usize)>;
        let mut groups: Vec<(Vec<&Source>, Readers)> = Vec::new();
        let mut by_location: BTreeMap<&Location, Vec<usize>> = BTreeMap::new();
        for (relation, predicate) in self.schema.relations() {
            let source = self.source(relation);
            let fits = |&group: &usize| {
                let (sources, readers) = &groups[group];
                let mut columns = predicate.columns.iter().enumerate();
                source.has_rows_of(sources[0])
                    && columns.all(|(argument, column)| {
                        readers.get(&source.slot(column.position)).is_none_or(|&(other, theirs)| {
                            // Columns that go by name may be read as several types, and are then several columns of one scan.
                            (self.schema[other.relation].columns[theirs].ty == column.ty || !source.slots.is_empty())
                                && source
                                    .files
                                    .iter()
                                    .zip(&other.files)
                                    .all(|(a, b)| a.origins[argument] == b.origins[theirs])
                        })
                    })
            };
            let near = by_location.entry(&source.location).or_default();
            let group = near.iter().copied().find(fits).unwrap_or(groups.len());
            if group == groups.len() {
                near.push(group);
                groups.push(Default::default());
            }
            groups[group].0.push(source);
            for (argument, column) in predicate.columns.iter().enumerate() {
                groups[group].1.entry(source.slot(column.position)).or_insert((source, argument));
            }
        }
        groups.into_iter().map(|(sources, _)| sources).collect()
    }
}

/// What tells the columns of a table apart: the place, the type, and whether it is a described table's time.
/// A column that is both a value and a time is read twice, so that no view has one column for two arguments.
type ColumnId = (usize, TypeId, bool);

fn column_id(source: &Source, column: &Column) -> ColumnId {
    (source.slot(column.position), column.ty, !source.slots.is_empty() && column.role == Role::Time)
}

/// For each column that some relations of one table use, one of them and the argument of it that reads that column.
pub(crate) fn readers(dataset: &Dataset, sources: &[&Source]) -> BTreeMap<ColumnId, (usize, usize)> {
    let mut used = BTreeMap::new();
    for (index, source) in sources.iter().enumerate() {
        for (argument, column) in dataset.schema[source.relation].columns.iter().enumerate() {
            used.entry(column_id(source, column)).or_insert((index, argument));
        }
    }
    used
}

impl Source {
    fn has_rows_of(&self, other: &Self) -> bool {
        self.filter == other.filter
            && self.slots.is_empty() == other.slots.is_empty()
            && if self.slots.is_empty() { self.names == other.names } else { self.table == other.table }
            && self.files.len() == other.files.len()
            && self.files.iter().zip(&other.files).all(|(a, b)| a.object == b.object && a.encoding == b.encoding)
    }
}

impl Table {
    /// The table of one of the groups of [`Dataset::tables`], or of one set of examples. Nothing is read yet.
    pub fn new(scanner: &Arc<Scanner>, dataset: &Arc<Dataset>, sources: &[&Source]) -> Result<Self> {
        let used = readers(dataset, sources);
        let ids: Vec<_> = used.keys().copied().collect();
        let columns: Vec<TableColumn> = ids.iter().map(|&(position, ty, _)| TableColumn { ty, position }).collect();
        let view = |source: &&Source| {
            let arguments = dataset.schema[source.relation].columns.iter();
            (
                source.relation,
                arguments.map(|own| ids.partition_point(|other| *other < column_id(source, own))).collect(),
            )
        };
        let first = sources[0];
        let views = sources.iter().map(view).collect();

        let mut fields: Vec<Field> = Vec::new();
        let mut names = HashSet::from([ROW, OWNER, ""].map(str::to_owned));
        for (&(position, ty, _), &(index, argument)) in &used {
            let source = sources[index];
            let name = source.names.get(dataset.schema[source.relation].columns[argument].position);
            // A file's names may be empty or repeated, and DataFusion finds columns by name.
            let mut name = name.cloned().unwrap_or_default();
            while !names.insert(name.clone()) {
                name = format!("{name}_{position}");
            }
            fields.push(Field::new(name, dataset.kinds[ty.index()].data_type(), true));
        }
        fields.push(Field::new(ROW, DataType::UInt64, false));
        let is_prepared = first.files.iter().any(|file| file.owner.is_some());
        let owner = if is_prepared { dataset.owner_type() } else { None };
        fields.extend(owner.map(|ty| Field::new(OWNER, dataset.kinds[ty.index()].data_type(), true)));

        let schema = Arc::new(Schema::new(fields));
        let provider: Arc<dyn TableProvider> = if first.inline.is_empty() {
            let sources = sources.iter().copied().cloned().collect();
            let readers = used.into_values().collect();
            Arc::new(FileTable::new(Arc::clone(scanner), Arc::clone(dataset), sources, readers, schema))
        } else {
            let numbers: ArrayRef = Arc::new((0..first.rows()).collect::<UInt64Array>());
            let values = crate::scan::inline_values(dataset, first)?;
            let arrays = used.values().map(|&(_, argument)| values[argument].clone().into_array()).chain([numbers]);
            let batch = RecordBatch::try_new(Arc::clone(&schema), arrays.collect()).map_err(Error::internal)?;
            Arc::new(MemTable::try_new(schema, vec![vec![batch]]).map_err(from_datafusion)?)
        };
        Ok(Self { provider, rows: first.rows(), columns, views })
    }

    /// The column that gives each row a number of its own, below `rows`, and the same on every worker.
    pub fn row(&self) -> usize {
        self.columns.len()
    }

    /// In prepared data, the column with the one example that each row belongs to, or NULL if there is no such one.
    pub fn owner(&self) -> Option<usize> {
        Some(self.row() + 1).filter(|&column| column < self.provider.schema().fields().len())
    }
}
