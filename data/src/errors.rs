//! Turns the errors of DataFusion and of the Parquet reader into ours, and names the file in errors and warnings.

use std::time::{Duration, Instant};

use datafusion::error::DataFusionError;
use hornet_logic::{Error, ErrorKind};
use parking_lot::Mutex;

use crate::Location;

/// Wraps an error of ours, to travel through DataFusion.
pub fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// Recovers an error of ours that travelled through DataFusion; any other is a bug.
pub fn from_datafusion(cause: DataFusionError) -> Error {
    match cause.find_root() {
        DataFusionError::ResourcesExhausted(message) => Error::new(ErrorKind::Memory, message.clone()),
        _ => ours(&cause).unwrap_or_else(|| Error::internal(cause)),
    }
}

pub(crate) fn unreadable(cause: impl std::error::Error + 'static) -> Error {
    ours(&cause).unwrap_or_else(|| Error::input(format!("cannot be read as Parquet: {cause}")))
}

fn ours(cause: &(dyn std::error::Error + 'static)) -> Option<Error> {
    std::iter::successors(Some(cause), |cause| cause.source()).find_map(|cause| cause.downcast_ref::<Error>().cloned())
}

/// Names the file in an error that does not yet.
pub(crate) fn in_file(error: Error, location: &Location) -> Error {
    if error.message.starts_with(&location.to_string()) { error } else { error.at(location) }
}

/// Logs what had to be assumed of a file, unless that was logged a moment ago: one command may describe a file several times.
pub(crate) fn warn_once(location: &Location, warning: &str) {
    static RECENT: Mutex<Vec<(Instant, String)>> = Mutex::new(Vec::new());
    let message = format!("{location}: {warning}");
    let mut recent = RECENT.lock();
    recent.retain(|(logged, _)| logged.elapsed() < Duration::from_secs(60));
    if recent.iter().all(|(_, old)| *old != message) {
        tracing::warn!("{message}");
        recent.push((Instant::now(), message));
    }
}
