//! The choice among recursive programs. What a recursive rule covers depends on its base cases, so each set of rules
//! is judged by running it.

use hornet_logic::query::{Batch, Method, Selection};
use hornet_logic::{Clause, Literal, PerClass, RelationId, Result};

use super::bridge::{leads_on, max_paired_rows};
use super::choice::{Choice, Judge, is_above};
use super::context::SearchContext;
use crate::learn::constants::{MAX_NOISE, SAMPLE, SHORTLIST};
use crate::learn::length::saved;
use crate::learn::search::Search;

/// Meets the best rules of one literal, on all examples. A base case may cover too few of them to show in a sample.
pub(super) async fn meet_base_cases(search: &Search<'_>) -> Result<()> {
    let root = Clause::most_general(search.schema);
    let batch =
        Batch { prefix: Vec::new(), candidates: search.without_recursion(async { search.candidates(&root) }).await };
    let mut tallied = search.count(Selection::default(), &root, &[batch], Method::Examples, u64::MAX).await?.remove(0);
    let all = tallied.clause.examples().map(|count| count as f64);
    // What follows from a mistake in a base case is a mistake too, so precision comes first.
    let merit = |covers: PerClass<u64>| (covers.neg == 0, saved(covers.map(|count| count as f64), all));
    tallied.literals.retain(|counted| counted.counts.pos.examples > counted.counts.neg.examples);
    tallied.literals.sort_by(|a, b| {
        let (a, b) = (merit(a.counts.examples()), merit(b.counts.examples()));
        b.0.cmp(&a.0).then(b.1.total_cmp(&a.1))
    });
    tallied.literals.iter().take(SHORTLIST).for_each(|counted| search.meet(&search.refined(&root, &counted.literal)));
    Ok(())
}

/// Meets the best rules that take a step from each of two arguments and then recurse, as being of the same generation
/// does. A lookahead follows one chain, and neither step says anything alone.
pub(super) async fn meet_parallel_steps(search: &Search<'_>) -> Result<()> {
    let context = SearchContext::new(search, &[]).await?;
    let root = context.root();
    let (examples, root) = (context.sample(root.covers, SAMPLE), root.clause);
    let recurses = |literal: &Literal| matches!(literal, Literal::Atom(atom) if atom.relation == RelationId::TARGET);
    let batch = Batch { prefix: Vec::new(), candidates: search.candidates(&root) };
    let mut steps =
        search.count(examples.clone(), &root, &[batch], Method::Examples, u64::MAX).await?.remove(0).literals;
    steps.retain(|step| {
        let step = &step.literal;
        step.atom().is_some() && !recurses(step) && step.variables().count() == 1 && leads_on(&context, &root, step, 0)
    });
    steps.sort_by_key(|step| std::cmp::Reverse(step.counts.pos.examples));
    steps.truncate(2 * SHORTLIST);
    let pairs = steps.iter().flat_map(|one| steps.iter().map(move |other| (&one.literal, &other.literal)));
    let stems = pairs
        .filter(|(one, other)| one.variables().lt(other.variables()))
        .map(|(one, other)| root.with(search.schema, one).with(search.schema, other));
    let stems = Vec::from_iter(stems.filter(|stem| search.allows(stem)));
    let batch = |stem: &Clause| Batch {
        prefix: stem.body.clone(),
        candidates: search.candidates_using(stem, root.arity).into_iter().filter(recurses).collect(),
    };
    let batches = Vec::from_iter(stems.iter().map(batch));
    let tallies = search.count(examples, &root, &batches, Method::Examples, max_paired_rows()).await?;
    let counted = stems.iter().zip(&tallies).flat_map(|(stem, own)| own.literals.iter().map(move |last| (stem, last)));
    let mut pure = Vec::from_iter(counted.filter(|(_, last)| last.counts.neg.examples == 0 && recurses(&last.literal)));
    pure.sort_by_key(|(_, last)| std::cmp::Reverse(last.counts.pos.examples));
    pure.iter().take(SHORTLIST).for_each(|(stem, last)| search.meet(&search.refined(stem, &last.literal)));
    Ok(())
}

/// Runs and compares programs.
pub(super) struct Programs<'a>(pub(super) Judge<'a>);

impl Programs<'_> {
    /// The best program that is a base case with a recursive rule, or that small changes lead to from the best of
    /// those, from a choice, or from a theory.
    pub(super) async fn improved(&self, choice: Choice, theory: &[Clause]) -> Result<Choice> {
        let [bases, steps] = self.promising().await?;
        if steps.is_empty() {
            return Ok(choice);
        }
        let pairs = bases.iter().flat_map(|base| steps.iter().map(|step| vec![base.clone(), step.clone()]));
        let pair = self.best(Choice { saving: f64::NEG_INFINITY, ..Choice::default() }, pairs.collect()).await?;
        let rules = [bases, steps].concat();
        let mut best = choice.clone();
        for mut current in [pair, self.run(theory.to_vec()).await?, choice] {
            while !best.is_exact || current.is_exact {
                let next = self.best(current.clone(), neighbours(&current.rules, &rules)).await?;
                if !is_above(next.saving, current.saving) {
                    break;
                }
                current = next;
            }
            best = best.or(current);
        }
        Ok(best)
    }

    pub(super) async fn run(&self, rules: Vec<Clause>) -> Result<Choice> {
        let covers = self.0.search.proved_once(&rules).await?;
        Ok(self.0.choice(rules, covers))
    }

    /// The base cases and the recursive rules that are worth running: those that are right far more often than
    /// wrong if the positives are facts. Of each kind, the shortest come with the widest.
    async fn promising(&self) -> Result<[Vec<Clause>; 2]> {
        let (search, judge) = (self.0.search, self.0);
        let met = search.met.lock().clone();
        let counts = search.cover(search.selection(&[]), &met).await?;
        let is_precise = |covers: PerClass<u64>| covers.neg == 0 || search.precision(covers) >= 1.0 - MAX_NOISE;
        Ok([false, true].map(|is_recursive| {
            let own = met
                .iter()
                .zip(&counts)
                .filter(|(rule, covers)| rule.is_recursive() == is_recursive && is_precise(**covers));
            let mut own = Vec::from_iter(
                own.map(|(rule, covers)| (rule, search.code.clause(rule), search.saved(*covers, judge.all))),
            );
            own.sort_by(|a, b| a.1.total_cmp(&b.1));
            let mut rest = own.split_off(own.len().min(SHORTLIST));
            rest.sort_by(|a, b| (b.2 - b.1).total_cmp(&(a.2 - a.1)));
            own.into_iter().chain(rest.into_iter().take(SHORTLIST)).map(|(rule, ..)| rule.clone()).collect()
        }))
    }

    /// The shortest programs are run first, and none that could not win even with no mistake.
    async fn best(&self, mut best: Choice, programs: Vec<Vec<Clause>>) -> Result<Choice> {
        let mut programs = Vec::from_iter(programs.into_iter().map(|rules| self.0.choice(rules, self.0.exact())));
        programs.sort_by(|a, b| b.saving.total_cmp(&a.saving));
        for program in programs {
            if is_above(program.saving, best.saving) {
                best = best.or(self.run(program.rules).await?);
            }
        }
        Ok(best)
    }
}

/// The recursive programs that have one rule more or less, or one in the place of another.
fn neighbours(program: &[Clause], rules: &[Clause]) -> Vec<Vec<Clause>> {
    let without = |at: usize| [&program[..at], &program[at + 1..]].concat();
    let mut programs = Vec::from_iter((0..program.len()).map(without));
    for rule in rules.iter().filter(|rule| !program.contains(rule)) {
        let alike = (0..program.len()).filter(|&at| program[at].is_recursive() == rule.is_recursive());
        let rests = alike.map(without).chain([program.to_vec()]);
        programs.extend(rests.map(|rest| [rest, vec![rule.clone()]].concat()));
    }
    programs.retain(|rules| rules.iter().any(Clause::is_recursive) && !rules.iter().all(Clause::is_recursive));
    programs
}
