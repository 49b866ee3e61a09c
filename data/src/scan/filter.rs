//! Applies a relation's `where` to the rows that are read.

use datafusion::arrow::array::UInt32Array;
use hornet_logic::{Error, Result};

use super::Values;
use crate::Kind;
use crate::filter::Filter;

impl Filter {
    /// How its column is read.
    pub(super) fn kind(&self) -> Result<Kind> {
        Ok(if self.is_interval()? { Kind::Number } else { Kind::Text })
    }

    /// Filters a batch by its last column, and drops that column.
    pub(super) fn apply(&self, mut batch: Vec<Values>) -> Result<Vec<Values>> {
        let passes: Vec<bool> = match batch.pop() {
            Some(Values::Number(numbers)) => {
                let [from, to] = self.numbers();
                let interval = from.unwrap_or(f64::NEG_INFINITY)..=to.unwrap_or(f64::INFINITY);
                numbers.iter().map(|number| number.is_some_and(|number| interval.contains(&number))).collect()
            }
            Some(Values::Text(texts)) => {
                let wanted: std::collections::HashSet<&str> =
                    self.values.iter().flatten().map(String::as_str).collect();
                texts.iter().map(|text| text.is_some_and(|text| wanted.contains(text) != self.is_complement)).collect()
            }
            _ => return Err(Error::internal("a filter has no column")),
        };
        let rows: UInt32Array = (0..).zip(passes).filter(|(_, passes)| *passes).map(|(row, _): (u32, _)| row).collect();
        batch.iter().map(|column| column.take(&rows)).collect()
    }
}
