use hornet_logic::containment::{reduced, subsumes};
use hornet_logic::{Class, Clause};

use crate::naive::Naive;
use crate::world::{Random, World};

#[tokio::test]
async fn a_clause_covers_all_that_those_it_subsumes_do_and_reducing_it_changes_nothing() {
    let (mut subsumed, mut shortened) = (0, 0);
    for seed in 0..120 {
        let random = &mut Random(2000 + seed);
        let world = World::new(random).await;
        let naive = Naive { world: &world, target: &world.examples.pos };
        let covered = |clause: &Clause| {
            let examples = Class::BOTH.into_iter().flat_map(|class| &world.examples[class]);
            Vec::from_iter(examples.map(|example| naive.covers(example, clause)))
        };
        for length in (2..=3).cycle().take(20) {
            let clause = world.extend(random, Clause::most_general(&world.schema), length, false);
            let (own, text) = (covered(&clause), clause.to_prolog(&world.schema));
            assert_eq!(covered(&reduced(&clause)), own, "seed {seed}: {text}");
            shortened += usize::from(reduced(&clause) != clause);
            let other = world.extend(random, Clause::most_general(&world.schema), 2, false);
            let others = (0..clause.body.len()).map(|index| clause.without(index)).chain([other]);
            for other in others.filter(|other| subsumes(&clause, other)) {
                assert!(covered(&other).iter().zip(&own).all(|(other, own)| other <= own), "seed {seed}: {text}");
                subsumed += 1;
            }
        }
    }
    assert!(subsumed > 100 && shortened > 100, "only {subsumed} clauses were subsumed, and {shortened} shortened");
}
