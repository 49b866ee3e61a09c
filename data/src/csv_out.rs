//! Writes delimited text that this crate's reader reads back as it was.

use hornet_logic::canonical_integer;

/// Appends a line. NULL is an empty cell, and all text but plain numbers and words is quoted.
pub(crate) fn push_line<S: AsRef<str>>(text: &mut String, cells: impl IntoIterator<Item = Option<S>>) {
    for (index, cell) in cells.into_iter().enumerate() {
        text.push_str(if index > 0 { "," } else { "" });
        match cell.as_ref().map(AsRef::as_ref) {
            None => {}
            Some(cell) if !cell.is_empty() && cell.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c)) => {
                text.push_str(cell)
            }
            Some(cell) => text.extend(["\"", &cell.replace('"', "\"\""), "\""]),
        }
    }
    text.push('\n');
}

/// Text that a spreadsheet would run as a formula, with the apostrophe that makes it text.
pub(crate) fn defused(cell: String) -> String {
    let is_number = canonical_integer(&cell).is_some() || cell.parse().is_ok_and(f64::is_finite);
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && !is_number { format!("'{cell}") } else { cell }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_quoted_and_formulas_are_defused() {
        let mut text = String::new();
        push_line(
            &mut text,
            [None, Some(""), Some("a\"b,c"), Some("-1.5"), Some("=1+1")]
                .map(|cell| cell.map(|cell| defused(cell.to_owned()))),
        );
        assert_eq!(text, ",\"\",\"a\"\"b,c\",-1.5,\"'=1+1\"\n");
    }
}
