//! Answers a request, in turns if its shards do not fit in memory together.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use hornet_data::prepared::Layout;
use hornet_data::{Dataset, Location, Storage, from_datafusion};
use hornet_logic::query::{Answer, Cell, Method, Query, Work};
use hornet_logic::{Counts, Error, ErrorKind, RelationId, Result, Tally};
use hornet_proto::{Request, Transport, Usage, encode_answer};
use parking_lot::Mutex;
use tokio::sync::{RwLock, Semaphore};

use crate::prepare::prepare;
use crate::exec::CompoundJoinExec;
use crate::kernel::{Assumed, CountPass, CoverPass, Halt, HaltOnDrop, Pass, Queue, View};
use crate::memory::{self, Limits};
use crate::session::{Session, Turn};
use crate::slice::{Extent, NULL, Reach, Slice};
use crate::stock::Stock;

/// If a turn this many times halved still does not fit, the examples all reach the same rows.
const MAX_HALVINGS: u32 = 3;

/// Counts for any number of jobs, within one set of limits.
pub struct Worker {
    storage: Storage,
    limits: Limits,
    pool: Arc<dyn MemoryPool>,
    context: Arc<TaskContext>,
    cores: Arc<Semaphore>,
    sessions: Mutex<HashMap<String, Arc<Session>>>,
    /// Requests share this. One that runs out of memory takes it alone, and then has all there is.
    floor: RwLock<()>,
    requests: AtomicU64,
    peak: AtomicU64,
}

impl Worker {
    /// A worker that holds nothing yet.
    pub fn new(storage: Storage, limits: Limits) -> Self {
        Self {
            storage,
            limits,
            pool: limits.pool(),
            context: Arc::default(),
            cores: Arc::new(Semaphore::new(limits.threads)),
            sessions: Mutex::default(),
            floor: RwLock::default(),
            requests: AtomicU64::new(0),
            peak: AtomicU64::new(0),
        }
    }

    /// What it holds, and what it has done.
    pub fn usage(&self) -> Usage {
        Usage {
            threads: self.limits.threads as u32,
            memory_limit: self.limits.memory,
            jobs: self.sessions.lock().len() as u32,
            held_bytes: self.pool.reserved() as u64,
            peak_held_bytes: self.peak.load(Ordering::Relaxed),
            resident_bytes: memory::resident_bytes().unwrap_or(0),
            bytes_read: self.storage.bytes_read(),
            requests: self.requests.load(Ordering::Relaxed),
        }
    }

    /// The jobs that it holds anything for.
    pub(crate) fn jobs(&self) -> Vec<String> {
        self.sessions.lock().keys().cloned().collect()
    }

    fn session(&self, request: &Request) -> Result<Arc<Session>> {
        let mut sessions = self.sessions.lock();
        if let Some(session) = sessions.get(&request.job).filter(|session| session.dataset_id == request.dataset_id) {
            return Ok(Arc::clone(session));
        }
        let text = request.dataset.as_ref().ok_or_else(|| Error::new(ErrorKind::UnknownDataset, "the job's data set has not been sent"))?;
        let (dataset, limits) = (Arc::new(Dataset::from_json(text)?), self.limits.lowered(request.threads, request.memory_limit));
        let session = Arc::new(Session::new(dataset, request.dataset_id, self.storage.clone(), limits, &self.pool));
        sessions.insert(request.job.clone(), Arc::clone(&session));
        Ok(session)
    }

    /// The answer, if the work is not a sum over examples.
    async fn whole(&self, session: &Arc<Session>, work: &Work) -> Result<Option<Answer>> {
        let text = match work {
            Work::Prepare(output) => {
                self.evict();
                let run = format!("data-{}", hornet_proto::unique_id());
                let layout = Layout::new(self.storage.clone(), Location::parse(output)?.join(&run)?, Arc::clone(&session.dataset));
                prepare(session, layout).await.map(|()| run)?
            }
            _ => return Ok(None),
        };
        let mut answer = Answer::default();
        answer.add(Cell::Text, vec![text.into()], rows(1));
        Ok(Some(answer))
    }

    async fn answer(&self, request: &Request) -> Result<Vec<RecordBatch>> {
        let (session, query) = (self.session(request)?, &request.query);
        if let Some(answer) = self.whole(&session, &query.work).await? {
            return Ok(encode_answer(&answer));
        }
        let (split, schema) = (query.examples.split, &session.dataset.schema);
        let examples = match session.examples(split).await {
            Err(error) if error.kind == ErrorKind::Memory => {
                let _alone = self.floor.write().await;
                self.evict();
                session.examples(split).await
            }
            other => other,
        }?;
        if query.work == Work::Census {
            return Ok(encode_answer(&examples.census()));
        }
        let whole = Extent {
            split,
            ranks: examples.ranks(&request.shards),
            pool: query.examples.pool,
            reach: Reach::lasting(schema, query),
        };
        let (mut turn, mut halvings) = (session.turn(&whole, examples.len()), 0);
        let (mut start, mut batches, mut alone) = (whole.ranks.start, Vec::new(), None);
        while start < whole.ranks.end {
            // Turns are made equal, so that the same shards are always cut in the same places.
            let rest = whole.ranks.end - start;
            let ranks = start..start + rest.div_ceil(rest.div_ceil(turn.examples));
            let reach =
                turn.streams.then(|| Reach::least(schema, query)).flatten().unwrap_or_else(|| whole.reach.clone());
            let extent = Extent { ranks: ranks.clone(), reach, ..whole.clone() };
            let shared = if alone.is_none() { Some(self.floor.read().await) } else { None };
            if ranks != whole.ranks {
                self.evict();
            }
            let outcome = self.take_turn(&session, extent, query).await;
            drop(shared);
            match outcome {
                Ok(more) => {
                    batches.extend(more);
                    start = ranks.end;
                }
                Err(error) if error.kind != ErrorKind::Memory => return Err(error),
                Err(error) => {
                    let was_crowded = alone.is_none()
                        && (self.sessions.lock().len() > 1 || session.slices() > 1 || self.floor.try_write().is_err());
                    if alone.is_none() {
                        alone = Some(self.floor.write().await);
                    }
                    self.evict();
                    if !was_crowded {
                        turn = smaller(turn, ranks.len(), rest, &mut halvings, &whole.reach).ok_or(error)?;
                        session.remember(&whole, turn);
                        tracing::debug!(?turn, "out of memory; taking smaller turns");
                    }
                }
            }
        }
        Ok(batches)
    }

    fn evict(&self) {
        let sessions: Vec<Arc<Session>> = self.sessions.lock().values().cloned().collect();
        if sessions.iter().filter(|session| session.evict()).count() > 0 {
            memory::trim();
        }
    }

    async fn take_turn(&self, session: &Session, extent: Extent, query: &Arc<Query>) -> Result<Vec<RecordBatch>> {
        let ranks = extent.ranks.clone();
        let slice = session.slice(extent).await?;
        let halt = HaltOnDrop(Halt::default());
        let (view, shared) = (View::new(slice, halt.0.clone()), Arc::clone(query));
        // Planning builds indexes and fixpoints, so it is work for a core too.
        let core = self.cores.acquire().await.map_err(Error::internal)?;
        let plan =
            tokio::task::spawn_blocking(move || Plan::new(view, &shared, &ranks)).await.map_err(Error::internal)??;
        self.peak.fetch_max(self.pool.reserved() as u64, Ordering::Relaxed);
        match (plan, &query.work) {
            (Plan::Known(answer), _) => Ok(encode_answer(&answer)),
            (Plan::Kernel(pass, queue), _) => {
                drop(core);
                let exec = CompoundJoinExec::new(pass, queue, session.limits.threads, Arc::clone(&self.cores));
                let partitions = (0..exec.properties().partitioning.partition_count())
                    .map(|index| exec.execute(index, Arc::clone(&self.context)));
                let partitions = partitions.collect::<Result<Vec<_>, _>>().map_err(from_datafusion)?;
                futures::stream::select_all(partitions).try_collect().await.map_err(from_datafusion)
            }
            (Plan::Stock(view, examples), Work::Count(count)) => {
                let answer = Stock::new(&view, &session.pool).map_err(from_datafusion)?.count(count, &examples).await;
                Ok(encode_answer(&answer.map_err(from_datafusion)?))
            }
            (Plan::Stock(..), _) => Err(Error::internal("only candidates are counted by stock joins")),
        }
    }
}

/// The turn to try after one of `tried` examples did not fit, if there is a smaller one.
fn smaller(turn: Turn, tried: usize, rest: usize, halvings: &mut u32, reach: &Reach) -> Option<Turn> {
    *halvings += 1;
    match reach {
        Reach::Whole(_) => None,
        _ if !turn.streams && (*halvings > MAX_HALVINGS || tried == 1) => Some(Turn { examples: rest, streams: true }),
        _ => (tried > 1).then_some(Turn { examples: tried.div_ceil(2), ..turn }),
    }
}

#[async_trait::async_trait]
impl Transport for Worker {
    async fn call(&self, request: &Request) -> Result<Vec<RecordBatch>> {
        self.requests.fetch_add(1, Ordering::Relaxed);
        request.check()?;
        self.answer(request).await
    }

    async fn release(&self, job: &str) {
        let session = self.sessions.lock().remove(job);
        if session.is_some() {
            // Freeing gigabytes takes a while.
            _ = tokio::task::spawn_blocking(move || {
                drop(session);
                memory::trim();
            })
            .await;
        }
    }
}

enum Plan {
    Known(Answer),
    Kernel(Arc<dyn Pass>, Queue),
    Stock(View, Vec<usize>),
}

impl Plan {
    fn new(view: View, query: &Query, ranks: &std::ops::Range<usize>) -> Result<Self> {
        let queue = Queue::new(&view, &query.examples, ranks)?;
        // While a rule is sought, the target holds of the positives and of what the rules so far derive.
        let searching = || match Reach::lasting(view.slice.schema(), query).relations().contains(&RelationId::TARGET) {
            true => view.deriving(&query.examples.theory, Assumed::All),
            false => Ok(view.clone()),
        };
        Ok(match &query.work {
            Work::Count(count) if count.method == Method::Stock => {
                Self::Stock(searching()?, queue.examples().map(|(example, _)| example).collect())
            }
            Work::Count(count) => Self::Kernel(Arc::new(CountPass::new(&searching()?, count)?), queue),
            Work::Cover(clauses) => Self::Kernel(Arc::new(CoverPass::new(&searching()?, clauses, false)?), queue),
            Work::Apply(rules) => {
                Self::Kernel(Arc::new(CoverPass::new(&view.running(rules, Assumed::None)?, rules, true)?), queue)
            }
            Work::Histogram(relation) => Self::Known(histogram(&view.slice, *relation)),
            Work::Reach | Work::Census | Work::Prepare(_) => Self::Known(reached(&view.slice)),
        })
    }
}

fn rows(count: usize) -> Counts {
    Counts { pos: Tally { bindings: count as u64, ..Tally::default() }, neg: Tally::default() }
}

fn reached(slice: &Slice) -> Answer {
    let mut answer = Answer::default();
    for (relation, _) in slice.schema().relations() {
        answer.add(Cell::Reached(relation.0), Vec::new(), rows(slice.table(relation).rows()));
    }
    answer
}

fn histogram(slice: &Slice, relation: RelationId) -> Answer {
    let (mut answer, table) = (Answer::default(), slice.table(relation));
    for (index, column) in slice.schema()[relation].columns.iter().enumerate() {
        let (cell, dictionary) = (Cell::Column(index as u32), slice.dictionary(column.ty));
        let mut counts = vec![0; dictionary.size() as usize];
        table.for_each_row(|row| counts[row[index] as usize] += 1);
        answer.add(cell, Vec::new(), rows(table.rows()));
        for (id, &count) in (NULL..).zip(&counts).skip(1).filter(|(_, count)| **count > 0) {
            answer.add(cell, vec![dictionary.constant(id)], rows(count));
        }
    }
    answer
}
