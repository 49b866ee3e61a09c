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
    Clause, Counts, Error, Literal, PerClass, Printer, RelationId, Result, Schema, Term, features, parse_clause,
};
use parking_lot::Mutex;

use super::budget::Budget;
use super::{Draft, Learner};
use crate::census::{Census, Patterns};
use crate::job::Job;

/// The positives that a sampled search sees. With this many, a literal that matters to one example
/// in a thousand still shows.
const POOL: u64 = 12_000;
/// Where positives are rare the pool has more negatives, up to this many, since each then counts for more.
const MAX_NEGATIVE_POOL: u64 = 100_000;
/// After this many recursive rules that prove nothing, the next rule is sought without recursion.
const MAX_UNFOUNDED: usize = 6;
const BASE_PRECISION: f64 = 0.9;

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
    pub(super) budget: Budget,
    /// The best clause so far in the search for a rule, if it is more than chance.
    pub(super) leader: Mutex<Option<Clause>>,
}

/// What a search has noticed on its way. None of it affects the model.
#[derive(Default)]
pub(super) struct Findings {
    /// One for each candidate atom that was counted exactly, and one for each clause that was tested.
    pub(super) joins: u64,
    pub(super) queries: u64,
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
    pub(super) fn new(job: &'a Job<'a>, census: &Census) -> Self {
        let examples = census.examples;
        let wanted = PerClass { pos: POOL, neg: (POOL * examples.neg / examples.pos).clamp(POOL, MAX_NEGATIVE_POOL) };
        // A sample that is most of the data saves less than loading twice would cost.
        let is_small = examples.pos + examples.neg <= (wanted.pos + wanted.neg) * 2;
        let pool = if job.settings.exact || is_small { Sample::ALL } else { Sample::ALL.thinned(examples, wanted) };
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
            budget: Budget::default(),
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

    /// The learner's next rule. A recursive one is found as if the positives were all facts, so a
    /// precise base case is sought first, and a recursive rule is kept only if it is founded.
    pub(super) async fn founded_rule(&self, learner: &dyn Learner, theory: &[Clause]) -> Result<Option<Clause>> {
        self.unfounded.lock().clear();
        *self.leader.lock() = None;
        if self.settings.recursion && theory.is_empty() {
            self.seeks_base.store(true, Ordering::Relaxed);
            let base = Vec::from_iter(learner.next_rule(theory).await?);
            self.seeks_base.store(false, Ordering::Relaxed);
            if self.precision(self.proved(&base).await?) >= BASE_PRECISION {
                return Ok(base.into_iter().next());
            }
        }
        while let Some(rule) = learner.next_rule(theory).await? {
            if !rule.is_recursive() || self.is_founded(learner, theory, &rule).await? {
                return Ok(Some(rule));
            }
            self.reject(&rule, "it proves examples only from each other");
            self.unfounded.lock().push(rule);
        }
        Ok(None)
    }

    /// Whether at least half of what a rule covers is no circle, and it builds on the base cases if
    /// there are any, or else on the rule that would come next.
    async fn is_founded(&self, learner: &dyn Learner, theory: &[Clause], rule: &Clause) -> Result<bool> {
        let (rule, longer) = (std::slice::from_ref(rule), [theory, std::slice::from_ref(rule)].concat());
        let claimed = self.cover(self.selection(theory), rule).await?[0].pos;
        let added = self.remaining(theory).await?.pos.saturating_sub(self.remaining(&longer).await?.pos);
        let builds_on = async |base: &[Clause]| {
            Ok::<_, Error>(self.proved(&[base, rule].concat()).await?.pos > self.proved(base).await?.pos)
        };
        if 2 * added <= claimed || self.proved(theory).await?.pos == 0 || builds_on(theory).await? {
            return Ok(2 * added > claimed);
        }
        builds_on(&[theory, learner.next_rule(&longer).await?.as_slice()].concat()).await
    }

    /// What rules cover when they run as a program.
    pub(super) async fn proved(&self, rules: &[Clause]) -> Result<PerClass<u64>> {
        Ok(Patterns::count(self.job.counter(), self.selection(&[]), rules)
            .await?
            .sum(|pattern| pattern.contains(&true)))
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
        let precision = self.precision(added);
        let least = self.settings.min_precision.unwrap_or(usual_precision);
        let support = added.pos as f64 * self.weights().pos / self.settings.positive_weight;
        if support.round() < self.settings.min_support.max(1) as f64 {
            self.reject(
                rule,
                &format!("it adds {support:.0} positives, fewer than --min-support {}", self.settings.min_support),
            );
        } else if precision < least {
            self.reject(rule, &format!("its precision is {precision:.2}, below --min-precision {least:.2}"));
        } else {
            return true;
        }
        false
    }

    pub(super) fn language(&self) -> Language {
        Language {
            comparisons: true,
            negation: self.settings.negation,
            recursion: self.settings.recursion
                && !self.seeks_base.load(Ordering::Relaxed)
                && self.unfounded.lock().len() < MAX_UNFOUNDED,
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

    pub(super) fn show(&self, theory: &[Clause], clause: &Clause) {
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

    pub(super) fn note_limit(&self, flag: &'static str) {
        self.findings.lock().limits.insert(flag);
    }

    pub(super) fn into_findings(self) -> Findings {
        self.findings.into_inner()
    }
}
