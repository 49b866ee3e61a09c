//! `hornet generate`.

use clap::{Args, Subcommand};
use hornet_api::wait_for;
use hornet_data::{Location, Storage, bongard};
use hornet_logic::Result;

use crate::output::say;

#[derive(Subcommand)]
pub(crate) enum Generate {
    /// Pictures of 8 to 10 shapes, labelled by a theory
    Bongard(Bongard),
}

#[derive(Args)]
#[command(after_help = "Examples:
  hornet generate bongard --theory th3 --pictures 20000 -o th3
  hornet generate bongard --theory 'positive(P) :- element(P,A), inside(A,B), circle(B).' -o mine")]
pub(crate) struct Bongard {
    /// th1, th2, th3, or clauses for positive(P)
    #[arg(long, default_value = "th3")]
    theory: String,
    /// How many pictures; half are positive, and a tenth are for testing
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    pictures: u64,
    /// The share of training labels that are wrong
    #[arg(long, value_name = "0..0.5", default_value_t = 0.05)]
    noise: f64,
    /// The same seed gives the same files
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The folder for task.toml and the tables
    #[arg(long, short, value_name = "DIR")]
    output: Location,
}

impl Generate {
    pub(super) fn run(self) -> Result<()> {
        let Self::Bongard(Bongard { theory, pictures, noise, seed, output }) = self;
        let tuples = wait_for(bongard::generate(
            &Storage::default(),
            &output,
            &bongard::Problem { theory, pictures, noise, seed },
        ))?;
        say(format_args!("wrote {pictures} pictures, {tuples} tuples, to {}", output.join("task.toml")?));
        Ok(())
    }
}
