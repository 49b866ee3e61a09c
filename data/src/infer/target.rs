//! The target: its examples, and the columns that give its label away.

use std::collections::{BTreeSet, HashMap};

use hornet_logic::{Error, PerClass, Result};

use super::joins::Keys;
use super::table::{Column, Contents, Reader, Table};
use super::{spot, unknown};
use crate::Location;
use crate::csv_out::push_line;

/// A column gives the label away if it leaves at most this share of the errors that a guess makes.
const GIVEAWAY: f64 = 0.02;

pub(super) struct Target {
    pub(super) table: usize,
    pub(super) label: Option<usize>,
    /// The labels of the positives. With none, the label is a constant in the head.
    pub(super) values: Vec<String>,
    pub(super) cutoff: Option<usize>,
}

/// The files of examples, and the columns of the table that they have.
pub(super) struct ExampleFiles {
    pub(super) positive: Location,
    pub(super) negative: Option<Location>,
    pub(super) columns: Vec<usize>,
    pub(super) counts: PerClass<u64>,
}

impl Target {
    pub(super) fn parse(tables: &[Table], text: &str) -> Result<Self> {
        if let Some(table) = tables.iter().position(|table| table.name.eq_ignore_ascii_case(text)) {
            return Ok(Self { table, label: None, values: Vec::new(), cutoff: None });
        }
        let (place, list) = text.split_once('=').map_or((text, None), |(place, list)| (place, Some(list)));
        // With one table, its name may be left out.
        let alone =
            |error| if tables.len() == 1 { super::column_of(tables, 0, place).map_err(|_| error) } else { Err(error) };
        let (table, label) = spot(tables, place).or_else(alone).map_err(|error| error.at("--target"))?;
        let known: BTreeSet<&str> = tables[table].columns[label].texts().flatten().collect();
        let words =
            list.into_iter().flat_map(|list| if known.contains(list) { vec![list] } else { list.split(',').collect() });
        let value = |word: &str| match [
            word,
            word.trim(),
            &word.parse::<f64>().map_or(String::new(), |number| number.to_string()),
        ]
        .into_iter()
        .find(|word| known.contains(word))
        {
            Some(word) => Ok(word.to_owned()),
            None if !tables[table].is_whole => Ok(word.to_owned()),
            None => Err(unknown(&format!("value of {place}"), word, known.iter().copied()).at("--target")),
        };
        Ok(Self { table, label: Some(label), values: words.map(value).collect::<Result<_>>()?, cutoff: None })
    }

    /// A row with no label is no example.
    pub(super) async fn write_examples(&self, reader: &Reader<'_>, table: &Table, keys: &Keys) -> Result<ExampleFiles> {
        let all_keys = keys.types.keys().filter(|spot| spot.0 == self.table).map(|spot| spot.1);
        let links: Vec<usize> =
            all_keys.filter(|&column| keys.references.contains_key(&(self.table, column))).collect();
        let mut columns = if self.label.is_some() || links.is_empty() { keys.subject(self.table) } else { links };
        if columns.is_empty() {
            return Err(Error::input(format!(
                "--target: no column of {} joins with another table; name a label, as in {0}.column=value",
                table.name
            )));
        }
        if self.values.is_empty() {
            columns.extend(self.label);
        }
        columns.extend(self.cutoff);
        let (mut header, mut counts) = (String::new(), PerClass::default());
        push_line(&mut header, columns.iter().map(|&column| Some(&table.columns[column].name)));
        let mut texts = PerClass { pos: header.clone(), neg: header };
        reader
            .each_row(table, &[&columns[..], self.label.as_slice()].concat(), |mut row| {
                let label = if self.label.is_some() { row.pop().flatten() } else { Some(String::new()) };
                if let Some(label) = label {
                    let is_positive = self.values.is_empty() || self.values.contains(&label);
                    let (text, count) =
                        if is_positive { (&mut texts.pos, &mut counts.pos) } else { (&mut texts.neg, &mut counts.neg) };
                    push_line(text, row);
                    *count += 1;
                }
            })
            .await?;
        if counts.pos == 0 || counts.neg == 0 && !self.values.is_empty() {
            return Err(Error::input(format!(
                "--target: {} row of {} is positive",
                if counts.pos == 0 { "no" } else { "every labelled" },
                table.name
            )));
        }
        let (positive, negative) = (reader.folder.join("positive.csv")?, reader.folder.join("negative.csv")?);
        reader.storage.write(&positive, texts.pos).await?;
        if counts.neg > 0 {
            reader.storage.write(&negative, texts.neg).await?;
        }
        Ok(ExampleFiles { positive, negative: (counts.neg > 0).then_some(negative), columns, counts })
    }

    /// Warnings about the columns of the target's table from which the label all but follows.
    pub(super) fn giveaways(&self, table: &Table, keys: &Keys) -> Vec<String> {
        let Some(label) = self.label else { return Vec::new() };
        let classes: Vec<Option<&str>> = table.columns[label]
            .texts()
            .map(|text| {
                Some(match text? {
                    text if self.values.is_empty() => text,
                    text if self.values.iter().any(|value| value == text) => "positive",
                    _ => "negative",
                })
            })
            .collect();
        let guessing = errors(classes.iter().map(|&class| ((), class)));
        let gives_away = |&(index, column): &(usize, &Column)| {
            let pairs = || column.texts().zip(classes.iter().copied());
            let by_value = if column.distinct.len() * 4 <= table.rows {
                errors(pairs())
            } else {
                errors(pairs().map(|(text, class)| (text.is_some(), class)))
            };
            let fewest =
                if column.contents == Contents::Text { by_value } else { by_value.min(threshold_errors(pairs())) };
            index != label
                && !keys.primary[self.table].contains(&index)
                && guessing >= 5
                && fewest as f64 <= GIVEAWAY * guessing as f64
        };
        let warning = |(_, column): (usize, &Column)| {
            format!(
                "{0}.{1} gives the label away; if it is only known afterwards, take its relation out of the task",
                table.name, column.name
            )
        };
        table.columns.iter().enumerate().filter(gives_away).map(warning).collect()
    }
}

/// The mistakes of guessing the commonest class of each group.
fn errors<'a, K: Eq + std::hash::Hash>(rows: impl Iterator<Item = (K, Option<&'a str>)>) -> usize {
    let mut groups: HashMap<K, HashMap<&str, usize>> = HashMap::new();
    rows.filter_map(|(key, class)| Some((key, class?)))
        .for_each(|(key, class)| *groups.entry(key).or_default().entry(class).or_default() += 1);
    groups.values().map(|classes| classes.values().sum::<usize>() - classes.values().max().unwrap_or(&0)).sum()
}

/// The mistakes of the best single threshold. Dates, as ISO text, order as their digits do.
fn threshold_errors<'a>(rows: impl Iterator<Item = (Option<&'a str>, Option<&'a str>)>) -> usize {
    let number = |text: &str| {
        text.parse().or_else(|_| text.replace(['-', ':'], "").replace('T', ".").parse()).unwrap_or(f64::NEG_INFINITY)
    };
    let mut sorted: Vec<(f64, &str)> =
        rows.filter_map(|(text, class)| Some((text.map_or(f64::NEG_INFINITY, number), class?))).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let Some(&(_, first)) = sorted.first() else { return 0 };
    let mut mistakes = sorted.iter().filter(|(_, class)| *class == first).count();
    let after = |ties: &[(f64, &str)]| {
        mistakes = ties.iter().fold(mistakes, |sum, (_, class)| if *class == first { sum - 1 } else { sum + 1 });
        mistakes.min(sorted.len() - mistakes)
    };
    sorted.chunk_by(|a, b| a.0 == b.0).map(after).min().unwrap_or(0)
}
