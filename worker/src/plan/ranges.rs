//! Ranges that some keys lie in, as a filter by which a scan can skip row groups.

use std::collections::BTreeMap;

use datafusion::arrow::array::Array;
use datafusion::common::ScalarValue;
use datafusion::prelude::{Expr, lit};
use hornet_data::Values;

/// Texts of this length or more share one range.
const LONG: usize = 32;

/// Least and greatest values. There is no list if nothing is known.
#[derive(Clone)]
pub(crate) struct Ranges(Option<Vec<[ScalarValue; 2]>>);

impl Ranges {
    /// Texts of each length have a range of their own: `k9` and `k10` are neighbours in a table,
    /// but far apart as text, so one range would exclude little.
    pub(crate) fn of(values: &Values) -> Self {
        Self(match values {
            Values::Integer(array) => {
                let widen = |[least, greatest]: [i64; 2], value: i64| [least.min(value), greatest.max(value)];
                let ends = match array.nulls() {
                    None => array.values().iter().copied().fold([i64::MAX, i64::MIN], widen),
                    Some(_) => array.iter().flatten().fold([i64::MAX, i64::MIN], widen),
                };
                let range = (ends[0] <= ends[1]).then(|| ends.map(ScalarValue::from));
                Some(range.into_iter().collect())
            }
            Values::Text(array) => {
                let mut ranges: BTreeMap<usize, [&str; 2]> = BTreeMap::new();
                for text in array.iter().flatten() {
                    let [least, greatest] = ranges.entry(text.len().min(LONG)).or_insert([text; 2]);
                    (*least, *greatest) = (text.min(least), text.max(greatest));
                }
                Some(ranges.into_values().map(|ends| ends.map(ScalarValue::new_utf8view)).collect())
            }
            Values::Number(_) => None,
        })
    }

    /// True of a column if it has one of the keys, and of some other values too.
    pub(crate) fn contain(&self, column: &Expr) -> Expr {
        let Some(ranges) = &self.0 else { return lit(true) };
        let within = |[least, greatest]: &[ScalarValue; 2]| {
            column.clone().gt_eq(lit(least.clone())).and(column.clone().lt_eq(lit(greatest.clone())))
        };
        ranges.iter().map(within).reduce(Expr::or).unwrap_or(lit(false))
    }

    /// True of the owner of a prepared row if that may be one of the keys, or if it has none.
    pub(crate) fn may_own(&self, owner: Expr) -> Expr {
        self.contain(&owner).or(owner.is_null())
    }
}
