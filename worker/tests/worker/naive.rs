//! Nested loops over the rows themselves.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::query::{Answer, Cell, Count};
use hornet_logic::{Atom, Class, Clause, Comparison, Counts, Literal, Op, Operand, RelationId, Tally, Term, Var};

use crate::world::{Row, World};

#[derive(Clone)]
struct Binding {
    values: BTreeMap<Var, Option<i64>>,
    holes: Row,
}

pub(crate) struct Naive<'a> {
    pub(crate) world: &'a World,
    /// What the target holds of.
    pub(crate) target: &'a BTreeSet<Row>,
}

impl Naive<'_> {
    fn extend(&self, example: &Row, binding: &Binding, literal: &Literal) -> Vec<Binding> {
        let keep = |holds: bool| if holds { vec![binding.clone()] } else { Vec::new() };
        match literal {
            Literal::Atom(atom) => self.matches(example, binding, atom),
            Literal::Not(atom) => keep(self.matches(example, binding, atom).is_empty()),
            Literal::Compare(Comparison { left, op, right }) => {
                let right = match right {
                    Operand::Var(var) => binding.values[var],
                    Operand::Constant(text) => text.parse().ok(),
                    Operand::Number(threshold) => Some(threshold.get() as i64),
                    Operand::Hole => return vec![Binding { holes: vec![binding.values[left]], ..binding.clone() }],
                };
                keep(binding.values[left].zip(right).is_some_and(|(left, right)| op.holds(left.cmp(&right))))
            }
        }
    }

    fn matches(&self, example: &Row, binding: &Binding, atom: &Atom) -> Vec<Binding> {
        let is_target = atom.relation == RelationId::TARGET;
        let rows = if is_target { self.target } else { &self.world.tables[atom.relation.index()] };
        let unify = |row: &Row| {
            let mut next = binding.clone();
            let fits = atom.args.iter().zip(row).all(|(term, &cell)| match term {
                Term::Var(var) if next.values.contains_key(var) => cell.is_some() && next.values[var] == cell,
                Term::Var(var) => next.values.insert(*var, cell).is_none(),
                Term::Constant(text) => cell.is_some() && cell == text.parse().ok(),
                Term::Hole => {
                    next.holes.push(cell);
                    true
                }
                Term::Until(var) => cell.zip(next.values[var]).is_some_and(|(time, cutoff)| time <= cutoff),
                Term::Any => true,
            });
            fits.then_some(next)
        };
        rows.iter().filter(|row| !is_target || *row != example).filter_map(unify).collect()
    }

    fn bindings(&self, example: &Row, clause: &Clause) -> Vec<Binding> {
        let head = Binding { values: (0..).map(Var).zip(example.iter().copied()).collect(), holes: Vec::new() };
        clause.body.iter().fold(vec![head], |bindings, literal| {
            bindings.iter().flat_map(|binding| self.extend(example, binding, literal)).collect()
        })
    }

    pub(crate) fn covers(&self, example: &Row, clause: &Clause) -> bool {
        !self.bindings(example, clause).is_empty()
    }

    pub(crate) fn count(&self, count: &Count) -> Answer {
        let mut answer = Answer::default();
        for (class, example) in Class::BOTH
            .into_iter()
            .flat_map(|class| self.world.examples[class].iter().map(move |example| (class, example)))
        {
            let mut add = |cell: Cell, values: &Row, tally: Tally| {
                let mut counts = Counts::default();
                counts[class] = tally;
                answer.add(cell, values.iter().flatten().map(|value| value.to_string().into()).collect(), counts);
            };
            for (index, batch) in (0..).zip(&count.batches) {
                let bindings = self.bindings(example, &count.clause_of(batch));
                let total = bindings.len() as u64;
                if total == 0 {
                    continue;
                }
                add(Cell::Clause(index), &Vec::new(), Tally::of_one(total, total, total));
                for (position, candidate) in (0..).zip(&batch.candidates) {
                    let mut found: BTreeMap<Row, Vec<usize>> = BTreeMap::new();
                    for (number, binding) in bindings.iter().enumerate() {
                        let extended = self
                            .extend(example, binding, candidate)
                            .into_iter()
                            .filter(|next| !next.holes.contains(&None));
                        extended.for_each(|next| found.entry(next.holes).or_default().push(number));
                    }
                    for (rank, (values, numbers)) in found.iter().enumerate() {
                        let mut tally =
                            Tally::of_one(BTreeSet::from_iter(numbers).len() as u64, numbers.len() as u64, total);
                        if matches!(
                            candidate,
                            Literal::Compare(Comparison { op: Op::AtMost, right: Operand::Hole, .. })
                        ) {
                            (tally.examples, tally.always) = (u64::from(rank == 0), u64::from(rank + 1 == found.len()));
                        }
                        add(Cell::Candidate(index, position), values, tally);
                    }
                }
            }
        }
        answer
    }
}
