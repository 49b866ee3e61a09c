//! The ways in which cells spell numbers, dates and truth values.

use std::borrow::Cow;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use hornet_logic::canonical_integer;
use hornet_logic::time::{Instant, split_offset};
use serde::{Deserialize, Serialize};

/// The first of the hundred years that two digits stand for, as in POSIX.
pub(crate) const FIRST_YEAR: u16 = 1969;
pub(super) const CURRENCIES: [char; 6] = ['$', '€', '£', '¥', '₹', '₩'];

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
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Decimal {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

/// The order of day and month in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
}

/// A way to read the cells of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Spelling {
    Text,
    /// Digits without leading zeros, perhaps followed by `.0`.
    Integer,
    Number(Decimal),
    /// With the first of the years that two digits stand for.
    Date(DateOrder, u16),
    /// A whole number with any leading zeros, or zeros after its point.
    Digits,
    /// `true` or `false`, as any program spells them.
    Boolean,
    /// An instant in ISO 8601.
    Iso,
    /// A time of day, which is read as its seconds.
    Clock,
}

impl Spelling {
    /// The cell as Rust and ISO 8601 would write it, if it is in this spelling.
    pub(crate) fn standard(self, cell: &str) -> Option<Cow<'_, str>> {
        match self {
            Self::Text => Some(cell.into()),
            Self::Integer => {
                let whole = cell.strip_suffix(".0").or_else(|| cell.strip_suffix(",0")).unwrap_or(cell);
                canonical_integer(whole).map(|_| whole.into())
            }
            Self::Number(mark) => number(cell.trim(), mark).map(|value| value.to_string().into()),
            Self::Digits => digits(cell.trim()),
            Self::Boolean => {
                let is_among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
                let is_true = is_among(["true", "t", "yes", "y", "1"]);
                (is_true || is_among(["false", "f", "no", "n", "0"])).then(|| is_true.to_string().into())
            }
            Self::Iso => Instant::parse(cell).map(|instant| instant.to_string().into()),
            Self::Clock => {
                let time = clock(cell.trim())?;
                Some(
                    (f64::from(time.num_seconds_from_midnight()) + f64::from(time.nanosecond()) / 1e9)
                        .to_string()
                        .into(),
                )
            }
            Self::Date(order, first_year) => {
                let moment = date(cell.trim(), order, first_year)?.moment;
                Some(
                    if moment.time() == NaiveTime::MIN { moment.date().to_string() } else { format!("{moment:?}") }
                        .into(),
                )
            }
        }
    }
}

fn digits(cell: &str) -> Option<Cow<'_, str>> {
    let (sign, rest) = cell.strip_prefix('-').map_or(("", cell), |rest| ("-", rest));
    let (whole, fraction) = rest.split_once('.').unwrap_or((rest, ""));
    if whole.is_empty() || !whole.bytes().all(|byte| byte.is_ascii_digit()) || fraction.bytes().any(|byte| byte != b'0')
    {
        return None;
    }
    Some(match (sign, whole.trim_start_matches('0')) {
        (_, "") => "0".into(),
        ("", whole) => whole.into(),
        (sign, whole) => format!("{sign}{whole}").into(),
    })
}

fn number(cell: &str, decimal: Decimal) -> Option<f64> {
    if !cell.is_ascii() || cell.contains('$') {
        let (sign, rest) = cell.strip_prefix(['-', '\u{2212}']).map_or((1.0, cell), |rest| (-1.0, rest));
        if let Some(amount) = rest.strip_prefix(CURRENCIES).or_else(|| rest.strip_suffix(CURRENCIES)) {
            return Some(sign * plain_number(amount.trim(), decimal)?);
        }
    }
    plain_number(cell, decimal)
}

fn plain_number(cell: &str, decimal: Decimal) -> Option<f64> {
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

/// A date in UTC, and how it was written.
pub(super) struct Date {
    moment: NaiveDateTime,
    pub(super) has_offset: bool,
    /// Its year, if that has two digits.
    pub(super) short_year: Option<i32>,
}

fn clock(text: &str) -> Option<NaiveTime> {
    let formats = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];
    formats.iter().find_map(|format| NaiveTime::parse_from_str(text, format).ok())
}

pub(super) fn date(cell: &str, order: DateOrder, first_year: u16) -> Option<Date> {
    let (day, time, offset) = match cell.find(':') {
        Some(colon) => {
            let (day, time) = cell.split_at(cell[..colon].rfind([' ', 'T'])?);
            let (time, offset) =
                split_offset(&time[1..]).map_or((&time[1..], None), |(time, offset)| (time, Some(offset)));
            (day, clock(time)?, offset)
        }
        None => (cell, NaiveTime::MIN, None),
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
    let written = year.parse::<i32>().ok()?;
    let short_year = match year.len() {
        4 => None,
        2 if cell.contains('/') || named(month).is_some() => Some(written),
        _ => return None,
    };
    let first_year = i32::from(first_year);
    let year = short_year.map_or(written, |year| first_year + (year - first_year).rem_euclid(100));
    let local =
        NaiveDate::from_ymd_opt(year, named(month).or_else(|| month.parse().ok())?, day.parse().ok()?)?.and_time(time);
    let moment = offset.map_or(Some(local), |offset| local.checked_sub_offset(offset))?;
    Some(Date { moment, has_offset: offset.is_some(), short_year })
}
