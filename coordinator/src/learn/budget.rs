//! A limit on a search that is counted in work and not in time, so that it is reached at the same step on any machine.

use hornet_logic::query::{Answer, Batch, Cell, Query, Work};
use hornet_logic::{Class, PerClass};
use parking_lot::Mutex;
use tokio::sync::Notify;

/// About the nanoseconds that it takes to enumerate a binding or try a candidate on an example; to test a literal of a
/// finished clause on an example; and to send and weigh one row of an answer. They were fitted to a dozen searches.
const PER_STEP: u64 = 60;
const PER_TEST: u64 = 8;
const PER_ROW: u64 = 4000;

/// The work that is left, in units of about a nanosecond, while there is a limit.
#[derive(Default)]
pub(super) struct Budget {
    left: Mutex<Option<u64>>,
    spent: Notify,
}

impl Budget {
    /// Runs a search until it ends or has done so much work. In that case it can be awaited again, with no limit.
    pub(super) async fn within<T>(&self, limit: u64, search: impl Future<Output = T>) -> Option<T> {
        *self.left.lock() = Some(limit);
        let outcome = tokio::select! {
            biased;
            () = self.spent.notified() => None,
            outcome = search => Some(outcome),
        };
        *self.left.lock() = None;
        outcome
    }

    /// Charges for a query on a sample of so many examples. If that spends the budget, [`Self::within`] returns first.
    pub(super) async fn spend(&self, query: &Query, answer: &Answer, examples: PerClass<u64>) {
        let is_spent = {
            let mut left = self.left.lock();
            let was_limited = left.is_some();
            *left = left.and_then(|left| left.checked_sub(work(query, answer, examples)));
            was_limited && left.is_none()
        };
        if is_spent {
            self.spent.notify_one();
            tokio::task::yield_now().await;
        }
    }
}

fn work(query: &Query, answer: &Answer, examples: PerClass<u64>) -> u64 {
    let steps = |(index, batch): (u32, &Batch)| {
        let (rows, covered) = (answer.get(Cell::Rows(index)), answer.get(Cell::Clause(index)).examples());
        rows.pos.bindings + rows.neg.bindings + batch.candidates.len() as u64 * (covered.pos + covered.neg)
    };
    let sampled = |class| ((u128::from(examples[class]) * u128::from(query.examples.sample.0[class])) >> 64) as u64;
    let counting = match &query.work {
        Work::Count(count) => PER_STEP * (0..).zip(&count.batches).map(steps).sum::<u64>(),
        Work::Cover(clauses) => {
            let literals: u64 = clauses.iter().map(|clause| clause.body.len() as u64).sum();
            PER_TEST * literals * (sampled(Class::Positive) + sampled(Class::Negative))
        }
        _ => 0,
    };
    counting + PER_ROW * answer.rows().count() as u64
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use hornet_logic::Counts;
    use hornet_logic::query::Selection;

    use super::*;

    #[tokio::test]
    async fn a_search_waits_at_the_step_that_passes_the_limit_and_can_go_on() {
        let (budget, steps, mut answer) = (Budget::default(), AtomicU64::new(0), Answer::default());
        let query = Query { examples: Selection::default(), work: Work::Reach };
        answer.add(Cell::Reached(0), Vec::new(), Counts::from_fn(|_| hornet_logic::Tally::of_examples(1)));
        let mut search = std::pin::pin!(async {
            for _ in 0..10 {
                budget.spend(&query, &answer, PerClass::default()).await;
                steps.fetch_add(1, Ordering::Relaxed);
            }
        });
        assert_eq!((budget.within(3 * PER_ROW, &mut search).await, steps.load(Ordering::Relaxed)), (None, 3));
        assert_eq!((budget.within(6 * PER_ROW, &mut search).await, steps.load(Ordering::Relaxed)), (Some(()), 10));
    }
}
