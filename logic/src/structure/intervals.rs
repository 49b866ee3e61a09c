//! NUM_INT: the tree of intervals that the largest gaps make (section 3.2).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

/// A node of the tree. Both ends are values of the column, and belong to it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    /// The least value.
    pub from: f64,
    /// The greatest value.
    pub to: f64,
    /// The rows within it.
    pub rows: u64,
    /// 0 for the root.
    pub depth: usize,
    /// Whether it is not split further.
    pub leaf: bool,
}

/// The place between two neighbouring values.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Gap {
    /// The bits of a positive float order as it does.
    width: u64,
    /// Of equal gaps, the lowest counts as the largest.
    rows_below: Reverse<u64>,
    ends: [u64; 2],
}

/// The tree, parents first and from left to right, from one pass over finite values in ascending order.
pub fn intervals(ascending: impl IntoIterator<Item = f64>, gaps: usize) -> Vec<Interval> {
    let mut largest = BinaryHeap::new();
    let mut whole = None::<Interval>;
    for value in ascending {
        let whole = whole.get_or_insert(Interval { from: value, to: value, rows: 0, depth: 0, leaf: true });
        if value > whole.to {
            largest.push(Reverse(Gap {
                width: (value - whole.to).to_bits(),
                rows_below: Reverse(whole.rows),
                ends: [whole.to, value].map(f64::to_bits),
            }));
            if largest.len() > gaps {
                largest.pop();
            }
        }
        (whole.to, whole.rows) = (value, whole.rows + 1);
    }
    let mut gaps: Vec<Gap> = largest.into_iter().map(|Reverse(gap)| gap).collect();
    gaps.sort_by_key(|gap| gap.rows_below.0);

    let mut tree = Vec::new();
    let mut pending = Vec::from_iter(whole.map(|whole| (whole, 0, &gaps[..])));
    while let Some((node, rows_below, within)) = pending.pop() {
        tree.push(Interval { leaf: within.is_empty(), ..node });
        if let Some((at, gap)) = within.iter().enumerate().max_by_key(|(_, gap)| **gap) {
            let [to, from] = gap.ends.map(f64::from_bits);
            let left = gap.rows_below.0 - rows_below;
            let depth = node.depth + 1;
            pending.push((
                Interval { from, rows: node.rows - left, depth, ..node },
                gap.rows_below.0,
                &within[at + 1..],
            ));
            pending.push((Interval { to, rows: left, depth, ..node }, rows_below, &within[..at]));
        }
    }
    tree
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_gap_splits_first() {
        let tree = intervals([1.0, 2.0, 2.0, 10.0, 11.0, 50.0], 2);
        let nodes: Vec<_> = tree.iter().map(|node| (node.from, node.to, node.rows, node.depth, node.leaf)).collect();
        let left = [(1.0, 11.0, 5, 1, false), (1.0, 2.0, 3, 2, true), (10.0, 11.0, 2, 2, true)];
        assert_eq!(nodes, [&[(1.0, 50.0, 6, 0, false)], &left[..], &[(50.0, 50.0, 1, 1, true)]].concat());
        assert_eq!((intervals([3.0, 3.0], 5).len(), intervals([], 5).len()), (1, 0));
    }
}
