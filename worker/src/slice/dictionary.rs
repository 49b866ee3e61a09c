//! Dense ids for the values of one type. They are local to a slice, and never leave the worker.

use hornet_data::{Kind, Values};
use hornet_logic::{Constant, Error, ErrorKind, Result};

use super::integers::Integers;
use super::locality::Renumbering;
use super::texts::Texts;
use crate::memory::Reservation;

/// A value's number. Ids count from 1.
pub(crate) type Id = u32;

/// The id of NULL, and of every value that the dictionary lacks. It equals nothing.
pub(crate) const NULL: Id = 0;

/// An index needs two more ids than there are values.
const MAX_VALUES: usize = u32::MAX as usize - 2;

pub(crate) struct Dictionary {
    kind: Kind,
    store: Store,
    reservation: Reservation,
    capacity: usize,
}

/// Numbers are kept as their bits.
enum Store {
    Integers(Integers),
    Texts(Box<Texts>),
}

impl Dictionary {
    /// A dictionary that is likely to hold about `expected` values.
    pub(crate) fn new(kind: Kind, expected: usize, reservation: Reservation) -> Self {
        let store = if kind == Kind::Text {
            Store::Texts(Box::new(Texts::new()))
        } else {
            Store::Integers(Integers::new(expected))
        };
        Self { kind, store, reservation, capacity: MAX_VALUES }
    }

    /// One more than the greatest id.
    pub(crate) fn size(&self) -> Id {
        match &self.store {
            Store::Integers(store) => store.values().len() as Id,
            Store::Texts(store) => store.size() as Id,
        }
    }

    /// Replaces `ids` with the id of each value.
    pub(crate) fn find_all(&self, values: &Values, ids: &mut Vec<Id>) {
        ids.clear();
        match (&self.store, values) {
            (Store::Integers(store), Values::Integer(array)) => store.find_all(array.values().iter().copied(), ids),
            (Store::Integers(store), Values::Number(array)) => {
                store.find_all(array.values().iter().map(|&number| bits(number)), ids)
            }
            (Store::Texts(store), Values::Text(array)) => store.find_all(array, ids),
            _ => unreachable!("every column of a type has that type's kind"),
        }
        if let Some(nulls) = values.as_array().nulls().filter(|nulls| nulls.null_count() > 0) {
            ids.iter_mut().zip(nulls).filter(|(_, valid)| !valid).for_each(|(id, _)| *id = NULL);
        }
    }

    /// The id of a constant.
    pub(crate) fn find(&self, text: &str) -> Id {
        let mut ids = Vec::new();
        self.find_all(&Values::parse(self.kind, [Some(text)]), &mut ids);
        ids[0]
    }

    /// Gives ids to the values that have none in `ids` yet.
    pub(crate) fn intern(&mut self, values: &Values, ids: &mut [Id]) -> Result<()> {
        let nulls = values.as_array().nulls();
        for (row, id) in ids.iter_mut().enumerate() {
            if *id != NULL || nulls.is_some_and(|nulls| nulls.is_null(row)) {
                continue;
            }
            *id = match (&mut self.store, values) {
                (Store::Integers(store), Values::Integer(array)) => store.intern(array.value(row)),
                (Store::Integers(store), Values::Number(array)) => store.intern(bits(array.value(row))),
                (Store::Texts(store), Values::Text(array)) => store.intern(array, row),
                _ => unreachable!("every column of a type has that type's kind"),
            };
            if *id as usize > self.capacity {
                let cause =
                    format!("one type has more than {} distinct values within reach; add workers", self.capacity);
                return Err(Error::new(ErrorKind::Memory, cause));
            }
        }
        self.reservation.try_resize(match &self.store {
            Store::Integers(store) => store.bytes(),
            Store::Texts(store) => store.bytes(),
        })
    }

    /// The id of each value, new or not.
    pub(crate) fn intern_all(&mut self, values: &Values) -> Result<Vec<Id>> {
        let mut ids = Vec::new();
        self.find_all(values, &mut ids);
        self.intern(values, &mut ids)?;
        Ok(ids)
    }

    pub(super) fn renumber(&mut self, renumbering: Renumbering) {
        match &mut self.store {
            Store::Integers(store) => store.renumber(renumbering),
            Store::Texts(store) => store.renumber(renumbering),
        }
    }

    /// The values of some ids.
    pub(crate) fn values(&self, ids: impl Iterator<Item = Id>) -> Values {
        let ids = ids.map(|id| (id != NULL).then_some(id as usize));
        match (&self.store, self.kind) {
            (Store::Texts(store), _) => Values::Text(ids.map(|id| id.map(|id| store.text(id))).collect()),
            (Store::Integers(store), Kind::Number) => {
                Values::Number(ids.map(|id| id.map(|id| number(store.values()[id]))).collect())
            }
            (Store::Integers(store), _) => Values::Integer(ids.map(|id| id.map(|id| store.values()[id])).collect()),
        }
    }

    /// A value as a constant.
    pub(crate) fn constant(&self, id: Id) -> Constant {
        match (&self.store, self.kind) {
            (Store::Texts(store), _) => store.text(id as usize).into(),
            (Store::Integers(store), Kind::Number) => number(store.values()[id as usize]).to_string().into(),
            (Store::Integers(store), _) => store.values()[id as usize].to_string().into(),
        }
    }

    /// For each id of a number or an instant, an integer that orders as the values do. That of NULL means nothing.
    pub(crate) fn sort_keys(&self) -> Vec<i64> {
        match (&self.store, self.kind) {
            (Store::Texts(_), _) => Vec::new(),
            (Store::Integers(store), Kind::Number) => {
                store.values().iter().map(|&value| sort_key(number(value))).collect()
            }
            (Store::Integers(store), _) => store.values().to_vec(),
        }
    }
}

/// An integer that orders as the number does, by the method of [`f64::total_cmp`].
pub(crate) fn sort_key(number: f64) -> i64 {
    let bits = bits(number);
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

fn bits(number: f64) -> i64 {
    number.to_bits().cast_signed()
}

fn number(bits: i64) -> f64 {
    f64::from_bits(bits.cast_unsigned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dictionary(kind: Kind) -> Dictionary {
        Dictionary::new(kind, 0, Reservation::unlimited())
    }

    #[test]
    fn ids_survive_the_change_from_pages_to_hashing() {
        let values = Values::Integer(
            [Some(5), None, Some(70_000), Some(5), Some(-1), Some(i64::MAX), Some(70_000)].into_iter().collect(),
        );
        let mut dictionary = dictionary(Kind::Integer);
        let ids = dictionary.intern_all(&values).unwrap();
        assert_eq!(ids, [1, NULL, 2, 1, 3, 4, 2]);
        assert_eq!(dictionary.values(ids.into_iter()), values);
        assert_eq!([dictionary.find("70000"), dictionary.find("6"), dictionary.find("x")], [2, NULL, NULL]);
    }

    #[test]
    fn long_and_short_texts_are_told_apart() {
        let texts =
            ["", "a", "twelve bytes", "twelve bytes and one", "twelve bytes and two", "a", "twelve bytes and one", ""];
        let values = Values::parse(Kind::Text, texts.map(Some));
        let mut dictionary = dictionary(Kind::Text);
        let ids = dictionary.intern_all(&values).unwrap();
        assert_eq!(ids, [1, 2, 3, 4, 5, 2, 4, 1]);
        assert_eq!(dictionary.intern_all(&values).unwrap(), ids);
        assert_eq!(dictionary.values(ids.into_iter()), values);
    }

    #[test]
    fn sort_keys_order_as_numbers_do() {
        assert!([f64::NEG_INFINITY, -2.5, -1e-300, 0.0, 1e-300, 7.0, f64::INFINITY].map(sort_key).is_sorted());
    }

    #[test]
    fn running_out_of_ids_is_an_error() {
        let mut dictionary = Dictionary { capacity: 2, ..dictionary(Kind::Integer) };
        let error = dictionary.intern_all(&Values::Integer(vec![1, 2, 3].into())).unwrap_err();
        assert!(error.message.contains("more than 2 distinct values"));
    }
}
