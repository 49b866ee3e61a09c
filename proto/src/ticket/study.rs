//! Studies as protobuf.

use hornet_logic::Result;
use hornet_logic::features::bins::{Binned, Split};
use hornet_logic::features::study::{Held, Histograms, Inquiry, Label, Study, Term};

use super::pb::histograms as message;
use super::{Wire, malformed, pb, required, size};

impl Wire for Study {
    type Message = pb::Study;

    fn write(&self) -> pb::Study {
        let Self { examples, inquiry } = self;
        pb::Study { examples: Some(examples.write()), inquiry: Some(inquiry.write()) }
    }

    fn read(message: pb::Study) -> Result<Self> {
        Ok(Self { examples: required(message.examples, "examples")?, inquiry: required(message.inquiry, "inquiry")? })
    }
}

impl Wire for Inquiry {
    type Message = pb::study::Inquiry;

    fn write(&self) -> Self::Message {
        use pb::study::{Aggregates, Apply, Features, apply::Rule};
        match self {
            Self::Constants(all) => Self::Message::Constants(Aggregates { aggregates: all.write() }),
            Self::Draws(all) => Self::Message::Draws(Aggregates { aggregates: all.write() }),
            Self::Values(all) => Self::Message::Values(Features { features: all.write() }),
            Self::Histograms(request) => Self::Message::Histograms(request.write()),
            Self::Apply { rules, arguments } => {
                let rules = rules.iter().map(|tests| Rule { tests: tests.write() }).collect();
                Self::Message::Apply(Apply { rules, arguments: arguments.write() })
            }
            Self::Rows(all) => Self::Message::Rows(Features { features: all.write() }),
            Self::Explain(all) => Self::Message::Explain(Features { features: all.write() }),
        }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(match message {
            Self::Message::Constants(own) => Self::Constants(Wire::read(own.aggregates)?),
            Self::Message::Draws(own) => Self::Draws(Wire::read(own.aggregates)?),
            Self::Message::Values(own) => Self::Values(Wire::read(own.features)?),
            Self::Message::Histograms(request) => Self::Histograms(Histograms::read(request)?),
            Self::Message::Apply(own) => Self::Apply {
                rules: Wire::read(Vec::from_iter(own.rules.into_iter().map(|rule| rule.tests)))?,
                arguments: Wire::read(own.arguments)?,
            },
            Self::Message::Rows(own) => Self::Rows(Wire::read(own.features)?),
            Self::Message::Explain(own) => Self::Explain(Wire::read(own.features)?),
        })
    }
}

impl Wire for Histograms {
    type Message = pb::Histograms;

    fn write(&self) -> pb::Histograms {
        let Self { columns, counted, label, terms, score, wants_loss, within, without, held } = self;
        pb::Histograms {
            columns: columns.write(),
            counted: counted.write(),
            label: match label {
                Label::Binary => None,
                Label::Classes(argument, classes) => Some(message::Label::Classes(message::Classes {
                    argument: argument.write(),
                    classes: classes.iter().map(|class| class.to_string()).collect(),
                })),
                &Label::Number { argument, centre, scale } => {
                    Some(message::Label::Number(message::Number { argument: argument.write(), centre, scale }))
                }
            },
            terms: terms.write(),
            score: score.as_ref().map(Wire::write),
            wants_loss: *wants_loss,
            within: within.write(),
            without: without.iter().map(|splits| message::Splits { splits: splits.write() }).collect(),
            held: held.map(|held| match held {
                Held::Hashed(remainder, divisor) => message::Held::Hashed(message::Hashed { remainder, divisor }),
                Held::Split(split) => message::Held::Split(split.write()),
            }),
        }
    }

    fn read(message: pb::Histograms) -> Result<Self> {
        let request = Self {
            columns: Wire::read(message.columns)?,
            counted: Wire::read(message.counted)?,
            label: match message.label {
                None => Label::Binary,
                Some(message::Label::Classes(own)) => {
                    Label::Classes(size(own.argument)?, own.classes.into_iter().map(Into::into).collect())
                }
                Some(message::Label::Number(message::Number { argument, centre, scale })) => {
                    Label::Number { argument: size(argument)?, centre, scale }
                }
            },
            terms: Wire::read(message.terms)?,
            score: message.score.map(size).transpose()?,
            wants_loss: message.wants_loss,
            within: Wire::read(message.within)?,
            without: Wire::read(Vec::from_iter(message.without.into_iter().map(|own| own.splits)))?,
            held: match message.held {
                None => None,
                Some(message::Held::Hashed(own)) => Some(Held::Hashed(own.remainder, own.divisor)),
                Some(message::Held::Split(split)) => Some(Held::Split(Split::read(split)?)),
            },
        };
        if request.clone().named_columns().any(|column| *column >= request.columns.len()) {
            return Err(malformed("it names a column that it does not have"));
        }
        Ok(request)
    }
}

impl Wire for Binned {
    type Message = message::Binned;

    fn write(&self) -> Self::Message {
        Self::Message {
            feature: Some(self.feature().write()),
            thresholds: self.thresholds().iter().map(Wire::write).collect(),
        }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Self::new(required(message.feature, "feature")?, Wire::read(message.thresholds)?)
            .ok_or_else(|| malformed("a column has too many bins"))
    }
}

impl Wire for Term {
    type Message = message::Term;

    fn write(&self) -> Self::Message {
        let Self { splits, score, weight } = self;
        Self::Message { splits: splits.write(), score: score.write(), weight: *weight }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(Self { splits: Wire::read(message.splits)?, score: size(message.score)?, weight: message.weight })
    }
}

impl Wire for Split {
    type Message = message::Split;

    fn write(&self) -> Self::Message {
        let Self { column, first, last, is_negated } = *self;
        Self::Message { column: column.write(), first: first.into(), last: last.into(), is_negated }
    }

    fn read(message::Split { column, first, last, is_negated }: Self::Message) -> Result<Self> {
        let bin = |number: u32| u8::try_from(number).map_err(malformed);
        Ok(Self { column: size(column)?, first: bin(first)?, last: bin(last)?, is_negated })
    }
}
