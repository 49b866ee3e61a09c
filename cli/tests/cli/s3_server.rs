//! A real S3 server on loopback, which can be made to misbehave.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use s3s::service::S3ServiceBuilder;

use crate::support::Scratch;

pub(crate) const SECRET: &str = "static-test-secret";

/// Serves the scratch folder's `s3/` until it is dropped. Each folder in that is a bucket.
pub(crate) struct S3 {
    pub(crate) faults: Arc<Faults>,
    _runtime: tokio::runtime::Runtime,
}

#[derive(Default)]
pub(crate) struct Faults {
    /// Of every this many requests, one is throttled and one has its connection cut. 0 is none.
    pub(crate) period: AtomicU64,
    /// While it is set, every request is throttled.
    pub(crate) is_down: AtomicBool,
    /// The questions about a file so far, and the number of the one with which the server goes down. 0 is none.
    pub(crate) heads: AtomicU64,
    pub(crate) last_head: AtomicU64,
    /// Whether it is down with a status after which no client tries again, so that it gives up at once.
    pub(crate) is_hopeless: AtomicBool,
    pub(crate) struck: AtomicU64,
    requests: AtomicU64,
}

impl S3 {
    /// Starts the server, and gives the scratch folder's commands its endpoint and static credentials.
    pub(crate) fn start(scratch: &mut Scratch) -> Self {
        std::fs::create_dir_all(scratch.path("s3/bucket")).unwrap();
        let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(scratch.path("s3")).unwrap());
        service.set_auth(s3s::auth::SimpleAuth::from_single("test", SECRET));
        let service = service.build();
        let faults = Arc::new(Faults::default());
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let settings = [
            ("ENDPOINT", endpoint.as_str()),
            ("REGION", "us-east-1"),
            ("ACCESS_KEY_ID", "test"),
            ("SECRET_ACCESS_KEY", SECRET),
        ];
        scratch.env.extend(settings.map(|(name, value)| (format!("AWS_{name}"), value.to_owned())));

        let shared = Arc::clone(&faults);
        let serve = service_fn(move |request: Request<Incoming>| {
            let service = service.clone();
            let faults = Arc::clone(&shared);
            async move {
                let turn =
                    faults.requests.fetch_add(1, Ordering::Relaxed).checked_rem(faults.period.load(Ordering::Relaxed));
                if request.method() == hyper::Method::HEAD
                    && faults.heads.fetch_add(1, Ordering::Relaxed) + 1 == faults.last_head.load(Ordering::Relaxed)
                {
                    faults.is_down.store(true, Ordering::Relaxed);
                }
                let turn = if faults.is_down.load(Ordering::Relaxed) { Some(0) } else { turn };
                faults.struck.fetch_add(u64::from(matches!(turn, Some(0 | 3))), Ordering::Relaxed);
                match turn {
                    Some(0) => Ok(Response::builder()
                        .status(if faults.is_hopeless.load(Ordering::Relaxed) { 421 } else { 503 })
                        .body("<Error><Code>SlowDown</Code></Error>".to_owned().into())
                        .unwrap()),
                    Some(3) => Err("cut".to_owned()),
                    _ => Service::call(&service, request).await.map_err(|cause| format!("{cause:?}")),
                }
            }
        });
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let serve = serve.clone();
                socket.set_nodelay(true).unwrap();
                tokio::spawn(async move {
                    Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(socket), serve).await
                });
            }
        });
        Self { faults, _runtime: runtime }
    }
}
