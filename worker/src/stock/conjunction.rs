//! The distinct values of some variables for which a clause's body holds.
//!
//! Where a part of the body bears on the rest only through one other part, it becomes a semi-join
//! with that, the smallest first (Yannakakis, 1981). A body without cycles so needs no inner join,
//! and nothing in it grows.

use std::collections::BTreeSet;

use datafusion::error::Result;
use datafusion::prelude::Expr;
use hornet_logic::{Clause, Literal, RelationId, Term, Var};

use super::literal::{Matches, Reading};
use super::{EXAMPLE, Stock, name};
use crate::plan::{Join, Names, Rows};

/// Rows to be joined, and what must hold of the result.
#[derive(Default)]
pub(super) struct Conjunction {
    pub(super) parts: Vec<Rows>,
    tests: Vec<Test>,
}

enum Test {
    Holds(Expr),
    Absent(Matches, Names),
}

/// The columns of each part and of each test, which is all that the order of joins depends on beside their sizes.
struct Shape {
    parts: Vec<Names>,
    /// A negation is no join's filter.
    tests: Vec<(Names, bool)>,
    output: Names,
}

impl Stock<'_> {
    /// The body of a clause. `first` stands in for the relation of the literal at its place.
    pub(super) async fn conjunction(
        &self,
        clause: &Clause,
        hides_head: bool,
        first: Option<(usize, &Rows)>,
    ) -> Result<Conjunction> {
        let types = clause.variable_types(self.context.schema());
        let mut conjunction = Conjunction::default();
        for (number, literal) in clause.body.iter().enumerate() {
            let reading = Reading { clause, number, keeps_all: false, hides_head };
            match literal {
                Literal::Atom(atom) => {
                    let buffered = first
                        .filter(|(at, _)| *at == number)
                        .map(|(_, rows)| rows)
                        .or(self.buffered.get(&atom.relation));
                    let Matches { rows, test } = self.matches_in(atom, buffered, reading).await?;
                    conjunction.parts.push(rows);
                    conjunction.tests.extend(test.map(Test::Holds));
                }
                Literal::Not(atom) => {
                    let names = literal.variables().map(name).collect();
                    conjunction.tests.push(Test::Absent(self.matches(atom, reading).await?, names));
                }
                Literal::Compare(comparison) => {
                    conjunction.tests.push(Test::Holds(self.comparison(comparison, &types)?))
                }
            }
        }
        Ok(conjunction)
    }

    /// Joins the parts into rows of these columns, which may be repeated.
    pub(super) async fn solve(
        &self,
        Conjunction { mut parts, mut tests }: Conjunction,
        output: &[String],
    ) -> Result<Rows> {
        let context = self.context;
        loop {
            for part in &mut parts {
                let names = part.names();
                for test in tests.extract_if(.., |test| test.names().is_subset(&names)).collect::<Vec<_>>() {
                    *part = match test {
                        Test::Holds(test) => part.clone().filter(&test)?,
                        Test::Absent(Matches { rows, test }, _) => {
                            part.clone().join(context, Join::Anti, rows, test.as_ref()).await?
                        }
                    };
                }
            }
            if let [only] = &parts[..] {
                return only.clone().select(output.iter().cloned());
            }
            parts.sort_by(|a, b| a.count.total_cmp(&b.count));
            let shape = Shape {
                parts: parts.iter().map(Rows::names).collect(),
                tests: tests.iter().map(|test| (test.names(), matches!(test, Test::Holds(_)))).collect(),
                output: output.iter().cloned().collect(),
            };
            let (kind, (from, into)) =
                shape.semi_join().map_or_else(|| (Join::Inner, shape.inner_join()), |pair| (Join::Semi, pair));
            let both = &shape.parts[from] | &shape.parts[into];
            let between = tests.extract_if(.., |test| matches!(test, Test::Holds(_)) && test.names().is_subset(&both));
            let test = between
                .filter_map(|test| if let Test::Holds(test) = test { Some(test) } else { None })
                .reduce(Expr::and);
            let narrowed = |part: usize| {
                let needed = shape.needed_beside(&[part]);
                parts[part].clone().select(&shape.parts[part] & &needed)
            };
            parts[into] = match kind {
                Join::Inner => {
                    let joined = narrowed(into)?.distinct()?.buffer(context).await?;
                    let joined = joined
                        .join(context, kind, narrowed(from)?.distinct()?.buffer(context).await?, test.as_ref())
                        .await?;
                    joined.select(&both & &shape.needed_beside(&[from, into]))?.distinct()?.buffer(context).await?
                }
                _ => narrowed(into)?.join(context, kind, narrowed(from)?, test.as_ref()).await?,
            };
            parts.remove(from);
        }
    }
}

/// Whether a clause can be applied to examples by semi-joins alone, in time that is linear in its tables.
pub(crate) fn is_acyclic(clause: &Clause) -> bool {
    let head: Names = (0..clause.arity as u8).map(Var).map(name).chain([EXAMPLE.to_owned()]).collect();
    let mut shape = Shape { parts: vec![head], tests: Vec::new(), output: [EXAMPLE.to_owned()].into() };
    for (number, literal) in clause.body.iter().enumerate() {
        match literal {
            Literal::Atom(atom) if atom.relation == RelationId::TARGET => return false,
            Literal::Atom(atom) => {
                let time = atom.args.iter().any(|term| matches!(term, Term::Until(_))).then(|| format!("time{number}"));
                shape.parts.push(atom.variables().map(name).chain(time.clone()).collect());
                shape.tests.extend(time.zip(atom.cutoff()).map(|(time, cutoff)| ([time, name(cutoff)].into(), true)));
            }
            _ => shape.tests.push((literal.variables().map(name).collect(), matches!(literal, Literal::Compare(_)))),
        }
    }
    loop {
        shape.tests.retain(|(names, _)| !shape.parts.iter().any(|part| names.is_subset(part)));
        let Some((from, into)) = shape.semi_join() else { return shape.parts.len() == 1 };
        let both = &shape.parts.remove(from) | &shape.parts[into - usize::from(into > from)];
        shape.tests.retain(|(names, is_filter)| !(*is_filter && names.is_subset(&both)));
    }
}

impl Shape {
    /// The first part that bears on the rest only through another, and that other.
    fn semi_join(&self) -> Option<(usize, usize)> {
        self.pairs().find(|&(from, into)| {
            let is_apart = self.parts[from].is_disjoint(&self.needed_beside(&[from]));
            (is_apart || !self.parts[from].is_disjoint(&self.parts[into]))
                && (&self.parts[from] & &self.needed_beside(&[from, into])).is_subset(&self.parts[into])
        })
    }

    /// Two parts to join: with the fewest columns left, of those that have one in common if any do.
    fn inner_join(&self) -> (usize, usize) {
        let rank = |&(from, into): &(usize, usize)| {
            let left = &(&self.parts[from] | &self.parts[into]) & &self.needed_beside(&[from, into]);
            (self.parts[from].is_disjoint(&self.parts[into]), left.len())
        };
        self.pairs().min_by_key(rank).unwrap_or((0, 1))
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = 0..self.parts.len();
        all.clone().flat_map(move |from| all.clone().map(move |into| (from, into))).filter(|(from, into)| from != into)
    }

    /// The columns that are still needed once these parts have been joined, with the tests between them.
    fn needed_beside(&self, these: &[usize]) -> Names {
        let joined: BTreeSet<&String> = these.iter().flat_map(|&part| &self.parts[part]).collect();
        let others = self.parts.iter().enumerate().filter(|(part, _)| !these.contains(part)).map(|(_, names)| names);
        let later = self
            .tests
            .iter()
            .filter(|(names, is_filter)| !is_filter || !names.iter().all(|name| joined.contains(name)));
        others.chain(later.map(|(names, _)| names)).chain([&self.output]).flatten().cloned().collect()
    }
}

impl Test {
    fn names(&self) -> Names {
        match self {
            Self::Holds(test) => test.column_refs().into_iter().map(|column| column.name.clone()).collect(),
            Self::Absent(_, names) => names.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use hornet_logic::{Schema, parse_clause};

    use super::*;

    #[test]
    fn chains_and_trees_are_acyclic_and_triangles_are_not() {
        let types = |count: usize| vec!["a".to_owned(); count];
        let schema = Schema::new([("t", types(1)), ("r", types(2)), ("s", types(1))]).unwrap();
        let is_acyclic = |body: &str| is_acyclic(&parse_clause(&schema, &format!("t(A) :- {body}")).unwrap().clause);
        assert!(is_acyclic(r"r(A,B), r(B,C), s(C), r(B,D), \+ s(D)"));
        assert!(is_acyclic(r"r(A,B), r(A,C), B \= C"));
        assert!(!is_acyclic("r(A,B), r(B,C), r(C,A)"));
        assert!(!is_acyclic(r"r(A,B), r(B,C), \+ r(C,A)"));
    }
}
