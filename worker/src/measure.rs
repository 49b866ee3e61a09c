//! Counts the rows that share a key, for a sample of the keys of a relation.
//!
//! The sample is the keys with the least hashes. Those of a whole table are among those of every
//! part of it that has them, so the workers' counts of them add up, however the rows are divided.

use std::collections::BTreeSet;
use std::ops::Range;

use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use futures::future::try_join_all;
use hashbrown::HashMap;
use hornet_data::{Values, from_datafusion};
use hornet_logic::query::{Answer, Cell};
use hornet_logic::statistics::SAMPLED_VALUES;
use hornet_logic::{Counts, Error, RelationId, Result, Tally};

use crate::columns::first_of;
use crate::context::Context;
use crate::plan::{Rows, share_of_rows};

/// Without one, the key 0 would hash to 0 and be in every sample.
const SEED: u64 = 0x243f_6a88_85a3_08d3;

/// The rows of each of the least hashes, and of some more.
#[derive(Clone)]
struct Sketch {
    rows: HashMap<u64, u64>,
    greatest: u64,
}

/// For each set of arguments, a [`Cell::Column`] row for each sampled hash, over these shards' share of the first rows.
pub(crate) async fn measure(
    context: &Context,
    relation: RelationId,
    sets: &[Vec<usize>],
    rows: u64,
    shards: &Range<u32>,
) -> Result<Answer> {
    if sets.is_empty() {
        return Ok(Answer::default());
    }
    let keys = Vec::from_iter(sets.iter().flatten().copied().collect::<BTreeSet<usize>>());
    sets.iter().try_for_each(|set| check_arguments(context, relation, set))?;
    let (table, arguments) = context.database.open(context.dataset().source(relation))?;
    let columns = Vec::from_iter(keys.iter().map(|&key| arguments[key]));
    let rows =
        Rows::scan_numbered(context, &table, &columns, share_of_rows(rows, shards)).await.map_err(from_datafusion)?;
    let streams = rows.select_first(keys.len()).and_then(|rows| rows.streams(context)).map_err(from_datafusion)?;
    let places = |set: &Vec<usize>| set.iter().map(|key| keys.partition_point(|other| other < key)).collect();
    let tasks = streams.into_iter().map(|stream| SpawnedTask::spawn(sketch(stream, sets.iter().map(places).collect())));
    let mut answer = Answer::default();
    for sketches in try_join_all(tasks).await.map_err(Error::internal)? {
        for (set, mut sketch) in (0..).zip(sketches?) {
            sketch.shrink();
            for (hash, rows) in sketch.rows {
                let counts = Counts { pos: Tally { bindings: rows, ..Tally::default() }, neg: Tally::default() };
                answer.add(Cell::Column(set), vec![format!("{hash:016x}").into()], counts);
            }
        }
    }
    Ok(answer)
}

/// Fails unless these are some arguments of a predicate.
pub(crate) fn check_arguments(context: &Context, relation: RelationId, set: &[usize]) -> Result<()> {
    let arity = context.schema().predicates().find(|(id, _)| *id == relation).map_or(0, |(_, it)| it.columns.len());
    if set.iter().max().is_none_or(|&last| last >= arity) {
        return Err(Error::input("the request measures arguments that the data set does not have"));
    }
    Ok(())
}

/// A sketch of each set of columns.
async fn sketch(mut batches: SendableRecordBatchStream, sets: Vec<Vec<usize>>) -> Result<Vec<Sketch>> {
    let mut sketches = vec![Sketch { rows: HashMap::new(), greatest: u64::MAX }; sets.len()];
    while let Some(batch) = batches.try_next().await.map_err(from_datafusion)? {
        let columns = first_of(&batch, batch.num_columns())?;
        for (sketch, set) in sketches.iter_mut().zip(&sets) {
            let mut hashes = vec![SEED; batch.num_rows()];
            set.iter().for_each(|&column| fold_in(&mut hashes, &columns[column]));
            let greatest = sketch.greatest;
            for (row, hash) in hashes.into_iter().enumerate().filter(|&(_, hash)| hash <= greatest) {
                if set.iter().all(|&column| columns[column].as_array().is_valid(row)) {
                    *sketch.rows.entry(hash).or_default() += 1;
                }
            }
            if sketch.rows.len() > 2 * SAMPLED_VALUES {
                sketch.shrink();
            }
        }
    }
    Ok(sketches)
}

/// Integers take Fibonacci hashing (Knuth, 1973, section 6.4), whose high bits are good. Only those choose the sample.
fn fold_in(hashes: &mut [u64], column: &Values) {
    let spread =
        |hash: u64, value: i64| (hash.rotate_left(26) ^ value.cast_unsigned()).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    match column {
        Values::Integer(array) => {
            hashes.iter_mut().zip(array.values()).for_each(|(hash, &value)| *hash = spread(*hash, value))
        }
        _ => hashes.iter_mut().enumerate().for_each(|(row, hash)| *hash = column.mix(*hash, row)),
    }
}

impl Sketch {
    fn shrink(&mut self) {
        if self.rows.len() > SAMPLED_VALUES {
            let mut hashes: Vec<u64> = self.rows.keys().copied().collect();
            self.greatest = *hashes.select_nth_unstable(SAMPLED_VALUES - 1).1;
            self.rows.retain(|&hash, _| hash <= self.greatest);
        }
    }
}
