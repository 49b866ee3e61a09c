//! The `hornet` binary, run as its users run it.

mod apply;
mod bad_input;
mod cluster;
mod databases;
mod faults;
mod foil;
mod formats;
mod fuzz;
mod import;
mod jobs;
mod keys;
mod learn;
mod mine;
mod new_rows;
mod own_data;
mod parquet;
mod rules;
mod s3_server;
mod scale;
mod security;
mod shapes;
mod shared_rows;
mod sources;
mod stores;
mod support;
mod time;
