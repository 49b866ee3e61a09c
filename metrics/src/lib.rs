//! `/metrics`, in Prometheus's text format.
//!
//! This crate serves the coordinator and the worker, and offers no API of its own.

use std::fmt::Write;

use hornet_logic::{Error, Result};
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

/// One reading. A name that ends in `_total` is a counter, and any other a gauge.
#[doc(hidden)]
pub struct Metric {
    /// Without the prefix `hornet_`, and with any labels.
    name: String,
    /// What it measures.
    help: &'static str,
    value: u64,
}

impl Metric {
    /// A reading.
    pub fn new(name: impl Into<String>, help: &'static str, value: u64) -> Self {
        Self { name: name.into(), help, value }
    }
}

/// Serves the readings over HTTP until the future is dropped; with no listener, does nothing for ever.
#[doc(hidden)]
pub async fn serve(
    listener: Option<TcpIncoming>,
    read: impl Fn() -> Vec<Metric> + Clone + Send + Sync + 'static,
) -> Result<()> {
    let Some(listener) = listener else { return std::future::pending().await };
    let page = move || std::future::ready(([("content-type", "text/plain; version=0.0.4")], render(&read())));
    let routes = Routes::from(axum::Router::new().route("/metrics", axum::routing::get(page)));
    Server::builder().accept_http1(true).add_routes(routes).serve_with_incoming(listener).await.map_err(Error::internal)
}

fn render(metrics: &[Metric]) -> String {
    let mut page = String::new();
    let mut last = "";
    for Metric { name, help, value } in metrics {
        let family = name.split('{').next().unwrap_or(name);
        if std::mem::replace(&mut last, family) != family {
            let kind = if family.ends_with("_total") { "counter" } else { "gauge" };
            _ = writeln!(page, "# HELP hornet_{family} {help}\n# TYPE hornet_{family} {kind}");
        }
        _ = writeln!(page, "hornet_{name} {value}");
    }
    page
}
