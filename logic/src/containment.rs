//! Containment of conjunctive queries, by the search for a homomorphism (Chandra and Merlin, 1977).
//!
//! Negations and comparisons must map onto literals of the same form. That is sound: a clause
//! said to subsume another always does. A join also says that a value is not NULL, so a variable that
//! joins may only map onto one that cannot be NULL.

use crate::{Clause, Comparison, Literal, MAX_VARIABLES, Operand, Schema, Term, Var};

/// Homomorphism is NP-complete, so the search gives up, and answers no, after this many steps.
const MAX_STEPS: u32 = 20_000;

/// Whether `general` covers all that `specific` does, on any data.
pub fn subsumes(general: &Clause, specific: &Clause) -> bool {
    let mut image = [None; MAX_VARIABLES];
    for (index, slot) in image.iter_mut().enumerate().take(general.arity) {
        *slot = Some(Image::Var(Var(index as u8)));
    }
    let keeps_joins = |mapping: &Mapping| {
        (0..).map(Var).zip(mapping).all(|(var, image)| match image {
            Some(Image::Anonymous(..)) => !general.excludes_null(var),
            Some(Image::Var(other)) => !general.excludes_null(var) || specific.excludes_null(*other),
            Some(Image::Constant(_)) | None => true,
        })
    };
    maps_into(&general.body, &specific.body, &image, &keeps_joins, &mut { MAX_STEPS })
}

/// Whether two clauses cover the same examples, on any data.
pub fn equivalent(one: &Clause, other: &Clause) -> bool {
    subsumes(one, other) && subsumes(other, one)
}

/// Whether `candidate` could take the place of a literal of `clause` without changing its meaning
/// (Zeng, Patel and Page, 2014, definition 2).
pub fn is_replaceable_duplicate(schema: &Schema, clause: &Clause, candidate: &Literal) -> bool {
    let Literal::Atom(atom) = candidate else { return clause.body.contains(candidate) };
    let same_relation = |literal: &Literal| matches!(literal, Literal::Atom(old) if old.relation == atom.relation);
    if !clause.body.iter().any(same_relation) {
        return false;
    }
    let extended = clause.with(schema, candidate);
    (0..clause.body.len()).filter(|&index| same_relation(&clause.body[index])).any(|index| {
        let mut replaced = extended.clone();
        replaced.body.remove(index);
        equivalent(&replaced, clause)
    })
}

/// The clause without the literals that the rest of it implies.
pub fn reduced(clause: &Clause) -> Clause {
    let mut clause = clause.clone();
    while let Some(shorter) =
        (0..clause.body.len()).rev().map(|index| clause.without(index)).find(|shorter| subsumes(&clause, shorter))
    {
        clause = shorter;
    }
    clause
}

/// What a variable maps to. Each `_` is a variable of its own, known by its literal and column.
#[derive(Clone, Copy, PartialEq)]
enum Image<'a> {
    Var(Var),
    Constant(&'a str),
    Anonymous(usize, usize),
}

type Mapping<'a> = [Option<Image<'a>>; MAX_VARIABLES];

fn maps_into<'a>(
    from: &[Literal],
    into: &'a [Literal],
    mapping: &Mapping<'a>,
    is_allowed: &impl Fn(&Mapping) -> bool,
    steps: &mut u32,
) -> bool {
    let Some((literal, rest)) = from.split_first() else { return is_allowed(mapping) };
    into.iter().enumerate().any(|(index, other)| {
        let mirrors: &[bool] = match (literal, other) {
            (Literal::Atom(a), Literal::Atom(b)) | (Literal::Not(a), Literal::Not(b)) if a.relation == b.relation => {
                &[false]
            }
            (Literal::Compare(_), Literal::Compare(_)) => &[false, true],
            _ => &[],
        };
        mirrors.iter().any(|&mirrored| {
            *steps = steps.saturating_sub(1);
            let mut mapping = *mapping;
            *steps > 0
                && unify(literal, other, index, mirrored, &mut mapping)
                && maps_into(rest, into, &mapping, is_allowed, steps)
        })
    })
}

fn unify<'a>(from: &Literal, into: &'a Literal, index: usize, mirrored: bool, mapping: &mut Mapping<'a>) -> bool {
    let mut map = |var: Var, image: Image<'a>| *mapping[var.index()].get_or_insert(image) == image;
    let negated = matches!(from, Literal::Not(_));
    match (from, into) {
        (Literal::Compare(a), Literal::Compare(Comparison { left, op, right })) => match (&a.right, right) {
            (Operand::Var(x), Operand::Var(y)) if mirrored => {
                a.op == op.mirrored() && map(a.left, Image::Var(*y)) && map(*x, Image::Var(*left))
            }
            (Operand::Var(x), Operand::Var(y)) => {
                a.op == *op && map(a.left, Image::Var(*left)) && map(*x, Image::Var(*y))
            }
            (x, y) => !mirrored && a.op == *op && x == y && map(a.left, Image::Var(*left)),
        },
        (Literal::Atom(a) | Literal::Not(a), Literal::Atom(b) | Literal::Not(b)) => {
            a.args.iter().zip(&b.args).enumerate().all(|(column, pair)| match pair {
                (Term::Any, _) if !negated => true,
                (Term::Var(var), Term::Var(other)) => map(*var, Image::Var(*other)),
                (Term::Var(var), Term::Constant(text)) => map(*var, Image::Constant(text)),
                (Term::Var(var), Term::Any) => !negated && map(*var, Image::Anonymous(index, column)),
                (x, y) => x == y,
            })
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{clause, schema};

    /// Whether the last literal is a replaceable duplicate for those before it.
    fn last_is_duplicate(text: &str) -> bool {
        let schema = schema("h:a l1:a,a l2:a");
        let mut clause = clause(&schema, text);
        let candidate = clause.body.pop().unwrap();
        is_replaceable_duplicate(&schema, &clause, &candidate)
    }

    #[test]
    fn the_duplicates_of_section_3_2() {
        assert!(last_is_duplicate("h(X) :- l1(X,Y), l1(X,Z)"));
        assert!(last_is_duplicate("h(X) :- l1(X,Y), l2(Y), l1(X,Z), l2(Z)"));
        assert!(!last_is_duplicate("h(X) :- l1(X,Y), l2(Y), l1(X,Z)"));
    }

    #[test]
    fn an_identical_literal_is_a_duplicate_and_its_inverse_is_not() {
        assert!(last_is_duplicate("h(X) :- l1(X,Y), l1(X,Y)"));
        assert!(!last_is_duplicate("h(X) :- l1(X,Y), l1(Y,X)"));
    }

    #[test]
    fn reduction_keeps_what_an_inequality_needs() {
        let schema = schema("h:a l1:a,a l2:a");
        let reduce = |text| reduced(&clause(&schema, text)).to_prolog(&schema);
        assert_eq!(reduce("h(X) :- l1(X,Y), l1(X,Z), l2(Z)"), "h(A) :- l1(A,B), l2(B).");
        assert_eq!(reduce(r"h(X) :- l1(X,Y), l1(X,Z), Z \= Y"), r"h(A) :- l1(A,B), l1(A,C), C \= B.");
    }

    #[test]
    fn reduction_keeps_a_join_that_only_excludes_null() {
        let schema = schema("h:a l1:a,b");
        let joined = clause(&schema, "h(X) :- l1(X,Y), l1(_,Y)");
        assert_eq!(reduced(&joined), joined);
    }

    #[test]
    fn a_negation_with_a_free_column_is_not_the_weaker_one() {
        let schema = schema("h:a l1:a,a");
        let (none, not_itself) = (clause(&schema, r"h(X) :- \+ l1(X,_)"), clause(&schema, r"h(X) :- \+ l1(X,X)"));
        assert!(!subsumes(&none, &not_itself));
    }
}
