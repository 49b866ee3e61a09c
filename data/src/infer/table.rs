//! Finds the tables of a source, and sees what each column holds.

use std::collections::{BTreeMap, HashSet};

use futures::TryStreamExt;
use hornet_logic::hash::mix_text;
use hornet_logic::{Error, Result};

use super::names::stem;
use super::sqlite::Converted;
use crate::catalog::{Described, File, Stored, describe};
use crate::csv_out::push_line;
use crate::{Dialect, Kind, Location, Scanner, Storage, Values};

/// A table with up to this many rows is looked at whole, so that its keys are known for certain.
const WHOLE_ROWS: u64 = 2_000_000;
/// The rows that are looked at of a larger table.
const SAMPLE_ROWS: usize = 200_000;
const EXTENSIONS: [&str; 9] = ["parquet", "pq", "csv", "tsv", "tab", "psv", "asc", "dat", "txt"];
/// What may stand for a missing value in a column of numbers.
const MISSING: [&str; 10] = ["?", "NA", "#N/A", "N/A", "n/a", "-", "NULL", "null", "\\N", "None"];

pub(super) struct Table {
    pub(super) name: String,
    pub(super) location: Location,
    pub(super) columns: Vec<Column>,
    /// The rows that were looked at, and whether those are all.
    pub(super) rows: usize,
    pub(super) is_whole: bool,
    /// The keys that the database declares: its own columns, and each column's table and column.
    pub(super) primary_key: Vec<String>,
    pub(super) foreign_keys: Option<Vec<(String, String, Option<String>)>>,
    files: Vec<Described>,
}

pub(super) struct Column {
    pub(super) name: String,
    pub(super) contents: Contents,
    /// The rows that were looked at, as text.
    pub(super) values: Values,
    pub(super) distinct: HashSet<u64>,
    pub(super) nulls: usize,
    pub(super) mean_length: f64,
    /// The words in it that are taken to mean a missing number.
    pub(super) missing: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Contents {
    Integers,
    Numbers,
    Dates,
    Text,
    Nothing,
}

pub(super) struct Reader<'a> {
    pub(super) storage: &'a Storage,
    pub(super) scanner: Scanner,
    pub(super) dialect: &'a Dialect,
    /// Where copies and examples are written.
    pub(super) folder: &'a Location,
}

impl Column {
    /// The first cell that is no number, if it keeps a column that is nearly all numbers from being read as such.
    pub(super) fn stray_text(&self) -> Option<String> {
        if self.contents != Contents::Text || self.distinct.len() <= 4 {
            return None;
        }
        let cells = (0..self.values.rows()).filter_map(|row| self.values.text(row));
        let mut strays = cells.filter(|cell| !cell.chars().all(|c| c.is_ascii_digit() || "+-.,eE".contains(c)));
        let first = strays.next()?;
        strays.nth((self.values.rows() - self.nulls) / 10).is_none().then_some(first)
    }
}

impl Reader<'_> {
    /// Each file of a folder is a table, and so is each folder in it whose files have the same columns.
    pub(super) async fn source(&self, source: &Location, warnings: &mut Vec<String>) -> Result<Vec<Table>> {
        let mut groups: BTreeMap<Option<String>, Vec<Location>> = BTreeMap::new();
        for object in self.storage.files(source).await? {
            let location = object.location;
            let name = source.name();
            let parts = location.below(source).unwrap_or_default();
            let is_ours = location.below(self.folder).is_some() || parts.len() == 2 && parts[0].ends_with("-data");
            let ending = location.name().trim_end_matches(".gz").rsplit('.').next().map(str::to_lowercase);
            if parts.is_empty() || !is_ours && ending.is_some_and(|ending| EXTENSIONS.contains(&ending.as_str())) {
                let group = match &parts[..] {
                    [] | [_] => None,
                    [first, ..] if first.contains('=') => Some(name),
                    [first, ..] => Some(first.clone()),
                };
                groups.entry(group).or_default().push(location);
            }
        }
        let mut tables = Vec::new();
        for (group, files) in groups {
            if let Some(name) = group {
                let location = if files[0].below(source).is_some_and(|parts| parts[0].contains('=')) {
                    source.clone()
                } else {
                    source.join(&name)?
                };
                let described = describe(self.storage, &location, self.dialect).await.unwrap_or_default();
                let names =
                    |file: &Described| file.columns.iter().map(|column| column.name.clone()).collect::<Vec<_>>();
                if !described.is_empty() && described.iter().all(|file| names(file) == names(&described[0])) {
                    tables.push(self.table(name, location, self.dialect).await?);
                    continue;
                }
            }
            for location in files {
                match self.table(stem(&location.name()).to_owned(), location.clone(), self.dialect).await {
                    Err(error) if location.name().ends_with(".txt") => {
                        warnings.push(format!("left out, since it is no table: {error}"))
                    }
                    table => tables.push(table?),
                }
            }
        }
        if tables.is_empty() {
            return Err(Error::input(format!(
                "{source}: holds no tables; they are files that end in .{}",
                EXTENSIONS.join(", .")
            )));
        }
        Ok(tables)
    }

    pub(super) async fn converted(&self, converted: Vec<Converted>) -> Result<Vec<Table>> {
        let mut tables = Vec::new();
        let declares_joins = converted.iter().any(|table| !table.foreign_keys.is_empty());
        for Converted { name, location, primary_key, foreign_keys } in converted {
            tables.push(Table {
                primary_key,
                foreign_keys: declares_joins.then_some(foreign_keys),
                ..self.table(name, location, self.dialect).await?
            });
        }
        Ok(tables)
    }

    /// A copy of a table with one more column, which numbers its rows.
    pub(super) async fn numbered(&self, table: &Table) -> Result<Table> {
        let mut taken = table.columns.iter().map(|column| column.name.clone()).collect();
        let key = super::names::unique("row".to_owned(), &mut taken);
        let mut text = String::new();
        let mut number = 0;
        push_line(&mut text, table.columns.iter().map(|column| &column.name).chain([&key]).map(Some));
        let all: Vec<usize> = (0..table.columns.len()).collect();
        self.each_row(table, &all, |mut row| {
            number += 1;
            row.push(Some(format!("{number}")));
            push_line(&mut text, row);
        })
        .await?;
        let location = self.folder.join(&format!("{}.csv", super::names::snake(&table.name)))?;
        self.storage.write(&location, text).await?;
        let copy = self.table(table.name.clone(), location, &Dialect::default()).await?;
        Ok(Table { primary_key: vec![key], foreign_keys: table.foreign_keys.clone(), ..copy })
    }

    /// Visits some columns of every row, as text in its standard spelling.
    pub(super) async fn each_row(
        &self,
        table: &Table,
        columns: &[usize],
        mut visit: impl FnMut(Vec<Option<String>>),
    ) -> Result<()> {
        let is_number = |column: usize| {
            matches!(table.columns[column].contents, Contents::Numbers) && table.columns[column].missing.is_empty()
        };
        self.each_batch(&table.files, columns, is_number, |batch| {
            (0..batch[0].rows()).for_each(|row| visit(batch.iter().map(|values| values.text(row)).collect()));
            true
        })
        .await
    }

    async fn each_batch(
        &self,
        files: &[Described],
        columns: &[usize],
        is_number: impl Fn(usize) -> bool,
        mut visit: impl FnMut(Vec<Values>) -> bool,
    ) -> Result<()> {
        let file = |file: &Described| {
            let origin = |&column: &usize| match &file.columns[column].stored {
                Stored::Unsupported(_) => Ok(crate::catalog::Origin::Partition(None)),
                _ => {
                    file.columns[column].origin(column, is_number(column)).map_err(|error| error.at(file.place(column)))
                }
            };
            Ok(File {
                object: file.object.clone(),
                encoding: file.encoding.clone(),
                rows: file.rows,
                origins: columns.iter().map(origin).collect::<Result<_>>()?,
                owner: None,
            })
        };
        let files: Vec<File> = files.iter().map(file).collect::<Result<_>>()?;
        for piece in self.scanner.pieces_of(&files, &vec![Kind::Text; columns.len()], None).await? {
            let mut batches = self.scanner.read(&piece)?;
            while let Some(batch) = batches.try_next().await? {
                if !visit(batch) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    async fn table(&self, name: String, location: Location, dialect: &Dialect) -> Result<Table> {
        let files = describe(self.storage, &location, dialect).await?;
        let first = files.iter().find(|file| file.rows > 0).unwrap_or(&files[0]);
        let contents: Vec<Contents> =
            (0..first.columns.len()).map(|column| contents(first, column)).collect::<Result<_>>()?;
        let all: Vec<usize> = (0..contents.len()).collect();
        let is_whole = files.iter().map(|file| file.rows).sum::<u64>() <= WHOLE_ROWS;
        let mut batches = Vec::new();
        let mut rows = 0;
        self.each_batch(
            &files,
            &all,
            |column| contents[column] == Contents::Numbers,
            |batch| {
                rows += batch[0].rows();
                batches.push(batch);
                is_whole || rows < SAMPLE_ROWS
            },
        )
        .await?;
        let column = |index: usize| {
            Ok(Column::new(
                first.columns[index].name.clone(),
                contents[index],
                Values::concat(Kind::Text, batches.iter().map(|batch| &batch[index]))?,
            ))
        };
        let mut columns: Vec<Column> = all.into_iter().map(column).collect::<Result<_>>()?;

        let words = |column: &Column| {
            MISSING
                .into_iter()
                .filter(|word| column.distinct.contains(&mix_text(0, word)))
                .map(str::to_owned)
                .collect::<Vec<_>>()
        };
        if dialect.null.is_none()
            && columns.iter().any(|column| column.contents == Contents::Text && !words(column).is_empty())
        {
            let lenient = describe(
                self.storage,
                &location,
                &Dialect { null: Some(MISSING.map(str::to_owned).into()), ..dialect.clone() },
            )
            .await?;
            for (index, column) in columns
                .iter_mut()
                .enumerate()
                .filter(|(_, column)| column.contents == Contents::Text && column.distinct.len() > 3)
            {
                if let Ok(contents @ (Contents::Integers | Contents::Numbers | Contents::Dates)) =
                    self::contents(&lenient[0], index)
                {
                    (column.missing, column.contents) =
                        (words(column), if contents == Contents::Dates { contents } else { Contents::Numbers });
                }
            }
        }
        Ok(Table { name, location, columns, rows, is_whole, primary_key: Vec::new(), foreign_keys: None, files })
    }
}

fn contents(file: &Described, column: usize) -> Result<Contents> {
    Ok(match &file.columns[column].stored {
        Stored::Nothing | Stored::Unsupported(_) => Contents::Nothing,
        Stored::Cells(profile) if profile.shortest.is_none() => Contents::Nothing,
        Stored::Cells(profile) if profile.padded.is_some() => Contents::Text,
        Stored::Cells(profile) if profile.is_ambiguous() => {
            return profile.as_number().map(|_| Contents::Numbers).map_err(|error| error.at(file.place(column)));
        }
        stored if stored.is_integer() => Contents::Integers,
        stored if stored.is_date() => Contents::Dates,
        stored if stored.is_numeric() => Contents::Numbers,
        _ => Contents::Text,
    })
}

impl Column {
    fn new(name: String, contents: Contents, values: Values) -> Self {
        let rows = values.rows();
        let nulls = values.as_array().null_count();
        let mut column =
            Self { name, contents, values, distinct: HashSet::new(), nulls, mean_length: 0.0, missing: Vec::new() };
        column.distinct = column.texts().flatten().map(|text| mix_text(0, text)).collect();
        column.mean_length =
            column.texts().flatten().map(str::len).sum::<usize>() as f64 / (rows - nulls).max(1) as f64;
        column.contents = if column.distinct.is_empty() { Contents::Nothing } else { contents };
        column
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = Option<&str>> {
        (if let Values::Text(texts) = &self.values { Some(texts) } else { None }).into_iter().flatten()
    }

    /// Whether every row has a value of its own.
    pub(super) fn is_unique(&self) -> bool {
        self.nulls == 0 && self.distinct.len() == self.values.rows()
    }
}
