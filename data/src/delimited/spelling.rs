//! How a column spells its numbers and dates. A spelling is chosen for the whole column, never for
//! one cell, and only if every cell allows it.

use std::borrow::Cow;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use hornet_logic::{Error, Result, canonical_integer};
use serde::{Deserialize, Serialize};

use super::Dialect;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Decimal {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

/// The order of day and month in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
}

/// A way to read the cells of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Spelling {
    Text,
    /// Digits without leading zeros, perhaps followed by `.0`.
    Integer,
    Number(Decimal),
    Date(DateOrder),
}

const READINGS: [Spelling; 5] = [
    Spelling::Integer,
    Spelling::Number(Decimal::Point),
    Spelling::Number(Decimal::Comma),
    Spelling::Date(DateOrder::Dmy),
    Spelling::Date(DateOrder::Mdy),
];

/// A cell that an error can point to.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Witness {
    line: u64,
    text: String,
}

/// What the cells of a column have shown so far.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    /// For each of [`READINGS`], the first cell that rules it out. A setting rules it out at line 0.
    against: [Option<Witness>; 5],
    /// The first cell that the two decimal marks, or the two date orders, read differently.
    ambiguous: Option<Witness>,
    /// Where `;` parts the cells, `1.234` may well be a thousand.
    semicolons: bool,
    /// The first cell that is digits with a leading zero.
    pub(crate) padded: Option<Witness>,
    /// The length of the shortest cell, if there is one.
    pub(crate) shortest: Option<usize>,
}

impl Profile {
    pub(super) fn new(dialect: &Dialect, delimiter: u8) -> Self {
        let against = READINGS.map(|reading| {
            let excluded = match reading {
                Spelling::Number(mark) => dialect.decimal.is_some_and(|set| set != mark),
                Spelling::Date(order) => dialect.dates.is_some_and(|set| set != order),
                _ => false,
            };
            excluded.then(|| Witness { line: 0, text: String::new() })
        });
        Self { against, ambiguous: None, semicolons: delimiter == b';', padded: None, shortest: None }
    }

    pub(super) fn observe(&mut self, cell: &str, line: u64) {
        let witness = || Some(Witness { line, text: cell.chars().take(60).collect() });
        if cell.is_empty() {
            self.against[0] = self.against[0].take().or_else(witness);
            return;
        }
        self.shortest = Some(self.shortest.map_or(cell.len(), |shortest| shortest.min(cell.len())));
        if canonical_integer(cell).is_some() {
            self.against[3..].iter_mut().filter(|against| against.is_none()).for_each(|against| *against = witness());
            return;
        }
        if self.padded.is_none() && cell.starts_with('0') && cell.bytes().all(|byte| byte.is_ascii_digit()) {
            self.padded = witness();
        }
        let values: [_; 5] =
            std::array::from_fn(|i| self.against[i].is_none().then(|| READINGS[i].standard(cell)).flatten());
        for (against, value) in self.against.iter_mut().zip(&values) {
            if value.is_none() && against.is_none() {
                *against = witness();
            }
        }
        let differ = |i: usize| matches!((&values[i], &values[i + 1]), (Some(one), Some(other)) if one != other);
        if self.ambiguous.is_none() && (differ(1) || differ(3)) {
            self.ambiguous = witness();
        }
    }

    /// Whether its cells are numbers or dates that can be read in two ways, and no way is to be assumed.
    pub(crate) fn is_ambiguous(&self) -> bool {
        self.against[1..].iter().any(Option::is_none) && self.as_number().is_err()
    }

    /// The first cell that is not an integer.
    pub(crate) fn not_an_integer(&self) -> Option<&Witness> {
        self.against[0].as_ref()
    }

    /// The spelling of a column of keys or constants. Digits that are not a plain integer, such as
    /// `007` or `1.10`, stay as they are.
    pub(crate) fn as_key(&self) -> Result<Spelling> {
        match self.against.each_ref().map(Option::is_none) {
            [true, ..] => Ok(Spelling::Integer),
            _ if self.shortest.is_none() => Ok(Spelling::Text),
            [_, false, true, ..] => Ok(Spelling::Number(Decimal::Comma)),
            [.., false, false] => Ok(Spelling::Text),
            _ => self.as_date(),
        }
    }

    /// The spelling of a column of numbers or dates.
    pub(crate) fn as_number(&self) -> Result<Spelling> {
        match (self.against.each_ref().map(Option::is_none), &self.ambiguous) {
            ([_, true, true, ..], Some(cell)) if self.semicolons || cell.text.contains(',') => {
                Err(Error::input(format!(
                    "{cell} could have a decimal mark or a thousands separator; set csv.decimal (or --decimal) to \".\" or \",\""
                )))
            }
            ([_, true, ..], _) => Ok(Spelling::Number(Decimal::Point)),
            ([_, _, true, ..], _) => Ok(Spelling::Number(Decimal::Comma)),
            ([.., false, false], _) => {
                let last = self.against[1..].iter().flatten().max_by_key(|cell| cell.line).map(Witness::to_string);
                Err(Error::input(format!(
                    "{} is not a number or a date like the cells above it; if it means \"missing\", list it in csv.null",
                    last.unwrap_or_default()
                )))
            }
            _ => self.as_date(),
        }
    }

    fn as_date(&self) -> Result<Spelling> {
        match (self.against[3].is_none(), self.against[4].is_none(), &self.ambiguous) {
            (true, true, Some(cell)) => Err(Error::input(format!(
                "{cell} could begin with the day or the month; set csv.dates (or --dates) to \"dmy\" or \"mdy\""
            ))),
            (true, ..) => Ok(Spelling::Date(DateOrder::Dmy)),
            _ => Ok(Spelling::Date(DateOrder::Mdy)),
        }
    }
}

impl std::fmt::Display for Witness {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "`{}` on line {}", self.text, self.line)
    }
}

impl Spelling {
    /// The cell as Rust and ISO 8601 would write it, if it is in this spelling.
    pub(super) fn standard(self, cell: &str) -> Option<Cow<'_, str>> {
        match self {
            Self::Text => Some(cell.into()),
            Self::Integer => {
                let whole = cell.strip_suffix(".0").or_else(|| cell.strip_suffix(",0")).unwrap_or(cell);
                canonical_integer(whole).map(|_| whole.into())
            }
            Self::Number(mark) => number(cell.trim(), mark).map(|value| value.to_string().into()),
            Self::Date(order) => {
                let moment = date(cell.trim(), order)?;
                Some(
                    if moment.time() == NaiveTime::MIN { moment.date().to_string() } else { format!("{moment:?}") }
                        .into(),
                )
            }
        }
    }
}

fn number(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if let Some(value) = (!cell.contains(other)).then(|| cell.parse().ok()).flatten() {
        return Some(value);
    }
    let (sign, digits) = cell.strip_prefix(['-', '\u{2212}']).map_or(("", cell), |rest| ("-", rest));
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}']).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    (groups.len() == 1 || grouped).then(|| format!("{sign}{}.{fraction}", groups.concat()).parse().ok()).flatten()
}

fn date(cell: &str, order: DateOrder) -> Option<NaiveDateTime> {
    let (day, time) = match cell.find(':') {
        Some(colon) => {
            let (day, time) = cell.split_at(cell[..colon].rfind([' ', 'T'])?);
            let time = time[1..].trim_end_matches('Z').trim_end_matches("+00:00");
            let formats = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];
            (day, formats.iter().find_map(|format| NaiveTime::parse_from_str(time, format).ok())?)
        }
        None => (cell, NaiveTime::MIN),
    };
    let parts: Vec<&str> = day.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).collect();
    let named = |part: &str| {
        let part = part.to_ascii_lowercase();
        (1..).zip(MONTHS).find(|(_, name)| part.len() >= 3 && name.starts_with(&part)).map(|(month, _)| month)
    };
    let (year, month, day) = match parts[..] {
        [year, month, day] if year.len() == 4 && named(year).is_none() => (year, month, day),
        [month, day, year] if named(month).is_some() => (year, month, day),
        [day, month, year] if named(month).is_some() || order == DateOrder::Dmy => (year, month, day),
        [month, day, year] => (year, month, day),
        _ => return None,
    };
    // `1.2.10` is more often a version than a date, so a short year needs slashes or a month's name.
    let year = match (year.len(), year.parse::<i32>().ok()?) {
        (4, year) => year,
        (2, year) if cell.contains('/') || named(month).is_some() => year + if year < 69 { 2000 } else { 1900 },
        _ => return None,
    };
    Some(NaiveDate::from_ymd_opt(year, named(month).or_else(|| month.parse().ok())?, day.parse().ok()?)?.and_time(time))
}
