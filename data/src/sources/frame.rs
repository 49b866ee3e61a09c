//! Arrow batches that this process holds, read where they lie.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, SchemaRef, UInt64Type};
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use hornet_logic::{Error, Result};

use crate::scan::BATCH_ROWS;
use crate::{Kind, Values};

const RUN_ROWS: u64 = 64 * 1024;

/// A table in memory. Every batch has its schema.
#[derive(Debug)]
pub struct Frame {
    pub(crate) schema: SchemaRef,
    pub(crate) runs: Vec<Arc<Run>>,
}

/// Some consecutive rows of a frame.
#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) first_row: u64,
    pub(crate) rows: u64,
    batches: Vec<RecordBatch>,
}

impl Frame {
    /// No value is copied.
    pub fn new(schema: SchemaRef, batches: &[RecordBatch]) -> Result<Self> {
        let types = |schema: &SchemaRef| Vec::from_iter(schema.fields().iter().map(|own| own.data_type().clone()));
        if schema.fields().is_empty() {
            return Err(Error::input("it has no columns"));
        }
        if batches.iter().any(|batch| types(batch.schema_ref()) != types(&schema)) {
            return Err(Error::input("its batches have different columns"));
        }
        let mut runs: Vec<Run> = Vec::new();
        for batch in batches {
            for start in (0..batch.num_rows()).step_by(BATCH_ROWS) {
                let slice = batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start));
                let (rows, first_row) = (slice.num_rows() as u64, runs.last().map_or(0, Run::end));
                match runs.last_mut().filter(|last| last.rows < RUN_ROWS) {
                    Some(last) => {
                        last.rows += rows;
                        last.batches.push(slice);
                    }
                    None => runs.push(Run { first_row, rows, batches: vec![slice] }),
                }
            }
        }
        Ok(Self { schema, runs: runs.into_iter().map(Arc::new).collect() })
    }

    pub(crate) fn rows(&self) -> u64 {
        self.runs.last().map_or(0, |last| last.end())
    }

    /// Whether every value of a column of unsigned 64-bit integers is a signed one too.
    pub(crate) fn fits_signed(&self, column: usize) -> bool {
        let fits = |value: u64| i64::try_from(value).is_ok();
        self.arrays(column).all(|array| array.as_primitive::<UInt64Type>().iter().flatten().all(fits))
    }

    pub(crate) fn is_all_null(&self, column: usize) -> bool {
        self.arrays(column).all(|array| array.logical_null_count() == array.len())
    }

    /// One value of a column of text.
    pub(crate) fn sample(&self, column: usize) -> Option<String> {
        let array = self.arrays(column).find(|array| array.logical_null_count() < array.len())?;
        let texts = Values::from_arrow(array, Kind::Text).ok()?;
        (0..texts.rows()).find_map(|row| texts.text(row))
    }

    pub(crate) fn type_of(&self, column: usize) -> &DataType {
        self.schema.field(column).data_type()
    }

    fn arrays(&self, column: usize) -> impl Iterator<Item = &Arc<dyn Array>> {
        self.runs.iter().flat_map(|run| &run.batches).map(move |batch| batch.column(column))
    }
}

impl Run {
    fn end(&self) -> u64 {
        self.first_row + self.rows
    }

    pub(crate) fn stream(&self, columns: &[usize]) -> Result<SendableRecordBatchStream, DataFusionError> {
        let batches = self.batches.iter().map(|batch| batch.project(columns)).collect::<Result<Vec<_>, _>>()?;
        let schema = batches[0].schema();
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, futures::stream::iter(batches.into_iter().map(Ok)))))
    }
}
