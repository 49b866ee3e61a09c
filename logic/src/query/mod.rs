//! What a learner may ask of the workers, and the shape of their answer.
//!
//! A query is self-contained: whatever a worker remembers between queries is only a cache.

mod answer;
mod operation;

use serde::{Deserialize, Serialize};

pub use answer::Answer;
#[doc(hidden)]
pub use answer::Found;
#[doc(hidden)]
pub use operation::{Operation, Rows};

use crate::structure::Question;
use crate::{Atom, Clause, Constant, Literal, PerClass, RelationId, Var};

/// The number of shards that the examples are cut into, whatever the number of workers.
pub const SHARDS: u32 = 4096;

/// The most candidates or clauses in one query.
pub const MAX_CANDIDATES: usize = 200_000;

/// Some work over some examples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Query {
    /// The examples to count.
    pub examples: Selection,
    /// What to count.
    pub work: Work,
}

/// A set of examples.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    /// The training or the test examples.
    pub split: Split,
    /// The sample that is worth loading, because later queries will stay within it.
    pub pool: Sample,
    /// The sample to count, within `pool`.
    pub sample: Sample,
    /// The rules so far. The positives that they cover are left out.
    pub theory: Vec<Clause>,
    /// Whether the negatives that `theory` covers are left out too.
    pub skip_covered_negatives: bool,
    /// If given, only these shards are counted.
    pub shards: Option<std::ops::Range<u32>>,
}

/// One of a task's two sets of examples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it")]
#[serde(rename_all = "lowercase")]
pub enum Split {
    #[default]
    Train,
    Test,
}

/// The examples whose hash is at most the cut of their class. A smaller sample is part of every
/// larger one, and none depends on shards or on the order of rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sample(pub PerClass<u64>);

/// What to count. Each variant says which [`Cell`]s answer it.
///
/// Patterns, examples and JSON are written as text only for a caller of `Transport::call`. Between
/// Hornet's own coordinator and workers they are typed columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Work {
    /// Describes the whole split without reading relations: [`Cell::Examples`],
    /// [`Cell::Conflicts`] and [`Cell::ClosedWorld`].
    Census,
    /// The rows of each relation that the examples lead to: [`Cell::Reached`].
    Reach,
    /// Counts candidate literals against the bindings of a clause.
    Count(Count),
    /// The examples that each clause covers: [`Cell::Clause`].
    Cover(Vec<Clause>),
    /// Runs rules as a program, to a fixpoint if they recurse, and counts the examples by which
    /// rules cover them: [`Cell::Pattern`].
    Apply(Vec<Clause>),
    /// The histogram of each column of a whole relation: [`Cell::Column`].
    Histogram(RelationId),
    /// As [`Work::Apply`], with a row for each example: [`Cell::Example`].
    Predict(Vec<Clause>),
    /// Proves the split's first example, or says where each rule fails: [`Cell::Text`] is an
    /// [`Explanation`] as JSON.
    Explain(Vec<Clause>),
    /// Counts the tuples that premises lead to, and those of them that pass each test:
    /// [`Cell::Clause`], [`Cell::Candidate`] and [`Cell::Overflow`], with the constants as values. A test's `always`
    /// counts the tuples that pass it only by a fact that every proof of their premises uses.
    Support(Support),
    /// Finds structure in whole tables: [`Cell::Text`] is what was found, as JSON.
    Discover(Question),
    /// Writes the tables, clustered by example, into a new folder below this one: [`Cell::Text`] is its name.
    Prepare(String),
}

/// Batches of candidates that share the bindings of one clause. Batch `b` is answered by
/// [`Cell::Clause`], [`Cell::Rows`], [`Cell::Overflow`] and [`Cell::Candidate`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Count {
    /// The shared clause.
    pub clause: Clause,
    /// The batches.
    pub batches: Vec<Batch>,
    /// Which counts are wanted, and who makes them.
    pub method: Method,
    /// An example is left out of a batch when one factor of its bindings has more rows.
    pub max_bindings: u64,
}

/// Candidates for the shared clause followed by `prefix`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    /// Literals to look past.
    pub prefix: Vec<Literal>,
    /// Atoms and comparisons. The counts of a negated atom follow from those of the atom.
    pub candidates: Vec<Literal>,
}

/// Hypotheses to be tested.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Support {
    /// The hypotheses.
    pub hypotheses: Vec<Hypothesis>,
    /// A hypothesis overflows if it leads from one example to more tuples.
    pub max_bindings: u64,
}

/// Premises, and the conclusions that may follow from them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hypothesis {
    /// Variable 0 is the example.
    pub premises: Clause,
    /// A tuple is the values of the variables numbered below this. Each is counted once.
    pub tuple: usize,
    /// The variables whose values are constants to be learned. Each filling is counted on its own.
    pub constants: Vec<Var>,
    /// Atoms over the tuple and the constants. Their holes are filled after the constants.
    pub tests: Vec<Atom>,
}

/// Why rules do or do not cover an example.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    /// For each rule, its proof, or how far it got.
    pub attempts: Vec<Attempt>,
    /// Proofs of the target facts that those use, and that these use in turn.
    pub lemmas: Vec<Attempt>,
}

/// One rule, applied as far as it goes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    /// The rule's place in the model.
    pub rule: usize,
    /// How many of its literals hold together, from the first on.
    pub holding: usize,
    /// Values of their variables for which they do.
    pub values: Vec<Option<Constant>>,
}

/// How candidates are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Method {
    /// By the kernel. Only `examples` is meaningful, and `always` for atoms and for holes. A threshold's
    /// rows are those of each example's least and greatest value.
    Examples,
    /// By the kernel, with every count.
    Bindings,
    /// By one plan of stock joins for each candidate, with every count.
    Stock,
}

/// What a row of an [`Answer`] counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cell {
    /// The examples of the split.
    Examples,
    /// The examples that are labelled both ways, with the first of them as the values.
    Conflicts,
    /// Present if negatives come from the closed world; its value is `enumerated` or `sampled`.
    ClosedWorld,
    /// The rows of this relation that were reached, as positive `bindings`.
    Reached(u32),
    /// The examples and bindings of this clause or batch.
    Clause(u32),
    /// The rows that this batch enumerated, as `bindings`: a measure of its cost.
    Rows(u32),
    /// The examples left out of this batch.
    Overflow(u32),
    /// A batch and a candidate in it. A candidate with holes has a row for each filling.
    ///
    /// For `V =< ?` there is a row for each value of `V`, where `examples` and `always` count the
    /// examples whose least and greatest value it is.
    Candidate(u32, u32),
    /// The examples that exactly these rules cover. The one value has a `0` or `1` for each rule.
    Pattern,
    /// The rows with each value in this column, as positive `bindings`; with no value, all rows.
    Column(u32),
    /// One example. The values are its arguments, each as `=` and its text or else empty for NULL,
    /// and then its pattern.
    Example,
    /// One value, which is the whole answer.
    Text,
}

impl Query {
    /// Some work over every example of a split.
    pub fn all(split: Split, work: Work) -> Self {
        Self { examples: Selection { split, ..Selection::default() }, work }
    }
}

impl Work {
    /// Whether the answer is a sum over shards. If not, any one worker gives all of it.
    pub fn is_sharded(&self) -> bool {
        !matches!(self, Self::Census | Self::Histogram(_) | Self::Prepare(_) | Self::Explain(_) | Self::Discover(_))
    }
}

impl Count {
    /// The clause that a batch's candidates would be added to.
    pub fn clause_of(&self, batch: &Batch) -> Clause {
        Clause { arity: self.clause.arity, body: [&self.clause.body[..], &batch.prefix].concat() }
    }
}

impl Sample {
    /// Every example.
    pub const ALL: Self = Self(PerClass { pos: u64::MAX, neg: u64::MAX });

    /// The part of this sample that holds about `wanted` of every `present` examples.
    #[must_use]
    pub fn thinned(self, present: PerClass<u64>, wanted: PerClass<u64>) -> Self {
        Self(PerClass::from_fn(|class| {
            if present[class] <= wanted[class] {
                return self.0[class];
            }
            (u128::from(self.0[class]) * u128::from(wanted[class]) / u128::from(present[class])) as u64
        }))
    }
}

impl Default for Sample {
    fn default() -> Self {
        Self::ALL
    }
}
