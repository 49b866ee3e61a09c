//! Runs a command's job, with its progress on stderr and with Ctrl-C.

use hornet_api::{Session, Settings, Task, wait_for};
use hornet_coordinator::is_interruptible;
use hornet_logic::Result;
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{JobResult, JobSpec};

use crate::connection::Connection;
use crate::output::say;
use crate::progress::Progress;
use crate::source::Opened;

/// The exit status of a process that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

/// A command's job, and where it is to run.
pub(crate) struct Order<'a> {
    pub(crate) connection: &'a Connection,
    pub(crate) spec: JobSpec,
    opened: Opened,
    settings: Settings,
}

impl<'a> Order<'a> {
    pub(crate) fn new(
        connection: &'a Connection,
        opened: Opened,
        settings: impl Into<Settings>,
        kind: Kind,
    ) -> Result<Self> {
        let settings = settings.into();
        Ok(Self { connection, spec: opened.task.job(&settings, kind)?, opened, settings })
    }

    /// Runs the job, and shows its progress and then its notes.
    pub(crate) fn run(self) -> Result<JobResult> {
        self.call(|session, task, _| session.run(task, &self.spec))
    }

    /// The same, by a call that runs just this job.
    pub(crate) fn call<T>(&self, call: impl FnOnce(&Session, &Task, &Settings) -> Result<T>) -> Result<T> {
        let coordinator = self.connection.coordinator();
        let is_stopped_in_order = coordinator.is_some() || is_interruptible(&self.spec);
        let session = coordinator.into_iter().fold(shown(), Session::with_coordinator);
        if is_stopped_in_order {
            on_ctrl_c(session.clone().with_listener(drop));
        }
        call(&session, &self.opened.task, &self.settings)
    }
}

/// A session whose progress is shown until it is dropped.
pub(crate) fn shown() -> Session {
    let progress = Progress::new();
    Session::new().for_last_job().with_listener(move |event| progress.show(event))
}

/// The first Ctrl-C interrupts the session. The second ends the process.
fn on_ctrl_c(session: Session) {
    let listen = async move {
        if tokio::signal::ctrl_c().await.is_ok() {
            say("stopping; press Ctrl-C again to quit at once");
            session.interrupt();
            _ = tokio::signal::ctrl_c().await;
            std::process::exit(INTERRUPTED);
        }
        Ok(())
    };
    std::thread::spawn(|| wait_for(listen));
}
