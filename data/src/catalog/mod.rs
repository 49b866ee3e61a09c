//! A task resolved to files of known versions and columns of known kinds. The coordinator makes
//! one for a job and sends it to the workers, so that all of them read the same data in the same way.

mod file;
mod kinds;

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::hash::mix_text;
use hornet_logic::model::Signature;
use hornet_logic::query::Split;
use hornet_logic::{Error, Predicate, RelationId, Result, Role, Schema};
use serde::{Deserialize, Serialize};

pub(crate) use file::{Described, Encoding, File, Origin, Stored};
pub use kinds::Kind;

use crate::delimited::Dialect;
use crate::{Location, Storage, Task, store};

/// Files described at once.
const CONCURRENCY: usize = 16;

/// All that a worker needs to read a task's data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dataset {
    /// The predicates.
    pub schema: Schema,
    /// How the values of each type are held.
    pub kinds: Vec<Kind>,
    /// The training examples.
    pub train: Examples,
    /// The test examples.
    pub test: Option<Examples>,
    relations: Vec<Source>,
    /// Chooses samples and closed-world negatives.
    pub seed: u64,
}

/// Labelled tuples of the target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Examples {
    /// The positives.
    pub positive: Source,
    /// The negatives, unless they come from the closed world.
    pub negative: Option<Source>,
}

/// The files of one table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// The file or folder that the task names.
    pub location: Location,
    /// The predicate whose columns it has.
    pub relation: RelationId,
    pub(crate) names: Vec<String>,
    pub(crate) files: Vec<File>,
}

impl Dataset {
    /// Finds and checks every file of a task.
    pub async fn resolve(storage: &Storage, task: &Task, seed: u64) -> Result<Self> {
        let (schema, file) = (task.schema()?, &task.file);
        let mut resolver = Resolver { storage, task, schema: &schema, described: BTreeMap::new(), columns: Vec::new() };
        let train = resolver.examples(&file.target.positive, file.target.negative.as_deref()).await?;
        if train.positive.rows() == 0 {
            return Err(Error::input(format!("{}: there are no positive examples", train.positive.location)));
        }
        let test = match &file.test {
            Some(test) => Some(resolver.examples(&test.positive, test.negative.as_deref()).await?),
            None => None,
        };
        let mut relations = Vec::new();
        for (relation, table) in (1..).map(RelationId).zip(file.relations.values()) {
            relations.push(resolver.source(relation, &table.path, &table.csv.or(&file.csv)).await?);
        }
        let kinds = kinds::settle(&schema, &resolver.columns)?;
        Ok(Self { schema, kinds, train, test, relations, seed })
    }

    /// A relation's table. The target's is its positive training examples.
    pub fn source(&self, relation: RelationId) -> &Source {
        relation.index().checked_sub(1).map_or(&self.train.positive, |index| &self.relations[index])
    }

    /// The examples of a split, if the task has it.
    pub fn examples(&self, split: Split) -> Option<&Examples> {
        if split == Split::Train { Some(&self.train) } else { self.test.as_ref() }
    }

    /// The types and column names of a predicate.
    pub fn signature(&self, relation: RelationId) -> Signature {
        Signature { types: self.schema[relation].declared.clone(), columns: self.source(relation).names.clone() }
    }

    /// Every table: the examples, then the relations.
    pub fn sources(&self) -> Vec<&Source> {
        let examples = std::iter::once(&self.train).chain(&self.test);
        examples
            .flat_map(|split| std::iter::once(&split.positive).chain(&split.negative))
            .chain(&self.relations)
            .collect()
    }

    /// A hash of the predicates and of the version of each file.
    pub fn fingerprint(&self) -> u64 {
        let words = self
            .schema
            .predicates()
            .flat_map(|(_, predicate)| std::iter::once(&predicate.name).chain(&predicate.declared));
        let files = self.sources().into_iter().flat_map(|source| &source.files);
        files.fold(words.fold(0, |hash, word| mix_text(hash, word)), |hash, file| file.object.mix(hash))
    }

    /// Fails if a file has changed, come or gone since the task was resolved.
    pub async fn verify(&self, storage: &Storage) -> Result<()> {
        for source in self.sources() {
            let now = storage.files(&source.location).await?;
            if let Some((file, _)) = source.files.iter().zip(&now).find(|(file, now)| !file.object.is(now)) {
                return Err(store::changed(&file.object.location));
            }
            if now.len() != source.files.len() {
                return Err(store::changed(&source.location));
            }
        }
        Ok(())
    }
}

impl Source {
    /// The rows in the files, repeats included.
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

struct Resolver<'a> {
    storage: &'a Storage,
    task: &'a Task,
    schema: &'a Schema,
    /// A wide table serves many relations, and is read once.
    described: BTreeMap<(Location, String), Vec<Described>>,
    columns: Vec<kinds::Sighting>,
}

impl Resolver<'_> {
    async fn examples(&mut self, positive: &str, negative: Option<&str>) -> Result<Examples> {
        let dialect = &self.task.file.csv;
        let positive = self.source(RelationId::TARGET, positive, dialect).await?;
        let negative = match negative {
            Some(path) => Some(self.source(RelationId::TARGET, path, dialect).await?),
            None => None,
        };
        Ok(Examples { positive, negative })
    }

    async fn source(&mut self, relation: RelationId, path: &str, dialect: &Dialect) -> Result<Source> {
        let location = self.task.location.parent().join(path).map_err(|error| error.at(&self.task.location))?;
        let key = (location.clone(), format!("{dialect:?}"));
        if !self.described.contains_key(&key) {
            self.described.insert(key.clone(), describe(self.storage, &location, dialect).await?);
        }
        let (described, predicate) = (&self.described[&key], &self.schema[relation]);
        let mut files = Vec::new();
        for file in described {
            let columns = used_columns(file, &described[0], predicate)?;
            let mut origins = Vec::new();
            for (column, index) in predicate.columns.iter().zip(columns) {
                let place = format!("column `{}` of {}", file.columns[index].name, file.object.location);
                let origin =
                    file.columns[index].origin(index, column.role == Role::Number).map_err(|error| error.at(&place))?;
                self.columns.push(kinds::Sighting { ty: column.ty, place, stored: file.columns[index].stored.clone() });
                origins.push(origin);
            }
            files.push(File { object: file.object.clone(), encoding: file.encoding.clone(), rows: file.rows, origins });
        }
        let names =
            described[0].columns.iter().take(predicate.declared.len()).map(|column| column.name.clone()).collect();
        Ok(Source { location, relation, names, files })
    }
}

/// Describes the file, or each file of the folder, at a location. There is at least one.
pub(crate) async fn describe(storage: &Storage, location: &Location, dialect: &Dialect) -> Result<Vec<Described>> {
    let objects = storage.files(location).await?;
    let tasks: Vec<_> = objects.into_iter().map(|object| Described::read(storage, object, location, dialect)).collect();
    stream::iter(tasks).buffered(CONCURRENCY).try_collect().await
}

/// Which of a file's columns each argument is. Hive partition columns count if the types list them.
fn used_columns(file: &Described, first: &Described, predicate: &Predicate) -> Result<Vec<usize>> {
    let (declared, own) =
        (predicate.declared.len(), file.columns.iter().filter(|column| column.partition.is_none()).count());
    let names = |file: &Described| file.columns.iter().map(|column| column.name.clone()).collect::<Vec<_>>();
    let (location, these, firsts) = (&file.object.location, names(file), names(first));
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
    Ok(predicate.columns.iter().map(|column| column.position).collect())
}
