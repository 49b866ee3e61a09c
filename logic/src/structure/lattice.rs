//! Classes of equals and the order among them: STT's sorts (section 3.3), and FDD's attributes.

use serde::{Deserialize, Serialize};

use crate::graph::Graph;

/// Classes, each after all that are above it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lattice<T>(pub Vec<Class<T>>);

/// Members that are each below the other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Class<T> {
    /// The members.
    pub members: Vec<T>,
    /// The classes directly above.
    pub parents: Vec<usize>,
    /// 0 if nothing is above, and else one more than the deepest parent.
    pub level: usize,
    /// The number of values, for a sort.
    pub size: usize,
}

impl Lattice<usize> {
    /// The classes of `0..count` under a reflexive and transitive relation.
    pub(super) fn of_preorder(count: usize, is_below: impl Fn(usize, usize) -> bool) -> Self {
        let above: Vec<Vec<usize>> =
            (0..count).map(|item| (0..count).filter(|&other| is_below(item, other)).collect()).collect();
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&a, &b| above[a].len().cmp(&above[b].len()).then_with(|| above[a].cmp(&above[b])));
        let mut classes: Vec<Class<usize>> = Vec::new();
        for members in order.chunk_by(|&a, &b| above[a] == above[b]) {
            let is_under = |low: usize, high: usize| above[low].binary_search(&high).is_ok();
            let ancestors: Vec<usize> =
                (0..classes.len()).filter(|&class| is_under(members[0], classes[class].members[0])).collect();
            let is_direct = |&class: &usize| {
                !ancestors
                    .iter()
                    .any(|&other| other != class && is_under(classes[other].members[0], classes[class].members[0]))
            };
            let parents: Vec<usize> = ancestors.iter().copied().filter(is_direct).collect();
            let level = parents.iter().map(|&parent| classes[parent].level + 1).max().unwrap_or(0);
            classes.push(Class { members: members.to_vec(), parents, level, size: 0 });
        }
        Self(classes)
    }
}

impl<T> Lattice<T> {
    /// The same order, of other things.
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Lattice<U> {
        let class = |Class { members, parents, level, size }: Class<T>| Class {
            members: members.into_iter().map(&mut change).collect(),
            parents,
            level,
            size,
        };
        Lattice(self.0.into_iter().map(class).collect())
    }

    /// An arrow from each class to each of its parents.
    pub fn graph(&self, label: impl Fn(usize, &Class<T>) -> Vec<String>) -> Graph {
        let edges = self
            .0
            .iter()
            .enumerate()
            .flat_map(|(index, class)| class.parents.iter().map(move |&parent| (index, parent, String::new())));
        Graph {
            nodes: self.0.iter().enumerate().map(|(index, class)| (class.level, label(index, class))).collect(),
            edges: edges.collect(),
        }
    }
}

/// Equal sets as classes, ordered by inclusion. Each set is sorted, and has the number of its type.
pub fn sorts(sets: &[(u32, Vec<u32>)]) -> Lattice<usize> {
    let is_subset = |low: usize, high: usize| {
        let (low_type, low) = &sets[low];
        let (high_type, high) = &sets[high];
        low_type == high_type && low.len() <= high.len() && low.iter().all(|value| high.binary_search(value).is_ok())
    };
    let mut lattice = Lattice::of_preorder(sets.len(), |low, high| low == high || is_subset(low, high));
    lattice.0.iter_mut().for_each(|class| class.size = sets[class.members[0]].1.len());
    lattice
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_sets_are_one_class_and_only_direct_inclusions_are_edges() {
        let lattice =
            sorts(&[(0, vec![1]), (0, vec![1, 2, 3]), (0, vec![1, 2]), (0, vec![1, 3]), (0, vec![1, 2]), (1, vec![1])]);
        let classes: Vec<_> = lattice.0.into_iter().map(|class| (class.members, class.parents, class.level)).collect();
        assert_eq!(
            classes,
            [
                (vec![1], vec![], 0),
                (vec![5], vec![], 0),
                (vec![3], vec![0], 1),
                (vec![2, 4], vec![0], 1),
                (vec![0], vec![2, 3], 2)
            ]
        );
    }
}
