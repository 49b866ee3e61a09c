//! Prolog text as tokens.

use crate::{Error, Op, Result, print::symbol};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    /// An atom, without its quotes.
    Name(String),
    Variable(String),
    Number(String),
    Op(Op),
    Punctuation(&'static str),
    End,
}

/// Longer spellings come before their prefixes.
const OPERATORS: [Op; 6] = [Op::Differs, Op::AtMost, Op::AtLeast, Op::Equal, Op::Less, Op::Greater];
const PUNCTUATION: [&str; 6] = [":-", "\\+", "(", ")", ",", "."];

/// The tokens, each with the number of characters before it. The last is [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(Token, usize)>> {
    let (mut tokens, mut rest, mut place) = (Vec::new(), text, 0);
    while let Some(first) = rest.chars().next() {
        let length = if first.is_whitespace() {
            first.len_utf8()
        } else if first == '%' {
            rest.find('\n').unwrap_or(rest.len())
        } else {
            let (token, length) = token(rest, first).map_err(|cause| error_at(place, &cause))?;
            tokens.push((token, place));
            length
        };
        place += rest[..length].chars().count();
        rest = &rest[length..];
    }
    tokens.push((Token::End, place));
    Ok(tokens)
}

pub(super) fn error_at(place: usize, cause: &str) -> Error {
    Error::input(format!("at character {}: {cause}", place + 1))
}

fn token(rest: &str, first: char) -> Result<(Token, usize), String> {
    if let Some(op) = OPERATORS.into_iter().find(|&op| rest.starts_with(symbol(op))) {
        return Ok((Token::Op(op), symbol(op).len()));
    }
    if let Some(mark) = PUNCTUATION.into_iter().find(|mark| rest.starts_with(mark)) {
        return Ok((Token::Punctuation(mark), mark.len()));
    }
    if first == '\'' {
        return quoted(rest);
    }
    if let Some(length) = number_length(rest.as_bytes()) {
        return Ok((Token::Number(rest[..length].to_owned()), length));
    }
    match rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len()) {
        0 => Err(format!("unexpected `{first}`")),
        length if first.is_uppercase() || first == '_' => Ok((Token::Variable(rest[..length].to_owned()), length)),
        length => Ok((Token::Name(rest[..length].to_owned()), length)),
    }
}

fn number_length(bytes: &[u8]) -> Option<usize> {
    let digits_from = |start: usize| {
        let count = bytes.iter().skip(start).take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(start + count)
    };
    let mut end = digits_from(usize::from(bytes[0] == b'-'))?;
    if bytes.get(end) == Some(&b'.') {
        end = digits_from(end + 1).unwrap_or(end);
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        end = digits_from(end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'-' | b'+')))).unwrap_or(end);
    }
    Some(end)
}

fn quoted(rest: &str) -> Result<(Token, usize), String> {
    let mut name = String::new();
    let mut chars = rest.char_indices().skip(1).peekable();
    while let Some((index, c)) = chars.next() {
        name.push(match c {
            '\'' if chars.next_if(|&(_, next)| next == '\'').is_some() => '\'',
            '\'' => return Ok((Token::Name(name), index + 1)),
            '\\' => match chars.next().map(|(_, escaped)| escaped) {
                Some('n') => '\n',
                Some('t') => '\t',
                Some('r') => '\r',
                Some(same @ ('\\' | '\'' | '"')) => same,
                Some('x') => {
                    let hex: String = chars.by_ref().map(|(_, c)| c).take_while(|&c| c != '\\').collect();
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
