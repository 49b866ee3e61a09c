use std::collections::BTreeSet;

use hornet_logic::query::{Answer, Batch, Cell, Count, Method, Query, Split, Work};
use hornet_logic::{Clause, PerClass, Tally};

use crate::naive::Naive;
use crate::world::{Random, Row, World};

/// The rows of an answer that every method must agree on.
fn comparable(answer: &Answer, count: &Count) -> Answer {
    let mut kept = Answer::default();
    for (cell, values, counts) in answer.rows().filter(|(cell, ..)| !matches!(cell, Cell::Rows(_))) {
        let is_test = matches!(cell, Cell::Candidate(batch, item) if values.is_empty() && count.batches[batch as usize].candidates[item as usize].atom().is_none());
        let examples_only = |tally: Tally| Tally {
            always: if is_test { 0 } else { tally.always },
            ..Tally::of_examples(tally.examples)
        };
        kept.add(
            cell,
            values.to_vec(),
            if count.method == Method::Examples { counts.map(examples_only) } else { counts },
        );
    }
    kept
}

#[tokio::test(flavor = "multi_thread")]
async fn the_kernel_the_stock_plan_and_nested_loops_agree_for_any_sharding() {
    let mut rows_compared = 0;
    for seed in 0..100 {
        let random = &mut Random(seed);
        let world = World::new(random).await;
        let length = random.below(4);
        let recursion = seed % 5 == 0;
        let clause = world.extend(random, Clause::most_general(&world.schema), length, recursion);
        let batch = |length| {
            let longer = world.extend(random, clause.clone(), length, recursion);
            Batch {
                prefix: longer.body[clause.body.len()..].to_vec(),
                candidates: world.candidates(&longer, recursion),
            }
        };
        let mut count =
            Count { batches: [0, 1, 2].map(batch).into(), clause, method: Method::Bindings, max_bindings: u64::MAX };
        for method in [Method::Bindings, Method::Examples, Method::Stock] {
            count.method = method;
            // Each candidate is a query of its own for the stock plan, so it gets only a few.
            for Batch { candidates, .. } in
                count.batches.iter_mut().filter(|batch| method == Method::Stock && !batch.candidates.is_empty())
            {
                *candidates = (0..2).map(|_| random.pick(candidates)).collect();
            }
            let expected = comparable(&Naive { world: &world, target: &world.examples.pos }.count(&count), &count);
            let answer = world.ask(random, &Query::all(Split::Train, Work::Count(count.clone()))).await;
            let differs = comparable(&answer, &count)
                .rows()
                .zip(expected.rows())
                .find(|(got, want)| got != want)
                .map(|pair| format!("{pair:?}"));
            assert!(
                comparable(&answer, &count) == expected,
                "seed {seed}, {method:?}, {}: {differs:?}",
                count.clause.to_prolog(&world.schema)
            );
            rows_compared += expected.rows().count();
        }
    }
    assert!(rows_compared > 5000, "only {rows_compared} counts were not zero");
}

#[tokio::test(flavor = "multi_thread")]
async fn rules_cover_what_their_least_model_holds() {
    let mut recursive_proofs = 0;
    for seed in 0..80 {
        let random = &mut Random(1000 + seed);
        let world = World::new(random).await;
        let mut rule = |length, recursive: bool| {
            let mut draws =
                (0..20).map(|_| world.extend(random, Clause::most_general(&world.schema), length, recursive));
            draws.find(|rule| rule.is_recursive() == recursive)
        };
        let rules: Vec<Clause> = [rule(1, false), rule(2, true), rule(3, true)].into_iter().flatten().collect();
        let mut tuples: Vec<Row> = vec![Vec::new()];
        for column in &world.schema.target().columns {
            let domain = world.domain(column.ty);
            tuples = tuples
                .iter()
                .flat_map(|tuple| domain.iter().map(move |&cell| [&tuple[..], &[cell]].concat()))
                .collect();
        }
        let mut model = BTreeSet::new();
        loop {
            let naive = Naive { world: &world, target: &model };
            let next: BTreeSet<Row> =
                tuples.iter().filter(|tuple| rules.iter().any(|rule| naive.covers(tuple, rule))).cloned().collect();
            if next == model {
                break;
            }
            model = next;
        }
        let answer = world.ask(random, &Query::all(Split::Train, Work::Apply(rules.clone()))).await;
        for (index, rule) in rules.iter().enumerate() {
            let naive = Naive { world: &world, target: &model };
            let expected = PerClass::from_fn(|class| {
                world.examples[class].iter().filter(|example| naive.covers(example, rule)).count() as u64
            });
            let patterns = || answer.patterns().filter(|(pattern, _)| pattern[index]);
            let covered = PerClass::from_fn(|class| patterns().map(|(_, counts)| counts[class].examples).sum::<u64>());
            assert_eq!(covered, expected, "seed {seed}: {}", rule.to_prolog(&world.schema));
            recursive_proofs += if rule.is_recursive() { covered.pos + covered.neg } else { 0 };
        }
    }
    assert!(recursive_proofs > 30, "only {recursive_proofs} examples were proved by recursion");
}
