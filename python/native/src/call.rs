//! Does work on another thread, while the calling one passes on its events and watches for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use hornet_api::{Error, ErrorKind, Event, Result, Session};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use tracing::Level;
use tracing::field::Field;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// How long a signal may wait to be handled.
const POLL: Duration = Duration::from_millis(50);
/// As much as a program's main thread has.
const STACK_BYTES: usize = 8 << 20;

pyo3::create_exception!(hornet._native, Failure, PyException, "Its arguments are the kind of error and the message.");

enum Message<T> {
    /// A kind of event, and its text.
    Said(&'static str, String),
    Done(Result<T>),
}

pub(crate) fn raised(error: Error) -> PyErr {
    let kind = match error.kind {
        ErrorKind::Input => "input",
        ErrorKind::Memory => "memory",
        _ => "other",
    };
    Failure::new_err((kind, error.message))
}

/// The GIL is held only to call `listener(kind, text)` and Python's handlers of signals. If either raises, the work is
/// cancelled and waited for, unless that is interrupted too.
pub(crate) fn call<T: Send + 'static>(
    listener: &Bound<PyAny>,
    session: Session,
    work: impl FnOnce(&Session) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, mut receiver) = channel();
    let own = session.clone();
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || run(own, work, &sender))?;
    let py = listener.py();
    match wait(py, &mut receiver, |kind, text| listener.call1((kind, text)).map(drop)) {
        Ok(outcome) => outcome.map_err(raised),
        Err(exception) => {
            session.cancel();
            wait(py, &mut receiver, |_, _| Ok(())).and(Err(exception))
        }
    }
}

fn run<T: Send + 'static>(session: Session, work: impl FnOnce(&Session) -> Result<T>, sender: &Sender<Message<T>>) {
    let events = sender.clone();
    let session = session.with_listener(move |event| {
        _ = events.send(match event {
            Event::Progress(text) => Message::Said("progress", text),
            Event::Step(text) => Message::Said("step", text),
            Event::Note(text) => Message::Said("note", text),
            _ => return,
        });
    });
    // Other crates' logs can quote requests, so only ours are kept.
    let logs = tracing_subscriber::registry()
        .with(Warnings(sender.clone()))
        .with(Targets::new().with_target("hornet", Level::WARN));
    let outcome = catch_unwind(AssertUnwindSafe(|| tracing::subscriber::with_default(logs, || work(&session))));
    let panicked = |cause: Box<dyn std::any::Any + Send>| {
        let text = cause.downcast_ref::<String>().map(String::as_str).or(cause.downcast_ref::<&str>().copied());
        Err(Error::internal(text.unwrap_or("a panic")))
    };
    _ = sender.send(Message::Done(outcome.unwrap_or_else(panicked)));
}

fn wait<T: Send>(
    py: Python,
    receiver: &mut Receiver<Message<T>>,
    hear: impl Fn(&str, String) -> PyResult<()>,
) -> PyResult<Result<T>> {
    loop {
        let receiver = &mut *receiver;
        match py.detach(move || receiver.recv_timeout(POLL)) {
            Ok(Message::Done(outcome)) => return Ok(outcome),
            Ok(Message::Said(kind, text)) => hear(kind, text)?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(Err(Error::internal("the work ended with no result"))),
        }
        py.check_signals()?;
    }
}

/// Passes on the message of whatever is logged.
struct Warnings<T>(Sender<Message<T>>);

impl<T: Send + 'static, S: tracing::Subscriber> Layer<S> for Warnings<T> {
    fn on_event(&self, event: &tracing::Event, _: Context<S>) {
        event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
            if field.name() == "message" {
                _ = self.0.send(Message::Said("warning", format!("{value:?}")));
            }
        });
    }
}
