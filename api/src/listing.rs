//! A model as a person reads it: Prolog, with what each rule covers in comments.

use hornet_logic::model::ModelFile;
use hornet_logic::probability::Probabilities;
use hornet_logic::scoring::{Combination, Outcome};
use hornet_logic::{PerClass, Result};

use crate::Model;

/// How the rules of a sum end.
pub const ADDED_UP: &str = "% The rules that cover an example add up their weights.";

/// The rules of a sum that are listed.
const SHOWN_WEIGHTS: usize = 20;

pub(crate) fn listing(whole: &Model) -> Result<String> {
    let file @ ModelFile { model, scoring, .. } = whole.file();
    let words = whole.with_tests(|rules, layout| rules.iter().map(|rule| rule.to_words(layout)).collect())?;
    let is_sum = scoring.as_ref().is_some_and(|own| matches!(own.combination, Combination::Sum { .. }));
    let shown = if is_sum { SHOWN_WEIGHTS.min(model.rules.len()) } else { model.rules.len() };
    let mut lines = Vec::new();
    for (index, rule) in model.rules.iter().enumerate().take(shown) {
        lines.push(rule.clause.clone());
        lines.extend(words.get(index).map(|words| format!("  % {}", words.replace(char::is_control, " "))));
        lines.push(format!("  % {}", coverage(file, index)));
    }
    lines.extend(scoring.as_ref().map(|_| match model.rules.len() {
        _ if !is_sum => "% The first rule that covers an example decides.".to_owned(),
        all if all == shown => ADDED_UP.to_owned(),
        all => format!("{ADDED_UP} These are the first {shown} of {all}; the model and its report have all."),
    }));
    lines.extend(summary(file));
    lines.push(format!("% Stopped: {}.", model.stop));
    Ok(lines.join("\n"))
}

fn coverage(ModelFile { model, scoring, .. }: &ModelFile, rule: usize) -> String {
    let effect = match &model.probabilities {
        Some(Probabilities::NoisyOr { links, .. }) => format!("; link probability {:.3}", links[rule]),
        Some(Probabilities::NaiveBayes { covers, .. }) => {
            format!("; likelihood ratio {:.2}", covers[rule].pos / covers[rule].neg)
        }
        None => scoring.as_ref().map(|own| format!("; {}", own.effect(rule))).unwrap_or_default(),
    };
    let PerClass { pos, neg } = model.rules[rule].covers;
    match scoring.as_ref().map(|own| &own.outcome) {
        Some(Outcome::Class(_)) => format!("covers {pos} examples of its class and {neg} of others{effect}"),
        Some(Outcome::Number) => format!("covers {pos} examples{effect}"),
        _ => format!("covers {pos} positive and {neg} negative examples{effect}"),
    }
}

/// How it does on the training examples.
fn summary(ModelFile { model, measures, .. }: &ModelFile) -> Vec<String> {
    if let Some(measures) = measures {
        return vec![format!("% On the training examples: {measures}.")];
    }
    let none = vec![false; model.rules.len()];
    let base =
        model.probabilities.iter().map(|own| format!("% With no rule, the probability is {:.3}.", own.of(&none)));
    let training = model.training;
    let scores = format!(
        "% On {} positive and {} negative training examples: precision {:.3}, recall {:.3}, F1 {:.3}.",
        training.tp + training.fn_,
        training.fp + training.tn,
        training.precision(),
        training.recall(),
        training.f1()
    );
    base.chain([scores]).collect()
}
