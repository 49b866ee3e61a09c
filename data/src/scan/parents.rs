//! The times of a table's rows by their key, for rows of another that have no time of their own.

use datafusion::arrow::array::{Array, UInt32Array};
use hornet_logic::{Error, Result};

use super::{Reading, Values};
use crate::Kind;

pub(super) struct ParentTimes {
    /// Its place among a data set's parents, and how its keys and times are read.
    pub(super) request: (usize, Kind, Reading),
    /// In order, each once, with the earliest time of the rows that have it.
    keys: Values,
    times: Values,
}

impl ParentTimes {
    pub(super) fn new(request: (usize, Kind, Reading), keys: &Values, times: &Values) -> Result<Self> {
        let rows =
            u32::try_from(keys.rows()).map_err(|_| Error::input("a table that gives times has under 2^32 rows"))?;
        let is_known = |&row: &u32| keys.as_array().is_valid(row as usize) && times.as_array().is_valid(row as usize);
        let mut order: Vec<u32> = (0..rows).filter(is_known).collect();
        order.sort_unstable_by(|&a, &b| {
            keys.compare(a as usize, b as usize).then_with(|| times.compare(a as usize, b as usize))
        });
        order.dedup_by(|a, b| keys.compare(*a as usize, *b as usize).is_eq());
        let order = UInt32Array::from(order);
        Ok(Self { request, keys: keys.take(&order)?, times: times.take(&order)? })
    }

    pub(super) fn answers(&self, parent: usize, kind: Kind, reading: Reading) -> bool {
        self.request == (parent, kind, reading)
    }

    /// The time of each key, or NULL if no row has it.
    pub(super) fn of(&self, keys: &Values) -> Result<Values> {
        let rows: UInt32Array = match (&self.keys, keys) {
            (Values::Integer(known), Values::Integer(keys)) => {
                keys.iter().map(|key| known.values().binary_search(&key?).ok().map(|row| row as u32)).collect()
            }
            (Values::Text(known), Values::Text(keys)) => {
                let find = |key: &str| {
                    let (mut low, mut high) = (0, known.len());
                    while low < high {
                        let middle = low.midpoint(high);
                        let own = known.value(middle);
                        (low, high) =
                            if (own.len(), own) < (key.len(), key) { (middle + 1, high) } else { (low, middle) };
                    }
                    (low < known.len() && known.value(low) == key).then_some(low as u32)
                };
                keys.iter().map(|key| find(key?)).collect()
            }
            _ => return Err(Error::internal("a parent's keys are of another kind")),
        };
        self.times.take(&rows)
    }

    pub(super) fn bytes(&self) -> usize {
        self.keys.as_array().get_buffer_memory_size() + self.times.as_array().get_buffer_memory_size()
    }
}
