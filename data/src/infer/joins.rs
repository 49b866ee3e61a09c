//! Finds the columns that join: as stated or declared, by name, or by the inclusion of values.
//!
//! Candidates come from indexes of names and of values, so the work grows with the number of columns, not with its square.

use std::collections::{BTreeMap, HashMap, HashSet};

use hornet_logic::english::{singular, snake};

use super::names::{identifies, is_hierarchy, is_id, is_key_of, is_role, is_year, stem};
use super::profile::{Column, Contents, NO_VALUE, Table};
use super::spots::{Stated, column_of, table_named};
use super::{Account, Spot};

/// The share of its values that a column must have in a key: with a telling name, with any name that is the key's, and with neither.
const NAMED_INCLUSION: f64 = 0.5;
const SAME_NAME_INCLUSION: f64 = 0.9;
const INCLUSION: f64 = 0.98;
/// Integers are included by design, not by chance, if chance would do it less often than this.
const CHANCE: f64 = 1e-9;
/// Fewer small integers than this fit too many tables for their values to choose one.
const TELLING_VALUES: usize = 8;
/// The parents that are tried for one column by any one index.
const MAX_TRIED: usize = 16;
/// The most columns in a join that is guessed.
const MAX_WIDTH: usize = 3;

/// Text in a join of several columns is a kind, such as a term or a size, if it has at most this many values.
const FEW_VALUES: usize = 100;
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

    /// `customer_id`, `customer` and `billing_customer_id` join the key of `customers`.
    fn by_table_name(&mut self, account: &mut Account) {
        let mut by_name: HashMap<String, Spot> = HashMap::new();
        for (table, own) in self.tables.iter().enumerate() {
            let Some(key) = self.key(table) else { continue };
            let name = singular(own.name().rsplit('.').next().unwrap_or_default());
            let short =
                ["dim_", "tbl_", "stg_", "raw_"].iter().find_map(|start| name.strip_prefix(start)).unwrap_or(&name);
            for name in [&name, short] {
                by_name.entry(name.replace('_', "")).or_insert(key);
            }
        }
        for spot in self.undeclared() {
            let name = &self.column(spot).name;
            let owner = identifies(name);
            let words = singular(owner.as_deref().unwrap_or(name));
            // `drivers` counts them.
            if owner.is_none() && self.column(spot).contents == Contents::Integers && words != snake(name) {
                continue;
            }
            let tails = words.match_indices('_').map(|(at, _)| &words[at + 1..]).filter(|_| owner.is_some());
            let named =
                std::iter::once(&*words).chain(tails).filter_map(|name| by_name.get(&name.replace('_', "")).copied());
            let is_other = |key: &Spot| key.0 != spot.0 || self.key(spot.0) != Some(spot) && is_hierarchy(name);
            let keys: Vec<Spot> = named.filter(is_other).collect();
            // `customer_code` is the parent's column of that name, if it has one.
            let twin = |key: Spot| {
                column_of(self.tables, key.0, name)
                    .ok()
                    .filter(|&own| own != spot && self.tables[key.0].is_unique(&[own.1]))
            };
            let parents = keys.iter().flat_map(|&key| twin(key).into_iter().chain([key]));
            let share = if owner.is_some() { NAMED_INCLUSION } else { SAME_NAME_INCLUSION };
            match (
                parents.collect::<Vec<_>>().into_iter().find(|&parent| self.is_within(spot, parent, share)),
                keys.first(),
            ) {
                (Some(parent), _) => self.add_one(spot, parent, BY_NAME),
                (None, Some(&key)) if is_key_of(name).is_some() && self.tables[key.0].rows > 0 => {
                    let [child, parent] = [spot, key].map(|(table, column)| self.tables[table].path(&[column]));
                    let share = 100.0 * self.inclusion(spot, key);
                    account.warn(format!("only {share:.0}% of the ids in {child} are in {parent}, so they are not joined; --join {child}={parent} does that"));
                }
                _ => {}
            }
        }
    }

    /// A column's name as it would be in any table. Some schemas begin each name with the initials of its table.
    fn plain_name(&self, (table, column): Spot) -> String {
        let columns = &self.tables[table].columns;
        let name = stem(&columns[column].name);
        let has_initials = |(start, _): &(&str, &str)| {
            start.len() <= 2
                && *start != "id"
                && [&columns[0], &columns[columns.len() - 1]]
                    .iter()
                    .all(|own| snake(&own.name).starts_with(&format!("{start}_")))
        };
        name.split_once('_').filter(has_initials).map_or(&*name, |(_, rest)| rest).replace('_', "")
    }

    /// A column joins one of the same name that is another table's key, or is unique there.
    fn by_column_name(&mut self) {
        let mut by_name: HashMap<String, Vec<Spot>> = HashMap::new();
        for spot @ (table, column) in self.loose() {
            let own = self.column(spot);
            let is_naming = is_id(&own.name) || own.contents != Contents::Integers;
            let is_telling = identifies(&own.name).is_none_or(|owner| !owner.is_empty()) && snake(&own.name) != "name";
            if is_telling && (self.key(table) == Some(spot) || is_naming && self.tables[table].is_unique(&[column])) {
                by_name.entry(self.plain_name(spot)).or_default().push(spot);
            }
        }
        // A column that counts the rows of several tables, each to its own end, names nothing that they share.
        let count = |spot: &Spot| {
            self.column(*spot)
                .range
                .filter(|&(least, greatest)| least <= 1 && greatest - least + 1 == self.tables[spot.0].rows as i64)
        };
        by_name.retain(|_, spots| spots.iter().filter_map(count).collect::<HashSet<_>>().len() < 3);
        // Of two tables with one key, the one with more rows is the parent.
        by_name.values_mut().for_each(|spots| {
            spots.sort_by_key(|spot| {
                (std::cmp::Reverse(self.tables[spot.0].all_rows), spot.0 != self.stated.target.table)
            })
        });
        for spot in self.undeclared() {
            let column = self.column(spot);
            let is_named = |parent: Spot| {
                is_id(&column.name) || column.contents == Contents::Text && self.key(parent.0) == Some(parent)
            };
            let share = |parent: Spot| if is_named(parent) { NAMED_INCLUSION } else { SAME_NAME_INCLUSION };
            let others = by_name.get(&self.plain_name(spot)).into_iter().flatten().take_while(|&&other| other != spot);
            let mut parents = others.take(MAX_TRIED).filter(|other| other.0 != spot.0);
            if let Some(&parent) = parents.find(|&&parent| self.is_within(spot, parent, share(parent))) {
                self.add_one(spot, parent, BY_NAME);
            }
        }
    }

    fn by_values(&mut self, account: &mut Account) {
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

    /// Columns that are unique together in one table join those of the same names in another.
    fn by_several_names(&mut self) {
        let tables = self.tables;
        let is_part = |spot: Spot| {
            let column = self.column(spot);
            let is_prose =
                column.contents == Contents::Text && column.distinct.len() > FEW_VALUES && !is_id(&column.name);
            let can_be_part =
                column.can_be_key() && !is_prose || column.contents == Contents::Dates || self.children.contains(&spot);
            self.stated.is_free(spot) && !self.declares[spot.0] && can_be_part
        };
        let mut by_name: HashMap<String, Vec<Spot>> = HashMap::new();
        for (index, table) in tables.iter().enumerate() {
            for spot in (0..table.columns.len())
                .map(|column| (index, column))
                .filter(|&spot| is_part(spot) && self.key(index) != Some(spot))
            {
                by_name.entry(snake(&self.column(spot).name)).or_default().push(spot);
            }
        }
        let mut found = Vec::new();
        let mut order = Vec::from_iter(0..tables.len());
        order.sort_by_key(|&table| (table != self.stated.target.table, std::cmp::Reverse(tables[table].all_rows)));
        for parent in order.into_iter().filter(|&table| tables[table].is_whole() && tables[table].rows > 1) {
            // By the other table, the pairs of columns of one name.
            let mut shared: BTreeMap<usize, Vec<(usize, usize)>> = BTreeMap::new();
            for (column, own) in tables[parent]
                .columns
                .iter()
                .enumerate()
                .filter(|(column, own)| is_part((parent, *column)) && own.distinct.len() < tables[parent].rows)
            {
                let others = by_name.get(&snake(&own.name)).into_iter().flatten().take(MAX_TRIED);
                others
                    .filter(|other| other.0 != parent)
                    .for_each(|&(table, theirs)| shared.entry(table).or_default().push((theirs, column)));
            }
            shared.retain(|&child, _| {
                !found.iter().any(|(one, other): &(Side, Side)| (one.0, other.0) == (parent, child))
            });
            for (child, pairs) in shared {
                let is_named = |&(_, column): &(usize, usize)| {
                    is_id(&tables[parent].columns[column].name) || self.children.contains(&(parent, column))
                };
                let is_telling = |pairs: &[(usize, usize)]| {
                    let has_id = self.keys[parent].len() == 1;
                    // A rank or a count is unique within a group too, so a plain number must be among a table's first columns.
                    let is_plain = |pair: &(usize, usize)| {
                        !is_named(pair) && tables[parent].columns[pair.1].contents == Contents::Integers
                    };
                    let is_leading = pairs.iter().zip(0..).all(|(&(_, column), place)| column == place);
                    // Two children of the same parents need no join of their own, if each row has an id.
                    let is_new = pairs.iter().any(|&(_, column)| !self.children.contains(&(parent, column)));
                    pairs.iter().any(is_named) && (is_leading || !pairs.iter().any(is_plain)) && (is_new || !has_id)
                };
                // The likeliest few are tried: ids, dates and text, and then the first numbers.
                let mut first = pairs.clone();
                first.sort_by_key(|pair| {
                    !is_named(pair) && tables[parent].columns[pair.1].contents == Contents::Integers
                });
                first.truncate(MAX_WIDTH + 1);
                first.sort_by_key(|&(_, column)| column);
                let mut subsets: Vec<Vec<(usize, usize)>> = (0..1_usize << first.len())
                    .map(|bits| (0..first.len()).filter(|at| bits >> at & 1 == 1).map(|at| first[at]).collect())
                    .collect();
                subsets.retain(|subset| (2..=MAX_WIDTH).contains(&subset.len()) && is_telling(subset));
                subsets.sort_by_key(Vec::len);
                let sides =
                    subsets.into_iter().map(|subset| subset.into_iter().unzip::<_, _, Vec<usize>, Vec<usize>>());
                let is_join = |(theirs, own): &(Vec<usize>, Vec<usize>)| {
                    let is_key =
                        (self.keys[parent].len() < 2 || self.keys[parent] == *own) && tables[parent].is_unique(own);
                    let keys: HashSet<u64> =
                        if is_key { tables[parent].hashes(own).into_iter().collect() } else { return false };
                    let ids: HashSet<u64> =
                        tables[child].hashes(theirs).into_iter().filter(|&hash| hash != NO_VALUE).collect();
                    !ids.is_empty() && ids.intersection(&keys).count() as f64 >= SAME_NAME_INCLUSION * ids.len() as f64
                };
                found.extend(sides.into_iter().find(is_join).map(|(theirs, own)| ((child, theirs), (parent, own))));
            }
        }
        found.into_iter().for_each(|(child, parent)| self.add(child, parent, BY_NAME));
    }

    /// Ids of one name join even if no table lists what they name, where nothing else connects their tables.
    fn without_parents(&mut self) {
        let mut connected = Groups::new();
        self.links.iter().for_each(|link| _ = connected.merge(&link.child.0, &link.parent.0));
        let mut by_name: BTreeMap<String, Vec<Spot>> = BTreeMap::new();
        for spot in self.undeclared() {
            let name = &self.column(spot).name;
            if identifies(name).is_some_and(|owner| !owner.is_empty()) && !is_year(name) {
                by_name.entry(stem(name)).or_default().push(spot);
            }
        }
        let mut found = Vec::new();
        for spots in by_name.values() {
            for (index, &spot) in spots.iter().enumerate() {
                let overlaps =
                    |other: Spot| self.inclusion(spot, other).max(self.inclusion(other, spot)) >= NAMED_INCLUSION;
                let is_twin = |other: &&Spot| connected.root(&other.0) != connected.root(&spot.0) && overlaps(**other);
                found.extend(spots[..index].iter().take(MAX_TRIED).find(is_twin).map(|&twin| (spot, twin)));
            }
        }
        found.into_iter().for_each(|(spot, twin)| self.add_one(spot, twin, BY_NAME));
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
