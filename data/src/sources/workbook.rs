//! The sheets of a spreadsheet. A workbook is held in memory while one of them is read.

use std::io::{Cursor, Read};

use calamine::{Data, Range, Reader, Sheets, open_workbook_auto_from_rs};
use chrono::NaiveDate;
use hornet_logic::time::{Instant, MICROSECOND};
use hornet_logic::{Error, Result};

use super::cells::{Cell, Visit};
use crate::Storage;
use crate::delimited::from_io;
use crate::store::{BlockingReader, Object};

pub(super) const ENDINGS: [&str; 5] = ["xlsx", "xlsm", "xlsb", "xls", "ods"];
const MAX_TITLE_ROWS: usize = 10;
const DAY_SECONDS: f64 = 86_400.0;

pub(super) struct Sheet {
    pub(super) name: String,
    cells: Range<Data>,
    header: usize,
}

/// The sheets that have anything in them.
pub(super) fn sheets(storage: &Storage, object: &Object) -> Result<Vec<String>> {
    let sheets = open(storage, object)?.worksheets().into_iter();
    Ok(sheets.filter(|(_, cells)| !cells.is_empty()).map(|(name, _)| name).collect())
}

impl Sheet {
    /// A workbook of one sheet gives that, whatever name is wanted, since its table is named after the file.
    pub(super) fn read(
        storage: &Storage,
        object: &Object,
        wanted: Option<&str>,
        skip_rows: Option<usize>,
    ) -> Result<Self> {
        let mut workbook = open(storage, object)?;
        let name = match wanted.filter(|wanted| workbook.sheet_names().iter().any(|name| name == wanted)) {
            Some(name) => name.to_owned(),
            None => {
                let names = sheets(storage, object)?;
                super::choose(&Vec::from_iter(names.iter().map(String::as_str)), wanted.filter(|_| names.len() > 1))?
                    .to_owned()
            }
        };
        let cells = workbook.worksheet_range(&name).map_err(unreadable)?;
        // A header fills every column but perhaps the first, where pandas has its index, or else most of them.
        let filled = |row: &[Data]| row.iter().filter(|cell| **cell != Data::Empty).count();
        let top = || cells.rows().take(MAX_TITLE_ROWS);
        let is_text = |row: &[Data]| row.iter().all(|cell| matches!(cell, Data::String(_) | Data::Empty));
        let is_full = |row: &[Data]| is_text(row) && filled(row) > 0 && filled(&row[1..]) + 1 == row.len();
        let found = top().position(is_full).or_else(|| top().position(|row| 2 * filled(row) > row.len()));
        let empty_rows = cells.start().map_or(0, |(row, _)| row as usize);
        let header = skip_rows.map(|rows| rows.saturating_sub(empty_rows)).or(found).unwrap_or(0);
        Ok(Self { name, cells, header })
    }

    pub(super) fn columns(&self) -> Vec<String> {
        self.cells
            .rows()
            .nth(self.header)
            .into_iter()
            .flatten()
            .map(|cell| cell.to_string().trim().to_owned())
            .collect()
    }

    pub(super) fn each_row(&self, visit: Visit) {
        let rows = self.cells.rows().skip(self.header + 1).filter(|row| row.iter().any(|cell| *cell != Data::Empty));
        rows.map(|row| row.iter().map(cell).collect::<Vec<_>>()).all(|row| visit(&row));
    }
}

fn cell(data: &Data) -> Cell<'_> {
    match data {
        Data::Empty | Data::Error(_) => Cell::Null,
        Data::Int(value) => Cell::Integer(*value),
        // A spreadsheet keeps every number as a float.
        Data::Float(value) if value.fract() == 0.0 && value.abs() < 1e15 => Cell::Integer(*value as i64),
        Data::Float(value) => Cell::Float(*value),
        Data::Bool(value) => Cell::Boolean(*value),
        Data::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            Cell::Seconds((time.as_f64() * DAY_SECONDS * 1e3).round() / 1e3)
        }
        Data::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let date = NaiveDate::from_ymd_opt(year.into(), month.into(), day.into());
            let moment =
                date.and_then(|date| date.and_hms_milli_opt(hour.into(), minute.into(), second.into(), milli.into()));
            let instant = |micros: i64| Cell::Instant(Instant::from_nanoseconds(i128::from(micros) * MICROSECOND));
            moment.map_or(Cell::Other("dates that no calendar has"), |moment| {
                instant(moment.and_utc().timestamp_micros())
            })
        }
        Data::DateTimeIso(text) => Instant::parse(text).map_or(Cell::Text(text.into()), Cell::Instant),
        Data::String(text) if text.trim().is_empty() => Cell::Null,
        Data::String(text) | Data::DurationIso(text) => Cell::Text(text.trim().into()),
    }
}

fn open(storage: &Storage, object: &Object) -> Result<Sheets<Cursor<bytes::Bytes>>> {
    let mut bytes = Vec::new();
    BlockingReader::new(storage, object).read_to_end(&mut bytes).map_err(from_io)?;
    open_workbook_auto_from_rs(Cursor::new(bytes.into())).map_err(unreadable)
}

fn unreadable(cause: calamine::Error) -> Error {
    Error::input(format!("cannot be read as a workbook: {cause}"))
}
