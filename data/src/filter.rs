//! A relation's `where`: keeps the rows whose value in one column is in an interval or a list.

use hornet_logic::model::Condition;
use hornet_logic::time::Instant;
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

/// Both ends of the interval belong to it. NULL passes no filter.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Filter {
    pub(crate) column: String,
    pub(crate) from: Option<End>,
    pub(crate) to: Option<End>,
    #[serde(default, deserialize_with = "texts")]
    pub(crate) values: Option<Vec<String>>,
    /// Whether it keeps the other values instead, as the negatives of a label do. No task file says so.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_complement: bool,
}

/// An end of an interval. Dates are compared as the numbers `yyyymmdd.hhmmss`, and so by whole seconds,
/// since that is how a model records the interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct End {
    pub(crate) number: f64,
    /// Whether it is written as a date.
    pub(crate) is_date: bool,
}

impl Filter {
    /// Whether it has an interval, and not a list.
    pub(crate) fn is_interval(&self) -> Result<bool> {
        match (&self.values, self.from.or(self.to)) {
            (Some(_), None) => Ok(false),
            (None, Some(_)) if self.from.into_iter().chain(self.to).all(|end| end.number.is_finite()) => Ok(true),
            _ => Err(Error::input("`where` takes either `values`, or a finite `from`, `to` or both")),
        }
    }

    pub(crate) fn condition(&self) -> Condition {
        let [from, to] = self.numbers();
        Condition { column: self.column.clone(), from, to, values: self.values.clone() }
    }

    /// The two ends.
    pub(crate) fn numbers(&self) -> [Option<f64>; 2] {
        [self.from, self.to].map(|end| end.map(|end| end.number))
    }
}

impl Serialize for End {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.is_date.then(|| Instant::from_number(self.number)).flatten() {
            Some(instant) => serializer.collect_str(&instant),
            None => serializer.serialize_f64(self.number),
        }
    }
}

impl<'de> Deserialize<'de> for End {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::Integer(number) => return Ok(Self { number: number as f64, is_date: false }),
            toml::Value::Float(number) => return Ok(Self { number, is_date: false }),
            toml::Value::String(text) => text,
            other => other.to_string(),
        };
        let whole_second =
            |instant: Instant| instant.to_number().filter(|&number| Instant::from_number(number) == Some(instant));
        let number = Instant::parse(&text).and_then(whole_second).ok_or_else(|| {
            serde::de::Error::custom(format!(
                "`{text}` is neither a number nor a date in whole seconds, such as 2024-03-01"
            ))
        })?;
        Ok(Self { number, is_date: true })
    }
}

/// A list of values, in which a number need not be quoted.
pub(crate) fn texts<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    let text = |value: serde_json::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    Ok(Option::<Vec<serde_json::Value>>::deserialize(deserializer)?
        .map(|values| values.into_iter().map(text).collect()))
}
