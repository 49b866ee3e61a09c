//! The output of a plan, kept to be measured and read again: in memory while there is room, and then on disk.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, SpillFile, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, SpillMetrics};
use datafusion::physical_plan::spill::get_record_batch_memory_size;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, SpillManager,
};
use futures::{StreamExt, TryStreamExt, stream};
use hornet_data::Values;

use super::Rows;
use crate::context::Context;

/// A buffer of this size stays in memory however little is free, since a file would cost more.
const SMALL: usize = 64 << 10;

struct BufferExec {
    label: String,
    batches: Arc<[RecordBatch]>,
    /// The rows that follow `batches`.
    spilled: Option<(SpillManager, Arc<dyn SpillFile>)>,
    reservation: Arc<MemoryReservation>,
    /// The plan that made the rows, if it is kept to be shown.
    input: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl Rows {
    /// Columns that are in memory already, and that the caller has reserved. The label names them in the plan.
    pub(crate) fn of_arrays(context: &Context, label: &str, columns: Vec<(String, ArrayRef)>) -> Result<Self> {
        let whole =
            RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, array)| (name, array, true)))?;
        let (count, step) = (whole.num_rows(), context.batch_rows());
        let batches = (0..count).step_by(step).map(|start| whole.slice(start, step.min(count - start))).collect();
        let exec = BufferExec::new(label, whole.schema(), batches, context.reservation(label));
        Ok(Self { bytes: Some(get_record_batch_memory_size(&whole)), ..Self::of(Arc::new(exec), count as f64) })
    }

    /// The same for values with no row repeated.
    pub(crate) fn of_set(
        context: &Context,
        label: &str,
        columns: impl IntoIterator<Item = (String, Values)>,
    ) -> Result<Self> {
        let columns = columns.into_iter().map(|(name, values)| (name, values.into_array())).collect();
        Ok(Self { is_distinct: true, ..Self::of_arrays(context, label, columns)? })
    }

    /// Runs the plan and keeps its rows, in their order if it has one partition.
    pub(crate) async fn buffer(self, context: &Context) -> Result<Self> {
        if self.bytes.is_some() { Ok(self) } else { self.fill(context, None).await }
    }

    /// The same, with one more column that numbers the rows.
    pub(crate) async fn buffer_numbered(self, context: &Context, name: &str) -> Result<Self> {
        Ok(Self { is_distinct: true, ..self.fill(context, Some(name)).await? })
    }

    /// The same, even if they are buffered in parts already.
    pub(crate) async fn buffer_as_one(self, context: &Context) -> Result<Self> {
        self.fill(context, None).await
    }

    async fn fill(self, context: &Context, number: Option<&str>) -> Result<Self> {
        let added = number.map(|name| Arc::new(Field::new(name, DataType::UInt64, false)));
        let schema =
            Arc::new(Schema::new(self.plan.schema().fields().iter().cloned().chain(added).collect::<Vec<_>>()));
        let reservation = context.reservation("buffer");
        let metrics = ExecutionPlanMetricsSet::new();
        let spills =
            SpillManager::new(Arc::clone(&context.runtime), SpillMetrics::new(&metrics, 0), Arc::clone(&schema));
        let mut batches = Vec::new();
        let mut file = None;
        let (mut count, mut bytes) = (0, 0);
        let mut input = self.stream(context)?;
        while let Some(batch) = input.try_next().await? {
            let rows = count..count + batch.num_rows() as u64;
            count = rows.end;
            let numbers = number.map(|_| Arc::new(UInt64Array::from_iter_values(rows)) as ArrayRef);
            let batch = RecordBatch::try_new(
                Arc::clone(&schema),
                batch.columns().iter().map(compact).chain(numbers).collect(),
            )?;
            let size = get_record_batch_memory_size(&batch);
            bytes += size;
            // Most of the memory is left for the operators that make and read the rows.
            let has_room = bytes <= SMALL || bytes <= context.budget / 8 && context.free() > context.budget / 3;
            match &mut file {
                None if has_room && reservation.try_grow(size).is_ok() => batches.push(batch),
                None => _ = file.insert(spills.create_in_progress_file("buffer")?).append_batch(&batch)?,
                Some(file) => _ = file.append_batch(&batch)?,
            }
        }
        let spilled = file.map(|mut file| file.finish()).transpose()?.flatten().map(|file| (spills, file));
        let input = context.keeps_plans.then_some(self.plan);
        let exec = BufferExec { spilled, input, metrics, ..BufferExec::new("rows", schema, batches, reservation) };
        Ok(Self { plan: Arc::new(exec), count: count as f64, bytes: Some(bytes), held: 0, ..self })
    }
}

/// A copy of a column that holds on to no larger array. Operators hand out slices and views of theirs.
fn compact(array: &ArrayRef) -> ArrayRef {
    use datafusion::arrow::array::{Array, AsArray, MutableArrayData, make_array};
    if let Some(texts) = array.as_string_view_opt() {
        return Arc::new(texts.gc());
    }
    let data = array.to_data();
    if data.get_slice_memory_size().is_ok_and(|used| 2 * used >= array.get_buffer_memory_size()) {
        return Arc::clone(array);
    }
    let mut copy = MutableArrayData::new(vec![&data], false, array.len());
    if copy.try_extend(0, 0, array.len()).is_ok() { make_array(copy.freeze()) } else { Arc::clone(array) }
}

impl BufferExec {
    fn new(label: &str, schema: SchemaRef, batches: Vec<RecordBatch>, reservation: MemoryReservation) -> Self {
        let (equivalences, one) = (EquivalenceProperties::new(schema), Partitioning::UnknownPartitioning(1));
        Self {
            label: label.to_owned(),
            batches: batches.into(),
            spilled: None,
            reservation: Arc::new(reservation),
            input: None,
            properties: Arc::new(PlanProperties::new(
                equivalences,
                one,
                EmissionType::Incremental,
                Boundedness::Bounded,
            )),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }
}

impl ExecutionPlan for BufferExec {
    fn name(&self) -> &'static str {
        "BufferExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.input.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// Its child has run, so another would change nothing.
    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (batches, reservation) = (Arc::clone(&self.batches), Arc::clone(&self.reservation));
        let in_memory = stream::iter(0..batches.len()).map(move |index| {
            let _counted = &reservation;
            Ok(batches[index].clone())
        });
        let on_disk =
            self.spilled.as_ref().map(|(spills, file)| spills.read_spill_as_stream_unbuffered(Arc::clone(file), None));
        let metrics = BaselineMetrics::new(&self.metrics, 0);
        let all = in_memory
            .chain(stream::iter(on_disk).try_flatten())
            .inspect_ok(move |batch| metrics.record_output(batch.num_rows()));
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), all))))
    }
}

impl DisplayAs for BufferExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

impl fmt::Debug for BufferExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.name(), self.label)
    }
}
