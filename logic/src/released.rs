//! Items that a release offered, and that others have superseded.

use crate::Literal;
use crate::candidates::{Counted, expand_with};
use crate::query::Answer;

/// Every literal that the candidates of one batch stand for, if no variable is an instant.
#[deprecated(note = "use `candidates::expand`, which also finds thresholds for instants")]
pub fn counted(answer: &Answer, batch: usize, candidates: &[Literal], negation: bool) -> Vec<Counted> {
    expand_with(|_| false, answer, batch, candidates, negation)
}
