//! The report on rules over features, which may be weighted, ordered, or the leaves of a tree.

use maud::{Markup, html};

use super::parts::{SAMPLES, curves, matrix, page, samples};
use super::svg::{self, Plot};
use crate::features::{Layout, Rule};
use crate::graph::Graph;
use crate::measures::{Measures, Results};
use crate::model::ModelFile;
use crate::scoring::{Combination, Outcome};
use crate::{Class, PerClass};

/// The rules of a sum that are shown before the rest are folded away.
const OPEN_RULES: usize = 25;
/// The characters of one line in a node of a tree.
const LINE: usize = 30;

/// A model, and how it does on some examples.
#[expect(missing_docs, reason = "the others are documented on Report")]
pub struct ScoredReport<'a> {
    pub file: &'a ModelFile,
    pub layout: &'a Layout<'a>,
    pub rules: &'a [Rule],
    pub split: &'a str,
    pub results: &'a Results,
    pub samples: Vec<(String, Class, Vec<bool>)>,
    /// The label of each sample, if the target has any.
    pub labels: Vec<Option<String>>,
    pub structures: Vec<(String, Graph)>,
}

impl ScoredReport<'_> {
    /// The page.
    pub fn to_html(&self) -> String {
        let (measures, samples) = match self.results.measures() {
            Some(measures) => (self.measures(&measures), self.labelled_samples()),
            None => {
                let scores = self.results.scores();
                let measures = html! { .row { (matrix(self.results.confusion, Some(&scores))) } (curves(&scores)) };
                (measures, samples(&self.samples, |fired| self.file.verdict(fired).is_positive))
            }
        };
        page(&self.file.model, self.split, [measures, self.rules(), samples], &self.structures)
    }

    fn measures(&self, measures: &Measures) -> Markup {
        let figure = match measures {
            Measures::Classes { classes, confusion, .. } => html! { figure {
                table {
                    tr { th { "class" } @for number in 1..=classes.len() { th { (number) } } th { "right" } }
                    @for (at, (class, row)) in classes.iter().zip(confusion).enumerate() { tr {
                        th { (at + 1) " " (class) }
                        @for (place, &count) in row.iter().enumerate() {
                            td { @if count == 0 {} @else if place == at { b { (count) } } @else { (count) } }
                        }
                        td { (format!("{:.2}", row[at] as f64 / row.iter().sum::<u64>().max(1) as f64)) }
                    } }
                }
                figcaption { "A row for each true class, and a column for each predicted one" }
            } },
            Measures::Numbers { .. } => {
                let values = || self.results.plotted.values().flatten().copied();
                let range = [values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max)];
                let points = self.results.plotted.values().map(|&point| (point, String::new())).collect();
                let axes = [("true", range[1]), ("predicted", range[1])];
                Plot {
                    caption: "Predictions against labels, for a sample",
                    axes,
                    line: Vec::new(),
                    points,
                    has_diagonal: true,
                }
                .figure_from(range[0])
            }
        };
        html! { p { (measures) "." } (figure) }
    }

    fn rules(&self) -> Markup {
        let scoring = self.file.scoring.as_ref();
        let is_sum = scoring.is_some_and(|own| matches!(own.combination, Combination::Sum { .. }));
        let opening = match scoring.map(|own| &own.combination) {
            None => "An example is positive if any rule covers it.".to_owned(),
            Some(Combination::First { .. }) => "The first rule that covers an example decides, and only it counts that example.".to_owned(),
            Some(Combination::Sum { .. }) => {
                "The rules that cover an example add up their weights. They are ranked by how far they move how many training examples.".to_owned()
            }
        };
        let tree = (self.file.model.algorithm == "tree").then(|| {
            let mut graph = Graph::default();
            self.draw(&mut graph, 0..self.rules.len(), (0, 0));
            svg::graph(&graph, "The tree. Each leaf is the rule of its number.")
        });
        let counted = match scoring.map(|own| &own.outcome) {
            Some(Outcome::Class(_)) => &["of its class", "of others"][..],
            Some(Outcome::Number) => &["examples"],
            _ => &["positives", "negatives"],
        };
        let table = |rules: std::ops::Range<usize>| {
            html! { table.rules {
                tr { @for name in ["rule", "if", "then"].iter().chain(counted) { th { (name) } } }
                @for rule in rules { (self.row(rule)) }
            } }
        };
        let open = if is_sum { self.rules.len().min(OPEN_RULES) } else { self.rules.len() };
        html! {
            p { (opening) }
            @if let Some(tree) = tree { (tree) }
            (table(0..open))
            @if open < self.rules.len() {
                details { summary { (self.rules.len() - open) " more rules" } (table(open..self.rules.len())) }
            }
        }
    }

    fn row(&self, rule: usize) -> Markup {
        let PerClass { pos, neg } = self.results.covers.get(rule).copied().unwrap_or_default();
        let is_number = self.file.scoring.as_ref().is_some_and(|own| own.outcome == Outcome::Number);
        html! { tr {
            td { (rule + 1) }
            td { (self.rules[rule].to_words(self.layout)) br; code { (self.file.model.rules[rule].clause) } }
            td { (self.conclusion(rule)) }
            td { (pos) }
            @if !is_number { td { (neg) } }
        } }
    }

    fn conclusion(&self, rule: usize) -> String {
        match &self.file.scoring {
            Some(scoring) if let Outcome::Class(classes) = &scoring.outcome => {
                format!("{}, {}", classes[scoring.class_of(rule)], scoring.effect(rule))
            }
            Some(scoring) => scoring.effect(rule),
            None => "positive".to_owned(),
        }
    }

    /// Adds the subtree of some rules that agree on so many tests, at a depth, and returns its root.
    fn draw(&self, graph: &mut Graph, rules: std::ops::Range<usize>, (shared, depth): (usize, usize)) -> usize {
        let (node, first) = (graph.nodes.len(), rules.start);
        let test = self.rules[first].tests.get(shared);
        let passing = rules.clone().take_while(|&rule| self.rules[rule].tests.get(shared) == test).count();
        match test.filter(|_| passing < rules.len()) {
            None => graph.nodes.push((depth, wrapped(&format!("{}: {}", first + 1, self.conclusion(first))))),
            Some(test) => {
                graph.nodes.push((depth, wrapped(&format!("{}?", test.to_words(self.layout)))));
                let yes = self.draw(graph, first..first + passing, (shared + 1, depth + 1));
                let no = self.draw(graph, first + passing..rules.end, (shared, depth + 1));
                graph.edges.extend([(node, yes, "yes".to_owned()), (node, no, "no".to_owned())]);
            }
        }
        node
    }

    /// Some examples that are predicted best, and some worst.
    fn labelled_samples(&self) -> Markup {
        let row = |((example, _, fired), label): (&(String, Class, Vec<bool>), &Option<String>)| {
            let (label, predicted, verdict) = (
                label.clone().unwrap_or_default(),
                self.file.label(fired).unwrap_or_default(),
                self.file.verdict(fired),
            );
            let error = match (verdict.probability, label.parse::<f64>(), predicted.parse::<f64>()) {
                (None, Ok(label), Ok(predicted)) => (label - predicted).abs(),
                (chance, ..) => chance.unwrap_or(1.0) * if label == predicted { -1.0 } else { 1.0 },
            };
            let rule = verdict.rule.map_or_else(|| "none".to_owned(), |rule| (rule + 1).to_string());
            (error, [example.clone(), label, predicted, rule])
        };
        let mut rows = Vec::from_iter(self.samples.iter().zip(&self.labels).map(row));
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (best, worst) = (
            rows.iter().take(SAMPLES).map(|row| ("best", row)),
            rows.iter().skip(SAMPLES).rev().take(SAMPLES).map(|row| ("worst", row)),
        );
        html! { table.examples {
            tr { @for name in ["", "example", "label", "predicted", "rule"] { th { (name) } } }
            @for (kind, (_, cells)) in best.chain(worst) { tr { td { (kind) } @for cell in cells { td { (cell) } } } }
        } }
    }
}

fn wrapped(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < LINE) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}
