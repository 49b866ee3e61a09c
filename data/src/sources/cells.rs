//! Tables that are read a row of typed cells at a time: SQLite, workbooks, JSON Lines and PostgreSQL.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewBuilder};
use hornet_logic::Result;
use hornet_logic::time::Instant;
use serde::{Deserialize, Serialize};

use super::{json_lines, postgres, sqlite, workbook};
use crate::catalog::{Described, Encoding, FileColumn, Stored};
use crate::delimited::{Decimal, Profile, Spelling};
use crate::scan::BATCH_ROWS;
use crate::store::Object;
use crate::{Dialect, Storage};

/// One table of such a source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) container: Container,
    /// The table or the sheet. For PostgreSQL, all that follows `FROM`.
    pub(crate) name: String,
    /// Each column's path in JSON, or its expression in PostgreSQL.
    pub(crate) columns: Vec<String>,
    /// The text that is read as NULL.
    pub(crate) nulls: Vec<String>,
    /// The rows of a sheet that are above its header, if a setting says.
    pub(crate) skip_rows: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Container {
    Sqlite,
    Workbook,
    JsonLines,
    Postgres,
}

#[derive(Clone)]
pub(super) enum Cell<'a> {
    Null,
    Integer(i64),
    Float(f64),
    Boolean(bool),
    Instant(Instant),
    /// A time of day or a duration.
    Seconds(f64),
    Text(Cow<'a, str>),
    /// What no rule can use, such as "lists".
    Other(&'static str),
}

/// Is given each row, and returns whether it wants more.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&[Cell]) -> bool;

impl Member {
    /// Reads some columns in batches of text, each in the standard spelling, until `emit` returns false.
    pub(crate) fn read(
        &self,
        storage: &Storage,
        object: &Object,
        columns: &[(usize, Spelling)],
        mut emit: impl FnMut(usize, Vec<ArrayRef>) -> bool,
    ) -> Result<()> {
        let mut builders: Vec<_> = columns.iter().map(|_| StringViewBuilder::new()).collect();
        let mut count = 0;
        let finish = |builders: &mut [StringViewBuilder]| {
            builders.iter_mut().map(|own| Arc::new(own.finish()) as ArrayRef).collect()
        };
        let wanted: Vec<usize> = columns.iter().map(|(column, _)| *column).collect();
        self.each_row(storage, object, &wanted, &mut |row| {
            for ((column, spelling), builder) in columns.iter().zip(&mut builders) {
                builder.append_option(self.text(&row[*column]).as_deref().and_then(|text| spelling.standard(text)));
            }
            count += 1;
            count < BATCH_ROWS || emit(std::mem::take(&mut count), finish(&mut builders))
        })?;
        if count > 0 {
            emit(count, finish(&mut builders));
        }
        Ok(())
    }

    /// The cells of other than the wanted columns may be NULL.
    fn each_row(&self, storage: &Storage, object: &Object, wanted: &[usize], visit: Visit) -> Result<()> {
        match self.container {
            Container::Sqlite => sqlite::File::open(storage, object)?.each_row(&self.name, visit),
            Container::Workbook => workbook::Sheet::read(storage, object, Some(&self.name), self.skip_rows)
                .map(|sheet| sheet.each_row(visit)),
            Container::JsonLines => json_lines::each_row(storage, object, &mut self.columns.clone(), visit),
            Container::Postgres => postgres::each_row(storage, object, self, wanted, visit),
        }
    }

    fn text<'a>(&self, cell: &'a Cell) -> Option<Cow<'a, str>> {
        let text: Cow<str> = match cell {
            Cell::Null | Cell::Other(_) => return None,
            Cell::Integer(value) => value.to_string().into(),
            Cell::Float(value) | Cell::Seconds(value) => value.to_string().into(),
            Cell::Boolean(value) => value.to_string().into(),
            Cell::Instant(instant) => instant.to_string().into(),
            Cell::Text(text) => Cow::Borrowed(text),
        };
        Some(text).filter(|text| !self.nulls.iter().any(|null| null == text))
    }
}

/// Reads a whole table to see what each column holds.
pub(super) fn survey(
    storage: &Storage,
    object: Object,
    container: Container,
    wanted: Option<&str>,
    dialect: &Dialect,
) -> Result<Described> {
    let mut member = Member {
        container,
        name: String::new(),
        columns: Vec::new(),
        nulls: dialect.null.clone().unwrap_or_default(),
        skip_rows: dialect.skip_lines,
    };
    // These sources have numbers of their own, which are printed with a point.
    let dialect = Dialect { decimal: Some(Decimal::Point), ..dialect.clone() };
    let mut tallies: Vec<Tally> = Vec::new();
    let mut rows = 0;
    let reader = member.clone();
    let visit: Visit = &mut |row| {
        rows += 1;
        tallies.resize_with(tallies.len().max(row.len()), || Tally {
            kinds: 0,
            other: None,
            date: None,
            profile: Profile::new(&dialect, b','),
        });
        for (tally, cell) in tallies.iter_mut().zip(row) {
            tally.observe(cell, reader.text(cell).as_deref(), rows);
        }
        true
    };
    let names = match container {
        Container::Sqlite => {
            let file = sqlite::File::open(storage, &object)?;
            member.name = file.choose(wanted)?;
            file.each_row(&member.name, visit)?;
            file.columns(&member.name)?
        }
        Container::Workbook => {
            let sheet = workbook::Sheet::read(storage, &object, wanted, member.skip_rows)?;
            member.name.clone_from(&sheet.name);
            sheet.each_row(visit);
            sheet.columns()
        }
        Container::JsonLines | Container::Postgres => {
            json_lines::each_row(storage, &object, &mut member.columns, visit)?;
            member.columns.iter().map(|path| path.replace(json_lines::SEPARATOR, ".")).collect()
        }
    };
    let mut tallies = tallies.into_iter();
    let column = |(index, name): (usize, String)| {
        let mut column = tallies.next().map_or_else(
            || FileColumn::new(name.clone(), index, Stored::Nothing),
            |tally| tally.column(name.clone(), index),
        );
        column.is_field = member.columns.get(index).is_some_and(|path| path.contains(json_lines::SEPARATOR));
        column
    };
    let columns = names.into_iter().enumerate().map(column).collect();
    Ok(Described::new(object, Encoding::Cells(member), rows, columns))
}

/// What the cells of a column have been.
struct Tally {
    /// A bit for each kind of cell.
    kinds: u8,
    other: Option<&'static str>,
    /// Whether all of its text is dates, if it has any.
    date: Option<bool>,
    profile: Profile,
}

const INTEGER: u8 = 1;
const FLOAT: u8 = 2;
const BOOLEAN: u8 = 4;
const INSTANT: u8 = 8;
const SECONDS: u8 = 16;
const TEXT: u8 = 32;

impl Tally {
    fn observe(&mut self, cell: &Cell, text: Option<&str>, row: u64) {
        if let Cell::Other(what) = cell {
            self.other = Some(what);
        }
        let Some(text) = text else { return };
        self.profile.observe(text, row);
        self.kinds |= match cell {
            Cell::Integer(_) => INTEGER,
            Cell::Float(_) => FLOAT,
            Cell::Boolean(_) => BOOLEAN,
            Cell::Instant(_) => INSTANT,
            Cell::Seconds(_) => SECONDS,
            _ => {
                self.date = Some(self.date != Some(false) && Instant::parse(text).is_some());
                TEXT
            }
        };
    }

    /// A column of one kind has that type. One of several kinds is spelled as delimited text is.
    fn column(mut self, name: String, index: usize) -> FileColumn {
        self.profile.finish();
        let stored = match (self.other, self.kinds) {
            (Some(what), _) => Stored::Unsupported(what.to_owned()),
            (_, 0) => Stored::Nothing,
            (_, INTEGER) => Stored::Integer,
            (_, kinds) if kinds & !INTEGER == FLOAT => Stored::Fraction,
            (_, BOOLEAN) => Stored::Boolean,
            (_, INSTANT) => Stored::Timestamp,
            (_, SECONDS) => Stored::Seconds,
            (_, TEXT) => Stored::Text,
            _ => Stored::Cells(Box::new(self.profile)),
        };
        let column = FileColumn::new(name, index, stored);
        if self.kinds == TEXT && self.date == Some(true) { column.of_dates() } else { column }
    }
}
