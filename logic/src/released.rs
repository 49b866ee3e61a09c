//! Items that a release offered, and that others have superseded.

use crate::candidates::{Counted, expand_with};
use crate::mining::{Form, RuleSchema, Skeleton, skeletons_of};
use crate::query::Answer;
use crate::{Literal, Result, Schema};

/// Every literal that the candidates of one batch stand for, if no variable is an instant.
#[deprecated(note = "use `candidates::expand`, which also finds thresholds for instants")]
pub fn counted(answer: &Answer, batch: usize, candidates: &[Literal], negation: bool) -> Vec<Counted> {
    expand_with(|_| false, answer, batch, candidates, negation)
}

/// Every way to fill the schemata, the most general first, without repeats and without rules that
/// assume their own conclusion. Fails if there are more than `limit`.
#[deprecated(note = "the miner fills schemata only by the joins that occur in the data")]
pub fn skeletons(schema: &Schema, schemata: &[RuleSchema], forms: &[Form], limit: usize) -> Result<Vec<Skeleton>> {
    skeletons_of(schema, schemata, forms, None, limit)
}
