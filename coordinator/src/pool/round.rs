//! One operation, cut into runs of shards and sent to the workers. Each run is one future that yields
//! one answer, however many workers were asked, so no reply can be counted twice.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use hornet_data::{Dataset, Location, OUTAGE};
use hornet_logic::query::{Answer, Operation, Query, SHARDS};
use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::ShardRequest;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::{Member, Pool, Trouble};
use crate::{Counter, Observer};

/// A job fails once this many workers in a row have died on the same shards.
const MAX_DEATHS: usize = 4;
/// A store that workers report as unavailable is tried so often, and for at least [`OUTAGE`]. A worker that has
/// never reached it gives up in seconds, since the fault may be its own.
const MAX_OUTAGES: usize = 5;
/// A run is also sent to another worker once it has taken this many times as long as the time in
/// which half of the runs ended, plus a little. Any further worker is asked only after the worker timeout.
const SLOW_FACTOR: u32 = 4;
const SLOW_MARGIN: Duration = Duration::from_millis(250);
/// An error is the job's own once this many workers have given one, or all.
const MAX_REFUSALS: usize = 3;
/// With no run to compare with, a reply counts as lost after this long, and then twice as long.
const LOST_REPLY: Duration = Duration::from_secs(600);
const FIRST_BACKOFF: Duration = Duration::from_millis(50);

/// One job's way to the pool.
#[derive(Clone)]
pub(crate) struct Client<'a> {
    pub(crate) pool: &'a Pool,
    pub(crate) observer: &'a dyn Observer,
    pub(crate) job: String,
    pub(crate) dataset_id: u64,
    pub(crate) dataset: Arc<Dataset>,
    pub(crate) threads: Option<usize>,
    pub(crate) memory_limit: Option<u64>,
}

/// What has gone wrong with one run of shards.
#[derive(Default)]
struct Failures {
    /// The workers that were alive when they were asked, and never answered, and when each failed.
    deaths: Vec<(String, Instant)>,
    /// The workers that answered with an error which may be their own.
    refusals: Vec<(Member, Error)>,
    /// The workers that could not reach a store, and when each said so.
    outages: Vec<(Member, Error, Instant)>,
    /// Since when every attempt has failed at once.
    since: Option<Instant>,
    backoff: Duration,
}

impl Failures {
    /// The failures that were the workers' own, now that one has answered.
    fn blame(self, answerer: &Member) -> impl Iterator<Item = (Member, Trouble)> + use<> {
        // If that worker had failed too, the store itself was down.
        let is_theirs = self.outages.iter().all(|(own, ..)| own.info.id != answerer.info.id);
        let outages = self.outages.into_iter().filter(move |_| is_theirs).map(|(own, error, _)| (own, error));
        outages.chain(self.refusals).map(|(own, error)| (own, Trouble::Failed(error)))
    }
}

#[async_trait::async_trait]
impl Counter for Client<'_> {
    async fn ask(&self, query: Query) -> Result<Answer> {
        self.perform(query.into()).await
    }
}

impl Client<'_> {
    /// The sum of the answers of every run of shards.
    pub(crate) async fn perform(&self, operation: Operation) -> Result<Answer> {
        operation.check()?;
        let mut members = self.workers().await?;
        let all = operation.shards();
        members.truncate(if operation.is_sharded() { all.len().max(1) } else { 1 });
        let count = members.len() as u32;
        let start = Instant::now();
        let (half_done, typical) = watch::channel(None);
        let run = |(index, member): (u32, Member)| {
            let [start, end] = [index, index + 1].map(|index| all.start + index * all.len() as u32 / count);
            let shards = start..end;
            self.run(self.request(&operation, shards), member, typical.clone())
        };
        let mut runs: FuturesUnordered<_> = (0..).zip(members).map(run).collect();
        let mut sum = Answer::default();
        while let Some(answer) = runs.next().await {
            sum.merge(answer?);
            if runs.len() == count as usize / 2 {
                half_done.send_replace(Some(start.elapsed()));
            }
        }
        self.pool.durations.observe(start.elapsed());
        self.pool.rounds.fetch_add(1, Ordering::Relaxed);
        Ok(sum)
    }

    fn request(&self, operation: &Operation, shards: Range<u32>) -> ShardRequest {
        ShardRequest {
            job: self.job.clone(),
            dataset_id: self.dataset_id,
            dataset: None,
            threads: self.threads,
            memory_limit: self.memory_limit,
            shards,
            operation: operation.clone(),
        }
    }

    /// The available workers, once there is one.
    async fn workers(&self) -> Result<Vec<Member>> {
        let wait = self.pool.timing.worker_wait;
        let start = Instant::now();
        loop {
            let joined = self.pool.joined.notified();
            let members = self.pool.available(&self.job);
            if !members.is_empty() {
                return Ok(members);
            }
            self.observer.progress(format!("waiting for workers, for up to {} s", wait.as_secs()));
            if timeout(wait.saturating_sub(start.elapsed()), joined).await.is_err() {
                return Err(Error::unavailable(format!(
                    "no workers for {} s; start one with `hornet worker`",
                    wait.as_secs()
                )));
            }
        }
    }

    async fn run(
        &self,
        request: ShardRequest,
        first: Member,
        mut typical: watch::Receiver<Option<Duration>>,
    ) -> Result<Answer> {
        let may_hedge = first.last_heard.is_some() && request.operation.may_be_hedged();
        let mut asked = vec![(first.clone(), Instant::now())];
        let mut failures = Failures::default();
        let mut attempts = FuturesUnordered::new();
        let mut sent = Instant::now();
        let mut hedges = 0_u32;
        attempts.push(self.attempt(&request, first));
        loop {
            let margin = if hedges == 0 { SLOW_MARGIN } else { self.pool.timing.worker_timeout };
            let slow = typical.borrow_and_update().map(|typical| (typical * SLOW_FACTOR).saturating_add(margin));
            let hedge_after = slow.unwrap_or(LOST_REPLY).min(LOST_REPLY * 1000) * (1 << hedges.min(10));
            tokio::select! {
                biased;
                Some((member, outcome)) = attempts.next() => {
                    let place = asked.iter().position(|(own, _)| own.info.id == member.info.id).unwrap_or(0);
                    let earlier = Vec::from_iter(asked[..place].iter().map(|(own, since)| (own.clone(), since.elapsed())));
                    asked.remove(place);
                    let error = match outcome {
                        Ok(answer) => {
                            let overtaken = earlier.into_iter().map(|(own, time)| (own, Trouble::Overtaken(time)));
                            let troubles = overtaken.chain(failures.blame(&member));
                            for (own, trouble) in troubles.filter(|(own, _)| own.info.id != member.info.id) {
                                self.pool.note_trouble(&own, &self.job, trouble);
                            }
                            return Ok(answer);
                        }
                        Err(error) => error,
                    };
                    let is_refusal = matches!(error.kind, ErrorKind::Input | ErrorKind::Memory | ErrorKind::Internal);
                    if is_refusal {
                        failures.refusals.push((member, error));
                    } else {
                        self.note(&mut failures, &member, sent, error)?;
                    }
                    if !attempts.is_empty() {
                        continue;
                    }
                    if !is_refusal {
                        self.pool.retries.fetch_add(1, Ordering::Relaxed);
                        sleep(failures.backoff).await;
                    }
                }
                () = sleep_until(sent + hedge_after), if may_hedge => {
                    let workers = Vec::from_iter(asked.iter().map(|(own, _)| &own.info.id));
                    tracing::info!(job = self.job, ?workers, "slow to answer; asking another worker too");
                    self.pool.hedges.fetch_add(1, Ordering::Relaxed);
                    hedges += 1;
                }
                Ok(()) = typical.changed() => continue,
            }
            let mut members = match failures.refusals.is_empty() {
                true if attempts.is_empty() => self.workers().await?,
                true => self.pool.available(&self.job),
                false => Vec::from_iter(self.second_opinion(&failures.refusals).await),
            };
            if members.is_empty() && attempts.is_empty() {
                return Err(verdict(failures.refusals));
            }
            // Only a reply that is lost is asked for again from the same worker.
            let is_new = |member: &Member| asked.iter().all(|(own, _)| own.info.id != member.info.id);
            if members.iter().any(is_new) || hedges == 1 && slow.is_some() {
                members.retain(is_new);
            }
            // Runs that fail together go to different workers, and each to another than last time.
            let choice = request.shards.start as usize * members.len() / SHARDS as usize
                + failures.outages.len()
                + hedges as usize
                + failures.deaths.len();
            if let Some(member) = members.get(choice % members.len().max(1)) {
                asked.push((member.clone(), Instant::now()));
                attempts.push(self.attempt(&request, member.clone()));
            }
            sent = Instant::now();
        }
    }

    /// Of the workers that have not refused, the likeliest to be well. One is waited for a little if the pool is so
    /// new that some may not have registered, or if only workers that are set aside have refused.
    async fn second_opinion(&self, refusals: &[(Member, Error)]) -> Option<Member> {
        let is_embedded = refusals.iter().any(|(own, _)| own.last_heard.is_none());
        if is_embedded || refusals.len() >= MAX_REFUSALS {
            return None;
        }
        let are_suspect = refusals.iter().all(|(own, _)| own.standing.lock().reason().is_some());
        let since = if are_suspect { Instant::now() } else { self.pool.started };
        let health = |member: &Member| {
            let standing = member.standing.lock();
            (standing.is_usable_for(&self.job), standing.last_answer)
        };
        loop {
            let (joined, mut others) = (self.pool.joined.notified(), self.pool.willing());
            others.retain(|other| refusals.iter().all(|(own, _)| own.info.id != other.info.id));
            if let Some(other) = others.into_iter().max_by_key(health) {
                return Some(other);
            }
            timeout((self.pool.timing.worker_timeout / 2).saturating_sub(since.elapsed()), joined).await.ok()?;
        }
    }

    async fn attempt(&self, request: &ShardRequest, member: Member) -> (Member, Result<Answer>) {
        let call = async {
            match member.transport.ask_metered(request).await {
                Err(error) if error.kind == ErrorKind::UnknownDataset => {
                    let request = ShardRequest { dataset: Some(Arc::clone(&self.dataset)), ..request.clone() };
                    member.transport.ask_metered(&request).await
                }
                other => other,
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = call => outcome,
            () = self.pool.loss_of(&member.info.id) => Err(Error::new(ErrorKind::Disconnected, "no heartbeat")),
        };
        let outcome = outcome.map(|(answer, spent)| {
            self.pool.note_answer(&member, &self.job, spent);
            answer
        });
        (member, outcome)
    }

    /// Returns the error if trying again cannot help.
    fn note(&self, failures: &mut Failures, member: &Member, sent: Instant, error: Error) -> Result<()> {
        let id = &member.info.id;
        let timing = self.pool.timing;
        failures.backoff = (failures.backoff * 2).clamp(FIRST_BACKOFF, Duration::from_secs(2));
        match error.kind {
            ErrorKind::Unavailable
                if failures.outages.len() < MAX_OUTAGES || failures.outages[0].2.elapsed() < OUTAGE =>
            {
                failures.outages.push((member.clone(), error.clone(), Instant::now()));
            }
            ErrorKind::Disconnected => {
                self.pool.note_trouble(member, &self.job, Trouble::Disconnected(error.clone(), timing.worker_timeout));
                // A worker that has been heard from since was not killed, and one that was not heard
                // from after the last death may have died with that one.
                let live = self.pool.live();
                let has_survived = |(id, failed): &(String, Instant)| {
                    live.iter().any(|member| member.info.id == *id && member.last_heard > Some(*failed))
                };
                failures.deaths.retain(|death| !has_survived(death));
                if failures.deaths.last().is_none_or(|(_, failed)| member.last_heard > Some(*failed)) {
                    failures.deaths.push((id.clone(), Instant::now()));
                }
                let is_gone = |(id, _): &&(String, Instant)| live.iter().all(|member| member.info.id != *id);
                if failures.deaths.len() >= MAX_DEATHS
                    && failures.deaths.iter().filter(is_gone).count() >= MAX_DEATHS - 1
                {
                    let advice = "check their logs, and that --memory-limit is within the container's limit";
                    return Err(Error::input(format!(
                        "the job keeps killing workers: {} died on the same shards; {advice}",
                        failures.deaths.len()
                    )));
                }
                if failures.since.is_none() || sent.elapsed() >= timing.worker_wait {
                    failures.since = Some(Instant::now());
                }
                if failures
                    .since
                    .is_some_and(|since| since.elapsed() > timing.worker_wait.saturating_add(timing.worker_timeout))
                {
                    return Err(Error::unavailable(format!(
                        "no worker can be reached; the last, {}, gave: {error}",
                        member.info.url
                    )));
                }
            }
            _ => return Err(error),
        }
        let error = Location::hide_queries(&error.message);
        tracing::warn!(job = self.job, worker = id, error, "request failed; sending its shards again");
        Ok(())
    }
}

/// The error of a run that every worker that was asked has refused. A worker is named unless several agree.
fn verdict(mut refusals: Vec<(Member, Error)>) -> Error {
    let Some((member, error)) = refusals.pop() else { return Error::cancelled() };
    if member.last_heard.is_none() || refusals.iter().any(|(_, other)| *other == error) {
        return error;
    }
    Error::new(error.kind, format!("{error} (on the worker at {})", member.info.url))
}
