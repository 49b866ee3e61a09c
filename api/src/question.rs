//! What is to be learned from some tables.

use hornet_data::infer::{self, Hints};
use hornet_data::{Dialect, Location};
use hornet_logic::database::Predicts;
use hornet_logic::{Error, Result};

/// What to learn, and what is known of the tables. All else is found in the data.
///
/// ```
/// let mut question = hornet_api::Question::number("orders.days_late");
/// question.cutoff = Some("placed".to_owned());
/// question.joins.push("orders.buyer=customers.id".to_owned());
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Question {
    /// The target table's column of each example's cutoff time. Later rows are kept out of its rules.
    pub cutoff: Option<String>,
    /// As `table.column`, the columns that say when a table's rows became known.
    pub times: Vec<String>,
    /// As `table.column,column`, or only `table` if it has none.
    pub keys: Vec<String>,
    /// As `child.column=parent.column`.
    pub joins: Vec<String>,
    /// The tables, and as `table.column` the columns, to leave out.
    pub ignored: Vec<String>,
    /// The columns that are plain values, whatever they look like, and the views to take in.
    pub used: Vec<String>,
    /// Whether a label such as `NA` is a class, and does not stand for a missing one.
    pub has_literal_labels: bool,
    #[doc(hidden)]
    pub dialect: Dialect,
    /// The name of the target in rules that the task is for.
    #[doc(hidden)]
    pub head: Option<String>,
    predicted: String,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Kind {
    #[default]
    Target,
    Label(Option<Predicts>),
    TargetOrClass,
}

impl Question {
    /// Whether something holds: `table.column=value,value`, a `table.column` of yes and no, or being a row of `table`.
    pub fn target(target: &str) -> Self {
        Self::of(target, Kind::Target)
    }

    /// One class or one number for each row, as the values of `table.column` suggest.
    pub fn label(column: &str) -> Self {
        Self::of(column, Kind::Label(None))
    }

    /// One class for each row.
    pub fn class(column: &str) -> Self {
        Self::of(column, Kind::Label(Some(Predicts::Class)))
    }

    /// The same, but two classes are learned as a target: the one that means yes, or else the rarer.
    pub fn target_or_class(column: &str) -> Self {
        Self::of(column, Kind::TargetOrClass)
    }

    /// One number for each row.
    pub fn number(column: &str) -> Self {
        Self::of(column, Kind::Label(Some(Predicts::Number)))
    }

    /// The same, with settings for delimited files: the keys of a task's `[csv]` table, as a JSON object.
    pub fn with_csv(self, settings: &str) -> Result<Self> {
        let dialect = serde_json::from_str::<serde_json::Value>(settings).and_then(serde_json::from_value);
        Ok(Self { dialect: dialect.map_err(|cause| Error::input(format!("csv: {cause}")))?, ..self })
    }

    fn of(predicted: &str, kind: Kind) -> Self {
        Self { predicted: predicted.to_owned(), kind, ..Self::default() }
    }

    pub(crate) fn about(&self, source: Location) -> (infer::Question, Hints) {
        let Self { cutoff, times, keys, joins, ignored, used, has_literal_labels, dialect, head, predicted, kind } =
            self.clone();
        let label = match kind {
            Kind::Target => None,
            Kind::Label(predicts) => Some(predicts),
            Kind::TargetOrClass => Some(Some(Predicts::Class)),
        };
        let has_two_classes_as_target = kind == Kind::TargetOrClass;
        (
            infer::Question { source, target: predicted, cutoff, times, dialect },
            Hints { keys, joins, ignored, used, head, label, has_two_classes_as_target, has_literal_labels },
        )
    }
}
