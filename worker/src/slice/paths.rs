//! The order of the semi-joins that make up a [`Reach`].

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::links::{Link, Step};
use hornet_logic::{Result, Schema, TypeId};

use super::Reach;
use super::reach::link;
use super::semi_joins::SemiJoins;
use crate::context::Context;

/// Links that still lead to new values after this many rounds are those of one large graph. If its
/// tables have no more than `SMALL_ROWS`, reading them whole costs less than following them.
const ROUNDS: usize = 3;
const SMALL_ROWS: u64 = 4 << 20;

/// Reads the rows of a reach, and returns the reach that they are enough for.
pub(super) async fn follow(context: &Context, joins: &mut SemiJoins<'_>, reach: Reach) -> Result<Reach> {
    match reach {
        Reach::Whole => {
            joins
                .follow(&BTreeSet::new(), &context.schema().relations().map(|(relation, _)| relation).collect())
                .await?;
            Ok(reach)
        }
        Reach::Paths(ref steps) => paths(joins, steps).await.map(|()| reach),
        Reach::Closure { links, last, depth } => {
            let depth = if closure(context, joins, &links, depth).await? { usize::MAX } else { depth };
            joins.follow(&last, &BTreeSet::new()).await?;
            Ok(Reach::Closure { links, last, depth })
        }
    }
}

async fn paths(joins: &mut SemiJoins<'_>, steps: &BTreeSet<Step>) -> Result<()> {
    for depth in 0..steps.last().map_or(0, |step| step.depth + 1) {
        let level = || steps.iter().filter(|step| step.depth == depth);
        let whole = level().filter(|step| step.column.is_none()).map(|step| step.relation).collect();
        // A later step on another column of the same type would scan its relation again, most often for the same keys.
        let is_alike = |later: &Link| {
            level()
                .filter_map(link)
                .any(|now| now.relation == later.relation && joins.type_of(now) == joins.type_of(*later))
        };
        let links = steps.iter().filter(|step| step.depth >= depth).filter_map(link).filter(is_alike).collect();
        joins.follow(&links, &whole).await?;
    }
    Ok(())
}

/// Follows links until none leads to a new value, and says whether that happened within `depth` rounds of each cycle.
///
/// Types are taken in topological order, and a cycle is gone round before it is left, so that the
/// large tables below it are scanned once.
async fn closure(context: &Context, joins: &mut SemiJoins<'_>, links: &BTreeSet<Link>, depth: usize) -> Result<bool> {
    let (schema, mut rounds) = (context.schema(), BTreeMap::<usize, usize>::new());
    let below = descendants(schema, links);
    let place = |&link: &Link| {
        let ty = joins.type_of(link);
        let is_cyclic = outputs(schema, link).any(|other| below[other.index()].contains(&ty));
        (below.iter().filter(|types| types.contains(&ty)).count(), !is_cyclic)
    };
    let places: BTreeMap<Link, (usize, bool)> = links.iter().map(|link| (*link, place(link))).collect();
    let relations: BTreeSet<_> = links.iter().map(|link| link.relation).collect();
    let is_small = context.database.rows(relations.iter().copied()) <= SMALL_ROWS;
    loop {
        let has_rounds_left =
            |&(rank, leaves): &(usize, bool)| leaves || rounds.get(&rank).is_none_or(|&done| done < depth);
        let behind = || places.iter().filter(|(link, _)| joins.is_behind(**link));
        let Some(first @ (rank, leaves)) = behind().map(|(_, place)| *place).filter(has_rounds_left).min() else {
            return Ok(behind().next().is_none());
        };
        let next = behind().filter(|(_, place)| **place == first).map(|(link, _)| *link).collect();
        let done = rounds.entry(rank).or_default();
        *done += usize::from(!leaves);
        if is_small && *done > ROUNDS {
            return joins.follow(&BTreeSet::new(), &relations).await.map(|()| true);
        }
        joins.follow(&next, &BTreeSet::new()).await?;
    }
}

/// For each type, itself and the types that links lead to from it.
fn descendants(schema: &Schema, links: &BTreeSet<Link>) -> Vec<BTreeSet<TypeId>> {
    let mut next = vec![BTreeSet::new(); schema.types().len()];
    links
        .iter()
        .for_each(|&link| next[schema[link.relation].columns[link.column].ty.index()].extend(outputs(schema, link)));
    let from = |start: u32| {
        let mut found = BTreeSet::from([TypeId(start)]);
        let mut pending = vec![TypeId(start)];
        while let Some(ty) = pending.pop() {
            pending.extend(next[ty.index()].iter().filter(|&&other| found.insert(other)));
        }
        found
    };
    (0..next.len() as u32).map(from).collect()
}

/// The types of the other columns of a link's relation.
fn outputs(schema: &Schema, link: Link) -> impl Iterator<Item = TypeId> {
    schema[link.relation]
        .columns
        .iter()
        .enumerate()
        .filter(move |(column, _)| *column != link.column)
        .map(|(_, column)| column.ty)
}
