//! Cuts a request's examples into turns: small ones where that is quicker, and whatever will fit
//! where memory is short. The answer is a sum over examples, so it is the same however they are cut.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use futures::{StreamExt, stream};
use hornet_logic::query::{Query, Sample, Work};
use hornet_logic::{Error, ErrorKind, Result};

use crate::session::{Session, Turn};
use crate::slice::{Extent, Reach};
use crate::worker::Worker;

/// If a turn this many times halved still does not fit, the examples all reach the same rows.
const MAX_HALVINGS: u32 = 3;
/// The rows of a small turn. Its tables stay in cache, and its memory is used again by the next.
const SMALL_ROWS: u64 = 4 << 20;
/// A small turn is given up if it would scan this many times its share of the rows.
const MAX_WASTE: f64 = 8.0;

impl Worker {
    pub(crate) async fn in_turns(
        &self,
        session: &Arc<Session>,
        whole: Extent,
        query: &Arc<Query>,
    ) -> Result<Vec<RecordBatch>> {
        let (mut batches, rest) = self.in_small_turns(session, &whole, query).await?;
        for ranks in rest {
            batches.extend(self.in_large_turns(session, Extent { ranks, ..whole.clone() }, query).await?);
        }
        Ok(batches)
    }

    /// Rules are applied to all examples only once, so nothing need be kept. Where the tables are
    /// clustered by example, each thread then loads and counts a little at a time. Returns the
    /// examples for which the statistics show that they are not.
    async fn in_small_turns(
        &self,
        session: &Arc<Session>,
        whole: &Extent,
        query: &Arc<Query>,
    ) -> Result<(Vec<RecordBatch>, Vec<Range<usize>>)> {
        let rows: u64 =
            whole.reach.relations().into_iter().map(|relation| session.dataset.source(relation).rows()).sum();
        let step = (session.examples(whole.split).await?.len() as u64 * SMALL_ROWS / rows.max(1)).max(1) as usize;
        let is_once = matches!(query.work, Work::Apply(_) | Work::Predict(_))
            && whole.pool == Sample::ALL
            && matches!(whole.reach, Reach::Linked(_));
        if !is_once || whole.ranks.len() <= step || session.cached(whole).is_some() {
            return Ok((Vec::new(), vec![whole.ranks.clone()]));
        }
        let _shared = self.floor.read().await;
        let turn = |start: usize| {
            let (session, query, cores) = (Arc::clone(session), Arc::clone(query), Arc::clone(&self.cores));
            let (ranks, whole) = (start..whole.ranks.end.min(start + step), whole.clone());
            SpawnedTask::spawn(async move {
                let slice = session.load(Extent { ranks: ranks.clone(), ..whole }, 1, MAX_WASTE).await;
                (ranks.clone(), async { cores.run(slice?, ranks, &query, 1).await }.await)
            })
        };
        let mut turns = stream::iter(whole.ranks.clone().step_by(step)).map(turn).buffered(session.limits.threads + 1);
        let (mut batches, mut rest) = (Vec::new(), Vec::<Range<usize>>::new());
        while let Some(turn) = turns.next().await {
            self.note_peak();
            match (turn.map_err(Error::internal)?, rest.last_mut()) {
                ((_, Ok(more)), _) => batches.extend(more),
                ((_, Err(error)), _) if error.kind != ErrorKind::Memory => return Err(error),
                ((ranks, _), Some(last)) if last.end == ranks.start => last.end = ranks.end,
                ((ranks, _), _) => rest.push(ranks),
            }
        }
        Ok((batches, rest))
    }

    async fn in_large_turns(&self, session: &Session, whole: Extent, query: &Arc<Query>) -> Result<Vec<RecordBatch>> {
        let (mut turn, mut halvings) = (session.turn(&whole, session.examples(whole.split).await?.len()), 0);
        let (mut start, mut batches, mut alone) = (whole.ranks.start, Vec::new(), None);
        while start < whole.ranks.end {
            // Turns are made equal, so that the same shards are always cut in the same places.
            let rest = whole.ranks.end - start;
            let ranks = start..start + rest.div_ceil(rest.div_ceil(turn.examples));
            let reach = turn
                .streams
                .then(|| Reach::least(&session.dataset.schema, query))
                .flatten()
                .unwrap_or_else(|| whole.reach.clone());
            let shared = if alone.is_none() { Some(self.floor.read().await) } else { None };
            if ranks != whole.ranks {
                self.evict();
            }
            let extent = Extent { ranks: ranks.clone(), reach, ..whole.clone() };
            let outcome = async {
                self.cores.run(session.slice(extent).await?, ranks.clone(), query, session.limits.threads).await
            }
            .await;
            self.note_peak();
            drop(shared);
            match outcome {
                Ok(more) => {
                    batches.extend(more);
                    start = ranks.end;
                }
                Err(error) if error.kind != ErrorKind::Memory => return Err(error),
                Err(error) => {
                    let was_crowded = alone.is_none() && (self.jobs().len() > 1 || session.holds_others(&whole));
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
