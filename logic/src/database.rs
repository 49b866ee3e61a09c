//! The one description of a user's database: its tables, their keys, joins and times, and how each
//! column is read. A task declares it, and a model keeps the part that its rules use, so that new
//! tables are read in the same way and exported SQL runs on the user's own.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::graph::Graph;
use crate::{Error, Result, nearest};

/// Tables by name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Database {
    /// The tables.
    pub tables: BTreeMap<String, Table>,
    /// The column of the target's table that labels its rows, if one does.
    #[serde(default, skip_serializing_if = "is_default")]
    pub label: Option<Label>,
    /// The settings for delimited text that the user gave.
    #[serde(default, skip_serializing_if = "is_default")]
    pub csv: Settings,
}

/// The keys of a task's `[csv]` table.
pub type Settings = serde_json::Map<String, serde_json::Value>;

/// A row whose label is one of `positive` is a positive example, and one with any other label is a negative.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Label {
    /// The column.
    pub column: String,
    /// With none, the label is a constant in the head.
    pub positive: Vec<String>,
    /// What the label in the head is, if each row is to get just one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub predicts: Option<Predicts>,
}

/// A kind of label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Predicts {
    /// One of some values.
    Class,
    /// A quantity.
    Number,
}

/// One table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Table {
    /// Its file, folder or database. A model leaves this out.
    #[serde(skip_serializing_if = "is_default")]
    pub path: String,
    /// Its name within a database or a workbook, if that is not its name here. A model leaves this out.
    #[serde(skip_serializing_if = "is_default")]
    pub from: Option<String>,
    /// Its schema in SQL. Its name then begins with this and a dot.
    #[serde(skip_serializing_if = "is_default")]
    pub schema: Option<String>,
    /// The columns that identify a row together.
    #[serde(skip_serializing_if = "is_default")]
    pub key: Vec<String>,
    /// Whether some rows repeat the key or lack it, so that one value of it may stand for several.
    #[serde(skip_serializing_if = "is_default")]
    pub repeats: bool,
    /// The column that says when a row became known.
    #[serde(skip_serializing_if = "is_default")]
    pub time: Option<String>,
    /// Its foreign keys.
    #[serde(skip_serializing_if = "is_default")]
    pub joins: Vec<Join>,
    /// How its delimited text is written.
    #[serde(skip_serializing_if = "is_default")]
    pub csv: Settings,
    /// The columns that may be used, by name.
    #[serde(deserialize_with = "columns", serialize_with = "short_columns")]
    pub columns: BTreeMap<String, Column>,
}

/// Columns whose values are those of some columns of a parent table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Join {
    /// The child's.
    pub columns: Vec<String>,
    /// The parent.
    pub table: String,
    /// The parent's, in the same order.
    pub to: Vec<String>,
}

/// A column of a table, or one that is derived from its columns.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Column {
    /// What it is read as.
    #[serde(rename = "type")]
    pub ty: Type,
    /// The columns that a tuple is made of.
    #[serde(skip_serializing_if = "is_default")]
    pub of: Vec<String>,
    /// A column of each of some joins. This one is then the latest time among the parents' rows that there are.
    #[serde(skip_serializing_if = "is_default")]
    pub through: Vec<String>,
    /// The words in it that mean NULL.
    #[serde(skip_serializing_if = "is_default")]
    pub null: Vec<String>,
    /// How the user's table holds it, where SQL must know.
    #[serde(skip_serializing_if = "is_default")]
    pub stored: BTreeSet<Storage>,
    /// The settings that decide its spelling where the cells of a file do not.
    #[serde(skip_serializing_if = "is_default")]
    pub csv: Settings,
}

/// What a column is read as, whatever each file stores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Type {
    /// Text, as it is.
    #[default]
    Text,
    /// A whole number that names something: `7`, `007` and `7.0` are one value.
    Integer,
    /// A quantity. A time of day or a duration is its seconds.
    Number,
    /// `true` or `false`, in any of their spellings.
    Boolean,
    /// An instant.
    Time,
    /// The number of the row, from 1.
    Row,
    /// Several columns as one value, which is NULL if any of them is.
    Tuple,
}

/// A way of holding a column in which SQL would not see the values that rules do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Storage {
    /// As text, though it is read as something else.
    Text,
    /// As something else, though it is read as text, or as numbers that may be dates.
    Other,
    /// As text with spaces around it.
    Padded,
    /// As text with a currency sign or separators.
    Formatted,
    /// As 32-bit floats, which are read by their shortest digits.
    Float32,
    /// With NaN among its numbers, which is read as NULL.
    Nan,
    /// As times of day or durations.
    Seconds,
    /// As timestamps with a zone.
    Zoned,
    /// With instants that are finer than a microsecond, or outside the years that nanoseconds span.
    Extreme,
    /// As a field of a struct, whose name is the path to it.
    Field,
}

impl Database {
    /// Checks that every name in it is that of a table or a column.
    pub fn check(&self) -> Result<()> {
        self.tables.iter().try_for_each(|(name, table)| {
            self.check_table(name, table).map_err(|error| error.at(format!("table `{name}`")))
        })
    }

    fn check_table(&self, name: &str, table: &Table) -> Result<()> {
        table.key.iter().chain(&table.time).try_for_each(|column| table.column(column).map(drop))?;
        for Join { columns, table: parent, to } in &table.joins {
            if columns.is_empty() || columns.len() != to.len() {
                return Err(Error::input(format!("a join to `{parent}` needs as many `columns` as it has in `to`")));
            }
            columns.iter().try_for_each(|column| table.column(column).map(drop))?;
            to.iter().try_for_each(|column| self.table(parent)?.column(column).map(drop))?;
        }
        for (own, column) in &table.columns {
            if (column.ty == Type::Tuple) == column.of.is_empty() {
                return Err(Error::input(format!("`{own}`: a tuple needs `of`, and no other type takes it")));
            }
            for part in &column.of {
                if table.column(part)?.is_derived() {
                    return Err(Error::input(format!("`{own}`: a tuple is made of the table's own columns")));
                }
            }
            let mut dated = BTreeSet::from([(name, own.as_str())]);
            for step in 0.. {
                let parents = dated
                    .into_iter()
                    .map(|(table, time)| self.parent_times(table, time))
                    .collect::<Result<Vec<_>>>()?;
                dated = parents.into_iter().flatten().map(|(join, time)| (join.table.as_str(), time)).collect();
                match dated.len() {
                    0 => break,
                    _ if step == self.tables.len() => {
                        return Err(Error::input(format!("`{own}` takes its time from itself")));
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// The argument of a target with these columns that holds a label to be predicted, if one does.
    pub fn label_argument(&self, target: &crate::Predicate, columns: &[String]) -> Option<usize> {
        let label = self.label.as_ref().filter(|label| label.predicts.is_some())?;
        target.columns.iter().position(|column| columns.get(column.position) == Some(&label.column))
    }

    /// The table of this name.
    pub fn table(&self, name: &str) -> Result<&Table> {
        self.tables.get(name).ok_or_else(|| unknown("table", name, self.tables.keys()))
    }

    /// For each parent that a column takes its time from: the join to it, and the parent's column.
    pub fn parent_times(&self, table: &str, column: &str) -> Result<Vec<(&Join, &str)>> {
        let table = self.table(table)?;
        let parent = |through: &String| {
            let joins = table.joins.iter().filter(|join| join.columns.contains(through));
            let dated = joins.filter_map(|join| Some((join, self.tables.get(&join.table)?.time.as_deref()?)));
            let cause = || Error::input(format!("`{column}` needs a join by `{through}` to a table that has a `time`"));
            dated.min_by_key(|(join, _)| join.columns.len()).ok_or_else(cause)
        };
        table.column(column)?.through.iter().map(parent).collect()
    }

    /// The part of it that these columns of these tables need, with nothing that says where a table is.
    pub fn needed_by<'a>(&'a self, columns: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut pending = Vec::from_iter(columns);
        let mut needed = BTreeSet::new();
        while let Some((name, column)) = pending.pop() {
            let Some((table, own)) = self.tables.get(name).and_then(|table| Some((table, table.columns.get(column)?)))
            else {
                continue;
            };
            if !needed.insert((name, column)) {
                continue;
            }
            pending.extend(own.of.iter().map(|part| (name, part.as_str())));
            for (join, time) in self.parent_times(name, column).unwrap_or_default() {
                pending.extend(join.columns.iter().map(|own| (name, own.as_str())));
                pending.extend(join.to.iter().map(String::as_str).chain([time]).map(|own| (join.table.as_str(), own)));
            }
            pending.extend(table.key.iter().map(|key| (name, key.as_str())));
        }
        let has = |table: &str, columns: &[String]| columns.iter().all(|column| needed.contains(&(table, column)));
        let part = |(name, table): (&String, &Table)| {
            let columns = table.columns.iter().filter(|(column, _)| needed.contains(&(name, column)));
            let joins = table.joins.iter().filter(|join| has(name, &join.columns) && has(&join.table, &join.to));
            let part = Table {
                path: String::new(),
                from: None,
                schema: table.schema.clone(),
                key: table.key.clone(),
                repeats: table.repeats,
                time: table.time.clone().filter(|time| needed.contains(&(name, time))),
                joins: joins.cloned().collect(),
                csv: table.csv.clone(),
                columns: columns.map(|(name, column)| (name.clone(), column.clone())).collect(),
            };
            (!part.columns.is_empty()).then(|| (name.clone(), part))
        };
        Self { tables: self.tables.iter().filter_map(part).collect(), label: self.label.clone(), csv: self.csv.clone() }
    }

    /// The tables by how many joins they are from one of them, with an arrow from each child to its parent.
    pub fn graph(&self, first: &str) -> Graph {
        let index: BTreeMap<&str, usize> = self.tables.keys().map(String::as_str).zip(0..).collect();
        let mut graph = Graph::default();
        for (name, table) in &self.tables {
            let key = (!table.key.is_empty()).then(|| format!("key: {}", table.key.join(", ")));
            let time = table.time.iter().map(|time| format!("time: {time}"));
            graph.nodes.push((usize::MAX, [name.clone()].into_iter().chain(key).chain(time).collect()));
            for join in &table.joins {
                graph.edges.extend(index.get(&*join.table).map(|&to| (index[&**name], to, join.columns.join(", "))));
            }
        }
        let mut layer: Vec<usize> = index.get(first).copied().into_iter().collect();
        let mut depth = 0;
        while !layer.is_empty() {
            layer.iter().for_each(|&node| graph.nodes[node].0 = depth);
            let ways = graph.edges.iter().flat_map(|&(from, to, _)| [(from, to), (to, from)]);
            let is_next =
                |&(from, to): &(usize, usize)| graph.nodes[from].0 == depth && graph.nodes[to].0 == usize::MAX;
            layer = ways.filter(is_next).map(|(_, to)| to).collect();
            depth += 1;
        }
        graph.nodes.iter_mut().for_each(|(own, _)| *own = depth.min(*own));
        graph
    }
}

impl Table {
    /// The column of this name.
    pub fn column(&self, name: &str) -> Result<&Column> {
        self.columns.get(name).ok_or_else(|| unknown("column", name, self.columns.keys()))
    }

    /// The columns that a tuple is made of, or else the column itself.
    pub fn parts<'a>(&'a self, name: &'a String) -> &'a [String] {
        match self.columns.get(name) {
            Some(column) if column.ty == Type::Tuple => &column.of,
            _ => std::slice::from_ref(name),
        }
    }
}

impl Column {
    /// A column that has only a type.
    pub fn new(ty: Type) -> Self {
        Self { ty, ..Self::default() }
    }

    /// Whether the user's table has no such column.
    pub fn is_derived(&self) -> bool {
        matches!(self.ty, Type::Row | Type::Tuple) || !self.through.is_empty()
    }
}

/// Adds a part to the text of a tuple: the parts with `|` between them, and `\` before any `|` or `\` of their own.
pub fn push_part(tuple: &mut String, index: usize, part: &str) {
    if index > 0 {
        tuple.push('|');
    }
    for c in part.chars() {
        if matches!(c, '|' | '\\') {
            tuple.push('\\');
        }
        tuple.push(c);
    }
}

/// The parts of a tuple's text.
pub fn split_tuple(tuple: &str) -> Vec<String> {
    let mut parts = Vec::new();
    let mut part = String::new();
    let mut chars = tuple.chars();
    while let Some(c) = chars.next() {
        match c {
            '|' => parts.push(std::mem::take(&mut part)),
            '\\' => part.extend(chars.next()),
            c => part.push(c),
        }
    }
    parts.push(part);
    parts
}

fn unknown<'a>(noun: &str, name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    let hint = nearest(name, known.map(String::as_str)).map(|near| format!("; did you mean `{near}`?"));
    Error::input(format!("no {noun} `{name}` is described{}", hint.unwrap_or_default()))
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A column that has only a type may be written as that type.
fn columns<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<String, Column>, D::Error> {
    let column = |(name, value): (String, serde_json::Value)| {
        let read =
            if value.is_string() { Type::deserialize(value).map(Column::new) } else { Column::deserialize(value) };
        Ok((name, read.map_err(serde::de::Error::custom)?))
    };
    Settings::deserialize(deserializer)?.into_iter().map(column).collect()
}

fn short_columns<S: serde::Serializer>(columns: &BTreeMap<String, Column>, serializer: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Written<'a> {
        Short(Type),
        Long(&'a Column),
    }
    serializer.collect_map(columns.iter().map(|(name, column)| {
        (name, if *column == Column::new(column.ty) { Written::Short(column.ty) } else { Written::Long(column) })
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fair() -> Database {
        let tables = serde_json::json!({
            "fairs": { "key": ["id"], "time": "held", "columns": { "id": "integer", "held": "time", "town": "text" } },
            "entries": {
                "path": "entries.csv",
                "time": "fair_held",
                "joins": [{ "columns": ["fair"], "table": "fairs", "to": ["id"] }],
                "columns": { "fair": "integer", "prize": "text", "fair_held": { "type": "time", "through": ["fair"] } },
            },
        });
        serde_json::from_value(serde_json::json!({ "tables": tables })).unwrap()
    }

    #[test]
    fn a_parents_time_needs_the_join_to_it() {
        let part = fair().needed_by([("entries", "fair_held")]);
        let names = |table: &str| part.tables[table].columns.keys().cloned().collect::<Vec<_>>();
        assert_eq!([names("entries"), names("fairs")], [["fair", "fair_held"], ["held", "id"]]);
        assert_eq!((part.check(), part.tables["entries"].path.as_str()), (Ok(()), ""));
    }

    #[test]
    fn a_time_that_no_parent_has_is_refused() {
        let mut database = fair();
        database.tables.get_mut("fairs").unwrap().time = None;
        assert!(database.check().unwrap_err().message.contains("a table that has a `time`"));
    }

    #[test]
    fn any_parts_survive_a_tuple() {
        let parts = ["a|b", "", "\\", "c"];
        let mut tuple = String::new();
        parts.iter().enumerate().for_each(|(index, part)| push_part(&mut tuple, index, part));
        assert_eq!(split_tuple(&tuple), parts);
    }
}
