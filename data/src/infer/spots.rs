//! Reads the names of tables and columns in what the user states.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::{Error, Result, nearest};

use super::joins::Side;
use super::profile::{Contents, Table};
use super::target::Target;
use super::{Hints, Question, Spot};
use crate::sources::Found;

/// The question and the hints, with each name found.
pub(super) struct Stated {
    pub(super) target: Target,
    /// By table.
    pub(super) times: BTreeMap<usize, usize>,
    /// With no columns, the table has no key.
    pub(super) keys: BTreeMap<usize, Vec<usize>>,
    /// A parent with no columns stands for its key.
    pub(super) joins: Vec<(Side, Side)>,
    /// The columns that are values, whatever they look like.
    pub(super) used: BTreeSet<Spot>,
}

impl Stated {
    pub(super) fn parse(tables: &[Table], question: &Question, hints: &Hints) -> Result<Self> {
        let flag = if hints.label.is_some() { "--label" } else { "--target" };
        let mut target = Target::parse(tables, question, hints).map_err(|error| error.at(flag))?;
        if let Some(name) = &question.cutoff {
            let found = spot(tables, name).or_else(|_| column_of(tables, target.table, name));
            let (table, column) = found.map_err(|error| error.at("--cutoff"))?;
            if table != target.table {
                return Err(Error::input("--cutoff must be a column of the target's table"));
            }
            target.cutoff = Some(ordered(tables, (table, column)).map_err(|error| error.at("--cutoff"))?.1);
        }
        let whole_or_side =
            |text: &str| table_named(tables, text).map_or_else(|| side(tables, text), |table| Ok((table, Vec::new())));
        let join = |text: &String| {
            let (child, parent) =
                text.split_once('=').ok_or_else(|| Error::input("write it as table.column=parent.column"))?;
            let child = side(tables, child)?;
            let parent = whole_or_side(parent)?;
            let is_fitting = parent.1.is_empty() || parent.1.len() == child.1.len();
            is_fitting
                .then_some((child, parent))
                .ok_or_else(|| Error::input(format!("the sides of `{text}` have different numbers of columns")))
        };
        let columns = hints.used.iter().filter(|text| table_named(tables, text).is_none());
        let time = |text: &String| spot(tables, text);
        Ok(Self {
            times: question.times.iter().map(time).collect::<Result<_>>().map_err(|error| error.at("--time"))?,
            keys: hints
                .keys
                .iter()
                .map(|text| whole_or_side(text))
                .collect::<Result<_>>()
                .map_err(|error| error.at("--key"))?,
            joins: hints.joins.iter().map(join).collect::<Result<_>>().map_err(|error| error.at("--join"))?,
            used: columns.map(|text| spot(tables, text)).collect::<Result<_>>().map_err(|error| error.at("--use"))?,
            target,
        })
    }

    /// Whether a column may be guessed to be a key or to join.
    pub(super) fn is_free(&self, spot: Spot) -> bool {
        self.target.label.is_none_or(|label| (self.target.table, label) != spot) && !self.used.contains(&spot)
    }
}

/// What `--ignore` names: by table, a column or all of it.
pub(super) struct Ignored<'a>(Vec<(String, Option<&'a str>)>);

impl<'a> Ignored<'a> {
    pub(super) fn parse(tables: &[Found], texts: &'a [String]) -> Result<Self> {
        let names = || tables.iter().map(|table| table.name.as_str());
        let entry = |text: &'a String| match names().find(|name| name.eq_ignore_ascii_case(text)) {
            Some(name) => Ok((name.to_owned(), None)),
            None => split(names(), text).map(|(table, column)| (tables[table].name.clone(), Some(column))),
        };
        texts.iter().map(entry).collect::<Result<_>>().map(Self).map_err(|error| error.at("--ignore"))
    }

    /// None if the whole table is ignored.
    pub(super) fn columns_of(&self, table: &str) -> Option<Vec<&'a str>> {
        self.0.iter().filter(|(own, _)| own == table).map(|(_, column)| *column).collect()
    }
}

/// Whether any hint is about a table.
pub(super) fn mentions(hints: &Hints, table: &str) -> bool {
    let mut sides = hints.keys.iter().chain(&hints.joins).chain(&hints.used).flat_map(|text| text.split('='));
    sides.any(|side| strip_name(side, table).is_some_and(|rest| rest.is_empty() || rest.starts_with('.')))
}

pub(super) fn table_named(tables: &[Table], name: &str) -> Option<usize> {
    let loose = || tables.iter().position(|table| table.name().eq_ignore_ascii_case(name));
    tables.iter().position(|table| table.name() == name).or_else(loose)
}

/// Reads `table.column`. Either name may have dots in it.
pub(super) fn spot(tables: &[Table], text: &str) -> Result<Spot> {
    let (table, column) = split(tables.iter().map(Table::name), text)?;
    column_of(tables, table, column)
}

/// Reads `table.column,column`.
fn side(tables: &[Table], text: &str) -> Result<Side> {
    let (table, list) = split(tables.iter().map(Table::name), text)?;
    let names = if column_of(tables, table, list).is_ok() { vec![list] } else { list.split(',').collect() };
    let column = |name: &str| column_of(tables, table, name.trim()).map(|(_, column)| column);
    Ok((table, names.into_iter().map(column).collect::<Result<_>>()?))
}

fn split<'a, 't>(tables: impl Iterator<Item = &'t str> + Clone, text: &'a str) -> Result<(usize, &'a str)> {
    let fitting = tables
        .clone()
        .enumerate()
        .filter_map(|(index, table)| Some((index, strip_name(text, table)?.strip_prefix('.')?)));
    fitting
        .min_by_key(|(_, rest)| rest.len())
        .ok_or_else(|| unknown("table", text.split('.').next().unwrap_or(text), tables))
}

pub(super) fn strip_name<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.split_at_checked(name.len()).filter(|(start, _)| start.eq_ignore_ascii_case(name)).map(|(_, rest)| rest)
}

pub(super) fn column_of(tables: &[Table], table: usize, name: &str) -> Result<Spot> {
    let names = tables[table].columns.iter().map(|column| column.name.as_str());
    position(tables[table].name(), names, name).map(|column| (table, column))
}

pub(super) fn position<'a>(table: &str, columns: impl Iterator<Item = &'a str> + Clone, name: &str) -> Result<usize> {
    let exact = columns.clone().position(|own| own == name);
    let loose = || columns.clone().position(|own| own.eq_ignore_ascii_case(name));
    exact.or_else(loose).ok_or_else(|| unknown(&format!("column of {table}"), name, columns.clone()))
}

pub(super) fn ordered(tables: &[Table], spot @ (table, column): Spot) -> Result<Spot> {
    match tables[table].columns[column].contents {
        Contents::Dates | Contents::Integers | Contents::Numbers => Ok(spot),
        _ => Err(Error::input(format!(
            "{} holds neither dates nor numbers; if a word in it means \"missing\", give it to --null",
            tables[table].path(&[column])
        ))),
    }
}

pub(super) fn unknown<'a>(noun: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let hint = nearest(name, known)
        .map_or_else(|| "there is none at all".to_owned(), |near| format!("did you mean `{near}`?"));
    Error::input(format!("`{name}` is no {noun}; {hint}"))
}
