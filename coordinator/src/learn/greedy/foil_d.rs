//! FOIL-D and FOIL-DH (Bockhorst and Ong, 2004, table 1): the literal of greatest gain is added until no negative
//! is left, with the counts made by stock joins or estimated from histograms.

use hornet_data::Algorithm;
use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Method, Selection};
use hornet_logic::{Clause, Result};

use super::USUAL_PRECISION;
use super::histograms::Estimator;
use crate::learn::Learner;
use crate::learn::search::{Search, Tallied};

pub(in crate::learn) struct FoilD<'a> {
    search: &'a Search<'a>,
    estimator: Option<Estimator<'a>>,
}

#[async_trait::async_trait]
impl Learner for FoilD<'_> {
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>> {
        let search = self.search;
        let examples = search.selection(theory);
        let mut clause = Clause::most_general(search.schema);
        loop {
            let tallied = self.count(&examples, &clause).await?;
            if tallied.overflow > 0 {
                search.note_skipped(&clause);
            }
            let goes_on = tallied.overflow == 0 && tallied.clause.neg.examples > 0;
            let Some(longer) = goes_on.then(|| self.best(&clause, &tallied)).flatten() else { break };
            clause = longer;
            search.show(theory, &clause);
        }
        let covers = search.cover(examples, std::slice::from_ref(&clause)).await?[0];
        Ok((!clause.body.is_empty() && search.is_acceptable(&clause, covers, USUAL_PRECISION)).then_some(clause))
    }
}

impl<'a> FoilD<'a> {
    pub(in crate::learn) fn new(search: &'a Search<'a>) -> Self {
        Self { search, estimator: (search.settings.algorithm == Algorithm::FoilDh).then(|| Estimator::new(search)) }
    }

    async fn count(&self, examples: &Selection, clause: &Clause) -> Result<Tallied> {
        let candidates = self.search.candidates(clause);
        if let Some(estimator) = &self.estimator {
            return estimator.count(examples, clause, candidates).await;
        }
        let batch = Batch { prefix: Vec::new(), candidates };
        Ok(self.search.count(examples.clone(), clause, &[batch], Method::Stock, u64::MAX).await?.remove(0))
    }

    /// The clause with the first of the literals that have the greatest gain.
    fn best(&self, clause: &Clause, tallied: &Tallied) -> Option<Clause> {
        let (search, now) = (self.search, &tallied.clause);
        let gain = |counted: &Counted| search.settings.score.of(now, &counted.counts);
        let mut live = Vec::from_iter(tallied.literals.iter().filter(|counted| counted.counts.pos.covered > 0));
        live.sort_by(|a, b| gain(b).total_cmp(&gain(a)));
        live.into_iter().find_map(|Counted { literal, counts }| {
            let longer = search.refined(clause, literal);
            let bindings = counts.pos.bindings.saturating_add(counts.neg.bindings);
            if bindings / (now.pos.examples + now.neg.examples) > search.settings.max_bindings {
                search.note_skipped(&longer);
                return None;
            }
            // A test that every binding passes would be chosen again and again.
            let is_idle = counts == now && longer.variable_count() == clause.variable_count();
            (!is_idle && longer != *clause && search.allows(&longer)).then_some(longer)
        })
    }
}
