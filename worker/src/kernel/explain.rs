//! One proof of one example, or the literal at which each rule fails.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};
use hornet_logic::query::{Attempt, Explanation};
use hornet_logic::{Clause, RelationId, Result, Term};

use super::plan::{Planner, Vars, enumerate};
use super::step::Binding;
use super::{Assumed, View, fixpoint};
use crate::slice::{Id, NULL};

const MAX_LEMMAS: usize = 200;

pub(crate) fn explain(view: &View, rules: &[Clause], example: usize) -> Result<Explanation> {
    let (view, head) = (view.running(rules, Assumed::None)?, view.slice.head(example));
    let derived =
        if rules.iter().any(Clause::is_recursive) { fixpoint::derivation_order(&view, rules)? } else { Vec::new() };
    let explainer = Explainer { view: &view, ages: derived.chunks_exact(head.len()).zip(0..).collect() };
    let (mut explanation, mut pending) = (Explanation::default(), VecDeque::new());
    for (index, rule) in rules.iter().enumerate() {
        for holding in (0..=rule.body.len()).rev() {
            if let Some((attempt, subgoals)) = explainer.attempt(index, rule, holding, head)? {
                if holding == rule.body.len() {
                    pending.extend(subgoals);
                }
                explanation.attempts.push(attempt);
                break;
            }
        }
    }
    let mut seen = HashSet::new();
    while explanation.lemmas.len() < MAX_LEMMAS
        && let Some(fact) = pending.pop_front()
    {
        if seen.insert(fact.clone()) {
            let mut proofs = rules
                .iter()
                .enumerate()
                .filter_map(|(index, rule)| explainer.attempt(index, rule, rule.body.len(), &fact).transpose());
            if let Some((lemma, subgoals)) = proofs.next().transpose()? {
                explanation.lemmas.push(lemma);
                pending.extend(subgoals);
            }
        }
    }
    Ok(explanation)
}

struct Explainer<'a> {
    view: &'a View,
    /// The order in which target facts were derived. A proof uses only earlier ones, so it is no circle.
    ages: HashMap<&'a [Id], usize>,
}

impl Explainer<'_> {
    /// A solution of a rule's first literals, and the target facts that it uses.
    fn attempt(
        &self,
        index: usize,
        rule: &Clause,
        holding: usize,
        head: &[Id],
    ) -> Result<Option<(Attempt, Vec<Vec<Id>>)>> {
        let prefix = Clause { arity: rule.arity, body: rule.body[..holding].to_vec() };
        let slice = &self.view.slice;
        let planner = Planner::new(self.view, &prefix);
        let steps = planner.sequence(prefix.body.iter().collect(), Vars::first(rule.arity), false)?;
        let mut binding = Binding::default();
        let mut found = None;
        let age = self.ages.get(head).copied().unwrap_or(usize::MAX);
        binding.0[..head.len()].copy_from_slice(head);
        enumerate(&steps, &mut binding, &self.view.halt, &mut |binding| {
            let value = |(term, column): (&Term, &hornet_logic::Column)| match term {
                Term::Var(var) => binding[*var],
                Term::Constant(text) => slice.dictionary(column.ty).find(text),
                _ => NULL,
            };
            let recursive = prefix.atoms().filter(|atom| atom.relation == RelationId::TARGET);
            let subgoals: Vec<Vec<Id>> = recursive
                .map(|atom| atom.args.iter().zip(&slice.schema().target().columns).map(value).collect())
                .collect();
            if subgoals.iter().all(|fact| self.ages.get(&fact[..]).is_none_or(|&other| other < age)) {
                let values = planner
                    .types
                    .iter()
                    .zip(binding.0)
                    .map(|(&ty, id)| (id != NULL).then(|| slice.dictionary(ty).constant(id)));
                found = Some((Attempt { rule: index, holding, values: values.collect() }, subgoals));
            }
            found.is_some()
        });
        Ok(found)
    }
}
