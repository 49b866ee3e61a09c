//! What earlier releases offered, and Hornet itself no longer uses.

#[cfg(feature = "clap")]
mod flags;
pub(crate) mod prepared;
