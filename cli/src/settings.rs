//! The flags that say what a task file's `[search]` and `[csv]` tables say.

use clap::{Args, ValueEnum};
use hornet_data::{Algorithm, Choices, Dialect, Ensemble, Options, Size, Span};
use hornet_logic::score::Score;
use hornet_logic::{Error, Result};
use serde::Serialize;

#[derive(Args)]
#[command(next_help_heading = "Search", about = None, long_about = None)]
pub(crate) struct SearchFlags {
    /// The learner [default: hornet]
    #[arg(long, value_enum)]
    algorithm: Option<AlgorithmName>,
    /// Let rules count, add up and otherwise summarise related rows [default: true]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    aggregates: Option<bool>,
    /// Search on every example, not on a sample
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    exact: Option<bool>,
    /// Chooses the samples [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Let rules use the target
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    recursion: Option<bool>,
    /// Let rules use negated literals [default: true, but false for quickfoil, foil-d and foil-dh]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    negation: Option<bool>,
    /// The most relation literals in a rule [default: 16]
    #[arg(long, value_name = "N")]
    max_literals: Option<usize>,
    /// The most variables in a rule [default: 20]
    #[arg(long, value_name = "N")]
    max_variables: Option<usize>,
    /// The most rules in a model [default: 40; for rules with aggregates or for a label 10, for boost 1000]
    #[arg(long, value_name = "N")]
    max_rules: Option<usize>,
    /// Skip a literal that gives one example more bindings than this [default: 100000]
    #[arg(long, value_name = "N")]
    max_bindings: Option<u64>,
    /// The least share of positives among the examples that a rule adds [default: by the learner]
    #[arg(long, value_name = "0..1")]
    min_precision: Option<f64>,
    /// The fewest positives that a rule must add [default: 1]
    #[arg(long, value_name = "N")]
    min_support: Option<u64>,
    /// How many negatives one positive is worth [default: 1]
    #[arg(long, value_name = "W")]
    positive_weight: Option<f64>,
    /// The score of the greedy learners: quickfoil, foil, precision, information or weighted
    #[arg(long, value_name = "NAME", value_parser = score)]
    score: Option<Score>,
    /// How many estimated literals foil-dh counts exactly at each step [default: 1]
    #[arg(long, value_name = "F")]
    filter: Option<usize>,
    /// Return the best rules so far after this long, such as 30s or 2h
    #[arg(long, value_name = "TIME")]
    time_limit: Option<Span>,
    /// Threads for counting [default: every core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Memory for the whole process, such as 1GiB [default: the container's or the machine's]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<Size>,
}

#[derive(ValueEnum, Clone, Copy)]
enum AlgorithmName {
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
    /// A sum of many short weighted rules: the most accurate
    Boost,
    /// One relational decision tree
    Tree,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Delimited files (the same as a task's [csv] table)", about = None, long_about = None)]
pub(crate) struct DialectFlags {
    /// What parts the cells [default: detected]
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<char>,
    /// The code page, such as windows-1250 [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The decimal mark [default: detected]
    #[arg(long, value_parser = [".", ","], value_name = "MARK")]
    decimal: Option<String>,
    /// The order of day and month [default: detected]
    #[arg(long, value_parser = ["dmy", "mdy"], value_name = "ORDER")]
    dates: Option<String>,
    /// A spelling of NULL besides an empty cell; give it once for each
    #[arg(long, value_name = "TEXT")]
    null: Option<Vec<String>>,
    /// The lines above the header [default: detected]
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
    /// Whether the first line names the columns [default: unless it is all numbers]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    header: Option<bool>,
    /// The first of the hundred years that two digits stand for [default: 1969]
    #[arg(long, value_name = "YEAR")]
    first_year: Option<u16>,
}

impl SearchFlags {
    pub(crate) fn choices(&self) -> Choices {
        let (algorithm, ensemble) = self.algorithm.map_or((None, None), AlgorithmName::learner);
        let options = Options {
            algorithm,
            exact: self.exact,
            seed: self.seed,
            recursion: self.recursion,
            negation: self.negation,
            max_literals: self.max_literals,
            max_variables: self.max_variables,
            max_rules: self.max_rules,
            max_bindings: self.max_bindings,
            min_precision: self.min_precision,
            min_support: self.min_support,
            positive_weight: self.positive_weight,
            score: self.score,
            filter: self.filter,
            time_limit: self.time_limit,
            threads: self.threads,
            memory_limit: self.memory_limit,
        };
        Choices { options, ensemble, aggregates: self.aggregates, ..Choices::default() }
    }
}

impl AlgorithmName {
    fn learner(self) -> (Option<Algorithm>, Option<Ensemble>) {
        let algorithm = match self {
            Self::Hornet => Algorithm::Hornet,
            Self::Quickfoil => Algorithm::Quickfoil,
            Self::Foil => Algorithm::Foil,
            Self::FoilD => Algorithm::FoilD,
            Self::FoilDh => Algorithm::FoilDh,
            Self::NoisyOr => Algorithm::NoisyOr,
            Self::Nfoil => Algorithm::Nfoil,
            Self::Boost => return (None, Some(Ensemble::Boost)),
            Self::Tree => return (None, Some(Ensemble::Tree)),
        };
        (Some(algorithm), None)
    }
}

impl DialectFlags {
    /// Each flag is read as the key of the same name in a `[csv]` table.
    pub(crate) fn dialect(&self) -> Result<Dialect> {
        serde_json::to_value(self).and_then(serde_json::from_value).map_err(Error::internal)
    }
}

fn score(name: &str) -> Result<Score, serde_json::Error> {
    serde_json::from_value(name.into())
}
