//! Examples and the relations that rules may use.

use std::sync::Arc;

use hornet_coordinator::TASK_TEXT;
use hornet_data::Location;
use hornet_data::infer::{self, Account};
use hornet_logic::Result;
use hornet_proto::v1::JobSpec;
use hornet_proto::v1::job_spec::Kind;

use crate::{Model, Question, Settings, Tables, wait_for};

/// Examples and the relations that rules may use: a task file, or what [`crate::Session::task`] makes of tables.
#[derive(Clone, Debug)]
pub struct Task {
    location: Location,
    /// If it is in no file.
    text: Option<Arc<str>>,
    account: Option<Arc<Account>>,
    /// Those that it names and that are in no file are among these.
    pub(crate) tables: Tables,
}

impl Task {
    /// The one in a task file. Nothing is read yet.
    pub fn open(path_or_url: &str) -> Result<Self> {
        Location::parse(path_or_url).map(Self::from)
    }

    /// The tables, joins and times that were found, and all that was left out. A task file has none.
    pub fn account(&self) -> Option<String> {
        self.account.as_ref().map(ToString::to_string)
    }

    /// The tables and columns that no rule can use, with one line for each reason.
    pub fn left_out(&self) -> Vec<String> {
        self.account.iter().flat_map(|account| account.left_out()).collect()
    }

    /// What may well make the rules wrong, such as a column that gives the label away.
    pub fn warnings(&self) -> &[String] {
        self.account.as_ref().map_or(&[], |account| &account.warnings)
    }

    /// The negative and the positive class, if [`Question::target_or_class`] found two.
    pub fn two_classes(&self) -> Option<&[String; 2]> {
        self.account.as_ref()?.two_classes.as_ref()
    }

    /// As a file at `location` would have it.
    pub(crate) async fn describe(tables: &Tables, question: &Question, location: Location) -> Result<Self> {
        let (storage, (question, hints)) = (tables.storage(), question.about(tables.source()));
        let (text, account) = infer::describe(&storage, &question, &hints, &location).await?;
        Ok(Self { location, text: Some(text.into()), account: Some(account.into()), tables: tables.clone() })
    }

    /// Tables that a model says how to read.
    pub(crate) fn of_tables(tables: &Tables) -> Self {
        Self { tables: tables.clone(), ..tables.source().into() }
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        self.location == Location::given()
    }
}

/// What the `hornet` command needs besides.
#[doc(hidden)]
impl Task {
    /// Describes some tables in a new task file.
    pub fn write(tables: &Tables, question: &Question, output: &Location) -> Result<Self> {
        wait_for(async {
            let task = Self::describe(tables, question, output.clone()).await?;
            tables.storage().write(output, task.text.as_deref().unwrap_or_default().to_owned()).await?;
            Ok(task)
        })
    }

    /// This one, with its tables read as a model's were.
    pub fn read_as(self, model: &Model) -> Result<Self> {
        let Some(text) = &self.text else { return Ok(self) };
        let text = hornet_data::Task::parse(&self.location, text.as_bytes())?.read_as(model.file())?;
        Ok(Self { text: Some(text.into()), ..self })
    }

    /// A job on it.
    pub fn job(&self, settings: &Settings, kind: Kind) -> Result<JobSpec> {
        settings.0.options.settings()?;
        let mut settings = settings.0.to_flags();
        settings.extend(self.text.as_deref().map(|text| (TASK_TEXT.to_owned(), text.to_owned())));
        Ok(JobSpec { task: self.location.to_string(), settings, kind: Some(kind) })
    }
}

#[doc(hidden)]
impl From<Location> for Task {
    fn from(location: Location) -> Self {
        Self { location, text: None, account: None, tables: Tables::new() }
    }
}
