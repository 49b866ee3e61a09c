//! A relation's `where`: keeps the rows whose value in one column is in an interval or a list.

use datafusion::arrow::array::UInt32Array;
use hornet_logic::model::Condition;
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Values;
use crate::Kind;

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
    /// How its column is read.
    pub(crate) fn kind(&self) -> Result<Kind> {
        match (&self.values, self.from.or(self.to)) {
            (Some(_), None) => Ok(Kind::Text),
            (None, Some(_)) if self.from.into_iter().chain(self.to).all(f64::is_finite) => Ok(Kind::Number),
            _ => Err(Error::input("`where` takes either `values`, or a finite `from`, `to` or both")),
        }
    }

    pub(crate) fn condition(&self) -> Condition {
        Condition { column: self.column.clone(), from: self.from, to: self.to, values: self.values.clone() }
    }

    /// Filters a batch by its last column, and drops that column.
    pub(super) fn apply(&self, mut batch: Vec<Values>) -> Result<Vec<Values>> {
        let passes: Vec<bool> = match batch.pop() {
            Some(Values::Number(numbers)) => {
                let interval = self.from.unwrap_or(f64::NEG_INFINITY)..=self.to.unwrap_or(f64::INFINITY);
                numbers.iter().map(|number| number.is_some_and(|number| interval.contains(&number))).collect()
            }
            Some(Values::Text(texts)) => {
                let wanted: std::collections::HashSet<&str> =
                    self.values.iter().flatten().map(String::as_str).collect();
                texts.iter().map(|text| text.is_some_and(|text| wanted.contains(text))).collect()
            }
            _ => return Err(Error::internal("a filter has no column")),
        };
        let rows: UInt32Array = (0..).zip(passes).filter(|(_, passes)| *passes).map(|(row, _): (u32, _)| row).collect();
        batch.iter().map(|column| column.take(&rows)).collect()
    }
}

/// A list of values, in which a number need not be quoted.
fn texts<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    let text = |value: serde_json::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    Ok(Option::<Vec<serde_json::Value>>::deserialize(deserializer)?
        .map(|values| values.into_iter().map(text).collect()))
}
