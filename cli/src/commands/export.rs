//! `hornet export`.

use std::fmt::Write;

use clap::{Args, ValueEnum};
use hornet_api::{Model, wait_for};
use hornet_data::{Dataset, Location, Scanner, Storage, Task, holds_tables};
use hornet_logic::export::{SqlDialect, needed_relations, problog_fact, prolog_fact};
use hornet_logic::features::Rule;
use hornet_logic::model::ModelFile;
use hornet_logic::scoring::Scoring;
use hornet_logic::{Error, Predicate, RelationId, Result};

use crate::files;
use crate::output::say;

#[derive(Args)]
#[command(after_help = "Examples:
  hornet export model.json --to sql --dialect postgres --source-tables
  hornet export model.json --to prolog --task task.toml --facts -o program.pl")]
pub(crate) struct Export {
    /// A model file, or with --task rules written as Prolog
    model: Location,
    /// The language
    #[arg(long, value_enum)]
    to: Language,
    /// The database that is to run the SQL
    #[arg(long, value_enum, default_value = "duckdb")]
    dialect: Database,
    /// Select from the tables that `init` read, not from one table for each relation
    #[arg(long)]
    source_tables: bool,
    /// Take the tables' and columns' names from this task or source, not from the model
    #[arg(long)]
    task: Option<Location>,
    /// Add the rows that the rules use, as Prolog facts
    #[arg(long, requires = "task")]
    facts: bool,
    /// The file to write [default: stdout]
    #[arg(long, short, value_name = "FILE")]
    output: Option<Location>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Language {
    Sql,
    Prolog,
    Problog,
    Souffle,
}

#[derive(Clone, Copy, ValueEnum)]
enum Database {
    Duckdb,
    #[value(alias = "postgresql")]
    Postgres,
    Datafusion,
}

impl Export {
    pub(super) fn run(self) -> Result<()> {
        files::check_output(self.output.as_ref(), &[&self.model].into_iter().chain(&self.task).collect::<Vec<_>>())?;
        if self.facts && matches!(self.to, Language::Sql | Language::Souffle) {
            return Err(Error::input("--facts goes with --to prolog or --to problog"));
        }
        let mut file = files::read_model(&self.model)?;
        let fact = if matches!(self.to, Language::Problog) { problog_fact } else { prolog_fact };
        let facts =
            self.task.as_ref().map(|task| wait_for(bind(&mut file, task, self.facts.then_some(fact)))).transpose()?;
        let dialect = match self.dialect {
            Database::Duckdb => SqlDialect::DuckDb,
            Database::Postgres => SqlDialect::Postgres,
            Database::Datafusion => SqlDialect::DataFusion,
        };
        let program = Model::from(file).export(match self.to {
            Language::Sql if self.source_tables => hornet_api::Language::Sql(dialect),
            Language::Sql => hornet_api::Language::SqlOfRelations(dialect),
            Language::Prolog => hornet_api::Language::Prolog,
            Language::Problog => hornet_api::Language::Problog,
            Language::Souffle => hornet_api::Language::Souffle,
        });
        files::deliver(
            self.output.as_ref(),
            &format!("{}\n{}", program.map_err(|error| error.at(&self.model))?, facts.unwrap_or_default()),
        )
    }
}

/// Writes one row as a fact, and counts its NULLs.
type Fact = fn(&Predicate, std::vec::IntoIter<Option<String>>, &mut u64) -> String;

/// Gives the model a task's tables, and returns their rows as facts if these are wanted.
async fn bind(file: &mut ModelFile, task: &Location, fact: Option<Fact>) -> Result<String> {
    let storage = Storage::default();
    let is_source = file.target_table().is_some() && holds_tables(&storage, task).await?;
    let task =
        if is_source { Task::of_model(&storage, task, file, true).await? } else { Task::open(&storage, task).await? };
    let known = task.with_known_facts(&mut file.model)?.inspect(|(_, note)| say(format_args!("note: {note}")));
    let (task, mut model) = (known.map_or(task, |(task, _)| task), file.model.clone());
    let mut dataset = Dataset::resolve(&storage, &task, 0).await?;
    if !file.has_features() && model.needs_dates_as_numbers(&dataset.schema) {
        dataset = dataset.with_dates_as_numbers();
    }
    let label = dataset.label_argument();
    let relations = if file.has_features() || label.is_some() {
        let rules = file.rules(&dataset.layout(), label)?;
        if let (Some(at), None) = (label, &file.scoring) {
            file.scoring =
                Some(Scoring::of_written(&rules, dataset.schema.is_ordered(dataset.schema.target().columns[at].ty))?);
        }
        rules.iter().flat_map(Rule::relations).chain([RelationId::TARGET]).collect()
    } else {
        needed_relations(&dataset.schema, &model.clauses(&dataset.schema)?)
    };
    model.predicates = dataset.signatures(relations.iter().copied());
    *file = ModelFile { scoring: file.scoring.take(), ..dataset.described(model, true) };
    let Some(fact) = fact else { return Ok(String::new()) };
    let scanner = Scanner::new(storage);
    let mut facts = String::new();
    let mut nulls = 0;
    for relation in relations.into_iter().filter(|&relation| relation != RelationId::TARGET) {
        let columns = scanner.read_all(&dataset, dataset.source(relation)).await?;
        for row in 0..columns[0].rows() {
            _ = writeln!(
                facts,
                "{}",
                fact(
                    &dataset.schema[relation],
                    Vec::from_iter(columns.iter().map(|values| values.text(row))).into_iter(),
                    &mut nulls
                )
            );
        }
    }
    Ok(facts)
}
