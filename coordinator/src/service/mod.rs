//! The coordinator as a process.

mod api;
mod clients;
mod entry;
mod jobs;
mod record;
mod scheduler;
mod state;
mod ui;
mod upkeep;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hornet_data::{Location, Storage};
use hornet_logic::{Error, Result};
use hornet_metrics::Metric;
use hornet_proto::operations::operations_server::OperationsServer;
use hornet_proto::v1::jobs_server::JobsServer;
use hornet_proto::v1::registry_server::RegistryServer;
use hornet_proto::v1::{DESCRIPTORS, JobState};
use hornet_proto::{Guard, Tls, Token};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::service::interceptor::InterceptedService;

use crate::{Cluster, Pool, Timing};
use api::Api;
use clients::Clients;
use entry::Entry;
use jobs::Jobs;
use scheduler::Scheduler;
use state::State;

const MAX_REQUEST_BYTES: usize = 4 << 20;

/// How the coordinator runs.
pub struct Config {
    /// Where the API listens.
    pub listen: SocketAddr,
    /// Where `/metrics` listens.
    pub metrics: Option<SocketAddr>,
    /// Where jobs are kept.
    pub state: Option<Location>,
    /// The folders that jobs may read and write. None means any, which only loopback allows.
    pub data_roots: Vec<Location>,
    /// What clients must present.
    pub client_token: Option<Token>,
    /// What workers must present, and what is presented to them.
    pub worker_token: Option<Token>,
    /// Whether it may listen beyond loopback without tokens and roots.
    pub insecure: bool,
    /// Its certificates.
    pub tls: Tls,
    /// How long it waits for workers.
    pub timing: Timing,
    /// Jobs that run at once.
    pub max_running: usize,
    /// Jobs that may wait.
    pub max_queued: usize,
}

/// How a coordinator is shared.
#[derive(Default)]
pub struct Policy {
    /// A file of named client tokens.
    pub client_tokens: Option<PathBuf>,
    /// How long a job is kept after it has ended.
    pub keep_jobs: Option<Duration>,
    /// How long a job may run.
    pub max_job_time: Option<Duration>,
    /// Where the page of jobs listens.
    pub ui: Option<SocketAddr>,
}

/// Serves until `shutdown`. Jobs that are running then resume at the next start.
pub async fn serve(config: Config, shutdown: CancellationToken) -> Result<()> {
    serve_with(config, Policy::default(), shutdown).await
}

/// The same with a policy.
pub async fn serve_with(config: Config, policy: Policy, shutdown: CancellationToken) -> Result<()> {
    let clients = Clients::load(config.client_token.clone(), policy.client_tokens.as_deref())?;
    check_guards(&config, &policy, &clients)?;
    let bind = |address| hornet_proto::bind(address, config.insecure || clients.are_known());
    let (incoming, address) = bind(config.listen)?;
    let (metrics, metrics_address) = config.metrics.map(bind).transpose()?.unzip();
    let (pages, ui_address) = policy.ui.map(bind).transpose()?.unzip();
    let acceptor = config.tls.acceptor()?;
    let storage = Storage::within(&config.data_roots)?.patient();
    if config.state.is_none() {
        tracing::warn!("without --state, jobs last only as long as this process");
    }
    let (state, stored) = State::open(config.state, Entry::new).await.map_err(|error| error.at("--state"))?;
    let cluster = Cluster { pool: Arc::new(Pool::new(config.timing)), storage: storage.reserving(&state.folders()?)? };
    let (jobs, queue) = Jobs::new(cluster, state, stored, config.max_queued);
    let scheduler = Scheduler::new(Arc::clone(&jobs), policy.max_job_time);

    let (reporter, health) = tonic_health::server::health_reporter();
    let api = Api { jobs: Arc::clone(&jobs), tls: config.tls, worker_token: config.worker_token };
    let routes = routes(api, &clients)?.add_service(health);
    let ui = async {
        let Some((pages, address)) = pages.zip(ui_address) else { return std::future::pending().await };
        let routes = ui::routes(Arc::clone(&jobs), clients.clone(), address);
        acceptor.clone().serve(pages, routes, std::future::pending()).await
    };
    let [metrics_address, ui_address] = [metrics_address, ui_address].map(|own| own.map(|own| own.to_string()));
    tracing::info!(%address, metrics = metrics_address, ui = ui_address, "coordinator listening");

    let observed = (Arc::clone(&jobs), Arc::clone(&scheduler));
    tokio::select! {
            served = acceptor.clone().serve(incoming, routes, std::future::pending()) => served,
            served = hornet_metrics::serve(metrics, move || readings(&observed.0, &observed.1)) => served,
            served = ui => served,
            () = scheduler.work(queue, config.max_running) => Ok(()),
            () = upkeep::watch_state(&jobs, reporter) => Ok(()),
            () = upkeep::expire(&jobs, policy.keep_jobs) => Ok(()),
            () = upkeep::await_successor(&jobs) => Err(Error::input("another coordinator has started on the same --state, so this one stops")),
            () = shutdown.cancelled() => {
     jobs.close().await;
     Ok(())
    }
        }
}

fn check_guards(config: &Config, policy: &Policy, clients: &Clients) -> Result<()> {
    if config.worker_token.as_ref().is_some_and(|token| clients.have(token)) {
        return Err(Error::input("the client token and the worker token must differ"));
    }
    if clients.are_known() != config.worker_token.is_some() {
        return Err(Error::input(
            "set both tokens or neither: HORNET_TOKEN or --client-tokens, and HORNET_WORKER_TOKEN",
        ));
    }
    match policy.ui.into_iter().chain([config.listen]).rfind(|address| !address.ip().is_loopback()) {
        Some(open) if clients.are_known() && !config.insecure && config.data_roots.is_empty() => {
            Err(Error::input(format!("{open} can be reached from other machines, so it needs --data-root")))
        }
        _ => Ok(()),
    }
}

/// The services that need a token.
fn routes(api: Api, clients: &Clients) -> Result<Routes> {
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (jobs, workers) = (JobsServer::new(api.clone()), Guard(api.worker_token.clone()));
    Ok(Routes::new(InterceptedService::new(jobs.max_decoding_message_size(MAX_REQUEST_BYTES), clients.clone()))
        .add_service(InterceptedService::new(OperationsServer::new(api.clone()), clients.clone()))
        .add_service(InterceptedService::new(reflection().build_v1().map_err(Error::internal)?, clients.clone()))
        .add_service(InterceptedService::new(reflection().build_v1alpha().map_err(Error::internal)?, clients.clone()))
        .add_service(InterceptedService::new(RegistryServer::new(api), workers)))
}

fn readings(jobs: &Jobs, scheduler: &Scheduler) -> Vec<Metric> {
    let entries = jobs.list();
    let count = |state: JobState| {
        let count = entries.iter().filter(|entry| entry.state() == state).count();
        Metric::new("jobs", "Jobs in each state.", count as u64).labelled("state", state.word())
    };
    let states = [JobState::Queued, JobState::Running, JobState::Succeeded, JobState::Failed, JobState::Cancelled];
    let fault = Metric::new("state_failing", "1 while jobs cannot be stored.", jobs.fault.borrow().is_some().into());
    states.map(count).into_iter().chain([fault]).chain(scheduler.metrics()).chain(jobs.cluster.pool.metrics()).collect()
}
