//! Finds the tables of a source: a folder, one file or a database.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::{Error, Result};

use super::{Catalog, Container, Format, Found, Place, blocking, delta, postgres, sqlite, workbook};
use crate::errors::in_file;
use crate::store::{Object, visible};
use crate::{Dialect, Location};

const PLAIN_ENDINGS: [&str; 11] = ["parquet", "pq", "csv", "tsv", "tab", "psv", "asc", "dat", "txt", "jsonl", "ndjson"];
const DATABASE_ENDINGS: [&str; 4] = ["db", "db3", "sqlite", "sqlite3"];

/// What a source holds.
#[derive(Default)]
pub(crate) struct Listing {
    pub(crate) tables: Vec<Found>,
    /// The name of each thing that is no table, and why.
    pub(crate) skipped: Vec<(String, String)>,
}

impl Catalog {
    pub(crate) async fn list(&self, source: &Location, dialect: &Dialect) -> Result<Listing> {
        if source.is_in_memory() { self.list_given(dialect).await } else { self.list_stored(source, dialect).await }
    }

    /// Each file of a folder is a table, and so is each folder in it whose files are the parts of one.
    pub(super) async fn list_stored(&self, source: &Location, dialect: &Dialect) -> Result<Listing> {
        if source.is_database() {
            return Ok(Listing {
                tables: postgres::tables(&*self.session(source).await?, source).await?,
                skipped: Vec::new(),
            });
        }
        let mut listing = Listing::default();
        let entries = self.storage.entries(source).await?;
        match &entries[..] {
            [only] if only.location == *source => listing.tables = self.tables_of(only).await?,
            _ => {
                if !delta::is_table(source, &entries) {
                    visible(source, entries.clone())?;
                }
                self.add_folder(source, entries, None, dialect, &mut listing).await?;
            }
        }
        if listing.tables.is_empty() {
            let skipped = listing.skipped.iter().take(3).map(|(name, cause)| format!("; {name} {cause}"));
            return Err(Error::input(format!("{source}: holds no tables{}", skipped.collect::<String>())));
        }
        let mut taken = BTreeSet::new();
        for table in &mut listing.tables {
            table.name = crate::infer::names::unique(table.name.clone(), &mut taken);
        }
        Ok(listing)
    }

    /// `path` is that of the folder within the source, unless it is the source.
    async fn add_folder(
        &self,
        folder: &Location,
        entries: Vec<Object>,
        path: Option<&str>,
        dialect: &Dialect,
        listing: &mut Listing,
    ) -> Result<()> {
        let whole = Found::new(stem_of_folder(&folder.name()).to_owned(), Place::of(folder.clone()));
        if delta::is_table(folder, &entries) {
            listing.tables.push(whole);
            return Ok(());
        }
        let own_path = |name: &str| path.map_or_else(|| name.to_owned(), |path| format!("{path}/{name}"));
        if let Some(cause) = other_format(folder, &entries) {
            listing.skipped.push((path.map_or_else(|| folder.name(), str::to_owned), cause.to_owned()));
            return Ok(());
        }
        let Ok(files) = visible(folder, entries.clone()) else { return Ok(()) };
        let names: Vec<Vec<String>> =
            files.iter().map(|file| file.location.below(folder).unwrap_or_default()).collect();
        if path.is_some_and(|path| path.ends_with("-data")) && names.iter().any(|parts| parts == &["positive.csv"]) {
            listing.skipped.push((own_path(""), "holds the examples of a task".to_owned()));
            return Ok(());
        }
        let is_partitioned = names.iter().all(|parts| parts.len() > 1 && parts[0].contains('=') || is_part(&parts[0]));
        if is_partitioned
            || path.is_some()
                && refusal(folder, &entries).is_none()
                && self.are_parts(&whole.place, &files, dialect).await
        {
            listing.tables.push(whole);
            return Ok(());
        }
        let mut folders: BTreeMap<String, Vec<Object>> = BTreeMap::new();
        for entry in entries {
            match &entry.location.below(folder).unwrap_or_default()[..] {
                [first, ..] if first.starts_with(['.', '_']) => {}
                [first, _, ..] => folders.entry(first.clone()).or_default().push(entry),
                [name] if entry.size == 0 => listing.skipped.push((own_path(name), "is empty".to_owned())),
                [name] if is_table_file(name) => match self.tables_of(&entry).await {
                    Ok(tables) => listing.tables.extend(tables),
                    Err(error) => listing.skipped.push((own_path(name), format!("cannot be read: {error}"))),
                },
                [name] => listing.skipped.push((
                    own_path(name),
                    "has no ending of a table, such as .csv, .parquet, .jsonl, .xlsx or .sqlite".to_owned(),
                )),
                [] => {}
            }
        }
        for (name, entries) in folders {
            Box::pin(self.add_folder(&folder.join(&name)?, entries, Some(&own_path(&name)), dialect, listing)).await?;
        }
        Ok(())
    }

    /// Whether files are the parts of one table: each shares most of its columns with the first.
    async fn are_parts(&self, folder: &Place, files: &[Object], dialect: &Dialect) -> bool {
        let is_plain = |file: &Object| PLAIN_ENDINGS.contains(&ending(&file.location.name()).as_str());
        if !files.iter().all(is_plain) {
            return false;
        }
        let Ok(parts) = self.describe(folder, dialect).await else { return false };
        let names = |index: usize| BTreeSet::from_iter(parts.files[index].columns.iter().map(|column| &column.name));
        let first = names(0);
        // Parts that differ in their columns at least have names that differ only in their digits.
        let pattern = |file: &Object| file.location.name().replace(|c: char| c.is_ascii_digit(), "");
        let is_series = files.iter().all(|file| pattern(file) == pattern(&files[0]));
        (1..files.len()).map(names).all(|own| {
            let shared = own.intersection(&first).count();
            own == first
                || shared >= 2
                    && (is_series || shared == own.len().min(first.len()))
                    && 2 * shared >= own.len().max(first.len())
        })
    }

    /// The tables in one file.
    async fn tables_of(&self, object: &Object) -> Result<Vec<Found>> {
        let location = object.location.clone();
        let name = stem(&location.name()).to_owned();
        let plain = Found::new(name.clone(), Place::of(location.clone()));
        if PLAIN_ENDINGS.contains(&ending(&location.name()).as_str()) {
            return Ok(vec![plain]);
        }
        let (storage, own) = (self.storage.clone(), object.clone());
        let tables = match self.format(object).await? {
            Format::Other(Container::Sqlite) => {
                blocking(move || sqlite::File::open(&storage, &own)?.tables(&own)).await
            }
            Format::Other(Container::Workbook) => {
                blocking(move || workbook::sheets(&storage, &own)).await.map(|sheets| {
                    let found = |sheet: &String| {
                        let name = if sheets.len() == 1 { &name } else { sheet };
                        Found::new(name.clone(), Place { location: location.clone(), member: Some(sheet.clone()) })
                    };
                    sheets.iter().map(found).collect()
                })
            }
            _ => Ok(vec![plain]),
        };
        tables.map_err(|error| in_file(error, &location))
    }
}

/// Whether a file's ending is that of a table, a workbook or a database.
pub(crate) fn is_table_file(name: &str) -> bool {
    [&PLAIN_ENDINGS[..], &DATABASE_ENDINGS, &workbook::ENDINGS].concat().contains(&ending(name).as_str())
}

/// Whether it is a database or a workbook.
pub(super) fn holds_several(location: &Location) -> bool {
    location.is_database() || [&DATABASE_ENDINGS[..], &workbook::ENDINGS].concat().contains(&&*ending(&location.name()))
}

/// Why the files in a folder must not be read as they lie, if there is a reason.
pub(super) fn refusal(folder: &Location, entries: &[Object]) -> Option<&'static str> {
    let paths = || entries.iter().filter_map(|entry| entry.location.below(folder));
    let has_log = paths().any(|parts| parts.iter().any(|part| part == delta::LOG));
    let has_metadata = paths().any(|parts| parts.last().is_some_and(|name| name.ends_with(".metadata.json")));
    let inner =
        (has_log || has_metadata).then_some("has a Delta or Iceberg table within it; name that table's own folder");
    other_format(folder, entries).or(inner)
}

/// These keep the files of deleted rows beside the others.
fn other_format(folder: &Location, entries: &[Object]) -> Option<&'static str> {
    entries.iter().find_map(|entry| match &entry.location.below(folder)?[..] {
        [first, name] if first == "metadata" && name.contains(".metadata.json") => {
            Some("is an Iceberg table, which Hornet does not read; export it as Parquet or Delta")
        }
        [first, ..] if first == ".hoodie" => {
            Some("is a Hudi table, which Hornet does not read; export it as Parquet or Delta")
        }
        _ => None,
    })
}

/// Whether a file is named as Spark, Dask, DuckDB or Hive name the parts of a table.
fn is_part(name: &str) -> bool {
    let rest = ["part-", "part.", "part_", "data_", "0000"].iter().find_map(|start| name.strip_prefix(start));
    rest.is_some_and(|rest| rest.starts_with(|first: char| first.is_ascii_digit()))
}

/// A file's name without its endings.
pub(crate) fn stem(file: &str) -> &str {
    let file = uncompressed(file);
    file.rsplit_once('.').map_or(file, |(stem, _)| stem)
}

/// Spark is often told to write a folder such as `orders.parquet`.
fn stem_of_folder(name: &str) -> &str {
    if is_table_file(name) { stem(name) } else { name }
}

/// A file's ending in lower case, without that of its compression.
pub(super) fn ending(file: &str) -> String {
    uncompressed(file).rsplit_once('.').map(|(_, ending)| ending.to_lowercase()).unwrap_or_default()
}

fn uncompressed(file: &str) -> &str {
    [".gz", ".zst", ".zstd"].iter().find_map(|ending| file.strip_suffix(ending)).unwrap_or(file)
}
