//! Results go to stdout, and all else to stderr.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use hornet_logic::{Error, Result};
use serde::Serialize;

/// Prints a line of the result. If the reader has gone, the process ends quietly.
pub(crate) fn print(line: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => std::process::exit(0),
        outcome => outcome.map_err(|cause| Error::input(format!("cannot write the output: {cause}"))),
    }
}

/// Prints one line of JSON.
pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    print(serde_json::to_string(value).map_err(Error::internal)?)
}

/// Prints rows under a header, with the columns aligned.
pub(crate) fn print_table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    print_rows(&Vec::from_iter(std::iter::once(header.map(str::to_owned)).chain(rows).map(Vec::from)), "")
}

/// Prints rows of one length, each after `indent`, with the columns aligned.
pub(crate) fn print_rows(rows: &[Vec<String>], indent: &str) -> Result<()> {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..rows.first().map_or(0, Vec::len)).map(width));
    rows.iter().try_for_each(|row| {
        let cells: Vec<String> = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        print(format_args!("{indent}{}", cells.join("  ").trim_end()))
    })
}

/// Tells the person something. That a message cannot be written is no reason to stop.
pub(crate) fn say(line: impl Display) {
    _ = writeln!(std::io::stderr(), "{line}");
}

/// What a job produced.
pub(crate) fn parsed<T: serde::de::DeserializeOwned>(result: &hornet_proto::v1::JobResult) -> Result<T> {
    serde_json::from_str(&result.output).map_err(Error::internal)
}

/// A message without any password or signature that a person has put in a URL or a connection string.
pub(crate) fn without_passwords(message: &str) -> String {
    let hide = |word: &str| {
        let in_url = word.split_once("://").and_then(|(scheme, rest)| {
            let (who, place) = rest.rsplit_once('@')?;
            Some(format!("{scheme}://{}:…@{place}", who.split_once(':')?.0))
        });
        let word = in_url.unwrap_or_else(|| word.to_owned());
        word.split_once("password=").map_or(word.clone(), |(before, _)| format!("{before}password=…"))
    };
    hornet_data::Location::hide_queries(message).split(' ').map(hide).collect::<Vec<_>>().join(" ")
}
