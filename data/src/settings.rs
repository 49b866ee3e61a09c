//! The settings of a search. One definition serves the flags, the `[search]` table and job requests.

use std::collections::BTreeMap;
use std::time::Duration;

use clap::{Args, FromArgMatches, ValueEnum};
use hornet_logic::score::Score;
use hornet_logic::{Error, MAX_VARIABLES, Result};
use serde::{Deserialize, Serialize};

/// Settings as they were given. What is left out has its default in [`Settings`].
#[derive(Args, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[command(next_help_heading = "Search", about = None, long_about = None)]
pub struct Options {
    /// The learner [default: hornet]
    #[arg(long, value_enum)]
    pub algorithm: Option<Algorithm>,
    /// Search on every example, not on a sample
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    pub exact: Option<bool>,
    /// Chooses the samples [default: 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Let rules use the target
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    pub recursion: Option<bool>,
    /// Let rules use negated literals [default: true, but false for quickfoil, foil-d and foil-dh]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    pub negation: Option<bool>,
    /// The most relation literals in a rule [default: 16]
    #[arg(long, value_name = "N")]
    pub max_literals: Option<usize>,
    /// The most variables in a rule [default: 20]
    #[arg(long, value_name = "N")]
    pub max_variables: Option<usize>,
    /// The most rules in a model [default: 40]
    #[arg(long, value_name = "N")]
    pub max_rules: Option<usize>,
    /// Skip a literal that gives one example more bindings than this [default: 100000]
    #[arg(long, value_name = "N")]
    pub max_bindings: Option<u64>,
    /// The least share of positives among the examples that a rule adds [default: by the learner]
    #[arg(long, value_name = "0..1")]
    pub min_precision: Option<f64>,
    /// The fewest positives that a rule must add [default: 1]
    #[arg(long, value_name = "N")]
    pub min_support: Option<u64>,
    /// How many negatives one positive is worth [default: 1]
    #[arg(long, value_name = "W")]
    pub positive_weight: Option<f64>,
    /// The score of the greedy learners: quickfoil, foil, precision, information or weighted
    #[arg(long, value_name = "NAME", value_parser = score)]
    pub score: Option<Score>,
    /// How many estimated literals foil-dh counts exactly at each step [default: 1]
    #[arg(long, value_name = "F")]
    pub filter: Option<usize>,
    /// Return the finished rules after this long, such as 30s or 2h
    #[arg(long, value_name = "TIME")]
    pub time_limit: Option<Span>,
    /// Threads for counting [default: every core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Memory for the whole process, such as 1GiB [default: the container's or the machine's]
    #[arg(long, value_name = "SIZE")]
    pub memory_limit: Option<Size>,
}

/// A learner.
#[derive(ValueEnum, Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
        parse_flags(flags)
    }

    /// The options that are set, as [`Options::from_flags`] reads them.
    pub fn to_flags(&self) -> BTreeMap<String, String> {
        let Ok(serde_json::Value::Object(map)) = serde_json::to_value(self) else {
            unreachable!("options are a struct")
        };
        let set = map.into_iter().filter(|(_, value)| !value.is_null());
        set.map(|(name, value)| {
            (name.replace('_', "-"), value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        })
        .collect()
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
        f.write_str(self.to_possible_value().ok_or(std::fmt::Error)?.get_name())
    }
}

fn score(name: &str) -> Result<Score, serde_json::Error> {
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

/// Reads any set of flags from their names, without the dashes, and their values.
fn parse_flags<'a, T: Args + FromArgMatches>(flags: impl IntoIterator<Item = (&'a String, &'a String)>) -> Result<T> {
    let command = T::augment_args(clap::Command::new("settings").no_binary_name(true).disable_help_flag(true));
    let arguments = flags.into_iter().map(|(name, value)| format!("--{}={value}", name.replace('_', "-")));
    command.try_get_matches_from(arguments).and_then(|matches| T::from_arg_matches(&matches)).map_err(|cause| {
        let text = cause.to_string();
        let lines =
            text.lines().take_while(|line| !line.starts_with("Usage")).map(str::trim).filter(|line| !line.is_empty());
        Error::input(lines.collect::<Vec<_>>().join("; ").trim_start_matches("error: "))
    })
}
