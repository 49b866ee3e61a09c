//! `hornet job`.

use std::time::{Duration, UNIX_EPOCH};

use clap::{Args, Subcommand};
use hornet_api::{Client, Model, wait_for};
use hornet_data::Size;
use hornet_logic::Result;
use hornet_proto::operations::Account;
use hornet_proto::v1::{self, JobRequest, JobState, ListRequest};
use serde_json::{Value, json};

use super::learn::Destination;
use super::submit::Submit;
use super::{apply, evaluate};
use crate::connection::Connection;
use crate::output::{print, print_json, print_table, say};
use crate::{Outcome, files, runner};

#[derive(Subcommand)]
#[command(
    after_help = "Example:\n  id=$(hornet job submit s3://bucket/task.toml)\n  hornet job watch $id && hornet job result $id -o model.json"
)]
pub(crate) enum Job {
    /// Queue a task for learning, or any other command, and print the job's id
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
    /// Remove a job that has ended, with its result
    Delete(One),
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
            Self::Submit(submit) => submit.run(),
            Self::List(common) => wait_for(common.list()),
            Self::Watch(one) => wait_for(one.watch()),
            Self::Status(One { id, common }) => wait_for(async {
                let client = common.connection.open()?;
                show(&client, &client.call(async |jobs| jobs.status(JobRequest { id }).await).await?, common.json).await
            }),
            Self::Cancel { one: One { id, common }, keep_rules } => wait_for(async {
                let client = common.connection.open()?;
                show(&client, &client.cancel(&id, keep_rules).await?, common.json).await
            }),
            Self::Delete(One { id, common }) => {
                wait_for(async { common.connection.open()?.delete(&id).await })?;
                say(format_args!("deleted {id}"));
                if common.json { print_json(&json!({ "id": id, "deleted": true })) } else { Ok(()) }
            }
            Self::Result { id, destination, connection } => return result(&id, &destination, &connection),
        }?;
        Ok(Outcome::Done)
    }
}

fn result(id: &str, destination: &Destination, connection: &Connection) -> Result<Outcome> {
    let (job, result) = wait_for(async {
        let client = connection.open()?;
        let job = client.call(async |jobs| jobs.status(JobRequest { id: id.to_owned() }).await).await?;
        Ok((job, client.result(id).await?))
    })?;
    result.notes.iter().for_each(|note| say(format_args!("note: {note}")));
    match (job.kind.as_str(), destination.output.as_ref()) {
        ("learn" | "fit", _) => {
            tracing::debug!(measurements = %json!(result.measurements), "measured");
            return destination.deliver(&Model::from_json(&result.output)?);
        }
        (_, None) => Ok(()),
        ("report", output) => apply::deliver_report(output, &result),
        (_, output) => files::deliver(output, &result.output),
    }?;
    match job.kind.as_str() {
        "evaluate" | "cv" => evaluate::show(&result, destination.json),
        "report" if destination.output.is_some() && !destination.json => Ok(()),
        _ => print(&result.output),
    }?;
    Ok(Outcome::Done)
}

impl One {
    async fn watch(self) -> Result<()> {
        let client = self.common.connection.open()?;
        let job = if self.common.json {
            client.watch(&self.id, async |job| show(&client, job, true).await).await?
        } else {
            runner::shown().follow(&client, &self.id).await?
        };
        if job.state() != JobState::Succeeded {
            client.result(&self.id).await?;
        }
        if self.common.json { Ok(()) } else { show(&client, &job, false).await }
    }
}

impl Common {
    async fn list(self) -> Result<()> {
        let client = self.connection.open()?;
        let mut all = Vec::new();
        let mut page_token = String::new();
        loop {
            let page = client.call(async |jobs| jobs.list(ListRequest { page_size: 0, page_token }).await).await?;
            let accounts = client.accounts(&page.jobs).await?;
            all.extend(page.jobs.into_iter().zip(accounts));
            page_token = page.next_page_token;
            if page_token.is_empty() {
                break;
            }
        }
        if self.json {
            return all.iter().try_for_each(|(job, account)| print_json(&as_json(job, account)));
        }
        let cells = |(job, account): (v1::Job, Account)| {
            let (state, submitted, rules) =
                (job.state().word(), instant(job.submitted_at), job.rules.len().to_string());
            let (cpu, read) = (format!("{:.1}", account.cpu_seconds), Size(account.bytes_read).to_string());
            [job.id, state, submitted.unwrap_or_default(), job.kind, rules, job.task, cpu, read, account.owner]
        };
        let header = ["job", "state", "submitted", "kind", "rules", "task", "CPU s", "read", "owner"];
        print_table(header, all.into_iter().map(cells))
    }
}

pub(super) async fn show(client: &Client, job: &v1::Job, json: bool) -> Result<()> {
    let account = client.accounts(std::slice::from_ref(job)).await?.remove(0);
    if json {
        return print_json(&as_json(job, &account));
    }
    let v1::Job { id, kind, task, progress, rules, error, .. } = job;
    print(format_args!("{id}  {}  {kind} {task}", job.state().word()))?;
    let facts = [
        (!account.owner.is_empty()).then(|| format!("owner {}", account.owner)),
        instant(account.started_at).map(|time| format!("started {time}")),
        instant(account.ended_at).map(|time| format!("ended {time}")),
        (account.started_at > 0)
            .then(|| format!("{:.1} CPU s, {} read", account.cpu_seconds, Size(account.bytes_read))),
    ];
    let facts = Vec::from_iter(facts.into_iter().flatten()).join(", ");
    let mut lines = rules.iter().chain([progress, error, &facts]).filter(|line| !line.is_empty());
    lines.try_for_each(|line| print(format_args!("  {line}")))
}

fn as_json(job: &v1::Job, account: &Account) -> Value {
    let v1::Job { id, kind, task, progress, rules, error, .. } = job;
    let Account { owner, started_at, ended_at, cpu_seconds, bytes_read } = account;
    json!({
        "id": id, "kind": kind, "task": task, "state": job.state().word(), "submitted": instant(job.submitted_at),
        "progress": progress, "rules": rules, "error": (!error.is_empty()).then_some(error),
        "owner": (!owner.is_empty()).then_some(owner), "started": instant(*started_at), "ended": instant(*ended_at),
        "cpu_seconds": cpu_seconds, "bytes_read": bytes_read,
    })
}

fn instant(milliseconds: u64) -> Option<String> {
    (milliseconds > 0)
        .then(|| humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_millis(milliseconds)).to_string())
}
