//! Writes Parquet to any store, a row group at a time.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::{Compression, Encoding, ZstdLevel};
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::parquet::schema::types::ColumnPath;
use hornet_logic::{Error, Result};
use object_store::buffered::BufWriter;
use tokio::io::AsyncWriteExt;

use crate::{Location, Storage};

/// Small enough that a worker's share of a table is many row groups.
const ROW_GROUP_ROWS: u64 = 256 * 1024;

/// A Parquet file being written. It appears, whole, when it is finished.
pub struct TableWriter {
    location: Location,
    schema: SchemaRef,
    encoder: ArrowWriter<Vec<u8>>,
    sink: BufWriter,
}

impl TableWriter {
    /// Starts a file with these columns.
    pub(crate) fn new(
        storage: &Storage,
        location: &Location,
        columns: impl IntoIterator<Item = (String, DataType)>,
    ) -> Result<Self> {
        Self::with_row_groups(storage, location, columns, ROW_GROUP_ROWS)
    }

    /// The same, with at most this many rows in a row group.
    pub(crate) fn with_row_groups(
        storage: &Storage,
        location: &Location,
        columns: impl IntoIterator<Item = (String, DataType)>,
        rows: u64,
    ) -> Result<Self> {
        let fields: Vec<Field> = columns.into_iter().map(|(name, ty)| Field::new(name, ty, true)).collect();
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_max_row_group_row_count(Some(rows.min(ROW_GROUP_ROWS) as usize));
        // Ids are many and often in order, so that deltas beat a dictionary.
        for field in fields.iter().filter(|field| field.data_type().is_integer()) {
            let path = ColumnPath::from(field.name().as_str());
            properties = properties
                .set_column_dictionary_enabled(path.clone(), false)
                .set_column_encoding(path, Encoding::DELTA_BINARY_PACKED);
        }
        let schema = Arc::new(Schema::new(fields));
        let options = datafusion::parquet::arrow::arrow_writer::ArrowWriterOptions::new()
            .with_properties(properties.build())
            .with_skip_arrow_metadata(true);
        let encoder =
            ArrowWriter::try_new_with_options(Vec::new(), Arc::clone(&schema), options).map_err(Error::internal)?;
        let (store, key) = storage.open(location)?;
        Ok(Self {
            location: location.clone(),
            schema,
            encoder,
            sink: BufWriter::new(store, key).with_max_concurrency(2),
        })
    }

    /// Writes a whole table at once.
    pub async fn write_all(storage: &Storage, location: &Location, columns: Vec<(String, ArrayRef)>) -> Result<()> {
        let mut writer = Self::new(
            storage,
            location,
            columns.iter().map(|(name, array)| (name.clone(), array.data_type().clone())),
        )?;
        writer.write(columns.into_iter().map(|(_, array)| array).collect()).await?;
        writer.finish().await
    }

    /// Adds rows.
    pub(crate) async fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        let batch = RecordBatch::try_new(Arc::clone(&self.schema), columns).map_err(Error::internal)?;
        self.encoder.write(&batch).map_err(Error::internal)?;
        self.drain().await
    }

    /// Completes the file.
    pub(crate) async fn finish(mut self) -> Result<()> {
        self.encoder.finish().map_err(Error::internal)?;
        self.drain().await?;
        self.sink.shutdown().await.map_err(|cause| match cause.downcast() {
            Ok(cause) => crate::store::describe(&self.location, &cause),
            Err(cause) => Error::input(format!("{}: {cause}", self.location)),
        })
    }

    async fn drain(&mut self) -> Result<()> {
        let bytes = std::mem::take(self.encoder.inner_mut());
        self.sink.put(bytes.into()).await.map_err(|cause| crate::store::describe(&self.location, &cause))
    }
}
