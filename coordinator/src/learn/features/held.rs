//! The examples that boosting holds out, to see when more rules stop paying.

use hornet_logic::Result;
use hornet_logic::features::Field;
use hornet_logic::features::bins::Split;
use hornet_logic::features::study::Held;

use super::catalog::{Catalog, value_of};

/// A fifth of the examples is held out. With fewer examples than this, each fifth is in turn.
const FOLDS: u8 = 5;
const FEW_EXAMPLES: u64 = 3000;

/// The latest periods, since examples of one time are often alike. There are none without enough different cutoffs.
pub(super) async fn periods(catalog: &Catalog<'_>) -> Result<Vec<Held>> {
    let cutoff = Field::cutoff(catalog.layout.schema).map(value_of);
    let Some(column) = catalog.columns.iter().position(|own| Some(own.binned.feature()) == cutoff.as_ref()) else {
        return Ok(Vec::new());
    };
    let times = catalog.values(&Vec::from_iter(cutoff), catalog.pool).await?.concat();
    let start =
        |nth: u8| catalog.columns[column].binned.bin(times[times.len() * usize::from(nth) / usize::from(FOLDS)]);
    let starts = Vec::from_iter((0..FOLDS).map(start));
    if !starts.is_sorted_by(|a, b| a < b) {
        return Ok(Vec::new());
    }
    let period = |nth: usize| Split {
        column,
        first: starts[nth],
        last: starts.get(nth + 1).map_or(u8::MAX, |next| next - 1),
        is_negated: false,
    };
    Ok((0..starts.len()).rev().take(count(catalog).into()).map(period).map(Held::Split).collect())
}

/// Examples by a hash: that of the entity that they repeat if there is one, which rules could otherwise learn by heart.
pub(super) fn dealt(catalog: &mut Catalog<'_>) -> Result<Vec<Held>> {
    let is_id = |field: &Field| !catalog.layout.schema.is_ordered(field.column(catalog.layout.schema).ty);
    let column = crate::groups::group(catalog.job)?.filter(is_id).map(|field| catalog.add_groups(field, FOLDS));
    let fold = |nth: u8| match column {
        Some(column) => Held::Split(Split { column, first: nth + 1, last: nth + 1, is_negated: false }),
        None => Held::Hashed(nth.into(), FOLDS.into()),
    };
    Ok((0..count(catalog)).map(fold).collect())
}

fn count(catalog: &Catalog) -> u8 {
    if catalog.examples.pos + catalog.examples.neg < FEW_EXAMPLES { FOLDS } else { 1 }
}
