//! The command line. Each command's own flags stand beside its code.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use hornet_data::{Options, Size};
use hornet_logic::Result;
use hornet_proto::Tls;

use crate::commands::{
    apply, candidates, check, cluster, discover, evaluate, export, generate, init, job, learn, mine, prepare,
};

const EXAMPLES: &str = "Examples:
  hornet learn tables/ --target orders.status=late
  hornet learn task.toml -o model.json
  hornet evaluate model.json task.toml
  hornet predict model.json new_tables/ -o predictions.csv
  hornet export model.json --to sql
  hornet learn s3://bucket/task.toml --coordinator https://hornet.example:7070

Exit status: 0 done, 1 no rule was found, 2 an error.";

/// Learns Horn clauses from tables, in this process or on a cluster.
#[derive(Parser)]
#[command(name = "hornet", version, after_help = EXAMPLES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// Log each step of the search
    #[arg(long, short, global = true, help_heading = "Logging")]
    pub(crate) verbose: bool,
    /// How logs are written
    #[arg(
        long,
        global = true,
        value_enum,
        default_value = "text",
        env = "HORNET_LOG_FORMAT",
        help_heading = "Logging"
    )]
    pub(crate) log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write a task file for a folder of tables or a database
    Init(init::Init),
    /// Turn another learner's files into a task
    Import(init::Import),
    /// Learn rules for a task
    Learn(learn::Learn),
    /// Score a model on a task's test examples, or else on its training examples
    Evaluate(evaluate::Evaluate),
    /// Cross-validate a learner
    Cv(evaluate::CrossValidate),
    /// Write a model's verdict on each example, with the rule that fired
    Predict(apply::Predict),
    /// Show the facts that prove one example, or where each rule fails
    Explain(apply::Explain),
    /// Draw a model as one HTML page
    Report(apply::Report),
    /// Write a model as SQL, Prolog, ProbLog or Souffle
    Export(export::Export),
    /// Fit probabilities to any model's rules
    Fit(apply::Fit),
    /// Find all most general rules of some shapes, for any conclusion (RDT/DB)
    Mine(mine::Mine),
    /// Find dependencies, intervals or sorts
    #[command(subcommand)]
    Discover(discover::Discover),
    /// Count the literals that could be added to a clause
    Candidates(candidates::Candidates),
    /// Read every table of a task, and say how large each is
    Check(check::Check),
    /// Rewrite a task as Parquet, clustered by example, so that each worker reads only its share
    Prepare(prepare::Prepare),
    /// Write benchmark data
    #[command(subcommand)]
    Generate(generate::Generate),
    /// Run the job service
    Coordinator(cluster::Coordinator),
    /// Run a worker
    Worker(cluster::Worker),
    /// List a coordinator's live workers
    Cluster(cluster::Cluster),
    /// Submit and manage jobs on a cluster
    #[command(subcommand)]
    Job(job::Job),
    /// Print completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// What a command that does not search may use.
#[derive(Args)]
#[command(next_help_heading = "Resources")]
pub(crate) struct Resources {
    /// Threads for counting [default: every core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
    /// Memory for the whole process, such as 1GiB [default: the container's or the machine's]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<Size>,
}

impl Resources {
    pub(crate) fn options(&self) -> Options {
        Options { threads: self.threads.map(usize::from), memory_limit: self.memory_limit, ..Options::default() }
    }
}

/// A server's own certificate, and what it trusts.
#[derive(Args)]
#[command(next_help_heading = "Security")]
pub(crate) struct ServerTls {
    /// This process's certificate chain, as PEM; with it, every link uses TLS
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    #[command(flatten)]
    trust: Trust,
}

/// What a process trusts when it connects.
#[derive(Args)]
pub(crate) struct Trust {
    /// The authority that signed the peers' certificates [default: the system's]
    #[arg(long, value_name = "FILE", env = "HORNET_TLS_CA")]
    pub(crate) tls_ca: Option<PathBuf>,
    /// The name in the peers' certificates, if it is not their host's
    #[arg(long, value_name = "NAME", env = "HORNET_TLS_SERVER_NAME")]
    pub(crate) tls_server_name: Option<String>,
}

impl ServerTls {
    pub(crate) fn load(&self) -> Result<Tls> {
        let identity = self.tls_cert.as_deref().zip(self.tls_key.as_deref());
        Tls::load(identity, self.trust.tls_ca.as_deref(), self.trust.tls_server_name.clone())
    }
}
