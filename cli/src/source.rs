//! What a command works on: a task file, or data of which one is made on the way.

use clap::Args;
use hornet_data::infer::{self, Hints, Question};
use hornet_data::{Dialect, Location, Storage, Task, import};
use hornet_logic::database::Predicts;
use hornet_logic::model::ModelFile;
use hornet_logic::{Error, Result};
use tempfile::TempDir;

use crate::client::Connection;
use crate::output::say;
use crate::runner;
use crate::settings::DialectFlags;

#[derive(Args)]
pub(crate) struct Source {
    /// A task file; or a folder of tables, one table, a SQLite file or a postgres:// URL; or another learner's files
    #[arg(value_name = "TASK", value_parser = Location::parse_with_password)]
    pub(crate) location: Location,
    #[command(flatten)]
    asked: Asked,
}

/// What is asked of some tables.
#[derive(Args)]
#[command(next_help_heading = "Tables without a task file")]
pub(crate) struct Asked {
    /// What to learn: `table`, `table.column`, or `table.column=value,value`
    #[arg(long, value_name = "TARGET", group = "predicted")]
    target: Option<String>,
    /// In place of --target, the column to predict: one class or one number for each row
    #[arg(long, value_name = "TABLE.COLUMN", group = "predicted")]
    label: Option<String>,
    /// What the label is [default: a number if it has fractions or more than ten whole values]
    #[arg(long, value_parser = ["class", "number"], value_name = "KIND", requires = "label")]
    predict: Option<String>,
    /// The target table's column of each example's cutoff time; later rows are kept out of its rules
    #[arg(long, value_name = "COLUMN", requires = "predicted")]
    cutoff: Option<String>,
    /// The column that says when a table's rows became known [default: its first date, or its parent's]
    #[arg(long = "time", value_name = "TABLE.COLUMN", requires = "cutoff")]
    times: Vec<String>,
    /// The columns that identify a table's rows, or only the table if none do [default: as declared, or guessed]
    #[arg(long = "key", value_name = "TABLE.COLUMN,…", requires = "predicted")]
    keys: Vec<String>,
    /// A foreign key, such as orders.buyer=customers.id
    #[arg(long = "join", value_name = "CHILD.COLUMN,…=PARENT[.COLUMN,…]", requires = "predicted")]
    joins: Vec<String>,
    /// A table or a column to leave out
    #[arg(long = "ignore", value_name = "TABLE[.COLUMN]", requires = "predicted")]
    ignored: Vec<String>,
    /// A column that is a plain value, and no key, free text or later date; or a view to take in
    #[arg(long = "use", value_name = "TABLE[.COLUMN]", requires = "predicted")]
    used: Vec<String>,
    #[command(flatten)]
    csv: DialectFlags,
}

/// A task file, which lasts as long as this does.
pub(crate) struct Opened {
    pub(crate) task: Location,
    _folder: Option<TempDir>,
}

impl From<&Location> for Opened {
    fn from(task: &Location) -> Self {
        Self { task: task.clone(), _folder: None }
    }
}

impl Source {
    /// Whether it says itself what is to be learned, as bare tables do not.
    pub(crate) fn is_task(&self) -> bool {
        self.location.name().ends_with(".toml")
            || self.location.local_path().is_some_and(|path| path.join("task.toml").is_file())
            || import::is_foreign(&self.location)
    }

    /// The same for a model, which may say how to read tables like those that it was learned on.
    pub(crate) fn open_for(&self, file: &mut ModelFile, connection: &Connection) -> Result<Opened> {
        if self.asked.predicted().is_none() && !self.is_task() && file.target_table().is_some() {
            file.database.csv.extend(self.asked.csv.dialect()?.to_settings());
            return Ok(Opened::from(&self.location));
        }
        let opened = self.open_with(Some(&file.model.target), connection)?;
        if self.asked.predicted().is_some() {
            let storage = Storage::default();
            runner::wait_for(async {
                storage.write(&opened.task, Task::open(&storage, &opened.task).await?.read_as(file)?).await
            })?;
        }
        Ok(opened)
    }

    pub(crate) fn open(&self, connection: &Connection) -> Result<Opened> {
        self.open_with(None, connection)
    }

    fn open_with(&self, head: Option<&str>, connection: &Connection) -> Result<Opened> {
        let folder = self.location.local_path().filter(|path| path.is_dir());
        if self.asked.predicted().is_none() && self.asked.csv.dialect()? != Dialect::default() {
            return Err(Error::input(
                "flags for delimited files go with --target; a task file has them in its [csv] table",
            ));
        }
        match (self.asked.predicted(), folder) {
            (Some(_), _) if self.location.name().ends_with(".toml") => {
                return Err(Error::input(format!(
                    "{}: a task file names its own target; leave out --target and --label",
                    self.location
                )));
            }
            (None, None) if self.location.is_database() => {
                return Err(Error::input("name what to learn, such as --target orders.status=late"));
            }
            (None, None) if !import::is_foreign(&self.location) => {
                return Ok(Opened::from(&self.location));
            }
            (None, Some(folder)) if folder.join("task.toml").is_file() => {
                return Ok(Opened { task: self.location.join("task.toml")?, _folder: None });
            }
            _ if connection.coordinator.is_some() => {
                return Err(Error::input(
                    "a cluster needs a task file that it can read; write one with `hornet init` or `hornet import`",
                ));
            }
            _ => {}
        }
        let folder = TempDir::with_prefix("hornet-")
            .map_err(|cause| Error::input(format!("cannot make a temporary folder: {cause}")))?;
        let output = Location::from_path(folder.path())?;
        let hint = |error: Error| match import::is_foreign(&self.location) {
            true => error,
            false => Error { message: format!("{error}; for a folder of tables, give --target"), ..error },
        };
        match self.asked.predicted() {
            Some(_) => self.asked.init(&self.location, head, &output.join("task.toml")?)?,
            None => drop(import(&self.location, None, &output).map_err(hint)?),
        }
        Ok(Opened { task: output.join("task.toml")?, _folder: Some(folder) })
    }
}

impl Asked {
    fn predicted(&self) -> Option<&String> {
        self.target.as_ref().or(self.label.as_ref())
    }

    /// Writes a task file, and gives an account of it.
    pub(crate) fn init(&self, source: &Location, head: Option<&str>, output: &Location) -> Result<()> {
        let target = self
            .predicted()
            .cloned()
            .ok_or_else(|| Error::input("name what to learn, such as --target orders.status=late"))?;
        let question = Question {
            source: source.clone(),
            target,
            cutoff: self.cutoff.clone(),
            times: self.times.clone(),
            dialect: self.csv.dialect()?,
        };
        let hints = Hints {
            keys: self.keys.clone(),
            joins: self.joins.clone(),
            ignored: self.ignored.clone(),
            used: self.used.clone(),
            head: head.map(str::to_owned),
            label: self.label.as_ref().map(|_| {
                self.predict.as_ref().map(|kind| if kind == "class" { Predicts::Class } else { Predicts::Number })
            }),
        };
        let account = runner::wait_for(infer::init_with(&Storage::default(), &question, &hints, output))?;
        say(&account);
        account.warnings.iter().for_each(|warning| say(format_args!("warning: {warning}")));
        Ok(())
    }
}

/// Imports another learner's files, and lists what could not be carried over.
pub(crate) fn import(source: &Location, target: Option<&str>, output: &Location) -> Result<import::Imported> {
    let imported = runner::wait_for(import::import(&Storage::default(), source, target, output))?;
    imported.unsupported.iter().for_each(|what| say(format_args!("not imported: {what}")));
    Ok(imported)
}
