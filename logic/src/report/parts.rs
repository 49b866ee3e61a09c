//! The parts that every report has.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::STYLE;
use super::svg::{self, Plot};
use crate::graph::Graph;
use crate::model::{Confusion, Model};
use crate::probability::Scores;
use crate::{Class, PerClass};

/// The examples shown of each outcome.
pub(super) const SAMPLES: usize = 5;
const CALIBRATION_BINS: f64 = 10.0;
/// The rules that are named for one example, and the points of a curve that are drawn.
const LISTED_RULES: usize = 12;
const CURVE_POINTS: usize = 200;

pub(super) fn page(
    model: &Model,
    split: &str,
    [measures, rules, samples]: [Markup; 3],
    structures: &[(String, Graph)],
) -> String {
    let title = format!("Rules for {}", model.target);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { (title) }
                p.note { "Learner: " (model.algorithm) ". Stopped: " (model.stop) ". All counts are of " (split) " examples." }
                h2 { "How well they do" } (measures)
                h2 { "The rules" } (rules)
                h2 { "Sample examples" } (samples)
                @if !structures.is_empty() { h2 { "Structure of the data" } }
                @for (caption, graph) in structures { (svg::graph(graph, caption)) }
            }
        }
    };
    page.into_string() + "\n"
}

pub(super) fn matrix(confusion: Confusion, scores: Option<&Scores>) -> Markup {
    let Confusion { tp, fp, fn_, tn } = confusion;
    let measures = [
        ("precision", confusion.precision()),
        ("recall", confusion.recall()),
        ("F1", confusion.f1()),
        ("accuracy", confusion.accuracy()),
    ];
    let ranking = scores.and_then(Scores::ranking);
    let more = ranking
        .into_iter()
        .flat_map(|ranking| [("AUC-ROC", ranking.auc_roc), ("AUC-PR", ranking.auc_pr), ("log loss", ranking.log_loss)]);
    html! {
        table {
            tr { th {} th { "called positive" } th { "called negative" } }
            tr { th { "positive" } td { (tp) } td { (fn_) } }
            tr { th { "negative" } td { (fp) } td { (tn) } }
        }
        table { @for (name, value) in measures.into_iter().chain(more) { tr { td { (name) } td { (format!("{value:.3}")) } } } }
    }
}

pub(super) fn curves(scores: &Scores) -> Markup {
    if scores.ranking().is_none() {
        return html! {};
    }
    let mut points = scores.cumulative();
    let step = points.len().div_ceil(CURVE_POINTS);
    points = points
        .chunks(step)
        .map(|run| run[0])
        .chain(points.last().copied().filter(|_| !(points.len() - 1).is_multiple_of(step)))
        .collect();
    let all = points[points.len() - 1];
    let roc = points.iter().map(|point| [point.neg / all.neg, point.pos / all.pos]).collect();
    let between = points.windows(2).flat_map(|pair| {
        (1..=16).map(|step| {
            PerClass::from_fn(|class| pair[0][class] + (pair[1][class] - pair[0][class]) * f64::from(step) / 16.0)
        })
    });
    let precision = between.map(|point| [point.pos / all.pos, point.pos / (point.pos + point.neg)]).collect();
    let plot = |caption, x, y, line, points, has_diagonal| {
        Plot { caption, axes: [(x, 1.0), (y, 1.0)], line, points, has_diagonal }.figure()
    };
    html! { .row {
        (plot("ROC curve", "false-positive rate", "recall", roc, Vec::new(), true))
        (plot("Precision against recall", "recall", "precision", precision, Vec::new(), false))
        (plot("Calibration", "predicted probability", "share of positives", Vec::new(), calibration(scores), true))
    } }
}

pub(super) fn samples(samples: &[(String, Class, Vec<bool>)], is_positive: impl Fn(&[bool]) -> bool) -> Markup {
    let outcomes = [
        ("found", Class::Positive, true),
        ("missed", Class::Positive, false),
        ("false alarm", Class::Negative, true),
        ("rightly left", Class::Negative, false),
    ];
    html! { table.examples {
        tr { th { "outcome" } th { "example" } th { "rules that cover it" } }
        @for (outcome, class, called) in outcomes {
            @let own = samples.iter().filter(|(_, own, fired)| *own == class && is_positive(fired) == called);
            @for (example, _, fired) in own.take(SAMPLES) { tr { td { (outcome) } td { (example) } td { (listed(fired)) } } }
        }
    } }
}

/// The numbers of the rules that cover an example.
fn listed(fired: &[bool]) -> String {
    let rules = Vec::from_iter((0..fired.len()).filter(|&rule| fired[rule]).map(|rule| (rule + 1).to_string()));
    match rules.len() {
        0 => "none".to_owned(),
        1..=LISTED_RULES => rules.join(", "),
        all => format!("{} and {} more", rules[..LISTED_RULES].join(", "), all - LISTED_RULES),
    }
}

/// The mean probability and the share of positives, in bins of equal width.
fn calibration(scores: &Scores) -> Vec<([f64; 2], String)> {
    let bin = |probability: f64| (probability * CALIBRATION_BINS).floor().min(CALIBRATION_BINS - 1.0);
    let point = |members: &[(f64, PerClass<f64>)]| {
        let sum = |of: fn(f64, PerClass<f64>) -> f64| {
            members.iter().map(|&(probability, weights)| of(probability, weights)).sum::<f64>()
        };
        let size = sum(|_, weights| weights.pos + weights.neg);
        (
            [
                sum(|probability, weights| probability * (weights.pos + weights.neg)) / size,
                sum(|_, weights| weights.pos) / size,
            ],
            String::new(),
        )
    };
    scores.0.chunk_by(|a, b| bin(a.0) == bin(b.0)).map(point).collect()
}
