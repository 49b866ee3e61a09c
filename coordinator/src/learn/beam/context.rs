//! The examples that one rule is sought among, and samples of them.

use std::collections::HashMap;

use hornet_logic::query::{Sample, Selection};
use hornet_logic::{Class, Clause, PerClass, Result};
use parking_lot::Mutex;

use crate::learn::constants::{RACE, SAMPLE};
use crate::learn::length::{length, price, saved_by_split};
use crate::learn::search::Search;

/// The pool without what the rules so far cover.
pub(super) struct SearchContext<'a> {
    pub(super) search: &'a Search<'a>,
    pub(super) theory: &'a [Clause],
    pub(super) remaining: PerClass<u64>,
    sizes: Mutex<HashMap<Sample, PerClass<u64>>>,
}

/// A clause, and how many of the remaining examples it covers, as far as a sample shows.
#[derive(Clone, Debug)]
pub(super) struct Node {
    pub(super) clause: Clause,
    pub(super) covers: PerClass<f64>,
}

impl<'a> SearchContext<'a> {
    pub(super) async fn new(search: &'a Search<'a>, theory: &'a [Clause]) -> Result<Self> {
        let remaining = search.remaining(theory).await?;
        Ok(Self { search, theory, remaining, sizes: Mutex::new([(search.pool, remaining)].into()) })
    }

    pub(super) fn root(&self) -> Node {
        Node { clause: Clause::most_general(self.search.schema), covers: self.remaining.map(|count| count as f64) }
    }

    /// The nats that a clause saves on the labels of the remaining examples, less the price of so many literals.
    fn surplus(&self, node: &Node, literals: f64) -> f64 {
        let all = self.remaining.map(|count| count as f64);
        saved_by_split(node.covers, all) - price(all) * literals
    }

    /// The same, less its own length.
    pub(super) fn saving(&self, node: &Node) -> f64 {
        self.surplus(node, length(&node.clause))
    }

    /// Whether a clause pays for a literal with a constant, even if not yet for all of its own.
    pub(super) fn is_significant(&self, node: &Node) -> bool {
        self.surplus(node, 1.5) > 0.0
    }

    /// On few examples nothing is significant before it is polished, and polishing costs little.
    pub(super) fn is_worth_polishing(&self, node: &Node) -> bool {
        self.is_significant(node) || (self.remaining.pos as f64) < SAMPLE / 2.0
    }

    /// A sample that has about `wanted` of some `present` examples of each class. It therefore grows
    /// as a clause narrows. Sizes go by halves, so that clauses tend to be compared on the same one.
    pub(super) fn sample(&self, present: PerClass<f64>, wanted: f64) -> Selection {
        let halvings = |class: Class| {
            if self.search.settings.exact { 0 } else { (present[class] / wanted).log2().round().max(0.0) as u32 }
        };
        let sample = Sample(PerClass::from_fn(|class| self.search.pool.0[class] >> halvings(class)));
        Selection { sample, ..self.search.selection(self.theory) }
    }

    /// What one example of a sample stands for among the remaining.
    pub(super) async fn scale(&self, sample: Sample) -> Result<PerClass<f64>> {
        let known = self.sizes.lock().get(&sample).copied();
        let size = match known {
            Some(size) => size,
            None => {
                self.search
                    .cover(Selection { sample, ..self.search.selection(self.theory) }, &[self.root().clause])
                    .await?[0]
            }
        };
        self.sizes.lock().insert(sample, size);
        Ok(PerClass::from_fn(|class| self.remaining[class] as f64 / size[class].max(1) as f64))
    }

    /// Counts clauses on a sample.
    pub(super) async fn measure(&self, examples: Selection, clauses: Vec<Clause>) -> Result<Vec<Node>> {
        let scale = self.scale(examples.sample).await?;
        let counts = self.search.cover(examples, &clauses).await?;
        let node = |(clause, counts): (Clause, PerClass<u64>)| Node {
            clause,
            covers: PerClass::from_fn(|class| counts[class] as f64 * scale[class]),
        };
        Ok(clauses.into_iter().zip(counts).map(node).collect())
    }

    /// Counts clauses on all the remaining examples.
    pub(super) async fn measure_fully(&self, clauses: Vec<Clause>) -> Result<Vec<Node>> {
        self.measure(self.search.selection(self.theory), clauses).await
    }

    /// Counts more general clauses on a sample of the examples that `node` misses. They cover the rest anyway.
    pub(super) async fn measure_wider(&self, node: &Node, wanted: f64, clauses: Vec<Clause>) -> Result<Vec<Node>> {
        let missed = PerClass::from_fn(|class| (self.remaining[class] as f64 - node.covers[class]).max(0.0));
        // Where negatives abound, it takes more of them to see what a clause lets in.
        let crowding = (missed.neg / node.covers.pos.max(1.0)).clamp(1.0, RACE);
        let mut examples = self.sample(PerClass { neg: missed.neg / crowding, ..missed }, wanted);
        if self.theory.iter().chain([&node.clause]).any(Clause::is_recursive) {
            // In a theory the clause would be run as a program, and miss other examples.
            return self.measure_fully(clauses).await;
        }
        examples.theory.push(node.clause.clone());
        let counts = self.search.cover(examples, &[&clauses[..], &[self.root().clause]].concat()).await?;
        let size = counts[clauses.len()];
        let covers = |counts: PerClass<u64>| {
            PerClass::from_fn(|class| {
                node.covers[class] + missed[class] * counts[class] as f64 / size[class].max(1) as f64
            })
        };
        Ok(clauses.into_iter().zip(counts).map(|(clause, counts)| Node { clause, covers: covers(counts) }).collect())
    }
}
