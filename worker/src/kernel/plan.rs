//! Chooses the order of a clause's literals and the index for each, and compiles them to steps.

use std::sync::Arc;

use hornet_logic::time::Instant;
use hornet_logic::{Atom, Clause, Comparison, Error, Literal, Op, Operand, RelationId, Result, Term, TypeId, Var};

use super::memo::Verdicts;
use super::step::{Access, Binding, Cutoff, Join, Limit, Slot, Source, Step};
use super::{Halt, View};
use crate::slice::{Index, sort_key};

/// The share of bindings guessed to pass a test of which nothing is known.
const SELECTIVITY: f64 = 0.4;

/// A goal on one value is solved once for each, if its first lookup is expected to give this many rows.
const REMEMBERED_ROWS: f64 = 8.0;

/// A set of variables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Vars(u32);

/// A step, and the independent goals that each of its results must meet.
pub(super) struct Goal {
    step: Step,
    /// Relations of one column that a [`Step::Follow`] must land in. Most results fail here, without a call.
    members: Vec<Arc<Index>>,
    then: Vec<Goal>,
    /// The one variable that the goal depends on, and what is known for its values. Examples may share them.
    verdicts: Option<(Var, Verdicts)>,
}

/// A plan that finds the values of some variables. It stops branching once they are bound, since
/// the rest then needs only one solution.
pub(super) struct Projection {
    steps: Vec<Step>,
    rest: Vec<Goal>,
}

impl Projection {
    /// Calls `emit` with each solution that `is_wanted`, some more than once, until it returns true.
    pub(super) fn each(
        &self,
        binding: &mut Binding,
        halt: &Halt,
        is_wanted: impl Fn(&Binding) -> bool,
        mut emit: impl FnMut(&Binding) -> bool,
    ) -> bool {
        enumerate(&self.steps, binding, halt, &mut |binding| {
            is_wanted(binding) && solve(&self.rest, binding, halt) && emit(binding)
        })
    }
}

/// Compiles the literals of one clause.
pub(super) struct Planner<'a> {
    pub(super) view: &'a View,
    pub(super) types: Vec<TypeId>,
    /// Whether recursive literals pass over the example being proved.
    pub(super) hides_head: bool,
}

impl<'a> Planner<'a> {
    pub(super) fn new(view: &'a View, clause: &Clause) -> Self {
        Self { view, types: clause.variable_types(view.slice.schema()), hides_head: true }
    }

    /// A plan that finds one solution. Parts that share no unbound variable are solved apart, so
    /// that failing in one never backtracks into another.
    pub(super) fn goals(&self, literals: Vec<&Literal>, bound: Vars) -> Result<Vec<Goal>> {
        let mut parts = components(literals, bound);
        parts.sort_by_key(|(variables, part)| (variables.len(), part.len()));
        let goal = |(_, mut part): (Vars, Vec<&Literal>)| {
            let first = self.cheapest(&part, bound);
            let verdicts = self.verdicts(&part, part[first], bound);
            let first = part.remove(first);
            let (step, mut then, mut members) =
                (self.step(first, bound)?, self.goals(part, bound | Vars::of(first))?, Vec::new());
            then.retain(|goal| match (&step, &goal.step) {
                (Step::Follow(.., to), Step::Member(index, var)) if to == var => {
                    members.push(Arc::clone(index));
                    false
                }
                _ => true,
            });
            Ok(Goal { step, members, then, verdicts })
        };
        parts.into_iter().map(goal).collect()
    }

    fn verdicts(&self, goal: &[&Literal], first: &Literal, bound: Vars) -> Option<(Var, Verdicts)> {
        let given = goal.iter().fold(Vars::default(), |all, literal| all | Vars::of(literal)).within(bound);
        let is_recursive =
            goal.iter().filter_map(|literal| literal.atom()).any(|atom| atom.relation == RelationId::TARGET);
        if given.len() != 1 || is_recursive || self.access(first.atom()?, bound).1 < REMEMBERED_ROWS {
            return None;
        }
        let var = given.iter().next()?;
        let slice = &self.view.slice;
        Some((var, Verdicts::if_spare(slice, slice.dictionary(self.types[var.index()]).size() as usize)?))
    }

    /// A plan that finds every solution, once for each filling of its `_`.
    ///
    /// Without `multiplicity`, a literal that binds no variable where it stands only tests. So the
    /// number of solutions follows from the clause and the data, and not from the order that is chosen here.
    pub(super) fn sequence(&self, literals: Vec<&Literal>, mut bound: Vars, multiplicity: bool) -> Result<Vec<Step>> {
        let mut before = bound;
        let mut pending: Vec<(&Literal, bool)> = Vec::new();
        for literal in literals {
            let can_repeat =
                matches!(literal, Literal::Atom(atom) if atom.args.contains(&Term::Any) || atom.cutoff().is_some());
            pending.push((literal, before.contains_all(Vars::of(literal)) && can_repeat && !multiplicity));
            before = before | Vars::of(literal);
        }
        let mut steps = Vec::new();
        while !pending.is_empty() {
            let is_ready = |&at: &usize| !pending[at].1 || bound.contains_all(Vars::of(pending[at].0));
            let ready: Vec<usize> = (0..pending.len()).filter(is_ready).collect();
            let next = ready[self.cheapest(&ready.iter().map(|&at| pending[at].0).collect::<Vec<_>>(), bound)];
            let (literal, only_tests) = pending.remove(next);
            let step = self.step(literal, bound)?;
            steps.push(if only_tests { Step::Exists(Box::new(step)) } else { step });
            bound = bound | Vars::of(literal);
        }
        Ok(steps)
    }

    /// A plan for the values of `wanted`. One that no atom binds ranges over its type's domain.
    pub(super) fn projection(&self, mut literals: Vec<&Literal>, mut bound: Vars, wanted: Vars) -> Result<Projection> {
        let mut steps = Vec::new();
        while let Some(var) = wanted.without(bound).iter().next() {
            let missing = wanted.without(bound);
            // Only the literals that lead to a missing variable are enumerated.
            let parts = components(
                literals.iter().copied().filter(|literal| matches!(literal, Literal::Atom(_))).collect(),
                bound,
            );
            let useful: Vec<&Literal> = parts
                .into_iter()
                .filter(|(own, _)| own.len() == 0 || own.overlaps(missing))
                .flat_map(|(_, part)| part)
                .collect();
            if useful.iter().any(|literal| Vars::of(literal).overlaps(missing)) {
                let literal = useful[self.cheapest(&useful, bound)];
                let step = self.step(literal, bound)?;
                steps.push(if bound.contains_all(Vars::of(literal)) { Step::Exists(Box::new(step)) } else { step });
                literals.retain(|other| !std::ptr::eq(*other, literal));
                bound = bound | Vars::of(literal);
            } else {
                steps.push(Step::Domain(var, self.view.slice.dictionary(self.types[var.index()]).size()));
                bound = bound.with(var);
            }
        }
        Ok(Projection { steps, rest: self.goals(literals, bound)? })
    }

    /// The literal to take next: a test, or else the join that leaves the fewest bindings once
    /// the tests that it makes possible have run.
    fn cheapest(&self, literals: &[&Literal], bound: Vars) -> usize {
        let cost = |literal: &Literal| match literal {
            _ if bound.contains_all(Vars::of(literal)) => self.selectivity(literal) - 1.0,
            Literal::Atom(atom) if atom.cutoff().is_none_or(|var| bound.contains(var)) => {
                let after = bound | Vars::of(literal);
                let tests = literals.iter().filter(|other| **other != literal && after.contains_all(Vars::of(other)));
                self.access(atom, bound).1 * tests.map(|test| self.selectivity(test)).product::<f64>()
            }
            _ => f64::INFINITY,
        };
        let costs = literals.iter().map(|literal| cost(literal)).enumerate();
        costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index)
    }

    fn selectivity(&self, test: &Literal) -> f64 {
        match test {
            Literal::Atom(atom) if atom.args.len() == 1 => self.view.table(atom.relation).fan_out(0).min(0.99),
            Literal::Not(_) | Literal::Compare(Comparison { op: Op::Differs, .. }) => 2.0 * SELECTIVITY,
            _ => SELECTIVITY,
        }
    }

    /// The column to look an atom up by, and the rows that a lookup is expected to give.
    fn access(&self, atom: &Atom, bound: Vars) -> (Option<usize>, f64) {
        let table = self.view.table(atom.relation);
        let is_given =
            |term: &Term| matches!(term, Term::Constant(_)) || matches!(term, Term::Var(var) if bound.contains(*var));
        let given: Vec<usize> = (0..atom.args.len()).filter(|&column| is_given(&atom.args[column])).collect();
        // An index that must first be built has to be clearly better.
        let cost = |column: usize| table.fan_out(column) * if table.is_indexed(column) { 1.0 } else { 1.5 };
        match given.iter().copied().min_by(|&a, &b| cost(a).total_cmp(&cost(b))) {
            Some(column) => (Some(column), cost(column) * SELECTIVITY.powi(given.len() as i32 - 1)),
            None => (None, table.rows() as f64 + 1e6),
        }
    }

    pub(super) fn step(&self, literal: &Literal, bound: Vars) -> Result<Step> {
        Ok(match literal {
            Literal::Atom(atom) => self.join(atom, bound)?,
            Literal::Not(atom) => Step::Absent(Box::new(self.join(atom, bound)?)),
            Literal::Compare(comparison) => self.comparison(comparison)?,
        })
    }

    fn comparison(&self, &Comparison { left, op, ref right }: &Comparison) -> Result<Step> {
        let ty = self.types[left.index()];
        let slice = &self.view.slice;
        let ordered = |right| Step::Ordered { sort_keys: Arc::clone(slice.sort_keys(ty)), left, op, right };
        let keys = |right| Step::Keys { left, same: op == Op::Equal, right };
        Ok(match right {
            Operand::Hole => Step::Copy(left, Binding::hole(0)),
            Operand::Var(var) if slice.schema().is_ordered(ty) => ordered(Limit::Var(*var)),
            Operand::Var(var) => keys(Source::Var(*var)),
            Operand::Number(threshold) if ty == TypeId::NUMBER => ordered(Limit::Threshold(sort_key(threshold.get()))),
            Operand::Number(_) => return Err(Error::input("only a number can be compared with a number")),
            Operand::Constant(text) => match Instant::from_constant(text) {
                Some(instant) if slice.schema().is_time(ty) => ordered(Limit::Threshold(instant.ticks())),
                _ => keys(Source::Id(slice.dictionary(ty).find(text))),
            },
        })
    }

    fn join(&self, atom: &Atom, mut bound: Vars) -> Result<Step> {
        let table = self.view.table(atom.relation);
        let columns = &self.view.slice.schema()[atom.relation].columns;
        let is_timed = |column: &usize| matches!(atom.args[*column], Term::Until(_));
        let untimed = (0..columns.len()).find(|column| !is_timed(column));
        let key = self.access(atom, bound).0.or(untimed).unwrap_or(0);
        let others = || (0..columns.len()).filter(|&column| column != key);
        let cutoff = atom.cutoff().map(|var| Cutoff {
            var,
            limits_key: is_timed(&key),
            slots: others().enumerate().filter(|(_, column)| is_timed(column)).map(|(slot, _)| slot).collect(),
            sort_keys: Arc::clone(self.view.slice.sort_keys(self.types[var.index()])),
        });
        let mut holes = (0..).map(Binding::hole);
        let mut slot = |column: usize| match &atom.args[column] {
            Term::Var(var) if bound.contains(*var) => Slot::Check(Source::Var(*var)),
            Term::Var(var) => {
                bound = bound.with(*var);
                Slot::Bind(*var)
            }
            Term::Constant(text) => Slot::Check(Source::Id(self.view.slice.dictionary(columns[column].ty).find(text))),
            Term::Hole => holes.next().map_or(Slot::Skip, Slot::Bind),
            Term::Any | Term::Until(_) => Slot::Skip,
        };
        let first = slot(key);
        let slots: Vec<Slot> = others().map(slot).collect();
        let index = table.index(key)?;
        let hides_head = self.hides_head && atom.relation == RelationId::TARGET;
        Ok(match (first, &slots[..], hides_head) {
            (Slot::Check(Source::Var(var)), [], false) => Step::Member(index, var),
            (Slot::Check(Source::Var(from)), &[Slot::Bind(to)], false) => Step::Follow(index, from, to),
            (Slot::Check(Source::Var(from)), &[Slot::Check(Source::Var(to))], false) => Step::Linked(index, from, to),
            (Slot::Check(source), ..) => {
                Step::Join(Join { index, access: Access::Lookup(source), slots, hides_head, cutoff })
            }
            (each, ..) => Step::Join(Join { index, access: Access::Scan(each), slots, hides_head, cutoff }),
        })
    }
}

/// Splits literals into the parts that unbound variables connect, each with those variables and in the order given.
pub(super) fn components(literals: Vec<&Literal>, bound: Vars) -> Vec<(Vars, Vec<&Literal>)> {
    let mut parts: Vec<(Vars, Vec<&Literal>)> = Vec::new();
    for &literal in &literals {
        let own = Vars::of(literal).without(bound);
        let mut variables = own;
        let mut part = Vec::new();
        for (others, members) in parts.extract_if(.., |(others, _)| others.overlaps(own)) {
            variables = variables | others;
            part.extend(members);
        }
        part.push(literal);
        part.sort_by_key(|member| literals.iter().position(|other| std::ptr::eq(*other, *member)));
        parts.push((variables, part));
    }
    parts
}

/// Whether every goal can be met. After a halt the answer means nothing.
pub(super) fn solve(goals: &[Goal], binding: &mut Binding, halt: &Halt) -> bool {
    goals.iter().all(|goal| {
        let Some((var, verdicts)) = &goal.verdicts else { return goal.is_met(binding, halt) };
        let value = binding[*var] as usize;
        verdicts.get(value).unwrap_or_else(|| {
            let is_met = goal.is_met(binding, halt);
            verdicts.set(value, is_met);
            is_met
        })
    })
}

impl Goal {
    #[inline(always)]
    fn is_met(&self, binding: &mut Binding, halt: &Halt) -> bool {
        let Self { step, members, then, .. } = self;
        let rest = |binding: &mut Binding| then.is_empty() || halt.is_set() || solve(then, binding, halt);
        match step {
            Step::Follow(index, from, to) => index.partners(binding[*from]).iter().any(|&id| {
                members.iter().all(|member| member.contains(id)) && {
                    binding[*to] = id;
                    rest(binding)
                }
            }),
            _ => step.any(binding, rest),
        }
    }
}

/// Calls `emit` with each solution until it returns true, and says whether it did.
pub(super) fn enumerate(
    steps: &[Step],
    binding: &mut Binding,
    halt: &Halt,
    emit: &mut impl FnMut(&mut Binding) -> bool,
) -> bool {
    match steps {
        [] => emit(binding),
        [last] => last.any(binding, emit),
        [first, rest @ ..] => halt.is_set() || first.any(binding, |binding| enumerate(rest, binding, halt, emit)),
    }
}

impl Vars {
    /// The variables numbered below `count`.
    pub(super) fn first(count: usize) -> Self {
        Self(((1u64 << count) - 1) as u32)
    }

    pub(super) fn of(literal: &Literal) -> Self {
        literal.variables().fold(Self(0), Self::with)
    }

    pub(super) fn with(self, var: Var) -> Self {
        Self(self.0 | 1 << var.0)
    }

    pub(super) fn without(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    pub(super) fn within(self, others: Self) -> Self {
        Self(self.0 & others.0)
    }

    pub(super) fn contains(self, var: Var) -> bool {
        self.0 >> var.0 & 1 == 1
    }

    pub(super) fn contains_all(self, others: Self) -> bool {
        others.0 & !self.0 == 0
    }

    pub(super) fn overlaps(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }

    pub(super) fn len(self) -> u32 {
        self.0.count_ones()
    }

    #[inline]
    pub(super) fn iter(self) -> impl Iterator<Item = Var> {
        bits(u64::from(self.0)).map(|bit| Var(bit as u8))
    }
}

impl std::ops::BitOr for Vars {
    type Output = Self;

    fn bitor(self, others: Self) -> Self {
        Self(self.0 | others.0)
    }
}

/// The positions of the bits that are set.
#[inline]
pub(super) fn bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros() as usize % 64);
        word &= word.wrapping_sub(1);
        lowest
    })
}
