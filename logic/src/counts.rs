//! What workers count. Every count is a sum over shards.

use serde::{Deserialize, Serialize};

/// An example's label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Class {
    Positive,
    Negative,
}

/// One value for the positives and one for the negatives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PerClass<T> {
    /// Over the positive examples.
    pub pos: T,
    /// Over the negative examples.
    pub neg: T,
}

/// The counts of one literal L against the binding set T of a clause.
pub type Counts = PerClass<Tally>;

/// The counts of one literal over one class. They stop at `u64::MAX` and never wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Examples with a binding that L covers.
    pub examples: u64,
    /// Examples all of whose bindings L covers: those that the negation of L loses.
    pub always: u64,
    /// d: the bindings that L covers.
    pub covered: u64,
    /// |T'|: the size of the extended binding set.
    pub bindings: u64,
}

impl Class {
    /// Both classes.
    pub const BOTH: [Self; 2] = [Self::Positive, Self::Negative];
}

impl<T> PerClass<T> {
    /// One value for each class.
    pub fn from_fn(mut make: impl FnMut(Class) -> T) -> Self {
        Self { pos: make(Class::Positive), neg: make(Class::Negative) }
    }

    /// Each value, changed.
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> PerClass<U> {
        PerClass { pos: change(self.pos), neg: change(self.neg) }
    }
}

impl<T> std::ops::Index<Class> for PerClass<T> {
    type Output = T;

    #[inline]
    fn index(&self, class: Class) -> &T {
        match class {
            Class::Positive => &self.pos,
            Class::Negative => &self.neg,
        }
    }
}

impl<T> std::ops::IndexMut<Class> for PerClass<T> {
    #[inline]
    fn index_mut(&mut self, class: Class) -> &mut T {
        match class {
            Class::Positive => &mut self.pos,
            Class::Negative => &mut self.neg,
        }
    }
}

impl Tally {
    /// A plain number of examples.
    pub fn of_examples(examples: u64) -> Self {
        Self { examples, ..Self::default() }
    }

    /// The tally of one example with `total` bindings, of which L covers `covered` and extends
    /// them to `bindings`.
    #[inline]
    pub fn of_one(covered: u64, bindings: u64, total: u64) -> Self {
        Self { examples: u64::from(covered > 0), always: u64::from(covered == total), covered, bindings }
    }
}

impl std::ops::AddAssign for Tally {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.examples += other.examples;
        self.always += other.always;
        self.covered = self.covered.saturating_add(other.covered);
        self.bindings = self.bindings.saturating_add(other.bindings);
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.pos += other.pos;
        self.neg += other.neg;
    }
}

impl Counts {
    /// The covered examples of each class.
    pub fn examples(&self) -> PerClass<u64> {
        PerClass::from_fn(|class| self[class].examples)
    }

    /// The counts of the negation of this literal, given those of the clause itself.
    #[must_use]
    pub fn negated(&self, clause: &Self) -> Self {
        Self::from_fn(|class| {
            let (all, this) = (clause[class], self[class]);
            let covered = all.bindings.saturating_sub(this.covered);
            Tally {
                examples: all.examples - this.always,
                always: all.examples - this.examples,
                covered,
                bindings: covered,
            }
        })
    }
}
