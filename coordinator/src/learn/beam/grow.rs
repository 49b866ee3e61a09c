//! The beam. It has one place for each of several objectives, from recall to precision, so that a
//! clause that is slow to pay off is not crowded out by its own near misses.

use hornet_logic::containment::equivalent;
use hornet_logic::score::{evidence, mcc};
use hornet_logic::{Clause, Literal, PerClass, Result};

use super::context::{Node, SearchContext};
use super::lookahead::{Effort, Refinements};
use super::{length, price};

const USUAL: Effort = Effort { examples: 250.0, near_rows: 2500.0, far_rows: 400.0, splits: 0, races: true };
/// For a second start, after one that found nothing.
const HARD: Effort = Effort { examples: 400.0, near_rows: 5000.0, far_rows: 2500.0, splits: 24, races: false };
/// The covered examples of each class on which the best refinements are compared.
const COMPARISON_SAMPLE: f64 = 1500.0;
/// The refinements of each clause that each objective has counted again.
const SHORTLIST: usize = 4;
/// The examples of each class on which literals are tried for dropping.
const DROP_SAMPLE: f64 = 600.0;
/// The negated literals on body variables that the beam may put in a clause. Without a limit it covers
/// several rules at once by listing what their objects are not, and has no literals left to tell them
/// apart. Polishing may add more.
pub(super) const MAX_NEGATIONS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Objective {
    /// Matthews' correlation.
    Balance,
    /// Recall, less a third of the false-positive rate: gives up positives only for a large gain.
    Recall,
}

pub(super) const OBJECTIVES: [Objective; 2] = [Objective::Balance, Objective::Recall];

/// The best clause for each objective.
pub(super) async fn leaders(context: &SearchContext<'_>) -> Result<Vec<Node>> {
    let mut best = OBJECTIVES.map(|_| context.root());
    let mut beam = vec![context.root()];
    let mut expanded = Vec::<Clause>::new();
    let mut efforts = [USUAL, HARD].into_iter();
    let mut effort = efforts.next();
    while let Some(now) = effort
        && !beam.is_empty()
    {
        let mut children = Vec::new();
        for node in &beam {
            let refinements = Refinements::of(context, node, now).await?;
            let mut shortlist = Vec::new();
            for objective in OBJECTIVES {
                let ranked = refinements.best(context, SHORTLIST, |covers, length| {
                    objective.merit(context, refinements.scaled(covers), length)
                });
                shortlist.extend(ranked.into_iter().filter(|clause| !shortlist.contains(clause)).collect::<Vec<_>>());
            }
            shortlist.retain(|clause| negations(clause) <= MAX_NEGATIONS);
            children.extend(context.measure(context.sample(node.covers, COMPARISON_SAMPLE), shortlist).await?);
        }
        expanded.extend(beam.iter().map(|node| node.clause.clone()));

        let mut next = Vec::<Node>::new();
        let mut is_progress = false;
        for (objective, best) in OBJECTIVES.into_iter().zip(&mut best) {
            let is_new = |clause: &Clause, next: &[Node]| {
                !next.iter().map(|node| &node.clause).chain(&expanded).any(|other| equivalent(other, clause))
            };
            children.sort_by(|a, b| objective.of(context, b).total_cmp(&objective.of(context, a)));
            let Some(child) = children.iter().find(|child| is_new(&child.clause, &next)) else { continue };
            let shortened = shorten(context, child.clone(), objective).await?;
            let child = if is_new(&shortened.clause, &next) { shortened } else { child.clone() };
            tracing::debug!(?objective, merit = objective.of(context, &child), covers = ?child.covers, clause = child.clause.to_prolog(context.search.schema));
            for contender in [&children[0], &child] {
                if objective.of(context, contender) > objective.of(context, best) {
                    is_progress |= is_significant(context, contender);
                    *best = contender.clone();
                }
            }
            next.push(child);
        }
        context.search.show(context.theory, &best[0].clause);
        let leader = best.iter().find(|leader| is_significant(context, leader));
        *context.search.leader.lock() = leader.map(|leader| leader.clause.clone());
        let is_perfect = best[0].covers.neg == 0.0 && best[0].covers.pos >= context.remaining.pos as f64;
        effort = match is_progress {
            true if is_perfect => None,
            true => Some(USUAL),
            // With nothing to show, look harder from the start, not from a lucky split.
            false if !best.iter().any(|leader| is_significant(context, leader)) => {
                efforts.next().inspect(|_| next = vec![context.root()])
            }
            false => None,
        };
        // Clauses with the same counts on many examples are nearly always one condition, spelled in two ways.
        next.dedup_by(|a, b| a.covers == b.covers && a.covers.pos > 100.0);
        beam = next.into_iter().filter(|node| node.covers.neg > 0.0).collect();
    }
    let mut leaders = best.to_vec();
    leaders.dedup_by(|a, b| a.clause == b.clause);
    leaders.retain(|leader| !leader.clause.body.is_empty());
    Ok(leaders)
}

/// The negated literals on variables of the body.
fn negations(clause: &Clause) -> usize {
    let is_on_body = |literal: &&Literal| matches!(literal, Literal::Not(atom) if atom.variables().any(|var| var.index() >= clause.arity));
    clause.body.iter().filter(is_on_body).count()
}

/// Whether a clause says something, even if not yet enough to pay for all of its literals.
pub(super) fn is_significant(context: &SearchContext<'_>, node: &Node) -> bool {
    let all = context.root().covers;
    evidence(node.covers, PerClass::from_fn(|class| (all[class] - node.covers[class]).max(0.0))) > 1.5 * price(all)
}

/// Drops the literals that later ones have made needless or harmful.
async fn shorten(context: &SearchContext<'_>, mut node: Node, objective: Objective) -> Result<Node> {
    while node.clause.body.len() > 1 {
        let shorter = super::variants::shorter(context.search, &node.clause);
        let mut screened = context.measure_wider(&node, DROP_SAMPLE, shorter).await?;
        screened.retain(|shorter| objective.of(context, shorter) >= objective.of(context, &node));
        screened.sort_by(|a, b| objective.of(context, b).total_cmp(&objective.of(context, a)));
        let Some(shorter) = screened.into_iter().next() else { break };
        node = shorter;
    }
    Ok(node)
}

impl Objective {
    pub(super) fn of(self, context: &SearchContext<'_>, node: &Node) -> f64 {
        self.merit(context, node.covers, length(&node.clause))
    }

    pub(super) fn merit(self, context: &SearchContext<'_>, covers: PerClass<f64>, length: f64) -> f64 {
        let all = context.root().covers;
        let weights = context.search.weights();
        let weighted = |counts: PerClass<f64>| PerClass::from_fn(|class| counts[class] * weights[class]);
        let value = match self {
            Self::Balance => mcc(weighted(covers), weighted(all)),
            Self::Recall => covers.pos / all.pos - 0.35 * covers.neg / all.neg.max(1.0),
        };
        // A literal must be worth a little more than sampling error can give it.
        value
            - length * 0.08 / all.pos.clamp(25.0, COMPARISON_SAMPLE).sqrt()
                * if self == Self::Recall { 0.35 } else { 1.0 }
    }
}
