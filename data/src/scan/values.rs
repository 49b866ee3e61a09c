//! Columns in the three forms that the rest of Hornet knows.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, StringViewArray, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options, concat, take};
use datafusion::arrow::datatypes::{
    DataType, Int32Type, Int64Type, IntervalDayTime, IntervalDayTimeType, IntervalUnit, TimeUnit,
};
use hornet_logic::hash::{mix, mix_text};
use hornet_logic::time::Instant;
use hornet_logic::{Error, Result, canonical_integer};

use super::{Reading, time};
use crate::Kind;
use crate::catalog::Stored;

/// A column of one [`Kind`]. Among numbers, NaN has become NULL and -0.0 has become 0.0.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant is documented on Kind")]
pub enum Values {
    Integer(Int64Array),
    Text(StringViewArray),
    Number(Float64Array),
}

/// The least and the greatest value that a column may hold.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant is documented on Kind")]
pub enum Bounds {
    Integer(i64, i64),
    Text(String, String),
}

impl Values {
    /// Converts any column that the catalog has accepted for this kind.
    pub fn from_arrow(array: &ArrayRef, kind: Kind) -> Result<Self> {
        use DataType as T;
        Ok(match (kind, array.data_type()) {
            (_, T::Dictionary(_, values)) => Self::from_arrow(&cast(array, values)?, kind)?,
            (Kind::Integer, T::Int32) => Self::Integer(array.as_primitive::<Int32Type>().unary(i64::from)),
            (Kind::Integer, ty)
                if ty.is_numeric() && !matches!(Stored::of(ty), Stored::Integer | Stored::WideInteger) =>
            {
                Self::Integer(numbers(array)?.try_unary(whole)?)
            }
            (Kind::Integer, _) => Self::Integer(cast(array, &T::Int64)?.as_primitive().clone()),
            (Kind::Text, T::Date32 | T::Date64 | T::Timestamp(..)) => Self::Text(time::texts(&time::ticks(array)?)),
            (Kind::Text, T::Float16 | T::Float32 | T::Float64 | T::Time32(_) | T::Time64(_) | T::Duration(_)) => {
                Self::Text(numbers(array)?.iter().map(|number| number.map(|number| number.to_string())).collect())
            }
            (Kind::Text, T::FixedSizeBinary(_)) => {
                Self::Text(array.as_fixed_size_binary().iter().map(|bytes| bytes.map(hexadecimal)).collect())
            }
            (Kind::Text, T::Binary | T::LargeBinary | T::BinaryView) => Self::Text(
                cast(array, &T::BinaryView)?.as_binary_view().iter().map(|bytes| bytes.map(bytes_as_text)).collect(),
            ),
            (Kind::Text, _) => Self::Text(cast(array, &T::Utf8View)?.as_string_view().clone()),
            (Kind::Number, _) => Self::Number(numbers(array)?),
        })
    }

    /// Values from their canonical text. Text that is not of this kind becomes NULL.
    pub fn parse<'a>(kind: Kind, texts: impl IntoIterator<Item = Option<&'a str>>) -> Self {
        let texts = texts.into_iter();
        match kind {
            Kind::Integer => Self::Integer(texts.map(|text| canonical_integer(text?)).collect()),
            Kind::Text => Self::Text(texts.collect()),
            Kind::Number => Self::Number(texts.map(|text| normal(text?.parse().ok()?)).collect()),
        }
    }

    /// Columns of one kind, end to end.
    pub fn concat<'a>(kind: Kind, parts: impl IntoIterator<Item = &'a Self>) -> Result<Self> {
        let parts: Vec<&dyn Array> = parts.into_iter().map(Self::as_array).collect();
        let whole = if parts.is_empty() {
            new_null_array(&DataType::Null, 0)
        } else {
            concat(&parts).map_err(Error::internal)?
        };
        Self::from_arrow(&whole, kind)
    }

    /// The values at these rows.
    pub fn take(&self, rows: &UInt32Array) -> Result<Self> {
        Self::from_arrow(&take(self.as_array(), rows, None).map_err(Error::internal)?, self.kind())
    }

    /// The kind.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Integer(_) => Kind::Integer,
            Self::Text(_) => Kind::Text,
            Self::Number(_) => Kind::Number,
        }
    }

    /// The Arrow array.
    pub fn as_array(&self) -> &dyn Array {
        match self {
            Self::Integer(array) => array,
            Self::Text(array) => array,
            Self::Number(array) => array,
        }
    }

    /// The Arrow array, shared.
    pub fn into_array(self) -> ArrayRef {
        match self {
            Self::Integer(array) => Arc::new(array),
            Self::Text(array) => Arc::new(array),
            Self::Number(array) => Arc::new(array),
        }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.as_array().len()
    }

    /// One value as its canonical text.
    pub fn text(&self, row: usize) -> Option<String> {
        self.as_array().is_valid(row).then(|| match self {
            Self::Integer(array) => array.value(row).to_string(),
            Self::Text(array) => array.value(row).to_owned(),
            Self::Number(array) => array.value(row).to_string(),
        })
    }

    /// Orders two of these values, NULL first. Shorter text comes first, so that `k9` is next to
    /// `k10` and digits order as their integers do.
    #[inline]
    pub fn compare(&self, a: usize, b: usize) -> Ordering {
        match self {
            Self::Integer(array) if array.is_valid(a) && array.is_valid(b) => array.value(a).cmp(&array.value(b)),
            Self::Number(array) if array.is_valid(a) && array.is_valid(b) => array.value(a).total_cmp(&array.value(b)),
            Self::Text(array) if array.is_valid(a) && array.is_valid(b) => {
                let (a, b) = (array.value(a), array.value(b));
                a.len().cmp(&b.len()).then_with(|| a.cmp(b))
            }
            _ => self.as_array().is_valid(a).cmp(&self.as_array().is_valid(b)),
        }
    }

    /// Folds one value into a stable hash.
    #[inline]
    pub fn mix(&self, hash: u64, row: usize) -> u64 {
        match self {
            Self::Integer(array) if array.is_valid(row) => mix(hash, array.value(row).cast_unsigned()),
            Self::Text(array) if array.is_valid(row) => mix_text(hash, array.value(row)),
            Self::Number(array) if array.is_valid(row) => mix(hash, array.value(row).to_bits()),
            _ => mix(!hash, 0),
        }
    }
}

impl Bounds {
    /// The bounds of a column that holds only this value.
    pub(super) fn of_text(value: &str, reading: Reading) -> Option<Self> {
        let values = reading.parse(std::iter::once(value)).ok()?;
        Self::spanning(&values, &values)
    }

    /// The span of several ranges; none if an end is unknown.
    pub(super) fn spanning(least: &Values, greatest: &Values) -> Option<Self> {
        match (least, greatest) {
            _ if greatest.as_array().null_count() > 0 => None,
            (Values::Integer(a), Values::Integer(b)) => Some(Self::Integer(a.iter().min()??, b.iter().max()??)),
            (Values::Text(a), Values::Text(b)) => {
                Some(Self::Text(a.iter().min()??.to_owned(), b.iter().max()??.to_owned()))
            }
            _ => None,
        }
    }
}

pub(super) fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(|cause| Error::input(cause.to_string()))
}

pub(super) fn with_nan(array: &ArrayRef) -> Result<Float64Array> {
    use DataType as T;
    Ok(match array.data_type() {
        T::Dictionary(_, values) => with_nan(&cast(array, values)?)?,
        T::Date32 | T::Date64 | T::Timestamp(..) => {
            time::ticks(array)?.unary_opt(|ticks| Instant::from_ticks(ticks).to_number())
        }
        // A float widens by its shortest digits, so that 0.1 stays 0.1.
        T::Utf8 | T::LargeUtf8 | T::Utf8View | T::Float16 | T::Float32 => cast(array, &T::Utf8View)?
            .as_string_view()
            .iter()
            .map(|text| text.map(parse_number).transpose())
            .collect::<Result<_>>()?,
        T::Time32(unit) | T::Time64(unit) | T::Duration(unit) => {
            let per_second = match unit {
                TimeUnit::Second => 1.0,
                TimeUnit::Millisecond => 1e3,
                TimeUnit::Microsecond => 1e6,
                TimeUnit::Nanosecond => 1e9,
            };
            let counts = if matches!(array.data_type(), T::Time32(_)) { &cast(array, &T::Int32)? } else { array };
            cast(counts, &T::Int64)?.as_primitive::<Int64Type>().unary(|count| count as f64 / per_second)
        }
        T::Interval(IntervalUnit::DayTime) => {
            let seconds = |span: IntervalDayTime| f64::from(span.days) * 86_400.0 + f64::from(span.milliseconds) / 1e3;
            array.as_primitive::<IntervalDayTimeType>().unary(seconds)
        }
        _ => cast(array, &T::Float64)?.as_primitive().clone(),
    })
}

fn numbers(array: &ArrayRef) -> Result<Float64Array> {
    let numbers = with_nan(array)?;
    if array.data_type().is_integer() {
        return Ok(numbers);
    }
    // This test has no branch, and most batches pass it.
    let is_odd = |number: &f64| number.is_nan() | (number.to_bits() == (-0f64).to_bits());
    let has_odd = numbers.values().iter().fold(false, |has_odd, number| has_odd | is_odd(number));
    Ok(if has_odd { numbers.unary_opt(normal) } else { numbers })
}

fn whole(number: f64) -> Result<i64> {
    let is_whole = number.fract() == 0.0 && number.abs() < i64::MAX as f64;
    is_whole
        .then_some(number as i64)
        .ok_or_else(|| Error::input(format!("{number} is not a whole number, but its column holds ids")))
}

fn normal(number: f64) -> Option<f64> {
    // Adding zero turns -0.0 into 0.0.
    (!number.is_nan()).then_some(number + 0.0)
}

fn parse_number(text: &str) -> Result<f64> {
    text.trim()
        .parse()
        .ok()
        .or_else(|| Instant::parse(text)?.to_number())
        .ok_or_else(|| Error::input(format!("`{text}` is not a number, but its column has the type `number`")))
}

/// Bytes as the text that they are, or else as `\x` and their hexadecimal digits.
pub(crate) fn bytes_as_text(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| format!("\\x{}", hexadecimal(bytes)).into(), Cow::Borrowed)
}

/// Sixteen bytes are taken to be a UUID, and are grouped like one.
pub(crate) fn hexadecimal(bytes: &[u8]) -> String {
    let dash = |index: usize| if bytes.len() == 16 && [4, 6, 8, 10].contains(&index) { "-" } else { "" };
    bytes.iter().enumerate().map(|(index, byte)| format!("{}{byte:02x}", dash(index))).collect::<Vec<_>>().concat()
}
