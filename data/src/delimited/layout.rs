//! Finds the delimiter and the header from the first lines of a file.

use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Dialect;
use super::records::{Record, Records};

/// In order of preference: a comma is the likeliest to be part of a value.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];
const MAX_TITLE_LINES: usize = 10;
const SAMPLE_ROWS: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub(crate) delimiter: u8,
    /// The lines above the header.
    pub(crate) skip_lines: usize,
}

impl Layout {
    pub(super) fn detect(head: &[u8], dialect: &Dialect) -> Result<Self> {
        // Excel states the delimiter on a line of its own.
        let stated = match head {
            [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] => Some(*delimiter),
            _ => None,
        };
        let delimiters = match (dialect.delimiter, stated) {
            (Some(set), _) if !set.is_ascii() || "\"\r\n".contains(set) => {
                return Err(Error::input(format!("csv.delimiter cannot be {set:?}")));
            }
            (Some(set), _) => vec![set as u8],
            (None, Some(stated)) => vec![stated],
            (None, None) => DELIMITERS.to_vec(),
        };
        let first = usize::from(stated.is_some());
        let skips = dialect.skip_lines.map_or(first..=MAX_TITLE_LINES, |skip| skip..=skip);
        let layouts =
            skips.flat_map(|skip_lines| delimiters.iter().map(move |&delimiter| Self { delimiter, skip_lines }));
        let shapes: Vec<(Self, Shape)> = layouts.map(|layout| (layout, layout.shape(head))).collect();
        let is_title = |layout: &Self| dialect.skip_lines.is_some() || layout.skips_only_a_title(head, first);
        if let Some((layout, _)) =
            shapes.iter().find(|(layout, shape)| shape.width > 1 && shape.is_regular && is_title(layout))
        {
            return Ok(*layout);
        }
        // No delimiter gives a regular table. Either a row is faulty, which reading will report,
        // or there is one column.
        let top = &shapes[..delimiters.len()];
        let (layout, shape) = top.iter().max_by_key(|(_, shape)| shape.width).unwrap_or(&shapes[0]);
        let titled = shape.width == 1 && shape.gap_after_header && dialect.skip_lines.is_none();
        Ok(Self { skip_lines: layout.skip_lines + usize::from(titled), ..*layout })
    }

    fn rows(self, head: &[u8]) -> Vec<(u64, usize, usize)> {
        let (mut rows, mut record) = (Vec::new(), Record::default());
        if let Ok(mut records) = Records::new(head, self.delimiter, self.skip_lines) {
            while rows.len() < SAMPLE_ROWS && records.next(&mut record) == Ok(true) {
                rows.push((record.line, record.width(), record.filled_width()));
            }
        }
        rows
    }

    fn shape(self, head: &[u8]) -> Shape {
        let rows = self.rows(head);
        let width = rows.first().map_or(0, |&(_, _, filled)| filled);
        Shape {
            width,
            is_regular: rows.iter().all(|&(_, cells, filled)| cells >= width && filled <= width)
                && (rows.len() > 1 || self.skip_lines == 0),
            gap_after_header: matches!(rows[..], [(1, ..), (second, ..), (third, ..), ..] if second > 2 && third == second + 1),
        }
    }

    /// A title is narrower than the header. A line as wide is data, and is never dropped.
    fn skips_only_a_title(self, head: &[u8], first: usize) -> bool {
        let width = self.shape(head).width;
        let above = Self { skip_lines: first, ..self }.rows(head);
        above
            .iter()
            .take_while(|(line, ..)| *line <= self.skip_lines as u64)
            .all(|&(_, _, filled)| filled == 1 || filled + 1 < width)
    }
}

struct Shape {
    width: usize,
    is_regular: bool,
    /// A blank line follows the first line only: with one column, the mark of a title.
    gap_after_header: bool,
}
