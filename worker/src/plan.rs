//! Turns a query into work on one slice, and runs it.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use hornet_data::from_datafusion;
use hornet_logic::query::{Answer, Cell, Count, Found, Method, Query, Work};
use hornet_logic::{Counts, Error, RelationId, Result, Tally};
use hornet_proto::encode_answer;
use tokio::sync::Semaphore;

use crate::exec::CompoundJoinExec;
use crate::kernel::{
    Assumed, CountPass, CoverPass, Grouping, Halt, HaltOnDrop, Pass, Queue, SupportPass, View, explain,
};
use crate::slice::{NULL, Reach, Slice};
use crate::stock::Stock;

/// The cores of a worker, which its queries take in turn.
pub(crate) struct Cores {
    free: Arc<Semaphore>,
    context: Arc<TaskContext>,
}

enum Plan {
    Known(Answer),
    Kernel(Arc<dyn Pass>, Queue),
    Stock(View, Count, Vec<usize>),
}

impl Cores {
    pub(crate) fn new(count: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(count)), context: Arc::default() }
    }

    /// Answers a query for the examples of a slice that have these ranks, on at most this many threads.
    pub(crate) async fn run(
        &self,
        slice: Arc<Slice>,
        ranks: Range<usize>,
        query: &Arc<Query>,
        threads: usize,
    ) -> Result<Vec<RecordBatch>> {
        let halt = HaltOnDrop(Halt::default());
        let (view, query) = (View::new(slice, halt.0.clone()), Arc::clone(query));
        // Planning builds indexes and fixpoints, so it is work for a core too.
        let core = self.free.acquire().await.map_err(Error::internal)?;
        match tokio::task::spawn_blocking(move || Plan::new(&view, &query, &ranks)).await.map_err(Error::internal)?? {
            Plan::Known(answer) => Ok(encode_answer(&answer)),
            Plan::Kernel(pass, queue) => {
                drop(core);
                let exec = CompoundJoinExec::new(pass, queue, threads, Arc::clone(&self.free));
                let partitions = (0..exec.properties().partitioning.partition_count())
                    .map(|index| exec.execute(index, Arc::clone(&self.context)));
                let partitions = partitions.collect::<Result<Vec<_>, _>>().map_err(from_datafusion)?;
                futures::stream::select_all(partitions).try_collect().await.map_err(from_datafusion)
            }
            Plan::Stock(view, count, examples) => {
                let answer = Stock::new(&view).map_err(from_datafusion)?.count(&count, &examples).await;
                Ok(encode_answer(&answer.map_err(from_datafusion)?))
            }
        }
    }
}

impl Plan {
    fn new(view: &View, query: &Query, ranks: &Range<usize>) -> Result<Self> {
        let queue = Queue::new(view, &query.examples, ranks)?;
        // While a rule is sought, the target holds of the positives and of what the rules so far derive.
        let is_recursive = Reach::mentioned(query).contains(&RelationId::TARGET);
        let searching =
            || if is_recursive { view.deriving(&query.examples.theory, Assumed::All) } else { Ok(view.clone()) };
        let applying = |rules, grouping| CoverPass::new(&view.running(rules, Assumed::None)?, rules, grouping);
        let pass: Arc<dyn Pass> = match &query.work {
            Work::Count(count) if count.method == Method::Stock => {
                return Ok(Self::Stock(
                    searching()?,
                    count.clone(),
                    queue.examples().map(|(example, _)| example).collect(),
                ));
            }
            Work::Count(count) => Arc::new(CountPass::new(&searching()?, count)?),
            Work::Cover(clauses) => Arc::new(CoverPass::new(&searching()?, clauses, Grouping::Clause)?),
            Work::Apply(rules) => Arc::new(applying(rules, Grouping::Pattern)?),
            Work::Predict(rules) => Arc::new(applying(rules, Grouping::Example)?),
            Work::Support(support) => Arc::new(SupportPass::new(view, support)?),
            Work::Explain(rules) => {
                return Ok(Self::Known(Found { explanation: explain(view, rules, 0)?, ..Found::default() }.into()));
            }
            Work::Histogram(relation) => return Ok(Self::Known(histogram(&view.slice, *relation))),
            Work::Reach => return Ok(Self::Known(reached(&view.slice))),
            Work::Census | Work::Prepare(_) | Work::Discover(_) => {
                return Err(Error::internal("this work is not done on a slice"));
            }
        };
        Ok(Self::Kernel(pass, queue))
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
