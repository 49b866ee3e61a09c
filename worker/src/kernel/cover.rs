//! Which examples whole clauses cover. One proof is enough, so no bindings are kept.

use hashbrown::HashMap;
use hornet_logic::query::{Answer, Cell};
use hornet_logic::{Clause, Constant, Counts, Result, Tally};

use super::memo::{Coverage, Memo};
use super::plan::{Goal, Planner, Vars, solve};
use super::step::Binding;
use super::{Pass, Queue, View};
use crate::slice::NULL;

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

/// Counts the examples that clauses cover.
pub(crate) struct CoverPass {
    view: View,
    provers: Vec<Prover>,
    grouping: Grouping,
}

/// What each row of the answer is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Grouping {
    Clause,
    /// A combination of clauses.
    Pattern,
    Example,
}

impl CoverPass {
    pub(crate) fn new(view: &View, clauses: &[Clause], grouping: Grouping) -> Result<Self> {
        Ok(Self {
            view: view.clone(),
            provers: clauses.iter().map(|clause| Prover::new(view, clause)).collect::<Result<_>>()?,
            grouping,
        })
    }

    fn arguments(&self, example: usize) -> Vec<Option<Constant>> {
        let slice = &self.view.slice;
        let columns = slice.head(example).iter().zip(&slice.schema().target().columns);
        columns.map(|(&id, column)| (id != NULL).then(|| slice.dictionary(column.ty).constant(id))).collect()
    }
}

impl Pass for CoverPass {
    fn run(&self, queue: &Queue) -> Result<Answer> {
        let mut binding = Binding::default();
        let mut pattern = Vec::new();
        let mut answer = Answer::default();
        let mut patterns: HashMap<Vec<bool>, Counts> = HashMap::new();
        let mut clauses = vec![Counts::default(); self.provers.len()];
        for (example, class) in queue.examples() {
            let verdicts = self.provers.iter().map(|prover| prover.covers(example, &mut binding));
            if self.grouping == Grouping::Clause {
                clauses
                    .iter_mut()
                    .zip(verdicts)
                    .for_each(|(counts, covered)| counts[class].examples += u64::from(covered));
                continue;
            }
            pattern.clear();
            pattern.extend(verdicts);
            if self.grouping == Grouping::Pattern {
                patterns.entry_ref(pattern.as_slice()).or_default()[class].examples += 1;
            } else {
                let counts = Counts::from_fn(|own| Tally::of_examples(u64::from(own == class)));
                answer.add_example(self.arguments(example), &pattern, counts);
            }
        }
        (0..).zip(clauses).for_each(|(index, counts)| answer.add(Cell::Clause(index), Vec::new(), counts));
        patterns.into_iter().for_each(|(pattern, counts)| answer.add_pattern(&pattern, counts));
        Ok(answer)
    }
}
