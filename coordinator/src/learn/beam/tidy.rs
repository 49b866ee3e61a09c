//! Simplifies a finished theory. Rules were made as precise as possible, one at a time; here a rule
//! or a literal stays only if the theory as a whole classifies enough better with it.

use hornet_logic::candidates::Counted;
use hornet_logic::containment::reduced;
use hornet_logic::query::{Batch, Method, Selection};
use hornet_logic::{Clause, Comparison, Literal, Op, Operand, PerClass, Result};

use super::variants;
use crate::learn::constants::{DESCRIPTION, RACE, SAMPLE};
use crate::learn::length::{length, of_mistake, price};
use crate::learn::search::Search;

pub(super) async fn tidy(search: &Search<'_>, mut theory: Vec<Clause>) -> Result<Vec<Clause>> {
    if theory.is_empty() {
        return Ok(theory);
    }
    search.job.observer.progress("simplifying the rules".to_owned());
    let all = search.remaining(&[]).await?;
    let least = search.settings.min_precision.unwrap_or(search.break_even(search.proved(&theory).await?, all));
    let weights = search.weights();
    let worth = |covers: PerClass<u64>| {
        covers.pos as f64 * weights.pos * (1.0 - least).max(f64::EPSILON) - covers.neg as f64 * weights.neg * least
    };

    if theory.iter().any(Clause::is_recursive) {
        while let Some(shorter) = shorter_program(search, &theory).await? {
            theory = shorter;
        }
    } else {
        let cost = match search.settings.min_precision {
            Some(_) => 0.0,
            None => {
                let mistake = (weights.pos * (1.0 - least)).min(weights.neg * least);
                let literal = DESCRIPTION * price(all.map(|count| count as f64));
                mistake * literal / of_mistake(search.proved(&theory).await?, all)
            }
        };
        // A rule that has changed leaves the others different work, so each is visited twice.
        for index in (0..theory.len()).cycle().take(if theory.len() > 1 { 2 * theory.len() } else { 1 }) {
            while let Some(simpler) = shorter_rule(search, &theory, index, worth, cost).await? {
                theory[index] = retuned(search, &theory, index, simpler, worth, cost).await?;
            }
            theory[index] = retuned(search, &theory, index, theory[index].clone(), worth, cost).await?;
        }
    }
    // The last rules were found on the fewest examples, so they are the first to be questioned.
    let mut covers = search.proved(&theory).await?;
    for index in (0..theory.len()).rev() {
        let others = [&theory[..index], &theory[index + 1..]].concat();
        let without = search.proved(&others).await?;
        if worth(without) >= worth(covers) && (!others.is_empty() || covers.pos == 0) {
            (theory, covers) = (others, without);
        }
    }
    Ok(theory.iter().map(reduced).collect())
}

/// One rule without a literal, if what the theory then also covers is worth the `cost` of each literal saved.
async fn shorter_rule(
    search: &Search<'_>,
    theory: &[Clause],
    index: usize,
    worth: impl Fn(PerClass<u64>) -> f64,
    cost: f64,
) -> Result<Option<Clause>> {
    let uncovered: Selection = search.selection(theory);
    let mut shorter = variants::shorter(search, &theory[index]);
    // Most literals are plainly needed, and a few of the examples show it.
    let left = search.remaining(theory).await?;
    let thinning = if search.settings.exact { 1 } else { (left.neg as f64 / (SAMPLE * RACE / 2.0)) as u64 };
    if thinning > 1 {
        let mut few = uncovered.clone();
        few.sample.0 = few.sample.0.map(|cut| cut / thinning);
        let mut glimpses = search.cover(few, &shorter).await?.into_iter();
        let may_pay = |added: PerClass<u64>| {
            worth(PerClass { pos: 2 * added.pos + RACE as u64, ..added }) >= 0.0 || added.neg as f64 <= RACE
        };
        shorter.retain(|_| glimpses.next().is_some_and(may_pay));
    }
    let added = search.cover(uncovered, &shorter).await?;
    let gain = |(clause, added): (Clause, PerClass<u64>)| {
        (worth(added) + cost * (length(&theory[index]) - length(&clause)), clause)
    };
    let best =
        shorter.into_iter().zip(added).map(gain).filter(|(gain, _)| *gain >= 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
    Ok(best.map(|(_, clause)| clause))
}

/// A recursive program without one literal, if that covers no fewer positives and no more negatives.
async fn shorter_program(search: &Search<'_>, program: &[Clause]) -> Result<Option<Vec<Clause>>> {
    let covers = search.proved_once(program).await?;
    for (index, rule) in program.iter().enumerate() {
        // Running a program costs far more than seeing what one rule adds if the positives are facts.
        let shorter = variants::shorter(search, rule);
        let counts = search.cover(search.selection(&[]), &[&shorter[..], std::slice::from_ref(rule)].concat()).await?;
        for (variant, _) in shorter.iter().zip(&counts).filter(|(_, own)| own.neg <= counts[shorter.len()].neg) {
            let mut changed = program.to_vec();
            changed[index] = variant.clone();
            let now = search.proved_once(&changed).await?;
            if now.pos >= covers.pos && now.neg <= covers.neg {
                return Ok(Some(changed));
            }
        }
    }
    Ok(None)
}

/// A rule for one place in the theory, with each threshold moved to where the theory does best.
async fn retuned(
    search: &Search<'_>,
    theory: &[Clause],
    index: usize,
    mut rule: Clause,
    worth: impl Fn(PerClass<u64>) -> f64,
    cost: f64,
) -> Result<Clause> {
    if search.settings.min_precision.is_some() {
        return Ok(rule);
    }
    let others = search.selection(&[&theory[..index], &theory[index + 1..]].concat());
    for at in 0..rule.body.len() {
        let Literal::Compare(Comparison { left, op, ref right }) = rule.body[at] else { continue };
        if !op.is_ordering() || matches!(right, Operand::Var(_)) {
            continue;
        }
        let rest = Clause { arity: rule.arity, body: [&rule.body[..at], &rule.body[at + 1..]].concat() };
        let batch = Batch { prefix: Vec::new(), candidates: vec![Literal::compare(left, Op::AtMost, Operand::Hole)] };
        let tallied = search.count(others.clone(), &rest, &[batch], Method::Examples, u64::MAX).await?.remove(0);
        let mut cuts: Vec<&Counted> = tallied
            .literals
            .iter()
            .filter(|cut| matches!(&cut.literal, Literal::Compare(test) if test.op == op))
            .collect();
        let now = worth(search.cover(others.clone(), std::slice::from_ref(&rule)).await?[0]);
        let best = cuts.iter().map(|cut| worth(cut.counts.examples())).fold(now, f64::max);
        // Under noise the very best cut is luck, and the middle of those that are nearly as good is steadier.
        cuts.retain(|cut| worth(cut.counts.examples()) >= best - cost);
        if let Some(cut) = cuts.get(cuts.len() / 2)
            && tallied.overflow == 0
            && (cost > 0.0 || best > now)
        {
            rule.body[at] = cut.literal.clone();
        }
    }
    Ok(rule)
}
