//! `hornet predict`, `explain`, `report` and `fit`: a model, applied to a task.

use clap::Args;
use hornet_coordinator::{Explained, Predicted, Trace};
use hornet_data::Location;
use hornet_logic::prolog::read_one;
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult};

use super::learn::Destination;
use crate::client::Connection;
use crate::flags::Resources;
use crate::output::{parsed, print, say};
use crate::source::Source;
use crate::{Outcome, files, runner};

/// A model and the data that it runs on.
#[derive(Args)]
pub(crate) struct Applied {
    /// A model file, or rules written as Prolog
    model: Location,
    #[command(flatten)]
    pub(super) source: Source,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Args)]
#[command(after_help = "Examples:
  hornet predict model.json new_tables/ -o predictions.csv
  hornet predict model.json task.toml -o predictions.parquet
  hornet predict model.json new/task.toml --examples open_orders.csv")]
pub(crate) struct Predict {
    /// The file to write, as Parquet if its name ends in .parquet [default: CSV on stdout]
    #[arg(long, short, value_name = "FILE")]
    output: Option<Location>,
    /// A table of the tuples to judge [default: every row of the target's table; of a task, its test or training examples]
    #[arg(long, value_name = "FILE")]
    examples: Option<Location>,
    /// Judge every tuple that the target's types allow; the default for a task without examples
    #[arg(long, conflicts_with = "examples")]
    all: bool,
    #[command(flatten)]
    applied: Applied,
}

#[derive(Args)]
#[command(after_help = "Examples:
  hornet explain model.json task.toml ann cat
  hornet explain model.json task.toml 'grandmother(ann,cat)'")]
pub(crate) struct Explain {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    applied: Applied,
    /// The example: its arguments, or the whole fact
    #[arg(required = true, allow_negative_numbers = true, help_heading = None)]
    example: Vec<String>,
}

#[derive(Args)]
#[command(after_help = "Example:\n  hornet report model.json task.toml -o report.html")]
pub(crate) struct Report {
    /// The page to write [default: stdout]
    #[arg(long, short, value_name = "FILE")]
    output: Option<Location>,
    /// Also draw each table's attribute hierarchy, and the lattice of sorts
    #[arg(long)]
    structure: bool,
    #[command(flatten)]
    applied: Applied,
}

#[derive(Args)]
#[command(after_help = "Example:\n  hornet fit rules.pl task.toml -o model.json")]
pub(crate) struct Fit {
    /// Fit naive Bayes, not Noisy-OR
    #[arg(long)]
    naive_bayes: bool,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    applied: Applied,
}

impl Applied {
    /// Runs the job that `kind` makes of the model's text.
    pub(super) fn run(&self, kind: impl FnOnce(String) -> Kind) -> Result<JobResult> {
        let mut model = files::read_model(&self.model)?;
        let opened = self.source.open_for(&mut model, &self.connection)?;
        runner::run(&self.connection, &runner::spec(&opened.task, &self.resources.options(), kind(model.to_json()))?)
    }

    fn check_output(&self, output: Option<&Location>) -> Result<()> {
        files::check_output(output, &[&self.model, &self.source.location])
    }
}

impl Predict {
    pub(super) fn run(self) -> Result<()> {
        self.applied.check_output(self.output.as_ref())?;
        let [output, examples] =
            [&self.output, &self.examples].map(|place| place.as_ref().map(Location::to_string).unwrap_or_default());
        let result = self.applied.run(|model| Kind::Predict(v1::Predict { model, output, examples, all: self.all }))?;
        let Predicted { rows, positive, csv } = parsed(&result)?;
        say(format_args!("{positive} of {rows} examples are predicted positive"));
        csv.map_or(Ok(()), |csv| files::deliver(None, &csv))
    }
}

impl Explain {
    pub(super) fn run(self) -> Result<()> {
        let target = files::read_model(&self.applied.model)?.model.target;
        let fact = if let [text] = &self.example[..] { read_one(text).ok() } else { None };
        let example = match fact.as_ref().and_then(|fact| fact.call()) {
            Some((name, arguments)) if name == target && !arguments.is_empty() => {
                arguments.iter().map(|argument| argument.text()).collect()
            }
            _ => self.example,
        };
        let result = self.applied.run(|model| Kind::Explain(v1::Explain { model, example }))?;
        if self.json {
            return print(&result.output);
        }
        let Explained { predicted, confidence, rules, lemmas } = parsed(&result)?;
        let goal = &rules.first().ok_or_else(|| Error::input("the model has no rules"))?.goal;
        let chance = confidence.map(|chance| format!("; the chance that it holds is {chance:.3}")).unwrap_or_default();
        print(format_args!("{goal} is predicted {}{chance}.", if predicted { "positive" } else { "negative" }))?;
        rules.iter().chain(&lemmas).try_for_each(print_trace)
    }
}

fn print_trace(Trace { rule, clause, goal, facts, fails_at }: &Trace) -> Result<()> {
    print(format_args!(
        "\nRule {rule} {} {goal}:\n  {clause}",
        if fails_at.is_none() { "proves" } else { "does not prove" }
    ))?;
    facts.iter().try_for_each(|fact| print(format_args!("  holds  {fact}")))?;
    fails_at.iter().try_for_each(|literal| print(format_args!("  fails  {literal}")))
}

impl Report {
    pub(super) fn run(self) -> Result<()> {
        self.applied.check_output(self.output.as_ref())?;
        let result = self.applied.run(|model| Kind::Report(v1::Report { model, structure: self.structure }))?;
        files::deliver(self.output.as_ref(), parsed::<serde_json::Value>(&result)?["html"].as_str().unwrap_or_default())
    }
}

impl Fit {
    pub(super) fn run(self) -> Result<Outcome> {
        self.destination.check(&self.applied.source.location)?;
        self.destination
            .deliver(&self.applied.run(|model| Kind::Fit(v1::Fit { model, naive_bayes: self.naive_bayes }))?)
    }
}
