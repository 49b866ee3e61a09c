//! Prolog text as tokens.

use super::{Dialect, Mistake, Place};

const SYMBOL_CHARACTERS: &str = "+-*/\\^<>=~:.?@#&$!";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    /// A word or a run of symbols, which may be an operator.
    Name(String),
    /// An atom or a string, without its quotes.
    Quoted(String),
    Variable(String),
    Number(String),
    Punctuation(char),
    /// The full stop that ends a clause.
    Stop,
    End,
}

/// A token, where it begins, and what came between it and the one before.
#[derive(Clone, Debug)]
pub(super) struct Lexeme {
    pub(super) token: Token,
    pub(super) place: Place,
    pub(super) follows_space: bool,
    pub(super) begins_line: bool,
}

pub(super) struct Lexer<'a> {
    rest: &'a str,
    pub(super) place: Place,
    dialect: Dialect,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a str, dialect: Dialect) -> Self {
        Self { rest: text, place: Place { line: 1, character: 1, byte: 0 }, dialect }
    }

    /// The next token. After a mistake, at least one character has been passed.
    pub(super) fn next(&mut self) -> Result<Lexeme, Mistake> {
        let before = self.place;
        self.skip_layout()?;
        let place = self.place;
        let (token, length) = token(self.rest).map_err(|cause| {
            self.advance(self.rest.chars().next().map_or(0, char::len_utf8));
            place.mistake(cause)
        })?;
        self.advance(length);
        Ok(Lexeme { token, place, follows_space: place.byte > before.byte, begins_line: place.line > before.line })
    }

    fn skip_layout(&mut self) -> Result<(), Mistake> {
        loop {
            self.advance(self.rest.len() - self.rest.trim_start().len());
            let is_loose_comment =
                self.rest.starts_with("//") || self.rest.starts_with('#') && self.place.character == 1;
            if self.rest.starts_with('%') || self.dialect == Dialect::Loose && is_loose_comment {
                self.advance(self.rest.find('\n').unwrap_or(self.rest.len()));
            } else if let Some(comment) = self.rest.strip_prefix("/*") {
                let start = self.place;
                let end = comment.find("*/");
                self.advance(end.map_or(self.rest.len(), |end| end + 4));
                end.ok_or_else(|| start.mistake("this comment is never closed"))?;
            } else {
                return Ok(());
            }
        }
    }

    fn advance(&mut self, length: usize) {
        let (passed, rest) = self.rest.split_at(length);
        for c in passed.chars() {
            (self.place.line, self.place.character) =
                if c == '\n' { (self.place.line + 1, 1) } else { (self.place.line, self.place.character + 1) };
        }
        (self.rest, self.place.byte) = (rest, self.place.byte + length);
    }
}

fn token(rest: &str) -> Result<(Token, usize), String> {
    let run = |within: &dyn Fn(char) -> bool| &rest[..rest.find(|c| !within(c)).unwrap_or(rest.len())];
    let spelled = |make: fn(String) -> Token, text: &str| Ok((make(text.to_owned()), text.len()));
    match rest.chars().next() {
        None => Ok((Token::End, 0)),
        Some('.') if rest[1..].chars().next().is_none_or(|next| next.is_whitespace() || next == '%') => {
            Ok((Token::Stop, 1))
        }
        Some(mark @ ('(' | ')' | '[' | ']' | '{' | '}' | ',' | '|')) => Ok((Token::Punctuation(mark), 1)),
        Some(';') => spelled(Token::Name, ";"),
        Some(quote @ ('\'' | '"')) => quoted(rest, quote),
        Some('0'..='9') => {
            let number = &rest[..number_length(rest.as_bytes())];
            let word = run(&is_word);
            // Data sets have names such as `1abc`, which Prolog itself would refuse.
            if word.len() > number.len() { spelled(Token::Name, word) } else { spelled(Token::Number, number) }
        }
        Some(first) if first.is_uppercase() || first == '_' => spelled(Token::Variable, run(&is_word)),
        Some(first) if is_word(first) => spelled(Token::Name, run(&is_word)),
        Some('!') if !rest.starts_with("!=") => spelled(Token::Name, "!"),
        Some(first) if SYMBOL_CHARACTERS.contains(first) => {
            spelled(Token::Name, run(&|c| SYMBOL_CHARACTERS.contains(c)))
        }
        Some(other) => Err(format!("unexpected {other:?}")),
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn number_length(bytes: &[u8]) -> usize {
    let digits_from = |start: usize| {
        let count = bytes.iter().skip(start).take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(start + count)
    };
    let mut end = digits_from(0).unwrap_or(0);
    if bytes.get(end) == Some(&b'.') {
        end = digits_from(end + 1).unwrap_or(end);
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        end = digits_from(end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'-' | b'+')))).unwrap_or(end);
    }
    end
}

fn quoted(rest: &str, quote: char) -> Result<(Token, usize), String> {
    let mut name = String::new();
    let mut chars = rest.char_indices().skip(1).peekable();
    while let Some((index, c)) = chars.next_if(|&(_, c)| c != '\n') {
        name.push(match c {
            _ if c == quote && chars.next_if(|&(_, next)| next == quote).is_some() => quote,
            _ if c == quote => return Ok((Token::Quoted(name), index + 1)),
            '\\' => match chars.next().map(|(_, escaped)| escaped) {
                Some('n') => '\n',
                Some('t') => '\t',
                Some('r') => '\r',
                Some('\n') => continue,
                Some(same @ ('\\' | '\'' | '"' | '`')) => same,
                Some('x') => {
                    let hex: String = chars.by_ref().map(|(_, c)| c).take(9).take_while(|&c| c != '\\').collect();
                    u32::from_str_radix(&hex, 16)
                        .ok()
                        .and_then(char::from_u32)
                        .ok_or("a \\x escape names no character")?
                }
                _ => return Err("unknown escape in quotes; write \\\\ for a backslash".to_owned()),
            },
            c => c,
        });
    }
    Err("this quote is never closed".to_owned())
}
