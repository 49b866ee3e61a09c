//! Folders of parts, Delta tables, JSON Lines and SQLite. The checks set Delta, PostgreSQL and workbooks against their own writers.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BinaryArray, Int64Array, ListArray, StringArray, StructArray, Time64MicrosecondArray,
};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type};
use serde_json::json;

use crate::parquet::encode;
use crate::support::Scratch;

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

fn labels(values: impl IntoIterator<Item = bool>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values.into_iter().map(|is_heavy| if is_heavy { "yes" } else { "no" })))
}

/// The ids of the rows that `predict` finds in a source.
fn ids(scratch: &Scratch, source: &str) -> Vec<u64> {
    let table = scratch.ok(&format!("predict model.json {source}")).stdout;
    let mut ids: Vec<u64> =
        table.lines().skip(1).map(|line| line.split(',').next().unwrap().parse().unwrap()).collect();
    ids.sort_unstable();
    ids
}

/// A Delta table of crates 0 to 39, which were written over crates 100 to 139.
fn crates() -> Scratch {
    let scratch = Scratch::new();
    for (name, first) in [("old", 100), ("new", 0)] {
        let columns = vec![
            ("id", integers(first..first + 40)),
            ("kg", integers(0..40)),
            ("heavy", labels((0..40).map(|kg| kg >= 20))),
        ];
        scratch.write(&format!("db/crates/{name} part.parquet"), encode(columns).0);
    }
    let fields = ["id", "kg", "heavy"].map(|name| json!({ "name": name, "type": "long", "metadata": {} }));
    let schema = json!({ "type": "struct", "fields": fields }).to_string();
    commit(
        &scratch,
        0,
        &[
            json!({ "protocol": { "minReaderVersion": 1 } }),
            json!({ "metaData": { "schemaString": schema } }),
            json!({ "add": { "path": "old%20part.parquet" } }),
        ],
    );
    commit(
        &scratch,
        1,
        &[json!({ "add": { "path": "new%20part.parquet" } }), json!({ "remove": { "path": "old%20part.parquet" } })],
    );
    scratch.ok("learn db --target crates.heavy -o model.json");
    scratch
}

fn commit(scratch: &Scratch, version: u32, actions: &[serde_json::Value]) {
    let lines: Vec<String> = actions.iter().map(ToString::to_string).collect();
    scratch.write(&format!("db/crates/_delta_log/{version:020}.json"), lines.join("\n"));
}

#[test]
fn a_delta_table_has_only_the_rows_of_its_last_version() {
    let scratch = crates();
    assert_eq!(ids(&scratch, "db"), Vec::from_iter(0..40));
    // A Roaring bitmap of 64 bits in the portable format, with one array container of rows 3 and 7.
    let words: [u32; 9] = [1_681_511_377, 1, 0, 0, 12_346, 1, 1 << 16, 16, 3 | 7 << 16];
    let vector = words.map(u32::to_le_bytes).concat();
    let name = "db/crates/ab/deletion_vector_00000000-0000-0000-0000-000000000001.bin";
    scratch.write(name, [&[1, 0, 0, 0, 36][..], &vector, &[0; 4]].concat());
    let vector =
        json!({ "storageType": "u", "pathOrInlineDv": "ab00000000000000000001", "offset": 1, "sizeInBytes": 36 });
    commit(
        &scratch,
        2,
        &[
            json!({ "add": { "path": "new%20part.parquet", "deletionVector": vector } }),
            json!({ "remove": { "path": "new%20part.parquet" } }),
        ],
    );
    assert_eq!(ids(&scratch, "db/crates"), Vec::from_iter((0..40).filter(|id| ![3, 7].contains(id))));
}

#[test]
fn a_delta_log_with_a_gap_or_an_unknown_feature_is_refused() {
    let scratch = crates();
    commit(&scratch, 3, &[]);
    scratch.fails("predict model.json db", &["lacks version 2"]);
    commit(&scratch, 2, &[json!({ "protocol": { "minReaderVersion": 3, "readerFeatures": ["catalogManaged"] } })]);
    scratch.fails("predict model.json db", &["needs the feature `catalogManaged`"]);
}

#[test]
fn an_iceberg_table_is_never_read_as_loose_files() {
    let scratch = crates();
    scratch.write("db/boxes/data/0.csv", "id,kg\n1,2\n");
    scratch.write("db/boxes/metadata/v1.metadata.json", "{}");
    scratch.ok("init db --target crates.heavy").says(&["boxes is an Iceberg table"]);
    scratch.fails("init db/boxes --target kg --force", &["Iceberg"]);
    scratch.write("task.toml", "[target]\nname = 't'\ntypes = ['id', '_']\npositive = 'db/boxes'\n");
    scratch.fails("check task.toml", &["Iceberg"]);
}

#[test]
fn parts_are_matched_by_name_and_typed_together() {
    let scratch = Scratch::new();
    let label = |n: u64| if n % 28 >= 14 { "yes" } else { "no" };
    scratch.table("db/loads/1.csv", "id,sent,bay,late", 0..6, |n| format!("{n},0{}/02/2024,{n},no", n + 1));
    scratch.table("db/loads/2.csv", "late,id,bay,sent,note", 6..90, |n| {
        format!("{},{n},b{},{}/02/2024,x", label(n), n % 2, n % 28 + 1)
    });
    let ran = scratch.ok("learn db --target loads.late --json");
    ran.says(&["loads: 90 rows", "loads.note is in 1 of the table's 2 files"]);
    assert_eq!(ran.rules(), ["load_late_yes(A) :- load_sent(A,B), B >= '2024-02-15'."]);
    scratch.write("pos.csv", "id\n20\n");
    scratch.write("task.toml", "[target]\nname = 't'\ntypes = ['id']\npositive = 'pos.csv'\n[relations.r]\npath = 'db/loads'\ntypes = ['id', '_', '_', '#late']\n");
    assert_eq!(scratch.covered("t(A) :- r(A,yes)."), [1, 41]);
}

#[test]
fn fields_and_times_of_day_are_columns_and_what_cannot_be_used_blocks_nothing() {
    let scratch = Scratch::new();
    let size = StructArray::from(vec![(
        Arc::new(Field::new("kg", DataType::Int64, true)),
        integers((0..120).map(|n| n % 10)),
    )]);
    let columns: Vec<(&str, ArrayRef)> = vec![
        ("id", integers(0..120)),
        ("size", Arc::new(size)),
        ("at", Arc::new(Time64MicrosecondArray::from_iter_values((0..120).map(|n| n / 10 * 3_600_000_000)))),
        ("digest", Arc::new(BinaryArray::from_iter_values((0..120).map(|n| [0xff, n])))),
        ("tags", Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>((0..120).map(|n| Some([Some(n)]))))),
        ("slow", labels((0..120).map(|n| n % 10 >= 5 && n >= 60))),
    ];
    scratch.write("jobs/part-00000.parquet", encode(columns).0);
    let ran = scratch.ok("learn jobs --target slow --json");
    ran.says(&["jobs.digest holds bytes", "jobs.tags holds values of type"]);
    let rule = ran.rules().concat();
    assert!(
        rule.contains("job_size_kg(") && rule.contains(">= 5") && rule.contains("job_at(") && rule.contains(">= 20000"),
        "{rule}"
    );
}

#[test]
fn json_lines_have_their_nested_keys_and_name_a_broken_line() {
    let scratch = Scratch::new();
    let lines =
        (0..60).map(|n| json!({ "id": n, "box": { "kg": n }, "heavy": n >= 40, "zip": "007" }).to_string() + "\n");
    scratch.write("crates.jsonl", lines.collect::<String>());
    assert_eq!(
        scratch.ok("learn crates.jsonl --target heavy --json").rules(),
        ["crate_heavy_true(A) :- crate_box_kg(A,B), B >= 40."]
    );
    scratch.write("crates.jsonl", scratch.read("crates.jsonl") + "[1]");
    scratch.fails("learn crates.jsonl --target heavy", &["line 61 is not one JSON object"]);
}

#[test]
fn sqlite_is_read_in_place_with_its_views_and_its_text_as_text() {
    let scratch = Scratch::new();
    let database = rusqlite::Connection::open(scratch.path("farm.db")).unwrap();
    let script = "
        CREATE TABLE field (farm TEXT, number INTEGER, grade TEXT, PRIMARY KEY (farm, number));
        CREATE TABLE crop (at INTEGER, owner TEXT, good INTEGER, FOREIGN KEY (at, owner) REFERENCES field (number, farm));
        WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 35)
        INSERT INTO field SELECT 'f' || (i / 6), i % 6, CASE WHEN i % 5 < 2 THEN '1,200' ELSE '1.2' END FROM n;
        INSERT INTO crop SELECT number, farm, grade = '1,200' FROM field, (SELECT 1 UNION SELECT 2);
        CREATE VIEW graded AS SELECT grade, good FROM crop JOIN field ON at = number AND owner = farm;";
    database.execute_batch(script).unwrap();
    let ran = scratch.ok("learn farm.db --target crop.good --json");
    ran.says(&["crop.owner,at = field.farm,number (declared)", "graded is a view"]);
    assert_eq!(ran.rules(), ["crop_good_1(A) :- crop_field(A,B), field_grade(B,'1,200')."]);
    assert_eq!(
        scratch.ok("learn farm.db --target graded.good --json").rules(),
        ["graded_good_1(A) :- graded_grade(A,'1,200')."]
    );
}
