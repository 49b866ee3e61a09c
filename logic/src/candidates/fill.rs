//! Reads an answer back as literals: fills holes with constants and thresholds, and adds negations.

use std::cmp::Ordering;

use crate::query::{Answer, Cell};
use crate::time::Instant;
use crate::{
    Atom, Class, Clause, Comparison, Constant, Counts, Literal, Op, Operand, RelationId, Schema, Term, Threshold, Var,
};

/// A literal without holes, and its counts.
#[derive(Clone, Debug, PartialEq)]
pub struct Counted {
    /// The literal.
    pub literal: Literal,
    /// Its counts.
    pub counts: Counts,
}

/// Every literal that the candidates of one batch stand for. `clause` is what they would be added to.
pub fn expand(
    schema: &Schema,
    clause: &Clause,
    answer: &Answer,
    batch: usize,
    candidates: &[Literal],
    negation: bool,
) -> Vec<Counted> {
    let types = clause.variable_types(schema);
    expand_with(|var| schema.is_time(types[var.index()]), answer, batch, candidates, negation)
}

pub(crate) fn expand_with(
    is_time: impl Fn(Var) -> bool,
    answer: &Answer,
    batch: usize,
    candidates: &[Literal],
    negation: bool,
) -> Vec<Counted> {
    let clause = answer.get(Cell::Clause(batch as u32));
    let mut literals = Vec::new();
    for (index, candidate) in candidates.iter().enumerate() {
        let cell = Cell::Candidate(batch as u32, index as u32);
        let mut push = |literal: Literal, counts: Counts| {
            let negated = match &literal {
                Literal::Atom(atom) if negation && atom.relation != RelationId::TARGET => {
                    Some(Literal::Not(atom.clone()))
                }
                _ => None,
            };
            literals.push(Counted { literal, counts });
            literals.extend(negated.map(|literal| Counted { literal, counts: counts.negated(&clause) }));
        };
        match candidate {
            _ if !candidate.has_hole() => push(candidate.clone(), answer.get(cell)),
            Literal::Atom(atom) | Literal::Not(atom) => {
                answer.values(cell).for_each(|(values, counts)| push(Literal::Atom(filled(atom, values)), counts));
            }
            Literal::Compare(Comparison { left, op: Op::Equal, .. }) => {
                answer.values(cell).for_each(|(values, counts)| {
                    push(Literal::compare(*left, Op::Equal, Operand::Constant(values[0].clone())), counts);
                })
            }
            Literal::Compare(Comparison { left, .. }) if is_time(*left) => {
                literals.extend(thresholds::<Instant>(*left, answer.values(cell)));
            }
            Literal::Compare(Comparison { left, .. }) => literals.extend(thresholds::<f64>(*left, answer.values(cell))),
        }
    }
    literals
}

fn filled(atom: &Atom, values: &[Constant]) -> Atom {
    let mut atom = atom.clone();
    for (term, value) in atom.args.iter_mut().filter(|term| **term == Term::Hole).zip(values) {
        *term = Term::Constant(value.clone());
    }
    atom
}

/// The values of a type that has thresholds.
trait Ordered: Copy {
    fn read(constant: &str) -> Option<Self>;

    fn compare(&self, other: &Self) -> Ordering;

    /// A test that `kept` passes and its neighbour `cut` fails.
    fn separate(kept: Self, cut: Self) -> Option<(Op, Operand)>;
}

impl Ordered for f64 {
    fn read(constant: &str) -> Option<Self> {
        constant.parse().ok()
    }

    fn compare(&self, other: &Self) -> Ordering {
        self.total_cmp(other)
    }

    fn separate(kept: Self, cut: Self) -> Option<(Op, Operand)> {
        Some((if kept < cut { Op::AtMost } else { Op::AtLeast }, Operand::Number(simplest(kept, cut)?)))
    }
}

impl Ordered for Instant {
    fn read(constant: &str) -> Option<Self> {
        Self::from_constant(constant)
    }

    fn compare(&self, other: &Self) -> Ordering {
        self.cmp(other)
    }

    /// A round instant begins a period, so it belongs to the later side.
    fn separate(kept: Self, cut: Self) -> Option<(Op, Operand)> {
        let threshold = Self::roundest_between(kept.min(cut), kept.max(cut));
        Some((if kept < cut { Op::Less } else { Op::AtLeast }, Operand::Constant(threshold.to_constant())))
    }
}

/// An upper and a lower limit in each gap between values, by running sums from either end.
/// Their `always` is left at 0: a threshold is never negated.
fn thresholds<'a, T: Ordered>(var: Var, rows: impl Iterator<Item = (&'a [Constant], Counts)>) -> Vec<Counted> {
    let mut histogram: Vec<(T, Counts)> =
        rows.filter_map(|(values, counts)| Some((T::read(&values[0])?, counts))).collect();
    histogram.sort_by(|a, b| a.0.compare(&b.0));
    let mut literals = Vec::new();
    for is_upper_limit in [true, false] {
        let mut sum = Counts::default();
        for pair in histogram.windows(2) {
            let ((kept, mut counts), (cut, next)) = (pair[0], pair[1]);
            for class in Class::BOTH {
                let tally = &mut counts[class];
                tally.examples = if is_upper_limit { tally.examples } else { tally.always };
                tally.always = 0;
            }
            sum += counts;
            // A cut between values that hold one and the same class is never the best.
            let inside_a_run = Class::BOTH.iter().any(|&class| counts[class].covered == 0 && next[class].covered == 0);
            if !inside_a_run && let Some((op, threshold)) = T::separate(kept, cut) {
                literals.push(Counted { literal: Literal::compare(var, op, threshold), counts: sum });
            }
        }
        histogram.reverse();
    }
    literals
}

/// The number with the fewest digits, near the middle of the gap, that is `kept` or lies
/// between `kept` and `cut`.
fn simplest(kept: f64, cut: f64) -> Option<Threshold> {
    let middle = match (kept.is_finite(), cut.is_finite()) {
        (true, true) => kept.midpoint(cut),
        (true, false) => kept,
        (false, true) => cut + kept.signum() * cut.abs().max(1.0),
        (false, false) => 0.0,
    };
    let fits = |t: &f64| if kept < cut { kept <= *t && *t < cut } else { cut < *t && *t <= kept };
    // Rounding leans towards `kept`, so that between 2 and 3 it gives one of them.
    let middle = if kept.is_finite() { middle + (kept - middle) * 1e-6 } else { middle };
    // Printing rounds exactly but slowly, so it is not tried where no multiple of the last digit is near the gap.
    let magnitude = middle.abs().log10().floor() as i32;
    let error = middle.abs() * 1e-13;
    let misses_gap = |digits: usize| {
        let unit = 10f64.powi(magnitude.saturating_sub(digits as i32));
        unit.is_normal() && ((kept.min(cut) - error) / unit).ceil() > ((kept.max(cut) + error) / unit).floor()
    };
    let digits = (0..17).filter(|&digits| !misses_gap(digits));
    let rounded = digits.filter_map(|digits| format!("{middle:.digits$e}").parse::<f64>().ok());
    Threshold::new([0.0].into_iter().chain(rounded).find(fits).unwrap_or(kept))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholds_are_short_and_keep_their_side() {
        let simplest = |kept, cut| simplest(kept, cut).unwrap().get();
        assert_eq!(simplest(2.47, 2.52), 2.5);
        assert_eq!(simplest(2.0, 3.0), 2.0);
        assert_eq!(simplest(3.0, 2.0), 3.0);
        assert_eq!(simplest(10.0, 1000.0), 500.0);
        assert_eq!(simplest(-0.3, 7.0), 0.0);
        assert_eq!(simplest(5.0, f64::INFINITY), 5.0);
        assert_eq!(simplest(f64::INFINITY, 5.0), 10.0);
        assert_eq!(simplest(1.0, 1.0f64.next_up()), 1.0);
    }
}
