//! The ways from an example to rows: which joins lead to its own rows, and which to other examples'.
//!
//! A step down to children gives the example's own rows, and a step up to a parent gives one row.
//! A step from a shared parent down again is *sideways*. That finds a sibling in a family, but at
//! a hub it gives each example most of the database, so it is taken only while its fan-out is small.

use std::collections::{BTreeMap, BTreeSet};

use crate::statistics::Statistics;
use crate::{Atom, Clause, Literal, MAX_VARIABLES, RelationId, Role, Schema, Term, TypeId};

/// The greatest fan-out of a sideways step. Households, teams and classes are within it, and the
/// buyers of a product or the sales of a shop are not.
pub const MAX_SIDEWAYS_FAN_OUT: u32 = 100;

/// A hub's rows are still tested for a constant if their table and their fan-out are within these. The test is
/// made once for each hub, but it needs nearly the whole table, and at worst gives an example a constant for each row.
const MAX_TESTED_ROWS: u64 = 1 << 20;
const MAX_TESTED_FAN_OUT: u32 = 2000;

/// A relation, and the argument by which its rows are looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Link {
    /// The relation.
    pub relation: RelationId,
    /// One of its keys.
    pub column: usize,
}

/// A relation that gives each value of a type its one parent, and so leads back to one example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parent {
    /// The type of the children.
    pub ty: TypeId,
    /// The relation, by the argument that has the parents.
    pub link: Link,
    /// The argument that has the children.
    pub child: usize,
}

/// The links of a schema, sorted by where they lead.
#[derive(Clone, Debug)]
pub struct Links {
    /// The types of which each value belongs to one example.
    owned: BTreeSet<TypeId>,
    parents: Vec<Parent>,
    followed: BTreeSet<Link>,
    sideways: BTreeMap<Link, u32>,
    tested: BTreeSet<Link>,
}

/// How one atom of a clause is reached from the head.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    /// How many atoms lie before it on the way.
    pub depth: usize,
    /// Its relation.
    pub relation: RelationId,
    /// The key by which it is looked up; none if no key links it to the head.
    pub column: Option<usize>,
    /// Whether it binds no variable, so that no other step goes on from it.
    pub is_last: bool,
}

impl Links {
    /// Sorts the links of a schema. Without statistics, all that the examples lead to are followed.
    pub fn new(schema: &Schema, statistics: &Statistics) -> Self {
        let (owned, parents) = ownership(schema, statistics);
        let mut links =
            Self { owned, parents, followed: BTreeSet::new(), sideways: BTreeMap::new(), tested: BTreeSet::new() };
        // For each type that is reached: how soon, and the columns that its values come from.
        let mut reached: BTreeMap<TypeId, (usize, BTreeSet<Link>)> = BTreeMap::new();
        for (link, ty) in keys(schema, RelationId::TARGET) {
            reached.entry(ty).or_default().1.insert(link);
        }
        for depth in 1.. {
            let before = links.followed.len();
            let known = reached.clone();
            for (link, ty) in schema.relations().flat_map(|(relation, _)| keys(schema, relation)) {
                let Some((own_depth, sources)) = known.get(&ty) else { continue };
                let fan_out = statistics.fan_out(link.relation, link.column);
                // A key leads back only to the rows that it came from.
                let is_idle = fan_out == Some(1) && sources.iter().all(|source| *source == link);
                let others = || keys(schema, link.relation).filter(|(other, _)| *other != link);
                let is_nearer = |other: TypeId| known.get(&other).is_some_and(|(depth, _)| depth < own_depth);
                if !links.owns(ty) && others().any(|(_, other)| links.owns(other) || is_nearer(other)) {
                    links.sideways.extend(fan_out.filter(|&rows| rows > 1).map(|rows| (link, rows)));
                }
                let is_hub = links.sideways.get(&link).is_some_and(|&rows| rows > MAX_SIDEWAYS_FAN_OUT);
                let is_asked_for = schema[link.relation]
                    .modes
                    .iter()
                    .any(|mode| keys(schema, link.relation).all(|(key, _)| key == link || !mode.contains(&key.column)));
                if !is_idle && (!is_hub || is_asked_for) && links.followed.insert(link) {
                    for (source, other) in others() {
                        reached.entry(other).or_insert((depth, BTreeSet::new())).1.insert(source);
                    }
                }
            }
            if links.followed.len() == before {
                break;
            }
        }
        links
    }

    /// The same, with the hubs that are cheap to test, given the rows of each relation.
    #[must_use]
    pub fn testing_hubs(self, schema: &Schema, rows: impl Fn(RelationId) -> u64) -> Self {
        let is_cheap = |&(Link { relation, .. }, fan_out): &(Link, u32)| {
            let has = |role: Role| schema[relation].columns.iter().any(|column| column.role == role);
            // What a cutoff lets an example see of a hub is that example's own.
            let is_timed = has(Role::Time) && schema.cutoff().is_some();
            has(Role::Constant) && !is_timed && fan_out <= MAX_TESTED_FAN_OUT && rows(relation) <= MAX_TESTED_ROWS
        };
        Self { tested: self.hubs().filter(is_cheap).map(|(link, _)| link).collect(), ..self }
    }

    /// The hubs at which a search asks whether some row has a constant, and goes no further.
    pub fn tested(&self) -> &BTreeSet<Link> {
        &self.tested
    }

    /// Whether an atom asks just that, as `staff(_,Team,boss)` does.
    pub fn is_hub_test(&self, atom: &Atom) -> bool {
        let mut given = atom.args.iter().enumerate().filter(|(_, term)| **term != Term::Any);
        let is_tested = |column| self.tested.contains(&Link { relation: atom.relation, column });
        match (given.next(), given.next(), given.next()) {
            (Some((column, Term::Var(_))), Some((_, Term::Hole | Term::Constant(_))), None)
            | (Some((_, Term::Hole | Term::Constant(_))), Some((column, Term::Var(_))), None) => is_tested(column),
            _ => false,
        }
    }

    /// The links that a search follows.
    pub fn followed(&self) -> &BTreeSet<Link> {
        &self.followed
    }

    /// The sideways links that it does not follow, each with its fan-out.
    pub fn hubs(&self) -> impl Iterator<Item = (Link, u32)> {
        self.sideways.iter().map(|(&link, &rows)| (link, rows)).filter(|(link, _)| !self.followed.contains(link))
    }

    /// The fan-out of a link, if it leads sideways.
    pub fn sideways(&self, link: Link) -> Option<u32> {
        self.sideways.get(&link).copied()
    }

    /// Whether each value of this type belongs to one example.
    pub fn owns(&self, ty: TypeId) -> bool {
        self.owned.contains(&ty)
    }

    /// The owned types beyond the head's, each after the type of its parents.
    pub fn parents(&self) -> &[Parent] {
        &self.parents
    }

    /// Whether the head leads to every atom of a clause by links that are followed, tests of hubs aside.
    pub fn reach(&self, schema: &Schema, clause: &Clause) -> bool {
        let mut clause = clause.clone();
        clause.body.retain(|literal| literal.atom().is_none_or(|atom| !self.is_hub_test(atom)));
        let mut reaches = true;
        steps(schema, &clause, &[], &self.followed, |Step { relation, column, .. }| {
            reaches &= relation == RelationId::TARGET
                || column.is_some_and(|column| self.followed.contains(&Link { relation, column }));
        });
        reaches
    }
}

/// Visits the step to each atom of a clause and of its candidates, by `preferred` links where there is a choice.
pub fn steps(
    schema: &Schema,
    clause: &Clause,
    candidates: &[Literal],
    preferred: &BTreeSet<Link>,
    mut visit: impl FnMut(Step),
) {
    let mut depths = [None; MAX_VARIABLES];
    depths[..clause.arity].fill(Some(0));
    let best = |atom: &Atom, depths: &[Option<usize>]| {
        let bound = keys(schema, atom.relation).filter_map(|(link, _)| match atom.args[link.column] {
            Term::Var(var) => {
                let depth = (*depths.get(var.index())?)?;
                let step = Step { depth, relation: link.relation, column: Some(link.column), is_last: true };
                Some((u8::from(link.relation != RelationId::TARGET && !preferred.contains(&link)), step))
            }
            _ => None,
        });
        bound.min().unwrap_or((u8::MAX, Step { depth: 0, relation: atom.relation, column: None, is_last: true }))
    };
    let mut pending: Vec<&Atom> = clause.atoms().collect();
    while let Some(((_, step), index)) = pending.iter().map(|atom| best(atom, &depths)).zip(0..).min() {
        let atom = pending.remove(index);
        visit(Step { is_last: atom.variables().all(|var| depths[var.index()].is_some()), ..step });
        atom.variables().for_each(|var| _ = depths[var.index()].get_or_insert(step.depth + 1));
    }
    let negated = clause.body.iter().filter(|literal| matches!(literal, Literal::Not(_)));
    negated.chain(candidates).filter_map(Literal::atom).for_each(|atom| visit(best(atom, &depths).1));
}

/// The links of one predicate, each with its type.
pub fn keys(schema: &Schema, relation: RelationId) -> impl Iterator<Item = (Link, TypeId)> {
    let columns = schema[relation].columns.iter().enumerate().filter(|(_, column)| column.role == Role::Key);
    columns.map(move |(column, key)| (Link { relation, column }, key.ty))
}

fn ownership(schema: &Schema, statistics: &Statistics) -> (BTreeSet<TypeId>, Vec<Parent>) {
    // Of a head with several keys, one whose values very many examples have is shared by them.
    let examples = |link: Link| statistics.fan_out(link.relation, link.column).unwrap_or(0);
    let fewest = keys(schema, RelationId::TARGET).map(|(link, _)| examples(link)).min().unwrap_or(0);
    let own = keys(schema, RelationId::TARGET).filter(|&(link, _)| examples(link) <= fewest.max(MAX_SIDEWAYS_FAN_OUT));
    let (mut owned, mut parents): (BTreeSet<TypeId>, _) = (own.map(|(_, ty)| ty).collect(), Vec::new());
    let head: BTreeSet<TypeId> = keys(schema, RelationId::TARGET).map(|(_, ty)| ty).collect();
    loop {
        let found = schema.relations().find_map(|(relation, _)| {
            let (link, _) = keys(schema, relation).find(|(_, ty)| owned.contains(ty))?;
            let is_child = |&(child, ty): &(Link, TypeId)| {
                !owned.contains(&ty) && !head.contains(&ty) && statistics.fan_out(relation, child.column) == Some(1)
            };
            keys(schema, relation).find(is_child).map(|(child, ty)| Parent { ty, link, child: child.column })
        });
        let Some(parent) = found else { return (owned, parents) };
        owned.insert(parent.ty);
        parents.push(parent);
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::fixtures::{clause, schema};
    use crate::statistics::FanOuts;

    /// Customers, their orders and items, and the products that they share.
    pub(crate) fn shop(buyers: u32) -> (Schema, Statistics) {
        let schema = schema("t:c orders:o,c,#channel,#status,number items:o,p products:p,#kind");
        let mut statistics = Statistics::default();
        for (relation, columns) in (1..).zip([vec![1, 10, 0, 0, 0], vec![3, buyers], vec![1, 0]]) {
            statistics.set(RelationId(relation), FanOuts { columns, key: Vec::new() });
        }
        (schema, statistics)
    }

    fn followed(schema: &Schema, statistics: &Statistics) -> Vec<(u32, usize)> {
        Links::new(schema, statistics).followed.iter().map(|link| (link.relation.0, link.column)).collect()
    }

    #[test]
    fn a_search_goes_down_and_up_but_not_sideways_at_a_hub() {
        let (schema, statistics) = shop(5000);
        assert_eq!(followed(&schema, &statistics), [(1, 1), (2, 0), (3, 0)]);
        let links = Links::new(&schema, &statistics);
        assert_eq!(links.hubs().collect::<Vec<_>>(), [(Link { relation: RelationId(2), column: 1 }, 5000)]);
        assert!(
            links.reach(
                &schema,
                &clause(&schema, "t(A) :- orders(O,A,_,_,_), items(O,P), orders(Q,A,_,_,_), items(Q,P)")
            )
        );
        assert!(!links.reach(&schema, &clause(&schema, "t(A) :- orders(O,A,_,_,_), items(O,P), items(Q,P)")));
    }

    #[test]
    fn a_small_fan_out_or_a_mode_opens_the_way_sideways() {
        let everywhere = [(1, 0), (1, 1), (2, 0), (2, 1), (3, 0)];
        let (schema, statistics) = shop(4);
        assert_eq!(followed(&schema, &statistics), everywhere);
        let (mut schema, statistics) = shop(5000);
        schema.set_modes(RelationId(2), &["+-".to_owned(), "-+".to_owned()]).unwrap();
        assert_eq!(followed(&schema, &statistics), everywhere);
    }

    #[test]
    fn a_key_of_the_head_that_most_examples_share_is_not_their_own() {
        let schema = schema("t:game,player turn:game,player");
        let mut statistics = Statistics::default();
        for relation in [0, 1] {
            statistics.set(RelationId(relation), FanOuts { columns: vec![2, 400], key: Vec::new() });
        }
        assert_eq!(followed(&schema, &statistics), [(1, 0)]);
    }
}
