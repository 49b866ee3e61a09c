//! What a search notes for the person who runs it.

use std::collections::BTreeSet;

use hornet_logic::{Clause, Literal, Printer, RelationId};

use super::search::Search;

/// What a search has noticed on its way. None of it affects the model.
#[derive(Default)]
pub(super) struct Findings {
    /// One for each candidate atom that was counted exactly, and one for each clause that was tested.
    pub(super) joins: u64,
    pub(super) queries: u64,
    pub(super) work: u64,
    /// The relations that the examples lead to no row of.
    pub(super) unreached: Vec<RelationId>,
    /// The relations that are too wide for every combination of their arguments to be tried.
    pub(super) narrowed: BTreeSet<RelationId>,
    /// Literals that gave an example too many bindings.
    pub(super) skipped: BTreeSet<String>,
    /// Relations whose further atoms multiply an example's rows too much to be looked past.
    pub(super) not_looked_past: BTreeSet<RelationId>,
    /// The flags whose limits cut a clause short.
    pub(super) limits: BTreeSet<&'static str>,
    /// Whether the search was ended by its budget.
    pub(super) is_spent: bool,
    /// Whether the rules are exact, yet longer than a list of the labels.
    pub(super) may_be_chance: bool,
    /// The last rule that was turned down, and why.
    pub(super) rejected: Option<String>,
}

impl Search<'_> {
    pub(super) fn reject(&self, rule: &Clause, reason: &str) {
        let rule = rule.to_named_prolog(self.schema);
        tracing::debug!(rule, reason, "turned down");
        self.findings.lock().rejected = Some(format!("`{rule}` was turned down: {reason}"));
    }

    /// Notes that the last atom of a clause gives too many bindings to be built on.
    pub(super) fn note_skipped(&self, clause: &Clause) {
        let last = clause.body.iter().rfind(|literal| matches!(literal, Literal::Atom(_)));
        self.findings
            .lock()
            .skipped
            .extend(last.map(|literal| Printer::lettered(self.schema, clause).literal(literal)));
    }

    pub(super) fn note_not_looked_past(&self, clause: &Clause) {
        self.findings.lock().not_looked_past.extend(clause.atoms().last().map(|atom| atom.relation));
    }

    pub(super) fn note_limit(&self, flag: &'static str) {
        self.findings.lock().limits.insert(flag);
    }

    /// A lookahead meets the usual limits far from any good rule. They are worth naming only if a rule is near one.
    pub(super) fn keep_limits_that_bind(&self, theory: &[Clause]) {
        let (given, settings) = (&self.job.choices.options, self.settings);
        let is_near = |size: fn(&Clause) -> usize, most: usize| theory.iter().any(|rule| size(rule) + 2 > most);
        self.findings.lock().limits.retain(|&flag| match flag {
            "--max-literals" => {
                given.max_literals.is_some() || is_near(|rule| rule.relations().count(), settings.max_literals)
            }
            _ => given.max_variables.is_some() || is_near(Clause::variable_count, settings.max_variables),
        });
    }

    pub(super) fn note(&self, note: impl FnOnce(&mut Findings)) {
        note(&mut self.findings.lock());
    }

    pub(super) fn into_findings(self) -> Findings {
        Findings { work: self.budget.spent(), ..self.findings.into_inner() }
    }
}
