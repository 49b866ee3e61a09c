//! A part of a table that can be skipped, or read by itself.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use hornet_logic::Result;
use roaring::RoaringTreemap;

use super::{Batch, Bounds, ParentTimes, Reading, Values};
use crate::Kind;
use crate::catalog::{File, Footer, Origin};
use crate::delimited::Spelling;
use crate::filter::Filter;
use crate::sources::Run;

/// A run of a Parquet file's row groups or of a frame's rows, or all of any other file.
#[derive(Clone)]
pub struct Piece {
    pub(super) file: Arc<File>,
    pub(super) readings: Vec<Reading>,
    pub(super) filter: Option<Arc<Filter>>,
    pub(super) row_groups: Option<(Footer, Range<usize>)>,
    pub(super) run: Option<Arc<Run>>,
    pub(super) parents: Vec<Arc<ParentTimes>>,
    /// Its rows.
    pub rows: u64,
    /// For each column, what its values lie between, if that is known.
    pub bounds: Vec<Option<Bounds>>,
    /// In prepared data, what the examples that all of its rows belong to lie between.
    pub owners: Option<Bounds>,
}

impl Piece {
    /// One piece with a column from each of several, which are the same rows of the same file.
    pub(crate) fn of_columns(columns: &[(&Self, usize)]) -> Self {
        let first = columns[0].0;
        // A filter's column comes last.
        let all = || columns.iter().copied().chain(first.filter.as_ref().map(|_| (first, first.readings.len() - 1)));
        let origins = all().map(|(piece, column)| piece.file.origins[column].clone()).collect();
        Self {
            file: Arc::new(File { origins, ..File::clone(&first.file) }),
            readings: all().map(|(piece, column)| piece.readings[column]).collect(),
            bounds: columns.iter().map(|(piece, column)| piece.bounds[*column].clone()).collect(),
            parents: all().flat_map(|(piece, _)| piece.parents.iter().cloned()).fold(Vec::new(), |mut parents, own| {
                if !parents.iter().any(|known| Arc::ptr_eq(known, &own)) {
                    parents.push(own);
                }
                parents
            }),
            ..first.clone()
        }
    }

    /// How many rows of its file come before it.
    pub(super) fn first_row(&self) -> u64 {
        let earlier = self.row_groups.iter().flat_map(|(footer, groups)| &footer.metadata.row_groups()[..groups.start]);
        earlier.map(|group| group.num_rows().cast_unsigned()).chain(self.run.as_ref().map(|run| run.first_row)).sum()
    }

    /// Its arguments, in the rows that are not deleted and that pass its filter.
    pub(super) fn values(&self, batch: &Batch, deleted: Option<&RoaringTreemap>) -> Result<Vec<Values>> {
        let origins = self.file.origins.iter().zip(&self.readings);
        let mut values = origins.map(|(origin, &reading)| batch.values(origin, reading)).collect::<Result<Vec<_>>>()?;
        if let Some(deleted) = deleted {
            let rows = 0..batch.arrays.num_rows() as u32;
            let kept: UInt32Array = rows.filter(|&row| !deleted.contains(batch.first_row + u64::from(row))).collect();
            values = values.iter().map(|column| column.take(&kept)).collect::<Result<_>>()?;
        }
        match &self.filter {
            Some(filter) => filter.apply(values),
            None => Ok(values),
        }
    }

    /// Some columns of a piece that [`Piece::of_columns`] made. Any past its last is the owner, of this kind.
    pub(crate) fn project(&self, columns: &[usize], owner: Kind) -> Self {
        let origin = self.file.owner.map_or(Origin::Partition(None), |column| Origin::Column(column, Spelling::Text));
        let file = Arc::new(File { origins: vec![origin], ..File::clone(&self.file) });
        let owners = Self {
            file,
            readings: vec![Reading::Plain(owner)],
            bounds: vec![self.owners.clone()],
            filter: None,
            ..self.clone()
        };
        let column = |&column: &usize| if column < self.bounds.len() { (self, column) } else { (&owners, 0) };
        Self::of_columns(&columns.iter().map(column).collect::<Vec<_>>())
    }

    /// The bytes of the times that it takes from parents.
    pub(crate) fn parent_bytes(&self) -> usize {
        self.parents.iter().map(|times| times.bytes()).sum()
    }

    /// The most bytes of the file that reading it holds at once.
    pub(crate) fn fetched_bytes(&self) -> usize {
        let Some((footer, groups)) = &self.row_groups else { return 0 };
        let columns = self.file.columns();
        let schema = footer.metadata.file_metadata().schema_descr();
        let leaves: Vec<usize> = (0..schema.num_columns())
            .filter(|&leaf| columns.binary_search(&(schema.get_column_root_idx(leaf), Spelling::Text)).is_ok())
            .collect();
        let bytes = groups.clone().map(|group| {
            leaves.iter().map(|&leaf| footer.metadata.row_group(group).column(leaf).compressed_size()).sum::<i64>()
        });
        usize::try_from(bytes.max().unwrap_or(0)).unwrap_or(0)
    }
}
