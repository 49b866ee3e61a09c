//! A request as a Flight ticket: the protocol's number, and then protobuf.

mod clause;
mod feature;
mod query;
mod study;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use arrow_flight::Ticket;
use hornet_data::Dataset;
use hornet_logic::features::study::Study;
use hornet_logic::query::{Operation, Query, Rows};
use hornet_logic::{Error, RelationId, Result};
use prost::Message;

use crate::ShardRequest;

/// The version of requests and answers. A coordinator and its workers must have the same.
pub const PROTOCOL: u32 = 2;

#[allow(unreachable_pub, clippy::all, reason = "generated")]
mod pb {
    include!(concat!(env!("OUT_DIR"), "/hornet.worker.v2.rs"));
}

/// A value that has a protobuf message. `write` names every field, so a new one does not compile until it is sent.
trait Wire: Sized {
    type Message;

    fn write(&self) -> Self::Message;

    fn read(message: Self::Message) -> Result<Self>;
}

impl ShardRequest {
    /// The ticket that asks for this.
    pub fn to_ticket(&self) -> Result<Ticket> {
        let Self { job, dataset_id, dataset, threads, memory_limit, shards, operation } = self;
        let message = pb::Request {
            job: job.clone(),
            dataset_id: *dataset_id,
            dataset: dataset.as_ref().map(|dataset| dataset.to_protobuf()).transpose()?,
            threads: threads.map(|threads| threads as u64),
            memory_limit: *memory_limit,
            shards: Some(shards.write()),
            operation: Some(operation.write()),
        };
        let mut bytes = PROTOCOL.to_le_bytes().to_vec();
        message.encode(&mut bytes).map_err(Error::internal)?;
        Ok(Ticket::new(bytes))
    }

    /// Reads a ticket.
    pub fn from_ticket(ticket: &Ticket) -> Result<Self> {
        let Some(bytes) = ticket.ticket.strip_prefix(&PROTOCOL.to_le_bytes()) else {
            return Err(Error::input(format!(
                "the ticket is not of protocol {PROTOCOL}; run one release of Hornet everywhere"
            )));
        };
        let message = pb::Request::decode(bytes).map_err(malformed)?;
        let dataset = message.dataset.map(|bytes| Dataset::from_protobuf(&bytes));
        Ok(Self {
            job: message.job,
            dataset_id: message.dataset_id,
            dataset: dataset.transpose()?.map(Arc::new),
            threads: message.threads.map(size).transpose()?,
            memory_limit: message.memory_limit,
            shards: required(message.shards, "shards")?,
            operation: required(message.operation, "operation")?,
        })
    }
}

impl Wire for Operation {
    type Message = pb::request::Operation;

    fn write(&self) -> Self::Message {
        match self {
            Self::Query(query) => Self::Message::Query(query.write()),
            Self::Study(study) => Self::Message::Study((**study).write()),
            Self::Measure { relation, sets, rows } => {
                let sets = sets.iter().map(|set| write_set(set)).collect();
                Self::Message::Measure(pb::Measure { relation: relation.0, sets, rows: *rows })
            }
            Self::FindRepeat { relation, set } => {
                Self::Message::FindRepeat(pb::FindRepeat { relation: relation.0, set: Some(write_set(set)) })
            }
            Self::Prepare { folder, rows } => {
                Self::Message::Prepare(pb::Prepare { folder: folder.clone(), is_owned: *rows == Rows::Owned })
            }
        }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(match message {
            Self::Message::Query(query) => Query::read(query)?.into(),
            Self::Message::Study(study) => Study::read(study)?.into(),
            Self::Message::Measure(pb::Measure { relation, sets, rows }) => {
                Self::Measure { relation: RelationId(relation), sets: sets.into_iter().map(read_set).collect(), rows }
            }
            Self::Message::FindRepeat(pb::FindRepeat { relation, set }) => {
                Self::FindRepeat { relation: RelationId(relation), set: read_set(set.unwrap_or_default()) }
            }
            Self::Message::Prepare(pb::Prepare { folder, is_owned }) => {
                Self::Prepare { folder, rows: if is_owned { Rows::Owned } else { Rows::Others } }
            }
        })
    }
}

fn write_set(set: &[usize]) -> pb::measure::Arguments {
    pb::measure::Arguments { places: set.iter().map(|&place| place as u32).collect() }
}

fn read_set(set: pb::measure::Arguments) -> Vec<usize> {
    set.places.into_iter().map(|place| place as usize).collect()
}

impl Wire for Range<u32> {
    type Message = pb::Shards;

    fn write(&self) -> pb::Shards {
        pb::Shards { start: self.start, end: self.end }
    }

    fn read(message: pb::Shards) -> Result<Self> {
        Ok(message.start..message.end)
    }
}

impl<T: Wire> Wire for Vec<T> {
    type Message = Vec<T::Message>;

    fn write(&self) -> Self::Message {
        self.iter().map(T::write).collect()
    }

    fn read(messages: Self::Message) -> Result<Self> {
        messages.into_iter().map(T::read).collect()
    }
}

impl<T: Wire> Wire for Arc<T> {
    type Message = T::Message;

    fn write(&self) -> Self::Message {
        T::write(self)
    }

    fn read(message: Self::Message) -> Result<Self> {
        T::read(message).map(Arc::new)
    }
}

impl Wire for usize {
    type Message = u64;

    fn write(&self) -> u64 {
        *self as u64
    }

    fn read(number: u64) -> Result<Self> {
        size(number)
    }
}

fn required<T: Wire>(message: Option<T::Message>, name: &str) -> Result<T> {
    T::read(message.ok_or_else(|| missing(name))?)
}

fn size(number: u64) -> Result<usize> {
    usize::try_from(number).map_err(malformed)
}

fn missing(name: &str) -> Error {
    malformed(format!("it has no {name}"))
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the ticket is malformed: {cause}"))
}
