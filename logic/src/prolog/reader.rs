//! Tokens as terms, by operator precedence.

use std::ops::Range;

use super::lexer::{Lexeme, Lexer, Token};
use super::{Dialect, MAX_DEPTH, MAX_TERMS, Mistake, Node, Tree};

const CLAUSE: u32 = 1200;
const ARGUMENT: u32 = 999;

/// The clauses of a text, each with the bytes that it takes. After a mistake it goes on with the next.
pub struct Reader<'a> {
    lexer: Lexer<'a>,
    dialect: Dialect,
    next: Result<Lexeme, Mistake>,
    /// Where the last token that was taken ends.
    end: usize,
    terms: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Grouping {
    Left,
    Right,
    None,
    /// All the operands of a run are the arguments of one compound.
    Chain,
}

/// The standard operators, and those of rule schemata and criteria.
fn infix(name: &str) -> Option<(u32, Grouping)> {
    Some(match name {
        ":-" | "-->" => (CLAUSE, Grouping::None),
        ";" | "or" => (1100, Grouping::Chain),
        "->" => (1050, Grouping::Right),
        "," | "&" | "and" => (1000, Grouping::Chain),
        "=" | "\\=" | "==" | "\\==" | "is" | "<" | ">" | "=<" | "<=" | ">=" | "=:=" | "=\\=" | "!=" | "=.." | "@<"
        | "@>" | "@=<" | "@>=" | "as" => (700, Grouping::None),
        "+" | "-" => (500, Grouping::Left),
        "*" | "/" | "//" | "mod" => (400, Grouping::Left),
        ":" | "^" | "**" => (200, Grouping::Right),
        _ => return None,
    })
}

/// The standard operators, and Aleph's `#`.
fn prefix(name: &str) -> Option<u32> {
    match name {
        ":-" | "?-" => Some(CLAUSE),
        "dynamic" | "discontiguous" | "table" | "multifile" => Some(1150),
        "\\+" | "not" => Some(900),
        "-" | "+" | "#" => Some(200),
        _ => None,
    }
}

impl Iterator for Reader<'_> {
    type Item = Result<(Tree, Range<usize>), Mistake>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.peek() == Some(&Token::End) {
            return None;
        }
        let start = self.next.as_ref().map_or_else(|mistake| mistake.place.byte, |lexeme| lexeme.place.byte);
        self.terms = 0;
        let clause = self.term(CLAUSE, 0).and_then(|tree| match self.is_at_clause_end() {
            true => Ok(tree),
            false => Err(self.unexpected("an operator, `,` or a full stop")),
        });
        // At least one token is passed, so that a mistake at the start of a line is not met again.
        while clause.is_err()
            && !(matches!(self.peek(), Some(Token::Stop | Token::End)) || self.is_at_clause_end() && self.end > start)
        {
            _ = self.take();
        }
        if self.peek() == Some(&Token::Stop) {
            _ = self.take();
        }
        Some(clause.map(|tree| (tree, start..self.end)))
    }
}

impl<'a> Reader<'a> {
    /// A reader at the start of a text.
    pub fn new(text: &'a str, dialect: Dialect) -> Self {
        let mut lexer = Lexer::new(text, dialect);
        Self { next: lexer.next(), lexer, dialect, end: 0, terms: 0 }
    }

    fn is_at_clause_end(&self) -> bool {
        self.next.as_ref().is_ok_and(|next| {
            matches!(next.token, Token::Stop | Token::End) || self.dialect == Dialect::Loose && next.begins_line
        })
    }

    fn term(&mut self, limit: u32, mut depth: usize) -> Result<Tree, Mistake> {
        let mut left = self.primary(limit, depth)?;
        let mut left_priority = 0;
        while let Some((name, (priority, grouping))) = self.operator().filter(|(_, (priority, _))| *priority <= limit) {
            if left_priority > priority || left_priority == priority && grouping == Grouping::None {
                break;
            }
            self.take()?;
            // `(a,)` is Popper's tuple of one.
            if name == "," && self.peek() == Some(&Token::Punctuation(')')) {
                break;
            }
            let right = self.term(if grouping == Grouping::Right { priority } else { priority - 1 }, depth + 1)?;
            match &mut left.node {
                Node::Call(chain, args)
                    if grouping == Grouping::Chain && left_priority == priority && *chain == name =>
                {
                    args.push(right)
                }
                _ => {
                    left = Tree { place: left.place, node: Node::Call(name, vec![left, right]) };
                    depth += 1;
                }
            }
            left_priority = priority;
        }
        Ok(left)
    }

    fn operator(&self) -> Option<(String, (u32, Grouping))> {
        let name = match self.peek()? {
            Token::Name(name) => name,
            Token::Punctuation(',') => ",",
            _ => return None,
        };
        infix(name).map(|operator| (name.to_owned(), operator))
    }

    fn primary(&mut self, limit: u32, depth: usize) -> Result<Tree, Mistake> {
        if !self.begins_term() && !matches!(self.peek(), Some(Token::Name(_))) {
            return Err(self.unexpected("a name, a variable or a number"));
        }
        let Lexeme { token, place, .. } = self.take()?;
        self.terms += 1;
        if depth > MAX_DEPTH {
            return Err(place.mistake(format!("terms are nested more than {MAX_DEPTH} deep")));
        }
        if self.terms > MAX_TERMS {
            return Err(place.mistake(format!("the clause has more than {MAX_TERMS} terms")));
        }
        let touches = self.next.as_ref().is_ok_and(|next| !next.follows_space);
        let node = match (token, self.peek().cloned()) {
            (Token::Name(name) | Token::Quoted(name), Some(Token::Punctuation('('))) if touches => {
                Node::Call(name, self.arguments(depth)?)
            }
            (Token::Variable(name), Some(Token::Punctuation('('))) if touches => {
                Node::VariableCall(name, self.arguments(depth)?)
            }
            (Token::Name(sign), Some(Token::Number(digits))) if touches && sign == "-" => {
                self.take().map(|_| Node::Number(sign + &digits))?
            }
            (Token::Name(name), _) if self.begins_term() && prefix(&name).is_some_and(|priority| priority <= limit) => {
                let operand = self.term(prefix(&name).unwrap_or(limit), depth + 1)?;
                Node::Call(name, vec![operand])
            }
            (Token::Name(name) | Token::Quoted(name), _) => Node::Call(name, Vec::new()),
            (Token::Variable(name), _) => Node::Variable(name),
            (Token::Number(digits), _) => Node::Number(digits),
            (Token::Punctuation('['), _) => self.list(depth)?,
            (Token::Punctuation('('), _) => {
                self.term(CLAUSE, depth + 1).and_then(|inner| self.expect(')').map(|()| inner.node))?
            }
            _ => Node::Call(
                "{}".to_owned(),
                vec![self.term(CLAUSE, depth + 1).and_then(|inner| self.expect('}').map(|()| inner))?],
            ),
        };
        Ok(Tree { node, place })
    }

    fn begins_term(&self) -> bool {
        match self.peek() {
            Some(Token::Name(name)) => infix(name).is_none() || prefix(name).is_some(),
            Some(Token::Punctuation(mark)) => "([{".contains(*mark),
            Some(Token::Stop | Token::End) | None => false,
            Some(_) => true,
        }
    }

    fn arguments(&mut self, depth: usize) -> Result<Vec<Tree>, Mistake> {
        self.expect('(')?;
        let items = self.items(depth)?;
        self.expect(')').map(|()| items)
    }

    fn list(&mut self, depth: usize) -> Result<Node, Mistake> {
        let items = if self.peek() == Some(&Token::Punctuation(']')) { Vec::new() } else { self.items(depth)? };
        let tail = if self.eat('|')? { Some(Box::new(self.term(ARGUMENT, depth + 1)?)) } else { None };
        self.expect(']').map(|()| Node::List(items, tail))
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Tree>, Mistake> {
        let mut items = vec![self.term(ARGUMENT, depth + 1)?];
        while self.eat(',')? {
            items.push(self.term(ARGUMENT, depth + 1)?);
        }
        Ok(items)
    }

    fn peek(&self) -> Option<&Token> {
        self.next.as_ref().ok().map(|lexeme| &lexeme.token)
    }

    fn take(&mut self) -> Result<Lexeme, Mistake> {
        self.end = self.lexer.place.byte;
        std::mem::replace(&mut self.next, self.lexer.next())
    }

    fn eat(&mut self, mark: char) -> Result<bool, Mistake> {
        if self.peek() == Some(&Token::Punctuation(mark)) { self.take().map(|_| true) } else { Ok(false) }
    }

    fn expect(&mut self, mark: char) -> Result<(), Mistake> {
        if self.eat(mark)? { Ok(()) } else { Err(self.unexpected(&format!("`{mark}`"))) }
    }

    fn unexpected(&self, wanted: &str) -> Mistake {
        self.next.as_ref().map_or_else(Clone::clone, |next| next.place.mistake(format!("expected {wanted}")))
    }
}
