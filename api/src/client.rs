//! The client of the job service.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::operations::operations_client::OperationsClient;
use hornet_proto::operations::{Account, AccountsRequest, DeleteRequest, ListSetAsideRequest};
use hornet_proto::v1::jobs_client::JobsClient;
use hornet_proto::v1::{CancelRequest, Job, JobRequest, JobResult, JobSpec, SubmitRequest};
use hornet_proto::{Authorized, Tls, Token, from_status};
use tonic::{Code, Response, Status};

/// A coordinator that was there is waited for this long, since it resumes its jobs when it is back.
const RECONNECT_WAIT: Duration = Duration::from_secs(120);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(250);

/// How to reach a cluster.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Coordinator {
    /// Such as `http://127.0.0.1:7070`.
    pub address: String,
    /// A file with the client token. Without one, the token is the variable `HORNET_TOKEN`.
    pub token_file: Option<PathBuf>,
    /// The authority that signed its certificate, if that is not among the system's.
    pub tls_ca: Option<PathBuf>,
    /// The name in its certificate, if that is not its host's.
    pub tls_server_name: Option<String>,
}

/// A link to the job service.
pub struct Client {
    address: String,
    jobs: JobsClient<Authorized>,
    operations: OperationsClient<Authorized>,
}

impl Coordinator {
    /// The one at this address, trusted as the variables `HORNET_TLS_CA` and `HORNET_TLS_SERVER_NAME` say.
    pub fn new(address: &str) -> Self {
        Self {
            address: address.to_owned(),
            token_file: None,
            tls_ca: std::env::var_os("HORNET_TLS_CA").map(PathBuf::from),
            tls_server_name: std::env::var("HORNET_TLS_SERVER_NAME").ok(),
        }
    }

    /// It must be called on the runtime that will use the link.
    #[doc(hidden)]
    pub fn connect(&self) -> Result<Client> {
        let tls = Tls::load(None, self.tls_ca.as_deref(), self.tls_server_name.clone())?;
        let token = Token::load(self.token_file.as_deref(), "HORNET_TOKEN")?;
        let channel = hornet_proto::connect(&self.address, &tls, token)?;
        Ok(Client {
            address: self.address.clone(),
            operations: OperationsClient::new(channel.clone()),
            jobs: JobsClient::new(channel).max_decoding_message_size(usize::MAX),
        })
    }
}

impl Client {
    /// Makes one call.
    pub async fn call<T>(
        &self,
        call: impl AsyncFnOnce(&mut JobsClient<Authorized>) -> Result<Response<T>, Status>,
    ) -> Result<T> {
        call(&mut self.jobs.clone()).await.map(Response::into_inner).map_err(|status| self.error(status))
    }

    fn error(&self, status: Status) -> Error {
        let error = from_status(status);
        if error.kind == ErrorKind::Disconnected {
            error.at(format!("cannot reach the coordinator at {}", self.address))
        } else {
            error
        }
    }

    /// Submitting again with one id gives the same job.
    pub async fn submit(&self, spec: JobSpec, request_id: Option<String>) -> Result<Job> {
        let request =
            SubmitRequest { request_id: request_id.unwrap_or_else(hornet_proto::unique_id), spec: Some(spec) };
        // The coordinator may have stored the job before the link failed; the same id finds it.
        match self.call(async |jobs| jobs.submit(request.clone()).await).await {
            Err(error) if error.kind == ErrorKind::Disconnected => {
                self.call(async |jobs| jobs.submit(request).await).await
            }
            outcome => outcome,
        }
    }

    /// Calls `each` after every change to a job, until it ends, across restarts of the coordinator.
    pub async fn watch(&self, id: &str, mut each: impl AsyncFnMut(&Job) -> Result<()>) -> Result<Job> {
        let mut last_heard = None::<Instant>;
        loop {
            let watching = async {
                let mut changes = self.call(async |jobs| jobs.watch(JobRequest { id: id.to_owned() }).await).await?;
                loop {
                    let change = changes.message().await;
                    last_heard = Some(Instant::now());
                    let job = change
                        .and_then(|job| job.ok_or_else(|| Status::unavailable("it hung up")))
                        .map_err(|status| self.error(status))?;
                    each(&job).await?;
                    if job.state().has_ended() {
                        return Ok::<Job, Error>(job);
                    }
                }
            };
            match watching.await {
                Err(error)
                    if error.kind == ErrorKind::Disconnected
                        && last_heard.is_some_and(|heard| heard.elapsed() < RECONNECT_WAIT) =>
                {
                    tokio::time::sleep(RECONNECT_INTERVAL).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Ends a job, perhaps with the best rules that it has.
    pub async fn cancel(&self, id: &str, keep_rules: bool) -> Result<Job> {
        self.call(async |jobs| jobs.cancel(CancelRequest { id: id.to_owned(), keep_rules }).await).await
    }

    /// Removes a job that has ended.
    pub async fn delete(&self, id: &str) -> Result<()> {
        let deleted = self.operations.clone().delete(DeleteRequest { id: id.to_owned() }).await;
        deleted.map(drop).map_err(|status| match status.code() {
            Code::Unimplemented => Error::input("the coordinator is of a release that cannot delete jobs"),
            _ => self.error(status),
        })
    }

    /// One for each job.
    pub async fn accounts(&self, jobs: &[Job]) -> Result<Vec<Account>> {
        let request = AccountsRequest { ids: jobs.iter().map(|job| job.id.clone()).collect() };
        let mut accounts = self.if_offered(self.operations.clone().get_accounts(request).await)?.accounts;
        Ok(jobs.iter().map(|job| accounts.remove(&job.id).unwrap_or_default()).collect())
    }

    /// Why each worker that is set aside is, by its id.
    pub async fn set_aside(&self) -> Result<BTreeMap<String, String>> {
        Ok(self.if_offered(self.operations.clone().list_set_aside(ListSetAsideRequest {}).await)?.reasons)
    }

    /// A coordinator of an earlier release has nothing to say.
    fn if_offered<T: Default>(&self, reply: Result<Response<T>, Status>) -> Result<T> {
        match reply {
            Err(status) if status.code() == Code::Unimplemented => Ok(T::default()),
            reply => reply.map(Response::into_inner).map_err(|status| self.error(status)),
        }
    }

    /// What a job produced, or why it failed.
    pub async fn result(&self, id: &str) -> Result<JobResult> {
        self.call(async |jobs| jobs.result(JobRequest { id: id.to_owned() }).await).await
    }
}
