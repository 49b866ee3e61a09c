use std::collections::BTreeMap;

use hornet_logic::ErrorKind;
use serde_json::Value;

use super::*;
use crate::catalog::{Encoding, Origin};
use crate::{Location, Storage, Task};

const TASK: &str = "
format = 2

[target]
name = 'late'
types = ['order', '@time']
positive = 'late.csv'
negative = 'prompt.csv'

[test]
positive = 'prompt.csv'
negative = 'late.csv'

[[folds]]
positive = 'late.csv'
negative = 'prompt.csv'

[constants]
order = ['1']

[relations.item]
path = 'items'
table = 'Items'
types = ['order', '#product', 'number', '@time', '#region']
modes = ['++---']
key = ['order', 'product']
fan_out = { order = 2 }
csv = { null = ['NA'], skip_lines = 1 }
where = { column = 'day', from = '2024-01-13', to = '2024-02-01' }

[relations.nail]
path = 'items'
types = ['order', '_', '_', '_', '_']
csv = { null = ['NA'], skip_lines = 1 }
where = { column = 'product', values = ['nail'] }

[tables.orders]
path = 'late.csv'
time = 'due'
columns = { order = 'integer', due = 'time' }

[tables.notes]
path = 'notes.jsonl'
csv = { null = ['none'], skip_lines = 2 }
joins = [{ columns = ['order'], table = 'orders', to = ['order'] }]

[tables.notes.columns]
order = 'integer'
urgent = 'boolean'
row = 'row'
both = { type = 'tuple', of = ['order', 'urgent'] }
due = { type = 'time', through = ['order'] }

[relations.note]
table = 'notes'
columns = ['row', 'both', 'due']
types = ['note', 'pair', '@time']
";

async fn resolve(task: &str, files: &[(String, &str)]) -> Dataset {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    let task = Task::parse(&Location::from_path(&folder.path().join("task.toml")).unwrap(), task.as_bytes()).unwrap();
    Dataset::resolve(&Storage::default(), &task, 7).await.unwrap()
}

/// Data sets that between them give every field a value other than its default.
async fn datasets() -> Vec<Dataset> {
    let items = "Items\norder;product;kilos;day\n1;nail;1,5;13.01.2024\n2;screw;NA;14.01.2024\n";
    let files = [
        ("late.csv".to_owned(), "order,due\n1,2024-03-01\n"),
        ("notes.jsonl".to_owned(), r#"{"order": 1, "urgent": true}"#),
        ("prompt.csv".to_owned(), "order,due\n2,2024-03-02\n"),
        ("items/region=far east/0.csv".to_owned(), items),
        ("items/region=far east/1.csv".to_owned(), items),
        ("items/region=__HIVE_DEFAULT_PARTITION__/0.csv".to_owned(), items),
    ];
    let resolved = resolve(TASK, &files).await;
    let mut listed = resolved.testing_on(vec![vec!["3".to_owned(), String::new()]]);
    listed.holdout = Some(Holdout::Listed(1));
    let mut dealt = resolved.clone();
    dealt.holdout = Some(Holdout::Dealt { folds: 5, fold: 3 });
    dealt.relations[1].files[0].encoding = Encoding::Parquet;
    dealt.relations[1].files[1].owner = Some(4);
    dealt.relations[1].files[1].deleted = vec![1];
    dealt.relations[1].files[1].origins[0] =
        Origin::Parent { key: Box::new(Origin::Field(1, vec![2])), kind: Kind::Text, parent: 1 };
    dealt.relations[1].filter.as_mut().unwrap().is_complement = true;
    dealt.relations[1].is_snapshot = true;
    vec![resolved.over_domain(resolved.schema.target().columns[0].ty), resolved, listed, dealt]
}

/// Notes, for each field, whether it is anything but null, zero, false or empty.
fn note_fields(value: &Value, is_set: &mut BTreeMap<String, bool>) {
    let defaults = serde_json::json!([null, 0, 0.0, false, "", [], {}]);
    for (name, value) in value.as_object().into_iter().flatten() {
        *is_set.entry(name.clone()).or_default() |= !defaults.as_array().unwrap().contains(value);
        note_fields(value, is_set);
    }
    value.as_array().into_iter().flatten().for_each(|item| note_fields(item, is_set));
}

#[tokio::test]
async fn every_field_survives() {
    let mut is_set = BTreeMap::new();
    for dataset in datasets().await {
        assert_eq!(Dataset::from_protobuf(&dataset.to_protobuf().unwrap()).unwrap(), dataset);
        note_fields(&serde_json::to_value(&dataset).unwrap(), &mut is_set);
    }
    is_set.retain(|_, is_set| !*is_set);
    assert!(
        is_set.is_empty(),
        "give these fields a value in `datasets`, or nothing shows that they are sent: {is_set:?}"
    );
}

#[tokio::test]
async fn relations_over_the_same_files_do_not_repeat_them() {
    let mut files = vec![("late.csv".to_owned(), "order\n1\n")];
    files.extend((0..200).map(|part| (format!("items/{part}.csv"), "order,kilos\n1,2\n")));
    let bytes = async |relations: usize| {
        let mut task = "[target]\nname = 'late'\ntypes = ['order']\npositive = 'late.csv'\n".to_owned();
        task.extend((0..relations).map(|n| format!("[relations.r{n}]\npath = 'items'\ntypes = ['order', 'number']\n")));
        let dataset = resolve(&task, &files).await;
        let bytes = dataset.to_protobuf().unwrap();
        assert_eq!(Dataset::from_protobuf(&bytes).unwrap(), dataset);
        bytes.len()
    };
    let one = bytes(1).await;
    let many = bytes(50).await;
    assert!(many < 2 * one, "{one} bytes for one relation, and {many} for fifty");
}

#[tokio::test]
async fn a_data_set_that_is_cut_short_is_refused() {
    let bytes = datasets().await[1].to_protobuf().unwrap();
    for length in 0..bytes.len() {
        assert_eq!(Dataset::from_protobuf(&bytes[..length]).unwrap_err().kind, ErrorKind::Input);
    }
}
