//! Makes a model of rules: counts them on all training examples, and fits their probabilities.

use hornet_data::Algorithm;
use hornet_logic::export::needed_relations;
use hornet_logic::measures::Results;
use hornet_logic::model::{Confusion, Model, ModelFile, Rule, Stop};
use hornet_logic::probability::{Group, Probabilities};
use hornet_logic::query::Split;
use hornet_logic::scoring::{Combination, Scoring};
use hornet_logic::{Clause, Error, PerClass, RelationId, Result};

use super::applied::{Applied, Rules};
use crate::census::{Census, Patterns};
use crate::job::Job;
use crate::learn::Draft;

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
pub(crate) async fn fit(job: &Job<'_>, file: &ModelFile, naive_bayes: bool) -> Result<ModelFile> {
    let written = Applied::new(job, file.clone())?;
    if written.file.scoring.is_some() {
        return Err(Error::input(
            "only rules that each make an example positive can be fitted; these have their weights or values already",
        ));
    }
    let counted = written.by_rows(true).await?;
    let census = Census::take(counted.job.counter(), Split::Train).await?;
    if census.examples.pos == 0 || census.examples.neg == 0 {
        return Err(Error::input(format!("{}: fitting needs training examples of both classes", job.task.location)));
    }
    let mut fitted = uncounted(&written.job, &census, &written.rules, file.model.stop);
    fitted.model.algorithm.clone_from(&file.model.algorithm);
    let fitter = fitter(if naive_bayes { Algorithm::Nfoil } else { Algorithm::NoisyOr });
    self::counted(Applied { file: fitted, ..counted }, &census, fitter).await
}

/// The model of some clauses.
pub(crate) async fn describe(
    job: &Job<'_>,
    census: &Census,
    theory: Vec<Clause>,
    fitter: Option<Fitter>,
    stop: Stop,
) -> Result<ModelFile> {
    let rules = Rules::Clauses(theory);
    counted(
        Applied { job: job.on(job.dataset.clone())?, file: uncounted(job, census, &rules, stop), rules },
        census,
        fitter,
    )
    .await
}

/// The model of some rules over features. What is counted is their text, as it will be read back.
pub(crate) async fn describe_draft(
    job: &Job<'_>,
    census: &Census,
    draft: Option<Draft>,
    stop: Stop,
) -> Result<ModelFile> {
    let Some(Draft { rules, scoring }) = draft.filter(|draft| !draft.rules.is_empty()) else {
        return describe(job, census, Vec::new(), None, stop).await;
    };
    let file = ModelFile { scoring, ..uncounted(job, census, &Rules::Tests(rules), stop) };
    let mut file = counted(Applied::new(job, file)?, census, None).await?;
    if let Some(Scoring { combination: Combination::Sum { weights, .. }, .. }) = &mut file.scoring {
        // A rule matters by how far it moves how many examples from the others.
        let all = (census.examples.pos + census.examples.neg) as f64;
        let effect = |(rule, (_, weight)): &(Rule, (usize, f64))| {
            let covered = (rule.covers.pos + rule.covers.neg) as f64;
            weight.abs() * covered * (all - covered)
        };
        let mut ranked = Vec::from_iter(std::mem::take(&mut file.model.rules).into_iter().zip(weights.clone()));
        ranked.sort_by(|a, b| effect(b).total_cmp(&effect(a)));
        (file.model.rules, *weights) = ranked.into_iter().unzip();
    }
    Ok(file)
}

fn uncounted(job: &Job<'_>, census: &Census, rules: &Rules, stop: Stop) -> ModelFile {
    let (dataset, schema) = (&job.dataset, &job.dataset.schema);
    let (texts, clauses): (Vec<String>, Vec<Clause>) = match rules {
        Rules::Clauses(clauses) => {
            clauses.iter().map(|clause| (clause.to_named_prolog(schema), clause.clone())).unzip()
        }
        Rules::Tests(rules) => {
            let layout = dataset.layout();
            rules.iter().map(|rule| (rule.to_prolog(&layout, dataset.label_argument()), rule.mentions(schema))).unzip()
        }
    };
    let relations = match rules {
        Rules::Clauses(_) => needed_relations(schema, &clauses),
        Rules::Tests(_) => clauses.iter().flat_map(Clause::relations).chain([RelationId::TARGET]).collect(),
    };
    let model = Model {
        format: Model::format_for(schema, &clauses),
        algorithm: job.choices.ensemble.map_or_else(|| job.settings.algorithm.to_string(), |own| own.to_string()),
        target: schema.target().name.clone(),
        predicates: dataset.signatures(relations),
        rules: texts.into_iter().map(|clause| Rule { clause, covers: PerClass::default() }).collect(),
        probabilities: None,
        negatives: census.negatives,
        training: Confusion::default(),
        stop,
        partial: stop.is_partial(),
    };
    dataset.described(model, false)
}

async fn counted(mut applied: Applied<'_>, census: &Census, fitter: Option<Fitter>) -> Result<ModelFile> {
    let (count, mut results) = (applied.file.model.rules.len(), Results::default());
    let examples = census.examples.pos + census.examples.neg;
    let mut patterns = Patterns(Vec::from_iter((count == 0).then(|| (Vec::new(), census.examples))));
    if count > 0 && fitter.is_some() {
        applied
            .groups(Split::Train, examples, |_, fired, examples| patterns.0.push((fired.to_vec(), examples)))
            .await?;
    } else if count > 0 {
        applied.count(Split::Train, examples, &mut [&mut results]).await?;
    }
    let weights = PerClass { pos: applied.job.settings.positive_weight, neg: 1.0 };
    let file = &mut applied.file;
    file.model.probabilities = fitter.map(|fit| fit(&patterns.weighted(weights), count));
    patterns.0.iter().for_each(|(fired, examples)| results.add(file, None, fired, *examples));
    file.model.rules.iter_mut().zip(&results.covers).for_each(|(rule, covers)| rule.covers = *covers);
    (file.model.training, file.measures) = (results.confusion, results.measures());
    Ok(applied.file)
}
