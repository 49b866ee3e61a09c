//! Everything that a worker can be asked to do.

use std::ops::Range;
use std::sync::Arc;

use super::{MAX_CANDIDATES, Query, SHARDS, Work};
use crate::features::study::Study;
use crate::{Error, RelationId, Result};

/// What the pool asks of the workers. New kinds of work are added here: [`Work`] is released, and cannot grow.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub enum Operation {
    /// Work over examples.
    Query(Arc<Query>),
    /// Work over the features of examples.
    Study(Arc<Study>),
    /// Counts, among a relation's first `rows`, those that have each of a sample of keys. For each set of arguments,
    /// [`super::Cell::Column`] has a row for each sampled key, whose value is its hash in 16 hexadecimal digits.
    Measure { relation: RelationId, sets: Vec<Vec<usize>>, rows: u64 },
    /// Gives [`super::Cell::Column`] 0 some bindings if two rows agree on a set of arguments, and 1 if a row has a NULL there.
    FindRepeat { relation: RelationId, set: Vec<usize> },
    /// Writes the shards' share of some rows as prepared data, below a folder.
    Prepare { folder: String, rows: Rows },
}

/// The rows that one round of [`Operation::Prepare`] writes.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rows {
    /// Those that belong to one example.
    Owned,
    /// Those that no run of shards has written as owned.
    Others,
}

impl Operation {
    /// The shards that the answer is about.
    pub fn shards(&self) -> Range<u32> {
        match self {
            Self::Query(query) => query.examples.shards.clone().unwrap_or(0..SHARDS),
            Self::Study(study) => study.examples.shards.clone().unwrap_or(0..SHARDS),
            Self::Measure { .. } | Self::FindRepeat { .. } | Self::Prepare { .. } => 0..SHARDS,
        }
    }

    /// Whether the answer is a sum over runs of shards. If not, any one worker gives all of it.
    pub fn is_sharded(&self) -> bool {
        match self {
            Self::Query(query) => query.work.is_sharded() || query.work == Work::Census,
            Self::Study(_) | Self::Measure { .. } | Self::FindRepeat { .. } | Self::Prepare { .. } => true,
        }
    }

    /// Whether a second worker may be asked while the first is still at it. Work that writes files or
    /// reads whole tables is not done twice at once.
    pub fn may_be_hedged(&self) -> bool {
        match self {
            Self::Query(query) => !matches!(query.work, Work::Prepare(_) | Work::Discover(_)),
            Self::Study(_) | Self::Measure { .. } | Self::FindRepeat { .. } => true,
            Self::Prepare { .. } => false,
        }
    }

    /// Fails if it is past the limits.
    pub fn check(&self) -> Result<()> {
        let Self::Query(query) = self else { return Ok(()) };
        let count: usize = match &query.work {
            Work::Count(count) => count.batches.iter().map(|batch| batch.candidates.len().max(1)).sum(),
            Work::Cover(clauses) | Work::Apply(clauses) | Work::Predict(clauses) | Work::Explain(clauses) => {
                clauses.len()
            }
            Work::Support(support) => support.hypotheses.iter().map(|hypothesis| hypothesis.tests.len().max(1)).sum(),
            _ => 0,
        };
        if count > MAX_CANDIDATES {
            let advice = "lower --max-variables, give modes, or ignore columns";
            return Err(Error::input(format!("one step has more than {MAX_CANDIDATES} candidates; {advice}")));
        }
        Ok(())
    }
}

impl From<Query> for Operation {
    fn from(query: Query) -> Self {
        Self::Query(Arc::new(query))
    }
}

impl From<Study> for Operation {
    fn from(study: Study) -> Self {
        Self::Study(Arc::new(study))
    }
}
