//! `hornet predict`, `explain`, `report` and `fit`: a model, applied to a task.

use clap::Args;
use hornet_api::Model;
use hornet_coordinator::{Predicted, Reason, Reasons, Trace};
use hornet_data::Location;
use hornet_logic::prolog::read_one;
use hornet_logic::{Constant, Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self};

use super::learn::Destination;
use crate::connection::Connection;
use crate::flags::Resources;
use crate::output::{parsed, print, print_rows, say};
use crate::runner::Order;
use crate::source::Source;
use crate::{Outcome, files};

/// The rules of a sum that `explain` prints.
const SHOWN_WEIGHTS: usize = 8;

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
    pub(super) json: bool,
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
    pub(super) output: Option<Location>,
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
    pub(super) destination: Destination,
    #[command(flatten)]
    applied: Applied,
}

impl Applied {
    /// The job that `kind` makes of the model's text.
    pub(super) fn order(&self, kind: impl FnOnce(String) -> Kind) -> Result<Order<'_>> {
        let mut model = files::read_model(&self.model)?;
        let opened = self.source.open_for(&mut model, &self.connection)?;
        Order::new(&self.connection, opened, self.resources.options(), kind(model.to_json()))
    }

    fn check_output(&self, output: Option<&Location>) -> Result<()> {
        files::check_output(output, &[&self.model, &self.source.location])
    }
}

impl Predict {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        self.applied.check_output(self.output.as_ref())?;
        let [output, examples] =
            [&self.output, &self.examples].map(|place| place.as_ref().map(Location::to_string).unwrap_or_default());
        self.applied.order(|model| Kind::Predict(v1::Predict { model, output, examples, all: self.all }))
    }

    pub(super) fn run(self) -> Result<()> {
        let Predicted { rows, positive, csv } = parsed(&self.order()?.run()?)?;
        match files::read_model(&self.applied.model)?.database.label.and_then(|label| label.predicts) {
            Some(_) => say(format_args!("{rows} rows are predicted")),
            None => say(format_args!("{positive} of {rows} examples are predicted positive")),
        }
        csv.map_or(Ok(()), |csv| files::deliver(None, &csv))
    }
}

impl Explain {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        let target = files::read_model(&self.applied.model)?.model.target;
        let fact = if let [text] = &self.example[..] { read_one(text).ok() } else { None };
        let example = match fact.as_ref().and_then(|fact| fact.call()) {
            Some((name, arguments)) if name == target && !arguments.is_empty() => {
                arguments.iter().map(|argument| argument.text()).collect()
            }
            _ => self.example.clone(),
        };
        self.applied.order(|model| Kind::Explain(v1::Explain { model, example }))
    }

    pub(super) fn run(self) -> Result<()> {
        let result = self.order()?.run()?;
        if self.json {
            return print(&result.output);
        }
        let Reasons { predicted, confidence, goal, rules, lemmas } = parsed(&result)?;
        let goal = rules.first().map_or(&goal, |first| &first.trace.goal);
        if goal.is_empty() {
            return Err(Error::input("the model has no rules"));
        }
        let (predicted, what) = match predicted {
            serde_json::Value::Bool(holds) => (if holds { "positive" } else { "negative" }.to_owned(), "that it holds"),
            label => (label.as_str().map_or_else(|| label.to_string(), str::to_owned), "of that"),
        };
        let chance = confidence.map(|chance| format!("; the chance {what} is {chance:.3}")).unwrap_or_default();
        print(format_args!("{goal} is predicted {predicted}{chance}."))?;
        let shown =
            if rules.iter().any(|rule| rule.share.is_some()) { SHOWN_WEIGHTS.min(rules.len()) } else { rules.len() };
        rules[..shown].iter().try_for_each(print_reason)?;
        if shown < rules.len() {
            let share: f64 = rules[shown..].iter().filter_map(|rule| rule.share).sum();
            print(format_args!(
                "\n{} more rules have {:.0}% of the weight; --json lists them.",
                rules.len() - shown,
                100.0 * share
            ))?;
        }
        lemmas.iter().try_for_each(print_trace)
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

fn print_reason(Reason { trace, effect, share, tests }: &Reason) -> Result<()> {
    if tests.is_empty() && effect.is_none() {
        return print_trace(trace);
    }
    let effect = effect.as_ref().map(|effect| format!(", {effect}")).unwrap_or_default();
    let share = share.map(|share| format!(", {:.0}% of all", 100.0 * share)).unwrap_or_default();
    let covers = if trace.fails_at.is_none() { "covers it" } else { "does not cover it" };
    print(format_args!("\nRule {} {covers}{effect}{share}:\n  {}", trace.rule, trace.clause))?;
    for test in tests {
        let value = test.value.as_ref().map(|value| format!(": {value}")).unwrap_or_default();
        print(format_args!("  {}  {}{value}", if test.holds { "holds" } else { "fails" }, test.words))?;
        let row =
            |row: &Vec<Option<Constant>>| row.iter().map(|cell| cell.as_deref().unwrap_or("NULL").to_owned()).collect();
        if !test.rows.is_empty() && !test.columns.is_empty() {
            print_rows(
                &Vec::from_iter([test.columns.clone()].into_iter().chain(test.rows.iter().map(row))),
                "         ",
            )?;
        }
        if test.count > test.rows.len() {
            print(format_args!("         and {} more rows", test.count - test.rows.len()))?;
        }
    }
    Ok(())
}

impl Report {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        self.applied.order(|model| Kind::Report(v1::Report { model, structure: self.structure }))
    }

    pub(super) fn run(self) -> Result<()> {
        self.applied.check_output(self.output.as_ref())?;
        deliver_report(self.output.as_ref(), &self.order()?.run()?)
    }
}

pub(super) fn deliver_report(output: Option<&Location>, result: &v1::JobResult) -> Result<()> {
    files::deliver(output, parsed::<serde_json::Value>(result)?["html"].as_str().unwrap_or_default())
}

impl Fit {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        self.applied.order(|model| Kind::Fit(v1::Fit { model, naive_bayes: self.naive_bayes }))
    }

    pub(super) fn run(self) -> Result<Outcome> {
        self.destination.check(&self.applied.source.location)?;
        self.destination.deliver(&Model::from_json(&self.order()?.run()?.output)?)
    }
}
