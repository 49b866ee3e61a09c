//! Answers queries about a share of the examples: shards, indexes, DataFusion operators and the
//! Flight service.
//!
//! This crate knows nothing of scores or of the search.

mod discover;
mod examples;
mod exec;
mod kernel;
mod memory;
mod plan;
mod prepare;
mod service;
mod session;
mod slice;
mod stock;
mod turns;
mod worker;

pub use memory::Limits;
pub use service::{Node, serve};
pub use worker::Worker;
