//! Names as words.

/// `InvoiceLine` and `order-items` as `invoice_line` and `order_items`.
pub fn snake(name: &str) -> String {
    let mut out = String::new();
    let mut previous = '_';
    for c in name.chars() {
        if c.is_uppercase() && previous.is_lowercase() || !c.is_alphanumeric() && previous.is_alphanumeric() {
            out.push('_');
        }
        out.extend(c.to_lowercase().filter(|c| c.is_alphanumeric()));
        previous = c;
    }
    match out.trim_end_matches('_') {
        "" => "unnamed".to_owned(),
        name => name.to_owned(),
    }
}

/// A rough singular, in snake case.
pub fn singular(name: &str) -> String {
    let name = snake(name);
    let endings = [("ies", "y"), ("sses", "ss"), ("xes", "x"), ("ches", "ch"), ("ss", "ss"), ("us", "us"), ("s", "")];
    let found = endings.iter().find_map(|(plural, one)| {
        name.strip_suffix(plural).filter(|rest| rest.len() > 1).map(|rest| format!("{rest}{one}"))
    });
    found.unwrap_or(name)
}

/// `invoice_line` as `InvoiceLine`, if that can name a variable in every Prolog.
pub(crate) fn capitalised(name: &str) -> Option<String> {
    let word = |word: &str| Some(word.get(..1)?.to_ascii_uppercase() + &word[1..]);
    let name = snake(name);
    let is_usable = name.is_ascii() && name.starts_with(|first: char| first.is_ascii_lowercase());
    is_usable.then(|| name.split('_').filter_map(word).collect())
}

/// A noun with `a` or `an` before it.
pub(crate) fn indefinite(noun: &str) -> String {
    let is_vowel = noun.starts_with(['a', 'e', 'i', 'o', 'u'])
        && !["use", "uni", "eu"].iter().any(|start| noun.starts_with(start));
    format!("{} {noun}", if is_vowel { "an" } else { "a" })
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
        assert_eq!(["invoice line", "2b", "größe"].map(capitalised), [Some("InvoiceLine".to_owned()), None, None]);
    }
}
