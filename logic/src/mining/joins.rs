//! The joins that occur in the data.

use std::collections::{BTreeMap, BTreeSet};

use crate::links::Link;

/// Which arguments have the value of some key in common. Rules that join any others hold of nothing.
#[derive(Clone, Debug, Default)]
pub struct Joins {
    partners: BTreeMap<Link, BTreeSet<Link>>,
}

impl Joins {
    /// Notes that some value occurs in all of these arguments.
    pub fn add(&mut self, holders: &[Link]) {
        holders.iter().for_each(|&link| self.partners.entry(link).or_default().extend(holders));
    }

    /// The arguments that have a value of this one, in order.
    pub(super) fn partners(&self, link: Link) -> impl Iterator<Item = Link> {
        self.partners.get(&link).into_iter().flatten().copied()
    }

    pub(super) fn occurs(&self, one: Link, other: Link) -> bool {
        self.partners.get(&one).is_some_and(|partners| partners.contains(&other))
    }
}
