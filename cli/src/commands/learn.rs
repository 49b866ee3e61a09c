//! `hornet learn`.

use clap::Args;
use hornet_api::{Model, Session, wait_for};
use hornet_data::{Location, Storage};
use hornet_logic::Result;
use hornet_proto::v1;
use hornet_proto::v1::job_spec::Kind;

use crate::connection::Connection;
use crate::output::{print, print_json, say};
use crate::runner::Order;
use crate::settings::SearchFlags;
use crate::source::Source;
use crate::{Outcome, files};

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
        self.destination.deliver(&self.order()?.call(Session::learn)?)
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
    pub(super) fn deliver(&self, whole: &Model) -> Result<Outcome> {
        let model = &whole.file().model;
        if model.rules.is_empty() {
            say(format_args!("no rule was found: {}", model.stop));
        }
        let saved = match &self.output {
            Some(output) if !model.rules.is_empty() => wait_for(Storage::default().write(output, whole.to_json())),
            _ => Ok(()),
        };
        // The rules are printed even if they could not be saved.
        if self.json {
            print_json(whole.file())?;
        } else if !model.rules.is_empty() {
            print(whole.listing()?)?;
        }
        saved.map(|()| if model.rules.is_empty() { Outcome::NoRule } else { Outcome::Done })
    }
}
