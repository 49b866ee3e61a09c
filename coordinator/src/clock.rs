//! The time that a job has run, and what ends a search early.

use std::time::{Duration, Instant};

use hornet_logic::model::Stop;
use tokio_util::sync::CancellationToken;

/// The time that a job has run, over all of its restarts.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    started: Instant,
    before: Duration,
}

impl Clock {
    pub(crate) fn start(before: Duration) -> Self {
        Self { started: Instant::now(), before }
    }

    /// For work that has no checkpoints, and so begins anew after a restart.
    pub(crate) fn since_restart(self) -> Self {
        Self { before: Duration::ZERO, ..self }
    }

    pub(crate) fn elapsed(self) -> Duration {
        self.before + self.started.elapsed()
    }

    /// Does some work, unless the limit is reached or the user interrupts first.
    pub(crate) async fn within<T>(
        self,
        limit: Option<Duration>,
        interrupt: &CancellationToken,
        work: impl Future<Output = T>,
    ) -> Result<T, Stop> {
        let left = limit.map(|limit| limit.saturating_sub(self.elapsed()));
        if left == Some(Duration::ZERO) {
            return Err(Stop::TimeLimit);
        }
        tokio::select! {
            biased;
            () = interrupt.cancelled() => Err(Stop::Interrupted),
            () = tokio::time::sleep(left.unwrap_or_default()), if left.is_some() => Err(Stop::TimeLimit),
            outcome = work => Ok(outcome),
        }
    }
}
