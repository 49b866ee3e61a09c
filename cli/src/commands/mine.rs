//! `hornet mine`.

use clap::Args;
use hornet_coordinator::{Measured, Mined};
use hornet_data::{Location, Options, Span};
use hornet_logic::Result;
use hornet_logic::mining::{Evidence, parse_schemata};
use hornet_proto::v1::{self, job_spec::Kind};

use crate::connection::Connection;
use crate::files::CONFIDENCE;
use crate::flags::Resources;
use crate::output::{parsed, print, print_json, say};
use crate::runner::Order;
use crate::source::Source;
use crate::{Outcome, files};

#[derive(Args)]
#[command(after_help = "Examples:
  hornet mine task.toml
  hornet mine task.toml --conclusion faulty --criterion 'pos >= 100 and pos / (pos + neg) >= 0.9'
  hornet mine task.toml --schema 'R(X,Y) & P(X,#C) -> P(Y,#C)'")]
pub(crate) struct Mine {
    /// A rule schema; give it once for each [default: up to three premises, on one or two variables]
    #[arg(long, value_name = "SCHEMA", conflicts_with = "schemata")]
    schema: Vec<String>,
    /// A file of rule schemata, one a line
    #[arg(long, value_name = "FILE")]
    schemata: Option<Location>,
    /// confident, apriori, bayes, or a condition on pos, neg, concl and negconcl
    #[arg(long, default_value = "confident")]
    criterion: String,
    /// A predicate for each 1: relation, 2: attribute, 3: value, 4: value or interval [default: 1 with schemata, else 4]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=4))]
    mapping: Option<u32>,
    /// The predicates that may be concluded [default: all but intervals]
    #[arg(long = "conclusion", value_name = "NAME", value_delimiter = ',')]
    conclusions: Vec<String>,
    /// The predicates that may be premises, besides those [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    predicates: Vec<String>,
    /// The gaps at which mapping 4 splits each column of numbers
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=1000))]
    gaps: u32,
    /// Keep the rules that a rule higher in the attribute hierarchy makes redundant
    #[arg(long)]
    all_levels: bool,
    /// Refuse a larger hypothesis space
    #[arg(long, value_name = "N", default_value_t = 1e10)]
    max_hypotheses: f64,
    /// Skip premises that lead from one value to more tuples [default: 100000]
    #[arg(long, value_name = "N")]
    max_bindings: Option<u64>,
    /// Return the rules accepted so far after this long, such as 30s or 2h
    #[arg(long, value_name = "TIME")]
    time_limit: Option<Span>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    connection: Connection,
}

impl Mine {
    pub(super) fn order(&self) -> Result<Order<'_>> {
        let schemata = match &self.schemata {
            Some(file) => files::read_text(file)
                .and_then(|text| parse_schemata(&text).map(|_| text).map_err(|error| error.at(file)))?,
            None => self.schema.join("\n"),
        };
        let request = v1::Mine {
            schemata,
            criterion: self.criterion.clone(),
            mapping: self.mapping.unwrap_or(0),
            conclusions: self.conclusions.clone(),
            predicates: self.predicates.clone(),
            gaps: self.gaps,
            all_levels: self.all_levels,
            max_hypotheses: self.max_hypotheses,
        };
        let opened = self.source.open(&self.connection)?;
        let options =
            Options { max_bindings: self.max_bindings, time_limit: self.time_limit, ..self.resources.options() };
        Order::new(&self.connection, opened, options, Kind::Mine(request))
    }

    pub(super) fn run(self) -> Result<Outcome> {
        let rules: Vec<Measured> = parsed(&self.order()?.run()?)?;
        for measured in &rules {
            let Mined { rule, evidence: Evidence { pos, neg, concl, negconcl }, confidence } = &measured.mined;
            let pca = measured.pca_confidence.map(|pca| format!("; PCA confidence {pca:.3}")).unwrap_or_default();
            match self.json {
                true => print_json(measured)?,
                false => print(format_args!(
                    "{rule}\n{CONFIDENCE}{confidence:.3}: pos {pos}, neg {neg}, concl {concl}, negconcl {negconcl}{pca}"
                ))?,
            }
        }
        if rules.is_empty() {
            let time = if self.time_limit.is_some() { "a longer --time-limit, " } else { "" };
            say(format_args!(
                "no rule was accepted; try {time}a weaker --criterion, other schemata or another --mapping"
            ));
        }
        Ok(if rules.is_empty() { Outcome::NoRule } else { Outcome::Done })
    }
}
