//! The aggregates that are worth trying on a path, given what its columns hold.

use super::bins::thresholds;
use super::paths::Path;
use super::{Aggregate, Condition, Field, Function, Quantity};
use crate::{Constant, Op, Role, Schema, Threshold};

/// The conditions of one aggregate, besides its window.
const MAX_CONDITIONS: usize = 2;
/// The commonest values of a column that are counted at all, and those that also get shares and windows and serve
/// as conditions.
const MAX_CONSTANTS: usize = 400;
const COMMON_CONSTANTS: usize = 8;
/// A value that fewer examples have can tell nothing.
const MIN_EXAMPLES: u64 = 3;
/// The thresholds that a new condition on a quantity is tried with, and those that it is then moved among.
const COARSE_CUTS: usize = 3;
const FINE_CUTS: usize = 48;
/// The lengths of time that people speak of, in days.
const WINDOWS: [f64; 13] = [0.01, 0.1, 1.0, 3.0, 7.0, 14.0, 30.0, 60.0, 90.0, 180.0, 365.0, 730.0, 1825.0];
/// Windows are first tried that hold about these shares of the rows.
const WINDOW_SHARES: [f64; 2] = [0.15, 0.4];
/// A row with more dates than this has only the differences of its first.
const MAX_DATES: usize = 4;

/// What the last row of a path holds.
pub struct Profile {
    /// The path.
    pub path: Path,
    /// For each field of constants, the values that enough examples have, the commonest first.
    constants: Vec<(Field, Vec<Constant>)>,
    /// For each quantity, some of its values in order.
    quantities: Vec<(Quantity, Vec<f64>)>,
}

impl Path {
    /// The fields of its last row whose values rules may name.
    pub fn constants(&self, schema: &Schema) -> Vec<Field> {
        let is_named =
            |field: &Field| field.row > 0 && field.column(schema).role == Role::Constant && !is_ordered(schema, field);
        self.last().filter(is_named).collect()
    }

    /// The numbers of its last row, and the times from its dates to the cutoff and to the other dates of the path.
    pub fn quantities(&self, schema: &Schema) -> Vec<Quantity> {
        let cutoff = Field::cutoff(schema);
        let aged = |field: Field| {
            let is_time = field.column(schema).is_time() || field.column(schema).role == Role::Time;
            let cutoff =
                cutoff.filter(|cutoff| is_time && field.row > 0 && cutoff.column(schema).ty == field.column(schema).ty);
            cutoff.map_or(Quantity::Value(field), |cutoff| Quantity::Elapsed(field, cutoff))
        };
        let mut quantities = Vec::from_iter(self.last().filter(|field| is_ordered(schema, field)).map(aged));
        let dates = |row: &Vec<Field>| {
            Vec::from_iter(row.iter().copied().filter(|own| own.column(schema).is_time()).take(MAX_DATES))
        };
        let all = Vec::from_iter(self.fields[1..].iter().flat_map(dates));
        for (place, &to) in all.iter().enumerate().filter(|(_, own)| own.row == self.steps.len()) {
            // The times of two rows differ as their ages do.
            let is_new = |from: &&Field| {
                cutoff.is_none() || [**from, to].iter().any(|own| own.column(schema).role != Role::Time)
            };
            quantities.extend(all[..place].iter().filter(is_new).map(|&from| Quantity::Elapsed(from, to)));
        }
        quantities
    }

    fn last(&self) -> impl Iterator<Item = Field> {
        self.fields[self.steps.len()].iter().copied()
    }
}

impl Profile {
    /// Each constant comes with the number of examples that have it.
    pub fn new(
        path: Path,
        constants: Vec<(Field, Vec<(Constant, u64)>)>,
        quantities: Vec<(Quantity, Vec<f64>)>,
    ) -> Self {
        let common = |(field, mut values): (Field, Vec<(Constant, u64)>)| {
            values.retain(|(_, examples)| *examples >= MIN_EXAMPLES);
            values.sort_by_key(|(_, examples)| std::cmp::Reverse(*examples));
            (field, values.into_iter().map(|(value, _)| value).collect())
        };
        Self { path, constants: constants.into_iter().map(common).collect(), quantities }
    }

    /// The fields that have more values than are tried.
    pub fn crowded(&self) -> impl Iterator<Item = Field> {
        self.constants.iter().filter(|(_, values)| values.len() > MAX_CONSTANTS).map(|(field, _)| *field)
    }

    /// Its aggregates with at most one constant and a window, the plainest first. `way` is the profiles of the paths
    /// that it begins with, and its own. Without `aggregates`, they are only those that plain literals can test.
    pub fn proposals(&self, schema: &Schema, way: &[&Self], aggregates: bool) -> Vec<Aggregate> {
        let of = |function: Function| Aggregate::of(&self.path.steps, function);
        let constants = |most: usize| {
            self.constants
                .iter()
                .flat_map(move |(field, values)| values.iter().take(most).map(|value| (*field, value.clone())))
        };
        let counts =
            |most: usize| constants(most).map(|(field, value)| of(Function::Count).with(Condition::is(field, value)));
        let quantities =
            || self.quantities.iter().map(|(own, _)| own).filter(|own| aggregates || matches!(own, Quantity::Value(_)));
        let mut all = Vec::from_iter((!self.path.steps.is_empty()).then(|| of(Function::Count)));
        all.extend(counts(MAX_CONSTANTS));
        all.extend(quantities().map(|own| of(Function::Max(own.clone()))));
        let Some(counted) = self.path.counted else { return all };
        all.extend(quantities().map(|own| of(Function::Min(own.clone()))));
        if !aggregates {
            return all;
        }
        let is_age = |own: &Quantity| own.fields().any(|field| Some(field) == Field::cutoff(schema));
        let amounts = || quantities().filter(|own| !own.is_instant(schema));
        let mut summaries =
            Vec::from_iter(amounts().filter(|own| !is_age(own)).map(|own| of(Function::Sum(own.clone()))));
        summaries.extend(amounts().map(|own| of(Function::Mean(own.clone()))));
        summaries
            .extend(constants(COMMON_CONSTANTS).map(|(field, value)| of(Function::Mean(Quantity::Is(field, value)))));
        let is_named = |field: &Field| matches!(field.column(schema).role, Role::Key | Role::Constant);
        let is_identity = |field: &Field| self.path.identities.contains(field);
        summaries.extend(
            self.path.last().filter(|own| is_named(own) && !is_identity(own)).map(|own| of(Function::Distinct(own))),
        );
        all.extend(summaries.iter().cloned());

        let is_time = |own: &Field| {
            own.column(schema).role == Role::Time || own.column(schema).is_time() && schema.cutoff().is_none()
        };
        if let Some(by) = self.path.fields[counted].iter().copied().find(is_time) {
            all.extend(amounts().filter(|own| !is_age(own)).map(|own| of(Function::Latest(own.clone(), by))));
            all.extend(
                constants(COMMON_CONSTANTS).map(|(field, value)| of(Function::Latest(Quantity::Is(field, value), by))),
            );
        }
        let recent = [of(Function::Count)]
            .into_iter()
            .filter(|_| counted == self.path.steps.len())
            .chain(counts(COMMON_CONSTANTS));
        let extremes = amounts()
            .filter(|own| !is_age(own))
            .flat_map(|own| [Function::Max(own.clone()), Function::Min(own.clone())]);
        let recent = Vec::from_iter(recent.chain(extremes.map(of)).chain(summaries));
        for window in windows(schema, way, Some(&WINDOW_SHARES)) {
            all.extend(recent.iter().map(|own| own.clone().with(window.clone())));
        }
        all
    }
}

/// The aggregates that differ from one by a condition or a window, the nearest first. `way` is the profiles of its
/// path and of those that this begins with.
pub fn neighbours(schema: &Schema, way: &[&Profile], aggregate: &Aggregate) -> Vec<Aggregate> {
    let varying = || way.iter().filter(|own| own.path.counted.is_some());
    let without = |is_dropped: &dyn Fn(&Condition) -> bool| {
        let mut shorter = aggregate.clone();
        shorter.conditions.retain(|own| !is_dropped(own));
        shorter
    };
    let timeless = without(&|own| own.is_window(schema));
    let mut all = Vec::from_iter(aggregate.conditions.iter().map(|dropped| without(&|own| own == dropped)));
    all.extend(windows(schema, way, None).into_iter().map(|window| timeless.clone().with(window)));
    for (quantity, values) in varying().flat_map(|own| &own.quantities) {
        for old in timeless.conditions.iter().filter(|own| own.quantity == *quantity) {
            let cuts = thresholds(values, FINE_CUTS, quantity.is_instant(schema));
            all.extend(
                cuts.into_iter()
                    .map(|threshold| without(&|own| own == old).with(Condition { threshold, ..old.clone() })),
            );
        }
    }
    if timeless.conditions.len() >= MAX_CONDITIONS {
        return all;
    }
    let is_named = |field: Field| {
        let tested = aggregate.conditions.iter().map(|own| &own.quantity).chain(aggregate.function.quantity());
        tested.into_iter().any(|own| matches!(own, Quantity::Is(own, _) if *own == field))
    };
    for (field, values) in
        varying().flat_map(|own| &own.constants).filter(|(field, values)| values.len() > 1 && !is_named(*field))
    {
        all.extend(
            values
                .iter()
                .take(COMMON_CONSTANTS)
                .map(|value| aggregate.clone().with(Condition::is(*field, value.clone()))),
        );
    }
    for (quantity, values) in varying().flat_map(|own| &own.quantities) {
        for threshold in thresholds(values, COARSE_CUTS, quantity.is_instant(schema)) {
            let conditions = [Op::AtLeast, Op::Less].map(|op| Condition { quantity: quantity.clone(), op, threshold });
            let is_new = |new: &Condition| {
                !new.is_window(schema)
                    && aggregate.conditions.iter().all(|old| (&old.quantity, old.op) != (&new.quantity, new.op))
            };
            all.extend(conditions.into_iter().filter(is_new).map(|own| aggregate.clone().with(own)));
        }
    }
    all
}

/// Windows on the time of the last row that an example has several of: those nearest to holding some shares of the
/// rows, or else all that hold some and not others.
fn windows(schema: &Schema, way: &[&Profile], shares: Option<&[f64]>) -> Vec<Condition> {
    let window = |quantity: &Quantity, threshold| Condition { quantity: quantity.clone(), op: Op::Less, threshold };
    let dated =
        way.iter().rev().filter(|own| own.path.counted == Some(own.path.steps.len())).flat_map(|own| &own.quantities);
    let Some((age, ages)) =
        dated.into_iter().find(|(own, ages)| !ages.is_empty() && window(own, super::one()).is_window(schema))
    else {
        return Vec::new();
    };
    let mut lengths = match age.fields().all(|own| own.column(schema).is_time()) {
        true => Vec::from_iter(WINDOWS.into_iter().filter_map(Threshold::new)),
        false => thresholds(ages, WINDOWS.len(), false),
    };
    let share = |length: &Threshold| ages.partition_point(|&age| age < length.get()) as f64 / ages.len() as f64;
    // Of lengths that hold the same rows, the longest is kept.
    lengths.reverse();
    lengths.dedup_by(|a, b| share(a) == share(b));
    lengths.retain(|length| (0.005..0.95).contains(&share(length)));
    if let Some(shares) = shares {
        let nearest = |wanted: &f64| {
            lengths.iter().copied().min_by(|a, b| (share(a) - wanted).abs().total_cmp(&(share(b) - wanted).abs()))
        };
        lengths = shares.iter().filter_map(nearest).collect();
        lengths.dedup();
    }
    lengths.into_iter().map(|length| window(age, length)).collect()
}

fn is_ordered(schema: &Schema, field: &Field) -> bool {
    schema.is_ordered(field.column(schema).ty)
}
