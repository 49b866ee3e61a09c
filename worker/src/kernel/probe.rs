//! Counts one candidate that no mask answers: a comparison, an atom on three variables, or a
//! literal with holes, all of whose fillings are counted in the one pass.

use std::sync::Arc;

use hashbrown::HashMap;
use hornet_logic::{Class, Counts, Tally, TypeId, Var};

use super::factors::Bindings;
use super::plan::Vars;
use super::step::{Binding, Step};
use crate::slice::{Id, NULL};

/// What a value matches is remembered if it has this many rows for each filling, and as many again.
const REMEMBERED_ROWS: u32 = 16;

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
    /// Whether one row is all that has to be found for a binding.
    pub(super) ignores_further_rows: bool,
    /// The variable of a threshold, if only each example's least and greatest value have to be found.
    pub(super) extremes_of: Option<Var>,
    /// The one variable that it depends on. Examples may share its values.
    pub(super) depends_on: Option<Var>,
    /// For the values of that variable that have many rows: the entries that they match, and how often.
    remembered: HashMap<Id, Box<[(u32, u32)]>>,
    remembered_matches: usize,
    /// The order of the ids, if the hole is a threshold.
    sort_keys: Option<Arc<[i64]>>,
    entries: Vec<Entry>,
    places: Places,
    /// The entries that the current example has matched.
    touched: Vec<u32>,
    /// Counts the bindings tried, so that each is covered once by a filling however many rows match.
    clock: u64,
}

/// Where each filling's entry is.
#[derive(Clone, Default)]
struct Places {
    all: HashMap<Filling, u32>,
    /// The last place found for fillings with these low bits. Most columns of constants have few.
    recent: [u32; 32],
}

#[derive(Clone, Default)]
struct Entry {
    filling: Filling,
    last_covered: u64,
    /// The rows that matched then.
    last_rows: u32,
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
            ignores_further_rows: false,
            extremes_of: None,
            depends_on: None,
            remembered: HashMap::new(),
            remembered_matches: 0,
            sort_keys,
            entries,
            places: Places::default(),
            touched: Vec::new(),
            clock: 0,
        }
    }

    pub(super) fn count(&mut self, bindings: &mut Bindings, binding: &mut Binding, class: Class) {
        if let Some(var) = self.extremes_of {
            return self.count_extremes(var, bindings, binding, class);
        }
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

    fn count_extremes(&mut self, var: Var, bindings: &Bindings, binding: &Binding, class: Class) {
        let Some(keys) = &self.sort_keys else { return };
        let mut ends: Option<[(i64, Id); 2]> = None;
        let mut see = |id: Id| {
            if id != NULL {
                let value = (keys[id as usize], id);
                ends = Some(ends.map_or([value; 2], |[least, greatest]| [least.min(value), greatest.max(value)]));
            }
        };
        match self.factors.first() {
            Some(&factor) => bindings.factors[factor].rows().for_each(|row| see(row[var.index()])),
            None => see(binding[var]),
        }
        let seen = Tally { covered: 1, ..Tally::default() };
        for ((_, id), tally) in
            ends.into_iter().flatten().zip([Tally { examples: 1, ..seen }, Tally { always: 1, ..seen }])
        {
            let index = self.places.of(&mut self.entries, [id, Id::MAX]);
            self.entries[index as usize].counts[class] += tally;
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
        let Self { step, holes, entries, places, touched, clock, remembered, ignores_further_rows, .. } = self;
        *clock += 1;
        let value = self.depends_on.map(|var| binding[var]);
        if !remembered.is_empty()
            && let Some(matches) = value.and_then(|value| remembered.get(&value))
        {
            for &(index, rows) in matches {
                touched.extend(entries[index as usize].add(*clock, rows, weight).then_some(index));
            }
            return;
        }
        let (mut rows, mut fillings) = (0u32, 0u32);
        step.any(binding, |binding| {
            let filling: Filling =
                std::array::from_fn(|hole| if hole < holes.len() { binding[Binding::hole(hole)] } else { Id::MAX });
            if filling.contains(&NULL) {
                return false;
            }
            let index = if holes.is_empty() { 0 } else { places.of(entries, filling) };
            fillings += u32::from(entries[index as usize].last_covered != *clock);
            if entries[index as usize].add(*clock, 1, weight) {
                touched.push(index);
            }
            rows += 1;
            *ignores_further_rows
        });
        if let (Some(value), true) = (value, fillings < rows / REMEMBERED_ROWS) {
            self.remember(value);
        }
    }

    #[cold]
    fn remember(&mut self, value: Id) {
        let touched = self.touched.iter().map(|&index| (index, &self.entries[index as usize]));
        let matches = touched.filter(|(_, entry)| entry.last_covered == self.clock);
        let matches: Box<[_]> = matches.map(|(index, entry)| (index, entry.last_rows)).collect();
        self.remembered_matches += matches.len();
        self.remembered.insert(value, matches);
    }

    pub(super) fn results(&self) -> impl Iterator<Item = (Filling, Counts)> {
        self.entries.iter().map(|entry| (entry.filling, entry.counts))
    }

    /// What the fillings found so far take, with their rows in the answer.
    pub(super) fn bytes(&self) -> usize {
        let remembered = self.remembered.capacity() * 48 + self.remembered_matches * size_of::<(u32, u32)>();
        self.entries.len() * 4 * size_of::<Entry>() + remembered
    }
}

impl Places {
    /// The index of a filling's entry, which is added if it is new.
    #[inline]
    fn of(&mut self, entries: &mut Vec<Entry>, filling: Filling) -> u32 {
        let recent = &mut self.recent[filling[0].wrapping_add(filling[1].wrapping_mul(5)) as usize % 32];
        if entries.get(*recent as usize).is_none_or(|entry| entry.filling != filling) {
            *recent = *self.all.entry(filling).or_insert_with(|| {
                entries.push(Entry { filling, ..Entry::default() });
                entries.len() as u32 - 1
            });
        }
        *recent
    }
}

impl Entry {
    /// Counts rows that match a binding of this weight, and says whether they are the example's first.
    #[inline]
    fn add(&mut self, clock: u64, rows: u32, weight: u64) -> bool {
        let is_first = self.bindings == 0;
        if std::mem::replace(&mut self.last_covered, clock) != clock {
            self.covered = self.covered.saturating_add(weight);
            self.last_rows = 0;
        }
        self.last_rows += rows;
        self.bindings = self.bindings.saturating_add(weight.saturating_mul(rows.into()));
        is_first
    }
}
