//! FOIL-DH's counts (Bockhorst and Ong, 2004, section 4): estimated from one histogram for each
//! column, with only the most promising literals joined.

use std::collections::HashMap;
use std::sync::Arc;

use hornet_logic::candidates::Counted;
use hornet_logic::query::{Batch, Cell, Method, Selection, Work};
use hornet_logic::{
    Atom, Class, Clause, Constant, Counts, Literal, Op, Operand, PerClass, RelationId, Result, Tally, Term, Var,
};
use tokio::sync::Mutex;

use crate::learn::search::{Search, Tallied};

/// The rows, or the bindings, that have each value in one column.
#[derive(Default)]
struct Histogram {
    counts: HashMap<Constant, u64>,
    total: u64,
}

pub(super) struct Estimator<'a> {
    search: &'a Search<'a>,
    relations: Mutex<HashMap<RelationId, Arc<[Histogram]>>>,
}

impl<'a> Estimator<'a> {
    pub(super) fn new(search: &'a Search<'a>) -> Self {
        Self { search, relations: Mutex::default() }
    }

    /// The literals with one old variable, whose estimates are exact, and the top F of the others,
    /// counted. With F = 0 the others keep their estimates.
    pub(super) async fn count(
        &self,
        examples: &Selection,
        clause: &Clause,
        candidates: Vec<Literal>,
    ) -> Result<Tallied> {
        let search = self.search;
        let settings = self.search.settings;
        // Comparisons need no join, and one join counts all the constants of a column.
        let (estimable, mut joined): (Vec<Literal>, _) = candidates
            .into_iter()
            .partition(|literal| literal.atom().is_some_and(|atom| atom.cutoff().is_none()) && !literal.has_hole());
        let values = (0..clause.variable_count() as u8)
            .map(|var| Literal::compare(Var(var), Op::Equal, Operand::Hole))
            .collect();
        let mut tallied = search
            .count(
                examples.clone(),
                clause,
                &[Batch { prefix: Vec::new(), candidates: values }],
                Method::Bindings,
                u64::MAX,
            )
            .await?
            .remove(0);
        if tallied.overflow > 0 || tallied.clause.neg.examples == 0 {
            return Ok(tallied);
        }
        let bindings = Class::BOTH.map(|class| binding_histograms(&tallied, clause.variable_count(), class));

        let (mut exact, mut doubtful) = (Vec::new(), Vec::new());
        for literal in estimable {
            let Some(atom) = literal.atom() else { continue };
            // The target's facts change with the rules, so its histograms are not exact even for one variable.
            if atom.relation == RelationId::TARGET && atom.variables().count() == 1 {
                joined.push(literal);
                continue;
            }
            let columns = self.histograms(atom.relation).await?;
            let counts = Estimate(PerClass::from_fn(|class| {
                estimate(atom, &bindings[class as usize], &columns, tallied.clause[class])
            }));
            let is_exact = atom.variables().count() == 1;
            if is_exact { &mut exact } else { &mut doubtful }.push((literal, counts));
        }
        let gain = |counts: &Estimate| counts.gain(&tallied.clause);
        doubtful.sort_by(|a, b| gain(&b.1).total_cmp(&gain(&a.1)));
        if settings.filter == 0 {
            exact.append(&mut doubtful);
        }
        joined.extend(doubtful.into_iter().take(settings.filter).map(|(literal, _)| literal));
        tallied.literals = search
            .count(
                examples.clone(),
                clause,
                &[Batch { prefix: Vec::new(), candidates: joined }],
                Method::Stock,
                u64::MAX,
            )
            .await?
            .remove(0)
            .literals;
        for (literal, estimate) in exact {
            let counts = estimate.rounded(&tallied.clause);
            if let (Literal::Atom(atom), true) =
                (&literal, settings.negation && !clause.with(search.schema, &literal).is_recursive())
            {
                tallied
                    .literals
                    .push(Counted { literal: Literal::Not(atom.clone()), counts: counts.negated(&tallied.clause) });
            }
            tallied.literals.push(Counted { literal, counts });
        }
        Ok(tallied)
    }

    async fn histograms(&self, relation: RelationId) -> Result<Arc<[Histogram]>> {
        let mut relations = self.relations.lock().await;
        if let Some(known) = relations.get(&relation) {
            return Ok(Arc::clone(known));
        }
        let answer = self.search.ask(self.search.selection(&[]), Work::Histogram(relation)).await?;
        let column = |index: usize| {
            let cell = Cell::Column(index as u32);
            let counts =
                answer.values(cell).filter_map(|(values, counts)| Some((values.first()?.clone(), counts.pos.bindings)));
            Histogram { counts: counts.collect(), total: answer.get(cell).pos.bindings }
        };
        Ok(Arc::clone(
            relations.entry(relation).or_insert((0..self.search.schema[relation].columns.len()).map(column).collect()),
        ))
    }
}

/// The histogram of each variable, from the counts of `V = constant`, which the workers' shards sum to.
fn binding_histograms(tallied: &Tallied, variables: usize, class: Class) -> Vec<Vec<(Constant, u64)>> {
    let mut histograms = vec![Vec::new(); variables];
    for Counted { literal, counts } in &tallied.literals {
        if let Literal::Compare(comparison) = literal
            && let Operand::Constant(value) = &comparison.right
        {
            histograms[comparison.left.index()].push((value.clone(), counts[class].covered));
        }
    }
    histograms
}

struct Estimate(PerClass<Expected>);

/// The expected d and |T'| of one class.
#[derive(Clone, Copy)]
struct Expected {
    covered: f64,
    bindings: f64,
}

/// Equation 1 and section 4.2, under which the columns of a table are independent.
fn estimate(atom: &Atom, bindings: &[Vec<(Constant, u64)>], columns: &[Histogram], clause: Tally) -> Expected {
    // For each joined column, the bindings and the rows that have each value.
    let mut joins = atom.args.iter().zip(columns).filter_map(|(term, column)| match term {
        Term::Var(var) => Some(
            bindings[var.index()]
                .iter()
                .map(|(value, count)| (*count as f64, column.counts.get(value).map_or(0.0, |&rows| rows as f64))),
        ),
        _ => None,
    });
    let first: Vec<(f64, f64)> = joins.next().into_iter().flatten().filter(|(_, rows)| *rows > 0.0).collect();
    let pairs = (clause.bindings as f64 * columns[0].total as f64).max(1.0);
    let q: f64 = joins.map(|values| values.map(|(count, rows)| count * rows).sum::<f64>() / pairs).product();
    Expected {
        covered: first.iter().map(|(count, rows)| count * (1.0 - (1.0 - q).powf(*rows))).sum(),
        bindings: first.iter().map(|(count, rows)| count * rows).sum::<f64>() * q,
    }
}

impl Estimate {
    /// FOIL's gain, without rounding: estimates are often below one binding.
    fn gain(&self, clause: &Counts) -> f64 {
        let information = |pos: f64, neg: f64| (pos / (pos + neg)).log2();
        let gain = information(self.0.pos.bindings, self.0.neg.bindings)
            - information(clause.pos.bindings as f64, clause.neg.bindings as f64);
        if self.0.pos.bindings > 0.0 { self.0.pos.covered * gain } else { f64::NEG_INFINITY }
    }

    /// Histograms do not count examples, so those are taken to be covered as their bindings are.
    fn rounded(&self, clause: &Counts) -> Counts {
        Counts::from_fn(|class| {
            let Expected { covered, bindings } = self.0[class];
            let examples =
                (clause[class].examples as f64 * covered / (clause[class].bindings as f64).max(1.0)).round() as u64;
            Tally { examples, always: examples, covered: covered.round() as u64, bindings: bindings.round() as u64 }
        })
    }
}
