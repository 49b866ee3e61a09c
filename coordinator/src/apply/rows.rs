//! What a model says of each row of the target's table, in the order of the table.

use std::collections::HashMap;
use std::sync::Arc;

use hornet_data::Scanner;
use hornet_logic::features::study::{Inquiry, Study};
use hornet_logic::features::{Feature, aggregates};
use hornet_logic::model::ModelFile;
use hornet_logic::query::{Selection, Split};
use hornet_logic::{Constant, Error, RelationId, Result};
use hornet_proto::v1::JobSpec;

use super::applied::{Applied, Rules};
use crate::job::{Cluster, Job};
use crate::observer::Observer;

type Numbers<'a> = dyn Fn(&[bool], &[f64]) -> Vec<f64> + Sync + 'a;
type Arguments = Vec<Option<Constant>>;

/// What is wanted of each row.
pub struct Wanted<'a> {
    /// Whether the values of the rules' [`aggregates`] are needed.
    pub needs_aggregates: bool,
    /// Makes some numbers of the rules that cover a row, and of those values.
    pub numbers: &'a Numbers<'a>,
}

/// The numbers of each row, and notes. The job is one that predicts with this model, on tables.
pub async fn judge_rows(
    cluster: &Cluster,
    id: &str,
    spec: &JobSpec,
    file: &ModelFile,
    wanted: Wanted<'_>,
    observer: &dyn Observer,
) -> Result<(Vec<Arc<[f64]>>, Vec<String>)> {
    let job = Job::open(cluster, id, spec, observer).await?;
    let applied = Applied::new(&job, file.clone())?;
    let counted = applied.by_rows(true).await?;
    let dataset = &counted.job.dataset;
    let columns = Scanner::new(job.storage.clone()).read_all(dataset, dataset.source(RelationId::TARGET)).await?;
    let total = columns[0].rows();
    let mut judged = HashMap::<Arguments, Arc<[f64]>>::with_capacity(total);
    for window in counted.windows(Split::Train, total as u64).filter(|_| total > 0) {
        observer.progress(format!("applying the rules: {} of {total} rows", judged.len()));
        let mut values = if wanted.needs_aggregates { values(&counted, window.clone()).await? } else { HashMap::new() };
        for (arguments, fired, _) in counted.judge(window).await? {
            let numbers = (wanted.numbers)(&fired, &values.remove(&arguments).unwrap_or_default());
            judged.insert(arguments, numbers.into());
        }
    }
    let of_row = |row: usize| {
        let arguments: Arguments = columns.iter().map(|column| column.text(row).map(Constant::from)).collect();
        judged.get(&arguments).cloned().ok_or_else(|| Error::internal(format!("row {} was not judged", row + 1)))
    };
    let rows = (0..total).map(of_row).collect::<Result<_>>()?;
    let mut notes = applied.misfits().await?;
    notes.extend(job.check_unchanged().await?);
    Ok((rows, notes))
}

async fn values(applied: &Applied<'_>, examples: Selection) -> Result<HashMap<Arguments, Vec<f64>>> {
    let Rules::Tests(rules) = &applied.rules else { return Ok(HashMap::new()) };
    let features = aggregates(rules).into_iter().map(|own| Arc::new(Feature::Aggregate(own.clone()))).collect();
    let rows = applied.job.ask(Study { examples, inquiry: Inquiry::Rows(features) }).await?.into_found().features;
    Ok(rows.into_iter().map(|row| (row.arguments, row.values)).collect())
}
