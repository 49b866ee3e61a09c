//! Whether a worker is given shards, after it has failed or lagged.

use std::collections::HashSet;
use std::time::Duration;

use hornet_data::Location;
use hornet_logic::Error;
use tokio::time::Instant;

/// A worker is set aside for this long, and twice as long each time that it is no better afterwards.
const FIRST_PERIOD: Duration = Duration::from_secs(60);
const LONGEST_PERIOD: Duration = Duration::from_secs(16 * 60);

#[derive(Default)]
pub(super) struct Standing {
    set_aside: Option<SetAside>,
    /// The jobs that it has served without trouble. They keep it when it is set aside for another's sake, since to
    /// lose a worker makes all the others load other shards.
    serves: HashSet<String>,
    pub(super) last_answer: Option<Instant>,
}

struct SetAside {
    until: Instant,
    period: Duration,
    reason: String,
}

pub(super) enum Trouble {
    /// It could not answer what another worker could.
    Failed(Error),
    /// Another worker was asked later and answered sooner, when this one had taken so long.
    Overtaken(Duration),
    /// It cannot be reached, and if it is dead that will be known after so long.
    Disconnected(Error, Duration),
}

impl Standing {
    /// Why it is set aside, if it is.
    pub(super) fn reason(&self) -> Option<&str> {
        self.set_aside.as_ref().filter(|own| own.until > Instant::now()).map(|own| own.reason.as_str())
    }

    pub(super) fn is_usable_for(&self, job: &str) -> bool {
        self.reason().is_none() || self.serves.contains(job)
    }

    /// The job is one that will be forgotten.
    pub(super) fn note_answer(&mut self, job: Option<&str>) {
        self.last_answer = Some(Instant::now());
        if self.reason().is_none() {
            self.serves.extend(job.filter(|job| !self.serves.contains(*job)).map(str::to_owned));
        }
    }

    pub(super) fn forget(&mut self, job: &str) {
        self.serves.remove(job);
    }

    pub(super) fn note_trouble(&mut self, job: &str, trouble: Trouble) {
        let now = Instant::now();
        let period = match &self.set_aside {
            Some(last) if now < last.until => last.period,
            Some(last) if now < last.until + last.period => last.period * 2,
            _ => Duration::ZERO,
        };
        let period = period.clamp(FIRST_PERIOD, LONGEST_PERIOD);
        self.forget(job);
        let (period, reason) = match trouble {
            Trouble::Failed(error) => (period, Location::hide_queries(&error.message)),
            Trouble::Overtaken(time) => {
                (period, format!("slow: after {:.2} s, another worker had done its work too", time.as_secs_f64()))
            }
            Trouble::Disconnected(error, timeout) => {
                self.serves.clear();
                (timeout, format!("cannot be reached: {error}"))
            }
        };
        self.set_aside = Some(SetAside { until: now + period, period, reason });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_worker_that_is_no_better_stays_aside_longer_and_keeps_the_jobs_that_it_serves() {
        let (mut standing, failure) = (Standing::default(), || Trouble::Failed(Error::input("no such file")));
        ["a", "b"].into_iter().for_each(|job| standing.note_answer(Some(job)));
        standing.note_trouble("a", failure());
        assert_eq!(["a", "b", "new"].map(|job| standing.is_usable_for(job)), [false, true, false]);
        tokio::time::sleep(FIRST_PERIOD).await;
        assert_eq!(standing.reason(), None);
        standing.note_trouble("a", failure());
        tokio::time::sleep(FIRST_PERIOD).await;
        assert_eq!(standing.reason(), Some("no such file"));
    }
}
