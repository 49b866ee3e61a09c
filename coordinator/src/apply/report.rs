//! Gathers what the report shows.

use hornet_logic::model::Model;
use hornet_logic::query::{Sample, Selection, Split};
use hornet_logic::report::Report;
use hornet_logic::{Class, PerClass, RelationId, Result};

use super::predict::{Judged, judge};
use super::{Applied, Trial, usual_split};
use crate::discover;

/// The examples of each class among which samples are sought. Mistakes may be rare.
const SEARCHED: u64 = 5000;

pub(crate) async fn report(applied: &Applied<'_>, model: &Model, structure: bool) -> Result<String> {
    let Applied { job, rules } = applied;
    let counted = &applied.by_rows(model, true).await?;
    let split = usual_split(job);
    let schema = &job.dataset.schema;
    let patterns = Trial::run(counted, model.clone(), split).await?.patterns;
    let sample = Sample::ALL.thinned(patterns.sum(|_| true), PerClass::from_fn(|_| SEARCHED));
    let judged =
        judge(&counted.job, Selection { split, pool: sample, sample, ..Selection::default() }, &counted.rules).await?;
    let shown = |(arguments, fired, labels): Judged| {
        let arguments: Vec<String> = counted
            .without_number(arguments)
            .iter()
            .zip(&schema.target().columns)
            .map(|(value, column)| {
                value.as_ref().map_or_else(|| "NULL".to_owned(), |value| schema.spelled(column.ty, value))
            })
            .collect();
        (arguments.join(", "), if labels.pos > 0 { Class::Positive } else { Class::Negative }, fired)
    };
    let target = job.dataset.source(RelationId::TARGET).table.as_deref().unwrap_or_default();
    let graph = job.dataset.database().graph(target);
    let tables =
        (!graph.nodes.is_empty()).then(|| ("The tables. Each points to those that it refers to.".to_owned(), graph));
    let report = Report {
        model,
        schema,
        rules,
        split: match split {
            _ if job.task.is_of_model() => "the given",
            Split::Test => "test",
            _ => "training",
        },
        patterns: &patterns.0,
        samples: judged.into_iter().map(shown).collect(),
        structures: tables
            .into_iter()
            .chain(if structure { discover::structures(job).await? } else { Vec::new() })
            .collect(),
    };
    Ok(report.to_html())
}
