//! The `hornet` binary, run as its users run it.

mod bad_input;
mod cluster;
mod faults;
mod foil;
mod jobs;
mod learn;
mod rules;
mod s3_server;
mod security;
mod stores;
mod support;
