//! The footer of a Parquet file, and the reader that fetches its bytes.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::error::DataFusionError;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::FutureExt;
use futures::future::BoxFuture;
use hornet_logic::Result;

use crate::Storage;
use crate::errors::{in_file, unreadable};
use crate::store::Object;

const FOOTER_GUESS: usize = 8 * 1024;
/// Column chunks closer than this are fetched in one request.
const MAX_GAP: u64 = 16 * 1024;

/// A file's metadata, and its schema as we read it.
#[derive(Clone, Debug)]
pub(crate) struct Footer {
    pub(crate) metadata: Arc<ParquetMetaData>,
    pub(crate) schema: SchemaRef,
}

impl Footer {
    pub(crate) async fn read(storage: &Storage, object: &Object) -> Result<Self> {
        let mut reader = Reader { storage: storage.clone(), object: object.clone(), metadata: None };
        let read = async {
            let metadata = reader.get_metadata(None).await?;
            let file = metadata.file_metadata();
            let schema = parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata())?;
            // Views point into the decoded pages, so that strings are never copied.
            let fields = schema.fields().iter().map(|field| match field.data_type() {
                DataType::Utf8 | DataType::LargeUtf8 => {
                    Arc::new(field.as_ref().clone().with_data_type(DataType::Utf8View))
                }
                _ => Arc::clone(field),
            });
            Ok(Self { schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())), metadata })
        };
        read.await.map_err(|cause: ParquetError| in_file(unreadable(cause), &object.location))
    }

    /// Gives DataFusion this footer, and the bytes of the file that it came from.
    pub(crate) fn reader(&self, storage: &Storage, object: &Object) -> Arc<dyn ParquetFileReaderFactory> {
        Arc::new(Reader {
            storage: storage.clone(),
            object: object.clone(),
            metadata: Some(Arc::clone(&self.metadata)),
        })
    }
}

/// Reads one version of a file through [`Storage`].
#[derive(Clone, Debug)]
struct Reader {
    storage: Storage,
    object: Object,
    metadata: Option<Arc<ParquetMetaData>>,
}

impl Reader {
    async fn fetch(&self, range: Range<u64>) -> Result<Bytes, ParquetError> {
        if range.end > self.object.size {
            return Err(ParquetError::EOF("the metadata points past the end of the file".to_owned()));
        }
        self.storage.read_range(&self.object, range).await.map_err(|error| ParquetError::External(Box::new(error)))
    }
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, Result<Bytes, ParquetError>> {
        self.fetch(range).boxed()
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, Result<Vec<Bytes>, ParquetError>> {
        let this = &*self;
        async move { object_store::coalesce_ranges(&ranges, |range| this.fetch(range), MAX_GAP).await }.boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, Result<Arc<ParquetMetaData>, ParquetError>> {
        async move {
            if let Some(metadata) = &self.metadata {
                return Ok(Arc::clone(metadata));
            }
            let size = self.object.size;
            ParquetMetaDataReader::new()
                .with_prefetch_hint(Some(FOOTER_GUESS))
                .load_and_finish(self, size)
                .await
                .map(Arc::new)
        }
        .boxed()
    }
}

impl ParquetFileReaderFactory for Reader {
    fn create_reader(
        &self,
        _: usize,
        _: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> Result<Box<dyn AsyncFileReader + Send>, DataFusionError> {
        Ok(Box::new(self.clone()))
    }
}
