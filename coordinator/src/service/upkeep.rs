//! What a coordinator does by itself from time to time. Each of these runs until it is dropped, unless it says otherwise.

use std::time::Duration;

use tokio::time::sleep;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::jobs::Jobs;
use super::record::now;

const INTERVAL: Duration = Duration::from_secs(2);

/// Returns once another coordinator has taken the state over.
pub(super) async fn await_successor(jobs: &Jobs) {
    let watching = async {
        while jobs.watched(jobs.state.is_current()).await != Ok(false) {
            sleep(INTERVAL).await;
        }
    };
    jobs.deposed.run_until_cancelled(watching).await;
}

/// While jobs cannot be stored, tries again and tells health checks. Workers can register all the while.
pub(super) async fn watch_state(jobs: &Jobs, health: HealthReporter) {
    health.set_service_status("hornet.v1.Registry", ServingStatus::Serving).await;
    let mut faults = jobs.fault.subscribe();
    loop {
        let is_faulty = faults.borrow_and_update().is_some();
        for service in ["", "hornet.v1.Jobs"] {
            let status = if is_faulty { ServingStatus::NotServing } else { ServingStatus::Serving };
            health.set_service_status(service, status).await;
        }
        if is_faulty {
            sleep(INTERVAL).await;
            _ = jobs.recover().await;
        } else {
            _ = faults.changed().await;
        }
    }
}

/// Removes the jobs that ended longer ago than this. One whose end is not on record goes by its submission.
pub(super) async fn expire(jobs: &Jobs, age: Option<Duration>) {
    let Some(age) = age else { return std::future::pending().await };
    loop {
        for entry in jobs.list().into_iter().filter(|entry| entry.state().has_ended()) {
            let ended_at = entry.account().ended_at.max(entry.status.borrow().submitted_at);
            if Duration::from_millis(now().saturating_sub(ended_at)) > age
                && let Err(error) = jobs.delete(&entry).await
            {
                tracing::warn!(%error, "cannot remove an old job; trying again later");
                break;
            }
        }
        sleep((age / 100).clamp(INTERVAL, 100 * INTERVAL)).await;
    }
}
