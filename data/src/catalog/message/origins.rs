//! The origins of arguments as protobuf.

use hornet_logic::Result;

use super::pb::origin::Kind;
use super::pb::{self, Way};
use super::{all, malformed, read_kind, required, size, write_kind, write_sizes};
use crate::catalog::Origin;
use crate::delimited::{DateOrder, Decimal, Spelling};

pub(super) fn write(origin: &Origin) -> pb::Origin {
    let inner = |origin: &Origin| Some(Box::new(write(origin)));
    let kind = match origin {
        &Origin::Column(index, spelling) => {
            Kind::Column(pb::FileColumn { index: index as u64, spelling: write_spelling(spelling) })
        }
        Origin::Partition(value) => Kind::Partition(pb::Partition { value: value.clone() }),
        Origin::Field(column, path) => Kind::Field(pb::Field { column: *column as u64, path: write_sizes(path) }),
        &Origin::Counter { first, step } => Kind::Counter(pb::Counter { first, step }),
        Origin::Respelled { of, spelling, nulls } => Kind::Respelled(Box::new(pb::Respelled {
            of: inner(of),
            spelling: write_spelling(*spelling),
            nulls: nulls.clone(),
        })),
        Origin::Tuple(parts) => Kind::Tuple(pb::Origins { parts: parts.iter().map(write).collect() }),
        Origin::Latest(parts) => Kind::Latest(pb::Origins { parts: parts.iter().map(write).collect() }),
        Origin::Parent { key, kind, parent } => {
            Kind::Parent(Box::new(pb::Parent { key: inner(key), kind: write_kind(*kind), parent: *parent as u64 }))
        }
    };
    pb::Origin { kind: Some(kind) }
}

pub(super) fn read(message: pb::Origin) -> Result<Origin> {
    let inner = |origin: Option<Box<pb::Origin>>| read(*required(origin, "origin")?).map(Box::new);
    Ok(match required(message.kind, "kind of origin")? {
        Kind::Column(column) => Origin::Column(size(column.index)?, read_spelling(column.spelling)?),
        Kind::Partition(partition) => Origin::Partition(partition.value),
        Kind::Field(field) => Origin::Field(size(field.column)?, all(field.path, size)?),
        Kind::Counter(pb::Counter { first, step }) => Origin::Counter { first, step },
        Kind::Respelled(own) => {
            Origin::Respelled { of: inner(own.of)?, spelling: read_spelling(own.spelling)?, nulls: own.nulls }
        }
        Kind::Tuple(tuple) => Origin::Tuple(all(tuple.parts, read)?),
        Kind::Latest(times) => Origin::Latest(all(times.parts, read)?),
        Kind::Parent(own) => {
            Origin::Parent { key: inner(own.key)?, kind: read_kind(own.kind)?, parent: size(own.parent)? }
        }
    })
}

fn write_spelling(spelling: Spelling) -> Option<pb::Spelling> {
    let (way, first_year) = match spelling {
        Spelling::Text => return None,
        Spelling::Integer => (Way::Integer, 0),
        Spelling::Number(Decimal::Point) => (Way::DecimalPoint, 0),
        Spelling::Number(Decimal::Comma) => (Way::DecimalComma, 0),
        Spelling::Date(DateOrder::Dmy, year) => (Way::DayFirst, year),
        Spelling::Date(DateOrder::Mdy, year) => (Way::MonthFirst, year),
        Spelling::Digits => (Way::Digits, 0),
        Spelling::Boolean => (Way::Boolean, 0),
        Spelling::Iso => (Way::Iso, 0),
        Spelling::Clock => (Way::Clock, 0),
    };
    Some(pb::Spelling { way: way.into(), first_year: first_year.into() })
}

fn read_spelling(message: Option<pb::Spelling>) -> Result<Spelling> {
    let pb::Spelling { way, first_year } = message.unwrap_or_default();
    let year = first_year.try_into().map_err(malformed)?;
    Ok(match way.try_into().map_err(malformed)? {
        Way::Text => Spelling::Text,
        Way::Integer => Spelling::Integer,
        Way::DecimalPoint => Spelling::Number(Decimal::Point),
        Way::DecimalComma => Spelling::Number(Decimal::Comma),
        Way::DayFirst => Spelling::Date(DateOrder::Dmy, year),
        Way::MonthFirst => Spelling::Date(DateOrder::Mdy, year),
        Way::Digits => Spelling::Digits,
        Way::Boolean => Spelling::Boolean,
        Way::Iso => Spelling::Iso,
        Way::Clock => Spelling::Clock,
    })
}
