//! Joins of a column whose values are in a key by more than chance.

use std::collections::HashMap;

use super::{Finder, INCLUSION, MAX_TRIED, NAMED_INCLUSION, SAME_NAME_INCLUSION};
use crate::infer::names::{is_hierarchy, is_role, is_year};
use crate::infer::profile::{Column, Contents, NO_VALUE};
use crate::infer::{Account, Spot};

/// Integers are included by design, not by chance, if chance would do it less often than this.
const CHANCE: f64 = 1e-9;
/// Fewer small integers than this fit too many tables for their values to choose one.
const TELLING_VALUES: usize = 8;

impl Finder<'_> {
    pub(super) fn by_values(&mut self, account: &mut Account) {
        let keys: Vec<Spot> = (0..self.tables.len())
            .filter_map(|table| self.key(table))
            .filter(|key| !self.children.contains(key))
            .collect();
        let mut by_value: HashMap<u64, Vec<Spot>> = HashMap::new();
        for &key in keys.iter().filter(|&&key| !is_counted(self.column(key))) {
            for &hash in &self.column(key).distinct {
                Some(by_value.entry(hash).or_default())
                    .filter(|keys| keys.len() < MAX_TRIED)
                    .into_iter()
                    .for_each(|keys| keys.push(key));
            }
        }
        let mut by_greatest: Vec<(i64, Spot)> =
            keys.iter().filter_map(|&key| Some((self.column(key).range?.1, key))).collect();
        by_greatest.sort_unstable();
        for spot in self.undeclared() {
            let child = self.column(spot);
            let is_key = self.key(spot.0) == Some(spot);
            // Much text is in a key by design even if a little is not.
            let is_telling = child.contents == Contents::Text && child.distinct.len() >= TELLING_VALUES;
            let share = if is_telling { SAME_NAME_INCLUSION } else { INCLUSION };
            let is_included = |key: &Spot| *key != spot && self.inclusion(spot, *key) >= share;
            let probes = child.hashes.iter().filter(|&&hash| hash != NO_VALUE).take(3);
            let mut found: Vec<Spot> = probes.filter_map(|hash| by_value.get(hash)).flatten().copied().collect();
            found.sort_unstable_by_key(|&key| (self.column(key).distinct.len(), key));
            found.dedup();
            // An amount may well be among the ids of its own table.
            let is_possible =
                |key: &Spot| key.0 != spot.0 || child.contents != Contents::Integers || is_role(&child.name);
            let certain = found
                .into_iter()
                .filter(is_possible)
                .filter(is_included)
                .find(|&key| is_no_accident(child, self.column(key), is_key));
            let own = self
                .key(spot.0)
                .filter(|key| is_hierarchy(&child.name) && is_included(key) && self.leads_elsewhere(spot, *key));
            let is_shared = |key: &Spot| self.inclusion(*key, spot).max(self.inclusion(spot, *key)) >= NAMED_INCLUSION;
            let part = self.key(self.stated.target.table).filter(|key| self.is_part(key.0) && is_telling && !is_key);
            if let Some(parent) = certain.or(own).or(part.filter(is_shared)) {
                self.add_one(spot, parent, "by its values");
                continue;
            }
            // A column that counts its own rows fits any table of as many.
            let is_own = is_key || is_counted(child) && self.tables[spot.0].is_unique(&[spot.1]);
            let Some((_, greatest)) = child.range.filter(|_| !is_own && is_role(&child.name) && !is_year(&child.name))
            else {
                continue;
            };
            let tried = by_greatest[by_greatest.partition_point(|(own, _)| *own < greatest)..].iter().take(MAX_TRIED);
            let is_fitting =
                |key: &Spot| spans(child, self.column(*key)) && is_included(key) && self.leads_elsewhere(spot, *key);
            let mut fitting = Vec::from_iter(tried.map(|(_, key)| *key).filter(is_fitting));
            // A table seldom refers to itself under another name, or to its own children.
            let is_likely = |key: &Spot| {
                key.0 != spot.0 && !self.links.iter().any(|link| (link.child.0, link.parent.0) == (key.0, spot.0))
            };
            if fitting.iter().any(is_likely) {
                fitting.retain(is_likely);
            }
            match fitting[..] {
                [] => {}
                [parent] if child.distinct.len() >= TELLING_VALUES => self.add_one(spot, parent, "by its values"),
                ref all => {
                    let child = self.tables[spot.0].path(&[spot.1]);
                    let parents: Vec<&str> = all.iter().take(4).map(|key| self.tables[key.0].name()).collect();
                    account.warn(format!(
                        "{child} may refer to {}, and is not joined; --join {child}={} does that",
                        parents.join(" or "),
                        parents[0]
                    ));
                }
            }
        }
    }

    /// Whether most rows name another than themselves.
    fn leads_elsewhere(&self, child: Spot, key: Spot) -> bool {
        let (own, keys) = (self.column(child), self.column(key));
        child.0 != key.0
            || 2 * own.hashes.iter().zip(&keys.hashes).filter(|(one, other)| one == other).count() < own.filled
    }
}

/// Whether a column is most of the integers from near 0 up, which any small numbers are among.
fn is_counted(column: &Column) -> bool {
    column.range.is_some_and(|(least, greatest)| {
        least <= 1000 && greatest as f64 - (least as f64) < column.distinct.len() as f64 / 0.7
    })
}

/// Whether a column's values reach both ends of a key as nearly as so many draws from it would.
fn spans(child: &Column, key: &Column) -> bool {
    let Some((least, greatest)) = child.range else { return false };
    let within = key.integers().filter(|value| (least..=greatest).contains(value)).count();
    let draws = child.distinct.len().min(50) as i32;
    draws >= 2 && (within as f64 / key.filled as f64).powi(draws - 1) * f64::from(draws) >= 0.05
}

/// Text is seldom included by chance. Integers are, unless the key leaves out many of their neighbours.
fn is_no_accident(child: &Column, parent: &Column, is_own_key: bool) -> bool {
    if parent.contents != Contents::Integers && child.contents != Contents::Integers {
        return child.distinct.len() >= if is_own_key { 5 } else { 2 };
    }
    let Some((least, greatest)) = child.range.filter(|_| parent.range.is_some()) else { return false };
    let within = parent.integers().filter(|value| (least..=greatest).contains(value)).count();
    let span = greatest as f64 - least as f64;
    let density = within as f64 / (span + 1.0);
    // A run of large numbers that a column fills much of is no accident either.
    let fills_a_far_range = least > 1000
        && least as f64 > 2.0 * span
        && 2 * child.distinct.len() >= parent.distinct.len()
        && !(1900..2100).contains(&least);
    density < 0.7 && density.powi(child.distinct.len().min(1000) as i32) < CHANCE
        || fills_a_far_range && child.distinct.len() >= 10
}
