//! Progress and logs, on stderr: a spinner on a terminal, and plain lines elsewhere.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use hornet_api::Event;
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use crate::flags::{Cli, Command, LogFormat};
use crate::output::say;

/// Without a terminal, at most one line of progress is written in this time.
const LINE_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) fn start_logging(cli: &Cli) {
    let is_server = matches!(cli.command, Command::Coordinator(_) | Command::Worker(_));
    let level = match (cli.verbose, is_server) {
        (true, _) => Level::DEBUG,
        (false, true) => Level::INFO,
        (false, false) => Level::WARN,
    };
    let layer = fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    let layer = match cli.log_format {
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
        LogFormat::Text if is_server || cli.verbose => layer.boxed(),
        LogFormat::Text => layer.without_time().boxed(),
    };
    // Other crates' logs can quote requests, so only ours are kept.
    tracing_subscriber::registry().with(layer).with(Targets::new().with_target("hornet", level)).init();
}

/// Shows what a job is doing, and each rule as it is found.
pub(crate) struct Progress {
    spinner: Option<ProgressBar>,
    /// The last line and when it was written.
    shown: Mutex<(String, Option<Instant>)>,
}

impl Progress {
    pub(crate) fn new() -> Self {
        let spinner = std::io::stderr().is_terminal().then(|| {
            let spinner = ProgressBar::new_spinner();
            spinner.set_style(
                ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_spinner()),
            );
            spinner.enable_steady_tick(Duration::from_millis(100));
            spinner
        });
        Self { spinner, shown: Mutex::default() }
    }

    pub(crate) fn show(&self, event: Event) {
        match event {
            Event::Progress(text) => self.progress(text),
            Event::Step(text) => self.announce(text),
            Event::Note(note) => self.announce(format!("note: {note}")),
            _ => {}
        }
    }

    fn progress(&self, text: String) {
        if let Some(spinner) = &self.spinner {
            return spinner.set_message(text);
        }
        let (last, when) = &mut *self.shown.lock();
        let is_due = when.is_none_or(|when| when.elapsed() >= LINE_INTERVAL) || text.starts_with("waiting");
        if is_due && !text.is_empty() && text != *last {
            say(&text);
            (*last, *when) = (text, Some(Instant::now()));
        }
    }

    fn announce(&self, text: String) {
        match &self.spinner {
            Some(spinner) => spinner.suspend(|| say(text)),
            None => say(text),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.spinner.iter().for_each(ProgressBar::finish_and_clear);
    }
}
