//! A worker as a process: its Flight service, and its heartbeats to the coordinator.

use std::net::{Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_flight::encode::FlightDataEncoderBuilder;
use arrow_flight::flight_service_server::{FlightService, FlightServiceServer};
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightInfo, HandshakeRequest, HandshakeResponse,
    PollInfo, PutResult, SchemaResult, Ticket,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::{Error, ErrorKind, Result};
use hornet_metrics::{Durations, Metric};
use hornet_proto::v1::registry_client::RegistryClient;
use hornet_proto::v1::{self, HeartbeatRequest};
use hornet_proto::{
    Authorized, Guard, MAX_FLIGHT_MESSAGE, PROTOCOL, RELEASE, ShardRequest, Tls, Token, Transport, from_status,
    to_status,
};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::service::interceptor::InterceptedService;
use tonic::{Request, Response, Status, Streaming};

use crate::Worker;
use crate::runtime::PlanRuntime;

const RETRY_INTERVAL: Duration = Duration::from_millis(250);
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(5);

/// How a worker joins a cluster.
pub struct Node {
    /// The coordinator's address.
    pub coordinator: String,
    /// Where Flight listens.
    pub listen: SocketAddr,
    /// The URL by which the coordinator reaches it, if that is not `listen`.
    pub advertise: Option<String>,
    /// Where `/metrics` listens.
    pub metrics: Option<SocketAddr>,
    /// The worker token.
    pub token: Option<Token>,
    /// Whether it may listen beyond loopback without one.
    pub insecure: bool,
    /// Its certificates.
    pub tls: Tls,
}

/// Serves until `drain` is cancelled, and then finishes the requests that it has.
pub async fn serve(worker: Worker, node: Node, drain: CancellationToken) -> Result<()> {
    let plans = PlanRuntime::new(worker.threads());
    let worker = Arc::new(worker);
    let permitted = node.token.is_some() || node.insecure;
    let (incoming, address) = hornet_proto::bind(node.listen, permitted)?;
    let metrics = node.metrics.map(|address| hornet_proto::bind(address, permitted)).transpose()?;
    let mut heartbeats = Heartbeats {
        registry: RegistryClient::new(hornet_proto::connect(&node.coordinator, &node.tls, node.token.clone())?),
        worker: Arc::clone(&worker),
        id: hornet_proto::unique_id(),
        url: node.advertise.map_or_else(|| format!("{}://{address}", node.tls.scheme()), |url| with_brackets(&url)),
    };
    tracing::info!(id = heartbeats.id, %address, metrics = metrics.as_ref().map(|(_, address)| address.to_string()), "worker listening");

    let durations = Durations::default();
    let flight = FlightServiceServer::new(Flight { worker: Arc::clone(&worker), plans, durations: durations.clone() })
        .max_decoding_message_size(MAX_FLIGHT_MESSAGE);
    let (_, health) = tonic_health::server::health_reporter();
    let routes = Routes::new(health).add_service(InterceptedService::new(flight, Guard(node.token)));
    let closed = CancellationToken::new();
    let serving = node.tls.acceptor()?.serve(incoming, routes, closed.cancelled());
    tokio::select! {
        served = serving => served,
        refused = heartbeats.send_all(&drain, &closed) => refused.map_err(|error| error.at(format!("the coordinator at {}", node.coordinator))),
        served = hornet_metrics::serve(metrics.map(|(listener, _)| listener), move || readings(&worker, &durations)) => served,
    }
}

fn readings(worker: &Worker, durations: &Durations) -> Vec<Metric> {
    let usage = worker.usage();
    vec![
        Metric::new("worker_jobs", "Jobs that the worker holds data for.", usage.jobs.into()),
        Metric::new("worker_held_bytes", "Bytes of examples, rows and indexes.", usage.held_bytes),
        Metric::new("worker_resident_bytes", "Memory of the whole process.", usage.resident_bytes),
        Metric::new("worker_memory_limit_bytes", "The memory limit.", usage.memory_limit),
        Metric::new("worker_read_bytes_total", "Bytes fetched from storage.", usage.bytes_read),
        Metric::new("worker_requests_total", "Requests received.", usage.requests),
        Metric::durations("worker_request_duration_seconds", "The time that answers took.", durations),
    ]
}

/// An IPv6 address and a port as a URL has them. Kubernetes can only write `$(POD_IP):7071`.
fn with_brackets(url: &str) -> String {
    let (scheme, address) = url.split_at(url.find("://").map_or(0, |at| at + "://".len()));
    match address.rsplit_once(':') {
        Some((host, port)) if host.parse::<Ipv6Addr>().is_ok() => format!("{scheme}[{host}]:{port}"),
        _ => url.to_owned(),
    }
}

/// Keeps a worker registered with its coordinator.
struct Heartbeats {
    registry: RegistryClient<Authorized>,
    worker: Arc<Worker>,
    id: String,
    url: String,
}

impl Heartbeats {
    /// Returns only if the coordinator refuses this worker. One that is away is waited for.
    async fn send_all(&mut self, drain: &CancellationToken, closed: &CancellationToken) -> Result<()> {
        let mut was_heard = None;
        loop {
            let draining = drain.is_cancelled();
            let outcome = tokio::time::timeout(HEARTBEAT_TIMEOUT, self.send(draining)).await;
            let outcome = outcome.unwrap_or_else(|_| Err(Error::unavailable("no answer")));
            if draining && !closed.is_cancelled() {
                tracing::info!("draining");
                closed.cancel();
            }
            let is_news = was_heard.replace(outcome.is_ok()) != Some(outcome.is_ok());
            match &outcome {
                Err(error) if error.kind == ErrorKind::Input => return outcome.map(drop),
                Err(error) if is_news => tracing::warn!(%error, "cannot reach the coordinator; trying again"),
                Ok(_) if is_news => tracing::info!("registered"),
                _ => {}
            }
            tokio::select! {
                () = tokio::time::sleep(outcome.unwrap_or(RETRY_INTERVAL)) => {}
                () = drain.cancelled(), if !draining => {}
            }
        }
    }

    /// Returns how long to wait before the next.
    async fn send(&mut self, draining: bool) -> Result<Duration> {
        let worker = v1::Worker { id: self.id.clone(), url: self.url.clone(), usage: Some(self.worker.usage()) };
        let request = HeartbeatRequest { protocol: PROTOCOL, worker: Some(worker), jobs: self.worker.jobs(), draining };
        let response = self.registry.heartbeat(request).await.map_err(from_status)?.into_inner();
        for job in &response.ended_jobs {
            self.worker.release(job).await;
        }
        Ok(Duration::from_millis(response.interval_ms.into()))
    }
}

struct Flight {
    worker: Arc<Worker>,
    plans: PlanRuntime,
    durations: Durations,
}

type Reply<T> = Result<Response<T>, Status>;
type Stream<T> = BoxStream<'static, Result<T, Status>>;

fn unused<T>() -> Reply<T> {
    Err(Status::unimplemented("a worker answers only DoGet and the release action"))
}

#[tonic::async_trait]
impl FlightService for Flight {
    type DoGetStream = Stream<FlightData>;
    type DoActionStream = Stream<arrow_flight::Result>;
    type HandshakeStream = Stream<HandshakeResponse>;
    type ListFlightsStream = Stream<FlightInfo>;
    type DoPutStream = Stream<PutResult>;
    type DoExchangeStream = Stream<FlightData>;
    type ListActionsStream = Stream<ActionType>;

    async fn do_get(&self, request: Request<Ticket>) -> Reply<Self::DoGetStream> {
        let request = ShardRequest::from_ticket(request.get_ref()).map_err(to_status)?;
        let (worker, start) = (Arc::clone(&self.worker), Instant::now());
        let answering = async move {
            let (answer, spent) = worker.ask_metered(&request).await?;
            Ok((hornet_proto::encode_answer(&answer), spent))
        };
        let (batches, spent) = self.plans.run(answering).await.map_err(to_status)?;
        self.durations.observe(start.elapsed());
        let encoder = FlightDataEncoderBuilder::new();
        let mut response = Response::new(encoder.build(stream::iter(batches).map(Ok)).map_err(Status::from).boxed());
        spent.write(response.metadata_mut());
        Ok(response)
    }

    async fn do_action(&self, request: Request<Action>) -> Reply<Self::DoActionStream> {
        if request.get_ref().r#type != RELEASE {
            return unused();
        }
        self.worker.release(&String::from_utf8_lossy(&request.get_ref().body)).await;
        Ok(Response::new(stream::empty().boxed()))
    }

    async fn handshake(&self, _: Request<Streaming<HandshakeRequest>>) -> Reply<Self::HandshakeStream> {
        unused()
    }

    async fn list_flights(&self, _: Request<Criteria>) -> Reply<Self::ListFlightsStream> {
        unused()
    }

    async fn get_flight_info(&self, _: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        unused()
    }

    async fn poll_flight_info(&self, _: Request<FlightDescriptor>) -> Reply<PollInfo> {
        unused()
    }

    async fn get_schema(&self, _: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        unused()
    }

    async fn do_put(&self, _: Request<Streaming<FlightData>>) -> Reply<Self::DoPutStream> {
        unused()
    }

    async fn do_exchange(&self, _: Request<Streaming<FlightData>>) -> Reply<Self::DoExchangeStream> {
        unused()
    }

    async fn list_actions(&self, _: Request<Empty>) -> Reply<Self::ListActionsStream> {
        unused()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_address_gets_its_brackets() {
        assert_eq!(with_brackets("fd00::1:7071"), "[fd00::1]:7071");
        assert_eq!(with_brackets("https://fd00:1:2:3:4:5:6:7:7071"), "https://[fd00:1:2:3:4:5:6:7]:7071");
        for url in ["10.0.0.1:7071", "http://[::1]:7071", "worker-0.hornet:7071"] {
            assert_eq!(with_brackets(url), url);
        }
    }
}
