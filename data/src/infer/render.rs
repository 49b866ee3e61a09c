//! The task file, with a comment on each guess.

use std::fmt::Write;

use hornet_logic::{Error, Result};
use serde::Serialize;

use super::Question;
use super::views::{View, Views};
use crate::{Dialect, Location};

const PREAMBLE: &str = "\
# Everything here is a guess from the data: correct what is wrong, and delete what should not be used.
# [tables] say where each table is and how its columns are read. Rules use the [relations], each of which
# gives some columns a type. Columns of one type join; the values of a \"#type\" may appear in rules; a
# \"number\" is compared with thresholds; a row is seen only from its \"@time\" on.
format = 2
";

pub(super) fn task(views: &Views, question: &Question, output: &Location) -> Result<String> {
    let mut text = PREAMBLE.to_owned();
    comment(&mut text, true, &format!("Examples: {}.", views.examples));
    section(
        &mut text,
        &["target"],
        &views.target,
        &["name", "table", "label", "values", "predicts", "columns", "types"],
    )?;
    if question.dialect != Dialect::default() {
        _ = write!(text, "\n[csv]\n{}", toml::to_string(&question.dialect).map_err(Error::internal)?);
    }
    for View { name, location, table, notes, relations } in &views.tables {
        notes.iter().enumerate().for_each(|(index, note)| comment(&mut text, index == 0, note));
        let table = hornet_logic::database::Table { path: path(location, output), ..table.clone() };
        let mut keys = section(
            &mut text,
            &["tables", name],
            &table,
            &["path", "from", "schema", "key", "repeats", "time", "joins"],
        )?;
        _ = writeln!(text, "\n[tables.{}.columns]", key(name));
        for (column, read) in keys.remove("columns").as_ref().and_then(toml::Value::as_table).into_iter().flatten() {
            _ = writeln!(text, "{} = {read}", key(column));
        }
        for (name, relation) in relations {
            text.push('\n');
            section(&mut text, &["relations", name], relation, &["table", "columns", "types"])?;
        }
    }
    Ok(text)
}

/// Writes some keys of a value in this order, each on one line, and returns all of them.
fn section(text: &mut String, title: &[&str], value: &impl Serialize, order: &[&str]) -> Result<toml::Table> {
    let keys = toml::Table::try_from(value).map_err(Error::internal)?;
    _ = writeln!(text, "[{}]", title.iter().map(|name| key(name)).collect::<Vec<_>>().join("."));
    for (name, value) in order.iter().filter_map(|&name| Some((name, keys.get(name)?))) {
        _ = writeln!(text, "{name} = {value}");
    }
    Ok(keys)
}

/// Relative to the task file if it lies near, so that the two can be moved together.
fn path(location: &Location, output: &Location) -> String {
    let folders = std::iter::successors(Some(output.parent()), |folder| Some(folder.parent())).take(2);
    let relative =
        folders.enumerate().find_map(|(ups, folder)| Some("../".repeat(ups) + &location.below(&folder)?.join("/")));
    // Through a symbolic link, `..` leads elsewhere.
    let is_right = |path: &String| output.parent().join(path).as_ref() == Ok(location) && !path.is_empty();
    relative.filter(is_right).unwrap_or_else(|| location.named_from(output))
}

/// No name can break out of it.
fn comment(text: &mut String, has_gap: bool, line: &str) {
    _ = writeln!(text, "{}# {}", if has_gap { "\n" } else { "" }, line.replace(char::is_control, " "));
}

fn key(name: &str) -> String {
    if !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return name.to_owned();
    }
    let escaped =
        |c: char| if c.is_control() || "\"\\".contains(c) { format!("\\u{:04X}", u32::from(c)) } else { c.to_string() };
    format!("\"{}\"", name.chars().map(escaped).collect::<String>())
}
