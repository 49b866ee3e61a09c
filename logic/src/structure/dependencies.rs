//! FDD: the most general cover of a table's functional dependencies (section 3.1).
//!
//! Two rows that agree on exactly the columns S refute X → A for every X within S and A outside it.
//! The search starts from ∅ → A, specialises the candidates by the pairs that it has seen, and checks
//! those that are left against all rows, from the smallest up; a failed check yields more pairs.
//! So it finds what the paper's breadth-first search does, and checks far fewer.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use super::Lattice;
use crate::{Error, Result};

/// The most candidates that are held at once.
const MAX_CANDIDATES: usize = 2_000_000;
/// Comparing neighbours at one more distance must find a new pair this often to be worth it.
const MIN_YIELD: f64 = 0.002;

/// A set of columns.
type Columns = u64;

/// Rows that agree on all of `lhs` agree on `rhs`, and no part of `lhs` would do.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Dependency {
    /// The determining columns.
    pub lhs: Vec<usize>,
    /// The determined column.
    pub rhs: usize,
}

/// The cover of up to 64 columns of dense ids, sorted. It gives up if `is_cancelled`.
pub fn dependencies(columns: &[Vec<u32>], is_cancelled: impl Fn() -> bool) -> Result<Vec<Dependency>> {
    let table = Table::new(columns);
    let mut cover = Cover { candidates: vec![vec![0]; columns.len()] };
    cover.refute(table.sample())?;
    let mut level = 0;
    while cover.candidates.iter().flatten().any(|lhs| lhs.count_ones() >= level) {
        let mut checks: BTreeMap<Columns, Columns> = BTreeMap::new();
        for (rhs, candidates) in cover.candidates.iter().enumerate() {
            candidates
                .iter()
                .filter(|lhs| lhs.count_ones() == level)
                .for_each(|&lhs| *checks.entry(lhs).or_default() |= 1 << rhs);
        }
        let mut refutations = Vec::new();
        let mut scratch = Vec::new();
        for (lhs, rhs) in checks {
            if is_cancelled() {
                return Err(Error::cancelled());
            }
            table.check(lhs, rhs, &mut scratch, &mut refutations);
        }
        cover.refute(refutations)?;
        level += 1;
    }
    let all = cover.candidates.iter().enumerate().flat_map(|(rhs, candidates)| {
        candidates.iter().map(move |&lhs| Dependency { lhs: members(lhs).collect(), rhs })
    });
    let mut all: Vec<Dependency> = all.collect();
    all.sort_by(|a, b| a.lhs.len().cmp(&b.lhs.len()).then(a.cmp(b)));
    Ok(all)
}

/// Those of the cover that depend on at most one column.
pub fn unary_dependencies(columns: &[Vec<u32>]) -> Vec<Dependency> {
    let is_constant = |column: &[u32]| column.iter().all(|&id| id == column[0]);
    let determines = |from: &[u32], to: &[u32]| {
        let mut images = vec![None; from.iter().max().map_or(0, |&id| id as usize + 1)];
        from.iter().zip(to).all(|(&id, &image)| *images[id as usize].get_or_insert(image) == image)
    };
    let of = |rhs: usize| match is_constant(&columns[rhs]) {
        true => vec![Vec::new()],
        false => (0..columns.len())
            .filter(|&lhs| lhs != rhs && determines(&columns[lhs], &columns[rhs]))
            .map(|lhs| vec![lhs])
            .collect(),
    };
    (0..columns.len()).flat_map(|rhs| of(rhs).into_iter().map(move |lhs| Dependency { lhs, rhs })).collect()
}

/// The attribute hierarchy: C is above A if A → C. Attributes on a cycle are one class. A most
/// general cover has every unary dependency, so it is its own transitive closure.
pub fn hierarchy(columns: usize, cover: &[Dependency]) -> Lattice<usize> {
    Lattice::of_preorder(columns, |low, high| {
        low == high || cover.iter().any(|rule| rule.rhs == high && (rule.lhs.is_empty() || rule.lhs == [low]))
    })
}

fn members(mut set: Columns) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

struct Cover {
    /// For each column, the least sets that no pair seen so far refutes as determining it.
    candidates: Vec<Vec<Columns>>,
}

impl Cover {
    /// Takes in what pairs of rows agree on. Large sets go first, since they leave less for the rest to do.
    fn refute(&mut self, mut agreements: Vec<Columns>) -> Result<()> {
        agreements.sort_unstable_by_key(|set| (std::cmp::Reverse(set.count_ones()), *set));
        agreements.dedup();
        let all = Columns::MAX >> (64 - self.candidates.len().max(1));
        for agreed in agreements {
            for rhs in members(all & !agreed) {
                let candidates = &mut self.candidates[rhs];
                let refuted: Vec<Columns> = candidates.extract_if(.., |lhs| *lhs & !agreed == 0).collect();
                if refuted.is_empty() {
                    continue;
                }
                for column in members(all & !agreed & !(1 << rhs)) {
                    // Only a candidate with this one column outside the agreement can be within a new one.
                    let rivals: Vec<Columns> =
                        candidates.iter().copied().filter(|lhs| lhs & !agreed == 1 << column).collect();
                    candidates.extend(
                        refuted
                            .iter()
                            .map(|lhs| lhs | 1 << column)
                            .filter(|lhs| rivals.iter().all(|rival| rival & !lhs != 0)),
                    );
                }
            }
            if self.candidates.iter().map(Vec::len).sum::<usize>() > MAX_CANDIDATES {
                return Err(Error::input(format!(
                    "the table has more than {MAX_CANDIDATES} candidate dependencies; choose fewer columns with --columns"
                )));
            }
        }
        Ok(())
    }
}

struct Table {
    width: usize,
    /// Row by row.
    cells: Vec<u32>,
    /// For each column, the rows whose value is shared, grouped by it.
    clusters: Vec<Vec<Vec<u32>>>,
    /// The columns, those with the smallest clusters first.
    order: Vec<usize>,
}

impl Table {
    fn new(columns: &[Vec<u32>]) -> Self {
        let width = columns.len();
        let rows = columns.first().map_or(0, Vec::len);
        let cells: Vec<u32> = (0..rows).flat_map(|row| columns.iter().map(move |column| column[row])).collect();
        // Within a cluster, rows that are alike are then neighbours.
        let mut sorted: Vec<u32> = (0..rows as u32).collect();
        let row = |index: &u32| &cells[*index as usize * width..][..width];
        sorted.sort_unstable_by_key(row);
        sorted.dedup_by_key(|index| row(index));
        let cluster = |column: &Vec<u32>| {
            let mut groups = vec![Vec::new(); column.iter().max().map_or(0, |&id| id as usize + 1)];
            sorted.iter().for_each(|&index| groups[column[index as usize] as usize].push(index));
            groups.retain(|group| group.len() > 1);
            groups
        };
        let clusters: Vec<Vec<Vec<u32>>> = columns.iter().map(cluster).collect();
        let mut order: Vec<usize> = (0..width).collect();
        order.sort_by_cached_key(|&column| {
            clusters[column].iter().map(|group| (group.len() as u64).pow(2)).sum::<u64>()
        });
        Self { width, cells, clusters, order }
    }

    fn row(&self, index: u32) -> &[u32] {
        &self.cells[index as usize * self.width..][..self.width]
    }

    fn agreement(&self, a: u32, b: u32) -> Columns {
        self.row(a)
            .iter()
            .zip(self.row(b))
            .enumerate()
            .fold(0, |set, (column, (x, y))| set | Columns::from(x == y) << column)
    }

    /// Compares rows that share a value and are near each other, further and further, while that pays.
    fn sample(&self) -> Vec<Columns> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        for clusters in &self.clusters {
            for distance in 1.. {
                let before = found.len();
                let mut compared = 0;
                let mut last = Columns::MAX;
                for (&a, &b) in clusters.iter().flat_map(|group| group.iter().zip(group.iter().skip(distance))) {
                    let agreed = self.agreement(a, b);
                    found.extend(
                        (std::mem::replace(&mut last, agreed) != agreed && seen.insert(agreed)).then_some(agreed),
                    );
                    compared += 1;
                }

                if (found.len() - before) as f64 <= MIN_YIELD * f64::from(compared) * distance as f64 {
                    break;
                }
            }
        }
        found
    }

    /// Adds a refuting pair's agreement for each of `rhs` that `lhs` does not determine.
    fn check(&self, lhs: Columns, mut rhs: Columns, slots: &mut Vec<(u64, u32)>, refutations: &mut Vec<Columns>) {
        let mut compare = |a: u32, b: u32| {
            let agreed = self.agreement(a, b);
            if agreed & lhs == lhs && rhs & !agreed != 0 {
                refutations.push(agreed);
                rhs &= agreed;
            }
            (agreed & lhs == lhs, rhs == 0)
        };
        let Some(&pivot) = self.order.iter().find(|&&column| lhs >> column & 1 == 1) else {
            _ = (1..(self.cells.len() / self.width) as u32).any(|row| compare(0, row).1);
            return;
        };
        let others: Vec<usize> = members(lhs & !(1 << pivot)).collect();
        for group in &self.clusters[pivot] {
            // An open hash table of the first row with each value of `lhs`.
            let size = (2 * group.len()).next_power_of_two();
            slots.clear();
            slots.resize(size, (0, 0));
            for &index in group {
                let row = self.row(index);
                let hash = others.iter().fold(1, |hash: u64, &column| {
                    (hash.rotate_left(23) ^ u64::from(row[column])).wrapping_mul(0x9e37_79b9_7f4a_7c15)
                }) | 1;
                let mut slot = (hash >> 32) as usize;
                loop {
                    match slots[slot & (size - 1)] {
                        (0, _) => break slots[slot & (size - 1)] = (hash, index),
                        (other, first) if other == hash => match compare(first, index) {
                            (_, true) => return,
                            (true, _) => break,
                            _ => slot += 1,
                        },
                        _ => slot += 1,
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::mix;

    fn brute_force(columns: &[Vec<u32>]) -> HashSet<(Columns, usize)> {
        let rows = columns[0].len();
        let holds = |lhs: Columns, rhs: usize| {
            (0..rows).all(|a| {
                (0..a).all(|b| {
                    columns[rhs][a] == columns[rhs][b]
                        || members(lhs).any(|column| columns[column][a] != columns[column][b])
                })
            })
        };
        let all = (0..1 << columns.len()).flat_map(|lhs: Columns| {
            (0..columns.len()).filter(move |rhs| lhs >> rhs & 1 == 0).map(move |rhs| (lhs, rhs))
        });
        all.filter(|&(lhs, rhs)| holds(lhs, rhs) && members(lhs).all(|column| !holds(lhs & !(1 << column), rhs)))
            .collect()
    }

    #[test]
    fn the_cover_is_that_of_brute_force() {
        for seed in 0..300 {
            let draw = |stream: u64, bound: u64| mix(mix(0, seed), stream) % bound;
            let column =
                |c: u64| (0..draw(1, 40)).map(|row| draw(100 + 64 * row + c, 1 + draw(2 + c, 6)) as u32).collect();
            let columns: Vec<Vec<u32>> = (0..=draw(0, 7)).map(column).collect();
            let cover = dependencies(&columns, || false).unwrap();
            let found: HashSet<_> =
                cover.iter().map(|rule| (rule.lhs.iter().map(|column| 1 << column).sum(), rule.rhs)).collect();
            assert_eq!((found.len(), found), (cover.len(), brute_force(&columns)), "seed {seed}");
            let unary: HashSet<_> =
                cover.iter().filter(|rule| rule.lhs.len() < 2).map(|rule| (rule.lhs.clone(), rule.rhs)).collect();
            assert_eq!(unary, unary_dependencies(&columns).into_iter().map(|rule| (rule.lhs, rule.rhs)).collect());
        }
    }

    #[test]
    fn a_cycle_is_one_class_between_what_enters_and_what_leaves_it() {
        let columns = [vec![0, 1, 2, 3], vec![0, 1, 2, 2], vec![2, 1, 0, 0], vec![0, 0, 1, 1]];
        let classes: Vec<_> = hierarchy(4, &unary_dependencies(&columns))
            .0
            .into_iter()
            .map(|class| (class.members, class.level))
            .collect();
        assert_eq!(classes, [(vec![3], 0), (vec![1, 2], 1), (vec![0], 2)]);
    }
}
