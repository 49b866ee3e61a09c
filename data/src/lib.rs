//! Task files, table readers and object stores.
//!
//! This crate knows nothing of the search or of RPC.

mod applied;
mod aside;
pub mod bongard;
mod catalog;
mod choices;
mod csv_out;
mod delimited;
mod derived;
mod errors;
mod filter;
pub mod import;
pub mod infer;
mod predictions;
pub mod prepared;
mod released;
mod scan;
mod settings;
mod sources;
mod store;
mod table;
mod task;
mod write;

#[doc(hidden)]
pub use applied::{holds_tables, misfits};
pub use catalog::{Dataset, Examples, Holdout, Kind, Source};
#[doc(hidden)]
pub use choices::{Choices, Ensemble, Folding};
#[doc(hidden)]
pub use delimited::decode_file;
pub use delimited::{Dialect, decode_text};
pub use derived::Derived;
pub use errors::from_datafusion;
#[doc(hidden)]
pub use errors::to_datafusion;
pub use predictions::{Prediction, Predictions};
pub use scan::{Bounds, Piece, Scanner, Values};
pub use settings::{Algorithm, Options, Settings, Size, Span};
#[doc(hidden)]
pub use sources::{Frame, Given, GivenTable, list_columns};
pub use store::{Location, Storage};
#[doc(hidden)]
pub use store::{OUTAGE, cryptography};
#[doc(hidden)]
pub use table::{Table, TableColumn};
pub use task::Task;
pub use write::TableWriter;
