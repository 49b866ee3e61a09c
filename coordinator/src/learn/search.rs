//! What every learner works with: the sample, the rules met, and typed ways to ask for counts.

use hornet_data::{Algorithm, Settings};
use hornet_logic::candidates::{Counted, Grammar, expand};
use hornet_logic::links::Links;
use hornet_logic::query::{Answer, Batch, Cell, Count, MAX_CANDIDATES, Method, Query, Sample, Selection, Work};
use hornet_logic::statistics::Statistics;
use hornet_logic::{Clause, Counts, Literal, Op, PerClass, RelationId, Result, Schema, Term};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::budget::Budget;
use super::constants::{POOL, RACE};
use super::findings::Findings;
use super::language::Recursion;
use super::length::{Code, Vocabulary, saved_by_theory};
use crate::census::{Census, Patterns};
use crate::job::Job;

pub(super) struct Search<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) schema: &'a Schema,
    pub(super) settings: &'a Settings,
    pub(super) grammar: Grammar<'a>,
    /// The examples that the search sees.
    pub(super) pool: Sample,
    examples: PerClass<u64>,
    pub(super) findings: Mutex<Findings>,
    pub(super) recursion: Recursion,
    pub(super) budget: Budget<'a>,
    pub(super) code: Code<'a>,
    /// The good rules that have been met, in order.
    pub(super) met: Mutex<Vec<Clause>>,
    pub(super) chosen: Mutex<Chosen>,
    /// The best clause so far in the search for a rule, if it is more than chance.
    pub(super) leader: Mutex<Option<Clause>>,
}

/// What the rest of a search depends on, besides the rules so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Memory {
    met: Vec<Clause>,
    #[serde(default)]
    chosen: Chosen,
    vocabulary: Vocabulary,
    work: u64,
}

/// What the choices among the rules met have come to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Chosen {
    pub(super) latest: Vec<Clause>,
    /// What each recursive program that has been run covers. Its rules are sorted.
    pub(super) programs: Vec<(Vec<Clause>, PerClass<u64>)>,
}

/// The counts of one batch.
pub(super) struct Tallied {
    pub(super) clause: Counts,
    /// The rows enumerated for it.
    pub(super) rows: u64,
    /// The examples that had too many bindings to be counted.
    pub(super) overflow: u64,
    pub(super) literals: Vec<Counted>,
}

impl<'a> Search<'a> {
    pub(super) fn new(job: &'a Job<'a>, census: &Census, memory: Memory) -> Self {
        let examples = census.examples;
        // Where positives are rare the pool has more negatives, since each then counts for more.
        let wanted = PerClass { pos: 1.0, neg: (examples.neg as f64 / examples.pos as f64).clamp(1.0, RACE) };
        let wanted = wanted.map(|share| (share * POOL) as u64);
        // A sample that is most of the data saves less than loading twice would cost.
        let is_small = examples.pos + examples.neg <= (wanted.pos + wanted.neg) * 2;
        let pool = if job.settings.exact || is_small { Sample::ALL } else { Sample::ALL.thinned(examples, wanted) };
        let code =
            Code::new(&job.dataset.schema, ((examples.pos + examples.neg) as f64).min(2.0 * POOL), memory.vocabulary);
        Self {
            job,
            schema: &job.dataset.schema,
            settings: &job.settings,
            grammar: Grammar::new(&job.dataset.schema, job.dataset.statistics(), job.dataset.links()),
            pool,
            examples,
            findings: Mutex::default(),
            recursion: Recursion::default(),
            budget: Budget::new(job.dataset.statistics(), memory.work),
            code,
            met: Mutex::new(memory.met),
            chosen: Mutex::new(memory.chosen),
            leader: Mutex::default(),
        }
    }

    /// Has the workers load the pool.
    pub(super) async fn load(&self) -> Result<()> {
        self.job
            .observer
            .progress(format!("loading {} positive and {} negative examples", self.examples.pos, self.examples.neg));
        // It is not charged for, since a job that is resumed does it twice.
        let answer = self.job.counter().ask(Query { examples: self.selection(&[]), work: Work::Reach }).await?;
        // What only a hub leads to has been named with the hub.
        let (links, unlimited) = (self.grammar.links(), Links::new(self.schema, &Statistics::default()));
        let has = |links: &Links, relation: RelationId| links.followed().iter().any(|link| link.relation == relation);
        let is_behind_hub = |relation| !has(links, relation) && has(&unlimited, relation);
        let relations = self.schema.relations().map(|(relation, _)| relation);
        self.findings.lock().unreached = relations
            .filter(|&relation| answer.get(Cell::Reached(relation.0)).pos.bindings == 0 && !is_behind_hub(relation))
            .collect();
        Ok(())
    }

    /// Keeps a rule for the final choice.
    pub(super) fn meet(&self, rule: &Clause) {
        let mut met = self.met.lock();
        if !rule.body.is_empty() && !met.contains(rule) {
            met.push(rule.clone());
        }
    }

    pub(super) fn memory(&self) -> Memory {
        Memory {
            met: self.met.lock().clone(),
            chosen: self.chosen.lock().clone(),
            vocabulary: self.code.vocabulary.lock().clone(),
            work: self.budget.spent(),
        }
    }

    /// The nats by which a theory that covers these examples of the pool shortens the description of all their labels.
    pub(super) fn saved(&self, covers: PerClass<u64>, all: PerClass<u64>) -> f64 {
        saved_by_theory(covers, all, self.weights(), self.settings.min_precision)
    }

    /// What rules cover when they run as a program.
    pub(super) async fn proved(&self, rules: &[Clause]) -> Result<PerClass<u64>> {
        Ok(self.patterns(rules).await?.sum(|pattern| pattern.contains(&true)))
    }

    /// The same for a recursive program, which costs too much to run twice.
    pub(super) async fn proved_once(&self, program: &[Clause]) -> Result<PerClass<u64>> {
        let mut sorted = program.to_vec();
        sorted.sort();
        if let Some((_, covers)) = self.chosen.lock().programs.iter().find(|(own, _)| *own == sorted) {
            return Ok(*covers);
        }
        let covers = self.proved(program).await?;
        self.chosen.lock().programs.push((sorted, covers));
        Ok(covers)
    }

    pub(super) async fn patterns(&self, rules: &[Clause]) -> Result<Patterns> {
        Ok(Patterns::of_answer(&self.ask(self.selection(&[]), Work::Apply(rules.to_vec())).await?))
    }

    /// The pool without the examples that the theory has dealt with. The greedy learners keep the
    /// negatives that it covers, as their papers do.
    pub(super) fn selection(&self, theory: &[Clause]) -> Selection {
        let skip_covered_negatives =
            matches!(self.settings.algorithm, Algorithm::Hornet | Algorithm::NoisyOr | Algorithm::Nfoil);
        Selection {
            pool: self.pool,
            sample: self.pool,
            theory: theory.to_vec(),
            skip_covered_negatives,
            ..Selection::default()
        }
    }

    pub(super) async fn remaining(&self, theory: &[Clause]) -> Result<PerClass<u64>> {
        Ok(self.cover(self.selection(theory), &[Clause::most_general(self.schema)]).await?[0])
    }

    /// What one example of the pool stands for, with the class weight.
    pub(super) fn weights(&self) -> PerClass<f64> {
        let each = PerClass::from_fn(|class| u64::MAX as f64 / self.pool.0[class] as f64);
        PerClass { pos: each.pos * self.settings.positive_weight, ..each }
    }

    /// The weighted share of positives among these examples of the pool.
    pub(super) fn precision(&self, covered: PerClass<u64>) -> f64 {
        let (pos, neg) = (covered.pos as f64 * self.weights().pos, covered.neg as f64 * self.weights().neg);
        if pos > 0.0 { pos / (pos + neg) } else { 0.0 }
    }

    /// The precision above which more examples are worth covering, given those covered so far. It is a half, for
    /// accuracy, unless positives are rare: then half of the F1 so far, which is where F1 stops rising (Lipton, Elkan and
    /// Naryanaswamy, 2014), and at least twice their share.
    pub(super) fn break_even(&self, covers: PerClass<u64>, all: PerClass<u64>) -> f64 {
        let (precision, recall) = (self.precision(covers), covers.pos as f64 / all.pos as f64);
        let half_f1 = if covers.pos > 0 { precision * recall / (precision + recall) } else { 0.0 };
        half_f1.max(2.0 * self.precision(all)).min(0.5)
    }

    /// Whether a rule that adds these examples meets the least precision and support. If not, that is noted.
    pub(super) fn is_acceptable(&self, rule: &Clause, added: PerClass<u64>, usual_precision: f64) -> bool {
        self.flaw(added, usual_precision).map(|flaw| self.reject(rule, &flaw)).is_none()
    }

    /// Why a rule that adds these examples does not meet the least precision and support, if it does not.
    pub(super) fn flaw(&self, added: PerClass<u64>, usual_precision: f64) -> Option<String> {
        let (precision, least) = (self.precision(added), self.settings.min_precision.unwrap_or(usual_precision));
        let support = added.pos as f64 * self.weights().pos / self.settings.positive_weight;
        if support.round() < self.settings.min_support.max(1) as f64 {
            Some(format!("it adds {support:.0} positives, fewer than --min-support {}", self.settings.min_support))
        } else {
            (precision < least).then(|| format!("its precision is {precision:.2}, below --min-precision {least:.2}"))
        }
    }

    /// The examples that each clause covers.
    pub(super) async fn cover(&self, examples: Selection, clauses: &[Clause]) -> Result<Vec<PerClass<u64>>> {
        if clauses.is_empty() {
            return Ok(Vec::new());
        }
        self.findings.lock().joins += clauses.iter().filter(|clause| !clause.body.is_empty()).count() as u64;
        let answer = self.ask(examples, Work::Cover(clauses.to_vec())).await?;
        Ok((0..clauses.len() as u32).map(|index| answer.get(Cell::Clause(index)).examples()).collect())
    }

    /// Counts batches of candidates for a clause, in as many queries as their number needs.
    pub(super) async fn count(
        &self,
        examples: Selection,
        clause: &Clause,
        batches: &[Batch],
        method: Method,
        max_bindings: u64,
    ) -> Result<Vec<Tallied>> {
        let largest = batches.iter().map(|batch| batch.candidates.len() + 1).max().unwrap_or(1);
        let max_bindings = max_bindings.min(self.settings.max_bindings);
        let mut tallies = Vec::new();
        for part in batches.chunks((MAX_CANDIDATES / largest).max(1)) {
            let literals = part.iter().flat_map(|batch| batch.prefix.iter().chain(&batch.candidates));
            self.findings.lock().joins += literals.filter_map(Literal::atom).count() as u64;
            let count = Count { clause: clause.clone(), batches: part.to_vec(), method, max_bindings };
            let answer = self.ask(examples.clone(), Work::Count(count)).await?;
            for (index, batch) in part.iter().enumerate() {
                let (rows, overflow) = (answer.get(Cell::Rows(index as u32)), answer.get(Cell::Overflow(index as u32)));
                let extended = Clause { arity: clause.arity, body: [&clause.body[..], &batch.prefix].concat() };
                let mut literals =
                    expand(self.schema, &extended, &answer, index, &batch.candidates, self.settings.negation);
                self.drop_idle_negations(&extended, &mut literals);
                self.note_constants(&extended, &answer, index as u32, &batch.candidates);
                tallies.push(Tallied {
                    clause: answer.get(Cell::Clause(index as u32)),
                    rows: rows.pos.bindings + rows.neg.bindings,
                    overflow: overflow.pos.examples + overflow.neg.examples,
                    literals,
                });
            }
        }
        Ok(tallies)
    }

    fn note_constants(&self, clause: &Clause, answer: &Answer, batch: u32, candidates: &[Literal]) {
        for (index, candidate) in (0..).zip(candidates).filter(|(_, candidate)| candidate.has_hole()) {
            let types = match candidate {
                Literal::Compare(test) if test.op != Op::Equal => continue,
                Literal::Compare(test) => vec![clause.variable_types(self.schema)[test.left.index()]],
                Literal::Atom(atom) | Literal::Not(atom) => {
                    let columns = atom.args.iter().zip(&self.schema[atom.relation].columns);
                    columns.filter(|(term, _)| **term == Term::Hole).map(|(_, column)| column.ty).collect()
                }
            };
            if let [ty] = types[..] {
                self.code.note_constants(ty, answer.values(Cell::Candidate(batch, index)).count());
            }
        }
    }

    pub(super) async fn ask(&self, examples: Selection, work: Work) -> Result<Answer> {
        self.findings.lock().queries += 1;
        let query = Query { examples, work };
        let answer = self.job.counter().ask(query.clone()).await?;
        self.budget.spend(&query, &answer, self.examples).await;
        Ok(answer)
    }

    /// Shows the rule that is being worked on. It is kept, in case the search is stopped before it is finished.
    pub(super) fn show(&self, theory: &[Clause], clause: &Clause) {
        self.meet(clause);
        self.job.observer.progress(format!("rule {}: {}", theory.len() + 1, clause.to_named_prolog(self.schema)));
    }
}
