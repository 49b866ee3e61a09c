//! JSON Lines: one object a row. The keys of an object within it are columns too.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};

use hornet_logic::{Error, Result};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;

use super::cells::{Cell, Visit};
use crate::Storage;
use crate::delimited::{Unzipped, from_io};
use crate::store::{BlockingReader, Object};

/// Between the keys on the path to a value.
pub(super) const SEPARATOR: char = '\0';
const MAX_LINE: u64 = 16 << 20;
/// Past this, the keys are data and not the names of columns.
const MAX_COLUMNS: usize = 10_000;

/// A path that is not yet among the columns is added to them.
pub(super) fn each_row(storage: &Storage, object: &Object, columns: &mut Vec<String>, visit: Visit) -> Result<()> {
    let mut source = BufReader::new(Unzipped::new(BlockingReader::new(storage, object))?);
    let mut places: HashMap<String, usize> = columns.iter().cloned().zip(0..).collect();
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        if source.by_ref().take(MAX_LINE).read_until(b'\n', &mut line).map_err(from_io)? == 0 {
            break;
        }
        let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii();
        if text.is_empty() {
            continue;
        }
        let Entries(entries) = serde_json::from_slice(text)
            .map_err(|cause| Error::input(format!("line {number} is not one JSON object of up to 16 MiB: {cause}")))?;
        let mut row = vec![Cell::Null; columns.len()];
        let mut pending: Vec<(String, Value)> = entries.into_iter().rev().collect();
        while let Some((path, value)) = pending.pop() {
            let cell = match value {
                Value::Object(inner) => {
                    pending
                        .extend(inner.into_iter().rev().map(|(key, value)| (format!("{path}{SEPARATOR}{key}"), value)));
                    continue;
                }
                Value::Null => Cell::Null,
                Value::Bool(value) => Cell::Boolean(value),
                Value::Number(number) => match (number.as_i64(), number.as_f64()) {
                    (Some(value), _) => Cell::Integer(value),
                    (_, Some(value)) if number.is_f64() => Cell::Float(value),
                    _ => Cell::Text(number.to_string().into()),
                },
                Value::String(text) => Cell::Text(text.into()),
                Value::Array(_) => Cell::Other("lists"),
            };
            let place = *places.entry(path).or_insert_with_key(|path| {
                columns.push(path.clone());
                columns.len() - 1
            });
            row.resize(columns.len(), Cell::Null);
            row[place] = cell;
        }
        if columns.len() > MAX_COLUMNS {
            return Err(Error::input(format!("line {number}: its objects have over {MAX_COLUMNS} different keys")));
        }
        if !visit(&row) {
            break;
        }
    }
    Ok(())
}

/// The entries of an object, in the order in which it has them.
struct Entries(Vec<(String, Value)>);

impl<'de> Deserialize<'de> for Entries {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Entries {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
