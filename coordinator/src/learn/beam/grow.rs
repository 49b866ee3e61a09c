//! The beam. It has one place for each of two objectives, so that a
//! clause that is slow to pay off is not crowded out by its own near misses.

use hornet_logic::containment::equivalent;
use hornet_logic::score::mcc;
use hornet_logic::{Clause, PerClass, Result};

use super::context::{Node, SearchContext};
use super::lookahead::{Effort, Refinements};
use crate::learn::constants::{LITERAL_WEIGHT, NEGATIVE_WEIGHT, RACE, SAMPLE, SHORTLIST};
use crate::learn::length::length;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Objective {
    /// Matthews' correlation.
    Balance,
    /// Recall, less a part of the false-positive rate: gives up positives only for a large gain.
    Recall,
}

pub(super) const OBJECTIVES: [Objective; 2] = [Objective::Balance, Objective::Recall];

/// The best clause for each objective.
pub(super) async fn leaders(context: &SearchContext<'_>) -> Result<Vec<Node>> {
    let is_significant = |node: &Node| context.is_significant(node);
    let mut best = OBJECTIVES.map(|_| context.root());
    let mut beam = vec![context.root()];
    let mut expanded = Vec::<Clause>::new();
    let mut efforts = [0, 1].map(Effort::of_level).into_iter();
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
                    Some(objective.merit(context, refinements.scaled(covers), length))
                });
                shortlist.extend(ranked.into_iter().filter(|clause| !shortlist.contains(clause)).collect::<Vec<_>>());
            }
            children.extend(context.measure(context.sample(node.covers, SAMPLE * RACE), shortlist).await?);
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
                    is_progress |= is_significant(contender);
                    *best = contender.clone();
                }
            }
            next.push(child);
        }
        context.search.show(context.theory, &best[0].clause);
        let leader = best.iter().find(|leader| is_significant(leader));
        *context.search.leader.lock() = leader.map(|leader| leader.clause.clone());
        let is_perfect = best[0].covers.neg == 0.0 && best[0].covers.pos >= context.remaining.pos as f64;
        // What a recursive rule misses is for its base cases to cover.
        let is_step = best[0].covers.neg == 0.0 && best[0].clause.is_recursive();
        effort = match is_progress {
            true if is_perfect || is_step => None,
            true => Some(Effort::of_level(0)),
            // With nothing to show, look harder from the start, not from a lucky split.
            false if !best.iter().any(is_significant) => efforts.next().inspect(|_| next = vec![context.root()]),
            false => None,
        };
        // Clauses with the same counts on many examples are nearly always one condition, spelled in two ways.
        next.dedup_by(|a, b| a.covers == b.covers && a.covers.pos > SAMPLE / RACE);
        beam = next.into_iter().filter(|node| node.covers.neg > 0.0).collect();
    }
    let mut leaders = best.to_vec();
    leaders.dedup_by(|a, b| a.clause == b.clause);
    leaders.retain(|leader| !leader.clause.body.is_empty());
    Ok(leaders)
}

/// Drops the literals that later ones have made needless or harmful.
async fn shorten(context: &SearchContext<'_>, mut node: Node, objective: Objective) -> Result<Node> {
    while node.clause.body.len() > 1 {
        let shorter = super::variants::shorter(context.search, &node.clause);
        let mut screened = context.measure_wider(&node, 2.0 * SAMPLE, shorter).await?;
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
        let (all, weights) = (context.remaining.map(|count| count as f64), context.search.weights());
        let weighted = |counts: PerClass<f64>| PerClass::from_fn(|class| counts[class] * weights[class]);
        let price = LITERAL_WEIGHT * length / all.pos.clamp(SAMPLE / RACE, SAMPLE * RACE).sqrt();
        match self {
            Self::Balance => mcc(weighted(covers), weighted(all)) - price,
            Self::Recall => covers.pos / all.pos - NEGATIVE_WEIGHT * (covers.neg / all.neg.max(1.0) + price),
        }
    }
}
