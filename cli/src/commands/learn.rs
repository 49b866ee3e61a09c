//! `hornet learn`.

use clap::Args;
use hornet_data::{Location, Options, Storage};
use hornet_logic::model::Model;
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult};

use crate::client::Connection;
use crate::output::{print, print_json, say};
use crate::{Outcome, runner};

const EXAMPLES: &str = "Examples:
  hornet learn task.toml -o model.json
  hornet learn task.toml --algorithm quickfoil --exact
  hornet learn task.toml --recursion --time-limit 30s";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Learn {
    /// The task file
    task: Location,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    options: Options,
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
        self.destination.check(&self.task)?;
        let result =
            runner::run(&self.connection, &runner::spec(&self.task, &self.options, Kind::Learn(v1::Learn {}))?)?;
        self.destination.deliver(&result)
    }
}

impl Destination {
    /// Refuses, before any work is done, a place that cannot take the model.
    fn check(&self, task: &Location) -> Result<()> {
        let Some(output) = &self.output else { return Ok(()) };
        if output == task {
            return Err(Error::input(format!("{output}: this is the task file; save the model elsewhere")));
        }
        match output.local_path() {
            Some(path) if path.is_dir() => {
                Err(Error::input(format!("{output}: is a folder; name a file for the model")))
            }
            Some(path) if path.ancestors().skip(1).any(std::path::Path::is_file) => {
                Err(Error::input(format!("{output}: its folder is a file")))
            }
            _ => Ok(()),
        }
    }

    /// Saves and prints a model. One without rules is not saved, so that it replaces nothing.
    pub(super) fn deliver(&self, result: &JobResult) -> Result<Outcome> {
        let model = Model::from_json(result.output.as_bytes())?;
        tracing::debug!(measurements = %serde_json::json!(result.measurements), "measured");
        if model.rules.is_empty() {
            say(format_args!("no rule was found: {}", model.stop));
        }
        result.notes.iter().for_each(|note| say(format_args!("note: {note}")));
        let saved = match &self.output {
            Some(output) if !model.rules.is_empty() => {
                runner::wait_for(Storage::default().write(output, result.output.clone()))
            }
            _ => Ok(()),
        };
        // The rules are printed even if they could not be saved.
        if self.json {
            print_json(&model)?;
        } else if !model.rules.is_empty() {
            print_rules(&model)?;
        }
        saved.map(|()| if model.rules.is_empty() { Outcome::NoRule } else { Outcome::Done })
    }
}

fn print_rules(model: &Model) -> Result<()> {
    for rule in &model.rules {
        print(format_args!(
            "{}\n  % covers {} positive and {} negative examples",
            rule.clause, rule.covers.pos, rule.covers.neg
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
