//! The least model of recursive rules, by semi-naive evaluation. There are finitely many tuples,
//! so it ends, on cycles too. A tuple with a NULL in it names nothing, and is not derived.

use std::sync::Arc;

use hashbrown::HashSet;
use hornet_logic::{Atom, Clause, Error, Literal, MAX_VARIABLES, RelationId, Result, Term};

use super::View;
use super::plan::{Planner, Projection, Vars, solve};
use super::step::Binding;
use crate::memory::Account;
use crate::slice::{Chunks, Id, NULL, Table};

/// What a tuple costs in the set, beyond its ids.
const TUPLE_OVERHEAD: usize = 64;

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
    least_model(view, rules, Assumed::None).map(|facts| facts.cells)
}

fn least_model<'a>(view: &'a View, rules: &[Clause], assumed: Assumed) -> Result<Facts<'a>> {
    if view.slice.schema().cutoff().is_some() {
        return Err(Error::input("recursion cannot be used with a cutoff time"));
    }
    let mut facts =
        Facts { view, known: HashSet::new(), cells: Vec::new(), account: view.slice.account.open::<u8>(0)? };
    if assumed == Assumed::Unexplained {
        facts.assume_unexplained(rules)?;
    }
    for rule in rules.iter().filter(|rule| !rule.is_recursive()) {
        Derivation::new(view, rule, None)?.run(&[], &mut facts)?;
    }
    let (mut done, mut current) = (0, view.clone());
    while done < facts.cells.len() {
        let news = facts.cells[done..].to_vec();
        done = facts.cells.len();
        // Only a rule with two recursive literals looks anything up among the facts so far.
        if rules.iter().any(|rule| rule.relations().filter(|&relation| relation == RelationId::TARGET).count() > 1) {
            current.target = Some(Arc::new(facts.table()?));
        }
        for rule in rules {
            for (index, literal) in rule.body.iter().enumerate() {
                if literal.atom().is_some_and(|atom| atom.relation == RelationId::TARGET) {
                    Derivation::new(&current, rule, Some(index))?.run(&news, &mut facts)?;
                }
            }
        }
    }
    if assumed == Assumed::All {
        view.slice.table(RelationId::TARGET).for_each_row(|row| facts.cells.extend(row));
    }
    Ok(facts)
}

struct Facts<'a> {
    view: &'a View,
    known: HashSet<Box<[Id]>>,
    /// In the order in which they were derived, row by row.
    cells: Vec<Id>,
    account: Account,
}

impl Facts<'_> {
    fn assume_unexplained(&mut self, rules: &[Clause]) -> Result<()> {
        let all = View { target: Some(Arc::new(derive(self.view, rules, Assumed::All)?)), ..self.view.clone() };
        let plan = |rule: &Clause| Planner::new(&all, rule).goals(rule.body.iter().collect(), Vars::first(rule.arity));
        let (plans, mut binding) = (rules.iter().map(plan).collect::<Result<Vec<_>>>()?, Binding::default());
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
        self.known.insert(tuple.into());
        self.cells.extend(tuple);
        self.account.reserve::<u8>(TUPLE_OVERHEAD + 8 * tuple.len()).map_err(too_many)
    }

    fn table(&self) -> Result<Table> {
        let slice = &self.view.slice;
        let sizes: Vec<Id> =
            slice.schema().target().columns.iter().map(|column| slice.dictionary(column.ty).size()).collect();
        let chunk = (self.cells.clone(), self.account.open::<Id>(self.cells.len())?);
        Table::new(&Chunks { arity: sizes.len(), chunks: vec![chunk] }, 0, sizes, &self.account)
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

    fn run(&self, news: &[Id], facts: &mut Facts) -> Result<()> {
        let (halt, mut binding, mut found) = (&self.view.halt, Binding::default(), HashSet::new());
        // A rule that is not recursive runs once, from nothing.
        for fact in
            if self.trigger.is_some() { news } else { &[NULL; MAX_VARIABLES][..self.arity] }.chunks_exact(self.arity)
        {
            let room = facts.account.open::<u8>(0)?;
            let is_new = |binding: &Binding| {
                !binding.0[..self.arity].contains(&NULL) && !facts.known.contains(&binding.0[..self.arity])
            };
            let mut outcome = Ok(());
            let keep = |binding: &Binding| {
                if found.insert(binding.0[..self.arity].to_vec()) {
                    outcome = room.reserve::<u8>(TUPLE_OVERHEAD);
                }
                outcome.is_err()
            };
            _ = self.trigger.is_none_or(|atom| self.unify(atom, fact, &mut binding))
                && self.head.each(&mut binding, halt, is_new, keep);
            outcome.map_err(too_many)?;
            found.drain().try_for_each(|tuple| facts.insert(&tuple))?;
        }
        if halt.is_set() { Err(Error::cancelled()) } else { Ok(()) }
    }

    fn unify(&self, atom: &Atom, fact: &[Id], binding: &mut Binding) -> bool {
        let (slice, mut bound) = (&self.view.slice, Vars::default());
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

fn too_many(error: Error) -> Error {
    error.at("the facts that the recursive rules derive")
}
