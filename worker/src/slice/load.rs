//! Reads the rows that some examples reach: a semi-join of each relation with the values known so
//! far, repeated until it finds no more.

use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_data::{Dataset, Piece, Scanner};
use hornet_logic::{Column, Error, ErrorKind, RelationId, Result, Role, TypeId};
use parking_lot::RwLock;

use super::locality::{self, Renumbering};
use super::sieve::Sieve;
use super::table::Chunks;
use super::{Dictionary, Id, Reach, Rows, Table};
use crate::memory::Account;

/// A relation that keeps leading to new values is part of one large graph, and following it a step
/// at a time would cost more than taking all of it.
const MAX_SCANS: usize = 3;
/// A scan of this many rows is never too wasteful.
const FEW_ROWS: f64 = 1e6;

pub(super) struct Loader<'a> {
    pub(super) dataset: &'a Dataset,
    pub(super) scanner: &'a Arc<Scanner>,
    pub(super) threads: usize,
    /// The share of its relations' rows that one scan may read.
    pub(super) max_share: f64,
    pub(super) account: &'a Arc<Account>,
    pub(super) dictionaries: Arc<Vec<RwLock<Dictionary>>>,
}

/// A relation being read.
struct Progress {
    relation: RelationId,
    columns: Vec<Column>,
    /// The pieces that may have rows still to be taken, each with the number taken already.
    pieces: Vec<(Piece, u64)>,
    /// For each column, the ids below this have been joined with it.
    joined: Vec<Id>,
    scans: usize,
    rows: Chunks,
}

impl Loader<'_> {
    /// The dictionaries, and a table for each predicate: the positives for the target, and an empty
    /// one for a relation outside the reach.
    pub(super) async fn load(self, reach: &Reach, positives: Chunks) -> Result<(Vec<Dictionary>, Vec<Arc<Table>>)> {
        let (wanted, mut relations) = (reach.relations(), Vec::new());
        for (relation, predicate) in self.dataset.schema.predicates() {
            let pieces = if wanted.contains(&relation) && relation != RelationId::TARGET {
                self.scanner.pieces(self.dataset, self.dataset.source(relation)).await?
            } else {
                Vec::new()
            };
            let (columns, arity) = (predicate.columns.clone(), predicate.columns.len());
            let (pieces, rows) =
                (pieces.into_iter().map(|piece| (piece, 0)).collect(), Chunks { arity, chunks: Vec::new() });
            relations.push(Progress { relation, columns, pieces, joined: vec![1; arity], scans: 0, rows });
        }
        relations[RelationId::TARGET.index()].rows = positives;
        let is_done = match reach {
            Reach::Whole(_) => false,
            Reach::Linked(_) => self.follow_links(&mut relations).await?,
            Reach::Joins(levels) => {
                for level in levels {
                    let sizes = self.sizes();
                    let mut scans: Vec<_> = relations.iter().map(|progress| progress.joined.clone()).collect();
                    for &(relation, column) in level {
                        scans[relation.index()][column] = sizes[relations[relation.index()].columns[column].ty.index()];
                    }
                    self.scan(
                        relations.iter_mut().zip(scans).map(|(progress, known)| (progress, Some(known))).collect(),
                    )
                    .await?;
                }
                true
            }
        };
        if !is_done {
            self.scan(relations.iter_mut().map(|progress| (progress, None)).collect()).await?;
        }
        self.index(relations).await
    }

    /// Returns false if it gave up on a large graph.
    async fn follow_links(&self, relations: &mut [Progress]) -> Result<bool> {
        loop {
            let sizes = self.sizes();
            let behind = relations.iter_mut().filter(|progress| !progress.pieces.is_empty()).filter_map(|progress| {
                let known = progress
                    .columns
                    .iter()
                    .map(|column| if column.role == Role::Key { sizes[column.ty.index()] } else { 1 });
                let known: Vec<Id> = known.collect();
                (known != progress.joined).then_some((progress, Some(known)))
            });
            // A relation with one key leads to no other, so it waits until the keys are all known.
            let mut behind: Vec<_> = behind.collect();
            let turn = |progress: &Progress| {
                (progress.columns.iter().filter(|column| column.role == Role::Key).count() < 2, progress.scans)
            };
            let Some(first @ (_, scans)) = behind.iter().map(|(progress, _)| turn(progress)).min() else {
                return Ok(true);
            };
            if scans == MAX_SCANS {
                return Ok(false);
            }
            behind.retain(|(progress, _)| turn(progress) == first);
            self.scan(behind).await?;
        }
    }

    /// Takes from each relation the rows, not yet taken, that have an id below `known` in some
    /// column; with no `known`, all of them.
    async fn scan(&self, mut scans: Vec<(&mut Progress, Option<Vec<Id>>)>) -> Result<()> {
        let (sizes, mut tasks, mut rows) = (self.sizes(), Vec::new(), 0);
        for (slot, (progress, known)) in scans.iter().enumerate() {
            let sieve = Arc::new(Sieve {
                dictionaries: Arc::clone(&self.dictionaries),
                columns: progress.columns.clone(),
                joined: progress.joined.clone(),
                known: known.clone(),
                owner: self.dataset.owner_type(),
            });
            for (index, (piece, _)) in
                progress.pieces.iter().enumerate().filter(|(_, (piece, _))| sieve.may_pass(piece))
            {
                rows += piece.rows;
                let (sieve, scanner, account, piece) =
                    (Arc::clone(&sieve), Arc::clone(self.scanner), Arc::clone(self.account), piece.clone());
                tasks.push(async move {
                    let task = SpawnedTask::spawn(async move { sieve.sift(&scanner, &piece, &account).await });
                    task.await.map_err(Error::internal)?.map(|chunk| (slot, index, chunk))
                });
            }
        }
        let all: u64 = scans.iter().map(|(progress, _)| self.dataset.source(progress.relation).rows()).sum();
        if rows as f64 > self.max_share * all as f64 + FEW_ROWS {
            return Err(Error::new(
                ErrorKind::Memory,
                "the rows of these examples are spread over too many row groups",
            ));
        }
        // More pieces are under way than there are threads, to hide the wait for the store.
        let mut chunks: Vec<_> = stream::iter(tasks).buffer_unordered(self.threads + 2).try_collect().await?;
        chunks.sort_by_key(|&(slot, index, _)| (slot, index));
        for (slot, index, chunk) in chunks {
            let progress = &mut scans[slot].0;
            progress.pieces[index].1 += (chunk.0.len() / progress.rows.arity) as u64;
            progress.rows.chunks.push(chunk);
        }
        self.renumber(&sizes, &mut scans.iter_mut().map(|(progress, _)| &mut **progress).collect::<Vec<_>>())?;
        for (progress, known) in scans {
            progress.pieces.retain(|(piece, taken)| *taken < piece.rows);
            progress.joined = known.unwrap_or_default();
            progress.scans += 1;
        }
        Ok(())
    }

    /// Improves the ids that have been given out since `sizes`, which only these relations have.
    fn renumber(&self, sizes: &[Id], relations: &mut [&mut Progress]) -> Result<()> {
        for (ty, end) in (0..).map(TypeId).zip(self.sizes()) {
            let scans: Vec<_> = relations.iter().map(|progress| (&progress.columns[..], &progress.rows)).collect();
            let Some(ids) = locality::renumbering(ty, end, sizes, &scans, self.account)? else { continue };
            let (renumbering, _copy) =
                (Renumbering { first: sizes[ty.index()], ids: &ids }, self.account.open::<[Id; 5]>(ids.len())?);
            self.dictionaries[ty.index()].write().renumber(renumbering);
            for Progress { columns, rows, .. } in relations.iter_mut().map(|progress| &mut **progress) {
                for column in (0..columns.len()).filter(|&column| columns[column].ty == ty) {
                    rows.chunks.iter_mut().for_each(|(chunk, _)| {
                        chunk.chunks_exact_mut(columns.len()).for_each(|row| renumbering.apply(&mut row[column]))
                    });
                }
            }
        }
        Ok(())
    }

    async fn index(self, mut relations: Vec<Progress>) -> Result<(Vec<Dictionary>, Vec<Arc<Table>>)> {
        let sizes = self.sizes();
        let mut builds = Vec::new();
        // The largest go first, so that the threads finish together.
        relations.sort_by_key(|progress| std::cmp::Reverse(progress.rows.count()));
        for Progress { relation, columns, rows, .. } in relations {
            let first_key = columns.iter().position(|column| column.role == Role::Key).unwrap_or(0);
            let (sizes, account) =
                (columns.iter().map(|column| sizes[column.ty.index()]).collect(), Arc::clone(self.account));
            builds.push(async move {
                let build = SpawnedTask::spawn_blocking(move || Table::new(&rows, first_key, sizes, &account));
                build.await.map_err(Error::internal)?.map(|table| (relation, Arc::new(table)))
            });
        }
        let mut tables: Vec<_> = stream::iter(builds).buffer_unordered(self.threads).try_collect().await?;
        tables.sort_by_key(|(relation, _)| *relation);
        let dictionaries =
            Arc::into_inner(self.dictionaries).ok_or_else(|| Error::internal("a scan outlived its load"))?;
        Ok((
            dictionaries.into_iter().map(RwLock::into_inner).collect(),
            tables.into_iter().map(|(_, table)| table).collect(),
        ))
    }

    fn sizes(&self) -> Vec<Id> {
        self.dictionaries.iter().map(|dictionary| dictionary.read().size()).collect()
    }
}
