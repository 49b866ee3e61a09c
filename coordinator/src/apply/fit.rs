//! Makes a model of rules: counts them on all training examples, and fits their probabilities.

use hornet_data::Algorithm;
use hornet_logic::export::needed_relations;
use hornet_logic::model::{Confusion, Model, Rule, Stop};
use hornet_logic::probability::{Group, Probabilities};
use hornet_logic::query::{Selection, Split};
use hornet_logic::{Clause, Error, PerClass, Result};

use super::Applied;
use crate::census::{Census, Patterns};
use crate::job::Job;

/// Fits probabilities to this many rules.
pub(crate) type Fitter = fn(&[Group], usize) -> Probabilities;

/// How a learner's models get their probabilities, if they have any.
pub(crate) fn fitter(algorithm: Algorithm) -> Option<Fitter> {
    match algorithm {
        Algorithm::NoisyOr => Some(Probabilities::noisy_or),
        Algorithm::Nfoil => Some(Probabilities::naive_bayes),
        _ => None,
    }
}

/// The same rules, with probabilities.
pub(crate) async fn fit(job: &Job<'_>, model: &Model, naive_bayes: bool) -> Result<Model> {
    let written = Applied::as_written(job, model)?;
    let Applied { job, rules } = &written.by_rows(model, true).await?;
    let census = Census::take(job.counter(), Split::Train).await?;
    if census.examples.pos == 0 || census.examples.neg == 0 {
        return Err(Error::input(format!("{}: fitting needs training examples of both classes", job.task.location)));
    }
    let fitter = fitter(if naive_bayes { Algorithm::Nfoil } else { Algorithm::NoisyOr });
    let mut fitted = describe(job, &census, rules, fitter, model.stop).await?;
    let Applied { job: Job { dataset, .. }, rules } = &written;
    fitted.rules.iter_mut().zip(rules).for_each(|(own, rule)| own.clause = rule.to_named_prolog(&dataset.schema));
    let predicates = dataset.signatures(needed_relations(&dataset.schema, rules));
    Ok(Model { algorithm: model.algorithm.clone(), predicates, ..fitted })
}

pub(crate) async fn describe(
    job: &Job<'_>,
    census: &Census,
    theory: &[Clause],
    fitter: Option<Fitter>,
    stop: Stop,
) -> Result<Model> {
    let patterns = match theory {
        [] => Patterns(vec![(Vec::new(), census.examples)]),
        _ => Patterns::count(job.counter(), Selection::default(), theory).await?,
    };
    let schema = &job.dataset.schema;
    let weights = PerClass { pos: job.settings.positive_weight, neg: 1.0 };
    let rule = |(index, clause): (usize, &Clause)| Rule {
        clause: clause.to_named_prolog(schema),
        covers: patterns.sum(|pattern| pattern[index]),
    };
    let model = Model {
        format: Model::format_for(schema, theory),
        algorithm: job.settings.algorithm.to_string(),
        target: schema.target().name.clone(),
        predicates: job.dataset.signatures(needed_relations(schema, theory)),
        rules: theory.iter().enumerate().map(rule).collect(),
        probabilities: fitter.map(|fit| fit(&patterns.weighted(weights), theory.len())),
        negatives: census.negatives,
        training: Confusion::default(),
        stop,
        partial: stop.is_partial(),
    };
    Ok(Model { training: model.confusion(&patterns.0), ..model })
}
