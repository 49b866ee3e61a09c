//! Programs written for release 0.1.0: one that calls a worker, and one that brings its own transport.
#![expect(deprecated, reason = "these are the deprecated items' tests")]

use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use hornet_coordinator::{Checkpoint, Cluster, Observer, Pool, Timing};
use hornet_data::{Dataset, Location, Storage, Task};
use hornet_logic::query::{Answer, Cell, Explanation, Query, SHARDS, Split, Work};
use hornet_logic::structure::Question;
use hornet_logic::{Constant, Result, parse_clause};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobSpec};
use hornet_proto::{Request, Transport, decode_answer, encode_answer};
use hornet_worker::{Limits, Worker};
use tokio_util::sync::CancellationToken;

const TASK: &str = "
[target]
name = 't'
types = ['node']
positive = 'pos.csv'
negative = 'neg.csv'

[relations.edge]
path = 'edge.csv'
types = ['node', 'node', 'number']
";

/// Nodes 9 and 10 have both labels.
fn task() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("task.toml", TASK),
        ("pos.csv", "node\n1\n2\n3\n9\n10\n"),
        ("neg.csv", "node\n4\n5\n6\n7\n9\n10\n"),
        ("edge.csv", "from,to,weight\n1,2,0.5\n2,3,1.5\n3,1,9\n3,2,9\n"),
    ];
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    folder
}

fn worker() -> Worker {
    Worker::new(Storage::default(), Limits { threads: 1, memory: 1 << 30 })
}

#[tokio::test]
async fn a_worker_that_is_called_answers_in_text() {
    let folder = task();
    let storage = Storage::default();
    let task = Task::open(&storage, &Location::from_path(&folder.path().join("task.toml")).unwrap()).await.unwrap();
    let dataset = Dataset::resolve(&storage, &task, 0).await.unwrap();
    let call = async |work, shards| {
        let request = Request {
            job: String::new(),
            dataset_id: 0,
            dataset: Some(dataset.to_json().unwrap().into()),
            threads: None,
            memory_limit: None,
            shards,
            query: Arc::new(Query::all(Split::Train, work)),
        };
        decode_answer(&worker().call(&request).await.unwrap()).unwrap()
    };
    let rows = |answer: Answer, cell| -> Vec<String> {
        let row = |(values, counts): (&[Constant], hornet_logic::Counts)| {
            format!("{} +{} -{}", values.join(" "), counts.pos.examples, counts.neg.examples)
        };
        answer.values(cell).map(row).collect()
    };
    let rules = ["t(A) :- edge(A,_,_)", "t(A) :- edge(A,B,_), edge(B,A,_)"];
    let rules = Vec::from(rules.map(|rule| parse_clause(&dataset.schema, rule).unwrap().clause));

    let census = call(Work::Census, 0..1).await;
    assert_eq!(rows(census.clone(), Cell::Examples), [" +5 -6"]);
    assert_eq!(rows(census, Cell::Conflicts), ["9 +2 -2"]);
    let patterns = call(Work::Apply(rules.clone()), 0..SHARDS).await;
    assert_eq!(rows(patterns, Cell::Pattern), ["00 +2 -6", "10 +1 -0", "11 +2 -0"]);
    let examples = call(Work::Predict(rules.clone()), 0..SHARDS).await;
    assert_eq!(rows(examples, Cell::Example)[..3], ["=1 10 +1 -0", "=10 00 +1 -1", "=2 11 +1 -0"]);
    let explanation: Explanation = serde_json::from_str(call(Work::Explain(rules), 0..SHARDS).await.text()).unwrap();
    assert_eq!(explanation.attempts.iter().map(|attempt| attempt.holding).collect::<Vec<_>>(), [1, 1]);
    let distinct = Work::Discover(Question::Distinct(dataset.schema.find("edge").unwrap()));
    assert_eq!(call(distinct, 0..SHARDS).await.text(), "[3,3,3]");
}

/// Carries requests as JSON, and reads each answer on its way.
struct Relay(Worker);

#[async_trait::async_trait]
impl Transport for Relay {
    async fn call(&self, request: &Request) -> Result<Vec<RecordBatch>> {
        let request = serde_json::from_str(&serde_json::to_string(request).unwrap()).unwrap();
        let mut copy = Answer::default();
        for (cell, values, counts) in decode_answer(&self.0.call(&request).await?)?.rows() {
            copy.add(cell, values.to_vec(), counts);
        }
        Ok(encode_answer(&copy))
    }

    async fn release(&self, job: &str) {
        self.0.release(job).await;
    }
}

struct Silent;

#[async_trait::async_trait]
impl Observer for Silent {
    fn progress(&self, _: String) {}

    async fn checkpoint(&self, _: Checkpoint) -> Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn jobs_run_on_transports_that_have_only_call() {
    let hour = Duration::from_secs(3600);
    let mixed = Arc::new(Pool::new(Timing { worker_timeout: hour, worker_wait: hour }));
    let transports: [Arc<dyn Transport>; 3] =
        [Arc::new(Relay(worker())), Arc::new(worker()), Arc::new(Relay(worker()))];
    for (id, transport) in (0..).zip(transports) {
        let info = v1::Worker { id: format!("{id}"), url: format!("{id}"), usage: None };
        mixed.heard(info, false, |_| Ok(transport)).unwrap();
    }
    let embedded = Arc::new(Pool::embedded(Arc::new(worker())));
    let folder = task();
    let run = async |pool: &Arc<Pool>, kind: &Kind| {
        let task = folder.path().join("task.toml").display().to_string();
        let spec = JobSpec { task, kind: Some(kind.clone()), ..JobSpec::default() };
        let cluster = Cluster { pool: Arc::clone(pool), storage: Storage::default() };
        let result = hornet_coordinator::run(&cluster, "job", &spec, None, &Silent, &CancellationToken::new()).await;
        v1::JobResult { measurements: [].into(), ..result.unwrap() }
    };

    let learn = Kind::Learn(v1::Learn {});
    let model = run(&embedded, &learn).await.output;
    assert!(model.contains("edge("), "{model}");
    let discover = |what: v1::discover::What| Kind::Discover(v1::Discover { what: what.into(), ..Default::default() });
    for kind in [
        learn,
        Kind::Predict(v1::Predict { model: model.clone(), ..Default::default() }),
        Kind::Explain(v1::Explain { model, example: vec!["2".to_owned()] }),
        discover(v1::discover::What::Dependencies),
        discover(v1::discover::What::Intervals),
        discover(v1::discover::What::Sorts),
    ] {
        assert_eq!(run(&mixed, &kind).await, run(&embedded, &kind).await, "{kind:?}");
    }
}
