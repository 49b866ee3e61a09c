//! The coordinator as a process.

mod api;
mod scheduler;
mod state;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hornet_data::{Location, Storage};
use hornet_logic::{Error, Result};
use hornet_metrics::Metric;
use hornet_proto::v1::jobs_server::JobsServer;
use hornet_proto::v1::registry_server::RegistryServer;
use hornet_proto::v1::{DESCRIPTORS, JobState};
use hornet_proto::{Guard, Tls, Token};
use tokio_util::sync::CancellationToken;
use tonic::service::interceptor::InterceptedService;

use crate::{Cluster, Pool, Timing};
use api::Api;
use scheduler::Scheduler;
use state::State;

const MAX_REQUEST_BYTES: usize = 4 << 20;
const SUCCESSOR_CHECK: Duration = Duration::from_secs(2);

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

/// Serves until `shutdown`. Jobs that are running then resume at the next start.
pub async fn serve(config: Config, shutdown: CancellationToken) -> Result<()> {
    match (&config.client_token, &config.worker_token) {
        (Some(client), Some(worker)) if client == worker => {
            return Err(Error::input("the client token and the worker token must differ"));
        }
        (Some(_), None) | (None, Some(_)) => {
            return Err(Error::input("set both tokens or neither: HORNET_TOKEN and HORNET_WORKER_TOKEN"));
        }
        _ => {}
    }
    let permitted = config.insecure || config.client_token.is_some();
    if permitted && !config.insecure && !config.listen.ip().is_loopback() && config.data_roots.is_empty() {
        return Err(Error::input(format!(
            "{} can be reached from other machines, so it needs --data-root",
            config.listen
        )));
    }
    let (incoming, address) = hornet_proto::bind(config.listen, permitted)?;
    let metrics = config.metrics.map(|address| hornet_proto::bind(address, permitted)).transpose()?;
    let mut server = config.tls.server()?;
    let storage = Storage::within(&config.data_roots)?;
    if config.state.is_none() {
        tracing::warn!("without --state, jobs last only as long as this process");
    }
    let (state, records) = State::open(config.state).await.map_err(|error| error.at("--state"))?;
    let (scheduler, queue) = Scheduler::new(
        Cluster { pool: Arc::new(Pool::new(config.timing)), storage },
        state,
        records,
        config.max_queued,
    );

    let api = Api { scheduler: Arc::clone(&scheduler), tls: config.tls, worker_token: config.worker_token.clone() };
    let clients = Guard(config.client_token);
    let (_, health) = tonic_health::server::health_reporter();
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let router = server
        .add_service(health)
        .add_service(InterceptedService::new(reflection().build_v1().map_err(Error::internal)?, clients.clone()))
        .add_service(InterceptedService::new(reflection().build_v1alpha().map_err(Error::internal)?, clients.clone()))
        .add_service(InterceptedService::new(
            JobsServer::new(api.clone()).max_decoding_message_size(MAX_REQUEST_BYTES),
            clients,
        ))
        .add_service(InterceptedService::new(RegistryServer::new(api), Guard(config.worker_token)));
    tracing::info!(%address, metrics = metrics.as_ref().map(|(_, address)| address.to_string()), "coordinator listening");

    let observed = Arc::clone(&scheduler);
    tokio::select! {
        served = router.serve_with_incoming(incoming) => served.map_err(Error::internal),
        served = hornet_metrics::serve(metrics.map(|(listener, _)| listener), move || readings(&observed)) => served,
        () = Arc::clone(&scheduler).work(queue, config.max_running) => Ok(()),
        () = successor(&scheduler) => Err(Error::input("another coordinator has started on the same --state, so this one stops")),
        () = shutdown.cancelled() => Ok(()),
    }
}

/// Returns once another coordinator has taken the state over.
async fn successor(scheduler: &Scheduler) {
    while scheduler.deposed.run_until_cancelled(tokio::time::sleep(SUCCESSOR_CHECK)).await.is_some() {
        if scheduler.state.is_current().await == Ok(false) {
            return;
        }
    }
}

fn readings(scheduler: &Scheduler) -> Vec<Metric> {
    let jobs = scheduler.list();
    let states = [JobState::Queued, JobState::Running, JobState::Succeeded, JobState::Failed, JobState::Cancelled].map(
        |state| {
            let count = jobs.iter().filter(|job| job.state() == state).count();
            Metric::new(format!("jobs{{state=\"{}\"}}", state.word()), "Jobs in each state.", count as u64)
        },
    );
    states.into_iter().chain(scheduler.cluster.pool.metrics()).collect()
}
