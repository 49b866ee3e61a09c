//! Reads a clause that is written as Prolog, and checks it against a schema.

mod lexer;
mod resolve;

use lexer::{Token, error_at, tokens};

use crate::{Clause, Error, Op, Result, Schema};

/// The longest clause text that is read, in bytes.
const MAX_TEXT: usize = 1 << 20;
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
    if text.len() > MAX_TEXT {
        return Err(Error::input(format!("the clause is longer than {MAX_TEXT} bytes")));
    }
    let mut parser = Parser { tokens: tokens(text)?, next: 0 };
    let head = parser.call()?;
    let mut body = Vec::new();
    while parser.eat(if body.is_empty() { ":-" } else { "," }) {
        if body.len() == MAX_LITERALS {
            return Err(parser.error(&format!("a clause has at most {MAX_LITERALS} literals")));
        }
        body.push(parser.goal()?);
    }
    parser.eat(".");
    if *parser.peek(0) != Token::End {
        return Err(parser.error(if body.is_empty() {
            "expected `:-`"
        } else {
            "expected `,` or the end of the clause"
        }));
    }
    resolve::resolve(schema, &head, &body)
}

/// A term as written, and its place.
#[derive(Clone, Debug)]
struct Word {
    text: String,
    is_variable: bool,
    place: usize,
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

struct Parser {
    tokens: Vec<(Token, usize)>,
    next: usize,
}

impl Parser {
    fn goal(&mut self) -> Result<Goal> {
        if self.eat("\\+") {
            let bracketed = self.eat("(");
            let call = self.call()?;
            if bracketed {
                self.expect(")")?;
            }
            return Ok(Goal::Not(call));
        }
        let Token::Op(op) = *self.peek(1) else { return self.call().map(Goal::Call) };
        let left = self.word()?;
        self.next += 1;
        Ok(Goal::Compare(left, op, self.word()?))
    }

    fn call(&mut self) -> Result<Call> {
        let name = self.word()?;
        self.expect("(")?;
        let mut args = vec![self.word()?];
        while self.eat(",") {
            args.push(self.word()?);
        }
        self.expect(")")?;
        Ok(Call { name, args })
    }

    fn word(&mut self) -> Result<Word> {
        let (text, is_variable) = match self.peek(0) {
            Token::Name(text) | Token::Number(text) => (text.clone(), false),
            Token::Variable(text) => (text.clone(), true),
            _ => return Err(self.error("expected a name, a variable or a number")),
        };
        self.next += 1;
        Ok(Word { text, is_variable, place: self.tokens[self.next - 1].1 })
    }

    fn peek(&self, ahead: usize) -> &Token {
        self.tokens.get(self.next + ahead).map_or(&Token::End, |(token, _)| token)
    }

    fn eat(&mut self, mark: &'static str) -> bool {
        let found = *self.peek(0) == Token::Punctuation(mark);
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, mark: &'static str) -> Result<()> {
        if self.eat(mark) { Ok(()) } else { Err(self.error(&format!("expected `{mark}`"))) }
    }

    fn error(&self, cause: &str) -> Error {
        error_at(self.tokens[self.next].1, cause)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::fixtures::{clause, schema};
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
    fn mistakes_are_named_and_placed() {
        let schema = example();
        for (text, message) in [
            ("t(A,B) :- sise(A,N)", "at character 11: unknown relation `sise`; did you mean `size`?"),
            ("t(A,B) :- r(A)", "at character 11: `r` takes 2 arguments, not 1"),
            ("t(A,B) :- size(A,B)", "at character 18: `B` has the type a, but this column has the type number"),
            ("t(A,B) :- A < B", "at character 11: only numbers are ordered, and `A` has the type a"),
            ("t(A,B) :- A = C", "at character 15: no relation binds `C`"),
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
