//! What a call says while it runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use hornet_coordinator::{Checkpoint, Observer};
use hornet_logic::Result;

/// What a call says while it runs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// What it is doing now. The next one takes its place.
    Progress(String),
    /// A step that later progress should not hide, such as a rule that is found or the id of a job.
    Step(String),
    /// What a person should know of the result, such as a limit that cut the search short.
    Note(String),
}

pub(crate) type Listener = Arc<dyn Fn(Event) + Send + Sync>;

/// Tells a listener of one job.
pub(crate) struct Reporter {
    listener: Option<Listener>,
    rules_told: AtomicUsize,
}

impl Reporter {
    pub(crate) fn new(listener: Option<Listener>) -> Self {
        Self { listener, rules_told: AtomicUsize::new(0) }
    }

    /// Tells of those of the rules so far that are new.
    pub(crate) fn rules(&self, rules: &[String]) {
        let told = self.rules_told.swap(rules.len(), Ordering::Relaxed);
        rules.iter().skip(told).for_each(|rule| self.announce(format!("found {rule}")));
    }

    pub(crate) fn notes(&self, notes: &[String]) {
        notes.iter().cloned().map(Event::Note).for_each(|note| self.tell(note));
    }

    fn tell(&self, event: Event) {
        if let Some(listener) = &self.listener {
            listener(event);
        }
    }
}

#[async_trait::async_trait]
impl Observer for Reporter {
    fn progress(&self, text: String) {
        self.tell(Event::Progress(text));
    }

    fn announce(&self, text: String) {
        self.tell(Event::Step(text));
    }

    async fn checkpoint(&self, checkpoint: Checkpoint) -> Result<()> {
        self.rules(&checkpoint.rules);
        Ok(())
    }
}
