//! What workers answer with, and how their answers add up.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::{Cell, Explanation};
use crate::features::study::{Evidence, FeatureRow, Series};
use crate::structure::{Class, Dependency, Extension, Interval};
use crate::{Constant, Counts, Tally};

/// The sum of the shards' counts. A row that is missing counts nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answer {
    rows: BTreeMap<(Cell, Vec<Constant>), Counts>,
    patterns: BTreeMap<Vec<bool>, Counts>,
    examples: BTreeMap<(Vec<Option<Constant>>, Vec<bool>), Counts>,
    found: Found,
}

// Only a missing value of a feature is a NaN, and nothing compares that.
impl Eq for Answer {}

/// The result of work that does not count the two classes. Each kind of work fills one field.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Found {
    /// For `Work::Explain`.
    pub explanation: Explanation,
    /// For `Question::Dependencies`.
    pub dependencies: Vec<Dependency>,
    /// For `Question::Intervals`.
    pub intervals: Vec<Interval>,
    /// For `Question::Distinct`: the number of values in each column.
    pub distinct: Vec<u64>,
    /// For `Question::Sorts`: the classes of the lattice.
    pub sorts: Vec<Class<Extension>>,
    /// For `Inquiry::Values` and `Inquiry::Draws`.
    pub series: Vec<Series>,
    /// For `Inquiry::Histograms`. Those of several answers are added, place by place.
    pub sums: Vec<i64>,
    /// For `Inquiry::Explain`.
    pub evidence: Vec<Evidence>,
    /// For `Inquiry::Rows`.
    pub features: Vec<FeatureRow>,
}

impl Answer {
    /// An answer that is only [`Cell::Text`].
    pub fn of_text(text: &str) -> Self {
        let mut answer = Self::default();
        answer.add_text(text);
        answer
    }

    /// Adds counts to a row.
    pub fn add(&mut self, cell: Cell, values: Vec<Constant>, counts: Counts) {
        add_to(&mut self.rows, (cell, values), counts);
    }

    /// Adds another answer, row by row.
    pub fn merge(&mut self, other: Self) {
        let Self { rows, patterns, examples, found } = other;
        merge_into(&mut self.rows, rows);
        merge_into(&mut self.patterns, patterns);
        merge_into(&mut self.examples, examples);
        let Found { explanation, dependencies, intervals, distinct, sorts, series, sums, evidence, features } = found;
        self.found.explanation.attempts.extend(explanation.attempts);
        self.found.explanation.lemmas.extend(explanation.lemmas);
        self.found.dependencies.extend(dependencies);
        self.found.intervals.extend(intervals);
        self.found.distinct.extend(distinct);
        self.found.sorts.extend(sorts);
        self.found.series.extend(series);
        self.found.evidence.extend(evidence);
        self.found.features.extend(features);
        let others =
            if self.found.sums.len() < sums.len() { std::mem::replace(&mut self.found.sums, sums) } else { sums };
        self.found.sums.iter_mut().zip(others).for_each(|(sum, other)| *sum += other);
    }

    /// The row of a cell that has no values.
    pub fn get(&self, cell: Cell) -> Counts {
        self.get_with(cell, &[])
    }

    /// The row of a cell that has these values.
    pub fn get_with(&self, cell: Cell, values: &[Constant]) -> Counts {
        self.rows.get(&(cell, values.to_vec())).copied().unwrap_or_default()
    }

    /// The rows of one cell, ordered by their values as text.
    pub fn values(&self, cell: Cell) -> impl Iterator<Item = (&[Constant], Counts)> {
        let rows = self.rows.range((cell, Vec::new())..).take_while(move |((other, _), _)| *other == cell);
        rows.map(|((_, values), counts)| (values.as_slice(), *counts))
    }

    /// The value of [`Cell::Text`].
    pub fn text(&self) -> &str {
        self.texts().next().unwrap_or_default()
    }

    /// Every row.
    pub fn rows(&self) -> impl Iterator<Item = (Cell, &[Constant], Counts)> {
        self.rows.iter().map(|((cell, values), counts)| (*cell, values.as_slice(), *counts))
    }
}

/// What Hornet's own crates make and read answers with. Patterns, examples and what was found are kept
/// beside [`Answer::rows`], in types of their own.
#[doc(hidden)]
impl Answer {
    /// The sum of these rows. It is quickest when they come as a few sorted runs.
    pub fn of_rows(mut rows: Vec<((Cell, Vec<Constant>), Counts)>) -> Self {
        rows.retain(|(_, counts)| *counts != Counts::default());
        rows.sort_by(|(a, _), (b, _)| a.cmp(b));
        rows.dedup_by(|(key, counts), (kept, sum)| {
            let is_repeat = key == kept;
            if is_repeat {
                *sum += *counts;
            }
            is_repeat
        });
        Self { rows: rows.into_iter().collect(), ..Self::default() }
    }

    /// Adds a row of [`Cell::Text`].
    pub fn add_text(&mut self, text: &str) {
        self.add(Cell::Text, vec![text.into()], Counts::from_fn(|_| Tally::of_examples(1)));
    }

    /// The value of each row of [`Cell::Text`], in order.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.values(Cell::Text).filter_map(|(values, _)| values.first()).map(|text| &**text)
    }

    /// Counts examples that are covered by exactly the rules that are true in `pattern`.
    pub fn add_pattern(&mut self, pattern: &[bool], counts: Counts) {
        add_to(&mut self.patterns, pattern.to_vec(), counts);
    }

    /// The examples, counted by which rules cover them.
    pub fn patterns(&self) -> impl Iterator<Item = (&[bool], Counts)> {
        self.patterns.iter().map(|(pattern, counts)| (pattern.as_slice(), *counts))
    }

    /// Counts one example, with the rules that cover it.
    pub fn add_example(&mut self, arguments: Vec<Option<Constant>>, pattern: &[bool], counts: Counts) {
        add_to(&mut self.examples, (arguments, pattern.to_vec()), counts);
    }

    /// Each example's arguments and the rules that cover it, ordered by the arguments as text.
    pub fn examples(&self) -> impl Iterator<Item = (&[Option<Constant>], &[bool], Counts)> {
        self.examples.iter().map(|((arguments, pattern), counts)| (arguments.as_slice(), pattern.as_slice(), *counts))
    }

    /// Counts examples that are labelled both ways, as one row of [`Cell::Conflicts`] that names the least.
    pub fn add_conflicts(&mut self, examples: impl IntoIterator<Item = Vec<Constant>>) {
        let mut count = 0;
        if let Some(least) = examples.into_iter().inspect(|_| count += 1).min_by(|a, b| compare_examples(a, b)) {
            self.add(Cell::Conflicts, least, Counts::from_fn(|_| Tally::of_examples(count)));
        }
    }

    /// How many examples are labelled both ways, and the least of them.
    pub fn conflicts(&self) -> Option<(u64, &[Constant])> {
        let rows = || self.values(Cell::Conflicts);
        let least = rows().map(|(example, _)| example).min_by(|a, b| compare_examples(a, b))?;
        Some((rows().map(|(_, counts)| counts.pos.examples).sum(), least))
    }

    /// What was found.
    pub fn found(&self) -> &Found {
        &self.found
    }

    /// The same, without the rest.
    pub fn into_found(self) -> Found {
        self.found
    }
}

#[doc(hidden)]
impl From<Found> for Answer {
    fn from(found: Found) -> Self {
        Self { found, ..Self::default() }
    }
}

fn add_to<K: Ord>(rows: &mut BTreeMap<K, Counts>, key: K, counts: Counts) {
    if counts != Counts::default() {
        *rows.entry(key).or_default() += counts;
    }
}

fn merge_into<K: Ord>(rows: &mut BTreeMap<K, Counts>, mut others: BTreeMap<K, Counts>) {
    if others.len() > rows.len() {
        std::mem::swap(rows, &mut others);
    }
    others.into_iter().for_each(|(key, counts)| add_to(rows, key, counts));
}

/// Numbers come first, by value, and then text. Workers and the coordinator use this one order, so the
/// example that is named does not depend on how the shards were cut.
fn compare_examples(a: &[Constant], b: &[Constant]) -> Ordering {
    let number = |text: &str| text.parse().unwrap_or(f64::INFINITY);
    let compare = |(a, b): (&Constant, &Constant)| number(a).total_cmp(&number(b)).then_with(|| a.cmp(b));
    a.iter().zip(b).map(compare).find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conflicts_add_up_and_name_the_same_example_however_they_are_cut() {
        let examples = ["10", "b", "9", "100", "a"].map(|key| vec![Constant::from(key)]);
        for cut in 0..=examples.len() {
            let mut sum = Answer::default();
            for run in [&examples[..cut], &examples[cut..]] {
                let mut answer = Answer::default();
                answer.add_conflicts(run.to_vec());
                sum.merge(answer);
            }
            assert_eq!(sum.conflicts(), Some((5, &examples[2][..])));
        }
        assert_eq!(Answer::default().conflicts(), None);
    }
}
