//! RDT/DB's language (section 2.1 of its paper): rule schemata, the rules that they stand for, and
//! the criteria that accept a rule.

mod criterion;
mod instances;
mod joins;
mod schemata;

pub use criterion::{Criterion, Evidence};
#[doc(hidden)]
pub use instances::skeletons_of;
pub use instances::{Form, MinedRule, Skeleton};
#[doc(hidden)]
pub use joins::Joins;
pub use schemata::{DEFAULT_SCHEMATA, RuleSchema, parse_schemata};

#[expect(deprecated, reason = "it keeps its released path")]
pub use crate::released::skeletons;
