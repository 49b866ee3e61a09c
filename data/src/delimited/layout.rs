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
    #[serde(default)]
    pub(crate) header: Header,
}

/// What the first line is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Header {
    /// A name for each column.
    #[default]
    Named,
    /// A row.
    Absent,
    /// A name for each column but the first, as R writes it.
    AfterRowNames,
}

impl Layout {
    pub(super) fn detect(head: &[u8], dialect: &Dialect) -> Result<Self> {
        let layout = Self::detect_delimiter(head, dialect)?;
        let first = layout.records(head).into_iter().next().unwrap_or_default();
        let cells = || (0..first.width()).map(|column| first.cell(column).unwrap_or_default());
        // pandas names its columns 0, 1 and so on if nobody else has.
        let is_counting = cells().zip(0..).all(|(cell, number): (_, usize)| cell == number.to_string());
        let is_number = |cell: &str| cell.parse().is_ok_and(f64::is_finite);
        let is_row = first.width() > 0 && cells().all(is_number) && !(is_counting && first.width() > 1);
        Ok(if dialect.header.unwrap_or(!is_row) { layout } else { Self { header: Header::Absent, ..layout } })
    }

    fn detect_delimiter(head: &[u8], dialect: &Dialect) -> Result<Self> {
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
            (None, None) if has_names_between_spaces(head) => vec![b' '],
            (None, None) => DELIMITERS.to_vec(),
        };
        let first = usize::from(stated.is_some());
        let skips = dialect.skip_lines.map_or(first..=MAX_TITLE_LINES, |skip| skip..=skip);
        let layouts = skips.flat_map(|skip_lines| {
            delimiters.iter().map(move |&delimiter| Self { delimiter, skip_lines, header: Header::Named })
        });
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
        if let Some((layout, _)) = top.iter().find(|(_, shape)| shape.width > 1 && shape.has_row_names) {
            return Ok(Self { header: Header::AfterRowNames, ..*layout });
        }
        let (layout, shape) = top.iter().max_by_key(|(_, shape)| shape.width).unwrap_or(&shapes[0]);
        let titled = shape.width == 1 && shape.gap_after_header && dialect.skip_lines.is_none();
        Ok(Self { skip_lines: layout.skip_lines + usize::from(titled), ..*layout })
    }

    fn records(self, head: &[u8]) -> Vec<Record> {
        let Ok(mut records) = Records::new(head, self.delimiter, self.skip_lines) else { return Vec::new() };
        let next = || {
            let mut record = Record::default();
            (records.next(&mut record) == Ok(true)).then_some(record)
        };
        std::iter::from_fn(next).take(SAMPLE_ROWS).collect()
    }

    fn rows(self, head: &[u8]) -> Vec<(u64, usize, usize)> {
        self.records(head).iter().map(|record| (record.line, record.width(), record.filled_width())).collect()
    }

    fn shape(self, head: &[u8]) -> Shape {
        let rows = self.rows(head);
        let width = rows.first().map_or(0, |&(_, _, filled)| filled);
        Shape {
            width,
            is_regular: rows.iter().all(|&(_, cells, filled)| cells >= width && filled <= width)
                && (rows.len() > 1 || self.skip_lines == 0),
            has_row_names: rows.len() > 2 && rows[1..].iter().all(|&(_, cells, _)| cells == width + 1),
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

/// Whether the first line is like `"id" "name"`, as R writes it by default.
fn has_names_between_spaces(head: &[u8]) -> bool {
    let line = head.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    let mut gaps = line.split(|&byte| byte == b'"').step_by(2);
    line.starts_with(b"\"") && gaps.clone().any(|gap| gap == b" ") && gaps.all(|gap| gap.is_empty() || gap == b" ")
}

struct Shape {
    width: usize,
    is_regular: bool,
    /// Every row has one cell more than the header.
    has_row_names: bool,
    /// A blank line follows the first line only: with one column, the mark of a title.
    gap_after_header: bool,
}
