//! Bridges, and which of them a lookahead can afford. A bridge is a chain of literals that add
//! variables, each on a variable of the one before; it may say nothing itself.

use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Method, Selection};
use hornet_logic::score::evidence;
use hornet_logic::{Clause, Comparison, Literal, Op, Operand, PerClass, RelationId, Result, Role, Term, Var};

use super::context::{Node, SearchContext};
use crate::learn::search::Tallied;

/// The covered examples of each class in the pilot sample, on which bridges are tried for size.
const PILOT: f64 = 40.0;
/// The evidence that the pilot sample must show before it is believed, and the bridges that then go on.
const CLEAR_EVIDENCE: f64 = 10.0;
const FINALISTS: usize = 8;
/// What a batch costs beyond its rows, as rows for each example.
pub(super) const BATCH_ROWS: f64 = 8.0;
/// The most that a descent is charged, so that a large one leaves some of the budget to others.
const DESCENT_ROWS: f64 = 100.0;
/// A bridge that is no descent multiplies rows that the clause has. It is not looked past for an example
/// that it gives more bindings than this, or each of its many forms would cost the square of the data.
pub(in crate::learn) const MAX_PAIRED_ROWS: u64 = 5000;

/// The rows that the candidates after one bridge may look through for each example. Past this, those that join three
/// variables wait until the bridge is in the clause.
const MAX_SCANNED_ROWS: f64 = 20_000.0;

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
        let (budget, prefix) = (&context.search.budget, &self.clause.body[base.body.len()..]);
        let old =
            |term: &Term| matches!(term, Term::Var(var) if var.index() < self.first_new.max(base.variable_count()));
        let rows: f64 = prefix.iter().filter_map(Literal::atom).map(|atom| budget.fan_out(atom, old)).product();
        if rows * candidates.iter().filter_map(|literal| budget.scanned(literal)).sum::<f64>() > MAX_SCANNED_ROWS {
            let wide = candidates.extract_if(.., |literal| budget.scanned(literal).is_some());
            wide.for_each(|literal| {
                literal.atom().into_iter().for_each(|atom| context.search.note_narrowed(atom.relation))
            });
        }
        Batch { prefix: prefix.to_vec(), candidates }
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
    let mut tallies = search.count(examples.clone(), base, batches, Method::Examples, MAX_PAIRED_ROWS).await?;
    let is_cut = |&index: &usize| {
        tallies[index].overflow > 0 && bridges.get(index).is_none_or(|bridge| bridge.descends(context, base))
    };
    let cut: Vec<usize> = (0..batches.len()).filter(is_cut).collect();
    if search.settings.max_bindings > MAX_PAIRED_ROWS {
        let again: Vec<Batch> = cut.iter().map(|&index| batches[index].clone()).collect();
        for (index, tallied) in
            cut.into_iter().zip(search.count(examples, base, &again, Method::Examples, u64::MAX).await?)
        {
            tallies[index] = tallied;
        }
    }
    for (bridge, _) in bridges.iter().zip(&tallies).filter(|(_, tallied)| tallied.overflow > 0) {
        if search.settings.max_bindings <= MAX_PAIRED_ROWS || bridge.descends(context, base) {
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
        is_plain && (0.15..0.85).contains(&share(counted)) && !leads_on(context, clause, &counted.literal, 0)
    };
    let mut splits: Vec<&Counted> = literals.iter().filter(is_split).collect();
    splits.sort_by_key(|counted| (counted.literal.variables().count(), ((share(counted) - 0.5).abs() * 1e6) as u64));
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

/// The bridges, in order, whose bindings fit the budget, less those that only repeat the one before.
pub(super) async fn affordable(
    context: &SearchContext<'_>,
    node: &Node,
    bridges: Vec<Bridge>,
    budget: &mut f64,
    races: bool,
) -> Result<Vec<Bridge>> {
    if bridges.is_empty() {
        return Ok(bridges);
    }
    let races = races && bridges.len() > FINALISTS && node.covers.pos.min(node.covers.neg) > 2.0 * PILOT;
    let batch = |bridge: &Bridge| match races {
        true => bridge.batch(context, &node.clause),
        false => Batch { prefix: bridge.clause.body[node.clause.body.len()..].to_vec(), candidates: Vec::new() },
    };
    let batches: Vec<Batch> = bridges.iter().map(batch).chain([Batch::default()]).collect();
    let mut tallies = count(context, context.sample(node.covers, PILOT), &node.clause, &bridges, &batches).await?;
    let seen = tallies.pop().map(|all| all.clause.examples().map(|count| count as f64)).unwrap_or_default();
    let sampled = (seen.pos + seen.neg).max(1.0);
    let promise = |counted: &Counted| {
        let kept = counted.counts.examples().map(|count| count as f64);
        evidence(kept, PerClass::from_fn(|class| seen[class] - kept[class]))
    };
    let mut kept = Vec::new();
    let mut previous = None;
    for (bridge, tallied) in bridges.into_iter().zip(tallies) {
        let is_distinct_form =
            matches!(bridge.clause.body.last(), Some(Literal::Compare(comparison)) if comparison.op == Op::Differs);
        let repeats = previous.replace(tallied.clause) == Some(tallied.clause) && is_distinct_form;
        let cost = BATCH_ROWS + tallied.rows as f64 / sampled;
        let is_main_way = bridge.descends(context, &node.clause)
            && bridge.reaches_new_types(context, &node.clause)
            && !bridge.has_constants(&node.clause);
        let is_affordable = is_main_way || cost <= *budget || (kept.is_empty() && node.clause.body.is_empty());
        if is_affordable && !repeats && tallied.overflow as f64 <= 0.1 * sampled {
            *budget -= if is_main_way { cost.min(DESCENT_ROWS) } else { cost };
            kept.push((bridge, tallied.literals.iter().map(promise).fold(0.0, f64::max)));
        }
    }
    if kept.iter().any(|(_, promise)| *promise >= CLEAR_EVIDENCE) {
        kept.sort_by(|a, b| b.1.total_cmp(&a.1));
        kept.truncate(FINALISTS);
    }
    Ok(kept.into_iter().map(|(bridge, _)| bridge).collect())
}
