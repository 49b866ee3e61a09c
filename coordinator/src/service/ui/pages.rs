//! The HTML of the page of jobs.

use std::time::{Duration, UNIX_EPOCH};

use hornet_data::Size;
use hornet_logic::Result;
use hornet_logic::model::ModelFile;
use hornet_logic::report::STYLE;
use hornet_proto::operations::Account;
use hornet_proto::v1::{self, JobResult};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::service::entry::Entry;
use crate::service::jobs::Jobs;
use crate::service::record::now;

/// The jobs that have ended that are listed.
const MAX_ENDED: usize = 200;
/// The bytes of a result that are shown, if it is no model.
const MAX_OUTPUT: usize = 20_000;
const REFRESH_SECONDS: u32 = 2;

pub(super) fn overview(jobs: &Jobs) -> Markup {
    let (ended, open): (Vec<_>, Vec<_>) = jobs.list().into_iter().rev().partition(|entry| entry.state().has_ended());
    let (workers, set_aside) = (jobs.cluster.pool.workers(), jobs.cluster.pool.set_aside());
    let body = html! {
        @if let Some(fault) = jobs.fault.borrow().as_ref() { p.failed { "Jobs cannot be stored: " (fault) } }
        h2 { "Workers" }
        @if workers.is_empty() { p { "There is none. Start one with " code { "hornet worker" } "." } } @else {
            table.list {
                tr { @for name in ["worker", "threads", "jobs", "memory", "read", "state"] { th { (name) } } }
                @for worker in &workers { (worker_row(worker, set_aside.get(&worker.id))) }
            }
        }
        h2 { "Jobs" }
        @if open.is_empty() && ended.is_empty() { p { "There is none." } } @else {
            table.list {
                tr { @for name in ["job", "state", "owner", "kind", "time", "CPU", "read", "task"] { th { (name) } } }
                @for entry in open.iter().chain(ended.iter().take(MAX_ENDED)) { (job_row(entry)) }
            }
        }
        @if ended.len() > MAX_ENDED {
            p.note { (ended.len() - MAX_ENDED) " older jobs are not shown; " code { "hornet job list" } " has all." }
        }
    };
    frame("Hornet", true, &body)
}

fn worker_row(worker: &v1::Worker, set_aside: Option<&String>) -> Markup {
    let usage = worker.usage.unwrap_or_default();
    html! { tr {
        td { (worker.url) } td { (usage.threads) } td { (usage.jobs) }
        td {
            meter value=(usage.resident_bytes) max=(usage.memory_limit) {} " "
            (Size(usage.resident_bytes)) " of " (Size(usage.memory_limit))
        }
        td { (Size(usage.bytes_read)) }
        @if let Some(reason) = set_aside { td.failed { "set aside: " (reason) } } @else { td { "in use" } }
    } }
}

fn job_row(entry: &Entry) -> Markup {
    let (job, account) = (entry.describe(), entry.account());
    html! { tr {
        td { a href={ "/jobs/" (job.id) } { (job.id) } }
        td class=(job.state().word()) { (job.state().word()) }
        td { (account.owner) } td { (job.kind) } td { (time(&account)) }
        td { (format!("{:.1} s", account.cpu_seconds)) } td { (Size(account.bytes_read)) }
        td { (job.task) @if !job.progress.is_empty() { br; code { (job.progress) } } }
    } }
}

pub(super) fn job(entry: &Entry, outcome: Option<&Result<JobResult>>) -> Markup {
    let (job, account) = (entry.describe(), entry.account());
    let facts = [
        ("task", job.task.clone()),
        ("owner", account.owner.clone()),
        ("submitted", instant(job.submitted_at)),
        ("started", instant(account.started_at)),
        ("ended", instant(account.ended_at)),
        ("time", time(&account)),
        ("CPU", format!("{:.1} s", account.cpu_seconds)),
        ("read", Size(account.bytes_read).to_string()),
        ("progress", job.progress.clone()),
    ];
    let body = html! {
        p { a href="/" { "All jobs" } }
        table.list {
            tr { th { "state" } td class=(job.state().word()) { (job.state().word()) } }
            @for (name, value) in facts.iter().filter(|(_, value)| !value.is_empty()) { tr { th { (name) } td { (value) } } }
        }
        @if let Some(Ok(result)) = outcome { (produced(&job, result)) } @else {
            @if let Some(Err(error)) = outcome { p.failed { (error) } }
            @if !job.rules.is_empty() { h2 { "Rules so far" } @for rule in &job.rules { pre { (rule) } } }
        }
    };
    frame(&format!("{} {}", job.kind, job.id), outcome.is_none(), &body)
}

fn produced(job: &v1::Job, result: &JobResult) -> Markup {
    let model = ModelFile::from_json(result.output.as_bytes()).ok().map(|file| file.model);
    let shown = &result.output[..result.output.floor_char_boundary(MAX_OUTPUT)];
    let link = html! { p { a href={ "/jobs/" (job.id) "/report" } { "The report" } } };
    html! {
        @if let Some(model) = &model {
            h2 { "Rules" }
            @if model.rules.is_empty() { p { "No rule was found: " (model.stop) "." } } @else { (link) }
            @for rule in &model.rules { pre { (rule.clause) } }
        } @else if job.kind == "report" { (link) } @else {
            h2 { "Result" }
            pre { (shown) }
            @if shown.len() < result.output.len() { p.note { code { "hornet job result" } " has the rest." } }
        }
        @if !result.notes.is_empty() { h2 { "Notes" } ul { @for note in &result.notes { li { (note) } } } }
    }
}

pub(super) fn message(text: &str) -> Markup {
    frame("Hornet", false, &html! { p { (text) } p { a href="/" { "All jobs" } } })
}

fn frame(title: &str, is_live: bool, body: &Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if is_live { meta http-equiv="refresh" content=(REFRESH_SECONDS); }
                title { (title) }
                style { (PreEscaped(STYLE)) (PreEscaped(include_str!("style.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    }
}

/// From its start to its end, or until now.
fn time(account: &Account) -> String {
    let end = if account.ended_at == 0 { now() } else { account.ended_at };
    match end.saturating_sub(account.started_at) {
        _ if account.started_at == 0 => String::new(),
        time @ ..60_000 => format!("{:.1} s", time as f64 / 1000.0),
        time => humantime::format_duration(Duration::from_secs(time / 1000)).to_string(),
    }
}

fn instant(milliseconds: u64) -> String {
    let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_millis(milliseconds));
    if milliseconds == 0 { String::new() } else { time.to_string() }
}
