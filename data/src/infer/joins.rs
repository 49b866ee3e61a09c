//! Finds each table's key and the columns that join: by declaration, by name, or by inclusion of values.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use hornet_logic::canonical_integer;

use super::Spot;
use super::names::{identifies, singular, snake, unique};
use super::table::{Column, Contents, Table};

/// The share of its values that a column must have in a key: with a telling name, and without.
const NAMED_INCLUSION: f64 = 0.5;
const INCLUSION: f64 = 0.98;
/// Integers are included by design, not by chance, if chance would do it less often than this.
const CHANCE: f64 = 1e-9;

pub(super) struct Keys {
    /// The columns that identify each table's rows; none if no columns do.
    pub(super) primary: Vec<Vec<usize>>,
    /// The key that each column refers to, and how that is known.
    pub(super) references: BTreeMap<Spot, (Spot, &'static str)>,
    /// The type of each key column.
    pub(super) types: BTreeMap<Spot, String>,
}

impl Keys {
    pub(super) fn infer(tables: &[Table], label: Option<Spot>) -> Self {
        let own: Vec<Option<usize>> = tables
            .iter()
            .enumerate()
            .map(|(index, table)| own_key(table, |column| label != Some((index, column))))
            .collect();
        let spots = tables
            .iter()
            .enumerate()
            .flat_map(|(index, table)| (0..table.columns.len()).map(move |column| (index, column)));
        let mut references = BTreeMap::new();
        for spot in spots.clone().filter(|&spot| Some(spot) != label) {
            // Two tables that share a key refer to each other; one way round is enough.
            if let Some((parent, how)) =
                reference(tables, &own, spot).filter(|(parent, _)| root(&references, *parent) != spot)
            {
                references.insert(spot, (parent, how));
            }
        }
        // Columns of one telling name join even if no table lists what they name.
        let loose: Vec<Spot> = spots.filter(|spot| !references.contains_key(spot) && Some(*spot) != label).collect();
        for (index, &spot) in loose.iter().enumerate() {
            let is_twin = |other: &&Spot| {
                let one = column(tables, spot);
                let other = column(tables, **other);
                let is_named = identifies(&one.name).is_some_and(|owner| !owner.is_empty())
                    && snake(&one.name) == snake(&other.name);
                is_named && can_be_key(one) && inclusion(one, other).max(inclusion(other, one)) >= NAMED_INCLUSION
            };
            if let Some(&twin) = loose[..index]
                .iter()
                .filter(|other| other.0 != spot.0)
                .find(is_twin)
                .filter(|twin| root(&references, **twin) != spot)
            {
                references.insert(spot, (twin, "by name"));
            }
        }

        let joined: BTreeSet<Spot> = references.iter().flat_map(|(spot, (parent, _))| [*spot, *parent]).collect();
        let primary = |(index, table): (usize, &Table)| {
            let declared: Vec<usize> = table.primary_key.iter().filter_map(|name| position(table, name)).collect();
            let links: Vec<usize> =
                (0..table.columns.len()).filter(|&column| joined.contains(&(index, column))).collect();
            match own[index] {
                _ if !declared.is_empty() => declared,
                Some(column) => vec![column],
                None if are_unique(table, &links) => links,
                None => Vec::new(),
            }
        };
        let primary: Vec<Vec<usize>> = tables.iter().enumerate().map(primary).collect();
        let keys = primary
            .iter()
            .enumerate()
            .flat_map(|(table, columns)| columns.iter().map(move |&column| (table, column)))
            .chain(joined);
        let mut names = BTreeMap::new();
        let mut taken = BTreeSet::from(["number".to_owned()]);
        let mut type_of = |spot: Spot| {
            let top @ (table, column) = root(&references, spot);
            let named = identifies(&tables[table].columns[column].name).filter(|owner| !owner.is_empty());
            let name = if primary[table] == [column] {
                singular(&tables[table].name)
            } else {
                named.unwrap_or_else(|| snake(&tables[table].columns[column].name))
            };
            (spot, names.entry(top).or_insert_with(|| unique(name, &mut taken)).clone())
        };
        Self { types: keys.map(&mut type_of).collect(), primary, references }
    }

    /// The columns that a table's attributes belong to: its primary key, or else all its keys.
    pub(super) fn subject(&self, table: usize) -> Vec<usize> {
        let all = || self.types.keys().filter(|spot| spot.0 == table).map(|spot| spot.1).collect();
        Some(self.primary[table].clone()).filter(|key| !key.is_empty()).unwrap_or_else(all)
    }
}

fn column(tables: &[Table], (table, column): Spot) -> &Column {
    &tables[table].columns[column]
}

fn position(table: &Table, name: &str) -> Option<usize> {
    table.columns.iter().position(|column| column.name.eq_ignore_ascii_case(name))
}

fn root(references: &BTreeMap<Spot, (Spot, &str)>, spot: Spot) -> Spot {
    std::iter::successors(Some(spot), |spot| references.get(spot).map(|(parent, _)| *parent)).last().unwrap_or(spot)
}

fn can_be_key(column: &Column) -> bool {
    matches!(column.contents, Contents::Integers | Contents::Text) && column.mean_length <= 64.0
}

/// The one column that identifies a table's rows: named after the table, or `id`, or else the first.
fn own_key(table: &Table, is_allowed: impl Fn(usize) -> bool) -> Option<usize> {
    match &table.primary_key[..] {
        [] => {}
        [only] => return position(table, only),
        _ => return None,
    }
    let rank = |&index: &usize| {
        let name = &table.columns[index].name;
        let thing = singular(&table.name);
        match identifies(name) {
            Some(owner) if owner.is_empty() || singular(&owner) == thing => Some(0),
            _ if snake(name).replace('_', "") == format!("{}id", thing.replace('_', "")) => Some(0),
            _ if index == 0 => Some(1),
            Some(_) if table.rows >= 20 && identifies(&table.columns[0].name).is_none() => Some(2),
            _ => None,
        }
    };
    let unique = (0..table.columns.len())
        .filter(|&index| is_allowed(index) && can_be_key(&table.columns[index]) && table.columns[index].is_unique());
    unique.filter(|index| rank(index).is_some()).min_by_key(rank)
}

fn are_unique(table: &Table, columns: &[usize]) -> bool {
    let hash = |row: usize| columns.iter().fold(0, |hash, &column| table.columns[column].values.mix(hash, row));
    !columns.is_empty() && (0..table.rows).map(hash).collect::<HashSet<u64>>().len() == table.rows
}

/// The key that a column refers to.
fn reference(tables: &[Table], own: &[Option<usize>], spot @ (table, index): Spot) -> Option<(Spot, &'static str)> {
    let child = column(tables, spot);
    if let Some(declared) = &tables[table].foreign_keys {
        let (_, parent, key) = declared.iter().find(|(from, ..)| from.eq_ignore_ascii_case(&child.name))?;
        let parent = tables.iter().position(|table| table.name.eq_ignore_ascii_case(parent))?;
        return Some(((parent, key.as_ref().map_or(own[parent], |key| position(&tables[parent], key))?), "declared"));
    }
    let keys = || {
        own.iter()
            .enumerate()
            .filter_map(|(table, key)| Some((table, (*key)?)))
            .filter(|&key| key != spot && can_be_key(child))
    };
    let (name, owner) = (snake(&child.name), identifies(&child.name));
    let is_called = |thing: &str| {
        [Some(&name), owner.as_ref()]
            .into_iter()
            .flatten()
            .any(|word| singular(word) == thing || word.ends_with(&format!("_{thing}")) && owner.is_some())
    };
    let strength = |key: &Spot| match snake(&column(tables, *key).name) {
        _ if key.0 != table && is_called(&singular(&tables[key.0].name)) => Some(0),
        own if key.0 != table && own == name && owner.as_deref() != Some("") => Some(1),
        _ => None,
    };
    // A zero-padded or text id against a numeric one shares no value, and must not pass in silence.
    let is_plausible = |key: &Spot| {
        let parent = column(tables, *key);
        !tables[key.0].is_whole
            || inclusion(child, parent) >= NAMED_INCLUSION
            || owner.is_some() && parent.contents != child.contents && overlaps_as_integers(child, parent)
    };
    if let Some(key) = keys().filter(|key| strength(key).is_some() && is_plausible(key)).min_by_key(strength) {
        return Some((key, "by name"));
    }
    let refers_to_itself = |key: &Spot| {
        key.0 == table
            && owner.as_ref().is_some_and(|owner| {
                ["parent", "manager", "boss", "supervisor", "previous", "next"].iter().any(|word| owner.contains(word))
            })
    };
    let is_included = |key: &Spot| {
        let parent = column(tables, *key);
        inclusion(child, parent) >= INCLUSION
            && (refers_to_itself(key) || is_no_accident(child, parent, own[table] == Some(index)))
    };
    keys()
        .filter(is_included)
        .min_by_key(|&key| column(tables, key).distinct.len())
        .map(|key| (key, "its values are all there"))
}

fn inclusion(child: &Column, parent: &Column) -> f64 {
    child.distinct.iter().filter(|hash| parent.distinct.contains(hash)).count() as f64
        / child.distinct.len().max(1) as f64
}

fn overlaps_as_integers(child: &Column, parent: &Column) -> bool {
    let numbers =
        |column: &Column| column.texts().flatten().filter_map(|text| text.parse().ok()).collect::<HashSet<i64>>();
    !numbers(child).is_disjoint(&numbers(parent))
}

/// Text is seldom included by chance. Integers are, unless the key leaves out many of their neighbours.
fn is_no_accident(child: &Column, parent: &Column, is_own_key: bool) -> bool {
    if parent.contents != Contents::Integers {
        return child.distinct.len() >= if is_own_key { 5 } else { 2 };
    }
    let integers = |column: &Column| column.texts().flatten().filter_map(canonical_integer).collect::<Vec<i64>>();
    let values = integers(child);
    let (Some(&least), Some(&greatest)) = (values.iter().min(), values.iter().max()) else { return false };
    let within = integers(parent).into_iter().filter(|value| (least..=greatest).contains(value)).count();
    let density = within as f64 / (greatest as f64 - least as f64 + 1.0);
    // A run of large numbers that a column fills much of is no accident either.
    let fills_a_far_range = least > 1000
        && least > 2 * (greatest - least)
        && 2 * child.distinct.len() >= parent.distinct.len()
        && !(1900..2100).contains(&least);
    density < 0.7 && density.powi(child.distinct.len().min(1000) as i32) < CHANCE
        || fills_a_far_range && child.distinct.len() >= 10
}
