//! The coordinator's gRPC services.

use std::sync::Arc;

use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use hornet_logic::Error;
use hornet_proto::operations::operations_server::Operations;
use hornet_proto::operations::{
    AccountsRequest, AccountsResponse, DeleteRequest, DeleteResponse, ListSetAsideRequest, ListSetAsideResponse,
};
use hornet_proto::v1::jobs_server;
use hornet_proto::v1::registry_server::Registry;
use hornet_proto::v1::{
    CancelRequest, HeartbeatRequest, HeartbeatResponse, Job, JobRequest, JobResult, JobState, ListRequest,
    ListResponse, ListWorkersRequest, ListWorkersResponse, SubmitRequest,
};
use hornet_proto::{FlightTransport, PROTOCOL, Tls, Token, Transport, to_status};
use tonic::{Request, Response, Status};

use super::clients::Caller;
use super::entry::Entry;
use super::jobs::Jobs;

const DEFAULT_PAGE: usize = 100;
const MAX_PAGE: usize = 1000;

type Reply<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(super) struct Api {
    pub(super) jobs: Arc<Jobs>,
    /// For calls to the workers.
    pub(super) tls: Tls,
    pub(super) worker_token: Option<Token>,
}

impl Api {
    fn entry(&self, id: &str) -> Result<Arc<Entry>, Status> {
        self.jobs
            .find(id)
            .ok_or_else(|| Status::not_found(format!("there is no job `{id:.64}`; see `hornet job list`")))
    }
}

/// Runs a change to its end even if the client hangs up, so that what is stored is also known.
async fn uninterrupted<T: Send + 'static>(change: impl Future<Output = Result<T, Error>> + Send + 'static) -> Reply<T> {
    tokio::spawn(change).await.map_err(Error::internal).flatten().map(Response::new).map_err(to_status)
}

#[tonic::async_trait]
impl jobs_server::Jobs for Api {
    type WatchStream = BoxStream<'static, Result<Job, Status>>;

    async fn submit(&self, request: Request<SubmitRequest>) -> Reply<Job> {
        let (owner, jobs) = (Caller::of(&request)?.name, Arc::clone(&self.jobs));
        let SubmitRequest { request_id, spec } = request.into_inner();
        uninterrupted(async move { Ok(jobs.submit(&request_id, spec.unwrap_or_default(), &owner).await?.describe()) })
            .await
    }

    async fn list(&self, request: Request<ListRequest>) -> Reply<ListResponse> {
        let ListRequest { page_size, page_token } = request.into_inner();
        let size = if page_size == 0 { DEFAULT_PAGE } else { MAX_PAGE.min(page_size as usize) };
        let from = if page_token.is_empty() { Ok(0) } else { page_token.parse() };
        let from: u64 = from.map_err(|_| Status::invalid_argument("the page token is not one that List returned"))?;
        let mut rest = self
            .jobs
            .list()
            .into_iter()
            .filter(|entry| entry.status.borrow().submitted_at >= from)
            .map(|entry| entry.describe());
        let jobs = rest.by_ref().take(size).collect();
        Ok(Response::new(ListResponse {
            jobs,
            next_page_token: rest.next().map(|job| job.submitted_at.to_string()).unwrap_or_default(),
        }))
    }

    async fn status(&self, request: Request<JobRequest>) -> Reply<Job> {
        Ok(Response::new(self.entry(&request.get_ref().id)?.describe()))
    }

    async fn watch(&self, request: Request<JobRequest>) -> Reply<Self::WatchStream> {
        let mut changes = self.entry(&request.get_ref().id)?.status.subscribe();
        changes.mark_changed();
        let jobs = stream::unfold(Some(changes), |changes| async {
            let mut changes = changes?;
            changes.changed().await.ok()?;
            let job = changes.borrow_and_update().clone();
            let more = (!job.state().has_ended()).then_some(changes);
            Some((Ok(job), more))
        });
        Ok(Response::new(jobs.boxed()))
    }

    async fn cancel(&self, request: Request<CancelRequest>) -> Reply<Job> {
        let entry = self.entry(&request.get_ref().id)?;
        Caller::of(&request)?.check_owns(&entry)?;
        let (keep_rules, jobs) = (request.get_ref().keep_rules, Arc::clone(&self.jobs));
        uninterrupted(async move {
            jobs.cancel(&entry, keep_rules).await;
            Ok(entry.describe())
        })
        .await
    }

    async fn result(&self, request: Request<JobRequest>) -> Reply<JobResult> {
        let outcome = self.jobs.outcome(&*self.entry(&request.get_ref().id)?).await;
        let outcome = outcome
            .ok_or_else(|| Status::failed_precondition("the job has not ended; follow it with `hornet job watch`"))?;
        outcome.map(Response::new).map_err(to_status)
    }

    async fn list_workers(&self, _: Request<ListWorkersRequest>) -> Reply<ListWorkersResponse> {
        Ok(Response::new(ListWorkersResponse { workers: self.jobs.cluster.pool.workers() }))
    }
}

#[tonic::async_trait]
impl Operations for Api {
    async fn delete(&self, request: Request<DeleteRequest>) -> Reply<DeleteResponse> {
        let (entry, jobs) = (self.entry(&request.get_ref().id)?, Arc::clone(&self.jobs));
        Caller::of(&request)?.check_owns(&entry)?;
        if !entry.state().has_ended() {
            return Err(Status::failed_precondition("the job has not ended; cancel it first"));
        }
        uninterrupted(async move { jobs.delete(&entry).await.map(|()| DeleteResponse {}) }).await
    }

    async fn get_accounts(&self, request: Request<AccountsRequest>) -> Reply<AccountsResponse> {
        let account = |id: String| self.jobs.find(&id).map(|entry| (id, entry.account()));
        Ok(Response::new(AccountsResponse {
            accounts: request.into_inner().ids.into_iter().filter_map(account).collect(),
        }))
    }

    async fn list_set_aside(&self, _: Request<ListSetAsideRequest>) -> Reply<ListSetAsideResponse> {
        Ok(Response::new(ListSetAsideResponse { reasons: self.jobs.cluster.pool.set_aside() }))
    }
}

#[tonic::async_trait]
impl Registry for Api {
    async fn heartbeat(&self, request: Request<HeartbeatRequest>) -> Reply<HeartbeatResponse> {
        let caller = request.remote_addr().map(|address| address.ip().to_canonical());
        let HeartbeatRequest { protocol, worker, mut jobs, draining } = request.into_inner();
        if protocol != PROTOCOL {
            return Err(Status::failed_precondition(format!(
                "the worker speaks protocol {protocol} and the coordinator {PROTOCOL}; run one release of Hornet everywhere"
            )));
        }
        let mut worker = worker.ok_or_else(|| Status::invalid_argument("the heartbeat names no worker"))?;
        if let Some(caller) = caller {
            let host = if caller.is_ipv6() { format!("//[{caller}]:") } else { format!("//{caller}:") };
            worker.url = worker.url.replace("//0.0.0.0:", &host).replace("//[::]:", &host);
        }
        let connect = |url: &str| {
            let channel = hornet_proto::connect(url, &self.tls, self.worker_token.clone())?;
            Ok(Arc::new(FlightTransport::new(channel)) as Arc<dyn Transport>)
        };
        let pool = &self.jobs.cluster.pool;
        pool.heard(worker, draining, connect).map_err(to_status)?;
        jobs.retain(|id| self.jobs.find(id).is_none_or(|entry| entry.state() != JobState::Running));
        Ok(Response::new(HeartbeatResponse {
            ended_jobs: jobs,
            interval_ms: pool.heartbeat_interval().as_millis() as u32,
        }))
    }
}
