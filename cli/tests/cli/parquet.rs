//! Parquet files as other writers make them.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Date32Array, Int64Array, RecordBatch, StringArray, TimestampNanosecondArray, UInt64Array,
};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::data_type::{Int64Type, Int96, Int96Type};
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataWriter};
use datafusion::parquet::file::statistics::Statistics;
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;

use crate::support::{Scratch, rows};

pub(crate) fn encode(columns: Vec<(&str, ArrayRef)>) -> (Vec<u8>, ParquetMetaData) {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut bytes = Vec::new();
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

#[test]
fn int96_keeps_the_year_9999_and_its_nanoseconds() {
    // Julian days, and nanoseconds within them: 9999-12-31, and twice 2024-03-01.
    let stamps = [(5_373_484, 0), (2_460_371, 7), (2_460_371, 8)].map(|(day, time)| Int96::from(vec![time, 0, day]));
    let schema = parse_message_type("message m { required int64 id; optional int96 ends; }").unwrap();
    let mut writer = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<Int64Type>().write_batch(&[1, 2, 3, 4], None, None).unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<Int96Type>().write_batch(&stamps, Some(&[1, 1, 1, 0]), None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    let bytes = writer.into_inner().unwrap();

    let scratch = task("t:key", ["1 3", "2 4"], &["key", "number"], bytes.clone());
    assert_eq!(scratch.covered("t(A) :- r(A,B), B >= '2024-03-01T00:00:00.000000008'."), [2, 0]);
    assert_eq!(scratch.covered("t(A) :- r(A,'9999-12-31')."), [1, 0]);
    let scratch = task("t:key", ["1 3", "2 4"], &["key", "#day"], bytes);
    assert_eq!(scratch.covered("t(A) :- r(A,'9999-12-31')."), [1, 0]);
}

#[test]
fn dates_text_and_nanoseconds_are_one_type_and_survive_prepare() {
    const MARCH: i64 = 1_709_251_200_000_000_000;
    let (bytes, _) = encode(vec![
        ("id", integers(&[1, 2, 3])),
        (
            "seen",
            Arc::new(TimestampNanosecondArray::from(vec![MARCH - 1, MARCH + 1, i64::MAX]).with_timezone("+02:00")),
        ),
        ("due", Arc::new(Date32Array::from(vec![19_783, 19_783, 2_932_896]))),
        ("noted", Arc::new(StringArray::from(vec!["2024-03-01", "2024-03-01 00:00:00.000000002", "9999-12-31"]))),
    ]);
    let scratch = task("t:key", ["1 3", "2"], &["key", "number", "number", "number"], bytes);
    assert_eq!(scratch.covered("t(A) :- r(A,B,_,C), B < C."), [2, 1]);
    assert_eq!(scratch.covered("t(A) :- r(A,B,C,_), B < C."), [2, 0]);
    scratch.ok("prepare task.toml -o prepared");
    let explained = |task: &str| [1, 2, 3].map(|id| scratch.ok(&format!("explain rules.pl {task} {id}")).stdout);
    assert_eq!(explained("prepared/task.toml"), explained("task.toml"));
}
