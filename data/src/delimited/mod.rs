//! Delimited text as people save it. One pass settles how a file is written, and refuses what is
//! ambiguous; later passes read it in that way.

mod layout;
mod profile;
mod records;
mod spelling;
mod text;

use std::io::Read;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewBuilder};
use hornet_logic::database::Settings;
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

pub(crate) use layout::{Header, Layout};
pub(crate) use profile::{MISSING, Profile};
use records::{Record, Records};
pub(crate) use spelling::{DateOrder, Decimal, FIRST_YEAR, Spelling};
use text::{Decoded, Encoding};
pub(crate) use text::{Unzipped, from_io};
pub use text::{decode_file, decode_text};

use crate::scan::BATCH_ROWS;

/// The `csv` settings of a task: what to assume where a file does not say.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dialect {
    /// What parts the cells [default: detected]
    pub(crate) delimiter: Option<char>,
    /// The code page, such as windows-1250 [default: UTF-8 or UTF-16]
    pub(crate) encoding: Option<String>,
    /// The decimal mark [default: detected]
    pub(crate) decimal: Option<Decimal>,
    /// The order of day and month [default: detected]
    pub(crate) dates: Option<DateOrder>,
    /// A spelling of NULL besides an empty cell; give it once for each
    pub(crate) null: Option<Vec<String>>,
    /// The lines above the header [default: detected]
    #[serde(alias = "skip-lines")]
    pub(crate) skip_lines: Option<usize>,
    /// Whether the first line names the columns [default: unless it is all numbers]
    pub(crate) header: Option<bool>,
    /// The first of the hundred years that two digits stand for [default: 1969]
    #[serde(alias = "first-year")]
    pub(crate) first_year: Option<u16>,
}

/// How one file is written.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Format {
    pub(crate) encoding: String,
    pub(crate) layout: Layout,
    pub(crate) nulls: Vec<String>,
}

/// What the first pass finds.
pub(crate) struct Survey {
    pub(crate) format: Format,
    pub(crate) names: Vec<String>,
    pub(crate) profiles: Vec<Profile>,
    pub(crate) rows: u64,
    /// What had to be assumed.
    pub(crate) warnings: Vec<String>,
}

impl Dialect {
    /// These settings, with `others` for those left out.
    pub(crate) fn or(&self, others: &Self) -> Self {
        let (this, others) = (self.clone(), others.clone());
        Self {
            delimiter: this.delimiter.or(others.delimiter),
            encoding: this.encoding.or(others.encoding),
            decimal: this.decimal.or(others.decimal),
            dates: this.dates.or(others.dates),
            null: this.null.or(others.null),
            skip_lines: this.skip_lines.or(others.skip_lines),
            header: this.header.or(others.header),
            first_year: this.first_year.or(others.first_year),
        }
    }

    /// Reads the settings as a description of tables holds them.
    pub(crate) fn from_settings(settings: &Settings) -> Result<Self> {
        serde_json::from_value(settings.clone().into()).map_err(|cause| Error::input(format!("csv: {cause}")))
    }

    /// The settings that are given.
    #[doc(hidden)]
    pub fn to_settings(&self) -> Settings {
        let Ok(serde_json::Value::Object(mut settings)) = serde_json::to_value(self) else { return Settings::new() };
        settings.retain(|_, value| !value.is_null());
        settings
    }
}

/// Reads a whole file to settle its format and the spelling of each column.
pub(crate) fn survey<R: Read>(open: impl Fn() -> R, dialect: &Dialect) -> Result<Survey> {
    let (encoding, warning) = text::detect(&open, dialect.encoding.as_deref())?;
    let layout = Layout::detect(&Decoded::new(open(), encoding)?.head()?, dialect)?;
    let format =
        Format { encoding: encoding.name().to_owned(), layout, nulls: dialect.null.clone().unwrap_or_default() };
    let mut rows = Rows::new(open(), &format)?;
    let names = rows.header()?;
    let mut profiles = vec![Profile::new(dialect, format.layout.delimiter); names.len()];
    let mut count = 0;
    while rows.advance()? {
        count += 1;
        for (column, profile) in profiles.iter_mut().enumerate() {
            if let Some(cell) = rows.cell(column) {
                profile.has_spaces |= rows.record.has_spaces(column);
                profile.observe(cell, rows.record.line);
            }
        }
    }
    let mut warnings = Vec::from_iter(warning.map(|warning| format!("{warning}; set csv.encoding if it is another")));
    if format.layout.header == Header::Absent && dialect.header.is_none() {
        warnings.push("the first line is all numbers, so it is read as a row; if it is a header, set csv.header = true (or --header=true)".to_owned());
    }
    for (name, profile) in names.iter().zip(&mut profiles) {
        profile.finish();
        if let Some(cell) = profile.without_missing().doubtful_year().filter(|_| dialect.first_year.is_none()) {
            warnings.push(format!(
                "{name}: two-digit years are read as {FIRST_YEAR} to {}, {cell} too; if they begin earlier, set csv.first_year (or --first-year)",
                FIRST_YEAR + 99
            ));
        }
    }
    Ok(Survey { format, names, profiles, rows: count, warnings })
}

/// Reads some columns in batches, each respelled in the standard way, until `emit` returns false.
pub(crate) fn read(
    source: impl Read,
    format: &Format,
    columns: &[(usize, Spelling)],
    mut emit: impl FnMut(usize, Vec<ArrayRef>) -> bool,
) -> Result<()> {
    let mut rows = Rows::new(source, format)?;
    rows.header()?;
    loop {
        let mut builders: Vec<_> = columns.iter().map(|_| StringViewBuilder::new()).collect();
        let mut count = 0;
        while count < BATCH_ROWS && rows.advance()? {
            count += 1;
            for ((column, spelling), builder) in columns.iter().zip(&mut builders) {
                builder.append_option(rows.cell(*column).and_then(|cell| spelling.standard(cell)));
            }
        }
        let arrays = builders.iter_mut().map(|builder| Arc::new(builder.finish()) as ArrayRef).collect();
        if count == 0 || !emit(count, arrays) {
            return Ok(());
        }
    }
}

/// The records of a table, checked against the width of its header.
struct Rows<'a, R> {
    records: Records<Decoded<R>>,
    record: Record,
    format: &'a Format,
    width: usize,
    /// Whether the record is a row that has not been given out yet.
    is_pending: bool,
}

impl<'a, R: Read> Rows<'a, R> {
    fn new(source: R, format: &'a Format) -> Result<Self> {
        let encoding =
            Encoding::for_label(format.encoding.as_bytes()).ok_or_else(|| Error::internal("unknown encoding"))?;
        let records = Records::new(Decoded::new(source, encoding)?, format.layout.delimiter, format.layout.skip_lines)?;
        Ok(Self { records, record: Record::default(), format, width: 0, is_pending: false })
    }

    fn header(&mut self) -> Result<Vec<String>> {
        if !self.records.next(&mut self.record)? {
            return Err(Error::input("the file is empty; it needs at least a header line"));
        }
        let cells =
            (0..self.record.filled_width()).map(|column| self.record.cell(column).unwrap_or_default().to_owned());
        let names: Vec<String> = match self.format.layout.header {
            Header::Named => cells.collect(),
            Header::Absent => (1..=self.record.width()).map(|number| format!("column{number}")).collect(),
            Header::AfterRowNames => [String::new()].into_iter().chain(cells).collect(),
        };
        self.width = names.len();
        self.is_pending = self.format.layout.header == Header::Absent;
        Ok(names)
    }

    fn advance(&mut self) -> Result<bool> {
        let more = std::mem::take(&mut self.is_pending) || self.records.next(&mut self.record)?;
        let line = self.record.line;
        let cells = self.record.width();
        let width = self.width;
        if more && (cells < width || self.record.filled_width() > width) {
            return Err(Error::input(format!(
                "line {line} has {cells} cells and the header has {width}; quote cells that hold the delimiter, \
                 or set csv.delimiter or csv.skip_lines"
            )));
        }
        Ok(more)
    }

    fn cell(&self, column: usize) -> Option<&str> {
        self.record.cell(column).filter(|cell| !self.format.nulls.iter().any(|null| null == cell))
    }
}

#[cfg(test)]
mod tests;
