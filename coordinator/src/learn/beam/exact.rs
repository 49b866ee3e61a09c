//! The search for a theory with no mistakes. Its rules need not pay one by one, so they are grown until they cover no
//! negative, and the theory is given up once it promises to be too long to win. Each round looks harder than the last.

use hornet_logic::containment::equivalent;
use hornet_logic::{Clause, Result};

use super::choice::{Choice, Judge, choose};
use super::context::{Node, SearchContext};
use super::grow::OBJECTIVES;
use super::lookahead::{Effort, Refinements};
use super::variants;
use crate::learn::constants::{EXACTNESS, PATIENCE, RACE, SHORTLIST};
use crate::learn::founded::is_no_circle;
use crate::learn::noise::is_handful;
use crate::learn::search::Search;

/// A choice, or an exact theory that is better: the best set of the rules met, or one that is sought now.
pub(super) async fn improved(judge: Judge<'_>, mut best: Choice, of_rules_met: Choice) -> Result<Choice> {
    let search = judge.search;
    // A handful of mistakes among many examples are wrong labels, and rules for them would be a list of exceptions.
    let mistakes = judge.all.pos - best.covers.pos + best.covers.neg;
    let is_finished = is_handful(mistakes, judge.all);
    // The credit for making no mistake is for examples so few that mistakes cannot tell. Against a theory that pays
    // with many, it would buy a list of exceptions.
    if best.saving > 0.0 && mistakes as f64 >= 2.0 * RACE {
        best.saving += EXACTNESS;
    }
    let mut is_near = best.covers.neg == 0 && !best.rules.is_empty();
    let (start, mut shortest) = (search.budget.spent(), f64::INFINITY);
    best = better(best, of_rules_met, is_finished);
    for round in 0..SHORTLIST as u32 {
        let left = match is_finished || best.is_exact {
            // Only a shorter theory is sought, and only while the whole search has been quick.
            true if round > 0 || literals(&best) <= 2 => 0.0,
            true => PATIENCE / RACE - search.budget.spent() as f64,
            false => PATIENCE / 2.0 * if is_near { RACE } else { 1.0 } - (search.budget.spent() - start) as f64,
        };
        if left <= 0.0 {
            break;
        }
        search.job.observer.progress("seeking rules that make no mistake".to_owned());
        // An exact theory wins if it is shorter than this.
        let ceiling = search.saved(judge.exact(), judge.all) - best.saving;
        let (mut theory, mut length) = (Vec::new(), f64::INFINITY);
        let ended = search.budget.within(left, cover(search, round, 2.0 * ceiling, &mut theory, &mut length)).await;
        let has_ended = ended.transpose()?.is_some();
        tracing::debug!(round, length, ceiling, work = search.budget.spent(), "sought an exact theory");
        best = better(best, choose(search, &theory).await?, is_finished);
        is_near = has_ended && length < (shortest * (1.0 - 1.0 / RACE)).min(ceiling * (1.0 + 1.0 / RACE));
        shortest = shortest.min(length);
        if round > 0 && shortest > 2.0 * ceiling {
            break;
        }
    }
    Ok(best)
}

/// Short of an exact theory, rules that were picked for having no exception are more luck than the others. And a theory
/// that is finished makes way only for one that a reader would call shorter.
fn better(best: Choice, next: Choice, is_finished: bool) -> Choice {
    let is_short_enough =
        !is_finished && !best.is_exact || literals(&next) + usize::from(best.is_exact) <= literals(&best);
    if next.is_exact && is_short_enough { best.or(next) } else { best }
}

fn literals(choice: &Choice) -> usize {
    choice.rules.iter().map(|rule| rule.body.len()).sum()
}

/// Meets the best rules that cover no negative and take little work to find.
pub(super) async fn meet_first_rules(search: &Search<'_>) -> Result<()> {
    let context = SearchContext::new(search, &[]).await?;
    search.budget.within(PATIENCE / RACE, purest(&context, 0)).await.transpose().map(drop)
}

/// Adds rules that cover no negative until all positives are covered, or the `length` that the theory promises to have
/// is past a limit.
async fn cover(search: &Search<'_>, round: u32, limit: f64, theory: &mut Vec<Clause>, length: &mut f64) -> Result<()> {
    search.begin_rule();
    while theory.len() < search.settings.max_rules {
        let context = SearchContext::new(search, theory).await?;
        let rule = if context.remaining.pos > 0 { purest(&context, round).await? } else { None };
        let Some(rule) = rule else { break };
        if rule.clause.is_recursive() && !is_no_circle(search, theory, &rule.clause).await? {
            search.ban(rule.clause);
            continue;
        }
        // The later rules will cover no more for their length than this one.
        *length = search.code.theory(theory) + context.remaining.pos as f64 / rate(&context, &rule);
        tracing::debug!(covers = ?rule.covers, length, clause = rule.clause.to_prolog(search.schema), "pure");
        if *length > limit {
            break;
        }
        theory.push(rule.clause);
    }
    Ok(())
}

/// The positives that a clause covers for each nat.
fn rate(context: &SearchContext<'_>, node: &Node) -> f64 {
    node.covers.pos / context.search.code.clause(&node.clause)
}

/// Of the clauses that a beam finds to cover no negative, that with the best rate. The others are met.
async fn purest(context: &SearchContext<'_>, round: u32) -> Result<Option<Node>> {
    let (search, width) = (context.search, 1 << round);
    let met = Vec::from_iter(search.met.lock().iter().filter(|rule| !rule.is_recursive()).cloned());
    let known =
        context.measure_fully(met).await?.into_iter().filter(|node| node.covers.neg == 0.0 && node.covers.pos > 0.0);
    let mut best = known.max_by(|a, b| rate(context, a).total_cmp(&rate(context, b)));
    let (mut beam, mut expanded) = (vec![context.root()], Vec::<Clause>::new());
    while !beam.is_empty() {
        let mut shortlist = Vec::new();
        for node in &beam {
            let refinements = Refinements::of(context, node, Effort::of_round(round)).await?;
            // A step that excludes few negatives leads to a list of exceptions.
            let most = refinements.counted.neg * (1.0 - 1.0 / RACE);
            let mut own =
                refinements.best(context, SHORTLIST, |covers, length| (covers.neg == 0.0).then(|| covers.pos / length));
            for objective in OBJECTIVES {
                own.extend(refinements.best(context, width + 1, |covers, length| {
                    (covers.neg > 0.0 && covers.neg <= most)
                        .then(|| objective.merit(context, refinements.scaled(covers), length))
                }));
            }
            own.into_iter().for_each(|clause| shortlist.extend((!shortlist.contains(&clause)).then_some(clause)));
        }
        let (pure, mut open): (Vec<Node>, _) =
            context.measure_fully(shortlist).await?.into_iter().partition(|node| node.covers.neg == 0.0);
        for node in shortened(context, pure).await? {
            search.meet(&node.clause);
            best = best.filter(|best| rate(context, best) >= rate(context, &node)).or(Some(node));
        }
        // A refinement is longer and covers no more.
        let least = best.as_ref().map_or(0.0, |best| rate(context, best));
        open.retain(|node| node.covers.pos / search.code.of_refinement(&node.clause) > least);
        beam.clear();
        for objective in OBJECTIVES {
            open.sort_by(|a, b| objective.of(context, b).total_cmp(&objective.of(context, a)));
            let mut taken = 0;
            for node in &open {
                if taken < width && !expanded.iter().any(|other| equivalent(other, &node.clause)) {
                    expanded.push(node.clause.clone());
                    beam.push(node.clone());
                    taken += 1;
                }
            }
        }
    }
    // A literal that the rule implies may say what several of its own do.
    while let Some(node) = &best {
        let refinements = Refinements::of(context, node, Effort::least()).await?;
        let near =
            [variants::swapped(search, &node.clause, refinements.implied()), variants::split(search, &node.clause)];
        let mut near = context.measure_fully(near.concat()).await?;
        near.retain(|near| near.covers.neg == 0.0);
        let better =
            shortened(context, near).await?.into_iter().filter(|near| rate(context, near) > rate(context, node));
        let Some(better) = better.max_by(|a, b| rate(context, a).total_cmp(&rate(context, b))) else { break };
        search.meet(&better.clause);
        best = Some(better);
    }
    Ok(best)
}

/// The best few of some clauses, each without the literals that exclude no negative.
async fn shortened(context: &SearchContext<'_>, mut nodes: Vec<Node>) -> Result<Vec<Node>> {
    nodes.sort_by(|a, b| rate(context, b).total_cmp(&rate(context, a)));
    nodes.truncate(SHORTLIST);
    for node in &mut nodes {
        loop {
            let mut shorter = context.measure_fully(variants::shorter(context.search, &node.clause)).await?;
            shorter.retain(|shorter| shorter.covers.neg == 0.0 && rate(context, shorter) > rate(context, node));
            let Some(best) = shorter.into_iter().max_by(|a, b| rate(context, a).total_cmp(&rate(context, b))) else {
                break;
            };
            *node = best;
        }
    }
    Ok(nodes)
}
