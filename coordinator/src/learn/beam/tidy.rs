//! Simplifies a finished theory. Rules were made as precise as possible, one at a time; here a rule
//! or a literal stays only if the theory as a whole classifies better with it.

use hornet_logic::containment::reduced;
use hornet_logic::query::Selection;
use hornet_logic::{Clause, PerClass, Result};

use super::{break_even, variants};
use crate::census::Patterns;
use crate::learn::search::Search;

pub(super) async fn tidy(search: &Search<'_>, mut theory: Vec<Clause>) -> Result<Vec<Clause>> {
    if theory.is_empty() {
        return Ok(theory);
    }
    search.job.observer.progress("simplifying the rules".to_owned());
    let all = search.remaining(&[]).await?;
    let least = search.settings.min_precision.unwrap_or(break_even(search, all, covered(search, &theory).await?));
    let weights = search.weights();
    let worth = |covers: PerClass<u64>| {
        covers.pos as f64 * weights.pos * (1.0 - least).max(1e-9) - covers.neg as f64 * weights.neg * least
    };

    if !theory.iter().any(Clause::is_recursive) {
        for index in 0..theory.len() {
            while let Some(shorter) = shorter_rule(search, &theory, index, worth).await? {
                theory[index] = shorter;
            }
        }
    }
    // The last rules were found on the fewest examples, so they are the first to be questioned.
    let mut covers = covered(search, &theory).await?;
    for index in (0..theory.len()).rev() {
        let others = [&theory[..index], &theory[index + 1..]].concat();
        let without = covered(search, &others).await?;
        if worth(without) >= worth(covers) && (!others.is_empty() || covers.pos == 0) {
            (theory, covers) = (others, without);
        }
    }
    theory.sort_by_key(Clause::is_recursive);
    Ok(theory.iter().map(reduced).collect())
}

/// What the rules cover when they run as a program.
async fn covered(search: &Search<'_>, rules: &[Clause]) -> Result<PerClass<u64>> {
    Ok(Patterns::count(search.job.counter(), search.selection(&[]), rules)
        .await?
        .sum(|pattern| pattern.contains(&true)))
}

/// One rule without a literal, if what the theory then also covers is worth covering.
async fn shorter_rule(
    search: &Search<'_>,
    theory: &[Clause],
    index: usize,
    worth: impl Fn(PerClass<u64>) -> f64,
) -> Result<Option<Clause>> {
    let uncovered: Selection = search.selection(theory);
    let mut shorter = variants::shorter(search, &theory[index]);
    // Most literals are plainly needed, and a sixteenth of the examples shows it.
    let mut few = uncovered.clone();
    few.sample.0 = few.sample.0.map(|cut| if search.settings.exact { cut } else { cut / 16 });
    let mut glimpses = search.cover(few, &shorter).await?.into_iter();
    shorter.retain(|_| {
        glimpses.next().is_some_and(|added| worth(PerClass { pos: 2 * added.pos + 8, ..added }) >= 0.0 || added.neg < 8)
    });
    let added = search.cover(uncovered, &shorter).await?;
    let best = shorter
        .into_iter()
        .zip(added)
        .filter(|(_, added)| worth(*added) >= 0.0)
        .max_by(|a, b| worth(a.1).total_cmp(&worth(b.1)));
    Ok(best.map(|(clause, _)| clause))
}
