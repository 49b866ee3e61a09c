//! Release 0.1.0 let other programs take [`Options`] and [`Dialect`] as clap flags. These are those flags as
//! they were. Hornet's own are in its command line, and nothing is to be added here.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{ArgMatches, Args, Command, FromArgMatches, Id, ValueEnum};
use hornet_logic::score::Score;

use crate::delimited::{DateOrder, Decimal};
use crate::settings::variant;
use crate::{Algorithm, Dialect, Options, Size, Span};

#[derive(Args)]
#[group(id = "Options")]
#[command(next_help_heading = "Search", about = None, long_about = None)]
struct OptionFlags {
    /// The learner [default: hornet]
    #[arg(long, value_enum)]
    algorithm: Option<Algorithm>,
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
    /// The most rules in a model [default: 40]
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
    #[arg(long, value_name = "NAME", value_parser = variant::<Score>)]
    score: Option<Score>,
    /// How many estimated literals foil-dh counts exactly at each step [default: 1]
    #[arg(long, value_name = "F")]
    filter: Option<usize>,
    /// Return the finished rules after this long, such as 30s or 2h
    #[arg(long, value_name = "TIME")]
    time_limit: Option<Span>,
    /// Threads for counting [default: every core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Memory for the whole process, such as 1GiB [default: the container's or the machine's]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<Size>,
}

#[derive(Args)]
#[group(id = "Dialect")]
#[command(next_help_heading = "Delimited files (the same as a task's [csv] table)", about = None, long_about = None)]
struct DialectFlags {
    /// What parts the cells [default: detected]
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<char>,
    /// The code page, such as windows-1250 [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The decimal mark [default: detected]
    #[arg(long, value_parser = one_of::<Decimal>([".", ","]), value_name = "MARK")]
    decimal: Option<Decimal>,
    /// The order of day and month [default: detected]
    #[arg(long, value_parser = one_of::<DateOrder>(["dmy", "mdy"]), value_name = "ORDER")]
    dates: Option<DateOrder>,
    /// A spelling of NULL besides an empty cell; give it once for each
    #[arg(long, value_name = "TEXT")]
    null: Option<Vec<String>>,
    /// The lines above the header [default: detected]
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
}

/// Gives a type the clap traits of a struct that has the same fields.
macro_rules! parsed_as {
    ($type:ident, $flags:ident { $($field:ident),* }) => {
        impl Args for $type {
            fn group_id() -> Option<Id> {
                $flags::group_id()
            }

            fn augment_args(command: Command) -> Command {
                $flags::augment_args(command)
            }

            fn augment_args_for_update(command: Command) -> Command {
                $flags::augment_args_for_update(command)
            }
        }

        impl FromArgMatches for $type {
            fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
                let flags = $flags::from_arg_matches(matches)?;
                let mut value = Self::default();
$(value.$field = flags.$field;)*
Ok(value)
            }

            fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
                let given = Self::from_arg_matches(matches)?;
                $(self.$field = given.$field.or(self.$field.take());)*
                Ok(())
            }
        }
    };
}

parsed_as!(
    Options,
    OptionFlags {
        algorithm,
        exact,
        seed,
        recursion,
        negation,
        max_literals,
        max_variables,
        max_rules,
        max_bindings,
        min_precision,
        min_support,
        positive_weight,
        score,
        filter,
        time_limit,
        threads,
        memory_limit
    }
);
parsed_as!(Dialect, DialectFlags { delimiter, encoding, decimal, dates, null, skip_lines });

impl ValueEnum for Algorithm {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Hornet, Self::Quickfoil, Self::Foil, Self::FoilD, Self::FoilDh, Self::NoisyOr, Self::Nfoil]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, help) = match self {
            Self::Hornet => ("hornet", "A beam with lookahead, judged on examples"),
            Self::Quickfoil => ("quickfoil", "Greedy, by MCC and AUE over bindings"),
            Self::Foil => {
                ("foil", "Greedy, by information gain, with determinate literals and a description-length stop")
            }
            Self::FoilD => ("foil-d", "FOIL with each count a relational query"),
            Self::FoilDh => ("foil-dh", "FOIL-D with counts estimated from histograms"),
            Self::NoisyOr => ("noisy-or", "Rules as causes, each with a probability"),
            Self::Nfoil => ("nfoil", "Rules as the features of naive Bayes"),
        };
        Some(PossibleValue::new(name).help(help))
    }
}

fn one_of<T>(names: [&'static str; 2]) -> impl TypedValueParser<Value = T>
where
    T: serde::de::DeserializeOwned + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| variant(&name))
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Program {
        #[command(flatten)]
        options: Options,
        #[command(flatten)]
        dialect: Dialect,
    }

    #[test]
    fn another_program_takes_the_flags() {
        let mut program = Program::parse_from(["program", "--algorithm=foil-dh", "--exact", "--seed=1", "--decimal=,"]);
        program.update_from(["program", "--seed=2", "--null=NA", "--null=?"]);
        let options =
            Options { algorithm: Some(Algorithm::FoilDh), exact: Some(true), seed: Some(2), ..Options::default() };
        assert_eq!(program.options, options);
        assert_eq!(program.dialect, toml::from_str("decimal = ','\nnull = ['NA', '?']").unwrap());
    }
}
