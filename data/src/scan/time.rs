//! Dates and timestamps of any Arrow type as the ticks of instants, and back.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, FixedSizeBinaryArray, Int64Array, StringViewArray, TimestampMicrosecondArray,
    TimestampNanosecondArray,
};
use datafusion::arrow::datatypes::{DataType, Int64Type, TimeUnit};
use hornet_logic::time::{DAY, Instant, MICROSECOND, SECOND};
use hornet_logic::{Error, RelationId, Result};

use super::values::{Values, cast};
use crate::Dataset;
use crate::catalog::Dating;

const MILLISECOND: i128 = 1000 * MICROSECOND;
/// The Julian day of 1970-01-01.
const JULIAN_EPOCH: i128 = 2_440_588;

/// The ticks of dates, of timestamps, which are taken in UTC, or of text in ISO 8601.
pub(super) fn ticks(array: &ArrayRef) -> Result<Int64Array> {
    let unit = match array.data_type() {
        DataType::Dictionary(_, values) => return ticks(&cast(array, values)?),
        DataType::Date32 => DAY,
        DataType::Timestamp(TimeUnit::Second, _) => SECOND,
        DataType::Date64 | DataType::Timestamp(TimeUnit::Millisecond, _) => MILLISECOND,
        DataType::Timestamp(TimeUnit::Microsecond, _) => MICROSECOND,
        DataType::Timestamp(TimeUnit::Nanosecond, _) => 1,
        _ => {
            let parse = |text: &str| Instant::parse(text).map(Instant::ticks).ok_or_else(|| not_a_date(text));
            let texts = cast(array, &DataType::Utf8View)?;
            return texts.as_string_view().iter().map(|text| text.map(parse).transpose()).collect();
        }
    };
    let counts = cast(array, &DataType::Int64)?;
    Ok(counts.as_primitive::<Int64Type>().unary(|count| Instant::from_nanoseconds(i128::from(count) * unit).ticks()))
}

/// The ticks of INT96 timestamps: eight bytes of nanoseconds within the day, and four of the Julian day.
pub(super) fn int96_ticks(array: &FixedSizeBinaryArray) -> Int64Array {
    let ticks = |bytes: &[u8]| {
        let (time, day) = (i64::from_le_bytes(*bytes.first_chunk()?), i32::from_le_bytes(*bytes.last_chunk()?));
        Some(Instant::from_nanoseconds((i128::from(day) - JULIAN_EPOCH) * DAY + i128::from(time)).ticks())
    };
    array.iter().map(|bytes| ticks(bytes?)).collect()
}

pub(super) fn not_a_date(text: &str) -> Error {
    Error::input(format!("`{text}` is not a date such as 2024-03-01, but its column holds dates"))
}

/// Ticks in ISO 8601.
pub(super) fn texts(ticks: &Int64Array) -> StringViewArray {
    ticks.iter().map(|ticks| ticks.map(|ticks| Instant::from_ticks(ticks).to_string())).collect()
}

/// The first of microseconds, nanoseconds and text that holds all these instants exactly.
pub(crate) fn fitting_type(ticks: &Values) -> DataType {
    let timestamps = [TimeUnit::Microsecond, TimeUnit::Nanosecond].map(|unit| DataType::Timestamp(unit, None));
    timestamps.into_iter().find(|ty| to_arrow(ticks, ty).is_ok()).unwrap_or(DataType::Utf8View)
}

/// Instants as timestamps or as text. It fails if the type cannot hold one of them exactly.
pub(crate) fn to_arrow(ticks: &Values, ty: &DataType) -> Result<ArrayRef> {
    let Values::Integer(ticks) = ticks else { return Err(Error::internal("instants are held as integers")) };
    let counts = |unit: i128| {
        ticks.try_unary::<_, Int64Type, _>(|ticks| {
            let instant = Instant::from_ticks(ticks);
            let count = match instant.nanoseconds() {
                // Databases keep an infinity as the extreme count of microseconds, as its ticks are.
                None => (unit == MICROSECOND).then_some(ticks.max(-i64::MAX)),
                // The least count of nanoseconds is rounded down to a microsecond, out of its own range.
                Some(exact) if unit == 1 && instant == Instant::from_nanoseconds(i64::MIN.into()) => {
                    Some(i64::try_from(exact).unwrap_or(i64::MIN))
                }
                Some(exact) if exact % unit == 0 => i64::try_from(exact / unit).ok(),
                Some(_) => None,
            };
            count.ok_or_else(|| Error::input(format!("{instant} does not fit a column of the type {ty}")))
        })
    };
    Ok(match ty {
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            Arc::<TimestampMicrosecondArray>::new(counts(MICROSECOND)?.reinterpret_cast())
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            Arc::<TimestampNanosecondArray>::new(counts(1)?.reinterpret_cast())
        }
        _ => Arc::new(texts(ticks)),
    })
}

impl Dataset {
    /// The Arrow type in which to write an argument of a predicate, so that a scan gives the same values
    /// again. Instants are timestamps if their files say which unit holds them all, and else ISO 8601.
    #[doc(hidden)]
    pub fn arrow_type(&self, relation: RelationId, argument: usize) -> DataType {
        let column = self.schema[relation].columns[argument];
        if !column.is_time() {
            return self.kinds[column.ty.index()].data_type();
        }
        match self.dating(relation, column.position) {
            Dating::Empty | Dating::Microseconds => DataType::Timestamp(TimeUnit::Microsecond, None),
            Dating::Nanoseconds => DataType::Timestamp(TimeUnit::Nanosecond, None),
            Dating::Any | Dating::Undated => DataType::Utf8View,
        }
    }

    /// The scanned values of an argument of a predicate, as an array of its [`Dataset::arrow_type`].
    #[doc(hidden)]
    pub fn to_arrow(&self, relation: RelationId, argument: usize, values: Values) -> Result<ArrayRef> {
        if self.schema[relation].columns[argument].is_time() {
            to_arrow(&values, &self.arrow_type(relation, argument))
        } else {
            Ok(values.into_array())
        }
    }
}
