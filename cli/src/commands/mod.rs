//! One module for each command.

pub(crate) mod candidates;
pub(crate) mod check;
pub(crate) mod cluster;
pub(crate) mod evaluate;
pub(crate) mod generate;
pub(crate) mod job;
pub(crate) mod learn;
pub(crate) mod prepare;

use clap::CommandFactory;
use hornet_logic::Result;

use crate::Outcome;
use crate::flags::{Cli, Command};

pub(crate) fn run(command: Command) -> Result<Outcome> {
    match command {
        Command::Learn(learn) => return learn.run(),
        Command::Job(job) => return job.run(),
        Command::Evaluate(evaluate) => evaluate.run(),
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
