//! Aggregates and other features, and the sums over them that learners ask for.
//!
//! A search comes back to the same sample, whose [`Sheet`] is cached. Rules that are applied once, and a sample that
//! does not fit, go through sheets of fewer examples at a time, which are dropped. The answer is the same sum.

mod column;
mod histograms;
mod inquiry;
mod join;
mod matcher;
mod pass;
mod rows;
mod sheet;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use futures::FutureExt;
use hashbrown::{HashMap, HashSet};
use hornet_logic::features::Feature;
use hornet_logic::features::study::{Inquiry, Study};
use hornet_logic::query::{Answer, Query, SHARDS, Sample, Selection, Split, Work};
use hornet_logic::{Clause, ErrorKind, Result};

use crate::context::Context;
use crate::examples::Examples;
use crate::query::{Run, fitting};
use crate::session::{Session, first_of_equal_parts};
use crate::worker::Worker;
use sheet::{Covered, Sheet};

/// The rows that one sheet is to hold when rules are applied. Each more sheet costs a scan of the tables.
const BATCH_ROWS: u64 = 32 << 20;

/// Some shards of a split, and a sample of them.
type Scope = (Split, Range<u32>, Sample);

/// What a session keeps for a search.
#[derive(Default)]
pub(crate) struct Cache {
    sheets: HashMap<Scope, Arc<Sheet>>,
    covered: HashMap<Scope, Covered>,
    /// Where a sample's sheet did not fit, how many examples' did.
    fits: HashMap<Scope, usize>,
}

impl Cache {
    pub(crate) fn evict(&mut self) {
        self.sheets.clear();
        self.covered.clear();
    }
}

/// One study on one worker.
pub(crate) struct Studying<'a> {
    pub(crate) worker: &'a Worker,
    pub(crate) session: &'a Arc<Session>,
    pub(crate) context: &'a Context,
    pub(crate) study: &'a Arc<Study>,
}

impl Studying<'_> {
    /// The answer for some shards. If their examples are too many to hold, they are taken a part at a time.
    pub(crate) async fn answer(&self, shards: &Range<u32>) -> Result<Answer> {
        let Selection { split, pool, .. } = self.study.examples;
        let (mut sum, mut start) = (Answer::default(), shards.start);
        while start < shards.end {
            let part = self.session.next_part(self.context, split, start..shards.end);
            let scope = (split, part.clone(), pool);
            let covered = self.covered(&scope).await?;
            let cached = self.session.features.lock().sheets.get(&scope).cloned();
            let answer = match cached {
                Some(sheet) => fitting(inquiry::answer(self.context, &sheet, self.study, &covered).await)?,
                None => None,
            };
            sum.merge(match answer {
                Some(answer) => answer,
                None => match self.worker.with_room(|| self.session.examples(self.context, split, &part)).await {
                    Ok(examples) => self.on_examples(&examples, &scope, &covered).await?,
                    Err(error) if self.session.halves(self.context, split, &part, &error) => continue,
                    Err(error) => return Err(error),
                },
            });
            start = part.end;
        }
        Ok(sum)
    }

    fn is_searching(&self) -> bool {
        !matches!(self.study.inquiry, Inquiry::Apply { .. } | Inquiry::Explain(_) | Inquiry::Rows(_))
    }

    fn features(&self) -> Vec<&Feature> {
        match &self.study.inquiry {
            Inquiry::Constants(_) | Inquiry::Draws(_) => Vec::new(),
            Inquiry::Values(features) | Inquiry::Explain(features) | Inquiry::Rows(features) => {
                features.iter().map(|own| &**own).collect()
            }
            Inquiry::Histograms(request) => request.columns.iter().map(|own| &**own.feature()).collect(),
            Inquiry::Apply { rules, .. } => rules.iter().flatten().map(|test| &*test.feature).collect(),
        }
    }

    /// Runs the features that are clauses, as any rules are run.
    async fn covered(&self, scope @ (split, shards, pool): &Scope) -> Result<Covered> {
        let mut covered = self.session.features.lock().covered.get(scope).cloned().unwrap_or_default();
        let clauses = self
            .features()
            .into_iter()
            .filter_map(|own| if let Feature::Holds(clause) = own { Some(clause) } else { None });
        let missing: BTreeSet<&Clause> = clauses.filter(|clause| !covered.contains_key(clause)).collect();
        if missing.is_empty() {
            return Ok(covered);
        }
        let examples = Selection { split: *split, pool: *pool, sample: *pool, ..Selection::default() };
        let query = Arc::new(Query { examples, work: Work::Predict(missing.iter().copied().cloned().collect()) });
        let answer = Run::new(self.worker, self.session, self.context, &query).answer(shards).boxed().await?;
        for (place, clause) in missing.into_iter().enumerate() {
            let examples =
                answer.examples().filter(|(_, fired, _)| fired[place]).map(|(arguments, ..)| arguments.to_vec());
            covered.insert(clause.clone(), Arc::new(HashSet::from_iter(examples)));
        }
        if self.is_searching() {
            self.session.features.lock().covered.insert(scope.clone(), covered.clone());
        }
        Ok(covered)
    }

    async fn on_examples(
        &self,
        examples: &Examples,
        scope @ (_, _, pool): &Scope,
        covered: &Covered,
    ) -> Result<Answer> {
        let sampled = |sample| Vec::from_iter(examples.sampled(0..examples.len(), sample, self.context.dataset().seed));
        let on_sheet = async |ranks: &[usize], is_cached: bool| {
            let is_whole = is_cached || matches!(self.study.inquiry, Inquiry::Explain(_));
            let sheet = Arc::new(Sheet::new(self.context, examples.keeping(ranks.iter().copied())?, is_whole)?);
            let answer = inquiry::answer(self.context, &sheet, self.study, covered).await?;
            if is_cached {
                self.session.features.lock().sheets.insert(scope.clone(), sheet);
            }
            Ok(answer)
        };
        let fits = {
            let mut cache = self.session.features.lock();
            cache.sheets.remove(scope);
            cache.fits.get(scope).copied()
        };
        if self.is_searching() && fits.is_none() {
            let ranks = sampled(*pool);
            if let Some(answer) = fitting(self.worker.with_room(|| on_sheet(&ranks, true).boxed()).await)? {
                return Ok(answer);
            }
            tracing::warn!(
                "the features of the sample do not fit in memory, so each step makes its own; a higher --memory-limit would be quicker"
            );
        }
        let ranks = sampled(self.study.examples.sample);
        let mut most = fits.unwrap_or_else(|| self.batch(examples.len(), scope));
        let (mut sum, mut rest) = (Answer::default(), &ranks[..]);
        while !rest.is_empty() {
            let (batch, later) = rest.split_at(first_of_equal_parts(rest.len(), most));
            match self.worker.with_room(|| on_sheet(batch, false).boxed()).await {
                Ok(answer) => (rest, ()) = (later, sum.merge(answer)),
                Err(error) if error.kind != ErrorKind::Memory => return Err(error),
                Err(error) if batch.len() == 1 => return Err(error.at("the rows of one example's aggregates")),
                Err(_) => most = batch.len().div_ceil(2),
            }
        }
        if self.is_searching() {
            self.session.features.lock().fits.insert(scope.clone(), most);
        }
        Ok(sum)
    }

    /// The examples whose share of the tables is one batch.
    fn batch(&self, examples: usize, (_, shards, _): &Scope) -> usize {
        let steps = self
            .features()
            .into_iter()
            .flat_map(|own| if let Feature::Aggregate(own) = own { &own.path[..] } else { &[] });
        let rows = self.context.database.rows(steps.map(|step| step.relation)).max(1);
        let all = examples as f64 * f64::from(SHARDS) / shards.len() as f64;
        ((all * BATCH_ROWS.min(self.context.budget as u64 / 64) as f64 / rows as f64) as usize).max(1)
    }
}
