//! The kernel as a DataFusion operator.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, TryStreamExt, stream};
use hornet_data::{from_datafusion, to_datafusion};
use hornet_logic::query::{Answer, Query};
use hornet_logic::{Error, Result};
use hornet_proto::{answer_schema, decode_answer, encode_answer};

use crate::context::Context;
use crate::cores::Cores;
use crate::kernel::{Halt, HaltOnDrop, Planned, View};
use crate::slice::Slice;

/// The compound join, with its aggregates merged in. Its children are the semi-joins that lead from
/// the examples to rows, and their output, indexed, is a [`Slice`].
///
/// Each partition is one thread, which takes examples from a shared queue and yields its own counts.
/// Their sum is the answer.
pub(crate) struct CompoundJoinExec {
    planned: Shared<BoxFuture<'static, Result<Arc<Planned>>>>,
    /// The semi-joins, once they have run. Each is planned from the output of those before it.
    inputs: Arc<OnceLock<Vec<Arc<dyn ExecutionPlan>>>>,
    cores: Arc<Cores>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    _halt: HaltOnDrop,
}

impl CompoundJoinExec {
    /// A query over the examples of a slice that have these ranks. Dropping it calls the work off.
    pub(crate) fn new(
        context: &Context,
        slice: impl Future<Output = Result<Arc<Slice>>> + Send + 'static,
        ranks: Range<usize>,
        query: Arc<Query>,
    ) -> Self {
        let inputs = Arc::new(OnceLock::new());
        let halt = Halt::default();
        let planned = {
            let inputs = Arc::clone(&inputs);
            let halt = halt.clone();
            let cores = Arc::clone(&context.cores);
            async move {
                let view = View::new(slice.await?, halt);
                inputs.get_or_init(|| view.slice.plans.clone());
                // Planning builds indexes and fixpoints, so it is work for a core too.
                cores.run(move || Planned::new(&view, &query, &ranks).map(Arc::new)).await
            }
        };
        let properties = PlanProperties::new(
            EquivalenceProperties::new(answer_schema()),
            Partitioning::UnknownPartitioning(context.threads),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Self {
            planned: planned.boxed().shared(),
            inputs,
            cores: Arc::clone(&context.cores),
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
            _halt: HaltOnDrop(halt),
        }
    }

    /// Runs every partition.
    pub(crate) async fn answer(&self, context: &Context) -> Result<Answer> {
        let task = context.task();
        let partitions = (0..context.threads).map(|partition| self.execute(partition, Arc::clone(&task)));
        let partitions: Vec<_> = partitions.collect::<Result<_, _>>().map_err(from_datafusion)?;
        decode_answer(&stream::select_all(partitions).try_collect::<Vec<_>>().await.map_err(from_datafusion)?)
    }
}

impl ExecutionPlan for CompoundJoinExec {
    fn name(&self) -> &'static str {
        "CompoundJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.inputs.get().into_iter().flatten().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> datafusion::error::Result<TreeNodeRecursion>,
    ) -> datafusion::error::Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// It has children only once they have run, so others would change nothing.
    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> datafusion::error::Result<SendableRecordBatchStream> {
        let planned = self.planned.clone();
        let cores = Arc::clone(&self.cores);
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let count = async move {
            let planned = planned.await?;
            let is_needed = partition < planned.threads();
            let work = move || {
                let _timer = metrics.elapsed_compute().timer();
                let batches = encode_answer(&planned.run()?);
                metrics.record_output(batches.iter().map(|batch| batch.num_rows()).sum());
                Ok(batches)
            };
            let batches = if is_needed { cores.run(work).await? } else { Vec::new() };
            Ok::<_, Error>(stream::iter(batches.into_iter().map(Ok::<_, Error>)))
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            stream::once(count).try_flatten().map_err(to_datafusion),
        )))
    }
}

impl DisplayAs for CompoundJoinExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

impl fmt::Debug for CompoundJoinExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: partitions={}", self.name(), self.properties.partitioning.partition_count())
    }
}
