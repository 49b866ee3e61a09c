//! A data set as protobuf, which is how it goes to a worker.
//!
//! Each `write` names every field of its type, so a new field does not compile until it is sent.

mod files;
mod origins;
mod schema;
#[cfg(test)]
mod tests;

use hornet_logic::statistics::{FanOuts, Statistics};
use hornet_logic::{Error, RelationId, Result};
use prost::Message;

use super::{Dataset, Dating, Examples, Holdout, Kind, Source};
use crate::Folding;
use crate::aside::Aside;
use crate::filter::{End, Filter};

#[allow(unreachable_pub, clippy::all, reason = "generated")]
mod pb {
    include!(concat!(env!("OUT_DIR"), "/hornet.dataset.rs"));
}

#[doc(hidden)]
impl Dataset {
    /// The form in which it goes to a worker. Equal data sets give equal bytes.
    pub fn to_protobuf(&self) -> Result<Vec<u8>> {
        let Self {
            schema,
            kinds,
            train,
            test,
            folds,
            holdout,
            folding,
            relations,
            parents,
            statistics,
            seed,
            database: _,
            _sessions,
        } = self;
        let fan_outs = |(relation, _): (RelationId, _)| {
            let FanOuts { columns, key } = statistics.of(relation)?;
            Some(pb::FanOuts { relation: relation.0, columns: columns.clone(), key: write_sizes(key) })
        };
        let mut lists = Vec::new();
        let message = pb::Dataset {
            schema: Some(schema::write(schema)?),
            kinds: kinds.iter().map(|&kind| write_kind(kind)).collect(),
            train: Some(write_examples(train, &mut lists)),
            test: test.as_ref().map(|test| write_examples(test, &mut lists)),
            folds: folds.iter().map(|fold| write_examples(fold, &mut lists)).collect(),
            holdout: holdout.map(|holdout| match holdout {
                Holdout::Dealt { folds, fold } => {
                    pb::dataset::Holdout::Dealt(pb::Dealt { folds: folds as u64, fold: fold as u64 })
                }
                Holdout::Listed(fold) => pb::dataset::Holdout::Listed(fold as u64),
            }),
            relations: relations.iter().map(|source| write_source(source, &mut lists)).collect(),
            parents: parents.iter().map(|source| write_source(source, &mut lists)).collect(),
            statistics: schema.predicates().filter_map(fan_outs).collect(),
            seed: *seed,
            folding: match *folding {
                (Folding::Random, _) => None,
                (Folding::Time, _) => Some(pb::dataset::Folding::ByTime(true)),
                (Folding::Groups, by) => Some(pb::dataset::Folding::ByGroups(pb::Groups {
                    relation: by.map(|(relation, _)| relation.0),
                    argument: by.map_or(0, |(_, argument)| argument as u64),
                })),
            },
            file_lists: lists.into_iter().map(files::write_list).collect(),
        };
        Ok(message.encode_to_vec())
    }

    /// Reads what [`Dataset::to_protobuf`] wrote.
    pub fn from_protobuf(bytes: &[u8]) -> Result<Self> {
        let message = pb::Dataset::decode(bytes).map_err(malformed)?;
        let schema = schema::read(required(message.schema, "schema")?)?;
        let lists = all(message.file_lists, files::read_list)?;
        let mut statistics = Statistics::default();
        for pb::FanOuts { relation, columns, key } in message.statistics {
            if relation as usize >= schema.predicates().count() {
                return Err(malformed(format!("it has no relation {relation}")));
            }
            statistics.set(RelationId(relation), FanOuts { columns, key: all(key, size)? });
        }
        let holdout = match message.holdout {
            Some(pb::dataset::Holdout::Dealt(pb::Dealt { folds, fold })) => {
                Some(Holdout::Dealt { folds: size(folds)?, fold: size(fold)? })
            }
            Some(pb::dataset::Holdout::Listed(fold)) => Some(Holdout::Listed(size(fold)?)),
            None => None,
        };
        Ok(Self {
            schema,
            kinds: all(message.kinds, read_kind)?,
            train: read_examples(required(message.train, "training examples")?, &lists)?,
            test: message.test.map(|test| read_examples(test, &lists)).transpose()?,
            folds: all(message.folds, |fold| read_examples(fold, &lists))?,
            holdout,
            folding: match message.folding {
                None => (Folding::Random, None),
                Some(pb::dataset::Folding::ByTime(_)) => (Folding::Time, None),
                Some(pb::dataset::Folding::ByGroups(pb::Groups { relation, argument })) => {
                    (Folding::Groups, relation.map(RelationId).zip(Some(size(argument)?)))
                }
            },
            relations: all(message.relations, |source| read_source(source, &lists))?,
            parents: all(message.parents, |source| read_source(source, &lists))?,
            statistics,
            seed: message.seed,
            database: Aside::default(),
            _sessions: Aside::default(),
        })
    }
}

fn write_examples<'a>(examples: &'a Examples, lists: &mut files::Written<'a>) -> pb::Examples {
    let Examples { positive, negative } = examples;
    pb::Examples {
        positive: Some(write_source(positive, lists)),
        negative: negative.as_ref().map(|negative| write_source(negative, lists)),
    }
}

fn read_examples(message: pb::Examples, lists: &files::Read) -> Result<Examples> {
    Ok(Examples {
        positive: read_source(required(message.positive, "positive examples")?, lists)?,
        negative: message.negative.map(|negative| read_source(negative, lists)).transpose()?,
    })
}

fn write_source<'a>(source: &'a Source, lists: &mut files::Written<'a>) -> pb::Source {
    let Source { location, relation, names, table, dating, files, filter, inline, slots, is_snapshot, held: _ } =
        source;
    pb::Source {
        location: location.as_str().to_owned(),
        relation: relation.0,
        names: names.clone(),
        table: table.clone(),
        dating: dating.iter().map(|&dating| write_dating(dating)).collect(),
        file_list: files::index_of(files, lists) as u64,
        readings: files::write_readings(files),
        filter: filter.as_ref().map(write_filter),
        inline: inline.iter().map(|row| pb::Texts { texts: row.clone() }).collect(),
        slots: write_sizes(slots),
        is_snapshot: *is_snapshot,
    }
}

fn read_source(message: pb::Source, lists: &files::Read) -> Result<Source> {
    let list = required(lists.get(size(message.file_list)?), "such list of files")?;
    Ok(Source {
        location: files::read_location(&message.location)?,
        relation: RelationId(message.relation),
        names: message.names,
        table: message.table,
        dating: all(message.dating, read_dating)?,
        files: files::read_readings(list, message.readings)?,
        filter: message.filter.map(read_filter),
        inline: message.inline.into_iter().map(|row| row.texts).collect(),
        slots: all(message.slots, size)?,
        is_snapshot: message.is_snapshot,
        held: Aside::default(),
    })
}

fn write_filter(filter: &Filter) -> pb::Filter {
    let Filter { column, from, to, values, is_complement } = filter;
    let end = |End { number, is_date }| pb::End { number, is_date };
    pb::Filter {
        column: column.clone(),
        from: from.map(end),
        to: to.map(end),
        values: values.clone().map(|texts| pb::Texts { texts }),
        is_complement: *is_complement,
    }
}

fn read_filter(message: pb::Filter) -> Filter {
    let end = |pb::End { number, is_date }| End { number, is_date };
    Filter {
        column: message.column,
        from: message.from.map(end),
        to: message.to.map(end),
        values: message.values.map(|values| values.texts),
        is_complement: message.is_complement,
    }
}

/// Defines the functions that write a value as a protobuf enum and read it back, from one table of both.
macro_rules! enumeration {
    ($write:ident, $read:ident, $type:ty, $message:ident { $(($($value:tt)*) => $name:ident,)* }) => {
        fn $write(value: $type) -> i32 {
            match value {
                $($($value)* => pb::$message::$name.into(),)*
            }
        }

        fn $read(number: i32) -> Result<$type> {
            Ok(match number.try_into().map_err(malformed)? {
                $(pb::$message::$name => $($value)*,)*
            })
        }
    };
}
use enumeration;

enumeration!(write_kind, read_kind, Kind, Kind {
    (Kind::Integer) => Integer,
    (Kind::Text) => Text,
    (Kind::Number) => Number,
});

enumeration!(write_dating, read_dating, Dating, Dating {
    (Dating::Empty) => Empty,
    (Dating::Microseconds) => Microseconds,
    (Dating::Nanoseconds) => Nanoseconds,
    (Dating::Any) => Any,
    (Dating::Undated) => Undated,
});

fn all<M, T>(messages: Vec<M>, read: impl FnMut(M) -> Result<T>) -> Result<Vec<T>> {
    messages.into_iter().map(read).collect()
}

fn write_sizes(sizes: &[usize]) -> Vec<u64> {
    sizes.iter().map(|&size| size as u64).collect()
}

fn size(number: u64) -> Result<usize> {
    number.try_into().map_err(malformed)
}

fn required<T>(part: Option<T>, name: &str) -> Result<T> {
    part.ok_or_else(|| malformed(format!("it has no {name}")))
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the data set is malformed: {cause}"))
}
