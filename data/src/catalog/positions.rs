//! Matches the declared types of a relation with the columns of its files, where a task names no columns.

use hornet_logic::{Error, Predicate, Result};

use super::{Described, FileColumn};
use crate::Location;
use crate::errors::warn_once;

/// The name of each declared column, and that column in each file that has it.
pub(super) struct Positions<'a> {
    pub(super) names: Vec<String>,
    pub(super) files: Vec<Vec<Option<&'a FileColumn>>>,
}

/// Types go by position in the first file. Hive partition columns count if the types list them.
///
/// The other files go by position too, unless one has a column of the first in another place, or has more or fewer.
/// They are then matched by name, and a column that the first lacks comes after its own.
pub(super) fn match_columns<'a>(
    files: &'a [Described],
    location: &Location,
    predicate: &Predicate,
) -> Result<Positions<'a>> {
    let declared = predicate.declared.len();
    let first = &files[0];
    let own = |file: &Described| file.columns.iter().filter(|column| !column.is_partition()).count();
    let is_in_place = |file: &Described| {
        let is_moved = |(column, theirs): (&FileColumn, &FileColumn)| {
            column.name != theirs.name && first.find(&column.name).is_some()
        };
        (own(file)..=file.columns.len()).contains(&declared) && !file.columns.iter().zip(&first.columns).any(is_moved)
    };
    let mut names: Vec<String> = first.columns.iter().map(|column| column.name.clone()).collect();
    if files.iter().all(is_in_place) {
        names.truncate(declared);
        return Ok(Positions {
            names,
            files: files.iter().map(|file| file.columns.iter().map(Some).collect()).collect(),
        });
    }
    for column in files[1..].iter().flat_map(|file| &file.columns) {
        if !names.contains(&column.name) {
            names.push(column.name.clone());
        }
    }
    let is_stranger = |file: &&Described| file.columns.iter().all(|column| first.find(&column.name).is_none());
    let misfit = files.iter().find(is_stranger).or((declared < own(first) || declared > names.len()).then_some(first));
    if let Some(file) = misfit {
        let these: Vec<&str> = file.columns.iter().map(|column| column.name.as_str()).collect();
        return Err(Error::input(format!(
            "{}: has {} columns ({}), but `{}` lists {declared} types; give each column a type, \"_\" to ignore it",
            file.object.location,
            these.len(),
            these.join(", "),
            predicate.name
        )));
    }
    let extra = names.split_off(declared);
    if !extra.is_empty() {
        warn_once(
            location,
            &format!("`{}` has no type for {}, which only some of its files have", predicate.name, extra.join(", ")),
        );
    }
    let files: Vec<Vec<_>> = files.iter().map(|file| names.iter().map(|name| file.find(name)).collect()).collect();
    for column in predicate.columns.iter().filter(|column| files.iter().any(|file| file[column.position].is_none())) {
        warn_once(location, &format!("`{}` is NULL in the files that lack it", names[column.position]));
    }
    Ok(Positions { names, files })
}
