//! The kernel as a DataFusion operator.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};
use futures::{TryStreamExt, stream};
use hornet_logic::Error;
use tokio::sync::Semaphore;

use crate::kernel::{Pass, Queue};

/// The compound join with its aggregates merged in. Each partition is one thread, which takes
/// examples from a shared queue and yields its own counts; their sum is the answer.
pub(crate) struct CompoundJoinExec {
    pass: Arc<dyn Pass>,
    queue: Arc<Queue>,
    /// Shared by all queries of a worker, and granted in turn, so that jobs share its cores.
    cores: Arc<Semaphore>,
    properties: Arc<PlanProperties>,
}

impl CompoundJoinExec {
    pub(crate) fn new(pass: Arc<dyn Pass>, queue: Queue, threads: usize, cores: Arc<Semaphore>) -> Self {
        let partitions = Partitioning::UnknownPartitioning(threads.min(queue.blocks()).max(1));
        let properties = PlanProperties::new(
            EquivalenceProperties::new(hornet_proto::answer_schema()),
            partitions,
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Self { pass, queue: Arc::new(queue), cores, properties: Arc::new(properties) }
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
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (pass, queue, cores) = (Arc::clone(&self.pass), Arc::clone(&self.queue), Arc::clone(&self.cores));
        let count = async move {
            let core = cores.acquire_owned().await.map_err(Error::internal)?;
            let work = tokio::task::spawn_blocking(move || {
                let _core = core;
                pass.run(&queue).map(|answer| hornet_proto::encode_answer(&answer))
            });
            let batches: Vec<RecordBatch> = work.await.map_err(Error::internal)??;
            Ok(stream::iter(batches.into_iter().map(Ok::<_, Error>)))
        };
        let batches = stream::once(count).map_err(|error: Error| error).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.map_err(|error| DataFusionError::External(Box::new(error))),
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
