//! The sums of some examples by bin, and the splits that they offer.

use std::collections::BTreeMap;
use std::sync::Arc;

use hornet_logic::features::bins::Split;
use hornet_logic::features::study::{Histograms, Inquiry};
use hornet_logic::features::{Feature, Function};
use hornet_logic::{Error, Result};

use super::catalog::Catalog;

/// A residual and its weight, or 0 and a count.
pub(super) type Pair = [i64; 2];

#[derive(Clone)]
pub(super) struct Histogram {
    /// The loss and the number of the examples that are learned from, and of those that are held out.
    pub(super) losses: [Pair; 2],
    /// A sum for each class, or one of residuals.
    pub(super) totals: Vec<Pair>,
    /// Each counted column, and where its sums begin.
    columns: Arc<[(usize, usize)]>,
    sums: Vec<Pair>,
}

/// What splits are wanted for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use {
    Sum,
    Tree,
    Rule,
}

impl Catalog<'_> {
    /// A request for the classes of all examples, in some columns. Splits name the catalog's own.
    pub(super) fn request(&self, counted: Vec<usize>) -> Histograms {
        let label = self.label.clone();
        let (terms, within, without) = Default::default();
        Histograms {
            columns: Vec::new(),
            counted,
            label,
            terms,
            score: None,
            wants_loss: false,
            within,
            without,
            held: None,
        }
    }

    pub(super) fn all_columns(&self) -> Vec<usize> {
        (0..self.columns.len()).collect()
    }

    pub(super) async fn count(&self, mut request: Histograms) -> Result<Histogram> {
        let width = request.width();
        let mut end = 2 + width;
        let placed = |&column: &usize| {
            let start = end;
            end += self.columns[column].binned.bins() * width;
            (column, start)
        };
        let columns = request.counted.iter().map(placed).collect();
        let (mut places, mut named) = (BTreeMap::new(), Vec::new());
        for column in request.named_columns() {
            *column = *places.entry(*column).or_insert_with(|| {
                named.push(Arc::clone(&self.columns[*column].binned));
                named.len() - 1
            });
        }
        request.columns = named;
        let mut sums = self.ask(self.pool, Inquiry::Histograms(request)).await?.into_found().sums;
        // Shards without examples have nothing to say.
        sums.resize(if sums.is_empty() { 2 * end } else { sums.len() }, 0);
        if sums.len() != 2 * end {
            return Err(Error::internal("the histograms are not those that were asked for"));
        }
        let sums = sums.as_chunks().0.to_vec();
        Ok(Histogram { losses: [sums[0], sums[1]], totals: sums[2..2 + width].to_vec(), columns, sums })
    }
}

impl Histogram {
    /// The sums of the examples that this has and a part of it has not.
    pub(super) fn less(&self, part: &Self) -> Self {
        let sums = less(&self.sums, &part.sums);
        Self {
            losses: [sums[0], sums[1]],
            totals: less(&self.totals, &part.totals),
            columns: Arc::clone(&self.columns),
            sums,
        }
    }

    /// The same examples, with no split to offer.
    pub(super) fn without_columns(&self) -> Self {
        Self { losses: self.losses, totals: self.totals.clone(), columns: Arc::default(), sums: Vec::new() }
    }

    /// Visits each split that parts the examples, with the sums of those that pass. Only a rule has use for one that
    /// mirrors another, and only a sum for a comparison that fails almost only where there is no row: a count says that plainly.
    pub(super) fn splits(&self, catalog: &Catalog, wanted: Use, mut visit: impl FnMut(Split, &[Pair])) {
        let width = self.totals.len();
        let (mut below, mut above) = (vec![[0; 2]; width], vec![[0; 2]; width]);
        for &(column, start) in &*self.columns {
            let own = &catalog.columns[column];
            let [at_least, less, missing] = own.allows;
            let mut bins = self.sums[start..][..own.binned.bins() * width].chunks_exact(width);
            let absent = bins.next().unwrap_or_default();
            let split =
                |first: usize, last: usize| Split { column, first: first as u8, last: last as u8, is_negated: false };
            if missing && !is_empty(absent) && *absent != self.totals {
                visit(split(0, 0), absent);
            }
            let function = match &**own.binned.feature() {
                Feature::Aggregate(aggregate) if wanted != Use::Sum && !own.is_single => Some(&aggregate.function),
                _ => None,
            };
            let is_plain = |failing: &[Pair]| function.is_none() || 10 * size(failing) >= size(absent);
            below.fill([0; 2]);
            above.iter_mut().zip(&self.totals).zip(absent).for_each(|((sum, all), absent)| *sum = minus(*all, *absent));
            // The first of the thresholds that part the same examples, as bins between them are empty.
            let mut first = 2;
            for (bin, sums) in (1..).zip(bins).filter(|(_, sums)| !is_empty(sums)) {
                if bin > 1 && (!is_empty(&below) || !is_empty(absent)) {
                    let cut =
                        (first..=bin).min_by(|a, b| own.prices[a - 2].total_cmp(&own.prices[b - 2])).unwrap_or(bin);
                    if at_least && (is_plain(&below) || matches!(function, Some(Function::Max(_)))) {
                        visit(split(cut, u8::MAX.into()), &above);
                    }
                    let is_new = !is_empty(&below) && (wanted == Use::Rule || !at_least || !is_empty(absent));
                    if less && is_new && (is_plain(&above) || matches!(function, Some(Function::Min(_)))) {
                        visit(split(1, cut - 1), &below);
                    }
                }
                for ((below, above), own) in below.iter_mut().zip(&mut above).zip(sums) {
                    (*below, *above) = ([below[0] + own[0], below[1] + own[1]], minus(*above, *own));
                }
                first = bin + 1;
            }
        }
    }

    /// The sums of the examples that pass a split of a counted column.
    pub(super) fn passing(&self, catalog: &Catalog, split: Split) -> Vec<Pair> {
        let width = self.totals.len();
        let start = self.columns.iter().find(|(own, _)| *own == split.column).map_or(0, |(_, start)| *start);
        let bins = self.sums[start..].chunks_exact(width).take(catalog.columns[split.column].binned.bins());
        let failing = (0..=u8::MAX).zip(bins).filter(|(bin, _)| !split.has(*bin));
        failing.fold(self.totals.clone(), |rest, (_, sums)| less(&rest, sums))
    }

    /// The split that these examples pass where they fail another. It is a plain comparison if none is missing.
    pub(super) fn opposite(&self, catalog: &Catalog, split: Split) -> Split {
        let [at_least, less, _] = catalog.columns[split.column].allows;
        let is_whole = is_empty(&self.passing(catalog, Split { first: 0, last: 0, is_negated: false, ..split }));
        match (split.first, split.last, split.is_negated) {
            (1, last, false) if is_whole && at_least => Split { first: last + 1, last: u8::MAX, ..split },
            (first @ 2.., _, false) if is_whole && less => Split { first: 1, last: first - 1, ..split },
            _ => Split { is_negated: !split.is_negated, ..split },
        }
    }
}

/// The examples of some sums, or their weight.
pub(super) fn size(sums: &[Pair]) -> i64 {
    sums.iter().map(|[_, weight]| weight).sum()
}

pub(super) fn less(all: &[Pair], part: &[Pair]) -> Vec<Pair> {
    all.iter().zip(part).map(|(all, part)| minus(*all, *part)).collect()
}

#[inline]
pub(super) fn minus(all: Pair, part: Pair) -> Pair {
    [all[0] - part[0], all[1] - part[1]]
}

#[inline]
fn is_empty(sums: &[Pair]) -> bool {
    sums.iter().all(|sum| *sum == [0; 2])
}
