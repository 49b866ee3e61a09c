//! Tables as DataFusion sees them. Relations are views of them, so that one scan serves all the
//! relations that are made of one file's columns.

mod files;
mod pruning;
mod scan;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::catalog::TableProvider;
use datafusion::datasource::MemTable;
use hornet_logic::{Error, RelationId, Result, TypeId};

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
    /// Its place among the declared columns.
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
                        readers.get(&column.position).is_none_or(|&(other, theirs)| {
                            self.schema[other.relation].columns[theirs].ty == column.ty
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
                groups[group].1.entry(column.position).or_insert((source, argument));
            }
        }
        groups.into_iter().map(|(sources, _)| sources).collect()
    }
}

impl Source {
    fn has_rows_of(&self, other: &Self) -> bool {
        self.filter == other.filter
            && self.names == other.names
            && self.files.len() == other.files.len()
            && self.files.iter().zip(&other.files).all(|(a, b)| a.object == b.object && a.encoding == b.encoding)
    }
}

impl Table {
    /// The table of one of the groups of [`Dataset::tables`], or of one set of examples. Nothing is read yet.
    pub fn new(scanner: &Arc<Scanner>, dataset: &Arc<Dataset>, sources: &[&Source]) -> Result<Self> {
        // For each position in use: its type, and a source and an argument that read it.
        let mut used = BTreeMap::new();
        for (index, source) in sources.iter().enumerate() {
            for (argument, column) in dataset.schema[source.relation].columns.iter().enumerate() {
                used.entry(column.position).or_insert((column.ty, (index, argument)));
            }
        }
        let columns: Vec<TableColumn> = used.iter().map(|(&position, &(ty, _))| TableColumn { ty, position }).collect();
        let view = |source: &&Source| {
            let arguments = dataset.schema[source.relation].columns.iter();
            (
                source.relation,
                arguments.map(|own| columns.partition_point(|other| other.position < own.position)).collect(),
            )
        };
        let first = sources[0];
        let views = sources.iter().map(view).collect();

        let mut fields: Vec<Field> = Vec::new();
        for &TableColumn { ty, position } in &columns {
            // A file's names may be empty or repeated, and DataFusion finds columns by name.
            let mut name = first.names.get(position).cloned().unwrap_or_default();
            while [ROW, OWNER, ""].contains(&name.as_str()) || fields.iter().any(|field| *field.name() == name) {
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
            let readers = used.into_values().map(|(_, reader)| reader).collect();
            Arc::new(FileTable::new(Arc::clone(scanner), Arc::clone(dataset), sources, readers, schema))
        } else {
            let numbers: ArrayRef = Arc::new((0..first.rows()).collect::<UInt64Array>());
            let arrays = crate::scan::inline_values(dataset, first)?
                .into_iter()
                .map(|values| values.into_array())
                .chain([numbers]);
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
