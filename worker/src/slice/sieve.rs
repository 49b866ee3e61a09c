//! One scan of one relation: keeps the rows that join with known values, and encodes them as ids.

use std::sync::Arc;

use futures::TryStreamExt;
use hornet_data::{Piece, Scanner, Values};
use hornet_logic::{Column, Result, TypeId};
use parking_lot::RwLock;

use super::{Dictionary, Id, NULL};
use crate::memory::Account;

/// Ids are given out in order, so "known before this scan" is a comparison, and each row passes
/// in exactly one scan however the threads interleave.
pub(super) struct Sieve {
    pub(super) dictionaries: Arc<Vec<RwLock<Dictionary>>>,
    pub(super) columns: Vec<Column>,
    /// A row with an id below these was taken by an earlier scan.
    pub(super) joined: Vec<Id>,
    /// A row passes if it has an id below these. With none, every row does.
    pub(super) known: Option<Vec<Id>>,
    /// The type of the examples that prepared rows belong to.
    pub(super) owner: Option<TypeId>,
}

#[derive(Default)]
struct Scratch {
    ids: Vec<Vec<Id>>,
    passes: Vec<bool>,
    rows: Vec<u32>,
}

impl Sieve {
    /// Whether the statistics of a piece leave room for a row that passes.
    pub(super) fn may_pass(&self, piece: &Piece) -> bool {
        let Some(known) = &self.known else { return true };
        if piece
            .owners
            .as_ref()
            .zip(self.owner)
            .is_some_and(|(owners, ty)| !self.dictionaries[ty.index()].read().may_overlap(owners))
        {
            return false;
        }
        (0..self.columns.len()).filter(|&column| known[column] > self.joined[column]).any(|column| {
            piece.bounds[column].as_ref().is_none_or(|bounds| self.dictionary(column).read().may_overlap(bounds))
        })
    }

    /// The rows of a piece that pass, row by row.
    pub(super) async fn sift(&self, scanner: &Scanner, piece: &Piece, account: &Account) -> Result<(Vec<Id>, Account)> {
        let (mut cells, account) = (Vec::new(), account.open::<Id>(0)?);
        let mut scratch = Scratch { ids: vec![Vec::new(); self.columns.len()], ..Scratch::default() };
        let (mut batches, mut rest) = (scanner.read(piece)?, piece.rows as usize);
        while let Some(batch) = batches.try_next().await? {
            self.select(&batch, &mut scratch);
            account.reserve::<Id>(scratch.rows.len() * batch.len())?;
            if cells.is_empty() && scratch.rows.len() == batch[0].rows() && batch[0].rows() > 1024 {
                // It looks as if the whole piece will pass.
                cells.reserve_exact(rest.min(1 << 20) * batch.len());
            }
            rest = rest.saturating_sub(batch[0].rows());
            self.encode(&batch, &mut scratch, &mut cells)?;
            tokio::task::yield_now().await;
        }
        cells.shrink_to_fit();
        Ok((cells, account))
    }

    fn select(&self, batch: &[Values], Scratch { ids, passes, rows }: &mut Scratch) {
        // NULL is 0, so that this is false of it.
        let below = |id: Id, limit: Id| id.wrapping_sub(1) < limit - 1;
        passes.clear();
        passes.resize(batch[0].rows(), self.known.is_none());
        for (column, ids) in ids.iter_mut().enumerate() {
            self.dictionary(column).read().find_all(&batch[column], ids);
            let limit = self.known.as_ref().map_or(1, |known| known[column]);
            passes.iter_mut().zip(&*ids).for_each(|(passes, &id)| *passes |= below(id, limit));
        }
        for (ids, &limit) in ids.iter().zip(&self.joined).filter(|(_, limit)| **limit > 1) {
            passes.iter_mut().zip(ids).for_each(|(passes, &id)| *passes &= !below(id, limit));
        }
        rows.clear();
        for (first, run) in (0..).step_by(32).zip(passes.chunks(32)) {
            match run.iter().map(|&passes| u8::from(passes)).sum::<u8>() {
                0 => {}
                32 => rows.extend(first..first + 32),
                _ => rows.extend((first..).zip(run).filter(|(_, passes)| **passes).map(|(row, _)| row)),
            }
        }
    }

    fn encode(&self, batch: &[Values], Scratch { ids, rows, .. }: &mut Scratch, cells: &mut Vec<Id>) -> Result<()> {
        let (start, arity) = (cells.len(), batch.len());
        cells.resize(start + rows.len() * arity, NULL);
        for (column, ids) in ids.iter_mut().enumerate() {
            let copy = |ids: &[Id], cells: &mut [Id]| {
                let mut complete = true;
                for (cell, &row) in cells.chunks_exact_mut(arity).zip(&*rows) {
                    cell[column] = ids[row as usize];
                    complete &= cell[column] != NULL;
                }
                complete
            };
            if !copy(ids, &mut cells[start..]) {
                self.dictionary(column).write().intern(&batch[column], rows.iter().map(|&row| row as usize), ids)?;
                copy(ids, &mut cells[start..]);
            }
        }
        Ok(())
    }

    fn dictionary(&self, column: usize) -> &RwLock<Dictionary> {
        &self.dictionaries[self.columns[column].ty.index()]
    }
}
