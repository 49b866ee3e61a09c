//! FOIL (Quinlan, 1990), with determinate literals and the description-length stop.

use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Method};
use hornet_logic::score::Score;
use hornet_logic::{Clause, Counts, Literal, PerClass, Result, Term};

use super::{USUAL_PRECISION, prune};
use crate::learn::Learner;
use crate::learn::search::{Search, Tallied};

/// A literal with this share of the greatest possible gain is preferred to determinate ones.
const CLEAR_GAIN: f64 = 0.8;
/// The most steps in a row that only add variables.
const MAX_WEAK_STEPS: usize = 3;

pub(in crate::learn) struct Foil<'a>(pub(in crate::learn) &'a Search<'a>);

/// A clause being grown.
#[derive(Clone)]
struct Growth {
    clause: Clause,
    /// The bits that name its literals. Determinate literals are free.
    bits: f64,
    chosen: usize,
    weak_steps: usize,
}

#[async_trait::async_trait]
impl Learner for Foil<'_> {
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>> {
        let search = self.0;
        let examples = search.selection(theory);
        let all = search.remaining(theory).await?;
        let mut growth = Growth { clause: Clause::most_general(search.schema), bits: 0.0, chosen: 0, weak_steps: 0 };
        let mut alternatives = Vec::new();
        loop {
            let batch = Batch { prefix: Vec::new(), candidates: search.candidates(&growth.clause) };
            let tallied =
                search.count(examples.clone(), &growth.clause, &[batch], Method::Bindings, u64::MAX).await?.remove(0);
            if tallied.overflow > 0 {
                search.note_skipped(&growth.clause);
            } else if tallied.clause.neg.examples == 0 {
                break;
            } else {
                alternatives = self.steps(&growth, &tallied, all);
            }
            let Some(next) = alternatives.pop() else { break };
            growth = next;
            search.show(theory, &growth.clause);
        }
        if growth.clause.body.is_empty() {
            return Ok(None);
        }
        // A literal goes if no more negatives are covered without it.
        let grown = search.cover(examples.clone(), std::slice::from_ref(&growth.clause)).await?[0];
        let (rule, covers) =
            prune(
                search,
                &examples,
                growth.clause,
                |covers| if covers.neg <= grown.neg { covers.pos as f64 } else { -1.0 },
            )
            .await?;
        Ok(search.is_acceptable(&rule, covers, USUAL_PRECISION).then_some(rule))
    }
}

impl Foil<'_> {
    /// The ways to go on, the best last: a literal of clear gain, else every determinate literal,
    /// else the best gain, else a literal that adds a variable.
    fn steps(&self, growth: &Growth, tallied: &Tallied, all: PerClass<u64>) -> Vec<Growth> {
        let search = self.0;
        let score = self.0.settings.score;
        let now = &tallied.clause;
        let live: Vec<&Counted> = tallied.literals.iter().filter(|counted| counted.counts.pos.covered > 0).collect();
        let mut scored = Vec::from_iter(live.iter().map(|&counted| (score.of(now, &counted.counts), counted)));
        scored.sort_by(|a, b| b.0.total_cmp(&a.0).then(adds_variable(&a.1.literal).cmp(&adds_variable(&b.1.literal))));

        // The description-length stop: a clause may not take more bits than listing what it covers.
        let bits = growth.bits + (live.len() as f64).log2() - ((growth.chosen + 1) as f64).log2();
        let extend = |counted: &Counted, weak_steps: usize| {
            let covered = counted.counts.pos.examples.max(1);
            let next = Growth {
                clause: search.refined(&growth.clause, &counted.literal),
                bits,
                chosen: growth.chosen + 1,
                weak_steps,
            };
            let is_short = bits <= listing_bits(all.pos + all.neg, covered);
            if !is_short {
                search.reject(&next.clause, "it takes more bits to state than the examples that it covers");
            }
            (is_short && search.allows(&next.clause)).then_some(next)
        };
        let gainful = scored.iter().filter(|(gain, _)| *gain > score.neutral() + 1e-9);
        let mut steps: Vec<Growth> = gainful.filter_map(|(_, counted)| extend(counted, 0)).take(4).collect();

        let perfect = Counts { neg: Default::default(), ..*now };
        let is_clear = !steps.is_empty()
            && scored
                .iter()
                .any(|(_, counted)| Score::Foil.of(now, &counted.counts) >= CLEAR_GAIN * Score::Foil.of(now, &perfect));
        if growth.weak_steps < MAX_WEAK_STEPS && !is_clear {
            let mut widened = Growth { weak_steps: growth.weak_steps + 1, ..growth.clone() };
            for counted in live.iter().filter(|counted| is_determinate(counted, now, &live)) {
                let clause = search.refined(&widened.clause, &counted.literal);
                // Half of the room is kept for literals that say something.
                let has_room = 2 * clause.atoms().count() <= search.settings.max_literals + 1 + growth.chosen;
                if has_room && clause.variable_count() > widened.clause.variable_count() && search.allows(&clause) {
                    widened.clause = clause;
                }
            }
            if widened.clause != growth.clause {
                steps.insert(0, widened);
            }
            let mut weak: Vec<&Counted> =
                scored.iter().map(|(_, counted)| *counted).filter(|counted| adds_variable(&counted.literal)).collect();
            weak.sort_by_key(|counted| std::cmp::Reverse(counted.counts.pos.covered));
            steps.extend(weak.into_iter().find_map(|counted| extend(counted, growth.weak_steps + 1)));
        }
        steps.reverse();
        steps
    }
}

fn adds_variable(literal: &Literal) -> bool {
    matches!(literal, Literal::Atom(atom) if atom.args.contains(&Term::Any))
}

/// Whether a literal gives each positive binding one extension and each negative at most one, to
/// values that the clause does not have yet.
fn is_determinate(counted: &Counted, clause: &Counts, others: &[&Counted]) -> bool {
    let (Literal::Atom(atom), Counts { pos, neg }) = (&counted.literal, counted.counts) else { return false };
    let repeats_a_variable = others.iter().any(|other| match &other.literal {
        Literal::Atom(bound) if bound.relation == atom.relation && !bound.args.contains(&Term::Any) => {
            other.counts.pos.covered == pos.covered
                && atom.args.iter().zip(&bound.args).all(|(term, other)| term == other || *term == Term::Any)
        }
        _ => false,
    });
    let is_function = pos.covered == clause.pos.bindings && pos.bindings == pos.covered && neg.bindings == neg.covered;
    adds_variable(&counted.literal) && is_function && !repeats_a_variable
}

/// The bits that pick `covered` examples out of `all`: log2 of `all`, plus log2 of `all` choose `covered`.
fn listing_bits(all: u64, covered: u64) -> f64 {
    (all as f64).log2()
        + (0..covered.min(all.saturating_sub(covered))).map(|i| ((all - i) as f64 / (i + 1) as f64).log2()).sum::<f64>()
}
