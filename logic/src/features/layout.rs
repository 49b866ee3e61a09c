//! The tables behind a schema's relations.

use std::collections::{BTreeMap, BTreeSet};

use super::{Field, Step};
use crate::database::Database;
use crate::english::{singular, snake};
use crate::model::Signature;
use crate::{RelationId, Role, Schema, variables};

/// A schema, and which of its relations are columns of one table.
pub struct Layout<'a> {
    /// The schema.
    pub schema: &'a Schema,
    views: Vec<View>,
}

/// What one relation is of its table.
struct View {
    /// The first relation over the same rows.
    table: RelationId,
    name: String,
    /// The name of each argument's column. Only those of a described table are sure to differ.
    columns: Vec<String>,
    /// The arguments that hold the table's key, if it is described with one.
    key: Vec<usize>,
    is_described: bool,
    repeats: bool,
}

/// A column of a row. Fields with the same slot have the same value wherever both are seen.
pub(crate) type Slot<'a> = (usize, &'a str, Option<usize>, bool);

impl<'a> Layout<'a> {
    /// A relation without a signature, or without a described table, is a table of its own.
    pub fn new(schema: &'a Schema, signatures: &BTreeMap<String, Signature>, database: &Database) -> Self {
        let mut firsts = BTreeMap::new();
        let view = |(relation, predicate): (RelationId, &crate::Predicate)| {
            let signature = signatures.get(&predicate.name);
            let name = signature.and_then(|own| own.table.clone()).unwrap_or_else(|| predicate.name.clone());
            let column = |column: &crate::Column| signature.and_then(|own| own.columns.get(column.position).cloned());
            let columns = Vec::from_iter(predicate.columns.iter().map(|own| column(own).unwrap_or_default()));
            let described = database.tables.get(&name).filter(|table| {
                signature.is_some_and(|own| own.filter.is_none())
                    && columns.iter().all(|own| table.columns.contains_key(own))
            });
            let key = described.and_then(|table| {
                let holder = |key: &String| columns.iter().position(|own| table.parts(own).contains(key));
                table.key.iter().map(holder).collect::<Option<BTreeSet<usize>>>()
            });
            let key = Vec::from_iter(key.into_iter().flatten());
            // Without a key, nothing could say that two atoms are of one row.
            let is_shared = !key.is_empty() && relation != RelationId::TARGET;
            View {
                table: if is_shared { *firsts.entry(name.clone()).or_insert(relation) } else { relation },
                is_described: is_shared,
                repeats: described.is_some_and(|table| table.repeats),
                name,
                columns,
                key,
            }
        };
        Self { schema, views: schema.predicates().map(view).collect() }
    }

    /// The first of the relations that are over the same rows as this one.
    pub fn table_of(&self, relation: RelationId) -> RelationId {
        self.views[relation.index()].table
    }

    /// The name of a relation's table.
    pub fn table_name(&self, relation: RelationId) -> &str {
        &self.views[relation.index()].name
    }

    /// The name of a field's column.
    pub fn column_name(&self, field: Field) -> &str {
        &self.views[field.relation.index()].columns[field.argument]
    }

    /// The arguments by which atoms of a relation's table are of one row.
    pub(crate) fn key(&self, relation: RelationId) -> &[usize] {
        &self.views[relation.index()].key
    }

    /// Whether rows of a relation's table are known to share values of its key.
    pub(crate) fn repeats(&self, relation: RelationId) -> bool {
        self.views[relation.index()].repeats
    }

    /// Whether a step is by the key of its table, and so gives one row at most.
    pub(crate) fn is_by_key(&self, step: &Step) -> bool {
        let key = self.key(step.relation);
        !key.is_empty() && key.iter().all(|key| step.on.iter().any(|(argument, _)| argument == key))
    }

    /// Whether a step is by a key that is named after a table whose key is not described, as `customer` of `customers`.
    pub(crate) fn names_row(&self, step: &Step) -> bool {
        self.key(step.relation).is_empty()
            && step.joins(1).any(|(own, _)| self.noun(own) == self.row_noun(step.relation))
    }

    /// Whether a step leads from an example to its own row of the target's table.
    pub fn is_own_row(&self, step: &Step) -> bool {
        let is_same = |(own, other): (Field, Field)| other.row == 0 && self.column_name(own) == self.column_name(other);
        self.table_name(step.relation) == self.table_name(RelationId::TARGET)
            && self.is_by_key(step)
            && !self.repeats(step.relation)
            && step.joins(1).all(is_same)
    }

    pub(crate) fn slot(&self, field: Field) -> Slot<'_> {
        let view = &self.views[field.relation.index()];
        let is_time = field.column(self.schema).role == Role::Time;
        (field.row, &view.columns[field.argument], (!view.is_described).then_some(field.argument), is_time)
    }

    /// What a field's values are called, in snake case.
    pub(crate) fn noun(&self, field: Field) -> String {
        let column = field.column(self.schema);
        let name = self.column_name(field);
        match column.role {
            _ if Some(field) == Field::cutoff(self.schema) => "cutoff".to_owned(),
            Role::Key => snake(&self.schema.types()[column.ty.index()]),
            _ if !name.is_empty() => snake(name),
            _ => variables::attribute(self.schema, &self.schema[field.relation])
                .unwrap_or_else(|| snake(&self.schema.types()[column.ty.index()])),
        }
    }

    /// What one row of a relation's table is called, in snake case.
    pub(crate) fn row_noun(&self, relation: RelationId) -> String {
        singular(self.table_name(relation))
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use serde_json::json;

    use super::*;
    use crate::model::ModelFile;

    /// A model without rules, of customers and their orders.
    pub(crate) fn shop() -> ModelFile {
        let order = |column: &str, ty: &str| json!({ "table": "orders", "columns": ["id", column, "placed"], "types": ["order", ty, "@time"], "dates": [2] });
        let customer = |column: &str, ty: &str| json!({ "table": "customers", "columns": ["id", column], "types": ["customer", ty], "dates": [1] });
        let mut file = ModelFile::from(crate::model::Model::from_prolog("churn(_,_).").unwrap());
        file.model.predicates = serde_json::from_value(json!({
            "churn": customer("asof", "@time"),
            "customer_born": customer("born", "number"),
            "order_customer": order("customer", "customer"),
            "order_status": order("status", "#status"),
            "order_total": order("total", "number"),
        }))
        .unwrap();
        let orders =
            json!({ "id": "integer", "customer": "integer", "placed": "time", "status": "text", "total": "number" });
        file.database = serde_json::from_value(json!({ "tables": {
            "customers": { "key": ["id"], "columns": { "id": "integer", "asof": "time", "born": "time" } },
            "orders": { "key": ["id"], "time": "placed", "columns": orders },
        }}))
        .unwrap();
        file
    }

    pub(crate) fn with_layout<T>(file: &ModelFile, work: impl FnOnce(&Layout) -> T) -> T {
        work(&Layout::new(&file.model.schema().unwrap(), &file.model.predicates, &file.database))
    }
}
