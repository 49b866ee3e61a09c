//! Clauses that are near a given one and may cover more.

use hornet_logic::{Clause, Literal, MAX_VARIABLES, Op, Term, Var};

use crate::learn::search::Search;

/// The clause without each literal in turn, without all of its `\=`, and without each constant of a keyed row.
pub(super) fn shorter(search: &Search<'_>, clause: &Clause) -> Vec<Clause> {
    let mut plain = clause.clone();
    plain.body.retain(|literal| !matches!(literal, Literal::Compare(comparison) if comparison.op == Op::Differs));
    distinct(
        search,
        clause,
        (0..clause.body.len())
            .rev()
            .map(|index| clause.without(index))
            .chain([plain])
            .chain(without_constants(search, clause)),
    )
}

/// What is known of one keyed row is one atom, so a condition on it is dropped by opening a constant.
fn without_constants(search: &Search<'_>, clause: &Clause) -> Vec<Clause> {
    let mut variants = Vec::new();
    for (index, literal) in clause.body.iter().enumerate() {
        let Literal::Atom(atom) = literal else { continue };
        let constants = || (0..atom.args.len()).filter(|&column| matches!(atom.args[column], Term::Constant(_)));
        let says_more = constants().count() > 1 || clause.without(index).body.len() + 1 < clause.body.len();
        if !says_more || !search.grammar.has_key(atom.relation) {
            continue;
        }
        for column in constants() {
            let (mut variant, mut open) = (clause.clone(), atom.clone());
            open.args[column] = Term::Any;
            variant.body[index] = Literal::Atom(open);
            variants.push(variant);
        }
    }
    variants
}

/// The clause with one variable made into two: one or two of its literals get a variable of their own.
pub(super) fn split(search: &Search<'_>, clause: &Clause) -> Vec<Clause> {
    let fresh = Var(clause.variable_count() as u8);
    let mut variants = Vec::new();
    if fresh.index() >= MAX_VARIABLES {
        return variants;
    }
    for var in (clause.arity as u8..fresh.0).map(Var) {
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
        let longer = search.grammar.extended(clause, literal);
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
    for variant in variants.map(|variant| search.grammar.merged(variant)) {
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
