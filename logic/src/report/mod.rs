//! A model as one HTML page, which runs no script and fetches nothing.

mod joins;
mod svg;
mod words;

use std::fmt::Write;

use svg::Plot;

use crate::graph::Graph;
use crate::model::{Confusion, Model};
use crate::probability::{Probabilities, Scores};
use crate::{Class, Clause, PerClass, Schema};

/// The examples shown of each outcome.
const SAMPLES: usize = 5;
const CALIBRATION_BINS: f64 = 10.0;

/// A model, and how it does on some examples.
pub struct Report<'a> {
    /// The model.
    pub model: &'a Model,
    /// The task's schema.
    pub schema: &'a Schema,
    /// The model's rules.
    pub rules: &'a [Clause],
    /// Which examples are counted, such as `test` or `training`.
    pub split: &'a str,
    /// The examples, by which rules cover them.
    pub patterns: &'a [(Vec<bool>, PerClass<u64>)],
    /// Some of them: each one's arguments, class and rules.
    pub samples: Vec<(String, Class, Vec<bool>)>,
    /// Hierarchies and lattices, with their captions.
    pub structures: Vec<(String, Graph)>,
}

impl Report<'_> {
    /// The page.
    pub fn to_html(&self) -> String {
        let title = format!("Rules for {}", escaped(&self.model.target));
        let rules: String = (0..self.rules.len()).map(|index| self.rule(index)).collect();
        let structures: String = self.structures.iter().map(|(caption, graph)| svg::graph(graph, caption)).collect();
        format!(
            r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title><style>{}</style></head><body>
<h1>{title}</h1><p class="note">Learner: {}. Stopped: {}. All counts are of {} examples.</p>
<h2>How well they do</h2><div class="row">{}{}</div>{}
<h2>The rules</h2>{rules}
<h2>Sample examples</h2>{}
{}{structures}
</body></html>
"#,
            include_str!("style.css"),
            escaped(&self.model.algorithm),
            self.model.stop,
            self.split,
            self.matrix(),
            self.coverage(),
            self.curves(),
            self.samples(),
            if structures.is_empty() { "" } else { "<h2>Structure of the data</h2>" },
        )
    }

    fn sum(&self, passes: impl Fn(&[bool]) -> bool) -> PerClass<u64> {
        PerClass::from_fn(|class| {
            self.patterns.iter().filter(|(fired, _)| passes(fired)).map(|(_, examples)| examples[class]).sum()
        })
    }

    fn matrix(&self) -> String {
        let confusion @ Confusion { tp, fp, fn_, tn } = self.model.confusion(self.patterns);
        let measures = [
            ("precision", confusion.precision()),
            ("recall", confusion.recall()),
            ("F1", confusion.f1()),
            ("accuracy", confusion.accuracy()),
        ];
        let ranking = self.model.scores(self.patterns).and_then(|scores| scores.ranking());
        let more = ranking.into_iter().flat_map(|ranking| {
            [("AUC-ROC", ranking.auc_roc), ("AUC-PR", ranking.auc_pr), ("log loss", ranking.log_loss)]
        });
        let rows: Vec<String> = measures
            .into_iter()
            .chain(more)
            .map(|(name, value)| format!("<tr><td>{name}</td><td>{value:.3}</td></tr>"))
            .collect();
        format!(
            "<table><tr><th></th><th>called positive</th><th>called negative</th></tr><tr><th>positive</th><td>{tp}</td><td>{fn_}</td></tr>\
             <tr><th>negative</th><td>{fp}</td><td>{tn}</td></tr></table><table>{}</table>",
            rows.concat()
        )
    }

    fn coverage(&self) -> String {
        let at = |rules: usize| self.sum(|fired| fired[..rules].contains(&true)).map(|count| count as f64);
        let all = self.sum(|_| true);
        let line = (0..=self.rules.len()).map(at).map(|covers| [covers.neg, covers.pos]).collect::<Vec<_>>();
        let label =
            |rules: usize| if rules <= 5 || rules == self.rules.len() { rules.to_string() } else { String::new() };
        let points = line.iter().enumerate().skip(1).map(|(rules, &point)| (point, label(rules))).collect();
        let axes = [("negatives covered", all.neg as f64), ("positives covered", all.pos as f64)];
        Plot { caption: "Coverage as each rule is added", axes, line, points, has_diagonal: true }.figure()
    }

    fn curves(&self) -> String {
        let Some(scores) = self.model.scores(self.patterns).filter(|scores| scores.ranking().is_some()) else {
            return String::new();
        };
        let points = scores.cumulative();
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
        format!(
            r#"<div class="row">{}{}{}</div>"#,
            plot("ROC curve", "false-positive rate", "recall", roc, Vec::new(), true),
            plot("Precision against recall", "recall", "precision", precision, Vec::new(), false),
            plot("Calibration", "predicted probability", "share of positives", Vec::new(), calibration(&scores), true)
        )
    }

    fn rule(&self, index: usize) -> String {
        let clause = &self.rules[index];
        let covers = self.sum(|fired| fired[index]);
        let alone = self.sum(|fired| fired[index] && fired.iter().filter(|&&fired| fired).count() == 1);
        let (conclusion, conditions) = words::sentences(self.schema, clause);
        let conditions: Vec<String> =
            conditions.iter().map(|sentence| format!("<li>{}</li>", escaped(sentence))).collect();
        let link = match &self.model.probabilities {
            Some(Probabilities::NoisyOr { links, .. }) => {
                format!(" By itself it makes an example positive with probability {:.3}.", links[index])
            }
            _ => String::new(),
        };
        format!(
            r#"<h3>Rule {}</h3><pre>{}</pre><p>It covers {} positive and {} negative examples; no other rule covers {} and {} of them.{link}</p>
<div class="row"><div>{}<ul>{}</ul></div>{}</div>"#,
            index + 1,
            escaped(&clause.to_named_prolog(self.schema)),
            covers.pos,
            covers.neg,
            alone.pos,
            alone.neg,
            escaped(&conclusion),
            conditions.concat(),
            svg::graph(&joins::join_graph(self.schema, clause), "Its joins")
        )
    }

    fn samples(&self) -> String {
        let mut table = String::from(
            r#"<table class="examples"><tr><th>outcome</th><th>example</th><th>rules that cover it</th></tr>"#,
        );
        let outcomes = [
            ("found", Class::Positive, true),
            ("missed", Class::Positive, false),
            ("false alarm", Class::Negative, true),
            ("rightly left", Class::Negative, false),
        ];
        for (outcome, class, called) in outcomes {
            for (example, _, fired) in self
                .samples
                .iter()
                .filter(|(_, own, fired)| *own == class && self.model.verdict(fired).is_positive == called)
                .take(SAMPLES)
            {
                let rules: Vec<String> = (1..)
                    .zip(fired)
                    .filter(|(_, fired)| **fired)
                    .map(|(number, _): (usize, _)| number.to_string())
                    .collect();
                _ = write!(
                    table,
                    "<tr><td>{outcome}</td><td>{}</td><td>{}</td></tr>",
                    escaped(example),
                    if rules.is_empty() { "none".to_owned() } else { rules.join(", ") }
                );
            }
        }
        table + "</table>"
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

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}
