//! Clauses, candidate literals, scores, rule text and the model.
//!
//! This crate is pure: it does no I/O and knows nothing of async or Arrow.

pub mod candidates;
mod clause;
pub mod containment;
mod counts;
#[doc(hidden)]
pub mod database;
#[doc(hidden)]
pub mod english;
mod error;
pub mod export;
#[doc(hidden)]
pub mod features;
pub mod graph;
pub mod hash;
#[doc(hidden)]
pub mod links;
#[doc(hidden)]
pub mod measures;
pub mod mining;
pub mod model;
mod parse;
mod print;
pub mod probability;
pub mod prolog;
pub mod query;
mod released;
pub mod report;
mod schema;
pub mod score;
#[doc(hidden)]
pub mod scoring;
#[doc(hidden)]
pub mod statistics;
pub mod structure;
#[doc(hidden)]
pub mod time;
mod variables;

pub use clause::{Atom, Clause, Comparison, Constant, Literal, MAX_VARIABLES, Op, Operand, Term, Threshold, Var};
pub use counts::{Class, Counts, PerClass, Tally};
pub use error::{Error, ErrorKind, Result, nearest};
pub use parse::{NamedClause, parse_clause};
pub use print::{Printer, canonical_integer};
pub use schema::{Column, Predicate, RelationId, Role, Schema, TypeId};

#[cfg(test)]
mod fixtures {
    use crate::{Clause, Schema, parse_clause};

    /// A schema from `name:type,type` words, the target first.
    pub(crate) fn schema(text: &str) -> Schema {
        let predicates = text.split_whitespace().map(|word| {
            let (name, types) = word.split_once(':').unwrap();
            (name, types.split(',').map(str::to_owned).collect())
        });
        Schema::new(predicates).unwrap()
    }

    /// The same, with dates in each `@time` column and in the `number` columns of `born`.
    pub(crate) fn dated_schema(text: &str) -> Schema {
        let schema = schema(text);
        schema.with_times(|relation, column| column.role == crate::Role::Time || schema[relation].name == "born")
    }

    pub(crate) fn clause(schema: &Schema, text: &str) -> Clause {
        parse_clause(schema, text).unwrap().clause
    }
}
