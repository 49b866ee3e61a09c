//! The `hornet` binary: flags, progress and output.

mod client;
mod commands;
mod files;
mod flags;
mod output;
mod progress;
mod runner;
mod settings;
mod source;

use std::process::ExitCode;

use clap::Parser;

/// How a command that did not fail ended.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Done,
    NoRule,
}

fn main() -> ExitCode {
    let cli = flags::Cli::parse();
    progress::start_logging(&cli);
    match commands::run(cli.command) {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::NoRule) => ExitCode::from(1),
        Err(error) => {
            output::say(format_args!("error: {error}"));
            ExitCode::from(2)
        }
    }
}
