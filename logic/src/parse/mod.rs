//! Reads a clause that is written as Prolog, and checks it against a schema.

mod resolve;

use crate::prolog::{Mistake, Node, Place, Tree, read_one};
use crate::{Clause, Op, Result, Schema};

/// The most literals in a body.
const MAX_LITERALS: usize = 256;

/// A clause with the names that its author gave to the variables.
#[derive(Clone, Debug, PartialEq)]
pub struct NamedClause {
    /// The clause.
    pub clause: Clause,
    /// One for each variable.
    pub names: Vec<String>,
}

/// Reads `head :- literal, …` or a bare head. The final full stop is optional.
pub fn parse_clause(schema: &Schema, text: &str) -> Result<NamedClause> {
    let tree = read_one(text)?;
    let (head, body) = match tree.call() {
        Some((":-", [head, body])) => (head, body.chain(&[","])),
        _ => (&tree, Vec::new()),
    };
    parse_tree(schema, head, body)
}

/// The same for a head and literals that have been read as terms.
pub(crate) fn parse_tree(schema: &Schema, head: &Tree, body: Vec<&Tree>) -> Result<NamedClause> {
    if let Some(excess) = body.get(MAX_LITERALS) {
        return Err(excess.place.mistake(format!("a clause has at most {MAX_LITERALS} literals")).into());
    }
    // Exported Prolog guards against NULL with these, and here that goes without saying.
    let says_nothing = |tree: &&Tree| match tree.call() {
        Some((guard @ ("atomic" | "number"), [_])) => schema.find(guard).is_none(),
        call => matches!(call, Some(("true", []))),
    };
    let goals = body.into_iter().filter(|tree| !says_nothing(tree)).map(goal).collect::<Result<Vec<_>, _>>()?;
    resolve::resolve(schema, &call(head)?, &goals)
}

/// A term as written, and its place.
#[derive(Clone, Debug)]
struct Word {
    text: String,
    is_variable: bool,
    /// Whether it was written `until(Variable)`.
    is_cutoff: bool,
    place: Place,
}

struct Call {
    name: Word,
    args: Vec<Word>,
}

enum Goal {
    Call(Call),
    Not(Call),
    Compare(Word, Op, Word),
}

fn goal(tree: &Tree) -> Result<Goal, Mistake> {
    let op = match tree.call() {
        // Of a variable, `not` can only be a relation's name.
        Some(("not", [Tree { node: Node::Variable(_), .. }])) => return call(tree).map(Goal::Call),
        Some(("\\+" | "not", [negated])) => return call(negated).map(Goal::Not),
        Some((name, [_, _])) if let Some(op) = operator(name) => op,
        _ => return call(tree).map(Goal::Call),
    };
    let Call { mut args, .. } = call(tree)?;
    Ok(Goal::Compare(args.remove(0), op, args.remove(0)))
}

/// The comparison that has this name.
pub(crate) fn operator(name: &str) -> Option<Op> {
    Some(match name {
        "=" | "==" | "=:=" => Op::Equal,
        "\\=" | "\\==" | "=\\=" => Op::Differs,
        "<" | "@<" => Op::Less,
        "=<" | "<=" | "@=<" => Op::AtMost,
        ">" | "@>" => Op::Greater,
        ">=" | "@>=" => Op::AtLeast,
        _ => return None,
    })
}

fn call(tree: &Tree) -> Result<Call, Mistake> {
    match &tree.node {
        Node::Call(name, _) if [";", "->", ","].contains(&name.as_str()) => Err(tree.place.mistake(format!(
            "`{name}` cannot be used here; write one rule for each case, and negate one literal at a time"
        ))),
        Node::Call(name, args) | Node::VariableCall(name, args) if !args.is_empty() => {
            let name = Word { text: name.clone(), is_variable: false, is_cutoff: false, place: tree.place };
            Ok(Call { name, args: args.iter().map(word).collect::<Result<_, _>>()? })
        }
        _ => Err(tree.place.mistake("expected a relation with its arguments, or a comparison")),
    }
}

fn word(tree: &Tree) -> Result<Word, Mistake> {
    match (&tree.node, tree.call()) {
        (Node::Variable(name), _) => {
            Ok(Word { text: name.clone(), is_variable: true, is_cutoff: false, place: tree.place })
        }
        (_, Some(("until", [cutoff]))) if !cutoff.is_ground() => Ok(Word { is_cutoff: true, ..word(cutoff)? }),
        _ if tree.is_ground() => {
            Ok(Word { text: tree.text(), is_variable: false, is_cutoff: false, place: tree.place })
        }
        _ => Err(tree.place.mistake("expected a variable or a constant")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::fixtures::{clause, dated_schema, schema};
    use crate::{Atom, Literal, Operand, RelationId, Term, Threshold, Var};

    fn example() -> Schema {
        schema("t:a,a r:a,a tag:a,#tag size:a,_,number Order-items:a,b")
    }

    #[test]
    fn rules_print_as_they_were_written() {
        let schema = example();
        for text in [
            r"t(A,B) :- r(A,C), r(B,C), A \= B.",
            r"t(A,B) :- r(A,B), size(A,C), C >= 2.5, C =< 7.5, \+ tag(B,'O\'Neil').",
            "t(A,A) :- 'Order-items'(A,_), tag(A,7), tag(A,'007').",
            "t(A,home) :- r(A,_).",
            "t(A,B) :- domain(a,B), r(A,_).",
        ] {
            assert_eq!(clause(&schema, text).to_prolog(&schema), text);
        }
    }

    #[test]
    fn an_ignored_column_may_be_written_or_left_out() {
        let schema = example();
        assert_eq!(clause(&schema, "t(A,B) :- size(A,_,N), N > 1"), clause(&schema, "t(A,B) :- size(A,N), 1 < N"));
    }

    #[test]
    fn instants_print_as_dates_however_they_were_written() {
        let schema = dated_schema("t:a,@time born:a,number size:a,number");
        for (written, printed) in [
            ("B >= '2024-03-01'", "B >= '2024-03-01'"),
            ("'2024-03-01 10:00:00.5' @> B", "B < '2024-03-01T10:00:00.500'"),
            ("B >= 20240000", "B >= '2024-01-01'"),
            ("B =< 20240315.12", "B < '2024-03-15T12:00:01'"),
            (r"B \= 20240315", r"B \= '2024-03-15'"),
            (r"\+ born(A,20240315), born(_,B)", r"\+ born(A,'2024-03-15'), born(_,B)"),
            ("size(A,C), C < '2024-03-01', born(_,B)", "size(A,C), C < 20240301, born(_,B)"),
        ] {
            let [written, printed] = [written, printed].map(|test| format!("t(A,_) :- born(A,B), {test}."));
            assert_eq!(clause(&schema, &written).to_prolog(&schema), printed);
            assert_eq!(clause(&schema, &printed), clause(&schema, &written));
        }
        let fact = "t(A,'2024-03-01') :- born(A,_).";
        assert_eq!(clause(&schema, fact).to_prolog(&schema), fact);
        let error = parse_clause(&schema, "t(A,T) :- born(A,B), B > '2024-02-30'").unwrap_err();
        assert_eq!(error.message, "at character 26: `2024-02-30` is not a date; write one as '2024-03-01'");
    }

    #[test]
    fn mistakes_are_named_and_placed() {
        let schema = example();
        for (text, message) in [
            ("t(A,B) :- sise(A,N)", "at character 11: unknown relation `sise`; did you mean `size`?"),
            ("t(A,B) :- r(A)", "at character 11: `r` takes 2 arguments, not 1"),
            ("t(A,B) :- size(A,B)", "at character 18: `B` has the type a, but this column has the type number"),
            ("t(A,B) :- A < B", "at character 11: only numbers and dates are ordered, and `A` has the type a"),
            ("t(A,B) :- A = C", "at character 15: no relation binds `C`"),
            ("t(A,until(B))", "at character 11: `until` can only be an argument of a relation in the body"),
            ("r(A,B)", "at character 1: the head must be the target, `t`"),
            ("t(A,B) :- tag(A,'x)", "at character 17: this quote is never closed"),
            (r"t(A,B) :- \+ t(B,A)", "at character 14: the target cannot be negated"),
        ] {
            assert_eq!(parse_clause(&schema, text).unwrap_err().message, message);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_constant_and_threshold_survives_printing(text in "(?s).{0,12}", number in prop::num::f64::NORMAL) {
            let schema = example();
            let mut clause = clause(&schema, "t(A,B) :- r(A,B), size(A,N)");
            let args = vec![Term::Var(Var(0)), Term::Constant(text.into())];
            clause.body.push(Literal::Atom(Atom { relation: RelationId(2), args }));
            clause.body.push(Literal::compare(Var(2), Op::AtMost, Operand::Number(Threshold::new(number).unwrap())));
            prop_assert_eq!(parse_clause(&schema, &clause.to_prolog(&schema)).unwrap().clause, clause);
        }

        #[test]
        fn junk_is_read_or_refused_at_a_place(text in r"t\(A,B\) :- [trAB_1e(),.'\\+=<>% é-]{0,24}") {
            if let Err(error) = parse_clause(&example(), &text) {
                prop_assert!(error.message.starts_with("at character "));
            }
        }
    }
}
