//! Which examples whole clauses cover.

use datafusion::error::Result;
use hashbrown::HashMap;
use hornet_logic::query::{Answer, Cell};
use hornet_logic::{Clause, Constant, Counts, Tally};

use super::{EXAMPLE, Stock};

impl Stock<'_> {
    /// For each example, whether it is `kept` and the clause covers it.
    pub(super) async fn covered(&self, clause: &Clause, kept: &[bool]) -> Result<Vec<bool>> {
        let mut covered = vec![false; kept.len()];
        if !kept.contains(&true) {
            return Ok(covered);
        }
        let reservation = self.context.reservation("examples");
        reservation.try_grow(kept.len() * size_of::<u32>())?;
        let mut conjunction = self.conjunction(clause, true, None).await?;
        conjunction.parts.push(self.heads(kept)?);
        let rows = self.solve(conjunction, &[EXAMPLE.to_owned()]).await?;
        let mark = |example: usize, _: &[_], _| {
            covered[example] = true;
            Ok(())
        };
        self.for_each(rows, mark).await?;
        Ok(covered)
    }

    /// The examples that each clause covers.
    pub(super) async fn cover(&self, clauses: &[Clause], kept: &[bool]) -> Result<Answer> {
        let mut answer = Answer::default();
        for (index, clause) in (0..).zip(clauses) {
            let covered = self.covered(clause, kept).await?;
            let mut counts = Counts::default();
            (0..kept.len())
                .filter(|&example| covered[example])
                .for_each(|example| counts += self.counts(example, Tally::of_examples(1)));
            answer.add(Cell::Clause(index), Vec::new(), counts);
        }
        Ok(answer)
    }

    /// The examples by which rules cover them: counted, or with `lists_examples` one by one.
    pub(super) async fn apply(&self, rules: &[Clause], kept: &[bool], lists_examples: bool) -> Result<Answer> {
        let reservation = self.context.reservation("verdicts");
        let mut verdicts = Vec::new();
        for rule in rules {
            reservation.try_grow(kept.len())?;
            verdicts.push(self.covered(rule, kept).await?);
        }
        let (mut answer, mut pattern) = (Answer::default(), Vec::new());
        let mut patterns: HashMap<Vec<bool>, Counts> = HashMap::new();
        for example in (0..kept.len()).filter(|&example| kept[example]) {
            pattern.clear();
            pattern.extend(verdicts.iter().map(|covered| covered[example]));
            let counts = self.counts(example, Tally::of_examples(1));
            if lists_examples {
                let arguments = self.examples.columns.iter().map(|column| column.text(example).map(Constant::from));
                answer.add_example(arguments.collect(), &pattern, counts);
            } else {
                *patterns.entry_ref(pattern.as_slice()).or_default() += counts;
            }
        }
        patterns.into_iter().for_each(|(pattern, counts)| answer.add_pattern(&pattern, counts));
        Ok(answer)
    }

    /// What one example's tally adds to an answer.
    pub(super) fn counts(&self, example: usize, tally: Tally) -> Counts {
        let mut counts = Counts::default();
        counts[self.examples.classes[example]] = tally;
        counts
    }
}
