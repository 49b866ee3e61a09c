//! Hornet as a library: open tables, learn, predict and export. The `hornet` command and the Python package are built on it.
//!
//! ```
//! use hornet_api::{Language, Question, Session, Settings, SqlDialect, Tables};
//!
//! # std::env::set_current_dir("..").unwrap();
//! let session = Session::new();
//! let tables = Tables::open("examples/shop")?;
//! let task = session.task(&tables, &Question::target("orders.status=late"))?;
//! let model = session.learn(&task, &Settings::new())?;
//! assert_eq!(model.rules().count(), 2);
//!
//! let predictions = session.predict(&model, &tables, &Settings::new())?;
//! assert_eq!(predictions.num_rows(), 240);
//! assert!(model.export(Language::Sql(SqlDialect::Postgres))?.starts_with("SELECT orders.order_id"));
//! # Ok::<(), hornet_api::Error>(())
//! ```
//!
//! Every call blocks, on threads of its own. From async code, make it within `spawn_blocking`.
//!
//! This crate prints nothing, and handles no signal.

mod client;
mod columns;
mod embedded;
mod events;
mod listing;
mod model;
mod other_rows;
mod question;
mod session;
mod settings;
mod tables;
mod task;

pub use client::Coordinator;
pub use events::Event;
pub use hornet_logic::export::SqlDialect;
pub use hornet_logic::{Error, ErrorKind, Result};
pub use model::{Language, Model};
pub use question::Question;
pub use session::Session;
pub use settings::Settings;
pub use tables::Tables;
pub use task::Task;
#[doc(hidden)]
pub use {
    client::Client,
    embedded::{block_on, wait_for},
    listing::ADDED_UP,
};
