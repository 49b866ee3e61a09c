//! Negative examples for a task that lists none: the tuples over the target's domains that are not
//! examples already. If the test examples list none either, each such tuple belongs to just one of the two splits.

use hornet_data::Values;
use hornet_logic::hash::mix;
use hornet_logic::query::Split;
use hornet_logic::{Column, Result, Role};

use super::{Interval, read};
use crate::columns::for_each_batch;
use crate::context::Context;
use crate::memory::Reservation;
use crate::slice::{Dictionary, Id, NULL, Rows, TupleSet};

/// A world of up to this many tuples is enumerated. From a larger one, this many are drawn, or
/// [`DRAWS_PER_POSITIVE`] for each positive if that is more.
const SMALL_WORLD: u64 = 250_000;
const DRAWS_PER_POSITIVE: u64 = 4;

/// The values that one argument of the target ranges over.
struct Domain {
    dictionary: Dictionary,
    /// The ids in order of value, so that what is drawn does not depend on the order of rows.
    sorted: Vec<Id>,
}

/// The negatives, by column, and whether they are `enumerated` or `sampled`.
pub(super) async fn negatives(
    context: &Context,
    split: Split,
    reservation: &Reservation,
) -> Result<(Vec<Values>, &'static str)> {
    let dataset = context.dataset();
    let mut examples = Vec::new();
    for of in [Split::Train, Split::Test] {
        let Some(files) = dataset.examples(of) else { continue };
        examples.push((Some(of), read(context, &files.positive, &Interval::ALL, reservation).await?));
        if let Some(source) = &files.negative {
            examples.push((None, read(context, source, &Interval::ALL, reservation).await?));
        }
    }
    let mut domains = Vec::new();
    for (index, column) in dataset.schema.target().columns.iter().enumerate() {
        let seen = examples.iter().map(|(_, columns)| &columns[index]).collect();
        domains.push(Domain::read(context, column, seen, reservation).await?);
    }

    let mut taken = TupleSet::new(domains.len(), reservation.new_empty());
    let (mut positives, mut counts, mut tuple) = (Vec::new(), [0.0; 2], vec![0; domains.len()]);
    for (positives_of, columns) in &examples {
        reservation.try_grow_for::<Id>(columns[0].rows() * (domains.len() + 1))?;
        let ranks: Vec<Vec<Id>> = domains.iter().zip(columns).map(|(domain, values)| domain.ranks(values)).collect();
        let before = taken.count();
        for row in 0..ranks[0].len() {
            tuple.iter_mut().zip(&ranks).for_each(|(rank, column)| *rank = column[row]);
            if !tuple.contains(&Id::MAX) {
                let number = taken.insert(&tuple).map_err(|error| error.at("the examples"))?;
                positives.extend((*positives_of == Some(split)).then_some(number));
            }
        }
        positives_of.iter().for_each(|&of| counts[of as usize] = (taken.count() - before) as f64);
    }
    positives.sort_unstable_by_key(|&number| taken.row(number as usize));
    positives.dedup();

    let sizes: Vec<u64> = domains.iter().map(|domain| domain.sorted.len() as u64).collect();
    let world = sizes.iter().fold(1, |product: u64, &size| product.saturating_mul(size));
    let draws = SMALL_WORLD.max(DRAWS_PER_POSITIVE * positives.len() as u64);
    let enumerated = world <= draws || sizes.len() == 1;
    let seed = mix(dataset.seed, split as u64);
    reservation.try_grow_for::<u64>(world.min(draws) as usize * sizes.len())?;
    // Each split gets its share of the positives. The seed has no say, since `evaluate` does not know that of `learn`.
    let [train, test] = counts;
    let is_shared = test > 0.0 && examples.iter().all(|(positives_of, _)| positives_of.is_some());
    let is_own = |tuple: &[Id]| {
        let hash = || tuple.iter().fold(0, |hash, &rank| mix(hash, rank.into()));
        !is_shared || ((hash() as f64) < test / (test + train) * u64::MAX as f64) == (split == Split::Test)
    };
    let mut ranks: Vec<Id> = Vec::new();
    for n in 0..if enumerated { world } else { draws } {
        if enumerated {
            nth(n, &sizes, &mut tuple);
        } else {
            draw(mix(seed, n), &sizes, &taken, &positives, &mut tuple);
        }
        if is_own(&tuple) && !taken.contains(&tuple) {
            ranks.extend(&tuple);
        }
    }
    let column = |(index, domain): (usize, &Domain)| {
        domain.dictionary.values(ranks.chunks_exact(sizes.len()).map(|tuple| domain.sorted[tuple[index] as usize]))
    };
    Ok((domains.iter().enumerate().map(column).collect(), if enumerated { "enumerated" } else { "sampled" }))
}

/// The tuples come in order, which spares most of the work of sorting them.
fn nth(mut n: u64, sizes: &[u64], tuple: &mut [Id]) {
    for (rank, size) in tuple.iter_mut().zip(sizes).rev() {
        (*rank, n) = ((n % size) as Id, n / size);
    }
}

/// A third of the draws are uniform. The rest are near misses: a positive with one argument
/// changed, to any value or to the one that another positive has there.
fn draw(seed: u64, sizes: &[u64], examples: &TupleSet, positives: &[u32], tuple: &mut [Id]) {
    let pick = |stream: u64, bound: u64| mix(seed, stream) % bound;
    let uniform = |column: usize| pick(4 + column as u64, sizes[column]) as Id;
    let positive = |stream: u64| examples.row(positives[pick(stream, positives.len() as u64) as usize] as usize);
    let way = pick(0, 3);
    if way == 0 || positives.is_empty() {
        return tuple.iter_mut().enumerate().for_each(|(column, rank)| *rank = uniform(column));
    }
    tuple.copy_from_slice(positive(1));
    let column = pick(2, sizes.len() as u64) as usize;
    tuple[column] = if way == 1 { uniform(column) } else { positive(3)[column] };
}

impl Domain {
    /// A key ranges over its type's values in every table; a constant or a number over those that
    /// the examples have.
    async fn read(context: &Context, column: &Column, seen: Vec<&Values>, reservation: &Reservation) -> Result<Self> {
        let mut dictionary = Dictionary::new(context.dataset().kinds[column.ty.index()], 0, reservation.new_empty());
        for values in seen {
            dictionary.intern_all(values)?;
        }
        for table in &context.database.tables {
            let holders: Vec<usize> =
                (0..table.columns.len()).filter(|&other| table.columns[other].ty == column.ty).collect();
            if column.role == Role::Key && !holders.is_empty() {
                let intern =
                    |batch: Vec<Values>| batch.iter().try_for_each(|values| dictionary.intern_all(values).map(drop));
                for_each_batch(context, table, &holders, intern).await?;
            }
        }
        let values = dictionary.values(NULL..dictionary.size());
        let mut sorted: Vec<Id> = (1..dictionary.size()).collect();
        sorted.sort_unstable_by(|&a, &b| values.compare(a as usize, b as usize));
        Ok(Self { dictionary, sorted })
    }

    /// The place of each value in `sorted`; `Id::MAX` for NULL.
    fn ranks(&self, values: &Values) -> Vec<Id> {
        let mut rank_of = vec![Id::MAX; self.dictionary.size() as usize];
        self.sorted.iter().zip(0..).for_each(|(&id, rank)| rank_of[id as usize] = rank);
        let mut ids = Vec::new();
        self.dictionary.find_all(values, &mut ids);
        ids.iter().map(|&id| rank_of[id as usize]).collect()
    }
}
