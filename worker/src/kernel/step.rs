//! One literal, compiled against indexes, as an operation on a binding.

use std::sync::Arc;

use hornet_logic::{MAX_VARIABLES, Op, Var};

use crate::slice::{Id, Index, NULL};

/// Groups longer than this are searched by halving.
const LINEAR_SEARCH: usize = 16;

/// The value of each variable. The cells past [`MAX_VARIABLES`] receive the fillings of holes.
#[derive(Clone)]
pub(super) struct Binding(pub(super) [Id; 2 * MAX_VARIABLES]);

/// Calls a continuation once for each way in which its literal holds.
pub(super) enum Step {
    /// A relation of one column has the variable's value.
    Member(Arc<Index>, Var),
    /// A relation of two columns leads from the first variable to the second, which is new.
    Follow(Arc<Index>, Var, Var),
    /// A relation of two columns has this pair.
    Linked(Arc<Index>, Var, Var),
    /// Any other atom.
    Join(Join),
    /// The step holds in some way; the continuation is called once.
    Exists(Box<Step>),
    /// The step holds in no way.
    Absent(Box<Step>),
    /// Two keys are, or are not, the same. Neither is NULL.
    Keys { left: Var, same: bool, right: Source },
    /// Two numbers or two instants are in order. Neither is NULL.
    Ordered { sort_keys: Arc<[i64]>, left: Var, op: Op, right: Limit },
    /// Binds the second variable to the value of the first.
    Copy(Var, Var),
    /// Binds the variable to each id below this.
    Domain(Var, Id),
}

#[derive(Clone, Copy)]
pub(super) enum Source {
    Var(Var),
    /// [`NULL`] for a constant that the data lacks.
    Id(Id),
}

/// What a number or an instant is compared with.
#[derive(Clone, Copy)]
pub(super) enum Limit {
    Var(Var),
    /// A value, as its sort key.
    Threshold(i64),
}

/// How a join finds its rows in the index.
#[derive(Clone, Copy)]
pub(super) enum Access {
    /// By the one key that this gives.
    Lookup(Source),
    /// By trying every key against this slot.
    Scan(Slot),
}

/// Columns of a row that must be no later than the example's cutoff.
pub(super) struct Cutoff {
    pub(super) var: Var,
    /// Whether the index's key is one of them.
    pub(super) limits_key: bool,
    /// The others, as positions in [`Join::slots`].
    pub(super) slots: Vec<usize>,
    pub(super) sort_keys: Arc<[i64]>,
}

pub(super) struct Join {
    pub(super) index: Arc<Index>,
    pub(super) access: Access,
    /// One for each other column.
    pub(super) slots: Vec<Slot>,
    /// Whether the row that equals the example is passed over, so that none proves itself.
    pub(super) hides_head: bool,
    pub(super) cutoff: Option<Cutoff>,
}

/// What is done with one column of a row.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Bind(Var),
    Check(Source),
    Skip,
}

impl Step {
    /// Whether `then` returns true for some extension of the binding. It stops at the first.
    #[inline(always)]
    pub(super) fn any(&self, binding: &mut Binding, mut then: impl FnMut(&mut Binding) -> bool) -> bool {
        match self {
            Self::Member(index, var) => index.contains(binding[*var]) && then(binding),
            Self::Follow(index, from, to) => index.partners(binding[*from]).iter().any(|&id| {
                binding[*to] = id;
                then(binding)
            }),
            Self::Linked(index, from, to) => is_linked(index.partners(binding[*from]), binding[*to]) && then(binding),
            Self::Join(join) => join.any(binding, &mut then),
            Self::Exists(step) => step.holds(binding) && then(binding),
            Self::Absent(step) => !step.holds(binding) && then(binding),
            Self::Keys { left, same, right } => {
                let left = binding[*left];
                let other = binding.read(*right);
                let is_null = left == NULL || (other == NULL && matches!(right, Source::Var(_)));
                !is_null && (left == other) == *same && then(binding)
            }
            Self::Ordered { sort_keys, left, op, right } => {
                let right = match *right {
                    Limit::Var(var) => sort_key_of(sort_keys, binding[var]),
                    Limit::Threshold(key) => Some(key),
                };
                let sides = sort_key_of(sort_keys, binding[*left]).zip(right);
                sides.is_some_and(|(left, right)| op.holds(left.cmp(&right))) && then(binding)
            }
            Self::Copy(from, to) => {
                binding[*to] = binding[*from];
                binding[*to] != NULL && then(binding)
            }
            Self::Domain(var, size) => (1..*size).any(|id| {
                binding[*var] = id;
                then(binding)
            }),
        }
    }

    pub(super) fn holds(&self, binding: &mut Binding) -> bool {
        self.any(binding, |_| true)
    }
}

#[inline]
fn sort_key_of(sort_keys: &[i64], id: Id) -> Option<i64> {
    (id != NULL).then(|| sort_keys[id as usize])
}

#[inline]
fn is_linked(group: &[Id], id: Id) -> bool {
    id != NULL
        && if group.len() <= LINEAR_SEARCH {
            group.iter().fold(false, |found, &other| found | (other == id))
        } else {
            group.binary_search(&id).is_ok()
        }
}

impl Join {
    #[inline(always)]
    fn any(&self, binding: &mut Binding, then: &mut dyn FnMut(&mut Binding) -> bool) -> bool {
        match self.access {
            Access::Lookup(source) => {
                let key = binding.read(source);
                self.any_in(key, key, binding, then)
            }
            Access::Scan(slot) => self.scan(slot, binding, then),
        }
    }

    #[cold]
    fn scan(&self, slot: Slot, binding: &mut Binding, then: &mut dyn FnMut(&mut Binding) -> bool) -> bool {
        self.index.groups().any(|(group, key)| slot.accepts(key, binding) && self.any_in(group, key, binding, then))
    }

    fn any_in(&self, group: Id, key: Id, binding: &mut Binding, then: &mut dyn FnMut(&mut Binding) -> bool) -> bool {
        let width = self.index.width;
        if width == 0 {
            return self.index.contains(group)
                && self.is_in_time(key, &[], binding)
                && !self.is_hidden(key, &[], binding)
                && then(binding);
        }
        let mut rows = self.index.group(group);
        if let (&[first, second], false, None) = (&self.slots[..], self.hides_head, &self.cutoff)
            && rows.len() <= 2 * LINEAR_SEARCH
        {
            // Three columns are common enough, as labelled edges, for a loop of their own.
            return rows
                .as_chunks()
                .0
                .iter()
                .any(|&[a, b]| first.accepts(a, binding) && second.accepts(b, binding) && then(binding));
        }
        if let (Slot::Check(source), true) = (self.slots[0], rows.len() > LINEAR_SEARCH * width) {
            rows = rows_beginning_with(rows, width, binding.read(source));
        }
        // Not `chunks_exact`, which divides.
        while let Some((row, rest)) = rows.split_at_checked(width) {
            if self.slots.iter().zip(row).all(|(slot, &id)| slot.accepts(id, binding))
                && self.is_in_time(key, row, binding)
                && !self.is_hidden(key, row, binding)
                && then(binding)
            {
                return true;
            }
            rows = rest;
        }
        false
    }

    #[inline]
    fn is_in_time(&self, key: Id, others: &[Id], binding: &Binding) -> bool {
        self.cutoff.as_ref().is_none_or(|Cutoff { var, limits_key, slots, sort_keys }| {
            let Some(cutoff) = sort_key_of(sort_keys, binding[*var]) else { return false };
            let is_in_time = |id: Id| sort_key_of(sort_keys, id).is_some_and(|time| time <= cutoff);
            (!limits_key || is_in_time(key)) && slots.iter().all(|&slot| is_in_time(others[slot]))
        })
    }

    #[inline]
    fn is_hidden(&self, key: Id, others: &[Id], binding: &Binding) -> bool {
        let column = self.index.column;
        self.hides_head
            && binding.0[column] == key
            && binding.0[..column] == others[..column]
            && binding.0[column + 1..=others.len()] == others[column..]
    }
}

fn rows_beginning_with(rows: &[Id], width: usize, first: Id) -> &[Id] {
    let count_below = |limit: Id| {
        let mut low = 0;
        let mut high = rows.len() / width;
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if rows[middle * width] < limit { (middle + 1, high) } else { (low, middle) };
        }
        low
    };
    &rows[count_below(first) * width..count_below(first + 1) * width]
}

impl Slot {
    #[inline]
    fn accepts(self, id: Id, binding: &mut Binding) -> bool {
        match self {
            Self::Bind(var) => {
                binding[var] = id;
                true
            }
            Self::Check(source) => id != NULL && id == binding.read(source),
            Self::Skip => true,
        }
    }
}

impl Binding {
    /// The cell that receives the filling of a candidate's `n`th hole.
    pub(super) fn hole(n: usize) -> Var {
        Var((MAX_VARIABLES + n) as u8)
    }

    #[inline]
    pub(super) fn read(&self, source: Source) -> Id {
        match source {
            Source::Var(var) => self[var],
            Source::Id(id) => id,
        }
    }
}

impl Default for Binding {
    fn default() -> Self {
        Self([NULL; 2 * MAX_VARIABLES])
    }
}

// The remainder spares a bounds check in the innermost loops.
impl std::ops::Index<Var> for Binding {
    type Output = Id;

    #[inline]
    fn index(&self, var: Var) -> &Id {
        &self.0[var.index() % (2 * MAX_VARIABLES)]
    }
}

impl std::ops::IndexMut<Var> for Binding {
    #[inline]
    fn index_mut(&mut self, var: Var) -> &mut Id {
        &mut self.0[var.index() % (2 * MAX_VARIABLES)]
    }
}
