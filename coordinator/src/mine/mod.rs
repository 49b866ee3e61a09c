//! RDT/DB: all most general rules that fit the schemata and pass the criterion.
//!
//! The search is breadth first, by the number of premises and then by level in the hierarchy.
//! A family of rules is closed once none of them can have an accepted specialisation that is not
//! redundant, and no specialisation of a closed family is counted.

mod evidence;
mod hierarchy;
mod mapping;

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::mining::{
    Criterion, DEFAULT_SCHEMATA, Evidence, MinedRule, RuleSchema, Skeleton, parse_schemata, skeletons_of,
};
use hornet_logic::model::Stop;
use hornet_logic::structure::Question;
use hornet_logic::{Atom, Clause, Error, RelationId, Result, Term};
use hornet_proto::v1;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::clock::Clock;
use crate::discover;
use crate::job::Job;
use evidence::Tester;
use hierarchy::Hierarchy;
use mapping::Mapped;

const MAX_SKELETONS: usize = 3_000_000;
const USUAL_MAX_HYPOTHESES: f64 = 1e10;
const MAX_RULES: usize = 100_000;

/// An accepted rule.
#[derive(Debug, Serialize, Deserialize)]
pub struct Mined {
    /// As Prolog.
    pub rule: String,
    /// Its counts.
    #[serde(flatten)]
    pub evidence: Evidence,
    /// pos / (pos + neg).
    pub confidence: f64,
}

/// An accepted rule, with the measures that [`Mined`] lacks.
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measured {
    /// The rule and its counts.
    #[serde(flatten)]
    pub mined: Mined,
    /// Its confidence under the partial completeness assumption, if it concludes a relation of two things.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pca_confidence: Option<f64>,
}

/// The accepted rules of each conclusion: as found, and with the premises that theirs imply.
type Accepted = BTreeMap<Atom, Vec<(MinedRule, MinedRule, Evidence)>>;

pub(crate) fn read_request(request: &v1::Mine) -> Result<(Vec<RuleSchema>, Criterion)> {
    if request.mapping > 4 {
        return Err(Error::input("--mapping is from 1 to 4"));
    }
    let schemata = parse_schemata(if request.schemata.is_empty() { DEFAULT_SCHEMATA } else { &request.schemata });
    Ok((
        schemata.map_err(|error| error.at("the schemata"))?,
        Criterion::parse(&request.criterion).map_err(|error| error.at("--criterion"))?,
    ))
}

/// The rules, the most confident first, and notes for a person.
pub(crate) async fn mine(
    job: &Job<'_>,
    request: &v1::Mine,
    clock: Clock,
    interrupt: &CancellationToken,
) -> Result<(Vec<Measured>, Vec<String>)> {
    let mapped = mapping::map(job, request).await?;
    let (job, schema) = (&mapped.job, &mapped.job.dataset.schema);
    let (mut tester, mut accepted, mut notes) = (Tester::new(job, mapped.opposite), Accepted::new(), Vec::new());
    let searching = search(&mapped, request, &mut tester, &mut accepted);
    match clock.within(job.settings.time_limit, interrupt, searching).await {
        Ok(note) => notes.push(note?),
        Err(Stop::TimeLimit) => {
            notes.push("--time-limit was reached; these are the rules accepted until then".to_owned())
        }
        Err(_) => notes.push("interrupted; these are the rules accepted until then".to_owned()),
    }
    if tester.overflows > 0 {
        notes.push(format!(
            "{} sets of premises were skipped, since they lead from one value to more tuples than --max-bindings",
            tester.overflows
        ));
    }
    let accepted = Vec::from_iter(accepted.into_values().flatten().map(|(rule, _, evidence)| (rule, evidence)));
    let pca_confidences = tester.pca_confidences(&accepted).await?;
    // The mapping reads files that the task's own relations may not.
    notes.extend(job.check_unchanged().await?);

    let measured = |((rule, evidence), pca_confidence): ((MinedRule, Evidence), _)| {
        let confidence = evidence.pos as f64 / (evidence.pos + evidence.neg) as f64;
        Measured { mined: Mined { rule: rule.to_prolog(schema), evidence, confidence }, pca_confidence }
    };
    let mut rules: Vec<Measured> = accepted.into_iter().zip(pca_confidences).map(measured).collect();
    rules.sort_by(|Measured { mined: a, .. }, Measured { mined: b, .. }| {
        let by_counts = b.confidence.total_cmp(&a.confidence).then(b.evidence.pos.cmp(&a.evidence.pos));
        by_counts.then_with(|| a.rule.cmp(&b.rule))
    });
    Ok((rules, notes))
}

/// Adds rules to `accepted` as they are found, and says how large the search was.
async fn search(
    mapped: &Mapped<'_>,
    request: &v1::Mine,
    tester: &mut Tester<'_>,
    accepted: &mut Accepted,
) -> Result<String> {
    let (schemata, criterion) = read_request(request)?;
    let (job, schema) = (&mapped.job, &mapped.job.dataset.schema);
    let joins = tester.joins(&mapped.forms).await?;
    let mut all = skeletons_of(schema, &schemata, &mapped.forms, Some(&joins), MAX_SKELETONS)?;
    all.retain(|skeleton| !request.schemata.is_empty() || !returns_to_itself(skeleton));
    let size = hypotheses(job, &all).await?;
    let limit = if request.max_hypotheses > 0.0 { request.max_hypotheses } else { USUAL_MAX_HYPOTHESES };
    let space = format!(
        "hypothesis space: {size:.0} rules, from {} schemata and {} predicates",
        schemata.len(),
        mapped.forms.len()
    );
    if size > limit {
        return Err(Error::input(format!(
            "{space}, which is more than --max-hypotheses {limit:.0}; name fewer with --conclusion or --predicates, or write shorter schemata"
        )));
    }
    job.observer.announce(space.clone());

    let hierarchy = if request.all_levels { Hierarchy::default() } else { Hierarchy::find(mapped, tester).await? };
    let mut stages = BTreeMap::<(usize, usize), Vec<Skeleton>>::new();
    for skeleton in all {
        let level = skeleton.premises.relations().map(|relation| hierarchy.level(relation)).sum();
        stages.entry((skeleton.premises.body.len(), level)).or_default().push(skeleton);
    }
    let mut closed = BTreeSet::<(Atom, Clause)>::new();
    let mut pruned = 0;
    for ((premises, level), stage) in stages {
        let is_closed = |skeleton: &Skeleton| {
            (0..premises).any(|dropped| closed.contains(&skeleton.family(|index| index != dropped)))
        };
        let (skipped, open): (Vec<Skeleton>, Vec<Skeleton>) = stage.into_iter().partition(is_closed);
        pruned += skipped.len();
        closed.extend(skipped.iter().map(|skeleton| skeleton.family(|_| true)));
        job.observer.progress(format!("testing {} rules with {premises} premises, at level {level}", open.len()));
        let refuted = tester.refuted(&open, &criterion).await?;
        let open =
            Vec::from_iter(open.into_iter().zip(refuted).filter(|(_, is_refuted)| !is_refuted).map(|(own, _)| own));
        let mut alive = vec![false; open.len()];
        let mut judge = |index: usize, found: Option<(MinedRule, Evidence)>| match found {
            Some((rule, evidence)) if criterion.accepts(evidence) => {
                admit(accepted, rule.saturated(|atom| hierarchy.implied(schema, atom)), rule, evidence)
            }
            Some((_, evidence)) => alive[index] |= criterion.may_accept_below(evidence),
            None => alive[index] = true,
        };
        tester.test(&open, &mut judge).await?;
        let dead = open.iter().zip(alive).filter(|(skeleton, alive)| !alive && skeleton.is_whole_family());
        closed.extend(dead.map(|(skeleton, _)| skeleton.family(|_| true)));
        if accepted.values().map(Vec::len).sum::<usize>() > MAX_RULES {
            return Err(Error::input(format!(
                "more than {MAX_RULES} rules are accepted; use a stricter --criterion, or --conclusion"
            )));
        }
    }
    Ok(format!("{space}; {pruned} families of them were pruned"))
}

/// Whether premises on one variable go out by a relation and back by the same. They then reach the
/// value that they began at, so they seem to prove much, and through a common value they reach all others.
fn returns_to_itself(skeleton: &Skeleton) -> bool {
    let goes_back = |out: &Atom, back: &Atom| {
        out.relation == back.relation
            && out
                .args
                .iter()
                .zip(&back.args)
                .any(|(one, other)| one == other && matches!(one, Term::Var(var) if var.index() > 0))
    };
    skeleton.premises.arity == 1
        && matches!(skeleton.premises.atoms().collect::<Vec<_>>()[..], [out, back, _] if goes_back(out, back))
}

/// Keeps a rule unless it is trivial or a kept one is as general, and drops those that it makes redundant.
fn admit(accepted: &mut Accepted, saturated: MinedRule, rule: MinedRule, evidence: Evidence) {
    let kept = accepted.entry(rule.conclusion.clone()).or_default();
    let is_redundant = |(other, _, counts): &(MinedRule, MinedRule, Evidence)| {
        counts.pos >= evidence.pos && other.generalises(&saturated)
    };
    if !saturated.is_trivial() && !kept.iter().any(is_redundant) {
        kept.retain(|(_, other, counts)| counts.pos > evidence.pos || !rule.generalises(other));
        kept.push((rule, saturated, evidence));
    }
}

/// The number of rules, with every value of each constant.
async fn hypotheses(job: &Job<'_>, skeletons: &[Skeleton]) -> Result<f64> {
    let mut values = BTreeMap::<RelationId, Vec<u64>>::new();
    let mut size = 0.0;
    for Skeleton { premises, constants, conclusion } in skeletons {
        let mut rules = 1.0;
        let mut pending = constants.clone();
        for atom in premises.body.iter().filter_map(|literal| literal.atom()).chain([conclusion]) {
            for (column, term) in atom.args.iter().enumerate() {
                let first_use =
                    pending.iter().position(|var| *term == Term::Var(*var)).map(|index| pending.remove(index));
                if first_use.is_some() || *term == Term::Hole {
                    if let std::collections::btree_map::Entry::Vacant(entry) = values.entry(atom.relation) {
                        entry.insert(discover::ask(job, Question::Distinct(atom.relation)).await?.distinct);
                    }
                    rules *= values[&atom.relation][column] as f64;
                }
            }
        }
        size += rules;
    }
    Ok(size)
}
