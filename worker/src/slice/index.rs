//! The distinct rows of a relation, grouped by one column.

use hornet_logic::{Error, ErrorKind, Result};

use super::{Id, NULL};
use crate::memory::{Reservation, large};

/// Compressed sparse rows. A group holds the other columns of its rows, sorted and without repeats.
///
/// The group of [`NULL`] is empty, so that a join on it finds nothing; the rows whose key is NULL
/// are kept in one more group, after the last id. A relation of one column is a bitset.
pub(crate) struct Index {
    /// The column that rows are grouped by.
    pub(crate) column: usize,
    /// The number of other columns.
    pub(crate) width: usize,
    /// The size of the key's dictionary, and so the number of the extra group.
    size: Id,
    starts: Vec<u32>,
    cells: Vec<Id>,
    members: Vec<u64>,
    _reservation: Reservation,
}

/// Rows that can be gone through more than once, in blocks that are laid out row by row.
pub(crate) trait Rows {
    fn count(&self) -> usize;
    fn for_each_block(&self, visit: impl FnMut(&[Id]));
}

impl Index {
    pub(crate) fn build(
        rows: &impl Rows,
        arity: usize,
        column: usize,
        size: Id,
        reservation: &Reservation,
    ) -> Result<Self> {
        let width = arity - 1;
        let count = rows.count();
        let groups = size as usize + 1;
        let group = |row: &[Id]| (if row[column] == NULL { size } else { row[column] }) as usize;
        if width == 0 {
            let reservation = reservation.try_new_for::<u64>(groups.div_ceil(64))?;
            let mut members = vec![0; groups.div_ceil(64)];
            rows.for_each_block(|block| {
                block.chunks_exact(1).map(group).for_each(|id| members[id / 64] |= 1 << (id % 64))
            });
            return Ok(Self {
                column,
                width,
                size,
                starts: Vec::new(),
                cells: Vec::new(),
                members,
                _reservation: reservation,
            });
        }
        if u32::try_from(count).is_err() {
            return Err(Error::new(
                ErrorKind::Memory,
                "one relation has more than 2^32 rows within reach; add workers",
            ));
        }
        let reservation = reservation.try_new_for::<Id>(groups + 2 + count * width)?;
        // A counting sort. `starts` is shifted by one while it serves as the cursors.
        let mut starts = large::<u32>(groups + 2);
        rows.for_each_block(|block| block.chunks_exact(arity).for_each(|row| starts[group(row) + 2] += 1));
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut cells = large(count * width);
        let mut place = |row: &[Id]| {
            let cursor = &mut starts[group(row) + 1];
            *cursor += 1;
            *cursor as usize - 1
        };
        rows.for_each_block(|block| match width {
            1 => block.as_chunks::<2>().0.iter().for_each(|row| cells[place(row)] = row[1 - column]),
            _ => block.chunks_exact(arity).for_each(|row| {
                let others = &mut cells[place(row) * width..][..width];
                (0..width).for_each(|other| others[other] = row[other + usize::from(other >= column)]);
            }),
        });
        starts.pop();
        if width > 1 || !are_groups_ascending(&starts, &cells) {
            sort_groups(&mut starts, &mut cells, width);
        }
        Ok(Self { column, width, size, starts, cells, members: Vec::new(), _reservation: reservation })
    }

    /// The other columns of the rows with this key, row by row. The width must not be 0.
    #[inline]
    pub(crate) fn group(&self, key: Id) -> &[Id] {
        let bounds = &self.starts[key as usize..key as usize + 2];
        &self.cells[bounds[0] as usize * self.width..bounds[1] as usize * self.width]
    }

    /// The group of a relation of two columns.
    #[inline(always)]
    pub(crate) fn partners(&self, key: Id) -> &[Id] {
        let bounds = &self.starts[key as usize..key as usize + 2];
        &self.cells[bounds[0] as usize..bounds[1] as usize]
    }

    /// Whether a relation of one column has this value.
    #[inline]
    pub(crate) fn contains(&self, key: Id) -> bool {
        self.members[key as usize / 64] >> (key % 64) & 1 == 1
    }

    /// The number of rows with this key.
    #[inline]
    pub(crate) fn degree(&self, key: Id) -> u32 {
        if self.width == 0 {
            u32::from(self.contains(key))
        } else {
            self.starts[key as usize + 1] - self.starts[key as usize]
        }
    }

    /// The groups that have rows, each with the key that its rows have.
    pub(crate) fn groups(&self) -> impl Iterator<Item = (Id, Id)> {
        let words =
            (0..=self.size).step_by(64).filter(|&first| self.width > 0 || self.members[first as usize / 64] != 0);
        let groups = words.flat_map(|first| first..=self.size.min(first.saturating_add(63)));
        groups
            .filter(|&group| self.degree(group) > 0)
            .map(|group| (group, if group == self.size { NULL } else { group }))
    }
}

impl Rows for Index {
    fn count(&self) -> usize {
        self.cells
            .len()
            .checked_div(self.width)
            .unwrap_or_else(|| self.members.iter().map(|word| word.count_ones() as usize).sum())
    }

    fn for_each_block(&self, mut visit: impl FnMut(&[Id])) {
        const BLOCK: usize = 4096;
        let mut block = Vec::with_capacity(2 * BLOCK);
        let arity = self.width + 1;
        self.groups().for_each(|(group, key)| {
            let start = block.len();
            match (self.width, self.column) {
                (0, _) => block.push(key),
                (1, 0) => block.extend(self.group(group).iter().flat_map(|&other| [key, other])),
                (width, column) => {
                    block.resize(start + self.degree(group) as usize * arity, key);
                    for (index, &other) in self.group(group).iter().enumerate() {
                        let (row, at) =
                            if width == 2 { (index / 2, index % 2) } else { (index / width, index % width) };
                        block[start + row * arity + at + usize::from(at >= column)] = other;
                    }
                }
            }
            if block.len() >= BLOCK {
                visit(&block);
                block.clear();
            }
        });
        visit(&block);
    }
}

/// Whether groups of single cells are sorted and distinct already. They are if every cell that is
/// not above the one before it begins a group, which can be counted without a branch.
fn are_groups_ascending(starts: &[u32], cells: &[Id]) -> bool {
    let descends_at = |at: usize| at > 0 && at < cells.len() && cells[at - 1] >= cells[at];
    let descents = cells.iter().zip(cells.iter().skip(1)).filter(|(before, after)| before >= after).count();
    descents
        == starts
            .windows(2)
            .map(|group| usize::from((group[0] != group[1]) & descends_at(group[0] as usize)))
            .sum::<usize>()
}

/// Sorts each group and closes it up over repeated rows.
fn sort_groups(starts: &mut [u32], cells: &mut Vec<Id>, width: usize) {
    let (mut from, mut end) = (0, 0);
    for next in &mut starts[1..] {
        let to = *next as usize * width;
        let length = if to - from > width { sort_group(&mut cells[from..to], width) } else { to - from };
        if from != end {
            cells.copy_within(from..from + length, end);
        }
        (from, end) = (to, end + length);
        if end != to {
            *next = (end / width) as u32;
        }
    }
    cells.truncate(end);
}

/// Returns the length of the distinct rows, which are now at the front.
#[inline]
fn sort_group(group: &mut [Id], width: usize) -> usize {
    let ascending = |group: &[Id]| group.is_sorted_by(|a, b| a < b);
    if width == 1 && !ascending(group) {
        group.sort_unstable();
    }
    let distinct = if width == 1 { ascending(group) } else { group.chunks_exact(width).is_sorted_by(|a, b| a < b) };
    if distinct {
        return group.len();
    }
    let mut rows: Vec<&[Id]> = group.chunks_exact(width).collect();
    rows.sort_unstable();
    rows.dedup();
    let sorted = rows.concat();
    group[..sorted.len()].copy_from_slice(&sorted);
    sorted.len()
}
