//! Parquet footers, and the DataFusion plan that reads chosen row groups.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::ParquetAccessPlan;
use datafusion::datasource::physical_plan::{FileScanConfigBuilder, ParquetFileReaderFactory, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::DataFusionError;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::FutureExt;
use futures::future::BoxFuture;
use hornet_logic::Result;

use super::{Bounds, Values, in_file, unreadable};
use crate::store::Object;
use crate::{Kind, Storage};

/// Small enough that a batch and its ids stay in the second-level cache.
const BATCH_ROWS: usize = 16 * 1024;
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

    /// What the statistics say of one column in some row groups. They are of use only where
    /// Parquet orders the values as we do.
    pub(super) fn bounds(&self, column: usize, groups: Range<usize>, kind: Kind) -> Option<Bounds> {
        let field = self.schema.field(column);
        let is_ordered = match kind {
            Kind::Text => *field.data_type() == DataType::Utf8View,
            _ => kind == Kind::Integer && field.data_type().is_integer(),
        };
        if !is_ordered {
            return None;
        }
        let statistics =
            StatisticsConverter::try_new(field.name(), &self.schema, self.metadata.file_metadata().schema_descr())
                .ok()?;
        let groups = &self.metadata.row_groups()[groups];
        let least = Values::from_arrow(&statistics.row_group_mins(groups).ok()?, kind).ok()?;
        let greatest = Values::from_arrow(&statistics.row_group_maxes(groups).ok()?, kind).ok()?;
        Bounds::spanning(&least, &greatest)
    }

    pub(super) fn plan(
        &self,
        storage: &Storage,
        object: &Object,
        groups: Range<usize>,
        columns: Vec<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
        let mut access = ParquetAccessPlan::new_none(self.metadata.num_row_groups());
        groups.for_each(|group| access.scan(group));
        let reader =
            Reader { storage: storage.clone(), object: object.clone(), metadata: Some(Arc::clone(&self.metadata)) };
        let source = ParquetSource::new(&self.schema)
            .with_parquet_file_reader_factory(Arc::new(reader))
            .with_enable_page_index(false);
        // The reader knows its file, so DataFusion is given no store or path of its own to open.
        let config = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
            .with_file(PartitionedFile::new("piece", object.size).with_extension(access))
            .with_projection_indices(Some(columns))?
            .with_batch_size(Some(BATCH_ROWS));
        Ok(DataSourceExec::from_data_source(config.build()))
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
