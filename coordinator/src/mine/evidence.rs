//! Has the workers count pos, neg, concl and negconcl. Rules with the same premises share one join.
//!
//! A conclusion fails where the task lists a negative example of it. With none listed, one that has
//! constants fails where its relation has only other constants, and any other where it does not hold.

use std::collections::{BTreeMap, HashMap};

use hornet_logic::mining::{Evidence, MinedRule, Skeleton};
use hornet_logic::query::{Answer, Cell, Hypothesis, Query, Split, Support, Work};
use hornet_logic::{Atom, Clause, Constant, Literal, RelationId, Result, Term, TypeId, Var};

use crate::census::Census;
use crate::job::Job;

/// The most rules in one query.
const BATCH: usize = 20_000;

pub(super) struct Tester<'a> {
    job: &'a Job<'a>,
    opposite: Option<(RelationId, RelationId)>,
    /// The tuples of an atom, for each filling of its holes.
    extensions: HashMap<Atom, HashMap<Vec<Constant>, u64>>,
    domains: HashMap<TypeId, u64>,
    /// The sets of premises that had too many tuples to be counted.
    pub(super) overflows: usize,
}

/// Where a conclusion fails.
enum Failure {
    /// Where this holds.
    Listed(Atom),
    /// Where this holds and the conclusion does not.
    Within(Atom),
    Elsewhere,
}

/// Is told each rule of the skeleton with this index that has a supporting tuple, or that it was not counted.
type Judge<'a> = dyn FnMut(usize, Option<(MinedRule, Evidence)>) + Send + 'a;

impl<'a> Tester<'a> {
    pub(super) fn new(job: &'a Job<'a>, opposite: Option<(RelationId, RelationId)>) -> Self {
        Self { job, opposite, extensions: HashMap::new(), domains: HashMap::new(), overflows: 0 }
    }

    /// Counts hypotheses over all values of a type.
    pub(super) async fn ask(&self, ty: TypeId, hypotheses: Vec<Hypothesis>) -> Result<Answer> {
        let work = Work::Support(Support { hypotheses, max_bindings: self.job.settings.max_bindings });
        self.job.on(self.job.dataset.over_domain(ty))?.counter().ask(Query::all(Split::Train, work)).await
    }

    pub(super) async fn test(&mut self, skeletons: &[Skeleton], judge: &mut Judge<'_>) -> Result<()> {
        let mut by_type = BTreeMap::<TypeId, Vec<usize>>::new();
        for (index, skeleton) in skeletons.iter().enumerate() {
            by_type.entry(self.types(&skeleton.conclusion)[0]).or_default().push(index);
        }
        for (ty, indexes) in by_type {
            for batch in indexes.chunks(BATCH) {
                let (hypotheses, places) = self.hypotheses(batch.iter().map(|&index| &skeletons[index]));
                let answer = self.ask(ty, hypotheses).await?;
                let overflows = |hypothesis| answer.get(Cell::Overflow(hypothesis)).pos.examples > 0;
                self.overflows += (0..=places[places.len() - 1].0).filter(|&hypothesis| overflows(hypothesis)).count();
                for (&index, place) in batch.iter().zip(places) {
                    if overflows(place.0) {
                        judge(index, None);
                    } else if answer.values(Cell::Candidate(place.0, place.1)).next().is_some() {
                        self.prepare(&skeletons[index]).await?;
                        self.rules(&skeletons[index], &answer, place).for_each(|rule| judge(index, Some(rule)));
                    }
                }
            }
        }
        Ok(())
    }

    /// The hypotheses, and for each skeleton its hypothesis and its tests of holding and of failing.
    fn hypotheses<'s>(&self, skeletons: impl Iterator<Item = &'s Skeleton>) -> (Vec<Hypothesis>, Vec<(u32, u32, u32)>) {
        let mut hypotheses = Vec::<Hypothesis>::new();
        let mut places = Vec::new();
        for skeleton @ Skeleton { premises, constants, conclusion } in skeletons {
            if hypotheses.last().is_none_or(|last| last.premises != *premises || last.constants != *constants) {
                hypotheses.push(Hypothesis {
                    premises: premises.clone(),
                    tuple: premises.arity,
                    constants: constants.clone(),
                    tests: Vec::new(),
                });
            }
            let last = hypotheses.len() - 1;
            let tests = &mut hypotheses[last].tests;
            let mut test = |atom: &Atom| {
                tests.iter().position(|other| other == atom).unwrap_or_else(|| {
                    tests.push(atom.clone());
                    tests.len() - 1
                }) as u32
            };
            let holds = test(conclusion);
            let fails = match self.failure(skeleton, conclusion) {
                Failure::Listed(atom) | Failure::Within(atom) => test(&atom),
                Failure::Elsewhere => holds,
            };
            places.push((last as u32, holds, fails));
        }
        (hypotheses, places)
    }

    fn failure(&self, skeleton: &Skeleton, conclusion: &Atom) -> Failure {
        if let Some((_, negatives)) = self.opposite.filter(|(positives, _)| *positives == conclusion.relation) {
            return Failure::Listed(Atom { relation: negatives, args: conclusion.args.clone() });
        }
        let blank = |term: &Term| {
            if matches!(term, Term::Var(var) if var.index() < skeleton.premises.arity) {
                term.clone()
            } else {
                Term::Any
            }
        };
        let applies = Atom { relation: conclusion.relation, args: conclusion.args.iter().map(blank).collect() };
        if applies == *conclusion { Failure::Elsewhere } else { Failure::Within(applies) }
    }

    /// The type of each variable of an atom that has them all, from 0.
    fn types(&self, atom: &Atom) -> Vec<TypeId> {
        let column = |var: u8| atom.args.iter().position(|term| *term == Term::Var(Var(var)));
        (0..).map_while(column).map(|column| self.job.dataset.schema[atom.relation].columns[column].ty).collect()
    }

    /// Counts what a skeleton's concl and negconcl need.
    async fn prepare(&mut self, skeleton: &Skeleton) -> Result<()> {
        let open = skeleton.open_conclusion();
        let mut atoms = Vec::new();
        let types = self.types(&open);
        match self.failure(skeleton, &open) {
            Failure::Listed(atom) | Failure::Within(atom) => atoms.push(atom),
            Failure::Elsewhere => {
                for &ty in &types {
                    if !self.domains.contains_key(&ty) {
                        let census =
                            Census::take(self.job.on(self.job.dataset.over_domain(ty))?.counter(), Split::Train)
                                .await?;
                        self.domains.insert(ty, census.examples.neg);
                    }
                }
            }
        }
        atoms.push(open);
        atoms.retain(|atom| !self.extensions.contains_key(atom));
        for atom in atoms {
            let mut premise = atom.clone();
            let mut constants = Vec::new();
            for hole in premise.args.iter_mut().filter(|term| **term == Term::Hole) {
                constants.push(Var((types.len() + constants.len()) as u8));
                *hole = Term::Var(constants[constants.len() - 1]);
            }
            let premises = Clause { arity: types.len(), body: vec![Literal::Atom(premise)] };
            let answer = self
                .ask(types[0], vec![Hypothesis { premises, tuple: types.len(), constants, tests: Vec::new() }])
                .await?;
            self.extensions.insert(
                atom,
                answer.values(Cell::Clause(0)).map(|(values, counts)| (values.to_vec(), counts.pos.examples)).collect(),
            );
        }
        Ok(())
    }

    fn rules<'s>(
        &'s self,
        skeleton: &'s Skeleton,
        answer: &'s Answer,
        (hypothesis, holds, fails): (u32, u32, u32),
    ) -> impl Iterator<Item = (MinedRule, Evidence)> + 's {
        let open = skeleton.open_conclusion();
        let failure = self.failure(skeleton, &open);
        answer.values(Cell::Candidate(hypothesis, holds)).map(move |(values, counts)| {
            let rule = skeleton.filled(values);
            let pos = counts.pos.examples;
            let constants = &values[..skeleton.constants.len()];
            let learned = rule.conclusion.args.iter().zip(&open.args).filter_map(|pair| {
                if let (Term::Constant(text), Term::Hole) = pair { Some(text.clone()) } else { None }
            });
            let filling: Vec<Constant> = learned.collect();
            let size = |atom: &Atom, filling: &[Constant]| self.extensions[atom].get(filling).copied().unwrap_or(0);
            let concl = size(&open, &filling);
            let count = |cell, values: &[Constant]| answer.get_with(cell, values).pos.examples;
            let (neg, negconcl) = match &failure {
                Failure::Listed(atom) => (count(Cell::Candidate(hypothesis, fails), values), size(atom, &filling)),
                Failure::Within(atom) => {
                    (count(Cell::Candidate(hypothesis, fails), constants) - pos, size(atom, &[]).saturating_sub(concl))
                }
                Failure::Elsewhere => {
                    let world =
                        self.types(&open).iter().fold(1, |product: u64, ty| product.saturating_mul(self.domains[ty]));
                    (count(Cell::Clause(hypothesis), constants) - pos, world.saturating_sub(concl))
                }
            };
            (rule, Evidence { pos, neg, concl, negconcl })
        })
    }
}
