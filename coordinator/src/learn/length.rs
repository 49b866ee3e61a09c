//! The description length of clauses and of their mistakes, in nats (Rissanen, 1978; Quinlan, 1990).
//!
//! In a theory that makes no mistake a literal costs the logarithm of the number of those that could stand in its
//! place: that is [`Code`]. Where there are mistakes a literal can also split their noise, so it costs the logarithm of
//! the number of splits that the examples can tell apart: that is [`price`].

use std::collections::BTreeMap;
use std::f64::consts::LN_2;

use hornet_logic::score::evidence;
use hornet_logic::{Atom, Clause, Comparison, Literal, Op, Operand, PerClass, RelationId, Role, Schema, Term, TypeId};
use parking_lot::Mutex;

use super::constants::{EXACTNESS, POOL, RACE};

/// The most constants of each type that one candidate has been seen to have.
pub(crate) type Vocabulary = BTreeMap<u32, usize>;

/// The prices of one task's literals in a theory that makes no mistake.
pub(super) struct Code<'a> {
    schema: &'a Schema,
    /// The types of the keys, for each set of relations whose columns are alike.
    signatures: Vec<Vec<TypeId>>,
    /// For each relation, the nats that tell it from those that are like it.
    names: Vec<f64>,
    threshold: f64,
    pub(super) vocabulary: Mutex<Vocabulary>,
}

/// The prices of the literals that may follow some others.
struct Prices<'a> {
    code: &'a Code<'a>,
    types: Vec<TypeId>,
    /// What any atom costs.
    atom: f64,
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
            vocabulary: Mutex::new(vocabulary),
        }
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

    fn body(&self, clause: &Clause) -> f64 {
        let (types, mut bound) = (clause.variable_types(self.schema), clause.arity);
        let price = |literal: &Literal| {
            let price = self.among(&types[..bound]).of(literal);
            bound = literal.variables().map(|var| var.index() + 1).fold(bound, usize::max);
            price
        };
        // A literal must follow those that bind its variables, so only some of the orders say the same.
        clause.body.iter().map(price).sum::<f64>() - orders(clause.body.len()) / 2.0
    }

    /// The least that the body of a clause with one more atom costs.
    pub(super) fn of_refinement(&self, clause: &Clause) -> f64 {
        self.body(clause) + self.among(&clause.variable_types(self.schema)).atom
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
        let named = |atom: &Atom| self.atom + code.names[atom.relation.index()] + self.constants(atom);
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

/// The nats that a plain literal costs when it splits these examples. The more there are, the more splits a search can
/// tell apart, and the better its luckiest one. Negatives that far outnumber the positives add few such splits.
pub(super) fn price(examples: PerClass<f64>) -> f64 {
    ((examples.pos + examples.neg.min((2.0 * examples.pos).powi(2))).clamp(3.0, 4.0 * POOL) / 2.0).ln()
}

/// The nats that a rule costs among so many examples.
pub(super) fn cost(examples: PerClass<u64>, rule: &Clause) -> f64 {
    price(examples.map(|count| count as f64)) * length(rule)
}

/// A clause's length in plain literals.
pub(super) fn length(clause: &Clause) -> f64 {
    clause.body.iter().map(literal_length).sum()
}

/// A constant adds half a literal and a negation a quarter, as they are chosen from fewer alternatives.
pub(super) fn literal_length(literal: &Literal) -> f64 {
    let constants = |args: &[Term]| 0.5 * args.iter().filter(|term| matches!(term, Term::Constant(_))).count() as f64;
    match literal {
        // Of two ways to recurse, the one that uses the target once is cheaper to run.
        Literal::Atom(atom) if atom.relation == RelationId::TARGET => 1.1,
        Literal::Atom(atom) => 1.0 + constants(&atom.args),
        Literal::Not(atom) => 1.25 + constants(&atom.args),
        Literal::Compare(Comparison { op: Op::Differs, right: Operand::Var(_), .. }) => 0.5,
        Literal::Compare(_) => 1.0,
    }
}

/// The nats that are saved on the labels of some examples by telling a part of them from the rest.
pub(super) fn saved_by_split(part: PerClass<f64>, all: PerClass<f64>) -> f64 {
    evidence(part, PerClass::from_fn(|class| (all[class] - part[class]).max(0.0)))
}

/// The nats that it takes to put so many things in order. A set of them need not say that.
pub(super) fn orders(count: usize) -> f64 {
    (2..=count).map(|nth| (nth as f64).ln()).sum()
}

/// The nats that are saved on the labels by giving the covered examples a share of positives of their own, less what
/// it takes to state that share.
pub(super) fn saved(covers: PerClass<f64>, all: PerClass<f64>) -> f64 {
    let covered = covers.pos + covers.neg;
    saved_by_split(covers, all) - covered.min(all.pos + all.neg - covered).max(0.0).ln_1p() / 2.0
}

/// The same for a whole theory, which is credited for making no mistake. The classes count by their weights, but the
/// labels take no more nats for that.
pub(super) fn saved_by_theory(
    covers: PerClass<u64>,
    all: PerClass<u64>,
    weights: PerClass<f64>,
    min_precision: Option<f64>,
) -> f64 {
    let weighted = |counts: PerClass<u64>| PerClass::from_fn(|class| counts[class] as f64 * weights[class]);
    let scale = entropy(all.map(|count| count as f64)) / entropy(weighted(all));
    let [scaled, whole] = [covers, all].map(|counts| weighted(counts).map(|count| count * scale));
    // Rules assert what they cover, so its share of positives is taken to be a half at least.
    let claimed = min_precision.unwrap_or(1.0).min(0.5);
    let is_overclaimed = scaled.pos < claimed * (scaled.pos + scaled.neg);
    let overclaim = -scaled.pos * claimed.ln() - scaled.neg * (1.0 - claimed).ln() - entropy(scaled);
    // With few positives no rule could be told from chance, so one that fits is worth far more.
    let credit = if is_testable(all) { EXACTNESS } else { EXACTNESS * RACE };
    saved(scaled, whole) - if is_overclaimed { overclaim } else { 0.0 }
        + if covers == (PerClass { neg: 0, ..all }) { credit } else { 0.0 }
}

/// The nats that one more mistake adds to the list of a theory's mistakes: without end, if it makes none.
pub(super) fn of_mistake(covers: PerClass<u64>, all: PerClass<u64>) -> f64 {
    let wrong = (all.pos - covers.pos + covers.neg) as f64;
    (((all.pos + all.neg) as f64 - wrong) / wrong).ln().max(1.0)
}

/// The nats that the labels take with no theory.
pub(super) fn entropy(all: PerClass<f64>) -> f64 {
    evidence(PerClass { neg: 0.0, ..all }, PerClass { pos: 0.0, ..all })
}

/// Whether there are enough positives to tell a rule from chance. If not, the best rule is given as it is.
pub(super) fn is_testable(all: PerClass<u64>) -> bool {
    (all.pos + 1) as f64 >= RACE
}
