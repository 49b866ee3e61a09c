//! The way to a worker. A request is the ticket of a Flight `DoGet`, and the answer is its stream.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_flight::Action;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use arrow_flight::flight_service_client::FlightServiceClient;
use futures::TryStreamExt;
use hornet_data::Dataset;
use hornet_logic::query::{Answer, Operation};
use hornet_logic::{Error, Result};
use tonic::metadata::MetadataMap;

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

/// What some answers took of their workers. It travels in a response's metadata.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spent {
    /// CPU time.
    pub cpu: Duration,
    /// Bytes fetched from files and object stores.
    pub bytes_read: u64,
}

impl Spent {
    const KEYS: [&str; 2] = ["hornet-cpu-microseconds", "hornet-bytes-read"];

    /// Adds it to a response.
    pub fn write(self, metadata: &mut MetadataMap) {
        for (key, value) in Self::KEYS.into_iter().zip([self.cpu.as_micros() as u64, self.bytes_read]) {
            metadata.insert(key, value.into());
        }
    }

    fn read(metadata: &MetadataMap) -> Self {
        let number = |key| metadata.get(key)?.to_str().ok()?.parse().ok();
        let [cpu, bytes_read] = Self::KEYS.map(|key| number(key).unwrap_or(0));
        Self { cpu: Duration::from_micros(cpu), bytes_read }
    }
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
    /// Hornet's transports implement it, and any other gets it by way of `call`.
    #[doc(hidden)]
    async fn ask(&self, request: &ShardRequest) -> Result<Answer> {
        released::ask_by_call(self, request).await
    }

    /// The same, and what it took if the worker says.
    #[doc(hidden)]
    async fn ask_metered(&self, request: &ShardRequest) -> Result<(Answer, Spent)> {
        Ok((self.ask(request).await?, Spent::default()))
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
        Ok(self.ask_metered(request).await?.0)
    }

    async fn ask_metered(&self, request: &ShardRequest) -> Result<(Answer, Spent)> {
        let response = self.0.clone().do_get(request.to_ticket()?).await.map_err(from_status)?;
        let (spent, stream) = (Spent::read(response.metadata()), response.into_inner());
        let batches = FlightRecordBatchStream::new_from_flight_data(stream.map_err(FlightError::from));
        let batches: Vec<RecordBatch> = batches.try_collect().await.map_err(|cause| match cause {
            FlightError::Tonic(status) => from_status(*status),
            other => Error::internal(other),
        })?;
        // The server may be someone's own, built on `Transport::call`.
        Ok((released::typed(decode_answer(&batches)?, &request.operation)?, spent))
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
