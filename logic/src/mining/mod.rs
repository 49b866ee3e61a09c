//! RDT/DB's language (section 2.1 of its paper): rule schemata, the rules that they stand for, and
//! the criteria that accept a rule.

mod criterion;
mod instances;
mod schemata;

pub use criterion::{Criterion, Evidence};
pub use instances::{Form, MinedRule, Skeleton, skeletons};
pub use schemata::{DEFAULT_SCHEMATA, RuleSchema, parse_schemata};
