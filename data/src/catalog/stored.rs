//! What a column of a file holds.

use datafusion::arrow::datatypes::{DataType, IntervalUnit};
use hornet_logic::{Error, Result, canonical_integer};

use crate::delimited::{Profile, Spelling};

#[derive(Clone, Debug)]
pub(crate) enum Stored {
    Integer,
    /// Integers that may not fit 64 signed bits.
    WideInteger,
    Fraction,
    Float32,
    /// Fractions that their database prints with a currency sign.
    Money,
    /// Times of day or durations.
    Seconds,
    Text,
    Date,
    Timestamp,
    ZonedTimestamp,
    Boolean,
    /// Only NULLs, or no rows.
    Nothing,
    /// Delimited text, which states no type.
    Cells(Box<Profile>),
    /// A Hive partition, which states no type either.
    Folder(Option<String>),
    /// Its fields are columns of their own.
    Struct,
    /// What no rule can use, in words.
    Unsupported(String),
}

impl Stored {
    pub(crate) fn is_integer(&self) -> bool {
        match self {
            Self::Integer | Self::Nothing => true,
            Self::Cells(profile) => profile.not_an_integer().is_none(),
            Self::Folder(value) => value.as_deref().is_none_or(|value| canonical_integer(value).is_some()),
            _ => false,
        }
    }

    /// Whether it can be read as numbers, dates included.
    pub(crate) fn is_numeric(&self) -> bool {
        let is_spelled = matches!(self, Self::Cells(profile) if profile.as_number().is_ok());
        is_spelled
            || self.is_integer()
            || self.is_date()
            || matches!(self, Self::WideInteger | Self::Fraction | Self::Float32 | Self::Money | Self::Seconds)
    }

    pub(crate) fn is_date(&self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::ZonedTimestamp)
            || matches!(self, Self::Cells(profile) if matches!(profile.as_number(), Ok(Spelling::Date(..))))
    }

    pub(crate) fn check_usable(&self) -> Result<()> {
        match self {
            Self::Struct | Self::Unsupported(_) => Err(Error::input(format!("{} cannot be used", self.contents()))),
            _ => Ok(()),
        }
    }

    /// In words.
    pub(crate) fn contents(&self) -> String {
        let words = match self {
            Self::Integer => "integers",
            Self::WideInteger => "large integers",
            Self::Fraction | Self::Float32 | Self::Money => "fractional numbers",
            Self::Seconds => "times of day or durations",
            Self::Text => "text",
            Self::Date => "dates",
            Self::Timestamp | Self::ZonedTimestamp => "timestamps",
            Self::Boolean => "booleans",
            Self::Nothing => "nothing",
            Self::Cells(profile) => match profile.padded.as_ref().or(profile.not_an_integer()) {
                Some(cell) => return format!("text such as {cell}"),
                None => "plain integers",
            },
            Self::Folder(_) if self.is_integer() => "a partition's integer",
            Self::Folder(_) => "a partition's name",
            Self::Struct => "whole structs",
            Self::Unsupported(what) => what,
        };
        words.to_owned()
    }

    pub(crate) fn of(ty: &DataType) -> Self {
        use DataType as T;
        match ty {
            T::Dictionary(_, values) => Self::of(values),
            T::UInt64 | T::Decimal128(19.., 0) | T::Decimal256(_, 0) => Self::WideInteger,
            T::Decimal32(_, 0) | T::Decimal64(_, 0) | T::Decimal128(_, 0) => Self::Integer,
            T::Float16 | T::Float32 => Self::Float32,
            ty if ty.is_integer() => Self::Integer,
            ty if ty.is_numeric() => Self::Fraction,
            T::Utf8
            | T::LargeUtf8
            | T::Utf8View
            | T::Binary
            | T::LargeBinary
            | T::BinaryView
            | T::FixedSizeBinary(_) => Self::Text,
            T::Date32 | T::Date64 => Self::Date,
            T::Timestamp(_, None) => Self::Timestamp,
            T::Timestamp(_, Some(_)) => Self::ZonedTimestamp,
            T::Time32(_) | T::Time64(_) | T::Duration(_) | T::Interval(IntervalUnit::DayTime) => Self::Seconds,
            T::Boolean => Self::Boolean,
            T::Null => Self::Nothing,
            other => Self::Unsupported(format!("values of type {other}")),
        }
    }
}
