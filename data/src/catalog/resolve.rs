//! Finds the files of a task, and checks them against its types.

use std::collections::HashMap;
use std::sync::Arc;

use hornet_logic::database::{Database, Join, Table};
use hornet_logic::statistics::Statistics;
use hornet_logic::{Error, Predicate, RelationId, Result, Role, Schema, TypeId};

use super::keys::declared_fan_outs;
use super::kinds::{self, Sighting};
use super::positions::{Positions, match_columns};
use super::typed::{self, Typed};
use super::{Dataset, Dating, Examples, FileColumn, Kind, Origin, Source, Stored, description};
use crate::aside::Aside;
use crate::sources::{Catalog, Parts, Place};
use crate::task::RelationTable;
use crate::{Dialect, Location, Storage, Task};

impl Dataset {
    /// Finds and checks every file of a task.
    pub async fn resolve(storage: &Storage, task: &Task, seed: u64) -> Result<Self> {
        Self::resolve_in(&Catalog::new(storage), task, seed).await
    }

    pub(crate) async fn resolve_in(catalog: &Catalog, task: &Task, seed: u64) -> Result<Self> {
        let schema = task.schema()?;
        let file = &task.file;
        let database = file.database();
        let mut resolver = Resolver::new(catalog, task, &schema, &database);
        let [positive, negative] = file.training_tables();
        let mut train = resolver.examples(positive, negative).await?;
        if file.target.judges_rows || file.target.predicts.is_some() {
            train.negative = Some(train.positive.emptied());
        }
        let mut tests = Vec::new();
        for table in file.test.iter().chain(&file.folds).collect::<Vec<_>>() {
            let listed = |path: &String| file.listed_examples(path);
            let mut test =
                resolver.examples(Some(listed(&table.positive)), table.negative.as_ref().map(listed)).await?;
            if file.target.predicts.is_some() {
                test.negative = Some(test.positive.emptied());
            }
            tests.push(test);
        }
        let mut relations = Vec::new();
        for (relation, table) in (1..).map(RelationId).zip(file.relations.values()) {
            relations.push(resolver.source(relation, table).await?);
        }
        let kinds = kinds::settle(&schema, &resolver.columns)?;
        let parents = resolver.parents;
        let folds = tests.split_off(usize::from(file.test.is_some()));
        let mut statistics = Statistics::default();
        for (source, table) in relations.iter().zip(file.relations.values()) {
            let predicate = &schema[source.relation];
            let in_task = |error: Error| error.at(format!("{}: `{}`", task.location, predicate.name));
            if let Some(fan_outs) = declared_fan_outs(table, predicate, &source.names).map_err(in_task)? {
                statistics.set(source.relation, fan_outs);
            }
        }
        if file.prepared.as_ref().is_none_or(|table| table.links != file.links(table.format, &schema, &statistics)) {
            relations.iter_mut().flat_map(|source| &mut source.files).for_each(|file| file.owner = None);
        }
        let dataset = Self {
            schema,
            kinds,
            train,
            test: tests.pop(),
            folds,
            holdout: None,
            folding: Default::default(),
            relations,
            parents,
            statistics,
            seed,
            database: Aside(Arc::new(database)),
            _sessions: Aside(std::panic::AssertUnwindSafe(catalog.sessions().await).into()),
        };
        Ok(dataset.with_times())
    }
}

struct Resolver<'a> {
    catalog: &'a Catalog,
    task: &'a Task,
    schema: &'a Schema,
    database: &'a Database,
    columns: Vec<Sighting>,
    parents: Vec<Source>,
    /// The place of each described column among those of its table.
    slots: HashMap<(&'a str, &'a str), usize>,
}

/// A table that has been found.
struct Opened {
    location: Location,
    parts: Arc<Parts>,
}

impl<'a> Resolver<'a> {
    fn new(catalog: &'a Catalog, task: &'a Task, schema: &'a Schema, database: &'a Database) -> Self {
        let slots = database
            .tables
            .iter()
            .flat_map(|(table, own)| own.columns.keys().map(|column| (table.as_str(), column.as_str())).zip(0..));
        Self { catalog, task, schema, database, columns: Vec::new(), parents: Vec::new(), slots: slots.collect() }
    }

    async fn examples(&mut self, positive: Option<RelationTable>, negative: Option<RelationTable>) -> Result<Examples> {
        let positive = match positive {
            Some(table) => self.source(RelationId::TARGET, &table).await?,
            None => {
                let names = self.schema.target().declared.iter().map(|ty| ty.trim_start_matches(['#', '@']).to_owned());
                Source::new(self.task.location.clone(), RelationId::TARGET, names.collect())
            }
        };
        let negative = match negative {
            Some(table) => Some(self.source(RelationId::TARGET, &table).await?),
            None => None,
        };
        Ok(Examples { positive, negative })
    }

    async fn source(&mut self, relation: RelationId, table: &RelationTable) -> Result<Source> {
        let predicate = &self.schema[relation];
        let task = &self.task.location;
        let in_task = |error: Error| error.at(format!("{task}: `{}`", predicate.name));
        let described = table
            .table
            .as_ref()
            .and_then(|name| self.database.tables.get_key_value(name))
            .filter(|_| !table.columns.is_empty());
        if !table.columns.is_empty() && table.columns.len() != predicate.declared.len() {
            return Err(in_task(Error::input("`columns` and `types` must be equally many")));
        }
        if described.is_none() && table.path.is_empty() {
            return Err(in_task(Error::input(
                "missing key `path`; or name one of the task's [tables] and its `columns`",
            )));
        }
        if let Some(filter) = &table.filter {
            filter.is_interval().map_err(in_task)?;
        }
        let opened = self.open(table, described.map(|(_, table)| table)).await?;
        let mut source = Source::new(opened.location.clone(), relation, table.columns.clone());
        (source.table, source.filter, source.is_snapshot) =
            (table.table.clone(), table.filter.clone(), opened.parts.is_snapshot);
        // A file of examples that lacks the names has its columns by position.
        let is_listed = relation == RelationId::TARGET && !table.path.is_empty();
        let has = |own: &Table, name: &String| {
            let has_all = |names: &[String]| names.iter().all(|name| opened.parts.files[0].find(name).is_some());
            has_all(std::slice::from_ref(name)) || has_all(own.parts(name))
        };
        let origins = match described.filter(|(_, own)| !is_listed || table.columns.iter().all(|name| has(own, name))) {
            Some((name, _)) => self.by_description(&opened, name, table, &mut source).await?,
            None => self.by_contents(&opened, table, is_listed, &mut source)?,
        };
        source.files = opened.parts.files.iter().zip(origins).map(|(file, origins)| file.reading(origins)).collect();
        Ok(source)
    }

    /// The relation's own path, or else that of its table.
    async fn open(&self, relation: &RelationTable, described: Option<&Table>) -> Result<Opened> {
        let own = described.filter(|_| relation.path.is_empty());
        let folder = self.task.location.parent();
        let location = folder
            .join(own.map_or(&relation.path, |table| &table.path))
            .map_err(|error| error.at(&self.task.location))?;
        let settings = own.map(|table| Dialect::from_settings(&table.csv)).transpose()?.unwrap_or_default();
        let member = own.and_then(|table| table.from.clone()).or(relation.table.clone());
        let place = Place { location: location.clone(), member };
        Ok(Opened {
            location,
            parts: self.catalog.describe(&place, &relation.csv.or(&settings).or(&self.task.file.csv)).await?,
        })
    }

    /// The origins in each file, for a relation over a described table.
    async fn by_description(
        &mut self,
        opened: &Opened,
        name: &'a str,
        relation: &RelationTable,
        source: &mut Source,
    ) -> Result<Vec<Vec<Origin>>> {
        let predicate: &Predicate = &self.schema[source.relation];
        let table = self.database.table(name)?;
        let mut origins = vec![Vec::new(); opened.parts.files.len()];
        source.dating = vec![Dating::Empty; predicate.declared.len()];
        let slot = |own: &String| {
            let unknown = || {
                table
                    .column(own)
                    .map(|_| 0)
                    .map_err(|error| error.at(format!("{}: `{}`", self.task.location, predicate.name)))
            };
            self.slots.get(&(name, own)).copied().map_or_else(unknown, Ok)
        };
        source.slots = relation.columns.iter().map(slot).collect::<Result<_>>()?;
        for column in &predicate.columns {
            let own = &relation.columns[column.position];
            let is_unknown_label = source.relation == RelationId::TARGET
                && self.task.file.target.judges_rows
                && (column.role == Role::Constant || self.task.file.target.label.as_ref() == Some(own));
            let typed = if is_unknown_label {
                Typed {
                    origins: vec![Origin::Partition(None); origins.len()],
                    is_integer: false,
                    dating: Dating::Undated,
                }
            } else {
                self.column(opened, name, own, !relation.path.is_empty()).await?
            };
            let stored = if typed.is_integer { Stored::Integer } else { Stored::Text };
            self.columns.push(Sighting { ty: column.ty, place: String::new(), stored, is_described: true });
            source.dating[column.position] = typed.dating;
            origins.iter_mut().zip(typed.origins).for_each(|(all, origin)| all.push(origin));
        }
        if let Some(filter) = &relation.filter {
            let typed = self.column(opened, name, &filter.column, false).await?;
            origins.iter_mut().zip(typed.origins).for_each(|(all, origin)| all.push(origin));
        }
        Ok(origins)
    }

    /// A copy of a table, as `prepare` makes one, has the derived columns in its files.
    async fn column(&mut self, opened: &Opened, name: &'a str, column: &str, is_copy: bool) -> Result<Typed> {
        let Opened { location, parts } = opened;
        let table = self.database.table(name)?;
        if is_copy && parts.files[0].find(column).is_some() {
            return typed::stored(parts, location, column, table.column(column)?);
        }
        let mut parents = Vec::new();
        for (join, time) in self.database.parent_times(name, column)? {
            parents.push(self.parent_time(opened, table, join, time).await?);
        }
        if parents.len() < 2 {
            return parents.pop().map_or_else(|| typed::read(parts, location, table, column), Ok);
        }
        let latest = |file: usize| Origin::Latest(parents.iter().map(|parent| parent.origins[file].clone()).collect());
        let dating = Dating::of_parts(parents.iter().map(|parent| parent.dating));
        Ok(Typed { origins: (0..parts.files.len()).map(latest).collect(), is_integer: false, dating })
    }

    /// The time of the parent that a join leads to.
    async fn parent_time(&mut self, child: &Opened, table: &Table, join: &'a Join, time: &str) -> Result<Typed> {
        let Opened { location, parts } = child;
        let described = self.database.table(&join.table)?;
        let parent = self
            .open(&RelationTable { table: Some(join.table.clone()), ..RelationTable::default() }, Some(described))
            .await?;
        let keys = typed::tuple(parts, location, table, &join.columns)?;
        let theirs = typed::tuple(&parent.parts, &parent.location, described, &join.to)?;
        let times = Box::pin(self.column(&parent, &join.table, time, false)).await?;

        let mut source = Source::new(parent.location, RelationId::TARGET, vec![join.to.join(","), time.to_owned()]);
        let files = parent.parts.files.iter().zip(theirs.origins.into_iter().zip(times.origins));
        source.files = files.map(|(file, (key, time))| file.reading(vec![key, time])).collect();
        source.is_snapshot = parent.parts.is_snapshot;
        let index = self.parents.iter().position(|known| *known == source).unwrap_or_else(|| {
            self.parents.push(source);
            self.parents.len() - 1
        });
        let kind = if keys.is_integer && theirs.is_integer { Kind::Integer } else { Kind::Text };
        let origins = keys.origins.into_iter().map(|key| Origin::Parent { key: Box::new(key), kind, parent: index });
        Ok(Typed { origins: origins.collect(), is_integer: false, dating: times.dating })
    }

    /// The origins in each file, where only the files say what their columns hold.
    fn by_contents(
        &mut self,
        opened: &Opened,
        relation: &RelationTable,
        is_listed: bool,
        source: &mut Source,
    ) -> Result<Vec<Vec<Origin>>> {
        let predicate = &self.schema[source.relation];
        let files = &opened.parts.files;
        let Positions { names, files: columns } = if relation.columns.is_empty() || is_listed {
            match_columns(files, &opened.location, predicate)?
        } else {
            let names = &relation.columns;
            if let Some(name) = names.iter().find(|name| files.iter().all(|file| file.find(name).is_none())) {
                return Err(super::described::no_column(&opened.location, name, opened.parts.names()));
            }
            source.slots =
                names.iter().map(|name| opened.parts.names().iter().position(|own| own == name).unwrap_or(0)).collect();
            Positions {
                names: names.clone(),
                files: files.iter().map(|file| names.iter().map(|name| file.find(name)).collect()).collect(),
            }
        };
        let mut all = Vec::new();
        for (file, own) in files.iter().zip(&columns) {
            let origin = |column: &FileColumn, as_number: bool| {
                column.origin(as_number).map_err(|error| error.at(file.place(column)))
            };
            let mut origins = Vec::new();
            for column in &predicate.columns {
                let Some(found) = own[column.position] else {
                    origins.push(Origin::Partition(None));
                    continue;
                };
                origins.push(origin(found, column.ty == TypeId::NUMBER)?);
                self.columns.push(Sighting {
                    ty: column.ty,
                    place: file.place(found),
                    stored: found.stored.clone(),
                    is_described: false,
                });
            }
            if let Some(filter) = &relation.filter {
                let in_task = |error: Error| error.at(format!("{}: `{}`", self.task.location, predicate.name));
                origins
                    .push(origin(&file.columns[file.column(&filter.column).map_err(in_task)?], filter.is_interval()?)?);
            }
            all.push(origins);
        }
        let parts = |position: usize| columns.iter().filter_map(move |file| file[position]);
        source.dating =
            (0..names.len()).map(|position| Dating::of_parts(parts(position).map(|column| column.dating))).collect();
        let held = predicate.columns.iter().map(|column| description::held_as(column, parts(column.position)));
        source.held = Aside(held.collect());
        source.names = names;
        Ok(all)
    }
}
