//! `hornet discover`.

use clap::{Args, Subcommand};
use hornet_coordinator::{Discovery, Finding};
use hornet_data::{Location, Task};
use hornet_logic::{Error, Result, nearest};
use hornet_proto::v1::{self, discover::What, job_spec::Kind};

use crate::connection::Connection;
use crate::files;
use crate::flags::Resources;
use crate::output::{parsed, print, print_json, say};
use crate::runner::Order;
use crate::settings::DialectFlags;

#[derive(Subcommand)]
#[command(after_help = "Examples:
  hornet discover fds parts.csv --json
  hornet discover intervals task.toml --columns cost --add
  hornet discover sorts task.toml --dot | dot -Tsvg > sorts.svg")]
pub(crate) enum Discover {
    /// The most general functional dependencies, and with --dot the attribute hierarchy (FDD)
    Fds {
        /// Take each NULL as a value of its own [default: all NULLs are one value]
        #[arg(long)]
        distinct_nulls: bool,
        #[command(flatten)]
        common: Common,
    },
    /// The tree of intervals that the largest gaps make in each column of numbers (NUM_INT)
    Intervals {
        /// How many gaps to split at
        #[arg(long, value_name = "N", default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..=100_000))]
        gaps: u32,
        #[command(flatten)]
        adding: Adding,
        #[command(flatten)]
        common: Common,
    },
    /// Classes of arguments with the same values, and which lie within which (STT)
    Sorts {
        #[command(flatten)]
        adding: Adding,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(Args)]
pub(crate) struct Adding {
    /// Add these findings to the task file as relations; with no names, all
    #[arg(long, value_name = "NAME", num_args = 0.., value_delimiter = ',')]
    add: Option<Vec<String>>,
}

#[derive(Args)]
pub(crate) struct Common {
    /// A table, or a task file whose name ends in .toml
    file: Location,
    /// Only these columns
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    columns: Vec<String>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(super) json: bool,
    /// Print a drawing in Graphviz's language
    #[arg(long, conflicts_with = "json")]
    pub(super) dot: bool,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    csv: DialectFlags,
    #[command(flatten)]
    connection: Connection,
}

impl Discover {
    /// The findings to add to the task, if any are, and the flags that all kinds have.
    pub(super) fn flags(&self) -> (Option<&[String]>, &Common) {
        match self {
            Self::Fds { common, .. } => (None, common),
            Self::Intervals { adding, common, .. } | Self::Sorts { adding, common } => (adding.add.as_deref(), common),
        }
    }

    pub(super) fn order(&self) -> Result<Order<'_>> {
        let (what, distinct_nulls, gaps) = match *self {
            Self::Fds { distinct_nulls, .. } => (What::Dependencies, distinct_nulls, 0),
            Self::Intervals { gaps, .. } => (What::Intervals, false, gaps),
            Self::Sorts { .. } => (What::Sorts, false, 0),
        };
        let (_, common) = self.flags();
        let csv = serde_json::to_string(&common.csv.dialect()?).map_err(Error::internal)?;
        let request = v1::Discover { what: what.into(), columns: common.columns.clone(), distinct_nulls, gaps, csv };
        Order::new(&common.connection, (&common.file).into(), common.resources.options(), Kind::Discover(request))
    }

    pub(super) fn run(self) -> Result<()> {
        let (add, common) = self.flags();
        if add.is_some() && !common.file.name().ends_with(".toml") {
            return Err(Error::input(format!("{}: --add needs a task file", common.file)));
        }
        let Discovery { findings, graphs } = parsed(&self.order()?.run()?)?;
        add.map_or(Ok(()), |names| add_relations(&common.file, &findings, names))?;
        if common.dot {
            return graphs.iter().try_for_each(print);
        }
        findings.iter().try_for_each(|Finding { json, text, relation }| match relation {
            _ if common.json => print_json(json),
            Some((name, _)) => print(format_args!("{text}  [{name}]")),
            None => print(text),
        })
    }
}

/// Appends to the task file, so that its comments stay.
fn add_relations(task: &Location, findings: &[Finding], names: &[String]) -> Result<()> {
    let offered: Vec<&(String, String)> = findings.iter().filter_map(|finding| finding.relation.as_ref()).collect();
    if let Some(unknown) = names.iter().find(|name| offered.iter().all(|(other, _)| other != *name)) {
        let hint = nearest(unknown, offered.iter().map(|(name, _)| name.as_str())).unwrap_or_default();
        return Err(Error::input(format!("--add: no finding is called `{unknown}`; did you mean `{hint}`?")));
    }
    let mut text = files::read_text(task)?;
    let mut added = 0;
    let mut taken: Vec<String> = Task::parse(task, text.as_bytes())?
        .schema()?
        .predicates()
        .map(|(_, predicate)| predicate.name.clone())
        .collect();
    for (name, table) in offered.into_iter().filter(|(name, _)| names.is_empty() || names.contains(name)) {
        if !taken.contains(name) {
            text = format!("{}\n\n{table}", text.trim_end());
            taken.push(name.clone());
            added += 1;
        }
    }
    Task::parse(task, text.as_bytes())?.schema()?;
    files::deliver(Some(task), &text)?;
    say(format_args!("added {added} relations to {task}"));
    Ok(())
}
