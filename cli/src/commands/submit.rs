//! `hornet job submit`.

use clap::{Args, Subcommand};
use hornet_api::wait_for;
use hornet_data::Location;
use hornet_logic::{Error, Result};
use hornet_proto::v1::{self, job_spec::Kind};

use super::job::show;
use super::{apply, discover, evaluate, learn, mine, prepare};
use crate::connection::Connection;
use crate::output::print;
use crate::runner::Order;
use crate::settings::SearchFlags;

#[derive(Args)]
#[command(
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    after_help = "Examples:
  hornet job submit s3://bucket/task.toml --time-limit 1h
  hornet job submit predict model.json s3://bucket/task.toml -o s3://bucket/predictions.parquet"
)]
pub(crate) struct Submit {
    #[command(subcommand)]
    command: Option<Command>,
    /// The task file to learn from, where the cluster can read it
    #[arg(required = true)]
    task: Option<Location>,
    /// Submitting again with this id gives the same job
    #[arg(long, value_name = "ID", global = true)]
    request_id: Option<String>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    search: SearchFlags,
}

#[derive(Subcommand)]
enum Command {
    /// Queue `hornet learn`
    Learn(learn::Learn),
    /// Queue `hornet evaluate`
    Evaluate(evaluate::Evaluate),
    /// Queue `hornet cv`
    Cv(evaluate::CrossValidate),
    /// Queue `hornet predict`
    Predict(apply::Predict),
    /// Queue `hornet explain`
    Explain(apply::Explain),
    /// Queue `hornet report`
    Report(apply::Report),
    /// Queue `hornet fit`
    Fit(apply::Fit),
    /// Queue `hornet mine`
    Mine(mine::Mine),
    /// Queue `hornet discover`
    #[command(subcommand)]
    Discover(discover::Discover),
    /// Queue `hornet prepare`
    Prepare(prepare::Prepare),
}

impl Submit {
    pub(super) fn run(self) -> Result<()> {
        let (order, json) = match (&self.command, &self.task) {
            (Some(command), _) => command.order()?,
            (None, task) => {
                let task = task.as_ref().ok_or_else(|| Error::input("name a task or a command"))?;
                (
                    Order::new(&self.connection, task.into(), self.search.choices(), Kind::Learn(v1::Learn {}))?,
                    self.json,
                )
            }
        };
        wait_for(async {
            let client = order.connection.open()?;
            let job = client.submit(order.spec.clone(), self.request_id.clone()).await?;
            if json { show(&client, &job, json).await } else { print(job.id) }
        })
    }
}

impl Command {
    /// The job, and whether `--json` is given. What the command would do with the result is refused.
    fn order(&self) -> Result<(Order<'_>, bool)> {
        let saves = |output: &Option<Location>| match output {
            Some(_) => Err(Error::input("a job that is submitted has no result yet; give -o to `hornet job result`")),
            None => Ok(()),
        };
        Ok(match self {
            Self::Learn(own) => (saves(&own.destination.output).and_then(|()| own.order())?, own.destination.json),
            Self::Fit(own) => (saves(&own.destination.output).and_then(|()| own.order())?, own.destination.json),
            Self::Report(own) => (saves(&own.output).and_then(|()| own.order())?, false),
            Self::Evaluate(own) => (own.order()?, own.json),
            Self::Cv(own) => (own.order()?, own.json),
            Self::Explain(own) => (own.order()?, own.json),
            Self::Mine(own) => (own.order()?, own.json),
            Self::Predict(own) => (own.order()?, false),
            Self::Prepare(own) => (own.order()?, false),
            Self::Discover(own) => match own.flags() {
                (None, common) if !common.dot => (own.order()?, common.json),
                _ => return Err(Error::input("--add and --dot need the result; run `hornet discover --coordinator`")),
            },
        })
    }
}
