//! Features: one number for each example, which rules test. Most are aggregates over the rows that a path of joins
//! reaches. An aggregate counts the rows of a table, equal ones too, and never sees a row after the example's cutoff.

pub mod bins;
mod goal;
mod layout;
mod parse;
pub mod paths;
mod print;
pub mod proposals;
pub mod study;
mod words;

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::sync::Arc;

pub(crate) use goal::{Argument, Goal, GoalAtom, Names};
pub use layout::Layout;
pub use parse::has_features;

use crate::time::{DAY, Instant, MICROSECOND};
use crate::{Atom, Clause, Constant, Literal, Op, RelationId, Role, Schema, Term, Threshold};

/// A day, in the unit of [`microseconds`].
pub const MICROSECONDS_PER_DAY: f64 = (DAY / MICROSECOND) as f64;

/// A conjunction of tests.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rule {
    /// The class or the number in its head, if the target has a label.
    pub label: Option<Constant>,
    /// Its body.
    pub tests: Vec<Test>,
}

/// One condition on an example.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Test {
    /// What is tested.
    pub feature: Arc<Feature>,
    /// What its value must be. With none, it must be missing. A comparison fails on a missing value.
    pub comparison: Option<(Op, Threshold)>,
    /// Whether it holds just where it would otherwise fail.
    pub is_negated: bool,
}

/// A number, or none, for each example.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Feature {
    /// A function of some rows.
    Aggregate(Aggregate),
    /// 1 if this clause covers the example, and else 0.
    Holds(Clause),
}

/// A function of the joined rows of a path that meet some conditions.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Aggregate {
    /// Row 0 is the example, and step `i` gives row `i + 1`.
    pub path: Vec<Step>,
    /// A window is one of these, on the time that has elapsed by the cutoff.
    pub conditions: Vec<Condition>,
    /// What is made of the rows.
    pub function: Function,
}

/// A join with a relation's table.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Step {
    /// Its `@time` arguments say which rows an example sees.
    pub relation: RelationId,
    /// Arguments of the relation, each with the field of an earlier row that it equals. There is at least one.
    pub on: Vec<(usize, Field)>,
}

/// A column of one row of a path. It is NULL while any `@time` argument of its relation is after the cutoff.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Field {
    /// The row.
    pub row: usize,
    /// A relation over the row's table.
    pub relation: RelationId,
    /// The argument of it that is the column.
    pub argument: usize,
}

/// A number, or NULL, for each joined row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Quantity {
    /// A number, or an instant in [`microseconds`]. An id, which no rule measures, gives a hash of it from 0 to 1.
    Value(Field),
    /// From the first to the second: in days between instants, and else the difference.
    Elapsed(Field, Field),
    /// 1 if a field is this constant, and 0 if it is another or NULL.
    Is(Field, Constant),
}

/// A test of a joined row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Condition {
    pub quantity: Quantity,
    pub op: Op,
    pub threshold: Threshold,
}

/// All pass over NULLs. With no value, the first three are 0 and the others are missing.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Function {
    /// The rows.
    Count,
    /// The different values.
    Distinct(Field),
    /// Each value is taken to 14 digits of the largest, so that their order does not matter.
    Sum(Quantity),
    /// Of [`Quantity::Is`], this is a share.
    Mean(Quantity),
    /// The least.
    Min(Quantity),
    /// The greatest.
    Max(Quantity),
    /// The value in the row whose field is the latest, and of several such the greatest.
    Latest(Quantity, Field),
}

impl Rule {
    /// The relations that it reads.
    pub fn relations(&self) -> BTreeSet<RelationId> {
        let of = |test: &Test| match &*test.feature {
            Feature::Aggregate(aggregate) => Vec::from_iter(aggregate.fields().map(|field| field.relation)),
            Feature::Holds(clause) => clause.relations().collect(),
        };
        self.tests.iter().flat_map(of).collect()
    }

    /// A clause with an atom for each relation and each constant that it names. It means something else.
    pub fn mentions(&self, schema: &Schema) -> Clause {
        let atom = |relation: RelationId, named: Option<(usize, &Constant)>| {
            let term = |at: usize| {
                named.filter(|(own, _)| *own == at).map_or(Term::Any, |(_, own)| Term::Constant(own.clone()))
            };
            Literal::Atom(Atom { relation, args: (0..schema[relation].columns.len()).map(term).collect() })
        };
        let mut body = Vec::from_iter(self.relations().into_iter().map(|relation| atom(relation, None)));
        for test in &self.tests {
            match &*test.feature {
                Feature::Holds(clause) => body.extend(clause.body.iter().cloned()),
                Feature::Aggregate(own) => {
                    for quantity in own.conditions.iter().map(|own| &own.quantity).chain(own.function.quantity()) {
                        body.extend(if let Quantity::Is(field, value) = quantity {
                            Some(atom(field.relation, Some((field.argument, value))))
                        } else {
                            None
                        });
                    }
                }
            }
        }
        Clause { body, ..Clause::most_general(schema) }
    }
}

impl Test {
    /// The test that a feature is at least 1.
    pub fn any(feature: Arc<Feature>) -> Self {
        Self { feature, comparison: Some((Op::AtLeast, one())), is_negated: false }
    }

    /// The test that holds where this one fails.
    #[must_use]
    pub fn negated(self) -> Self {
        Self { is_negated: !self.is_negated, ..self }
    }

    /// Whether a value of its feature passes. NaN is a missing value.
    #[inline]
    pub fn passes(&self, value: f64) -> bool {
        self.comparison.map_or(value.is_nan(), |(op, threshold)| holds(value, op, threshold)) != self.is_negated
    }

    /// If it only asks whether some row meets some conditions: those rows, and whether there must be none.
    pub fn as_existence(&self) -> Option<(Aggregate, bool)> {
        let (Feature::Aggregate(aggregate), Some((op, threshold))) = (&*self.feature, self.comparison) else {
            return None;
        };
        let rows = Aggregate { function: Function::Count, ..aggregate.clone() };
        match (&aggregate.function, op) {
            (Function::Count, _) => self.as_truth().map(|is_true| (rows, !is_true)),
            (Function::Max(quantity), Op::AtLeast | Op::Greater) | (Function::Min(quantity), Op::Less | Op::AtMost) => {
                Some((rows.with(Condition { quantity: quantity.clone(), op, threshold }), self.is_negated))
            }
            _ => None,
        }
    }

    /// Whether it asks for a whole number above 0, or else for 0, if it does either.
    pub(crate) fn as_truth(&self) -> Option<bool> {
        let (op, threshold) = self.comparison?;
        let is_telling = threshold == one() && matches!(op, Op::AtLeast | Op::Less);
        is_telling.then_some((op == Op::AtLeast) != self.is_negated)
    }
}

impl Aggregate {
    /// A function of all the rows of a path.
    pub fn of(path: &[Step], function: Function) -> Self {
        Self { path: path.to_vec(), conditions: Vec::new(), function }
    }

    /// The same with one more condition. Conditions are kept in order, so that equal aggregates are equal values.
    #[must_use]
    pub fn with(mut self, condition: Condition) -> Self {
        self.conditions.push(condition);
        self.conditions.sort();
        self.conditions.dedup();
        self
    }

    /// Each use of a field, both sides of each join among them.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        let joins = (1..).zip(&self.path).flat_map(|(row, step)| step.joins(row)).flat_map(|(own, other)| [own, other]);
        joins
            .chain(self.conditions.iter().flat_map(|condition| condition.quantity.fields()))
            .chain(self.function.fields())
    }

    /// Each field that it names.
    pub fn fields_mut(&mut self) -> impl Iterator<Item = &mut Field> {
        let (quantity, field) = match &mut self.function {
            Function::Count => (None, None),
            Function::Distinct(field) => (None, Some(field)),
            Function::Sum(own) | Function::Mean(own) | Function::Min(own) | Function::Max(own) => (Some(own), None),
            Function::Latest(own, field) => (Some(own), Some(field)),
        };
        let quantities =
            self.conditions.iter_mut().map(|own| &mut own.quantity).chain(quantity).flat_map(|own| match own {
                Quantity::Value(field) | Quantity::Is(field, _) => vec![field],
                Quantity::Elapsed(from, to) => vec![from, to],
            });
        self.path.iter_mut().flat_map(|step| &mut step.on).map(|(_, other)| other).chain(quantities).chain(field)
    }
}

impl Step {
    /// The fields of its own row, which is this one of the path, each with the field that it equals.
    pub fn joins(&self, row: usize) -> impl Iterator<Item = (Field, Field)> {
        self.on.iter().map(move |&(argument, other)| (Field { row, relation: self.relation, argument }, other))
    }
}

impl Field {
    /// An argument of the example.
    pub fn of_head(argument: usize) -> Self {
        Self { row: 0, relation: RelationId::TARGET, argument }
    }

    /// The example's cutoff, if it has one.
    pub fn cutoff(schema: &Schema) -> Option<Self> {
        schema.cutoff().map(|var| Self::of_head(var.index()))
    }

    /// Its type and role.
    pub fn column(self, schema: &Schema) -> crate::Column {
        schema[self.relation].columns[self.argument]
    }

    /// The fields of its row that must be no later than the cutoff for it to be seen.
    pub fn times(self, schema: &Schema) -> impl Iterator<Item = Self> {
        let columns = schema[self.relation].columns.iter().enumerate();
        let is_guarded = self.row > 0 && schema.cutoff().is_some();
        let times = columns.filter(move |(_, column)| is_guarded && column.role == Role::Time);
        times.map(move |(argument, _)| Self { argument, ..self })
    }
}

impl Quantity {
    /// The fields that it is made of.
    pub fn fields(&self) -> impl Iterator<Item = Field> + use<> {
        let (first, second) = match *self {
            Self::Value(field) | Self::Is(field, _) => (field, None),
            Self::Elapsed(from, to) => (from, Some(to)),
        };
        std::iter::once(first).chain(second)
    }

    /// Whether its values are instants.
    pub fn is_instant(&self, schema: &Schema) -> bool {
        matches!(self, Self::Value(field) if field.column(schema).is_time())
    }
}

impl Condition {
    /// That a field is a constant.
    pub fn is(field: Field, constant: Constant) -> Self {
        Self { quantity: Quantity::Is(field, constant), op: Op::AtLeast, threshold: one() }
    }

    /// Whether it keeps the rows of some time before the cutoff.
    pub fn is_window(&self, schema: &Schema) -> bool {
        let is_age =
            |from: Field, to: Field| from.column(schema).role == Role::Time && Some(to) == Field::cutoff(schema);
        self.op == Op::Less && matches!(self.quantity, Quantity::Elapsed(from, to) if is_age(from, to))
    }
}

impl Function {
    /// What it is a function of, unless it counts.
    pub fn quantity(&self) -> Option<&Quantity> {
        match self {
            Self::Count | Self::Distinct(_) => None,
            Self::Sum(own) | Self::Mean(own) | Self::Min(own) | Self::Max(own) | Self::Latest(own, _) => Some(own),
        }
    }

    /// The fields that it reads.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        let own = if let Self::Distinct(field) | Self::Latest(_, field) = self { Some(*field) } else { None };
        self.quantity().into_iter().flat_map(Quantity::fields).chain(own)
    }

    /// Whether its values are instants.
    pub fn is_instant(&self, schema: &Schema) -> bool {
        self.quantity().is_some_and(|quantity| quantity.is_instant(schema))
    }

    /// Whether an empty group has a value.
    pub fn is_total(&self) -> bool {
        matches!(self, Self::Count | Self::Distinct(_) | Self::Sum(_))
    }
}

/// The aggregates that some rules test, each once, in the order in which they first come.
pub fn aggregates(rules: &[Rule]) -> Vec<&Aggregate> {
    let mut seen = BTreeSet::new();
    let features = rules.iter().flat_map(|rule| &rule.tests).map(|test| &*test.feature);
    let aggregates =
        features.filter_map(|feature| if let Feature::Aggregate(own) = feature { Some(own) } else { None });
    aggregates.filter(|&own| seen.insert(own)).collect()
}

/// Whether a comparison holds. None does of NaN.
#[inline]
pub fn holds(value: f64, op: Op, threshold: Threshold) -> bool {
    // It has no branch, since which rows pass is hard to predict.
    let [less, equal, greater] = [Ordering::Less, Ordering::Equal, Ordering::Greater].map(|own| op.holds(own));
    (less & (value < threshold.get())) | (equal & (value == threshold.get())) | (greater & (value > threshold.get()))
}

/// An instant as a number: the whole microseconds since 1970.
#[inline]
pub fn microseconds(instant: Instant) -> f64 {
    match instant.nanoseconds().map(|own| i64::try_from(own).map_err(|_| own)) {
        Some(Ok(nanoseconds)) => nanoseconds.div_euclid(MICROSECOND as i64) as f64,
        Some(Err(nanoseconds)) => nanoseconds.div_euclid(MICROSECOND) as f64,
        None => f64::INFINITY.copysign(instant.ticks() as f64),
    }
}

/// The instant of so many [`microseconds`].
pub fn instant(microseconds: f64) -> Instant {
    Instant::from_nanoseconds((microseconds as i128).saturating_mul(MICROSECOND))
}

fn one() -> Threshold {
    Threshold::new(1.0).expect("1 is finite")
}
