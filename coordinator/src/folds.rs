//! Chooses the folds of a cross-validation, so that none is tested on what it has as good as seen.

use hornet_data::{Dataset, Folding, Holdout};
use hornet_logic::features::Field;
use hornet_logic::features::study::{Inquiry, Study};
use hornet_logic::query::{Sample, Selection, Split};
use hornet_logic::{Error, PerClass, Result};

use crate::census::Census;
use crate::job::Job;
use crate::learn::value_of;

const USUAL_FOLDS: usize = 10;
/// The first periods have little before them to learn from, so there are fewer.
const USUAL_PERIODS: usize = 4;
/// The examples of each class whose cutoffs show whether there are enough periods.
const SAMPLE: u64 = 5000;

pub(crate) struct Plan {
    pub(crate) dataset: Dataset,
    pub(crate) holdouts: Vec<Holdout>,
    /// How the folds are made, unless that is at random or as the task lists them.
    pub(crate) note: Option<String>,
}

/// With 0 folds, those of the task are used if it has any.
pub(crate) async fn plan(job: &Job<'_>, folds: usize) -> Result<Plan> {
    let (dataset, choices) = (&job.dataset, &job.choices);
    if folds == 0 && !dataset.folds.is_empty() && choices.split.is_none() && choices.group.is_none() {
        return Ok(Plan {
            dataset: dataset.clone(),
            holdouts: (0..dataset.folds.len()).map(Holdout::Listed).collect(),
            note: None,
        });
    }
    let examples = Census::take(job.counter(), Split::Train).await?.examples;
    let most = if dataset.label_argument().is_some() { examples.pos } else { examples.pos.min(examples.neg) }.min(1000)
        as usize;
    let or = |usual: usize| if folds == 0 { usual.min(most) } else { folds };
    if !(2..=most).contains(&or(USUAL_FOLDS)) {
        return Err(Error::input(format!(
            "cannot make {} folds of {} positive and {} negative examples: there are from 2 to 1000, and each has both classes",
            or(USUAL_FOLDS),
            examples.pos,
            examples.neg
        )));
    }
    let layout = dataset.layout();
    let group = crate::groups::group(job)?;
    let has_periods = cutoffs(job, examples).await? > or(USUAL_PERIODS);
    let folding = match choices.split {
        Some(Folding::Time) if !has_periods => {
            return Err(Error::input(format!(
                "--split time needs examples with more than {} different cutoffs",
                or(USUAL_PERIODS)
            )));
        }
        Some(asked) => asked,
        None if has_periods && choices.group.is_none() => Folding::Time,
        None if group.is_some() || dataset.schema.cutoff().is_some() => Folding::Groups,
        None => Folding::Random,
    };
    let note = match folding {
        Folding::Random => None,
        Folding::Time => {
            Some("each fold is a period of the cutoffs, and is predicted from the periods before it".to_owned())
        }
        Folding::Groups => {
            let name = layout.column_name(group.unwrap_or(Field::of_head(0)));
            Some(format!("examples with the same `{name}` are in one fold"))
        }
    };
    let folds = or(if folding == Folding::Time { USUAL_PERIODS } else { USUAL_FOLDS });
    Ok(Plan {
        dataset: dataset.with_folding(folding, group.filter(|own| own.row > 0).map(|own| (own.relation, own.argument))),
        holdouts: (0..folds).map(|fold| Holdout::Dealt { folds, fold }).collect(),
        note: note
            .map(|note| if choices.split.is_none() { format!("{note}; --split random deals them out") } else { note }),
    })
}

/// How many different cutoffs a sample has.
async fn cutoffs(job: &Job<'_>, examples: PerClass<u64>) -> Result<usize> {
    let Some(cutoff) = Field::cutoff(&job.dataset.schema) else { return Ok(0) };
    let sample = Sample::ALL.thinned(examples, PerClass::from_fn(|_| SAMPLE));
    let examples = Selection { pool: sample, sample, ..Selection::default() };
    let answer = job.ask(Study { examples, inquiry: Inquiry::Values(vec![value_of(cutoff)]) }).await?;
    let times = answer.found().series.iter().flat_map(|series| &series.values);
    Ok(times.map(|time| time.to_bits()).collect::<std::collections::BTreeSet<_>>().len())
}
