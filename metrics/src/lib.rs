//! `/metrics`, for Prometheus.
//!
//! This crate serves the coordinator and the worker, and offers no API of its own.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use hornet_logic::{Error, Result};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

/// One reading. Its name has no prefix `hornet_`.
#[doc(hidden)]
pub struct Metric {
    name: &'static str,
    /// What it measures.
    help: &'static str,
    label: Option<(&'static str, String)>,
    value: Box<dyn EncodeMetric>,
}

/// A histogram of times from a millisecond to a day. A clone adds to the same one.
#[doc(hidden)]
#[derive(Clone)]
pub struct Durations(Histogram);

impl Metric {
    /// A counter if the name ends in `_total`, and else a gauge.
    pub fn new(name: &'static str, help: &'static str, value: u64) -> Self {
        match name.strip_suffix("_total") {
            Some(name) => Self { name, help, label: None, value: Box::new(ConstCounter::new(value)) },
            None => {
                let value = ConstGauge::new(i64::try_from(value).unwrap_or(i64::MAX));
                Self { name, help, label: None, value: Box::new(value) }
            }
        }
    }

    /// A histogram.
    pub fn durations(name: &'static str, help: &'static str, durations: &Durations) -> Self {
        Self { name, help, label: None, value: Box::new(durations.0.clone()) }
    }

    /// One of several readings of the same name, which must stand together.
    #[must_use]
    pub fn labelled(self, label: &'static str, value: impl Into<String>) -> Self {
        Self { label: Some((label, value.into())), ..self }
    }
}

impl Durations {
    /// Adds a time.
    pub fn observe(&self, duration: Duration) {
        self.0.observe(duration.as_secs_f64());
    }
}

impl Default for Durations {
    fn default() -> Self {
        Self(Histogram::new(exponential_buckets(0.001, 4.0, 15)))
    }
}

/// Serves the readings over HTTP until the future is dropped; with no listener, does nothing for ever.
#[doc(hidden)]
pub async fn serve(
    listener: Option<TcpIncoming>,
    read: impl Fn() -> Vec<Metric> + Send + Sync + 'static,
) -> Result<()> {
    let mut registry = Registry::with_prefix("hornet");
    registry.register_collector(Box::new(Readings(read)));
    let registry = Arc::new(registry);
    let page = move || {
        let mut page = String::new();
        _ = prometheus_client::encoding::text::encode(&mut page, &registry);
        page
    };
    serve_page(listener, "application/openmetrics-text; version=1.0.0; charset=utf-8", page).await
}

/// The same for a page that is made elsewhere.
#[doc(hidden)]
pub async fn serve_page(
    listener: Option<TcpIncoming>,
    content_type: &'static str,
    page: impl Fn() -> String + Clone + Send + Sync + 'static,
) -> Result<()> {
    let Some(listener) = listener else { return std::future::pending().await };
    let page = move || std::future::ready(([("content-type", content_type)], page()));
    let routes = Routes::from(axum::Router::new().route("/metrics", axum::routing::get(page)));
    Server::builder().accept_http1(true).add_routes(routes).serve_with_incoming(listener).await.map_err(Error::internal)
}

struct Readings<F>(F);

impl<F: Fn() -> Vec<Metric> + Send + Sync + 'static> Collector for Readings<F> {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for family in self.0().chunk_by(|a, b| a.name == b.name) {
            let Metric { name, help, value, label } = &family[0];
            let mut encoder = encoder.encode_descriptor(name, help, None, value.metric_type())?;
            if label.is_none() {
                value.encode(encoder)?;
                continue;
            }
            for Metric { label, value, .. } in family {
                value.encode(encoder.encode_family(&label.as_slice())?)?;
            }
        }
        Ok(())
    }
}

impl<F> fmt::Debug for Readings<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Readings")
    }
}
