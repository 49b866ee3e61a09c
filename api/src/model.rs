//! Rules, and all that is needed to apply them.

use hornet_logic::export::{self, SqlDialect};
use hornet_logic::features::{Layout, Rule};
use hornet_logic::model::ModelFile;
use hornet_logic::scoring::Outcome;
use hornet_logic::{Error, Result};

use crate::{columns, listing, other_rows};

/// What [`crate::Session::learn`] finds, and what a model file holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Model(ModelFile);

/// What a model can be written in, for another program to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// A query on the tables that it was learned from.
    Sql(SqlDialect),
    /// A query on one table for each relation of its task.
    SqlOfRelations(SqlDialect),
    /// For SWI-Prolog.
    Prolog,
    /// For plain clauses alone.
    Problog,
    /// For plain clauses alone.
    Souffle,
}

impl Model {
    /// Reads the text of a model file, of this release or of any earlier one.
    pub fn from_json(text: &str) -> Result<Self> {
        ModelFile::from_json(text.as_bytes()).map(Self)
    }

    /// The text of its file.
    pub fn to_json(&self) -> String {
        self.0.to_json()
    }

    /// Each rule, as Prolog.
    pub fn rules(&self) -> impl Iterator<Item = &str> {
        self.0.model.rules.iter().map(|rule| rule.clause.as_str())
    }

    /// The rules with what they cover, as `hornet learn` prints them.
    pub fn listing(&self) -> Result<String> {
        listing::listing(self)
    }

    /// The classes, if it predicts one for each row.
    pub fn classes(&self) -> &[String] {
        match self.0.scoring.as_ref().map(|scoring| &scoring.outcome) {
            Some(Outcome::Class(classes)) => classes,
            _ => &[],
        }
    }

    /// The name and the meaning of each column of [`crate::Session::transform`]: first the rules, and then their aggregates.
    /// One that can be missing is 0 then, and has a second column that says so. A time is in days since 1970.
    pub fn features(&self) -> Result<Vec<(String, String)>> {
        Ok(columns::Features::of(self)?.meanings)
    }

    /// Whether what it says of one row of the target's table may depend on that table's other rows.
    pub fn reads_other_rows(&self) -> Result<bool> {
        other_rows::are_read(&self.0)
    }

    /// A program that gives the same answers.
    pub fn export(&self, language: Language) -> Result<String> {
        let file = &self.0;
        match language {
            Language::Sql(dialect) => export::sql_for(file, dialect, true),
            Language::SqlOfRelations(dialect) => export::sql_for(file, dialect, false),
            Language::Prolog => export::prolog_for(file),
            Language::Problog | Language::Souffle if file.has_features() => Err(Error::input(
                "ProbLog and Souffle cannot say its aggregates, weights or label; export to sql or prolog, or learn with --aggregates=false",
            )),
            Language::Problog => export::problog(&file.model),
            Language::Souffle => export::souffle(&file.model),
        }
    }

    #[doc(hidden)]
    pub fn file(&self) -> &ModelFile {
        &self.0
    }

    /// Makes something of its rules as tests of features. There are none if they are plain clauses.
    pub(crate) fn with_tests<T>(&self, make: impl FnOnce(&[Rule], &Layout) -> Vec<T>) -> Result<Vec<T>> {
        let file = &self.0;
        if !file.has_features() {
            return Ok(Vec::new());
        }
        let schema = file.model.schema()?;
        let layout = Layout::new(&schema, &file.model.predicates, &file.database);
        Ok(make(&file.rules(&layout, file.label_argument(&schema))?, &layout))
    }

    /// Fails unless it says one thing of each row of a table.
    pub(crate) fn check_judges_rows(&self) -> Result<()> {
        let cause = match &self.0.database.label {
            _ if self.0.target_table().is_none() => "its task lists its examples, and describes no table of them",
            Some(label) if label.positive.is_empty() && label.predicts.is_none() => {
                "its rules have a constant in their head"
            }
            _ => return Ok(()),
        };
        Err(Error::input(format!(
            "the model gives no one answer for each row of a table, since {cause}; use `hornet predict`"
        )))
    }
}

#[doc(hidden)]
impl From<ModelFile> for Model {
    fn from(file: ModelFile) -> Self {
        Self(file)
    }
}
