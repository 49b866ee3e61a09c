//! Finds the files of a task, and checks them against its types.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::statistics::Statistics;
use hornet_logic::{Error, Predicate, RelationId, Result, Schema, TypeId, nearest};

use super::keys::declared_fan_outs;
use super::kinds::{self, Sighting};
use super::{Dataset, Dating, Described, Examples, File, Source};
use crate::delimited::Dialect;
use crate::task::RelationTable;
use crate::{Location, Storage, Task};

/// Files described at once.
const CONCURRENCY: usize = 16;

impl Dataset {
    /// Finds and checks every file of a task.
    pub async fn resolve(storage: &Storage, task: &Task, seed: u64) -> Result<Self> {
        let schema = task.schema()?;
        let file = &task.file;
        let mut resolver = Resolver { storage, task, schema: &schema, described: BTreeMap::new(), columns: Vec::new() };
        let train = resolver.examples(file.target.positive.as_ref(), file.target.negative.as_ref()).await?;
        let mut tests = Vec::new();
        for table in file.test.iter().chain(&file.folds).collect::<Vec<_>>() {
            tests.push(resolver.examples(Some(&table.positive), table.negative.as_ref()).await?);
        }
        let mut relations = Vec::new();
        for (relation, table) in (1..).map(RelationId).zip(file.relations.values()) {
            relations.push(resolver.source(relation, table).await?);
        }
        let kinds = kinds::settle(&schema, &resolver.columns)?;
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
        Ok(Self { schema, kinds, train, test: tests.pop(), folds, holdout: None, relations, statistics, seed }
            .with_times())
    }
}

struct Resolver<'a> {
    storage: &'a Storage,
    task: &'a Task,
    schema: &'a Schema,
    /// A wide table serves many relations, and is read once.
    described: BTreeMap<(Location, String), Vec<Described>>,
    columns: Vec<Sighting>,
}

impl Resolver<'_> {
    async fn examples(&mut self, positive: Option<&String>, negative: Option<&String>) -> Result<Examples> {
        let table = |path: &String| RelationTable { path: path.clone(), ..RelationTable::default() };
        let positive = match positive {
            Some(path) => self.source(RelationId::TARGET, &table(path)).await?,
            None => {
                let names = self
                    .schema
                    .target()
                    .declared
                    .iter()
                    .map(|ty| ty.trim_start_matches(['#', '@']).to_owned())
                    .collect();
                Source {
                    location: self.task.location.clone(),
                    relation: RelationId::TARGET,
                    names,
                    table: None,
                    dating: Vec::new(),
                    files: Vec::new(),
                    filter: None,
                    inline: Vec::new(),
                }
            }
        };
        let negative = match negative {
            Some(path) => Some(self.source(RelationId::TARGET, &table(path)).await?),
            None => None,
        };
        Ok(Examples { positive, negative })
    }

    async fn source(&mut self, relation: RelationId, table: &RelationTable) -> Result<Source> {
        let predicate = &self.schema[relation];
        let dialect = table.csv.or(&self.task.file.csv);
        let in_task = |error: Error| error.at(format!("{}: `{}`", self.task.location, predicate.name));
        let location = self.task.location.parent().join(&table.path).map_err(in_task)?;
        let key = (location.clone(), format!("{dialect:?}"));
        if !self.described.contains_key(&key) {
            self.described.insert(key.clone(), describe(self.storage, &location, &dialect).await?);
        }
        let described = &self.described[&key];
        let mut files = Vec::new();
        for file in described {
            check_width(file, &described[0], predicate)?;
            let origin = |index: usize, as_number: bool| {
                file.columns[index].origin(index, as_number).map_err(|error| error.at(file.place(index)))
            };
            let mut origins = Vec::new();
            for column in &predicate.columns {
                origins.push(origin(column.position, column.ty == TypeId::NUMBER)?);
                self.columns.push(Sighting {
                    ty: column.ty,
                    place: file.place(column.position),
                    stored: file.columns[column.position].stored.clone(),
                });
            }
            if let Some(filter) = &table.filter {
                origins.push(origin(
                    file.column(&filter.column).map_err(in_task)?,
                    filter.is_interval().map_err(in_task)?,
                )?);
            }
            let owner = file.owner;
            files.push(File {
                object: file.object.clone(),
                encoding: file.encoding.clone(),
                rows: file.rows,
                origins,
                owner,
            });
        }
        let first = &described[0].columns;
        let dating = |position: usize| Dating::of_parts(described.iter().map(|file| file.columns[position].dating));
        Ok(Source {
            location,
            relation,
            names: first.iter().take(predicate.declared.len()).map(|column| column.name.clone()).collect(),
            table: table.table.clone(),
            dating: (0..predicate.declared.len()).map(dating).collect(),
            files,
            filter: table.filter.clone(),
            inline: Vec::new(),
        })
    }
}

impl Described {
    /// The position of the column with this name.
    pub(crate) fn column(&self, name: &str) -> Result<usize> {
        let names = || self.columns.iter().map(|column| column.name.as_str());
        if names().filter(|other| *other == name).count() > 1 {
            return Err(Error::input(format!("{} has several columns named `{name}`", self.object.location)));
        }
        names().position(|other| other == name).ok_or_else(|| {
            Error::input(format!(
                "{} has no column `{name}`; did you mean `{}`?",
                self.object.location,
                nearest(name, names()).unwrap_or_default()
            ))
        })
    }
}

/// Describes the file, or each file of the folder, at a location. There is at least one.
pub(crate) async fn describe(storage: &Storage, location: &Location, dialect: &Dialect) -> Result<Vec<Described>> {
    let objects = storage.files(location).await?;
    let tasks: Vec<_> = objects.into_iter().map(|object| Described::read(storage, object, location, dialect)).collect();
    stream::iter(tasks).buffered(CONCURRENCY).try_collect().await
}

/// Hive partition columns count if the types list them.
fn check_width(file: &Described, first: &Described, predicate: &Predicate) -> Result<()> {
    let declared = predicate.declared.len();
    let own = file.columns.iter().filter(|column| !column.is_partition()).count();
    let names = |file: &Described| file.columns.iter().map(|column| column.name.clone()).collect::<Vec<_>>();
    let location = &file.object.location;
    let these = names(file);
    let firsts = names(first);
    if declared < own || declared > file.columns.len() {
        return Err(Error::input(format!(
            "{location}: has {} columns ({}), but `{}` lists {declared} types; give each column a type, \"_\" to ignore it",
            these.len(),
            these.join(", "),
            predicate.name
        )));
    }
    if these != firsts && these.iter().all(|name| firsts.contains(name)) && these.len() == firsts.len() {
        let first = &first.object.location;
        return Err(Error::input(format!(
            "{location}: has the columns of {first} in another order, and columns go by position"
        )));
    }
    Ok(())
}
