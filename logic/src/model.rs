//! The result of learning, as it is stored. It holds no time, host or path, so that the same task,
//! settings and seed give the same bytes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Clause, Error, PerClass, Result, Schema, parse_clause};

/// The format that this release writes.
pub const FORMAT: u32 = 1;

/// Rules for one target, and how they came about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// The version of this format.
    pub format: u32,
    /// The learner's name.
    pub algorithm: String,
    /// The target's name.
    pub target: String,
    /// The target and the relations that the rules use.
    pub predicates: BTreeMap<String, Signature>,
    /// An example is positive if any of these covers it.
    pub rules: Vec<Rule>,
    /// Where the negative examples came from.
    pub negatives: Negatives,
    /// How the rules do on all training examples.
    pub training: Confusion,
    /// Why the search ended.
    pub stop: Stop,
    /// Whether the search was cut short by a time limit or an interrupt.
    pub partial: bool,
}

/// The columns of a predicate's table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    /// The types, as in the task file.
    pub types: Vec<String>,
    /// The names, as in the table.
    pub columns: Vec<String>,
    /// The table's name in the user's database, if the task gives one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub table: Option<String>,
    /// The positions of dates that rules compare as the numbers `yyyymmdd.hhmmss`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dates: Vec<usize>,
    /// Which of the table's rows the relation has.
    #[serde(default, skip_serializing_if = "Option::is_none", rename = "where")]
    pub filter: Option<Condition>,
}

/// A test of one column: within an interval, both ends included, or among some values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Condition {
    pub column: String,
    pub from: Option<f64>,
    pub to: Option<f64>,
    pub values: Option<Vec<String>>,
}

/// A clause and the training examples that it covers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    /// The clause, as Prolog.
    pub clause: String,
    /// The positives and negatives covered.
    pub covers: PerClass<u64>,
}

/// Where negative examples came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Negatives {
    /// The task lists them.
    Given,
    /// Every tuple that is not positive.
    Enumerated,
    /// Near misses and random tuples that are not positive.
    Sampled,
}

/// Why a search ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    /// Every positive is covered.
    AllCovered,
    /// No further rule was good enough.
    NoBetterRule,
    /// The limit on rules was reached.
    MaxRules,
    /// The time limit was reached.
    TimeLimit,
    /// The user interrupted it.
    Interrupted,
}

/// A confusion matrix over examples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Confusion {
    /// Positives covered.
    pub tp: u64,
    /// Negatives covered.
    pub fp: u64,
    /// Positives not covered.
    #[serde(rename = "fn")]
    pub fn_: u64,
    /// Negatives not covered.
    pub tn: u64,
}

impl Model {
    /// Reads a model file of this or any earlier format.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        let invalid = |cause| Error::input(format!("not a Hornet model: {cause}"));
        match serde_json::from_slice::<Version>(bytes).map_err(invalid)?.format {
            FORMAT => serde_json::from_slice(bytes).map_err(invalid),
            other => Err(Error::input(format!(
                "the model has format {other} and this Hornet reads format {FORMAT}; upgrade Hornet"
            ))),
        }
    }

    /// The bytes of the model file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a model has only text keys") + "\n"
    }

    /// The rules, read against the schema of the task that they are to run on.
    pub fn clauses(&self, schema: &Schema) -> Result<Vec<Clause>> {
        let parse = |(index, rule): (usize, &Rule)| {
            let parsed = parse_clause(schema, &rule.clause);
            parsed
                .map(|named| named.clause)
                .map_err(|error| error.at(format!("rule {} does not fit the task", index + 1)))
        };
        self.rules.iter().enumerate().map(parse).collect()
    }
}

impl Stop {
    /// Whether the search had more to do.
    pub fn is_partial(self) -> bool {
        matches!(self, Self::TimeLimit | Self::Interrupted)
    }
}

impl std::fmt::Display for Stop {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::AllCovered => "every positive example searched is covered",
            Self::NoBetterRule => "no further rule was good enough",
            Self::MaxRules => "--max-rules was reached",
            Self::TimeLimit => "--time-limit was reached; the model is partial",
            Self::Interrupted => "interrupted; the model is partial",
        })
    }
}

impl Confusion {
    /// The share of covered examples that are positive; 0 if none is covered.
    pub fn precision(&self) -> f64 {
        ratio(self.tp, self.tp + self.fp)
    }

    /// The share of positives that are covered.
    pub fn recall(&self) -> f64 {
        ratio(self.tp, self.tp + self.fn_)
    }

    /// The harmonic mean of precision and recall.
    pub fn f1(&self) -> f64 {
        ratio(2 * self.tp, 2 * self.tp + self.fp + self.fn_)
    }

    /// The share of examples that are classified rightly.
    pub fn accuracy(&self) -> f64 {
        ratio(self.tp + self.tn, self.tp + self.fp + self.fn_ + self.tn)
    }
}

fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}
