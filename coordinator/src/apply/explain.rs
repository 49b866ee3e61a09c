//! The facts that prove one example, or the literal at which each rule fails.

use hornet_logic::query::{Attempt, Explanation, Query, Split, Work};
use hornet_logic::{Atom, Clause, Error, Literal, Printer, RelationId, Result, Term, Var};
use serde::{Deserialize, Serialize};

use super::applied::{Applied, Rules};
use super::reasons::reasons;

/// Why a model says what it does of one example.
#[derive(Debug, Serialize, Deserialize)]
pub struct Explained {
    /// Whether the model calls it positive.
    pub predicted: bool,
    /// The chance that it is.
    pub confidence: Option<f64>,
    /// One for each rule.
    pub rules: Vec<Trace>,
    /// Proofs of the target facts that those use.
    pub lemmas: Vec<Trace>,
}

/// One rule, applied as far as it goes.
#[derive(Debug, Serialize, Deserialize)]
pub struct Trace {
    /// The rule's number, from 1.
    pub rule: usize,
    /// Its text.
    pub clause: String,
    /// What it is to prove.
    pub goal: String,
    /// Its first literals, with values for which they all hold.
    pub facts: Vec<String>,
    /// The literal that then holds for no values, if there is one.
    pub fails_at: Option<String>,
}

/// Returns notes too.
pub(super) async fn explain(written: &Applied<'_>, example: &[String]) -> Result<(serde_json::Value, Vec<String>)> {
    let applied = written.by_rows(true).await?;
    let job = &applied.job;
    let (given, words) = (example.len(), example.join(", "));
    let (example, is_known) = job.dataset.find_example(job.storage, example).await?.unwrap_or((example.to_vec(), true));
    let mut notes =
        Vec::from_iter((!is_known).then(|| format!("no example is ({words}); check how the table spells its ids")));
    if let Some(number) =
        job.dataset.row_argument().and_then(|at| example.get(at)).filter(|_| is_known && given < example.len())
    {
        notes.push(format!(
            "this is row {number}; to name another that has its key, give that row's number after the key"
        ));
    }
    let schema = &job.dataset.schema;
    let target = &schema.target().name;
    let arity = schema.target().columns.len();
    if example.len() != arity {
        let unknown: String = notes.iter().map(|note| format!("; {note}")).collect();
        let arity = arity - usize::from(job.dataset.label_argument().is_some());
        return Err(Error::input(format!("`{target}` has {arity} arguments, and {given} were given{unknown}")));
    }
    let alone = applied.on(job.on(job.dataset.testing_on(vec![example.clone()]))?);
    let explained = match &alone.rules {
        Rules::Clauses(rules) => serde_json::to_value(proofs(&alone, rules).await?),
        Rules::Tests(_) => serde_json::to_value(reasons(written, &alone, &applied.without_number(example)).await?),
    };
    Ok((explained.map_err(Error::internal)?, notes))
}

async fn proofs(Applied { job, file, .. }: &Applied<'_>, rules: &[Clause]) -> Result<Explained> {
    let (schema, model) = (&job.dataset.schema, &file.model);
    let arity = schema.target().columns.len();
    let answer = job.ask(Query::all(Split::Test, Work::Explain(rules.to_vec()))).await?;
    let Explanation { attempts, lemmas } = answer.found().explanation.clone();
    let head = Literal::Atom(Atom {
        relation: RelationId::TARGET,
        args: (0..arity as u8).map(|index| Term::Var(Var(index))).collect(),
    });
    let trace = |Attempt { rule, holding, values }: Attempt| {
        let clause = &rules[rule];
        let printer = Printer::instantiated(schema, &rules[rule], &values);
        Trace {
            rule: rule + 1,
            clause: model.rules[rule].clause.clone(),
            goal: printer.literal(&head),
            facts: clause.body[..holding].iter().map(|literal| printer.literal(literal)).collect(),
            fails_at: clause.body.get(holding).map(|literal| printer.literal(literal)),
        }
    };
    let traces: Vec<Trace> = attempts.into_iter().map(trace).collect();
    let verdict = model.verdict(&traces.iter().map(|trace| trace.fails_at.is_none()).collect::<Vec<_>>());
    Ok(Explained {
        predicted: verdict.is_positive,
        confidence: verdict.probability,
        rules: traces,
        lemmas: lemmas.into_iter().map(trace).collect(),
    })
}
