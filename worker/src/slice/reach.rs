//! Which rows a query can need.

use std::collections::BTreeSet;

use hornet_logic::query::{Query, Sample, Work};
use hornet_logic::{Atom, Clause, Literal, MAX_VARIABLES, RelationId, Role, Schema, Term};

/// The rows that a slice holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Reach {
    /// Every row of these relations.
    Whole(BTreeSet<RelationId>),
    /// The rows of these relations that any chain of keys links to the examples.
    Linked(BTreeSet<RelationId>),
    /// The rows that one query's joins lead to: for each depth, the columns that are joined on.
    /// Nothing else stays, so the relations stream past the bindings at every query.
    Joins(Vec<BTreeSet<(RelationId, usize)>>),
}

impl Reach {
    /// What is worth loading for a query and those that will follow it.
    pub(crate) fn lasting(schema: &Schema, query: &Query) -> Self {
        let all: BTreeSet<RelationId> = schema.relations().map(|(relation, _)| relation).collect();
        let used = Self::mentioned(query);
        match &query.work {
            Work::Histogram(relation) => Self::Whole(all.into_iter().chain([*relation]).collect()),
            // A fixpoint may pass through any value.
            _ if used.contains(&RelationId::TARGET) => Self::Whole(&all | &used),
            _ if Self::least(schema, query).is_none() => Self::Whole(all),
            Work::Apply(_) | Work::Predict(_) | Work::Explain(_) if query.examples.pool == Sample::ALL => {
                Self::Linked(used)
            }
            _ => Self::Linked(all),
        }
    }

    /// The relations that a query names.
    pub(crate) fn mentioned(query: &Query) -> BTreeSet<RelationId> {
        let mut used = BTreeSet::new();
        for_each_clause(query, |clause, candidates| {
            used.extend(
                clause.relations().chain(candidates.iter().filter_map(Literal::atom).map(|atom| atom.relation)),
            );
        });
        used
    }

    /// The least that will answer a query, unless it has a literal that no key links to the head.
    pub(crate) fn least(schema: &Schema, query: &Query) -> Option<Self> {
        let mut levels: Vec<BTreeSet<(RelationId, usize)>> = Vec::new();
        let mut linked = !matches!(query.work, Work::Histogram(_));
        for_each_clause(query, |clause, candidates| {
            let mut depths = [None; MAX_VARIABLES];
            depths[..clause.arity].fill(Some(0));
            let mut join = |atom: &Atom, depths: &[Option<usize>]| {
                let (depth, column) = anchor(schema, atom, depths)?;
                levels.resize(levels.len().max(depth + 1), BTreeSet::new());
                levels[depth].insert((atom.relation, column));
                Some(depth)
            };
            let mut pending: Vec<&Atom> = clause.atoms().collect();
            while let Some((index, depth)) =
                pending.iter().enumerate().find_map(|(index, atom)| Some((index, join(atom, &depths)?)))
            {
                pending.remove(index).variables().for_each(|var| _ = depths[var.index()].get_or_insert(depth + 1));
            }
            let negated = clause.body.iter().filter(|literal| matches!(literal, Literal::Not(_)));
            linked &= pending.is_empty()
                && negated.chain(candidates).filter_map(Literal::atom).all(|atom| join(atom, &depths).is_some());
        });
        if query.work == Work::Reach {
            levels.resize(levels.len().max(1), BTreeSet::new());
            for (relation, predicate) in schema.relations() {
                levels[0].extend(
                    (0..predicate.columns.len())
                        .filter(|&c| predicate.columns[c].role == Role::Key)
                        .map(|c| (relation, c)),
                );
            }
        }
        linked.then_some(Self::Joins(levels))
    }

    /// Whether a slice of this reach has all that one of `wanted` would.
    pub(crate) fn includes(&self, wanted: &Self) -> bool {
        match (self, wanted) {
            (Self::Whole(have), Self::Whole(want) | Self::Linked(want)) | (Self::Linked(have), Self::Linked(want)) => {
                have.is_superset(want)
            }
            _ => self == wanted,
        }
    }

    pub(crate) fn relations(&self) -> BTreeSet<RelationId> {
        match self {
            Self::Whole(relations) | Self::Linked(relations) => relations.clone(),
            Self::Joins(levels) => levels.iter().flatten().map(|(relation, _)| *relation).collect(),
        }
    }
}

/// The depth and the column of an atom's key that is nearest to the head.
fn anchor(schema: &Schema, atom: &Atom, depths: &[Option<usize>]) -> Option<(usize, usize)> {
    let keys =
        atom.args.iter().zip(&schema[atom.relation].columns).enumerate().filter_map(|(index, pair)| match pair {
            (Term::Var(var), column) if column.role == Role::Key => Some((depths[var.index()]?, index)),
            _ => None,
        });
    keys.min().filter(|_| atom.relation != RelationId::TARGET)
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
                visit(&count.clause_of(batch), &batch.candidates);
            }
        }
        Work::Support(support) => {
            for hypothesis in &support.hypotheses {
                visit(&hypothesis.premises, &hypothesis.tests.iter().cloned().map(Literal::Atom).collect::<Vec<_>>());
            }
        }
        Work::Census | Work::Reach | Work::Histogram(_) | Work::Prepare(_) | Work::Discover(_) => {}
    }
}
