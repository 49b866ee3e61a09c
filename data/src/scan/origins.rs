//! Makes the values of each argument from the columns that a file gives.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch, StringViewArray, StringViewBuilder};
use datafusion::arrow::compute::{is_null, nullif};
use hornet_logic::database::push_part;
use hornet_logic::{Error, Result};

use super::parents::ParentTimes;
use super::{Reading, Values};
use crate::Kind;
use crate::catalog::{Footer, Origin};
use crate::delimited::Spelling;

/// Some rows of a file.
pub(super) struct Batch<'a> {
    pub(super) arrays: &'a RecordBatch,
    /// Which column of the file each array is, in order.
    pub(super) columns: &'a [(usize, Spelling)],
    /// How many rows of the file come before.
    pub(super) first_row: u64,
    pub(super) footer: Option<&'a Footer>,
    pub(super) parents: &'a [Arc<ParentTimes>],
}

impl Batch<'_> {
    pub(super) fn values(&self, origin: &Origin, reading: Reading) -> Result<Values> {
        let array: ArrayRef = match origin {
            Origin::Respelled { of, spelling, nulls } => {
                // A number in Parquet has no spelling to mend.
                if let (Origin::Column(column, own), Reading::Plain(Kind::Integer)) = (&**of, reading)
                    && self.array(*column, *own)?.data_type().is_numeric()
                    && !nulls.iter().any(|null| null.parse::<i64>().is_ok())
                {
                    return self.values(of, reading);
                }
                let texts = self.texts(of)?;
                let cells = texts.iter().map(|text| text.filter(|text| !nulls.iter().any(|null| null == text)));
                Arc::new(
                    cells
                        .map(|text| text.map(|text| spelling.standard(text).unwrap_or(text.into())))
                        .collect::<StringViewArray>(),
                )
            }
            Origin::Column(column, spelling) => {
                let array = self.array(*column, *spelling)?;
                return match array.as_fixed_size_binary_opt() {
                    Some(bytes) if self.footer.is_some_and(|footer| footer.is_int96(*column)) => {
                        reading.read_int96(bytes)
                    }
                    _ => reading.read(array),
                };
            }
            Origin::Field(column, path) => {
                path.iter().try_fold(Arc::clone(self.array(*column, Spelling::Text)?), field)?
            }
            Origin::Partition(value) => {
                Arc::new(std::iter::repeat_n(value.as_deref(), self.arrays.num_rows()).collect::<StringViewArray>())
            }
            Origin::Counter { first, step } => {
                let rows = self.first_row..self.first_row + self.arrays.num_rows() as u64;
                Arc::new(Int64Array::from_iter_values(rows.map(|row| first + step * row.cast_signed())))
            }
            Origin::Tuple(parts) => Arc::new(self.tuples(parts)?),
            Origin::Latest(parts) => {
                let times = parts.iter().map(|part| self.values(part, reading)).collect::<Result<Vec<_>>>()?;
                let all = Values::concat(reading.kind(), &times)?;
                let rows = self.arrays.num_rows();
                let latest =
                    |row: usize| (row..all.rows()).step_by(rows).max_by(|&a, &b| all.compare(a, b)).map(|at| at as u32);
                return all.take(&(0..rows).map(latest).collect());
            }
            Origin::Parent { key, kind, parent } => {
                let times = self.parents.iter().find(|times| times.answers(*parent, *kind, reading));
                let times = times.ok_or_else(|| Error::internal("a parent's times are not loaded"))?;
                return times.of(&self.values(key, Reading::Plain(*kind))?);
            }
        };
        reading.read(&array)
    }

    fn array(&self, column: usize, spelling: Spelling) -> Result<&ArrayRef> {
        let index =
            self.columns.binary_search(&(column, spelling)).map_err(|_| Error::internal("a column is missing"))?;
        Ok(self.arrays.column(index))
    }

    fn texts(&self, origin: &Origin) -> Result<StringViewArray> {
        Ok(self.values(origin, Reading::Plain(Kind::Text))?.as_array().as_string_view().clone())
    }

    fn tuples(&self, parts: &[Origin]) -> Result<StringViewArray> {
        let parts = parts.iter().map(|part| self.texts(part)).collect::<Result<Vec<_>>>()?;
        let mut tuples = StringViewBuilder::with_capacity(self.arrays.num_rows());
        let mut tuple = String::new();
        for row in 0..self.arrays.num_rows() {
            if parts.iter().any(|part| part.is_null(row)) {
                tuples.append_null();
                continue;
            }
            tuple.clear();
            parts.iter().enumerate().for_each(|(index, part)| push_part(&mut tuple, index, part.value(row)));
            tuples.append_value(&tuple);
        }
        Ok(tuples.finish())
    }
}

/// A field of a struct, which is NULL where the struct is.
fn field(array: ArrayRef, index: &usize) -> Result<ArrayRef> {
    let own = array.as_struct_opt().and_then(|structs| structs.columns().get(*index));
    let own = own.ok_or_else(|| Error::internal("a struct lacks a field"))?;
    is_null(&array).and_then(|nulls| nullif(own, &nulls)).map_err(Error::internal)
}
