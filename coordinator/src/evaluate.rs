//! Scores rules on every example of a split.

use hornet_logic::model::{Confusion, Model, Negatives};
use hornet_logic::query::{Cell, Query, Selection, Split, Work};
use hornet_logic::{Class, Clause, PerClass, Result};
use serde::{Deserialize, Serialize};

use crate::Counter;
use crate::job::Job;

/// How a model does on a task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the measures are documented on Confusion")]
pub struct Evaluation {
    #[serde(flatten)]
    pub confusion: Confusion,
    pub precision: f64,
    pub recall: f64,
    pub f1: f64,
    pub accuracy: f64,
    /// The examples that were scored.
    pub split: Split,
    /// Where their negatives came from.
    pub negatives: Negatives,
}

/// Scores a model on the test examples, or on the training examples if there are none.
pub(crate) async fn evaluate(job: &Job<'_>, model: &Model) -> Result<Evaluation> {
    let split = if job.dataset.test.is_some() { Split::Test } else { Split::Train };
    let rules = model.clauses(&job.dataset.schema)?;
    job.observer.progress("applying the rules".to_owned());
    let census = Census::take(job.counter(), split).await?;
    let confusion =
        Patterns::count(job.counter(), Selection { split, ..Selection::default() }, &rules).await?.confusion();
    let (precision, recall, f1, accuracy) =
        (confusion.precision(), confusion.recall(), confusion.f1(), confusion.accuracy());
    Ok(Evaluation { confusion, precision, recall, f1, accuracy, split, negatives: census.negatives })
}

/// The examples of a split.
pub(crate) struct Census {
    pub(crate) examples: PerClass<u64>,
    pub(crate) negatives: Negatives,
    /// How many are labelled both ways, and the first of them.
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
        let conflicts =
            answer.values(Cell::Conflicts).next().map(|(values, counts)| (counts.pos.examples, values.join(", ")));
        Ok(Self { examples: answer.get(Cell::Examples).examples(), negatives, conflicts })
    }
}

/// The examples, counted by which rules cover them.
#[derive(Clone, Debug)]
pub(crate) struct Patterns(pub(crate) Vec<(Vec<bool>, PerClass<u64>)>);

impl Patterns {
    pub(crate) async fn count(counter: &dyn Counter, examples: Selection, rules: &[Clause]) -> Result<Self> {
        let answer = counter.ask(Query { examples, work: Work::Apply(rules.to_vec()) }).await?;
        let rows = answer
            .values(Cell::Pattern)
            .map(|(values, counts)| (values[0].bytes().map(|bit| bit == b'1').collect(), counts.examples()));
        Ok(Self(rows.collect()))
    }

    /// The examples whose pattern passes a test.
    pub(crate) fn sum(&self, passes: impl Fn(&[bool]) -> bool) -> PerClass<u64> {
        PerClass::from_fn(|class: Class| {
            self.0.iter().filter(|(pattern, _)| passes(pattern)).map(|(_, examples)| examples[class]).sum()
        })
    }

    /// The result of calling an example positive if any rule covers it.
    pub(crate) fn confusion(&self) -> Confusion {
        let (covered, missed) =
            (self.sum(|pattern| pattern.contains(&true)), self.sum(|pattern| !pattern.contains(&true)));
        Confusion { tp: covered.pos, fp: covered.neg, fn_: missed.pos, tn: missed.neg }
    }
}
