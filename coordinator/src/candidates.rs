//! Counts the candidates for one clause, exactly, for a person to look at.

use std::time::{Duration, Instant};

use hornet_logic::candidates::{self, Candidates, Grammar, Language};
use hornet_logic::query::{Batch, Cell, Count, Method, Query, Sample, Selection, Work};
use hornet_logic::{Error, MAX_VARIABLES, PerClass, Printer, Result, parse_clause};
use hornet_proto::v1::JobSpec;
use serde::Serialize;

use crate::job::Job;
use crate::learn::left_out;
use crate::measure::measured;
use crate::{Cluster, Observer};

/// Which candidates to list.
#[derive(Clone, Debug)]
pub struct Listing {
    /// The clause, as Prolog.
    pub clause: String,
    /// Whether those that a learner passes over are kept: duplicates, idle self-joins and steps across hubs.
    pub all: bool,
    /// Whether negations and comparisons of two variables are included.
    pub extended: bool,
}

/// One literal with its counts.
#[derive(Clone, Debug, Serialize)]
#[expect(missing_docs, reason = "the counts are documented on Tally")]
pub struct CandidateCounts {
    pub literal: String,
    pub covered_pos: u64,
    pub covered_neg: u64,
    pub bindings_pos: u64,
    pub bindings_neg: u64,
    pub examples_pos: u64,
    pub examples_neg: u64,
    pub score: f64,
}

/// The candidates, the best first, and the time that counting took once the data was loaded.
pub async fn count_candidates(
    cluster: &Cluster,
    spec: &JobSpec,
    listing: &Listing,
    observer: &dyn Observer,
) -> Result<(Vec<CandidateCounts>, Duration)> {
    let job = Job::open(cluster, "candidates", spec, observer).await?;
    let job = if listing.all { job } else { measured(&job).await? };
    let schema = &job.dataset.schema;
    let settings = &job.settings;
    let named = parse_clause(schema, &listing.clause).map_err(|error| error.at("--clause"))?;
    // A candidate's new variables are only counted, so they need no room.
    let max_variables = 2 * MAX_VARIABLES;
    let language = Language {
        comparisons: listing.extended,
        negation: listing.extended,
        recursion: settings.recursion,
        max_variables,
    };
    let literals = match listing.all {
        true => candidates::all(schema, &named.clause, &language),
        false => {
            let grammar = Grammar::new(schema, job.dataset.statistics(), job.dataset.links());
            let Candidates { literals, narrowed, .. } = grammar.pruned(&named.clause, &language);
            for note in left_out(&job.dataset, &narrowed.into_iter().collect()) {
                observer.announce(format!("note: {note}"));
            }
            literals
        }
    };
    let batches = vec![Batch { prefix: Vec::new(), candidates: literals.clone() }];
    let work = Work::Count(Count {
        clause: named.clause.clone(),
        batches,
        method: Method::Bindings,
        max_bindings: settings.max_bindings,
    });

    // Counting no examples loads the data and builds the indexes.
    observer.progress("loading".to_owned());
    let nothing = Selection { sample: Sample(PerClass::default()), ..Selection::default() };
    job.counter().ask(Query { examples: nothing, work: work.clone() }).await?;
    let start = Instant::now();
    let answer = job.counter().ask(Query { examples: Selection::default(), work }).await?;
    let elapsed = start.elapsed();

    if answer.get(Cell::Overflow(0)).examples() != PerClass::default() {
        return Err(Error::input(format!(
            "the clause gives an example more than {} bindings; raise --max-bindings",
            settings.max_bindings
        )));
    }
    let printer = Printer::new(schema, named.names);
    let clause = answer.get(Cell::Clause(0));
    let row = |candidates::Counted { literal, counts }| CandidateCounts {
        literal: printer.literal(&literal),
        covered_pos: counts.pos.covered,
        covered_neg: counts.neg.covered,
        bindings_pos: counts.pos.bindings,
        bindings_neg: counts.neg.bindings,
        examples_pos: counts.pos.examples,
        examples_neg: counts.neg.examples,
        score: settings.score.of(&clause, &counts),
    };
    let mut rows: Vec<CandidateCounts> =
        candidates::expand(schema, &named.clause, &answer, 0, &literals, language.negation)
            .into_iter()
            .map(row)
            .collect();
    rows.sort_by(|a, b| b.score.total_cmp(&a.score));
    Ok((rows, elapsed))
}
