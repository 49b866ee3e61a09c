//! The counting kernel. It takes one example at a time, so that its bindings stay in cache and
//! need no more memory than that one example's.

mod count;
mod cover;
mod explain;
mod factors;
mod fixpoint;
mod grouped;
mod memo;
mod plan;
mod planned;
mod probe;
mod step;
mod support;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use hornet_logic::query::{Answer, Query, Selection};
use hornet_logic::{Class, Clause, RelationId, Result};

pub(crate) use fixpoint::Assumed;
pub(crate) use memo::Memo;
pub(crate) use planned::{Planned, reached};

use crate::cores::yield_core;
use crate::slice::{Reach, Slice, Table, mentioned};
use cover::Prover;
use step::Binding;

/// Threads take examples in blocks of about this many selected ones.
const BLOCK: usize = 16;

/// Work that is done for each example and summed.
pub(crate) trait Pass: Send + Sync {
    /// Counts the examples that this thread gets from the queue.
    fn run(&self, queue: &Queue) -> Result<Answer>;
}

/// A slice, with what stands for the target in recursive literals.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) slice: Arc<Slice>,
    target: Option<Arc<Table>>,
    halt: Halt,
}

/// Set when nobody waits for the answer any more.
#[derive(Clone, Debug, Default)]
pub(crate) struct Halt(Arc<AtomicBool>);

/// Sets a [`Halt`] when it is dropped, as it is with the future that owns it.
pub(crate) struct HaltOnDrop(pub(crate) Halt);

/// The examples of one query, shared among its threads.
pub(crate) struct Queue {
    view: View,
    sampled: Vec<u32>,
    theory: Vec<Prover>,
    skip_covered_negatives: bool,
    next: AtomicUsize,
}

impl View {
    /// A view in which the target holds of nothing.
    pub(crate) fn new(slice: Arc<Slice>, halt: Halt) -> Self {
        Self { slice, target: None, halt }
    }

    /// This view with the target holding of what is assumed and of what `rules` derive.
    pub(crate) fn deriving(&self, rules: &[Clause], assumed: Assumed) -> Result<Self> {
        let target = match (rules, assumed) {
            ([], Assumed::All) => Arc::clone(self.slice.table(RelationId::TARGET)),
            _ => self.slice.memo.target(rules, assumed, || fixpoint::derive(self, rules, assumed))?,
        };
        Ok(Self { target: Some(target), ..self.clone() })
    }

    /// The same, unless no rule would look at the target.
    pub(crate) fn running(&self, rules: &[Clause], assumed: Assumed) -> Result<Self> {
        if rules.iter().any(Clause::is_recursive) { self.deriving(rules, assumed) } else { Ok(self.clone()) }
    }

    /// The view in which a query's clauses are tried. While a rule is sought, the target holds of the
    /// positives and of what the rules so far derive.
    pub(crate) fn searching(&self, query: &Query) -> Result<Self> {
        let is_recursive = self.slice.extent.reach == Reach::Whole && mentioned(query).contains(&RelationId::TARGET);
        if is_recursive { self.deriving(&query.examples.theory, Assumed::All) } else { Ok(self.clone()) }
    }

    pub(crate) fn table(&self, relation: RelationId) -> &Table {
        match &self.target {
            Some(target) if relation == RelationId::TARGET => target,
            _ => self.slice.table(relation),
        }
    }

    /// A binding of the head variables to an example.
    #[inline]
    fn bind(&self, example: usize, binding: &mut Binding) {
        binding.0.iter_mut().zip(self.slice.head(example)).for_each(|(cell, &id)| *cell = id);
    }
}

impl Halt {
    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl Drop for HaltOnDrop {
    fn drop(&mut self) {
        self.0.0.store(true, Ordering::Relaxed);
    }
}

impl Queue {
    pub(crate) fn new(view: &View, selection: &Selection, ranks: &Range<usize>) -> Result<Self> {
        let examples = &view.slice.examples;
        let [start, end] =
            [ranks.start, ranks.end].map(|rank| examples.partition_point(|example| (example.rank as usize) < rank));
        let is_sampled = |index: &usize| {
            let example = examples[*index];
            example.hash <= selection.sample.0[example.class].min(selection.pool.0[example.class])
        };
        let view = view.running(&selection.theory, Assumed::Unexplained)?;
        Ok(Self {
            sampled: (start..end).filter(is_sampled).map(|index| index as u32).collect(),
            theory: selection.theory.iter().map(|rule| Prover::new(&view, rule)).collect::<Result<_>>()?,
            view,
            skip_covered_negatives: selection.skip_covered_negatives,
            next: AtomicUsize::new(0),
        })
    }

    /// The most threads that can be kept busy.
    pub(crate) fn blocks(&self) -> usize {
        self.sampled.len().div_ceil(BLOCK)
    }

    /// Takes examples until none are left. Each comes as its index in the slice.
    pub(crate) fn examples(&self) -> impl Iterator<Item = (usize, Class)> {
        // Long blocks keep a thread's reads sequential.
        let block = BLOCK.max(self.sampled.len() / 512);
        let blocks = std::iter::from_fn(move || {
            if self.view.halt.is_set() {
                return None;
            }
            let rest = self.sampled.get(self.next.fetch_add(block, Ordering::Relaxed)..)?;
            Some(&rest[..block.min(rest.len())])
        });
        let examples = blocks.flatten().map(|&index| (index as usize, self.view.slice.examples[index as usize].class));
        let mut binding = Binding::default();
        examples.filter(move |&(index, class)| {
            yield_core();
            let may_be_skipped = class == Class::Positive || self.skip_covered_negatives;
            !(may_be_skipped && self.theory.iter().any(|rule| rule.covers(index, &mut binding)))
        })
    }
}
