//! Makes a clause as precise as the data can show, and then as general as that precision allows.
//! Under label noise no literal raises the precision of a true rule, so that is where this ends.

use hornet_logic::{Clause, Literal, PerClass, Result};

use super::context::{Node, SearchContext};
use super::lookahead::{Effort, Refinements};
use super::variants;
use crate::learn::constants::{MAX_NOISE, SAMPLE, SHORTLIST};
use crate::learn::length::{length, price, saved_by_split};

/// The polished clause, counted on all the remaining examples.
pub(super) async fn polish(context: &SearchContext<'_>, leader: Node, least_precision: f64) -> Result<Node> {
    let least = context.search.settings.min_precision.unwrap_or(least_precision);
    let mut node = context.measure_fully(vec![leader.clause]).await?.remove(0);
    let mut visited = vec![node.clause.clone()];
    loop {
        let mut next = widen(context, &node, variants::shorter(context.search, &node.clause), least, &visited).await?;
        if next.is_none() {
            let effort = if node.covers.neg > 0.0 { Effort::of_level(1) } else { Effort::least() };
            let refinements = Refinements::of(context, &node, effort).await?;
            next = narrow(context, &node, &refinements, least, &visited).await?;
            if next.is_none() && node.covers.pos < context.remaining.pos as f64 {
                let implied: Vec<&Literal> = refinements.implied().collect();
                let near = [
                    variants::split(context.search, &node.clause),
                    variants::swapped(context.search, &node.clause, implied.into_iter()),
                ]
                .concat();
                next = widen(context, &node, near, least, &visited).await?;
            }
        }
        let Some(next) = next else { return Ok(node) };
        tracing::debug!(covers = ?next.covers, clause = next.clause.to_prolog(context.search.schema), "polished");
        context.search.show(context.theory, &next.clause);
        visited.push(next.clause.clone());
        node = next;
    }
}

/// The evidence that `narrow` is more precise than the rest of `wide`, less the price of the
/// literals that it takes. Past the price, the narrower clause is the better.
fn advantage(narrow: PerClass<f64>, wide: PerClass<f64>, literals: f64) -> f64 {
    saved_by_split(narrow, wide) - price(wide) * literals
}

fn is_precise(context: &SearchContext<'_>, node: &Node, least: f64) -> bool {
    context.search.precision(node.covers.map(|count| count.round() as u64)) >= least
}

async fn narrow(
    context: &SearchContext<'_>,
    node: &Node,
    refinements: &Refinements,
    least: f64,
    visited: &[Clause],
) -> Result<Option<Node>> {
    let now = length(&node.clause);
    // A user who asks for a precision gets it at any price.
    let discount = if context.search.settings.min_precision.is_some() && !is_precise(context, node, least) {
        f64::from(f32::EPSILON)
    } else {
        1.0
    };
    let shortlist = refinements.best(context, SHORTLIST, |covers, length| {
        Some(advantage(covers, refinements.counted, discount * (length - now)))
    });
    let measured =
        context.measure_fully(shortlist.into_iter().filter(|clause| !visited.contains(clause)).collect()).await?;
    let support = (context.search.settings.min_support as f64 * context.search.settings.positive_weight
        / context.search.weights().pos)
        .floor();
    let gain = |child: &Node| advantage(child.covers, node.covers, discount * (length(&child.clause) - now));
    Ok(measured
        .into_iter()
        .rev()
        .filter(|child| gain(child) > 0.0 && child.covers.pos >= support)
        .max_by(|a, b| gain(a).total_cmp(&gain(b))))
}

async fn widen(
    context: &SearchContext<'_>,
    node: &Node,
    mut variants: Vec<Clause>,
    least: f64,
    visited: &[Clause],
) -> Result<Option<Node>> {
    variants.retain(|clause| !visited.contains(clause));
    let now = length(&node.clause);
    let is_flawless =
        context.theory.is_empty() && node.covers.neg == 0.0 && node.covers.pos >= context.remaining.pos as f64;
    let is_better = |variant: &Node| {
        let saved = now - length(&variant.clause);
        let gains = PerClass::from_fn(|class| variant.covers[class] - node.covers[class]);
        // A variant that saves no literal must bring positives that are more than luck.
        let is_worthwhile = if saved > 0.0 {
            gains.pos >= 0.0
        } else {
            gains.pos > gains.neg.max(0.0) + node.covers.pos.sqrt() * MAX_NOISE / 2.0
        };
        let stays_precise =
            is_precise(context, variant, least) || !is_precise(context, node, least) && gains.neg <= 0.0;
        // On few examples the last literals of a true rule cannot be significant, but labels that
        // one rule explains without exception are unlikely to be noisy.
        let spoils = is_flawless && gains.neg > 0.0;
        is_worthwhile
            && stays_precise
            && !spoils
            && advantage(node.covers, variant.covers, saved.clamp(0.5, 2.0)) <= 0.0
    };
    let order = |a: &Node, b: &Node| {
        let weights = context.search.weights();
        let net = |node: &Node| node.covers.pos * weights.pos * (1.0 - least) - node.covers.neg * weights.neg * least;
        net(b).total_cmp(&net(a)).then(length(&a.clause).total_cmp(&length(&b.clause)))
    };
    let mut screened = context.measure_wider(node, 2.0 * SAMPLE, variants).await?;
    // One example of the sample may stand for many, so the screen lets more through than the test.
    screened.retain(|variant| {
        is_better(variant) || (variant.covers.pos - node.covers.pos > variant.covers.neg - node.covers.neg)
    });
    screened.sort_by(|a, b| is_better(b).cmp(&is_better(a)).then(order(a, b)));
    for shortlist in screened.chunks(SHORTLIST).take(2) {
        let measured = context.measure_fully(shortlist.iter().map(|variant| variant.clause.clone()).collect()).await?;
        if let Some(best) = measured.into_iter().filter(is_better).min_by(order) {
            return Ok(Some(best));
        }
    }
    Ok(None)
}
