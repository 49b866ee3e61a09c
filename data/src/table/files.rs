//! The files of a table, in any format, as a `TableProvider`.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::TableType;
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown};
use datafusion::physical_plan::ExecutionPlan;
use tokio::sync::OnceCell;

use super::pruning::prune;
use super::scan::{FileScan, NumberedPiece};
use crate::{Dataset, Kind, Piece, Scanner, Source, to_datafusion};

pub(super) struct FileTable {
    scanner: Arc<Scanner>,
    dataset: Arc<Dataset>,
    sources: Vec<Source>,
    /// For each column that relations use, a source and one of its arguments.
    readers: Vec<(usize, usize)>,
    schema: SchemaRef,
    pieces: OnceCell<Vec<NumberedPiece>>,
}

impl FileTable {
    pub(super) fn new(
        scanner: Arc<Scanner>,
        dataset: Arc<Dataset>,
        sources: Vec<Source>,
        readers: Vec<(usize, usize)>,
        schema: SchemaRef,
    ) -> Self {
        Self { scanner, dataset, sources, readers, schema, pieces: OnceCell::new() }
    }

    async fn read_footers(&self) -> hornet_logic::Result<Vec<NumberedPiece>> {
        let pieces = self.scanner.merged_pieces(&self.dataset, &Vec::from_iter(&self.sources), &self.readers).await?;
        let mut first_row = 0;
        let numbered = |piece: Piece| {
            first_row += piece.rows;
            NumberedPiece { first_row: first_row - piece.rows, piece }
        };
        Ok(pieces.into_iter().map(numbered).collect())
    }
}

#[async_trait::async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Filters skip whole pieces, and leave the rows of the others as they are.
    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let all = self.pieces.get_or_try_init(|| self.read_footers()).await.map_err(to_datafusion)?;
        let projection = projection.map_or_else(|| (0..self.schema.fields().len()).collect(), <[usize]>::to_vec);
        let pieces = prune(all, &self.schema, filters)?;
        Ok(DataSourceExec::from_data_source(FileScan {
            name: self.sources[0].table.clone().unwrap_or_else(|| self.sources[0].location.name()),
            scanner: Arc::clone(&self.scanner),
            schema: Arc::new(self.schema.project(&projection)?),
            projection,
            owner: self.dataset.owner_type().map_or(Kind::Integer, |ty| self.dataset.kinds[ty.index()]),
            partitions: state.config().target_partitions().min(pieces.len()).max(1),
            skipped: all.len() - pieces.len(),
            pieces: pieces.into(),
            metrics: Default::default(),
        }))
    }
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "FileTable({})", self.sources[0].location)
    }
}
