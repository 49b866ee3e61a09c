//! The learners, the worker pool, jobs and the job service.
//!
//! This crate does not know how counts are made. Learners see only [`Counter`].

mod apply;
mod candidates;
mod census;
mod clock;
mod cross_validate;
mod discover;
mod dispatch;
mod folds;
mod groups;
mod job;
mod learn;
mod measure;
mod mine;
mod observer;
mod pool;
mod prepare;
mod service;
mod task;

pub use apply::{Evaluation, Explained, Predicted, Trace};
#[doc(hidden)]
pub use apply::{Reason, Reasons, Score, Wanted, judge_rows};
pub use candidates::{CandidateCounts, Listing, count_candidates};
pub use cross_validate::CrossValidation;
pub use discover::{Discovery, Finding};
#[doc(hidden)]
pub use dispatch::is_interruptible;
pub use dispatch::{kind_of, run};
pub use job::Cluster;
#[doc(hidden)]
pub use mine::Measured;
pub use mine::Mined;
pub use observer::{Checkpoint, Observer};
pub use pool::{Pool, Timing};
pub use service::{Config, serve};
#[doc(hidden)]
pub use service::{Policy, serve_with};
pub use task::open_task;
#[doc(hidden)]
pub use task::{TASK_TEXT, choices_of};

use hornet_logic::Result;
use hornet_logic::query::{Answer, Query};

/// All that a learner knows of the data.
#[async_trait::async_trait]
pub trait Counter: Send + Sync {
    /// The sum of every shard's answer.
    async fn ask(&self, query: Query) -> Result<Answer>;
}
