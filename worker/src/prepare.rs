//! Rewrites a task's tables, clustered by example.
//!
//! Keys link rows into components. A component that holds exactly one value of the target's type
//! belongs to that value: no other example can reach it. Its rows are written in order of their
//! owner, with the owner in one more column, whose statistics let a worker skip the row groups of
//! other workers' examples. All other rows are copied with no owner, so nothing is lost.

use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use datafusion::common::runtime::SpawnedTask;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_data::prepared::Layout;
use hornet_data::{Piece, Values};
use hornet_logic::query::{Sample, Split};
use hornet_logic::{Error, ErrorKind, RelationId, Result, Role, TypeId};

use crate::memory::Account;
use crate::session::Session;
use crate::slice::{Chunks, Extent, Id, Index, NULL, Reach, Rows, Slice};

/// If a turn this many times halved still does not fit, its examples share their rows anyway.
const MAX_HALVINGS: u32 = 4;
const BATCH_CELLS: usize = 1 << 17;

/// A relation's pieces, each with a bit for every row that has been written with its owner.
type Written = Vec<(Piece, Vec<u64>)>;

pub(crate) async fn prepare(session: &Arc<Session>, layout: Layout) -> Result<()> {
    let (dataset, layout, account) = (&session.dataset, Arc::new(layout), Account::new(&session.pool));
    let mut written: Vec<(RelationId, Written)> = Vec::new();
    for (relation, _) in dataset.schema.relations() {
        let pieces = session.scanner.pieces(dataset, dataset.source(relation)).await?;
        account.reserve::<u8>(dataset.source(relation).rows() as usize / 8)?;
        written.push((
            relation,
            pieces.into_iter().map(|piece| (piece.clone(), vec![0; (piece.rows as usize).div_ceil(64)])).collect(),
        ));
    }
    let (reach, mut part) = (Reach::Linked(written.iter().map(|(relation, _)| *relation).collect()), 0);
    let splits = [Split::Train, Split::Test].into_iter().filter(|&split| dataset.examples(split).is_some());
    for (split, ty) in splits.filter_map(|split| Some((split, dataset.owner_type()?))).collect::<Vec<_>>() {
        let count = session.examples(split).await?.len();
        let all = Extent { split, ranks: 0..count, pool: Sample::ALL, reach: reach.clone() };
        // Ordering a relation by owner takes as much room again.
        let (mut start, mut step, mut halvings) =
            (0, (session.turn(&all, count).examples / 3).clamp(1, count.max(1)), 0);
        while start < count && halvings <= MAX_HALVINGS {
            let extent = Extent { ranks: start..count.min(start + step), ..all.clone() };
            let outcome =
                async { write_owned(session, session.slice(extent).await?, ty, &layout, part, &mut written).await }
                    .await;
            session.evict();
            crate::memory::trim();
            part += 1;
            match outcome {
                Err(error) if error.kind == ErrorKind::Memory => (step, halvings) = (step.div_ceil(2), halvings + 1),
                outcome => start += outcome.map(|()| step)?,
            }
        }
    }
    for (relation, pieces) in &written {
        write_rest(session, &layout, *relation, pieces).await?;
    }
    layout.copy_examples(&session.scanner).await
}

async fn write_owned(
    session: &Arc<Session>,
    slice: Arc<Slice>,
    ty: TypeId,
    layout: &Arc<Layout>,
    part: usize,
    written: &mut [(RelationId, Written)],
) -> Result<()> {
    let owners = Arc::new(SpawnedTask::spawn_blocking(move || Owners::new(slice, ty)).await.map_err(Error::internal)??);
    for (relation, pieces) in written.iter_mut() {
        let (relation, owners) = (*relation, Arc::clone(&owners));
        let Some(key) = owners.key_column(relation) else { continue };
        let sorter = Arc::clone(&owners);
        let sorted =
            SpawnedTask::spawn_blocking(move || sorter.sorted(relation, key)).await.map_err(Error::internal)??;
        if sorted.count() == 0 {
            continue;
        }
        let (mut writer, mut cells) =
            (layout.writer(relation, &format!("part-{part:05}"), sorted.count() as u64)?, Vec::new());
        for (group, owner) in sorted.groups() {
            sorted.group(group).chunks_exact(sorted.width).for_each(|row| cells.extend(row.iter().chain([&owner])));
            if cells.len() >= BATCH_CELLS {
                writer.write(owners.decode(relation, &std::mem::take(&mut cells))).await?;
            }
        }
        writer.write(owners.decode(relation, &cells)).await?;
        writer.finish().await?;

        let marks = pieces.iter().map(|(piece, _)| {
            let (owners, session, piece) = (Arc::clone(&owners), Arc::clone(session), piece.clone());
            async move {
                SpawnedTask::spawn(async move { owners.find(&session, relation, key, &piece).await })
                    .await
                    .map_err(Error::internal)?
            }
        });
        let mut marks = stream::iter(marks.collect::<Vec<_>>()).buffered(session.limits.threads);
        for (_, bits) in pieces {
            bits.iter_mut().zip(marks.try_next().await?.unwrap_or_default()).for_each(|(word, more)| *word |= more);
        }
    }
    Ok(())
}

async fn write_rest(session: &Session, layout: &Layout, relation: RelationId, pieces: &Written) -> Result<()> {
    let left = |(piece, bits): &(Piece, Vec<u64>)| {
        piece.rows - bits.iter().map(|word| u64::from(word.count_ones())).sum::<u64>()
    };
    let mut writer = layout.writer(relation, "rest", pieces.iter().map(left).sum())?;
    for (piece, bits) in pieces.iter().filter(|piece| left(piece) > 0).collect::<Vec<_>>() {
        let (mut batches, mut first) = (session.scanner.read(piece)?, 0);
        while let Some(batch) = batches.try_next().await? {
            let rows: UInt32Array = (0..batch[0].rows())
                .filter(|row| bits[(first + row) / 64] >> ((first + row) % 64) & 1 == 0)
                .map(|row| row as u32)
                .collect();
            first += batch[0].rows();
            writer.write(batch.iter().map(|column| column.take(&rows)).collect::<Result<_>>()?).await?;
        }
    }
    writer.finish().await
}

/// The owner of each key of a slice.
struct Owners {
    slice: Arc<Slice>,
    ty: TypeId,
    /// Where each type's ids begin in `owners`.
    offsets: Vec<usize>,
    /// The owner's place in `ranked`, or 0 for none.
    owners: Vec<u32>,
    /// The values of the target's type, in order, after NULL.
    ranked: Vec<Id>,
    _account: Account,
}

impl Owners {
    fn new(slice: Arc<Slice>, ty: TypeId) -> Result<Self> {
        let sizes =
            (0..slice.schema().types().len() as u32).map(|other| slice.dictionary(TypeId(other)).size() as usize);
        let offsets: Vec<usize> = std::iter::once(0)
            .chain(sizes.scan(0, |sum, size| Some(*sum + size).inspect(|&next| *sum = next)))
            .collect();
        let count = offsets[offsets.len() - 1];
        let account = slice.account.open::<u32>(if u32::try_from(count).is_ok() { 2 * count } else { usize::MAX })?;
        let mut sets = DisjointSets((0..count as u32).collect());
        for (relation, predicate) in slice.schema().relations() {
            slice.table(relation).for_each_row(|row| {
                let keys =
                    row.iter().zip(&predicate.columns).filter(|(id, column)| **id != NULL && column.role == Role::Key);
                keys.map(|(&id, column)| offsets[column.ty.index()] + id as usize)
                    .reduce(|one, other| sets.unite(one, other));
            });
        }
        let values = slice.dictionary(ty).values(NULL..slice.dictionary(ty).size());
        let mut ranked: Vec<Id> = (NULL..slice.dictionary(ty).size()).collect();
        ranked.sort_by(|&a, &b| values.compare(a as usize, b as usize));

        // The slice's own examples got their ids first. A component of any other is another turn's.
        let heads = (0..slice.examples.len())
            .flat_map(|example| slice.head(example).iter().zip(&slice.schema().target().columns));
        let last_head = heads.filter(|(_, column)| column.ty == ty).map(|(&id, _)| id).max().unwrap_or(NULL);
        let mut owners = vec![0; count];
        for (rank, &id) in (0..).zip(&ranked).skip(1) {
            let owner = &mut owners[sets.root(offsets[ty.index()] + id as usize)];
            *owner = if *owner == 0 && id <= last_head { rank } else { u32::MAX };
        }
        (0..count).for_each(|key| owners[key] = owners[sets.root(key)]);
        owners.iter_mut().filter(|owner| **owner == u32::MAX).for_each(|owner| *owner = 0);
        Ok(Self { slice, ty, offsets, owners, ranked, _account: account })
    }

    /// The column by which a relation's rows are given an owner.
    fn key_column(&self, relation: RelationId) -> Option<usize> {
        self.slice.schema()[relation].columns.iter().position(|column| column.role == Role::Key)
    }

    fn owner(&self, relation: RelationId, key: usize, id: Id) -> u32 {
        self.owners[self.offsets[self.slice.schema()[relation].columns[key].ty.index()] + id as usize]
    }

    /// The rows that have an owner, grouped by it.
    fn sorted(&self, relation: RelationId, key: usize) -> Result<Index> {
        let (table, arity) = (self.slice.table(relation), self.slice.schema()[relation].columns.len());
        let (account, mut cells) = (
            self.slice.account.open::<Id>(table.rows() * (arity + 1))?,
            Vec::with_capacity(table.rows() * (arity + 1)),
        );
        table.for_each_row(|row| match self.owner(relation, key, row[key]) {
            0 => {}
            owner => cells.extend(row.iter().chain([&owner])),
        });
        Index::build(
            &Chunks { arity: arity + 1, chunks: vec![(cells, account)] },
            arity + 1,
            arity,
            self.ranked.len() as Id,
            &self.slice.account,
        )
    }

    /// Rows that end in their owner's rank, as columns of values.
    fn decode(&self, relation: RelationId, cells: &[Id]) -> Vec<Values> {
        let columns = &self.slice.schema()[relation].columns;
        let ids = |column: usize| cells.chunks_exact(columns.len() + 1).map(move |row| row[column]);
        let own = columns.iter().enumerate().map(|(index, column)| self.slice.dictionary(column.ty).values(ids(index)));
        own.chain([self.slice.dictionary(self.ty).values(ids(columns.len()).map(|rank| self.ranked[rank as usize]))])
            .collect()
    }

    /// A bit for each row of a piece that has an owner here.
    async fn find(&self, session: &Session, relation: RelationId, key: usize, piece: &Piece) -> Result<Vec<u64>> {
        let dictionary = self.slice.dictionary(self.slice.schema()[relation].columns[key].ty);
        if piece.bounds[key].as_ref().is_some_and(|bounds| !dictionary.may_overlap(bounds)) {
            return Ok(Vec::new());
        }
        let (mut bits, mut ids, mut first) = (vec![0; (piece.rows as usize).div_ceil(64)], Vec::new(), 0);
        let mut batches = session.scanner.read(piece)?;
        while let Some(batch) = batches.try_next().await? {
            dictionary.find_all(&batch[key], &mut ids);
            (first..).zip(&ids).for_each(|(row, &id): (usize, _)| {
                bits[row / 64] |= u64::from(self.owner(relation, key, id) != 0) << (row % 64)
            });
            first += ids.len();
        }
        Ok(bits)
    }
}

/// Union-find with path halving. The root of a set is its least member.
struct DisjointSets(Vec<u32>);

impl DisjointSets {
    fn root(&mut self, mut member: usize) -> usize {
        while self.0[member] as usize != member {
            self.0[member] = self.0[self.0[member] as usize];
            member = self.0[member] as usize;
        }
        member
    }

    fn unite(&mut self, one: usize, other: usize) -> usize {
        let (one, other) = (self.root(one), self.root(other));
        self.0[one.max(other)] = one.min(other) as u32;
        one.min(other)
    }
}
