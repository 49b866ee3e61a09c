//! The kernel on 5,000 loaded Bongard pictures, on one thread: `cargo bench --bench kernel`.

use std::sync::Arc;

use criterion::Criterion;
use hornet_data::{Dataset, Location, Storage, Task, bongard};
use hornet_logic::candidates::{self, Language};
use hornet_logic::parse_clause;
use hornet_logic::query::{Batch, Count, Method, Query, SHARDS, Split, Work};
use hornet_proto::{ShardRequest, Transport};
use hornet_worker::{Limits, Worker};

const CLAUSE: &str = "positive(A) :- element(A,B), inside(B,C), east(C,D), east(D,E)";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = tokio::runtime::Runtime::new()?;
    let folder = tempfile::tempdir()?;
    let storage = Storage::default();
    let output = Location::from_path(folder.path())?;
    let dataset = runtime.block_on(async {
        let problem = bongard::Problem { theory: "th3".to_owned(), pictures: 5000, noise: 0.05, seed: 0 };
        bongard::generate(&storage, &output, &problem).await?;
        Dataset::resolve(&storage, &Task::open(&storage, &output.join("task.toml")?).await?, 0).await
    })?;
    let clause = parse_clause(&dataset.schema, CLAUSE)?.clause;
    let language = Language { comparisons: false, negation: false, recursion: false, max_variables: 20 };
    let batches = vec![Batch { prefix: Vec::new(), candidates: candidates::all(&dataset.schema, &clause, &language) }];
    let worker = Worker::new(storage, Limits { threads: 1, memory: 4 << 30 });
    let mut criterion = Criterion::default().configure_from_args();
    for method in [Method::Examples, Method::Bindings, Method::Stock] {
        let count = Count { clause: clause.clone(), batches: batches.clone(), method, max_bindings: 100_000 };
        let request = ShardRequest {
            job: String::new(),
            dataset_id: 0,
            dataset: Some(Arc::new(dataset.clone())),
            threads: None,
            memory_limit: None,
            shards: 0..SHARDS,
            operation: Query::all(Split::Train, Work::Count(count)).into(),
        };
        runtime.block_on(worker.ask(&request))?;
        let mut group = criterion.benchmark_group("count");
        group
            .sample_size(10)
            .bench_function(format!("{method:?}"), |bencher| bencher.iter(|| runtime.block_on(worker.ask(&request))));
        group.finish();
    }
    criterion.final_summary();
    Ok(())
}
