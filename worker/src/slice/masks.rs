//! Indexes that answer for many literals in one lookup: which relations have this value, and which
//! have this pair of values.

use hashbrown::HashMap;
use hornet_logic::{RelationId, Role, Schema, TypeId};

use super::{Id, NULL, Slice};
use crate::memory::{Reservation, large};

/// A relation, and the columns that a value or a pair of values is looked for in.
pub(crate) type Pattern<const N: usize> = (RelationId, [usize; N]);

/// The key columns of one type, in the order of their bits.
pub(crate) fn value_patterns(schema: &Schema, ty: TypeId) -> Vec<Pattern<1>> {
    let columns = schema
        .relations()
        .flat_map(|(relation, predicate)| predicate.columns.iter().enumerate().map(move |column| (relation, column)));
    columns
        .filter(|(_, (_, column))| column.ty == ty && column.role == Role::Key)
        .map(|(relation, (index, _))| (relation, [index]))
        .collect()
}

/// The ordered pairs of key columns of two types, in the order of their bits.
pub(crate) fn pair_patterns(schema: &Schema, types: [TypeId; 2]) -> Vec<Pattern<2>> {
    let (firsts, seconds) = (value_patterns(schema, types[0]), value_patterns(schema, types[1]));
    let pairs = firsts.iter().flat_map(|&(relation, [first])| {
        seconds
            .iter()
            .filter(move |&&(other, [second])| other == relation && second != first)
            .map(move |&(_, [second])| (relation, [first, second]))
    });
    pairs.collect()
}

/// For each value, a bit for each of up to 64 patterns.
pub(crate) struct ValueMasks {
    masks: Vec<u64>,
    _reservation: Reservation,
}

impl ValueMasks {
    pub(crate) const PATTERNS: usize = 64;

    pub(super) fn build(slice: &Slice, ty: TypeId, patterns: &[Pattern<1>]) -> Option<Self> {
        let size = slice.dictionary(ty).size() as usize;
        let reservation = slice.reservation.new_if_spare::<u64>(size)?;
        let mut masks = large::<u64>(size);
        for (bit, &(relation, [column])) in patterns.iter().enumerate() {
            slice.table(relation).for_each_row(|row| masks[row[column] as usize] |= 1 << bit);
        }
        masks[NULL as usize] = 0;
        Some(Self { masks, _reservation: reservation })
    }

    #[inline]
    pub(crate) fn get(&self, value: Id) -> u64 {
        self.masks[value as usize]
    }
}

/// For each pair of values, a bit for each of up to 8 patterns.
///
/// The values that one example reaches get neighbouring ids, so the partners of a value mostly lie
/// in a short window, which is stored whole. Other pairs are hashed.
pub(crate) struct PairMasks {
    windows: Vec<Window>,
    /// The windows end to end, each followed by a zero.
    cells: Vec<u8>,
    scattered: HashMap<(Id, Id), u8>,
    _reservations: [Reservation; 2],
}

#[derive(Clone, Copy)]
struct Window {
    start: u32,
    first: Id,
    length: u32,
}

/// The `start` of a value whose pairs are hashed.
const SCATTERED: u32 = u32::MAX;

impl PairMasks {
    pub(crate) const PATTERNS: usize = 8;

    pub(super) fn build(slice: &Slice, ty: TypeId, patterns: &[Pattern<2>]) -> Option<Self> {
        fn for_each_pair(slice: &Slice, patterns: &[Pattern<2>], mut visit: impl FnMut(Id, Id, u8)) {
            for (bit, &(relation, [x, y])) in patterns.iter().enumerate() {
                slice.table(relation).for_each_row(|row| {
                    if row[x] != NULL && row[y] != NULL {
                        visit(row[x], row[y], 1 << bit);
                    }
                });
            }
        }
        let size = slice.dictionary(ty).size() as usize;
        let reservation = slice.reservation.new_if_spare::<Window>(size)?;
        // On this first pass `start` counts the partners and `length` is the greatest of them.
        let mut windows = vec![Window { start: 0, first: Id::MAX, length: 0 }; size];
        for_each_pair(slice, patterns, |x, y, _| {
            let window = &mut windows[x as usize];
            *window = Window {
                start: window.start.saturating_add(1),
                first: window.first.min(y),
                length: window.length.max(y),
            };
        });
        let (mut end, mut hashed) = (1, 0);
        for window in &mut windows {
            let partners = window.start as usize;
            let length = window.length.saturating_sub(window.first) as usize + 1;
            (window.start, window.length) = if partners == 0 {
                (0, 0)
            } else if length <= 16 * partners + 64 && end + length < SCATTERED as usize {
                end += length + 1;
                ((end - length - 1) as u32, length as u32)
            } else {
                hashed += partners;
                (SCATTERED, 0)
            };
        }
        let reservations = [reservation.new_if_spare::<u8>(end + 32 * hashed)?, reservation];
        let mut cells = vec![0; end];
        let mut scattered = HashMap::with_capacity(hashed);
        for_each_pair(slice, patterns, |x, y, bit| match windows[x as usize] {
            Window { start: SCATTERED, .. } => *scattered.entry((x, y)).or_default() |= bit,
            Window { start, first, .. } => cells[(start + (y - first)) as usize] |= bit,
        });
        Some(Self { windows, cells, scattered, _reservations: reservations })
    }

    #[inline]
    pub(crate) fn get(&self, x: Id, y: Id) -> u8 {
        let Window { start, first, length } = self.windows[x as usize];
        if start == SCATTERED {
            return self.get_scattered(x, y);
        }
        self.cells[start as usize + y.wrapping_sub(first).min(length) as usize]
    }

    #[inline(never)]
    fn get_scattered(&self, x: Id, y: Id) -> u8 {
        self.scattered.get(&(x, y)).copied().unwrap_or(0)
    }
}
