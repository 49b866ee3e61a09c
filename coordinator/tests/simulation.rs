//! The worker pool against simulated workers, on a clock that jumps. Each seed is one schedule of
//! dropped, late and repeated replies, deaths and joins.
#![expect(deprecated, reason = "the simulated workers are a transport written for release 0.1.0")]

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use arrow_array::RecordBatch;
use hornet_coordinator::{Checkpoint, Cluster, Observer, Pool, Timing};
use hornet_data::Storage;
use hornet_logic::hash::mix;
use hornet_logic::query::{Answer, SHARDS};
use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::v1::{self, JobSpec};
use hornet_proto::{Request, Transport, decode_answer, encode_answer};
use hornet_worker::{Limits, Worker};
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

const TIMING: Timing = Timing { worker_timeout: Duration::from_secs(10), worker_wait: Duration::from_secs(300) };
/// The real answers are computed once, for this many parts of the shards.
const PARTS: u32 = 8;

/// A real worker's answers, remembered by query and part.
struct Oracle {
    worker: Worker,
    answers: tokio::sync::Mutex<HashMap<(String, u32), Answer>>,
}

impl Oracle {
    /// The answer of the parts whose first shard is in the request's. Any cut of the shards thus
    /// sums to the whole, and a run that is lost or counted twice does not.
    async fn answer(&self, request: &Request) -> Result<Vec<RecordBatch>> {
        let size = SHARDS / PARTS;
        let mut sum = Answer::default();
        let parts = if request.query.work.is_sharded() { 0..PARTS } else { 0..1 };
        let mut answers = self.answers.lock().await;
        for part in parts.filter(|part| request.shards.contains(&(part * size))) {
            let key = (serde_json::to_string(&request.query).unwrap(), part);
            if !answers.contains_key(&key) {
                let batches =
                    self.worker.call(&Request { shards: part * size..(part + 1) * size, ..request.clone() }).await?;
                answers.insert(key.clone(), decode_answer(&batches)?);
            }
            sum.merge(answers[&key].clone());
        }
        Ok(encode_answer(&sum))
    }
}

#[derive(Default)]
struct Schedule {
    seed: u64,
    draws: AtomicU64,
    faults: AtomicU64,
    /// Every request kills the worker that gets it.
    is_lethal: bool,
}

impl Schedule {
    fn draw(&self, bound: u64) -> u64 {
        mix(mix(0, self.seed), self.draws.fetch_add(1, Ordering::Relaxed)) % bound
    }
}

struct Simulated {
    oracle: Arc<Oracle>,
    schedule: Arc<Schedule>,
    is_dead: AtomicBool,
}

#[async_trait::async_trait]
impl Transport for Simulated {
    async fn call(&self, request: &Request) -> Result<Vec<RecordBatch>> {
        let cut = || Err(Error::new(ErrorKind::Disconnected, "connection reset"));
        if self.is_dead.fetch_or(self.schedule.is_lethal, Ordering::Relaxed) || self.schedule.is_lethal {
            return cut();
        }
        let reply = self.oracle.answer(request).await;
        sleep(Duration::from_millis(self.schedule.draw(50))).await;
        let fault = self.schedule.draw(150);
        self.schedule.faults.fetch_add(u64::from(fault < 7), Ordering::Relaxed);
        match fault {
            // The reply is dropped.
            0 => std::future::pending().await,
            // It is so late that another worker has been asked, and both replies come.
            1 | 2 => sleep(Duration::from_millis(10_000 + self.schedule.draw(400))).await,
            3 => return cut(),
            4 => return Err(Error::unavailable("the store is throttling")),
            // The worker dies, or freezes.
            5 | 6 => {
                self.is_dead.store(true, Ordering::Relaxed);
                return if fault == 5 { cut() } else { std::future::pending().await };
            }
            _ => {}
        }
        reply
    }

    async fn release(&self, _: &str) {}
}

/// Keeps one place in the cluster filled: sends heartbeats, and starts a new worker after a death.
async fn supervise(place: u64, pool: Arc<Pool>, oracle: Arc<Oracle>, schedule: Arc<Schedule>) {
    for life in 0.. {
        sleep(Duration::from_millis(schedule.draw(if life == 0 { 200 } else { 30_000 }))).await;
        let worker = Arc::new(Simulated {
            oracle: Arc::clone(&oracle),
            schedule: Arc::clone(&schedule),
            is_dead: AtomicBool::new(false),
        });
        let info = v1::Worker { id: format!("{place}.{life}"), url: format!("{place}.{life}"), usage: None };
        while !worker.is_dead.load(Ordering::Relaxed) {
            pool.heard(info.clone(), false, |_| Ok(Arc::clone(&worker) as Arc<dyn Transport>)).unwrap();
            sleep(Duration::from_secs(8)).await;
        }
    }
}

struct Silent;

#[async_trait::async_trait]
impl Observer for Silent {
    fn progress(&self, _: String) {}

    async fn checkpoint(&self, _: Checkpoint) -> Result<()> {
        Ok(())
    }
}

async fn learn(pool: Arc<Pool>) -> Result<String> {
    let spec = JobSpec {
        task: concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/family/task.toml").to_owned(),
        settings: [("algorithm".to_owned(), "foil".to_owned())].into(),
        kind: None,
    };
    let cluster = Cluster { pool, storage: Storage::default() };
    Ok(hornet_coordinator::run(&cluster, "job", &spec, None, &Silent, &CancellationToken::new()).await?.output)
}

async fn simulate(oracle: &Arc<Oracle>, schedule: &Arc<Schedule>, workers: u64) -> Result<String> {
    let pool = Arc::new(Pool::new(TIMING));
    let mut places = JoinSet::new();
    (0..workers).for_each(|place| {
        drop(places.spawn(supervise(place, Arc::clone(&pool), Arc::clone(oracle), Arc::clone(schedule))))
    });
    learn(pool).await
}

fn worker() -> Worker {
    Worker::new(Storage::default(), Limits { threads: 1, memory: 1 << 30 })
}

#[tokio::test(start_paused = true)]
async fn every_schedule_gives_the_undisturbed_model() {
    let undisturbed = learn(Arc::new(Pool::embedded(Arc::new(worker())))).await.unwrap();
    let oracle = Arc::new(Oracle { worker: worker(), answers: Default::default() });
    let mut faults = 0;
    for seed in 0..300 {
        let schedule = Arc::new(Schedule { seed, ..Schedule::default() });
        let workers = if seed % 25 == 0 { 100 } else { 1 + seed % 12 };
        assert_eq!(simulate(&oracle, &schedule, workers).await.as_ref(), Ok(&undisturbed), "seed {seed}");
        faults += schedule.faults.load(Ordering::Relaxed);
    }
    assert!(faults > 1000, "only {faults} faults struck");
}

#[tokio::test(start_paused = true)]
async fn a_job_that_keeps_killing_workers_is_failed() {
    let oracle = Arc::new(Oracle { worker: worker(), answers: Default::default() });
    for workers in [1, 3, 20] {
        let error = simulate(&oracle, &Arc::new(Schedule { is_lethal: true, ..Schedule::default() }), workers)
            .await
            .unwrap_err();
        assert!(error.message.starts_with("the job keeps killing workers"), "{error}");
    }
}

/// A worker that takes the same time for each request.
struct Steady(Arc<Oracle>, Duration);

#[async_trait::async_trait]
impl Transport for Steady {
    async fn call(&self, request: &Request) -> Result<Vec<RecordBatch>> {
        let reply = self.0.answer(request).await;
        sleep(self.1).await;
        reply
    }

    async fn release(&self, _: &str) {}
}

#[tokio::test(start_paused = true)]
async fn a_worker_at_a_fiftieth_of_the_speed_costs_little() {
    let oracle = Arc::new(Oracle { worker: worker(), answers: Default::default() });
    let simulated_time = async |milliseconds: [u64; 3]| {
        let pool = Arc::new(Pool::new(TIMING));
        for (id, time) in (0..).zip(milliseconds) {
            let info = v1::Worker { id: format!("{id}"), url: format!("{id}"), usage: None };
            pool.heard(info, false, |_| Ok(Arc::new(Steady(Arc::clone(&oracle), Duration::from_millis(time)))))
                .unwrap();
        }
        let start = tokio::time::Instant::now();
        learn(pool).await.unwrap();
        start.elapsed()
    };
    let usual = simulated_time([20; 3]).await;
    for times in [[20, 20, 1000], [1000, 20, 20]] {
        let time = simulated_time(times).await;
        assert!(time < usual + Duration::from_secs(1), "{time:?} for {times:?}, and usually {usual:?}");
    }
}

struct Refusing;

#[async_trait::async_trait]
impl Transport for Refusing {
    async fn call(&self, _: &Request) -> Result<Vec<RecordBatch>> {
        Err(Error::input("no such file"))
    }

    async fn release(&self, _: &str) {}
}

#[tokio::test(start_paused = true)]
async fn a_bad_worker_that_registers_first_fails_no_job() {
    let oracle = Arc::new(Oracle { worker: worker(), answers: Default::default() });
    let pool = Arc::new(Pool::new(TIMING));
    let info = |id: &str| v1::Worker { id: id.to_owned(), url: id.to_owned(), usage: None };
    pool.heard(info("bad"), false, |_| Ok(Arc::new(Refusing))).unwrap();
    let joining = async {
        sleep(Duration::from_secs(1)).await;
        pool.heard(info("good"), false, |_| Ok(Arc::new(Steady(oracle, Duration::ZERO)))).unwrap();
    };
    let (model, ()) = tokio::join!(learn(Arc::clone(&pool)), joining);
    assert!(model.unwrap().contains("grandmother("));
}
