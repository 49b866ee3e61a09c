//! The refinements of a clause: one literal, or a bridge and then one literal.

use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Method};
use hornet_logic::{Clause, Comparison, Literal, Op, Operand, PerClass, Result};

use super::bridge::{self, affordable, forms, leads_on, splits};
use super::context::{Node, SearchContext};
use crate::learn::constants::{LOOKAHEAD, MAX_NEGATIONS, MAX_NOISE, RACE, ROW_WORK, SAMPLE, SHORTLIST};
use crate::learn::length::{length, literal_length};

/// How hard to look.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// The covered examples of each class to count on.
    pub(super) examples: f64,
    /// The work for bridges of one literal.
    near: f64,
    /// The work for longer bridges.
    far: f64,
    /// How many literals that only split the examples are looked past too. Two may say together
    /// what neither says alone.
    splits: usize,
    /// Whether bridges that the pilot sample shows no use for are dropped, when it shows a clear use for others.
    races: bool,
}

impl Effort {
    /// Each level has twice the work of the one below for near bridges, and four times for far ones.
    pub(super) fn of_level(level: u32) -> Self {
        let times = f64::from(1 << level);
        Self {
            examples: SAMPLE * times.min(2.0),
            near: LOOKAHEAD * times,
            far: LOOKAHEAD * times * times / RACE,
            splits: 2 * SHORTLIST * level as usize,
            races: level == 0,
        }
    }

    /// For a round of the search for exact rules. The first is far cheaper than a step of the usual search.
    pub(super) fn of_round(round: u32) -> Self {
        let near = LOOKAHEAD * RACE.powi(round as i32 - 2);
        Self { near, far: near / 2.0, splits: SHORTLIST * round as usize, ..Self::of_level(0) }
    }

    /// Past no literal but those that lead down to an example's own rows.
    pub(super) fn least() -> Self {
        Self { near: 0.0, far: 0.0, splits: 0, ..Self::of_level(1) }
    }

    /// The same on another number of examples.
    pub(super) fn on(self, examples: f64) -> Self {
        Self { examples, ..self }
    }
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
        if plain.overflow as f64 * RACE > counted.pos + counted.neg {
            search.note_skipped(clause);
            return Ok(Self { stems: Vec::new(), counted, covers: node.covers });
        }
        if clause.variable_count() >= language.max_variables {
            search.note_limit("--max-variables");
        }
        let mut stems = vec![(clause.clone(), plain.literals)];
        let mut level = vec![(0, 0)];
        // The work is for so many bridges, however many examples they are counted on.
        let scale = (counted.pos + counted.neg + ROW_WORK) / (2.0 * SAMPLE + ROW_WORK);
        // A recursive rule takes its arguments apart and puts a result together, so it needs bridges on both sides.
        let scale = if search.settings.recursion { 2.0 * scale } else { scale };
        let mut budget = effort.near * scale;
        for depth in 1.. {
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
            // A bridge must keep enough positives to show in a pilot sample.
            offers.retain(|(_, offer)| offer.counts.pos.examples as f64 * SAMPLE / RACE >= counted.pos.max(1.0));
            // Steps to other examples' rows come last, and the narrowest of them first.
            let fan_out =
                |offer: &Counted| offer.literal.atom().and_then(|atom| search.grammar.sideways(atom, |_| true));
            offers.sort_by_cached_key(|(_, offer)| (fan_out(offer), std::cmp::Reverse(offer.counts.pos.examples)));
            let bridges = offers
                .into_iter()
                .flat_map(|(stem, offer)| forms(context, stem, &offer.literal))
                .filter(|bridge| search.allows(&bridge.clause));
            let mut bridges = affordable(context, node, bridges, &mut budget, counted.pos + counted.neg).await?;
            if effort.races {
                bridges = bridge::finalists(context, node, bridges).await?;
            }
            if depth == 1 {
                let splits = splits(context, &stems[0], counted.pos).take(effort.splits);
                bridges.extend(splits.map(|split| (split.batch(context, clause), split)));
            }
            if bridges.is_empty() {
                break;
            }
            let (batches, bridges): (Vec<Batch>, Vec<_>) = bridges.into_iter().unzip();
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
            budget = if depth == 1 { effort.far * scale } else { budget };
        }
        Ok(Self { stems, counted, covers: node.covers })
    }

    /// The clauses with the greatest merit, given the counts in the sample and the length. Some may have none.
    pub(super) fn best(
        &self,
        context: &SearchContext<'_>,
        count: usize,
        merit: impl Fn(PerClass<f64>, f64) -> Option<f64>,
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
                    ranked.extend(merit(covers, stem_length + added).map(|merit| (merit, stem, literal, covers)));
                }
            }
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut best, mut seen) = (Vec::new(), Vec::new());
        for (_, stem, literal, covers) in ranked {
            // Refinements with the same counts are nearly always one condition, spelled in two ways.
            if seen.iter().filter(|other| **other == covers).count() > usize::from(covers.pos < SAMPLE / RACE) {
                continue;
            }
            let clause = if stem.body.last() == Some(literal) {
                stem.clone()
            } else {
                context.search.grammar.extended(stem, literal)
            };
            let clause = context.search.grammar.merged(clause);
            if negations(&clause) <= MAX_NEGATIONS && context.search.allows(&clause) {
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
        let holds = |counted: &&Counted| counted.counts.pos.examples as f64 >= (1.0 - MAX_NOISE) * self.counted.pos;
        plain.filter(holds).map(|counted| &counted.literal).filter(|literal| matches!(literal, Literal::Atom(_)))
    }
}

/// The literals that say what an example is not, of which those on the head alone count half.
fn negations(clause: &Clause) -> usize {
    let halves = |literal: &Literal| match literal {
        Literal::Not(_) | Literal::Compare(Comparison { op: Op::Differs, right: Operand::Constant(_), .. }) => {
            1 + usize::from(literal.variables().any(|var| var.index() >= clause.arity))
        }
        _ => 0,
    };
    clause.body.iter().map(halves).sum::<usize>().div_ceil(2)
}
