//! What a slice remembers between queries. Losing any of it costs only time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use hashbrown::HashMap;
use hornet_logic::{Clause, Literal, Result};
use parking_lot::Mutex;

use super::Assumed;
use crate::memory::Reservation;
use crate::slice::{Slice, Table};

/// The verdicts of one generation take at most this many bytes.
const GENERATION_BYTES: usize = 8 << 20;
const MAX_TARGETS: usize = 4;

#[derive(Default)]
pub(crate) struct Memo {
    /// The young generation and the old; what goes unused for a generation is dropped.
    verdicts: Mutex<[HashMap<Vec<Literal>, Arc<Verdicts>>; 2]>,
    targets: Mutex<Vec<Derived>>,
}

type Derived = (Vec<Clause>, Assumed, Arc<Table>);

/// Whether a condition holds of each example or value, as far as that has been found out.
pub(super) struct Verdicts {
    cells: Vec<AtomicU8>,
    _reservation: Reservation,
}

/// The verdicts of a clause, and those of the longest prefix of it that has any.
pub(super) struct Coverage {
    own: Option<Arc<Verdicts>>,
    prefix: Option<Arc<Verdicts>>,
}

const UNKNOWN: u8 = 0;
const COVERED: u8 = 1;
const MISSED: u8 = 2;

impl Memo {
    pub(super) fn coverage(slice: &Slice, clause: &Clause) -> Coverage {
        // What a recursive clause covers depends on the other rules.
        if clause.is_recursive() {
            return Coverage { own: None, prefix: None };
        }
        let mut generations = slice.memo.verdicts.lock();
        let [young, old] = &mut *generations;
        let find = |body: &[Literal]| young.get(body).or_else(|| old.get(body)).cloned();
        let prefix = (1..clause.body.len()).rev().find_map(|length| find(&clause.body[..length]));
        let own = find(&clause.body).or_else(|| Verdicts::if_spare(slice, slice.examples.len()).map(Arc::new));
        if young.len() >= (GENERATION_BYTES / (slice.examples.len() + 1024)).max(8) {
            *old = std::mem::take(young);
        }
        young.extend(own.clone().map(|verdicts| (clause.body.clone(), verdicts)));
        Coverage { own, prefix }
    }

    pub(super) fn target(
        &self,
        rules: &[Clause],
        assumed: Assumed,
        derive: impl FnOnce() -> Result<Table>,
    ) -> Result<Arc<Table>> {
        if let Some((.., table)) =
            self.targets.lock().iter().find(|(known, mode, _)| known == rules && *mode == assumed)
        {
            return Ok(Arc::clone(table));
        }
        // No lock is held meanwhile, since a fixpoint gives up its core now and then.
        let table = Arc::new(derive()?);
        let mut targets = self.targets.lock();
        targets.truncate(MAX_TARGETS - 1);
        targets.insert(0, (rules.to_vec(), assumed, Arc::clone(&table)));
        Ok(table)
    }
}

impl Verdicts {
    /// Room for this many, if memory is not short.
    pub(super) fn if_spare(slice: &Slice, count: usize) -> Option<Self> {
        let reservation = slice.reservation.new_if_spare::<u8>(count)?;
        Some(Self { cells: (0..count).map(|_| AtomicU8::new(UNKNOWN)).collect(), _reservation: reservation })
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<bool> {
        match self.cells.get(index)?.load(Ordering::Relaxed) {
            UNKNOWN => None,
            verdict => Some(verdict == COVERED),
        }
    }

    #[inline]
    pub(super) fn set(&self, index: usize, holds: bool) {
        if let Some(cell) = self.cells.get(index) {
            cell.store(if holds { COVERED } else { MISSED }, Ordering::Relaxed);
        }
    }
}

impl Coverage {
    #[inline]
    pub(super) fn get(&self, example: usize) -> Option<bool> {
        let read = |verdicts: &Option<Arc<Verdicts>>| verdicts.as_ref()?.get(example);
        match read(&self.own) {
            None if read(&self.prefix) == Some(false) => {
                self.set(example, false);
                Some(false)
            }
            verdict => verdict,
        }
    }

    #[inline]
    pub(super) fn set(&self, example: usize, covered: bool) {
        if let Some(verdicts) = &self.own {
            verdicts.set(example, covered);
        }
    }
}
