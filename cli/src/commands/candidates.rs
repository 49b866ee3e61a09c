//! `hornet candidates`.

use clap::Args;
use hornet_api::Task;
use hornet_coordinator::{CandidateCounts, Listing, count_candidates};
use hornet_data::Location;
use hornet_logic::Result;
use hornet_proto::v1::{self, job_spec::Kind};

use crate::output::{print, print_json, print_table, say};
use crate::runner;
use crate::settings::SearchFlags;

#[derive(Args)]
#[command(after_help = "Example:\n  hornet candidates task.toml --clause 'uncle(X,Y) :- brother(Z,Y)' --score foil")]
pub(crate) struct Candidates {
    /// The task file
    task: Location,
    /// The clause so far, as Prolog; a bare head will do
    #[arg(long)]
    clause: String,
    /// Keep the literals that would add nothing
    #[arg(long)]
    all: bool,
    /// Add negated literals and comparisons of two variables
    #[arg(long)]
    extended: bool,
    /// Print the DataFusion plan too, with each operator's rows and time
    #[arg(long)]
    plan: bool,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    search: SearchFlags,
}

impl Candidates {
    pub(super) fn run(self) -> Result<()> {
        let task = Task::from(self.task);
        let spec = task.job(&self.search.choices().into(), Kind::Learn(v1::Learn {}))?;
        let listing = Listing { clause: self.clause, all: self.all, extended: self.extended };
        let ((rows, time), plan) =
            runner::shown().embedded(&task, &spec, self.plan, async |cluster, worker, observer| {
                Ok((
                    count_candidates(cluster, &spec, &listing, observer).await?,
                    self.plan.then(|| worker.last_plans()),
                ))
            })?;
        say(format_args!("{} literals in {:.3} s", rows.len(), time.as_secs_f64()));
        if self.json {
            rows.iter().try_for_each(print_json)?;
            return plan.map_or(Ok(()), |plan| print_json(&serde_json::json!({ "plan": plan })));
        }
        let cells = |row: CandidateCounts| {
            let pair = |pos: u64, neg: u64| format!("{pos} / {neg}");
            let examples = pair(row.examples_pos, row.examples_neg);
            let covered = pair(row.covered_pos, row.covered_neg);
            [row.literal, format!("{:.4}", row.score), examples, covered, pair(row.bindings_pos, row.bindings_neg)]
        };
        print_table(["literal", "score", "examples +/-", "covered +/-", "bindings +/-"], rows.into_iter().map(cells))?;
        plan.map_or(Ok(()), |plan| print(format!("\n{plan}")))
    }
}
