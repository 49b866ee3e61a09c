//! Which rows a query can need.

use std::collections::BTreeSet;

use hornet_logic::links::{self, Link, Links, Step};
use hornet_logic::query::{Query, Work};
use hornet_logic::{Clause, Literal, RelationId, Schema};

/// A closure goes this many steps round a cycle of links at least, which most searches stay within.
const DEPTH: usize = 6;

/// The rows that a slice holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Reach {
    /// The rows that one query's joins lead to.
    Paths(BTreeSet<Step>),
    /// The rows that any chain of these links leads to, if it is no longer than `depth`, and then one of `last`.
    Closure { links: BTreeSet<Link>, last: BTreeSet<Link>, depth: usize },
    /// Every row of every relation, and the positives as the target's.
    Whole,
}

impl Reach {
    /// The least that will answer a query.
    pub(crate) fn of(schema: &Schema, links: &Links, query: &Query) -> Self {
        let mut steps = BTreeSet::new();
        for_each_clause(query, |clause, candidates| {
            links::steps(schema, clause, candidates, links.followed(), |step| _ = steps.insert(step))
        });
        // A fixpoint may pass through any value.
        let is_recursive = steps.iter().any(|step| step.relation == RelationId::TARGET);
        if is_recursive || matches!(query.work, Work::Histogram(_)) { Self::Whole } else { Self::Paths(steps) }
    }

    /// This, and what the later queries of a search are likely to need.
    pub(crate) fn widened(&self, links: &Links) -> Self {
        let Self::Paths(steps) = self else { return self.clone() };
        let (mut followed, mut last) = (links.followed().clone(), links.tested().clone());
        for step in steps {
            let Some(link) = link(step) else { return Self::Whole };
            if step.is_last { &mut last } else { &mut followed }.insert(link);
        }
        let depth = steps.last().map_or(0, |step| step.depth + 3).max(DEPTH);
        Self::Closure { last: &last - &followed, links: followed, depth }
    }

    /// Whether a slice of this reach has all that one of `wanted` would.
    pub(crate) fn includes(&self, wanted: &Self) -> bool {
        match (self, wanted) {
            (Self::Whole, _) => true,
            (Self::Closure { links, last, depth }, Self::Closure { links: wanted, last: ends, depth: least }) => {
                links.is_superset(wanted) && (links | last).is_superset(ends) && depth >= least
            }
            (Self::Closure { links, last, depth }, Self::Paths(steps)) => {
                let has = |step: &Step, link: Link| links.contains(&link) || step.is_last && last.contains(&link);
                steps.iter().all(|step| step.depth < *depth && link(step).is_some_and(|link| has(step, link)))
            }
            (Self::Paths(steps), Self::Paths(wanted)) => steps.is_superset(wanted),
            _ => false,
        }
    }
}

/// The relations that a query names.
pub(crate) fn mentioned(query: &Query) -> BTreeSet<RelationId> {
    let mut used = BTreeSet::new();
    for_each_clause(query, |clause, candidates| {
        used.extend(clause.relations().chain(candidates.iter().filter_map(Literal::atom).map(|atom| atom.relation)));
    });
    used
}

pub(super) fn link(step: &Step) -> Option<Link> {
    step.column.map(|column| Link { relation: step.relation, column })
}

/// Visits each clause that a query evaluates, with the candidates for it.
fn for_each_clause(query: &Query, mut visit: impl FnMut(&Clause, &[Literal])) {
    query.examples.theory.iter().for_each(|rule| visit(rule, &[]));
    match &query.work {
        Work::Cover(clauses) | Work::Apply(clauses) | Work::Predict(clauses) | Work::Explain(clauses) => {
            clauses.iter().for_each(|clause| visit(clause, &[]))
        }
        Work::Count(count) => {
            for batch in &count.batches {
                // The shared clause is enumerated by itself, so its atoms cannot wait to be reached through the prefix.
                visit(&count.clause_of(batch), &batch.candidates);
            }
            visit(&count.clause, &[]);
        }
        Work::Support(support) => {
            for hypothesis in &support.hypotheses {
                visit(&hypothesis.premises, &hypothesis.tests.iter().cloned().map(Literal::Atom).collect::<Vec<_>>());
            }
        }
        Work::Census | Work::Reach | Work::Histogram(_) | Work::Prepare(_) | Work::Discover(_) => {}
    }
}
