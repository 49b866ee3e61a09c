//! The rows that paths of joins lead to from some examples. Unlike a slice, it keeps equal rows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::TryStreamExt;
use hornet_data::{Kind, Values, from_datafusion};
use hornet_logic::features::{Aggregate, Field, Step, microseconds};
use hornet_logic::hash::mix_text;
use hornet_logic::time::Instant;
use hornet_logic::{Constant, Error, RelationId, Result, TypeId};

use crate::columns::{first_of, take};
use crate::context::{Context, Database};
use crate::examples::Examples;
use crate::memory::Reservation;
use crate::plan::{Ranges, Rows, column_of};
use crate::slice::{Dictionary, Id, NULL};

/// Stands for NULL among ticks. An instant that has it, which is long before any calendar, is taken a tick later.
const NO_TICKS: i64 = i64::MIN + 1;

/// The rows of each path that has been read. The examples are those of the empty path.
#[derive(Clone)]
pub(super) struct Reached(BTreeMap<Vec<Step>, Arc<Node>>);

/// The last rows of one path, in the order of the id that they are joined on.
pub(super) struct Node {
    /// Where the rows of each id begin, and then where the last end.
    pub(super) offsets: Vec<u32>,
    /// For each join but the first, each row's id in the dictionary of the field that it must equal.
    pub(super) also: Vec<Vec<Id>>,
    /// By the column of the table.
    columns: BTreeMap<usize, Arc<Cells>>,
    _reservation: Reservation,
}

/// One column.
pub(super) enum Cells {
    Ids(Vec<Id>, Dictionary),
    /// NaN is NULL.
    Numbers(Vec<f64>),
    Ticks(Vec<i64>),
}

impl Reached {
    pub(super) fn of(context: &Context, examples: &Examples) -> Result<Self> {
        let reservation = Reservation::new(context, "aggregates");
        let mut columns = BTreeMap::new();
        for (argument, (column, values)) in context.schema().target().columns.iter().zip(&examples.columns).enumerate()
        {
            let mut cells = Cells::new(context, column.ty, &reservation);
            cells.extend(values, &reservation)?;
            columns.insert(argument, Arc::new(cells));
        }
        let head = Node { offsets: Vec::new(), also: Vec::new(), columns, _reservation: reservation };
        Ok(Self([(Vec::new(), Arc::new(head))].into()))
    }

    /// Reads the paths of some aggregates that it lacks: with every column if `is_whole`, and else with those that they use.
    pub(super) async fn follow(&mut self, context: &Context, aggregates: &[&Aggregate], is_whole: bool) -> Result<()> {
        let database = &context.database;
        // A path sorts before any longer one that begins with it.
        let mut wanted: BTreeMap<&[Step], BTreeSet<usize>> = BTreeMap::new();
        for aggregate in aggregates.iter().filter(|aggregate| !self.0.contains_key(&aggregate.path)) {
            // A step's own side of a join is only looked up, so that it needs no dictionary.
            let mut joined =
                Vec::from_iter((1..).zip(&aggregate.path).flat_map(|(row, step)| step.joins(row)).map(|(own, _)| own));
            for field in aggregate.fields().filter(|field| field.row > 0) {
                let is_read = joined.iter().position(|own| *own == field).map(|at| joined.swap_remove(at)).is_none();
                let path =
                    aggregate.path.get(..field.row).ok_or_else(|| Error::internal("a field is past its path"))?;
                if database.table_of(field.relation) != database.table_of(path[field.row - 1].relation) {
                    let name = &context.schema()[field.relation].name;
                    return Err(Error::input(format!(
                        "`{name}` is not read from the same files as the rest of its table"
                    )));
                }
                let columns =
                    field.times(context.schema()).chain(is_read.then_some(field)).map(|own| column(database, own));
                wanted.entry(path).or_default().extend(columns);
            }
        }
        for (path, mut columns) in wanted {
            if !self.0.contains_key(path) {
                if is_whole {
                    columns.extend(0..database.view(path[path.len() - 1].relation).0.columns.len());
                }
                let node = self.read(context, path, columns).await?;
                self.0.insert(path.to_vec(), Arc::new(node));
            }
        }
        Ok(())
    }

    /// One scan, semi-joined with the keys that the path has reached.
    async fn read(&self, context: &Context, path: &[Step], columns: BTreeSet<usize>) -> Result<Node> {
        let step = &path[path.len() - 1];
        let (table, view) = context.database.view(step.relation);
        let projection = Vec::from_iter(&columns | &step.on.iter().map(|&(argument, _)| view[argument]).collect());
        let kept = Vec::from_iter((0..projection.len()).filter(|&place| columns.contains(&projection[place])));
        let mut joins = Vec::new();
        for &(argument, other) in &step.on {
            let Cells::Ids(_, dictionary) = &**self.cells(&context.database, path, other)? else {
                return Err(Error::internal("a path joins on a number"));
            };
            joins.push((projection.partition_point(|&own| own < view[argument]), dictionary));
        }
        let (key, keys) = joins[0];
        let filter = Ranges::of(&keys.values(1..keys.size())).contain(&column_of(table, projection[key]));
        let rows = Rows::scan(context, table, &projection, &[filter]).await.map_err(from_datafusion)?;

        let reservation = Reservation::new(context, "aggregates");
        let new = |&place: &usize| Cells::new(context, table.columns[projection[place]].ty, &reservation);
        let mut cells = Vec::from_iter(kept.iter().map(new));
        let mut joined = vec![Vec::new(); joins.len()];
        let mut ids = Vec::new();
        let mut batches = rows.stream(context).map_err(from_datafusion)?;
        while let Some(batch) = batches.try_next().await.map_err(from_datafusion)? {
            let batch = first_of(&batch, projection.len())?;
            keys.find_all(&batch[key], &mut ids);
            let found = Vec::from_iter((0..).zip(&ids).filter(|(_, id)| **id != NULL).map(|(row, _): (u32, _)| row));
            reservation.try_grow_for::<[Id; 2]>(found.len() * (joins.len() + 1))?;
            joined[0].extend(found.iter().map(|&row| ids[row as usize]));
            let batch = if found.len() == ids.len() { batch } else { take(&batch, &found.into())? };
            for (all, (place, dictionary)) in joined.iter_mut().zip(&joins).skip(1) {
                dictionary.find_all(&batch[*place], &mut ids);
                all.extend(&ids);
            }
            cells.iter_mut().zip(&kept).try_for_each(|(cells, &place)| cells.extend(&batch[place], &reservation))?;
        }
        let keys = keys.size() as usize;
        reservation.try_grow_for::<u32>(2 * keys)?;
        let sort = move || {
            let (offsets, places) = places(&joined.remove(0), keys)?;
            let also = joined.iter().map(|ids| moved(ids, &places)).collect();
            let columns = kept
                .iter()
                .map(|&place| projection[place])
                .zip(cells.into_iter().map(|cells| Arc::new(cells.moved(&places))));
            Ok(Node { offsets, also, columns: columns.collect(), _reservation: reservation })
        };
        context.cores.run(sort).await
    }

    pub(super) fn node(&self, path: &[Step]) -> Result<&Arc<Node>> {
        self.0.get(path).ok_or_else(|| Error::internal("a path has not been read"))
    }

    /// A column of one of a path's rows.
    pub(super) fn cells(&self, database: &Database, path: &[Step], field: Field) -> Result<&Arc<Cells>> {
        let node = self.node(path.get(..field.row).unwrap_or_default())?;
        node.columns.get(&column(database, field)).ok_or_else(|| Error::internal("a column has not been read"))
    }
}

fn column(database: &Database, field: Field) -> usize {
    if field.relation == RelationId::TARGET { field.argument } else { database.view(field.relation).1[field.argument] }
}

/// A counting sort: where the rows of each id begin, and the new place of each row.
fn places(ids: &[Id], keys: usize) -> Result<(Vec<u32>, Vec<u32>)> {
    u32::try_from(ids.len()).map_err(|_| Error::new(hornet_logic::ErrorKind::Memory, "a path reaches 2^32 rows"))?;
    let mut offsets = vec![0; keys + 1];
    ids.iter().for_each(|&id| offsets[id as usize + 1] += 1);
    (1..=keys).for_each(|id| offsets[id] += offsets[id - 1]);
    let mut next = offsets.clone();
    let place = |&id: &Id| {
        next[id as usize] += 1;
        next[id as usize] - 1
    };
    Ok((offsets, ids.iter().map(place).collect()))
}

fn moved<T: Copy + Default>(values: &[T], places: &[u32]) -> Vec<T> {
    let mut moved = vec![T::default(); values.len()];
    values.iter().zip(places).for_each(|(&value, &place)| moved[place as usize] = value);
    moved
}

impl Cells {
    fn new(context: &Context, ty: TypeId, reservation: &Reservation) -> Self {
        match context.dataset().kinds[ty.index()] {
            Kind::Number => Self::Numbers(Vec::new()),
            _ if context.schema().is_time(ty) => Self::Ticks(Vec::new()),
            kind => Self::Ids(Vec::new(), Dictionary::new(kind, 0, reservation.new_empty())),
        }
    }

    /// It reserves twice their size, since vectors grow by doubling and are then sorted into others.
    fn extend(&mut self, values: &Values, reservation: &Reservation) -> Result<()> {
        reservation.try_grow_for::<[u32; 2]>(values.rows() * if matches!(self, Self::Ids(..)) { 1 } else { 2 })?;
        match (self, values) {
            (Self::Ids(ids, dictionary), _) => ids.extend(dictionary.intern_all(values)?),
            (Self::Numbers(all), Values::Number(array)) => all.extend(array.iter().map(|own| own.unwrap_or(f64::NAN))),
            (Self::Ticks(all), Values::Integer(array)) => {
                all.extend(array.iter().map(|own| own.map_or(NO_TICKS, |ticks| ticks + i64::from(ticks == NO_TICKS))));
            }
            _ => return Err(Error::internal("a column is not of its type's kind")),
        }
        Ok(())
    }

    fn moved(self, places: &[u32]) -> Self {
        match self {
            Self::Ids(ids, dictionary) => Self::Ids(moved(&ids, places), dictionary),
            Self::Numbers(numbers) => Self::Numbers(moved(&numbers, places)),
            Self::Ticks(ticks) => Self::Ticks(moved(&ticks, places)),
        }
    }

    /// NaN if it is NULL. An id stands for a hash of it, from 0 to 1.
    #[inline(always)]
    pub(super) fn number(&self, row: u32) -> f64 {
        match self {
            Self::Numbers(numbers) => numbers[row as usize],
            Self::Ticks(ticks) if ticks[row as usize] != NO_TICKS => {
                microseconds(Instant::from_ticks(ticks[row as usize]))
            }
            Self::Ticks(_) => f64::NAN,
            Self::Ids(..) => self.hashed(row),
        }
    }

    #[cold]
    fn hashed(&self, row: u32) -> f64 {
        self.text(row).map_or(f64::NAN, |id| (mix_text(0, &id) >> 11) as f64 / (1u64 << 53) as f64)
    }

    #[inline]
    pub(super) fn id(&self, row: u32) -> Id {
        if let Self::Ids(ids, _) = self { ids[row as usize] } else { NULL }
    }

    /// Whether a row's time is no later than an example's cutoff. Neither may be NULL.
    #[inline]
    pub(super) fn is_by(&self, row: u32, cutoffs: &Self, example: u32) -> bool {
        match (self, cutoffs) {
            (Self::Ticks(times), Self::Ticks(cutoffs)) => {
                let (time, cutoff) = (times[row as usize], cutoffs[example as usize]);
                time <= cutoff && time != NO_TICKS && cutoff != NO_TICKS
            }
            _ => self.number(row) <= cutoffs.number(example),
        }
    }

    /// As people read it.
    pub(super) fn text(&self, row: u32) -> Option<Constant> {
        match self {
            Self::Ids(ids, dictionary) => {
                Some(ids[row as usize]).filter(|&id| id != NULL).map(|id| dictionary.constant(id))
            }
            _ if self.number(row).is_nan() => None,
            Self::Numbers(numbers) => Some(numbers[row as usize].to_string().into()),
            Self::Ticks(ticks) => Some(Instant::from_ticks(ticks[row as usize]).to_string().into()),
        }
    }
}
