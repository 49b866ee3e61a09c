//! Finds out for certain whether a key is repeated, which no sample can show.
//!
//! Repeats may lie anywhere, so the keys are divided among the shards and not the rows.

use std::ops::Range;

use futures::TryStreamExt;
use hornet_data::{Values, from_datafusion};
use hornet_logic::hash::mix;
use hornet_logic::query::{Answer, Cell, SHARDS};
use hornet_logic::{Counts, ErrorKind, RelationId, Result, Tally};

use crate::columns::{first_of, hash_rows};
use crate::context::Context;
use crate::measure::check_arguments;
use crate::memory::Reservation;
use crate::plan::Rows;

/// Keys that differ only in so many low bits are in one shard, so that runs of them stay whole.
const BLOCK_BITS: u32 = 10;

/// Integers, or the hashes of other keys. Ids are mostly consecutive, and then take next to no memory.
#[derive(Default)]
struct Keys {
    singles: Vec<u64>,
    /// The first and the last of each run.
    runs: Vec<(u64, u64)>,
}

/// [`Cell::Column`] 0 has bindings if two rows have the same key of these shards, and 1 if a key has a NULL.
/// Such a key equals no other.
pub(crate) async fn find_repeat(
    context: &Context,
    relation: RelationId,
    set: &[usize],
    shards: &Range<u32>,
) -> Result<Answer> {
    check_arguments(context, relation, set)?;
    let mut answer = Answer::default();
    let mut start = shards.start;
    let mut step = shards.len() as u32;
    while start < shards.end {
        let part = start..shards.end.min(start + step);
        match flaws(context, relation, set, &part).await {
            Err(error) if error.kind == ErrorKind::Memory && step > 1 => step = step.div_ceil(2),
            Err(error) => return Err(error),
            Ok(found @ [has_repeat, _]) => {
                for (cell, is_found) in (0..).zip(found) {
                    let pos = Tally { bindings: is_found.into(), ..Tally::default() };
                    answer.add(Cell::Column(cell), Vec::new(), Counts { pos, neg: Tally::default() });
                }
                start = if has_repeat { shards.end } else { part.end };
            }
        }
    }
    Ok(answer)
}

/// Whether a key is repeated, and whether one has a NULL.
async fn flaws(context: &Context, relation: RelationId, set: &[usize], shards: &Range<u32>) -> Result<[bool; 2]> {
    let (table, arguments) = context.database.open(context.dataset().source(relation))?;
    let key = Vec::from_iter(set.iter().map(|&argument| arguments[argument]));
    let rows = Rows::scan(context, &table, &key, &[]).await.map_err(from_datafusion)?;
    let mut batches = rows.stream(context).map_err(from_datafusion)?;
    let reservation = Reservation::new(context, "keys");
    let mut keys = Keys::default();
    let mut has_null = false;
    while let Some(batch) = batches.try_next().await.map_err(from_datafusion)? {
        let columns = first_of(&batch, set.len())?;
        let mut values = match &columns[..] {
            [Values::Integer(array)] => array.values().iter().map(|value| value.cast_unsigned()).collect(),
            _ => hash_rows(&columns),
        };
        if columns.iter().any(|column| column.as_array().null_count() > 0) {
            has_null = true;
            let is_valid = |row: usize| columns.iter().all(|column| column.as_array().is_valid(row));
            values = (0..values.len()).filter(|&row| is_valid(row)).map(|row| values[row]).collect();
        }
        keys.extend(&values, shards);
        reservation.try_resize(size_of_val(&keys.singles[..]) + size_of_val(&keys.runs[..]))?;
    }
    context.cores.run(move || Ok([keys.has_repeat(), has_null])).await
}

impl Keys {
    /// Adds those that are of some shards.
    fn extend(&mut self, values: &[u64], shards: &Range<u32>) {
        let follows = |&one: &u64, &next: &u64| next == one.wrapping_add(1) && next.trailing_zeros() < BLOCK_BITS;
        for run in values.chunk_by(follows) {
            if shards.contains(&((mix(0, run[0] >> BLOCK_BITS) % u64::from(SHARDS)) as u32)) {
                match *run {
                    [first, .., last] => self.runs.push((first, last)),
                    _ => self.singles.extend(run),
                }
            }
        }
    }

    fn has_repeat(mut self) -> bool {
        self.singles.sort_unstable();
        self.runs.sort_unstable();
        let holds_single = |&(first, last): &(u64, u64)| {
            self.singles.get(self.singles.partition_point(|&single| single < first)).is_some_and(|&next| next <= last)
        };
        self.singles.windows(2).any(|pair| pair[0] == pair[1])
            || self.runs.windows(2).any(|pair| pair[1].0 <= pair[0].1)
            || self.runs.iter().any(holds_single)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn some_shards_find_a_repeat_just_if_there_is_one() {
        let mut outcomes = [0; 2];
        for seed in 0..400 {
            // Short runs, round the ends of blocks and of the integers.
            let run = |nth: u64| {
                let first = (mix(seed, nth) % 80).wrapping_sub(40).wrapping_add((mix(!seed, nth) % 2) << BLOCK_BITS);
                (0..1 + mix(seed + 999, nth) % 5).map(move |step| first.wrapping_add(step))
            };
            let values: Vec<u64> = (0..7).flat_map(run).collect();
            let is_found = [0..1000, 1000..SHARDS].iter().any(|shards| {
                let mut keys = Keys::default();
                keys.extend(&values, shards);
                keys.has_repeat()
            });
            assert_eq!(is_found, BTreeSet::from_iter(&values).len() < values.len(), "{values:?}");
            outcomes[usize::from(is_found)] += 1;
        }
        assert!(outcomes.iter().all(|&count| count > 50), "{outcomes:?}");
    }
}
