//! The clauses that a search may write.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use hornet_logic::candidates::{Candidates, Counted, Language};
use hornet_logic::containment::subsumes;
use hornet_logic::{Clause, Literal, Term, features, parse_clause};
use parking_lot::Mutex;

use super::Draft;
use super::constants::SHORTLIST;
use super::search::Search;

/// The recursion that is ruled out in the search for one rule.
#[derive(Default)]
pub(super) struct Recursion {
    /// Recursive rules that were found to lean only on each other's conclusions.
    unfounded: Mutex<Vec<Clause>>,
    seeks_base: AtomicBool,
}

impl Search<'_> {
    /// Forgets what was known of the search for the last rule.
    pub(super) fn begin_rule(&self) {
        self.recursion.unfounded.lock().clear();
        *self.leader.lock() = None;
    }

    /// Leaves a recursive rule and its refinements out of the search for this rule.
    pub(super) fn ban(&self, rule: Clause) {
        self.recursion.unfounded.lock().push(rule);
    }

    pub(super) async fn without_recursion<T>(&self, search: impl Future<Output = T>) -> T {
        self.recursion.seeks_base.store(true, Ordering::Relaxed);
        let outcome = search.await;
        self.recursion.seeks_base.store(false, Ordering::Relaxed);
        outcome
    }

    pub(super) fn language(&self) -> Language {
        Language {
            comparisons: true,
            negation: self.settings.negation,
            recursion: self.settings.recursion
                && !self.recursion.seeks_base.load(Ordering::Relaxed)
                && self.recursion.unfounded.lock().len() <= SHORTLIST,
            max_variables: self.settings.max_variables,
        }
    }

    /// The candidates for a clause, without those that would add nothing.
    pub(super) fn candidates(&self, clause: &Clause) -> Vec<Literal> {
        self.noted(self.grammar.pruned(clause, &self.language()))
    }

    /// The candidates that use a variable numbered `first` or higher.
    pub(super) fn candidates_using(&self, clause: &Clause, first: usize) -> Vec<Literal> {
        self.noted(self.grammar.using(clause, &self.language(), first))
    }

    fn noted(&self, candidates: Candidates) -> Vec<Literal> {
        self.findings.lock().narrowed.extend(candidates.narrowed);
        candidates.literals
    }

    /// A clause with one more literal, which becomes part of an atom that a key makes the same row.
    pub(super) fn refined(&self, clause: &Clause, literal: &Literal) -> Clause {
        self.grammar.merged(self.grammar.extended(clause, literal))
    }

    /// Whether a literal only says more of a row that the clause has.
    pub(super) fn is_known_row(&self, clause: &Clause, literal: &Literal) -> bool {
        matches!(literal, Literal::Atom(atom) if self.grammar.same_row(clause, atom).is_some())
    }

    /// Whether a clause is within the limits, crosses no hub, and is not a rule that proved nothing.
    pub(super) fn allows(&self, clause: &Clause) -> bool {
        let is_unfounded =
            || clause.is_recursive() && self.recursion.unfounded.lock().iter().any(|rule| subsumes(rule, clause));
        self.is_within_limits(clause) && !is_unfounded() && self.grammar.links().reach(self.schema, clause)
    }

    /// If it is not, that is noted.
    pub(super) fn is_within_limits(&self, clause: &Clause) -> bool {
        let atoms = clause.body.iter().filter_map(Literal::atom).count();
        let limits = [
            (
                atoms > self.settings.max_literals || clause.body.len() > 3 * self.settings.max_literals,
                "--max-literals",
            ),
            (clause.variable_count() > self.settings.max_variables, "--max-variables"),
        ];
        limits.into_iter().find(|(is_past, _)| *is_past).map(|(_, flag)| self.note_limit(flag)).is_none()
    }

    /// Whether each atom has the arguments bound that one of its modes asks for.
    pub(super) fn obeys_modes(&self, clause: &Clause) -> bool {
        let mut bound = clause.arity;
        clause.body.iter().filter_map(Literal::atom).all(|atom| {
            let obeys = self.schema[atom.relation].admits(|column| match &atom.args[column] {
                Term::Var(var) => var.index() < bound,
                term => *term != Term::Any,
            });
            bound = atom.variables().map(|var| var.index() + 1).fold(bound, usize::max);
            obeys
        })
    }

    /// To deny one constant of a known row takes a second atom, so it is left out if naming another does as well.
    pub(super) fn drop_idle_negations(&self, clause: &Clause, literals: &mut Vec<Counted>) {
        let covered = |counted: &Counted| (counted.counts.pos.covered, counted.counts.neg.covered);
        let named: BTreeSet<_> =
            literals.iter().filter(|counted| self.is_known_row(clause, &counted.literal)).map(covered).collect();
        literals.retain(|counted| match &counted.literal {
            Literal::Not(atom) => !named.contains(&covered(counted)) || self.grammar.same_row(clause, atom).is_none(),
            _ => true,
        });
    }

    /// The rules of a draft if plain clauses can say them, or with no draft those of a theory, each in an order that reads well.
    pub(super) fn as_clauses(&self, draft: Option<&Draft>, theory: Vec<Clause>) -> Option<Vec<Clause>> {
        let layout = self.job.dataset.layout();
        let clause = |rule: &features::Rule| {
            let text = Some(rule.to_prolog(&layout, None)).filter(|text| !features::has_features(text))?;
            Some(self.grammar.merged(parse_clause(self.schema, &text).ok()?.clause))
        };
        let theory = draft.map_or(Some(theory), |draft| draft.rules.iter().map(clause).collect())?;
        let arranged =
            |rule: Clause| Some(rule.arranged()).filter(|arranged| self.obeys_modes(arranged)).unwrap_or(rule);
        Some(theory.into_iter().map(arranged).collect())
    }
}
