//! Turns the files of other rule learners into a task and Parquet.

mod datalog;
mod foil;
mod popper;
mod prolog;
mod sources;
mod test_facts;
mod typing;
mod write;

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::prolog::Tree;
use hornet_logic::{Class, Result};

use crate::{Location, Storage};

/// What an import did.
pub struct Imported {
    /// The format that the files were in.
    pub format: &'static str,
    /// The task files that were written. The first is `task.toml`.
    pub tasks: Vec<Location>,
    /// What could not be carried over, each as `file:line: what`.
    pub unsupported: Vec<String>,
}

/// Reads a file or a folder, and writes `task.toml` and its tables into `output`.
pub async fn import(storage: &Storage, source: &Location, target: Option<&str>, output: &Location) -> Result<Imported> {
    let (format, mut problem) = sources::read(storage, source).await?;
    test_facts::materialise(&mut problem);
    let tasks = write::write(storage, &mut problem, target, output).await.map_err(|error| {
        match problem.unsupported.first() {
            Some(first) => error.at(format!("{source} (perhaps because of {first})")),
            None => error.at(source),
        }
    })?;
    Ok(Imported { format, tasks, unsupported: problem.unsupported })
}

/// Whether a file's name shows that it is another learner's.
pub fn is_foreign(file: &Location) -> bool {
    [".b", ".d", ".pl"].iter().any(|ending| file.name().ends_with(ending))
}

/// The type of the number that a regression example has.
const VALUE: &str = "regression value";

/// A predicate's name and arity.
type Name = (String, usize);
type Row = Vec<Option<String>>;

/// A learning problem, whatever format it came in.
#[derive(Default)]
struct Problem {
    facts: BTreeMap<Name, Facts>,
    /// Those that hold for the test examples, if these have their own.
    test_facts: BTreeMap<Name, Facts>,
    /// The values that mean one thing in those, and another in the training facts.
    homonyms: BTreeSet<String>,
    /// Each with its `file:line`.
    rules: Vec<(Tree, String)>,
    /// If there are any, only the predicates that have one are used.
    modes: Vec<Mode>,
    /// If there are any, only these may be in a body.
    determined: BTreeSet<Name>,
    examples: BTreeMap<(Name, Set, Class), Vec<Row>>,
    /// The predicates that the files name as targets, in order.
    targets: Vec<Name>,
    /// The targets whose last argument is a number to be predicted.
    valued: BTreeSet<Name>,
    /// The types whose values are numbers, and the values of each type that rules may name.
    continuous: BTreeSet<String>,
    constants: BTreeMap<String, Vec<String>>,
    recursion: bool,
    /// Whether each target is a relation for the others, and gets a task of its own.
    targets_are_facts: bool,
    unsupported: Vec<String>,
}

#[derive(Default)]
struct Facts {
    rows: Vec<Row>,
    /// The `file:line` of the first.
    origin: String,
}

/// A declaration of how a predicate may be called.
#[derive(Clone)]
struct Mode {
    name: Name,
    /// `+`, `-` or `#`, and the type if one is given.
    arguments: Vec<(char, Option<String>)>,
    is_head: bool,
    origin: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Set {
    Train,
    Test,
    /// The test examples of a fold, which are training examples for the others.
    Fold(u32),
}

fn add_row(facts: &mut BTreeMap<Name, Facts>, name: &str, row: Row, origin: impl FnOnce() -> String) {
    let own = facts.entry((name.to_owned(), row.len()));
    own.or_insert_with(|| Facts { rows: Vec::new(), origin: origin() }).rows.push(row);
}

impl Problem {
    fn add_fact(&mut self, name: &str, row: Row, origin: impl FnOnce() -> String) {
        add_row(&mut self.facts, name, row, origin);
    }

    fn add_example(&mut self, name: &str, row: Row, set: Set, class: Class) {
        let name = (name.to_owned(), row.len());
        self.add_target(&name);
        self.examples.entry((name, set, class)).or_default().push(row);
    }

    fn add_target(&mut self, name: &Name) {
        if !self.targets.contains(name) {
            self.targets.push(name.clone());
        }
    }

    fn skip(&mut self, origin: &str, what: impl std::fmt::Display) {
        self.unsupported.push(format!("{origin}: {what}"));
    }

    /// Whether a predicate may be in a rule's body.
    fn is_wanted(&self, name: &Name) -> bool {
        let is_declared = self.modes.iter().all(|mode| mode.is_head)
            || self.modes.iter().any(|mode| !mode.is_head && mode.name == *name);
        is_declared && (self.determined.is_empty() || self.determined.contains(name))
    }
}
