//! Rows as one [`Values`] for each column.

use std::cmp::Ordering;

use datafusion::arrow::array::{Array, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::DataType;
use futures::TryStreamExt;
use hornet_data::{Table, Values, from_datafusion};
use hornet_logic::hash::mix;
use hornet_logic::{Error, Result};

use crate::context::Context;
use crate::plan::Rows;

/// Visits some columns of a whole table, a batch at a time.
pub(crate) async fn for_each_batch(
    context: &Context,
    table: &Table,
    columns: &[usize],
    mut visit: impl FnMut(Vec<Values>) -> Result<()>,
) -> Result<()> {
    let rows = Rows::scan(context, table, columns, &[]).await.map_err(from_datafusion)?;
    let mut batches = rows.stream(context).map_err(from_datafusion)?;
    while let Some(batch) = batches.try_next().await.map_err(from_datafusion)? {
        visit(first_of(&batch, columns.len())?)?;
    }
    Ok(())
}

/// The first columns of a batch that a table has given.
pub(crate) fn first_of(batch: &RecordBatch, count: usize) -> Result<Vec<Values>> {
    let values = batch.columns()[..count].iter().map(|array| match array.data_type() {
        DataType::Int64 => Ok(Values::Integer(array.as_primitive().clone())),
        DataType::Float64 => Ok(Values::Number(array.as_primitive().clone())),
        DataType::Utf8View => Ok(Values::Text(array.as_string_view().clone())),
        other => Err(Error::internal(format!("a table gave a column of type {other}"))),
    });
    values.collect()
}

/// Some of the rows.
pub(crate) fn take(columns: &[Values], rows: &UInt32Array) -> Result<Vec<Values>> {
    columns.iter().map(|column| column.take(rows)).collect()
}

/// The same rows, with texts that no longer hold on to the pages that they were read from.
pub(crate) fn compact(columns: Vec<Values>) -> Vec<Values> {
    columns
        .into_iter()
        .map(|column| if let Values::Text(texts) = column { Values::Text(texts.gc()) } else { column })
        .collect()
}

pub(crate) fn bytes(columns: &[Values]) -> usize {
    columns.iter().map(|column| column.as_array().get_buffer_memory_size()).sum()
}

/// A hash of each row, which does not depend on how its values were stored.
pub(crate) fn hash_rows(columns: &[Values]) -> Vec<u64> {
    let mut hashes = vec![0; columns[0].rows()];
    for column in columns {
        match column {
            Values::Integer(array) if array.null_count() == 0 => {
                hashes
                    .iter_mut()
                    .zip(array.values())
                    .for_each(|(hash, value)| *hash = mix(*hash, value.cast_unsigned()));
            }
            _ => hashes.iter_mut().enumerate().for_each(|(row, hash)| *hash = column.mix(*hash, row)),
        }
    }
    hashes
}

/// The rows in the order of [`compare_rows`], and equal ones as they come.
pub(crate) fn stable_order(columns: &[Values]) -> Vec<u32> {
    let compare = |a: u32, b: u32| compare_rows(columns, a as usize, columns, b as usize);
    let Values::Text(texts) = &columns[0] else {
        let mut order: Vec<u32> = (0..columns[0].rows() as u32).collect();
        order.sort_by(|&a, &b| compare(a, b));
        return order;
    };
    // Long texts lie scattered in memory, so each is first ordered by its length and the bytes after the prefix that all have.
    let shared = |prefix: &[u8], text: &str| prefix.iter().zip(text.bytes()).take_while(|(a, b)| *a == b).count();
    let first = texts.iter().flatten().next().unwrap_or_default().as_bytes();
    let prefix = texts.iter().flatten().fold(first.len(), |length, text| shared(&first[..length], text));
    let key = |text: Option<&str>| {
        let Some(text) = text else { return 0 };
        let Ok(length @ ..=254) = u8::try_from(text.len()) else { return u64::MAX };
        let mut key = [length, 0, 0, 0, 0, 0, 0, 0];
        key[1..].iter_mut().zip(&text.as_bytes()[prefix..]).for_each(|(place, byte)| *place = *byte);
        u64::from_be_bytes(key)
    };
    let mut keyed: Vec<(u64, u32)> = texts.iter().map(key).zip(0..).collect();
    keyed.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| compare(a.1, b.1)).then(a.1.cmp(&b.1)));
    keyed.iter().map(|&(_, row)| row).collect()
}

/// The memory that [`stable_order`] takes for each row.
pub(crate) fn bytes_to_order(columns: &[Values]) -> usize {
    size_of::<u32>() + if matches!(columns[0], Values::Text(_)) { size_of::<(u64, u32)>() } else { size_of::<u32>() }
}

/// Orders a row of some columns and a row of others, as [`Values::compare`] orders the rows of one.
#[inline]
pub(crate) fn compare_rows(these: &[Values], this: usize, those: &[Values], that: usize) -> Ordering {
    let compare = |pair: (&Values, &Values)| match pair {
        (Values::Integer(a), Values::Integer(b)) if a.is_valid(this) && b.is_valid(that) => {
            a.value(this).cmp(&b.value(that))
        }
        (Values::Number(a), Values::Number(b)) if a.is_valid(this) && b.is_valid(that) => {
            a.value(this).total_cmp(&b.value(that))
        }
        (Values::Text(a), Values::Text(b)) if a.is_valid(this) && b.is_valid(that) => {
            // The length is in a view's first four bytes and the start of the text in the next, which mostly decide.
            let start = |view: u128| (view as u32, ((view >> 32) as u32).swap_bytes());
            start(a.views()[this]).cmp(&start(b.views()[that])).then_with(|| a.value(this).cmp(b.value(that)))
        }
        (a, b) => a.as_array().is_valid(this).cmp(&b.as_array().is_valid(that)),
    };
    these.iter().zip(those).map(compare).find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
}

#[cfg(test)]
mod tests {
    use hornet_data::Kind;

    use super::*;

    #[test]
    fn texts_are_ordered_by_length_and_then_by_bytes_whatever_prefix_they_share() {
        let (long, longer) = (format!("id-{}", "z".repeat(300)), format!("id-{}", "a".repeat(301)));
        let texts = ["id-123456789b", "id-9", &longer, "id-123456789a", &long, "id-10", "id-9"].map(Some);
        let column = Values::parse(Kind::Text, texts.into_iter().chain([None]));
        assert_eq!(stable_order(&[column]), [7, 1, 6, 5, 3, 0, 4, 2]);
    }
}
