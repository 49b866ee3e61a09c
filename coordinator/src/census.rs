//! Counts of the examples of a split: all of them, and by which rules cover them.

use hornet_data::Dataset;
use hornet_logic::model::Negatives;
use hornet_logic::probability::Group;
use hornet_logic::query::{Answer, Cell, Query, Selection, Split, Work};
use hornet_logic::{Class, Clause, Error, PerClass, Result};

use crate::Counter;

/// The examples of a split.
pub(crate) struct Census {
    pub(crate) examples: PerClass<u64>,
    pub(crate) negatives: Negatives,
    /// How many are labelled both ways, and the least of them.
    pub(crate) conflicts: Option<(u64, String)>,
}

impl Census {
    pub(crate) async fn take(counter: &dyn Counter, split: Split) -> Result<Self> {
        let answer = counter.ask(Query::all(split, Work::Census)).await?;
        let negatives = match answer.values(Cell::ClosedWorld).next() {
            None => Negatives::Given,
            Some((how, _)) if &*how[0] == "enumerated" => Negatives::Enumerated,
            Some(_) => Negatives::Sampled,
        };
        let conflicts = answer.conflicts().map(|(count, least)| (count, least.join(", ")));
        Ok(Self { examples: answer.get(Cell::Examples).examples(), negatives, conflicts })
    }

    /// Fails unless there is something to learn from these training examples.
    pub(crate) fn check(&self, dataset: &Dataset) -> Result<()> {
        let train = &dataset.train;
        let cause = match &train.negative {
            _ if self.examples.pos == 0 => format!("{}: there are no positive examples", train.positive.location),
            _ if self.examples.neg > 0 || dataset.label_argument().is_some() => return Ok(()),
            Some(source) => format!(
                "{}: there are no negative examples; leave `negative` out to use the closed world",
                source.location
            ),
            None => "the closed world has no negative examples: every tuple is positive".to_owned(),
        };
        Err(Error::input(cause))
    }
}

/// The examples, counted by which rules cover them.
#[derive(Clone, Debug)]
pub(crate) struct Patterns(pub(crate) Vec<(Vec<bool>, PerClass<u64>)>);

impl Patterns {
    pub(crate) async fn count(counter: &dyn Counter, examples: Selection, rules: &[Clause]) -> Result<Self> {
        Ok(Self::of_answer(&counter.ask(Query { examples, work: Work::Apply(rules.to_vec()) }).await?))
    }

    pub(crate) fn of_answer(answer: &Answer) -> Self {
        Self(answer.patterns().map(|(pattern, counts)| (pattern.to_vec(), counts.examples())).collect())
    }

    /// The examples whose pattern passes a test.
    pub(crate) fn sum(&self, passes: impl Fn(&[bool]) -> bool) -> PerClass<u64> {
        PerClass::from_fn(|class: Class| {
            self.0.iter().filter(|(pattern, _)| passes(pattern)).map(|(_, examples)| examples[class]).sum()
        })
    }

    /// The same examples, each with the weight of its class.
    pub(crate) fn weighted(&self, weights: PerClass<f64>) -> Vec<Group> {
        let weigh = |examples: &PerClass<u64>| PerClass::from_fn(|class| examples[class] as f64 * weights[class]);
        self.0.iter().map(|(pattern, examples)| (pattern.clone(), weigh(examples))).collect()
    }

    /// The patterns of some of the rules.
    pub(crate) fn of(&self, rules: &[usize]) -> Self {
        let mut merged = std::collections::BTreeMap::<Vec<bool>, PerClass<u64>>::new();
        for (pattern, examples) in &self.0 {
            let sum = merged.entry(rules.iter().map(|&rule| pattern[rule]).collect()).or_default();
            (sum.pos, sum.neg) = (sum.pos + examples.pos, sum.neg + examples.neg);
        }
        Self(merged.into_iter().collect())
    }
}
