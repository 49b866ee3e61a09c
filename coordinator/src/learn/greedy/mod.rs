//! The learners that add the best literal and never look back: QuickFOIL and the FOIL family.

mod foil;
mod foil_d;
mod histograms;
mod quickfoil;

use hornet_logic::query::Selection;
use hornet_logic::{Clause, PerClass, Result};

pub(super) use foil::Foil;
pub(super) use foil_d::FoilD;
pub(super) use quickfoil::QuickFoil;

use super::search::Search;

/// The precision at which both papers' programs accept a rule.
const USUAL_PRECISION: f64 = 0.8;

/// Drops literals, the best to drop first, for as long as that does not lower `merit`.
async fn prune(
    search: &Search<'_>,
    examples: &Selection,
    mut clause: Clause,
    merit: impl Fn(PerClass<u64>) -> f64,
) -> Result<(Clause, PerClass<u64>)> {
    let mut covers = search.cover(examples.clone(), std::slice::from_ref(&clause)).await?[0];
    loop {
        let shorter = (0..clause.body.len()).map(|index| clause.without(index));
        let shorter: Vec<Clause> = shorter
            .filter(|shorter| !shorter.body.is_empty() && search.allows(shorter) && search.obeys_modes(shorter))
            .collect();
        let counts = search.cover(examples.clone(), &shorter).await?;
        let best = shorter
            .into_iter()
            .zip(counts)
            .max_by(|a, b| merit(a.1).total_cmp(&merit(b.1)).then(b.0.body.len().cmp(&a.0.body.len())));
        match best {
            Some(best) if merit(best.1) >= merit(covers) => (clause, covers) = best,
            _ => return Ok((clause, covers)),
        }
    }
}
