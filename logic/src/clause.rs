//! Function-free Horn clauses.

use std::cmp::Ordering;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::time::Instant;
use crate::{RelationId, Role, Schema, TypeId};

/// The most variables that a clause may have.
pub const MAX_VARIABLES: usize = 32;

/// `target(V0, …, Vk) :- body`.
///
/// The head holds the variables `0..arity`; a constant or a repeated variable in the head is an
/// `=` in the body. Other variables are numbered from `arity` with no gaps, and each first
/// appears in an atom that is not negated.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Clause {
    /// The number of head variables.
    pub arity: usize,
    /// The conditions, in the order in which they were added.
    pub body: Vec<Literal>,
}

/// One condition of a clause.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Literal {
    /// Some row matches.
    Atom(Atom),
    /// No row matches.
    Not(Atom),
    /// A test on bound variables. It fails on NULL.
    Compare(Comparison),
}

/// A relation applied to terms.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Atom {
    /// The relation.
    pub relation: RelationId,
    /// One for each of its columns.
    pub args: Vec<Term>,
}

/// An argument of an atom.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Term {
    /// A variable.
    Var(Var),
    /// A value.
    Constant(Constant),
    /// `_`: a new variable that nothing else uses. It matches NULL too.
    Any,
    /// In a candidate only: stands for every constant, each counted on its own.
    Hole,
    /// Any number or instant that is at most this head variable, which is the example's cutoff.
    Until(Var),
}

/// A value, as its canonical text.
pub type Constant = Arc<str>;

/// A variable's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Var(pub u8);

/// `left op right`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Comparison {
    /// The variable tested.
    pub left: Var,
    /// The test.
    pub op: Op,
    /// What it is tested against.
    pub right: Operand,
}

/// The right side of a comparison.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Operand {
    /// Another variable of the same type.
    Var(Var),
    /// A key, or an instant.
    Constant(Constant),
    /// A number.
    Number(Threshold),
    /// In a candidate only: stands for every constant (`=`) or every threshold (`=<`).
    Hole,
}

/// A comparison operator. Only numbers and instants are ordered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Op {
    Equal,
    Differs,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

/// A finite number that is not -0.0, so that it has a total order and survives JSON.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Threshold(f64);

impl Clause {
    /// The clause with an empty body.
    pub fn most_general(schema: &Schema) -> Self {
        Self { arity: schema.target().columns.len(), body: Vec::new() }
    }

    /// The number of variables.
    pub fn variable_count(&self) -> usize {
        self.body.iter().flat_map(Literal::variables).map(|var| var.index() + 1).fold(self.arity, usize::max)
    }

    /// The type of each variable.
    pub fn variable_types(&self, schema: &Schema) -> Vec<TypeId> {
        let mut types: Vec<TypeId> = schema.target().columns.iter().map(|column| column.ty).collect();
        types.resize(self.variable_count(), TypeId::NUMBER);
        for atom in self.atoms() {
            for (term, column) in atom.args.iter().zip(&schema[atom.relation].columns) {
                if let Term::Var(var) = term {
                    types[var.index()] = column.ty;
                }
            }
        }
        types
    }

    /// The atoms that are not negated.
    pub fn atoms(&self) -> impl Iterator<Item = &Atom> {
        self.body.iter().filter_map(|literal| match literal {
            Literal::Atom(atom) => Some(atom),
            _ => None,
        })
    }

    /// The relations in the body, negated or not.
    pub fn relations(&self) -> impl Iterator<Item = RelationId> {
        self.body.iter().filter_map(Literal::atom).map(|atom| atom.relation)
    }

    /// Whether the body mentions the target.
    pub fn is_recursive(&self) -> bool {
        self.relations().any(|relation| relation == RelationId::TARGET)
    }

    /// This clause with one more literal. Each `_` in a key or number column of an atom becomes
    /// a new variable, for later literals to use, while there are variables to be had.
    #[must_use]
    pub fn with(&self, schema: &Schema, literal: &Literal) -> Self {
        let mut clause = self.clone();
        clause.body.push(literal.clone());
        let mut fresh = (clause.variable_count()..MAX_VARIABLES).map(|index| Term::Var(Var(index as u8)));
        if let Some(Literal::Atom(atom)) = clause.body.last_mut() {
            for (term, column) in atom.args.iter_mut().zip(&schema[atom.relation].columns) {
                if *term == Term::Any && column.role != Role::Constant {
                    *term = fresh.next().unwrap_or(Term::Any);
                }
            }
        }
        clause
    }

    /// A clause from literals in any order and numbering. Literals that the head does not lead
    /// to are left out, and the rest keep their order as far as they can.
    pub fn linked(arity: usize, mut pending: Vec<Literal>) -> Self {
        let mut bound: Vec<Var> = (0..arity).map(|index| Var(index as u8)).collect();
        let mut body = Vec::new();
        let ready = |literal: &Literal, bound: &[Var]| match literal {
            Literal::Atom(atom) => atom.variables().any(|var| bound.contains(&var)),
            _ => literal.variables().all(|var| bound.contains(&var)),
        };
        while let Some(next) = pending.iter().position(|literal| ready(literal, &bound)) {
            let literal = pending.remove(next).renamed(|var| {
                if !bound.contains(&var) {
                    bound.push(var);
                }
                Var(bound.iter().take_while(|&&other| other != var).count() as u8)
            });
            if !body.contains(&literal) {
                body.push(literal);
            }
        }
        Self { arity, body }
    }

    /// The same clause in an order that reads well: each test as soon as its variables are bound,
    /// and joins depth first from the first head variable.
    #[must_use]
    pub fn arranged(&self) -> Self {
        let mut pending = self.body.clone();
        let mut body = Vec::new();
        // The most recently bound variable is last.
        let mut bound: Vec<Var> = (0..self.arity as u8).rev().map(Var).collect();
        loop {
            let is_test = |literal: &Literal| literal.variables().all(|var| bound.contains(&var));
            let joins_on = |var: &Var| {
                pending.iter().position(
                    |literal| matches!(literal, Literal::Atom(atom) if atom.variables().any(|own| own == *var)),
                )
            };
            // A test of head variables waits for the atoms that bind them, which is where Prolog needs it.
            let is_due = |literal: &Literal| {
                is_test(literal)
                    && (matches!(literal, Literal::Atom(_))
                        || literal
                            .variables()
                            .all(|var| body.iter().flat_map(Literal::variables).any(|own| own == var)))
            };
            let Some(next) = pending.iter().position(is_due).or_else(|| bound.iter().rev().find_map(joins_on)) else {
                break;
            };
            bound.extend(pending[next].variables().filter(|var| !bound.contains(var)).collect::<Vec<_>>());
            body.push(pending.remove(next));
        }
        body.extend(pending);
        Self::linked(self.arity, body)
    }

    /// This clause without one literal, and without those that only it linked to the head.
    #[must_use]
    pub fn without(&self, index: usize) -> Self {
        let mut body = self.body.clone();
        body.remove(index);
        Self::linked(self.arity, body)
    }

    /// This clause with each number that an instant is compared with, as format 1 stores it, made an instant.
    #[doc(hidden)]
    #[must_use]
    pub fn with_instants(mut self, schema: &Schema) -> Self {
        let types = self.variable_types(schema);
        for literal in &mut self.body {
            if let Literal::Compare(Comparison { left, op, right: Operand::Number(number) }) = *literal
                && schema.is_time(types[left.index()])
                && let Some((op, instant)) = Instant::comparison(op, number.get())
            {
                *literal = Literal::compare(left, op, Operand::Constant(instant.to_constant()));
            }
        }
        self
    }

    /// The instants that it names.
    pub(crate) fn instants(&self, schema: &Schema) -> Vec<Instant> {
        let types = self.variable_types(schema);
        let mut constants = Vec::new();
        for literal in &self.body {
            if let Literal::Compare(Comparison { left, right: Operand::Constant(text), .. }) = literal {
                constants.push((types[left.index()], text));
            }
            for (term, column) in
                literal.atom().into_iter().flat_map(|atom| atom.args.iter().zip(&schema[atom.relation].columns))
            {
                if let Term::Constant(text) = term {
                    constants.push((column.ty, text));
                }
            }
        }
        constants
            .into_iter()
            .filter(|(ty, _)| schema.is_time(*ty))
            .filter_map(|(_, text)| Instant::from_constant(text))
            .collect()
    }

    /// The variables beyond the head that atoms connect to one literal.
    pub fn connected_to(&self, index: usize) -> Vec<Var> {
        let is_own = |var: &Var| var.index() >= self.arity;
        let mut found: Vec<Var> = self.body[index].variables().filter(is_own).collect();
        let mut next = 0;
        while let Some(&var) = found.get(next) {
            for other in self
                .atoms()
                .filter(|atom| atom.variables().any(|own| own == var))
                .flat_map(Atom::variables)
                .filter(is_own)
            {
                if !found.contains(&other) {
                    found.push(other);
                }
            }
            next += 1;
        }
        found
    }

    /// Whether the clause fails where a variable is NULL, because it joins on it or compares it.
    pub(crate) fn excludes_null(&self, var: Var) -> bool {
        let joins = self.atoms().flat_map(Atom::variables).filter(|&own| own == var).count();
        let compares = |literal: &Literal| literal.atom().is_none() && literal.variables().any(|own| own == var);
        joins + usize::from(var.index() < self.arity) > 1 || self.body.iter().any(compares)
    }

    /// The head variables that no atom or equality binds. They range over their type's domain.
    pub fn unbound_head(&self) -> Vec<Var> {
        let mut bound: Vec<Var> = self.atoms().flat_map(Atom::variables).collect();
        for _ in 0..self.arity {
            for literal in &self.body {
                let Literal::Compare(Comparison { left, op: Op::Equal, right }) = literal else { continue };
                match right {
                    Operand::Var(right) if bound.contains(left) || bound.contains(right) => {
                        bound.extend([*left, *right])
                    }
                    Operand::Var(_) => {}
                    _ => bound.push(*left),
                }
            }
        }
        (0..self.arity).map(|index| Var(index as u8)).filter(|var| !bound.contains(var)).collect()
    }
}

impl Literal {
    /// `left op right`.
    pub fn compare(left: Var, op: Op, right: Operand) -> Self {
        Self::Compare(Comparison { left, op, right })
    }

    /// The atom, negated or not.
    pub fn atom(&self) -> Option<&Atom> {
        match self {
            Self::Atom(atom) | Self::Not(atom) => Some(atom),
            Self::Compare(_) => None,
        }
    }

    /// The variables, with repeats.
    pub fn variables(&self) -> impl Iterator<Item = Var> {
        let compared = match self {
            Self::Compare(Comparison { left, right: Operand::Var(right), .. }) => [Some(*left), Some(*right)],
            Self::Compare(Comparison { left, .. }) => [Some(*left), None],
            _ => [None, None],
        };
        self.atom()
            .into_iter()
            .flat_map(|atom| atom.variables().chain(atom.cutoff()))
            .chain(compared.into_iter().flatten())
    }

    /// Whether this candidate stands for one literal for each value of its holes.
    pub fn has_hole(&self) -> bool {
        match self {
            Self::Atom(atom) | Self::Not(atom) => atom.args.contains(&Term::Hole),
            Self::Compare(comparison) => comparison.right == Operand::Hole,
        }
    }

    /// The literal with each variable replaced, from left to right.
    #[must_use]
    pub fn renamed(mut self, mut rename: impl FnMut(Var) -> Var) -> Self {
        match &mut self {
            Self::Atom(atom) | Self::Not(atom) => {
                for term in &mut atom.args {
                    if let Term::Var(var) | Term::Until(var) = term {
                        *var = rename(*var);
                    }
                }
            }
            Self::Compare(comparison) => {
                comparison.left = rename(comparison.left);
                if let Operand::Var(var) = &mut comparison.right {
                    *var = rename(*var);
                }
            }
        }
        self
    }
}

impl Atom {
    /// The cutoff that it keeps to, if any.
    pub fn cutoff(&self) -> Option<Var> {
        self.args.iter().find_map(|term| if let Term::Until(var) = term { Some(*var) } else { None })
    }

    /// The variables that it joins on or binds, with repeats.
    pub fn variables(&self) -> impl Iterator<Item = Var> {
        self.args.iter().filter_map(|term| match term {
            Term::Var(var) => Some(*var),
            _ => None,
        })
    }
}

impl Var {
    /// The number as an index.
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl Op {
    /// Whether it asks which value comes first, and not only whether they are equal.
    pub fn is_ordering(self) -> bool {
        !matches!(self, Self::Equal | Self::Differs)
    }

    /// Whether the operator holds of two values that are ordered so.
    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::Differs => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::AtMost => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::AtLeast => ordering.is_ge(),
        }
    }

    /// The operator that says the same with its sides swapped.
    #[must_use]
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
            symmetric => symmetric,
        }
    }
}

impl Threshold {
    /// The threshold, if the number is finite.
    pub fn new(number: f64) -> Option<Self> {
        // Adding zero turns -0.0 into 0.0.
        number.is_finite().then_some(Self(number + 0.0))
    }

    /// The number.
    #[inline]
    pub fn get(self) -> f64 {
        self.0
    }
}

impl Eq for Threshold {}

impl Ord for Threshold {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Threshold {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl std::hash::Hash for Threshold {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

#[cfg(test)]
mod tests {
    use crate::fixtures::{clause, schema};

    #[test]
    fn dropping_a_link_drops_what_hung_from_it() {
        let schema = schema("t:a r:a,a s:a");
        let whole = clause(&schema, r"t(A) :- r(A,B), s(B), r(A,C), C \= B, s(C)");
        assert_eq!(whole.without(0), clause(&schema, "t(A) :- r(A,B), s(B)"));
    }

    #[test]
    fn dropping_a_link_keeps_what_another_literal_reaches() {
        let schema = schema("t:a r:a,a s:a");
        let whole = clause(&schema, "t(A) :- r(A,B), s(B), r(B,A)");
        assert_eq!(whole.without(0), clause(&schema, "t(A) :- r(B,A), s(B)"));
    }
}
