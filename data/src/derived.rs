//! Tasks made from tasks. A new relation is a projection or a filter of a table that is already
//! there, so no data is rewritten.

use std::collections::BTreeMap;

use hornet_logic::structure::Extension;
use hornet_logic::{Error, RelationId, Result, Role};

use crate::catalog::{Stored, describe};
use crate::delimited::Dialect;
use crate::filter::{End, Filter};
use crate::task::{RelationTable, TargetTable, TaskFile, TestTable};
use crate::{Dataset, Location, Storage, Task};

/// A relation that a task does not have yet.
#[derive(Clone, Debug)]
pub struct Derived {
    /// Its name.
    pub name: String,
    table: RelationTable,
}

impl Derived {
    /// Its table in a task file.
    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(&BTreeMap::from([("relations", BTreeMap::from([(&self.name, &self.table)]))]))
            .map_err(Error::internal)
    }
}

impl Task {
    /// A task whose one relation is a whole table, or its `only` columns. Each is a constant or,
    /// with `numbers`, a number if it can be.
    pub async fn of_table(
        storage: &Storage,
        location: &Location,
        dialect: &Dialect,
        only: &[String],
        numbers: bool,
    ) -> Result<Self> {
        let file = describe(storage, location, dialect).await?.remove(0);
        let wanted: Vec<usize> = only.iter().map(|name| file.column(name)).collect::<Result<_>>()?;
        let ty = |(index, column): (usize, &crate::catalog::FileColumn)| match &column.stored {
            _ if !wanted.is_empty() && !wanted.contains(&index) => "_".to_owned(),
            Stored::Unsupported(_) if wanted.is_empty() => "_".to_owned(),
            stored if numbers && (stored.is_numeric() || wanted.contains(&index)) => "number".to_owned(),
            _ => format!("#{index}"),
        };
        let table = RelationTable {
            path: location.to_string(),
            types: file.columns.iter().enumerate().map(ty).collect(),
            csv: dialect.clone(),
            ..RelationTable::default()
        };
        let file =
            TaskFile { target: no_target("row"), relations: [(location.name(), table)].into(), ..TaskFile::default() };
        Ok(Self { location: location.clone(), file })
    }

    /// The same for the table of one of this task's relations.
    pub async fn of_relations_table(&self, storage: &Storage, relation: RelationId, only: &[String]) -> Result<Self> {
        let table = self.table(relation);
        Self::of_table(storage, &self.location.parent().join(&table.path)?, &table.csv.or(&self.file.csv), only, false)
            .await
    }

    /// This task with the tuples in a file as its test examples, all of them listed as positive.
    pub fn testing_on(&self, examples: &Location) -> Self {
        let test = Some(TestTable { positive: examples.to_string(), negative: None });
        Self { location: self.location.clone(), file: TaskFile { test, ..self.file.clone() } }
    }

    /// This task with no target. Its positives are a relation of the target's name instead, and its
    /// negatives the relation whose name is returned. Cutoff times are ignored.
    pub fn without_target(&self) -> (Self, Option<String>) {
        let (TaskFile { target, .. }, mut file) = (&self.file, self.file.clone());
        let types: Vec<String> =
            target.types.iter().map(|ty| if ty == "@time" { "_".to_owned() } else { ty.clone() }).collect();
        let opposite = format!("not {}", target.name);
        for (name, path) in [(&target.name, &target.positive), (&opposite, &target.negative)] {
            file.relations.extend(
                path.clone().map(|path| {
                    (name.clone(), RelationTable { path, types: types.clone(), ..RelationTable::default() })
                }),
            );
        }
        (file.target, file.test, file.folds, file.prepared) =
            (no_target(types.iter().find(|ty| *ty != "_").map_or("row", String::as_str)), None, Vec::new(), None);
        (Self { location: self.location.clone(), file }, target.negative.as_ref().map(|_| opposite))
    }

    /// This task with some relations taken out and others put in.
    pub fn replacing(&self, removed: &[String], added: Vec<Derived>) -> Self {
        let mut task = self.clone();
        task.file.relations.retain(|name, _| !removed.contains(name));
        task.file.relations.extend(added.into_iter().map(|derived| (derived.name, derived.table)));
        task
    }

    /// A relation's first key with one other argument.
    pub fn attribute(&self, dataset: &Dataset, relation: RelationId, column: usize) -> Derived {
        let columns = &dataset.schema[relation].columns;
        let kept = [columns.iter().position(|column| column.role == Role::Key).unwrap_or(0), column];
        Derived {
            name: column_title(dataset, relation, column),
            table: self.projection(dataset, relation, |index| kept.contains(&index)),
        }
    }

    /// The keys of the rows whose number in one argument is within an interval. The ends for a column
    /// of dates are the numbers `yyyymmdd.hhmmss`.
    pub fn interval(
        &self,
        dataset: &Dataset,
        relation: RelationId,
        column: usize,
        [from, to]: [f64; 2],
    ) -> Option<Derived> {
        let (columns, spell) =
            (&dataset.schema[relation].columns, |end: f64| end.to_string().replace('-', "minus_").replace('.', "_"));
        let end = |number| Some(End { number, is_date: columns[column].is_time() });
        let filter =
            Filter { column: column_name(dataset, relation, column), from: end(from), to: end(to), values: None };
        let name = format!("{}_{}_to_{}", column_title(dataset, relation, column), spell(from), spell(to));
        self.filtered(dataset, relation, |index| matches!(columns[index].role, Role::Key | Role::Time), Some(filter))
            .map(|table| Derived { name, table })
    }

    /// The values of an extension, as a relation of one column.
    pub fn sort(
        &self,
        dataset: &Dataset,
        Extension { relation, column, given, .. }: &Extension,
        name: String,
    ) -> Option<Derived> {
        let filter = given.as_ref().map(|(by, value)| Filter {
            column: column_name(dataset, *relation, *by),
            values: Some(vec![value.to_string()]),
            ..Filter::default()
        });
        self.filtered(dataset, *relation, |index| index == *column, filter)
            .map(|table| Derived { name: crate::infer::names::snake(&name), table })
    }

    /// None if no key is kept, or if there would be two filters.
    fn filtered(
        &self,
        dataset: &Dataset,
        relation: RelationId,
        keeps: impl Fn(usize) -> bool,
        filter: Option<Filter>,
    ) -> Option<RelationTable> {
        let has_key = dataset.schema[relation]
            .columns
            .iter()
            .enumerate()
            .any(|(index, column)| column.role == Role::Key && keeps(index));
        let table = self.projection(dataset, relation, keeps);
        (has_key && (filter.is_none() || table.filter.is_none()))
            .then(|| RelationTable { filter: filter.or(table.filter.clone()), ..table })
    }

    fn projection(&self, dataset: &Dataset, relation: RelationId, keeps: impl Fn(usize) -> bool) -> RelationTable {
        let mut table = RelationTable {
            modes: Vec::new(),
            key: Vec::new(),
            fan_out: BTreeMap::new(),
            ..self.table(relation).clone()
        };
        dataset.schema[relation]
            .columns
            .iter()
            .enumerate()
            .filter(|(index, _)| !keeps(*index))
            .for_each(|(_, column)| table.types[column.position] = "_".to_owned());
        table
    }

    fn table(&self, relation: RelationId) -> &RelationTable {
        self.file.relations.values().nth(relation.index() - 1).expect("the relation is one of this task's")
    }
}

fn no_target(ty: &str) -> TargetTable {
    TargetTable { types: vec![ty.to_owned()], ..TargetTable::default() }
}

fn column_name(dataset: &Dataset, relation: RelationId, column: usize) -> String {
    dataset.source(relation).names[dataset.schema[relation].columns[column].position].clone()
}

/// A relation of one attribute is named after it already.
fn column_title(dataset: &Dataset, relation: RelationId, column: usize) -> String {
    let predicate = &dataset.schema[relation];
    if predicate.columns.len() <= 2 {
        predicate.name.clone()
    } else {
        format!("{}_{}", predicate.name, column_name(dataset, relation, column))
    }
}
