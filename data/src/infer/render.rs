//! The task file, with a comment on each guess.

use std::collections::BTreeSet;
use std::fmt::Write;

use hornet_logic::{Error, Result};

use super::joins::Keys;
use super::names::{singular, snake, unique};
use super::table::{Column, Contents, Table};
use super::target::{ExampleFiles, Target};
use super::{Question, Spot};
use crate::{Dialect, Location};

/// Text is a constant if it has at most this many values, or repeats each this often and is short.
const FEW_VALUES: usize = 30;
const REPEATS: usize = 4;
const SHORT_TEXT: f64 = 40.0;

const PREAMBLE: &str = "\
# Everything here is a guess from the data: correct what is wrong, and delete what should not be used.
# Each relation lists one type for each column of its file. Columns of one type join; the values of
# a \"#type\" may appear in rules; a \"number\" is compared with thresholds; \"_\" is ignored.
format = 1
";

pub(super) struct Draft<'a> {
    pub(super) question: &'a Question,
    pub(super) output: &'a Location,
    pub(super) tables: &'a [Table],
    pub(super) keys: &'a Keys,
    pub(super) target: &'a Target,
    pub(super) examples: ExampleFiles,
    pub(super) times: Vec<Spot>,
}

impl Draft<'_> {
    pub(super) fn render(&self, warnings: &mut Vec<String>) -> Result<String> {
        let target = self.target;
        let table = &self.tables[self.target.table];
        let mut text = PREAMBLE.to_owned();
        let label = target.label.map(|label| snake(&table.columns[label].name));
        let name = match (&label, &target.values[..]) {
            (None, _) => snake(&table.name),
            (Some(label), []) => format!("{}_{label}", singular(&table.name)),
            (Some(label), values) => snake(&format!("{}_{label}_{}", singular(&table.name), values.join("_"))),
        };
        let ty = |&column: &usize| match self.keys.types.get(&(target.table, column)) {
            _ if Some(column) == target.cutoff => "@time".to_owned(),
            Some(ty) => ty.clone(),
            None => format!("#{name}"),
        };
        let ExampleFiles { positive, negative, columns, counts } = &self.examples;
        let negatives = if negative.is_some() {
            format!("{} negative", counts.neg)
        } else {
            "the closed world for negative".to_owned()
        };
        comment(&mut text, &format!("\n{}: {} positive and {negatives} examples.", self.question.target, counts.pos));
        _ = writeln!(text, "[target]\nname = {}\ntypes = {}", string(&name), list(columns.iter().map(ty)));
        for (key, location) in [("positive", Some(positive)), ("negative", negative.as_ref())] {
            location.iter().for_each(|location| _ = writeln!(text, "{key} = {}", self.path(location)));
        }
        if self.question.dialect != Dialect::default() {
            _ = write!(text, "\n[csv]\n{}", toml::to_string(&self.question.dialect).map_err(Error::internal)?);
        }
        let mut taken = BTreeSet::from([name]);
        for index in (0..self.tables.len()).filter(|&index| index != target.table || target.label.is_some()) {
            self.table(index, &mut text, &mut taken, warnings);
        }
        Ok(text)
    }

    fn table(&self, index: usize, text: &mut String, taken: &mut BTreeSet<String>, warnings: &mut Vec<String>) {
        let table = &self.tables[index];
        let subject = self.keys.subject(index);
        let time = self.time(index);
        let key = if subject.is_empty() {
            "no key".to_owned()
        } else {
            format!("key {}", subject.iter().map(|&column| &*table.columns[column].name).collect::<Vec<_>>().join(", "))
        };
        comment(
            text,
            &format!("\n--- {}: {}{} rows, {key}", table.name, if table.is_whole { "" } else { "over " }, table.rows),
        );
        if table.rows == 0 {
            warnings.push(format!("{} has no rows", table.name));
        }
        for (column, cell) in table.columns.iter().filter_map(|column| Some((&column.name, column.stray_text()?))) {
            warnings.push(format!("{}.{column} is read as text, since it has `{cell}` among its numbers; correct that, or name it with --null", table.name));
        }
        let is_joined = self.keys.references.iter().any(|(spot, (parent, _))| spot.0 == index || parent.0 == index);
        if subject.is_empty() || !is_joined && index != self.target.table {
            warnings.push(format!(
                "no join was found for {}; if it has one, give both columns one type in the task",
                table.name
            ));
        }
        match time {
            Some(time) => comment(
                text,
                &format!(
                    "A rule sees only the rows whose {} is no later than its example's cutoff.",
                    table.columns[time].name
                ),
            ),
            None if self.target.cutoff.is_some() && is_joined => {
                warnings.push(format!("{} has no time, so rules see all of it; name one with --time", table.name))
            }
            None => {}
        }
        let join = |column: usize| {
            let &((parent, key), how) = self.keys.references.get(&(index, column))?;
            Some(format!(
                "{} joins {}.{} ({how})",
                table.columns[column].name, self.tables[parent].name, self.tables[parent].columns[key].name
            ))
        };
        subject.iter().filter_map(|&column| join(column)).for_each(|line| comment(text, &line));
        let mut relation = |text: &mut String, name: String, attribute: Option<(usize, String)>| {
            let ty = |column: usize| match &attribute {
                Some((own, ty)) if *own == column => ty.clone(),
                _ if subject.contains(&column) => self.keys.types[&(index, column)].clone(),
                _ => if Some(column) == time { "@time" } else { "_" }.to_owned(),
            };
            let types = list((0..table.columns.len()).map(ty));
            _ = writeln!(
                text,
                "[relations.{}]\npath = {}\ntable = {}\ntypes = {types}",
                key_name(&unique(name, taken)),
                self.path(&table.location),
                string(&table.name)
            );
            let missing = attribute
                .iter()
                .map(|(column, _)| *column)
                .chain(time)
                .flat_map(|column| table.columns[column].missing.iter().cloned());
            Some(list(missing))
                .filter(|list| list != "[]")
                .iter()
                .for_each(|list| _ = writeln!(text, "csv.null = {list}"));
        };
        let has_references = (0..table.columns.len())
            .any(|column| subject.contains(&column) && self.keys.references.contains_key(&(index, column)));
        if subject.len() > 1 || has_references && index != self.target.table {
            relation(text, snake(&table.name), None);
        }
        for (position, column) in
            table.columns.iter().enumerate().filter(|(position, _)| !subject.is_empty() && !subject.contains(position))
        {
            let word = super::names::identifies(&column.name)
                .filter(|owner| !owner.is_empty() && join(position).is_some())
                .unwrap_or_else(|| snake(&column.name));
            let name = format!("{}_{word}", singular(&table.name));
            let (ty, reason) = match self.keys.types.get(&(index, position)) {
                _ if (index, Some(position)) == (self.target.table, self.target.label) => {
                    (None, "is the label, and must be in no rule".to_owned())
                }
                Some(ty) => (Some(ty.clone()), String::new()),
                None if Some(position) == time => (None, "is the time".to_owned()),
                None => role(
                    column,
                    &name,
                    index != self.target.table && self.keys.references.values().any(|(key, _)| key.0 == index),
                ),
            };
            comment(
                text,
                &format!(
                    "\n{}",
                    join(position).unwrap_or_else(|| format!(
                        "{} {}",
                        column.name,
                        if reason.is_empty() { "is a key" } else { &reason }
                    ))
                ),
            );
            ty.into_iter().for_each(|ty| relation(text, name.clone(), Some((position, ty))));
        }
    }

    /// With a cutoff, the column that says when a table's rows became known: as given, or its first date.
    fn time(&self, index: usize) -> Option<usize> {
        let cutoff = self.target.cutoff?;
        let given = self
            .times
            .iter()
            .find(|spot| spot.0 == index)
            .map(|spot| spot.1)
            .or((index == self.target.table).then_some(cutoff));
        given.or_else(|| self.tables[index].columns.iter().position(|column| column.contents == Contents::Dates))
    }

    /// Relative to the task file if it lies near, so that the two can be moved together.
    fn path(&self, location: &Location) -> String {
        let folders = std::iter::successors(Some(self.output.parent()), |folder| Some(folder.parent())).take(2);
        let relative =
            folders.enumerate().find_map(|(ups, folder)| Some("../".repeat(ups) + &location.below(&folder)?.join("/")));
        // Through a symbolic link, `..` leads elsewhere.
        string(
            &relative
                .filter(|path| self.output.parent().join(path).as_ref() == Ok(location) && !path.is_empty())
                .unwrap_or_else(|| location.to_string()),
        )
    }
}

/// The type of a column that is no key, if it is of use, and the reason. In a small table that others
/// refer to, a name that occurs once stands for all the rows that do.
fn role(column: &Column, name: &str, is_lookup: bool) -> (Option<String>, String) {
    let values = column.distinct.len();
    let filled = column.values.rows() - column.nulls;
    let constant = || (Some(format!("#{name}")), format!("has {values} values, which rules may name"));
    let number = |reason: &str| (Some("number".to_owned()), reason.to_owned());
    match column.contents {
        Contents::Nothing => (None, "holds nothing that a rule can use".to_owned()),
        Contents::Dates => number("holds dates"),
        Contents::Integers if values <= 2 => constant(),
        Contents::Integers if super::names::identifies(&column.name).is_some() && values * REPEATS <= filled => {
            constant()
        }
        Contents::Integers | Contents::Numbers => number("holds numbers"),
        Contents::Text
            if values <= FEW_VALUES && (values < filled.max(2) || is_lookup && column.mean_length <= SHORT_TEXT)
                || values * REPEATS <= filled && column.mean_length <= SHORT_TEXT =>
        {
            constant()
        }
        Contents::Text => (None, format!("is free text, with {values} values in {filled} rows, and is left out")),
    }
}

/// A comment, after a blank line if the text begins with one. No name can break out of it.
fn comment(text: &mut String, line: &str) {
    let (gap, line) = line.strip_prefix('\n').map_or(("", line), |rest| ("\n", rest));
    _ = writeln!(text, "{gap}# {}", line.replace(char::is_control, " "));
}

fn string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn key_name(name: &str) -> String {
    if name.is_ascii() { name.to_owned() } else { string(name) }
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.map(|item| string(&item)).collect::<Vec<_>>().join(", "))
}
