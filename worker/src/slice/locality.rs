//! Gives neighbouring ids to the values that one key leads to.
//!
//! New values get their ids in the order in which rows are read. If that order is not the
//! examples', every lookup while counting would miss the cache, so they are numbered again.

use hornet_logic::{Column, Result, Role, TypeId};

use super::{Chunks, Id, NULL};
use crate::memory::{Reservation, large};

/// Fewer values than this are near each other however they are numbered.
const FEW: usize = 256;
/// An order with one descent in this many values is good enough.
const TOLERANCE: usize = 16;

/// New ids for the values of a type that were added since `sizes`, if they need them. The scans brought
/// them in, by joining on a key whose id is below `sizes`.
pub(super) fn renumbering(
    ty: TypeId,
    end: Id,
    sizes: &[Id],
    scans: &[(&[Column], &Chunks)],
    reservation: &Reservation,
) -> Result<Option<Vec<Id>>> {
    let first = sizes[ty.index()];
    let count = (end - sizes[ty.index()]) as usize;
    if count < FEW {
        return Ok(None);
    }
    let _held = reservation.try_new_for::<Id>(2 * count)?;
    let mut origins = large(count);
    let mut greatest = NULL;
    for (columns, rows) in scans {
        let keys = || columns.iter().enumerate().filter(|(_, column)| column.role == Role::Key);
        let pairs = keys()
            .filter(|(_, new)| new.ty == ty)
            .flat_map(|(new, _)| keys().map(move |(old, column)| (new, old, sizes[column.ty.index()])));
        for (new, old, known) in pairs.filter(|&(new, old, known)| new != old && known > 1) {
            for row in rows
                .chunks
                .iter()
                .flat_map(|chunk| chunk.chunks_exact(rows.arity))
                .filter(|row| row[new] >= first && row[old] < known)
            {
                origins[(row[new] - first) as usize] = row[old];
            }
            greatest = greatest.max(known);
        }
    }
    if origins.windows(2).filter(|pair| pair[0] > pair[1]).count() * TOLERANCE < count {
        return Ok(None);
    }
    // A counting sort by origin, which leaves each value's new id in the place of its origin.
    let mut next = vec![0; greatest as usize + 1];
    origins.iter().for_each(|&origin| next[origin as usize] += 1);
    next.iter_mut().fold(first, |id, next| id + std::mem::replace(next, id));
    for origin in &mut origins {
        let next = &mut next[*origin as usize];
        (*origin, *next) = (*next, *next + 1);
    }
    Ok(Some(origins))
}

/// Ids from `first` on, and what they become.
#[derive(Clone, Copy)]
pub(super) struct Renumbering<'a> {
    pub(super) first: Id,
    pub(super) ids: &'a [Id],
}

impl Renumbering<'_> {
    #[inline]
    pub(super) fn apply(self, id: &mut Id) {
        *id = self.ids.get(id.wrapping_sub(self.first) as usize).copied().unwrap_or(*id);
    }

    /// Moves each of a vector's items, which go by id, to its new place.
    pub(super) fn permute<T: Copy>(self, items: &mut [T]) {
        let old = items[self.first as usize..].to_vec();
        old.into_iter().zip(self.ids).for_each(|(item, &id)| items[id as usize] = item);
    }
}
