//! The rows of one relation in a slice, with an index for each column that has been joined on.

use std::sync::Arc;

use hornet_logic::Result;
use parking_lot::Mutex;

use super::index::Rows;
use super::{Id, Index};
use crate::memory::Reservation;

pub(crate) struct Table {
    /// The size of each column's dictionary.
    sizes: Vec<Id>,
    /// The only copy of the rows; the other indexes are built from it.
    primary: Arc<Index>,
    rows: usize,
    indexes: Vec<Mutex<Option<Arc<Index>>>>,
    reservation: Reservation,
}

/// Rows as they were read, in any order and with repeats.
pub(crate) struct Chunks {
    pub(crate) arity: usize,
    pub(super) chunks: Vec<Vec<Id>>,
    reservation: Reservation,
}

impl Chunks {
    pub(crate) fn new(arity: usize, reservation: Reservation) -> Self {
        Self { arity, chunks: Vec::new(), reservation }
    }

    /// Adds some rows.
    pub(crate) fn push(&mut self, mut cells: Vec<Id>) -> Result<()> {
        cells.shrink_to_fit();
        self.reservation.try_grow_for::<Id>(cells.len())?;
        self.chunks.push(cells);
        Ok(())
    }

    pub(super) fn append(&mut self, Self { chunks, reservation, .. }: Self) -> Result<()> {
        drop(reservation);
        chunks.into_iter().try_for_each(|cells| self.push(cells))
    }
}

impl Table {
    pub(crate) fn new(rows: &impl Rows, column: usize, sizes: Vec<Id>, reservation: &Reservation) -> Result<Self> {
        let primary = Arc::new(Index::build(rows, sizes.len(), column, sizes[column], reservation)?);
        let indexes =
            (0..sizes.len()).map(|other| Mutex::new((other == column).then(|| Arc::clone(&primary)))).collect();
        Ok(Self { sizes, rows: primary.count(), primary, indexes, reservation: reservation.new_empty() })
    }

    /// The number of distinct rows.
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn for_each_row(&self, mut visit: impl FnMut(&[Id])) {
        self.primary.for_each_block(|block| block.chunks_exact(self.sizes.len()).for_each(&mut visit));
    }

    pub(crate) fn index(&self, column: usize) -> Result<Arc<Index>> {
        let mut slot = self.indexes[column].lock();
        if let Some(index) = &*slot {
            return Ok(Arc::clone(index));
        }
        let index = Index::build(&*self.primary, self.sizes.len(), column, self.sizes[column], &self.reservation)?;
        Ok(Arc::clone(slot.insert(Arc::new(index))))
    }

    pub(crate) fn is_indexed(&self, column: usize) -> bool {
        self.indexes[column].try_lock().is_none_or(|slot| slot.is_some())
    }

    /// The mean number of rows for a value of this column's type.
    pub(crate) fn fan_out(&self, column: usize) -> f64 {
        self.rows as f64 / f64::from(self.sizes[column].max(2) - 1)
    }
}

impl Rows for Chunks {
    fn count(&self) -> usize {
        self.chunks.iter().map(Vec::len).sum::<usize>() / self.arity
    }

    fn for_each_block(&self, mut visit: impl FnMut(&[Id])) {
        self.chunks.iter().for_each(|chunk| visit(chunk));
    }
}
