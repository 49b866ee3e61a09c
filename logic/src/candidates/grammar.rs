//! The candidates that are worth counting, given the keys and fan-outs of the data.

use super::{Language, Width, generate};
use crate::containment::is_replaceable_duplicate;
use crate::links::{self, Link, Links};
use crate::statistics::Statistics;
use crate::{Atom, Clause, Literal, RelationId, Role, Schema, Term, Var};

/// The most candidates that one relation gives, if fewer joins and constants in each can make it so.
const MAX_PER_RELATION: usize = 2000;

/// What a learner may write about one data set.
pub struct Grammar<'a> {
    schema: &'a Schema,
    links: Links,
    /// By relation, the sets of arguments that identify a row.
    keys: Vec<Vec<Vec<usize>>>,
}

/// Some candidates.
#[derive(Default)]
#[non_exhaustive]
pub struct Candidates {
    /// The literals.
    pub literals: Vec<Literal>,
    /// The relations that are too wide for every combination of their arguments to be among them.
    pub narrowed: Vec<RelationId>,
}

impl<'a> Grammar<'a> {
    /// The grammar of a schema with these statistics, and the links that follow from them.
    pub fn new(schema: &'a Schema, statistics: &Statistics, links: Links) -> Self {
        let keys = schema.predicates().map(|(relation, _)| statistics.keys(relation)).collect();
        Self { schema, links, keys }
    }

    /// Where each link leads.
    pub fn links(&self) -> &Links {
        &self.links
    }

    /// The candidates that use a variable numbered `first` or higher. None does more at a hub than test it,
    /// and one that a key makes the same row as an atom of the clause only names more of its constants.
    pub fn using(&self, clause: &Clause, language: &Language, first: usize) -> Candidates {
        let mut narrowed = Vec::new();
        let mut literals = generate(self.schema, clause, language, first, |relation, atoms| {
            let kept = |width: Width, limit: usize| {
                let mut kept = Vec::new();
                let is_whole = atoms(width, &mut |atom| {
                    if (self.is_linked(atom) || self.links.is_hub_test(atom)) && self.same_row(clause, atom).is_none() {
                        kept.push(Literal::Atom(atom.clone()));
                    }
                    kept.len() <= limit
                });
                is_whole.then_some(kept)
            };
            let width = |joins, holes| Width { joins, holes, tries: 10 * MAX_PER_RELATION };
            kept(width(usize::MAX, 2), MAX_PER_RELATION).unwrap_or_else(|| {
                narrowed.push(relation);
                let widths = [width(3, 2), width(2, 2), width(2, 1)];
                let fitting = widths.into_iter().find_map(|width| kept(width, MAX_PER_RELATION));
                fitting.or_else(|| kept(Width { joins: 1, holes: 1, ..Width::ANY }, usize::MAX)).unwrap_or_default()
            })
        });
        literals.extend(self.constants_of_known_rows(clause, first));
        Candidates { literals, narrowed }
    }

    /// All candidates, without the replaceable duplicates.
    pub fn pruned(&self, clause: &Clause, language: &Language) -> Candidates {
        let mut candidates = self.using(clause, language, 0);
        let is_new = |literal: &Literal| literal.has_hole() || !is_replaceable_duplicate(self.schema, clause, literal);
        candidates.literals.retain(is_new);
        candidates
    }

    /// Whether some arguments identify each row of a relation.
    pub fn has_key(&self, relation: RelationId) -> bool {
        !self.keys[relation.index()].is_empty()
    }

    /// The atom of a clause that a key makes the same row as this one, if there is one.
    pub fn same_row<'c>(&self, clause: &'c Clause, atom: &Atom) -> Option<&'c Atom> {
        clause.atoms().find(|old| self.are_one_row(old, atom))
    }

    /// The clause with one more literal, whose `_` become variables unless it only tests a hub.
    #[must_use]
    pub fn extended(&self, clause: &Clause, literal: &Literal) -> Clause {
        match literal {
            Literal::Atom(atom) if self.links.is_hub_test(atom) => {
                Clause { arity: clause.arity, body: [&clause.body[..], std::slice::from_ref(literal)].concat() }
            }
            _ => clause.with(self.schema, literal),
        }
    }

    /// The clause with the atoms that are one row written as one.
    #[must_use]
    pub fn merged(&self, mut clause: Clause) -> Clause {
        loop {
            let pairs = (0..clause.body.len()).flat_map(|later| (0..later).map(move |earlier| (earlier, later)));
            let Some(shorter) = pairs.into_iter().find_map(|(earlier, later)| self.merging(&clause, earlier, later))
            else {
                return clause;
            };
            clause = shorter;
        }
    }

    /// The fan-out of an atom that is reached only sideways from these variables.
    pub fn sideways(&self, atom: &Atom, is_bound: impl Fn(Var) -> bool) -> Option<u32> {
        let bound =
            self.joined_by(atom).filter(|link| matches!(atom.args[link.column], Term::Var(var) if is_bound(var)));
        bound.map(|link| self.links.sideways(link)).min().flatten()
    }

    fn joined_by(&self, atom: &Atom) -> impl Iterator<Item = Link> {
        let keys = links::keys(self.schema, atom.relation).map(|(link, _)| link);
        keys.filter(|link| matches!(atom.args[link.column], Term::Var(_)))
    }

    fn is_linked(&self, atom: &Atom) -> bool {
        atom.relation == RelationId::TARGET || self.joined_by(atom).any(|link| self.links.followed().contains(&link))
    }

    fn are_one_row(&self, one: &Atom, other: &Atom) -> bool {
        let agree = |&column: &usize| match &one.args[column] {
            term @ (Term::Var(_) | Term::Constant(_)) => *term == other.args[column],
            _ => false,
        };
        one.relation == other.relation && self.keys[one.relation.index()].iter().any(|key| key.iter().all(agree))
    }

    /// For each atom whose key the clause has: the same row again, with a hole for each constant
    /// that it leaves open.
    fn constants_of_known_rows(&self, clause: &Clause, first: usize) -> Vec<Literal> {
        let mut literals = Vec::new();
        let mut bound = clause.arity;
        for atom in clause.atoms() {
            let columns = &self.schema[atom.relation].columns;
            let is_key = |column: usize| self.keys[atom.relation.index()].iter().flatten().any(|&key| key == column);
            // The variables that led to the row lead to it again. Its other values may be NULL, which would join nothing.
            let term = |(column, term): (usize, &Term)| match term {
                Term::Var(var) if var.index() < bound && columns[column].role == Role::Key => term.clone(),
                Term::Until(_) => term.clone(),
                _ if is_key(column) => term.clone(),
                _ => Term::Any,
            };
            let row = Atom { relation: atom.relation, args: atom.args.iter().enumerate().map(term).collect() };
            bound = atom.variables().map(|var| var.index() + 1).fold(bound, usize::max);
            if !self.are_one_row(atom, &row) || !self.is_linked(&row) || atom.variables().all(|var| var.index() < first)
            {
                continue;
            }
            for column in (0..columns.len()).filter(|&c| columns[c].role == Role::Constant && atom.args[c] == Term::Any)
            {
                let mut candidate = row.clone();
                candidate.args[column] = Term::Hole;
                literals.push(Literal::Atom(candidate));
            }
        }
        literals
    }

    /// The clause with two of its literals made one, if they are one row and can both hold of it.
    fn merging(&self, clause: &Clause, earlier: usize, later: usize) -> Option<Clause> {
        let (Literal::Atom(kept), Literal::Atom(gone)) = (&clause.body[earlier], &clause.body[later]) else {
            return None;
        };
        if !self.are_one_row(kept, gone) {
            return None;
        }
        let is_older = |var: Var| {
            var.index() < clause.arity || clause.body[..later].iter().flat_map(Literal::variables).any(|old| old == var)
        };
        let mut merged = kept.clone();
        let mut renamed = Vec::new();
        for (term, other) in merged.args.iter_mut().zip(&gone.args) {
            match (&*term, other) {
                (_, Term::Any) => {}
                (one, other) if one == other => {}
                (Term::Any, _) => *term = other.clone(),
                (&Term::Var(old), &Term::Var(new)) if !is_older(new) => renamed.push((new, old)),
                _ => return None,
            }
        }
        let mut body = clause.body.clone();
        body[earlier] = Literal::Atom(merged);
        body.remove(later);
        let rename = |var: Var| renamed.iter().find(|(new, _)| *new == var).map_or(var, |(_, old)| *old);
        let shorter = Clause { arity: clause.arity, body: body.into_iter().map(|own| own.renamed(rename)).collect() };
        // Outside the key, a variable that both atoms have says that its value is not NULL.
        let is_key = |column: usize| self.keys[gone.relation.index()].iter().flatten().any(|&key| key == column);
        let loses_join = |(column, term): (usize, &Term)| matches!(*term, Term::Var(var) if !is_key(column) && clause.excludes_null(var) && !shorter.excludes_null(rename(var)));
        (!gone.args.iter().enumerate().any(loses_join)).then(|| Clause::linked(clause.arity, shorter.body))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Printer;
    use crate::fixtures::{clause, schema};
    use crate::links::tests::shop;
    use crate::statistics::FanOuts;

    const PLAIN: Language = Language { comparisons: false, negation: false, recursion: false, max_variables: 32 };

    fn grammar<'a>(schema: &'a Schema, statistics: &Statistics) -> Grammar<'a> {
        Grammar::new(schema, statistics, Links::new(schema, statistics))
    }

    #[test]
    fn a_known_row_is_only_asked_for_more_constants_and_a_hub_is_not_crossed() {
        let (schema, statistics) = shop(5000);
        let clause = clause(&schema, "t(A) :- orders(B,A,phone,_,C), items(B,D)");
        let printer = Printer::lettered(&schema, &clause);
        let grammar = grammar(&schema, &statistics);
        let texts: Vec<String> =
            grammar.pruned(&clause, &PLAIN).literals.iter().map(|literal| printer.literal(literal)).collect();
        let starting = |start: &str| texts.iter().filter(|text| text.starts_with(start)).collect::<Vec<_>>();
        assert_eq!(starting("orders(B"), ["orders(B,A,_,?,_)"]);
        assert_eq!(starting("items(_"), [""; 0]);
        assert_eq!(starting("products"), ["products(D,_)", "products(D,?)"]);
    }

    #[test]
    fn atoms_of_one_row_become_one() {
        let (schema, statistics) = shop(5000);
        let merged = |text| grammar(&schema, &statistics).merged(clause(&schema, text)).to_prolog(&schema);
        assert_eq!(
            merged("t(A) :- orders(B,A,phone,_,C), orders(B,_,_,late,D), D >= 3"),
            "t(A) :- orders(_,A,phone,late,B), B >= 3."
        );
        let two_rows = "t(A) :- orders(_,A,phone,_,_), orders(_,A,_,late,_).";
        assert_eq!(merged(two_rows), two_rows);
    }

    #[test]
    fn a_wide_relation_gives_few_candidates_and_is_named() {
        let schema = schema("t:a wide:a,a,a,a,a,a,a,a,a pair:a,a");
        let clause = clause(&schema, "t(A) :- wide(A,B,C,D,E,F,G,H,I)");
        let candidates = grammar(&schema, &Statistics::default()).using(&clause, &PLAIN, 0);
        assert_eq!(candidates.narrowed, [RelationId(1)]);
        assert_eq!(candidates.literals.len(), 9 * 9 + (10 * 10 - 1));
    }

    #[test]
    fn a_wide_relation_is_not_gone_through_for_the_few_candidates_that_its_keys_leave() {
        let schema = schema("t:a wide:a,a,a,a,a,a,a,a,a,a,a,a");
        let mut statistics = Statistics::default();
        statistics.set(RelationId(1), FanOuts { columns: vec![1; 12], key: Vec::new() });
        let clause = clause(&schema, "t(A) :- wide(A,B,C,D,E,F,G,H,I,J,K,L)");
        let candidates = grammar(&schema, &statistics).using(&clause, &PLAIN, 0);
        assert_eq!((candidates.narrowed, candidates.literals.len()), (vec![RelationId(1)], 12 * 11));
    }
}
