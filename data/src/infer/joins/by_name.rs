//! Joins that the names of columns suggest.

use std::collections::{BTreeMap, HashMap, HashSet};

use hornet_logic::english::{singular, snake};

use super::{BY_NAME, Finder, Groups, MAX_TRIED, NAMED_INCLUSION, SAME_NAME_INCLUSION, Side};
use crate::infer::names::{identifies, is_hierarchy, is_id, is_key_of, is_year, stem};
use crate::infer::profile::{Contents, NO_VALUE};
use crate::infer::spots::column_of;
use crate::infer::{Account, Spot};

/// The most columns in a join that is guessed.
const MAX_WIDTH: usize = 3;
/// Text in a join of several columns is a kind, such as a term or a size, if it has at most this many values.
const FEW_VALUES: usize = 100;

impl Finder<'_> {
    /// `customer_id`, `customer` and `billing_customer_id` join the key of `customers`.
    pub(super) fn by_table_name(&mut self, account: &mut Account) {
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
    pub(super) fn by_column_name(&mut self) {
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

    /// Columns that are unique together in one table join those of the same names in another.
    pub(super) fn by_several_names(&mut self) {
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
    pub(super) fn without_parents(&mut self) {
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
