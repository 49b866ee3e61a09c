//! A set of tuples of ids, which keeps the order in which they came.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hornet_logic::{Error, ErrorKind, Result};

use super::{Id, Rows};
use crate::memory::{Reservation, prefer_huge_pages};

/// Each tuple has a number, from 0 on.
pub(crate) struct TupleSet {
    arity: usize,
    /// Row by row.
    cells: Vec<Id>,
    numbers: HashTable<u32>,
    hasher: RandomState,
    reservation: Reservation,
}

impl TupleSet {
    pub(crate) fn new(arity: usize, reservation: Reservation) -> Self {
        Self { arity, cells: Vec::new(), numbers: HashTable::new(), hasher: RandomState::default(), reservation }
    }

    #[inline]
    pub(crate) fn row(&self, number: usize) -> &[Id] {
        &self.cells[number * self.arity..][..self.arity]
    }

    #[inline]
    pub(crate) fn contains(&self, tuple: &[Id]) -> bool {
        self.find(tuple).is_some()
    }

    /// The tuple's number, whether it is new or not.
    pub(crate) fn insert(&mut self, tuple: &[Id]) -> Result<u32> {
        if let Some(number) = self.find(tuple) {
            return Ok(number);
        }
        if self.numbers.len() == self.numbers.capacity() {
            self.grow()?;
        }
        let number = self.numbers.len() as u32;
        self.numbers.insert_unique(self.hasher.hash_one(tuple), number, |_| unreachable!("there is room"));
        self.cells.extend(tuple);
        Ok(number)
    }

    /// The tuples in order, row by row.
    pub(crate) fn into_cells(self) -> Vec<Id> {
        self.cells
    }

    #[inline]
    fn find(&self, tuple: &[Id]) -> Option<u32> {
        // Slices would be compared by a call to `memcmp`, which costs more than these few ids.
        self.numbers.find(self.hasher.hash_one(tuple), |&number| self.row(number as usize).iter().eq(tuple)).copied()
    }

    /// Doubles the room. The old hash table goes before the new one is made.
    #[cold]
    fn grow(&mut self) -> Result<()> {
        let rows = (2 * self.numbers.capacity()).max(7 << 7);
        if u32::try_from(rows).is_err() {
            return Err(Error::new(ErrorKind::Memory, "there are more than 2^31"));
        }
        // A hash table takes five bytes for each slot, and fills seven slots of eight.
        self.reservation.try_resize(rows * (6 + self.arity * size_of::<Id>()))?;
        self.numbers = HashTable::new();
        self.cells.reserve_exact(rows * self.arity - self.cells.len());
        prefer_huge_pages(&mut self.cells);
        self.numbers = HashTable::with_capacity(rows);
        for (number, tuple) in (0..).zip(self.cells.chunks_exact(self.arity)) {
            self.numbers.insert_unique(self.hasher.hash_one(tuple), number, |_| unreachable!("there is room"));
        }
        Ok(())
    }
}

impl Rows for TupleSet {
    fn count(&self) -> usize {
        self.numbers.len()
    }

    fn for_each_block(&self, mut visit: impl FnMut(&[Id])) {
        visit(&self.cells);
    }
}
