//! `hornet init` and `hornet import`.

use clap::Args;
use hornet_api::Task;
use hornet_data::Location;
use hornet_logic::Result;

use crate::files;
use crate::output::say;
use crate::source::{self, Asked};

#[derive(Args)]
#[command(after_help = "Examples:
  hornet init tables/ --target orders.status=late -o task.toml
  hornet init shop.sqlite --target Invoice.BillingCountry=USA,Canada
  hornet init postgres://ann@db/shop --target orders.status=late --ignore refunds
  hornet init tables/ --target loan.status=bad --cutoff granted --time payment.paid_on")]
pub(crate) struct Init {
    /// A folder or bucket of tables, one table, a SQLite file, or a postgres:// URL
    #[arg(value_parser = Location::parse_with_password)]
    source: Location,
    /// The task file to write
    #[arg(long, short, value_name = "TASK", default_value = "task.toml")]
    output: Location,
    /// Replace the task file if there is one
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    asked: Asked,
}

#[derive(Args)]
#[command(after_help = "Examples:
  hornet import trains.b -o trains
  hornet import popper/zendo/ -o zendo
  hornet import triples.tsv --target located_in -o places")]
pub(crate) struct Import {
    /// A file or folder of Aleph, Popper, FOIL, BoostSRL, Prolog facts or triples
    source: Location,
    /// The folder for task.toml and its Parquet files
    #[arg(long, short, value_name = "DIR")]
    output: Location,
    /// The predicate to learn [default: the one that the files name]
    #[arg(long, value_name = "NAME")]
    target: Option<String>,
    /// Replace the task file if there is one
    #[arg(long)]
    force: bool,
}

impl Init {
    pub(super) fn run(self) -> Result<()> {
        files::check_output(Some(&self.output), &[&self.source])?;
        files::check_new(&self.output, self.force)?;
        source::say_account(&Task::write(&self.source.into(), &self.asked.question()?, &self.output)?);
        say(format_args!("wrote {}; check its joins and types, then run `hornet learn` on it", self.output));
        Ok(())
    }
}

impl Import {
    pub(super) fn run(self) -> Result<()> {
        files::check_new(&self.output.join("task.toml")?, self.force)?;
        let imported = source::import(&self.source, self.target.as_deref(), &self.output)?;
        say(format_args!("read {} files", imported.format));
        imported.tasks.iter().for_each(|task| say(format_args!("wrote {task}")));
        Ok(())
    }
}
