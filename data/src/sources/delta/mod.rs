//! A Delta Lake table, as its latest version has it.

mod deletions;
mod log;

use std::collections::HashMap;

use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::{Error, Result};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::CONCURRENCY;
use crate::catalog::{Described, Encoding, FileColumn, Stored};
use crate::store::Object;
use crate::{Location, Storage};
use log::{Add, Snapshot};

pub(super) const LOG: &str = "_delta_log";
/// What a table may ask of its readers.
const FEATURES: [&str; 9] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
];

/// A column, by its name in the table and in the files.
struct Field {
    name: String,
    physical: String,
    is_struct: bool,
    is_nested: bool,
}

pub(super) fn is_table(folder: &Location, entries: &[Object]) -> bool {
    entries.iter().any(|entry| matches!(entry.location.below(folder).as_deref(), Some([first, _]) if first == LOG))
}

/// The files that hold its rows, with the table's columns.
pub(super) async fn describe(storage: &Storage, table: &Location, entries: &[Object]) -> Result<Vec<Described>> {
    let in_table = |error: Error| error.at(format!("the Delta table {table}"));
    let Snapshot { files, metadata, protocol, last } = log::replay(storage, table, entries).await.map_err(in_table)?;
    let mut features = protocol.reader_features.iter().flatten();
    if let Some(feature) = features.find(|feature| !FEATURES.contains(&feature.as_str())) {
        return Err(in_table(Error::input(format!("it needs the feature `{feature}`, which Hornet does not have"))));
    }
    if protocol.min_reader_version > 3 {
        return Err(in_table(Error::input(format!("it needs a reader of version {}", protocol.min_reader_version))));
    }
    let schema = serde_json::from_str(&metadata.schema_string)
        .map_err(|cause| in_table(Error::input(format!("its schema: {cause}"))))?;
    let is_mapped =
        metadata.configuration.get("delta.columnMapping.mode").is_some_and(|mode| mode.as_deref() != Some("none"));
    let fields = &fields(&schema, is_mapped);
    let objects: &HashMap<&Location, &Object> = &entries.iter().map(|entry| (&entry.location, entry)).collect();
    let parts: Vec<_> = files.values().map(|add| part(storage, table, objects, add, fields)).collect();
    let mut parts: Vec<Described> = stream::iter(parts).buffered(CONCURRENCY).try_collect().await.map_err(in_table)?;
    if parts.is_empty() {
        let empty = Described::new(last, Encoding::Parquet, 0, Vec::new());
        parts.push(with_fields(empty, fields, &HashMap::new()));
    }
    Ok(parts)
}

async fn part(
    storage: &Storage,
    table: &Location,
    objects: &HashMap<&Location, &Object>,
    add: &Add,
    fields: &[Field],
) -> Result<Described> {
    let location = resolve(table, &add.path)?;
    let object = match objects.get(&location) {
        Some(&object) => Some(object.clone()),
        None => storage.head(&location).await?,
    };
    let object = object.ok_or_else(|| Error::input(format!("its log lists {location}, which is not there")))?;
    let mut file = with_fields(Described::parquet(storage, object).await?, fields, &add.partition_values);
    if let Some(vector) = &add.deletion_vector {
        file.deleted = vector.read(storage, table).await?;
    }
    Ok(file)
}

/// A file with the table's columns in place of its own. One that it lacks is NULL.
fn with_fields(mut file: Described, fields: &[Field], partition: &HashMap<String, Option<String>>) -> Described {
    let own = std::mem::take(&mut file.columns).into_iter().chain(std::mem::take(&mut file.more));
    let mut own: HashMap<String, FileColumn> = own.map(|column| (column.name.clone(), column)).collect();
    for Field { name, physical, is_struct, is_nested } in fields {
        let column = match (partition.get(physical), own.remove(physical)) {
            (Some(value), _) => FileColumn::partition(name.clone(), value.clone().filter(|value| !value.is_empty())),
            (None, Some(column)) => column.named(name.clone()),
            (None, None) if *is_struct => FileColumn::new(name.clone(), 0, Stored::Struct),
            (None, None) => FileColumn::partition(name.clone(), None),
        };
        match (is_nested, is_struct) {
            (false, _) => file.columns.push(column),
            (true, false) => file.more.push(column),
            (true, true) => {}
        }
    }
    file
}

/// The fields of a struct, each followed by its own.
fn fields(ty: &Value, is_mapped: bool) -> Vec<Field> {
    let with_inner = |field: &Value| {
        let name = field["name"].as_str().unwrap_or_default();
        let physical =
            field["metadata"]["delta.columnMapping.physicalName"].as_str().filter(|_| is_mapped).unwrap_or(name);
        let inner = fields(&field["type"], is_mapped).into_iter().map(|inner| Field {
            name: format!("{name}.{}", inner.name),
            physical: format!("{physical}.{}", inner.physical),
            is_nested: true,
            ..inner
        });
        let is_struct = field["type"]["type"] == "struct";
        let own = Field { name: name.to_owned(), physical: physical.to_owned(), is_struct, is_nested: false };
        [own].into_iter().chain(inner).collect::<Vec<_>>()
    };
    ty["fields"].as_array().into_iter().flatten().flat_map(with_inner).collect()
}

/// A path in the log is a URI, relative to a folder or absolute.
fn resolve(folder: &Location, path: &str) -> Result<Location> {
    match path.strip_prefix("file:") {
        Some(local) => Location::parse(&format!("file:///{}", local.trim_start_matches('/'))),
        None if path.contains("://") => Location::parse(&path.replacen("s3a://", "s3://", 1)),
        None => folder.join(&percent_decode_str(path).decode_utf8_lossy()),
    }
}
