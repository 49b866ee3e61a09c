//! Which examples whole clauses cover. One proof is enough, so no bindings are kept.

use hashbrown::HashMap;
use hornet_logic::query::{Answer, Cell};
use hornet_logic::{Clause, Counts, Result};

use super::memo::{Coverage, Memo};
use super::plan::{Goal, Planner, Vars, solve};
use super::step::Binding;
use super::{Pass, Queue, View};

pub(super) struct Prover {
    view: View,
    goals: Vec<Goal>,
    coverage: Coverage,
}

impl Prover {
    pub(super) fn new(view: &View, clause: &Clause) -> Result<Self> {
        let goals = Planner::new(view, clause).goals(clause.body.iter().collect(), Vars::first(clause.arity))?;
        Ok(Self { view: view.clone(), goals, coverage: Memo::coverage(&view.slice, clause) })
    }

    #[inline]
    pub(super) fn covers(&self, example: usize, binding: &mut Binding) -> bool {
        self.coverage.get(example).unwrap_or_else(|| {
            self.view.bind(example, binding);
            let covered = solve(&self.goals, binding, &self.view.halt);
            if !self.view.halt.is_set() {
                self.coverage.set(example, covered);
            }
            covered
        })
    }
}

/// Counts examples for each clause, or for each pattern of clauses that cover them.
pub(crate) struct CoverPass {
    provers: Vec<Prover>,
    by_pattern: bool,
}

impl CoverPass {
    pub(crate) fn new(view: &View, clauses: &[Clause], by_pattern: bool) -> Result<Self> {
        Ok(Self { provers: clauses.iter().map(|clause| Prover::new(view, clause)).collect::<Result<_>>()?, by_pattern })
    }
}

impl Pass for CoverPass {
    fn run(&self, queue: &Queue) -> Result<Answer> {
        let (mut binding, mut pattern) = (Binding::default(), String::new());
        let mut patterns: HashMap<String, Counts> = HashMap::new();
        let mut clauses = vec![Counts::default(); self.provers.len()];
        for (example, class) in queue.examples() {
            let verdicts = self.provers.iter().map(|prover| prover.covers(example, &mut binding));
            if self.by_pattern {
                pattern.clear();
                pattern.extend(verdicts.map(|covered| if covered { '1' } else { '0' }));
                patterns.entry_ref(&pattern).or_default()[class].examples += 1;
            } else {
                clauses
                    .iter_mut()
                    .zip(verdicts)
                    .for_each(|(counts, covered)| counts[class].examples += u64::from(covered));
            }
        }
        let mut answer = Answer::default();
        (0..).zip(clauses).for_each(|(index, counts)| answer.add(Cell::Clause(index), Vec::new(), counts));
        patterns.into_iter().for_each(|(pattern, counts)| answer.add(Cell::Pattern, vec![pattern.into()], counts));
        Ok(answer)
    }
}
