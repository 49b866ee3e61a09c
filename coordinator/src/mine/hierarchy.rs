//! Which premises imply which: a value of an attribute implies one of each attribute above it, and
//! an interval implies those around it. A rule on the lower one adds nothing to a rule on the higher.

use std::collections::BTreeMap;

use hornet_logic::query::{Answer, Cell, Hypothesis};
use hornet_logic::{Atom, Clause, Constant, Literal, RelationId, Result, Role, Schema, Term, Var};

use super::evidence::Tester;
use super::mapping::Mapped;
use crate::discover::{attributes, column_names};

/// A predicate, with its constant if it has one.
type Property = (RelationId, Option<Constant>);

#[derive(Default)]
pub(super) struct Hierarchy {
    levels: BTreeMap<RelationId, usize>,
    implies: BTreeMap<Property, Vec<Property>>,
}

impl Hierarchy {
    pub(super) async fn find(mapped: &Mapped<'_>, tester: &Tester<'_>) -> Result<Self> {
        let job = &mapped.job;
        let schema = &mapped.job.dataset.schema;
        let mut hierarchy = Self::default();
        for (interval, around) in &mapped.intervals {
            hierarchy.levels.insert(*interval, around.len());
            hierarchy.implies.insert((*interval, None), around.iter().map(|&wider| (wider, None)).collect());
        }
        // The attributes of each table and key.
        let mut tables = BTreeMap::<_, BTreeMap<String, RelationId>>::new();
        for relation in mapped.forms.iter().map(|form| form.relation) {
            let columns = &schema[relation].columns;
            if columns.len() != 2 {
                continue;
            }
            let find = |role| columns.iter().position(|column| column.role == role);
            if let Some((key, value)) = find(Role::Key).zip(find(Role::Constant)) {
                let source = job.dataset.source(relation);
                let table = (&source.location, &source.table, source.slot(columns[key].position), columns[key].ty);
                tables.entry(table).or_default().insert(column_names(job, relation).swap_remove(value), relation);
            }
        }
        for ((.., ty), relations) in tables.into_iter().filter(|(_, relations)| relations.len() > 1) {
            let (only, ids): (Vec<String>, Vec<RelationId>) = relations.clone().into_iter().unzip();
            let (names, lattice) =
                attributes(&job.on_task(job.task.of_relations_table(job.storage, ids[0], &only).await?).await?).await?;
            // For each class, its members and all that are above them.
            let mut reach: Vec<Vec<RelationId>> = Vec::new();
            for class in &lattice.0 {
                let members: Vec<RelationId> = class.members.iter().map(|&column| relations[&names[column]]).collect();
                let mut above: Vec<RelationId> =
                    class.parents.iter().flat_map(|&parent| reach[parent].clone()).chain(members.clone()).collect();
                above.sort_unstable();
                above.dedup();
                for &low in &members {
                    hierarchy.levels.insert(low, class.level);
                    let higher: Vec<RelationId> = above.iter().copied().filter(|&high| high != low).collect();
                    if !higher.is_empty() {
                        hierarchy.link(
                            low,
                            &higher,
                            &tester.ask(ty, vec![implication(schema, low, &higher)], u64::MAX).await?,
                        );
                    }
                }
                reach.push(above);
            }
        }
        Ok(hierarchy)
    }

    /// Notes the values of the higher attributes that every holder of a lower value has.
    fn link(&mut self, low: RelationId, higher: &[RelationId], answer: &Answer) {
        let holders: BTreeMap<&Constant, u64> =
            answer.values(Cell::Clause(0)).map(|(values, counts)| (&values[0], counts.pos.examples)).collect();
        for (test, &high) in (0..).zip(higher) {
            for (values, _) in answer
                .values(Cell::Candidate(0, test))
                .filter(|(values, counts)| holders[&values[0]] == counts.pos.examples)
            {
                self.implies.entry((low, Some(values[0].clone()))).or_default().push((high, Some(values[1].clone())));
            }
        }
    }

    /// 0 for a predicate with nothing above it.
    pub(super) fn level(&self, relation: RelationId) -> usize {
        self.levels.get(&relation).copied().unwrap_or(0)
    }

    pub(super) fn implied(&self, schema: &Schema, atom: &Atom) -> Vec<Atom> {
        let argument = |role| {
            schema[atom.relation].columns.iter().position(|column| column.role == role).map(|index| &atom.args[index])
        };
        let constant = argument(Role::Constant)
            .and_then(|term| if let Term::Constant(text) = term { Some(text.clone()) } else { None });
        let make = |(relation, value): &Property| match (value, argument(Role::Key)) {
            (Some(value), Some(key)) => attribute(schema, *relation, key.clone(), Term::Constant(value.clone())),
            _ => Atom { relation: *relation, args: atom.args.clone() },
        };
        self.implies.get(&(atom.relation, constant)).into_iter().flatten().map(make).collect()
    }
}

/// For each value of `low`, the values of the others.
fn implication(schema: &Schema, low: RelationId, higher: &[RelationId]) -> Hypothesis {
    let key = Term::Var(Var(0));
    let value = Var(1);
    Hypothesis {
        premises: Clause { arity: 1, body: vec![Literal::Atom(attribute(schema, low, key.clone(), Term::Var(value)))] },
        tuple: 1,
        constants: vec![value],
        tests: higher.iter().map(|&high| attribute(schema, high, key.clone(), Term::Hole)).collect(),
    }
}

fn attribute(schema: &Schema, relation: RelationId, key: Term, value: Term) -> Atom {
    Atom {
        relation,
        args: if schema[relation].columns[0].role == Role::Key { vec![key, value] } else { vec![value, key] },
    }
}
