//! Finds the columns that join: as stated or declared, by name, or by the inclusion of values.
//!
//! Candidates come from indexes of names and of values, so the work grows with the number of columns, not with its square.

mod by_name;
mod by_values;

use std::collections::{BTreeMap, HashSet};

use super::profile::{Column, Contents, Table};
use super::spots::{Stated, column_of, table_named};
use super::{Account, Spot};

/// The share of its values that a column must have in a key: with a telling name, with any name that is the key's, and with neither.
const NAMED_INCLUSION: f64 = 0.5;
const SAME_NAME_INCLUSION: f64 = 0.9;
const INCLUSION: f64 = 0.98;
/// The parents that are tried for one column by any one index.
const MAX_TRIED: usize = 16;
const BY_NAME: &str = "by name";

/// A table and some columns of it.
pub(super) type Side = (usize, Vec<usize>);

pub(super) struct Link {
    pub(super) child: Side,
    pub(super) parent: Side,
    /// How it is known.
    pub(super) how: &'static str,
}

/// Sets of things that have been found to be the same.
pub(super) struct Groups<T>(BTreeMap<T, T>);

impl<T: Ord + Clone> Groups<T> {
    pub(super) fn new() -> Self {
        Self(BTreeMap::new())
    }

    pub(super) fn root(&self, member: &T) -> T {
        std::iter::successors(Some(member), |member| self.0.get(member)).last().unwrap_or(member).clone()
    }

    /// The parent's root stays the root. Says whether they were apart.
    pub(super) fn merge(&mut self, child: &T, parent: &T) -> bool {
        let [child, parent] = [child, parent].map(|member| self.root(member));
        child != parent && self.0.insert(child, parent).is_none()
    }
}

struct Finder<'a> {
    tables: &'a [Table],
    stated: &'a Stated,
    /// Each table's key, as far as the table alone shows it.
    keys: &'a [Vec<usize>],
    links: Vec<Link>,
    groups: Groups<Side>,
    children: HashSet<Spot>,
    /// Whether a table's source declares joins, which are then all that it has.
    declares: Vec<bool>,
}

pub(super) fn find(tables: &[Table], keys: &[Vec<usize>], stated: &Stated, account: &mut Account) -> Vec<Link> {
    let declaring: HashSet<_> =
        tables.iter().filter(|table| !table.found.joins.is_empty()).map(|table| &table.found.place.location).collect();
    let declares =
        tables.iter().map(|table| !table.found.is_view && declaring.contains(&table.found.place.location)).collect();
    let mut finder =
        Finder { tables, stated, keys, links: Vec::new(), groups: Groups::new(), children: HashSet::new(), declares };
    finder.given(account);
    finder.by_table_name(account);
    finder.by_column_name();
    finder.by_values(account);
    finder.by_several_names();
    finder.without_parents();
    // A name that is copied beside an id makes no second join.
    let by_key: HashSet<(usize, usize)> = finder
        .links
        .iter()
        .filter(|link| link.parent.1 == keys[link.parent.0])
        .map(|link| (link.child.0, link.parent.0))
        .collect();
    finder.links.retain(|link| {
        link.how != BY_NAME || link.parent.1 == keys[link.parent.0] || !by_key.contains(&(link.child.0, link.parent.0))
    });
    finder.links
}

impl<'a> Finder<'a> {
    fn column(&self, (table, column): Spot) -> &'a Column {
        &self.tables[table].columns[column]
    }

    fn add(&mut self, child: Side, parent: Side, how: &'static str) {
        if self.groups.merge(&child, &parent) {
            if let [column] = child.1[..] {
                self.children.insert((child.0, column));
            }
            self.links.push(Link { child, parent, how });
        }
    }

    fn add_one(&mut self, child: Spot, parent: Spot, how: &'static str) {
        self.add((child.0, vec![child.1]), (parent.0, vec![parent.1]), how);
    }

    /// The columns that could be guessed to join, and do not yet.
    fn loose(&self) -> Vec<Spot> {
        let spots = self
            .tables
            .iter()
            .enumerate()
            .flat_map(|(table, own)| (0..own.columns.len()).map(move |column| (table, column)));
        let is_loose = |spot: &Spot| {
            self.stated.is_free(*spot) && !self.children.contains(spot) && self.column(*spot).can_be_key()
        };
        spots.filter(is_loose).collect()
    }

    /// Those of them for which a guess is wanted.
    fn undeclared(&self) -> Vec<Spot> {
        self.loose().into_iter().filter(|spot| !self.declares[spot.0]).collect()
    }

    fn key(&self, table: usize) -> Option<Spot> {
        if let [column] = self.keys[table][..] { Some((table, column)) } else { None }
    }

    fn inclusion(&self, child: Spot, parent: Spot) -> f64 {
        let (child, parent) = (self.column(child), self.column(parent));
        child.distinct.iter().filter(|hash| parent.distinct.contains(hash)).count() as f64
            / child.distinct.len().max(1) as f64
    }

    /// Whether enough of a column is in a key, as far as the rows that were looked at can show.
    fn is_within(&self, child: Spot, parent: Spot, share: f64) -> bool {
        let [one, other] = [child, parent].map(|spot| self.column(spot).contents);
        let is_numeric = |contents| matches!(contents, Contents::Integers | Contents::Digits);
        let is_partly_seen = !self.tables[parent.0].is_whole() && is_numeric(one) == is_numeric(other);
        // Most rows of a small parent may be named by none, and most ids of a small child may be orphans, but not both.
        is_partly_seen
            || self.is_part(parent.0) && share <= NAMED_INCLUSION && self.inclusion(child, parent) > 0.0
            || self.inclusion(child, parent) >= share
            || share <= NAMED_INCLUSION && self.inclusion(parent, child) >= INCLUSION
    }

    /// A program may pass any part of the target's table, such as one fold.
    fn is_part(&self, table: usize) -> bool {
        table == self.stated.target.table && self.tables[table].found.place.location.is_in_memory()
    }

    fn given(&mut self, account: &mut Account) {
        let tables = self.tables;
        let mut given = Vec::from_iter(
            self.stated.joins.iter().map(|(child, parent)| (child.clone(), parent.clone(), "as stated")),
        );
        for (index, table) in tables.iter().enumerate() {
            for join in &table.found.joins {
                let side = |table: usize, names: &[String]| {
                    Some((
                        table,
                        names.iter().map(|name| Some(column_of(tables, table, name).ok()?.1)).collect::<Option<_>>()?,
                    ))
                };
                let parent = table_named(tables, &join.table).and_then(|parent| side(parent, &join.to));
                let child = side(index, &join.columns)
                    .filter(|(_, columns): &Side| columns.iter().all(|&column| self.stated.is_free((index, column))));
                match child.zip(parent) {
                    Some((child, parent)) => given.push((child, parent, "declared")),
                    None => account.leave_out(
                        format!("the join of {}.{} to {}", table.name(), join.columns.join(","), join.table),
                        "needs a column that is not used",
                    ),
                }
            }
        }
        for (mut child, mut parent, how) in given {
            let key = &self.keys[parent.0];
            if parent.1.is_empty() {
                parent.1.clone_from(key);
            }
            if parent.1.len() != child.1.len() {
                account.warn(format!(
                    "{} cannot join the key of {}; name its columns with --join",
                    tables[child.0].path(&child.1),
                    tables[parent.0].name()
                ));
                continue;
            }
            // A tuple has its parts in one order on both sides.
            let mut pairs: Vec<(usize, usize)> = child.1.iter().copied().zip(parent.1.iter().copied()).collect();
            pairs.sort_by_key(|(_, to)| (key.iter().position(|own| own == to), *to));
            (child.1, parent.1) = pairs.into_iter().unzip();
            self.add(child, parent, how);
        }
    }
}
