//! Features and their tests as protobuf.

use hornet_logic::features::{Aggregate, Condition, Feature, Field, Function, Quantity, Step, Test};
use hornet_logic::{Clause, Op, RelationId, Result, Threshold};

use super::{Wire, malformed, missing, pb, required, size};

impl Wire for Test {
    type Message = pb::Test;

    fn write(&self) -> pb::Test {
        let Self { feature, comparison, is_negated } = self;
        let (op, threshold) = comparison.map(|(op, threshold)| (op.write().into(), threshold.get())).unzip();
        pb::Test { feature: Some(feature.write()), op: op.unwrap_or_default(), threshold, is_negated: *is_negated }
    }

    fn read(pb::Test { feature, op, threshold, is_negated }: pb::Test) -> Result<Self> {
        let comparison = Some(read_op(op)?).zip(threshold.map(Threshold::read).transpose()?);
        Ok(Self { feature: required(feature, "feature")?, comparison, is_negated })
    }
}

impl Wire for Feature {
    type Message = pb::Feature;

    fn write(&self) -> pb::Feature {
        let kind = match self {
            Self::Aggregate(aggregate) => pb::feature::Kind::Aggregate(aggregate.write()),
            Self::Holds(clause) => pb::feature::Kind::Holds(clause.write()),
        };
        pb::Feature { kind: Some(kind) }
    }

    fn read(message: pb::Feature) -> Result<Self> {
        match message.kind.ok_or_else(|| missing("kind of feature"))? {
            pb::feature::Kind::Aggregate(aggregate) => Aggregate::read(aggregate).map(Self::Aggregate),
            pb::feature::Kind::Holds(clause) => Clause::read(clause).map(Self::Holds),
        }
    }
}

impl Wire for Aggregate {
    type Message = pb::Aggregate;

    fn write(&self) -> pb::Aggregate {
        let Self { path, conditions, function } = self;
        pb::Aggregate { path: path.write(), conditions: conditions.write(), function: Some(function.write()) }
    }

    fn read(pb::Aggregate { path, conditions, function }: pb::Aggregate) -> Result<Self> {
        let aggregate = Self {
            path: Wire::read(path)?,
            conditions: Wire::read(conditions)?,
            function: required(function, "function")?,
        };
        let is_joined =
            |(row, step): (usize, &Step)| !step.on.is_empty() && step.on.iter().all(|(_, other)| other.row <= row);
        if !aggregate.path.iter().enumerate().all(is_joined)
            || aggregate.fields().any(|field| field.row > aggregate.path.len())
        {
            return Err(malformed("an aggregate names a row that its path has not reached"));
        }
        Ok(aggregate)
    }
}

impl Wire for Step {
    type Message = pb::aggregate::Step;

    fn write(&self) -> Self::Message {
        let Self { relation, on } = self;
        let join = |(argument, field): &(usize, Field)| pb::aggregate::step::Join {
            argument: argument.write(),
            field: Some(field.write()),
        };
        Self::Message { relation: relation.0, on: on.iter().map(join).collect() }
    }

    fn read(message: Self::Message) -> Result<Self> {
        let join = |own: pb::aggregate::step::Join| Ok((size(own.argument)?, required(own.field, "field")?));
        Ok(Self {
            relation: RelationId(message.relation),
            on: message.on.into_iter().map(join).collect::<Result<_>>()?,
        })
    }
}

impl Wire for Condition {
    type Message = pb::aggregate::Condition;

    fn write(&self) -> Self::Message {
        let Self { quantity, op, threshold } = self;
        Self::Message { quantity: Some(quantity.write()), op: op.write().into(), threshold: threshold.get() }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(Self {
            quantity: required(message.quantity, "quantity")?,
            op: read_op(message.op)?,
            threshold: Threshold::read(message.threshold)?,
        })
    }
}

impl Wire for Function {
    type Message = pb::aggregate::Function;

    fn write(&self) -> Self::Message {
        match self {
            Self::Count => Self::Message::Count(pb::Empty {}),
            Self::Distinct(field) => Self::Message::Distinct(field.write()),
            Self::Sum(own) => Self::Message::Sum(own.write()),
            Self::Mean(own) => Self::Message::Mean(own.write()),
            Self::Min(own) => Self::Message::Min(own.write()),
            Self::Max(own) => Self::Message::Max(own.write()),
            Self::Latest(own, by) => {
                Self::Message::Latest(pb::aggregate::Latest { of: Some(own.write()), by: Some(by.write()) })
            }
        }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(match message {
            Self::Message::Count(_) => Self::Count,
            Self::Message::Distinct(field) => Self::Distinct(Field::read(field)?),
            Self::Message::Sum(own) => Self::Sum(Quantity::read(own)?),
            Self::Message::Mean(own) => Self::Mean(Quantity::read(own)?),
            Self::Message::Min(own) => Self::Min(Quantity::read(own)?),
            Self::Message::Max(own) => Self::Max(Quantity::read(own)?),
            Self::Message::Latest(own) => Self::Latest(required(own.of, "quantity")?, required(own.by, "field")?),
        })
    }
}

impl Wire for Quantity {
    type Message = pb::Quantity;

    fn write(&self) -> pb::Quantity {
        let (field, other) = match self {
            Self::Value(field) => (field, None),
            Self::Elapsed(from, to) => (from, Some(pb::quantity::Other::ElapsedTo(to.write()))),
            Self::Is(field, constant) => (field, Some(pb::quantity::Other::Is(constant.to_string()))),
        };
        pb::Quantity { field: Some(field.write()), other }
    }

    fn read(message: pb::Quantity) -> Result<Self> {
        let field = required(message.field, "field")?;
        Ok(match message.other {
            None => Self::Value(field),
            Some(pb::quantity::Other::ElapsedTo(to)) => Self::Elapsed(field, Field::read(to)?),
            Some(pb::quantity::Other::Is(constant)) => Self::Is(field, constant.into()),
        })
    }
}

impl Wire for Field {
    type Message = pb::Field;

    fn write(&self) -> pb::Field {
        let Self { row, relation, argument } = self;
        pb::Field { row: row.write(), relation: relation.0, argument: argument.write() }
    }

    fn read(message: pb::Field) -> Result<Self> {
        Ok(Self { row: size(message.row)?, relation: RelationId(message.relation), argument: size(message.argument)? })
    }
}

fn read_op(number: i32) -> Result<Op> {
    Op::read(number.try_into().map_err(malformed)?)
}
