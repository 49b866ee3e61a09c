//! The semi-joins that lead outward from some examples.
//!
//! Each is planned once the one before it has run, so that the table's provider is given the range
//! of the keys as a plain filter, and a semi-join with no new key is not run at all.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::Expr;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_data::{Values, from_datafusion};
use hornet_logic::links::Link;
use hornet_logic::{Error, ErrorKind, RelationId, Result, TypeId};
use parking_lot::RwLock;

use super::encoder::{Encoder, Key, View};
use super::locality::{self, Renumbering};
use super::{Chunks, Dictionary, Id, Rows as _};
use crate::context::Context;
use crate::memory::Reservation;
use crate::plan::{Join, Ranges, Rows, column_of};

/// A scan of this many rows is never too wasteful.
const FEW_ROWS: f64 = 1e6;

/// A hash table of so few keys costs nothing. A larger one pays for itself on this many rows for each key.
const FEW_KEYS: usize = 4096;
const ROWS_PER_KEY: f64 = 8.0;

/// The values and rows that have been reached so far.
pub(super) struct SemiJoins<'a> {
    context: &'a Context,
    pub(super) dictionaries: Arc<Vec<RwLock<Dictionary>>>,
    /// By relation.
    pub(super) reached: Vec<Reached>,
    /// The plans that have run, if they are kept.
    pub(super) plans: Vec<Arc<dyn ExecutionPlan>>,
    /// What the examples that own prepared rows lie in.
    owners: Option<Ranges>,
    /// The types whose values so far are all the examples' own, so that only their rows can join with them.
    own_types: BTreeSet<TypeId>,
    /// If the tables are taken to be clustered by example, the share of a table that a scan may read.
    max_share: Option<f64>,
    reservation: &'a Reservation,
}

pub(super) struct Reached {
    pub(super) rows: Chunks,
    /// For each argument, the ids below this have been joined with it.
    joined: Vec<Id>,
    is_whole: bool,
}

/// One scan of a table, for the rows that have one of some keys; with none, for all.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Scan {
    table: usize,
    keys: Vec<Key>,
}

impl<'a> SemiJoins<'a> {
    /// The dictionaries have the examples' values.
    pub(super) fn new(
        context: &'a Context,
        dictionaries: Vec<Dictionary>,
        max_share: Option<f64>,
        reservation: &'a Reservation,
    ) -> Self {
        let reached = context.schema().predicates().map(|(_, predicate)| {
            let arity = predicate.columns.len();
            Reached { rows: Chunks::new(arity, reservation.new_empty()), joined: vec![1; arity], is_whole: false }
        });
        let is_prepared = context.database.tables.iter().any(|table| table.owner().is_some());
        let owner = if is_prepared { context.dataset().owner_type() } else { None };
        let owners =
            owner.map(|ty| &dictionaries[ty.index()]).map(|owners| Ranges::of(&owners.values(1..owners.size())));
        // A constant in the head may name a child of any example.
        let children = context.database.links.parents().iter().map(|parent| parent.ty);
        let own_types = owner.into_iter().chain(children.filter(|ty| dictionaries[ty.index()].size() == 1)).collect();
        let dictionaries = Arc::new(dictionaries.into_iter().map(RwLock::new).collect());
        Self {
            context,
            dictionaries,
            reached: reached.collect(),
            plans: Vec::new(),
            owners,
            own_types,
            max_share,
            reservation,
        }
    }

    /// Whether values have been reached that a link has not been joined with.
    pub(super) fn is_behind(&self, link: Link) -> bool {
        let reached = &self.reached[link.relation.index()];
        let ty = self.type_of(link);
        !reached.is_whole && reached.joined[link.column] < self.dictionaries[ty.index()].read().size()
    }

    pub(super) fn type_of(&self, link: Link) -> TypeId {
        self.context.schema()[link.relation].columns[link.column].ty
    }

    /// Joins some links with all values reached so far, and reads some relations whole. Relations
    /// of one table that are joined on the same columns share a scan.
    pub(super) async fn follow(&mut self, links: &BTreeSet<Link>, whole: &BTreeSet<RelationId>) -> Result<()> {
        let database = &self.context.database;
        let sizes = self.sizes();
        let links: Vec<Link> =
            links.iter().copied().filter(|&link| self.is_behind(link) && !whole.contains(&link.relation)).collect();
        let mut keys: BTreeMap<RelationId, Vec<Key>> = BTreeMap::new();
        keys.extend(
            whole
                .iter()
                .filter(|relation| !self.reached[relation.index()].is_whole)
                .map(|&relation| (relation, Vec::new())),
        );
        for &link @ Link { relation, column } in &links {
            let ty = self.type_of(link);
            let first = self.reached[relation.index()].joined[column];
            keys.entry(relation).or_default().push(Key {
                column: database.view(relation).1[column],
                ty,
                first,
                end: sizes[ty.index()],
            });
        }
        let mut scans: BTreeMap<Scan, Vec<RelationId>> = BTreeMap::new();
        for (relation, keys) in keys {
            scans.entry(Scan { table: database.table_of(relation), keys }).or_default().push(relation);
        }
        let (values, _held) = self.key_values(scans.keys())?;
        let shares_keys = |scan: &Scan| {
            let is_of_type = |other: &&Scan| other.keys.iter().any(|key| scan.keys.iter().any(|own| own.ty == key.ty));
            scans.keys().filter(is_of_type).count() > 1
        };
        let runs: Vec<_> =
            scans.iter().map(|(scan, relations)| self.run(scan, relations, &values, shares_keys(scan))).collect();
        let outputs: Vec<_> = stream::iter(runs).buffered(self.context.threads).try_collect().await?;

        for ((scan, relations), (plan, parts)) in scans.iter().zip(outputs) {
            self.plans.extend(plan);
            for (relation, rows) in parts.into_iter().flat_map(|part| relations.iter().zip(part)) {
                self.reached[relation.index()].rows.append(rows)?;
            }
            for relation in relations {
                let reached = &mut self.reached[relation.index()];
                reached.is_whole = scan.keys.is_empty()
                    || reached.rows.count() as u64 >= self.context.database.tables[scan.table].rows;
            }
        }
        for &link in &links {
            self.reached[link.relation.index()].joined[link.column] = sizes[self.type_of(link).index()];
        }
        let relations: Vec<RelationId> = scans.into_values().flatten().collect();
        self.note_foreign_values(&sizes, &links, &relations);
        self.renumber(&sizes, &relations)
    }

    /// The values of each key, whatever column they are looked for in.
    fn key_values<'s>(&self, scans: impl Iterator<Item = &'s Scan>) -> Result<(KeyValues, Reservation)> {
        let mut known = BTreeMap::new();
        let held = self.reservation.new_empty();
        for Key { ty, first, end, .. } in scans.flat_map(|scan| &scan.keys) {
            if let std::collections::btree_map::Entry::Vacant(entry) = known.entry((*ty, *first)) {
                let values = self.dictionaries[ty.index()].read().values(*first..*end);
                held.try_grow_for::<u8>(values.as_array().get_buffer_memory_size())?;
                entry.insert((Ranges::of(&values), values));
            }
        }
        Ok((known, held))
    }

    /// The plan, if it is kept, and each of its partitions' rows for each relation.
    async fn run(
        &self,
        scan: &Scan,
        relations: &[RelationId],
        values: &KeyValues,
        shares_keys: bool,
    ) -> Result<(Option<Arc<dyn ExecutionPlan>>, Vec<Vec<Chunks>>)> {
        let context = self.context;
        let table = &self.context.database.tables[scan.table];
        let used: BTreeSet<usize> =
            relations.iter().flat_map(|&relation| context.database.view(relation).1).copied().collect();
        let projection: Vec<usize> = used.into_iter().collect();
        let place = |column: usize| projection.partition_point(|&other| other < column);

        let has_key = scan
            .keys
            .iter()
            .map(|key| values[&(key.ty, key.first)].0.contain(&column_of(table, key.column)))
            .reduce(Expr::or);
        let are_own = has_key.is_some() && scan.keys.iter().all(|key| self.own_types.contains(&key.ty));
        let owners = if are_own { self.owners.as_ref().zip(table.owner()) } else { None };
        let filters: Vec<Expr> = has_key
            .into_iter()
            .chain(owners.map(|(owners, column)| owners.may_own(column_of(table, column))))
            .collect();
        let mut rows = Rows::scan(context, table, &projection, &filters).await.map_err(from_datafusion)?;
        if self.max_share.is_some_and(|share| rows.count > share * table.rows as f64 + FEW_ROWS) {
            return Err(Error::new(
                ErrorKind::Memory,
                "the rows of these examples are spread over too many row groups",
            ));
        }
        // The encoder looks every key up in the dictionary, and drops the rows that have none. So no hash join is
        // planned where it would drop few rows, or build the same table as other scans, or where a row may have
        // its key in one of several columns.
        let pays = |keys: usize| keys <= FEW_KEYS || !shares_keys && rows.count > ROWS_PER_KEY * keys as f64;
        if let ([key], None) = (&scan.keys[..], self.max_share)
            && pays((key.end - key.first) as usize)
        {
            let label = format!("the values of {} reached so far", context.schema().types()[key.ty.index()]);
            let keys = [(rows.columns().swap_remove(place(key.column)), values[&(key.ty, key.first)].1.clone())];
            let keys = Rows::of_set(context, &label, keys).map_err(from_datafusion)?;
            rows = rows.join(context, Join::Semi, keys, None).await.map_err(from_datafusion)?;
        }
        let view = |&relation: &RelationId| View {
            columns: context.database.view(relation).1.iter().map(|&column| place(column)).collect(),
            joined: self.reached[relation.index()].joined.clone(),
        };
        let encoder = Arc::new(Encoder {
            dictionaries: Arc::clone(&self.dictionaries),
            types: projection.iter().map(|&column| table.columns[column].ty).collect(),
            keys: scan.keys.iter().map(|key| Key { column: place(key.column), ..*key }).collect(),
            views: relations.iter().map(view).collect(),
        });
        let encode = |batches| SpawnedTask::spawn(Arc::clone(&encoder).encode(batches, self.reservation.new_empty()));
        let tasks = rows.streams(context).map_err(from_datafusion)?.into_iter().map(encode);
        let parts =
            try_join_all(tasks.map(async |task| task.await.map_err(Error::internal)?).collect::<Vec<_>>()).await?;
        Ok((context.keeps_plans.then_some(rows.plan), parts))
    }

    /// A type's values stay the examples' own while they come only from its parent relation, by parents that are.
    fn note_foreign_values(&mut self, sizes: &[Id], links: &[Link], scanned: &[RelationId]) {
        let schema = self.context.schema();
        let now = self.sizes();
        let before = self.own_types.clone();
        let is_from_parent = |ty: TypeId, relation: RelationId| {
            self.context.database.links.parents().iter().any(|parent| {
                let is_only_link = links.iter().filter(|link| link.relation == relation).eq([&parent.link]);
                let is_only_column = schema[relation].columns.iter().filter(|column| column.ty == ty).count() == 1;
                parent.ty == ty
                    && is_only_link
                    && is_only_column
                    && before.contains(&schema[relation].columns[parent.link.column].ty)
            })
        };
        self.own_types.retain(|&ty| {
            // A relation that is joined on its one column of a type gives no new value of it.
            let gives = |&&relation: &&RelationId| {
                let mut columns = schema[relation].columns.iter().enumerate().filter(|(_, column)| column.ty == ty);
                columns.any(|(column, _)| {
                    !links.iter().filter(|link| link.relation == relation).eq([&Link { relation, column }])
                })
            };
            now[ty.index()] == sizes[ty.index()]
                || scanned.iter().filter(gives).all(|&relation| is_from_parent(ty, relation))
        });
    }

    /// Improves the ids that have been given out since `sizes`, which only these relations have.
    fn renumber(&mut self, sizes: &[Id], relations: &[RelationId]) -> Result<()> {
        let schema = self.context.schema();
        for (ty, end) in (0..).map(TypeId).zip(self.sizes()) {
            let scans: Vec<_> = relations
                .iter()
                .map(|&relation| (&schema[relation].columns[..], &self.reached[relation.index()].rows))
                .collect();
            let Some(ids) = locality::renumbering(ty, end, sizes, &scans, self.reservation)? else { continue };
            let renumbering = Renumbering { first: sizes[ty.index()], ids: &ids };
            let _copy = self.reservation.try_new_for::<[Id; 5]>(ids.len())?;
            self.dictionaries[ty.index()].write().renumber(renumbering);
            for &relation in relations {
                let columns = &schema[relation].columns;
                for column in (0..columns.len()).filter(|&column| columns[column].ty == ty) {
                    let rows = self.reached[relation.index()]
                        .rows
                        .chunks
                        .iter_mut()
                        .flat_map(|chunk| chunk.chunks_exact_mut(columns.len()));
                    rows.for_each(|row| renumbering.apply(&mut row[column]));
                }
            }
        }
        Ok(())
    }

    pub(super) fn sizes(&self) -> Vec<Id> {
        self.dictionaries.iter().map(|dictionary| dictionary.read().size()).collect()
    }
}

/// By type and first id.
type KeyValues = BTreeMap<(TypeId, Id), (Ranges, Values)>;
