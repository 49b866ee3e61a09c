//! Counts one candidate that no mask answers: a comparison, an atom on three variables, or a
//! literal with holes, all of whose fillings are counted in the one pass.

use std::sync::Arc;

use hashbrown::HashMap;
use hornet_logic::{Class, Counts, Tally, TypeId};

use super::factors::Bindings;
use super::plan::Vars;
use super::step::{Binding, Step};
use crate::slice::{Id, NULL};

/// The values of up to two holes.
pub(super) type Filling = [Id; 2];

#[derive(Clone)]
pub(super) struct Probe {
    step: Arc<Step>,
    /// The factors that it reads, and the variables that it takes from each.
    factors: Vec<usize>,
    variables: Vec<Vars>,
    pub(super) holes: Vec<TypeId>,
    /// Pair groups and bits in them that must have matched, or else this cannot.
    pub(super) gates: Vec<(usize, usize)>,
    /// Whether one covered binding is all that has to be found.
    pub(super) stops_at_first: bool,
    /// The order of the ids, if the hole is a threshold.
    sort_keys: Option<Arc<[i64]>>,
    entries: Vec<Entry>,
    places: HashMap<Filling, u32>,
    /// The entries that the current example has matched.
    touched: Vec<u32>,
    /// Counts the bindings tried, so that each is covered once by a filling however many rows match.
    clock: u64,
}

#[derive(Clone, Default)]
struct Entry {
    filling: Filling,
    last_covered: u64,
    covered: u64,
    bindings: u64,
    counts: Counts,
}

impl Probe {
    pub(super) fn new(
        step: Step,
        parts: Vec<(usize, Vars)>,
        holes: Vec<TypeId>,
        sort_keys: Option<Arc<[i64]>>,
    ) -> Self {
        let (factors, variables) = parts.into_iter().unzip();
        let entries = if holes.is_empty() { vec![Entry::default()] } else { Vec::new() };
        Self {
            step: Arc::new(step),
            factors,
            variables,
            holes,
            gates: Vec::new(),
            stops_at_first: false,
            sort_keys,
            entries,
            places: HashMap::new(),
            touched: Vec::new(),
            clock: 0,
        }
    }

    pub(super) fn count(&mut self, bindings: &mut Bindings, binding: &mut Binding, class: Class) {
        for (&factor, variables) in self.factors.iter().zip(&self.variables) {
            if variables.len() == 1 {
                variables.iter().for_each(|var| bindings.tally(var, factor));
            }
        }
        self.project(0, bindings, binding, bindings.weight_beside(&self.factors));

        let value = |entry: &&u32| {
            self.sort_keys.as_ref().map_or(0, |keys| keys[self.entries[**entry as usize].filling[0] as usize])
        };
        let extremes = self.sort_keys.is_some().then(|| {
            let order = |a: &&u32, b: &&u32| value(a).cmp(&value(b));
            (self.touched.iter().min_by(order).copied(), self.touched.iter().max_by(order).copied())
        });
        for index in self.touched.drain(..) {
            let entry = &mut self.entries[index as usize];
            let mut tally =
                Tally::of_one(std::mem::take(&mut entry.covered), std::mem::take(&mut entry.bindings), bindings.total);
            if let Some((least, greatest)) = extremes {
                (tally.examples, tally.always) = (u64::from(least == Some(index)), u64::from(greatest == Some(index)));
            }
            entry.counts[class] += tally;
        }
    }

    /// Goes through the product of the factors from `part` on: by distinct values where one
    /// variable is read, else by rows.
    fn project(&mut self, part: usize, bindings: &Bindings, binding: &mut Binding, weight: u64) {
        let Some(&variables) = self.variables.get(part) else { return self.test(binding, weight) };
        if let (1, Some(var)) = (variables.len(), variables.iter().next()) {
            for &(value, rows) in bindings.distinct.of(var) {
                if self.stops_at_first && !self.touched.is_empty() {
                    return;
                }
                binding[var] = value;
                self.project(part + 1, bindings, binding, weight.saturating_mul(u64::from(rows)));
            }
        } else {
            for row in bindings.factors[self.factors[part]].rows() {
                if self.stops_at_first && !self.touched.is_empty() {
                    return;
                }
                variables.iter().for_each(|var| binding[var] = row[var.index()]);
                self.project(part + 1, bindings, binding, weight);
            }
        }
    }

    #[inline]
    fn test(&mut self, binding: &mut Binding, weight: u64) {
        let Self { step, holes, entries, places, touched, clock, .. } = self;
        *clock += 1;
        step.any(binding, |binding| {
            let filling: Filling =
                std::array::from_fn(|hole| if hole < holes.len() { binding[Binding::hole(hole)] } else { Id::MAX });
            if filling.contains(&NULL) {
                return false;
            }
            let add = || {
                entries.push(Entry { filling, ..Entry::default() });
                entries.len() as u32 - 1
            };
            let index = if holes.is_empty() { 0 } else { *places.entry(filling).or_insert_with(add) };
            let entry = &mut entries[index as usize];
            if entry.bindings == 0 {
                touched.push(index);
            }
            if std::mem::replace(&mut entry.last_covered, *clock) != *clock {
                entry.covered = entry.covered.saturating_add(weight);
            }
            entry.bindings = entry.bindings.saturating_add(weight);
            false
        });
    }

    pub(super) fn results(&self) -> impl Iterator<Item = (Filling, Counts)> {
        self.entries.iter().map(|entry| (entry.filling, entry.counts))
    }

    /// What the fillings found so far take, with their rows in the answer.
    pub(super) fn bytes(&self) -> usize {
        self.entries.len() * 4 * size_of::<Entry>()
    }
}
