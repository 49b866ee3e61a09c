//! The dictionary of an integer type: a direct table while the values are dense, else a hash table.

use hashbrown::HashMap;

use super::locality::Renumbering;
use super::{Id, NULL};
use crate::memory::prefer_huge_pages;

const PAGE_BITS: u32 = 6;
const PAGE: usize = 1 << PAGE_BITS;
/// The direct table and the bitmap may each take this many bytes, and this many more for each value.
const FREE_BYTES: usize = 24 << 20;
const BYTES_PER_VALUE: usize = 32;

pub(super) struct Integers {
    /// By id; the first stands in for NULL.
    values: Vec<i64>,
    map: Map,
    /// A bit for each value, while they are small enough. Most lookups miss, and this stays in cache when the map does not.
    members: Option<Vec<u64>>,
    expected: usize,
}

enum Map {
    /// `directory[value / PAGE]` is the number of a page of ids. Page 0 is all NULL.
    Paged {
        directory: Vec<u32>,
        pages: Vec<[Id; PAGE]>,
    },
    Hashed(HashMap<i64, Id>),
}

impl Integers {
    pub(super) fn new(expected: usize) -> Self {
        let map = Map::Paged { directory: Vec::new(), pages: vec![[NULL; PAGE]] };
        Self { values: vec![0], map, members: Some(Vec::new()), expected }
    }

    pub(super) fn values(&self) -> &[i64] {
        &self.values
    }

    pub(super) fn find_all(&self, values: impl Iterator<Item = i64>, ids: &mut Vec<Id>) {
        match (&self.map, &self.members) {
            (Map::Paged { directory, pages }, _) if self.values.len() > pages.len() * PAGE / 4 => {
                ids.extend(values.map(|value| find_in_pages(directory, pages, value)));
            }
            (_, Some(members)) => ids.extend(values.map(|value| {
                let word = members.get((value.cast_unsigned() / 64) as usize).copied().unwrap_or(0);
                if word >> (value & 63) & 1 == 0 { NULL } else { self.find(value) }
            })),
            (_, None) => ids.extend(values.map(|value| self.find(value))),
        }
    }

    #[inline]
    fn find(&self, value: i64) -> Id {
        match &self.map {
            Map::Paged { directory, pages } => find_in_pages(directory, pages, value),
            Map::Hashed(map) => map.get(&value).copied().unwrap_or(NULL),
        }
    }

    #[inline]
    pub(super) fn intern(&mut self, value: i64) -> Id {
        let next = self.values.len() as Id;
        let slot = match &mut self.map {
            Map::Hashed(map) => map.entry(value).or_insert(NULL),
            Map::Paged { directory, pages } => match directory.get((value.cast_unsigned() >> PAGE_BITS) as usize) {
                Some(&page) if page != 0 => &mut pages[page as usize][value as usize % PAGE],
                _ => {
                    self.make_room(value);
                    return self.intern(value);
                }
            },
        };
        if *slot != NULL {
            return *slot;
        }
        *slot = next;
        self.values.push(value);
        let word = (value.cast_unsigned() / 64) as usize;
        if self.members.as_ref().is_some_and(|members| word >= members.len()) {
            self.grow_members(word);
        }
        self.members.iter_mut().for_each(|members| members[word] |= 1 << (value & 63));
        next
    }

    /// Makes room for a word of the bitmap, or gives up on it.
    #[cold]
    fn grow_members(&mut self, word: usize) {
        let fits = word <= self.room() / size_of::<u64>();
        match &mut self.members {
            Some(members) if fits => members.resize(word + PAGE, 0),
            members => *members = None,
        }
    }

    fn room(&self) -> usize {
        FREE_BYTES + BYTES_PER_VALUE * self.values.len().max(self.expected)
    }

    /// Adds the page of a value, or gives up on pages.
    #[cold]
    fn make_room(&mut self, value: i64) {
        let room = self.room();
        let Map::Paged { directory, pages } = &mut self.map else { return };
        let entry = value.cast_unsigned() >> PAGE_BITS;
        let bytes = size_of_val(&pages[..]) as u64 + 4 * entry.max(directory.len() as u64);
        if bytes > room as u64 {
            self.map = Map::Hashed(self.values.iter().copied().zip(0..).skip(1).collect());
            return;
        }
        directory.resize(directory.len().max(entry as usize + 1), 0);
        directory[entry as usize] = pages.len() as u32;
        if pages.len() == pages.capacity() {
            pages.reserve(pages.len());
            prefer_huge_pages(pages);
        }
        pages.push([NULL; PAGE]);
    }

    pub(super) fn renumber(&mut self, renumbering: Renumbering) {
        renumbering.permute(&mut self.values);
        match &mut self.map {
            Map::Paged { pages, .. } => pages.iter_mut().flatten().for_each(|id| renumbering.apply(id)),
            Map::Hashed(map) => map.values_mut().for_each(|id| renumbering.apply(id)),
        }
    }

    /// A vector's spare capacity is never touched, so it takes no memory. A hash table is counted
    /// with the room that it needs to grow.
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.values[..])
            + self.members.as_deref().map_or(0, size_of_val)
            + match &self.map {
                Map::Paged { directory, pages } => size_of_val(&directory[..]) + size_of_val(&pages[..]),
                Map::Hashed(map) => map.allocation_size() * 3 / 2,
            }
    }
}

#[inline]
fn find_in_pages(directory: &[u32], pages: &[[Id; PAGE]], value: i64) -> Id {
    let page = directory.get((value.cast_unsigned() >> PAGE_BITS) as usize).copied().unwrap_or(0);
    pages[page as usize][value as usize % PAGE]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dense_sparse_and_huge_values_are_found_and_their_neighbours_are_not() {
        for (first, step) in [(0, 2), (5, 50), (0, 700), (-3000, 2), (1 << 40, 2), (0, 1 << 20)] {
            let (mut integers, mut ids) = (Integers::new(0), Vec::new());
            let values = || (0..150_000).map(|nth| first + nth * step);
            values().for_each(|value| _ = integers.intern(value));
            integers.find_all(values().flat_map(|value| [value, value + 1]), &mut ids);
            assert!(ids.into_iter().eq((1..=150_000).flat_map(|id| [id, NULL])), "{first}, {step}");
        }
    }
}
