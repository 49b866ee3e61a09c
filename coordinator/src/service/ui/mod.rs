//! The page of jobs: its routes and its guard. It runs no script and fetches nothing.

mod pages;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{StatusCode, uri};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hornet_logic::model::ModelFile;
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobSpec, JobState};
use maud::Markup;
use tonic::service::Routes;

use super::clients::{Caller, Clients};
use super::entry::Entry;
use super::jobs::Jobs;
use crate::task::TASK_TEXT;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";

pub(super) fn routes(jobs: Arc<Jobs>, clients: Clients, address: SocketAddr) -> Routes {
    let router = Router::new()
        .route("/", get(async |State(jobs): State<Arc<Jobs>>| page(pages::overview(&jobs))))
        .route("/jobs/{id}", get(job))
        .route("/jobs/{id}/report", get(report))
        .fallback(async || failure(StatusCode::NOT_FOUND, "There is no such page."))
        .layer(middleware::from_fn_with_state((clients, address), guard));
    Routes::from(router.with_state(jobs))
}

/// A browser gives a client's token as the password, with any name.
async fn guard(State((clients, address)): State<(Clients, SocketAddr)>, mut request: Request, next: Next) -> Response {
    let header = request.headers().get(AUTHORIZATION).map_or(&[][..], |header| header.as_bytes());
    let password = header.strip_prefix(b"Basic ").and_then(|pair| {
        let pair = BASE64_STANDARD.decode(pair).ok()?;
        Some([b"Bearer ", pair.splitn(2, |&byte| byte == b':').nth(1)?].concat())
    });
    let response = match clients.identify(password.as_deref().unwrap_or(header)) {
        // Without tokens, any site could give its own name the address of loopback and read the page.
        Some(_) if !clients.are_known() && address.ip().is_loopback() && !names_loopback(&request) => {
            failure(StatusCode::FORBIDDEN, "Without tokens this page answers only at localhost.")
        }
        Some(caller) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        None => {
            let refusal = failure(StatusCode::UNAUTHORIZED, "Give a client token as the password.");
            ([(WWW_AUTHENTICATE, r#"Basic realm="Hornet""#)], refusal).into_response()
        }
    };
    let headers = [(CONTENT_SECURITY_POLICY, POLICY), (X_CONTENT_TYPE_OPTIONS, "nosniff"), (CACHE_CONTROL, "no-store")];
    (headers, response).into_response()
}

fn names_loopback(request: &Request) -> bool {
    let named = request.headers().get(HOST).and_then(|host| uri::Authority::try_from(host.as_bytes()).ok());
    named.as_ref().or(request.uri().authority()).is_some_and(|named| {
        let host = named.host().trim_matches(['[', ']']);
        host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}

async fn job(State(jobs): State<Arc<Jobs>>, Path(id): Path<String>) -> Response {
    let Some(entry) = jobs.find(&id) else { return no_job() };
    page(pages::job(&entry, jobs.outcome(&entry).await.as_ref()))
}

/// The page that a report job has made. For a job that has made a model, one such job is submitted.
async fn report(
    State(jobs): State<Arc<Jobs>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Response {
    let Some(entry) = jobs.find(&id) else { return no_job() };
    let response = match (entry.describe().kind.as_str(), jobs.outcome(&entry).await) {
        ("report", Some(Ok(result))) => serde_json::from_str::<serde_json::Value>(&result.output)
            .map(|output| Html(output["html"].as_str().unwrap_or_default().to_owned()).into_response())
            .map_err(Error::internal),
        ("learn" | "fit", Some(Ok(_))) => {
            // It runs to its end even if the browser hangs up, so that what is stored is also known.
            let submitted = tokio::spawn(async move { submit_report(&jobs, &entry, &caller).await }).await;
            let id = submitted.map_err(Error::internal).flatten();
            id.map(|id| Redirect::to(&format!("/jobs/{id}/report")).into_response())
        }
        (_, outcome) => Ok(page(pages::job(&entry, outcome.as_ref()))),
    };
    response.unwrap_or_else(|error| failure(StatusCode::SERVICE_UNAVAILABLE, &error.message))
}

async fn submit_report(jobs: &Jobs, entry: &Entry, caller: &Caller) -> Result<String> {
    let record = jobs.ended(entry).await.ok_or_else(Error::cancelled)??;
    let (request_id, task) = (format!("report of {} at {}", record.id, record.submitted_at), record.spec.task.clone());
    let mut settings = record.spec.settings.clone();
    settings.retain(|name, _| name == TASK_TEXT);
    let model = ModelFile::from_json(record.outcome()?.output.as_bytes())?.to_json();
    let spec = JobSpec { task, settings, kind: Some(Kind::Report(v1::Report { model, structure: false })) };
    let mut report = jobs.submit(&request_id, spec.clone(), &caller.name).await?;
    if matches!(report.state(), JobState::Failed | JobState::Cancelled) {
        jobs.delete(&report).await?;
        report = jobs.submit(&request_id, spec, &caller.name).await?;
    }
    Ok(report.describe().id)
}

fn page(markup: Markup) -> Response {
    Html(markup.into_string()).into_response()
}

fn no_job() -> Response {
    failure(StatusCode::NOT_FOUND, "There is no such job.")
}

fn failure(status: StatusCode, message: &str) -> Response {
    (status, page(pages::message(message))).into_response()
}
