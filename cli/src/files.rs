//! The files that commands read and write themselves.

use hornet_api::{ADDED_UP, wait_for};
use hornet_data::{Location, Storage, decode_file};
use hornet_logic::model::{Model, ModelFile};
use hornet_logic::{Error, Result};

use crate::output::print;

const MAX_TEXT_BYTES: u64 = 64 << 20;

pub(crate) fn read_text(location: &Location) -> Result<String> {
    decode_file(location, &wait_for(Storage::default().read(location))?, MAX_TEXT_BYTES)
}

/// Reads a model file, or rules that are written as Prolog.
pub(crate) fn read_model(location: &Location) -> Result<ModelFile> {
    let text = read_text(location)?;
    let is_json = text.trim_start().starts_with('{') || location.name().ends_with(".json");
    if is_json { ModelFile::from_json(text.as_bytes()) } else { written(&text) }.map_err(|error| error.at(location))
}

/// How `mine` begins the line below each rule.
pub(crate) const CONFIDENCE: &str = "  % confidence ";

fn written(text: &str) -> Result<ModelFile> {
    let has_line = |start: &str| text.lines().any(|line| line.starts_with(start));
    if has_line(ADDED_UP) {
        return Err(Error::input(
            "these rules are of a sum, whose weights only the model has; use that, from `learn -o`",
        ));
    }
    if has_line("hornet_days(") {
        return Err(Error::input(
            "this program works out aggregates or labels for SWI-Prolog, and is not read back; edit the rules as `learn` prints them",
        ));
    }
    if has_line(CONFIDENCE) { Model::from_mined(text) } else { Model::from_prolog(text) }.map(ModelFile::from)
}

/// Refuses, before any work is done, a place that cannot take a file or that is being read.
pub(crate) fn check_output(output: Option<&Location>, inputs: &[&Location]) -> Result<()> {
    let Some(output) = output else { return Ok(()) };
    let cause = match output.local_path() {
        _ if inputs.contains(&output) => "the command reads this file; write elsewhere",
        Some(path) if path.is_dir() => "is a folder; name a file",
        Some(path) if path.ancestors().skip(1).any(std::path::Path::is_file) => "its folder is a file",
        _ => return Ok(()),
    };
    Err(Error::input(format!("{output}: {cause}")))
}

/// Refuses to replace a task file, which a person may have corrected.
pub(crate) fn check_new(output: &Location, force: bool) -> Result<()> {
    if !force && wait_for(Storage::default().read_if_present(output))?.is_some() {
        return Err(Error::input(format!("{output}: exists already; replace it with --force")));
    }
    Ok(())
}

/// Writes text to a file, all or nothing, or else prints it.
pub(crate) fn deliver(output: Option<&Location>, text: &str) -> Result<()> {
    match output {
        Some(output) => wait_for(Storage::default().write(output, format!("{}\n", text.trim_end_matches('\n')))),
        None => print(text.trim_end_matches('\n')),
    }
}
