//! Chooses how a query is answered. The answer is a sum over examples, so it is the same by every way:
//!
//! 1. the kernel, on a slice that is cached or that a search will use again;
//! 2. for rules that are applied once, the kernel a little at a time if the tables are clustered by
//!    example, and else stock joins;
//! 3. where memory is short, the kernel on just the rows of this query, for fewer examples at a time;
//! 4. stock joins that spill, for the examples whose rows still do not fit.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;
use futures::{FutureExt, StreamExt, stream};
use hornet_data::from_datafusion;
use hornet_logic::links::keys;
use hornet_logic::query::{Answer, Method, Query, SHARDS, Sample, Work};
use hornet_logic::{Clause, Error, ErrorKind, PerClass, Result};

use crate::context::Context;
use crate::examples::{ALL_SHARDS, Examples};
use crate::exec::CompoundJoinExec;
use crate::kernel::reached;
use crate::plan::describe;
use crate::session::{Session, first_of_equal_parts};
use crate::slice::{ALL_RANKS, Extent, Reach, Slice, mentioned};
use crate::stock::{Stock, count_on_slice, is_acyclic};
use crate::worker::Worker;

/// The rows of one batch of clustered examples. Its tables stay in cache, and its memory is used again by the next.
const BATCH_ROWS: u64 = 4 << 20;
/// Tables are not clustered if a batch would scan this many times its share of their rows.
const MAX_WASTE: f64 = 8.0;
/// Stock joins scan a table once for each literal, and loading it costs about as much as this many scans.
const SCANS_PER_LOAD: u64 = 4;
/// Examples are cut into at most this many batches for good. Smaller ones are for the query at hand alone,
/// since a few examples with very many rows are no reason to take all the others one by one.
const MAX_BATCHES: usize = 16;

/// One query on one worker.
pub(crate) struct Run<'a> {
    worker: &'a Worker,
    session: &'a Arc<Session>,
    context: &'a Context,
    query: &'a Arc<Query>,
    reach: Reach,
}

impl<'a> Run<'a> {
    pub(crate) fn new(
        worker: &'a Worker,
        session: &'a Arc<Session>,
        context: &'a Context,
        query: &'a Arc<Query>,
    ) -> Self {
        Self { worker, session, context, query, reach: Reach::of(context.schema(), &context.database.links, query) }
    }

    /// The answer for some shards. If their examples are too many to hold, they are taken a part at a time.
    pub(crate) async fn answer(&self, shards: &Range<u32>) -> Result<Answer> {
        let split = self.query.examples.split;
        let mut sum = Answer::default();
        let mut start = shards.start;
        if self.reach == Reach::Whole {
            return self.on_whole_tables(shards).await;
        }
        while start < shards.end {
            let part = self.session.next_part(self.context, split, start..shards.end);
            let answer = match self.on_cached_slice(&part).await? {
                Some(answer) => answer,
                None => match self.examples(&part).await {
                    Ok(examples) if self.query.work == Work::Census => examples.census(self.context.schema()),
                    Ok(examples) => self.on_examples(&examples, &part).await?,
                    Err(error) if self.session.halves(self.context, split, &part, &error) => continue,
                    Err(error) => return Err(error),
                },
            };
            sum.merge(answer);
            start = part.end;
        }
        Ok(sum)
    }

    async fn examples(&self, shards: &Range<u32>) -> Result<Arc<Examples>> {
        self.worker.with_room(|| self.session.examples(self.context, self.query.examples.split, shards)).await
    }

    fn extent(&self, shards: &Range<u32>) -> Extent {
        let (split, pool) = (self.query.examples.split, self.query.examples.pool);
        Extent { split, shards: shards.clone(), ranks: ALL_RANKS, pool, reach: self.reach.clone() }
    }

    async fn on_cached_slice(&self, shards: &Range<u32>) -> Result<Option<Answer>> {
        if matches!(self.query.work, Work::Census | Work::Reach) {
            return Ok(None);
        }
        let Some(slice) = self.session.cached(&self.extent(shards)) else { return Ok(None) };
        fitting(self.on_slice(self.context, std::future::ready(Ok(slice)), ALL_RANKS).await)
    }

    /// Recursion may pass through any example, whoever counts it.
    async fn on_whole_tables(&self, shards: &Range<u32>) -> Result<Answer> {
        let split = self.query.examples.split;
        let all = self.examples(&ALL_SHARDS).await?;
        let ranks = all.ranks(&self.session.interval(self.context, split, shards, Some(&all)).await?);
        let extent = Extent { pool: Sample::ALL, ..self.extent(&ALL_SHARDS) };
        match self.on_loaded_slice(&all, &extent, ranks.clone()).await {
            Err(error) if error.kind == ErrorKind::Memory && Stock::answers(&self.query.work) => {
                self.by_stock_joins(&all, &[ranks]).await
            }
            outcome => outcome,
        }
    }

    async fn on_examples(&self, examples: &Arc<Examples>, shards: &Range<u32>) -> Result<Answer> {
        let extent = self.extent(shards);
        let mut sum = Answer::default();
        let all = 0..examples.len();
        let mut rest = vec![all];
        if let (Work::Apply(rules) | Work::Predict(rules), Sample::ALL) = (&self.query.work, extent.pool) {
            let is_linear = self.are_linear(rules);
            if !is_linear || !self.reach_shared_rows(rules) {
                (sum, rest) = self.on_clustered_tables(examples, &extent).await?;
            }
            if is_linear && !rest.is_empty() {
                sum.merge(self.by_stock_joins(examples, &rest).await?);
                return Ok(sum);
            }
        } else if !self.session.fits.lock().examples.contains_key(&(extent.split, extent.pool)) {
            let is_searching =
                matches!(self.query.work, Work::Reach | Work::Support(_)) || self.session.has_rows_of(&extent);
            let reach =
                if is_searching { self.reach.widened(&self.context.database.links) } else { self.reach.clone() };
            if let Some(answer) =
                fitting(self.on_loaded_slice(examples, &Extent { reach, ..extent.clone() }, ALL_RANKS).await)?
            {
                return Ok(answer);
            }
            tracing::warn!(
                "the rows that the examples reach do not fit in memory, so each query reads its own; \
                 a higher --memory-limit would be quicker"
            );
            self.session.fits.lock().examples.insert((extent.split, extent.pool), usize::MAX);
        }
        if self.query.work == Work::Reach {
            return Ok(reached(self.context.schema(), |relation| self.context.database.view(relation).0.rows));
        }
        sum.merge(self.in_batches(examples, Extent { pool: self.sample(), ..extent }, rest).await?);
        Ok(sum)
    }

    /// Whether stock joins apply these rules in a few scans of their tables, and with nothing that grows.
    fn are_linear(&self, rules: &[Clause]) -> bool {
        let database = &self.context.database;
        let relations = || rules.iter().flat_map(Clause::relations);
        let scanned: u64 = relations().map(|relation| database.rows([relation])).sum();
        rules.iter().all(is_acyclic) && scanned <= SCANS_PER_LOAD * database.rows(relations())
    }

    /// Whether rules are known to join rows that examples share, which each batch would read again.
    fn reach_shared_rows(&self, rules: &[Clause]) -> bool {
        let mut keys =
            rules.iter().flat_map(Clause::relations).flat_map(|relation| keys(self.context.schema(), relation));
        !self.context.dataset().statistics().is_empty() && keys.any(|(_, ty)| !self.context.database.links.owns(ty))
    }

    /// Each thread loads and counts a small batch at a time, and keeps nothing. Returns too the
    /// examples for which the tables' statistics show that they are not clustered.
    async fn on_clustered_tables(
        &self,
        examples: &Arc<Examples>,
        extent: &Extent,
    ) -> Result<(Answer, Vec<Range<usize>>)> {
        let count = examples.len();
        let rows = self.context.database.rows(mentioned(self.query));
        let all = count as f64 * f64::from(SHARDS) / extent.shards.len() as f64;
        let batch_rows = BATCH_ROWS.min((self.context.budget / 32 / (self.context.threads + 1)) as u64);
        let step = ((all * batch_rows as f64 / rows.max(1) as f64) as usize).max(1);
        let mut sum = Answer::default();
        let mut rest = Vec::<Range<usize>>::new();
        if count <= step {
            rest.push(0..count);
            return Ok((sum, rest));
        }
        let context = Context { threads: 1, ..self.context.clone() };
        let batch = |start: usize| {
            let ranks = start..count.min(start + step);
            let context = context.clone();
            let examples = Arc::clone(examples);
            let extent = Extent { ranks: ranks.clone(), ..extent.clone() };
            let loading = context.clone();
            let slice = async move {
                Slice::load(&loading, &examples, extent, Some(MAX_WASTE * step as f64 / all)).await.map(Arc::new)
            };
            let exec = CompoundJoinExec::new(&context, slice, ALL_RANKS, Arc::clone(self.query));
            SpawnedTask::spawn(async move { (ranks, exec.answer(&context).await) })
        };
        let mut batches = stream::iter((0..count).step_by(step)).map(batch).buffered(self.context.threads + 1);
        while let Some(batch) = batches.next().await {
            let (ranks, outcome) = batch.map_err(Error::internal)?;
            match (fitting(outcome)?, rest.last_mut()) {
                (Some(answer), _) => sum.merge(answer),
                (None, Some(last)) if last.end == ranks.start => last.end = ranks.end,
                (None, _) => rest.push(ranks),
            }
        }
        Ok((sum, rest))
    }

    /// The kernel on the rows of this query alone, with each batch that does not fit cut in two.
    async fn in_batches(
        &self,
        examples: &Arc<Examples>,
        extent: Extent,
        mut pending: Vec<Range<usize>>,
    ) -> Result<Answer> {
        let key = (extent.split, extent.pool);
        let least = examples.len().div_ceil(MAX_BATCHES);
        // Stock joins take one pass for a clause, but one for each candidate too.
        let smallest = if matches!(self.query.work, Work::Count(_) | Work::Support(_)) { 1 } else { least };
        let (mut sum, mut too_large) = (Answer::default(), Vec::new());
        while let Some(ranks) = pending.pop() {
            let most = self.session.fits.lock().examples.get(&key).copied().unwrap_or(usize::MAX);
            let mut length = first_of_equal_parts(ranks.len(), most);
            if length == ranks.len() {
                if examples.sampled(ranks.clone(), extent.pool, self.context.dataset().seed).next().is_none() {
                    continue;
                }
                let extent = Extent {
                    ranks: if length == examples.len() { ALL_RANKS } else { ranks.clone() },
                    ..extent.clone()
                };
                match self.on_loaded_slice(examples, &extent, ranks.clone()).await {
                    Ok(answer) => sum.merge(answer),
                    Err(error) if error.kind != ErrorKind::Memory => return Err(error),
                    Err(_) if length > smallest => {
                        length = length.div_ceil(2);
                        self.session.fits.lock().examples.insert(key, length.max(least));
                    }
                    Err(_) if Stock::answers(&self.query.work) => too_large.push(ranks.clone()),
                    Err(error) => return Err(error),
                }
            }
            if length < ranks.len() {
                pending.extend([ranks.start + length..ranks.end, ranks.start..ranks.start + length]);
            } else if too_large.len() > MAX_BATCHES {
                // So many examples cannot all be exceptions.
                too_large.append(&mut pending);
            }
        }
        if !too_large.is_empty() {
            sum.merge(self.by_stock_joins(examples, &too_large).await?);
        }
        Ok(sum)
    }

    async fn on_loaded_slice(&self, examples: &Arc<Examples>, extent: &Extent, ranks: Range<usize>) -> Result<Answer> {
        let work = || {
            let session = Arc::clone(self.session);
            let context = self.context.clone();
            let examples = Arc::clone(examples);
            let extent = extent.clone();
            self.on_slice(self.context, async move { session.slice(&context, &examples, extent).await }, ranks.clone())
        };
        self.worker.with_room(work).await
    }

    async fn on_slice(
        &self,
        context: &Context,
        slice: impl Future<Output = Result<Arc<Slice>>> + Send + 'static,
        ranks: Range<usize>,
    ) -> Result<Answer> {
        if let Work::Count(count) = &self.query.work
            && count.method == Method::Stock
        {
            return count_on_slice(context, slice.await?, ranks, self.query, count).boxed().await;
        }
        let exec = CompoundJoinExec::new(context, slice, ranks, Arc::clone(self.query));
        let answer = exec.answer(context).await?;
        self.worker.note_plan(|| describe(&exec));
        Ok(answer)
    }

    async fn by_stock_joins(&self, examples: &Examples, ranks: &[Range<usize>]) -> Result<Answer> {
        let sample = self.sample();
        let seed = self.context.dataset().seed;
        let is_recursive = self.reach == Reach::Whole;
        let work = async || {
            let chosen = || ranks.iter().flat_map(|ranks| examples.sampled(ranks.clone(), sample, seed));
            let some = if chosen().count() < examples.len() { Some(examples.keeping(chosen())?) } else { None };
            let stock = Stock::new(self.context, some.as_ref().unwrap_or(examples), is_recursive.then_some(examples));
            let answer = stock.answer(self.query, is_recursive).boxed().await.map_err(from_datafusion)?;
            self.worker.note_plan(|| stock.plans());
            Ok(answer)
        };
        self.worker.with_room(|| work().boxed()).await
    }

    /// The examples that are counted.
    fn sample(&self) -> Sample {
        let examples = &self.query.examples;
        Sample(PerClass::from_fn(|class| examples.sample.0[class].min(examples.pool.0[class])))
    }
}

/// The answer, or none if the work did not fit in memory.
pub(crate) fn fitting(outcome: Result<Answer>) -> Result<Option<Answer>> {
    match outcome {
        Err(error) if error.kind == ErrorKind::Memory => Ok(None),
        outcome => outcome.map(Some),
    }
}
