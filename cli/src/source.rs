//! What a command works on: a task file, or data of which one is made on the way.

use clap::Args;
use hornet_api::{Question, Session, Task, wait_for};
use hornet_data::{Dialect, Location, Storage, import};
use hornet_logic::model::ModelFile;
use hornet_logic::{Error, Result};
use tempfile::TempDir;

use crate::connection::Connection;
use crate::output::say;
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

/// A task, whose files last as long as this does.
pub(crate) struct Opened {
    pub(crate) task: Task,
    _folder: Option<TempDir>,
}

impl From<&Location> for Opened {
    fn from(task: &Location) -> Self {
        Self { task: task.clone().into(), _folder: None }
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
        Ok(Opened { task: opened.task.read_as(&file.clone().into())?, ..opened })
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
                return Ok(Opened::from(&self.location.join("task.toml")?));
            }
            (Some(_), _) => {
                let mut question = self.asked.question()?;
                question.head = head.map(str::to_owned);
                let task = Session::new().task(&self.location.clone().into(), &question)?;
                say_account(&task);
                return Ok(Opened { task, _folder: None });
            }
            _ if connection.coordinator().is_some() => {
                return Err(Error::input(
                    "a cluster needs --target, or a task file that it can read, as `hornet import` writes",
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
        import(&self.location, None, &output).map_err(hint)?;
        Ok(Opened { task: output.join("task.toml")?.into(), _folder: Some(folder) })
    }
}

impl Asked {
    fn predicted(&self) -> Option<&String> {
        self.target.as_ref().or(self.label.as_ref())
    }

    pub(crate) fn question(&self) -> Result<Question> {
        let mut question = match (&self.target, &self.label, self.predict.as_deref()) {
            (Some(target), ..) => Question::target(target),
            (_, Some(label), None) => Question::label(label),
            (_, Some(label), Some("class")) => Question::class(label),
            (_, Some(label), Some(_)) => Question::number(label),
            _ => return Err(Error::input("name what to learn, such as --target orders.status=late")),
        };
        question.cutoff.clone_from(&self.cutoff);
        question.times.clone_from(&self.times);
        question.keys.clone_from(&self.keys);
        question.joins.clone_from(&self.joins);
        question.ignored.clone_from(&self.ignored);
        question.used.clone_from(&self.used);
        question.dialect = self.csv.dialect()?;
        Ok(question)
    }
}

/// Says what was found of a task's tables.
pub(crate) fn say_account(task: &Task) {
    task.account().into_iter().for_each(say);
    task.warnings().iter().for_each(|warning| say(format_args!("warning: {warning}")));
}

/// Imports another learner's files, and lists what could not be carried over.
pub(crate) fn import(source: &Location, target: Option<&str>, output: &Location) -> Result<import::Imported> {
    let imported = wait_for(import::import(&Storage::default(), source, target, output))?;
    imported.unsupported.iter().for_each(|what| say(format_args!("not imported: {what}")));
    Ok(imported)
}
