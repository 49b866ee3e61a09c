//! The live workers.

mod round;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use hornet_logic::Result;
use hornet_metrics::Metric;
use hornet_proto::{Transport, v1};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

pub(crate) use round::Client;

const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

/// Workers come and go by heartbeat. No shard belongs to any of them: each query is cut anew among
/// those that are there.
pub struct Pool {
    timing: Timing,
    members: Mutex<BTreeMap<String, Member>>,
    joined: Notify,
    rounds: AtomicU64,
    retries: AtomicU64,
    hedges: AtomicU64,
}

/// How long the pool waits.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// A worker that sends no heartbeat for this long is dead.
    pub worker_timeout: Duration,
    /// A job that no worker answers for this long fails.
    pub worker_wait: Duration,
}

#[derive(Clone)]
struct Member {
    info: v1::Worker,
    transport: Arc<dyn Transport>,
    /// None for a worker in this process, which cannot be lost.
    last_heard: Option<Instant>,
    draining: bool,
    /// After failing or being overtaken it gets no shards until then, unless no other can take them.
    set_aside_until: Instant,
}

impl Pool {
    /// A pool with no workers.
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            members: Mutex::default(),
            joined: Notify::new(),
            rounds: AtomicU64::new(0),
            retries: AtomicU64::new(0),
            hedges: AtomicU64::new(0),
        }
    }

    /// A pool of one worker in this process.
    pub fn embedded(worker: Arc<dyn Transport>) -> Self {
        let pool = Self::new(Timing { worker_timeout: Duration::MAX, worker_wait: Duration::ZERO });
        let info = v1::Worker { id: "embedded".to_owned(), ..v1::Worker::default() };
        let member =
            Member { info, transport: worker, last_heard: None, draining: false, set_aside_until: Instant::now() };
        pool.members.lock().insert(member.info.id.clone(), member);
        pool
    }

    /// Notes a heartbeat, and connects to the worker if it is new.
    pub fn heard(
        &self,
        info: v1::Worker,
        draining: bool,
        connect: impl FnOnce(&str) -> Result<Arc<dyn Transport>>,
    ) -> Result<()> {
        let mut members = self.members.lock();
        let now = Instant::now();
        if let Some(member) = members.get_mut(&info.id) {
            (member.info, member.last_heard, member.draining) = (info, Some(now), draining);
            return Ok(());
        }
        let transport = connect(&info.url)?;
        tracing::info!(worker = info.id, url = info.url, "worker joined");
        // A process that has taken over an address is the end of the one before it.
        members.retain(|_, member| member.info.url != info.url);
        members
            .insert(info.id.clone(), Member { info, transport, last_heard: Some(now), draining, set_aside_until: now });
        self.joined.notify_waiters();
        Ok(())
    }

    /// The workers that take work.
    pub fn workers(&self) -> Vec<v1::Worker> {
        self.live().into_iter().filter(|member| !member.draining).map(|member| member.info).collect()
    }

    /// Tells every worker to drop what it holds for a job.
    pub(crate) async fn release(&self, job: &str) {
        let members = self.live();
        let releases = futures::future::join_all(members.iter().map(|member| member.transport.release(job)));
        _ = tokio::time::timeout(RELEASE_TIMEOUT, releases).await;
    }

    pub(crate) fn heartbeat_interval(&self) -> Duration {
        (self.timing.worker_timeout / 10).clamp(Duration::from_millis(20), Duration::from_secs(1))
    }

    pub(crate) fn metrics(&self) -> Vec<Metric> {
        let read = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
        vec![
            Metric::new("workers", "Live workers.", self.workers().len() as u64),
            Metric::new("rounds_total", "Queries answered.", read(&self.rounds)),
            Metric::new("retries_total", "Requests sent again after a failure.", read(&self.retries)),
            Metric::new(
                "hedges_total",
                "Requests repeated on another worker because the first was slow.",
                read(&self.hedges),
            ),
        ]
    }

    /// Forgets the dead, and returns the rest in order of id.
    fn live(&self) -> Vec<Member> {
        let mut members = self.members.lock();
        members.retain(|id, member| {
            let alive = member.last_heard.is_none_or(|heard| heard.elapsed() < self.timing.worker_timeout);
            if !alive && !member.draining {
                tracing::warn!(worker = id, "worker lost: no heartbeat");
            }
            alive
        });
        members.values().cloned().collect()
    }

    /// The workers to give shards to.
    fn available(&self) -> Vec<Member> {
        let mut members = self.live();
        members.retain(|member| !member.draining);
        let now = Instant::now();
        if members.iter().any(|member| member.set_aside_until <= now) {
            members.retain(|member| member.set_aside_until <= now);
        }
        members
    }

    fn set_aside(&self, id: &str, duration: Duration) {
        if let Some(member) = self.members.lock().get_mut(id) {
            member.set_aside_until = Instant::now() + duration;
        }
    }

    /// Returns once this worker is dead.
    async fn loss_of(&self, id: &str) {
        loop {
            let heard = self.members.lock().get(id).map(|member| member.last_heard);
            match heard {
                Some(None) => std::future::pending().await,
                Some(Some(heard)) if heard.elapsed() < self.timing.worker_timeout => {
                    tokio::time::sleep_until(heard + self.timing.worker_timeout).await
                }
                _ => return,
            }
        }
    }
}
