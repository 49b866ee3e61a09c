//! The rows of an aggregate as a conjunction of literals.

use std::collections::{BTreeMap, BTreeSet};

use super::layout::Slot;
use super::{Aggregate, Condition, Field, Layout, Quantity};
use crate::english::capitalised;
use crate::{Constant, RelationId, Role};

/// The atoms that give an aggregate's rows, and its conditions on them.
pub(crate) struct Goal<'a> {
    layout: &'a Layout<'a>,
    pub(crate) atoms: Vec<GoalAtom>,
    /// The conditions that are no constant in an atom, each with the number of atoms that must come before it.
    pub(crate) conditions: Vec<(usize, &'a Condition)>,
    variables: BTreeMap<Slot<'a>, String>,
}

pub(crate) struct GoalAtom {
    pub(crate) row: usize,
    pub(crate) relation: RelationId,
    pub(crate) arguments: Vec<Argument>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Argument {
    /// A variable that an earlier atom or the head has too.
    Bound(String),
    Fresh(String),
    Constant(Constant),
    Unused,
}

/// The names of a rule's variables.
#[derive(Clone)]
pub(crate) struct Names {
    pub(crate) head: Vec<String>,
    taken: BTreeSet<String>,
}

impl Names {
    pub(crate) fn new(layout: &Layout) -> Self {
        let mut names = Self { head: Vec::new(), taken: BTreeSet::new() };
        let arity = layout.schema.target().columns.len();
        names.head = (0..arity).map(|argument| names.fresh(&layout.noun(Field::of_head(argument)))).collect();
        names
    }

    /// `Order`, and then `Order2`.
    pub(crate) fn fresh(&mut self, noun: &str) -> String {
        crate::variables::fresh(capitalised(noun), &mut self.taken)
    }
}

impl<'a> Goal<'a> {
    pub(crate) fn new(layout: &'a Layout<'a>, aggregate: &'a Aggregate, names: &mut Names) -> Self {
        let fields = Vec::from_iter(aggregate.fields());
        let uses = |slot: Slot| fields.iter().filter(|&&field| layout.slot(field) == slot).count();
        let inlined = |condition: &'a Condition| match &condition.quantity {
            Quantity::Is(field, constant) if field.row > 0 && uses(layout.slot(*field)) == 1 => {
                Some((layout.slot(*field), constant))
            }
            _ => None,
        };
        let constants: BTreeMap<Slot, &Constant> = aggregate.conditions.iter().filter_map(inlined).collect();
        let head = names.head.iter().enumerate().map(|(at, name)| (layout.slot(Field::of_head(at)), name.clone()));
        let mut goal = Self { layout, atoms: Vec::new(), conditions: Vec::new(), variables: head.collect() };
        let mut pending = Vec::from_iter(aggregate.conditions.iter().filter(|own| inlined(own).is_none()));
        goal.take_ready(&mut pending);
        for (row, step) in (1..).zip(&aggregate.path) {
            for (own, other) in step.joins(row) {
                goal.variables.insert(layout.slot(own), goal.variable(other).to_owned());
            }
            let joined = Vec::from_iter(step.joins(row).map(|(own, _)| layout.slot(own)));
            let relations = covering(layout, row, &fields, &joined);
            for &relation in &relations {
                let mut argument = |argument: usize| {
                    let field = Field { row, relation, argument };
                    let slot = layout.slot(field);
                    let links = relations.len() > 1 && layout.key(relation).contains(&argument);
                    match (goal.variables.get(&slot), constants.get(&slot)) {
                        (Some(_), _) if field.column(layout.schema).role == Role::Time => Argument::Unused,
                        (Some(name), _) => Argument::Bound(name.clone()),
                        (None, Some(&constant)) => Argument::Constant(constant.clone()),
                        _ if links || uses(slot) > 0 => Argument::Fresh(
                            goal.variables.entry(slot).or_insert(names.fresh(&layout.noun(field))).clone(),
                        ),
                        _ => Argument::Unused,
                    }
                };
                let arguments = (0..layout.schema[relation].columns.len()).map(&mut argument).collect();
                goal.atoms.push(GoalAtom { row, relation, arguments });
                goal.take_ready(&mut pending);
            }
        }
        goal
    }

    fn take_ready(&mut self, pending: &mut Vec<&'a Condition>) {
        let is_bound = |field: Field| self.variables.contains_key(&self.layout.slot(field));
        let ready = Vec::from_iter(pending.extract_if(.., |condition| condition.quantity.fields().all(is_bound)));
        self.conditions.extend(ready.into_iter().map(|condition| (self.atoms.len(), condition)));
    }

    /// The variable of a field that the aggregate uses.
    pub(crate) fn variable(&self, field: Field) -> &str {
        self.variables.get(&self.layout.slot(field)).map_or("_", String::as_str)
    }

    /// Whether plain literals would mean the same, which they do not if they could take atoms of one row from several.
    pub(crate) fn is_plain(&self) -> bool {
        self.atoms.windows(2).all(|pair| pair[0].row != pair[1].row || !self.layout.repeats(pair[0].relation))
    }

    /// The atoms and the conditions in order, each as some text.
    pub(crate) fn written(
        &self,
        mut atom: impl FnMut(&GoalAtom) -> Vec<String>,
        condition: impl Fn(&Condition) -> String,
    ) -> Vec<String> {
        let after =
            |count: usize| self.conditions.iter().filter(move |(at, _)| *at == count).map(|(_, own)| condition(own));
        let mut literals = Vec::from_iter(after(0));
        for (count, own) in (1..).zip(&self.atoms) {
            literals.extend(atom(own).into_iter().chain(after(count)));
        }
        literals
    }
}

/// A few relations that have all the fields of one row. The first has those that it is joined on.
fn covering(layout: &Layout, row: usize, fields: &[Field], joined: &[Slot]) -> Vec<RelationId> {
    let slots = |relation: RelationId| {
        (0..layout.schema[relation].columns.len()).map(move |argument| layout.slot(Field { row, relation, argument }))
    };
    let own = Vec::from_iter(fields.iter().filter(|field| field.row == row));
    let mut needed = BTreeSet::from_iter(own.iter().map(|&&field| layout.slot(field)));
    let mut chosen = Vec::new();
    loop {
        let merit = |&relation: &RelationId| {
            let is_joined = chosen.is_empty() && joined.iter().all(|slot| slots(relation).any(|own| own == *slot));
            (is_joined, slots(relation).filter(|slot| needed.contains(slot)).count())
        };
        let Some(best) = own.iter().rev().map(|field| field.relation).max_by_key(merit).filter(|_| !needed.is_empty())
        else {
            return chosen;
        };
        slots(best).for_each(|slot| _ = needed.remove(&slot));
        chosen.push(best);
    }
}
