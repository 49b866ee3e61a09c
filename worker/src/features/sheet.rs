//! Some examples, the rows that they reach, and their features.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::future::try_join_all;
use hashbrown::{HashMap, HashSet};
use hornet_logic::features::bins::Binned;
use hornet_logic::features::{Aggregate, Feature, Step};
use hornet_logic::query::Sample;
use hornet_logic::{Clause, Constant, Error, Result};
use parking_lot::Mutex;

use super::column::Column;
use super::histograms::Fit;
use super::join::Binder;
use super::pass::{Buffers, Pass};
use super::rows::Reached;
use crate::context::Context;
use crate::cores::yield_core;
use crate::examples::Examples;
use crate::kernel::{Halt, HaltOnDrop};
use crate::memory::Reservation;

/// Columns are made this many at a time, since each is dense until it is finished.
const BINNED_AT_ONCE: usize = 1024;
/// A thread is worth starting for this many examples.
const EXAMPLES_PER_THREAD: usize = 256;

/// For each of some clauses, the examples that it covers.
pub(crate) type Covered = BTreeMap<Clause, Arc<Arguments>>;
type Arguments = HashSet<Vec<Option<Constant>>>;

/// The rows and columns are added as requests need them.
pub(crate) struct Sheet {
    pub(super) examples: Examples,
    pub(super) hashes: Vec<u64>,
    /// Whether later requests will use it, which may need any column of a table.
    is_kept: bool,
    reached: tokio::sync::Mutex<Reached>,
    columns: Mutex<HashMap<u64, Arc<Column>>>,
    pub(super) fit: Mutex<Fit>,
    reservation: Reservation,
}

/// Works out some features of one example after another.
struct Evaluator {
    passes: Vec<Pass>,
    /// Each with its place among the features.
    clauses: Vec<(usize, Arc<Arguments>)>,
    width: usize,
}

impl Sheet {
    pub(super) fn new(context: &Context, examples: Examples, is_kept: bool) -> Result<Self> {
        let reservation = Reservation::new(context, "features");
        reservation.try_grow_for::<[u64; 8]>(examples.len())?;
        Ok(Self {
            hashes: (0..examples.len()).map(|rank| examples.hash(rank, context.dataset().seed)).collect(),
            reached: Reached::of(context, &examples)?.into(),
            examples,
            is_kept,
            columns: Mutex::default(),
            fit: Mutex::new(Fit::new(reservation.new_empty())),
            reservation,
        })
    }

    /// The examples of a sample.
    pub(super) fn sampled(&self, sample: Sample) -> Vec<u32> {
        let is_in = |&example: &u32| self.hashes[example as usize] <= sample.0[self.examples.classes[example as usize]];
        (0..self.hashes.len() as u32).filter(is_in).collect()
    }

    /// Some of an example's arguments.
    pub(super) fn arguments(&self, example: u32, wanted: impl Iterator<Item = usize>) -> Vec<Option<Constant>> {
        wanted.map(|argument| self.examples.columns[argument].text(example as usize).map(Constant::from)).collect()
    }

    /// The rows of some aggregates' paths.
    pub(super) async fn reach(&self, context: &Context, aggregates: &[&Aggregate]) -> Result<Reached> {
        let mut reached = self.reached.lock().await;
        reached.follow(context, aggregates, self.is_kept).await?;
        Ok(reached.clone())
    }

    /// Cuts some examples into runs, and folds each one's features into the state of its run.
    pub(super) async fn fold<S: Send + 'static>(
        self: &Arc<Self>,
        context: &Context,
        (features, covered): (&[&Feature], &Covered),
        examples: &[u32],
        start: impl Fn(usize) -> S,
        visit: impl Fn(&mut S, u32, &[f64]) + Clone + Send + 'static,
    ) -> Result<Vec<S>> {
        let evaluator = Arc::new(self.evaluator(context, features, covered).await?);
        let halt = HaltOnDrop(Halt::default());
        let run = |examples: &[u32]| {
            let (sheet, evaluator, halt, visit) =
                (Arc::clone(self), Arc::clone(&evaluator), halt.0.clone(), visit.clone());
            let (mut state, examples) = (start(examples.len()), examples.to_vec());
            context.cores.run(move || {
                let (mut buffers, mut values) = (Buffers::default(), vec![0.0; evaluator.width]);
                for example in examples.into_iter().take_while(|_| !halt.is_set()) {
                    evaluator.passes.iter().for_each(|pass| pass.run(example, &mut buffers, &mut values));
                    if !evaluator.clauses.is_empty() {
                        let arguments = sheet.arguments(example, 0..sheet.examples.columns.len());
                        evaluator
                            .clauses
                            .iter()
                            .for_each(|(at, covered)| values[*at] = covered.contains(&arguments).into());
                    }
                    visit(&mut state, example, &values);
                    yield_core();
                }
                Ok(state)
            })
        };
        let length = examples.len().div_ceil(context.threads).max(EXAMPLES_PER_THREAD);
        try_join_all(Vec::from_iter(examples.chunks(length).map(run))).await
    }

    async fn evaluator(&self, context: &Context, features: &[&Feature], covered: &Covered) -> Result<Evaluator> {
        let mut paths: BTreeMap<&[Step], Vec<(usize, &Aggregate)>> = BTreeMap::new();
        let mut clauses = Vec::new();
        for (place, feature) in features.iter().enumerate() {
            match feature {
                Feature::Aggregate(aggregate) => paths.entry(&aggregate.path).or_default().push((place, aggregate)),
                Feature::Holds(clause) => {
                    clauses.push((
                        place,
                        covered.get(clause).cloned().ok_or_else(|| Error::internal("a clause has not been run"))?,
                    ));
                }
            }
        }
        let reached = &self.reach(context, &Vec::from_iter(paths.values().flatten().map(|(_, own)| *own))).await?;
        let pass = |(path, aggregates): (&&[Step], &Vec<_>)| {
            Pass::new(&Binder { database: &context.database, reached, path }, aggregates)
        };
        Ok(Evaluator { passes: paths.iter().map(pass).collect::<Result<_>>()?, clauses, width: features.len() })
    }

    /// Each example's bin in each of some columns.
    pub(super) async fn columns(
        self: &Arc<Self>,
        context: &Context,
        wanted: &[Arc<Binned>],
        covered: &Covered,
    ) -> Result<Vec<Arc<Column>>> {
        let mut seen = BTreeSet::new();
        let is_new = |own: &&Arc<Binned>| !self.columns.lock().contains_key(&own.id()) && seen.insert(own.id());
        let missing = Vec::from_iter(wanted.iter().filter(is_new).cloned());
        for group in missing.chunks(BINNED_AT_ONCE) {
            let _dense = self.reservation.try_new_for::<u8>(group.len() * self.hashes.len())?;
            let features = Vec::from_iter(group.iter().map(|own| &**own.feature()));
            let binned: Arc<[Arc<Binned>]> = group.into();
            // Most features have one value for most examples, which saves looking for its bin.
            let start =
                |rows: usize| Vec::from_iter(group.iter().map(|_| (Vec::with_capacity(rows), f64::NAN.to_bits(), 0)));
            let visit = move |columns: &mut Vec<(Vec<u8>, u64, u8)>, _, values: &[f64]| {
                for (((bins, last, bin), binned), value) in columns.iter_mut().zip(&*binned).zip(values) {
                    if value.to_bits() != *last {
                        (*last, *bin) = (value.to_bits(), binned.bin(*value));
                    }
                    bins.push(*bin);
                }
            };
            let mut runs = self.fold(context, (&features, covered), &self.sampled(Sample::ALL), start, visit).await?;
            for (place, binned) in group.iter().enumerate() {
                let bins = Vec::from_iter(runs.iter_mut().map(|run| std::mem::take(&mut run[place].0))).concat();
                let column = Column::new(bins, &self.reservation)?;
                self.columns.lock().insert(binned.id(), Arc::new(column));
            }
        }
        let columns = self.columns.lock();
        Ok(wanted.iter().map(|own| Arc::clone(&columns[&own.id()])).collect())
    }
}
