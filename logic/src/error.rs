//! The one error type. Its kind says whose fault it is, and survives the wire.

use serde::{Deserialize, Serialize};

/// A failure, with a message written for the person who will read it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{message}")]
pub struct Error {
    /// What a caller may do about it.
    pub kind: ErrorKind,
    /// The cause, naming the file or the setting where there is one.
    pub message: String,
}

/// Why something failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ErrorKind {
    /// The user's mistake. Trying again cannot help.
    Input,
    /// A store or a service is not answering. Trying again may help.
    Unavailable,
    /// The link to a peer failed; the peer may be dead.
    Disconnected,
    /// The work does not fit the memory limit.
    Memory,
    /// The work was called off.
    Cancelled,
    /// A worker was asked about a data set that it has not been sent.
    UnknownDataset,
    /// A bug in Hornet.
    Internal,
}

/// A result with Hornet's error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error of any kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// The user's mistake.
    pub fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// A failure that may pass.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    /// Work that was called off.
    pub fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "cancelled")
    }

    /// A bug in Hornet.
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::Internal, format!("internal error (please report it): {cause}"))
    }

    /// Puts the place where it happened before the message.
    #[must_use]
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }
}

/// The known name that is closest to a mistyped one.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    known.into_iter().min_by_key(|name| strsim::damerau_levenshtein(word, name))
}
