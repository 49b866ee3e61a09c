//! Bridges, and which of them a lookahead can afford. A bridge is a chain of literals that add
//! variables, each on a variable of the one before; it may say nothing itself.

use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Method, Selection};
use hornet_logic::{Clause, Comparison, Literal, Op, Operand, PerClass, RelationId, Result, Role, Term, Var};

use super::context::{Node, SearchContext};
use crate::learn::constants::{LOOKAHEAD, RACE, ROW_WORK, SAMPLE, SHORTLIST};
use crate::learn::length::{price, saved_by_split};
use crate::learn::search::Tallied;

/// A bridge that is no descent multiplies rows that the clause has. It is not looked past for an example that it gives
/// more bindings than this, or it alone could take all the work of a step.
pub(in crate::learn) fn max_paired_rows() -> u64 {
    (LOOKAHEAD / (2.0 * SAMPLE)) as u64
}

/// A clause that ends in a bridge, and the first variable that its last literal added.
pub(super) struct Bridge {
    pub(super) clause: Clause,
    pub(super) first_new: usize,
    /// Whether longer bridges are built on it.
    pub(super) leads_on: bool,
}

impl Bridge {
    pub(super) fn batch(&self, context: &SearchContext<'_>, base: &Clause) -> Batch {
        let schema = context.search.schema;
        let types = self.clause.variable_types(context.search.schema);
        let mut candidates = context.search.candidates_using(&self.clause, self.first_new);
        // The distinct form of the bridge stands in for `\=` on its keys.
        candidates.retain(|literal| {
            !matches!(literal, Literal::Compare(test) if test.left.index() >= base.variable_count()
            && matches!(test.right, Operand::Var(_)) && !schema.is_ordered(types[test.left.index()]))
        });
        Batch { prefix: self.clause.body[base.body.len()..].to_vec(), candidates }
    }

    /// Whether it only goes on to relations that the clause does not have yet, and never sideways.
    /// Its rows are then the example's own, each once.
    fn descends(&self, context: &SearchContext<'_>, base: &Clause) -> bool {
        (base.body.len()..self.clause.body.len()).all(|index| {
            let before = &self.clause.body[..index];
            let literal = &self.clause.body[index];
            let Literal::Atom(atom) = literal else { return false };
            let is_bound =
                |var: Var| var.index() < base.arity || before.iter().flat_map(Literal::variables).any(|old| old == var);
            atom.relation != RelationId::TARGET
                && before.iter().filter_map(Literal::atom).all(|old| old.relation != atom.relation)
                && context.search.grammar.sideways(atom, is_bound).is_none()
        })
    }

    /// Whether it is one step from the head, or each of its keys is of a type that the clause has not reached.
    /// Such bridges are few, since a schema has few ways down, whereas steps among things of one type multiply.
    fn reaches_new_types(&self, context: &SearchContext<'_>, base: &Clause) -> bool {
        let schema = context.search.schema;
        let types = self.clause.variable_types(schema);
        let is_new = |var: usize| schema.is_ordered(types[var]) || !types[..var].contains(&types[var]);
        self.clause.body.len() == 1 || (base.variable_count()..types.len()).all(is_new)
    }

    /// Whether it is looked past whatever that costs.
    fn is_main_way(&self, context: &SearchContext<'_>, base: &Clause) -> bool {
        !self.has_constants(base) && self.descends(context, base) && self.reaches_new_types(context, base)
    }

    fn has_constants(&self, base: &Clause) -> bool {
        let mut terms =
            self.clause.body[base.body.len()..].iter().filter_map(Literal::atom).flat_map(|atom| &atom.args);
        terms.any(|term| matches!(term, Term::Constant(_)))
    }
}

/// Counts a batch for each bridge, and any more batches after those. Only `--max-bindings` limits a descent.
pub(super) async fn count(
    context: &SearchContext<'_>,
    examples: Selection,
    base: &Clause,
    bridges: &[Bridge],
    batches: &[Batch],
) -> Result<Vec<Tallied>> {
    let search = context.search;
    let mut tallies = search.count(examples.clone(), base, batches, Method::Examples, max_paired_rows()).await?;
    let is_cut = |&index: &usize| {
        tallies[index].overflow > 0 && bridges.get(index).is_none_or(|bridge| bridge.descends(context, base))
    };
    let cut: Vec<usize> = (0..batches.len()).filter(is_cut).collect();
    if search.settings.max_bindings > max_paired_rows() {
        let again: Vec<Batch> = cut.iter().map(|&index| batches[index].clone()).collect();
        for (index, tallied) in
            cut.into_iter().zip(search.count(examples, base, &again, Method::Examples, u64::MAX).await?)
        {
            tallies[index] = tallied;
        }
    }
    for (bridge, _) in bridges.iter().zip(&tallies).filter(|(_, tallied)| tallied.overflow > 0) {
        if search.settings.max_bindings <= max_paired_rows() || bridge.descends(context, base) {
            search.note_skipped(&bridge.clause);
        } else {
            search.note_not_looked_past(&bridge.clause);
        }
    }
    Ok(tallies)
}

/// Whether a literal adds a variable and uses one from `first_new` on. Fixing a constant in the head
/// counts too: it says nothing until a literal is added that holds for that constant alone.
pub(super) fn leads_on(context: &SearchContext<'_>, clause: &Clause, literal: &Literal, first_new: usize) -> bool {
    match literal {
        Literal::Atom(atom) => {
            let mut columns = atom.args.iter().zip(&context.search.schema[atom.relation].columns);
            atom.variables().any(|var| var.index() >= first_new)
                && !context.search.is_known_row(clause, literal)
                && !context.search.grammar.links().is_hub_test(atom)
                && columns.any(|(term, column)| *term == Term::Any && column.role != Role::Constant)
        }
        Literal::Compare(comparison) => {
            first_new == 0 && !comparison.op.is_ordering() && matches!(comparison.right, Operand::Constant(_))
        }
        Literal::Not(_) => false,
    }
}

/// A clause with each literal that keeps a fair part of the positives and adds no variable: those
/// on one variable first, and then those that come nearest to halving them.
pub(super) fn splits(
    context: &SearchContext<'_>,
    (clause, literals): &(Clause, Vec<Counted>),
    positives: f64,
) -> impl Iterator<Item = Bridge> {
    let share = |counted: &Counted| counted.counts.pos.examples as f64 / positives;
    let is_split = |counted: &&Counted| {
        let is_plain =
            matches!(&counted.literal, Literal::Atom(_) | Literal::Compare(Comparison { op: Op::Equal, .. }));
        is_plain
            && share(counted).min(1.0 - share(counted)) * RACE >= 1.0
            && !leads_on(context, clause, &counted.literal, 0)
    };
    let mut splits: Vec<&Counted> = literals.iter().filter(is_split).collect();
    let imbalance = |counted: &Counted| (2 * counted.counts.pos.examples).abs_diff(positives as u64);
    splits.sort_by_key(|counted| (counted.literal.variables().count(), imbalance(counted)));
    let bridge = |counted: &Counted| Bridge {
        clause: context.search.grammar.extended(clause, &counted.literal),
        first_new: 0,
        leads_on: false,
    };
    splits.into_iter().map(bridge).filter(|bridge| context.search.allows(&bridge.clause))
}

/// A stem with one more literal: as it is, and with its new keys distinct from the old ones near it.
pub(super) fn forms(context: &SearchContext<'_>, stem: &Clause, literal: &Literal) -> Vec<Bridge> {
    let plain = stem.with(context.search.schema, literal);
    let old = stem.variable_count();
    let types = plain.variable_types(context.search.schema);
    let mut near: Vec<Var> = plain.connected_to(plain.body.len() - 1);
    // A second `has_car(A,_)` is connected to the first only through the head, yet is its twin.
    let twin = stem.atoms().filter(|atom| literal.atom().is_some_and(|new| new.relation == atom.relation)).last();
    near.extend(twin.into_iter().flat_map(|atom| atom.variables()).chain((0..plain.arity as u8).map(Var)));
    near.sort_unstable();
    near.dedup();
    let mut distinct = plain.clone();
    for new in (old..types.len()).filter(|&new| !context.search.schema.is_ordered(types[new])) {
        let is_rival = |var: &&Var| {
            var.index() < old && types[var.index()] == types[new] && literal.variables().all(|own| own != **var)
        };
        distinct.body.extend(
            near.iter()
                .filter(is_rival)
                .map(|&rival| Literal::compare(Var(new as u8), Op::Differs, Operand::Var(rival))),
        );
    }
    let first_new = if types.len() > old { old } else { 0 };
    let distinct = (distinct != plain).then_some(distinct);
    [plain].into_iter().chain(distinct).map(|clause| Bridge { clause, first_new, leads_on: true }).collect()
}

/// The first of some bridges that fit the budget on so many examples, with their batches. A main way that does not
/// fit goes on with only its cheap candidates, and a bridge that only repeats the one before is left out.
pub(super) async fn affordable(
    context: &SearchContext<'_>,
    node: &Node,
    offers: impl Iterator<Item = Bridge>,
    budget: &mut f64,
    examples: f64,
) -> Result<Vec<(Batch, Bridge)>> {
    let (work, base) = (&context.search.budget, &node.clause);
    let (mut left, mut batches, mut bridges) = (*budget, Vec::new(), Vec::new());
    for bridge in offers.take((budget.max(LOOKAHEAD) / (examples + ROW_WORK * RACE)) as usize) {
        if left > 0.0 || bridge.is_main_way(context, base) {
            let batch = bridge.batch(context, base);
            left -= work.counting(&batch.candidates, examples, examples).min(*budget / RACE);
            batches.push(batch);
            bridges.push(bridge);
        }
    }
    if bridges.is_empty() {
        return Ok(Vec::new());
    }
    let bare = batches.iter().map(|batch| Batch { prefix: batch.prefix.clone(), candidates: Vec::new() });
    let (tallies, seen) = on_pilot(context, node, &bridges, bare).await?;
    let sampled = (seen.pos + seen.neg).max(1.0);
    let (mut kept, mut previous) = (Vec::new(), None);
    for ((mut batch, bridge), tallied) in batches.into_iter().zip(bridges).zip(tallies) {
        let is_distinct_form =
            matches!(bridge.clause.body.last(), Some(Literal::Compare(comparison)) if comparison.op == Op::Differs);
        let repeats = previous.replace(tallied.clause) == Some(tallied.clause) && is_distinct_form;
        *budget -= (tallied.overflow * max_paired_rows()) as f64;
        if repeats || tallied.overflow as f64 * RACE > sampled {
            continue;
        }
        let cost = work.counting(&batch.candidates, examples, tallied.rows as f64 * examples / sampled);
        let is_main_way = bridge.is_main_way(context, base) || kept.is_empty() && bridge.clause.atoms().count() == 1;
        if cost <= *budget {
            *budget -= if is_main_way { cost / RACE } else { cost };
        } else if is_main_way {
            let wide = batch.candidates.extract_if(.., |candidate| work.scanned(candidate).is_some());
            let relations = wide.filter_map(|candidate| Some(candidate.atom()?.relation));
            context.search.note(|findings| findings.narrowed.extend(relations));
        } else {
            continue;
        }
        kept.push((batch, bridge));
    }
    Ok(kept)
}

/// The best few bridges if some already pay on a pilot sample, and else all of them.
pub(super) async fn finalists(
    context: &SearchContext<'_>,
    node: &Node,
    bridges: Vec<(Batch, Bridge)>,
) -> Result<Vec<(Batch, Bridge)>> {
    if bridges.len() <= 2 * SHORTLIST || node.covers.pos.min(node.covers.neg) <= 2.0 * SAMPLE / RACE {
        return Ok(bridges);
    }
    let (batches, bridges): (Vec<Batch>, Vec<Bridge>) = bridges.into_iter().unzip();
    let (tallies, seen) = on_pilot(context, node, &bridges, batches.iter().cloned()).await?;
    let promise = |tallied: Tallied| {
        let own = |own: &Counted| saved_by_split(own.counts.examples().map(|count| count as f64), seen);
        tallied.literals.iter().map(own).fold(0.0, f64::max)
    };
    let mut rated = Vec::from_iter(tallies.into_iter().map(promise).zip(batches.into_iter().zip(bridges)));
    // The best of so many must pay for a bridge, a literal and their constants.
    if rated.iter().any(|(promise, _)| *promise > 3.0 * price(seen)) {
        rated.sort_by(|a, b| b.0.total_cmp(&a.0));
        rated.truncate(2 * SHORTLIST);
    }
    Ok(rated.into_iter().map(|(_, bridge)| bridge).collect())
}

/// The counts of a batch for each bridge on a pilot sample of a clause's examples, and the size of that.
async fn on_pilot(
    context: &SearchContext<'_>,
    node: &Node,
    bridges: &[Bridge],
    batches: impl Iterator<Item = Batch>,
) -> Result<(Vec<Tallied>, PerClass<f64>)> {
    let batches = Vec::from_iter(batches.chain([Batch::default()]));
    let mut tallies =
        count(context, context.sample(node.covers, SAMPLE / RACE), &node.clause, bridges, &batches).await?;
    let seen = tallies.pop().map(|all| all.clause.examples().map(|count| count as f64)).unwrap_or_default();
    Ok((tallies, seen))
}
