//! Turns the rows that a semi-join gives into ids, for each relation that they are a view of.

use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use hornet_data::{Values, from_datafusion};
use hornet_logic::{Result, TypeId};
use parking_lot::RwLock;

use super::{Chunks, Dictionary, Id, NULL};
use crate::columns;
use crate::memory::Reservation;

/// Ids are given out in order, so "reached before this scan" is a comparison, and each row is
/// taken in exactly one scan however the threads interleave.
pub(super) struct Encoder {
    pub(super) dictionaries: Arc<Vec<RwLock<Dictionary>>>,
    /// The type of each column.
    pub(super) types: Vec<TypeId>,
    /// A row is taken if it has one of these. With none, every row is.
    pub(super) keys: Vec<Key>,
    pub(super) views: Vec<View>,
}

/// The ids from `first` up to `end`, in one column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) column: usize,
    pub(super) ty: TypeId,
    pub(super) first: Id,
    pub(super) end: Id,
}

/// One relation.
pub(super) struct View {
    /// The column of each argument.
    pub(super) columns: Vec<usize>,
    /// A row with an id below these was taken by an earlier scan.
    pub(super) joined: Vec<Id>,
}

impl Encoder {
    /// The rows of each view.
    pub(super) async fn encode(
        self: Arc<Self>,
        mut batches: SendableRecordBatchStream,
        reservation: Reservation,
    ) -> Result<Vec<Chunks>> {
        let mut views: Vec<Chunks> =
            self.views.iter().map(|view| Chunks::new(view.columns.len(), reservation.new_empty())).collect();
        let mut ids = vec![Vec::new(); self.types.len()];
        while let Some(batch) = batches.try_next().await.map_err(from_datafusion)? {
            let batch = self.select(columns::first_of(&batch, self.types.len())?, &mut ids)?;
            if batch[0].rows() == 0 {
                continue;
            }
            for (column, (values, ids)) in batch.iter().zip(&mut ids).enumerate() {
                if self.keys.iter().all(|key| key.column != column) {
                    self.dictionary(column).read().find_all(values, ids);
                }
                if ids.contains(&NULL) {
                    self.dictionary(column).write().intern(values, ids)?;
                }
            }
            self.views.iter().zip(&mut views).try_for_each(|(view, rows)| rows.push(view.rows(&ids)))?;
        }
        Ok(views)
    }

    /// The rows that have a key. It leaves the ids of the keys' columns in `ids`.
    fn select(&self, batch: Vec<Values>, ids: &mut [Vec<Id>]) -> Result<Vec<Values>> {
        let mut passes = vec![self.keys.is_empty(); batch[0].rows()];
        for &Key { column, first, end, .. } in &self.keys {
            self.dictionary(column).read().find_all(&batch[column], &mut ids[column]);
            passes
                .iter_mut()
                .zip(&ids[column])
                .for_each(|(passes, id)| *passes |= id.wrapping_sub(first) < end - first);
        }
        let rows = places(&passes);
        if rows.len() == passes.len() {
            return Ok(batch);
        }
        for key in &self.keys {
            ids[key.column] = rows.iter().map(|&row| ids[key.column][row as usize]).collect();
        }
        columns::take(&batch, &UInt32Array::from(rows))
    }

    fn dictionary(&self, column: usize) -> &RwLock<Dictionary> {
        &self.dictionaries[self.types[column].index()]
    }
}

impl View {
    /// The rows that no earlier scan has taken, row by row.
    fn rows(&self, ids: &[Vec<Id>]) -> Vec<Id> {
        let arity = self.columns.len();
        let count = ids[0].len();
        if self.joined.iter().all(|&end| end == 1) {
            return match self.columns[..] {
                [only] => ids[only].clone(),
                [first, second] => {
                    ids[first].iter().zip(&ids[second]).flat_map(|(&first, &second)| [first, second]).collect()
                }
                _ => {
                    let mut cells = vec![NULL; count * arity];
                    for (argument, &column) in self.columns.iter().enumerate() {
                        cells.chunks_exact_mut(arity).zip(&ids[column]).for_each(|(row, &id)| row[argument] = id);
                    }
                    cells
                }
            };
        }
        let mut is_new = vec![true; count];
        for (&column, &end) in self.columns.iter().zip(&self.joined) {
            // NULL is 0, and is below no end.
            is_new.iter_mut().zip(&ids[column]).for_each(|(is_new, id)| *is_new &= id.wrapping_sub(1) >= end - 1);
        }
        places(&is_new)
            .into_iter()
            .flat_map(|row| self.columns.iter().map(move |&column| ids[column][row as usize]))
            .collect()
    }
}

/// The places that are true. Most runs are all true or all false.
fn places(flags: &[bool]) -> Vec<u32> {
    let mut places = Vec::new();
    for (first, run) in (0..).step_by(32).zip(flags.chunks(32)) {
        match run.iter().map(|&flag| u8::from(flag)).sum::<u8>() {
            0 => {}
            32 => places.extend(first..first + 32),
            _ => places.extend((first..).zip(run).filter(|(_, flag)| **flag).map(|(place, _)| place)),
        }
    }
    places
}
