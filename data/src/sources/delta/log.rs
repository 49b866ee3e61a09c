//! Replays a Delta log: its last whole checkpoint, and then each later commit.

use std::collections::{BTreeMap, HashMap};

use datafusion::arrow::json::LineDelimitedWriter;
use datafusion::arrow::json::writer::{LineDelimited, WriterBuilder};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use hornet_logic::{Error, Result};
use serde::Deserialize;

use super::deletions::DeletionVector;
use super::{LOG, resolve};
use crate::errors::{in_file, unreadable};
use crate::store::Object;
use crate::{Location, Storage};

/// The parts of a checkpoint that say which rows a table has.
const CHECKPOINT_COLUMNS: [&str; 8] = [
    "add.path",
    "add.partitionValues",
    "add.deletionVector",
    "metaData.schemaString",
    "metaData.configuration",
    "protocol.minReaderVersion",
    "protocol.readerFeatures",
    "sidecar.path",
];

/// A table's latest version.
pub(super) struct Snapshot {
    /// By path.
    pub(super) files: BTreeMap<String, Add>,
    pub(super) metadata: Metadata,
    pub(super) protocol: Protocol,
    /// The last file of the log.
    pub(super) last: Object,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Action {
    add: Option<Add>,
    remove: Option<Path>,
    meta_data: Option<Metadata>,
    protocol: Option<Protocol>,
    sidecar: Option<Path>,
}

#[derive(Deserialize)]
struct Path {
    path: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Add {
    pub(super) path: String,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) partition_values: HashMap<String, Option<String>>,
    pub(super) deletion_vector: Option<DeletionVector>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Metadata {
    pub(super) schema_string: String,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) configuration: HashMap<String, Option<String>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Protocol {
    pub(super) min_reader_version: u32,
    pub(super) reader_features: Option<Vec<String>>,
}

pub(super) async fn replay(storage: &Storage, table: &Location, entries: &[Object]) -> Result<Snapshot> {
    let folder = table.join(LOG)?;
    let mut pending = segment(&folder, entries)?;
    let last = pending.last().cloned().ok_or_else(|| Error::input("its log has no commit"))?;
    pending.reverse();
    let mut files = BTreeMap::new();
    let mut metadata = None;
    let mut protocol = None;
    while let Some(object) = pending.pop() {
        let actions = actions(storage, &object).await.map_err(|error| in_file(error, &object.location))?;
        // A commit that deletes rows from a file removes it and adds it again. A checkpoint's removals are only history.
        if !object.location.name().contains(".checkpoint.") {
            for removed in actions.iter().filter_map(|action| action.remove.as_ref()) {
                files.remove(resolve(table, &removed.path)?.as_str());
            }
        }
        for action in actions {
            if let Some(add) = action.add {
                files.insert(resolve(table, &add.path)?.as_str().to_owned(), add);
            }
            metadata = action.meta_data.or(metadata);
            protocol = action.protocol.or(protocol);
            if let Some(Path { path }) = action.sidecar {
                pending.extend(storage.files(&resolve(&folder.join("_sidecars")?, &path)?).await?);
            }
        }
    }
    let (metadata, protocol) =
        metadata.zip(protocol).ok_or_else(|| Error::input("its log has no schema or no protocol"))?;
    Ok(Snapshot { files, metadata, protocol, last })
}

/// The files of the log that make the latest version, in the order in which they apply.
fn segment(folder: &Location, entries: &[Object]) -> Result<Vec<Object>> {
    let mut commits = BTreeMap::new();
    // By version and the number of parts that it should have.
    let mut checkpoints: BTreeMap<(u64, usize), Vec<Object>> = BTreeMap::new();
    for entry in entries.iter().filter(|entry| entry.location.parent() == *folder) {
        let name = entry.location.name();
        let parts: Vec<&str> = name.split('.').collect();
        let Ok(version) = parts[0].parse::<u64>() else { continue };
        match parts[1..] {
            ["json"] => _ = commits.insert(version, entry.clone()),
            ["checkpoint", "parquet"] | ["checkpoint", _, "parquet" | "json"] => {
                _ = checkpoints.insert((version, 1), vec![entry.clone()])
            }
            ["checkpoint", _, count, "parquet"] => {
                checkpoints.entry((version, count.parse().unwrap_or(0))).or_default().push(entry.clone())
            }
            _ => {}
        }
    }
    let whole = checkpoints.into_iter().rfind(|((_, count), parts)| parts.len() == *count);
    let (first, mut files) = whole.map_or((0, Vec::new()), |((version, _), parts)| (version + 1, parts));
    for (expected, (version, commit)) in (first..).zip(commits.split_off(&first)) {
        if version != expected {
            return Err(Error::input(format!("its log lacks version {expected}")));
        }
        files.push(commit);
    }
    Ok(files)
}

async fn actions(storage: &Storage, object: &Object) -> Result<Vec<Action>> {
    let mut bytes = storage.read_range(object, 0..object.size).await?;
    if object.location.name().ends_with(".parquet") {
        let reader = ParquetRecordBatchReaderBuilder::try_new(bytes).map_err(unreadable)?;
        let columns = ProjectionMask::columns(reader.parquet_schema(), CHECKPOINT_COLUMNS);
        let mut writer: LineDelimitedWriter<_> =
            WriterBuilder::new().with_explicit_nulls(true).build::<_, LineDelimited>(Vec::new());
        for batch in reader.with_projection(columns).build().map_err(unreadable)? {
            writer.write(&batch.map_err(unreadable)?).map_err(unreadable)?;
        }
        bytes = writer.into_inner().into();
    }
    let actions = serde_json::Deserializer::from_slice(&bytes).into_iter().collect::<Result<_, _>>();
    actions.map_err(|cause| Error::input(format!("is no part of a Delta log: {cause}")))
}

fn or_default<'de, D: serde::Deserializer<'de>, T: Deserialize<'de> + Default>(deserializer: D) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}
