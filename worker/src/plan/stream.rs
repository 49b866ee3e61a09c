//! A stream of our own as the leaf of a plan.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use parking_lot::Mutex;

use super::Rows;

struct Once {
    schema: SchemaRef,
    batches: Mutex<Option<BoxStream<'static, Result<RecordBatch>>>>,
}

impl Rows {
    /// About `count` rows, which can be read once.
    pub(crate) fn of_stream(
        schema: SchemaRef,
        batches: BoxStream<'static, Result<RecordBatch>>,
        count: f64,
    ) -> Result<Self> {
        let once = Arc::new(Once { schema: Arc::clone(&schema), batches: Mutex::new(Some(batches)) });
        Ok(Self::of(Arc::new(StreamingTableExec::try_new(schema, vec![once], None, [], false, None)?), count))
    }
}

impl PartitionStream for Once {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = self
            .batches
            .lock()
            .take()
            .unwrap_or_else(|| stream::iter([internal_err!("a stream was read twice")]).boxed());
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Once")
    }
}
