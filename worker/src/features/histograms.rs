//! Sums of classes or of residuals, by the bins of features.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use hornet_data::Values;
use hornet_logic::features::bins::Split;
use hornet_logic::features::study::{Held, Histograms, Label, Term, UNIT};
use hornet_logic::hash::mix;
use hornet_logic::query::Sample;
use hornet_logic::{Class, Result};

use super::column::{Column, Contributions, add};
use super::sheet::Sheet;
use crate::memory::Reservation;

/// The models whose scores are kept: one for each fold of a cross-validation that goes on together.
const MAX_MODELS: usize = 8;
/// A number counts as at most so many times its scale from the centre, so that no sum overflows.
const MAX_DEVIATION: f64 = 1000.0;

/// A cache of the examples' labels, and of their scores under the latest models.
pub(super) struct Fit {
    /// The number of each example's class, or its number. NaN is neither.
    labels: Option<(Label, Arc<[f64]>)>,
    /// Each with the hash of its terms.
    models: Vec<(u64, Vec<f64>)>,
    reservation: Reservation,
}

impl Fit {
    pub(super) fn new(reservation: Reservation) -> Self {
        Self { labels: None, models: Vec::new(), reservation }
    }
}

/// The sums, as [`Histograms`] lays them out.
pub(super) fn histograms(
    sheet: &Sheet,
    sample: Sample,
    request: &Histograms,
    columns: &[Arc<Column>],
) -> Result<Vec<i64>> {
    let count = sheet.hashes.len();
    let passing = |splits: &[Split]| {
        let mut kept = vec![true; count];
        splits.iter().for_each(|&split| columns[split.column].keep(split, &mut kept));
        kept
    };
    let mut kept = passing(&request.within);
    for splits in &request.without {
        kept.iter_mut().zip(passing(splits)).for_each(|(is_kept, passes)| *is_kept &= !passes);
    }
    let is_held = match request.held {
        None => vec![false; count],
        // Another hash than the samples', so that a fold is not all in them or all out.
        Some(Held::Hashed(remainder, divisor)) => {
            sheet.hashes.iter().map(|&hash| mix(hash, divisor) % divisor.max(1) == remainder).collect()
        }
        Some(Held::Split(split)) => passing(&[split]),
    };

    let mut fit = sheet.fit.lock();
    let labels = labels(sheet, &mut fit, &request.label);
    let width = request.width();
    let mut added =
        Contributions { width, examples: Vec::new(), added: vec![(0, [0; 2]); count], totals: vec![[0; 2]; width] };
    let mut losses = [[0; 2]; 2];
    let scores =
        request.score.map(|score| scores(&mut fit, request, count, passing).map(|all| (score, all))).transpose()?;
    let fixed = |value: f64| (value / UNIT + 0.5f64.copysign(value)) as i64;
    let each = request.label.scores();
    for example in sheet.sampled(sample).into_iter().map(|example| example as usize) {
        let label = labels[example];
        if !kept[example] || label.is_nan() {
            continue;
        }
        let (place, pair, loss) = match scores {
            None => (label as usize, [0, 1], 0.0),
            Some((score, all)) => {
                let [residual, weight, loss] =
                    derivatives(&request.label, label, &all[example * each..][..each], score, request.wants_loss);
                (0, [fixed(residual), fixed(weight)], loss)
            }
        };
        add(&mut losses[usize::from(is_held[example])], [fixed(loss), 1]);
        if !is_held[example] {
            added.examples.push(example as u32);
            added.added[example] = (place as u32, pair);
            add(&mut added.totals[place], pair);
        }
    }
    drop(fit);

    let mut sums = [&losses[..], &added.totals].concat();
    let mut counted = Vec::new();
    for &column in &request.counted {
        counted.push((&*columns[column], sums.len()));
        sums.resize(sums.len() + request.columns[column].bins() * width, [0; 2]);
    }
    added.count(&counted, &mut sums);
    Ok(sums.into_flattened())
}

/// The negative gradient and the curvature of the loss along one score, and the loss: half the squared error of a
/// number, and else the log loss, which is left at 0 unless it is wanted.
#[inline]
fn derivatives(kind: &Label, label: f64, scores: &[f64], score: usize, wants_loss: bool) -> [f64; 3] {
    let (probability, is_class, of_label) = match (kind, scores) {
        (Label::Number { .. }, _) => return [label - scores[0], 1.0, (label - scores[0]).powi(2) / 2.0],
        (_, [odds]) => {
            let second = 1.0 / (1.0 + (-odds).exp());
            (second, label == 1.0, if label == 1.0 { second } else { 1.0 - second })
        }
        _ => {
            let greatest = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let sum: f64 = scores.iter().map(|own| (own - greatest).exp()).sum();
            let of = |class: usize| (scores[class] - greatest).exp() / sum;
            (of(score), label as usize == score, of(label as usize))
        }
    };
    let loss = if wants_loss { -of_label.max(UNIT).ln() } else { 0.0 };
    [f64::from(is_class) - probability, probability * (1.0 - probability), loss]
}

fn labels(sheet: &Sheet, fit: &mut Fit, label: &Label) -> Arc<[f64]> {
    if let Some((_, labels)) = fit.labels.as_ref().filter(|(own, _)| own == label) {
        return Arc::clone(labels);
    }
    let examples = &sheet.examples;
    let labels: Arc<[f64]> = match label {
        Label::Binary => examples.classes.iter().map(|&class| f64::from(class == Class::Positive)).collect(),
        Label::Classes(argument, classes) => {
            let class = |text: String| classes.iter().position(|own| **own == text);
            (0..examples.len())
                .map(|row| examples.columns[*argument].text(row).and_then(class).map_or(f64::NAN, |class| class as f64))
                .collect()
        }
        Label::Number { argument, centre, scale } => match &examples.columns[*argument] {
            Values::Number(numbers) => {
                let standard = |number: f64| ((number - centre) / scale).clamp(-MAX_DEVIATION, MAX_DEVIATION);
                numbers.iter().map(|number| number.map_or(f64::NAN, standard)).collect()
            }
            _ => vec![f64::NAN; examples.len()].into(),
        },
    };
    (fit.labels, fit.models) = (Some((label.clone(), Arc::clone(&labels))), Vec::new());
    labels
}

/// Each example's scores. They are added up in the order of the terms, from the longest beginning of those that is cached.
fn scores<'a>(
    fit: &'a mut Fit,
    request: &Histograms,
    count: usize,
    passing: impl Fn(&[Split]) -> Vec<bool>,
) -> Result<&'a [f64]> {
    let mut hasher = DefaultHasher::new();
    let mut hashes = vec![0];
    for Term { splits, score, weight } in &request.terms {
        splits
            .iter()
            .for_each(|split| (request.columns[split.column].id(), Split { column: 0, ..*split }).hash(&mut hasher));
        (splits.len(), score, weight.to_bits()).hash(&mut hasher);
        hashes.push(hasher.finish());
    }
    let each = request.label.scores();
    let cached = (0..hashes.len())
        .rev()
        .find_map(|terms| Some((terms, fit.models.iter().position(|(own, _)| *own == hashes[terms])?)));
    let (known, mut scores) = match cached {
        Some((terms, model)) => (terms, fit.models.remove(model).1),
        None => {
            fit.models.truncate(MAX_MODELS - 1);
            fit.reservation.try_resize((fit.models.len() + 1) * count * each * size_of::<f64>())?;
            (0, vec![0.0; count * each])
        }
    };
    for Term { splits, score, weight } in &request.terms[known..] {
        let own = scores.iter_mut().skip(*score).step_by(each);
        own.zip(passing(splits)).for_each(|(score, passes)| *score += if passes { *weight } else { 0.0 });
    }
    fit.models.insert(0, (hashes[request.terms.len()], scores));
    Ok(&fit.models[0].1)
}
