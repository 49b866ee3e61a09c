//! `hornet job`.

use clap::{Args, Subcommand};
use hornet_data::Location;
use hornet_logic::Result;
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobRequest, JobState, ListRequest};
use serde_json::json;

use super::evaluate;
use super::learn::Destination;
use crate::client::Connection;
use crate::output::{print, print_json, print_table};
use crate::settings::SearchFlags;
use crate::{Outcome, runner};

#[derive(Subcommand)]
#[command(
    after_help = "Example:\n  id=$(hornet job submit s3://bucket/task.toml)\n  hornet job watch $id && hornet job result $id -o model.json"
)]
pub(crate) enum Job {
    /// Queue a task for learning, and print the job's id
    Submit(Box<Submit>),
    /// List the jobs, the oldest first
    List(Common),
    /// Describe a job
    Status(One),
    /// Follow a job until it ends; the status is 2 if it fails or is cancelled
    Watch(One),
    /// End a job
    Cancel {
        #[command(flatten)]
        one: One,
        /// Keep the best rules so far, as a partial model
        #[arg(long, help_heading = None)]
        keep_rules: bool,
    },
    /// Print, and save, what a job produced
    Result {
        /// The job's id
        id: String,
        #[command(flatten)]
        destination: Destination,
        #[command(flatten)]
        connection: Connection,
    },
}

#[derive(Args)]
pub(crate) struct Submit {
    /// The task file, where the cluster can read it
    task: Location,
    /// Submitting again with this id gives the same job
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    search: SearchFlags,
}

#[derive(Args)]
pub(crate) struct One {
    /// The job's id
    id: String,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
pub(crate) struct Common {
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Job {
    pub(super) fn run(self) -> Result<Outcome> {
        match self {
            Self::Submit(submit) => runner::wait_for(submit.run()),
            Self::List(common) => runner::wait_for(common.list()),
            Self::Watch(one) => runner::wait_for(one.watch()),
            Self::Status(One { id, common }) => common.show(&runner::wait_for(async {
                common.connection.open()?.call(async |jobs| jobs.status(JobRequest { id }).await).await
            })?),
            Self::Cancel { one: One { id, common }, keep_rules } => {
                common.show(&runner::wait_for(async { common.connection.open()?.cancel(&id, keep_rules).await })?)
            }
            Self::Result { id, destination, connection } => {
                let (job, result) = runner::wait_for(async {
                    let client = connection.open()?;
                    Ok((
                        client.call(async |jobs| jobs.status(JobRequest { id: id.clone() }).await).await?,
                        client.result(&id).await?,
                    ))
                })?;
                match job.kind.as_str() {
                    "learn" | "fit" => return destination.deliver(&result),
                    "evaluate" | "cv" => evaluate::show(&result, destination.json),
                    _ => print(&result.output),
                }
            }
        }?;
        Ok(Outcome::Done)
    }
}

impl Submit {
    async fn run(self) -> Result<()> {
        let spec = runner::spec(&self.task, self.search.choices(), Kind::Learn(v1::Learn {}))?;
        let job = self.common.connection.open()?.submit(spec, self.request_id).await?;
        if self.common.json { self.common.show(&job) } else { print(job.id) }
    }
}

impl One {
    async fn watch(self) -> Result<()> {
        let client = self.common.connection.open()?;
        let job = if self.common.json {
            client.watch(&self.id, |job| self.common.show(job)).await?
        } else {
            client.follow(&self.id).await?
        };
        if job.state() != JobState::Succeeded {
            client.result(&self.id).await?;
        }
        if self.common.json { Ok(()) } else { self.common.show(&job) }
    }
}

impl Common {
    async fn list(self) -> Result<()> {
        let client = self.connection.open()?;
        let mut all = Vec::new();
        let mut page_token = String::new();
        loop {
            let page = client.call(async |jobs| jobs.list(ListRequest { page_size: 0, page_token }).await).await?;
            all.extend(page.jobs);
            page_token = page.next_page_token;
            if page_token.is_empty() {
                break;
            }
        }
        if self.json {
            return all.iter().try_for_each(|job| self.show(job));
        }
        let cells = |job: v1::Job| {
            [job.id.clone(), job.state().word(), submitted(&job), job.kind, job.rules.len().to_string(), job.task]
        };
        print_table(["job", "state", "submitted", "kind", "rules", "task"], all.into_iter().map(cells))
    }

    fn show(&self, job: &v1::Job) -> Result<()> {
        let v1::Job { id, kind, task, progress, rules, error, .. } = job;
        let state = job.state().word();
        let submitted = submitted(job);
        if self.json {
            return print_json(&json!({
                "id": id, "kind": kind, "task": task, "state": state, "submitted": submitted,
                "progress": progress, "rules": rules, "error": (!error.is_empty()).then_some(error),
            }));
        }
        print(format_args!("{id}  {state}  {kind} {task}"))?;
        rules
            .iter()
            .chain([progress, error])
            .filter(|line| !line.is_empty())
            .try_for_each(|line| print(format_args!("  {line}")))
    }
}

fn submitted(job: &v1::Job) -> String {
    humantime::format_rfc3339_seconds(std::time::UNIX_EPOCH + std::time::Duration::from_millis(job.submitted_at))
        .to_string()
}
