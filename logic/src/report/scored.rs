//! The report on rules over features, which may be weighted, ordered, or the leaves of a tree.

use std::fmt::Write;

use super::escaped;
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
                let measures = format!(
                    r#"<div class="row">{}</div>{}"#,
                    matrix(self.results.confusion, Some(&scores)),
                    curves(&scores)
                );
                (measures, samples(&self.samples, |fired| self.file.verdict(fired).is_positive))
            }
        };
        page(&self.file.model, self.split, [measures, self.rules(), samples], &self.structures)
    }

    fn measures(&self, measures: &Measures) -> String {
        let figure = match measures {
            Measures::Classes { classes, confusion, .. } => {
                let header: String = (1..=classes.len()).map(|number| format!("<th>{number}</th>")).collect();
                let mut table = format!("<figure><table><tr><th>class</th>{header}<th>right</th></tr>");
                for (at, (class, row)) in classes.iter().zip(confusion).enumerate() {
                    let cell = |(place, count): (usize, &u64)| match count {
                        0 => "<td></td>".to_owned(),
                        _ if place == at => format!("<td><b>{count}</b></td>"),
                        _ => format!("<td>{count}</td>"),
                    };
                    let (cells, all) =
                        (row.iter().enumerate().map(cell).collect::<String>(), row.iter().sum::<u64>().max(1));
                    _ = write!(
                        table,
                        "<tr><th>{} {}</th>{cells}<td>{:.2}</td></tr>",
                        at + 1,
                        escaped(class),
                        row[at] as f64 / all as f64
                    );
                }
                table
                    + "</table><figcaption>A row for each true class, and a column for each predicted one</figcaption></figure>"
            }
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
        format!("<p>{measures}.</p>{figure}")
    }

    fn rules(&self) -> String {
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
            Some(Outcome::Class(_)) => "<th>of its class</th><th>of others</th>",
            Some(Outcome::Number) => "<th>examples</th>",
            _ => "<th>positives</th><th>negatives</th>",
        };
        let table = |rules: std::ops::Range<usize>| {
            format!(
                r#"<table class="rules"><tr><th>rule</th><th>if</th><th>then</th>{counted}</tr>{}</table>"#,
                rules.map(|rule| self.row(rule)).collect::<String>()
            )
        };
        let open = if is_sum { self.rules.len().min(OPEN_RULES) } else { self.rules.len() };
        let rest = (open < self.rules.len()).then(|| {
            format!(
                "<details><summary>{} more rules</summary>{}</details>",
                self.rules.len() - open,
                table(open..self.rules.len())
            )
        });
        format!("<p>{opening}</p>{}{}{}", tree.unwrap_or_default(), table(0..open), rest.unwrap_or_default())
    }

    fn row(&self, rule: usize) -> String {
        let PerClass { pos, neg } = self.results.covers.get(rule).copied().unwrap_or_default();
        let is_number = self.file.scoring.as_ref().is_some_and(|own| own.outcome == Outcome::Number);
        format!(
            "<tr><td>{}</td><td>{}<br><code>{}</code></td><td>{}</td><td>{pos}</td>{}</tr>",
            rule + 1,
            escaped(&self.rules[rule].to_words(self.layout)),
            escaped(&self.file.model.rules[rule].clause),
            escaped(&self.conclusion(rule)),
            if is_number { String::new() } else { format!("<td>{neg}</td>") }
        )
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
    fn labelled_samples(&self) -> String {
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
            (error, [example, &label, &predicted, &rule].map(|cell| format!("<td>{}</td>", escaped(cell))).concat())
        };
        let mut rows = Vec::from_iter(self.samples.iter().zip(&self.labels).map(row));
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (best, worst) = (
            rows.iter().take(SAMPLES).map(|row| ("best", row)),
            rows.iter().skip(SAMPLES).rev().take(SAMPLES).map(|row| ("worst", row)),
        );
        let rows: String =
            best.chain(worst).map(|(kind, (_, cells))| format!("<tr><td>{kind}</td>{cells}</tr>")).collect();
        format!(
            r#"<table class="examples"><tr><th></th><th>example</th><th>label</th><th>predicted</th><th>rule</th></tr>{rows}</table>"#
        )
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
