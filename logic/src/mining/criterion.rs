//! Acceptance criteria: conditions on pos, neg, concl and negconcl.

use serde::{Deserialize, Serialize};

use crate::prolog::{Mistake, Node, Tree, read_one};
use crate::{Op, Result, nearest};

/// The first is the default: a confidence halfway from the prior to certainty.
const BUILT_IN: [(&str, &str); 3] = [
    ("confident", "pos >= 5 and pos / (pos + neg) >= (1 + concl / (concl + negconcl)) / 2"),
    ("apriori", "pos / concl - neg / concl >= 0.8"),
    ("bayes", "pos / (pos + neg) >= concl / (concl + negconcl)"),
];
const TERMS: [&str; 4] = ["pos", "neg", "concl", "negconcl"];
/// Two sides this close, relative to their size, are equal: 0.9 - 0.1 is 0.8.
const TOLERANCE: f64 = 1e-12;

/// The counts of one rule, in distinct tuples of its conclusion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Evidence {
    /// The premises hold, and so does the conclusion.
    pub pos: u64,
    /// The premises hold, and the conclusion fails.
    pub neg: u64,
    /// The conclusion holds.
    pub concl: u64,
    /// The conclusion applies, and fails.
    pub negconcl: u64,
}

/// A condition on [`Evidence`].
#[derive(Clone, Debug, PartialEq)]
pub struct Criterion(Condition);

#[derive(Clone, Debug, PartialEq)]
enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Compare(Amount, Op, Amount),
}

#[derive(Clone, Debug, PartialEq)]
enum Amount {
    Number(f64),
    Term(usize),
    Apply(char, Box<[Amount; 2]>),
}

/// The least and the greatest that an amount can be.
type Span = [f64; 2];

impl Criterion {
    /// Reads a condition, or the name of a built-in one. No text means the default.
    pub fn parse(text: &str) -> Result<Self> {
        let built_in = BUILT_IN.iter().find(|(name, _)| *name == text || text.is_empty());
        Ok(Self(condition(&read_one(built_in.map_or(text, |(_, condition)| condition))?)?))
    }

    /// Whether a rule is accepted. One without a supporting tuple never is, and a comparison that
    /// divides by zero is false.
    pub fn accepts(&self, evidence: Evidence) -> bool {
        let Evidence { pos, neg, concl, negconcl } = evidence;
        pos > 0 && self.0.may_hold(&[pos, neg, concl, negconcl].map(|count| [count as f64; 2]))
    }

    /// Whether a more special rule, whose pos and neg can only be less, might be accepted. This is
    /// interval arithmetic, so pruning by it is safe for any criterion.
    pub fn may_accept_below(&self, Evidence { pos, neg, concl, negconcl }: Evidence) -> bool {
        pos > 0 && self.0.may_hold(&[[1.0, pos as f64], [0.0, neg as f64], [concl as f64; 2], [negconcl as f64; 2]])
    }

    /// Whether a rule might be accepted, if these are its counts on only some of the tuples.
    #[doc(hidden)]
    pub fn may_accept_in_full(&self, Evidence { pos, neg, concl, negconcl }: Evidence) -> bool {
        let spans = [[pos.max(1), concl], [neg, negconcl.max(neg)], [concl; 2], [negconcl; 2]];
        self.0.may_hold(&spans.map(|span| span.map(|count| count as f64)))
    }
}

impl Condition {
    fn may_hold(&self, terms: &[Span; 4]) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.may_hold(terms)),
            Self::Any(parts) => parts.iter().any(|part| part.may_hold(terms)),
            Self::Compare(left, op, right) => {
                let (Some(left), Some(right)) = (left.span(terms), right.span(terms)) else { return false };
                let slack = TOLERANCE
                    * left
                        .iter()
                        .chain(&right)
                        .filter(|end| end.is_finite())
                        .fold(0.0, |most: f64, end| most.max(end.abs()));
                let (least, greatest) = (left[0] - right[1], left[1] - right[0]);
                let orderings = [
                    (least < -slack, std::cmp::Ordering::Less),
                    (least <= slack && greatest >= -slack, std::cmp::Ordering::Equal),
                    (greatest > slack, std::cmp::Ordering::Greater),
                ];
                orderings.into_iter().any(|(is_possible, ordering)| is_possible && op.holds(ordering))
            }
        }
    }
}

impl Amount {
    /// None if it always divides by zero.
    fn span(&self, terms: &[Span; 4]) -> Option<Span> {
        const ANYTHING: Span = [f64::NEG_INFINITY, f64::INFINITY];
        let (operator, a, b) = match self {
            Self::Number(number) => return Some([*number; 2]),
            Self::Term(index) => return Some(terms[*index]),
            Self::Apply(operator, operands) => (*operator, operands[0].span(terms)?, operands[1].span(terms)?),
        };
        let apply = match operator {
            '+' => |x, y| x + y,
            '-' => |x, y| x - y,
            '*' => |x, y| x * y,
            _ if b[0] <= 0.0 && b[1] >= 0.0 => return (b != [0.0; 2]).then_some(ANYTHING),
            _ => |x: f64, y: f64| x / y,
        };
        let corners = [apply(a[0], b[0]), apply(a[0], b[1]), apply(a[1], b[0]), apply(a[1], b[1])];
        Some(if corners.iter().any(|corner| corner.is_nan()) {
            ANYTHING
        } else {
            [f64::min, f64::max].map(|pick| corners.into_iter().fold(corners[0], pick))
        })
    }
}

fn condition(tree: &Tree) -> Result<Condition, Mistake> {
    let (name, args) = tree.call().unwrap_or(("", &[]));
    let parts = || args.iter().map(condition).collect::<Result<_, _>>();
    let op = match (name, args) {
        ("and" | "," | "&", [_, ..]) => return parts().map(Condition::All),
        ("or" | ";", [_, ..]) => return parts().map(Condition::Any),
        (">=", [_, _]) => Op::AtLeast,
        (">", [_, _]) => Op::Greater,
        ("<=" | "=<", [_, _]) => Op::AtMost,
        ("<", [_, _]) => Op::Less,
        ("=" | "==", [_, _]) => Op::Equal,
        ("!=" | "\\=", [_, _]) => Op::Differs,
        _ => {
            return Err(tree.place.mistake(
                "expected a comparison such as `pos / (pos + neg) >= 0.9`, or one of confident, apriori and bayes",
            ));
        }
    };
    Ok(Condition::Compare(amount(&args[0])?, op, amount(&args[1])?))
}

fn amount(tree: &Tree) -> Result<Amount, Mistake> {
    let apply = |operator: &str, operands| Amount::Apply(char::from(operator.as_bytes()[0]), Box::new(operands));
    match (&tree.node, tree.call()) {
        (Node::Number(digits), _) => digits.parse().map(Amount::Number).map_err(|_| tree.place.mistake("not a number")),
        (_, Some((operator @ ("+" | "-" | "*" | "/"), [a, b]))) => Ok(apply(operator, [amount(a)?, amount(b)?])),
        (_, Some(("-", [a]))) => Ok(apply("-", [Amount::Number(0.0), amount(a)?])),
        // The paper writes `pos(H)`.
        (_, Some((name, [] | [Tree { node: Node::Variable(_), .. }]))) => {
            TERMS.iter().position(|term| *term == name).map(Amount::Term).ok_or_else(|| {
                tree.place.mistake(format!(
                    "unknown term `{name}`; did you mean `{}`?",
                    nearest(name, TERMS).unwrap_or_default()
                ))
            })
        }
        _ => Err(tree.place.mistake("expected a number, pos, neg, concl, negconcl, or arithmetic on them")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evidence(pos: u64, neg: u64) -> Evidence {
        Evidence { pos, neg, concl: 10, negconcl: 30 }
    }

    #[test]
    fn the_papers_two_criteria() {
        let (apriori, bayes) = (Criterion::parse("apriori").unwrap(), Criterion::parse("bayes").unwrap());
        assert_eq!([evidence(9, 1), evidence(9, 2)].map(|rule| apriori.accepts(rule)), [true, false]);
        assert_eq!(
            [evidence(2, 6), evidence(2, 7), evidence(0, 0)].map(|rule| bayes.accepts(rule)),
            [true, false, false]
        );
        assert_eq!(Criterion::parse("pos(H)/concl(H) - neg(H)/concl(H) >= 0.8").unwrap(), apriori);
        assert_eq!([evidence(8, 20), evidence(7, 0)].map(|rule| apriori.may_accept_below(rule)), [true, false]);
    }

    #[test]
    fn pruning_is_safe_for_odd_criteria() {
        for text in ["pos / neg > 2", "neg - pos = 3 or pos * pos < 2", "1 / (pos - neg) <= -1 and neg != 0", "pos < 3"]
        {
            let criterion = Criterion::parse(text).unwrap();
            for (pos, neg) in (0..8).flat_map(|pos| (0..8).map(move |neg| (pos, neg))) {
                let below = (0..=pos).any(|pos| (0..=neg).any(|neg| criterion.accepts(evidence(pos, neg))));
                assert!(!below || criterion.may_accept_below(evidence(pos, neg)), "{text}: {pos}, {neg}");
            }
        }
    }

    #[test]
    fn mistakes_are_placed() {
        let error = |text| Criterion::parse(text).unwrap_err().message;
        assert_eq!(error("pos / conc >= 1"), "at character 7: unknown term `conc`; did you mean `concl`?");
        assert_eq!(error("pos >= (1"), "at character 10: expected `)`");
    }
}
