//! The bin of each example, for one feature.

use std::borrow::Cow;

use hornet_logic::Result;
use hornet_logic::features::bins::Split;

use crate::cores::yield_core;
use crate::memory::Reservation;

/// A column is kept as its exceptions if at most one example in this many is outside its commonest bin.
const SPARSE: usize = 6;
/// Dense columns are counted this many at a time, so that an addition need not wait for the last one to its bin.
const TOGETHER: usize = 4;

/// A sum of pairs.
pub(super) type Pair = [i64; 2];

pub(super) enum Column {
    Dense(Vec<u8>),
    Sparse { length: usize, usual: u8, examples: Vec<u32>, bins: Vec<u8> },
}

/// What some examples add to histograms.
pub(super) struct Contributions {
    /// The sums of one bin.
    pub(super) width: usize,
    /// The examples that add anything.
    pub(super) examples: Vec<u32>,
    /// For every example, the sum of its bin that it adds to, and what it adds.
    pub(super) added: Vec<(u32, Pair)>,
    /// The sums of all.
    pub(super) totals: Vec<Pair>,
}

impl Column {
    pub(super) fn new(bins: Vec<u8>, reservation: &Reservation) -> Result<Self> {
        let mut counts = [0; 256];
        bins.iter().for_each(|&bin| counts[usize::from(bin)] += 1);
        let usual = (0..=u8::MAX).max_by_key(|&bin| counts[usize::from(bin)]).unwrap_or(0);
        let (length, others) = (bins.len(), bins.len() - counts[usize::from(usual)]);
        if others * SPARSE > length {
            return reservation.try_grow_for::<u8>(length).map(|()| Self::Dense(bins));
        }
        reservation.try_grow_for::<[u8; 5]>(others)?;
        let mut exceptions = (Vec::with_capacity(others), Vec::with_capacity(others));
        exceptions.extend((0..).zip(bins).filter(|&(_, bin): &(u32, u8)| bin != usual));
        Ok(Self::Sparse { length, usual, examples: exceptions.0, bins: exceptions.1 })
    }

    /// Clears the examples that fail a split.
    pub(super) fn keep(&self, split: Split, kept: &mut [bool]) {
        kept.iter_mut().zip(&*self.bins()).for_each(|(is_kept, &bin)| *is_kept &= split.has(bin));
    }

    fn bins(&self) -> Cow<'_, [u8]> {
        match self {
            Self::Dense(bins) => bins.into(),
            Self::Sparse { length, usual, examples, bins } => {
                let mut all = vec![*usual; *length];
                examples.iter().zip(bins).for_each(|(&example, &bin)| all[example as usize] = bin);
                all.into()
            }
        }
    }
}

impl Contributions {
    /// Adds to the histograms of some columns, which are all zeros. Each comes with its start among the sums.
    pub(super) fn count(&self, columns: &[(&Column, usize)], sums: &mut [Pair]) {
        let mut dense = Vec::new();
        for &(column, start) in columns {
            match column {
                Column::Dense(bins) => dense.push((&bins[..], start)),
                Column::Sparse { usual, examples, bins, .. } => {
                    let end = start + (usize::from(*bins.iter().fold(usual, Ord::max)) + 1) * self.width;
                    self.count_sparse(*usual, examples, bins, &mut sums[start..end]);
                }
            }
        }
        let (groups, rest) = dense.as_chunks::<TOGETHER>();
        groups.iter().for_each(|group| self.count_dense(*group, sums));
        rest.iter().for_each(|&column| self.count_dense([column], sums));
    }

    fn count_dense<const N: usize>(&self, columns: [(&[u8], usize); N], sums: &mut [Pair]) {
        for &example in &self.examples {
            let (place, pair) = self.added[example as usize];
            for (bins, start) in columns {
                add(&mut sums[start + usize::from(bins[example as usize]) * self.width + place as usize], pair);
            }
        }
        yield_core();
    }

    fn count_sparse(&self, usual: u8, examples: &[u32], bins: &[u8], histogram: &mut [Pair]) {
        for (&example, &bin) in examples.iter().zip(bins) {
            let (place, pair) = self.added[example as usize];
            add(&mut histogram[usize::from(bin) * self.width + place as usize], pair);
        }
        for (place, total) in self.totals.iter().enumerate() {
            let others = histogram[place..].iter().step_by(self.width);
            let rest = others.fold(*total, |rest, own| [rest[0] - own[0], rest[1] - own[1]]);
            histogram[usize::from(usual) * self.width + place] = rest;
        }
        yield_core();
    }
}

#[inline]
pub(super) fn add(sum: &mut Pair, pair: Pair) {
    *sum = [sum[0] + pair[0], sum[1] + pair[1]];
}
