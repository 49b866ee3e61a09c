//! What release 0.1.0 offered and Hornet itself no longer uses, as wrappers of what replaced it.
#![expect(deprecated, reason = "this is where the deprecated items are kept")]

use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_flight::Ticket;
use hornet_data::Dataset;
use hornet_logic::query::{Answer, Cell, Found, Operation, Query, SHARDS, Split, Work};
use hornet_logic::structure::Question;
use hornet_logic::{Constant, Error, Result};
use serde::{Deserialize, Serialize};

use crate::{ShardRequest, Transport, decode_answer, encode_answer};

/// A request that no [`Query`] can state passes through [`Transport::call`] as a [`Work::Prepare`] of this
/// prefix, which starts no folder's name, and then its ticket with one character for each byte.
const ENCLOSED: &str = "\0ticket:";

/// A query over a run of shards.
#[deprecated(note = "it can state only some of what workers do; run jobs with `hornet_coordinator::run`")]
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

impl Request {
    /// Fails if the request is past the limits.
    pub fn check(&self) -> Result<()> {
        Operation::Query(Arc::clone(&self.query)).check()
    }

    /// Reads a ticket.
    pub fn from_ticket(ticket: &Ticket) -> Result<Self> {
        Self::new(&ShardRequest::from_ticket(ticket)?)
    }

    /// [`Transport::call`], for a transport that implements `ask`.
    #[doc(hidden)]
    pub async fn ask(&self, transport: &impl Transport) -> Result<Vec<RecordBatch>> {
        let request = self.to_shard_request()?;
        Ok(encode_answer(&as_text(transport.ask(&request).await?, &request.operation)?))
    }

    fn new(request: &ShardRequest) -> Result<Self> {
        let (query, shards) = match &request.operation {
            Operation::Query(query) if query.work != Work::Census || request.shards == (0..SHARDS) => {
                (Arc::clone(query), request.shards.clone())
            }
            _ => {
                let ticket = ShardRequest { dataset: None, ..request.clone() }.to_ticket()?.ticket;
                let text = ENCLOSED.chars().chain(ticket.into_iter().map(char::from)).collect();
                (Arc::new(Query::all(Split::Train, Work::Prepare(text))), 0..SHARDS)
            }
        };
        Ok(Self {
            job: request.job.clone(),
            dataset_id: request.dataset_id,
            dataset: request.dataset.as_ref().map(|dataset| dataset.to_json()).transpose()?.map(Arc::from),
            threads: request.threads,
            memory_limit: request.memory_limit,
            shards,
            query,
        })
    }

    fn to_shard_request(&self) -> Result<ShardRequest> {
        let operation = Operation::Query(Arc::clone(&self.query));
        let (shards, operation) = match &self.query.work {
            // Here a census describes the whole split, whatever the shards.
            Work::Census => (0..SHARDS, operation),
            Work::Prepare(text) if text.starts_with(ENCLOSED) => {
                let bytes: Vec<u8> = text[ENCLOSED.len()..].chars().map(|byte| byte as u8).collect();
                let enclosed = ShardRequest::from_ticket(&Ticket::new(bytes))?;
                (enclosed.shards, enclosed.operation)
            }
            _ => (self.shards.clone(), operation),
        };
        Ok(ShardRequest {
            job: self.job.clone(),
            dataset_id: self.dataset_id,
            dataset: self.dataset.as_deref().map(Dataset::from_json).transpose()?.map(Arc::new),
            threads: self.threads,
            memory_limit: self.memory_limit,
            shards,
            operation,
        })
    }
}

/// `Transport::ask`, for a transport that implements only [`Transport::call`].
pub(crate) async fn ask_by_call(transport: &(impl Transport + ?Sized), request: &ShardRequest) -> Result<Answer> {
    typed(decode_answer(&transport.call(&Request::new(request)?).await?)?, &request.operation)
}

/// An answer with its patterns, examples and findings written as text, as [`Cell`] and [`Work`] describe.
fn as_text(answer: Answer, operation: &Operation) -> Result<Answer> {
    let Operation::Query(query) = operation else { return Ok(answer) };
    let digits = |pattern: &[bool]| -> Constant {
        pattern.iter().map(|&covers| if covers { '1' } else { '0' }).collect::<String>().into()
    };
    let argument = |value: &Option<Constant>| value.as_ref().map(|text| format!("={text}").into()).unwrap_or_default();
    let found = answer.found();
    let json = match &query.work {
        Work::Apply(_) | Work::Predict(_) => {
            let mut text = Answer::default();
            for (pattern, counts) in answer.patterns() {
                text.add(Cell::Pattern, vec![digits(pattern)], counts);
            }
            for (arguments, pattern, counts) in answer.examples() {
                text.add(Cell::Example, arguments.iter().map(argument).chain([digits(pattern)]).collect(), counts);
            }
            return Ok(text);
        }
        Work::Explain(_) => serde_json::to_string(&found.explanation),
        Work::Discover(Question::Dependencies { .. }) => serde_json::to_string(&found.dependencies),
        Work::Discover(Question::Intervals { .. }) => serde_json::to_string(&found.intervals),
        Work::Discover(Question::Distinct(_)) => serde_json::to_string(&found.distinct),
        Work::Discover(Question::Sorts) => serde_json::to_string(&found.sorts),
        _ => return Ok(answer),
    };
    Ok(Answer::of_text(&json.map_err(Error::internal)?))
}

/// Undoes [`as_text`]. An answer that is typed already is returned as it is.
pub(crate) fn typed(answer: Answer, operation: &Operation) -> Result<Answer> {
    let Operation::Query(query) = operation else { return Ok(answer) };
    if [Cell::Pattern, Cell::Example, Cell::Text].into_iter().all(|cell| answer.values(cell).next().is_none()) {
        return Ok(answer);
    }
    let json = answer.text();
    let mut found = Found::default();
    let parsed = match &query.work {
        Work::Apply(_) | Work::Predict(_) => return Ok(typed_patterns(&answer)),
        Work::Explain(_) => serde_json::from_str(json).map(|value| found.explanation = value),
        Work::Discover(Question::Dependencies { .. }) => {
            serde_json::from_str(json).map(|value| found.dependencies = value)
        }
        Work::Discover(Question::Intervals { .. }) => serde_json::from_str(json).map(|value| found.intervals = value),
        Work::Discover(Question::Distinct(_)) => serde_json::from_str(json).map(|value| found.distinct = value),
        Work::Discover(Question::Sorts) => serde_json::from_str(json).map(|value| found.sorts = value),
        _ => return Ok(answer),
    };
    parsed.map_err(Error::internal)?;
    Ok(found.into())
}

fn typed_patterns(text: &Answer) -> Answer {
    let mut answer = Answer::default();
    for (cell, values, counts) in text.rows() {
        let Some((digits, arguments)) = values.split_last() else { continue };
        let pattern: Vec<bool> = digits.bytes().map(|digit| digit == b'1').collect();
        let arguments = arguments.iter().map(|argument| argument.strip_prefix('=').map(Constant::from));
        match cell {
            Cell::Pattern => answer.add_pattern(&pattern, counts),
            Cell::Example => answer.add_example(arguments.collect(), &pattern, counts),
            _ => {}
        }
    }
    answer
}

/// One reading. A name that ends in `_total` is a counter, and any other a gauge.
#[cfg(feature = "metrics")]
#[deprecated(note = "metrics are no part of the protocol; use a Prometheus crate")]
pub struct Metric {
    /// Without the prefix `hornet_`, and with any labels.
    pub name: String,
    /// What it measures.
    pub help: &'static str,
    /// The reading.
    pub value: u64,
}

#[cfg(feature = "metrics")]
impl Metric {
    /// A reading.
    pub fn new(name: impl Into<String>, help: &'static str, value: u64) -> Self {
        Self { name: name.into(), help, value }
    }
}

/// Serves the readings over HTTP until the future is dropped; with no listener, does nothing for ever.
#[cfg(feature = "metrics")]
#[deprecated(note = "metrics are no part of the protocol; use a Prometheus crate")]
pub async fn serve_metrics(
    listener: Option<tonic::transport::server::TcpIncoming>,
    read: impl Fn() -> Vec<Metric> + Clone + Send + Sync + 'static,
) -> Result<()> {
    let page = move || {
        let (mut page, mut last) = (String::new(), String::new());
        for Metric { name, help, value } in read() {
            let family = name.split('{').next().unwrap_or(&name);
            if std::mem::replace(&mut last, family.to_owned()) != family {
                let kind = if family.ends_with("_total") { "counter" } else { "gauge" };
                page += &format!("# HELP hornet_{family} {help}\n# TYPE hornet_{family} {kind}\n");
            }
            page += &format!("hornet_{name} {value}\n");
        }
        page
    };
    hornet_metrics::serve_page(listener, "text/plain; version=0.0.4", page).await
}

impl crate::Tls {
    /// A server that speaks TLS if this process has a certificate.
    #[deprecated(note = "it never loads a renewed certificate; give tonic a `ServerTlsConfig` of your own")]
    pub fn server(&self) -> Result<tonic::transport::Server> {
        let server = crate::listen::builder();
        let Some([certificate, key]) = &self.identity else { return Ok(server) };
        let identity = tonic::transport::Identity::from_pem(certificate.latest(), key.latest());
        server
            .tls_config(tonic::transport::ServerTlsConfig::new().identity(identity))
            .map_err(|cause| crate::security::unusable("--tls-cert and --tls-key", &cause))
    }
}
