//! Work, counted in steps and not in time, so that a limit on it is reached at the same point on any machine.

use std::task::Poll;

use hornet_logic::query::{Answer, Batch, Cell, Query, Work};
use hornet_logic::statistics::Statistics;
use hornet_logic::{Class, Literal, PerClass, Term};
use parking_lot::Mutex;

use super::constants::{ROW_WORK, TEST_WORK};

/// The work that a search has done.
pub(super) struct Budget<'a> {
    statistics: &'a Statistics,
    spent: Mutex<u64>,
}

impl<'a> Budget<'a> {
    pub(super) fn new(statistics: &'a Statistics, spent: u64) -> Self {
        Self { statistics, spent: Mutex::new(spent) }
    }

    pub(super) fn spent(&self) -> u64 {
        *self.spent.lock()
    }

    /// Runs a search until it ends or has done so much more work. In that case it can be awaited again.
    pub(super) async fn within<T>(&self, limit: f64, search: impl Future<Output = T>) -> Option<T> {
        let (start, mut search) = (self.spent(), std::pin::pin!(search));
        std::future::poll_fn(|context| match (self.spent() - start) as f64 > limit {
            true => Poll::Ready(None),
            false => search.as_mut().poll(context).map(Some),
        })
        .await
    }

    /// Charges for a query on a sample of so many examples. If that passes a limit, [`Self::within`] returns first.
    pub(super) async fn spend(&self, query: &Query, answer: &Answer, examples: PerClass<u64>) {
        *self.spent.lock() += self.work(query, answer, examples) as u64;
        tokio::task::yield_now().await;
    }

    /// The work of counting candidates on some examples, which have so many rows of bindings together.
    pub(super) fn counting(&self, candidates: &[Literal], examples: f64, rows: f64) -> f64 {
        let work =
            |candidate| ROW_WORK + self.scanned(candidate).map_or(examples, |scanned| TEST_WORK * scanned * rows);
        rows + candidates.iter().map(work).sum::<f64>()
    }

    /// Most candidates are tried on all of an example's bindings at once. One that joins three variables is looked up
    /// for each binding, among about so many rows.
    pub(super) fn scanned(&self, candidate: &Literal) -> Option<f64> {
        let atom = candidate.atom().filter(|atom| atom.variables().count() > 2)?;
        let joined = (0..atom.args.len()).filter(|&column| matches!(atom.args[column], Term::Var(_)));
        Some(joined.filter_map(|column| self.statistics.fan_out(atom.relation, column)).min().unwrap_or(1).into())
    }

    fn work(&self, query: &Query, answer: &Answer, examples: PerClass<u64>) -> f64 {
        let batch = |(index, batch): (u32, &Batch), max_bindings: u64| {
            let (rows, covered) = (answer.get(Cell::Rows(index)), answer.get(Cell::Clause(index)).examples());
            let rows = (rows.pos.bindings + rows.neg.bindings) as f64;
            let overflow = answer.get(Cell::Overflow(index)).examples();
            (overflow.pos + overflow.neg) as f64 * max_bindings as f64 * TEST_WORK
                + ROW_WORK * batch.prefix.len() as f64
                + self.counting(&batch.candidates, (covered.pos + covered.neg) as f64, rows)
        };
        let sampled = |class: Class| examples[class] as f64 * query.examples.sample.0[class] as f64 / u64::MAX as f64;
        let literal = ROW_WORK + TEST_WORK * (sampled(Class::Positive) + sampled(Class::Negative));
        let counting = match &query.work {
            Work::Count(count) => (0..).zip(&count.batches).map(|own| batch(own, count.max_bindings)).sum(),
            Work::Cover(clauses) | Work::Apply(clauses) => {
                clauses.iter().map(|own| own.body.len() as f64 * literal).sum()
            }
            _ => 0.0,
        };
        counting + ROW_WORK * answer.rows().count() as f64
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use hornet_logic::Counts;
    use hornet_logic::query::Selection;

    use super::*;

    #[tokio::test]
    async fn a_search_waits_at_the_step_that_passes_the_limit_and_can_go_on() {
        let statistics = Statistics::default();
        let (budget, steps, mut answer) = (Budget::new(&statistics, 0), AtomicU64::new(0), Answer::default());
        let query = Query { examples: Selection::default(), work: Work::Reach };
        answer.add(Cell::Reached(0), Vec::new(), Counts::from_fn(|_| hornet_logic::Tally::of_examples(1)));
        let mut search = std::pin::pin!(async {
            for _ in 0..10 {
                budget.spend(&query, &answer, PerClass::default()).await;
                steps.fetch_add(1, Ordering::Relaxed);
            }
        });
        assert_eq!((budget.within(3.0 * ROW_WORK, &mut search).await, steps.load(Ordering::Relaxed)), (None, 3));
        assert_eq!((budget.within(6.0 * ROW_WORK, &mut search).await, steps.load(Ordering::Relaxed)), (Some(()), 10));
    }
}
