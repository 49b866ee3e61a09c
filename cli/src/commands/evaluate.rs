//! `hornet evaluate` and `hornet cv`.

use clap::Args;
use hornet_coordinator::{CrossValidation, Evaluation};
use hornet_logic::Result;
use hornet_logic::model::{Confusion, Negatives};
use hornet_logic::probability::Ranking;
use hornet_logic::query::Split;
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult};

use super::apply::Applied;
use crate::client::Connection;
use crate::output::{parsed, print, print_table};
use crate::runner;
use crate::settings::SearchFlags;
use crate::source::Source;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  hornet evaluate model.json task.toml --json\n  hornet evaluate rules.pl task.toml"
)]
pub(crate) struct Evaluate {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    applied: Applied,
}

#[derive(Args)]
#[command(after_help = "Example:\n  hornet cv task.toml --folds 5 --algorithm noisy-or")]
pub(crate) struct CrossValidate {
    /// Deal each class out to this many folds [default: the task's own folds, or else 10]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(2..))]
    folds: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    connection: Connection,
}

impl Evaluate {
    pub(super) fn run(self) -> Result<()> {
        let own = if self.applied.source.is_task() { "training" } else { "given" };
        show_as(&self.applied.run(|model| Kind::Evaluate(v1::Evaluate { model }))?, self.json, own)
    }
}

impl CrossValidate {
    pub(super) fn run(self) -> Result<()> {
        let opened = self.source.open(&self.connection)?;
        let kind = Kind::CrossValidate(v1::CrossValidate { folds: self.folds.unwrap_or(0) });
        let result = runner::run(&self.connection, &runner::spec(&opened.task, &self.search.options(), kind)?)?;
        if !self.json {
            let rows = (1..).zip(parsed::<CrossValidation>(&result)?.folds).map(|(number, fold)| {
                let Evaluation { precision, recall, f1, accuracy, .. } = fold.evaluation;
                let [precision, recall, f1, accuracy] =
                    [precision, recall, f1, accuracy].map(|share| format!("{share:.4}"));
                [format!("{number}"), fold.rules.len().to_string(), precision, recall, f1, accuracy]
            });
            print_table(["fold", "rules", "precision", "recall", "F1", "accuracy"], rows)?;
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
    let Evaluation {
        confusion: Confusion { tp, fp, fn_, tn },
        precision,
        recall,
        f1,
        accuracy,
        ranking,
        split,
        negatives,
    } = parsed(result)?;
    let split = if split == Split::Test { "test" } else { own };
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
