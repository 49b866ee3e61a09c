//! Errors as gRPC statuses. The kind travels in the metadata, so it is the same on both sides.

use hornet_logic::{Error, ErrorKind};
use tonic::{Code, Status};

const KIND: &str = "hornet-error-kind";
/// A status travels in a header, and headers are limited to 16 KiB, after escaping.
const MAX_MESSAGE_BYTES: usize = 2000;

/// The status that carries an error.
pub fn to_status(error: Error) -> Status {
    let code = match error.kind {
        ErrorKind::Input => Code::InvalidArgument,
        ErrorKind::Unavailable | ErrorKind::Disconnected => Code::Unavailable,
        ErrorKind::Memory => Code::ResourceExhausted,
        ErrorKind::Cancelled => Code::Cancelled,
        ErrorKind::UnknownDataset => Code::FailedPrecondition,
        ErrorKind::Internal => Code::Internal,
    };
    let mut status = Status::new(code, &error.message[..error.message.floor_char_boundary(MAX_MESSAGE_BYTES)]);
    if let Some(kind) = serde_json::json!(error.kind).as_str().and_then(|kind| kind.parse().ok()) {
        status.metadata_mut().insert(KIND, kind);
    }
    status
}

/// The error that a status carries. One that the peer did not send means that the link failed.
pub fn from_status(status: Status) -> Error {
    let stated = status.metadata().get(KIND).and_then(|kind| serde_json::from_value(kind.to_str().ok()?.into()).ok());
    let kind = stated.unwrap_or(match status.code() {
        Code::Unavailable | Code::Unknown | Code::Cancelled | Code::Internal | Code::DeadlineExceeded => {
            ErrorKind::Disconnected
        }
        _ => ErrorKind::Input,
    });
    // The deepest cause is the one that says something, such as "Connection refused".
    let cause = std::iter::successors(std::error::Error::source(&status), |cause| cause.source()).last();
    Error::new(kind, cause.map_or_else(|| status.message().to_owned(), ToString::to_string))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_keeps_its_kind() {
        use ErrorKind::{Cancelled, Input, Internal, Memory, Unavailable, UnknownDataset};
        for kind in [Input, Unavailable, Memory, Cancelled, UnknownDataset, Internal] {
            assert_eq!(from_status(to_status(Error::new(kind, "ü"))), Error::new(kind, "ü"));
        }
        assert_eq!(from_status(Status::unavailable("reset")).kind, ErrorKind::Disconnected);
    }
}
