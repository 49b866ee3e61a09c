//! The threads that run plans, apart from those that serve RPCs and send heartbeats.

use datafusion::common::runtime::JoinSet;
use hornet_logic::{Error, Result};
use tokio::runtime::{Builder, Handle, Runtime};

pub(crate) struct PlanRuntime {
    handle: Handle,
    /// Taken when dropped, since a runtime may not wait for its threads from within another.
    runtime: Option<Runtime>,
}

impl PlanRuntime {
    pub(crate) fn new(threads: usize) -> Result<Self> {
        let runtime = Builder::new_multi_thread().worker_threads(threads).thread_name("plans").enable_all().build();
        let runtime = runtime.map_err(Error::internal)?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    /// Does some work on these threads. Dropping the future calls it off.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let mut tasks = JoinSet::new();
        tasks.spawn_on(work, &self.handle);
        tasks.join_next().await.ok_or_else(Error::cancelled)?.map_err(Error::internal)?
    }
}

impl Drop for PlanRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// This test's one thread stands for those that serve. The plan cannot end until that thread has run again.
    #[tokio::test]
    async fn a_plan_that_never_yields_holds_up_no_serving_thread() {
        let (plans, (sender, receiver)) = (PlanRuntime::new(1).unwrap(), std::sync::mpsc::channel());
        let heartbeat = async {
            tokio::task::yield_now().await;
            sender.send(7).unwrap();
        };
        let (answer, ()) = tokio::join!(plans.run(async move { receiver.recv().map_err(Error::internal) }), heartbeat);
        assert_eq!(answer.unwrap(), 7);
    }
}
