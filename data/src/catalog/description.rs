//! What a model records of the tables that its rules use.

use std::collections::BTreeMap;

use hornet_logic::database::{self, Database, Storage, Table, Type};
use hornet_logic::features::Layout;
use hornet_logic::model::{Model, ModelFile, Signature};
use hornet_logic::{Column, RelationId, TypeId};

use super::{Dataset, FileColumn, Stored};
use crate::filter::Filter;

impl Dataset {
    /// What a model records of these predicates.
    pub fn signatures(&self, relations: impl IntoIterator<Item = RelationId>) -> BTreeMap<String, Signature> {
        let entry = |relation: RelationId| {
            let predicate = &self.schema[relation];
            let source = self.source(relation);
            let signature = Signature {
                types: predicate.declared.clone(),
                columns: source.names.clone(),
                table: source.table.clone(),
                dates: self.dates(relation),
                // The target's only parts the examples by their label.
                filter: source.filter.as_ref().filter(|_| relation != RelationId::TARGET).map(Filter::condition),
            };
            (predicate.name.clone(), signature)
        };
        relations.into_iter().chain(self.relation_with_plain_times()).map(entry).collect()
    }

    /// The description of its tables that the task gives.
    #[doc(hidden)]
    pub fn database(&self) -> &Database {
        &self.database.0
    }

    /// The tables behind its relations.
    #[doc(hidden)]
    pub fn layout(&self) -> Layout<'_> {
        Layout::new(
            &self.schema,
            &self.signatures(self.schema.predicates().map(|(relation, _)| relation)),
            self.database(),
        )
    }

    /// The target's argument that holds a label to be predicted, if one does.
    #[doc(hidden)]
    pub fn label_argument(&self) -> Option<usize> {
        self.database().label_argument(self.schema.target(), &self.source(RelationId::TARGET).names)
    }

    /// A model of this data set, with the description of the tables that it uses.
    ///
    /// Of a table that the task does not describe it records only the columns that SQL would otherwise
    /// misread, so that the same rows give the same bytes in any format; or, `in_full`, all that the files show.
    #[doc(hidden)]
    pub fn described(&self, model: Model, in_full: bool) -> ModelFile {
        let label = self.database().label.iter().map(|label| label.column.as_str());
        let target = model.predicates.get(&model.target).and_then(|signature| signature.table.as_deref());
        let used = model.predicates.values().flat_map(|signature| {
            let filter = signature.filter.iter().map(|filter| &filter.column);
            signature
                .columns
                .iter()
                .chain(filter)
                .filter_map(|column| Some((signature.table.as_deref()?, column.as_str())))
        });
        let mut database = self.database().needed_by(used.chain(target.into_iter().zip(label)));
        for (relation, predicate) in
            self.schema.predicates().filter(|(_, own)| model.predicates.contains_key(&own.name))
        {
            let source = self.source(relation);
            let name = source.table.as_ref().unwrap_or(&predicate.name);
            for (column, held) in predicate.columns.iter().zip(&source.held.0) {
                let is_misread = |held: &&database::Column| {
                    held.ty == Type::Boolean
                        || [Storage::Float32, Storage::Zoned, Storage::Seconds]
                            .iter()
                            .any(|way| held.stored.contains(way))
                };
                if let Some(held) = held.as_ref().filter(|held| in_full || is_misread(held)) {
                    let schema = source.table.as_ref().and_then(|name| Some(name.rsplit_once('.')?.0.to_owned()));
                    let table = database.tables.entry(name.clone()).or_insert(Table { schema, ..Table::default() });
                    table.columns.entry(source.names[column.position].clone()).or_insert(held.clone());
                }
            }
        }
        ModelFile { database, ..model.into() }
    }
}

/// How the files of an undescribed table hold a column, if they state it and agree.
pub(super) fn held_as<'a>(column: &Column, parts: impl Iterator<Item = &'a FileColumn>) -> Option<database::Column> {
    let is_number = column.ty == TypeId::NUMBER;
    let held = |part: &FileColumn| {
        let (ty, stored): (Type, &[Storage]) = match &part.stored {
            Stored::Boolean if !is_number => (Type::Boolean, &[]),
            Stored::Integer if !is_number => (Type::Integer, &[]),
            Stored::Integer => (Type::Number, &[]),
            Stored::Fraction if is_number => (Type::Number, &[Storage::Nan]),
            Stored::Float32 if is_number => (Type::Number, &[Storage::Float32, Storage::Nan]),
            Stored::Seconds if is_number => (Type::Number, &[Storage::Seconds]),
            Stored::ZonedTimestamp => (Type::Time, &[Storage::Zoned, Storage::Extreme]),
            Stored::Cells(profile) if profile.is_zoned && part.stored.is_date() => {
                (Type::Time, &[Storage::Zoned, Storage::Extreme])
            }
            Stored::Cells(_) if is_number && part.stored.is_integer() => (Type::Number, &[]),
            _ => return None,
        };
        Some(database::Column { stored: stored.iter().copied().collect(), ..database::Column::new(ty) })
    };
    let mut parts = parts.filter(|part| !matches!(part.stored, Stored::Nothing)).map(held);
    let first = parts.next()?;
    parts.all(|other| other == first).then_some(first).flatten()
}
