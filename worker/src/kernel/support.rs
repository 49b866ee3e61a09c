//! RDT/DB's counts: the distinct tuples that premises lead to, and those of them that pass each test.

use std::sync::atomic::{AtomicBool, Ordering};

use hashbrown::HashMap;
use hornet_logic::query::{Answer, Cell, Hypothesis, Support};
use hornet_logic::{Atom, Clause, Counts, Error, Literal, MAX_VARIABLES, Result, Tally, Term, TypeId, Var};

use super::plan::{Planner, Projection, Vars, enumerate};
use super::step::{Binding, Source, Step};
use super::{Halt, Pass, Queue, View};
use crate::slice::{Id, NULL};

pub(crate) struct SupportPass {
    view: View,
    trials: Vec<Trial>,
    /// Each asks whether the example occurs in one argument of a relation. Most rules fail there, and many share one.
    gates: Vec<Step>,
    limit: usize,
}

struct Test {
    step: Step,
    holes: Vec<TypeId>,
    gates: Vec<usize>,
    /// If the premises use the relation that is tested.
    circle: Option<Circle>,
}

/// Tells whether premises hold of a tuple without the fact that a test has found.
struct Circle {
    proofs: Vec<Step>,
    /// For each premise of the same relation, the pairs of arguments that are equal if it is that fact.
    premises: Vec<Vec<[Source; 2]>>,
}

/// One hypothesis.
struct Trial {
    projection: Projection,
    /// The variables of a tuple, and then the constants.
    outputs: Vec<Var>,
    tuple: usize,
    constant_types: Vec<TypeId>,
    /// What the premises need of the example, as places in [`SupportPass::gates`].
    gates: Vec<usize>,
    tests: Vec<Test>,
    /// Once one example overflows, the hypothesis is void and no other need be counted.
    overflowed: AtomicBool,
}

/// What one hypothesis has counted for one filling of its constants.
#[derive(Clone, Default)]
struct Tallies {
    tuples: u64,
    /// For each test, the tuples that pass it, by the filling of its holes; and those of them that only prove themselves.
    passed: Vec<Vec<([Id; 2], [u64; 2])>>,
}

impl SupportPass {
    pub(crate) fn new(view: &View, support: &Support) -> Result<Self> {
        let (mut gates, mut places) = (Vec::new(), HashMap::new());
        let mut gates_of = |planner: &Planner, atom: &Atom| {
            let example = Term::Var(Var(0));
            let args = atom.args.iter().map(|term| if *term == example { term.clone() } else { Term::Any });
            let gate = Atom { relation: atom.relation, args: args.collect() };
            if !places.contains_key(&gate) && gate.args.contains(&example) {
                gates.push(planner.step(&Literal::Atom(gate.clone()), Vars::first(1))?);
                places.insert(gate.clone(), gates.len() - 1);
            }
            Ok::<_, Error>(Vec::from_iter(places.get(&gate).copied()))
        };
        let trial = |Hypothesis { premises, tuple, constants, tests }: &Hypothesis| {
            let planner = Planner::new(view, premises);
            let outputs: Vec<Var> = (0..*tuple as u8).map(Var).chain(constants.iter().copied()).collect();
            let wanted = outputs.iter().copied().fold(Vars::default(), Vars::with);
            let needs = premises.atoms().map(|atom| gates_of(&planner, atom)).collect::<Result<Vec<_>>>()?.concat();
            let test = |atom: &Atom| {
                let holes = atom
                    .args
                    .iter()
                    .zip(&view.slice.schema()[atom.relation].columns)
                    .filter(|(term, _)| **term == Term::Hole);
                Ok(Test {
                    step: planner.step(&Literal::Atom(atom.clone()), wanted)?,
                    holes: holes.map(|(_, column)| column.ty).collect(),
                    gates: gates_of(&planner, atom)?,
                    circle: Circle::of(view, premises, wanted, atom)?,
                })
            };
            Ok(Trial {
                projection: planner.projection(premises.body.iter().collect(), Vars::first(1), wanted)?,
                constant_types: constants.iter().map(|var| planner.types[var.index()]).collect(),
                tests: tests.iter().map(test).collect::<Result<_>>()?,
                gates: needs,
                outputs,
                tuple: *tuple,
                overflowed: AtomicBool::new(false),
            })
        };
        let trials = support.hypotheses.iter().map(trial).collect::<Result<_>>()?;
        Ok(Self { view: view.clone(), trials, gates, limit: support.max_bindings as usize })
    }
}

impl Pass for SupportPass {
    fn run(&self, queue: &Queue) -> Result<Answer> {
        let (mut binding, mut cells, mut order) = (Binding::default(), Vec::new(), Vec::new());
        let mut tests = Vec::new();
        let mut tallies: Vec<HashMap<Vec<Id>, Tallies>> = vec![HashMap::new(); self.trials.len()];
        let reservation = self.view.slice.reservation.new_empty();
        for (example, _) in queue.examples() {
            self.view.bind(example, &mut binding);
            let open = Vec::from_iter(self.gates.iter().map(|gate| gate.holds(&mut binding)));
            let passes = |gates: &[usize]| gates.iter().all(|&gate| open[gate]);
            let is_live = |trial: &Trial| passes(&trial.gates) && !trial.overflowed.load(Ordering::Relaxed);
            for (trial, tallies) in self.trials.iter().zip(&mut tallies).filter(|(trial, _)| is_live(trial)) {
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
                        cells.len() > self.limit.saturating_mul(width)
                    },
                );
                if cells.len() > self.limit.saturating_mul(width) {
                    trial.overflowed.store(true, Ordering::Relaxed);
                    continue;
                }
                let row = |start: &usize| &cells[*start..][..width];
                order.clear();
                order.extend((0..cells.len()).step_by(width));
                order.sort_unstable_by_key(row);
                order.dedup_by_key(|start| row(start));
                order.sort_by_key(|start| &row(start)[trial.tuple..]);
                tests.clear();
                tests.extend((0..trial.tests.len()).filter(|&test| passes(&trial.tests[test].gates)));
                for starts in order.chunk_by(|a, b| row(a)[trial.tuple..] == row(b)[trial.tuple..]) {
                    let constants = &row(&starts[0])[trial.tuple..];
                    if !tallies.contains_key(constants) {
                        reservation
                            .try_grow_for::<[u8; 256]>(1 + trial.tests.len())
                            .map_err(|error| error.at("the constants to be learned"))?;
                    }
                    let tallies = tallies.entry_ref(constants).or_default();
                    tallies.tuples += starts.len() as u64;
                    tallies.passed.resize(trial.tests.len(), Vec::new());
                    for row in starts.iter().map(row).take_while(|_| !tests.is_empty()) {
                        trial.outputs.iter().zip(row).for_each(|(&var, &id)| binding[var] = id);
                        for &test in &tests {
                            trial.tests[test].count(&mut binding, &self.view.halt, &mut tallies.passed[test]);
                        }
                    }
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

impl Test {
    fn count(&self, binding: &mut Binding, halt: &Halt, passed: &mut Vec<([Id; 2], [u64; 2])>) {
        let mut count = |binding: &mut Binding, filling: [Id; 2]| {
            [binding[Binding::hole(0)], binding[Binding::hole(1)]] = filling;
            let is_circular = self.circle.as_ref().is_some_and(|circle| circle.is_closed(binding, halt));
            let at = passed.binary_search_by_key(&filling, |(filling, _)| *filling).unwrap_or_else(|at| {
                passed.insert(at, (filling, [0; 2]));
                at
            });
            passed[at].1[0] += 1;
            passed[at].1[1] += u64::from(is_circular);
        };
        if self.holes.is_empty() {
            self.step.holds(binding).then(|| count(binding, [NULL; 2]));
            return;
        }
        let mut fillings = Vec::new();
        self.step.any(binding, |binding| {
            fillings.push([0, self.holes.len() - 1].map(|hole| binding[Binding::hole(hole)]));
            false
        });
        fillings.sort_unstable();
        fillings.dedup();
        fillings.into_iter().filter(|filling| !filling.contains(&NULL)).for_each(|filling| count(binding, filling));
    }
}

impl Circle {
    fn of(view: &View, premises: &Clause, bound: Vars, test: &Atom) -> Result<Option<Self>> {
        if premises.atoms().all(|atom| atom.relation != test.relation) {
            return Ok(None);
        }
        let columns = &view.slice.schema()[test.relation].columns;
        let (mut opened, mut pairs) = (premises.clone(), Vec::new());
        let mut fresh = (premises.variable_count()..MAX_VARIABLES).map(|index| Var(index as u8));
        for literal in &mut opened.body {
            let Literal::Atom(premise) = literal else { continue };
            if premise.relation != test.relation {
                continue;
            }
            let (mut own, mut holes) = (Vec::new(), (0..).map(Binding::hole));
            for ((have, want), column) in premise.args.iter_mut().zip(&test.args).zip(columns) {
                if *have == Term::Any && *want != Term::Any {
                    *have = fresh.next().map_or(Term::Any, Term::Var);
                }
                let mut source = |term: &Term| match term {
                    Term::Var(var) => Some(Source::Var(*var)),
                    Term::Constant(text) => Some(Source::Id(view.slice.dictionary(column.ty).find(text))),
                    Term::Hole => holes.next().map(Source::Var),
                    Term::Any | Term::Until(_) => None,
                };
                own.extend(source(have).zip(source(want)).map(<[Source; 2]>::from));
            }
            pairs.push(own);
        }
        let proofs = Planner::new(view, &opened).sequence(opened.body.iter().collect(), bound, false)?;
        Ok(Some(Self { proofs, premises: pairs }))
    }

    /// Whether every proof of the tuple uses the fact.
    fn is_closed(&self, binding: &mut Binding, halt: &Halt) -> bool {
        !enumerate(&self.proofs, binding, halt, &mut |binding| {
            self.premises.iter().all(|pairs| pairs.iter().any(|&[have, want]| binding.read(have) != binding.read(want)))
        })
    }
}

impl Trial {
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
            for (test, (Test { holes, .. }, passed)) in (0..).zip(self.tests.iter().zip(passed)) {
                passed.into_iter().for_each(|(filling, [tuples, circular])| {
                    let mut counts = counts(tuples);
                    counts.pos.always = circular;
                    answer.add(
                        Cell::Candidate(index, test),
                        [values.clone(), constants(holes, &filling)].concat(),
                        counts,
                    )
                });
            }
            answer.add(Cell::Clause(index), values, counts(tuples));
        }
    }
}
