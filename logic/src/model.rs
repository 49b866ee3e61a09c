//! The result of learning, as it is stored. It holds no time, host or path, so that the same task,
//! settings and seed give the same bytes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::database::Database;
use crate::features::{self, Layout};
use crate::measures::Measures;
use crate::probability::{Probabilities, Scores};
use crate::prolog::{Dialect, Reader, Tree, read_one};
use crate::scoring::{Outcome, Scoring};
use crate::{Atom, Clause, Error, Literal, PerClass, RelationId, Result, Schema, parse_clause};

/// The format that this release writes, unless a rule names an instant.
pub const FORMAT: u32 = 1;
/// The format of a model with a rule that names an instant, which a reader of format 1 cannot parse.
const FORMAT_WITH_INSTANTS: u32 = 2;
/// The format of a model that describes its tables.
const FORMAT_WITH_TABLES: u32 = 3;
/// The format of a model with aggregates, weights or a label. Only a [`ModelFile`] holds all of it.
const FORMAT_WITH_FEATURES: u32 = 4;

/// The `algorithm` of rules that `mine` found.
const MINED: &str = "mined";

/// All that a model file holds.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub struct ModelFile {
    /// The rules.
    pub model: Model,
    /// What is known of the tables that they use.
    pub database: Database,
    /// How the rules make a prediction, unless an example is positive if any covers it.
    pub scoring: Option<Scoring>,
    /// How they do on the training examples, if these have classes or numbers.
    pub measures: Option<Measures>,
}

/// Rules for one target, and how they came about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// The version of this format.
    pub format: u32,
    /// The learner's name.
    pub algorithm: String,
    /// The target's name.
    pub target: String,
    /// The target, the relations that the rules use, and those that make up a domain that they use.
    pub predicates: BTreeMap<String, Signature>,
    /// An example is positive if any of these covers it.
    pub rules: Vec<Rule>,
    /// With these, an example is positive if its probability is at least a half.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub probabilities: Option<Probabilities>,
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
    /// The positions of the dates that rules, or the filter, compare.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dates: Vec<usize>,
    /// Which of the table's rows the relation has.
    #[serde(default, skip_serializing_if = "Option::is_none", rename = "where")]
    pub filter: Option<Condition>,
}

/// A test of one column: within an interval, both ends included, or among some values.
/// An end that is a date is the number `yyyymmdd.hhmmss`.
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

/// What a model says of one example.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    /// The predicted class.
    pub is_positive: bool,
    /// The most precise of the rules that cover it.
    pub rule: Option<usize>,
    /// The chance that it is positive: fitted, or else as the training examples suggest.
    pub probability: Option<f64>,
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
    /// There was no search: a person wrote the rules.
    Written,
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
            FORMAT..=FORMAT_WITH_FEATURES => serde_json::from_slice::<Self>(bytes).map_err(invalid)?.checked(),
            other => Err(Error::input(format!(
                "the model has format {other} and this Hornet reads formats up to {FORMAT_WITH_FEATURES}; upgrade Hornet"
            ))),
        }
    }

    /// The earliest format that can hold these rules.
    pub fn format_for(schema: &Schema, rules: &[Clause]) -> u32 {
        if rules.iter().all(|rule| rule.instants(schema).is_empty()) { FORMAT } else { FORMAT_WITH_INSTANTS }
    }

    fn checked(self) -> Result<Self> {
        match &self.probabilities {
            Some(probabilities) if !probabilities.fit(self.rules.len()) => {
                Err(Error::input("the model needs probabilities from 0 to 1, one for each rule"))
            }
            _ => Ok(self),
        }
    }

    /// A model of rules that a person wrote. Directives and the definition of `domain` are passed over.
    pub fn from_prolog(text: &str) -> Result<Self> {
        Self::read_rules(text, "written")
    }

    /// The rules that `mine` printed. They may conclude any relations, of which a task then names one.
    #[doc(hidden)]
    pub fn from_mined(text: &str) -> Result<Self> {
        Self::read_rules(text, MINED)
    }

    /// Whether the target in a body means its known facts, and not what the rules derive. So it is with mined
    /// rules, and with written ones that have no base case and would derive nothing.
    #[doc(hidden)]
    pub fn uses_known_facts(&self, schema: &Schema) -> bool {
        let has_no_base = || self.clauses(schema).is_ok_and(|rules| rules.iter().all(Clause::is_recursive));
        self.stop == Stop::Written && (self.algorithm == MINED || has_no_base())
    }

    /// Keeps the rules for a schema's target, with this relation for the target in their bodies. Says how many went.
    #[doc(hidden)]
    pub fn use_known_facts(&mut self, schema: &Schema, known: Option<RelationId>) -> Result<usize> {
        let (before, target) = (self.rules.len(), &schema.target().name);
        self.rules.retain(|rule| {
            read_one(&rule.clause).is_ok_and(|tree| head(&tree).call().is_some_and(|(name, _)| name == target))
        });
        if self.rules.is_empty() {
            return Err(Error::input(format!("no rule concludes the task's target, `{target}`")));
        }
        for (mut clause, rule) in self.clauses(schema)?.into_iter().zip(&mut self.rules) {
            for literal in &mut clause.body {
                if let Literal::Atom(Atom { relation: relation @ RelationId::TARGET, .. }) = literal {
                    *relation = known.ok_or_else(|| Error::input(format!("the task has no facts of `{target}`")))?;
                }
            }
            rule.clause = clause.to_prolog(schema);
        }
        self.target.clone_from(target);
        Ok(before - self.rules.len())
    }

    fn read_rules(text: &str, algorithm: &str) -> Result<Self> {
        let mut rules = Vec::new();
        let mut target = None;
        for clause in Reader::new(text, Dialect::Standard) {
            let (tree, bytes) = clause?;
            match head(&tree).call() {
                Some((":-", [_]) | ("domain", [_, _])) => {}
                Some((name, _)) if *target.get_or_insert_with(|| name.to_owned()) == name || algorithm == MINED => {
                    rules.push(Rule { clause: text[bytes].to_owned(), covers: PerClass::default() });
                }
                _ => return Err(tree.place.mistake("every rule must be for the same target").into()),
            }
        }
        Ok(Self {
            format: FORMAT,
            algorithm: algorithm.to_owned(),
            target: target.ok_or_else(|| Error::input("there is no rule here"))?,
            predicates: BTreeMap::new(),
            rules,
            probabilities: None,
            negatives: Negatives::Given,
            training: Confusion::default(),
            stop: Stop::Written,
            partial: false,
        })
    }

    /// The schema of the predicates that the model records.
    pub fn schema(&self) -> Result<Schema> {
        let target = self
            .predicates
            .get(&self.target)
            .ok_or_else(|| Error::input("the rules do not say what tables they use; name a task with --task"))?;
        let relations = self.predicates.iter().filter(|(name, _)| **name != self.target);
        let declared = Schema::new(
            [(&self.target, target)]
                .into_iter()
                .chain(relations)
                .map(|(name, signature)| (name.as_str(), signature.types.clone())),
        )?;
        let schema = declared
            .with_times(|relation, column| self.predicates[&declared[relation].name].dates.contains(&column.position));
        Ok(if self.needs_dates_as_numbers(&schema) { declared } else { schema })
    }

    /// Whether the rules fit a schema only if its dates are the numbers `yyyymmdd.hhmmss`. So it is with
    /// rules of format 1 that compare a column of dates with a column of numbers.
    #[doc(hidden)]
    pub fn needs_dates_as_numbers(&self, schema: &Schema) -> bool {
        self.format != FORMAT_WITH_INSTANTS
            && self.clauses(schema).is_err()
            && self.clauses(&schema.with_times(|_, _| false)).is_ok()
    }

    /// How the model does on examples that are counted by which rules cover them.
    pub fn confusion(&self, patterns: &[(Vec<bool>, PerClass<u64>)]) -> Confusion {
        patterns.iter().fold(Confusion::default(), |sum, (fired, PerClass { pos, neg })| {
            match self.verdict(fired).is_positive {
                true => Confusion { tp: sum.tp + pos, fp: sum.fp + neg, ..sum },
                false => Confusion { fn_: sum.fn_ + pos, tn: sum.tn + neg, ..sum },
            }
        })
    }

    /// Such examples by their probability, if the model has probabilities.
    pub fn scores(&self, patterns: &[(Vec<bool>, PerClass<u64>)]) -> Option<Scores> {
        let probabilities = self.probabilities.as_ref()?;
        Some(Scores::new(
            patterns
                .iter()
                .map(|(fired, examples)| (probabilities.of(fired), examples.map(|count| count as f64)))
                .collect(),
        ))
    }

    /// What the model says of an example that exactly these rules cover.
    pub fn verdict(&self, fired: &[bool]) -> Verdict {
        // Laplace's estimate, so that a rule with three examples is not certain.
        let share = |pos: u64, neg: u64| (pos + neg > 0).then(|| (pos + 1) as f64 / (pos + neg + 2) as f64);
        let confidence = |index: usize| share(self.rules[index].covers.pos, self.rules[index].covers.neg);
        let rule = (0..fired.len())
            .rev()
            .filter(|&index| fired[index])
            .max_by(|&a, &b| confidence(a).unwrap_or(0.0).total_cmp(&confidence(b).unwrap_or(0.0)));
        match self.probabilities.as_ref().map(|probabilities| probabilities.of(fired)) {
            Some(probability) => Verdict { is_positive: probability >= 0.5, rule, probability: Some(probability) },
            None => Verdict {
                is_positive: rule.is_some(),
                rule,
                probability: rule.map_or(share(self.training.fn_, self.training.tn), confidence),
            },
        }
    }

    /// The bytes of the model file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a model has only text keys") + "\n"
    }

    /// The rules, read against the schema of the task that they are to run on.
    pub fn clauses(&self, schema: &Schema) -> Result<Vec<Clause>> {
        if self.format == FORMAT_WITH_FEATURES {
            return Err(Error::input(
                "the model has aggregates, weights or a label, and so is no set of plain clauses",
            ));
        }
        let parse = |(index, rule): (usize, &Rule)| {
            let parsed = parse_clause(schema, &rule.clause);
            parsed
                .map(|named| named.clause)
                .map_err(|error| error.at(format!("rule {} does not fit the task", index + 1)))
        };
        self.rules.iter().enumerate().map(parse).collect()
    }
}

impl Serialize for ModelFile {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Described<'a> {
            #[serde(flatten)]
            model: Model,
            #[serde(skip_serializing_if = "Option::is_none")]
            scoring: &'a Option<Scoring>,
            #[serde(skip_serializing_if = "Option::is_none")]
            measures: &'a Option<Measures>,
            #[serde(skip_serializing_if = "Option::is_none")]
            database: Option<&'a Database>,
        }
        let Self { model, database, scoring, measures } = self;
        let database = Some(database).filter(|own| !own.tables.is_empty());
        let format = match database {
            _ if self.has_features() => FORMAT_WITH_FEATURES,
            Some(_) => FORMAT_WITH_TABLES,
            None => model.format,
        };
        Described { model: Model { format, ..model.clone() }, scoring, measures, database }.serialize(serializer)
    }
}

impl ModelFile {
    /// Reads a model file of any format.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Rest {
            #[serde(default)]
            database: Database,
            scoring: Option<Scoring>,
            measures: Option<Measures>,
        }
        let model = Model::from_json(bytes)?;
        let Rest { database, scoring, measures } =
            serde_json::from_slice(bytes).map_err(|cause| Error::input(format!("not a Hornet model: {cause}")))?;
        database.check()?;
        if scoring.as_ref().is_some_and(|scoring| !scoring.fits(model.rules.len())) {
            return Err(Error::input("the model's `scoring` needs a value for each rule and class"));
        }
        Ok(Self { model, database, scoring, measures })
    }

    /// Whether its rules are read by [`ModelFile::rules`], and not by [`Model::clauses`].
    pub fn has_features(&self) -> bool {
        self.scoring.is_some() || self.model.rules.iter().any(|rule| features::has_features(&rule.clause))
    }

    /// The rules as tests of features. `label` is the argument of the head that is one.
    pub fn rules(&self, layout: &Layout, label: Option<usize>) -> Result<Vec<features::Rule>> {
        let parse = |(index, rule): (usize, &Rule)| {
            let parsed = features::Rule::parse(layout, &rule.clause, label);
            parsed.map_err(|error| error.at(format!("rule {} does not fit the task", index + 1)))
        };
        self.model.rules.iter().enumerate().map(parse).collect()
    }

    /// The argument of the head that holds a label to be predicted, by the schema of its own predicates.
    pub fn label_argument(&self, schema: &Schema) -> Option<usize> {
        self.database.label_argument(schema.target(), &self.model.predicates.get(&self.model.target)?.columns)
    }

    /// What it says of an example that exactly these rules cover. Of a class, the probability is that of the likeliest.
    pub fn verdict(&self, fired: &[bool]) -> Verdict {
        let Some(scoring) = &self.scoring else { return self.model.verdict(fired) };
        let estimate = scoring.of(fired);
        let (is_positive, probability) = match scoring.outcome {
            Outcome::Truth => (estimate.class() == 1, Some(estimate.values[1])),
            Outcome::Class(_) => (true, Some(estimate.values[estimate.class()])),
            Outcome::Number => (true, None),
        };
        Verdict { is_positive, rule: estimate.rule, probability }
    }

    /// The class or the number that it predicts for such an example, if it predicts a label.
    pub fn label(&self, fired: &[bool]) -> Option<String> {
        let scoring = self.scoring.as_ref()?;
        match &scoring.outcome {
            Outcome::Truth => None,
            Outcome::Class(classes) => Some(classes[scoring.of(fired).class()].clone()),
            Outcome::Number => Some(format!("{:.11e}", scoring.of(fired).values[0]).parse::<f64>().ok()?.to_string()),
        }
    }

    /// The bytes of the file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a model has only text keys") + "\n"
    }

    /// The table whose rows are the examples, if the model describes one.
    pub fn target_table(&self) -> Option<&str> {
        let table = self.model.predicates.get(&self.model.target)?.table.as_deref();
        table.filter(|&table| self.database.tables.contains_key(table))
    }
}

impl From<Model> for ModelFile {
    fn from(model: Model) -> Self {
        Self { model, database: Database::default(), scoring: None, measures: None }
    }
}

fn head(rule: &Tree) -> &Tree {
    if let Some((":-", [head, _])) = rule.call() { head } else { rule }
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
            Self::Written => "the rules were written by hand",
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
