//! Has the workers count pos, neg, concl and negconcl. Rules with the same premises share one join.
//!
//! A conclusion fails where the task lists a negative example of it. With none listed, one that has
//! constants fails where its relation has only other constants, and any other where it does not hold.
//! A tuple whose premises hold only by the very fact that is concluded counts neither for a rule nor against it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use hornet_logic::links::{Link, keys};
use hornet_logic::mining::{Criterion, Evidence, Form, Joins, MinedRule, Skeleton};
use hornet_logic::query::{Answer, Cell, Hypothesis, Query, Sample, Selection, Split, Support, Work};
use hornet_logic::{Atom, Clause, Constant, Literal, RelationId, Result, Term, TypeId, Var};

use crate::census::{Census, Patterns};
use crate::job::Job;

/// The most rules in one query.
const BATCH: usize = 20_000;
/// Rules are first tried on one in this many values.
const SCREEN: u64 = 16;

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

/// A skeleton's hypothesis in a query, and its tests of holding and of failing.
type Place = (u32, u32, u32);

impl<'a> Tester<'a> {
    pub(super) fn new(job: &'a Job<'a>, opposite: Option<(RelationId, RelationId)>) -> Self {
        Self { job, opposite, extensions: HashMap::new(), domains: HashMap::new(), overflows: 0 }
    }

    /// Counts hypotheses over all values of a type.
    pub(super) async fn ask(&self, ty: TypeId, hypotheses: Vec<Hypothesis>, max_bindings: u64) -> Result<Answer> {
        self.ask_on(Sample::ALL, ty, Support { hypotheses, max_bindings }).await
    }

    async fn ask_on(&self, sample: Sample, ty: TypeId, support: Support) -> Result<Answer> {
        let query = Query { examples: Selection { sample, ..Selection::default() }, work: Work::Support(support) };
        self.job.on(self.job.dataset.over_domain(ty))?.ask(query).await
    }

    /// For each skeleton, whether a sample of the values already gives it too many counterexamples. Premises that meet
    /// at a hub lead to most of the tuples that there are, and are known by a few.
    pub(super) async fn refuted(&mut self, skeletons: &[Skeleton], criterion: &Criterion) -> Result<Vec<bool>> {
        let mut refuted = vec![false; skeletons.len()];
        let is_plain = |skeleton: &Skeleton| {
            skeleton.constants.is_empty() && matches!(self.failure(skeleton, &skeleton.conclusion), Failure::Elsewhere)
        };
        for (ty, batch) in self.batches(skeletons, is_plain) {
            let (hypotheses, places) = self.hypotheses(batch.iter().map(|&index| &skeletons[index]));
            let support = Support { hypotheses, max_bindings: self.job.settings.max_bindings };
            let answer = self.ask_on(Sample(Sample::ALL.0.map(|cut| cut / SCREEN)), ty, support).await?;
            for (index, (hypothesis, holds, _)) in batch.into_iter().zip(places) {
                let (skeleton, holding) = (&skeletons[index], answer.get(Cell::Candidate(hypothesis, holds)).pos);
                let neg = answer.get(Cell::Clause(hypothesis)).pos.examples - holding.examples;
                // The counts of a hypothesis that overflows depend on the shards.
                if neg > 0 && answer.get(Cell::Overflow(hypothesis)).pos.examples == 0 {
                    self.prepare(skeleton).await?;
                    let concl = self.extensions[&skeleton.conclusion].values().sum();
                    let negconcl = self.world(&skeleton.conclusion).saturating_sub(concl);
                    let pos = holding.examples - holding.always;
                    refuted[index] = !criterion.may_accept_in_full(Evidence { pos, neg, concl, negconcl });
                }
            }
        }
        Ok(refuted)
    }

    /// The places of some skeletons, in batches whose examples have one type.
    fn batches(&self, skeletons: &[Skeleton], is_wanted: impl Fn(&Skeleton) -> bool) -> Vec<(TypeId, Vec<usize>)> {
        let mut by_type = BTreeMap::<TypeId, Vec<usize>>::new();
        for (index, skeleton) in skeletons.iter().enumerate().filter(|(_, skeleton)| is_wanted(skeleton)) {
            by_type.entry(self.types(&skeleton.conclusion)[0]).or_default().push(index);
        }
        by_type.iter().flat_map(|(&ty, indexes)| indexes.chunks(BATCH).map(move |batch| (ty, batch.to_vec()))).collect()
    }

    /// The tuples that an atom could hold of.
    fn world(&self, atom: &Atom) -> u64 {
        self.types(atom).iter().fold(1, |product: u64, ty| product.saturating_mul(self.domains[ty]))
    }

    /// Finds for each value of a key the arguments that have it.
    pub(super) async fn joins(&self, forms: &[Form]) -> Result<Joins> {
        let schema = &self.job.dataset.schema;
        let mut joins = Joins::default();
        for ty in BTreeSet::from_iter(forms.iter().flat_map(|form| keys(schema, form.relation)).map(|(_, ty)| ty)) {
            let arguments = forms.iter().flat_map(|form| form.arguments.iter().map(|&column| (form.relation, column)));
            let arguments = arguments.filter(|&(relation, column)| schema[relation].columns[column].ty == ty);
            let links = Vec::from_iter(arguments.map(|(relation, column)| Link { relation, column }));
            let occurs = |&Link { relation, column }: &Link| {
                let term = |own| if own == column { Term::Var(Var(0)) } else { Term::Any };
                let args = (0..schema[relation].columns.len()).map(term).collect();
                Clause { arity: 1, body: vec![Literal::Atom(Atom { relation, args })] }
            };
            let job = self.job.on(self.job.dataset.over_domain(ty))?;
            // A search for rules follows, so this loads the rows and keeps them.
            job.ask(Query::all(Split::Train, Work::Reach)).await?;
            let clauses = Vec::from_iter(links.iter().map(occurs));
            for (pattern, _) in Patterns::count(job.counter(), Selection::default(), &clauses).await?.0 {
                joins
                    .add(&Vec::from_iter(links.iter().zip(pattern).filter(|(_, holds)| *holds).map(|(link, _)| *link)));
            }
        }
        Ok(joins)
    }

    /// Each rule's confidence under the partial completeness assumption (Galárraga, Teflioudi, Hose and Suchanek, 2013):
    /// a pair counts against it only if the conclusion is known for that subject with another object. The subject is
    /// the argument that has more distinct values. There is none unless the conclusion is of two variables.
    pub(super) async fn pca_confidences(&mut self, rules: &[(MinedRule, Evidence)]) -> Result<Vec<Option<f64>>> {
        let mut confidences = vec![None; rules.len()];
        let mut by_type = BTreeMap::<TypeId, BTreeMap<&Clause, Vec<(usize, Atom)>>>::new();
        for (index, (rule, _)) in rules.iter().enumerate().filter(|(_, (rule, _))| rule.premises().arity == 2) {
            let (conclusion, mut sides) = (&rule.conclusion, Vec::new());
            for subject in [Var(1), Var(0)] {
                // To be counted, the subject is variable 0.
                let side = |var: Var| {
                    let term = |term: &Term| match term {
                        Term::Var(own) if *own == subject => Term::Var(var),
                        Term::Var(_) => Term::Any,
                        other => other.clone(),
                    };
                    Atom { relation: conclusion.relation, args: conclusion.args.iter().map(term).collect() }
                };
                sides.push((self.extension(&side(Var(0))).await?.values().sum::<u64>(), side(subject)));
            }
            let known = sides.into_iter().max_by_key(|(values, _)| *values).map(|(_, atom)| (index, atom));
            by_type.entry(self.types(conclusion)[0]).or_default().entry(rule.premises()).or_default().extend(known);
        }
        for (ty, premises) in by_type {
            for batch in Vec::from_iter(premises).chunks(BATCH / 10) {
                let hypothesis = |(premises, known): &(&Clause, Vec<(usize, Atom)>)| Hypothesis {
                    premises: (*premises).clone(),
                    tuple: 2,
                    constants: Vec::new(),
                    tests: known
                        .iter()
                        .flat_map(|(index, atom)| [atom.clone(), rules[*index].0.conclusion.clone()])
                        .collect(),
                };
                let answer = self.ask(ty, batch.iter().map(hypothesis).collect(), u64::MAX).await?;
                for (hypothesis, (_, known)) in (0..).zip(batch) {
                    for (test, (index, _)) in (0..).step_by(2).zip(known) {
                        let [known, holds] =
                            [test, test + 1].map(|test| answer.get(Cell::Candidate(hypothesis, test)).pos);
                        confidences[*index] = Some(rules[*index].1.pos as f64 / (known.examples - holds.always) as f64);
                    }
                }
            }
        }
        Ok(confidences)
    }

    pub(super) async fn test(&mut self, skeletons: &[Skeleton], judge: &mut Judge<'_>) -> Result<()> {
        for (ty, batch) in self.batches(skeletons, |_| true) {
            let (hypotheses, places) = self.hypotheses(batch.iter().map(|&index| &skeletons[index]));
            let answer = self.ask(ty, hypotheses, self.job.settings.max_bindings).await?;
            let overflows = |hypothesis| answer.get(Cell::Overflow(hypothesis)).pos.examples > 0;
            self.overflows += (0..=places[places.len() - 1].0).filter(|&hypothesis| overflows(hypothesis)).count();
            for (index, place) in batch.into_iter().zip(places) {
                if overflows(place.0) {
                    judge(index, None);
                } else if answer.values(Cell::Candidate(place.0, place.1)).next().is_some() {
                    self.prepare(&skeletons[index]).await?;
                    self.rules(&skeletons[index], &answer, place).for_each(|rule| judge(index, Some(rule)));
                }
            }
        }
        Ok(())
    }

    fn hypotheses<'s>(&self, skeletons: impl Iterator<Item = &'s Skeleton>) -> (Vec<Hypothesis>, Vec<Place>) {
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
        for atom in atoms {
            self.extension(&atom).await?;
        }
        Ok(())
    }

    /// The tuples of an atom, for each filling of its holes. No limit applies: they are at most a relation's rows.
    async fn extension(&mut self, atom: &Atom) -> Result<&HashMap<Vec<Constant>, u64>> {
        if !self.extensions.contains_key(atom) {
            let (types, mut premise, mut constants) = (self.types(atom), atom.clone(), Vec::new());
            for hole in premise.args.iter_mut().filter(|term| **term == Term::Hole) {
                constants.push(Var((types.len() + constants.len()) as u8));
                *hole = Term::Var(constants[constants.len() - 1]);
            }
            let premises = Clause { arity: types.len(), body: vec![Literal::Atom(premise)] };
            let hypothesis = Hypothesis { premises, tuple: types.len(), constants, tests: Vec::new() };
            let answer = self.ask(types[0], vec![hypothesis], u64::MAX).await?;
            let sizes = answer.values(Cell::Clause(0)).map(|(values, counts)| (values.to_vec(), counts.pos.examples));
            self.extensions.insert(atom.clone(), sizes.collect());
        }
        Ok(&self.extensions[atom])
    }

    fn rules<'s>(
        &'s self,
        skeleton: &'s Skeleton,
        answer: &'s Answer,
        (hypothesis, holds, fails): Place,
    ) -> impl Iterator<Item = (MinedRule, Evidence)> + 's {
        let open = skeleton.open_conclusion();
        let failure = self.failure(skeleton, &open);
        answer.values(Cell::Candidate(hypothesis, holds)).map(move |(values, counts)| {
            let rule = skeleton.filled(values);
            let (holding, pos) = (counts.pos.examples, counts.pos.examples - counts.pos.always);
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
                Failure::Within(atom) => (
                    count(Cell::Candidate(hypothesis, fails), constants) - holding,
                    size(atom, &[]).saturating_sub(concl),
                ),
                Failure::Elsewhere => {
                    (count(Cell::Clause(hypothesis), constants) - holding, self.world(&open).saturating_sub(concl))
                }
            };
            (rule, Evidence { pos, neg, concl, negconcl })
        })
    }
}
