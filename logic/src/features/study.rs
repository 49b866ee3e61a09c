//! What a learner may ask the workers about features.

use std::sync::Arc;

use super::bins::{Binned, Split};
use super::{Aggregate, Feature, Test};
use crate::Constant;
use crate::query::Selection;

/// Sums are of whole multiples of this, so that their order never matters.
pub const UNIT: f64 = 1.0 / (1u64 << 20) as f64;

/// A histogram has a sum for each class in each bin, which bounds their number.
pub const MAX_CLASSES: usize = 200;

/// Some work on the features of some examples.
#[derive(Clone, Debug, PartialEq)]
pub struct Study {
    /// It has no theory.
    pub examples: Selection,
    /// The work.
    pub inquiry: Inquiry,
}

/// Each variant says what answers it.
#[derive(Clone, Debug, PartialEq)]
pub enum Inquiry {
    /// For each aggregate, which is a distinct count, `Cell::Column` has the examples that have each value.
    Constants(Vec<Aggregate>),
    /// For each aggregate, [`Series`] of one of the values that each example's rows have, chosen by a hash.
    Draws(Vec<Aggregate>),
    /// For each feature, [`Series`] of the examples' values that are not missing.
    Values(Vec<Arc<Feature>>),
    /// `Found::sums`, as [`Histograms`] lays them out.
    Histograms(Histograms),
    /// The examples, counted by which rules cover them and by these arguments: `Answer::examples`.
    #[expect(missing_docs, reason = "the names say it")]
    Apply { rules: Vec<Vec<Test>>, arguments: Vec<usize> },
    /// For each feature, its [`Evidence`] for the one example.
    Explain(Vec<Arc<Feature>>),
    /// A [`FeatureRow`] for each example.
    Rows(Vec<Arc<Feature>>),
}

/// One example, and its value of each of some features.
#[derive(Clone, Debug, PartialEq)]
pub struct FeatureRow {
    /// The example.
    pub arguments: Vec<Option<Constant>>,
    /// NaN where one is missing.
    pub values: Vec<f64>,
}

/// Some of the values of one feature, in any order.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Series {
    pub feature: usize,
    pub values: Vec<f64>,
}

/// A feature's value for one example, and where it comes from.
#[derive(Clone, Debug, PartialEq)]
pub struct Evidence {
    /// NaN if it is missing.
    pub value: f64,
    /// How many rows meet the aggregate's conditions.
    pub count: usize,
    /// The first few of them in order of value, each with the values of [`Aggregate::shown`].
    pub rows: Vec<Vec<Option<Constant>>>,
}

/// Sums by bin, over the examples that pass all of `within` and none of `without`.
///
/// Every sum is a pair. The first two are the loss and the number of the examples that are learned from, and of those that
/// are held out. Then come, of the former, [`Histograms::width`] sums of all, and as many for each bin of each counted column.
#[derive(Clone, Debug, PartialEq)]
pub struct Histograms {
    /// The columns that splits name.
    pub columns: Vec<Arc<Binned>>,
    /// The columns whose histograms are wanted.
    pub counted: Vec<usize>,
    /// What is predicted.
    pub label: Label,
    /// The model so far.
    pub terms: Vec<Term>,
    /// With a score, a sum is its residual and the weight of that, in [`UNIT`]s. With none, there is a sum for each
    /// class, whose second part counts examples.
    pub score: Option<usize>,
    /// Whether the losses are wanted. If not, they may be 0.
    pub wants_loss: bool,
    /// A conjunction.
    pub within: Vec<Split>,
    /// Some conjunctions.
    pub without: Vec<Vec<Split>>,
    /// The examples that are held out.
    pub held: Option<Held>,
}

/// What is predicted.
#[derive(Clone, Debug, PartialEq)]
pub enum Label {
    /// Class 1 is the positives, and class 0 the negatives.
    Binary,
    /// An argument of the head, which is one of these.
    Classes(usize, Vec<Constant>),
    /// An argument of the head, less `centre`, in units of `scale`.
    #[expect(missing_docs, reason = "the names say it")]
    Number { argument: usize, centre: f64, scale: f64 },
}

/// A weight that is added to one score of the examples that pass some splits.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Term {
    pub splits: Vec<Split>,
    pub score: usize,
    pub weight: f64,
}

/// Some examples that are not learned from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Held {
    /// Those whose hash leaves this remainder of this divisor.
    Hashed(u64, u64),
    /// Those that pass a split.
    Split(Split),
}

impl Histograms {
    /// The sums for one bin.
    pub fn width(&self) -> usize {
        if self.score.is_some() { 1 } else { self.label.classes() }
    }

    /// Each place where it names one of its columns.
    pub fn named_columns(&mut self) -> impl Iterator<Item = &mut usize> {
        let held = if let Some(Held::Split(split)) = &mut self.held { Some(split) } else { None };
        let splits = self
            .terms
            .iter_mut()
            .flat_map(|term| &mut term.splits)
            .chain(&mut self.within)
            .chain(self.without.iter_mut().flatten());
        self.counted.iter_mut().chain(splits.chain(held).map(|split| &mut split.column))
    }
}

impl Label {
    /// A number has one.
    pub fn classes(&self) -> usize {
        match self {
            Self::Binary => 2,
            Self::Classes(_, classes) => classes.len(),
            Self::Number { .. } => 1,
        }
    }

    /// The scores of an example. Two classes need only one: the log odds of the second.
    pub fn scores(&self) -> usize {
        if self.classes() > 2 { self.classes() } else { 1 }
    }
}

impl Aggregate {
    /// The fields that tell a person which rows it is of: each row's key and time, and all that it tests or adds up.
    pub fn shown(&self, schema: &crate::Schema) -> Vec<super::Field> {
        let mut shown = Vec::new();
        for (row, step) in (1..).zip(&self.path) {
            let first = super::Field { row, relation: step.relation, argument: 0 };
            let own = self.conditions.iter().flat_map(|own| own.quantity.fields()).chain(self.function.fields());
            for field in [first].into_iter().chain(first.times(schema).take(1)).chain(own.filter(|own| own.row == row))
            {
                shown.extend((!shown.contains(&field)).then_some(field));
            }
        }
        shown
    }
}
