//! A model as a program for something else to run.

mod prolog;
mod prolog_features;
mod reserved;
mod souffle;
mod sql;

use std::collections::BTreeSet;

#[doc(hidden)]
pub use prolog::problog_fact;
pub use prolog::{problog, prolog, prolog_fact};
#[doc(hidden)]
pub use prolog_features::prolog_for;
pub use souffle::souffle;
#[doc(hidden)]
pub use sql::sql_for;
pub use sql::{SqlDialect, sql};

use crate::features::{self, Layout};
use crate::model::{Model, ModelFile, Signature};
use crate::{Clause, RelationId, Result, Role, Schema, TypeId};

/// The relations that a model must record for its rules to be exported: the target, those in the
/// rules, and those that hold the values that an unbound head variable ranges over.
pub fn needed_relations(schema: &Schema, rules: &[Clause]) -> BTreeSet<RelationId> {
    let holders =
        domain_types(schema, rules).into_iter().flat_map(|ty| domain(schema, ty)).map(|(relation, _)| relation);
    rules.iter().flat_map(Clause::relations).chain(holders).chain([RelationId::TARGET]).collect()
}

fn domain_types(schema: &Schema, rules: &[Clause]) -> BTreeSet<TypeId> {
    let unbound = rules.iter().flat_map(Clause::unbound_head).filter(|&var| Some(var) != schema.cutoff());
    unbound.map(|var| schema.target().columns[var.index()].ty).collect()
}

/// The relations and arguments that hold values of a type.
fn domain(schema: &Schema, ty: TypeId) -> Vec<(RelationId, usize)> {
    let columns = schema.relations().flat_map(|(relation, predicate)| {
        (0..).zip(&predicate.columns).map(move |(index, column)| (relation, index, column))
    });
    columns
        .filter(|(.., column)| column.ty == ty && column.role != Role::Time)
        .map(|(relation, index, _)| (relation, index))
        .collect()
}

/// A model with its rules read.
struct Program<'a> {
    model: &'a Model,
    schema: Schema,
    rules: Vec<Clause>,
    /// If the model has features, its rules are these, and it has no clauses.
    tests: Option<Vec<features::Rule>>,
}

impl<'a> Program<'a> {
    /// A model of plain clauses.
    fn new(model: &'a Model) -> Result<Self> {
        let program = Self::without_rules(model)?;
        Ok(Self { rules: model.clauses(&program.schema)?, ..program })
    }

    /// A model of any kind.
    fn of_file(file: &'a ModelFile) -> Result<Self> {
        if !file.has_features() {
            return Self::new(&file.model);
        }
        let program = Self::without_rules(&file.model)?;
        let layout = Layout::new(&program.schema, &file.model.predicates, &file.database);
        Ok(Self { tests: Some(file.rules(&layout, file.label_argument(&program.schema))?), ..program })
    }

    fn without_rules(model: &'a Model) -> Result<Self> {
        let schema = model.schema()?;
        if let Some((name, _)) =
            model.predicates.iter().find(|(_, signature)| signature.columns.len() != signature.types.len())
        {
            return Err(crate::Error::input(format!("the model needs a column name for each type of `{name}`")));
        }
        Ok(Self { rules: Vec::new(), tests: None, schema, model })
    }

    fn signature(&self, relation: RelationId) -> &'a Signature {
        &self.model.predicates[&self.schema[relation].name]
    }

    fn is_recursive(&self) -> bool {
        self.rules.iter().any(Clause::is_recursive)
    }
}
