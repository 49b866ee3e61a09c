//! Which example each key belongs to.
//!
//! A value of the target's type is its own owner. A value of a type with a parent relation has its
//! parents' owner, if all the rows there that have it agree on one. Statistics choose the parent
//! relations, and are not trusted: a key that two examples reach has no owner.

use std::collections::BTreeMap;

use datafusion::arrow::array::UInt32Array;
use hornet_data::{Table, Values};
use hornet_logic::links::Parent;
use hornet_logic::{Error, ErrorKind, Result, TypeId};
use parking_lot::Mutex;

use crate::columns::for_each_batch;
use crate::context::Context;
use crate::examples::Interval;
use crate::memory::Reservation;
use crate::slice::{Dictionary, Id, NULL};

/// The keys whose owners lie in one interval.
pub(super) struct Owners {
    /// The owners' type.
    pub(super) ty: TypeId,
    interval: Interval,
    /// The owners that have been met.
    owners: Mutex<Dictionary>,
    /// For each other owned type: its keys, and the owner of each, or NULL if it turned out to have none.
    keys: BTreeMap<TypeId, (Dictionary, Vec<Id>)>,
    reservation: Reservation,
}

/// The columns of a table that say who owns a row, each with its type.
pub(super) fn owned_columns(context: &Context, owner: TypeId, table: &Table) -> Vec<(usize, TypeId)> {
    let is_owned = |ty: TypeId| ty == owner || context.database.links.parents().iter().any(|parent| parent.ty == ty);
    table.columns.iter().map(|column| column.ty).enumerate().filter(|&(_, ty)| is_owned(ty)).collect()
}

impl Owners {
    /// Fails for want of memory if they take more than half of it, since the rows are still to be sorted.
    pub(super) async fn find(context: &Context, ty: TypeId, interval: Interval) -> Result<Self> {
        let reservation = Reservation::new(context, "owners");
        let dictionary = |ty: TypeId, expected: u64| {
            Dictionary::new(context.dataset().kinds[ty.index()], expected as usize, reservation.new_empty())
        };
        let owners = Mutex::new(dictionary(ty, 0));
        let mut found = Self { ty, interval, owners, keys: BTreeMap::new(), reservation: reservation.new_empty() };
        for &Parent { ty, link, child } in context.database.links.parents() {
            let ((table, view), parent_type) =
                (context.database.view(link.relation), context.schema()[link.relation].columns[link.column].ty);
            let mut keys = dictionary(ty, table.rows / 8);
            let mut owners = vec![NULL];
            let held = &found.reservation;
            let claim = |batch: Vec<Values>| {
                let claims = found.of_keys(&batch[0], parent_type)?;
                let rows: UInt32Array = (0..claims.len() as u32).filter(|&row| claims[row as usize] != NULL).collect();
                let ids = keys.intern_all(&batch[1].take(&rows)?)?;
                held.try_grow_for::<Id>(keys.size() as usize - owners.len())?;
                owners.resize(keys.size() as usize, NULL);
                ids.iter().zip(rows.values()).for_each(|(&id, &row)| owners[id as usize] = claims[row as usize]);
                match context.free() < context.budget / 2 {
                    true => Err(Error::new(
                        ErrorKind::Memory,
                        "the keys of one shard do not fit in memory; raise --memory-limit",
                    )),
                    false => Ok(()),
                }
            };
            for_each_batch(context, table, &[view[link.column], view[child]], claim).await?;
            owners[NULL as usize] = NULL;
            let mut ids = Vec::new();
            let dispute = |batch: Vec<Values>| {
                keys.find_all(&batch[1], &mut ids);
                let claims = found.of_keys(&batch[0], parent_type)?;
                let parents = batch[0].as_array();
                // No example reaches a key through a row that has no parent.
                for (row, (&id, claim)) in ids.iter().zip(claims).enumerate() {
                    if owners[id as usize] != claim && parents.is_valid(row) {
                        owners[id as usize] = NULL;
                    }
                }
                Ok(())
            };
            for_each_batch(context, table, &[view[link.column], view[child]], dispute).await?;
            found.keys.insert(ty, (keys, owners));
        }
        Ok(found)
    }

    /// The rows in which every key that is not NULL has one and the same of these owners, and that owner.
    pub(super) fn of_rows<'a>(
        &self,
        columns: impl Iterator<Item = (&'a Values, TypeId)>,
    ) -> Result<(UInt32Array, Values)> {
        const UNKNOWN: Id = Id::MAX;
        let mut agreed: Vec<Id> = Vec::new();
        for (values, ty) in columns {
            agreed.resize(values.rows(), UNKNOWN);
            let nulls = values.as_array().nulls();
            for (row, (agreed, owner)) in agreed.iter_mut().zip(self.of_keys(values, ty)?).enumerate() {
                if nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                    *agreed = if *agreed == UNKNOWN || *agreed == owner { owner } else { NULL };
                }
            }
        }
        let rows: UInt32Array =
            (0..agreed.len() as u32).filter(|&row| ![NULL, UNKNOWN].contains(&agreed[row as usize])).collect();
        let owners = self.owners.lock().values(rows.values().iter().map(|&row| agreed[row as usize]));
        Ok((rows, owners))
    }

    /// The owner of each of some keys, or NULL if it is not one of these.
    fn of_keys(&self, values: &Values, ty: TypeId) -> Result<Vec<Id>> {
        let mut ids = Vec::new();
        if let Some((keys, owners)) = self.keys.get(&ty) {
            keys.find_all(values, &mut ids);
            return Ok(ids.into_iter().map(|id| owners[id as usize]).collect());
        }
        let is_within = |&row: &u32| self.interval.place(std::slice::from_ref(values), row as usize).is_eq();
        let rows: UInt32Array = (0..values.rows() as u32).filter(is_within).collect();
        ids.resize(values.rows(), NULL);
        let owners = self.owners.lock().intern_all(&values.take(&rows)?)?;
        rows.values().iter().zip(owners).for_each(|(&row, owner)| ids[row as usize] = owner);
        Ok(ids)
    }
}
