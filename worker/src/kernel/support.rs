//! RDT/DB's counts: the distinct tuples that premises lead to, and those of them that pass each test.

use std::sync::atomic::{AtomicBool, Ordering};

use hashbrown::HashMap;
use hornet_logic::query::{Answer, Cell, Hypothesis, Support};
use hornet_logic::{Counts, Literal, Result, Tally, Term, TypeId, Var};

use super::plan::{Planner, Projection, Vars};
use super::step::{Binding, Step};
use super::{Pass, Queue, View};
use crate::slice::{Id, NULL};

pub(crate) struct SupportPass {
    view: View,
    trials: Vec<Trial>,
    limit: usize,
}

/// One hypothesis.
struct Trial {
    projection: Projection,
    /// The variables of a tuple, and then the constants.
    outputs: Vec<Var>,
    tuple: usize,
    constant_types: Vec<TypeId>,
    /// Each with the types of its holes.
    tests: Vec<(Step, Vec<TypeId>)>,
    /// Once one example overflows, the hypothesis is void and no other need be counted.
    overflowed: AtomicBool,
}

/// What one hypothesis has counted for one filling of its constants.
#[derive(Clone, Default)]
struct Tallies {
    tuples: u64,
    /// For each test, the tuples that pass it, by the filling of its holes.
    passed: Vec<Vec<([Id; 2], u64)>>,
}

impl SupportPass {
    pub(crate) fn new(view: &View, support: &Support) -> Result<Self> {
        let trial = |Hypothesis { premises, tuple, constants, tests }: &Hypothesis| {
            let planner = Planner::new(view, premises);
            let outputs: Vec<Var> = (0..*tuple as u8).map(Var).chain(constants.iter().copied()).collect();
            let wanted = outputs.iter().copied().fold(Vars::default(), Vars::with);
            let test = |atom: &hornet_logic::Atom| {
                let holes = atom
                    .args
                    .iter()
                    .zip(&view.slice.schema()[atom.relation].columns)
                    .filter(|(term, _)| **term == Term::Hole);
                Ok((planner.step(&Literal::Atom(atom.clone()), wanted)?, holes.map(|(_, column)| column.ty).collect()))
            };
            Ok(Trial {
                projection: planner.projection(premises.body.iter().collect(), Vars::first(1), wanted)?,
                constant_types: constants.iter().map(|var| planner.types[var.index()]).collect(),
                tests: tests.iter().map(test).collect::<Result<_>>()?,
                outputs,
                tuple: *tuple,
                overflowed: AtomicBool::new(false),
            })
        };
        Ok(Self {
            view: view.clone(),
            trials: support.hypotheses.iter().map(trial).collect::<Result<_>>()?,
            limit: support.max_bindings as usize,
        })
    }
}

impl Pass for SupportPass {
    fn run(&self, queue: &Queue) -> Result<Answer> {
        let (mut binding, mut cells, mut order) = (Binding::default(), Vec::new(), Vec::new());
        let mut tallies: Vec<HashMap<Vec<Id>, Tallies>> = vec![HashMap::new(); self.trials.len()];
        let reservation = self.view.slice.reservation.new_empty();
        for (example, _) in queue.examples() {
            for (trial, tallies) in
                self.trials.iter().zip(&mut tallies).filter(|(trial, _)| !trial.overflowed.load(Ordering::Relaxed))
            {
                let width = trial.outputs.len();
                self.view.bind(example, &mut binding);
                cells.clear();
                trial.projection.each(
                    &mut binding,
                    &self.view.halt,
                    |_| true,
                    |binding| {
                        if trial.outputs.iter().all(|&var| binding[var] != NULL) {
                            cells.extend(trial.outputs.iter().map(|&var| binding[var]));
                        }
                        cells.len() > self.limit * width
                    },
                );
                if cells.len() > self.limit * width {
                    trial.overflowed.store(true, Ordering::Relaxed);
                    continue;
                }
                let row = |start: &usize| &cells[*start..][..width];
                order.clear();
                order.extend((0..cells.len()).step_by(width));
                order.sort_unstable_by_key(row);
                order.dedup_by_key(|start| row(start));
                for row in order.iter().map(row) {
                    if !tallies.contains_key(&row[trial.tuple..]) {
                        reservation
                            .try_grow_for::<[u8; 256]>(1 + trial.tests.len())
                            .map_err(|error| error.at("the constants to be learned"))?;
                    }
                    trial.test(row, &mut binding, tallies.entry_ref(&row[trial.tuple..]).or_default());
                }
            }
        }
        let mut answer = Answer::default();
        (0..)
            .zip(self.trials.iter().zip(tallies))
            .for_each(|(index, (trial, tallies))| trial.report(&self.view, index, tallies, &mut answer));
        Ok(answer)
    }
}

impl Trial {
    fn test(&self, row: &[Id], binding: &mut Binding, tallies: &mut Tallies) {
        self.outputs.iter().zip(row).for_each(|(&var, &id)| binding[var] = id);
        tallies.tuples += 1;
        tallies.passed.resize(self.tests.len(), Vec::new());
        for ((step, holes), passed) in self.tests.iter().zip(&mut tallies.passed) {
            let mut count = |filling: [Id; 2]| match passed.binary_search_by_key(&filling, |(filling, _)| *filling) {
                Ok(index) => passed[index].1 += 1,
                Err(index) => passed.insert(index, (filling, 1)),
            };
            if holes.is_empty() {
                step.holds(binding).then(|| count([NULL; 2]));
                continue;
            }
            let mut fillings = Vec::new();
            step.any(binding, |binding| {
                fillings.push([0, holes.len() - 1].map(|hole| binding[Binding::hole(hole)]));
                false
            });
            fillings.sort_unstable();
            fillings.dedup();
            fillings.into_iter().filter(|filling| !filling.contains(&NULL)).for_each(count);
        }
    }

    fn report(&self, view: &View, index: u32, tallies: HashMap<Vec<Id>, Tallies>, answer: &mut Answer) {
        let counts = |tuples: u64| Counts { pos: Tally::of_examples(tuples), neg: Tally::default() };
        let constants = |types: &[TypeId], ids: &[Id]| {
            types.iter().zip(ids).map(|(&ty, &id)| view.slice.dictionary(ty).constant(id)).collect::<Vec<_>>()
        };
        if self.overflowed.load(Ordering::Relaxed) {
            return answer.add(Cell::Overflow(index), Vec::new(), counts(1));
        }
        for (ids, Tallies { tuples, passed }) in tallies {
            let values = constants(&self.constant_types, &ids);
            for (test, ((_, holes), passed)) in (0..).zip(self.tests.iter().zip(passed)) {
                passed.into_iter().for_each(|(filling, tuples)| {
                    answer.add(
                        Cell::Candidate(index, test),
                        [values.clone(), constants(holes, &filling)].concat(),
                        counts(tuples),
                    )
                });
            }
            answer.add(Cell::Clause(index), values, counts(tuples));
        }
    }
}
