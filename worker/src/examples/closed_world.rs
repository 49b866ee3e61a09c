//! Negative examples for a task that lists none: the tuples over the target's domains that are not
//! examples already.

use futures::TryStreamExt;
use hashbrown::HashSet;
use hornet_data::{Dataset, Scanner, Source, Values};
use hornet_logic::hash::mix;
use hornet_logic::query::Split;
use hornet_logic::{Column, Result, Role};

use crate::memory::Account;
use crate::slice::{Dictionary, Id, NULL};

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
    dataset: &Dataset,
    scanner: &Scanner,
    split: Split,
    account: &Account,
) -> Result<(Vec<Values>, &'static str)> {
    let mut examples = Vec::new();
    for of in [Split::Train, Split::Test] {
        let Some(files) = dataset.examples(of) else { continue };
        examples.push((of == split, scanner.read_all(dataset, &files.positive).await?));
        if let Some(source) = &files.negative {
            examples.push((false, scanner.read_all(dataset, source).await?));
        }
    }
    let mut domains = Vec::new();
    for (index, column) in dataset.schema.target().columns.iter().enumerate() {
        let seen = examples.iter().map(|(_, columns)| &columns[index]).collect();
        domains.push(Domain::read(dataset, scanner, column, seen, account).await?);
    }

    let (mut taken, mut positives) = (HashSet::new(), Vec::new());
    for (are_own_positives, columns) in &examples {
        let ranks: Vec<Vec<Id>> = domains.iter().zip(columns).map(|(domain, values)| domain.ranks(values)).collect();
        account.reserve::<u8>(2 * ranks[0].len() * (48 + 4 * ranks.len()))?;
        let tuples = (0..ranks[0].len()).map(|row| ranks.iter().map(|column| column[row]).collect::<Vec<Id>>());
        let tuples = tuples.filter(|tuple| !tuple.contains(&Id::MAX));
        positives.extend(tuples.clone().filter(|_| *are_own_positives));
        taken.extend(tuples);
    }
    positives.sort_unstable();
    positives.dedup();

    let sizes: Vec<u64> = domains.iter().map(|domain| domain.sorted.len() as u64).collect();
    let world = sizes.iter().fold(1, |product: u64, &size| product.saturating_mul(size));
    let draws = SMALL_WORLD.max(DRAWS_PER_POSITIVE * positives.len() as u64);
    let enumerated = world <= draws || sizes.len() == 1;
    let seed = mix(dataset.seed, split as u64);
    let tuples = (0..if enumerated { world } else { draws })
        .map(|n| if enumerated { nth(n, &sizes) } else { draw(mix(seed, n), &sizes, &positives) });
    account.reserve::<u64>(world.min(draws) as usize * sizes.len())?;
    let ranks: Vec<Id> = tuples.filter(|tuple| !taken.contains(tuple)).flatten().collect();
    let column = |(index, domain): (usize, &Domain)| {
        domain.dictionary.values(ranks.chunks_exact(sizes.len()).map(|tuple| domain.sorted[tuple[index] as usize]))
    };
    Ok((domains.iter().enumerate().map(column).collect(), if enumerated { "enumerated" } else { "sampled" }))
}

fn nth(mut n: u64, sizes: &[u64]) -> Vec<Id> {
    let digit = |&size: &u64| {
        let rank = n % size;
        n /= size;
        rank as Id
    };
    sizes.iter().map(digit).collect()
}

/// A third of the draws are uniform. The rest are near misses: a positive with one argument
/// changed, to any value or to the one that another positive has there.
fn draw(seed: u64, sizes: &[u64], positives: &[Vec<Id>]) -> Vec<Id> {
    let pick = |stream: u64, bound: u64| mix(seed, stream) % bound;
    let uniform = |column: usize| pick(4 + column as u64, sizes[column]) as Id;
    let positive = |stream: u64| &positives[pick(stream, positives.len() as u64) as usize];
    let way = pick(0, 3);
    if way == 0 || positives.is_empty() {
        return (0..sizes.len()).map(uniform).collect();
    }
    let (mut tuple, column) = (positive(1).clone(), pick(2, sizes.len() as u64) as usize);
    tuple[column] = if way == 1 { uniform(column) } else { positive(3)[column] };
    tuple
}

impl Domain {
    /// A key ranges over its type's values in every table; a constant or a number over those that
    /// the examples have.
    async fn read(
        dataset: &Dataset,
        scanner: &Scanner,
        column: &Column,
        seen: Vec<&Values>,
        account: &Account,
    ) -> Result<Self> {
        let mut dictionary = Dictionary::new(dataset.kinds[column.ty.index()], 0, account.open::<u8>(0)?);
        for values in seen {
            dictionary.intern_all(values)?;
        }
        let holds = |source: &Source| {
            dataset.schema[source.relation].columns.iter().map(|other| other.ty == column.ty).collect::<Vec<_>>()
        };
        let sources: Vec<&Source> = dataset.schema.relations().map(|(relation, _)| dataset.source(relation)).collect();
        for source in sources {
            let holds = holds(source);
            if column.role != Role::Key || !holds.contains(&true) {
                continue;
            }
            for piece in scanner.pieces(dataset, source).await? {
                let mut batches = scanner.read(&piece)?;
                while let Some(batch) = batches.try_next().await? {
                    batch
                        .iter()
                        .zip(&holds)
                        .filter(|(_, holds)| **holds)
                        .try_for_each(|(values, _)| dictionary.intern_all(values).map(drop))?;
                }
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
