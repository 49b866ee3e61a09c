//! Settles how the values of each type are held, and refuses columns that could never join.

use std::collections::HashSet;
use std::hash::Hash;

use datafusion::arrow::datatypes::DataType;
use hornet_logic::{Error, Result, Schema, TypeId};
use serde::{Deserialize, Serialize};

use super::Stored;
use crate::delimited::Spelling;

/// How the values of a type are held, whatever each file stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// As 64-bit integers; instants as their ticks.
    Integer,
    /// As text; dates in ISO 8601.
    Text,
    /// As 64-bit floats; dates that must be compared with plain numbers as `yyyymmdd.hhmmss`.
    Number,
}

impl Kind {
    /// The Arrow type of such values.
    pub(crate) fn data_type(self) -> DataType {
        match self {
            Self::Integer => DataType::Int64,
            Self::Text => DataType::Utf8View,
            Self::Number => DataType::Float64,
        }
    }
}

/// One column of one file.
pub(super) struct Sighting {
    pub(super) ty: TypeId,
    pub(super) place: String,
    pub(super) stored: Stored,
    /// Whether a description says how to read it, so that it joins with whatever is read alike.
    pub(super) is_described: bool,
}

pub(super) fn settle(schema: &Schema, columns: &[Sighting]) -> Result<Vec<Kind>> {
    let mut by_type = vec![Vec::new(); schema.types().len()];
    columns.iter().for_each(|column| by_type[column.ty.index()].push(column));
    let kind = |(ty, (name, mut columns)): (TypeId, (&String, Vec<&Sighting>))| {
        if ty == TypeId::NUMBER {
            return Ok(Kind::Number);
        }
        let kind = if columns.iter().all(|column| column.stored.is_integer()) { Kind::Integer } else { Kind::Text };
        let mut seen = HashSet::new();
        columns.retain(|column| !column.is_described && seen.insert(traits(&column.stored)));
        for (one, other) in columns.iter().flat_map(|one| columns.iter().map(move |other| (one, other))) {
            if clash(&one.stored, &other.stored) {
                return Err(Error::input(format!(
                    "keys of type `{name}` cannot be compared: {} holds {}, and {} holds {}; store both in one way, or give them different types",
                    one.place,
                    one.stored.contents(),
                    other.place,
                    other.stored.contents()
                )));
            }
        }
        Ok(kind)
    };
    (0..).map(TypeId).zip(schema.types().iter().zip(by_type)).map(kind).collect()
}

/// All that [`clash`] asks of a column. Thousands of files have only a few of these, and each pair is compared.
fn traits(stored: &Stored) -> impl Hash + Eq + use<> {
    let cells = if let Stored::Cells(profile) = stored { Some(profile) } else { None };
    let cells = cells.map(|own| (own.shortest, own.padded.is_some(), matches!(own.as_key(), Ok(Spelling::Date(..)))));
    (std::mem::discriminant(stored), stored.is_integer(), stored.is_date(), cells)
}

/// Whether a column of the first sort says that values like the second's are not its keys.
fn clash(one: &Stored, other: &Stored) -> bool {
    use Stored::{Boolean, Cells, Float32, Folder, Fraction, Integer, Nothing, Seconds, Text, WideInteger};
    match (one, other) {
        (_, Nothing) | (Nothing | Folder(_), _) => false,
        (_, Cells(profile)) if profile.shortest.is_none() => false,
        (WideInteger, Cells(profile)) => profile.padded.is_some(),
        (Integer, Cells(_) | Folder(_)) => !other.is_integer(),
        (_, Cells(profile)) if one.is_date() && !matches!(one, Cells(_)) => {
            !matches!(profile.as_key(), Ok(Spelling::Date(..)))
        }
        // `7` in one file and `007` in another is one id that a spreadsheet has mangled.
        (Cells(plain), Cells(padded)) => {
            one.is_integer()
                && padded.padded.is_some()
                && plain.shortest.is_some_and(|length| Some(length) < padded.shortest)
        }
        (Cells(_), _) | (_, Cells(_) | Folder(_)) => false,
        (Integer | WideInteger, Integer | WideInteger) => false,
        (Text, Text) | (Fraction | Float32, Fraction | Float32) | (Boolean, Boolean) | (Seconds, Seconds) => false,
        _ => !(one.is_date() && other.is_date()),
    }
}
