//! `hornet prepare`.

use clap::Args;
use hornet_data::Location;
use hornet_logic::Result;
use hornet_proto::v1::{self, job_spec::Kind};

use crate::connection::Connection;
use crate::flags::Resources;
use crate::output::say;
use crate::runner::Order;

#[derive(Args)]
#[command(after_help = "Example:\n  hornet prepare task.toml -o s3://bucket/prepared")]
pub(crate) struct Prepare {
    /// The task file
    task: Location,
    /// The folder for the new task.toml and its tables
    #[arg(long, short, value_name = "URL")]
    output: Location,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    connection: Connection,
}

impl Prepare {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        let kind = Kind::Prepare(v1::Prepare { output: self.output.to_string() });
        Order::new(&self.connection, (&self.task).into(), self.resources.options(), kind)
    }

    pub(super) fn run(self) -> Result<()> {
        self.order()?.run()?;
        say(format_args!("wrote {}", self.output.join("task.toml")?));
        Ok(())
    }
}
