//! Answers queries about a share of the examples: shards, indexes, DataFusion operators and the
//! Flight service.
//!
//! This crate knows nothing of scores or of the search.

mod admission;
mod columns;
mod context;
mod cores;
mod cpu;
mod discover;
mod examples;
mod exec;
mod features;
mod kernel;
mod measure;
mod memory;
mod plan;
mod prepare;
mod query;
mod released;
mod runtime;
mod service;
mod session;
mod slice;
mod stock;
mod unique;
mod worker;

pub use memory::Limits;
pub use service::{Node, serve};
pub use worker::Worker;
