//! Clauses as protobuf.

use hornet_logic::{
    Atom, Clause, Comparison, Literal, MAX_VARIABLES, Op, Operand, RelationId, Result, Term, Threshold, Var,
};

use super::{Wire, malformed, missing, pb, required, size};

impl Wire for Clause {
    type Message = pb::Clause;

    fn write(&self) -> pb::Clause {
        let Self { arity, body } = self;
        pb::Clause { arity: *arity as u64, body: body.write() }
    }

    fn read(message: pb::Clause) -> Result<Self> {
        Ok(Self { arity: size(message.arity)?, body: Wire::read(message.body)? })
    }
}

impl Wire for Literal {
    type Message = pb::Literal;

    fn write(&self) -> pb::Literal {
        use pb::literal::Kind;
        let kind = match self {
            Self::Atom(atom) => Kind::Atom(atom.write()),
            Self::Not(atom) => Kind::Not(atom.write()),
            Self::Compare(comparison) => Kind::Compare(comparison.write()),
        };
        pb::Literal { kind: Some(kind) }
    }

    fn read(message: pb::Literal) -> Result<Self> {
        use pb::literal::Kind;
        match message.kind.ok_or_else(|| missing("kind of literal"))? {
            Kind::Atom(atom) => Atom::read(atom).map(Self::Atom),
            Kind::Not(atom) => Atom::read(atom).map(Self::Not),
            Kind::Compare(comparison) => Comparison::read(comparison).map(Self::Compare),
        }
    }
}

impl Wire for Atom {
    type Message = pb::Atom;

    fn write(&self) -> pb::Atom {
        let Self { relation, args } = self;
        pb::Atom { relation: relation.0, args: args.write() }
    }

    fn read(message: pb::Atom) -> Result<Self> {
        Ok(Self { relation: RelationId(message.relation), args: Wire::read(message.args)? })
    }
}

impl Wire for Term {
    type Message = pb::Term;

    fn write(&self) -> pb::Term {
        use pb::term::Kind;
        let kind = match self {
            Self::Var(var) => Kind::Variable(var.write()),
            Self::Constant(text) => Kind::Constant(text.to_string()),
            Self::Any => Kind::Any(pb::Empty {}),
            Self::Hole => Kind::Hole(pb::Empty {}),
            Self::Until(var) => Kind::Until(var.write()),
        };
        pb::Term { kind: Some(kind) }
    }

    fn read(message: pb::Term) -> Result<Self> {
        use pb::term::Kind;
        Ok(match message.kind.ok_or_else(|| missing("kind of term"))? {
            Kind::Variable(var) => Self::Var(Var::read(var)?),
            Kind::Constant(text) => Self::Constant(text.into()),
            Kind::Any(_) => Self::Any,
            Kind::Hole(_) => Self::Hole,
            Kind::Until(var) => Self::Until(Var::read(var)?),
        })
    }
}

impl Wire for Comparison {
    type Message = pb::Comparison;

    fn write(&self) -> pb::Comparison {
        let Self { left, op, right } = self;
        pb::Comparison { left: left.write(), op: op.write().into(), right: Some(right.write()) }
    }

    fn read(message: pb::Comparison) -> Result<Self> {
        Ok(Self {
            left: Var::read(message.left)?,
            op: Op::read(message.op.try_into().map_err(malformed)?)?,
            right: required(message.right, "right side of a comparison")?,
        })
    }
}

impl Wire for Op {
    type Message = pb::comparison::Op;

    fn write(&self) -> Self::Message {
        match self {
            Self::Equal => Self::Message::Equal,
            Self::Differs => Self::Message::Differs,
            Self::Less => Self::Message::Less,
            Self::AtMost => Self::Message::AtMost,
            Self::Greater => Self::Message::Greater,
            Self::AtLeast => Self::Message::AtLeast,
        }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(match message {
            Self::Message::Equal => Self::Equal,
            Self::Message::Differs => Self::Differs,
            Self::Message::Less => Self::Less,
            Self::Message::AtMost => Self::AtMost,
            Self::Message::Greater => Self::Greater,
            Self::Message::AtLeast => Self::AtLeast,
        })
    }
}

impl Wire for Operand {
    type Message = pb::comparison::Right;

    fn write(&self) -> Self::Message {
        match self {
            Self::Var(var) => Self::Message::Variable(var.write()),
            Self::Constant(text) => Self::Message::Constant(text.to_string()),
            Self::Number(threshold) => Self::Message::Number(threshold.get()),
            Self::Hole => Self::Message::Hole(pb::Empty {}),
        }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(match message {
            Self::Message::Variable(var) => Self::Var(Var::read(var)?),
            Self::Message::Constant(text) => Self::Constant(text.into()),
            Self::Message::Number(number) => Self::Number(Threshold::read(number)?),
            Self::Message::Hole(_) => Self::Hole,
        })
    }
}

impl Wire for Threshold {
    type Message = f64;

    fn write(&self) -> f64 {
        self.get()
    }

    fn read(number: f64) -> Result<Self> {
        Self::new(number).ok_or_else(|| malformed(format!("{number} is no threshold")))
    }
}

impl Wire for Var {
    type Message = u32;

    fn write(&self) -> u32 {
        self.0.into()
    }

    fn read(number: u32) -> Result<Self> {
        if number as usize >= MAX_VARIABLES {
            return Err(malformed(format!("it names variable {number}, and a clause has at most {MAX_VARIABLES}")));
        }
        Ok(Self(number as u8))
    }
}
