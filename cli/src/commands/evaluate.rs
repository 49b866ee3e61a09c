//! `hornet evaluate`.

use clap::Args;
use hornet_coordinator::Evaluation;
use hornet_data::{Location, Options, Size, Storage};
use hornet_logic::model::{Confusion, Model, Negatives};
use hornet_logic::query::Split;
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult};

use crate::client::Connection;
use crate::output::print;
use crate::runner;

#[derive(Args)]
#[command(after_help = "Example:\n  hornet evaluate model.json task.toml --json")]
pub(crate) struct Evaluate {
    /// The model file
    model: Location,
    /// The task file
    task: Location,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    connection: Connection,
}

/// What a command that does not search may use.
#[derive(Args)]
pub(crate) struct Resources {
    /// Threads for counting [default: every core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
    /// Memory for the whole process, such as 1GiB [default: the container's or the machine's]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<Size>,
}

impl Resources {
    pub(super) fn options(&self) -> Options {
        Options { threads: self.threads.map(usize::from), memory_limit: self.memory_limit, ..Options::default() }
    }
}

/// The text of a model file, once it is known to be one.
pub(super) fn read_model(location: &Location) -> Result<String> {
    let bytes = runner::wait_for(Storage::default().read(location))?;
    Ok(Model::from_json(&bytes).map_err(|error| error.at(location))?.to_json())
}

impl Evaluate {
    pub(super) fn run(self) -> Result<()> {
        let kind = Kind::Evaluate(v1::Evaluate { model: read_model(&self.model)? });
        show(&runner::run(&self.connection, &runner::spec(&self.task, &self.resources.options(), kind)?)?, self.json)
    }
}

pub(super) fn show(result: &JobResult, json: bool) -> Result<()> {
    if json {
        return print(&result.output);
    }
    let Evaluation {
        confusion: Confusion { tp, fp, fn_, tn }, precision, recall, f1, accuracy, split, negatives, ..
    } = serde_json::from_str(&result.output).map_err(Error::internal)?;
    let split = if split == Split::Test { "test" } else { "training" };
    let negatives = match negatives {
        Negatives::Given => "",
        Negatives::Enumerated => ", with the closed world enumerated",
        Negatives::Sampled => ", with negatives sampled from the closed world",
    };
    print(format_args!("On the {split} examples{negatives}:"))?;
    print(format_args!("  positives  {tp} covered, {fn_} missed\n  negatives  {fp} covered, {tn} left alone"))?;
    print(format_args!("  precision {precision:.4}, recall {recall:.4}, F1 {f1:.4}, accuracy {accuracy:.4}"))
}
