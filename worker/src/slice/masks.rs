//! Indexes that answer for many literals in one lookup: which relations have this value, and which
//! have this pair of values.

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
/// in a short window, which is stored whole. Other values have a sorted list of partners.
pub(crate) struct PairMasks {
    windows: Vec<Window>,
    /// The windows end to end, each followed by a zero.
    cells: Vec<u8>,
    /// The lists end to end: each partner above its bits.
    lists: Vec<u64>,
    _reservations: [Reservation; 2],
}

/// The `length` cells from `start` on, for the partners from `first` on.
#[derive(Clone, Copy)]
struct Window {
    start: u32,
    first: Id,
    length: u32,
}

/// The `start` of a value that has a list. That has `length` entries from `first` on.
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
        let (mut end, mut listed) = (1, 0usize);
        for window in &mut windows {
            let partners = window.start as usize;
            let length = window.length.saturating_sub(window.first) as usize + 1;
            *window = if partners == 0 {
                Window { start: 0, length: 0, ..*window }
            } else if length <= 16 * partners + 64 && end + length < SCATTERED as usize {
                end += length + 1;
                Window { start: (end - length - 1) as u32, length: length as u32, ..*window }
            } else {
                listed += partners;
                Window { start: SCATTERED, first: u32::try_from(listed).ok()?, length: 0 }
            };
        }
        let reservations = [reservation.new_if_spare::<u8>(end + size_of::<u64>() * listed)?, reservation];
        let mut cells = vec![0; end];
        let mut lists = large(listed);
        for_each_pair(slice, patterns, |x, y, bit| match &mut windows[x as usize] {
            // A list is filled from its end.
            Window { start: SCATTERED, first, length } => {
                (*first, *length) = (*first - 1, *length + 1);
                lists[*first as usize] = u64::from(y) << 8 | u64::from(bit);
            }
            Window { start, first, .. } => cells[(*start + (y - *first)) as usize] |= bit,
        });
        for window in windows.iter_mut().filter(|window| window.start == SCATTERED) {
            let list = &mut lists[window.first as usize..][..window.length as usize];
            list.sort_unstable();
            window.length = merge_partners(list) as u32;
        }
        Some(Self { windows, cells, lists, _reservations: reservations })
    }

    #[inline]
    pub(crate) fn get(&self, x: Id, y: Id) -> u8 {
        let Window { start, first, length } = self.windows[x as usize];
        if start == SCATTERED {
            return bits_in(&self.lists[first as usize..][..length as usize], y);
        }
        self.cells[start as usize + y.wrapping_sub(first).min(length) as usize]
    }
}

/// Gives each partner of a sorted list one entry, at its start, and returns their number.
fn merge_partners(list: &mut [u64]) -> usize {
    let mut last = 0;
    for index in 1..list.len() {
        if list[index] >> 8 == list[last] >> 8 {
            list[last] |= list[index];
        } else {
            last += 1;
            list[last] = list[index];
        }
    }
    last + 1
}

#[inline(never)]
fn bits_in(list: &[u64], partner: Id) -> u8 {
    list.binary_search_by_key(&u64::from(partner), |entry| entry >> 8).map_or(0, |index| list[index] as u8)
}
