//! QuickFOIL (Zeng, Patel and Page, 2014): a greedy search by MCC and AUE over bindings.
//!
//! The paper does not say how to get past a literal that adds a variable and has no gain of its
//! own. Here such a literal is scored by the best literal on its new variables, and both are added.

use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Method, Selection};
use hornet_logic::score::{binding_mcc, mcc};
use hornet_logic::{Clause, Counts, Literal, PerClass, Result};

use super::{USUAL_PRECISION, prune};
use crate::learn::Learner;
use crate::learn::search::{Search, Tallied};

/// A literal has no gain of its own if it keeps this share of the positive examples.
const BRIDGE_RECALL: f64 = 0.9;
const LEAST_RECALL: f64 = 0.3;
/// A literal that splits the bindings this well is taken without looking further, even if it excludes no example.
const CLEAR_MCC: f64 = 0.2;
/// A rule that cannot be made as precise as is usual is kept if it is right more often than wrong.
const LEAST_PRECISION: f64 = 0.5;
/// The least MCC over examples that a literal must be worth: less is taken to be noise.
const LITERAL_WORTH: f64 = 0.002;

pub(in crate::learn) struct QuickFoil<'a>(pub(in crate::learn) &'a Search<'a>);

/// A longer clause, with its score and counts.
struct Step {
    clause: Clause,
    score: f64,
    counts: Counts,
}

#[async_trait::async_trait]
impl Learner for QuickFoil<'_> {
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>> {
        let search = self.0;
        let examples = search.selection(theory);
        let all = search.remaining(theory).await?;
        let merit = |covers: PerClass<u64>| mcc(covers.map(|count| count as f64), all.map(|count| count as f64));

        let mut clause = Clause::most_general(search.schema);
        let mut best = (clause.clone(), all);
        let mut alternatives = Vec::<Step>::new();
        while best.1.neg > 0 {
            match self.steps(&examples, &clause).await? {
                Some(steps) => alternatives = steps,
                None => search.note_skipped(&clause),
            }
            let Some(step) = alternatives.pop() else { break };
            search.show(theory, &step.clause);
            let covers = step.counts.examples();
            tracing::debug!(step.score, ?covers, clause = step.clause.to_prolog(search.schema));
            let is_vague = search.precision(best.1) < USUAL_PRECISION;
            // Precision is worth some merit, but a clause that has lost most of it is only a corner of the rule.
            let is_corner = merit(covers) < merit(best.1) / 2.0 && search.precision(best.1) >= LEAST_PRECISION;
            if merit(covers) > merit(best.1) + LITERAL_WORTH
                || is_vague && !is_corner && search.precision(covers) >= USUAL_PRECISION
            {
                best = (step.clause.clone(), covers);
            } else if !is_vague || merit(covers) < merit(best.1) / 2.0 {
                break;
            }
            clause = step.clause;
        }
        if best.0.body.is_empty() {
            return Ok(None);
        }
        let least = search.settings.min_precision.unwrap_or(USUAL_PRECISION).min(search.precision(best.1));
        let (rule, covers) =
            prune(
                search,
                &examples,
                best.0,
                |covers| if search.precision(covers) >= least { merit(covers) } else { -1.0 },
            )
            .await?;
        // The chi-squared of a split is its examples times its squared MCC.
        let is_chance = (all.pos + all.neg) as f64 * merit(covers).powi(2)
            < rule.body.len() as f64 * ((all.pos + all.neg) as f64).ln();
        if is_chance {
            search.reject(&rule, "it could be chance");
        }
        Ok((!is_chance && search.is_acceptable(&rule, covers, LEAST_PRECISION)).then_some(rule))
    }
}

impl QuickFoil<'_> {
    /// The ways to go on that beat doing nothing, the best last; none if the clause has too many bindings.
    async fn steps(&self, examples: &Selection, clause: &Clause) -> Result<Option<Vec<Step>>> {
        let search = self.0;
        let batch = Batch { prefix: Vec::new(), candidates: search.candidates(clause) };
        let plain = search.count(examples.clone(), clause, &[batch], Method::Bindings, u64::MAX).await?.remove(0);
        if plain.overflow > 0 {
            return Ok(None);
        }
        let mut steps = self.best_steps(clause, &plain, &plain.clause);
        let is_clear = |step: &Step| {
            binding_mcc(&plain.clause, &step.counts) >= CLEAR_MCC
                && step.counts.pos.examples as f64 >= LEAST_RECALL * plain.clause.pos.examples as f64
        };
        let looks_ahead = !steps.first().is_some_and(is_clear);
        let keeps_positives = |counted: &&Counted| {
            looks_ahead
                && !search.is_known_row(clause, &counted.literal)
                && counted.counts.pos.examples as f64 >= BRIDGE_RECALL * plain.clause.pos.examples as f64
        };
        let bridges =
            plain.literals.iter().filter(keeps_positives).map(|counted| clause.with(search.schema, &counted.literal));
        let bridges: Vec<Clause> = bridges
            .filter(|bridge| bridge.variable_count() > clause.variable_count() && search.allows(bridge))
            .collect();
        let batch = |bridge: &Clause| {
            let mut candidates = search.candidates(bridge);
            candidates
                .retain(|literal: &Literal| literal.variables().any(|var| var.index() >= clause.variable_count()));
            Batch { prefix: bridge.body[clause.body.len()..].to_vec(), candidates }
        };
        let batches: Vec<Batch> = bridges.iter().map(batch).collect();
        let beyond = search.count(examples.clone(), clause, &batches, Method::Bindings, u64::MAX).await?;

        for (bridge, tallied) in bridges.iter().zip(&beyond) {
            if tallied.overflow > 0 {
                search.note_skipped(bridge);
            } else {
                steps.extend(self.best_steps(bridge, tallied, &plain.clause));
            }
        }
        // Of equal scores, the one that was generated first comes last.
        steps.reverse();
        steps.sort_by(|a, b| {
            rank(a.score, &a.counts, &plain.clause).total_cmp(&rank(b.score, &b.counts, &plain.clause))
        });
        Ok(Some(steps))
    }

    fn best_steps(&self, clause: &Clause, tallied: &Tallied, start: &Counts) -> Vec<Step> {
        let search = self.0;
        let score = self.0.settings.score;
        let is_progress = |counts: &Counts| {
            search.precision(counts.examples()) > search.precision(start.examples())
                || counts.pos.examples == start.pos.examples && binding_mcc(&tallied.clause, counts) >= CLEAR_MCC
        };
        let mut scored: Vec<(f64, &Counted)> =
            tallied.literals.iter().map(|counted| (score.of(&tallied.clause, &counted.counts), counted)).collect();
        scored.retain(|(value, counted)| *value > score.neutral() && is_progress(&counted.counts));
        scored.sort_by(|a, b| rank(b.0, &b.1.counts, start).total_cmp(&rank(a.0, &a.1.counts, start)));
        let steps = scored.into_iter().map(|(score, counted)| Step {
            clause: search.refined(clause, &counted.literal),
            score,
            counts: counted.counts,
        });
        steps.filter(|step| search.allows(&step.clause)).take(4).collect()
    }
}

/// Where an example has many bindings, every MCC is small and a literal that keeps one positive
/// binding wins on AUE alone. So a literal that loses most positives ranks below all that do not.
fn rank(score: f64, counts: &Counts, start: &Counts) -> f64 {
    let recall = counts.pos.examples as f64 / start.pos.examples as f64;
    if recall >= LEAST_RECALL { score } else { recall - 1.0 }
}
