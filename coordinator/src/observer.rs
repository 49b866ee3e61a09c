//! What a running job tells whoever started it.

use hornet_logic::Result;
use serde::{Deserialize, Serialize};

/// Follows a job.
#[async_trait::async_trait]
pub trait Observer: Send + Sync {
    /// Says what the job is doing.
    fn progress(&self, text: String);

    /// Says something that later progress should not hide.
    fn announce(&self, text: String) {
        self.progress(text);
    }

    /// Keeps a checkpoint. The job goes on once this returns.
    async fn checkpoint(&self, checkpoint: Checkpoint) -> Result<()>;
}

/// All that is needed to take a search up again: the next rule depends on nothing else.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The rules so far, as Prolog.
    pub rules: Vec<String>,
    /// The same rules, with their variables numbered as the search has them.
    pub(crate) theory: Vec<hornet_logic::Clause>,
    #[serde(default)]
    pub(crate) memory: crate::learn::Memory,
    /// A hash of the versions of the files and of the settings.
    pub(crate) fingerprint: u64,
    /// The time spent, against the time limit.
    pub(crate) seconds: f64,
    /// The search that made it. A job whose checkpoint is of another starts again.
    #[serde(default)]
    pub(crate) search: u32,
}

impl Checkpoint {
    /// The version of the search, and of how a fingerprint is made.
    pub(crate) const SEARCH: u32 = 1;
}
