//! The refinements of a clause: one literal, or a bridge and then one literal. A bridge is a chain
//! of literals that add variables, each on a variable of the one before; it may say nothing itself.

use hornet_logic::candidates::{self, Counted};
use hornet_logic::query::{Batch, Method};
use hornet_logic::score::evidence;
use hornet_logic::{Clause, Comparison, Literal, Op, Operand, PerClass, Result, Role, Term, Var};

use super::arena::{Arena, Node};
use super::{length, literal_length};

/// The covered examples of each class on which bridges are tried for size.
const SCOUTS: f64 = 40.0;
/// The evidence that the scouts must see before they are believed, and the bridges that then go on.
const CLEAR_EVIDENCE: f64 = 10.0;
const FINALISTS: usize = 8;
const MAX_DEPTH: usize = 5;
/// A bridge must keep this share of the positives, unless there is room to spare.
const MIN_RECALL: f64 = 0.1;
/// What a batch costs beyond its rows, as rows for each example.
const BATCH_ROWS: f64 = 8.0;
/// An example with more bindings than this is left out of a lookahead.
const MAX_ROWS: u64 = 5000;

/// How hard to look.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// The covered examples of each class to count on.
    pub(super) examples: f64,
    /// The bindings for each example that bridges of one literal may add up to.
    pub(super) near_rows: f64,
    /// The same for longer bridges.
    pub(super) far_rows: f64,
    /// How many literals that only split the examples are looked past too. Two may say together
    /// what neither says alone.
    pub(super) splits: usize,
    /// Whether bridges that the scouts see no use for are dropped, when they see a clear use for others.
    pub(super) races: bool,
}

/// The counted refinements of one clause.
pub(super) struct Refinements {
    /// Each clause that was built on, and the counts of the literals after it.
    stems: Vec<(Clause, Vec<Counted>)>,
    /// The covered examples that were counted.
    pub(super) counted: PerClass<f64>,
    covers: PerClass<f64>,
}

/// A clause that ends in a bridge, and the first variable that its last literal added.
struct Bridge {
    clause: Clause,
    first_new: usize,
    /// Whether longer bridges are built on it.
    leads_on: bool,
}

impl Bridge {
    fn batch(&self, arena: &Arena<'_>, base: &Clause) -> Batch {
        let (schema, types) = (arena.search.schema, self.clause.variable_types(arena.search.schema));
        let mut candidates = candidates::using(schema, &self.clause, &arena.search.language(), self.first_new);
        // The distinct form of the bridge stands in for `\=` on its keys.
        candidates.retain(|literal| {
            !matches!(literal, Literal::Compare(test) if test.left.index() >= base.variable_count()
            && matches!(test.right, Operand::Var(_)) && !schema.is_ordered(types[test.left.index()]))
        });
        Batch { prefix: self.clause.body[base.body.len()..].to_vec(), candidates }
    }
}

impl Refinements {
    pub(super) async fn of(arena: &Arena<'_>, node: &Node, effort: Effort) -> Result<Self> {
        let (search, language, clause) = (arena.search, arena.search.language(), &node.clause);
        let examples = arena.sample(node.covers, effort.examples);
        let batch = Batch { prefix: Vec::new(), candidates: candidates::pruned(search.schema, clause, &language) };
        let plain = search.count(examples.clone(), clause, &[batch], Method::Examples, u64::MAX).await?.remove(0);
        let counted = plain.clause.examples().map(|count| count as f64);
        if plain.overflow as f64 > 0.2 * (counted.pos + counted.neg) {
            search.note_skipped(clause);
            return Ok(Self { stems: Vec::new(), counted, covers: node.covers });
        }
        if clause.variable_count() >= language.max_variables {
            search.note_limit("--max-variables");
        }
        let mut stems = vec![(clause.clone(), plain.literals)];
        let (mut level, mut budget) = (vec![(0, 0)], effort.near_rows);
        for depth in 1..=MAX_DEPTH {
            let mut offers: Vec<(&Clause, &Counted)> = Vec::new();
            for &(stem, first_new) in &level {
                let (clause, literals) = &stems[stem];
                offers.extend(
                    literals
                        .iter()
                        .filter(|counted| {
                            clause.body.last() != Some(&counted.literal) && leads_on(arena, &counted.literal, first_new)
                        })
                        .map(|counted| (clause, counted)),
                );
            }
            offers.retain(|(_, offer)| offer.counts.pos.examples as f64 >= (MIN_RECALL * counted.pos).clamp(1.0, 20.0));
            offers.sort_by_key(|(_, offer)| std::cmp::Reverse(offer.counts.pos.examples));
            let bridges = offers
                .into_iter()
                .flat_map(|(stem, offer)| forms(arena, stem, &offer.literal))
                .filter(|bridge| search.allows(&bridge.clause));
            let mut bridges = affordable(
                arena,
                node,
                bridges.take((budget / BATCH_ROWS) as usize).collect(),
                &mut budget,
                effort.races,
            )
            .await?;
            if depth == 1 {
                bridges.extend(splits(arena, &stems[0], counted.pos).take(effort.splits));
            }
            if bridges.is_empty() {
                break;
            }
            let batches: Vec<Batch> = bridges.iter().map(|bridge| bridge.batch(arena, clause)).collect();
            let tallies = search.count(examples.clone(), clause, &batches, Method::Examples, MAX_ROWS).await?;
            level.clear();
            for (bridge, tallied) in bridges.into_iter().zip(tallies) {
                level.extend(bridge.leads_on.then_some((stems.len(), bridge.first_new)));
                // A bridge is a refinement too: its last literal is listed again, with its own counts.
                let itself = bridge
                    .clause
                    .body
                    .last()
                    .map(|literal| Counted { literal: literal.clone(), counts: tallied.clause });
                stems.push((bridge.clause, itself.into_iter().chain(tallied.literals).collect()));
            }
            budget = if depth == 1 { effort.far_rows } else { budget };
        }
        Ok(Self { stems, counted, covers: node.covers })
    }

    /// The clauses with the greatest merit, given the counts in the sample and the length.
    pub(super) fn best(
        &self,
        arena: &Arena<'_>,
        count: usize,
        merit: impl Fn(PerClass<f64>, f64) -> f64,
    ) -> Vec<Clause> {
        let mut ranked = Vec::new();
        for (stem, literals) in &self.stems {
            let stem_length = length(stem);
            for Counted { literal, counts } in literals {
                let covers = counts.examples().map(|count| count as f64);
                if covers.pos > 0.0 && covers.neg < self.counted.neg {
                    let added = if stem.body.last() == Some(literal) { 0.0 } else { literal_length(literal) };
                    ranked.push((merit(covers, stem_length + added), stem, literal, covers));
                }
            }
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut best, mut seen) = (Vec::new(), Vec::new());
        for (_, stem, literal, covers) in ranked {
            // Refinements with the same counts are nearly always one condition, spelled in two ways.
            if seen.iter().filter(|other| **other == covers).count() > usize::from(covers.pos < 30.0) {
                continue;
            }
            let clause =
                if stem.body.last() == Some(literal) { stem.clone() } else { stem.with(arena.search.schema, literal) };
            if arena.search.allows(&clause) {
                seen.push(covers);
                best.push(clause);
            }
            if best.len() == count {
                break;
            }
        }
        best
    }

    /// Counts in the sample, as counts among the remaining examples.
    pub(super) fn scaled(&self, covers: PerClass<f64>) -> PerClass<f64> {
        PerClass::from_fn(|class| covers[class] * self.covers[class] / self.counted[class].max(1.0))
    }

    /// The literals without new variables that hold of nearly every covered positive.
    pub(super) fn implied(&self) -> impl Iterator<Item = &Literal> {
        let plain = self.stems.first().into_iter().flat_map(|(_, literals)| literals);
        let holds = |counted: &&Counted| counted.counts.pos.examples as f64 >= 0.95 * self.counted.pos;
        plain.filter(holds).map(|counted| &counted.literal).filter(|literal| matches!(literal, Literal::Atom(_)))
    }
}

/// Whether a literal adds a variable and uses one from `first_new` on. Fixing a constant in the head
/// counts too: it says nothing until a literal is added that holds for that constant alone.
fn leads_on(arena: &Arena<'_>, literal: &Literal, first_new: usize) -> bool {
    match literal {
        Literal::Atom(atom) => {
            let mut columns = atom.args.iter().zip(&arena.search.schema[atom.relation].columns);
            atom.variables().any(|var| var.index() >= first_new)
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
fn splits(
    arena: &Arena<'_>,
    (clause, literals): &(Clause, Vec<Counted>),
    positives: f64,
) -> impl Iterator<Item = Bridge> {
    let share = |counted: &Counted| counted.counts.pos.examples as f64 / positives;
    let is_split = |counted: &&Counted| {
        let is_plain =
            matches!(&counted.literal, Literal::Atom(_) | Literal::Compare(Comparison { op: Op::Equal, .. }));
        is_plain && (0.15..0.85).contains(&share(counted)) && !leads_on(arena, &counted.literal, 0)
    };
    let mut splits: Vec<&Counted> = literals.iter().filter(is_split).collect();
    splits.sort_by_key(|counted| (counted.literal.variables().count(), ((share(counted) - 0.5).abs() * 1e6) as u64));
    let bridge = |counted: &Counted| Bridge {
        clause: clause.with(arena.search.schema, &counted.literal),
        first_new: 0,
        leads_on: false,
    };
    splits.into_iter().map(bridge).filter(|bridge| arena.search.allows(&bridge.clause))
}

/// A stem with one more literal: as it is, and with its new keys distinct from the old ones near it.
fn forms(arena: &Arena<'_>, stem: &Clause, literal: &Literal) -> Vec<Bridge> {
    let (plain, old) = (stem.with(arena.search.schema, literal), stem.variable_count());
    let types = plain.variable_types(arena.search.schema);
    let mut near: Vec<Var> = plain.connected_to(plain.body.len() - 1);
    // A second `has_car(A,_)` is connected to the first only through the head, yet is its twin.
    let twin = stem.atoms().filter(|atom| literal.atom().is_some_and(|new| new.relation == atom.relation)).last();
    near.extend(twin.into_iter().flat_map(|atom| atom.variables()).chain((0..plain.arity as u8).map(Var)));
    near.sort_unstable();
    near.dedup();
    let mut distinct = plain.clone();
    for new in (old..types.len()).filter(|&new| !arena.search.schema.is_ordered(types[new])) {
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
async fn affordable(
    arena: &Arena<'_>,
    node: &Node,
    bridges: Vec<Bridge>,
    budget: &mut f64,
    races: bool,
) -> Result<Vec<Bridge>> {
    if bridges.is_empty() {
        return Ok(bridges);
    }
    let races = races && bridges.len() > FINALISTS && node.covers.pos.min(node.covers.neg) > 2.0 * SCOUTS;
    let batch = |bridge: &Bridge| match races {
        true => bridge.batch(arena, &node.clause),
        false => Batch { prefix: bridge.clause.body[node.clause.body.len()..].to_vec(), candidates: Vec::new() },
    };
    let batches: Vec<Batch> = bridges.iter().map(batch).chain([Batch::default()]).collect();
    let mut tallies = arena
        .search
        .count(arena.sample(node.covers, SCOUTS), &node.clause, &batches, Method::Examples, MAX_ROWS)
        .await?;
    let seen = tallies.pop().map(|all| all.clause.examples().map(|count| count as f64)).unwrap_or_default();
    let scouts = (seen.pos + seen.neg).max(1.0);
    let promise = |counted: &Counted| {
        let kept = counted.counts.examples().map(|count| count as f64);
        evidence(kept, PerClass::from_fn(|class| seen[class] - kept[class]))
    };
    let (mut kept, mut previous) = (Vec::new(), None);
    for (bridge, tallied) in bridges.into_iter().zip(tallies) {
        let is_distinct_form =
            matches!(bridge.clause.body.last(), Some(Literal::Compare(comparison)) if comparison.op == Op::Differs);
        let repeats = previous.replace(tallied.clause) == Some(tallied.clause) && is_distinct_form;
        let cost = BATCH_ROWS + tallied.rows as f64 / scouts;
        if tallied.overflow as f64 > 0.1 * scouts {
            if arena.search.settings.max_bindings <= MAX_ROWS {
                arena.search.note_skipped(&bridge.clause);
            }
        } else if !repeats && (cost <= *budget || (kept.is_empty() && node.clause.body.is_empty())) {
            *budget -= cost;
            kept.push((bridge, tallied.literals.iter().map(promise).fold(0.0, f64::max)));
        }
    }
    if kept.iter().any(|(_, promise)| *promise >= CLEAR_EVIDENCE) {
        kept.sort_by(|a, b| b.1.total_cmp(&a.1));
        kept.truncate(FINALISTS);
    }
    Ok(kept.into_iter().map(|(bridge, _)| bridge).collect())
}
