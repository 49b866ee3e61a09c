//! What a store's failures mean to a person.

use hornet_logic::{Error, ErrorKind};

use super::Location;

pub(crate) fn changed(location: &Location) -> Error {
    Error::input(format!("{location}: changed while the job ran; run it again once the data is at rest"))
}

pub(super) fn not_found(location: &Location) -> Error {
    Error::input(format!("{location}: no such file or folder"))
}

pub(super) fn denied(location: &Location) -> Error {
    Error::input(format!("{location}: access denied; check the credentials"))
}

/// The last of a chain of causes is the one that says something, such as "Connection refused".
pub(super) fn deepest(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |cause| cause.source()).last().map(ToString::to_string).unwrap_or_default()
}

pub(crate) fn describe(location: &Location, cause: &object_store::Error) -> Error {
    use object_store::Error::{Generic, NotFound, PermissionDenied, Unauthenticated};
    match cause {
        NotFound { .. } => not_found(location),
        PermissionDenied { .. } | Unauthenticated { .. } => denied(location),
        Generic { source, .. } if location.scheme() == "file" => Error::input(format!("{location}: {source}")),
        Generic { source, .. } => {
            // The body of an error from S3 can quote the access key and the signature.
            let text = source.to_string();
            let summary = text.split('<').next().unwrap_or_default().trim_end_matches([':', ' ']);
            let refused = ["400 Bad Request", "401 Unauthorized", "403 Forbidden", "404 Not Found"]
                .iter()
                .any(|status| summary.contains(status));
            let kind = if refused { ErrorKind::Input } else { ErrorKind::Unavailable };
            match deepest(&**source) {
                deepest if text.contains(&deepest) => Error::new(kind, format!("{location}: {summary}")),
                deepest => Error::new(kind, format!("{location}: {summary}: {deepest}")),
            }
        }
        other => Error::input(format!("{location}: {other}")),
    }
}
