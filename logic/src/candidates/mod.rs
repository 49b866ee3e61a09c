//! The literals that may be added to a clause.

mod fill;
mod grammar;

pub(crate) use fill::expand_with;
pub use fill::{Counted, expand};
#[doc(hidden)]
pub use grammar::{Candidates, Grammar};

#[expect(deprecated, reason = "it keeps its released path")]
pub use crate::released::counted;

use crate::containment::is_replaceable_duplicate;
use crate::{Atom, Clause, Literal, Op, Operand, Predicate, RelationId, Role, Schema, Term, TypeId, Var};

/// Generation stops here, which is past what a request may hold, so that it is refused quickly.
const MAX_LITERALS: usize = crate::query::MAX_CANDIDATES + 1;

/// The constants that one candidate leaves open. Past two, the fillings are as many as the rows and none is general.
#[doc(hidden)]
pub const MAX_HOLES: usize = 2;

/// Which literals a learner may use.
#[derive(Clone, Copy, Debug)]
pub struct Language {
    /// `=`, `\=` and `<` between two variables.
    pub comparisons: bool,
    /// Negated atoms.
    pub negation: bool,
    /// The target in the body.
    pub recursion: bool,
    /// The most variables in a clause.
    pub max_variables: usize,
}

/// Every literal that fits the types and modes and shares a key with the clause, duplicates
/// included. Constants and thresholds are left as holes, and negations are left to [`expand`].
pub fn all(schema: &Schema, clause: &Clause, language: &Language) -> Vec<Literal> {
    using(schema, clause, language, 0)
}

/// Those of [`all`] that use a variable numbered `first` or higher.
pub fn using(schema: &Schema, clause: &Clause, language: &Language, first: usize) -> Vec<Literal> {
    let mut room = MAX_LITERALS;
    generate(schema, clause, language, first, |_, atoms| {
        let mut literals = Vec::new();
        atoms(Width::ANY, &mut |atom| {
            literals.push(Literal::Atom(atom.clone()));
            literals.len() < room
        });
        room = room.saturating_sub(literals.len());
        literals
    })
}

/// Visits one relation's atoms up to a width, for as long as the visitor returns true, and says whether it always did.
type Atoms<'a> = &'a dyn Fn(Width, &mut dyn FnMut(&Atom) -> bool) -> bool;

/// How much one atom may say.
#[derive(Clone, Copy)]
struct Width {
    /// The arguments that are old variables. A mode may ask for more.
    joins: usize,
    holes: usize,
    /// The atoms that are looked at before the visit is given up, wanted or not.
    tries: usize,
}

impl Width {
    const ANY: Self = Self { joins: usize::MAX, holes: MAX_HOLES, tries: usize::MAX };
}

/// The atoms that `choose` takes from each relation, and then the comparisons.
fn generate(
    schema: &Schema,
    clause: &Clause,
    language: &Language,
    first: usize,
    mut choose: impl FnMut(RelationId, Atoms) -> Vec<Literal>,
) -> Vec<Literal> {
    let types = clause.variable_types(schema);
    let room = language.max_variables.saturating_sub(types.len());
    let mut literals = Vec::new();
    for (relation, predicate) in schema.predicates().skip(usize::from(!language.recursion)) {
        if predicate.columns.iter().any(|column| types[first..].contains(&column.ty)) {
            literals.extend(choose(relation, &|width, visit| {
                let joins = predicate.modes.iter().map(Vec::len).fold(width.joins, usize::max);
                let width = Width { joins, ..width };
                let scope = Scope { types: &types, arity: clause.arity, room, width, cutoff: schema.cutoff() };
                let mut tries = 0..width.tries;
                complete(predicate, &scope, &mut Atom { relation, args: Vec::new() }, &mut |atom| {
                    let is_wanted = atom.variables().any(|var| var.index() >= first) && is_allowed(predicate, atom);
                    tries.next().is_some() && (!is_wanted || visit(atom))
                })
            }));
        }
    }
    for (left, &ty) in (0..).map(Var).zip(&types).skip(first).filter(|(var, _)| Some(*var) != schema.cutoff()) {
        for value in schema.constants(ty) {
            literals.extend(
                [Op::Equal, Op::Differs].map(|op| Literal::compare(left, op, Operand::Constant(value.clone()))),
            );
        }
        if schema.is_ordered(ty) {
            literals.push(Literal::compare(left, Op::AtMost, Operand::Hole));
        }
        if schema.target().columns.get(left.index()).is_some_and(|column| column.role == Role::Constant) {
            literals.push(Literal::compare(left, Op::Equal, Operand::Hole));
        }
        let ops: &[Op] = match ty {
            _ if !language.comparisons => &[],
            _ if schema.is_ordered(ty) => &[Op::Equal, Op::Differs, Op::Less, Op::AtMost, Op::Greater, Op::AtLeast],
            _ if left.index() < clause.arity => &[Op::Equal, Op::Differs],
            // In the body, using one variable twice says as much.
            _ => &[Op::Differs],
        };
        for right in (0..left.0).map(Var).filter(|right| types[right.index()] == ty && Some(*right) != schema.cutoff())
        {
            literals.extend(ops.iter().map(|&op| Literal::compare(left, op, Operand::Var(right))));
        }
    }
    literals
}

/// [`all`] without the replaceable duplicates.
pub fn pruned(schema: &Schema, clause: &Clause, language: &Language) -> Vec<Literal> {
    let mut literals = all(schema, clause, language);
    if literals.len() < MAX_LITERALS {
        literals.retain(|literal| literal.has_hole() || !is_replaceable_duplicate(schema, clause, literal));
    }
    literals
}

/// What the arguments of an atom are drawn from.
struct Scope<'a> {
    types: &'a [TypeId],
    arity: usize,
    /// The new variables that there is room for.
    room: usize,
    width: Width,
    cutoff: Option<Var>,
}

/// Calls `emit` with each way to complete an atom's arguments, for as long as it returns true.
fn complete(predicate: &Predicate, scope: &Scope, atom: &mut Atom, emit: &mut impl FnMut(&Atom) -> bool) -> bool {
    let Some(column) = predicate.columns.get(atom.args.len()) else { return emit(atom) };
    // A constant column joins with the head alone, and numbers meet in comparisons.
    let (joinable, free) = match column.role {
        Role::Key => (scope.types.len(), Term::Any),
        Role::Constant => (scope.arity, Term::Any),
        Role::Number => (0, Term::Any),
        Role::Time => (0, scope.cutoff.map_or(Term::Any, Term::Until)),
    };
    let variables =
        (0..joinable).filter(|&index| scope.types[index] == column.ty).map(|index| Term::Var(Var(index as u8)));
    variables.chain([free]).chain((column.role == Role::Constant).then_some(Term::Hole)).all(|term| {
        atom.args.push(term);
        let goes_on = !is_worthwhile(predicate, &atom.args, scope) || complete(predicate, scope, atom, emit);
        atom.args.pop();
        goes_on
    })
}

/// Whether the first arguments of an atom leave it within the limits, and some mode.
fn is_worthwhile(predicate: &Predicate, args: &[Term], scope: &Scope) -> bool {
    let new = args
        .iter()
        .zip(&predicate.columns)
        .filter(|(term, column)| **term == Term::Any && column.role != Role::Constant);
    // Each key or number is a new variable or a join, so with too many of them no way to go on can end well.
    let variables = predicate.columns.iter().filter(|column| matches!(column.role, Role::Key | Role::Number));
    variables.count() <= scope.room.saturating_add(scope.width.joins)
        && new.count() <= scope.room
        && args.iter().filter(|term| **term == Term::Hole).count() <= scope.width.holes
        && args.iter().filter(|term| matches!(term, Term::Var(_))).count() <= scope.width.joins
        && predicate.admits(|column| args.get(column) != Some(&Term::Any))
}

fn is_allowed(predicate: &Predicate, atom: &Atom) -> bool {
    let is_head = atom.relation == RelationId::TARGET
        && atom.args.iter().enumerate().all(|(index, term)| *term == Term::Var(Var(index as u8)));
    let joins = atom
        .args
        .iter()
        .zip(&predicate.columns)
        .any(|(term, column)| matches!(term, Term::Var(_)) && column.role == Role::Key);
    joins && !is_head
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Printer;
    use crate::fixtures::{clause, schema};

    const PLAIN: Language = Language { comparisons: false, negation: false, recursion: false, max_variables: 8 };

    fn texts(schema: &Schema, text: &str) -> Vec<String> {
        let clause = clause(schema, text);
        let printer = Printer::lettered(schema, &clause);
        pruned(schema, &clause, &PLAIN).iter().map(|literal| printer.literal(literal)).collect()
    }

    #[test]
    fn example_2_has_eight_then_fifteen_candidates_a_relation() {
        let schema = schema("u:p,p b:p,p p:p,p s:p,p");
        assert_eq!(all(&schema, &clause(&schema, "u(X,Y)"), &PLAIN).len(), 3 * 8);
        assert_eq!(all(&schema, &clause(&schema, "u(X,Y) :- b(Z,Y)"), &PLAIN).len(), 3 * 15);
        let pruned = texts(&schema, "u(X,Y) :- b(Z,Y)");
        assert!(!pruned.contains(&"b(C,B)".to_owned()) && !pruned.contains(&"b(_,B)".to_owned()));
        assert_eq!(pruned.len(), 3 * 15 - 2);
    }

    #[test]
    fn types_and_modes_limit_the_candidates() {
        let mut schema = schema("t:a link:a,a tag:a,#tag size:a,number other:b");
        schema.set_modes(RelationId(1), &["+-".to_owned()]).unwrap();
        assert_eq!(texts(&schema, "t(A)"), ["link(A,A)", "link(A,_)", "tag(A,_)", "tag(A,?)", "size(A,_)"]);
    }
}
