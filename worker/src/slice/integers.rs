//! The dictionary of an integer type: a direct table while the values are dense, else a hash table.

use hashbrown::HashMap;

use super::locality::Renumbering;
use super::{Id, NULL};
use crate::memory::prefer_huge_pages;

const PAGE_BITS: u32 = 6;
const PAGE: usize = 1 << PAGE_BITS;
/// The direct table may take this many bytes, and this many more for each value.
const FREE_BYTES: usize = 24 << 20;
const BYTES_PER_VALUE: usize = 32;

pub(super) struct Integers {
    /// By id; the first stands in for NULL.
    values: Vec<i64>,
    map: Map,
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
        Self { values: vec![0], map, expected }
    }

    pub(super) fn values(&self) -> &[i64] {
        &self.values
    }

    pub(super) fn find_all(&self, values: impl Iterator<Item = i64>, ids: &mut Vec<Id>) {
        match &self.map {
            Map::Paged { directory, pages } => ids.extend(values.map(|value| {
                let page = directory.get((value.cast_unsigned() >> PAGE_BITS) as usize).copied().unwrap_or(0);
                pages[page as usize][value as usize % PAGE]
            })),
            Map::Hashed(map) => ids.extend(values.map(|value| map.get(&value).copied().unwrap_or(NULL))),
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
        if *slot == NULL {
            *slot = next;
            self.values.push(value);
        }
        *slot
    }

    /// Adds the page of a value, or gives up on pages.
    #[cold]
    fn make_room(&mut self, value: i64) {
        let Map::Paged { directory, pages } = &mut self.map else { return };
        let entry = value.cast_unsigned() >> PAGE_BITS;
        let bytes = size_of_val(&pages[..]) as u64 + 4 * entry.max(directory.len() as u64);
        if bytes > (FREE_BYTES + BYTES_PER_VALUE * self.values.len().max(self.expected)) as u64 {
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
            + match &self.map {
                Map::Paged { directory, pages } => size_of_val(&directory[..]) + size_of_val(&pages[..]),
                Map::Hashed(map) => map.allocation_size() * 3 / 2,
            }
    }
}
