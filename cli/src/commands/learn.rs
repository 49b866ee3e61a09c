//! `hornet learn`.

use clap::Args;
use hornet_data::{Location, Storage};
use hornet_logic::features::Layout;
use hornet_logic::model::ModelFile;
use hornet_logic::probability::Probabilities;
use hornet_logic::scoring::{self, Combination};
use hornet_logic::{PerClass, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult};

use crate::client::Connection;
use crate::output::{print, print_json, say};
use crate::runner::Order;
use crate::settings::SearchFlags;
use crate::source::Source;
use crate::{Outcome, files, runner};

/// The rules of a sum that are printed.
const SHOWN_WEIGHTS: usize = 20;

const EXAMPLES: &str = "Examples:
  hornet learn task.toml -o model.json
  hornet learn tables/ --target orders.status=late
  hornet learn tables/ --label orders.days_late --cutoff placed --algorithm boost
  hornet learn task.toml --algorithm quickfoil --exact
  hornet learn task.toml --recursion --time-limit 30s";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Learn {
    #[command(flatten)]
    pub(super) destination: Destination,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    connection: Connection,
}

/// What is done with a model.
#[derive(Args)]
pub(crate) struct Destination {
    /// Save the model here
    #[arg(long, short, value_name = "MODEL")]
    pub(super) output: Option<Location>,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
}

impl Learn {
    pub(super) fn run(self) -> Result<Outcome> {
        self.destination.check(&self.source.location)?;
        self.destination.deliver(&self.order()?.run()?)
    }

    pub(super) fn order(&self) -> Result<Order<'_>> {
        let opened = self.source.open(&self.connection)?;
        Order::new(&self.connection, opened, self.search.choices(), Kind::Learn(v1::Learn {}))
    }
}

impl Destination {
    /// Refuses, before any work is done, a place that cannot take the model.
    pub(super) fn check(&self, task: &Location) -> Result<()> {
        files::check_output(self.output.as_ref(), &[task])
    }

    /// Saves and prints a model. One without rules is not saved, so that it replaces nothing.
    pub(super) fn deliver(&self, result: &JobResult) -> Result<Outcome> {
        let file = ModelFile::from_json(result.output.as_bytes())?;
        let model = &file.model;
        tracing::debug!(measurements = %serde_json::json!(result.measurements), "measured");
        if model.rules.is_empty() {
            say(format_args!("no rule was found: {}", model.stop));
        }
        let saved = match &self.output {
            Some(output) if !model.rules.is_empty() => {
                runner::wait_for(Storage::default().write(output, result.output.clone()))
            }
            _ => Ok(()),
        };
        // The rules are printed even if they could not be saved.
        if self.json {
            print_json(&file)?;
        } else if !model.rules.is_empty() {
            print_rules(&file)?;
        }
        saved.map(|()| if model.rules.is_empty() { Outcome::NoRule } else { Outcome::Done })
    }
}

fn print_rules(file @ ModelFile { model, scoring, .. }: &ModelFile) -> Result<()> {
    let mut words = Vec::new();
    if file.has_features() {
        let schema = model.schema()?;
        let layout = Layout::new(&schema, &model.predicates, &file.database);
        words = file.rules(&layout, file.label_argument(&schema))?.iter().map(|rule| rule.to_words(&layout)).collect();
    }
    let is_sum = scoring.as_ref().is_some_and(|own| matches!(own.combination, Combination::Sum { .. }));
    let shown = if is_sum { SHOWN_WEIGHTS.min(model.rules.len()) } else { model.rules.len() };
    for (index, rule) in model.rules.iter().enumerate().take(shown) {
        let chance = match &model.probabilities {
            Some(Probabilities::NoisyOr { links, .. }) => format!("; link probability {:.3}", links[index]),
            Some(Probabilities::NaiveBayes { covers, .. }) => {
                format!("; likelihood ratio {:.2}", covers[index].pos / covers[index].neg)
            }
            None => scoring.as_ref().map(|own| format!("; {}", own.effect(index))).unwrap_or_default(),
        };
        let PerClass { pos, neg } = rule.covers;
        let covers = match scoring.as_ref().map(|own| &own.outcome) {
            Some(scoring::Outcome::Class(_)) => format!("{pos} examples of its class and {neg} of others"),
            Some(scoring::Outcome::Number) => format!("{pos} examples"),
            _ => format!("{pos} positive and {neg} negative examples"),
        };
        let words =
            words.get(index).map(|words| format!("\n  % {}", words.replace(char::is_control, " "))).unwrap_or_default();
        print(format_args!("{}{words}\n  % covers {covers}{chance}", rule.clause))?;
    }
    match scoring {
        Some(_) if is_sum && shown == model.rules.len() => print(files::ADDED_UP)?,
        Some(_) if is_sum => print(format_args!(
            "{} These are the first {shown} of {}; the model and its report have all.",
            files::ADDED_UP,
            model.rules.len()
        ))?,
        Some(_) => print("% The first rule that covers an example decides.")?,
        None => {}
    }
    if let Some(measures) = &file.measures {
        return print(format_args!("% On the training examples: {measures}.\n% Stopped: {}.", model.stop));
    }
    if let Some(probabilities) = &model.probabilities {
        print(format_args!(
            "% With no rule, the probability is {:.3}.",
            probabilities.of(&vec![false; model.rules.len()])
        ))?;
    }
    let training = model.training;
    print(format_args!(
        "% On {} positive and {} negative training examples: precision {:.3}, recall {:.3}, F1 {:.3}.\n% Stopped: {}.",
        training.tp + training.fn_,
        training.fp + training.tn,
        training.precision(),
        training.recall(),
        training.f1(),
        model.stop
    ))
}
