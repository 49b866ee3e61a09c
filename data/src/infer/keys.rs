//! What identifies the rows of each table.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::database::{Storage, Type};
use hornet_logic::english::singular;

use super::joins::{self, Groups, Link};
use super::names::{identifies, is_id, is_index, is_key_of, is_year};
use super::profile::{Contents, Table};
use super::spots::{Stated, column_of};
use super::{Account, Spot};

/// The share of its rows in which a column that is named as the key may be empty or repeat.
const DIRT: f64 = 0.05;

pub(super) struct Keys {
    /// The columns that identify each table's rows; none if no columns do.
    pub(super) primary: Vec<Vec<usize>>,
    pub(super) links: Vec<Link>,
    /// By table, the places in `links` of those of which it is the child, and the parent.
    ends: Vec<[Vec<usize>; 2]>,
}

impl Keys {
    pub(super) fn infer(tables: &[Table], stated: &Stated, account: &mut Account) -> Self {
        let primary: Vec<Vec<usize>> = (0..tables.len())
            .map(|table| given(tables, stated, table).unwrap_or_else(|| Vec::from_iter(own_key(tables, stated, table))))
            .collect();
        let mut links = joins::find(tables, &primary, stated, account);
        links.sort_by(|a, b| a.child.cmp(&b.child));
        let mut ends = vec![[Vec::new(), Vec::new()]; tables.len()];
        for (index, link) in links.iter().enumerate() {
            ends[link.child.0][0].push(index);
            ends[link.parent.0][1].push(index);
        }
        Self { primary, links, ends }
    }

    /// The joins from a table to its parents.
    pub(super) fn up(&self, table: usize) -> impl Iterator<Item = &Link> + Clone {
        self.ends[table][0].iter().map(|&index| &self.links[index])
    }

    /// The joins to a table from its children.
    pub(super) fn down(&self, table: usize) -> impl Iterator<Item = &Link> + Clone {
        self.ends[table][1].iter().map(|&index| &self.links[index])
    }

    /// The sets of columns by which a table joins others, in its own order.
    pub(super) fn joined(&self, table: usize) -> BTreeSet<&[usize]> {
        self.up(table).map(|link| &link.child.1[..]).chain(self.down(table).map(|link| &link.parent.1[..])).collect()
    }

    /// Has the columns that join read in one way, so that their values are equal where they name one thing.
    pub(super) fn harmonise(&self, tables: &mut [Table]) {
        let mut groups = Groups::new();
        let mut spots = BTreeSet::new();
        for Link { child, parent, .. } in &self.links {
            for (&one, &other) in child.1.iter().zip(&parent.1) {
                groups.merge(&(child.0, one), &(parent.0, other));
                spots.extend([(child.0, one), (parent.0, other)]);
            }
        }
        let mut members: BTreeMap<Spot, Vec<Spot>> = BTreeMap::new();
        spots.into_iter().for_each(|spot| members.entry(groups.root(&spot)).or_default().push(spot));
        for (root, group) in members {
            let columns = || {
                group
                    .iter()
                    .map(|&(table, column)| &tables[table].columns[column])
                    .filter(|column| column.contents != Contents::Nothing)
            };
            let is_numeric = columns().all(|column| matches!(column.contents, Contents::Integers | Contents::Digits));
            let lengths: BTreeSet<u64> = columns().map(|column| column.mean_length.round() as u64).collect();
            let are_integers =
                is_numeric && (columns().any(|column| column.contents == Contents::Integers) || lengths.len() > 1);
            let are_alike = columns()
                .all(|column| matches!(column.contents, Contents::Dates | Contents::Booleans | Contents::Numbers));
            // A word such as `NA` is an id if the parent has a row for it.
            let ids = if are_integers {
                Vec::new()
            } else {
                tables[root.0].columns[root.1].missing.iter().filter(|word| !word.is_empty()).cloned().collect()
            };
            for &(table, column) in group.iter().filter(|_| !are_alike) {
                let column = &mut tables[table].columns[column];
                let is_text = column.read.ty == Type::Text && !column.read.stored.contains(&Storage::Other);
                let ty = if are_integers { Type::Integer } else { Type::Text };
                column.read.stored.remove(&Storage::Other);
                column.read.stored.extend(match (ty, is_text) {
                    (Type::Integer, true) => Some(Storage::Text),
                    (Type::Text, false) => Some(Storage::Other),
                    _ => None,
                });
                column.read.ty = ty;
                column.read.null.extend(column.missing.iter().filter(|word| !ids.contains(word)).cloned());
            }
        }
    }

    /// Chooses the keys that only the joins show.
    pub(super) fn complete(&mut self, tables: &[Table], stated: &Stated) {
        for (index, table) in tables.iter().enumerate().filter(|(index, _)| !stated.keys.contains_key(index)) {
            let own = &self.primary[index];
            let is_target = index == stated.target.table;
            let is_guessed = table.found.key.is_empty();
            // Its first rows showed no repeat, but it has more rows than there are parents.
            let is_false = |link: &Link| {
                link.child.1 == *own && !table.is_whole() && table.all_rows > tables[link.parent.0].all_rows
            };
            let own = if is_guessed && self.up(index).any(is_false) { &Vec::new() } else { own };
            let referred = self.down(index).map(|link| link.parent.1.clone()).find(|columns| table.is_unique(columns));
            let links: Vec<usize> =
                self.joined(index).into_iter().flatten().copied().collect::<BTreeSet<_>>().into_iter().collect();
            let is_idle = !self.joined(index).contains(&own[..]) && !is_target;
            self.primary[index] = match referred {
                Some(columns) if own.is_empty() || is_idle => columns,
                _ if !own.is_empty() => own.clone(),
                _ if !table.is_whole() && !is_target => Vec::new(),
                _ => {
                    let whole = self.up(index).map(|link| link.child.1.clone()).filter(|columns| columns.len() > 1);
                    let dated =
                        stated.target.cutoff.filter(|cutoff| is_target && !links.is_empty() && !links.contains(cutoff));
                    let dated = dated.map(|cutoff| [&links[..], &[cutoff]].concat());
                    let mut candidates = whole.chain([links.clone()]).chain(dated);
                    candidates.find(|columns| table.is_whole() && table.is_unique(columns)).unwrap_or_default()
                }
            };
        }
    }
}

/// The key that the user states or the source declares.
fn given(tables: &[Table], stated: &Stated, table: usize) -> Option<Vec<usize>> {
    let column = |name: &String| {
        column_of(tables, table, name).ok().filter(|&spot| stated.is_free(spot)).map(|(_, column)| column)
    };
    let declared =
        || tables[table].found.key.iter().map(column).collect::<Option<Vec<usize>>>().filter(|key| !key.is_empty());
    stated.keys.get(&table).cloned().or_else(declared)
}

/// The one column that identifies a table's rows: named after the table, or `id`, or else the first if it looks like one.
fn own_key(tables: &[Table], stated: &Stated, index: usize) -> Option<usize> {
    let table = &tables[index];
    let thing = singular(table.name().rsplit('.').next().unwrap_or_default()).replace('_', "");
    let first = table.columns.iter().position(|column| !is_index(&column.name));
    let rank = |at: usize| {
        let column = &table.columns[at];
        let name = &column.name;
        let is_own = |owner: String| singular(&owner).replace('_', "") == thing;
        let is_clean = column.distinct.len() == table.rows;
        let is_nearly_clean = (table.rows - column.distinct.len()) as f64 <= (DIRT * table.rows as f64).max(1.0)
            && column.distinct.len() > 2;
        // Amounts are seldom most of the integers in their range.
        let is_run =
            column.range.is_some_and(|(least, greatest)| greatest as f64 - (least as f64) < 1.2 * table.rows as f64);
        let is_rising = column.integers().is_sorted() && table.rows >= 5;
        let looks_like_one =
            is_id(name) || column.contents != Contents::Integers || is_run && is_rising && !is_year(name);
        match is_key_of(name) {
            Some(owner) if (is_clean || is_nearly_clean) && (owner.is_empty() || is_own(owner.clone())) => {
                Some(u8::from(owner.is_empty()))
            }
            _ if !is_clean => None,
            _ if identifies(name).is_some_and(is_own) => Some(2),
            _ if Some(at) == first && looks_like_one => Some(3),
            Some(_)
                if table.rows >= 20 && first.is_some_and(|first| identifies(&table.columns[first].name).is_none()) =>
            {
                Some(4)
            }
            // R's row names are often the only id.
            _ if is_index(name) && column.contents != Contents::Integers => Some(5),
            _ => None,
        }
    };
    let possible = (0..table.columns.len()).filter(|&at| stated.is_free((index, at)) && table.columns[at].can_be_key());
    possible.filter_map(|at| Some((rank(at)?, at))).min().map(|(_, at)| at)
}
