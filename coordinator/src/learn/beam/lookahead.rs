//! The refinements of a clause: one literal, or a bridge and then one literal.

use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Method};
use hornet_logic::{Clause, Literal, PerClass, Result};

use super::bridge::{self, BATCH_ROWS, affordable, forms, leads_on, splits};
use super::context::{Node, SearchContext};
use super::{length, literal_length};

const MAX_DEPTH: usize = 5;
/// A bridge must keep this share of the positives, unless there is room to spare.
const MIN_RECALL: f64 = 0.1;
/// How hard to look.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// The covered examples of each class to count on.
    pub(super) examples: f64,
    /// The bindings for each example that bridges of one literal may add up to.
    pub(super) near_rows: f64,
    /// The same for longer bridges.
    pub(super) far_rows: f64,
    /// How many literals that only split the examples are looked past too. Two may say together
    /// what neither says alone.
    pub(super) splits: usize,
    /// Whether bridges that the pilot sample shows no use for are dropped, when it shows a clear use for others.
    pub(super) races: bool,
}

/// The counted refinements of one clause.
pub(super) struct Refinements {
    /// Each clause that was built on, and the counts of the literals after it.
    stems: Vec<(Clause, Vec<Counted>)>,
    /// The covered examples that were counted.
    pub(super) counted: PerClass<f64>,
    covers: PerClass<f64>,
}

impl Refinements {
    pub(super) async fn of(context: &SearchContext<'_>, node: &Node, effort: Effort) -> Result<Self> {
        let search = context.search;
        let language = context.search.language();
        let clause = &node.clause;
        let examples = context.sample(node.covers, effort.examples);
        let batch = Batch { prefix: Vec::new(), candidates: search.candidates(clause) };
        let plain = search.count(examples.clone(), clause, &[batch], Method::Examples, u64::MAX).await?.remove(0);
        let counted = plain.clause.examples().map(|count| count as f64);
        if plain.overflow as f64 > 0.2 * (counted.pos + counted.neg) {
            search.note_skipped(clause);
            return Ok(Self { stems: Vec::new(), counted, covers: node.covers });
        }
        if clause.variable_count() >= language.max_variables {
            search.note_limit("--max-variables");
        }
        let mut stems = vec![(clause.clone(), plain.literals)];
        let mut level = vec![(0, 0)];
        let mut budget = effort.near_rows;
        for depth in 1..=MAX_DEPTH {
            let mut offers: Vec<(&Clause, &Counted)> = Vec::new();
            for &(stem, first_new) in &level {
                let (clause, literals) = &stems[stem];
                offers.extend(
                    literals
                        .iter()
                        .filter(|counted| {
                            clause.body.last() != Some(&counted.literal)
                                && leads_on(context, clause, &counted.literal, first_new)
                        })
                        .map(|counted| (clause, counted)),
                );
            }
            offers.retain(|(_, offer)| offer.counts.pos.examples as f64 >= (MIN_RECALL * counted.pos).clamp(1.0, 20.0));
            // Steps to other examples' rows come last, and the narrowest of them first.
            let fan_out =
                |offer: &Counted| offer.literal.atom().and_then(|atom| search.grammar.sideways(atom, |_| true));
            offers.sort_by_cached_key(|(_, offer)| (fan_out(offer), std::cmp::Reverse(offer.counts.pos.examples)));
            let bridges = offers
                .into_iter()
                .flat_map(|(stem, offer)| forms(context, stem, &offer.literal))
                .filter(|bridge| search.allows(&bridge.clause));
            let mut bridges = affordable(
                context,
                node,
                bridges.take((budget / BATCH_ROWS) as usize).collect(),
                &mut budget,
                effort.races,
            )
            .await?;
            if depth == 1 {
                bridges.extend(splits(context, &stems[0], counted.pos).take(effort.splits));
            }
            if bridges.is_empty() {
                break;
            }
            let batches: Vec<Batch> = bridges.iter().map(|bridge| bridge.batch(context, clause)).collect();
            let tallies = bridge::count(context, examples.clone(), clause, &bridges, &batches).await?;
            level.clear();
            for (bridge, tallied) in bridges.into_iter().zip(tallies) {
                level.extend(bridge.leads_on.then_some((stems.len(), bridge.first_new)));
                // A bridge is a refinement too: its last literal is listed again, with its own counts.
                let itself = bridge
                    .clause
                    .body
                    .last()
                    .map(|literal| Counted { literal: literal.clone(), counts: tallied.clause });
                stems.push((bridge.clause, itself.into_iter().chain(tallied.literals).collect()));
            }
            budget = if depth == 1 { effort.far_rows } else { budget };
        }
        Ok(Self { stems, counted, covers: node.covers })
    }

    /// The clauses with the greatest merit, given the counts in the sample and the length. None has a merit of minus infinity.
    pub(super) fn best(
        &self,
        context: &SearchContext<'_>,
        count: usize,
        merit: impl Fn(PerClass<f64>, f64) -> f64,
    ) -> Vec<Clause> {
        let mut ranked = Vec::new();
        for (stem, literals) in &self.stems {
            let stem_length = length(stem);
            for Counted { literal, counts } in literals {
                let covers = counts.examples().map(|count| count as f64);
                if covers.pos > 0.0 && covers.neg < self.counted.neg {
                    let added = match literal {
                        _ if stem.body.last() == Some(literal) => 0.0,
                        _ if context.search.is_known_row(stem, literal) => literal_length(literal) - 1.0,
                        _ => literal_length(literal),
                    };
                    ranked.push((merit(covers, stem_length + added), stem, literal, covers));
                }
            }
        }
        ranked.retain(|(merit, ..)| *merit > f64::NEG_INFINITY);
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut best, mut seen) = (Vec::new(), Vec::new());
        for (_, stem, literal, covers) in ranked {
            // Refinements with the same counts are nearly always one condition, spelled in two ways.
            if seen.iter().filter(|other| **other == covers).count() > usize::from(covers.pos < 30.0) {
                continue;
            }
            let clause = if stem.body.last() == Some(literal) {
                stem.clone()
            } else {
                context.search.grammar.extended(stem, literal)
            };
            let clause = context.search.grammar.merged(clause);
            if context.search.allows(&clause) {
                seen.push(covers);
                best.push(clause);
            }
            if best.len() == count {
                break;
            }
        }
        best
    }

    /// Counts in the sample, as counts among the remaining examples.
    pub(super) fn scaled(&self, covers: PerClass<f64>) -> PerClass<f64> {
        PerClass::from_fn(|class| covers[class] * self.covers[class] / self.counted[class].max(1.0))
    }

    /// The literals without new variables that hold of nearly every covered positive.
    pub(super) fn implied(&self) -> impl Iterator<Item = &Literal> {
        let plain = self.stems.first().into_iter().flat_map(|(_, literals)| literals);
        let holds = |counted: &&Counted| counted.counts.pos.examples as f64 >= 0.95 * self.counted.pos;
        plain.filter(holds).map(|counted| &counted.literal).filter(|literal| matches!(literal, Literal::Atom(_)))
    }
}
