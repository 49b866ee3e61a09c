//! Reads the columns of a described table by name, as the types that the description gives them.

use hornet_logic::database::{Column, Storage, Table, Type};
use hornet_logic::{Error, Result};

use super::described::no_column;
use super::{Dating, FileColumn, Origin, Stored};
use crate::Location;
use crate::delimited::{Dialect, MISSING, Spelling};
use crate::sources::Parts;

/// One column of a table, in each of its files.
pub(crate) struct Typed {
    pub(crate) origins: Vec<Origin>,
    /// Whether every value is an integer.
    pub(crate) is_integer: bool,
    pub(super) dating: Dating,
}

/// A column that the table has, or that it derives from its own. A part that lacks it has NULL.
pub(crate) fn read(parts: &Parts, location: &Location, table: &Table, name: &str) -> Result<Typed> {
    let column = table.column(name)?;
    match column.ty {
        Type::Row => {
            let mut next = 1;
            let first = |rows: u64| {
                next += rows.cast_signed();
                next - rows.cast_signed()
            };
            let origins =
                parts.files.iter().map(|file| file.rows).map(first).map(|first| Origin::Counter { first, step: 1 });
            Ok(Typed { origins: origins.collect(), is_integer: true, dating: Dating::Undated })
        }
        Type::Tuple => tuple(parts, location, table, &column.of),
        _ => stored(parts, location, name, column),
    }
}

/// Several columns as one, or one as it is.
pub(crate) fn tuple(parts: &Parts, location: &Location, table: &Table, names: &[String]) -> Result<Typed> {
    let mut columns = names.iter().map(|name| read(parts, location, table, name)).collect::<Result<Vec<_>>>()?;
    if columns.len() == 1 {
        return Ok(columns.swap_remove(0));
    }
    let origin = |file: usize| Origin::Tuple(columns.iter().map(|column| column.origins[file].clone()).collect());
    Ok(Typed { origins: (0..parts.files.len()).map(origin).collect(), is_integer: false, dating: Dating::Undated })
}

/// A column that is in the files.
pub(crate) fn stored(parts: &Parts, location: &Location, name: &str, column: &Column) -> Result<Typed> {
    if parts.files.iter().all(|file| file.find(name).is_none()) {
        return Err(no_column(location, name, parts.names()));
    }
    let settings = Dialect::from_settings(&column.csv)?;
    let mut typed = Typed { origins: Vec::new(), is_integer: true, dating: Dating::Empty };
    for file in &parts.files {
        let (origin, is_integer, dating) = match file.find(name) {
            Some(own) => convert(own, column, &settings).map_err(|error| error.at(file.place(own)))?,
            None => (Origin::Partition(None), true, Dating::Empty),
        };
        typed.origins.push(origin);
        typed.is_integer &= is_integer;
        typed.dating = Dating::of_parts([typed.dating, dating].into_iter());
    }
    if column.ty == Type::Time && typed.dating == Dating::Empty {
        typed.dating = Dating::Microseconds;
    }
    typed.is_integer &= matches!(column.ty, Type::Integer | Type::Row) || column.stored.contains(&Storage::Other);
    Ok(typed)
}

/// How to read one file's column, whether that gives only integers, and whether it gives dates.
fn convert(own: &FileColumn, column: &Column, settings: &Dialect) -> Result<(Origin, bool, Dating)> {
    own.stored.check_usable()?;
    let declared = || column.null.iter().map(String::as_str);
    // No value of these types is spelled as a missing one is.
    let missing = || MISSING.into_iter().chain(declared());
    let raw = own.raw.clone();
    let is_text = matches!(own.stored, Stored::Text | Stored::Folder(_) | Stored::Cells(_));
    let mismatch =
        |wanted: &str| Err(Error::input(format!("holds {}, where {wanted} are expected", own.stored.contents())));
    let profile = match &own.stored {
        Stored::Cells(profile) => Some(profile.without_missing().decided_by(settings)),
        _ => None,
    };
    let origin = match (column.ty, &profile) {
        _ if matches!(own.stored, Stored::Nothing) => return Ok((Origin::Partition(None), true, Dating::Empty)),
        (Type::Text | Type::Tuple, _) => {
            let origin = if column.stored.contains(&Storage::Other) { own.origin(false)? } else { raw };
            return Ok((origin.respelled(Spelling::Text, declared()), own.stored.is_integer(), Dating::Undated));
        }
        (Type::Integer | Type::Row, Some(profile)) if profile.not_an_integer().is_none() => {
            return Ok((
                own.spelled(Spelling::Integer).respelled(Spelling::Text, numerals(column)),
                true,
                Dating::Undated,
            ));
        }
        (Type::Integer | Type::Row, _) if own.stored.is_date() && !is_text => return mismatch("whole numbers"),
        (Type::Integer | Type::Row, _) if matches!(own.stored, Stored::Integer) && column.null.is_empty() => {
            return Ok((raw, true, Dating::Undated));
        }
        (Type::Integer | Type::Row, _) => {
            let is_integer = !is_text || own.stored.is_integer();
            return Ok((raw.respelled(Spelling::Digits, missing()), is_integer, Dating::Undated));
        }
        (Type::Number, _) if own.stored.is_date() && !column.stored.contains(&Storage::Other) => {
            return Err(Error::input("holds dates, where numbers are expected"));
        }
        (Type::Boolean, _) => raw.respelled(Spelling::Boolean, missing()),
        (_, Some(profile)) if profile.shortest.is_none() => return Ok((Origin::Partition(None), true, Dating::Empty)),
        (ty, Some(profile)) => match profile.as_number()? {
            spelling @ Spelling::Date(..) => return Ok((own.spelled(spelling), false, Dating::Any)),
            _ if ty == Type::Time => return mismatch("dates"),
            spelling => own.spelled(spelling).respelled(Spelling::Text, numerals(column)),
        },
        (Type::Time, None) if is_text => {
            return Ok((raw.respelled(Spelling::Iso, missing()), false, Dating::Any));
        }
        (Type::Time, None) if !own.stored.is_date() => return mismatch("dates"),
        (_, None) if is_text => return Ok((raw.respelled(Spelling::Text, missing()), false, own.dating)),
        (_, None) => return Ok((raw.respelled(Spelling::Text, numerals(column)), false, own.dating)),
    };
    Ok((origin, false, Dating::Undated))
}

/// Those of a column's words for NULL that a column of numbers could hold, such as `-999`.
fn numerals(column: &Column) -> impl Iterator<Item = &str> {
    column.null.iter().map(String::as_str).filter(|word| word.parse().is_ok_and(f64::is_finite))
}
