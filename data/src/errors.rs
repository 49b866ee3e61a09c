//! Turns the errors of DataFusion and of the Parquet reader into ours.

use datafusion::error::DataFusionError;
use hornet_logic::{Error, ErrorKind};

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
