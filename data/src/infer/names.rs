//! What a column's name suggests.

use std::collections::BTreeSet;

use hornet_logic::english::snake;

const ID_WORDS: [&str; 6] = ["id", "key", "uuid", "guid", "fk", "pk"];
/// These name things too, but often things that have no table.
const CODE_WORDS: [&str; 6] = ["code", "no", "nr", "num", "number", "ref"];
const OTHER_IDS: [&str; 9] = ["zip", "zipcode", "postcode", "phone", "ssn", "isbn", "ean", "sku", "iban"];
const ENDS_IN_ID: &str = "acid aid amid android arid avoid bid braid centroid covid did fluid grid humid hybrid invalid kid laid lid lipid \
    liquid maid mermaid mid paid plaid prepaid pyramid raid rapid repaid rigid said solid steroid thyroid unpaid valid void";
const HIERARCHY: &str = "ancestor boss father manager mentor mgr mother next parent predecessor previous referred referrer replies reply reports supervisor";
const BIRTH: &str = "birth birthdate birthday born dob geboren geburtsdatum geburtstag nacimiento naissance";
const CHANGE: &str = "changed edited loaded modified modifieddate synced update updated";
const END: &str = "cancelled canceled closed deadline deleted due end ended ends expiration expires expiry finished required returned shipped to until";

/// The name, with a number after it if it is taken.
pub(crate) fn unique(name: String, taken: &mut BTreeSet<String>) -> String {
    let mut names = std::iter::once(name.clone()).chain((2..).map(|number| format!("{name}_{number}")));
    names.find(|name| taken.insert(name.clone())).unwrap_or(name)
}

/// What a name such as `customer_id`, `CustomerNo` or `userid2` is the id of: nothing for a bare `id`.
pub(super) fn identifies(column: &str) -> Option<String> {
    owner(column, &ID_WORDS).or_else(|| owner(column, &CODE_WORDS))
}

/// The same, if the name says that it is a key and not only a code.
pub(super) fn is_key_of(column: &str) -> Option<String> {
    owner(column, &ID_WORDS)
}

fn owner(column: &str, words: &[&str]) -> Option<String> {
    let name = stem(column);
    let parted = |word: &&str| if name == *word { Some("") } else { name.strip_suffix(word)?.strip_suffix('_') };
    let last = name.rsplit('_').next().unwrap_or_default();
    let is_word = ENDS_IN_ID
        .split(' ')
        .chain(["donkey", "hockey", "jockey", "monkey", "turkey", "whiskey"])
        .any(|word| word == last);
    let joined = || {
        ["id", "key"].iter().filter(|word| words.contains(word) && !is_word).find_map(|word| name.strip_suffix(word))
    };
    words.iter().find_map(parted).or_else(|| name.strip_prefix("id_")).or_else(joined).map(str::to_owned)
}

/// In snake case, and without the digit that tells `GeneID1` from `GeneID2`.
pub(super) fn stem(column: &str) -> String {
    let name = snake(column);
    let short = name.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches('_');
    if short.ends_with("id") { short.to_owned() } else { name }
}

/// Whether its values name things, so that their order means nothing.
pub(super) fn is_id(column: &str) -> bool {
    identifies(column).is_some() || snake(column).rsplit('_').next().is_some_and(|last| OTHER_IDS.contains(&last))
}

/// Whether it is called as programs call a column that only counts the rows.
pub(super) fn is_index(column: &str) -> bool {
    ["", "index", "level_0", "__index_level_0__", "__null_dask_index__", "...1", "X", "column0"].contains(&column)
        || column.starts_with("Unnamed: ")
}

/// Whether it suggests another row of the same table.
pub(super) fn is_hierarchy(column: &str) -> bool {
    has_word(column, HIERARCHY)
}

/// Whether it names a part that some other thing plays, as `approved_by` does.
pub(super) fn is_role(column: &str) -> bool {
    let name = snake(column);
    is_key_of(column).is_some_and(|owner| !owner.is_empty())
        || name.ends_with("_by")
        || name.ends_with("_to")
        || is_hierarchy(column)
}

pub(super) fn is_year(column: &str) -> bool {
    has_word(column, "year yr")
}

pub(super) fn is_birth(column: &str) -> bool {
    has_word(column, BIRTH)
}

/// Whether it is when a row was last written, which says little of when its event took place.
pub(super) fn is_change(column: &str) -> bool {
    has_word(column, CHANGE)
}

pub(super) fn is_end(column: &str) -> bool {
    has_word(column, END)
}

fn has_word(column: &str, words: &str) -> bool {
    snake(column).split('_').any(|own| words.split(' ').any(|word| word == own))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_says_what_it_is_the_id_of() {
        let owners = ["SupportRepId", "id", "movieid", "GeneID2", "id_student", "custkey", "paid", "amount_paid", "a4"]
            .map(identifies);
        let expected = [
            Some("support_rep"),
            Some(""),
            Some("movie"),
            Some("gene"),
            Some("student"),
            Some("cust"),
            None,
            None,
            None,
        ];
        assert_eq!(owners.each_ref().map(Option::as_deref), expected);
    }
}
