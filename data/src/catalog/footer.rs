//! The footer of a Parquet file, and the reader that fetches its bytes.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::error::DataFusionError;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema, parquet_to_arrow_schema};
use datafusion::parquet::basic::{ColumnOrder, Repetition, SortOrder, Type as PhysicalType};
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataReader,
};
use datafusion::parquet::file::statistics::Statistics;
use datafusion::parquet::schema::types::{SchemaDescriptor, Type};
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

/// The bytes of an INT96 timestamp.
const INT96_BYTES: i32 = 12;

/// A file's metadata and schema.
#[derive(Clone, Debug)]
pub(crate) struct Footer {
    /// With the columns as [`decodable`] leaves them.
    pub(crate) metadata: Arc<ParquetMetaData>,
    /// The columns as the file states them. Names may repeat.
    pub(crate) stated: SchemaRef,
    /// The same columns as DataFusion decodes them.
    pub(crate) decoded: SchemaRef,
    /// For each column that is not nested, its position among the chunks of a row group.
    leaves: Arc<[Option<usize>]>,
    /// Whether the Arrow schema in the file had a type that is not Arrow's, and was left out.
    has_unknown_type: bool,
}

impl Footer {
    pub(crate) async fn read(storage: &Storage, object: &Object) -> Result<Self> {
        let mut reader = Reader { storage: storage.clone(), object: object.clone(), metadata: None };
        let footer = reader.get_metadata(None).await.and_then(Self::new);
        footer.map_err(|cause| in_file(unreadable(cause), &object.location))
    }

    fn new(metadata: Arc<ParquetMetaData>) -> Result<Self, ParquetError> {
        let has_unknown_type = arrow_schema(&metadata).is_err();
        let metadata = if has_unknown_type { Arc::new(without_arrow_schema(&metadata)) } else { metadata };
        let stated = arrow_schema(&metadata)?;
        let (metadata, decoded) = match decodable(&metadata, &stated)? {
            Some(changed) => {
                let decoded = arrow_schema(&changed)?;
                (Arc::new(changed), decoded)
            }
            None => (metadata, Arc::clone(&stated)),
        };
        let columns = metadata.file_metadata().schema_descr();
        let mut leaves = vec![None; columns.root_schema().get_fields().len()];
        for leaf in (0..columns.num_columns()).filter(|&leaf| columns.get_column_root(leaf).is_primitive()) {
            leaves[columns.get_column_root_idx(leaf)] = Some(leaf);
        }
        Ok(Self { metadata, stated, decoded, leaves: leaves.into(), has_unknown_type })
    }

    /// Whether a column is bytes that stand for some such type, as Polars' 128-bit integers are.
    pub(super) fn is_of_unknown_type(&self, column: usize) -> bool {
        self.has_unknown_type && matches!(self.stated.field(column).data_type(), DataType::FixedSizeBinary(_))
    }

    /// The name, the start and the step of an index that pandas has written to the footer in place of a column.
    pub(super) fn range_index(&self) -> Option<(String, i64, i64)> {
        let entry = self.metadata.file_metadata().key_value_metadata()?.iter().find(|entry| entry.key == "pandas")?;
        let pandas: serde_json::Value = serde_json::from_str(entry.value.as_ref()?).ok()?;
        let index = &pandas["index_columns"][0];
        let [start, stop, step] = ["start", "stop", "step"].map(|key| index[key].as_i64());
        let (start, step) = start.zip(step)?;
        // A program that filters a file may keep its metadata.
        let rows = stop?.checked_sub(start)?.checked_add(step - step.signum())?.checked_div(step)?;
        (rows == self.metadata.file_metadata().num_rows()).then_some((index["name"].as_str()?.to_owned(), start, step))
    }

    /// Whether a column holds INT96 timestamps, which are decoded as their bytes.
    pub(crate) fn is_int96(&self, column: usize) -> bool {
        let first = self.leaves[column].zip(self.metadata.row_groups().first());
        first.is_some_and(|(leaf, group)| group.column(leaf).column_type() == PhysicalType::INT96)
    }

    /// The least and the greatest value of a column in each of some row groups, NULL where the file does
    /// not say. None if its statistics may be in another order than its values.
    pub(crate) fn extremes(&self, column: usize, groups: Range<usize>) -> Option<[ArrayRef; 2]> {
        let leaf = self.leaves[column]?;
        let file = self.metadata.file_metadata();
        let descriptor = file.schema_descr().column(leaf);
        let groups = &self.metadata.row_groups()[groups];
        // Early writers compared all values as signed, bytes too, so that `é` came before `a`. They filled
        // the fields that are now deprecated, and stated no order.
        let is_signed_integer = matches!(descriptor.physical_type(), PhysicalType::INT32 | PhysicalType::INT64)
            && descriptor.sort_order() == SortOrder::SIGNED;
        let order = file.column_orders().and_then(|orders| orders.get(leaf));
        let is_in_type_order = matches!(order, Some(ColumnOrder::TYPE_DEFINED_ORDER(_)))
            && groups
                .iter()
                .filter_map(|group| group.column(leaf).statistics())
                .all(|own| !own.is_min_max_deprecated());
        if self.is_int96(column) || !(is_signed_integer || is_in_type_order) {
            return None;
        }
        let converter =
            StatisticsConverter::from_column_index(leaf, self.decoded.field(column), file.schema_descr()).ok()?;
        Some([converter.row_group_mins(groups).ok()?, converter.row_group_maxes(groups).ok()?])
    }

    /// Whether the statistics show that an unsigned column never uses its top bit. In either order of
    /// statistics, a value that does would be one of the ends.
    pub(super) fn fits_signed(&self, column: usize) -> bool {
        self.every_chunk(column, |chunk| {
            let Some(Statistics::Int64(range)) = chunk.statistics() else { return false };
            [range.min_opt(), range.max_opt()].iter().all(|end| end.is_some_and(|&end| end >= 0))
        })
    }

    /// Whether the statistics show that a column holds only NULL.
    pub(super) fn is_all_null(&self, column: usize) -> bool {
        self.every_chunk(column, |chunk| {
            chunk.statistics().and_then(Statistics::null_count_opt) == Some(chunk.num_values().cast_unsigned())
        })
    }

    /// One value of a column of text, or a prefix of one, if the statistics give any.
    pub(super) fn sample(&self, column: usize) -> Option<&str> {
        let leaf = self.leaves[column]?;
        let groups = self.metadata.row_groups();
        std::str::from_utf8(groups.iter().find_map(|group| group.column(leaf).statistics()?.min_bytes_opt())?).ok()
    }

    pub(crate) fn names(&self) -> Vec<&str> {
        self.stated.fields().iter().map(|field| field.name().as_str()).collect()
    }

    fn every_chunk(&self, column: usize, test: impl Fn(&ColumnChunkMetaData) -> bool) -> bool {
        self.leaves[column].is_some_and(|leaf| self.metadata.row_groups().iter().all(|group| test(group.column(leaf))))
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

fn arrow_schema(metadata: &ParquetMetaData) -> Result<SchemaRef, ParquetError> {
    let file = metadata.file_metadata();
    let schema = parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata())?;
    // Views point into the decoded pages, so that strings are never copied.
    let fields = schema.fields().iter().map(|field| match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => Arc::new(field.as_ref().clone().with_data_type(DataType::Utf8View)),
        _ => Arc::clone(field),
    });
    Ok(Arc::new(Schema::new(fields.collect::<Vec<_>>())))
}

fn without_arrow_schema(metadata: &ParquetMetaData) -> ParquetMetaData {
    let file = metadata.file_metadata();
    let created_by = file.created_by().map(str::to_owned);
    let file = FileMetaData::new(
        file.version(),
        file.num_rows(),
        created_by,
        None,
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    ParquetMetaData::new(file, metadata.row_groups().to_vec())
}

/// The metadata with another schema for the same chunks, if DataFusion would misread the file's own.
///
/// It finds columns by name, so each is named by its position. And it decodes INT96 to 64 bits, which lose
/// either the year 9999 or the nanoseconds, so those are declared as 12 bytes, which are encoded alike.
fn decodable(metadata: &ParquetMetaData, stated: &Schema) -> Result<Option<ParquetMetaData>, ParquetError> {
    let file = metadata.file_metadata();
    let columns = file.schema().get_fields();
    let mut names = HashSet::new();
    let is_int96 = |column: &Type| column.is_primitive() && column.get_physical_type() == PhysicalType::INT96;
    if columns.iter().all(|column| names.insert(column.name()) && !is_int96(column)) {
        return Ok(None);
    }
    let redeclare = |(position, column): (usize, &Arc<Type>)| {
        let (name, info) = (position.to_string(), column.get_basic_info());
        let repetition = if info.has_repetition() { info.repetition() } else { Repetition::REQUIRED };
        match column.as_ref() {
            _ if is_int96(column) => Type::primitive_type_builder(&name, PhysicalType::FIXED_LEN_BYTE_ARRAY)
                .with_repetition(repetition)
                .with_length(INT96_BYTES)
                .build(),
            &Type::PrimitiveType { physical_type, type_length, scale, precision, .. } => {
                Type::primitive_type_builder(&name, physical_type)
                    .with_repetition(repetition)
                    .with_logical_type(info.logical_type_ref().cloned())
                    .with_converted_type(info.converted_type())
                    .with_length(type_length)
                    .with_precision(precision)
                    .with_scale(scale)
                    .build()
            }
            Type::GroupType { fields, .. } => Type::group_type_builder(&name)
                .with_repetition(repetition)
                .with_logical_type(info.logical_type_ref().cloned())
                .with_converted_type(info.converted_type())
                .with_fields(fields.clone())
                .build(),
        }
        .map(Arc::new)
    };
    // The Arrow schema in the footer must match, and may be all that says that integers are dates.
    let hint = |(position, (field, column)): (usize, (&Arc<Field>, &Arc<Type>))| {
        let field = field.as_ref().clone().with_name(position.to_string());
        if is_int96(column) { field.with_data_type(DataType::FixedSizeBinary(INT96_BYTES)) } else { field }
    };
    let hints = Schema::new(stated.fields().iter().zip(columns).enumerate().map(hint).collect::<Vec<_>>());
    let columns = columns.iter().enumerate().map(redeclare).collect::<Result<_, _>>()?;
    let root = Type::group_type_builder(file.schema().name()).with_fields(columns).build()?;
    let file = FileMetaData::new(
        file.version(),
        file.num_rows(),
        file.created_by().map(str::to_owned),
        Some(vec![KeyValue::new(ARROW_SCHEMA_META_KEY.to_owned(), encode_arrow_schema(&hints))]),
        Arc::new(SchemaDescriptor::new(Arc::new(root))),
        file.column_orders().cloned(),
    );
    Ok(Some(ParquetMetaData::new(file, metadata.row_groups().to_vec())))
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
