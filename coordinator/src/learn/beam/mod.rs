//! Hornet's own search. Each rule goes through three stages, all judged on examples:
//!
//! 1. `grow`: a beam with lookahead finds the region where the positives are.
//! 2. `polish`: literals are added while they significantly raise precision, and dropped or
//!    swapped while that does not significantly lower it, so that a rule is one disjunct, whole.
//! 3. `tidy`: once there are no more rules, what does not pay in the theory as a whole goes.
//!
//! `exact` then seeks a theory with no mistakes. The good rules met on the way are kept, and `choice` and `recursion`
//! find the best set of them: for an exact theory, for a recursive one, and for a search that is stopped early.

mod bridge;
mod choice;
mod context;
mod exact;
mod grow;
mod likelihood;
mod lookahead;
mod polish;
mod recursion;
mod tidy;
mod variants;

use hornet_logic::containment::reduced;
use hornet_logic::score::evidence;
use hornet_logic::{Clause, Literal, Op, Operand, PerClass, RelationId, Result, Term};

use super::Learner;
use super::length::entropy;
use super::search::Search;
pub(super) use bridge::MAX_PAIRED_ROWS;
use choice::{Choice, Chooser};
use context::{Node, SearchContext};
pub(super) use likelihood::Likelihood;

/// With fewer positives no rule could be told from chance, so the best is given as it is.
pub(super) const TESTABLE: u64 = 5;

pub(super) struct Beam<'a>(Chooser<'a>);

#[async_trait::async_trait]
impl Learner for Beam<'_> {
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>> {
        let search = self.0.search;
        let context = SearchContext::new(search, theory).await?;
        let all = search.remaining(&[]).await?;
        let is_testable = all.pos >= TESTABLE;
        let least = break_even(search, all, PerClass::from_fn(|class| all[class] - context.remaining[class]));
        for leader in grow::leaders(&context).await? {
            // On few examples nothing is significant before it is polished, and polishing costs little.
            let is_hopeless = !grow::is_significant(&context, &leader) && context.remaining.pos > 100;
            let (rule, covers) = if is_hopeless {
                (leader.clause, leader.covers.map(|count| count as u64))
            } else {
                polish::polish(&context, leader, least).await?
            };
            let (rule, covers) =
                if is_testable && !is_hopeless { affordable(&context, rule, covers).await? } else { (rule, covers) };
            if is_testable && surplus(&context, &rule, covers.map(|count| count as f64)) < 0.0 {
                search.reject(
                    &rule,
                    &format!("it adds {} positives and {} negatives, which could be chance", covers.pos, covers.neg),
                );
            } else if search.is_acceptable(&rule, covers, least) {
                return Ok(Some(rule));
            }
        }
        Ok(None)
    }

    async fn has_exact_program(&self, theory: &[Clause]) -> Result<bool> {
        let search = self.0.search;
        if search.met.lock().is_empty() {
            recursion::meet_base_cases(search).await?;
            exact::meet_first_rules(search).await?;
        }
        Ok(self.0.choose(theory).await?.is_exact)
    }

    async fn finish(&self, theory: Vec<Clause>) -> Result<Vec<Clause>> {
        let (chooser, search) = (&self.0, self.0.search);
        let theory = if search.settings.recursion { chooser.choose(&theory).await?.rules } else { theory };
        let theory = tidy::tidy(search, theory).await?;
        let tidied = chooser.judge(&theory).await?.choice(theory.clone(), search.proved(&theory).await?);
        // Whatever takes their place must be shorter than a list of the labels too.
        let tidied = Choice { saving: tidied.saving.max(0.0), ..tidied };
        self.answer(exact::improved(chooser, tidied).await?).await
    }

    async fn so_far(&self, search: &Search<'_>, theory: Vec<Clause>) -> Result<Vec<Clause>> {
        if search.met.lock().is_empty() {
            return Ok(theory);
        }
        self.answer(self.0.choose_at_once(&theory).await?).await
    }
}

impl<'a> Beam<'a> {
    pub(super) fn new(search: &'a Search<'a>) -> Self {
        Self(Chooser::new(search))
    }

    async fn answer(&self, Choice { mut rules, is_exact, .. }: Choice) -> Result<Vec<Clause>> {
        let search = self.0.search;
        let all = search.remaining(&[]).await?.map(|count| count as f64);
        search.note(|findings| {
            findings.may_be_chance = is_exact && search.exact_code.theory(&rules) > entropy(all);
            // A limit has done no harm if no mistake is left.
            findings.limits.retain(|_| !is_exact);
        });
        rules.sort_by_key(Clause::is_recursive);
        Ok(rules.iter().map(reduced).collect())
    }
}

/// The evidence for a rule, less the price of its literals.
fn surplus(context: &SearchContext<'_>, rule: &Clause, covers: PerClass<f64>) -> f64 {
    let all = context.root().covers;
    evidence(covers, PerClass::from_fn(|class| all[class] - covers[class])) - price(all) * length(rule)
}

/// The price of a rule's literals, among so many examples.
pub(super) fn cost(examples: PerClass<u64>, rule: &Clause) -> f64 {
    price(examples.map(|count| count as f64)) * length(rule)
}

/// Drops literals from a rule that cannot pay for all of them, for as long as that helps.
async fn affordable(
    context: &SearchContext<'_>,
    mut rule: Clause,
    mut covers: PerClass<u64>,
) -> Result<(Clause, PerClass<u64>)> {
    let of = |node: &Node| surplus(context, &node.clause, node.covers);
    while let now @ ..0.0 = surplus(context, &rule, covers.map(|count| count as f64)) {
        let shorter = context.measure_fully(variants::shorter(context.search, &rule)).await?;
        let Some(best) = shorter.into_iter().filter(|node| of(node) > now).max_by(|a, b| of(a).total_cmp(&of(b)))
        else {
            break;
        };
        (rule, covers) = (best.clause, best.covers.map(|count| count.round() as u64));
    }
    Ok((rule, covers))
}

/// The precision above which more examples are worth covering, given those covered so far. It is a
/// half, for accuracy, unless positives are rare: then half of the F1 so far, which is where F1
/// stops rising, and at least twice their share.
fn break_even(search: &Search<'_>, all: PerClass<u64>, covered: PerClass<u64>) -> f64 {
    let precision = search.precision(covered);
    let recall = covered.pos as f64 / all.pos as f64;
    let half_f1 = if covered.pos > 0 { precision * recall / (precision + recall) } else { 0.0 };
    half_f1.max(2.0 * search.precision(all)).min(0.5)
}

/// The evidence, in nats, that a literal must bring when it splits these examples. The more
/// examples there are, the more splits a search can tell apart, and the better its luckiest one.
/// Negatives that far outnumber the positives add few such splits.
fn price(examples: PerClass<f64>) -> f64 {
    ((examples.pos + examples.neg.min(4.0 * examples.pos * examples.pos)) / 2.0).clamp(1.5, 20_000.0).ln()
}

/// A clause's length in literals, each weighted by how many alternatives it was chosen from.
fn length(clause: &Clause) -> f64 {
    clause.body.iter().map(literal_length).sum()
}

fn literal_length(literal: &Literal) -> f64 {
    let constants = |args: &[Term]| 0.5 * args.iter().filter(|term| matches!(term, Term::Constant(_))).count() as f64;
    match literal {
        // Of two ways to recurse, the one that uses the target once is cheaper to run.
        Literal::Atom(atom) if atom.relation == RelationId::TARGET => 1.1,
        Literal::Atom(atom) => 1.0 + constants(&atom.args),
        Literal::Not(atom) => 1.25 + constants(&atom.args),
        Literal::Compare(comparison) if comparison.op == Op::Differs && matches!(comparison.right, Operand::Var(_)) => {
            0.5
        }
        Literal::Compare(_) => 1.0,
    }
}
