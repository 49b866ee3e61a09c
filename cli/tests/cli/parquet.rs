//! Parquet files as other writers make them.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray, UInt64Array};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataWriter};
use datafusion::parquet::file::statistics::Statistics;

use crate::support::{Scratch, rows};

fn encode(columns: Vec<(&str, ArrayRef)>) -> (Vec<u8>, ParquetMetaData) {
    let (batch, mut bytes) = (RecordBatch::try_from_iter(columns).unwrap(), Vec::new());
    let mut writer = ArrowWriter::try_new(&mut bytes, batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    let metadata = writer.close().unwrap();
    (bytes, metadata)
}

fn integers(values: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(values.to_vec()))
}

/// A task with these examples, whose one relation `r` is a Parquet file.
fn task(target: &str, [positives, negatives]: [&str; 2], types: &[&str], file: Vec<u8>) -> Scratch {
    let scratch = Scratch::new();
    scratch.task(&[(target, rows(positives)), ("-", rows(negatives))]);
    scratch.write("r.parquet", file);
    let relation = format!("[relations.r]\npath = 'r.parquet'\ntypes = {types:?}\n");
    scratch.write("task.toml", scratch.read("task.toml") + &relation);
    scratch
}

#[test]
fn bounds_in_signed_order_skip_no_rows() {
    let (mut bytes, metadata) = encode(vec![("name", Arc::new(StringArray::from(vec!["ida", "olaf", "åsa"])))]);
    let group = metadata.row_group(0).clone();
    let signed = Statistics::byte_array(Some("åsa".into()), Some("olaf".into()), None, Some(0), true);
    let chunk = group.column(0).clone().into_builder().set_statistics(signed).build().unwrap();
    let group = group.into_builder().set_column_metadata(vec![chunk]).build().unwrap();
    // A reader takes the last footer.
    let metadata = ParquetMetaData::new(metadata.file_metadata().clone(), vec![group]);
    ParquetMetaDataWriter::new(&mut bytes, &metadata).finish().unwrap();
    let scratch = task("t:name", ["ida olaf åsa", "nils"], &["name"], bytes);
    assert_eq!(scratch.covered("t(A) :- r(A)."), [3, 0]);
}

#[test]
fn columns_of_one_name_are_told_apart() {
    let unsigned = |values: [u64; 2]| Arc::new(UInt64Array::from(values.to_vec())) as ArrayRef;
    let texts = |values: [&str; 2]| Arc::new(StringArray::from(values.to_vec())) as ArrayRef;
    for (first, second) in [
        (integers(&[900, 901]), integers(&[1, 2])),
        (texts(["3", "4"]), integers(&[1, 2])),
        (integers(&[3, 4]), texts(["1", "2"])),
        (unsigned([3, u64::MAX]), unsigned([1, 2])),
    ] {
        let scratch = task("t:key", ["1 2", "3 4"], &["_", "key"], encode(vec![("id", first), ("id", second)]).0);
        assert_eq!(scratch.covered("t(A) :- r(A)."), [2, 0]);
    }
}
