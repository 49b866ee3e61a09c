//! Shares this process's CPU time out among its requests. Plans run on threads that all jobs use, and take turns on
//! the cores, so the requests that run at one time are charged alike.

use std::time::Duration;

use parking_lot::Mutex;

/// The unit of the times in `/proc`.
const TICK: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(crate) struct CpuMeter(Mutex<Shares>);

#[derive(Default)]
struct Shares {
    running: u32,
    /// The process's time when a request last began or ended.
    seen: Duration,
    /// What a request would have been charged that had always been running.
    each: Duration,
}

/// One request, which counts as running until this is dropped.
pub(crate) struct Metering<'a> {
    meter: &'a CpuMeter,
    start: Duration,
}

impl CpuMeter {
    pub(crate) fn start(&self) -> Metering<'_> {
        let mut shares = self.0.lock();
        let start = shares.advance(process_time());
        shares.running += 1;
        Metering { meter: self, start }
    }
}

impl Shares {
    fn advance(&mut self, now: Duration) -> Duration {
        self.each += now.saturating_sub(self.seen).checked_div(self.running).unwrap_or_default();
        self.seen = now;
        self.each
    }
}

impl Metering<'_> {
    pub(crate) fn elapsed(&self) -> Duration {
        self.meter.0.lock().advance(process_time()) - self.start
    }
}

impl Drop for Metering<'_> {
    fn drop(&mut self) {
        let mut shares = self.meter.0.lock();
        shares.advance(process_time());
        shares.running -= 1;
    }
}

/// Zero where the system does not say.
fn process_time() -> Duration {
    let status = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    // The user's and the system's time are the 12th and 13th fields after the name, which may have spaces.
    let fields = status.rsplit_once(')').map_or("", |(_, rest)| rest).split_whitespace();
    fields.skip(11).take(2).filter_map(|ticks| ticks.parse::<u32>().ok()).map(|ticks| TICK * ticks).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_is_shared_by_those_that_run_and_idle_time_is_nobodys() {
        let mut shares = Shares::default();
        let each = [(0, 5), (1, 7), (2, 13), (0, 20)].map(|(running, now)| {
            shares.running = running;
            shares.advance(Duration::from_secs(now)).as_secs()
        });
        assert_eq!(each, [0, 2, 5, 5]);
    }
}
