//! Splits text into records. The CSV crates do not say whether a cell was quoted, which is what
//! tells NULL from the empty string, and they read on past a quote that is never closed.

use std::io::{BufRead, BufReader, Read};

use hornet_logic::{Error, Result};

use super::text::from_io;

/// The longest record, in bytes.
pub(super) const MAX_RECORD: usize = 16 << 20;

/// The cells of one record.
#[derive(Default)]
pub(super) struct Record {
    text: String,
    /// Where each cell ends in `text`, and whether it was quoted.
    cells: Vec<(usize, bool)>,
    /// The cells that spaces came before.
    indented: Vec<usize>,
    /// The line on which it begins.
    pub(super) line: u64,
}

impl Record {
    pub(super) fn width(&self) -> usize {
        self.cells.len()
    }

    /// The width without NULLs at the end.
    pub(super) fn filled_width(&self) -> usize {
        (0..self.width()).rfind(|&column| self.cell(column).is_some()).map_or(0, |last| last + 1)
    }

    /// Whether a cell that is not quoted has padding.
    pub(super) fn has_spaces(&self, column: usize) -> bool {
        let (end, quoted) = self.cells[column];
        !quoted && (self.text[..end].ends_with([' ', '\t']) || self.indented.binary_search(&column).is_ok())
    }

    /// A cell without its quotes or its padding. One that is empty and not quoted is NULL.
    pub(super) fn cell(&self, column: usize) -> Option<&str> {
        let (end, quoted) = self.cells[column];
        let cell = &self.text[column.checked_sub(1).map_or(0, |previous| self.cells[previous].0)..end];
        if quoted { Some(cell) } else { Some(cell.trim()).filter(|cell| !cell.is_empty()) }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    Bare,
    Quoted,
    /// Just after a quote inside a quoted cell.
    Quote,
    Closed,
}

pub(super) struct Records<R> {
    source: BufReader<R>,
    delimiter: u8,
    line: u64,
    after_return: bool,
}

impl<R: Read> Records<R> {
    pub(super) fn new(source: R, delimiter: u8, skip_lines: usize) -> Result<Self> {
        let mut records =
            Self { source: BufReader::with_capacity(64 * 1024, source), delimiter, line: 1, after_return: false };
        while records.line <= skip_lines as u64 && records.byte()?.is_some() {}
        Ok(records)
    }

    /// Reads the next record that has a value in it.
    pub(super) fn next(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            let more = self.read(record)?;
            if record.filled_width() > 0 || !more {
                return Ok(record.filled_width() > 0);
            }
        }
    }

    /// Reads one record, and says whether the text goes on.
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        let mut text = std::mem::take(&mut record.text).into_bytes();
        text.clear();
        record.cells.clear();
        record.indented.clear();
        record.line = self.line;
        let mistake = |line: u64, cause: &str| Err(Error::input(format!("line {line}: {cause}")));
        let mut state = State::Start;
        let more = loop {
            let byte = self.byte()?;
            state = match (state, byte) {
                (State::Quoted, None) => return mistake(record.line, "a quote is never closed"),
                (State::Quoted, Some(b'"')) => State::Quote,
                (State::Quote, Some(byte @ b'"')) | (State::Quoted, Some(byte)) => {
                    text.push(byte);
                    State::Quoted
                }
                (_, byte) if byte.is_none_or(|byte| byte == b'\n' || byte == self.delimiter) => {
                    record.cells.push((text.len(), matches!(state, State::Quote | State::Closed)));
                    if byte != Some(self.delimiter) {
                        break byte.is_some();
                    }
                    State::Start
                }
                (State::Start, Some(b' ' | b'\t')) => {
                    if record.indented.last() != Some(&record.cells.len()) {
                        record.indented.push(record.cells.len());
                    }
                    State::Start
                }
                (State::Start, Some(b'"')) => State::Quoted,
                (State::Quote | State::Closed, Some(b' ' | b'\t')) => State::Closed,
                (State::Quote | State::Closed, _) => {
                    return mistake(self.line, "text follows a closing quote; write a quote inside a cell as \"\"");
                }
                (State::Start | State::Bare, byte) => {
                    text.extend(byte);
                    State::Bare
                }
            };
            if state == State::Bare {
                // Most bytes are within bare cells, where none of these can be special.
                let is_plain = |byte: &&u8| **byte > 0x1a && **byte != self.delimiter;
                let length = self.source.buffer().iter().take_while(is_plain).count();
                text.extend_from_slice(&self.source.buffer()[..length]);
                self.source.consume(length);
            }
            if text.len() + record.cells.len() > MAX_RECORD {
                return mistake(record.line, "the row is longer than 16 MiB; is a quote left open?");
            }
        };
        record.text = String::from_utf8(text).map_err(|_| Error::input(format!("line {}: not text", record.line)))?;
        Ok(more)
    }

    /// The next byte, with every kind of line end as `\n`.
    #[inline]
    fn byte(&mut self) -> Result<Option<u8>> {
        loop {
            let Some(&byte) = self.source.fill_buf().map_err(from_io)?.first() else { return Ok(None) };
            self.source.consume(1);
            let after_return = std::mem::replace(&mut self.after_return, byte == b'\r');
            match byte {
                b'\n' if after_return => {}
                b'\n' | b'\r' => {
                    self.line += 1;
                    return Ok(Some(b'\n'));
                }
                // DOS ends a file with Ctrl-Z.
                0x1a if self.source.fill_buf().map_err(from_io)?.is_empty() => return Ok(None),
                byte => return Ok(Some(byte)),
            }
        }
    }
}
