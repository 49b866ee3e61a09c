//! A model as one HTML page, which runs no script and fetches nothing.

mod joins;
mod parts;
mod scored;
mod svg;
mod words;

use maud::{Markup, html};
use parts::{curves, matrix, page, samples};
#[doc(hidden)]
pub use scored::ScoredReport;
use svg::Plot;

use crate::graph::Graph;
use crate::model::Model;
use crate::probability::Probabilities;
use crate::{Class, Clause, PerClass, Schema};

/// The style sheet, which the page of jobs has too.
#[doc(hidden)]
pub const STYLE: &str = include_str!("style.css");

/// The conditions of a clause, as one phrase.
pub(crate) fn body_in_words(schema: &Schema, clause: &Clause) -> String {
    words::sentences(schema, clause).1.join(" and ")
}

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
        let rules = html! { @for index in 0..self.rules.len() { (self.rule(index)) } };
        let scores = self.model.scores(self.patterns);
        let matrix = matrix(self.model.confusion(self.patterns), scores.as_ref());
        let measures = html! {
            .row { (matrix) (self.coverage()) }
            @if let Some(scores) = &scores { (curves(scores)) }
        };
        let samples = samples(&self.samples, |fired| self.model.verdict(fired).is_positive);
        page(self.model, self.split, [measures, rules, samples], &self.structures)
    }

    fn sum(&self, passes: impl Fn(&[bool]) -> bool) -> PerClass<u64> {
        PerClass::from_fn(|class| {
            self.patterns.iter().filter(|(fired, _)| passes(fired)).map(|(_, examples)| examples[class]).sum()
        })
    }

    fn coverage(&self) -> Markup {
        let at = |rules: usize| self.sum(|fired| fired[..rules].contains(&true)).map(|count| count as f64);
        let all = self.sum(|_| true);
        let line = (0..=self.rules.len()).map(at).map(|covers| [covers.neg, covers.pos]).collect::<Vec<_>>();
        let label =
            |rules: usize| if rules <= 5 || rules == self.rules.len() { rules.to_string() } else { String::new() };
        let points = line.iter().enumerate().skip(1).map(|(rules, &point)| (point, label(rules))).collect();
        let axes = [("negatives covered", all.neg as f64), ("positives covered", all.pos as f64)];
        Plot { caption: "Coverage as each rule is added", axes, line, points, has_diagonal: true }.figure()
    }

    fn rule(&self, index: usize) -> Markup {
        let clause = &self.rules[index];
        let covers = self.sum(|fired| fired[index]);
        let alone = self.sum(|fired| fired[index] && fired.iter().filter(|&&fired| fired).count() == 1);
        let (conclusion, conditions) = words::sentences(self.schema, clause);
        html! {
            h3 { "Rule " (index + 1) }
            pre { (clause.to_named_prolog(self.schema)) }
            p {
                "It covers " (covers.pos) " positive and " (covers.neg) " negative examples; "
                "no other rule covers " (alone.pos) " and " (alone.neg) " of them."
                @if let Some(Probabilities::NoisyOr { links, .. }) = &self.model.probabilities {
                    (format!(" By itself it makes an example positive with probability {:.3}.", links[index]))
                }
            }
            .row {
                div { (conclusion) ul { @for sentence in &conditions { li { (sentence) } } } }
                (svg::graph(&joins::join_graph(self.schema, clause), "Its joins"))
            }
        }
    }
}
