//! The bounds of a Parquet file's row groups, and the DataFusion plan that reads chosen ones.

use std::ops::Range;
use std::sync::Arc;

use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::ParquetAccessPlan;
use datafusion::datasource::physical_plan::{FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::DataFusionError;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_plan::ExecutionPlan;

use super::{BATCH_ROWS, Bounds, Reading};
use crate::Storage;
use crate::catalog::Footer;
use crate::store::Object;

impl Footer {
    /// What the statistics say of one column in some row groups. They are of use only where
    /// Parquet orders the values as we do.
    pub(super) fn bounds(&self, column: usize, groups: Range<usize>, reading: Reading) -> Option<Bounds> {
        if !reading.keeps_order(self.decoded.field(column).data_type()) {
            return None;
        }
        let [least, greatest] = self.extremes(column, groups)?;
        Bounds::spanning(&reading.read(&least).ok()?, &reading.read(&greatest).ok()?)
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
        let source = ParquetSource::new(&self.decoded)
            .with_parquet_file_reader_factory(self.reader(storage, object))
            .with_enable_page_index(false);
        // The reader knows its file, so DataFusion is given no store or path of its own to open.
        let config = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
            .with_file(PartitionedFile::new("piece", object.size).with_extension(access))
            .with_projection_indices(Some(columns))?
            .with_batch_size(Some(BATCH_ROWS));
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}
