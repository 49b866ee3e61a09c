//! `hornet evaluate` and `hornet cv`.

use clap::{Args, ValueEnum};
use hornet_coordinator::{Evaluation, Score};
use hornet_data::{Choices, Folding};
use hornet_logic::Result;
use hornet_logic::measures::Measures;
use hornet_logic::model::{Confusion, Negatives};
use hornet_logic::probability::Ranking;
use hornet_logic::query::Split;
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult};
use serde::Deserialize;

use super::apply::Applied;
use crate::connection::Connection;
use crate::output::{parsed, print, print_rows};
use crate::runner::Order;
use crate::settings::SearchFlags;
use crate::source::Source;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  hornet evaluate model.json task.toml --json\n  hornet evaluate rules.pl task.toml"
)]
pub(crate) struct Evaluate {
    /// Print one JSON object
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    applied: Applied,
}

#[derive(Args)]
#[command(after_help = "Example:\n  hornet cv task.toml --folds 5 --algorithm noisy-or")]
pub(crate) struct CrossValidate {
    /// The number of folds [default: the task's own folds, or else 10, or by time 4]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(2..))]
    folds: Option<u32>,
    /// How folds are made [default: by time if examples have cutoffs, by groups if they repeat an entity, else at random]
    #[arg(long, value_enum, value_name = "WAY")]
    split: Option<Way>,
    /// Keep together the examples that agree on this column of the target's table
    #[arg(long, value_name = "COLUMN")]
    group: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Clone, Copy, ValueEnum)]
enum Way {
    /// Each class is dealt out
    Random,
    /// Each period of the cutoffs is predicted from those before it
    Time,
    /// Groups of examples are dealt out
    Groups,
}

/// The part of a cross-validation that is shown as a table.
#[derive(Deserialize)]
struct Folds {
    folds: Vec<Fold>,
}

#[derive(Deserialize)]
struct Fold {
    #[serde(flatten)]
    score: Score,
    rules: Vec<String>,
}

impl Evaluate {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        self.applied.order(|model| Kind::Evaluate(v1::Evaluate { model }))
    }

    pub(super) fn run(self) -> Result<()> {
        let own = if self.applied.source.is_task() { "training" } else { "given" };
        show_as(&self.order()?.run()?, self.json, own)
    }
}

impl CrossValidate {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        let opened = self.source.open(&self.connection)?;
        let kind = Kind::CrossValidate(v1::CrossValidate { folds: self.folds.unwrap_or(0) });
        let split = self.split.map(|way| match way {
            Way::Random => Folding::Random,
            Way::Time => Folding::Time,
            Way::Groups => Folding::Groups,
        });
        let choices = Choices { split, group: self.group.clone(), ..self.search.choices() };
        Order::new(&self.connection, opened, choices, kind)
    }

    pub(super) fn run(self) -> Result<()> {
        let result = self.order()?.run()?;
        if !self.json {
            let mut rows = Vec::new();
            for (number, Fold { score, rules }) in (1..).zip(parsed::<Folds>(&result)?.folds) {
                let (names, values): (Vec<&str>, Vec<f64>) = measures(&score).into_iter().unzip();
                rows.extend(rows.is_empty().then(|| {
                    ["fold", "examples", "rules"].iter().chain(&names).map(|name| name.to_string()).collect()
                }));
                rows.push(
                    [number, examples(&score), rules.len() as u64]
                        .map(|count| count.to_string())
                        .into_iter()
                        .chain(values.iter().map(|value| format!("{value:.4}")))
                        .collect(),
                );
            }
            print_rows(&rows, "")?;
        }
        show(&result, self.json)
    }
}

pub(super) fn show(result: &JobResult, json: bool) -> Result<()> {
    show_as(result, json, "training")
}

/// `own` is the word for examples that are not set apart for a test.
fn show_as(result: &JobResult, json: bool, own: &str) -> Result<()> {
    if json {
        return print(&result.output);
    }
    let named = |split: Split| if split == Split::Test { "test" } else { own };
    let Evaluation {
        confusion: Confusion { tp, fp, fn_, tn },
        precision,
        recall,
        f1,
        accuracy,
        ranking,
        split,
        negatives,
    } = match parsed(result)? {
        Score::Truth(evaluation) => evaluation,
        Score::Label { measures, split } => {
            return print(format_args!("On the {} examples:", named(split))).and_then(|()| show_label(&measures));
        }
    };
    let split = named(split);
    let negatives = match negatives {
        Negatives::Given => "",
        Negatives::Enumerated => ", with the closed world enumerated",
        Negatives::Sampled => ", with negatives sampled from the closed world",
    };
    print(format_args!("On the {split} examples{negatives}:"))?;
    print(format_args!("  positives  {tp} covered, {fn_} missed\n  negatives  {fp} covered, {tn} left alone"))?;
    ranking.iter().try_for_each(|Ranking { auc_roc, auc_pr, log_loss }| {
        print(format_args!("  AUC-ROC {auc_roc:.4}, AUC-PR {auc_pr:.4}, log loss {log_loss:.4}"))
    })?;
    print(format_args!("  precision {precision:.4}, recall {recall:.4}, F1 {f1:.4}, accuracy {accuracy:.4}"))
}

fn show_label(measures: &Measures) -> Result<()> {
    if let Measures::Classes { classes, confusion, .. } = measures {
        let header =
            ["true, by predicted".to_owned()].into_iter().chain((1..=classes.len()).map(|number| number.to_string()));
        let row = |(number, (class, counts)): (usize, (&String, &Vec<u64>))| {
            [format!("{number} {class}")].into_iter().chain(counts.iter().map(u64::to_string)).collect()
        };
        print_rows(
            &Vec::from_iter([header.collect()].into_iter().chain((1..).zip(classes.iter().zip(confusion)).map(row))),
            "  ",
        )?;
    }
    print(format_args!("  {measures}"))
}

fn examples(score: &Score) -> u64 {
    match *score {
        Score::Truth(Evaluation { confusion: Confusion { tp, fp, fn_, tn }, .. }) => tp + fp + fn_ + tn,
        Score::Label { measures: Measures::Classes { examples, .. } | Measures::Numbers { examples, .. }, .. } => {
            examples
        }
    }
}

/// The measures that a table of folds shows.
fn measures(score: &Score) -> Vec<(&'static str, f64)> {
    match *score {
        Score::Truth(Evaluation { precision, recall, f1, accuracy, .. }) => {
            vec![("precision", precision), ("recall", recall), ("F1", f1), ("accuracy", accuracy)]
        }
        Score::Label { measures: Measures::Classes { accuracy, log_loss, .. }, .. } => {
            vec![("accuracy", accuracy), ("log loss", log_loss)]
        }
        Score::Label { measures: Measures::Numbers { mae, rmse, r2, .. }, .. } => {
            vec![("MAE", mae), ("RMSE", rmse), ("R²", r2)]
        }
    }
}
