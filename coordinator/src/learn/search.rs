//! What every learner works with: the sample, the language, and typed ways to ask for counts.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use hornet_data::{Algorithm, Settings};
use hornet_logic::candidates::{Candidates, Counted, Grammar, Language, expand};
use hornet_logic::containment::subsumes;
use hornet_logic::links::Links;
use hornet_logic::query::{Answer, Batch, Cell, Count, MAX_CANDIDATES, Method, Query, Sample, Selection, Work};
use hornet_logic::statistics::Statistics;
use hornet_logic::{
    Clause, Counts, Literal, Op, PerClass, Printer, RelationId, Result, Schema, Term, features, parse_clause,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Draft;
use super::budget::Budget;
use super::constants::{EXACTNESS, FEW, SHORTLIST};
use super::length::{Code, Vocabulary, entropy, saved};
use crate::census::{Census, Patterns};
use crate::job::Job;

/// The positives that a sampled search sees. With this many, a literal that matters to one example
/// in a thousand still shows.
const POOL: u64 = 12_000;
/// Where positives are rare the pool has more negatives, up to this many, since each then counts for more.
const MAX_NEGATIVE_POOL: u64 = 100_000;

pub(super) struct Search<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) schema: &'a Schema,
    pub(super) settings: &'a Settings,
    pub(super) grammar: Grammar<'a>,
    /// The examples that the search sees.
    pub(super) pool: Sample,
    examples: PerClass<u64>,
    findings: Mutex<Findings>,
    /// Recursive rules that were found to lean only on each other's conclusions.
    unfounded: Mutex<Vec<Clause>>,
    seeks_base: AtomicBool,
    pub(super) budget: Budget<'a>,
    /// The prices of literals in a theory that makes mistakes, and in one that makes none.
    pub(super) code: Code<'a>,
    pub(super) exact_code: Code<'a>,
    /// The good rules that have been met, in order.
    pub(super) met: Mutex<Vec<Clause>>,
    /// The best clause so far in the search for a rule, if it is more than chance.
    pub(super) leader: Mutex<Option<Clause>>,
}

/// What the rest of a search depends on, besides the rules so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Memory {
    met: Vec<Clause>,
    vocabulary: Vocabulary,
    work: u64,
}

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
        let wanted = PerClass { pos: POOL, neg: (POOL * examples.neg / examples.pos).clamp(POOL, MAX_NEGATIVE_POOL) };
        // A sample that is most of the data saves less than loading twice would cost.
        let is_small = examples.pos + examples.neg <= (wanted.pos + wanted.neg) * 2;
        let pool = if job.settings.exact || is_small { Sample::ALL } else { Sample::ALL.thinned(examples, wanted) };
        let code =
            Code::new(&job.dataset.schema, (examples.pos + examples.neg).min(2 * POOL) as f64, memory.vocabulary);
        Self {
            job,
            schema: &job.dataset.schema,
            settings: &job.settings,
            grammar: Grammar::new(&job.dataset.schema, job.dataset.statistics(), job.dataset.links()),
            pool,
            examples,
            findings: Mutex::default(),
            unfounded: Mutex::default(),
            seeks_base: AtomicBool::new(false),
            budget: Budget::new(job.dataset.statistics(), memory.work),
            exact_code: code.without_noise(),
            code,
            met: Mutex::new(memory.met),
            leader: Mutex::default(),
        }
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

    /// Has the workers load the pool.
    pub(super) async fn load(&self) -> Result<()> {
        self.job
            .observer
            .progress(format!("loading {} positive and {} negative examples", self.examples.pos, self.examples.neg));
        let answer = self.ask(self.selection(&[]), Work::Reach).await?;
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

    /// Forgets what was known of the search for the last rule.
    pub(super) fn begin_rule(&self) {
        self.unfounded.lock().clear();
        *self.leader.lock() = None;
    }

    /// Leaves a recursive rule and its refinements out of the search for this rule.
    pub(super) fn ban(&self, rule: Clause) {
        self.unfounded.lock().push(rule);
    }

    pub(super) async fn without_recursion<T>(&self, search: impl Future<Output = T>) -> T {
        self.seeks_base.store(true, Ordering::Relaxed);
        let outcome = search.await;
        self.seeks_base.store(false, Ordering::Relaxed);
        outcome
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
            vocabulary: self.code.vocabulary.lock().clone(),
            work: self.budget.spent(),
        }
    }

    /// The nats by which a theory that covers these examples of the pool shortens the description of all their labels.
    /// The classes count by their weights, but the labels take no more nats for that.
    pub(super) fn saved(&self, covers: PerClass<u64>, all: PerClass<u64>) -> f64 {
        let weights = self.weights();
        let weighted = |counts: PerClass<u64>| PerClass::from_fn(|class| counts[class] as f64 * weights[class]);
        let scale = entropy(all.map(|count| count as f64)) / entropy(weighted(all));
        let [scaled, whole] = [covers, all].map(|counts| weighted(counts).map(|count| count * scale));
        // Rules assert what they cover, so its share of positives is taken to be a half at least.
        let claimed = self.settings.min_precision.unwrap_or(1.0).min(0.5);
        let is_overclaimed = scaled.pos < claimed * (scaled.pos + scaled.neg);
        let overclaim = -scaled.pos * claimed.ln() - scaled.neg * (1.0 - claimed).ln() - entropy(scaled);
        // With few positives no rule could be told from chance, so one that fits is worth far more.
        let credit = if (all.pos as f64) < FEW { EXACTNESS * FEW } else { EXACTNESS };
        saved(scaled, whole) - if is_overclaimed { overclaim } else { 0.0 }
            + if covers == (PerClass { neg: 0, ..all }) { credit } else { 0.0 }
    }

    /// What rules cover when they run as a program.
    pub(super) async fn proved(&self, rules: &[Clause]) -> Result<PerClass<u64>> {
        Ok(self.patterns(rules).await?.sum(|pattern| pattern.contains(&true)))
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

    pub(super) fn language(&self) -> Language {
        Language {
            comparisons: true,
            negation: self.settings.negation,
            recursion: self.settings.recursion
                && !self.seeks_base.load(Ordering::Relaxed)
                && self.unfounded.lock().len() <= SHORTLIST,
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
        let is_unfounded = || clause.is_recursive() && self.unfounded.lock().iter().any(|rule| subsumes(rule, clause));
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

    /// To deny one constant of a known row takes a second atom, so it is left out if naming another does as well.
    fn drop_idle_negations(&self, clause: &Clause, literals: &mut Vec<Counted>) {
        let covered = |counted: &Counted| (counted.counts.pos.covered, counted.counts.neg.covered);
        let named: BTreeSet<_> =
            literals.iter().filter(|counted| self.is_known_row(clause, &counted.literal)).map(covered).collect();
        literals.retain(|counted| match &counted.literal {
            Literal::Not(atom) => !named.contains(&covered(counted)) || self.grammar.same_row(clause, atom).is_none(),
            _ => true,
        });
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

    pub(super) fn note_narrowed(&self, relation: RelationId) {
        self.findings.lock().narrowed.insert(relation);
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
