//! Copies the tables of a SQLite file to CSV, where workers can read them, and notes their keys.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;

use hornet_logic::{Error, Result};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};

use super::names::{snake, unique};
use crate::csv_out::push_line;
use crate::{Location, Storage};

const MAGIC: &[u8; 16] = b"SQLite format 3\0";

pub(super) struct Converted {
    pub(super) name: String,
    pub(super) location: Location,
    pub(super) primary_key: Vec<String>,
    /// A column, the table that it refers to, and that table's column unless it is its key.
    pub(super) foreign_keys: Vec<(String, String, Option<String>)>,
}

/// The tables, if the source is a SQLite file or a local folder whose only data is one.
pub(super) async fn convert(storage: &Storage, source: &Location, folder: &Location) -> Result<Option<Vec<Converted>>> {
    let Some(mut path) = source.local_path() else { return Ok(None) };
    if let Ok(entries) = std::fs::read_dir(&path) {
        let files: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        let has_tables =
            files.iter().any(|file| file.extension().is_some_and(|ending| ending == "csv" || ending == "parquet"));
        if let (false, [only]) =
            (has_tables, &files.into_iter().filter(|file| is_database(file)).collect::<Vec<_>>()[..])
        {
            path.clone_from(only);
        }
    }
    if !is_database(&path) {
        return Ok(None);
    }
    let unreadable = |cause: rusqlite::Error| Error::input(format!("{}: {cause}", path.display()));
    let database = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(unreadable)?;
    let list =
        "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite\\_%' ESCAPE '\\' ORDER BY name";
    let mut tables = Vec::new();
    let mut taken = BTreeSet::from(["positive", "negative"].map(str::to_owned));
    for name in rows(&database, list, [], |row| row.get::<_, String>(0)).map_err(unreadable)? {
        let location = folder.join(&format!("{}.csv", unique(snake(&name), &mut taken)))?;
        storage.write(&location, to_csv(&database, &name).map_err(unreadable)?).await?;
        let primary_key =
            rows(&database, "SELECT name FROM pragma_table_info(?) WHERE pk > 0 ORDER BY pk", [&name], |row| {
                row.get(0)
            });
        let references = r#"SELECT "from", "table", "to" FROM pragma_foreign_key_list(?)"#;
        let foreign_keys = rows(&database, references, [&name], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)));
        tables.push(Converted {
            primary_key: primary_key.map_err(unreadable)?,
            foreign_keys: foreign_keys.map_err(unreadable)?,
            name,
            location,
        });
    }
    Ok(Some(tables))
}

fn is_database(path: &Path) -> bool {
    let mut start = [0; 16];
    std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *MAGIC
}

fn rows<T>(
    database: &Connection,
    query: &str,
    parameters: impl rusqlite::Params,
    read: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    database.prepare(query)?.query_map(parameters, read)?.collect()
}

fn to_csv(database: &Connection, table: &str) -> rusqlite::Result<String> {
    let (mut statement, mut text) =
        (database.prepare(&format!("SELECT * FROM \"{}\"", table.replace('"', "\"\"")))?, String::new());
    push_line(&mut text, statement.column_names().into_iter().map(Some));
    let width = statement.column_count();
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let cell = |column: usize| match row.get_ref_unwrap(column) {
            ValueRef::Null => None,
            ValueRef::Integer(value) => Some(value.to_string()),
            ValueRef::Real(value) => Some(value.to_string()),
            ValueRef::Text(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
            // A short blob may be an id. A long one is a picture or the like, which no rule can use.
            ValueRef::Blob(bytes) => {
                (bytes.len() <= 32).then(|| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().concat())
            }
        };
        push_line(&mut text, (0..width).map(cell));
    }
    Ok(text)
}
