//! Reads Prolog terms. Clauses, imported programs, rule schemata and criteria are all written so.

mod lexer;
mod reader;

use std::fmt;

pub use reader::Reader;

use crate::Error;
use crate::print::quoted;

/// The deepest nesting that is read.
pub const MAX_DEPTH: usize = 100;
/// The most terms in one clause.
pub const MAX_TERMS: usize = 1_000_000;

/// How forgiving the reader is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// A clause ends in a full stop, or at the end of the text.
    Standard,
    /// A clause may also end with its line, and `//` and `#` begin comments.
    Loose,
}

/// A term and where it begins.
#[derive(Clone, Debug, PartialEq)]
pub struct Tree {
    /// What it is.
    pub node: Node,
    /// Where it is.
    pub place: Place,
}

/// What a term is.
#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    /// `X` or `_`.
    Variable(String),
    /// As it was spelled, with its sign.
    Number(String),
    /// An atom, or with arguments a compound. A chain of `,`, `;` or `&` is one compound.
    Call(String, Vec<Tree>),
    /// `P(X)`, whose name is spelled as a variable is.
    VariableCall(String, Vec<Tree>),
    /// The items, and what follows `|`.
    List(Vec<Tree>, Option<Box<Tree>>),
}

/// A place in a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// From 1.
    pub line: usize,
    /// Within the line, from 1.
    pub character: usize,
    /// Within the text, from 0.
    pub byte: usize,
}

/// Something wrong at a place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mistake {
    /// Where.
    pub place: Place,
    /// What.
    pub cause: String,
}

/// Reads a text that is one term.
pub fn read_one(text: &str) -> Result<Tree, Mistake> {
    let mut reader = Reader::new(text, Dialect::Standard);
    let (tree, _) = reader
        .next()
        .unwrap_or_else(|| Err(Place { line: 1, character: 1, byte: 0 }.mistake("there is nothing here")))?;
    match reader.next() {
        None => Ok(tree),
        Some(more) => {
            Err(more.map_or_else(|mistake| mistake.place, |(tree, _)| tree.place).mistake("more follows the full stop"))
        }
    }
}

impl Tree {
    /// The name and the arguments of an atom or a compound.
    pub fn call(&self) -> Option<(&str, &[Self])> {
        if let Node::Call(name, args) = &self.node { Some((name, args)) } else { None }
    }

    /// The members of a chain of one operator, or else this term alone.
    pub fn chain(&self, operators: &[&str]) -> Vec<&Self> {
        match self.call() {
            Some((name, args)) if operators.contains(&name) && !args.is_empty() => {
                args.iter().flat_map(|arg| arg.chain(operators)).collect()
            }
            _ => vec![self],
        }
    }

    /// The terms directly within this one.
    pub fn children(&self) -> impl Iterator<Item = &Self> {
        let (items, tail) = match &self.node {
            Node::Call(_, args) | Node::VariableCall(_, args) => (&args[..], None),
            Node::List(items, tail) => (&items[..], tail.as_deref()),
            Node::Variable(_) | Node::Number(_) => (&[][..], None),
        };
        items.iter().chain(tail)
    }

    /// Whether it has no variable.
    pub fn is_ground(&self) -> bool {
        !matches!(self.node, Node::Variable(_)) && self.children().all(Self::is_ground)
    }

    /// The term as a value: an atom's own text, and anything else as it is written.
    pub fn text(&self) -> String {
        match &self.node {
            Node::Call(name, args) if args.is_empty() => name.clone(),
            _ => self.to_string(),
        }
    }
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |items: &[Self]| items.iter().map(Self::to_string).collect::<Vec<_>>().join(",");
        match &self.node {
            Node::Variable(text) | Node::Number(text) => f.write_str(text),
            Node::Call(name, args) if args.is_empty() => f.write_str(&quoted(name)),
            Node::Call(name, args) => write!(f, "{}({})", quoted(name), joined(args)),
            Node::VariableCall(name, args) => write!(f, "{name}({})", joined(args)),
            Node::List(items, None) => write!(f, "[{}]", joined(items)),
            Node::List(items, Some(tail)) => write!(f, "[{}|{tail}]", joined(items)),
        }
    }
}

impl Place {
    /// A mistake here.
    pub fn mistake(self, cause: impl Into<String>) -> Mistake {
        Mistake { place: self, cause: cause.into() }
    }
}

impl From<Mistake> for Error {
    fn from(Mistake { place, cause }: Mistake) -> Self {
        let line = if place.line > 1 { format!("line {}, ", place.line) } else { String::new() };
        Self::input(format!("at {line}character {}: {cause}", place.character))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn read_all(text: &str, dialect: Dialect) -> Vec<String> {
        Reader::new(text, dialect)
            .map(|clause| {
                clause.map_or_else(|mistake| format!("line {}", mistake.place.line), |(tree, _)| tree.to_string())
            })
            .collect()
    }

    #[test]
    fn operators_bind_as_in_prolog() {
        let read = |text| read_one(text).unwrap().to_string();
        assert_eq!(
            read(r"a :- b, \+ c, X is 1 - 2 - -3 * 4."),
            r"':-'(a,','(b,'\\+'(c),is(X,'-'('-'(1,2),'*'(-3,4)))))"
        );
        assert_eq!(read(":- modeb(*, p(+a, -b, #c))."), "':-'(modeb('*',p('+'(a),'-'(b),'#'(c))))");
        assert_eq!(read("type(f,(train,)) /* x */"), "type(f,train)");
        assert_eq!(read("p([1.5e3, 'it''s' | T], \"s\")"), r"p([1.5e3,'it\'s'|T],s)");
    }

    #[test]
    fn reading_goes_on_after_a_mistake() {
        assert_eq!(read_all("a.\nb(1 2).\nc('x).\nd.\ne.", Dialect::Standard), ["a", "line 2", "line 3", "d", "e"]);
        assert_eq!(
            read_all("# note\nFather(Al, Bo)\nf(a b)\nmother(x) // why\n", Dialect::Loose),
            ["Father(Al,Bo)", "line 3", "mother(x)"]
        );
    }

    #[test]
    fn input_past_the_limits_is_refused() {
        for text in [
            "f(".repeat(100_000),
            "[".repeat(100_000),
            "- ".repeat(100_000) + "a",
            "1+".repeat(100_000) + "1",
            "a^".repeat(100_000),
        ] {
            assert!(read_one(&text).unwrap_err().cause.contains("nested"));
        }
        assert!(read_one(&"a,".repeat(MAX_TERMS + 1)).unwrap_err().cause.contains("terms"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn whatever_is_read_prints_as_itself(text in r#"[aX1_e(),.'"\\+=<|\[\]%/*# é\n:;-]{0,20}"#) {
            for (tree, _) in Reader::new(&text, Dialect::Standard).flatten() {
                prop_assert_eq!(read_one(&tree.to_string()).unwrap().to_string(), tree.to_string());
            }
        }
    }
}
