//! A relation's `where`: keeps the rows whose value in one column is in an interval or a list.

use hornet_logic::model::Condition;
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

/// Both ends of the interval belong to it. NULL passes no filter.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Filter {
    pub(crate) column: String,
    pub(crate) from: Option<f64>,
    pub(crate) to: Option<f64>,
    #[serde(default, deserialize_with = "texts")]
    pub(crate) values: Option<Vec<String>>,
}

impl Filter {
    /// Whether it has an interval, and not a list.
    pub(crate) fn is_interval(&self) -> Result<bool> {
        match (&self.values, self.from.or(self.to)) {
            (Some(_), None) => Ok(false),
            (None, Some(_)) if self.from.into_iter().chain(self.to).all(f64::is_finite) => Ok(true),
            _ => Err(Error::input("`where` takes either `values`, or a finite `from`, `to` or both")),
        }
    }

    pub(crate) fn condition(&self) -> Condition {
        Condition { column: self.column.clone(), from: self.from, to: self.to, values: self.values.clone() }
    }
}

/// A list of values, in which a number need not be quoted.
fn texts<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    let text = |value: serde_json::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    Ok(Option::<Vec<serde_json::Value>>::deserialize(deserializer)?
        .map(|values| values.into_iter().map(text).collect()))
}
