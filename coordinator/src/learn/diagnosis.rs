//! Says what a person should know about a run: above all, why it found no rule.

use std::collections::BTreeSet;

use hornet_data::{Algorithm, Dataset};
use hornet_logic::candidates::MAX_HOLES;
use hornet_logic::links::Link;
use hornet_logic::measures::Measures;
use hornet_logic::model::{Confusion, ModelFile, Negatives};
use hornet_logic::score::mcc;
use hornet_logic::{PerClass, RelationId, Role};

use super::findings::Findings;
use super::length::is_testable;
use crate::census::Census;
use crate::job::Job;

/// Lists are cut short after this many names.
const MAX_NAMES: usize = 8;
/// Rules that explain less than this are worth a note.
const LITTLE: f64 = 0.6;

pub(super) fn notes(job: &Job<'_>, census: &Census, findings: Option<&Findings>, file: &ModelFile) -> Vec<String> {
    let (schema, model) = (&job.dataset.schema, &file.model);
    let mut notes = Vec::new();
    match census.negatives {
        Negatives::Given => {}
        Negatives::Enumerated => notes.push(format!("no negatives were given, so {} tuples of the closed world were enumerated", census.examples.neg)),
        Negatives::Sampled => notes.push(format!(
            "no negatives were given, so {} were sampled from the closed world, near misses among them; precision is over that sample",
            census.examples.neg
        )),
    }
    if let Some((count, first)) = &census.conflicts {
        let examples = if *count == 1 { "example is" } else { "examples are" };
        notes.push(format!(
            "{count} {examples} labelled both positive and negative, such as ({first}), and counted as both"
        ));
    }
    let is_few = !is_testable(census.examples) || findings.is_some_and(|findings| findings.may_be_chance);
    if is_few && !model.rules.is_empty() {
        let kind = if job.dataset.label_argument().is_some() { "" } else { "positive " };
        notes.push(format!("with only {} {kind}examples, these rules may well be chance", census.examples.pos));
    }
    let is_default = job.settings.algorithm == Algorithm::Hornet && job.choices.ensemble.is_none();
    if is_default && !model.partial && !job.settings.recursion && explained(file) < LITTLE {
        let opening =
            if model.rules.is_empty() { "no few rules explain the examples" } else { "these rules explain little" };
        notes.push(format!("{opening}; --algorithm boost adds up many weak ones, and may predict better"));
    }
    let is_plain = file.scoring.is_none() && model.probabilities.is_none() && !model.rules.is_empty();
    if is_default && is_plain && !model.partial && model.training.fn_ > model.training.tn {
        notes.push(
            "most of the examples that no rule covers are positive too, yet all are predicted negative; \
             learn rules for the other class, or use --algorithm tree"
                .to_owned(),
        );
    }
    let Some(findings) = findings else {
        notes.extend(
            (model.rules.is_empty() && !model.partial)
                .then(|| "no feature of the examples predicts them better than chance would".to_owned()),
        );
        return notes;
    };
    let reaches_nothing = findings.unreached.len() == schema.relations().count();
    if schema.relations().count() == 0 {
        notes.push(
            "the task has no relations; if it was imported, `import` said why, such as that rules over lists are not supported"
                .to_owned(),
        );
    } else if reaches_nothing && findings.queries > 1 {
        notes.push(format!(
            "the examples' ids occur in no relation: check that a relation has a column of the target's types ({}), \
             and that {} spells its ids as that relation does",
            schema.target().declared.join(", "),
            job.dataset.train.positive.location
        ));
    } else if !findings.unreached.is_empty() {
        let names = list(findings.unreached.iter().map(|&relation| &schema[relation].name));
        notes.push(format!(
            "no row of {names} joins with the examples searched; if one should, check its types and how it spells ids"
        ));
    }
    notes.extend(limits(job, findings));
    if model.rules.is_empty() {
        notes.extend(findings.rejected.iter().map(|rejected| format!("the best rule, {rejected}")));
        if model.partial {
            notes.push("the search was stopped before it finished a rule; give it more time".to_owned());
        } else if !reaches_nothing {
            let recursion = if job.settings.recursion { "" } else { ", --recursion" };
            notes.push(format!("try more relations, `#` or `number` types for columns whose values matter{recursion}, or a lower --min-precision"));
        }
    }
    if matches!(job.settings.algorithm, Algorithm::Foil | Algorithm::FoilD | Algorithm::FoilDh) {
        notes.push(format!("{} joins", findings.joins));
    }
    notes
}

/// The share of a constant prediction's errors that a model avoids. For two classes, that is about Matthews' correlation.
fn explained(file: &ModelFile) -> f64 {
    let Confusion { tp, fp, fn_, tn } = file.model.training;
    let [covered, all] =
        [(tp, fp), (tp + fn_, fp + tn)].map(|(pos, neg)| PerClass { pos: pos as f64, neg: neg as f64 });
    file.measures.as_ref().map_or_else(|| mcc(covered, all), Measures::explained)
}

/// What the limits of the search have cut.
pub(super) fn limits(job: &Job<'_>, findings: &Findings) -> Vec<String> {
    let mut notes =
        Vec::from_iter(findings.limits.iter().map(|flag| format!("{flag} cut the search short; try raising it")));
    if findings.is_spent {
        notes.push(
            "the search used up its budget, and these are the best rules that it met; --time-limit takes its place"
                .to_owned(),
        );
    }
    if !findings.skipped.is_empty() {
        notes.push(format!(
            "skipped, since they give an example more bindings than --max-bindings allows: {}",
            list(findings.skipped.iter())
        ));
    }
    notes.extend(left_out(&job.dataset, &findings.narrowed));
    if !findings.not_looked_past.is_empty() {
        notes.push(format!(
            "the lookahead left out examples for which repeated joins give more than {} bindings: {}",
            super::beam::max_paired_rows(),
            list(findings.not_looked_past.iter().map(|&relation| &job.dataset.schema[relation].name))
        ));
    }
    notes
}

/// The kinds of literal that were no candidates.
pub(crate) fn left_out(dataset: &Dataset, narrowed: &BTreeSet<RelationId>) -> Vec<String> {
    let schema = &dataset.schema;
    let mut notes = Vec::new();
    let hub = |(link, rows): (Link, u32)| {
        let relation = &schema[link.relation];
        let ty = &relation.declared[relation.columns[link.column].position];
        format!("`{}` by `{ty}` ({rows} or more rows each)", relation.name)
    };
    let hubs: BTreeSet<String> = dataset.links().hubs().map(hub).collect();
    if !hubs.is_empty() {
        notes.push(format!(
            "rows that examples share were not followed on to other examples' rows: {}; \
             `modes` or a smaller `fan_out` can ask for that",
            shortened(hubs.into_iter())
        ));
    }
    if !narrowed.is_empty() {
        notes.push(format!(
            "too wide for every combination of columns to be tried in one literal: {}; `modes` can say which matter",
            list(narrowed.iter().map(|&relation| &schema[relation].name))
        ));
    }
    let keyless = schema.relations().filter(|(relation, predicate)| {
        let constants = predicate.columns.iter().filter(|column| column.role == Role::Constant);
        constants.count() > MAX_HOLES && dataset.statistics().keys(*relation).is_empty()
    });
    let keyless: Vec<&String> = keyless.map(|(_, predicate)| &predicate.name).collect();
    if !keyless.is_empty() {
        notes.push(format!(
            "a rule names at most {MAX_HOLES} constants of a row that has no key: {}; an id column lifts that limit",
            list(keyless.into_iter())
        ));
    }
    notes
}

fn list<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    shortened(names.map(|name| format!("`{name}`")))
}

pub(super) fn shortened(items: impl ExactSizeIterator<Item = String>) -> String {
    let rest = items.len().saturating_sub(MAX_NAMES);
    let shown = items.take(MAX_NAMES).collect::<Vec<_>>().join(", ");
    if rest == 0 { shown } else { format!("{shown} and {rest} more") }
}
