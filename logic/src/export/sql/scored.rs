//! Rules over features as one query on the table of examples.

use std::collections::BTreeMap;

use super::aggregate::{Joined, and};
use super::cell::{double, number, string};
use super::rule::Body;
use super::{ROW, SqlDialect, Writer, indented};
use crate::export::reserved::identifier;
use crate::features::{Feature, Layout, Rule, Step, Test};
use crate::model::ModelFile;
use crate::probability::Probabilities;
use crate::scoring::{Combination, Outcome, Scoring};
use crate::{Clause, Error, Result, Var};

/// The weights that are added within one pair of brackets. Databases limit the depth of an expression.
const GROUP: usize = 50;

/// The subqueries that the tests so far need.
struct Tests<'a> {
    examples: Body<'a>,
    layout: &'a Layout<'a>,
    paths: BTreeMap<&'a [Step], Joined<'a>>,
}

impl<'a> Writer<'a> {
    /// The examples that a rule covers; or, with a scoring, every example with what `predict` says of it.
    pub(super) fn scored(&self, file: &ModelFile, rules: &[Rule]) -> Result<String> {
        if self.dialect == SqlDialect::DataFusion {
            return Err(Error::input(
                "aggregates, weights and labels need a lateral join, which DataFusion lacks; use the dialect duckdb or postgres",
            ));
        }
        let layout = Layout::new(self.schema(), &file.model.predicates, self.database);
        // The first time shows which tables need their rows numbered.
        self.scored_query(file, rules, &layout)?;
        let query = self.scored_query(file, rules, &layout)?;
        let tables = Vec::from_iter(self.numbered.borrow().clone().iter().map(|name| self.numbering(name)));
        Ok(if tables.is_empty() { query } else { format!("WITH {}\n{query}", tables.join(",\n")) })
    }

    fn scored_query<'q>(&'q self, file: &ModelFile, rules: &'q [Rule], layout: &'q Layout<'q>) -> Result<String> {
        let examples = Body::of_atoms(self, &Clause::most_general(self.schema()), |_| true)?;
        let mut tests = Tests { examples: examples.clone(), layout, paths: BTreeMap::new() };
        let body = |rule: &'q Rule| rule.tests.iter().map(|test| tests.test(test)).collect::<Result<_>>().map(and);
        let bodies: Vec<String> = rules.iter().map(body).collect::<Result<_>>()?;
        let from = examples.select.joined("\n") + &tests.paths.values().filter_map(Joined::lateral).collect::<String>();

        let arguments = || (0..self.outputs.len()).filter(|&argument| !self.is_label(argument));
        let (own, names) = match self.outputs[0] == [ROW] {
            true => (format!("{}.*", examples.select.alias(0)), "*".to_owned()),
            false => {
                let cells =
                    Vec::from_iter(arguments().flat_map(|argument| examples.values[&Var(argument as u8)].clone()));
                let names = Vec::from_iter(arguments().flat_map(|argument| self.outputs[argument].clone()));
                (self.named(&cells, &names, false), self.listed(|argument| !self.is_label(argument)))
            }
        };
        let covered = || {
            Vec::from_iter(bodies.iter().map(|body| {
                if bodies.len() > 1 && body.contains(" AND ") { format!("({body})") } else { body.clone() }
            }))
            .join("\n  OR ")
        };
        let Some(Scoring { outcome, combination }) = &file.scoring else {
            let probability = file
                .model
                .probabilities
                .as_ref()
                .map(|own| format!(",\n  {} AS probability", probability(own, &bodies)));
            return Ok(format!("SELECT {own}{}{from}\nWHERE {}", probability.unwrap_or_default(), covered()));
        };
        let class = |class: usize| match outcome {
            Outcome::Class(classes) => string(&classes[class], self.dialect),
            _ => (class == 1).to_string().to_uppercase(),
        };
        let (inner, outer) = match combination {
            Combination::First { values } => {
                let cases = |value: &dyn Fn(usize) -> String| {
                    let arms: String =
                        (0..values.len()).map(|rule| format!("\n    WHEN {} THEN {}", rule + 1, value(rule))).collect();
                    format!("CASE hornet_rule{arms}\n  END")
                };
                let scoring = Scoring { outcome: outcome.clone(), combination: combination.clone() };
                let outer = match outcome {
                    Outcome::Number => format!("{} AS predicted", cases(&|rule| number(values[rule][0]))),
                    _ => {
                        let chance = |rule: usize| {
                            number(values[rule][if *outcome == Outcome::Truth { 1 } else { scoring.class_of(rule) }])
                        };
                        format!(
                            "{} AS predicted,\n  {} AS confidence",
                            cases(&|rule| class(scoring.class_of(rule))),
                            cases(&chance)
                        )
                    }
                };
                let arms: String = (1..)
                    .zip(&bodies)
                    .map(|(rule, body): (usize, _)| format!("\n    WHEN {body} THEN {rule}"))
                    .collect();
                (format!("CASE{arms}\n    ELSE {}\n  END AS hornet_rule", bodies.len()), outer)
            }
            Combination::Sum { base, weights } => {
                let name = |score: usize| format!("hornet_score_{}", score + 1);
                let score = |(score, base): (usize, &f64)| {
                    let own = bodies.iter().zip(weights).filter(|(_, (own, _))| *own == score);
                    format!("{} AS {}", sum(*base, own.map(|(body, (_, weight))| (body, *weight))), name(score))
                };
                let all = Vec::from_iter((0..base.len()).map(name));
                let greatest = format!("GREATEST({})", all.join(", "));
                let outer = match (outcome, &all[..]) {
                    (Outcome::Number, _) => format!("{} AS predicted", all[0]),
                    (Outcome::Truth, _) => format!("{0} >= 0 AS predicted, 1 / (1 + EXP(-{0})) AS confidence", all[0]),
                    (_, [odds]) => format!(
                        "CASE WHEN {odds} >= 0 THEN {} ELSE {} END AS predicted,\n  1 / (1 + EXP(-ABS({odds}))) AS confidence",
                        class(1),
                        class(0)
                    ),
                    _ => {
                        let arms: String = (0..all.len())
                            .rev()
                            .map(|own| format!("\n    WHEN {} THEN {}", all[own], class(own)))
                            .collect();
                        let powers = Vec::from_iter(all.iter().map(|own| format!("EXP({own})"))).join(" + ");
                        format!(
                            "CASE {greatest}{arms}\n  END AS predicted,\n  EXP({greatest}) / ({powers}) AS confidence"
                        )
                    }
                };
                (Vec::from_iter(base.iter().enumerate().map(score)).join(",\n  "), outer)
            }
        };
        Ok(format!(
            "SELECT {names},\n  {outer}\nFROM (\n{}\n) AS scored",
            indented(&format!("SELECT {own},\n  {inner}{from}"))
        ))
    }
}

impl<'a> Tests<'a> {
    /// It may be NULL where the test fails.
    fn test(&mut self, test: &'a Test) -> Result<String> {
        let denied = |sql: String, is_negated: bool| if is_negated { format!("({sql}) IS NOT TRUE") } else { sql };
        let aggregate = match &*test.feature {
            Feature::Aggregate(aggregate) => aggregate,
            Feature::Holds(clause) => {
                let mut body = Body::of_atoms(self.examples.writer, clause, |_| true)?;
                body.finish(clause)?;
                return Ok(denied(and(body.select.on_first_table(" ")), test.as_truth() == Some(false)));
            }
        };
        if !self.paths.contains_key(&aggregate.path[..]) {
            let table = aggregate.path.last().map_or("", |step| self.layout.table_name(step.relation));
            let alias = identifier(&format!("of_{}_{}", &table[..table.floor_char_boundary(40)], self.paths.len() + 1));
            self.paths.insert(&aggregate.path, Joined::new(&self.examples, self.layout, &aggregate.path, alias)?);
        }
        let joined = self.paths.get_mut(&aggregate.path[..]).ok_or_else(|| Error::internal("a path is not joined"))?;
        if let Some((rows, is_negated)) = test.as_existence()
            && let Some(own) = joined.own_test(&rows)?
        {
            return Ok(denied(own, is_negated));
        }
        Ok(denied(joined.test(aggregate, test.comparison)?, test.is_negated))
    }
}

/// A number, and the weights of the conditions that hold.
fn sum<'s>(base: f64, terms: impl Iterator<Item = (&'s String, f64)>) -> String {
    let terms =
        Vec::from_iter(terms.map(|(body, weight)| format!("CASE WHEN {body} THEN {} ELSE 0 END", number(weight))));
    let groups = terms.chunks(GROUP).map(|group| format!(" + (\n    {})", group.join("\n    + ")));
    double(base) + &groups.collect::<String>()
}

fn probability(probabilities: &Probabilities, bodies: &[String]) -> String {
    let (base, weights, link) = super::log_weights(probabilities);
    link(&sum(base, bodies.iter().zip(weights)))
}
