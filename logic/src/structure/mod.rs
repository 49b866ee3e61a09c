//! Structure in tables that a rule learner can build on (section 3 of the RDT/DB paper, by Morik and Brockhausen).

mod dependencies;
mod intervals;
mod lattice;

use serde::{Deserialize, Serialize};

pub use dependencies::{Dependency, dependencies, hierarchy, unary_dependencies};
pub use intervals::{Interval, intervals};
pub use lattice::{Class, Lattice, sorts};

use crate::{Constant, RelationId};

/// What a worker is asked to find.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Question {
    /// FDD: a list of [`Dependency`].
    Dependencies {
        /// The table.
        relation: RelationId,
        /// Whether each NULL is a value of its own. If not, all are one value.
        distinct_nulls: bool,
        /// Whether only dependencies on at most one column are wanted.
        unary: bool,
    },
    /// NUM_INT: a list of [`Interval`].
    Intervals {
        /// The table.
        relation: RelationId,
        /// Its argument.
        column: usize,
        /// How many times to split.
        gaps: usize,
    },
    /// The number of values in each column of a relation.
    Distinct(RelationId),
    /// STT: a [`Lattice`] of [`Extension`].
    Sorts,
}

/// The values of one key column of a relation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extension {
    /// The relation.
    pub relation: RelationId,
    /// Its argument.
    pub column: usize,
    /// If given, only the rows with this constant in this argument count.
    pub given: Option<(usize, Constant)>,
    /// The first few values.
    pub sample: Vec<Constant>,
}
