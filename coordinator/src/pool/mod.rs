//! The live workers.

mod round;
mod standing;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use hornet_logic::Result;
use hornet_metrics::{Durations, Metric};
use hornet_proto::{Spent, Transport, v1};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

pub(crate) use round::Client;
use standing::{Standing, Trouble};

const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

/// Workers come and go by heartbeat. No shard belongs to any of them: each query is cut anew among
/// those that are there.
pub struct Pool {
    timing: Timing,
    started: Instant,
    members: Mutex<BTreeMap<String, Member>>,
    /// What the workers have spent on each job that is metered.
    meters: Mutex<HashMap<String, Spent>>,
    joined: Notify,
    durations: Durations,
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
    standing: Arc<Mutex<Standing>>,
}

impl Pool {
    /// A pool with no workers.
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            started: Instant::now(),
            members: Mutex::default(),
            meters: Mutex::default(),
            joined: Notify::new(),
            durations: Durations::default(),
            rounds: AtomicU64::new(0),
            retries: AtomicU64::new(0),
            hedges: AtomicU64::new(0),
        }
    }

    /// A pool of one worker in this process.
    pub fn embedded(worker: Arc<dyn Transport>) -> Self {
        let pool = Self::new(Timing { worker_timeout: Duration::MAX, worker_wait: Duration::ZERO });
        let info = v1::Worker { id: "embedded".to_owned(), ..v1::Worker::default() };
        let member = Member { info, transport: worker, last_heard: None, draining: false, standing: Arc::default() };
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
        members.insert(
            info.id.clone(),
            Member { info, transport, last_heard: Some(now), draining, standing: Arc::default() },
        );
        self.joined.notify_waiters();
        Ok(())
    }

    /// The workers that take work.
    pub fn workers(&self) -> Vec<v1::Worker> {
        self.willing().into_iter().map(|member| member.info).collect()
    }

    /// Why each worker that is set aside is, by its id.
    pub(crate) fn set_aside(&self) -> BTreeMap<String, String> {
        let reason = |member: Member| Some((member.info.id, member.standing.lock().reason()?.to_owned()));
        self.live().into_iter().filter_map(reason).collect()
    }

    /// What has been spent on a job since this was last asked. Counting begins with the first call.
    pub(crate) fn take_spent(&self, job: &str) -> Spent {
        self.meters.lock().insert(job.to_owned(), Spent::default()).unwrap_or_default()
    }

    /// Tells every worker to drop what it holds for a job.
    pub(crate) async fn release(&self, job: &str) {
        let members = self.live();
        self.meters.lock().remove(job);
        members.iter().for_each(|member| member.standing.lock().forget(job));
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
            Metric::new("workers_set_aside", "Those of them that new jobs do not use.", self.set_aside().len() as u64),
            Metric::durations("round_duration_seconds", "The time that queries took.", &self.durations),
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

    /// The workers that are not leaving.
    fn willing(&self) -> Vec<Member> {
        self.live().into_iter().filter(|member| !member.draining).collect()
    }

    /// The workers to give a job's shards to. Those that are set aside are used if there is no other.
    fn available(&self, job: &str) -> Vec<Member> {
        let (usable, others): (Vec<Member>, _) =
            self.willing().into_iter().partition(|member| member.standing.lock().is_usable_for(job));
        if usable.is_empty() { others } else { usable }
    }

    fn note_answer(&self, member: &Member, job: &str, spent: Spent) {
        let mut meters = self.meters.lock();
        let meter = meters.get_mut(job);
        member.standing.lock().note_answer(meter.is_some().then_some(job));
        if let Some(meter) = meter {
            *meter = Spent { cpu: meter.cpu + spent.cpu, bytes_read: meter.bytes_read + spent.bytes_read };
        }
    }

    fn note_trouble(&self, member: &Member, job: &str, trouble: Trouble) {
        let mut standing = member.standing.lock();
        standing.note_trouble(job, trouble);
        tracing::warn!(worker = member.info.id, url = member.info.url, reason = standing.reason(), "worker set aside");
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
