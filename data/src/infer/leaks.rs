//! Warns of what makes a label look easier to predict than it is.

use std::collections::{HashMap, HashSet};

use super::keys::Keys;
use super::names::is_index;
use super::profile::{Column, Contents, NO_VALUE, Table};
use super::spots::Stated;
use super::times::Time;
use super::{Account, Spot};

/// Something gives the label away if it leaves at most this share of the errors that a guess makes.
const GIVEAWAY: f64 = 0.02;
/// With fewer errors in a guess, anything could.
const LEAST_ERRORS: usize = 5;
/// Rows are copies if at least this share repeat another, and this many times more than chance would have it.
const REPEATED: f64 = 0.1;
const BEYOND_CHANCE: f64 = 3.0;

/// Returns the columns of other tables that are the label under its own name, which no rule may use.
pub(super) fn find(
    tables: &[Table],
    keys: &Keys,
    times: &[Option<Time>],
    stated: &Stated,
    account: &mut Account,
) -> Vec<Spot> {
    let target = &stated.target;
    let Some(label) = target.label else { return Vec::new() };
    let table = &tables[target.table];
    let classes = &target.classes;
    let guessing = errors(classes.iter().map(|&class| (0, class)));
    let is_few = |errors: usize| guessing >= LEAST_ERRORS && errors as f64 <= GIVEAWAY * guessing as f64;
    let advice = |path: String| {
        format!("{path} gives the label away; if it is only known afterwards, leave it out with --ignore {path}")
    };
    let features: Vec<usize> =
        (0..table.columns.len()).filter(|column| *column != label && keys.primary[target.table] != [*column]).collect();
    // Rules cannot name an id, and do not see a date that is after the cutoff.
    let is_seen = |table: usize, at: usize| {
        let column = &tables[table].columns[at];
        let is_hidden =
            column.contents == Contents::Dates && target.cutoff.is_some() && !stated.used.contains(&(table, at));
        !is_hidden && !is_index(&column.name) && !keys.joined(table).contains(&[at][..])
    };
    let mut found = Vec::new();
    for &column in features.iter().filter(|&&column| is_seen(target.table, column)) {
        if is_few(fewest_errors(&table.columns[column], (0..table.rows).map(Some), classes)) {
            account.warn(advice(table.path(&[column])));
        }
    }
    account.warnings.extend(repeats(table, &[&features[..], &[label]].concat()));

    let up = keys
        .up(target.table)
        .filter(|link| link.child.1 == keys.primary[target.table])
        .map(|link| (&link.child, &link.parent));
    for (own, (index, theirs)) in keys.down(target.table).map(|link| (&link.parent, &link.child)).chain(up) {
        let other = &tables[*index];
        if *index == target.table || !other.is_whole() {
            continue;
        }
        let time = |row: usize| {
            if let Some(Time::Own(column)) = times[*index] {
                other.columns[column].number(row).unwrap_or(f64::INFINITY)
            } else {
                f64::NEG_INFINITY
            }
        };
        // For each key, the row that is known first.
        let mut first: HashMap<u64, usize> = HashMap::new();
        for (row, hash) in other.hashes(theirs).into_iter().enumerate().filter(|(_, hash)| *hash != NO_VALUE) {
            first.entry(hash).and_modify(|old| *old = if time(row) < time(*old) { row } else { *old }).or_insert(row);
        }
        let cutoff =
            |row: usize| target.cutoff.and_then(|column| table.columns[column].number(row)).unwrap_or(f64::MAX);
        let seen = |(row, hash): (usize, u64)| first.get(&hash).copied().filter(|&theirs| time(theirs) <= cutoff(row));
        let rows: Vec<Option<usize>> = table.hashes(&own.1).into_iter().enumerate().map(seen).collect();
        if is_few(errors(rows.iter().map(|row| u64::from(row.is_some())).zip(classes.iter().copied()))) {
            let name = other.name();
            account.warn(format!("having a row in {name} gives the label away; if those are only written afterwards, give --cutoff, or --ignore {name}"));
        } else if other.is_unique(theirs) {
            let columns =
                (0..other.columns.len()).filter(|&column| !theirs.contains(&column) && is_seen(*index, column));
            let telling =
                columns.filter(|&column| is_few(fewest_errors(&other.columns[column], rows.iter().copied(), classes)));
            for column in telling {
                let path = other.path(&[column]);
                if other.columns[column].name.eq_ignore_ascii_case(&table.columns[label].name)
                    && stated.is_free((*index, column))
                {
                    found.push((*index, column));
                    account.warn(format!("{path} gives the label away and has its name, so it is left out"));
                } else {
                    account.warn(advice(path));
                }
            }
        }
    }
    found
}

/// The mistakes that are left by one test of a column, given its row for each example.
fn fewest_errors(
    column: &Column,
    rows: impl Iterator<Item = Option<usize>> + Clone,
    classes: &[Option<usize>],
) -> usize {
    let has_few_values = column.distinct.len() * 4 <= classes.len();
    let group = |row: Option<usize>| {
        row.map(|row| column.hashes[row])
            .map_or(NO_VALUE, |hash| if has_few_values { hash } else { u64::from(hash != NO_VALUE) })
    };
    let by_value = errors(rows.clone().map(group).zip(classes.iter().copied()));
    if !matches!(column.contents, Contents::Integers | Contents::Numbers | Contents::Dates) {
        return by_value;
    }
    let number = |row: Option<usize>| row.and_then(|row| column.number(row)).unwrap_or(f64::NEG_INFINITY);
    by_value.min(threshold_errors(rows.zip(classes).filter_map(|(row, &class)| Some((number(row), class?))).collect()))
}

/// The mistakes of guessing the commonest class of each group.
fn errors(rows: impl Iterator<Item = (u64, Option<usize>)>) -> usize {
    let mut labelled: Vec<(u64, usize)> = rows.filter_map(|(group, class)| Some((group, class?))).collect();
    labelled.sort_unstable();
    let commonest = |group: &[(u64, usize)]| group.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(0);
    labelled.len() - labelled.chunk_by(|a, b| a.0 == b.0).map(commonest).sum::<usize>()
}

/// The mistakes of the best single threshold.
fn threshold_errors(mut rows: Vec<(f64, usize)>) -> usize {
    rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (below, above) = (commonest_so_far(rows.iter()), commonest_so_far(rows.iter().rev()));
    let cuts = (0..rows.len()).filter(|&at| at == 0 || rows[at - 1].0 < rows[at].0);
    rows.len() - cuts.map(|at| below[at] + above[rows.len() - at]).max().unwrap_or(0)
}

/// For each beginning of some rows, from the empty one, how many have its commonest class.
fn commonest_so_far<'a>(rows: impl Iterator<Item = &'a (f64, usize)>) -> Vec<usize> {
    let (mut counts, mut most) = (Vec::new(), vec![0]);
    for &(_, class) in rows {
        counts.resize(counts.len().max(class + 1), 0);
        counts[class] += 1;
        most.push(most[most.len() - 1].max(counts[class]));
    }
    most
}

/// A warning if rows repeat each other far more often than their columns' values would by chance.
fn repeats(table: &Table, columns: &[usize]) -> Option<String> {
    let pairs = |mut hashes: Vec<u64>| {
        hashes.sort_unstable();
        hashes.chunk_by(|a, b| a == b).map(|same| (same.len() * (same.len() - 1) / 2) as f64).sum::<f64>()
    };
    let hash = |row: usize| {
        columns.iter().fold(0, |hash, &column| hornet_logic::hash::mix(hash, table.columns[column].hashes[row]))
    };
    let rows: Vec<u64> = (0..table.rows).map(hash).collect();
    let repeats = table.rows - rows.iter().collect::<HashSet<_>>().len();
    if repeats == 0 || (repeats as f64) < REPEATED * table.rows as f64 {
        return None;
    }
    let all = pairs(vec![0; table.rows]);
    let by_chance =
        columns.iter().fold(all, |expected, &column| expected * pairs(table.columns[column].hashes.clone()) / all);
    (pairs(rows) > BEYOND_CHANCE * by_chance).then(|| {
        format!(
            "{repeats} of the {} rows of {} repeat another, label and all; if they are copies, rules look surer than they are and `cv` tests on rows that it has learned from",
            table.rows,
            table.name()
        )
    })
}
