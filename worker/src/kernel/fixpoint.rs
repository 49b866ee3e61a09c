//! The least model of recursive rules, by semi-naive evaluation. There are finitely many tuples,
//! so it ends, on cycles too. A tuple with a NULL in it names nothing, and is not derived.

use std::sync::Arc;

use hornet_logic::{Atom, Clause, Error, Literal, RelationId, Result, Term};

use super::View;
use super::plan::{Planner, Projection, Vars, solve};
use super::step::Binding;
use crate::cores::yield_core;
use crate::slice::{Id, NULL, Rows, Table, TupleSet};

/// Which positive training examples are taken as facts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Assumed {
    /// The rules run as a program.
    None,
    /// Those that no rule explains from the others, and that later rules are still to cover. A
    /// recursive rule can so be judged before its base case is found, and a circle proves nothing.
    Unexplained,
    /// All, though nothing is derived from them. Recursive candidates are counted against this.
    All,
}

/// The target tuples that are assumed or derived.
pub(super) fn derive(view: &View, rules: &[Clause], assumed: Assumed) -> Result<Table> {
    least_model(view, rules, assumed)?.table()
}

/// The derived tuples, row by row, each after those that it was derived from.
pub(super) fn derivation_order(view: &View, rules: &[Clause]) -> Result<Vec<Id>> {
    least_model(view, rules, Assumed::None).map(|facts| facts.tuples.into_cells())
}

fn least_model<'a>(view: &'a View, rules: &[Clause], assumed: Assumed) -> Result<Facts<'a>> {
    if view.slice.schema().cutoff().is_some() {
        return Err(Error::input("recursion cannot be used with a cutoff time"));
    }
    let mut facts = Facts::new(view);
    if assumed == Assumed::Unexplained {
        facts.assume_unexplained(rules)?;
    }
    for rule in rules.iter().filter(|rule| !rule.is_recursive()) {
        Derivation::new(view, rule, None)?.run(0..1, &mut facts)?;
    }
    let mut done = 0;
    let mut current = view.clone();
    while done < facts.tuples.count() {
        let news = done..facts.tuples.count();
        done = news.end;
        // Only a rule with two recursive literals looks anything up among the facts so far.
        if rules.iter().any(|rule| rule.relations().filter(|&relation| relation == RelationId::TARGET).count() > 1) {
            current.target = Some(Arc::new(facts.table()?));
        }
        for rule in rules {
            for (index, literal) in rule.body.iter().enumerate() {
                if literal.atom().is_some_and(|atom| atom.relation == RelationId::TARGET) {
                    Derivation::new(&current, rule, Some(index))?.run(news.clone(), &mut facts)?;
                }
            }
        }
    }
    if assumed == Assumed::All {
        let mut outcome = Ok(());
        view.slice
            .table(RelationId::TARGET)
            .for_each_row(|row| outcome = outcome.clone().and_then(|()| facts.insert(row)));
        outcome?;
    }
    Ok(facts)
}

struct Facts<'a> {
    view: &'a View,
    /// In the order in which they were derived.
    tuples: TupleSet,
}

impl<'a> Facts<'a> {
    fn new(view: &'a View) -> Self {
        let arity = view.slice.schema().target().columns.len();
        Self { view, tuples: TupleSet::new(arity, view.slice.reservation.new_empty()) }
    }

    fn assume_unexplained(&mut self, rules: &[Clause]) -> Result<()> {
        let all = View { target: Some(Arc::new(derive(self.view, rules, Assumed::All)?)), ..self.view.clone() };
        let plan = |rule: &Clause| Planner::new(&all, rule).goals(rule.body.iter().collect(), Vars::first(rule.arity));
        let plans = rules.iter().map(plan).collect::<Result<Vec<_>>>()?;
        let mut binding = Binding::default();
        let mut unexplained = Vec::new();
        all.slice.table(RelationId::TARGET).for_each_row(|row| {
            binding.0[..row.len()].copy_from_slice(row);
            if !plans.iter().any(|goals| solve(goals, &mut binding, &all.halt)) {
                unexplained.push(row.to_vec());
            }
        });
        unexplained.iter().try_for_each(|tuple| self.insert(tuple))
    }

    fn insert(&mut self, tuple: &[Id]) -> Result<()> {
        self.tuples.insert(tuple).map(drop).map_err(|error| error.at("the facts that the recursive rules derive"))
    }

    fn table(&self) -> Result<Table> {
        let slice = &self.view.slice;
        let sizes = slice.schema().target().columns.iter().map(|column| slice.dictionary(column.ty).size());
        Table::new(&self.tuples, 0, sizes.collect(), &slice.reservation)
    }
}

/// One rule, started from a new fact in the place of one of its recursive literals.
struct Derivation<'a> {
    view: &'a View,
    arity: usize,
    trigger: Option<&'a Atom>,
    head: Projection,
}

impl<'a> Derivation<'a> {
    fn new(view: &'a View, rule: &'a Clause, trigger: Option<usize>) -> Result<Self> {
        let planner = Planner { hides_head: false, ..Planner::new(view, rule) };
        let mut literals: Vec<&Literal> = rule.body.iter().collect();
        let trigger = trigger.map(|index| literals.remove(index));
        let head = planner.projection(literals, trigger.map(Vars::of).unwrap_or_default(), Vars::first(rule.arity))?;
        Ok(Self { view, arity: rule.arity, trigger: trigger.and_then(Literal::atom), head })
    }

    /// Adds what follows from the facts of these numbers. A rule that is not recursive runs once, from nothing.
    fn run(&self, news: std::ops::Range<usize>, facts: &mut Facts) -> Result<()> {
        let halt = &self.view.halt;
        let mut binding = Binding::default();
        let mut outcome = Ok(());
        let facts = std::cell::RefCell::new(facts);
        for row in news {
            if self.trigger.is_some_and(|atom| !self.unify(atom, facts.borrow().tuples.row(row), &mut binding)) {
                continue;
            }
            let is_new = |binding: &Binding| {
                yield_core();
                !binding.0[..self.arity].contains(&NULL) && !facts.borrow().tuples.contains(&binding.0[..self.arity])
            };
            let keep = |binding: &Binding| {
                outcome = facts.borrow_mut().insert(&binding.0[..self.arity]);
                outcome.is_err()
            };
            if self.head.each(&mut binding, halt, is_new, keep) || halt.is_set() {
                break;
            }
        }
        if halt.is_set() { Err(Error::cancelled()) } else { outcome }
    }

    fn unify(&self, atom: &Atom, fact: &[Id], binding: &mut Binding) -> bool {
        let slice = &self.view.slice;
        let mut bound = Vars::default();
        atom.args.iter().zip(fact).zip(&slice.schema().target().columns).all(|((term, &id), column)| match term {
            Term::Var(var) if bound.contains(*var) => id != NULL && binding[*var] == id,
            Term::Var(var) => {
                (binding[*var], bound) = (id, bound.with(*var));
                true
            }
            Term::Constant(text) => id != NULL && slice.dictionary(column.ty).find(text) == id,
            Term::Any | Term::Hole | Term::Until(_) => true,
        })
    }
}
