//! The dictionary of a text type. A key of up to twelve bytes is compared as its Arrow view, one
//! 128-bit word.

use std::hash::BuildHasher;

use datafusion::arrow::array::StringViewArray;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::locality::Renumbering;
use super::{Id, NULL};

const INLINE: usize = 12;
/// Rows near each other tend to have keys whose ids are near each other, so a small cache that is
/// filled with the neighbours of each key found spares most lookups, which would miss the processor's.
const RECENT: usize = 4096;
const NEIGHBOURS: Id = 32;

pub(super) struct Texts {
    /// By id: the length, and then the bytes themselves or, in the upper half, their offset in `heap`.
    keys: Vec<[u8; 16]>,
    heap: Vec<u8>,
    table: HashTable<Id>,
    hasher: RandomState,
}

impl Texts {
    pub(super) fn new() -> Self {
        Self { keys: vec![[0; 16]], heap: Vec::new(), table: HashTable::new(), hasher: RandomState::default() }
    }

    pub(super) fn size(&self) -> usize {
        self.keys.len()
    }

    pub(super) fn text(&self, id: usize) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(bytes(&self.keys[id], &self.heap))
    }

    pub(super) fn find_all(&self, array: &StringViewArray, ids: &mut Vec<Id>) {
        let mut recent = [NULL; RECENT];
        let mut last = NULL;
        let slot = |hash: u64| (hash >> 32) as usize % RECENT;
        ids.extend(array.views().iter().enumerate().map(|(row, &view)| {
            if view as u32 as usize > INLINE {
                return self.find_long(array.value(row).as_bytes());
            }
            let hash = self.hasher.hash_one(view);
            let guess = recent[slot(hash)];
            if guess != NULL && self.keys[guess as usize] == view.to_le_bytes() {
                return guess;
            }
            let id = self.find_short(view, hash);
            if id != NULL {
                let is_near = std::mem::replace(&mut last, id).abs_diff(id) < 8 * NEIGHBOURS;
                let near =
                    if is_near { id.saturating_sub(NEIGHBOURS / 4)..id.saturating_add(NEIGHBOURS) } else { id..id + 1 };
                for (id, key) in near.clone().zip(&self.keys[near.start as usize..]) {
                    recent[slot(self.hasher.hash_one(u128::from_le_bytes(*key)))] = id;
                }
            }
            id
        }));
    }

    #[inline]
    fn find_short(&self, view: u128, hash: u64) -> Id {
        self.table.find(hash, |&id| self.keys[id as usize] == view.to_le_bytes()).copied().unwrap_or(NULL)
    }

    fn find_long(&self, text: &[u8]) -> Id {
        self.table
            .find(self.hasher.hash_one(text), |&id| bytes(&self.keys[id as usize], &self.heap) == text)
            .copied()
            .unwrap_or(NULL)
    }

    pub(super) fn intern(&mut self, array: &StringViewArray, row: usize) -> Id {
        let view = array.views()[row];
        let text = array.value(row).as_bytes();
        let short = text.len() <= INLINE;
        let found = if short { self.find_short(view, self.hasher.hash_one(view)) } else { self.find_long(text) };
        if found != NULL {
            return found;
        }
        let id = self.keys.len() as Id;
        self.keys.push(if short { view } else { (self.heap.len() as u128) << 64 | text.len() as u128 }.to_le_bytes());
        self.heap.extend_from_slice(if short { &[] } else { text });

        let Self { keys, heap, table, hasher } = self;
        let key = |id: Id| bytes(&keys[id as usize], heap);
        let hash = |&id: &Id| match key(id) {
            text if text.len() > INLINE => hasher.hash_one(text),
            _ => hasher.hash_one(u128::from_le_bytes(keys[id as usize])),
        };
        if table.len() == table.capacity() {
            // Rehashing in order of id reads the keys in order; the table's own growth would not.
            *table = HashTable::new();
            table.reserve(2 * keys.len(), hash);
            (1..id).for_each(|old| _ = table.insert_unique(hash(&old), old, hash));
        }
        table.insert_unique(hash(&id), id, hash);
        id
    }

    pub(super) fn renumber(&mut self, renumbering: Renumbering) {
        renumbering.permute(&mut self.keys);
        self.table.iter_mut().for_each(|id| renumbering.apply(id));
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.keys[..]) + self.heap.len() + self.table.allocation_size()
    }
}

fn bytes<'a>(key: &'a [u8; 16], heap: &'a [u8]) -> &'a [u8] {
    let view = u128::from_le_bytes(*key);
    let length = view as u32 as usize;
    if length <= INLINE { &key[4..4 + length] } else { &heap[(view >> 64) as usize..][..length] }
}
