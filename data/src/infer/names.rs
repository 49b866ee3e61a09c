//! Names for types and relations, and what a column's name suggests.

use std::collections::BTreeSet;

/// `InvoiceLine` and `order-items` as `invoice_line` and `order_items`.
pub(crate) fn snake(name: &str) -> String {
    let (mut out, mut previous) = (String::new(), '_');
    for c in name.chars() {
        if c.is_uppercase() && previous.is_lowercase() || !c.is_alphanumeric() && previous.is_alphanumeric() {
            out.push('_');
        }
        out.extend(c.to_lowercase().filter(|c| c.is_alphanumeric()));
        previous = c;
    }
    Some(out.trim_end_matches('_')).filter(|out| !out.is_empty()).unwrap_or("unnamed").to_owned()
}

/// The name, with a number after it if it is taken.
pub(crate) fn unique(name: String, taken: &mut BTreeSet<String>) -> String {
    let mut names = std::iter::once(name.clone()).chain((2..).map(|number| format!("{name}_{number}")));
    names.find(|name| taken.insert(name.clone())).unwrap_or(name)
}

/// A file's name without its endings.
pub(crate) fn stem(file: &str) -> &str {
    let file = file.strip_suffix(".gz").unwrap_or(file);
    file.rsplit_once('.').map_or(file, |(stem, _)| stem)
}

/// A rough English singular, in snake case.
pub(super) fn singular(name: &str) -> String {
    let name = snake(name);
    let endings = [("ies", "y"), ("sses", "ss"), ("xes", "x"), ("ches", "ch"), ("ss", "ss"), ("us", "us"), ("s", "")];
    let found = endings.iter().find_map(|(plural, one)| {
        name.strip_suffix(plural).filter(|rest| rest.len() > 1).map(|rest| format!("{rest}{one}"))
    });
    found.unwrap_or(name)
}

/// What a name such as `customer_id` or `CustomerNo` is the id of: nothing for a bare `id`.
pub(super) fn identifies(column: &str) -> Option<String> {
    let name = snake(column);
    let suffixes = ["id", "key", "code", "no", "nr", "num", "number", "uuid", "ref", "fk", "pk"];
    let owner = suffixes
        .iter()
        .find_map(|suffix| if name == *suffix { Some("") } else { name.strip_suffix(suffix)?.strip_suffix('_') });
    owner.or_else(|| name.strip_prefix("id_")).map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_made_plain() {
        assert_eq!(
            ["IsCar", "order-items", "unit price (€)", "A1", "%"].map(snake),
            ["is_car", "order_items", "unit_price", "a1", "unnamed"]
        );
        assert_eq!(
            ["Categories", "addresses", "status", "orders"].map(singular),
            ["category", "address", "status", "order"]
        );
        assert_eq!(
            ["SupportRepId", "id", "paid"].map(identifies),
            [Some("support_rep".to_owned()), Some(String::new()), None]
        );
    }
}
