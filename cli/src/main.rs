//! The `hornet` binary: flags, progress and output.

mod commands;
mod connection;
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
    let cli = match flags::Cli::try_parse() {
        Ok(cli) => cli,
        // clap repeats a value that it refuses.
        Err(error) if output::without_passwords(&error.to_string()) != error.to_string() => {
            output::say(output::without_passwords(error.to_string().trim_end()));
            return ExitCode::from(2);
        }
        Err(error) => error.exit(),
    };
    progress::start_logging(&cli);
    match commands::run(cli.command) {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::NoRule) => ExitCode::from(1),
        Err(error) => {
            output::say(output::without_passwords(&format!("error: {error}")));
            ExitCode::from(2)
        }
    }
}
