//! Reads the rows of a table, and sees what each column holds.

use std::collections::{BTreeSet, HashSet};

use datafusion::arrow::array::Array;
use futures::TryStreamExt;
use hornet_logic::database::{self, Storage, Type};
use hornet_logic::hash::{mix, mix_text};
use hornet_logic::time::{Instant, MICROSECOND, split_offset};
use hornet_logic::{Result, canonical_integer};

use super::Account;
use crate::catalog::{Encoding, FileColumn, Stored, typed};
use crate::delimited::{MISSING, Spelling};
use crate::scan::Reading;
use crate::sources::{Catalog, Found, Parts};
use crate::{Dialect, Kind, Scanner, Values};

/// A table with up to this many rows is looked at whole, so that its keys are known for certain.
const WHOLE_ROWS: u64 = 2_000_000;
/// The rows that are looked at of a larger table.
const SAMPLE_ROWS: usize = 200_000;
/// The hash of NULL, and of a word for a missing value.
pub(super) const NO_VALUE: u64 = 0;

pub(super) struct Table {
    pub(super) found: Found,
    pub(super) columns: Vec<Column>,
    /// The rows that were looked at, and all of them.
    pub(super) rows: usize,
    pub(super) all_rows: u64,
}

pub(super) struct Column {
    pub(super) name: String,
    /// How it is read. Whole numbers are [`Type::Number`] until they are found to name things.
    pub(super) read: database::Column,
    pub(super) contents: Contents,
    /// The rows that were looked at.
    pub(super) values: Values,
    /// One for each of those. `7`, `7.0` and `007` have the same.
    pub(super) hashes: Vec<u64>,
    pub(super) distinct: HashSet<u64>,
    /// The rows that have a value.
    pub(super) filled: usize,
    /// The words in its text that may mean a missing value.
    pub(super) missing: Vec<String>,
    /// The least and the greatest of its whole numbers, or of the ticks of its dates.
    pub(super) range: Option<(i64, i64)>,
    pub(super) mean_length: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Contents {
    Nothing,
    Integers,
    Numbers,
    Dates,
    Booleans,
    /// Text that is all digits.
    Digits,
    Text,
    /// Bytes that are no text. They may be ids.
    Bytes,
}

impl Table {
    pub(super) async fn read(
        catalog: &Catalog,
        found: Found,
        dialect: &Dialect,
        ignored: &[&str],
        account: &mut Account,
    ) -> Result<Self> {
        let parts = catalog.describe(&found.place, dialect).await?;
        let names = parts.names();
        let ignored = ignored.iter().map(|name| super::spots::position(&found.name, names.iter().copied(), name));
        let ignored = ignored.collect::<Result<Vec<usize>>>().map_err(|error| error.at("--ignore"))?;
        let mut seen = HashSet::new();
        for column in parts.files[0].named_columns().filter(|column| !seen.insert(&column.name)) {
            account.leave_out(
                format!("the later {}.{}", found.name, column.name),
                "has the name of an earlier column; rename it",
            );
        }
        let mut columns = Vec::new();
        for (index, name) in names.into_iter().enumerate() {
            let own: Vec<&FileColumn> = parts.files.iter().filter_map(|file| file.find(name)).collect();
            let path = || format!("{}.{name}", found.name);
            match own.iter().find(|column| column.stored.check_usable().is_err()) {
                _ if ignored.contains(&index) => account.leave_out(path(), "is named by --ignore"),
                Some(column) => {
                    account.leave_out(path(), format!("holds {}, which no rule can use", column.stored.contents()))
                }
                None => {
                    if own.len() < parts.files.len() {
                        account.warn(format!(
                            "{} is in {} of the table's {} files, and is NULL in the others",
                            path(),
                            own.len(),
                            parts.files.len()
                        ));
                    }
                    let in_files = format!("column `{name}` of {}", found.place.location);
                    columns.push((name.to_owned(), how_to_read(&own).map_err(|error| error.at(in_files))?));
                }
            }
        }
        let all_rows = parts.rows();
        let values = match sample(catalog, &found, &parts, &columns).await {
            Err(error) if error.kind == hornet_logic::ErrorKind::Input && columns.len() > 1 => {
                // One column at a time shows which cannot be decoded. If none can, the fault is the file's.
                let mut values = Vec::new();
                let mut kept = Vec::new();
                for column in columns {
                    match sample(catalog, &found, &parts, std::slice::from_ref(&column)).await {
                        Ok(own) => (values, kept) = ([values, own].concat(), [kept, vec![column]].concat()),
                        Err(error) => account
                            .leave_out(format!("{}.{}", found.name, column.0), format!("cannot be read: {error}")),
                    }
                }
                columns = kept;
                Some(values).filter(|values| !values.is_empty()).ok_or(error)?
            }
            values => values?,
        };
        let rows = values.first().map_or(0, Values::rows);
        let is_whole = all_rows <= WHOLE_ROWS;
        let may_have_nan = matches!(parts.files[0].encoding, Encoding::Parquet | Encoding::Frame);
        let column = |((name, read), values): ((String, database::Column), Values)| {
            let is_typed = parts
                .files
                .iter()
                .filter_map(|file| file.find(&name))
                .all(|own| !matches!(own.stored, Stored::Cells(_)));
            let mut column = Column::new(name, read, values, is_typed);
            if !is_whole && may_have_nan && column.contents == Contents::Numbers {
                column.read.stored.insert(Storage::Nan);
            }
            column
        };
        let columns = columns.into_iter().zip(values).map(column).collect();
        Ok(Self { found, columns, rows, all_rows: if is_whole { rows as u64 } else { all_rows } })
    }

    pub(super) fn name(&self) -> &str {
        &self.found.name
    }

    pub(super) fn is_whole(&self) -> bool {
        self.all_rows == self.rows as u64
    }

    /// `table.column`, or `table.column,column`.
    pub(super) fn path(&self, columns: &[usize]) -> String {
        let names = self.names(columns).join(",");
        format!("{}.{}", self.name(), if names.is_empty() { "''" } else { &names })
    }

    pub(super) fn names(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|&column| self.columns[column].name.clone()).collect()
    }

    /// For each row, a hash of some columns together.
    pub(super) fn hashes(&self, columns: &[usize]) -> Vec<u64> {
        let hash = |row: usize| {
            let mut cells = columns.iter().map(|&column| self.columns[column].hashes[row]);
            cells.try_fold(1, |hash, cell| (cell != NO_VALUE).then(|| mix(hash, cell))).unwrap_or(NO_VALUE)
        };
        (0..self.rows).map(hash).collect()
    }

    /// Whether every row has values of its own in some columns.
    pub(super) fn is_unique(&self, columns: &[usize]) -> bool {
        if let [only] = columns {
            return self.columns[*only].distinct.len() == self.rows;
        }
        let mut seen = HashSet::new();
        !columns.is_empty() && self.hashes(columns).into_iter().all(|hash| hash != NO_VALUE && seen.insert(hash))
    }
}

/// The type of a column over all the parts of its table.
fn how_to_read(parts: &[&FileColumn]) -> Result<database::Column> {
    let mut read = database::Column::default();
    let mut types = BTreeSet::new();
    for part in parts {
        let mut stored = |way: Storage| _ = read.stored.insert(way);
        types.insert(match &part.stored {
            Stored::Cells(profile) => {
                let cells = profile.without_missing();
                if cells.shortest.is_none() {
                    read.null.extend(profile.missing_words().map(str::to_owned));
                    continue;
                }
                let is_digits = cells.padded.is_some() || cells.has_long_digits;
                let ty = match cells.as_number() {
                    Err(error) if cells.is_ambiguous() && !is_digits => return Err(error),
                    Ok(Spelling::Date(..)) => Type::Time,
                    Ok(_) if !is_digits => Type::Number,
                    _ => Type::Text,
                };
                let has_commas = cells
                    .as_number()
                    .is_ok_and(|spelling| spelling == Spelling::Number(crate::delimited::Decimal::Comma));
                let ways = [
                    (cells.as_number() == Ok(Spelling::Clock), Storage::Seconds),
                    (cells.is_formatted && !has_commas, Storage::Formatted),
                    (cells.is_zoned, Storage::Zoned),
                ];
                ways.into_iter().filter(|(holds, _)| *holds && ty != Type::Text).for_each(|(_, way)| stored(way));
                if ty == Type::Text && cells.has_spaces {
                    stored(Storage::Padded);
                }
                if ty != Type::Text {
                    read.null.extend(profile.missing_words().map(str::to_owned));
                    read.csv.extend(cells.settings().to_settings());
                }
                ty
            }
            Stored::Nothing | Stored::Folder(None) => continue,
            Stored::Folder(Some(_)) if part.stored.is_integer() => Type::Number,
            Stored::Folder(Some(value)) if Instant::parse(value).is_some() => Type::Time,
            Stored::Folder(Some(value)) if value.contains('.') && value.parse().is_ok_and(f64::is_finite) => {
                Type::Number
            }
            Stored::Integer | Stored::Fraction => Type::Number,
            Stored::Money => {
                stored(Storage::Formatted);
                Type::Number
            }
            Stored::Float32 | Stored::Seconds => {
                stored(if matches!(part.stored, Stored::Seconds) { Storage::Seconds } else { Storage::Float32 });
                Type::Number
            }
            Stored::Date | Stored::Timestamp => Type::Time,
            Stored::ZonedTimestamp => {
                stored(Storage::Zoned);
                Type::Time
            }
            Stored::Boolean => Type::Boolean,
            Stored::WideInteger => {
                stored(Storage::Other);
                Type::Text
            }
            Stored::Text | Stored::Folder(_) | Stored::Struct | Stored::Unsupported(_) => Type::Text,
        });
    }
    read.null.sort();
    read.null.dedup();
    let mut read = match Vec::from_iter(types)[..] {
        [Type::Text] => database::Column { null: Vec::new(), ..read },
        [ty] => database::Column { ty, ..read },
        _ => database::Column::new(Type::Text),
    };
    read.stored.extend(parts.iter().any(|part| part.is_field).then_some(Storage::Field));
    Ok(read)
}

/// Some columns of all rows, or of the first.
async fn sample(
    catalog: &Catalog,
    found: &Found,
    parts: &Parts,
    columns: &[(String, database::Column)],
) -> Result<Vec<Values>> {
    let mut files: Vec<_> = parts.files.iter().map(|file| file.reading(Vec::new())).collect();
    let mut readings = Vec::new();
    for (name, read) in columns {
        let are_integers = parts.files.iter().filter_map(|file| file.find(name)).all(|own| own.stored.is_integer());
        let read = if are_integers && read.ty == Type::Number { &database::Column::new(Type::Integer) } else { read };
        let origins = typed::stored(parts, &found.place.location, name, read)?.origins;
        files.iter_mut().zip(origins).for_each(|(file, origin)| file.origins.push(origin));
        readings.push(match read.ty {
            Type::Integer => Reading::Plain(Kind::Integer),
            Type::Number => Reading::WithNan,
            Type::Time => Reading::Ticks,
            _ => Reading::Plain(Kind::Text),
        });
    }
    let wanted = if parts.rows() <= WHOLE_ROWS { usize::MAX } else { SAMPLE_ROWS };
    let scanner = Scanner::new(catalog.storage.clone());
    let mut batches: Vec<Vec<Values>> = Vec::new();
    let mut rows = 0;
    for piece in scanner.pieces_of(if columns.is_empty() { &[] } else { &files }, &readings).await? {
        let mut stream = scanner.read(&piece)?;
        while rows < wanted
            && let Some(batch) = stream.try_next().await?
        {
            rows += batch[0].rows();
            batches.push(batch);
        }
        if rows >= wanted {
            break;
        }
    }
    let column = |(index, reading): (usize, &Reading)| match reading {
        Reading::WithNan => Ok(Values::Number(batches.iter().flat_map(|batch| numbers(&batch[index])).collect())),
        _ => Values::concat(reading.kind(), batches.iter().map(|batch| &batch[index])),
    };
    readings.iter().enumerate().map(column).collect()
}

fn numbers(values: &Values) -> impl Iterator<Item = Option<f64>> {
    (if let Values::Number(numbers) = values { Some(numbers) } else { None }).into_iter().flatten()
}

fn texts(values: &Values) -> impl Iterator<Item = Option<&str>> + Clone {
    (if let Values::Text(texts) = values { Some(texts.iter()) } else { None }).into_iter().flatten()
}

impl Column {
    fn new(name: String, read: database::Column, values: Values, is_typed: bool) -> Self {
        let mut column = Self {
            name,
            read,
            contents: Contents::Nothing,
            values,
            hashes: Vec::new(),
            distinct: HashSet::new(),
            filled: 0,
            missing: Vec::new(),
            range: None,
            mean_length: 0.0,
        };
        let contents = match column.values.kind() {
            Kind::Text => column.look_at_text(is_typed),
            Kind::Number => column.look_at_numbers(),
            Kind::Integer if column.read.ty == Type::Time => Contents::Dates,
            Kind::Integer => Contents::Integers,
        };
        let of_integer = |integer: i64| mix(u64::from(contents == Contents::Dates), integer.cast_unsigned()) | 1;
        column.hashes = match &column.values {
            Values::Integer(integers) => {
                column.range = integers.iter().flatten().min().zip(integers.iter().flatten().max());
                integers.iter().map(|integer| integer.map_or(NO_VALUE, of_integer)).collect()
            }
            Values::Number(numbers) => {
                numbers.iter().map(|number| number.map_or(NO_VALUE, |number| mix(2, number.to_bits()) | 1)).collect()
            }
            Values::Text(texts) => {
                let hash = |text: &str| {
                    let digits = if contents == Contents::Digits { Spelling::Digits.standard(text) } else { None };
                    let text = digits.as_deref().unwrap_or(text);
                    canonical_integer(text).map_or_else(|| mix_text(0, text) | 1, of_integer)
                };
                texts
                    .iter()
                    .map(|text| {
                        text.filter(|text| !column.missing.iter().any(|word| word == text)).map_or(NO_VALUE, hash)
                    })
                    .collect()
            }
        };
        column.filled = column.hashes.iter().filter(|&&hash| hash != NO_VALUE).count();
        column.distinct = column.hashes.iter().copied().filter(|&hash| hash != NO_VALUE).collect();
        column.contents = if column.filled == 0 { Contents::Nothing } else { contents };
        if let (Contents::Dates, Values::Integer(ticks)) = (contents, &column.values) {
            let is_extreme = |ticks| {
                Instant::from_ticks(ticks)
                    .nanoseconds()
                    .is_none_or(|own| own % MICROSECOND != 0 || i64::try_from(own).is_err())
            };
            column.read.stored.extend(ticks.iter().flatten().any(is_extreme).then_some(Storage::Extreme));
        }
        column
    }

    fn look_at_numbers(&mut self) -> Contents {
        // A float that was written as a word is read as that float by other programs.
        let has_word = self.read.null.extract_if(.., |word| word == "NaN").count() > 0;
        if has_word || numbers(&self.values).flatten().any(f64::is_nan) {
            self.read.stored.insert(Storage::Nan);
        }
        let known = || numbers(&self.values).map(|number| number.filter(|number| !number.is_nan()));
        let is_whole = |number: f64| number.fract() == 0.0 && number.abs() < 9e15;
        let is_quantity = [Storage::Seconds, Storage::Formatted].iter().any(|way| self.read.stored.contains(way))
            || !self.read.csv.is_empty();
        if is_quantity || !known().flatten().all(is_whole) {
            self.values = Values::Number(known().collect());
            return Contents::Numbers;
        }
        self.values = Values::Integer(known().map(|number| number.map(|number| number as i64)).collect());
        Contents::Integers
    }

    /// Text that a file states to be text is not guessed at, unless it is all ISO 8601, since some have no other dates.
    fn look_at_text(&mut self, is_typed: bool) -> Contents {
        let values = self.values.clone();
        let words: BTreeSet<&str> =
            texts(&values).flatten().filter(|text| text.len() <= 4 && MISSING.contains(text)).collect();
        self.missing = words.iter().map(|&word| word.to_owned()).collect();
        let cells = || texts(&values).map(|text| text.filter(|text| !words.contains(text)));
        let filled = || cells().flatten();
        self.mean_length = filled().map(str::len).sum::<usize>() as f64 / filled().count().max(1) as f64;
        let is_wide_integer = self.read.stored.contains(&Storage::Other);
        if filled().next().is_none() {
            Contents::Nothing
        } else if filled().all(|text| text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false")) {
            self.read.stored.extend((is_typed && self.read.ty == Type::Text).then_some(Storage::Text));
            (self.read.ty, self.read.null) = (Type::Boolean, self.missing.clone());
            self.values = Values::Text(cells().map(|text| text.map(str::to_lowercase)).collect());
            Contents::Booleans
        } else if is_wide_integer && filled().all(|text| canonical_integer(text).is_some()) {
            self.read.stored.remove(&Storage::Other);
            self.read.ty = Type::Number;
            self.values = Values::parse(Kind::Integer, cells());
            Contents::Integers
        } else if is_typed && filled().all(|text| text.len() >= 8 && Instant::parse(text).is_some()) {
            let is_zoned = |text: &str| text.split_once(':').is_some_and(|(_, time)| split_offset(time).is_some());
            self.read
                .stored
                .extend([Storage::Text].into_iter().chain(filled().any(is_zoned).then_some(Storage::Zoned)));
            (self.read.ty, self.read.null) = (Type::Time, self.missing.clone());
            self.values = Values::Integer(cells().map(|text| Instant::parse(text?).map(Instant::ticks)).collect());
            Contents::Dates
        } else if filled().all(|text| Spelling::Digits.standard(text).is_some()) {
            let numbers: HashSet<_> = filled().filter_map(|text| Spelling::Digits.standard(text)).collect();
            if numbers.len() == filled().collect::<HashSet<_>>().len() { Contents::Digits } else { Contents::Text }
        } else if is_typed && filled().any(|text| text.starts_with("\\x")) {
            Contents::Bytes
        } else {
            Contents::Text
        }
    }

    /// The value of a row that was looked at, in its standard spelling.
    pub(super) fn text(&self, row: usize) -> Option<String> {
        let text = self.values.text(row)?;
        Some(if self.contents == Contents::Dates { hornet_logic::time::spelled(&text) } else { text })
    }

    /// A row's number, or the ticks of its date.
    pub(super) fn number(&self, row: usize) -> Option<f64> {
        match &self.values {
            Values::Integer(integers) => integers.is_valid(row).then(|| integers.value(row) as f64),
            Values::Number(numbers) => numbers.is_valid(row).then(|| numbers.value(row)),
            Values::Text(_) => None,
        }
    }

    pub(super) fn integers(&self) -> impl Iterator<Item = i64> {
        (if let Values::Integer(integers) = &self.values { Some(integers) } else { None })
            .into_iter()
            .flatten()
            .flatten()
    }

    /// Whether its values could be those of a key.
    pub(super) fn can_be_key(&self) -> bool {
        matches!(self.contents, Contents::Integers | Contents::Digits | Contents::Text | Contents::Bytes)
            && self.mean_length <= 70.0
    }

    /// The first cell that is no number, if it keeps a column that is nearly all numbers from being read as such.
    pub(super) fn stray_text(&self) -> Option<&str> {
        if self.contents != Contents::Text || self.distinct.len() <= 4 {
            return None;
        }
        let cells = texts(&self.values).flatten().filter(|cell| !MISSING.contains(cell));
        let mut strays = cells.filter(|cell| !cell.chars().all(|c| c.is_ascii_digit() || "+-.,eE".contains(c)));
        let first = strays.next()?;
        strays.nth(self.filled / 10).is_none().then_some(first)
    }
}
