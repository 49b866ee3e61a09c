//! Lets a request that has run out of memory try again with all that the worker has.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use hornet_logic::{ErrorKind, Result};
use tokio::sync::RwLock;

#[derive(Default)]
pub(crate) struct Admission {
    /// Work shares this. Work that has run out of memory takes it alone.
    lock: RwLock<()>,
    running: AtomicUsize,
    started: AtomicU64,
}

/// Counts some work as running, also if it is called off.
struct Running<'a>(&'a AtomicUsize);

impl Admission {
    /// Does some work. If it does not fit, `evict` drops the caches and says whether they held anything.
    /// If they did, or if other work ran beside it, it is done again alone.
    pub(crate) async fn run<T, F: Future<Output = Result<T>>>(
        &self,
        work: impl Fn() -> F,
        evict: impl FnOnce() -> bool,
    ) -> Result<T> {
        let shared = self.lock.read().await;
        let ticket = self.started.fetch_add(1, Ordering::Relaxed) + 1;
        let others = self.running.fetch_add(1, Ordering::Relaxed);
        let running = Running(&self.running);
        let error = match work().await {
            Err(error) if error.kind == ErrorKind::Memory => error,
            outcome => return outcome,
        };
        let had_company = others > 0 || self.started.load(Ordering::Relaxed) != ticket;
        drop((running, shared));
        let _alone = self.lock.write().await;
        if evict() || had_company { work().await } else { Err(error) }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
