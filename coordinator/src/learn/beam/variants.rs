//! Clauses that are near a given one and may cover more.

use hornet_logic::{Clause, Literal, MAX_VARIABLES, Op, Term, Var};

use crate::learn::search::Search;

/// The clause without each literal in turn, and without all of its `\=`.
pub(super) fn shorter(search: &Search<'_>, clause: &Clause) -> Vec<Clause> {
    let mut plain = clause.clone();
    plain.body.retain(|literal| !matches!(literal, Literal::Compare(comparison) if comparison.op == Op::Differs));
    distinct(search, clause, (0..clause.body.len()).rev().map(|index| clause.without(index)).chain([plain]))
}

/// The clause with one variable made into two: one or two of its literals get a variable of their own.
pub(super) fn split(search: &Search<'_>, clause: &Clause) -> Vec<Clause> {
    let (fresh, mut variants) = (Var(clause.variable_count() as u8), Vec::new());
    for var in (clause.arity as u8..fresh.0).map(Var).filter(|_| fresh.index() < MAX_VARIABLES) {
        let users: Vec<usize> =
            (0..clause.body.len()).filter(|&index| clause.body[index].variables().any(|own| own == var)).collect();
        for (first, &one) in users.iter().enumerate() {
            for &other in &users[first..] {
                let rename = |(index, literal): (usize, &Literal)| {
                    literal.clone().renamed(|own| if own == var && [one, other].contains(&index) { fresh } else { own })
                };
                let variant = Clause::linked(clause.arity, clause.body.iter().enumerate().map(rename).collect());
                variants.extend(
                    (variant.body.len() == clause.body.len() && variant.variable_count() > fresh.index())
                        .then_some(variant),
                );
            }
        }
    }
    distinct(search, clause, variants.into_iter())
}

/// The clause with one atom replaced by a literal that it already implies, or nearly, and that
/// shares a variable with that atom.
pub(super) fn swapped<'a>(
    search: &Search<'_>,
    clause: &Clause,
    implied: impl Iterator<Item = &'a Literal>,
) -> Vec<Clause> {
    let variants = implied.flat_map(|literal| {
        let longer = clause.with(search.schema, literal);
        let shares = |old: &Literal| {
            old.atom().is_some()
                && old.variables().any(|var| var.index() >= clause.arity && literal.variables().any(|own| own == var))
        };
        let is_head_only = |old: &Literal| {
            old.atom().is_some_and(|atom| {
                atom.args.iter().all(|term| !matches!(term, Term::Var(var) if var.index() >= clause.arity))
            })
        };
        (0..clause.body.len())
            .filter(move |&index| shares(&clause.body[index]) || is_head_only(&clause.body[index]))
            .map(move |index| longer.without(index))
    });
    distinct(search, clause, variants.filter(|variant| variant.body.len() == clause.body.len()))
}

fn distinct(search: &Search<'_>, original: &Clause, variants: impl Iterator<Item = Clause>) -> Vec<Clause> {
    let mut kept = Vec::new();
    for variant in variants {
        if !variant.body.is_empty()
            && variant != *original
            && !kept.contains(&variant)
            && search.allows(&variant)
            && search.obeys_modes(&variant)
        {
            kept.push(variant);
        }
    }
    kept
}
