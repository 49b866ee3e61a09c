//! Shows the bounds of pieces to DataFusion, which says which of them a filter rules out.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array, StringViewArray, UInt64Array};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::conjunction;
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;

use super::ROW;
use super::scan::NumberedPiece;
use crate::Bounds;
use crate::catalog::OWNER;

/// The pieces that may have a row that passes every filter.
pub(super) fn prune(pieces: &[NumberedPiece], schema: &SchemaRef, filters: &[Expr]) -> Result<Vec<NumberedPiece>> {
    let filter = match conjunction(filters.iter().cloned()) {
        Some(filter) if pieces.len() > 1 => filter,
        _ => return Ok(pieces.to_vec()),
    };
    let filter = create_physical_expr(
        &filter,
        &DFSchema::try_from(Arc::clone(schema))?,
        &Default::default(),
        &Default::default(),
    )?;
    let predicate = PruningPredicateBuilder::new().with_file_schema(Arc::clone(schema)).try_build(filter)?;
    let kept = predicate.prune(&PieceBounds { pieces, schema })?;
    Ok(pieces.iter().zip(kept).filter(|(_, is_kept)| *is_kept).map(|(piece, _)| piece.clone()).collect())
}

struct PieceBounds<'a> {
    pieces: &'a [NumberedPiece],
    schema: &'a SchemaRef,
}

impl PieceBounds<'_> {
    /// Each piece's least value in a column, for `end` 0, or its greatest, for 1.
    fn ends(&self, column: &Column, end: usize) -> Option<ArrayRef> {
        let (index, field) = self.schema.column_with_name(&column.name)?;
        if column.name == ROW {
            let ends = self.pieces.iter().map(|one| [one.first_row, one.first_row + one.piece.rows][end]);
            return Some(Arc::new(ends.collect::<UInt64Array>()));
        }
        let bounds = self
            .pieces
            .iter()
            .map(|NumberedPiece { piece, .. }| piece.bounds.get(index).unwrap_or(&piece.owners).as_ref());
        match field.data_type() {
            DataType::Int64 => {
                let ends = bounds.map(|bounds| match bounds? {
                    Bounds::Integer(least, greatest) => Some([*least, *greatest][end]),
                    Bounds::Text(..) => None,
                });
                Some(Arc::new(ends.collect::<Int64Array>()))
            }
            DataType::Utf8View => {
                let ends = bounds.map(|bounds| match bounds? {
                    Bounds::Text(least, greatest) => Some([least, greatest][end].as_str()),
                    Bounds::Integer(..) => None,
                });
                Some(Arc::new(ends.collect::<StringViewArray>()))
            }
            _ => None,
        }
    }
}

impl PruningStatistics for PieceBounds<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.ends(column, 0)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.ends(column, 1)
    }

    fn num_containers(&self) -> usize {
        self.pieces.len()
    }

    /// Rows that have an owner and rows that have none are never in one file.
    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        let counts = self.pieces.iter().map(|one| one.piece.owners.as_ref().map(|_| 0));
        (column.name == OWNER).then(|| Arc::new(counts.collect::<UInt64Array>()) as ArrayRef)
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        None
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
