//! One module for each command.

pub(crate) mod apply;
pub(crate) mod candidates;
pub(crate) mod check;
pub(crate) mod cluster;
pub(crate) mod discover;
pub(crate) mod evaluate;
pub(crate) mod export;
pub(crate) mod generate;
pub(crate) mod init;
pub(crate) mod job;
pub(crate) mod learn;
pub(crate) mod mine;
pub(crate) mod prepare;
mod submit;

use clap::CommandFactory;
use hornet_logic::Result;

use crate::Outcome;
use crate::flags::{Cli, Command};

pub(crate) fn run(command: Command) -> Result<Outcome> {
    match command {
        Command::Learn(learn) => return learn.run(),
        Command::Job(job) => return job.run(),
        Command::Fit(fit) => return fit.run(),
        Command::Mine(mine) => return mine.run(),
        Command::Init(init) => init.run(),
        Command::Import(import) => import.run(),
        Command::Evaluate(evaluate) => evaluate.run(),
        Command::Cv(cv) => cv.run(),
        Command::Predict(predict) => predict.run(),
        Command::Explain(explain) => explain.run(),
        Command::Report(report) => report.run(),
        Command::Export(export) => export.run(),
        Command::Discover(discover) => discover.run(),
        Command::Candidates(candidates) => candidates.run(),
        Command::Check(check) => check.run(),
        Command::Prepare(prepare) => prepare.run(),
        Command::Generate(generate) => generate.run(),
        Command::Coordinator(coordinator) => coordinator.run(),
        Command::Worker(worker) => worker.run(),
        Command::Cluster(cluster) => cluster.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "hornet", &mut script);
            crate::output::print(String::from_utf8_lossy(&script).trim_end())
        }
    }?;
    Ok(Outcome::Done)
}
