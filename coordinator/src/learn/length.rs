//! The description length of clauses and of their mistakes, in nats (Rissanen, 1978; Quinlan, 1990).
//!
//! A literal costs the logarithm of the number of those that could stand in its place. So the lengths are those of a
//! code, and random labels give a theory that saves `s` nats with a chance of at most about `exp(-s)`.

use std::collections::BTreeMap;
use std::f64::consts::LN_2;
use std::sync::Arc;

use hornet_logic::score::evidence;
use hornet_logic::{Atom, Clause, Comparison, Literal, Operand, PerClass, RelationId, Role, Schema, Term, TypeId};
use parking_lot::Mutex;

/// The most constants of each type that one candidate has been seen to have.
pub(crate) type Vocabulary = BTreeMap<u32, usize>;

/// The prices of one task's literals.
#[derive(Clone)]
pub(super) struct Code<'a> {
    schema: &'a Schema,
    /// The types of the keys, for each set of relations whose columns are alike.
    signatures: Vec<Vec<TypeId>>,
    /// For each relation, the nats that tell it from those that are like it.
    names: Vec<f64>,
    threshold: f64,
    /// The least that an atom costs. The more examples there are, the more ways of splitting their noise a search can
    /// tell apart, and the better its luckiest one.
    floor: f64,
    pub(super) vocabulary: Arc<Mutex<Vocabulary>>,
}

/// The prices of the literals that may follow some others.
pub(super) struct Prices<'a> {
    code: &'a Code<'a>,
    types: Vec<TypeId>,
    /// What any atom costs.
    pub(super) atom: f64,
}

impl<'a> Code<'a> {
    pub(super) fn new(schema: &'a Schema, examples: f64, vocabulary: Vocabulary) -> Self {
        let signature = |relation: RelationId| {
            Vec::from_iter(schema[relation].columns.iter().map(|column| (column.ty, column.role == Role::Key)))
        };
        let mut alike = BTreeMap::<_, f64>::new();
        schema.relations().for_each(|(relation, _)| *alike.entry(signature(relation)).or_default() += 1.0);
        // The target costs a bit more than a relation like it, so that a rule recurses no more than it must.
        let name = |relation| {
            alike.get(&signature(relation)).map_or(0.0, |count| count.ln())
                + if relation == RelationId::TARGET { LN_2 } else { 0.0 }
        };
        let keys =
            |columns: &Vec<(TypeId, bool)>| columns.iter().filter(|(_, is_key)| *is_key).map(|(ty, _)| *ty).collect();
        Self {
            schema,
            signatures: alike.keys().map(keys).collect(),
            names: schema.predicates().map(|(relation, _)| name(relation)).collect(),
            // A side, and a place as precise as so many examples can make it.
            threshold: LN_2 + examples.ln() / 2.0,
            floor: (examples / 2.0).ln(),
            vocabulary: Arc::new(Mutex::new(vocabulary)),
        }
    }

    /// The prices for a theory that makes no mistake, and so splits no noise.
    pub(super) fn without_noise(&self) -> Self {
        Self { floor: 0.0, ..self.clone() }
    }

    pub(super) fn theory(&self, rules: &[Clause]) -> f64 {
        rules.iter().map(|rule| self.clause(rule)).sum::<f64>() - orders(rules.len())
    }

    /// A head variable that no literal binds is written as a `domain` literal, and costs as one.
    pub(super) fn clause(&self, clause: &Clause) -> f64 {
        let unbound = clause.unbound_head().into_iter().filter(|&var| Some(var) != self.schema.cutoff()).count();
        let types = clause.variable_types(self.schema);
        self.body(clause) + unbound as f64 * self.among(&types[..clause.arity]).atom
    }

    pub(super) fn body(&self, clause: &Clause) -> f64 {
        let (types, mut bound) = (clause.variable_types(self.schema), clause.arity);
        let price = |literal: &Literal| {
            let price = self.among(&types[..bound]).of(literal);
            bound = literal.variables().map(|var| var.index() + 1).fold(bound, usize::max);
            price
        };
        // A literal must follow those that bind its variables, so only some of the orders say the same.
        clause.body.iter().map(price).sum::<f64>() - orders(clause.body.len()) / 2.0
    }

    pub(super) fn after(&self, clause: &Clause) -> Prices<'_> {
        self.among(&clause.variable_types(self.schema))
    }

    fn among(&self, types: &[TypeId]) -> Prices<'_> {
        let choices = |ty: &TypeId| 1.0 + types.iter().filter(|own| *own == ty).count() as f64;
        let atoms: f64 = self.signatures.iter().map(|keys| keys.iter().map(choices).product::<f64>() - 1.0).sum();
        // A bit says that a literal follows.
        Prices { code: self, types: types.to_vec(), atom: LN_2 + atoms.max(1.0).ln() }
    }

    /// Notes that a candidate had so many constants for its one hole.
    pub(super) fn note_constants(&self, ty: TypeId, count: usize) {
        self.vocabulary.lock().entry(ty.0).and_modify(|most| *most = count.max(*most)).or_insert(count);
    }

    fn constant(&self, ty: TypeId) -> f64 {
        let seen = self.vocabulary.lock().get(&ty.0).copied().unwrap_or(0);
        (seen.max(self.schema.constants(ty).count()).max(2) as f64).ln()
    }
}

impl Prices<'_> {
    fn of(&self, literal: &Literal) -> f64 {
        let code = self.code;
        let named =
            |atom: &Atom| (self.atom + code.names[atom.relation.index()] + self.constants(atom)).max(code.floor);
        match literal {
            Literal::Atom(atom) => named(atom),
            Literal::Not(atom) => LN_2 + named(atom),
            Literal::Compare(Comparison { left, op, right }) => {
                let ty = self.types[left.index()];
                let alike = self.types.iter().filter(|own| **own == ty).count() as f64;
                let right = match right {
                    Operand::Var(_) => (alike - 1.0).max(1.0).ln(),
                    _ if op.is_ordering() => code.threshold,
                    _ => code.constant(ty),
                };
                LN_2 + (self.types.len() as f64).ln() + right
            }
        }
    }

    /// What an atom's constants cost, and the columns that they are in.
    fn constants(&self, atom: &Atom) -> f64 {
        let columns = &self.code.schema[atom.relation].columns;
        let place = || (columns.iter().filter(|column| column.role == Role::Constant).count().max(1) as f64).ln();
        let named = atom.args.iter().zip(columns).filter(|(term, _)| matches!(term, Term::Constant(_)));
        named.map(|(_, column)| place() + self.code.constant(column.ty)).sum()
    }
}

/// The nats that it takes to put so many things in order. A set of them need not say that.
pub(super) fn orders(count: usize) -> f64 {
    (2..=count).map(|nth| (nth as f64).ln()).sum()
}

/// The nats that are saved on the labels of some examples by giving those that are covered a share of positives of
/// their own, less what it takes to state that share.
pub(super) fn saved(covers: PerClass<f64>, all: PerClass<f64>) -> f64 {
    let rest = PerClass::from_fn(|class| (all[class] - covers[class]).max(0.0));
    evidence(covers, rest) - (covers.pos + covers.neg).min(rest.pos + rest.neg).ln_1p() / 2.0
}

/// The nats that the labels take with no theory.
pub(super) fn entropy(all: PerClass<f64>) -> f64 {
    evidence(PerClass { neg: 0.0, ..all }, PerClass { pos: 0.0, ..all })
}
