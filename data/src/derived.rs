//! Tasks made from tasks. A new relation is a projection or a filter of a table that is already
//! there, so no data is rewritten.

use std::collections::BTreeMap;

use hornet_logic::model::Model;
use hornet_logic::structure::Extension;
use hornet_logic::{Error, RelationId, Result, Role};

use crate::catalog::Encoding;
use crate::delimited::Dialect;
use crate::filter::{End, Filter};
use crate::infer::names::unique;
use crate::sources::{Catalog, Place};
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
        Self::of_place(storage, &Place::of(location.clone()), dialect, only, numbers).await
    }

    async fn of_place(
        storage: &Storage,
        place: &Place,
        dialect: &Dialect,
        only: &[String],
        numbers: bool,
    ) -> Result<Self> {
        let location = &place.location;
        let parts = Catalog::new(storage).describe(place, dialect).await?;
        let file = &parts.files[0];
        let wanted: Vec<usize> = only.iter().map(|name| file.column(name)).collect::<Result<_>>()?;
        let ty = |(index, column): (usize, &crate::catalog::FileColumn)| match &column.stored {
            _ if !wanted.is_empty() && !wanted.contains(&index) => "_".to_owned(),
            stored if stored.check_usable().is_err() && wanted.is_empty() => "_".to_owned(),
            stored if numbers && (stored.is_numeric() || wanted.contains(&index)) => "number".to_owned(),
            _ => format!("#{index}"),
        };
        let table = RelationTable {
            path: location.to_string(),
            types: file.columns.iter().enumerate().map(ty).collect(),
            table: place.member.clone(),
            csv: dialect.clone(),
            ..RelationTable::default()
        };
        let is_member = matches!(&file.encoding, Encoding::Cells(member) if !member.name.is_empty());
        let name = place.member.clone().filter(|_| is_member).unwrap_or_else(|| location.name());
        let file = TaskFile { target: no_target("row"), relations: [(name, table)].into(), ..TaskFile::default() };
        Ok(Self { location: location.clone(), file })
    }

    /// The same for the table of one of this task's relations.
    pub async fn of_relations_table(&self, storage: &Storage, relation: RelationId, only: &[String]) -> Result<Self> {
        let table = self.table(relation);
        let described =
            table.table.as_ref().and_then(|name| self.file.tables.get(name)).filter(|_| table.path.is_empty());
        let location = self.location.parent().join(described.map_or(&table.path, |own| &own.path))?;
        let member = described.and_then(|own| own.from.clone()).or(table.table.clone());
        let own = described.map(|own| Dialect::from_settings(&own.csv)).transpose()?.unwrap_or_default();
        Self::of_place(storage, &Place { location, member }, &table.csv.or(&own).or(&self.file.csv), only, false).await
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
        let [positive, negative] = self.file.training_tables();
        let has_negatives = negative.is_some();
        for (name, table) in [(&target.name, positive), (&opposite, negative)] {
            file.relations.extend(table.map(|table| (name.clone(), RelationTable { types: types.clone(), ..table })));
        }
        (file.target, file.test, file.folds, file.prepared) =
            (no_target(types.iter().find(|ty| *ty != "_").map_or("row", String::as_str)), None, Vec::new(), None);
        (Self { location: self.location.clone(), file }, has_negatives.then_some(opposite))
    }

    /// The task on which rules that use the target's known facts run, with those as one more relation. The model is
    /// rewritten to name that, and a note says what was done. Other rules need no other task.
    #[doc(hidden)]
    pub fn with_known_facts(&self, model: &mut Model) -> Result<Option<(Self, String)>> {
        if !model.uses_known_facts(&self.schema()?) {
            return Ok(None);
        }
        let (mut task, target) = (self.clone(), self.target());
        let name = unique(format!("known_{target}"), &mut self.file.relations.keys().cloned().collect());
        let [positives, _] = self.file.training_tables();
        task.file.relations.extend(positives.map(|table| (name.clone(), table)));
        task.file.prepared = None;
        let schema = task.schema()?;
        let others = model.use_known_facts(&schema, schema.find(&name))?;
        let others =
            if others > 0 { format!("; {others} rules for other relations are left out") } else { String::new() };
        let note =
            format!("in the rules' bodies, `{target}` is `{name}`: the task's positive training examples{others}");
        Ok(Some((task, note)))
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
        let filter = Filter {
            column: column_name(dataset, relation, column),
            from: end(from),
            to: end(to),
            ..Filter::default()
        };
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
            .map(|table| Derived { name: hornet_logic::english::snake(&name), table })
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
