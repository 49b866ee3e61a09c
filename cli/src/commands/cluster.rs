//! `hornet coordinator`, `hornet worker` and `hornet cluster`.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use clap::Args;
use hornet_api::{block_on, wait_for};
use hornet_coordinator::{Config, Policy, Timing};
use hornet_data::{Location, Size, Span, Storage};
use hornet_logic::Result;
use hornet_proto::Token;
use hornet_proto::v1::{self, ListWorkersRequest};
use hornet_worker::{Limits, Node};
use serde::Serialize;
use tokio_util::sync::CancellationToken;

use crate::connection::Connection;
use crate::flags::Resources;
use crate::flags::ServerTls;
use crate::output::{print_json, print_table};

#[derive(Args)]
#[command(after_help = "Example:\n  hornet coordinator --listen 127.0.0.1:7070 --state state --data-root /data")]
pub(crate) struct Coordinator {
    /// Where the job service listens
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7070", value_parser = address)]
    listen: SocketAddr,
    /// A folder or URL where jobs are kept across restarts
    #[arg(long, value_name = "URL", env = "HORNET_STATE")]
    state: Option<Location>,
    /// Jobs that run at once
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    max_running: u16,
    /// Jobs that may wait; more are refused
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    max_queued: u32,
    /// A worker that sends no heartbeat for this long is dead
    #[arg(long, value_name = "TIME", default_value = "10s")]
    worker_timeout: Span,
    /// A job that has no worker for this long fails
    #[arg(long, value_name = "TIME", default_value = "5m")]
    worker_wait: Span,
    /// Stop a job that has run for this long; a search keeps its rules [default: none]
    #[arg(long, value_name = "TIME")]
    max_job_time: Option<Span>,
    /// Remove a job this long after it has ended, such as 30d [default: never]
    #[arg(long, value_name = "TIME")]
    keep_jobs: Option<Span>,
    /// Serve a page of the jobs and the workers; alone, at 127.0.0.1:7080
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "127.0.0.1:7080", value_parser = address)]
    ui: Option<SocketAddr>,
    /// A file with an administrator's client token [default: the variable HORNET_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = "Security")]
    token_file: Option<PathBuf>,
    /// A file of named client tokens, each line `NAME TOKEN` or `NAME TOKEN admin`
    #[arg(long, value_name = "FILE", help_heading = "Security")]
    client_tokens: Option<PathBuf>,
    #[command(flatten)]
    server: Server,
}

#[derive(Args)]
#[command(after_help = "Example:\n  hornet worker --coordinator http://127.0.0.1:7070 --memory-limit 8GiB")]
pub(crate) struct Worker {
    /// The coordinator's address
    #[arg(long, value_name = "URL", env = "HORNET_COORDINATOR")]
    coordinator: String,
    /// Where its Flight service listens; port 0 takes any that is free
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = address)]
    listen: SocketAddr,
    /// The URL by which the coordinator reaches it [default: where it listens]
    #[arg(long, value_name = "URL")]
    advertise: Option<String>,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    server: Server,
}

/// What the coordinator and the workers have in common.
#[derive(Args)]
struct Server {
    /// Serve Prometheus metrics at http://ADDR/metrics
    #[arg(long, value_name = "ADDR", value_parser = address)]
    metrics: Option<SocketAddr>,
    /// A folder or URL that jobs may read and write; give it once for each
    #[arg(long, value_name = "URL", env = "HORNET_DATA_ROOT", value_delimiter = ',', help_heading = "Security")]
    data_root: Vec<Location>,
    /// A file with the workers' token [default: the variable HORNET_WORKER_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = "Security")]
    worker_token_file: Option<PathBuf>,
    /// Listen beyond loopback without tokens
    #[arg(long, help_heading = "Security")]
    insecure: bool,
    #[command(flatten)]
    tls: ServerTls,
}

#[derive(Args)]
#[command(after_help = "Example:\n  hornet cluster --coordinator http://127.0.0.1:7070")]
pub(crate) struct Cluster {
    /// Print one JSON object a worker
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Coordinator {
    pub(super) fn run(self) -> Result<()> {
        let config = Config {
            listen: self.listen,
            metrics: self.server.metrics,
            state: self.state,
            client_token: Token::load(self.token_file.as_deref(), "HORNET_TOKEN")?,
            worker_token: self.server.worker_token()?,
            insecure: self.server.insecure,
            tls: self.server.tls.load()?,
            data_roots: self.server.data_root,
            timing: Timing { worker_timeout: self.worker_timeout.0, worker_wait: self.worker_wait.0 },
            max_running: self.max_running.into(),
            max_queued: self.max_queued as usize,
        };
        let [keep_jobs, max_job_time] = [self.keep_jobs, self.max_job_time].map(|span| span.map(|span| span.0));
        let policy = Policy { client_tokens: self.client_tokens, keep_jobs, max_job_time, ui: self.ui };
        // These threads only serve; each job has one of its own.
        block_on(2, async { hornet_coordinator::serve_with(config, policy, on_termination()).await })
    }
}

impl Worker {
    pub(super) fn run(self) -> Result<()> {
        let options = self.resources.options();
        let server = self.server;
        let limits = Limits::new(options.threads, options.memory_limit);
        let worker = hornet_worker::Worker::new(Storage::within(&server.data_root)?, limits);
        let node = Node {
            coordinator: self.coordinator,
            listen: self.listen,
            advertise: self.advertise,
            metrics: server.metrics,
            token: server.worker_token()?,
            insecure: server.insecure,
            tls: server.tls.load()?,
        };
        wait_for(async { hornet_worker::serve(worker, node, on_termination()).await })
    }
}

impl Server {
    fn worker_token(&self) -> Result<Option<Token>> {
        Token::load(self.worker_token_file.as_deref(), "HORNET_WORKER_TOKEN")
    }
}

impl Cluster {
    pub(super) fn run(self) -> Result<()> {
        let (workers, set_aside) = wait_for(async {
            let client = self.connection.open()?;
            let workers = client.call(async |jobs| jobs.list_workers(ListWorkersRequest {}).await).await?.workers;
            Ok((workers, client.set_aside().await?))
        })?;
        if self.json {
            #[derive(Serialize)]
            struct Line<'a> {
                #[serde(flatten)]
                worker: &'a v1::Worker,
                set_aside: Option<&'a String>,
            }
            return workers
                .iter()
                .try_for_each(|worker| print_json(&Line { worker, set_aside: set_aside.get(&worker.id) }));
        }
        let cells = |v1::Worker { id, url, usage }| {
            let usage: v1::Usage = usage.unwrap_or_default();
            let [held, limit, read] =
                [usage.held_bytes, usage.memory_limit, usage.bytes_read].map(|bytes| Size(bytes).to_string());
            let reason = set_aside.get(&id).cloned().unwrap_or_default();
            [id, url, usage.threads.to_string(), usage.jobs.to_string(), held, limit, read, reason]
        };
        let header = ["worker", "url", "threads", "jobs", "holds", "limit", "read", "set aside"];
        print_table(header, workers.into_iter().map(cells))
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    text.to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next())
        .ok_or_else(|| "expected an address like 127.0.0.1:7070".to_owned())
}

/// Cancelled by SIGTERM or Ctrl-C.
fn on_termination() -> CancellationToken {
    let token = CancellationToken::new();
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        for mut signals in
            [SignalKind::terminate(), SignalKind::interrupt()].into_iter().filter_map(|kind| signal(kind).ok())
        {
            let token = token.clone();
            tokio::spawn(async move { signals.recv().await.inspect(|()| token.cancel()) });
        }
    }
    token
}
