//! What a scan makes of one column.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, FixedSizeBinaryArray};
use datafusion::arrow::datatypes::DataType;
use hornet_logic::time::{Instant, SECOND};
use hornet_logic::{RelationId, Result};

use super::{Values, time};
use crate::{Dataset, Kind};

/// How a column of a file becomes [`Values`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// By [`Values::from_arrow`].
    Plain(Kind),
    /// As numbers, with NaN kept.
    WithNan,
    /// As the ticks of instants.
    Ticks,
    /// As the whole seconds since 1970 of instants.
    Seconds,
}

impl Reading {
    /// One for each argument of a predicate.
    pub(super) fn of_arguments(dataset: &Dataset, relation: RelationId) -> Vec<Self> {
        let columns = dataset.schema[relation].columns.iter().zip(dataset.kinds_of(relation));
        columns
            .map(|(column, kind)| match kind {
                Kind::Integer if column.is_time() => Self::Ticks,
                Kind::Number if column.is_time() => Self::Seconds,
                kind => Self::Plain(kind),
            })
            .collect()
    }

    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::Plain(kind) => kind,
            Self::Ticks => Kind::Integer,
            Self::Seconds | Self::WithNan => Kind::Number,
        }
    }

    /// Whether values of this Arrow type keep their order when they are read.
    pub(super) fn keeps_order(self, ty: &DataType) -> bool {
        match self {
            Self::Plain(Kind::Text) => *ty == DataType::Utf8View,
            Self::Plain(Kind::Integer) => ty.is_integer(),
            Self::Ticks => matches!(ty, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..)),
            Self::Plain(Kind::Number) | Self::WithNan | Self::Seconds => false,
        }
    }

    pub(super) fn read(self, array: &ArrayRef) -> Result<Values> {
        let seconds = |ticks| Some(Instant::from_ticks(ticks).nanoseconds()?.div_euclid(SECOND) as f64);
        match self {
            Self::Plain(kind) => Values::from_arrow(array, kind),
            Self::WithNan => super::values::with_nan(array).map(Values::Number),
            Self::Ticks => time::ticks(array).map(Values::Integer),
            Self::Seconds => Ok(Values::Number(time::ticks(array)?.unary_opt(seconds))),
        }
    }

    pub(super) fn read_int96(self, bytes: &FixedSizeBinaryArray) -> Result<Values> {
        let ticks = time::int96_ticks(bytes);
        match self {
            Self::Ticks => Ok(Values::Integer(ticks)),
            _ => self.read(&(Arc::new(time::texts(&ticks)) as ArrayRef)),
        }
    }

    /// Values that a person has typed.
    pub(super) fn parse<'a>(self, texts: impl Iterator<Item = &'a str>) -> Result<Values> {
        match self {
            // A date stands for its number, as it does in a rule.
            Self::Plain(Kind::Number) | Self::WithNan => {
                let number =
                    |text: &str| Instant::parse(text).and_then(Instant::to_number).map(|number| number.to_string());
                let texts: Vec<String> = texts.map(|text| number(text).unwrap_or_else(|| text.to_owned())).collect();
                Ok(Values::parse(Kind::Number, texts.iter().map(|text| Some(text.as_str()))))
            }
            Self::Plain(kind) => Ok(Values::parse(kind, texts.map(Some))),
            Self::Ticks | Self::Seconds => {
                let ticks = |text| {
                    Instant::parse_date_or_number(text).map(Instant::ticks).ok_or_else(|| time::not_a_date(text))
                };
                let ticks = texts.map(ticks).collect::<Result<Vec<i64>>>()?.into();
                self.read(&(Arc::new(time::texts(&ticks)) as ArrayRef))
            }
        }
    }
}
