//! The scan of some pieces of files. Its partitions take the pieces from one queue.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Statistics;
use datafusion::common::config::ConfigOptions;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source::{DataSource, OpenArgs};
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, Partitioning};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use crate::{Kind, Piece, Scanner, Values, to_datafusion};

/// A piece, and how many rows of its table come before it.
#[derive(Clone)]
pub(super) struct NumberedPiece {
    pub(super) piece: Piece,
    pub(super) first_row: u64,
}

#[derive(Clone)]
pub(super) struct FileScan {
    pub(super) name: String,
    pub(super) scanner: Arc<Scanner>,
    pub(super) pieces: Arc<[NumberedPiece]>,
    /// How many pieces the filters ruled out.
    pub(super) skipped: usize,
    /// Columns of the pieces. The one after their last is the row's number, and the next its owner.
    pub(super) projection: Vec<usize>,
    pub(super) owner: Kind,
    pub(super) schema: SchemaRef,
    pub(super) partitions: usize,
    pub(super) metrics: ExecutionPlanMetricsSet,
}

impl FileScan {
    fn read(&self, index: usize, reservation: &MemoryReservation) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let NumberedPiece { piece, first_row } = &self.pieces[index];
        let row = piece.bounds.len();
        let mut next = *first_row;
        let mut stored: Vec<usize> = self.projection.iter().copied().filter(|&column| column != row).collect();
        if stored.is_empty() {
            // Rows are counted by reading a column.
            stored.push(0);
        }
        let piece = piece.project(&stored, self.owner);
        // A row group is fetched whole, and cannot be refused. Counting it makes other operators spill sooner.
        reservation.resize(piece.fetched_bytes() + piece.parent_bytes() / self.partitions);
        let projection = self.projection.clone();
        let schema = Arc::clone(&self.schema);
        let batch = move |values: hornet_logic::Result<Vec<Values>>| {
            let values = values.map_err(to_datafusion)?;
            let rows = values[0].rows();
            let mut arrays = values.into_iter().map(Values::into_array);
            let numbers = next..next + rows as u64;
            next = numbers.end;
            let numbered = || Arc::new(UInt64Array::from_iter_values(numbers.clone())) as ArrayRef;
            let arrays =
                projection.iter().filter_map(|&column| if column == row { Some(numbered()) } else { arrays.next() });
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), arrays.collect(), &options)?)
        };
        Ok(self.scanner.read(&piece).map_err(to_datafusion)?.map(batch).boxed())
    }
}

impl DataSource for FileScan {
    fn create_sibling_state(&self, _: &ConfigOptions) -> Option<Arc<dyn Any + Send + Sync>> {
        Some(Arc::new(AtomicUsize::new(0)))
    }

    fn open(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.open_with_args(OpenArgs::new(partition, context))
    }

    fn open_with_args(
        &self,
        OpenArgs { partition, context, sibling_state }: OpenArgs,
    ) -> Result<SendableRecordBatchStream> {
        let scan = self.clone();
        let count = self.pieces.len();
        let indexes = match sibling_state.and_then(|state| state.downcast::<AtomicUsize>().ok()) {
            Some(next) => stream::iter(
                std::iter::repeat_with(move || next.fetch_add(1, Ordering::Relaxed))
                    .take_while(move |&index| index < count),
            )
            .boxed(),
            None => stream::iter((partition..count).step_by(self.partitions)).boxed(),
        };
        let reservation = MemoryConsumer::new("scan").register(context.memory_pool());
        let mut batches = indexes.map(move |index| scan.read(index, &reservation)).try_flatten();
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let measured = stream::poll_fn(move |waker| {
            let _timer = metrics.elapsed_compute().timer();
            let batch = batches.poll_next_unpin(waker);
            if let std::task::Poll::Ready(Some(Ok(batch))) = &batch {
                metrics.record_output(batch.num_rows());
            }
            batch
        });
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), measured))))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<&str> = self.schema.fields().iter().map(|field| field.name().as_str()).collect();
        let name = &self.name;
        let read = self.pieces.len();
        let skipped = self.skipped;
        write!(f, "table={name}, projection=[{}], pieces={read}, pieces_pruned={skipped}", names.join(", "))
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.partitions)
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(Arc::clone(&self.schema))
    }

    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        let rows: u64 = self.pieces.iter().map(|one| one.piece.rows).sum();
        let rows = rows as usize / partition.map_or(1, |_| self.partitions);
        Ok(Arc::new(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Inexact(rows))))
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn metrics(&self) -> ExecutionPlanMetricsSet {
        self.metrics.clone()
    }

    fn try_swapping_with_projection(&self, _: &ProjectionExprs) -> Result<Option<Arc<dyn DataSource>>> {
        Ok(None)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}

impl fmt::Debug for FileScan {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
