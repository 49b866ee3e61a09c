//! A schema as protobuf.

use hornet_logic::{Column, Constant, Error, Predicate, Result, Role, Schema, TypeId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{all, enumeration, malformed, pb, size, write_sizes};

/// The fields of a [`Schema`], which are private to it. serde moves them from one to the other, and
/// fails on a field that is not here.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Parts {
    predicates: Vec<Predicate>,
    types: Vec<String>,
    constants: Vec<(TypeId, Constant)>,
    time: Option<TypeId>,
}

pub(super) fn write(schema: &Schema) -> Result<pb::Schema> {
    let Parts { predicates, types, constants, time } = convert(schema)?;
    let column =
        |Column { ty, role, position }| pb::Column { r#type: ty.0, role: write_role(role), position: position as u64 };
    let predicate = |Predicate { name, columns, declared, modes }| pb::Predicate {
        name,
        columns: columns.into_iter().map(column).collect(),
        declared,
        modes: modes.iter().map(|bound| pb::Mode { bound: write_sizes(bound) }).collect(),
    };
    Ok(pb::Schema {
        predicates: predicates.into_iter().map(predicate).collect(),
        types,
        constants: constants.iter().map(|(ty, text)| pb::Constant { r#type: ty.0, text: text.to_string() }).collect(),
        time: time.map(|ty| ty.0),
    })
}

pub(super) fn read(message: pb::Schema) -> Result<Schema> {
    let column = |column: pb::Column| {
        Ok(Column { ty: TypeId(column.r#type), role: read_role(column.role)?, position: size(column.position)? })
    };
    let predicate = |predicate: pb::Predicate| {
        Ok(Predicate {
            name: predicate.name,
            columns: all(predicate.columns, column)?,
            declared: predicate.declared,
            modes: all(predicate.modes, |mode| all(mode.bound, size))?,
        })
    };
    convert(&Parts {
        predicates: all(message.predicates, predicate)?,
        types: message.types,
        constants: message.constants.into_iter().map(|named| (TypeId(named.r#type), named.text.into())).collect(),
        time: message.time.map(TypeId),
    })
}

fn convert<T: DeserializeOwned>(value: &impl Serialize) -> Result<T> {
    serde_json::to_value(value).and_then(serde_json::from_value).map_err(Error::internal)
}

enumeration!(write_role, read_role, Role, Role {
    (Role::Key) => Key,
    (Role::Constant) => Constant,
    (Role::Number) => Number,
    (Role::Time) => Time,
});
