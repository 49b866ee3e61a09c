//! `hornet learn`.

use clap::Args;
use hornet_data::{Location, Storage};
use hornet_logic::Result;
use hornet_logic::model::{Model, ModelFile};
use hornet_logic::probability::Probabilities;
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult};

use crate::client::Connection;
use crate::output::{print, print_json, say};
use crate::settings::SearchFlags;
use crate::source::Source;
use crate::{Outcome, files, runner};

const EXAMPLES: &str = "Examples:
  hornet learn task.toml -o model.json
  hornet learn tables/ --target orders.status=late
  hornet learn task.toml --algorithm quickfoil --exact
  hornet learn task.toml --recursion --time-limit 30s";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Learn {
    #[command(flatten)]
    destination: Destination,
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
    output: Option<Location>,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
}

impl Learn {
    pub(super) fn run(self) -> Result<Outcome> {
        self.destination.check(&self.source.location)?;
        let opened = self.source.open(&self.connection)?;
        let result = runner::run(
            &self.connection,
            &runner::spec(&opened.task, &self.search.options(), Kind::Learn(v1::Learn {}))?,
        )?;
        self.destination.deliver(&result)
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
            print_rules(model)?;
        }
        saved.map(|()| if model.rules.is_empty() { Outcome::NoRule } else { Outcome::Done })
    }
}

fn print_rules(model: &Model) -> Result<()> {
    for (index, rule) in model.rules.iter().enumerate() {
        let chance = match &model.probabilities {
            Some(Probabilities::NoisyOr { links, .. }) => format!("; link probability {:.3}", links[index]),
            Some(Probabilities::NaiveBayes { covers, .. }) => {
                format!("; likelihood ratio {:.2}", covers[index].pos / covers[index].neg)
            }
            None => String::new(),
        };
        print(format_args!(
            "{}\n  % covers {} positive and {} negative examples{chance}",
            rule.clause, rule.covers.pos, rule.covers.neg
        ))?;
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
