//! The keys and fan-outs of relations, as a task declares them or the workers measure them.
//!
//! They steer the search and the order of joins. No count depends on them, so a key that a few
//! rows break costs a candidate at most, and never a row.

use serde::{Deserialize, Serialize};

use crate::{Predicate, RelationId, Role};

/// A column is measured by the rows of this many of its values: those with the least hashes.
pub const SAMPLED_VALUES: usize = 4096;

/// What is known of each predicate.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    predicates: Vec<Option<FanOuts>>,
}

/// How many rows of one predicate share a value.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FanOuts {
    /// For each argument, the rows that have the value of a typical row: 1 only if no value is
    /// repeated, and 0 if it is not known.
    pub columns: Vec<u32>,
    /// Arguments that identify a row together, if some do.
    pub key: Vec<usize>,
}

impl Statistics {
    /// What is known of a predicate, if anything.
    pub fn of(&self, relation: RelationId) -> Option<&FanOuts> {
        self.predicates.get(relation.index())?.as_ref()
    }

    /// Records what is known of a predicate.
    pub fn set(&mut self, relation: RelationId, fan_outs: FanOuts) {
        self.predicates.resize(self.predicates.len().max(relation.index() + 1), None);
        self.predicates[relation.index()] = Some(fan_outs);
    }

    /// Whether nothing is known.
    pub fn is_empty(&self) -> bool {
        self.predicates.is_empty()
    }

    /// The fan-out of one argument, if it is known.
    pub fn fan_out(&self, relation: RelationId, column: usize) -> Option<u32> {
        self.of(relation)?.columns.get(column).copied().filter(|&rows| rows > 0)
    }

    /// Each set of arguments that identifies a row of a relation. The target has none, since rules
    /// derive more of it than the examples show.
    pub fn keys(&self, relation: RelationId) -> Vec<Vec<usize>> {
        let FanOuts { columns, key } = match self.of(relation) {
            Some(fan_outs) if relation != RelationId::TARGET => fan_outs,
            _ => return Vec::new(),
        };
        let single = (0..columns.len()).filter(|&column| columns[column] == 1).map(|column| vec![column]);
        single.chain((!key.is_empty()).then(|| key.clone())).collect()
    }
}

/// The sets of arguments whose values are counted to measure a predicate: each key, and then all
/// keys together if they are several and other columns might depend on them.
pub fn measured_columns(predicate: &Predicate) -> Vec<Vec<usize>> {
    let arity = predicate.columns.len();
    if arity == 1 {
        return Vec::new();
    }
    let keys: Vec<usize> = (0..arity).filter(|&column| predicate.columns[column].role == Role::Key).collect();
    let together = (keys.len() > 1 && keys.len() < arity).then(|| keys.clone());
    keys.into_iter().map(|column| vec![column]).chain(together).collect()
}

/// A column's fan-out, from the number of rows that have each of some values. It is the median
/// over rows, so that one placeholder value with very many does not speak for all.
pub fn fan_out(mut rows: Vec<u64>) -> u32 {
    rows.sort_unstable();
    if rows.last().is_none_or(|&most| most == 1) {
        return 1;
    }
    if rows.len() >= SAMPLED_VALUES {
        // In a sample of values a placeholder has all its rows, and the others a part of theirs.
        rows.pop();
    }
    let half = rows.iter().sum::<u64>().div_ceil(2);
    let mut sum = 0;
    let median = rows.into_iter().find(|&count| {
        sum += count;
        sum >= half
    });
    u32::try_from(median.unwrap_or(0)).unwrap_or(u32::MAX).max(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_column_without_repeats_has_a_fan_out_of_one() {
        assert_eq!(fan_out(vec![1; 50]), 1);
        assert_eq!(fan_out([vec![1; 50], vec![2]].concat()), 2);
        assert_eq!(fan_out(vec![1, 1, 1, 30, 40]), 40);
        assert_eq!(fan_out([vec![3; 1000], vec![2000]].concat()), 3);
        assert_eq!(fan_out([vec![3; SAMPLED_VALUES - 1], vec![15_000]].concat()), 3);
    }
}
