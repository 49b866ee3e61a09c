//! A worker's cores, which the kernel's threads take in turn.
//!
//! DataFusion's operators yield between batches. The kernel runs on threads of its own, and hands
//! its core on between examples, so that a long request never keeps a short one waiting.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use hornet_logic::{Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How long a thread keeps a core that another waits for.
const TIME_SLICE: Duration = Duration::from_millis(5);

#[derive(Debug)]
pub(crate) struct Cores {
    /// It grants permits in the order in which they were asked for.
    free: Arc<Semaphore>,
    waiting: AtomicUsize,
}

struct Core {
    cores: Arc<Cores>,
    permit: Option<OwnedSemaphorePermit>,
    since: Instant,
}

/// Counts a wait for as long as it lasts, also if it is called off.
struct Waiting<'a>(&'a AtomicUsize);

/// Gives this thread's core back when it is dropped, also in a panic.
struct Holding;

thread_local! {
    static HELD: RefCell<Option<Core>> = const { RefCell::new(None) };
}

impl Cores {
    pub(crate) fn new(count: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(count)), waiting: AtomicUsize::new(0) }
    }

    /// Does some work on a thread that may block, once there is a core for it.
    pub(crate) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let core = Core { permit: self.acquire().await, cores: Arc::clone(self), since: Instant::now() };
        let work = tokio::task::spawn_blocking(move || {
            HELD.set(Some(core));
            let _holding = Holding;
            work()
        });
        work.await.map_err(Error::internal)?
    }

    async fn acquire(&self) -> Option<OwnedSemaphorePermit> {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        let _waiting = Waiting(&self.waiting);
        Arc::clone(&self.free).acquire_owned().await.ok()
    }
}

/// Lets the waiting threads have this one's core first, if its time is up. The caller must hold no
/// lock, since a thread that blocked on that would keep the core.
#[inline]
pub(crate) fn yield_core() {
    HELD.with_borrow_mut(|held| {
        if let Some(core) = held
            && core.cores.waiting.load(Ordering::Relaxed) > 0
            && core.since.elapsed() > TIME_SLICE
        {
            core.permit = None;
            core.permit = futures::executor::block_on(core.cores.acquire());
            core.since = Instant::now();
        }
    });
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        HELD.set(None);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;

    #[tokio::test]
    async fn short_work_ends_while_long_work_has_the_only_core() {
        let (cores, is_over) = (Arc::new(Cores::new(1)), Arc::new(AtomicBool::new(false)));
        let seen = Arc::clone(&is_over);
        let deadline = Instant::now() + Duration::from_secs(60);
        let long = cores.run(move || {
            while !seen.load(Ordering::Relaxed) && Instant::now() < deadline {
                yield_core();
            }
            Ok(seen.load(Ordering::Relaxed))
        });
        let short = cores.run(move || Ok(is_over.swap(true, Ordering::Relaxed)));
        assert_eq!(tokio::join!(biased; long, short), (Ok(true), Ok(false)));
    }
}
