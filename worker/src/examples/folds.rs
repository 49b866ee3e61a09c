//! Deals examples out to the folds of a cross-validation.

use hashbrown::HashMap;
use hornet_data::{Folding, Values};
use hornet_logic::hash::mix;
use hornet_logic::{Error, Result};

use super::Examples;
use crate::columns::{for_each_batch, hash_rows, stable_order};
use crate::context::Context;

/// The fold of each example. By time it is the example's period, of which there is one more than there are folds.
pub(super) async fn places(context: &Context, all: &Examples, folds: usize) -> Result<Vec<usize>> {
    let dataset = context.dataset();
    let mut places = vec![0; all.len()];
    match dataset.folding() {
        (Folding::Random, _) => {
            let label = dataset.schema.target().columns.iter().position(|own| own.role == hornet_logic::Role::Constant);
            let is_labelled = dataset.train.negative.as_ref().is_some_and(|negatives| negatives.rows() == 0);
            let class = |rank: usize| label.filter(|_| is_labelled).map(|label| all.columns[label].mix(0, rank));
            let mut deck: Vec<usize> = (0..all.len()).collect();
            // Another hash than the samples', so that a fold is not all in them or all out.
            deck.sort_by_cached_key(|&rank| (all.classes[rank], class(rank), all.hash(rank, !dataset.seed)));
            deck.into_iter().enumerate().for_each(|(place, rank)| places[rank] = place % folds);
        }
        (Folding::Time, _) => {
            let cutoff =
                dataset.schema.cutoff().ok_or_else(|| Error::input("--split time needs examples with a cutoff"))?;
            let times = &all.columns[cutoff.index()];
            let order = stable_order(std::slice::from_ref(times));
            let instants = Vec::from_iter(order.chunk_by(|&a, &b| times.compare(a as usize, b as usize).is_eq()));
            let (mut period, mut before) = (0, 0);
            for (nth, ranks) in instants.iter().enumerate() {
                // Examples of one instant stay together, and no period is left empty while there are instants for it.
                let is_due = before * (folds + 1) >= (period + 1) * all.len() || instants.len() - nth <= folds - period;
                period += usize::from(nth > 0 && period < folds && is_due);
                ranks.iter().for_each(|&rank| places[rank as usize] = period);
                before += ranks.len();
            }
        }
        (Folding::Groups, by) => {
            let mut groups = hash_rows(&all.columns[..1]);
            if let Some((relation, argument)) = by {
                let keys = hornet_logic::links::keys(&dataset.schema, hornet_logic::RelationId::TARGET).count();
                let examples = hash_rows(&all.columns[..keys]);
                let mut found: HashMap<u64, Option<u64>> = examples.iter().map(|&key| (key, None)).collect();
                let (table, view) = context.database.view(relation);
                let visit = |batch: Vec<Values>| {
                    for (row, key) in hash_rows(&batch[..keys]).into_iter().enumerate() {
                        if let Some(group) = found.get_mut(&key).filter(|_| batch[argument].as_array().is_valid(row)) {
                            *group = (*group).max(Some(batch[argument].mix(0, row)));
                        }
                    }
                    Ok(())
                };
                for_each_batch(context, table, view, visit).await?;
                // An example in no group is one by itself.
                groups = examples.into_iter().map(|key| found[&key].unwrap_or(!key)).collect();
            }
            let mut deck = Vec::from_iter(groups.into_iter().map(|group| mix(group, !dataset.seed)).zip(0..));
            deck.sort_unstable();
            for (place, group) in deck.chunk_by(|a, b| a.0 == b.0).enumerate() {
                group.iter().for_each(|&(_, rank): &(u64, usize)| places[rank] = place % folds);
            }
        }
    }
    Ok(places)
}
