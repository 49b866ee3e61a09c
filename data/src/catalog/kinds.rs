//! Settles how the values of each type are held, and refuses columns that could never join.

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
}

pub(super) fn settle(schema: &Schema, columns: &[Sighting]) -> Result<Vec<Kind>> {
    let kind = |(ty, name): (TypeId, &String)| {
        if ty == TypeId::NUMBER {
            return Ok(Kind::Number);
        }
        let mut columns: Vec<&Sighting> = columns.iter().filter(|column| column.ty == ty).collect();
        let kind = if columns.iter().all(|column| column.stored.is_integer()) { Kind::Integer } else { Kind::Text };
        columns.dedup_by_key(|column| (contents(&column.stored), shortest(&column.stored)));
        for (one, other) in columns.iter().flat_map(|one| columns.iter().map(move |other| (one, other))) {
            if clash(&one.stored, &other.stored) {
                return Err(Error::input(format!(
                    "keys of type `{name}` cannot be compared: {} holds {}, and {} holds {}; store both in one way, or give them different types",
                    one.place,
                    contents(&one.stored),
                    other.place,
                    contents(&other.stored)
                )));
            }
        }
        Ok(kind)
    };
    (0..).map(TypeId).zip(schema.types()).map(kind).collect()
}

fn shortest(stored: &Stored) -> Option<usize> {
    if let Stored::Cells(profile) = stored { profile.shortest } else { None }
}

/// Whether a column of the first sort says that values like the second's are not its keys.
fn clash(one: &Stored, other: &Stored) -> bool {
    use Stored::{Boolean, Cells, Date, Folder, Fraction, Integer, Nothing, Text, Timestamp, WideInteger};
    match (one, other) {
        (_, Nothing) | (Nothing | Folder(_), _) => false,
        (_, Cells(profile)) if profile.shortest.is_none() => false,
        (WideInteger, Cells(profile)) => profile.padded.is_some(),
        (Integer, Cells(_) | Folder(_)) => !other.is_integer(),
        (Date | Timestamp, Cells(profile)) => !matches!(profile.as_key(), Ok(Spelling::Date(_))),
        // `7` in one file and `007` in another is one id that a spreadsheet has mangled.
        (Cells(plain), Cells(padded)) => {
            one.is_integer()
                && padded.padded.is_some()
                && plain.shortest.is_some_and(|length| Some(length) < padded.shortest)
        }
        (Cells(_), _) | (_, Cells(_) | Folder(_)) => false,
        (Integer | WideInteger, Integer | WideInteger) | (Date | Timestamp, Date | Timestamp) => false,
        (Text, Text) | (Fraction, Fraction) | (Boolean, Boolean) => false,
        _ => true,
    }
}

fn contents(stored: &Stored) -> String {
    match stored {
        Stored::Integer => "integers".to_owned(),
        Stored::WideInteger => "large integers".to_owned(),
        Stored::Fraction => "fractional numbers".to_owned(),
        Stored::Text => "text".to_owned(),
        Stored::Date => "dates".to_owned(),
        Stored::Timestamp => "timestamps".to_owned(),
        Stored::Boolean => "booleans".to_owned(),
        Stored::Nothing => "nothing".to_owned(),
        Stored::Cells(profile) => match profile.padded.as_ref().or(profile.not_an_integer()) {
            Some(cell) => format!("text such as {cell}"),
            None => "plain integers".to_owned(),
        },
        Stored::Folder(_) if stored.is_integer() => "a partition's integer".to_owned(),
        Stored::Folder(_) => "a partition's name".to_owned(),
        Stored::Unsupported(ty) => ty.to_string(),
    }
}
