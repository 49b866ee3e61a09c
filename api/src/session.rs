//! Runs jobs here or on a cluster, with the same result.

use std::sync::Arc;

use arrow_array::RecordBatch;
use hornet_coordinator::{Cluster, Observer, Wanted, is_interruptible, judge_rows};
use hornet_data::{Location, list_columns};
use hornet_logic::{Error, Result};
use hornet_proto::Transport;
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, Job, JobResult, JobSpec};
use hornet_worker::Worker;
use tokio_util::sync::CancellationToken;

use crate::embedded::Embedded;
use crate::events::{Listener, Reporter};
use crate::{Client, Coordinator, Event, Model, Question, Settings, Tables, Task, block_on, columns, wait_for};

/// The name of the job of an embedded worker.
const JOB: &str = "embedded";

/// Where work is done, who hears of it, and a way to stop it. Clones are the same session.
///
/// ```
/// use hornet_api::{ErrorKind, Event, Session, Settings, Task};
///
/// # std::env::set_current_dir("..").unwrap();
/// let session = Session::new().with_listener(|event| {
///     if let Event::Note(note) = event {
///         eprintln!("note: {note}");
///     }
/// });
/// let task = Task::open("examples/family/task.toml")?;
/// assert!(session.learn(&task, &Settings::new())?.export(hornet_api::Language::Prolog)?.contains("grandmother("));
///
/// session.cancel();
/// assert_eq!(session.learn(&task, &Settings::new()).unwrap_err().kind, ErrorKind::Cancelled);
/// # Ok::<(), hornet_api::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Session {
    coordinator: Option<Coordinator>,
    listener: Option<Listener>,
    interrupt: CancellationToken,
    cancel: CancellationToken,
    is_last: bool,
}

impl Session {
    /// One that works in this process, in silence.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same, but [`Session::learn`] and [`Session::report`] are jobs of a cluster.
    #[must_use]
    pub fn with_coordinator(self, coordinator: Coordinator) -> Self {
        Self { coordinator: Some(coordinator), ..self }
    }

    /// The same, with a function that is told of progress and notes.
    #[must_use]
    pub fn with_listener(self, listener: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self { listener: Some(Arc::new(listener)), ..self }
    }

    /// Finds the keys, joins and times of some tables, and makes a task of them. This process reads a sample of each.
    pub fn task(&self, tables: &Tables, question: &Question) -> Result<Task> {
        self.reporter().progress("finding keys and joins".to_owned());
        let location = tables.shared_place().unwrap_or_else(Location::given);
        wait_for(self.unless_cancelled(Task::describe(tables, question, location)))
    }

    /// Learns rules. If none is found, the model has none, and a note says why.
    pub fn learn(&self, task: &Task, settings: &Settings) -> Result<Model> {
        let result = self.run(task, &task.job(settings, Kind::Learn(v1::Learn {}))?)?;
        tracing::debug!(measurements = %serde_json::json!(result.measurements), "measured");
        Model::from_json(&result.output)
    }

    /// A row for each row of the target's table, in its order. The tables are like those that the model was learned
    /// on, and need no label. This process reads them.
    ///
    /// `predicted` is a truth value, a class or a number, and `rule` is the number from 1 of the rule that decides it.
    /// Then comes the `probability` that the target holds, or `probability_1` and so on for [`Model::classes`].
    /// All are NULL if a model for a label has no rules.
    pub fn predict(&self, model: &Model, tables: &Tables, settings: &Settings) -> Result<RecordBatch> {
        let numbers = |fired: &[bool], _: &[f64]| columns::estimate(model, fired);
        let wanted = Wanted { needs_aggregates: false, numbers: &numbers };
        columns::predictions(model, &self.rows(model, tables, settings, wanted)?)
    }

    /// The same rows, with a column of numbers for each of [`Model::features`].
    pub fn transform(&self, model: &Model, tables: &Tables, settings: &Settings) -> Result<RecordBatch> {
        let features = columns::Features::of(model)?;
        let numbers = |fired: &[bool], values: &[f64]| features.numbers(fired, values);
        let wanted = Wanted { needs_aggregates: true, numbers: &numbers };
        features.batch(&self.rows(model, tables, settings, wanted)?)
    }

    /// A page of HTML that shows the rules, and how they do on a task's test examples, or else on its training examples.
    pub fn report(&self, model: &Model, task: &Task, settings: &Settings) -> Result<String> {
        let kind = Kind::Report(v1::Report { model: model.to_json(), structure: false });
        let result = self.run(task, &task.job(settings, kind)?)?;
        let output: serde_json::Value = serde_json::from_str(&result.output).map_err(Error::internal)?;
        Ok(output["html"].as_str().unwrap_or_default().to_owned())
    }

    /// Has this and any later search end with the best rules that it has. Call it from another thread.
    pub fn interrupt(&self) {
        self.interrupt.cancel();
    }

    /// Has this and any later call fail at once.
    pub fn cancel(&self) {
        self.cancel.cancel();
    }

    fn rows(&self, model: &Model, tables: &Tables, settings: &Settings, wanted: Wanted) -> Result<Vec<Arc<[f64]>>> {
        model.check_judges_rows()?;
        let task = Task::of_tables(tables);
        let spec = task.job(settings, Kind::Predict(v1::Predict { model: model.to_json(), ..Default::default() }))?;
        let (rows, notes) = self.embedded(&task, &spec, false, async |cluster, _, observer| {
            judge_rows(cluster, JOB, &spec, model.file(), wanted, observer).await
        })?;
        self.reporter().notes(&notes);
        Ok(rows)
    }

    async fn on_cluster(&self, coordinator: &Coordinator, spec: &JobSpec) -> Result<JobResult> {
        let client = coordinator.connect()?;
        let id = client.submit(spec.clone(), None).await?.id;
        self.reporter().announce(format!("job {id}"));
        let interrupted = async {
            self.interrupt.cancelled().await;
            client.cancel(&id, is_interruptible(spec)).await?;
            std::future::pending().await
        };
        tokio::select! {
            outcome = self.follow(&client, &id) => outcome,
            outcome = interrupted => outcome,
            () = self.cancel.cancelled() => client.cancel(&id, false).await.and(Err(Error::cancelled())),
        }?;
        client.result(&id).await
    }

    async fn unless_cancelled<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.cancel.run_until_cancelled(work).await.unwrap_or_else(|| Err(Error::cancelled()))
    }

    fn reporter(&self) -> Reporter {
        Reporter::new(self.listener.clone())
    }
}

/// What the `hornet` command and the Python package need besides.
#[doc(hidden)]
impl Session {
    /// The same for a process that ends after its one job, which frees the data sooner than dropping it would.
    #[must_use]
    pub fn for_last_job(self) -> Self {
        Self { is_last: true, ..self }
    }

    /// The name of each table, and those of its columns.
    pub fn columns(&self, tables: &Tables, question: &Question) -> Result<Vec<(String, Vec<String>)>> {
        wait_for(self.unless_cancelled(list_columns(&tables.storage(), &tables.source(), &question.dialect)))
    }

    /// Runs a job of any kind, which [`Task::job`] has made.
    pub fn run(&self, task: &Task, spec: &JobSpec) -> Result<JobResult> {
        let result = match &self.coordinator {
            Some(_) if task.is_in_memory() => {
                Err(Error::input("a cluster cannot read tables that are in memory; give a path or a URL for each"))
            }
            Some(coordinator) => wait_for(self.on_cluster(coordinator, spec)),
            None => self.embedded(task, spec, false, async |cluster, _, observer| {
                hornet_coordinator::run(cluster, JOB, spec, None, observer, &self.interrupt).await
            }),
        }?;
        self.reporter().notes(&result.notes);
        Ok(result)
    }

    /// Does some work with a coordinator and a worker in this process.
    pub fn embedded<T>(
        &self,
        task: &Task,
        spec: &JobSpec,
        keeps_plans: bool,
        work: impl AsyncFnOnce(&Cluster, &Worker, &dyn Observer) -> Result<T>,
    ) -> Result<T> {
        let embedded = wait_for(self.unless_cancelled(Embedded::new(&task.tables, spec, keeps_plans)))?;
        let Embedded { cluster, worker, threads } = &embedded;
        let outcome = block_on(*threads, async {
            let outcome = self.unless_cancelled(work(cluster, worker, &self.reporter())).await;
            if !self.is_last {
                worker.release(JOB).await;
            }
            outcome
        });
        tracing::debug!(bytes_read = cluster.storage.bytes_read(), "done");
        if self.is_last {
            std::mem::forget(embedded);
        }
        outcome
    }

    /// Tells of a job's progress until it ends.
    pub async fn follow(&self, client: &Client, id: &str) -> Result<Job> {
        let reporter = self.reporter();
        let tell = async |job: &Job| {
            reporter.progress(job.progress.clone());
            reporter.rules(&job.rules);
            Ok(())
        };
        client.watch(id, tell).await
    }
}
