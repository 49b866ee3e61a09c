//! The tables and views of a SQLite file, with the keys that it declares.

use std::io::Write;

use hornet_logic::database::Join;
use hornet_logic::{Error, Result};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use tempfile::NamedTempFile;

use super::cells::{Cell, Visit};
use super::{Found, Place};
use crate::Storage;
use crate::delimited::from_io;
use crate::scan::bytes_as_text;
use crate::store::{BlockingReader, Object, changed};

pub(super) const MAGIC: &[u8; 16] = b"SQLite format 3\0";
/// A short blob may be an id. A longer one is a picture or the like.
const MAX_ID_BYTES: usize = 32;

pub(super) struct File {
    connection: Connection,
    /// SQLite reads only local files, so one in an object store is fetched whole.
    _copy: Option<NamedTempFile>,
}

impl File {
    pub(super) fn open(storage: &Storage, object: &Object) -> Result<Self> {
        let now = tokio::runtime::Handle::current().block_on(storage.head(&object.location))?;
        if !now.is_some_and(|now| object.is(&now)) {
            return Err(changed(&object.location));
        }
        let (path, copy) = match object.location.local_path() {
            Some(path) => (path, None),
            None => {
                let mut copy = NamedTempFile::new().map_err(from_io)?;
                std::io::copy(&mut BlockingReader::new(storage, object), &mut copy)
                    .and_then(|_| copy.flush())
                    .map_err(from_io)?;
                (copy.path().to_owned(), Some(copy))
            }
        };
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(unreadable)?;
        Ok(Self { connection, _copy: copy })
    }

    pub(super) fn tables(&self, object: &Object) -> Result<Vec<Found>> {
        let found = |(name, is_view): (String, bool)| {
            let mut found =
                Found::new(name.clone(), Place { location: object.location.clone(), member: Some(name.clone()) });
            found.is_view = is_view;
            if is_view {
                return Ok(found);
            }
            found.key =
                self.rows("SELECT name FROM pragma_table_info(?) WHERE pk > 0 ORDER BY pk", [&name], |row| row.get(0))?;
            let references =
                r#"SELECT id, "from", "table", "to" FROM pragma_foreign_key_list(?) ORDER BY id DESC, seq"#;
            let references: Vec<(i64, String, String, Option<String>)> =
                self.rows(references, [&name], |row| row.try_into())?;
            let join = |parts: &[(i64, String, String, Option<String>)]| Join {
                columns: parts.iter().map(|part| part.1.clone()).collect(),
                table: parts[0].2.clone(),
                to: parts.iter().filter_map(|part| part.3.clone()).collect(),
            };
            found.joins = references.chunk_by(|a, b| a.0 == b.0).map(join).collect();
            Ok(found)
        };
        self.names()?.into_iter().map(found).collect()
    }

    pub(super) fn choose(&self, wanted: Option<&str>) -> Result<String> {
        let names = self.names()?;
        super::choose(&Vec::from_iter(names.iter().map(|(name, _)| name.as_str())), wanted).map(str::to_owned)
    }

    pub(super) fn columns(&self, table: &str) -> Result<Vec<String>> {
        let statement = self.connection.prepare(&select(table)).map_err(unreadable)?;
        Ok(statement.column_names().into_iter().map(str::to_owned).collect())
    }

    /// Every column is selected, since fewer might come from an index, in another order.
    pub(super) fn each_row(&self, table: &str, visit: Visit) -> Result<()> {
        let mut statement = self.connection.prepare(&select(table)).map_err(unreadable)?;
        let width = statement.column_count();
        let mut rows = statement.query([]).map_err(unreadable)?;
        while let Some(row) = rows.next().map_err(unreadable)? {
            let cell = |column: usize| match row.get_ref_unwrap(column) {
                ValueRef::Null => Cell::Null,
                ValueRef::Integer(value) => Cell::Integer(value),
                ValueRef::Real(value) => Cell::Float(value),
                ValueRef::Text(bytes) => Cell::Text(String::from_utf8_lossy(bytes)),
                ValueRef::Blob(bytes) if bytes.len() <= MAX_ID_BYTES => Cell::Text(bytes_as_text(bytes)),
                ValueRef::Blob(_) => Cell::Other("blobs"),
            };
            if !visit(&Vec::from_iter((0..width).map(cell))) {
                break;
            }
        }
        Ok(())
    }

    /// Each table, and whether it is a view.
    fn names(&self) -> Result<Vec<(String, bool)>> {
        let list = r"SELECT name, type = 'view' FROM sqlite_master WHERE type IN ('table', 'view')
            AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name";
        self.rows(list, [], |row| row.try_into())
    }

    fn rows<T>(
        &self,
        query: &str,
        parameters: impl rusqlite::Params,
        read: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        let rows =
            self.connection.prepare(query).and_then(|mut statement| statement.query_map(parameters, read)?.collect());
        rows.map_err(unreadable)
    }
}

fn select(table: &str) -> String {
    format!("SELECT * FROM \"{}\"", table.replace('"', "\"\""))
}

fn unreadable(cause: rusqlite::Error) -> Error {
    Error::input(format!("cannot be read as SQLite: {cause}"))
}
