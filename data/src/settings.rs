//! The settings of a search. They come from the command line, a task's `[search]` table or a job request.

use std::collections::BTreeMap;
use std::time::Duration;

use hornet_logic::score::Score;
use hornet_logic::{Error, MAX_VARIABLES, Result, nearest};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Settings as they were given. What is left out has its default in [`Settings`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    /// The learner [default: hornet]
    pub algorithm: Option<Algorithm>,
    /// Search on every example, not on a sample
    pub exact: Option<bool>,
    /// Chooses the samples [default: 0]
    pub seed: Option<u64>,
    /// Let rules use the target
    pub recursion: Option<bool>,
    /// Let rules use negated literals [default: true, but false for quickfoil, foil-d and foil-dh]
    pub negation: Option<bool>,
    /// The most relation literals in a rule [default: 16]
    pub max_literals: Option<usize>,
    /// The most variables in a rule [default: 20]
    pub max_variables: Option<usize>,
    /// The most rules in a model [default: 40]
    pub max_rules: Option<usize>,
    /// Skip a literal that gives one example more bindings than this [default: 100000]
    pub max_bindings: Option<u64>,
    /// The least share of positives among the examples that a rule adds [default: by the learner]
    pub min_precision: Option<f64>,
    /// The fewest positives that a rule must add [default: 1]
    pub min_support: Option<u64>,
    /// How many negatives one positive is worth [default: 1]
    pub positive_weight: Option<f64>,
    /// The score of the greedy learners: quickfoil, foil, precision, information or weighted
    pub score: Option<Score>,
    /// How many estimated literals foil-dh counts exactly at each step [default: 1]
    pub filter: Option<usize>,
    /// Return the best rules so far after this long, such as 30s or 2h
    pub time_limit: Option<Span>,
    /// Threads for counting [default: every core]
    pub threads: Option<usize>,
    /// Memory for the whole process, such as 1GiB [default: the container's or the machine's]
    pub memory_limit: Option<Size>,
}

/// A learner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Algorithm {
    /// A beam with lookahead, judged on examples
    Hornet,
    /// Greedy, by MCC and AUE over bindings
    Quickfoil,
    /// Greedy, by information gain, with determinate literals and a description-length stop
    Foil,
    /// FOIL with each count a relational query
    FoilD,
    /// FOIL-D with counts estimated from histograms
    FoilDh,
    /// Rules as causes, each with a probability
    NoisyOr,
    /// Rules as the features of naive Bayes
    Nfoil,
}

/// Checked settings, with the defaults filled in. [`Options`] describes each.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "each field is documented on Options")]
pub struct Settings {
    pub algorithm: Algorithm,
    pub exact: bool,
    pub seed: u64,
    pub recursion: bool,
    pub negation: bool,
    pub max_literals: usize,
    pub max_variables: usize,
    pub max_rules: usize,
    pub max_bindings: u64,
    pub min_precision: Option<f64>,
    pub min_support: u64,
    pub positive_weight: f64,
    pub score: Score,
    pub filter: usize,
    pub time_limit: Option<Duration>,
}

impl Options {
    /// Reads options from the names of flags, without their dashes, and their values.
    pub fn from_flags(flags: &BTreeMap<String, String>) -> Result<Self> {
        let mut options = Self::default();
        for (name, text) in flags {
            options.set(&name.replace('_', "-"), text).map_err(|error| error.at(format!("--{name}")))?;
        }
        Ok(options)
    }

    fn set(&mut self, name: &str, text: &str) -> Result<()> {
        match name {
            "algorithm" => fill(&mut self.algorithm, text, variant),
            "exact" => fill(&mut self.exact, text, str::parse),
            "seed" => fill(&mut self.seed, text, str::parse),
            "recursion" => fill(&mut self.recursion, text, str::parse),
            "negation" => fill(&mut self.negation, text, str::parse),
            "max-literals" => fill(&mut self.max_literals, text, str::parse),
            "max-variables" => fill(&mut self.max_variables, text, str::parse),
            "max-rules" => fill(&mut self.max_rules, text, str::parse),
            "max-bindings" => fill(&mut self.max_bindings, text, str::parse),
            "min-precision" => fill(&mut self.min_precision, text, str::parse),
            "min-support" => fill(&mut self.min_support, text, str::parse),
            "positive-weight" => fill(&mut self.positive_weight, text, str::parse),
            "score" => fill(&mut self.score, text, variant),
            "filter" => fill(&mut self.filter, text, str::parse),
            "time-limit" => fill(&mut self.time_limit, text, str::parse),
            "threads" => fill(&mut self.threads, text, str::parse),
            "memory-limit" => fill(&mut self.memory_limit, text, str::parse),
            _ => {
                let known: Vec<String> = Self::default().fields().map(|(name, _)| name).collect();
                let hint =
                    nearest(name, known.iter().map(String::as_str).chain(crate::choices::LATER)).unwrap_or_default();
                Err(Error::input(format!("there is no such setting; did you mean --{hint}?")))
            }
        }
    }

    /// The options that are set, as [`Options::from_flags`] reads them.
    pub fn to_flags(&self) -> BTreeMap<String, String> {
        let set = self.fields().filter(|(_, value)| !value.is_null());
        set.map(|(name, value)| (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned))).collect()
    }

    /// Every option by the name of its flag. One that is not set is null.
    fn fields(&self) -> impl Iterator<Item = (String, serde_json::Value)> + use<> {
        let Ok(serde_json::Value::Object(map)) = serde_json::to_value(self) else {
            unreachable!("options are a struct")
        };
        map.into_iter().map(|(name, value)| (name.replace('_', "-"), value))
    }

    /// These options, with `others` for those left out.
    pub fn or(&self, others: &Self) -> Result<Self> {
        self.settings()?;
        Self::from_flags(&others.to_flags().into_iter().chain(self.to_flags()).collect())
    }

    /// Checks the options and fills in the defaults.
    pub fn settings(&self) -> Result<Settings> {
        let algorithm = self.algorithm.unwrap_or(Algorithm::Hornet);
        let plain = matches!(algorithm, Algorithm::Quickfoil | Algorithm::FoilD | Algorithm::FoilDh);
        let is_foil = matches!(algorithm, Algorithm::Foil | Algorithm::FoilD | Algorithm::FoilDh);
        let settings = Settings {
            algorithm,
            exact: self.exact.unwrap_or(false),
            seed: self.seed.unwrap_or(0),
            recursion: self.recursion.unwrap_or(false),
            negation: self.negation.unwrap_or(!plain),
            max_literals: self.max_literals.unwrap_or(16),
            max_variables: self.max_variables.unwrap_or(20),
            max_rules: self.max_rules.unwrap_or(40),
            max_bindings: self.max_bindings.unwrap_or(100_000),
            min_precision: self.min_precision,
            min_support: self.min_support.unwrap_or(1),
            positive_weight: self.positive_weight.unwrap_or(1.0),
            score: self.score.unwrap_or(if is_foil { Score::Foil } else { Score::Quickfoil }),
            filter: self.filter.unwrap_or(1),
            time_limit: self.time_limit.map(|span| span.0),
        };
        let checks = [
            ((1..=64).contains(&settings.max_literals), "max-literals must be from 1 to 64"),
            ((1..=MAX_VARIABLES).contains(&settings.max_variables), "max-variables must be from 1 to 32"),
            ((1..=1000).contains(&settings.max_rules), "max-rules must be from 1 to 1000"),
            ((1..=100_000_000).contains(&settings.max_bindings), "max-bindings must be from 1 to 100000000"),
            (self.min_precision.is_none_or(|share| (0.0..=1.0).contains(&share)), "min-precision must be from 0 to 1"),
            (settings.positive_weight.is_normal() && settings.positive_weight > 0.0, "positive-weight must be above 0"),
            (self.threads != Some(0), "threads must be at least 1"),
        ];
        checks.iter().find(|(holds, _)| !holds).map_or(Ok(settings), |(_, cause)| Err(Error::input(*cause)))
    }
}

impl std::fmt::Display for Algorithm {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// Sets an option from its text.
pub(crate) fn fill<T, E: std::fmt::Display>(
    option: &mut Option<T>,
    text: &str,
    parse: fn(&str) -> Result<T, E>,
) -> Result<()> {
    let value = parse(text).map_err(|cause| Error::input(format!("invalid value `{text}`: {cause}")))?;
    match option.replace(value) {
        Some(_) => Err(Error::input("it is given twice")),
        None => Ok(()),
    }
}

/// The variant of an enum that has this name in task files.
pub(crate) fn variant<T: DeserializeOwned>(name: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(name.into())
}

/// A length of time, written like `30s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Span(pub Duration);

/// A number of bytes, written like `1GiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Size(pub u64);

impl std::str::FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        humantime::parse_duration(text).map(Self).map_err(|_| format!("`{text}` is not a time like 30s, 5m or 2h"))
    }
}

impl std::str::FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size: bytesize::ByteSize =
            text.parse().map_err(|_| format!("`{text}` is not a size like 512MiB or 2GiB"))?;
        Ok(Self(size.as_u64()))
    }
}

impl std::fmt::Display for Size {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        bytesize::ByteSize(self.0).fmt(f)
    }
}

impl TryFrom<String> for Span {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl TryFrom<String> for Size {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Span> for String {
    fn from(span: Span) -> Self {
        humantime::format_duration(span.0).to_string()
    }
}

impl From<Size> for String {
    fn from(size: Size) -> Self {
        size.0.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(flags: &[(&str, &str)]) -> Result<Options> {
        Options::from_flags(&flags.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect())
    }

    #[test]
    fn every_option_is_read_into_its_own_field() {
        for (name, _) in Options::default().fields() {
            let values = ["0.5", "3", "true", "foil", "2m"];
            let options = values.iter().find_map(|value| read(&[(&name, value)]).ok()).expect(&name);
            assert_eq!(options.to_flags().into_keys().collect::<Vec<_>>(), [name]);
            assert_eq!(Options::from_flags(&options.to_flags()), Ok(options));
        }
    }

    #[test]
    fn a_mistake_names_its_setting() {
        let error = |flags| read(flags).unwrap_err().message;
        assert_eq!(error(&[("max-rule", "3")]), "--max-rule: there is no such setting; did you mean --max-rules?");
        assert_eq!(error(&[("seed", "x")]), "--seed: invalid value `x`: invalid digit found in string");
        assert_eq!(error(&[("max-rules", "3"), ("max_rules", "4")]), "--max_rules: it is given twice");
        assert!(error(&[("algorithm", "id3")]).contains("expected one of `hornet`, `quickfoil`"));
    }
}
