//! Every constant of the search for clauses. Lengths are in nats, and work is in steps: to enumerate one binding, or
//! to try one candidate on one example. A step takes about 60 ns.

/// The examples of each class that a search sees. With this many, a literal that matters to one example in a
/// thousand still shows.
pub(super) const POOL: f64 = 12_000.0;

/// The covered examples of each class on which a clause's candidates are counted. It tells apart shares that differ
/// by a tenth.
pub(super) const SAMPLE: f64 = 250.0;

/// Candidates race through samples that each have this many times the examples of the one before: a pilot, the
/// [`SAMPLE`], a comparison, and the pool. One part in this many is also what counts as few.
pub(super) const RACE: f64 = 6.0;

/// The candidates that go on from one sample to the next, so that the best survives the errors of the smaller one.
pub(super) const SHORTLIST: usize = 5;

/// The work that one step of the beam may spend on looking past literals that only add variables. It is enough for
/// a hundred of them.
pub(super) const LOOKAHEAD: f64 = 2.5e6;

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

/// What a share of the negatives weighs against the same share of the positives, for the clause that is grown for
/// recall. Well below 1, it gives up positives only for a large gain.
pub(super) const NEGATIVE_WEIGHT: f64 = 0.35;

/// What a literal weighs while a clause grows, in standard errors of its correlation. Growth is lenient, since a
/// literal may pay only with later ones.
pub(super) const LITERAL_WEIGHT: f64 = 0.08;

/// The part of a literal's price that describes it. The rest guards against a lucky search, which a literal of a
/// finished rule has passed.
pub(super) const DESCRIPTION: f64 = 0.7;

/// The negated literals in a rule, of which those on the head alone count half. With more, one rule stands for several
/// by listing what their examples are not, and nobody can read it.
pub(super) const MAX_NEGATIONS: usize = 4;

/// The share of labels that may be wrong by accident. More mistakes than this mean that a condition is missing.
pub(super) const MAX_NOISE: f64 = 0.1;
