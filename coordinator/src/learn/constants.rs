//! The constants of the budget, of the search for exact theories and of the final choice. Lengths are in nats, and work
//! is in steps: to enumerate one binding, or to try one candidate on one example. A step takes about 60 ns.

/// The work after which a search that has nothing new to show makes way for another: plain clauses for aggregates,
/// and the search for an exact theory for the answer. A person will wait this long.
pub(super) const PATIENCE: f64 = 4e7;

/// All the work of a search, unless a time limit takes its place. It is about a minute's.
pub(super) const BUDGET: f64 = 1e9;

/// The work of making, sending and weighing one candidate or one row of an answer, as measured.
pub(super) const ROW_WORK: f64 = 40.0;

/// The work of testing one row, or one literal of a finished clause on one example, as measured.
pub(super) const TEST_WORK: f64 = 0.13;

/// What a theory is credited for making no mistake. It pays for a rule of a few literals, so a small exact theory wins
/// on a dozen examples, while chance fits a hundred only at a far greater length.
pub(super) const EXACTNESS: f64 = 16.0;

/// The share of labels that may be wrong by accident. More mistakes than this mean that a condition is missing.
pub(super) const MAX_NOISE: f64 = 0.1;

/// One part in this many is few, and a search that is near an exact theory gets this many times the work of one that has it.
pub(super) const FEW: f64 = 6.0;

/// The rules that are kept or tried where there are many, so that the best survives the errors of an estimate.
pub(super) const SHORTLIST: usize = 5;
