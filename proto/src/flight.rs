//! The way to a worker. A request is the ticket of a Flight `DoGet`, and the answer is its stream.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_flight::Action;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use arrow_flight::flight_service_client::FlightServiceClient;
use futures::TryStreamExt;
use hornet_data::Dataset;
use hornet_logic::query::{Answer, Operation};
use hornet_logic::{Error, Result};

use crate::{Authorized, decode_answer, from_status, released};

/// The largest Flight message, in bytes.
pub const MAX_FLIGHT_MESSAGE: usize = 64 << 20;
/// The Flight action that drops a job's data. Its body is the job's id.
pub const RELEASE: &str = "release";

/// An operation over a run of shards.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub struct ShardRequest {
    /// The job that asks.
    pub job: String,
    /// A hash of the data set that it asks about.
    pub dataset_id: u64,
    /// That data set. It is large, so it is sent only to a worker that asks for it.
    pub dataset: Option<Arc<Dataset>>,
    /// The job's own limit on threads.
    pub threads: Option<usize>,
    /// The job's own limit on memory, in bytes.
    pub memory_limit: Option<u64>,
    /// The shards to work on.
    pub shards: Range<u32>,
    /// What to do.
    pub operation: Operation,
}

/// The way to a worker: over Flight, or a call within the process.
#[async_trait::async_trait]
pub trait Transport: Send + Sync {
    /// The rows of the answer. Dropping the future calls the work off.
    #[expect(deprecated, reason = "released")]
    async fn call(&self, request: &released::Request) -> Result<Vec<RecordBatch>>;

    /// Asks the worker to drop what it holds for a job.
    async fn release(&self, job: &str);

    /// The answer. Dropping the future calls the work off.
    ///
    /// The pool asks only this. Hornet's transports implement it, and any other gets it by way of `call`.
    #[doc(hidden)]
    async fn ask(&self, request: &ShardRequest) -> Result<Answer> {
        released::ask_by_call(self, request).await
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
    async fn ask(&self, request: &ShardRequest) -> Result<Answer> {
        let stream = self.0.clone().do_get(request.to_ticket()?).await.map_err(from_status)?.into_inner();
        let batches = FlightRecordBatchStream::new_from_flight_data(stream.map_err(FlightError::from));
        let batches: Vec<RecordBatch> = batches.try_collect().await.map_err(|cause| match cause {
            FlightError::Tonic(status) => from_status(*status),
            other => Error::internal(other),
        })?;
        // The server may be someone's own, built on `Transport::call`.
        released::typed(decode_answer(&batches)?, &request.operation)
    }

    #[expect(deprecated, reason = "released")]
    async fn call(&self, request: &released::Request) -> Result<Vec<RecordBatch>> {
        request.ask(self).await
    }

    async fn release(&self, job: &str) {
        // If this is lost, the next heartbeat tells the worker.
        _ = self.0.clone().do_action(Action::new(RELEASE, job.to_owned())).await;
    }
}
