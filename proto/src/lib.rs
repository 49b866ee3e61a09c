//! The wire: the gRPC API, queries and answers over Arrow Flight, tokens and TLS.

mod answer;
mod flight;
mod listen;
mod released;
mod security;
mod status;
mod ticket;

pub use answer::{answer_schema, decode_answer, encode_answer};
pub use flight::{FlightTransport, MAX_FLIGHT_MESSAGE, RELEASE, Transport};
#[doc(hidden)]
pub use flight::{ShardRequest, Spent};
#[doc(hidden)]
pub use listen::Acceptor;
pub use listen::bind;
#[expect(deprecated, reason = "released")]
pub use released::Request;
#[cfg(feature = "metrics")]
#[expect(deprecated, reason = "released")]
pub use released::{Metric, serve_metrics};
pub use security::{Authorized, Bearer, Guard, Tls, Token, connect};
pub use status::{from_status, to_status};
pub use ticket::PROTOCOL;
pub use v1::Usage;

/// The messages and services of `hornet.v1`.
#[allow(missing_docs, clippy::all, reason = "generated")]
pub mod v1 {
    tonic::include_proto!("hornet.v1");

    /// The encoded descriptors, for reflection.
    pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
}

/// The messages and the service of `hornet.operations.v1`. Its API is the `.proto` file, to which fields may be added.
#[doc(hidden)]
#[allow(missing_docs, clippy::all, reason = "generated")]
pub mod operations {
    tonic::include_proto!("hornet.operations.v1");
}

impl v1::JobState {
    /// Whether the job will never change again.
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed | Self::Cancelled)
    }

    /// The state as one lower-case word.
    pub fn word(self) -> String {
        self.as_str_name().trim_start_matches("JOB_STATE_").to_lowercase()
    }
}

/// An id that no other process will choose.
pub fn unique_id() -> String {
    use std::hash::{BuildHasher, RandomState};
    format!("{:016x}", RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now())))
}
