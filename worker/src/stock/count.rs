//! Counts each candidate by one join with a table of bindings, and one aggregate.
//!
//! As in the kernel, the parts of a clause that share only head variables are separate factors, and
//! a candidate joins only with those that it reads.

use std::cmp::Ordering;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::prelude::{Expr, ident};
use hashbrown::HashMap;
use hornet_logic::query::{Answer, Batch, Cell, Count, Method};
use hornet_logic::{Clause, Comparison, Constant, Counts, Literal, Op, Operand, Tally, Var};

use super::literal::{Matches, Reading, hole};
use super::{EXAMPLE, Stock, name};
use crate::plan::{Join, Rows};

/// The bindings of some literals, for all examples.
#[derive(Clone)]
struct Factor {
    /// Their places in the clause.
    literals: Vec<usize>,
    /// The example, the head, the factor's variables, and a number for each binding.
    rows: Rows,
    /// The name of that number's column.
    binding: String,
    /// The bindings of each example.
    sizes: Vec<u64>,
}

/// A clause with the prefix of one batch, and its bindings.
struct Extended {
    clause: Clause,
    factors: Vec<Factor>,
    /// Whether each example has bindings, and not too many.
    is_live: Vec<bool>,
    method: Method,
}

impl Stock<'_> {
    pub(super) async fn count(&self, count: &Count, kept: &[bool]) -> Result<Answer> {
        let mut answer = Answer::default();
        let mut base = Vec::new();
        let mut is_live = kept.to_vec();
        for literals in components(&count.clause) {
            let factor = self.factor(count, &count.clause, literals, &is_live, base.len()).await?;
            is_live.iter_mut().zip(&factor.sizes).for_each(|(is_live, &size)| *is_live &= size > 0);
            base.push(factor);
        }
        let limit = count.max_bindings.min(u32::MAX.into());
        for (index, batch) in (0..).zip(&count.batches) {
            let mut factors = base.clone();
            let mut is_live = is_live.clone();
            let mut overflow = Counts::default();
            let mut leave_out_overflows = |factors: &[Factor], is_live: &mut [bool]| {
                for (example, is_live) in is_live.iter_mut().enumerate().filter(|(_, is_live)| **is_live) {
                    *is_live = factors.iter().all(|factor| (1..=limit).contains(&factor.sizes[example]));
                    let is_over = factors.iter().any(|factor| factor.sizes[example] > limit);
                    overflow += self.counts(example, Tally::of_examples(is_over.into()));
                }
            };
            leave_out_overflows(&factors, &mut is_live);
            let clause = count.clause_of(batch);
            if !batch.prefix.is_empty() {
                let touched =
                    factors.extract_if(.., |factor| batch.prefix.iter().any(|literal| reads(literal, factor, &clause)));
                let mut literals: Vec<usize> = touched.flat_map(|factor| factor.literals).collect();
                literals.extend(count.clause.body.len()..clause.body.len());
                literals.sort_unstable();
                factors.push(self.factor(count, &clause, literals, &is_live, base.len()).await?);
                leave_out_overflows(&factors, &mut is_live);
            }
            answer.add(Cell::Overflow(index), Vec::new(), overflow);
            self.batch(index, batch, &Extended { clause, factors, is_live, method: count.method }, &mut answer).await?;
        }
        Ok(answer)
    }

    async fn batch(&self, index: u32, batch: &Batch, extended: &Extended, answer: &mut Answer) -> Result<()> {
        let Extended { factors, is_live, .. } = extended;
        let (mut bindings, mut rows) = (Counts::default(), Counts::default());
        for example in (0..is_live.len()).filter(|&example| is_live[example]) {
            let total = product(factors, example);
            let sum = factors.iter().map(|factor| factor.sizes[example]).sum();
            bindings += self.counts(example, Tally::of_one(total, total, total));
            rows += self.counts(example, Tally { bindings: sum, ..Tally::default() });
        }
        answer.add(Cell::Clause(index), Vec::new(), bindings);
        answer.add(Cell::Rows(index), Vec::new(), rows);
        if !is_live.contains(&true) {
            return Ok(());
        }
        for (position, candidate) in (0..).zip(&batch.candidates) {
            self.candidate(Cell::Candidate(index, position), candidate, extended, answer).await?;
        }
        Ok(())
    }

    async fn factor(
        &self,
        count: &Count,
        clause: &Clause,
        literals: Vec<usize>,
        kept: &[bool],
        number: usize,
    ) -> Result<Factor> {
        let mut rows = self.heads(kept)?;
        let binding = format!("binding{number}");
        for &at in &literals {
            let literal = &clause.body[at];
            let bound = rows.names();
            // Without multiplicities, a literal that binds no variable only tests.
            let multiplies =
                count.method != Method::Examples || literal.variables().any(|var| !bound.contains(&name(var)));
            let names: Vec<String> = (&bound | &literal.variables().map(name).collect()).into_iter().collect();
            rows = self.extend(rows, literal, clause, multiplies).await?.select(names)?;
        }
        let rows = rows.buffer_numbered(self.context, &binding).await?;
        let mut sizes = vec![0; kept.len()];
        let add = |example: usize, _: &[_], _| {
            sizes[example] += 1;
            Ok(())
        };
        self.for_each(rows.clone().select([EXAMPLE.to_owned()])?, add).await?;
        Ok(Factor { literals, rows, binding, sizes })
    }

    /// Bindings with one more literal: once for each row that it matches if it `multiplies`, and else once.
    async fn extend(&self, rows: Rows, literal: &Literal, clause: &Clause, multiplies: bool) -> Result<Rows> {
        let reading = Reading { clause, number: 0, keeps_all: multiplies, hides_head: true };
        match literal {
            Literal::Atom(atom) if multiplies => {
                let Matches { rows: mut matches, test } = self.matches(atom, reading).await?;
                let rows = rows.buffer(self.context).await?;
                if !matches.is_distinct {
                    // A relation is a set, and most of a table is of no use to these bindings.
                    matches = matches
                        .join(self.context, Join::Semi, rows.clone(), None)
                        .await?
                        .distinct()?
                        .buffer(self.context)
                        .await?;
                }
                rows.join(self.context, Join::Inner, matches, test.as_ref()).await
            }
            Literal::Atom(atom) | Literal::Not(atom) => {
                let Matches { rows: matches, test } =
                    self.matches(atom, Reading { keeps_all: false, ..reading }).await?;
                let kind = if matches!(literal, Literal::Not(_)) { Join::Anti } else { Join::Semi };
                rows.join(self.context, kind, matches, test.as_ref()).await
            }
            Literal::Compare(comparison) => {
                let rows = rows.filter(&self.comparison(comparison, &clause.variable_types(self.context.schema()))?)?;
                if comparison.right == Operand::Hole {
                    rows.with(&hole(0), ident(name(comparison.left)))
                } else {
                    Ok(rows)
                }
            }
        }
    }

    /// `SELECT example, fillings, COUNT(DISTINCT binding), COUNT(*) … GROUP BY example, fillings`.
    async fn candidate(&self, cell: Cell, candidate: &Literal, extended: &Extended, answer: &mut Answer) -> Result<()> {
        let Extended { clause, factors, is_live, method } = extended;
        let only_extremes = *method == Method::Examples;
        let (read, others): (Vec<&Factor>, Vec<&Factor>) =
            factors.iter().partition(|factor| reads(candidate, factor, clause));
        let mut rows = match read.first() {
            Some(first) => first.rows.clone(),
            None => self.heads(is_live)?,
        };
        for factor in read.iter().skip(1) {
            let heads: Vec<String> = (0..clause.arity as u8).map(Var).map(name).collect();
            let own =
                factor.rows.clone().select(factor.rows.columns().into_iter().filter(|name| !heads.contains(name)))?;
            rows = rows.join(self.context, Join::Inner, own, None).await?;
        }
        let mut rows = self.extend(rows, candidate, clause, true).await?;
        let holes: Vec<String> = (0..2).map(hole).filter(|hole| rows.names().contains(hole)).collect();
        if let Some(is_filled) = holes.iter().map(|hole| ident(hole).is_not_null()).reduce(Expr::and) {
            rows = rows.filter(&is_filled)?;
        }
        let groups: Vec<String> = [EXAMPLE.to_owned()].into_iter().chain(holes.clone()).collect();
        let bindings: Vec<String> =
            groups.iter().cloned().chain(read.iter().map(|factor| factor.binding.clone())).collect();
        let rows = rows.aggregate(&bindings, &[(count_udaf(), EXAMPLE, "rows")])?.buffer(self.context).await?;
        let rows = rows.aggregate(&groups, &[(count_udaf(), "rows", "covered"), (sum_udaf(), "rows", "bindings")])?;

        let is_threshold =
            matches!(candidate, Literal::Compare(Comparison { op, right: Operand::Hole, .. }) if *op != Op::Equal);
        let mut extremes: HashMap<usize, [ScalarValue; 2]> = HashMap::new();
        let add = |example: usize, columns: &[ArrayRef], row: usize| {
            if !is_live[example] {
                return Ok(());
            }
            let values = columns[..holes.len()].iter().map(|column| ScalarValue::try_from_array(column, row));
            let values = values.collect::<Result<Vec<_>>>()?;
            let weight = product(others.iter().copied(), example);
            let [covered, bindings] = [0, 1].map(|column| {
                columns[holes.len() + column]
                    .as_primitive::<Int64Type>()
                    .value(row)
                    .cast_unsigned()
                    .saturating_mul(weight)
            });
            let mut tally = Tally::of_one(covered, bindings, product(factors, example));
            if is_threshold {
                (tally.examples, tally.always) = (0, 0);
                let ends = extremes.entry(example).or_insert_with(|| [values[0].clone(), values[0].clone()]);
                for (end, beyond) in ends.iter_mut().zip([Ordering::Less, Ordering::Greater]) {
                    if values[0].partial_cmp(end) == Some(beyond) {
                        *end = values[0].clone();
                    }
                }
            }
            if !(is_threshold && only_extremes) {
                answer.add(cell, values.iter().map(constant).collect(), self.counts(example, tally));
            }
            Ok(())
        };
        self.for_each(rows, add).await?;
        let seen = Tally { covered: only_extremes.into(), ..Tally::default() };
        for (example, [least, greatest]) in extremes {
            answer.add(cell, vec![constant(&least)], self.counts(example, Tally { examples: 1, ..seen }));
            answer.add(cell, vec![constant(&greatest)], self.counts(example, Tally { always: 1, ..seen }));
        }
        Ok(())
    }
}

/// The places of a clause's literals, by factor. The first has those on head variables alone.
fn components(clause: &Clause) -> Vec<Vec<usize>> {
    let mut parts: Vec<(Vec<Var>, Vec<usize>)> = vec![Default::default()];
    for at in 0..clause.body.len() {
        let mut variables: Vec<Var> = clause.body[at].variables().filter(|var| var.index() >= clause.arity).collect();
        if variables.is_empty() {
            parts[0].1.push(at);
            continue;
        }
        let joined: Vec<_> =
            parts.extract_if(1.., |(theirs, _)| theirs.iter().any(|var| variables.contains(var))).collect();
        let mut literals = vec![at];
        for (theirs, places) in joined {
            variables.extend(theirs);
            literals.extend(places);
        }
        literals.sort_unstable();
        parts.push((variables, literals));
    }
    parts.into_iter().map(|(_, literals)| literals).collect()
}

/// Whether a literal uses a variable that a factor binds.
fn reads(literal: &Literal, factor: &Factor, clause: &Clause) -> bool {
    let mut bound = factor.literals.iter().flat_map(|&at| clause.body[at].variables());
    bound.any(|var| var.index() >= clause.arity && literal.variables().any(|own| own == var))
}

fn product<'a>(factors: impl IntoIterator<Item = &'a Factor>, example: usize) -> u64 {
    factors.into_iter().fold(1, |product, factor| product.saturating_mul(factor.sizes[example]))
}

fn constant(value: &ScalarValue) -> Constant {
    match value {
        ScalarValue::Float64(Some(number)) => number.to_string().into(),
        other => other.to_string().into(),
    }
}
