//! Answers as Arrow record batches.

mod found;
mod sums;

use arrow_array::RecordBatch;
use hornet_logic::query::{Answer, Found};
use hornet_logic::{Error, Result};

pub use sums::answer_schema;

/// The rows of an answer.
pub fn encode_answer(answer: &Answer) -> Vec<RecordBatch> {
    let mut batches = sums::encode(answer);
    batches.extend(found::encode(answer.found()));
    batches
}

/// The sum of the rows of some batches.
pub fn decode_answer(batches: &[RecordBatch]) -> Result<Answer> {
    let malformed = || Error::internal("a worker's answer is malformed");
    let schema = answer_schema();
    let (sums, others): (Vec<&RecordBatch>, Vec<&RecordBatch>) =
        batches.iter().partition(|batch| batch.schema_ref().fields() == schema.fields());
    let mut found = Found::default();
    for batch in others {
        found::decode(batch, &mut found).ok_or_else(malformed)?;
    }
    let mut answer = sums::decode(&sums).ok_or_else(malformed)?;
    answer.merge(found.into());
    Ok(answer)
}
