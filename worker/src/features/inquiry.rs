//! Answers one inquiry about the examples of one sheet.

use std::sync::Arc;

use hashbrown::HashMap;
use hornet_logic::features::study::{Evidence, FeatureRow, Inquiry, Series, Study};
use hornet_logic::features::{Aggregate, Feature, Function, Test};
use hornet_logic::hash::mix;
use hornet_logic::query::{Answer, Cell, Found};
use hornet_logic::{Class, Counts, Error, Result, Tally};

use super::histograms::histograms;
use super::join::{Binder, Tuples};
use super::matcher::Matcher;
use super::pass::{Buffers, Pass};
use super::rows::Cells;
use super::sheet::{Covered, Sheet};
use crate::context::Context;
use crate::cores::yield_core;
use crate::slice::NULL;

/// The rows that an explanation lists for one aggregate.
const SHOWN_ROWS: usize = 10;

pub(super) async fn answer(
    context: &Context,
    sheet: &Arc<Sheet>,
    study: &Arc<Study>,
    covered: &Covered,
) -> Result<Answer> {
    let sample = study.examples.sample;
    let found = match &study.inquiry {
        Inquiry::Histograms(request) => {
            let columns = sheet.columns(context, &request.columns, covered).await?;
            let (sheet, study) = (Arc::clone(sheet), Arc::clone(study));
            let count = move || match &study.inquiry {
                Inquiry::Histograms(request) => histograms(&sheet, sample, request, &columns),
                _ => Ok(Vec::new()),
            };
            Found { sums: context.cores.run(count).await?, ..Found::default() }
        }
        Inquiry::Values(features) => Found {
            series: values(context, sheet, features, covered, &sheet.sampled(sample)).await?,
            ..Found::default()
        },
        Inquiry::Draws(aggregates) | Inquiry::Constants(aggregates) => {
            return survey(context, sheet, aggregates, sheet.sampled(sample)).await;
        }
        Inquiry::Apply { rules, arguments } => {
            return apply(context, sheet, (rules, arguments), covered, &sheet.sampled(sample)).await;
        }
        Inquiry::Rows(features) => Found {
            features: rows(context, sheet, features, covered, &sheet.sampled(sample)).await?,
            ..Found::default()
        },
        Inquiry::Explain(features) => {
            Found { evidence: explain(context, sheet, features, covered).await?, ..Found::default() }
        }
    };
    Ok(found.into())
}

async fn values(
    context: &Context,
    sheet: &Arc<Sheet>,
    features: &[Arc<Feature>],
    covered: &Covered,
    examples: &[u32],
) -> Result<Vec<Series>> {
    let features = Vec::from_iter(features.iter().map(|own| &**own));
    let start = |_| Vec::from_iter((0..features.len()).map(|feature| Series { feature, values: Vec::new() }));
    let visit = |series: &mut Vec<Series>, _, values: &[f64]| {
        series
            .iter_mut()
            .zip(values)
            .filter(|(_, value)| !value.is_nan())
            .for_each(|(own, &value)| own.values.push(value));
    };
    Ok(sheet.fold(context, (&features, covered), examples, start, visit).await?.into_iter().flatten().collect())
}

async fn rows(
    context: &Context,
    sheet: &Arc<Sheet>,
    features: &[Arc<Feature>],
    covered: &Covered,
    examples: &[u32],
) -> Result<Vec<FeatureRow>> {
    let (features, named) = (Vec::from_iter(features.iter().map(|own| &**own)), Arc::clone(sheet));
    let visit = move |rows: &mut Vec<FeatureRow>, example: u32, values: &[f64]| {
        let arguments = named.arguments(example, 0..named.examples.columns.len());
        rows.push(FeatureRow { arguments, values: values.to_vec() });
    };
    let runs = sheet.fold(context, (&features, covered), examples, Vec::with_capacity, visit).await?;
    Ok(runs.into_iter().flatten().collect())
}

/// For a distinct count, the examples that have each value. For any other aggregate, one value of each example.
async fn survey(context: &Context, sheet: &Arc<Sheet>, aggregates: &[Aggregate], examples: Vec<u32>) -> Result<Answer> {
    let reached = sheet.reach(context, &Vec::from_iter(aggregates)).await?;
    let (database, sheet, aggregates) = (Arc::clone(&context.database), Arc::clone(sheet), aggregates.to_vec());
    let work = move || {
        let (mut answer, mut series) = (Answer::default(), Vec::new());
        let (mut tuples, mut values) = (Tuples::default(), Vec::new());
        for (feature, Aggregate { path, function, .. }) in aggregates.iter().enumerate() {
            let binder = Binder { database: &database, reached: &reached, path };
            let join = binder.join()?;
            if let Function::Distinct(field) = function {
                let reader = binder.reader(*field)?;
                let Cells::Ids(_, dictionary) = &*reader.cells else { continue };
                // For each id: how many examples have it, and the last of them.
                let mut seen = vec![(0, u32::MAX); dictionary.size() as usize];
                for &example in &examples {
                    join.enumerate(example, &mut tuples);
                    for id in (0..tuples.len()).map(|tuple| reader.id(&tuples, tuple) as usize) {
                        seen[id] = (seen[id].0 + u64::from(seen[id].1 != example), example);
                    }
                }
                for (id, (count, _)) in (0..).zip(seen).filter(|&(id, (count, _))| id != NULL && count > 0) {
                    let counts = Counts { pos: Tally::of_examples(count), neg: Tally::default() };
                    answer.add(Cell::Column(feature as u32), vec![dictionary.constant(id)], counts);
                }
            } else {
                let measure =
                    binder.measure(function.quantity().ok_or_else(|| Error::internal("a count has no values"))?)?;
                let draw = |&example: &u32| {
                    join.enumerate(example, &mut tuples);
                    measure.fill(&tuples, &mut values);
                    let known = values.iter().copied().filter(|value| !value.is_nan());
                    known.min_by_key(|value| (mix(sheet.hashes[example as usize], value.to_bits()), value.to_bits()))
                };
                series.push(Series { feature, values: examples.iter().filter_map(draw).collect() });
            }
            yield_core();
        }
        answer.merge(Found { series, ..Found::default() }.into());
        Ok(answer)
    };
    context.cores.run(work).await
}

async fn apply(
    context: &Context,
    sheet: &Arc<Sheet>,
    (rules, arguments): (&[Vec<Test>], &[usize]),
    covered: &Covered,
    examples: &[u32],
) -> Result<Answer> {
    let (matcher, features) = Matcher::new(rules);
    let matcher = Arc::new(matcher);
    let (named, arguments, own) = (Arc::clone(sheet), arguments.to_vec(), Arc::clone(&matcher));
    type Groups = (HashMap<(Vec<Option<hornet_logic::Constant>>, Vec<u64>), [u64; 2]>, Vec<u64>);
    let visit = move |(groups, fired): &mut Groups, example: u32, values: &[f64]| {
        own.find(values, fired);
        let key = (named.arguments(example, arguments.iter().copied()), std::mem::take(fired));
        let class = named.examples.classes[example as usize] as usize;
        match groups.get_mut(&key) {
            Some(counts) => (counts[class], *fired) = (counts[class] + 1, key.1),
            None => groups.entry(key).or_default()[class] = 1,
        }
    };
    let mut answer = Answer::default();
    for (groups, _) in sheet.fold(context, (&features, covered), examples, |_| Groups::default(), visit).await? {
        for ((arguments, fired), counts) in groups {
            answer.add_example(
                arguments,
                &matcher.fired(&fired),
                Counts::from_fn(|class: Class| Tally::of_examples(counts[class as usize])),
            );
        }
    }
    Ok(answer)
}

/// The sheet has the one example, if these shards do.
async fn explain(
    context: &Context,
    sheet: &Arc<Sheet>,
    features: &[Arc<Feature>],
    covered: &Covered,
) -> Result<Vec<Evidence>> {
    let all = Vec::from_iter(features.iter().map(|own| &**own));
    let visit = |own: &mut Vec<f64>, _, values: &[f64]| *own = values.to_vec();
    let values = sheet.fold(context, (&all, covered), &[0], |_| Vec::new(), visit).await?.concat();
    let reached = &sheet.reach(context, &[]).await?;
    let evidence = |(feature, value): (&Feature, f64)| {
        let Feature::Aggregate(aggregate) = feature else { return Ok(Evidence { value, count: 0, rows: Vec::new() }) };
        let binder = Binder { database: &context.database, reached, path: &aggregate.path };
        // Unlike a count, this has a filter for each condition.
        let first = hornet_logic::features::Field::of_head(0);
        let filtered = Aggregate { function: Function::Distinct(first), ..aggregate.clone() };
        let (pass, mut buffers) = (Pass::new(&binder, &[(0, &filtered)])?, Buffers::default());
        pass.run(0, &mut buffers, &mut [0.0]);
        let readers = aggregate
            .shown(context.schema())
            .into_iter()
            .map(|field| binder.reader(field))
            .collect::<Result<Vec<_>>>()?;
        let row = |&tuple: &u32| {
            readers.iter().map(|own| own.cells.text(own.place(&buffers.tuples, tuple as usize)?)).collect()
        };
        let mut rows: Vec<Vec<_>> = pass.kept(&buffers).iter().map(row).collect();
        let count = rows.len();
        rows.sort_by_cached_key(|row| {
            Vec::from_iter(row.iter().map(|cell| cell.clone().map(|text| (text.len(), text))))
        });
        rows.truncate(SHOWN_ROWS);
        Ok(Evidence { value, count, rows })
    };
    all.into_iter().zip(values).map(evidence).collect()
}
