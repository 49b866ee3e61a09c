//! Requests to workers. A request is the ticket of a Flight `DoGet`, and the answer is its stream.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::{Action, Ticket};
use futures::TryStreamExt;
use hornet_logic::query::{MAX_CANDIDATES, Query, Work};
use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::{Authorized, from_status};

/// The version of requests and answers. A coordinator and its workers must have the same.
pub const PROTOCOL: u32 = 1;
/// The largest Flight message, in bytes.
pub const MAX_FLIGHT_MESSAGE: usize = 64 << 20;
/// The Flight action that drops a job's data. Its body is the job's id.
pub const RELEASE: &str = "release";

/// A query over a run of shards.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    /// The job that asks.
    pub job: String,
    /// A hash of the data set that it asks about.
    pub dataset_id: u64,
    /// That data set as JSON. It is large, so it is sent only to a worker that asks for it.
    pub dataset: Option<Arc<str>>,
    /// The job's own limit on threads.
    pub threads: Option<usize>,
    /// The job's own limit on memory, in bytes.
    pub memory_limit: Option<u64>,
    /// The shards to count.
    pub shards: Range<u32>,
    /// What to count.
    pub query: Arc<Query>,
}

/// The way to a worker: over Flight, or a call within the process.
#[async_trait::async_trait]
pub trait Transport: Send + Sync {
    /// The rows of the answer. Dropping the future calls the work off.
    async fn call(&self, request: &Request) -> Result<Vec<RecordBatch>>;

    /// Asks the worker to drop what it holds for a job.
    async fn release(&self, job: &str);
}

impl Request {
    /// Fails if the request is past the limits.
    pub fn check(&self) -> Result<()> {
        let count: usize = match &self.query.work {
            Work::Count(count) => count.batches.iter().map(|batch| batch.candidates.len().max(1)).sum(),
            Work::Cover(clauses) | Work::Apply(clauses) | Work::Predict(clauses) | Work::Explain(clauses) => {
                clauses.len()
            }
            Work::Support(support) => support.hypotheses.iter().map(|hypothesis| hypothesis.tests.len().max(1)).sum(),
            _ => 0,
        };
        if count > MAX_CANDIDATES {
            let advice = "lower --max-variables, give modes, or ignore columns";
            return Err(Error::input(format!("one step has more than {MAX_CANDIDATES} candidates; {advice}")));
        }
        Ok(())
    }

    /// The protocol's number, then JSON.
    fn to_ticket(&self) -> Result<Ticket> {
        let mut bytes = PROTOCOL.to_le_bytes().to_vec();
        serde_json::to_writer(&mut bytes, self).map_err(Error::internal)?;
        Ok(Ticket::new(bytes))
    }

    /// Reads a ticket.
    pub fn from_ticket(ticket: &Ticket) -> Result<Self> {
        match ticket.ticket.split_first_chunk() {
            Some((version, json)) if u32::from_le_bytes(*version) == PROTOCOL => {
                serde_json::from_slice(json).map_err(|cause| Error::input(format!("the ticket is malformed: {cause}")))
            }
            _ => Err(Error::input(format!(
                "the ticket is not of protocol {PROTOCOL}; run one release of Hornet everywhere"
            ))),
        }
    }
}

/// A worker in another process.
pub struct FlightTransport(FlightServiceClient<Authorized>);

impl FlightTransport {
    /// Calls the worker at the end of this channel.
    pub fn new(channel: Authorized) -> Self {
        Self(FlightServiceClient::new(channel).max_decoding_message_size(MAX_FLIGHT_MESSAGE))
    }
}

#[async_trait::async_trait]
impl Transport for FlightTransport {
    async fn call(&self, request: &Request) -> Result<Vec<RecordBatch>> {
        let stream = self.0.clone().do_get(request.to_ticket()?).await.map_err(from_status)?.into_inner();
        FlightRecordBatchStream::new_from_flight_data(stream.map_err(FlightError::from)).try_collect().await.map_err(
            |cause| match cause {
                FlightError::Tonic(status) => from_status(*status),
                other => Error::internal(other),
            },
        )
    }

    async fn release(&self, job: &str) {
        // If this is lost, the next heartbeat tells the worker.
        _ = self.0.clone().do_action(Action::new(RELEASE, job.to_owned())).await;
    }
}
