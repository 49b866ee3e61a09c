//! How long a store that does not answer is waited for.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::{BackoffConfig, ClientOptions, RetryConfig};
use parking_lot::Mutex;

/// An outage of two minutes must pass. A signed request is good for five.
pub const OUTAGE: Duration = Duration::from_secs(150);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// An outage is logged once it has lasted this long.
const NOTICEABLE: Duration = Duration::from_secs(3);
/// A transfer may take any time, but may not stand still for longer.
const STALL: Duration = Duration::from_secs(60);

/// For the requests of a store's client.
pub(super) fn config() -> RetryConfig {
    let backoff = BackoffConfig { init_backoff: FIRST_BACKOFF, max_backoff: MAX_BACKOFF, base: 2.0 };
    RetryConfig { backoff, max_retries: usize::MAX, retry_timeout: OUTAGE }
}

pub(super) fn options() -> ClientOptions {
    ClientOptions::new().with_timeout_disabled().with_read_timeout(STALL)
}

/// The same waits, for requests that are repeated here.
#[derive(Default)]
pub(super) struct Backoff {
    /// When the first failure was, and the last wait.
    failed: Option<(Instant, Duration)>,
}

impl Backoff {
    /// Waits before another attempt, and says whether there is to be one.
    pub(super) async fn wait(&mut self) -> bool {
        let (since, wait) = self.failed.get_or_insert_with(|| (Instant::now(), FIRST_BACKOFF / 2));
        *wait = MAX_BACKOFF.min(*wait * 2);
        tokio::time::sleep(*wait).await;
        since.elapsed() < OUTAGE
    }
}

/// Makes HTTP clients that log an outage.
#[derive(Clone, Copy, Debug)]
pub(super) struct Connector {
    /// Whether to wait for an address that has never answered. That is more likely a mistake than an outage.
    pub(super) awaits_first_answer: bool,
}

#[derive(Debug)]
struct Client {
    inner: HttpClient,
    is_worth_waiting_for: AtomicBool,
    /// When the outage began, and whether it has been logged.
    outage: Mutex<Option<(Instant, bool)>>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Client {
            inner: ReqwestConnector::default().connect(options)?,
            is_worth_waiting_for: AtomicBool::new(self.awaits_first_answer),
            outage: Mutex::default(),
        }))
    }
}

#[async_trait::async_trait]
impl HttpService for Client {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let host = request.uri().authority().map(ToString::to_string).unwrap_or_default();
        let outcome = self.inner.execute(request).await;
        self.is_worth_waiting_for.fetch_or(outcome.is_ok(), Ordering::Relaxed);
        let mut outage = self.outage.lock();
        if outcome.as_ref().is_ok_and(|response| !is_passing(response.status())) {
            *outage = None;
            return outcome;
        }
        let (since, is_logged) = outage.get_or_insert_with(|| (Instant::now(), false));
        match outcome {
            _ if since.elapsed() < NOTICEABLE => outcome,
            // This kind is not tried again.
            Err(cause) if !self.is_worth_waiting_for.load(Ordering::Relaxed) => {
                Err(HttpError::new(HttpErrorKind::Unknown, cause))
            }
            _ => {
                if !std::mem::replace(is_logged, true) {
                    tracing::warn!("{host} is failing; each request is tried for {} s", OUTAGE.as_secs());
                }
                outcome
            }
        }
    }
}

/// Whether a status is a failure that may pass.
pub(super) fn is_passing(status: http::StatusCode) -> bool {
    status.is_server_error() || matches!(status.as_u16(), 408 | 429)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_run_out_by_time_and_not_before_two_minutes() {
        let RetryConfig { backoff, max_retries, retry_timeout } = config();
        assert!(retry_timeout > Duration::from_secs(120) + backoff.max_backoff);
        assert!(backoff.init_backoff.as_secs_f64() * max_retries as f64 > retry_timeout.as_secs_f64());
    }
}
