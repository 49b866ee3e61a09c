//! Reads whole tables for FDD, NUM_INT and STT.

use std::collections::BTreeMap;

use hornet_data::Values;
use hornet_logic::query::{Found, Sample, Split};
use hornet_logic::structure::{self, Extension, Lattice, Question};
use hornet_logic::{Constant, Error, RelationId, Result, Role};

use crate::columns;
use crate::context::Context;
use crate::examples::ALL_SHARDS;
use crate::kernel::{Halt, HaltOnDrop};
use crate::memory::Reservation;
use crate::session::Session;
use crate::slice::{ALL_RANKS, Dictionary, Extent, Id, NULL, Reach, Slice};

/// A column with more constants than this is not split into one sort for each.
const MAX_CONSTANTS: usize = 1000;
const MAX_SORTS: usize = 20_000;
const SAMPLE: usize = 5;

pub(crate) async fn discover(session: &Session, context: &Context, question: &Question) -> Result<Found> {
    let reservation = Reservation::new(context, "discover");
    let guard = HaltOnDrop(Halt::default());
    let halt = guard.0.clone();
    match *question {
        Question::Dependencies { relation, distinct_nulls, unary } => {
            let columns = encoded(context, relation, distinct_nulls, &reservation).await?;
            compute(move || {
                let dependencies = if unary {
                    structure::unary_dependencies(&columns)
                } else {
                    structure::dependencies(&columns, || halt.is_set())?
                };
                Ok(Found { dependencies, ..Found::default() })
            })
            .await
        }
        Question::Intervals { relation, column, gaps } => {
            let mut numbers = Vec::new();
            for_each_batch(context, relation, |batch| {
                if let Values::Number(array) = &batch[column] {
                    numbers.extend(array.iter().flatten().filter(|number| number.is_finite()));
                }
                reservation.try_resize(size_of_val(&numbers[..]))
            })
            .await?;
            compute(move || {
                numbers.sort_unstable_by(f64::total_cmp);
                Ok(Found { intervals: structure::intervals(numbers, gaps), ..Found::default() })
            })
            .await
        }
        Question::Distinct(relation) => {
            let columns = encoded(context, relation, false, &reservation).await?;
            compute(move || {
                let distinct = columns.into_iter().map(|ids| ids.into_iter().max().unwrap_or(NULL).into()).collect();
                Ok(Found { distinct, ..Found::default() })
            })
            .await
        }
        Question::Sorts => {
            let extent = Extent {
                split: Split::Train,
                shards: ALL_SHARDS,
                ranks: ALL_RANKS,
                pool: Sample::ALL,
                reach: Reach::Whole,
            };
            let slice =
                session.slice(context, &*session.examples(context, Split::Train, &ALL_SHARDS).await?, extent).await?;
            compute(move || Ok(Found { sorts: sorts(&slice)?.0, ..Found::default() })).await
        }
    }
}

/// It may take long and cannot pause, so it runs beside the kernel's cores and leaves them to other requests.
async fn compute(work: impl FnOnce() -> Result<Found> + Send + 'static) -> Result<Found> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
}

async fn for_each_batch(
    context: &Context,
    relation: RelationId,
    visit: impl FnMut(Vec<Values>) -> Result<()>,
) -> Result<()> {
    let (table, arguments) = context.database.open(context.dataset().source(relation))?;
    columns::for_each_batch(context, &table, &arguments, visit).await
}

/// Each column as dense ids.
async fn encoded(
    context: &Context,
    relation: RelationId,
    distinct_nulls: bool,
    reservation: &Reservation,
) -> Result<Vec<Vec<Id>>> {
    let dictionary = |kind| Ok(Dictionary::new(kind, 0, reservation.new_empty()));
    let mut dictionaries: Vec<Dictionary> =
        context.dataset().kinds_of(relation).into_iter().map(dictionary).collect::<Result<_>>()?;
    let mut columns = vec![Vec::new(); dictionaries.len()];
    for_each_batch(context, relation, |batch| {
        // The search keeps the ids by column, by row and in clusters.
        reservation.try_grow_for::<Id>(4 * batch.len() * batch[0].rows())?;
        columns
            .iter_mut()
            .zip(&mut dictionaries)
            .zip(&batch)
            .try_for_each(|((ids, dictionary), values)| dictionary.intern_all(values).map(|more| ids.extend(more)))
    })
    .await?;
    if distinct_nulls {
        for (ids, dictionary) in columns.iter_mut().zip(&dictionaries) {
            ids.iter_mut().filter(|id| **id == NULL).zip(dictionary.size()..).for_each(|(id, fresh)| *id = fresh);
        }
    }
    Ok(columns)
}

fn sorts(slice: &Slice) -> Result<Lattice<Extension>> {
    let mut extensions = Vec::new();
    let mut sets = Vec::new();
    let reservation = slice.reservation.new_empty();
    for (relation, predicate) in slice.schema().relations() {
        let with_role =
            |role: Role| (0..predicate.columns.len()).filter(move |&column| predicate.columns[column].role == role);
        for (column, by) in with_role(Role::Key).flat_map(|column| {
            [None].into_iter().chain(with_role(Role::Constant).map(Some)).map(move |by| (column, by))
        }) {
            reservation.try_grow_for::<Id>(slice.table(relation).rows())?;
            let (ty, mut groups) = (predicate.columns[column].ty, BTreeMap::<Id, Vec<Id>>::new());
            slice.table(relation).for_each_row(|row| {
                if row[column] != NULL && by.is_none_or(|by| row[by] != NULL) {
                    groups.entry(by.map_or(NULL, |by| row[by])).or_default().push(row[column]);
                }
            });
            let named = |(constant, ids): (Id, Vec<Id>)| {
                (by.map(|by| (by, slice.dictionary(predicate.columns[by].ty).constant(constant))), ids)
            };
            let groups: BTreeMap<Option<(usize, Constant)>, Vec<Id>> =
                if groups.len() > MAX_CONSTANTS { BTreeMap::new() } else { groups.into_iter().map(named).collect() };
            for (given, mut ids) in groups {
                ids.sort_unstable();
                ids.dedup();
                ids.shrink_to_fit();
                let values = slice.dictionary(ty).values(ids.iter().copied());
                let mut rows: Vec<usize> = (0..ids.len()).collect();
                rows.sort_unstable_by(|&a, &b| values.compare(a, b));
                let sample =
                    rows.into_iter().take(SAMPLE).filter_map(|row| values.text(row).map(Constant::from)).collect();
                extensions.push(Extension { relation, column, given, sample });
                sets.push((ty.0, ids));
            }
        }
    }
    if sets.len() > MAX_SORTS {
        return Err(Error::input(format!(
            "there are {} sets of values to compare and the limit is {MAX_SORTS}; ignore some `#` columns",
            sets.len()
        )));
    }
    Ok(structure::sorts(&sets).map(|index| extensions[index].clone()))
}
