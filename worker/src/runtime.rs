//! The threads that run plans, apart from those that serve RPCs and send heartbeats.
//!
//! DataFusion's operators may keep a thread for a second before they yield, and a short request yields hundreds of
//! times. So each request that is running has threads of its own, and the system shares the cores out.

use datafusion::common::runtime::JoinSet;
use hornet_logic::{Error, Result};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

pub(crate) struct PlanRuntime {
    threads: usize,
    /// They are kept, since connections to stores live on them.
    idle: Mutex<Vec<Runtime>>,
}

/// A runtime that is idle again once this is dropped.
struct Lent<'a> {
    owner: &'a PlanRuntime,
    runtime: Option<Runtime>,
}

impl PlanRuntime {
    pub(crate) fn new(threads: usize) -> Self {
        Self { threads, idle: Mutex::default() }
    }

    /// Does some work on threads that no other has. Dropping the future calls it off.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let new = || Builder::new_multi_thread().worker_threads(self.threads).thread_name("plans").enable_all().build();
        let idle = self.idle.lock().pop();
        let runtime = idle.map_or_else(new, Ok).map_err(Error::internal)?;
        let handle = runtime.handle().clone();
        let _lent = Lent { owner: self, runtime: Some(runtime) };
        let mut tasks = JoinSet::new();
        tasks.spawn_on(work, &handle);
        tasks.join_next().await.ok_or_else(Error::cancelled)?.map_err(Error::internal)?
    }
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        self.owner.idle.lock().extend(self.runtime.take());
    }
}

impl Drop for PlanRuntime {
    /// A runtime may not wait for its threads from within another.
    fn drop(&mut self) {
        self.idle.get_mut().drain(..).for_each(Runtime::shutdown_background);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// This test's one thread stands for those that serve. The plan cannot end until that thread has run again.
    #[tokio::test]
    async fn a_plan_that_never_yields_holds_up_no_serving_thread() {
        let (plans, (sender, receiver)) = (PlanRuntime::new(1), std::sync::mpsc::channel());
        let heartbeat = async {
            tokio::task::yield_now().await;
            sender.send(7).unwrap();
        };
        let (answer, ()) = tokio::join!(plans.run(async move { receiver.recv().map_err(Error::internal) }), heartbeat);
        assert_eq!(answer.unwrap(), 7);
    }

    #[tokio::test]
    async fn a_plan_that_never_yields_holds_up_no_other() {
        let (plans, (sender, receiver)) = (PlanRuntime::new(1), std::sync::mpsc::channel());
        let long = plans.run(async move { Ok(receiver.recv_timeout(std::time::Duration::from_secs(60)).is_ok()) });
        let short = plans.run(async move { Ok(sender.send(()).is_ok()) });
        assert_eq!(tokio::join!(biased; long, short), (Ok(true), Ok(true)));
    }
}
