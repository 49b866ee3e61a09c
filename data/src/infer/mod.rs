//! Writes a task file for a folder of tables or a SQLite file, with no declarations.

mod joins;
pub(crate) mod names;
mod render;
mod sqlite;
mod table;
mod target;

use hornet_logic::{Error, Result, nearest};

use crate::{Dataset, Dialect, Location, Scanner, Storage, Task};
use table::Table;

/// What to make a task of.
#[derive(Clone, Debug)]
pub struct Question {
    /// A folder of tables, one table, or a SQLite file.
    pub source: Location,
    /// `table`, `table.column`, or `table.column=value,value`.
    pub target: String,
    /// The target table's column that holds each example's cutoff time.
    pub cutoff: Option<String>,
    /// As `table.column`, the columns that say when each row became known.
    pub times: Vec<String>,
    /// How delimited files are written, where they do not show it.
    pub dialect: Dialect,
}

/// A table and a column of it.
type Spot = (usize, usize);

/// Writes the task file, with its examples in a folder beside it, and returns warnings.
pub async fn init(storage: &Storage, question: &Question, output: &Location) -> Result<Vec<String>> {
    let folder = output.parent().join(&format!("{}-data", names::stem(&output.name())))?;
    let reader =
        table::Reader { storage, scanner: Scanner::new(storage.clone()), dialect: &question.dialect, folder: &folder };
    let mut warnings = Vec::new();
    let mut tables = match sqlite::convert(storage, &question.source, &folder).await? {
        Some(converted) => reader.converted(converted).await?,
        None => reader.source(&question.source, &mut warnings).await?,
    };
    let mut target = target::Target::parse(&tables, &question.target)?;
    let cutoff = question
        .cutoff
        .as_ref()
        .map(|name| spot(&tables, name).or_else(|_| column_of(&tables, target.table, name)))
        .transpose()?;
    if cutoff.is_some_and(|(table, _)| table != target.table) {
        return Err(Error::input("--cutoff must be a column of the target's table"));
    }
    target.cutoff = cutoff.map(|(_, column)| column);
    let times = question.times.iter().map(|name| spot(&tables, name)).collect::<Result<Vec<Spot>>>()?;

    let mut keys = joins::Keys::infer(&tables, target.label.map(|label| (target.table, label)));
    if target.label.is_some() && keys.primary[target.table].is_empty() {
        tables[target.table] = reader.numbered(&tables[target.table]).await?;
        keys = joins::Keys::infer(&tables, target.label.map(|label| (target.table, label)));
    }
    let examples = target.write_examples(&reader, &tables[target.table], &keys).await?;
    warnings.extend(target.giveaways(&tables[target.table], &keys));
    let text = render::Draft { question, output, tables: &tables, keys: &keys, target: &target, examples, times }
        .render(&mut warnings)?;

    // What cannot be read is refused now, while there is no task file to replace.
    Dataset::resolve(storage, &Task::parse(output, text.as_bytes())?, 0).await?;
    storage.write(output, text).await?;
    Ok(warnings)
}

/// Reads `table.column`. Either name may have dots in it.
fn spot(tables: &[Table], text: &str) -> Result<Spot> {
    let fitting = tables
        .iter()
        .enumerate()
        .filter_map(|(index, table)| Some((index, strip_name(text, &table.name)?.strip_prefix('.')?)));
    match fitting.min_by_key(|(_, rest)| rest.len()) {
        Some((table, column)) => column_of(tables, table, column),
        None => Err(unknown(
            "table",
            text.split('.').next().unwrap_or(text),
            tables.iter().map(|table| table.name.as_str()),
        )),
    }
}

fn strip_name<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.split_at_checked(name.len()).filter(|(start, _)| start.eq_ignore_ascii_case(name)).map(|(_, rest)| rest)
}

fn column_of(tables: &[Table], table: usize, name: &str) -> Result<Spot> {
    let names = || tables[table].columns.iter().map(|column| column.name.as_str());
    let found = names().position(|own| own == name).or_else(|| names().position(|own| own.eq_ignore_ascii_case(name)));
    found
        .map(|column| (table, column))
        .ok_or_else(|| unknown(&format!("column of {}", tables[table].name), name, names()))
}

fn unknown<'a>(noun: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let hint = nearest(name, known)
        .map_or_else(|| "there is none at all".to_owned(), |near| format!("did you mean `{near}`?"));
    Error::input(format!("`{name}` is no {noun}; {hint}"))
}
