//! When the rows of each table became known.

use std::collections::{BTreeSet, HashMap};

use hornet_logic::{Error, Result};

use super::joins::Link;
use super::keys::Keys;
use super::names::{is_birth, is_change, is_end};
use super::profile::{Contents, NO_VALUE, Table};
use super::spots::{Stated, ordered};
use super::{Account, Spot};

/// A date that is empty in more rows than this share is no time of theirs.
const MAX_EMPTY: f64 = 0.05;
/// A date that is always this long before every cutoff is a fact about a thing, as its birth is. In nanoseconds.
const LONG_BEFORE: f64 = 10.0 * 365.25 * 86_400e9;

#[derive(Clone)]
pub(super) enum Time<'a> {
    Own(usize),
    /// The latest among those of the rows that these joins lead to.
    Parents(Vec<&'a Link>),
}

/// The time of each row that was looked at, as a number.
type Moments = Vec<Option<f64>>;

/// Refuses a stated time that cannot be compared with the cutoff.
pub(super) fn check(tables: &[Table], keys: &Keys, stated: &Stated) -> Result<()> {
    let Some(cutoff) = stated.target.cutoff.map(|cutoff| (stated.target.table, cutoff)) else { return Ok(()) };
    // A number compares with a date as YYYYMMDD.
    let is_date = |(table, at): Spot| {
        let column = &tables[table].columns[at];
        column.contents == Contents::Dates
            || (0..tables[table].rows).filter_map(|row| column.number(row)).all(|number| (1e7..1e8).contains(&number))
    };
    let is_dated = |(table, at): Spot| tables[table].columns[at].contents == Contents::Dates;
    for (&table, &at) in &stated.times {
        if keys.up(table).any(|link| link.child.1.contains(&at)) {
            continue;
        }
        let time = ordered(tables, (table, at)).map_err(|error| error.at("--time"))?;
        if is_dated(time) && !is_date(cutoff) || is_dated(cutoff) && !is_date(time) {
            let [time, cutoff] = [time, cutoff].map(|(table, at)| tables[table].path(&[at]));
            return Err(Error::input(format!(
                "--time: of {time} and the cutoff {cutoff}, one holds dates and the other numbers that are not YYYYMMDD; convert one of them"
            )));
        }
    }
    Ok(())
}

/// By table. Without a cutoff no table has one.
pub(super) fn infer<'a>(
    tables: &[Table],
    keys: &'a Keys,
    stated: &Stated,
    account: &mut Account,
) -> Vec<Option<Time<'a>>> {
    let target = stated.target.table;
    let Some(cutoff) = stated.target.cutoff else {
        warn_without_cutoff(tables, keys, stated, account);
        return vec![None; tables.len()];
    };
    let earliest =
        tables[target].columns[cutoff].range.filter(|_| tables[target].columns[cutoff].contents == Contents::Dates);
    let is_join = |table: usize, column: usize| {
        tables[table].columns[column].can_be_key() && keys.up(table).any(|link| link.child.1.contains(&column))
    };
    let own = |table: usize| {
        let column = match stated.times.get(&table) {
            Some(&column) => Some(column).filter(|&column| !is_join(table, column)),
            None if table == target => Some(cutoff),
            None => event_date(tables, keys, stated, table, earliest.map(|(earliest, _)| earliest)),
        }?;
        Some((
            Time::Own(column),
            (0..tables[table].rows).map(|row| tables[table].columns[column].number(row)).collect(),
        ))
    };
    let mut times: Vec<Option<(Time, Moments)>> = (0..tables.len()).map(own).collect();
    let mut pending: BTreeSet<usize> = (0..tables.len()).filter(|&table| times[table].is_none()).collect();
    while !pending.is_empty() {
        // Parents come first, as far as circles of joins allow.
        let waits =
            |table: &usize| keys.up(*table).any(|link| link.parent.0 != *table && pending.contains(&link.parent.0));
        let has_dated_parent = |table: &usize| keys.up(*table).any(|link| times[link.parent.0].is_some());
        let mut next = Vec::from_iter(pending.iter().copied().filter(|table| !waits(table)));
        if next.is_empty() {
            next.extend(pending.iter().copied().find(has_dated_parent).or(pending.first().copied()));
        }
        for table in next {
            pending.remove(&table);
            times[table] = of_parents(tables, keys, stated, &times, table);
        }
    }
    (0..tables.len()).for_each(|table| report(tables, keys, stated, table, times[table].as_ref(), account));
    times.into_iter().map(|time| Some(time?.0)).collect()
}

/// A row is no older than any of its parents. Those that never make a row's time later are left out.
fn of_parents<'a>(
    tables: &[Table],
    keys: &'a Keys,
    stated: &Stated,
    times: &[Option<(Time, Moments)>],
    table: usize,
) -> Option<(Time<'a>, Moments)> {
    let dated = |link: &'a Link| {
        let (parent, columns) = &link.parent;
        let (_, moments) = times[*parent].as_ref()?;
        let is_stated = stated.times.get(&table).is_none_or(|column| link.child.1.contains(column));
        let is_key = keys.primary[*parent] == *columns || tables[*parent].is_unique(columns);
        let known = tables[*parent].hashes(columns).into_iter().zip(moments).filter(|(hash, _)| *hash != NO_VALUE);
        let known: HashMap<u64, f64> = known.filter_map(|(hash, moment)| Some((hash, (*moment)?))).collect();
        (is_stated && is_key)
            .then(|| (link, tables[table].hashes(&link.child.1).iter().map(|hash| known.get(hash).copied()).collect()))
    };
    let mut parents: Vec<(&Link, Moments)> = keys.up(table).filter_map(dated).collect();
    let latest = |parents: &[(&Link, Moments)], without: usize| {
        let others = || parents.iter().enumerate().filter(|(index, _)| *index != without);
        Vec::from_iter(
            (0..tables[table].rows).map(|row| others().filter_map(|(_, (_, moments))| moments[row]).reduce(f64::max)),
        )
    };
    for index in (0..parents.len()).rev() {
        let (link, own) = &parents[index];
        // A cutoff is not when its example began, so it serves only for rows that have no other time.
        let is_cutoff = link.parent.0 == stated.target.table;
        let adds = |(own, others): (&Option<f64>, Option<f64>)| *own > others && (others.is_none() || !is_cutoff);
        if parents.len() > 1 && tables[link.parent.0].is_whole() && !own.iter().zip(latest(&parents, index)).any(adds) {
            parents.remove(index);
        }
    }
    let moments = latest(&parents, usize::MAX);
    (!parents.is_empty()).then(|| (Time::Parents(parents.into_iter().map(|(link, _)| link).collect()), moments))
}

fn report(
    tables: &[Table],
    keys: &Keys,
    stated: &Stated,
    index: usize,
    time: Option<&(Time, Moments)>,
    account: &mut Account,
) {
    let target = stated.target.table;
    let name = tables[index].name();
    // What is only as old as the example itself hides nothing of the example's own future.
    let is_ancestor =
        |link: &&Link| link.parent.0 == target || keys.up(target).any(|own| own.parent.0 == link.parent.0);
    let (by, hides_nothing, is_counted) = match time {
        Some((Time::Own(column), _)) => (tables[index].columns[*column].name.clone(), false, true),
        Some((Time::Parents(links), _)) => {
            let parents = Vec::from_iter(links.iter().map(|link| tables[link.parent.0].name()));
            let which = if links.len() == 1 { "the time of its row" } else { "the latest time of its rows" };
            let hides_nothing = links.iter().all(is_ancestor) && !stated.times.contains_key(&index);
            (
                format!("{which} in {}", parents.join(" and ")),
                hides_nothing,
                links.iter().all(|link| tables[link.parent.0].is_whole()),
            )
        }
        None if keys.joined(index).is_empty() => return,
        None => (
            String::new(),
            keys.down(index).next().is_none() || keys.up(index).any(|link| link.parent.0 == target),
            false,
        ),
    };
    match time.map(|(_, moments)| moments.iter().filter(|moment| moment.is_none() && is_counted).count()) {
        None => account.timeless.push(name.to_owned()),
        Some(0) => account.times.push(format!("{name} by {by}")),
        Some(empty) => account.times.push(format!("{name} by {by}; {empty} rows have none, and are never seen")),
    }
    if hides_nothing {
        account.warn(format!("{name} has no time of its own, so rules may see rows from after the cutoff; name one with --time, or --ignore {name}"));
    }
}

/// The date at which a table's rows came about, if it has one.
fn event_date(
    tables: &[Table],
    keys: &Keys,
    stated: &Stated,
    index: usize,
    earliest_cutoff: Option<i64>,
) -> Option<usize> {
    let table = &tables[index];
    let is_entity = keys.down(index).any(|link| link.child.0 == stated.target.table);
    let rank = |at: usize| {
        let column = &table.columns[at];
        let is_past = column
            .range
            .zip(earliest_cutoff)
            .is_some_and(|((_, last), cutoff)| cutoff as f64 - last as f64 > LONG_BEFORE);
        let is_value =
            is_birth(&column.name) || is_change(&column.name) || is_past || stated.used.contains(&(index, at));
        let is_weak = is_end(&column.name) || (table.rows - column.filled) as f64 > MAX_EMPTY * table.rows as f64;
        // The end of a thing that examples refer to, such as a closed account, is not when it began.
        let is_possible = column.contents == Contents::Dates
            && !is_value
            && !(is_weak && (is_entity || 2 * column.filled < table.rows));
        is_possible.then_some((is_weak, at))
    };
    (0..table.columns.len()).filter_map(rank).min().map(|(_, at)| at)
}

fn warn_without_cutoff(tables: &[Table], keys: &Keys, stated: &Stated, account: &mut Account) {
    let target = stated.target.table;
    let dated = |index: usize| Some(tables[index].path(&[event_date(tables, keys, stated, index, None)?]));
    let others: Vec<String> = (0..tables.len())
        .filter(|&index| index != target && !keys.joined(index).is_empty())
        .filter_map(dated)
        .collect();
    if !others.is_empty() {
        let flag = dated(target).map_or_else(
            || format!("a date of {} with --cutoff", tables[target].name()),
            |own| format!("--cutoff {own}"),
        );
        account.warn(format!(
            "there are dates in {} and no cutoff, so rules may use what happened after the label was known; to keep that out, give {flag}",
            others.join(", ")
        ));
    }
}
