//! A task resolved to files of known versions and columns of known kinds. The coordinator makes
//! one for a job and sends it to the workers, so that all of them read the same data in the same way.

mod dates;
mod described;
mod description;
mod file;
mod footer;
mod keys;
mod kinds;
mod message;
mod positions;
mod resolve;
mod stored;
pub(crate) mod typed;

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use hornet_logic::database::{Column, Database};
use hornet_logic::hash::mix;
use hornet_logic::links::Links;
use hornet_logic::query::Split;
use hornet_logic::statistics::Statistics;
use hornet_logic::{Error, RelationId, Result, Role, Schema, TypeId};
use serde::{Deserialize, Serialize};

pub(crate) use dates::Dating;
pub(crate) use described::{Described, FileColumn};
pub(crate) use file::{Encoding, File, OWNER, Origin};
pub(crate) use footer::Footer;
pub use kinds::Kind;
pub(crate) use stored::Stored;

use crate::aside::Aside;
use crate::filter::Filter;
use crate::store::Session;
use crate::{Folding, Location, Storage, store};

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
    /// The test examples of each fold that came with the data.
    pub folds: Vec<Examples>,
    /// For cross-validation: which training examples are for testing instead.
    pub holdout: Option<Holdout>,
    /// How [`Holdout::Dealt`] deals, and for groups the relation and its argument that give an example's.
    #[serde(default)]
    folding: (Folding, Option<(RelationId, usize)>),
    relations: Vec<Source>,
    /// The key and the time of each table that rows of another take their time from.
    #[serde(default)]
    pub(crate) parents: Vec<Source>,
    #[serde(default)]
    statistics: Statistics,
    /// Chooses samples, folds and closed-world negatives.
    pub seed: u64,
    #[serde(skip)]
    database: Aside<Arc<Database>>,
    /// They keep the snapshots of databases open, and are only held: a panic can leave nothing half done in them.
    #[serde(skip)]
    _sessions: Aside<Arc<AssertUnwindSafe<Vec<Arc<Session>>>>>,
}

/// Labelled tuples of the target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Examples {
    /// The positives.
    pub positive: Source,
    /// The negatives, unless they come from the closed world.
    pub negative: Option<Source>,
}

/// One fold of a cross-validation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Holdout {
    /// Each class is dealt out, in an order that the seed gives, to this many folds; this is one.
    Dealt {
        /// The number of folds.
        folds: usize,
        /// The fold.
        fold: usize,
    },
    /// One of [`Dataset::folds`].
    Listed(usize),
}

/// The rows of one table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// The file or folder that the task names, or the task itself if there is none.
    pub location: Location,
    /// The predicate whose columns it has.
    pub relation: RelationId,
    /// The names of its declared columns.
    pub names: Vec<String>,
    /// Its name in the user's database, if the task says.
    pub table: Option<String>,
    /// For each declared column, whether it holds dates.
    dating: Vec<Dating>,
    pub(crate) files: Vec<File>,
    /// Each file then has one more origin, for the filter's column.
    pub(crate) filter: Option<Filter>,
    /// Rows that are given as text, in no file.
    pub(crate) inline: Vec<Vec<String>>,
    /// If the task names its columns, the place of each among those of its table.
    #[serde(default)]
    pub(crate) slots: Vec<usize>,
    /// Whether its files are one version of a table that may change meanwhile.
    #[serde(default)]
    is_snapshot: bool,
    /// If the task does not describe its table, how the files hold each argument.
    #[serde(skip)]
    held: Aside<Vec<Option<Column>>>,
}

impl Dataset {
    /// Reads what [`Dataset::to_json`] wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        serde_json::from_str(text).map_err(Error::internal)
    }

    /// The data set as JSON.
    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(Error::internal)
    }

    /// A relation's table. The target's is its positive training examples.
    pub fn source(&self, relation: RelationId) -> &Source {
        relation.index().checked_sub(1).map_or(&self.train.positive, |index| &self.relations[index])
    }

    /// The examples that the task lists for a split, if it has that split.
    pub fn examples(&self, split: Split) -> Option<&Examples> {
        if split == Split::Train { Some(&self.train) } else { self.test.as_ref() }
    }

    /// How each of a predicate's arguments is held.
    pub fn kinds_of(&self, relation: RelationId) -> Vec<Kind> {
        self.schema[relation].columns.iter().map(|column| self.kinds[column.ty.index()]).collect()
    }

    /// The one type of all the target's keys, if they have one. Only then can a row belong to an example.
    pub fn owner_type(&self) -> Option<TypeId> {
        let mut types =
            self.schema.target().columns.iter().filter(|column| column.role == Role::Key).map(|column| column.ty);
        types.next().filter(|&first| types.all(|other| other == first))
    }

    /// The type by which `prepare` clusters rows. Shards are intervals of the target's first argument, and so
    /// of the owners only if it is of their type.
    #[doc(hidden)]
    pub fn clustering_type(&self) -> Option<TypeId> {
        self.owner_type().filter(|&ty| self.schema.target().columns[0].ty == ty)
    }

    /// Where each join leads, by the statistics and the sizes of the tables.
    #[doc(hidden)]
    pub fn links(&self) -> Links {
        Links::new(&self.schema, &self.statistics).testing_hubs(&self.schema, |relation| self.source(relation).rows())
    }

    /// The keys and fan-outs that the task declares, and those that have been measured.
    #[doc(hidden)]
    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    /// How folds are dealt, and for groups the relation and its argument that give an example's. Without one, an
    /// example's first argument is its group.
    #[doc(hidden)]
    pub fn folding(&self) -> (Folding, Option<(RelationId, usize)>) {
        self.folding
    }

    /// This data set with its folds dealt in another way.
    #[doc(hidden)]
    pub fn with_folding(&self, folding: Folding, groups: Option<(RelationId, usize)>) -> Self {
        Self { folding: (folding, groups), ..self.clone() }
    }

    /// This data set with other statistics.
    #[doc(hidden)]
    pub fn with_statistics(&self, statistics: Statistics) -> Self {
        Self { statistics, ..self.clone() }
    }

    /// This data set with these tuples, given as text, as its only test examples.
    pub fn testing_on(&self, tuples: Vec<Vec<String>>) -> Self {
        let none = self.train.positive.emptied();
        Self {
            test: Some(Examples { positive: Source { inline: tuples, ..none.clone() }, negative: Some(none) }),
            ..self.clone()
        }
    }

    /// This data set with its test positives as its only test examples.
    #[must_use]
    pub fn without_test_negatives(mut self) -> Self {
        self.test.iter_mut().for_each(|test| test.negative = Some(test.positive.emptied()));
        self
    }

    /// This data set with each of its positives once for each of these values of one argument.
    #[doc(hidden)]
    #[must_use]
    pub fn with_each_value(mut self, argument: usize, values: &[String]) -> Self {
        let with_value = |file: &File, value: &String| {
            let mut file = file.clone();
            file.origins[argument] = Origin::Partition(Some(value.clone()));
            file
        };
        let positive = &mut self.train.positive;
        positive.files =
            positive.files.iter().flat_map(|file| values.iter().map(|value| with_value(file, value))).collect();
        self
    }

    /// This data set with no examples listed, so that every tuple of the closed world is one.
    pub fn unlabelled(&self) -> Self {
        Self {
            train: Examples { positive: self.train.positive.emptied(), negative: None },
            test: None,
            folds: Vec::new(),
            ..self.clone()
        }
    }

    /// This data set with another target, of one key, whose examples are all the values of its type.
    pub fn over_domain(&self, ty: TypeId) -> Self {
        Self { schema: self.schema.with_target_over(ty), ..self.unlabelled() }
    }

    /// Every table: the examples, then the relations.
    pub fn sources(&self) -> Vec<&Source> {
        let examples = std::iter::once(&self.train).chain(&self.test).chain(&self.folds);
        examples
            .flat_map(|split| std::iter::once(&split.positive).chain(&split.negative))
            .chain(&self.relations)
            .collect()
    }

    /// A hash of all that decides what its rows are, and of the version of each file.
    pub fn fingerprint(&self) -> u64 {
        self.to_protobuf().unwrap_or_default().into_iter().fold(0, |hash, byte| mix(hash, byte.into()))
    }

    /// Fails if a file has changed, come or gone since the task was resolved.
    pub async fn verify(&self, storage: &Storage) -> Result<()> {
        let sources = self
            .sources()
            .into_iter()
            .chain(&self.parents)
            .filter(|source| !source.is_snapshot && !source.files.is_empty());
        let tables: BTreeMap<&Location, &Source> = sources.map(|source| (&source.location, source)).collect();
        for source in tables.into_values() {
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
    fn new(location: Location, relation: RelationId, names: Vec<String>) -> Self {
        Self {
            location,
            relation,
            names,
            table: None,
            dating: Vec::new(),
            files: Vec::new(),
            filter: None,
            inline: Vec::new(),
            slots: Vec::new(),
            is_snapshot: false,
            held: Aside::default(),
        }
    }

    /// The place of a declared column among those of its table.
    #[doc(hidden)]
    pub fn slot(&self, position: usize) -> usize {
        self.slots.get(position).copied().unwrap_or(position)
    }

    /// The rows in the files, repeats included.
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum::<u64>() + self.inline.len() as u64
    }

    fn emptied(&self) -> Self {
        Self { files: Vec::new(), inline: Vec::new(), filter: None, ..self.clone() }
    }
}
