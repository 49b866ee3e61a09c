//! Gathers what the report shows.

use hornet_logic::measures::Results;
use hornet_logic::query::{Sample, Selection, Split};
use hornet_logic::report::{Report, ScoredReport};
use hornet_logic::{Class, Column, Constant, PerClass, RelationId, Result};

use super::applied::{Applied, Judged, Rules};
use super::{trial, usual_split};
use crate::census::Census;
use crate::discover;

/// The examples of each class among which samples are sought. Mistakes may be rare.
const SEARCHED: u64 = 5000;

pub(super) async fn report(applied: &Applied<'_>, structure: bool) -> Result<String> {
    let Applied { job, file, rules } = applied;
    let counted = &applied.by_rows(true).await?;
    let split = usual_split(job);
    let schema = &job.dataset.schema;
    let mut results = Results::default();
    trial(counted, split, &mut [&mut results]).await?;
    let examples = Census::take(counted.job.counter(), split).await?.examples;
    let sample = Sample::ALL.thinned(examples, PerClass::from_fn(|_| SEARCHED));
    let judged = counted.judge(Selection { split, pool: sample, sample, ..Selection::default() }).await?;
    let spelled = |(value, column): (&Option<Constant>, &Column)| {
        value.as_ref().map_or_else(|| "NULL".to_owned(), |value| schema.spelled(column.ty, value))
    };
    let shown = |(arguments, fired, labels): Judged| {
        let mut arguments: Vec<String> =
            counted.without_number(arguments).iter().zip(&schema.target().columns).map(spelled).collect();
        let label = job.dataset.label_argument().map(|at| arguments.remove(at));
        ((arguments.join(", "), if labels.pos > 0 { Class::Positive } else { Class::Negative }, fired), label)
    };
    let (samples, labels): (Vec<_>, Vec<_>) = judged.into_iter().map(shown).unzip();
    let target = job.dataset.source(RelationId::TARGET).table.as_deref().unwrap_or_default();
    let graph = job.dataset.database().graph(target);
    let tables =
        (!graph.nodes.is_empty()).then(|| ("The tables. Each points to those that it refers to.".to_owned(), graph));
    let structures =
        tables.into_iter().chain(if structure { discover::structures(job).await? } else { Vec::new() }).collect();
    let named = match split {
        _ if job.task.is_of_model() => "the given",
        Split::Test => "test",
        Split::Train => "training",
    };
    Ok(match rules {
        Rules::Clauses(rules) => Report {
            model: &file.model,
            schema,
            rules,
            split: named,
            patterns: &results.patterns(),
            samples,
            structures,
        }
        .to_html(),
        Rules::Tests(rules) => {
            let layout = &job.dataset.layout();
            ScoredReport { file, layout, rules, split: named, results: &results, samples, labels, structures }.to_html()
        }
    })
}
