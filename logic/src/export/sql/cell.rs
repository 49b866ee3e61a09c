//! Columns and constants as SQL expressions that compare as they do in rules.

use std::sync::LazyLock;

use super::SqlDialect;
use crate::database::{Column, Storage, Type};
use crate::time::{Instant, MICROSECOND};
use crate::{Op, canonical_integer};

static PLAIN_NUMBER: LazyLock<Column> = LazyLock::new(|| Column::new(Type::Number));

/// A column of one of a query's tables.
#[derive(Clone, Debug)]
pub(super) struct Cell<'a> {
    /// As the table has it.
    pub(super) sql: String,
    /// The table's place in the query.
    pub(super) table: usize,
    pub(super) sort: Sort,
    /// Without this, numbers and instants are cast, since they may be held in any way.
    pub(super) column: Option<&'a Column>,
    /// The described table whose rows it numbers, if it does.
    pub(super) numbers: Option<&'a str>,
}

/// What a rule takes a value for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sort {
    Key,
    Number,
    /// A date that is compared as the number `yyyymmdd.hhmmss`.
    DateAsNumber,
    Instant,
}

impl Cell<'_> {
    /// An expression that has been converted already.
    pub(super) fn converted(sql: String, table: usize, sort: Sort) -> Self {
        let (sort, column) = match sort {
            Sort::Number | Sort::DateAsNumber => (Sort::Number, Some(&*PLAIN_NUMBER)),
            other => (other, None),
        };
        Self { sql, table, sort, column, numbers: None }
    }

    /// As rules see it.
    pub(super) fn value(&self, dialect: SqlDialect) -> String {
        let Some(column) = self.column else {
            return match self.sort {
                Sort::Number => without_nan(&format!("CAST({} AS DOUBLE PRECISION)", self.sql)),
                Sort::DateAsNumber => date_as_number(&self.sql),
                Sort::Key | Sort::Instant => self.sql.clone(),
            };
        };
        let has = |storage: Storage| column.stored.contains(&storage);
        let is_text = has(Storage::Text) || has(Storage::Formatted) || !column.null.is_empty();
        let text = || {
            let is_cast = column.ty != Type::Text || has(Storage::Other);
            let text = if is_cast { format!("CAST({} AS TEXT)", self.sql) } else { self.sql.clone() };
            let text = if has(Storage::Padded) { format!("TRIM({text})") } else { text };
            column.null.iter().fold(text, |text, word| format!("NULLIF({text}, {})", string(word, dialect)))
        };
        let value = match column.ty {
            Type::Text => text(),
            Type::Integer if is_text => format!("CAST({} AS DECIMAL(38, 0))", text()),
            Type::Boolean if is_text => format!("CAST({} AS BOOLEAN)", text()),
            Type::Number if has(Storage::Seconds) && is_text => format!("EXTRACT(EPOCH FROM CAST({} AS TIME))", text()),
            Type::Number if has(Storage::Seconds) => format!("EXTRACT(EPOCH FROM {})", self.sql),
            Type::Number if has(Storage::Formatted) => {
                format!("CAST(REGEXP_REPLACE({}, '[^0-9.eE+-]', '', 'g') AS DOUBLE PRECISION)", text())
            }
            Type::Number if is_text || has(Storage::Float32) => format!("CAST({} AS DOUBLE PRECISION)", text()),
            // Text without an offset is in UTC, whatever the session's zone.
            Type::Time if has(Storage::Zoned) && has(Storage::Text) => {
                let zoned = in_utc(&format!("CAST({} AS TIMESTAMPTZ)", text()), dialect);
                format!(
                    "CASE WHEN {0} ~ '.*:.*(Z|UTC|[+-][0-9:]+)$' THEN {zoned} ELSE CAST({0} AS TIMESTAMP) END",
                    text()
                )
            }
            Type::Time if has(Storage::Zoned) => {
                in_utc(&if is_text { format!("CAST({} AS TIMESTAMPTZ)", text()) } else { self.sql.clone() }, dialect)
            }
            Type::Time if is_text && has(Storage::Extreme) => text(),
            Type::Time if is_text => format!("CAST({} AS TIMESTAMP)", text()),
            _ => self.sql.clone(),
        };
        match self.sort {
            Sort::DateAsNumber => date_as_number(&value),
            _ if has(Storage::Nan) => without_nan(&value),
            _ => value,
        }
    }

    /// `self op other`.
    pub(super) fn compare(&self, op: Op, other: &Self, dialect: SqlDialect) -> String {
        let [left, right] = [self, other].map(|cell| cell.value(dialect));
        if self.may_be_extreme() || other.may_be_extreme() {
            return compare_instants(&left, op, &right, dialect);
        }
        format!("{left} {} {right}", symbol(op))
    }

    /// `self op constant`, for a constant as people write it.
    pub(super) fn test(&self, op: Op, constant: &str, dialect: SqlDialect) -> String {
        let value = self.value(dialect);
        match self.instant(constant) {
            Some(instant) if self.may_be_extreme() || is_extreme(instant) => {
                compare_instants(&value, op, &string(constant, dialect), dialect)
            }
            _ => format!("{value} {} {}", symbol(op), self.literal(constant, dialect)),
        }
    }

    /// A constant of this cell's type.
    pub(super) fn literal(&self, constant: &str, dialect: SqlDialect) -> String {
        let quoted = string(constant, dialect);
        match (self.column.map(|column| column.ty), self.instant(constant)) {
            (_, Some(_)) if constant.contains('T') => format!("TIMESTAMP {}", quoted.replace('T', " ")),
            (_, Some(_)) => format!("DATE {quoted}"),
            (Some(Type::Integer | Type::Row), _) if canonical_integer(constant).is_some() => constant.to_owned(),
            (Some(Type::Boolean), _) if ["true", "false"].contains(&constant) => constant.to_uppercase(),
            (ty, _) if matches!(self.sort, Sort::Number | Sort::DateAsNumber) || ty == Some(Type::Number) => {
                constant.parse().map_or(quoted, number)
            }
            // A literal without a type compares with a column of any.
            _ => quoted,
        }
    }

    fn instant(&self, constant: &str) -> Option<Instant> {
        let is_dated_key = self.sort == Sort::Key && self.column.is_some_and(|column| column.ty == Type::Time);
        Instant::parse(constant).filter(|_| self.sort == Sort::Instant || is_dated_key)
    }

    fn may_be_extreme(&self) -> bool {
        self.sort == Sort::Instant && self.column.is_none_or(|column| column.stored.contains(&Storage::Extreme))
    }
}

/// Whether some type of timestamp cannot hold an instant.
fn is_extreme(instant: Instant) -> bool {
    instant.nanoseconds().is_none_or(|own| own % MICROSECOND != 0 || i64::try_from(own).is_err())
}

/// Either side may be a date, text, or a timestamp of any precision. No one type holds both nanoseconds
/// and the year 9999, so they are compared as nanoseconds if they fit, and else as microseconds.
fn compare_instants(left: &str, op: Op, right: &str, dialect: SqlDialect) -> String {
    let test = |cast: &str, ty: &str| format!("{cast}({left} AS {ty}) {} {cast}({right} AS {ty})", symbol(op));
    let (nanoseconds, microseconds) = match dialect {
        SqlDialect::Postgres => return test("CAST", "TIMESTAMP"),
        SqlDialect::DuckDb => ("TIMESTAMP_NS", "TIMESTAMP"),
        SqlDialect::DataFusion => ("TIMESTAMP(9)", "TIMESTAMP(6)"),
    };
    format!("COALESCE({}, {})", test("TRY_CAST", nanoseconds), test("CAST", microseconds))
}

/// A timestamp without a zone, so that the session's zone plays no part in comparing it.
fn in_utc(zoned: &str, dialect: SqlDialect) -> String {
    match dialect {
        SqlDialect::DataFusion => format!("TO_LOCAL_TIME({zoned} AT TIME ZONE 'UTC')"),
        _ => format!("({zoned} AT TIME ZONE 'UTC')"),
    }
}

fn without_nan(value: &str) -> String {
    format!("NULLIF({value}, CAST('NaN' AS DOUBLE PRECISION))")
}

fn date_as_number(cell: &str) -> String {
    let units = [("YEAR", 10), ("MONTH", 8), ("DAY", 6), ("HOUR", 4), ("MINUTE", 2), ("SECOND", 0)];
    let parts = units.map(|(unit, zeros)| {
        format!(
            "FLOOR(CAST(EXTRACT({unit} FROM CAST({cell} AS TIMESTAMP)) AS DOUBLE PRECISION)) * 1{}",
            "0".repeat(zeros)
        )
    });
    format!("(({}) / 1000000)", parts.join(" + "))
}

/// A literal that is a decimal, which becomes this float again, if it has at most 15 digits.
pub(super) fn number(value: f64) -> String {
    let plain = value.to_string();
    if value.is_finite() && plain.len() <= 15 { plain } else { double(value) }
}

pub(super) fn double(value: f64) -> String {
    format!("CAST('{value:?}' AS DOUBLE PRECISION)")
}

pub(super) fn string(text: &str, dialect: SqlDialect) -> String {
    // Whether PostgreSQL reads a backslash as an escape is a setting; in an E string it always does.
    match (dialect, text.replace('\'', "''")) {
        (SqlDialect::Postgres, text) if text.contains('\\') => format!("E'{}'", text.replace('\\', "\\\\")),
        (_, text) => format!("'{text}'"),
    }
}

pub(in crate::export) fn symbol(op: Op) -> &'static str {
    match op {
        Op::Differs => "<>",
        Op::AtMost => "<=",
        other => crate::print::symbol(other),
    }
}
