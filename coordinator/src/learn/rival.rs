//! Rules with aggregates as the rival of plain clauses, in the default learner.

use hornet_data::Algorithm;
use hornet_logic::model::{Negatives, Stop};
use hornet_logic::score::mcc;
use hornet_logic::{Clause, PerClass, Result, Role};

use super::constants::{MAX_NOISE, PATIENCE};
use super::features::{Aggregates, Found};
use super::length::cost;
use super::noise::{are_foreseeable, is_handful, is_noise};
use super::search::Search;
use crate::census::Census;

/// Clauses with less correlation than this are not worth a long search.
const WEAK: f64 = 0.3;

pub(super) struct Rival<'a> {
    search: &'a Search<'a>,
    examples: PerClass<u64>,
    /// They are made when they are first needed.
    aggregates: Option<Aggregates<'a>>,
}

/// How the search for one clause has ended.
pub(super) enum Sought {
    Clause(Option<Clause>),
    /// It was given up for these rules.
    Beaten(Found),
}

impl<'a> Rival<'a> {
    /// There is none unless each example is a row with a class.
    pub(super) fn of(search: &'a Search<'a>, census: &Census) -> Option<Self> {
        let has_constant = search.schema.target().columns.iter().any(|column| column.role == Role::Constant);
        let is_possible = search.job.aggregates()
            && search.settings.algorithm == Algorithm::Hornet
            && !search.settings.recursion
            && !has_constant
            && census.negatives == Negatives::Given;
        is_possible.then_some(Self { search, examples: census.examples, aggregates: None })
    }

    /// Runs the search for a theory's next clause. If that passes its budget, it goes on only if the theory and the
    /// best clause so far explain something, and pay as well as aggregates alone. Where examples have long histories,
    /// clauses that join those with themselves cost minutes, and say less than a count.
    pub(super) async fn watch(
        &mut self,
        theory: &[Clause],
        sought: impl Future<Output = Result<Option<Clause>>>,
    ) -> Result<Sought> {
        let (search, mut sought) = (self.search, std::pin::pin!(sought));
        let (clauses, is_weak) = loop {
            if let Some(clause) = search.budget.within(PATIENCE / (theory.len() + 1).min(4) as f64, &mut sought).await {
                return clause.map(Sought::Clause);
            }
            // A search that has nothing yet will soon have something, or end.
            let Some(leader) = search.leader.lock().clone() else { continue };
            let clauses = [theory, &[leader]].concat();
            let (all, left) = (search.remaining(&[]).await?, search.remaining(&clauses).await?);
            let covered = PerClass::from_fn(|class| (all[class] - left[class]) as f64);
            let correlation = mcc(covered, all.map(|count| count as f64));
            // One that has explained nearly all leaves aggregates little to add.
            if correlation < 1.0 - MAX_NOISE {
                break (clauses, correlation < WEAK);
            }
        };
        let clauses = self.priced(if is_weak { &[] } else { &clauses }).await?;
        let found = self.aggregates().await?.instead_of(&clauses).await?;
        let mut found = self.within_limits(found);
        if found.draft.is_none() {
            return sought.await.map(Sought::Clause);
        }
        let note = "the search for plain clauses was given up for aggregates; --aggregates=false runs it to its end";
        found.notes.push(note.to_owned());
        Ok(Sought::Beaten(found))
    }

    /// Rules that do better than a finished theory, whose clauses they may use as tests.
    pub(super) async fn improve(&mut self, theory: &[Clause], stop: Stop) -> Result<Found> {
        let (all, left) = (self.search.remaining(&[]).await?, self.search.remaining(theory).await?);
        let covered = PerClass::from_fn(|class| all[class] - left[class]);
        if left.pos + covered.neg == 0 && !self.lists_exceptions(theory, all).await? {
            return Ok(Found::default());
        }
        let is_asked_for = self.search.job.choices.aggregates == Some(true);
        if !is_asked_for
            && stop == Stop::NoBetterRule
            && is_noise(covered, left, self.search.weights())
            && !are_foreseeable(self.search, theory).await?
        {
            let note =
                "the mistakes look like wrong labels, so no aggregates were tried for them; --aggregates tries them";
            return Ok(Found { draft: None, notes: vec![note.to_owned()] });
        }
        let clauses = self.priced(theory).await?;
        let found = self.aggregates().await?.building_on(&clauses).await?;
        Ok(self.within_limits(found))
    }

    /// Whether a theory has a clause for a mere handful of many positives. Its others then only come near the cause,
    /// as a chain of self-joins comes near a count.
    async fn lists_exceptions(&self, theory: &[Clause], all: PerClass<u64>) -> Result<bool> {
        if theory.len() < 2 {
            return Ok(false);
        }
        let patterns = self.search.patterns(theory).await?;
        let alone = |at: usize| patterns.sum(|fired| fired[at] && fired.iter().filter(|own| **own).count() == 1).pos;
        Ok((0..theory.len()).any(|at| is_handful(alone(at), all)))
    }

    /// Rules that plain clauses can say are held to the limits on those.
    fn within_limits(&self, mut found: Found) -> Found {
        let clauses = self.search.as_clauses(found.draft.as_ref(), Vec::new()).unwrap_or_default();
        found.draft.take_if(|_| !clauses.iter().all(|clause| self.search.is_within_limits(clause)));
        found
    }

    async fn aggregates(&mut self) -> Result<&mut Aggregates<'a>> {
        let aggregates = match self.aggregates.take() {
            Some(aggregates) => aggregates,
            None => Aggregates::new(self.search.job, self.search.pool, self.examples).await?,
        };
        Ok(self.aggregates.insert(aggregates))
    }

    async fn priced(&self, clauses: &[Clause]) -> Result<Vec<(Clause, f64)>> {
        let all = self.search.remaining(&[]).await?;
        Ok(clauses.iter().map(|clause| (clause.clone(), cost(all, clause))).collect())
    }
}
