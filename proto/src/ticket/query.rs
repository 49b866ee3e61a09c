//! Queries as protobuf.

use hornet_logic::query::{Batch, Count, Hypothesis, Method, Query, Sample, Selection, Split, Support, Work};
use hornet_logic::structure::Question;
use hornet_logic::{Class, Clause, PerClass, RelationId, Result};

use super::{Wire, malformed, pb, required, size};

impl Wire for Query {
    type Message = pb::Query;

    fn write(&self) -> pb::Query {
        let Self { examples, work } = self;
        pb::Query { examples: Some(examples.write()), work: Some(work.write()) }
    }

    fn read(message: pb::Query) -> Result<Self> {
        Ok(Self { examples: required(message.examples, "examples")?, work: required(message.work, "work")? })
    }
}

impl Wire for Selection {
    type Message = pb::Selection;

    fn write(&self) -> pb::Selection {
        let Self { split, pool, sample, theory, skip_covered_negatives, shards } = self;
        pb::Selection {
            is_test: *split == Split::Test,
            pool: pool.write(),
            sample: sample.write(),
            theory: theory.write(),
            skip_covered_negatives: *skip_covered_negatives,
            shards: shards.as_ref().map(Wire::write),
        }
    }

    fn read(message: pb::Selection) -> Result<Self> {
        Ok(Self {
            split: if message.is_test { Split::Test } else { Split::Train },
            pool: Sample::read(message.pool)?,
            sample: Sample::read(message.sample)?,
            theory: Wire::read(message.theory)?,
            skip_covered_negatives: message.skip_covered_negatives,
            shards: message.shards.map(Wire::read).transpose()?,
        })
    }
}

impl Wire for Sample {
    type Message = Vec<u64>;

    fn write(&self) -> Vec<u64> {
        Class::BOTH.map(|class| self.0[class]).into()
    }

    fn read(cuts: Vec<u64>) -> Result<Self> {
        match cuts[..] {
            [pos, neg] => Ok(Self(PerClass { pos, neg })),
            _ => Err(malformed(format!("a sample has {} classes", cuts.len()))),
        }
    }
}

impl Wire for Work {
    type Message = pb::query::Work;

    fn write(&self) -> Self::Message {
        let list = |clauses: &Vec<Clause>| pb::Clauses { clauses: clauses.write() };
        match self {
            Self::Census => Self::Message::Census(pb::Empty {}),
            Self::Reach => Self::Message::Reach(pb::Empty {}),
            Self::Count(count) => Self::Message::Count(count.write()),
            Self::Cover(clauses) => Self::Message::Cover(list(clauses)),
            Self::Apply(clauses) => Self::Message::Apply(list(clauses)),
            Self::Histogram(relation) => Self::Message::Histogram(relation.0),
            Self::Predict(clauses) => Self::Message::Predict(list(clauses)),
            Self::Explain(clauses) => Self::Message::Explain(list(clauses)),
            Self::Support(support) => Self::Message::Support(support.write()),
            &Self::Discover(Question::Dependencies { relation, distinct_nulls, unary }) => {
                Self::Message::Dependencies(pb::Dependencies { relation: relation.0, distinct_nulls, unary })
            }
            &Self::Discover(Question::Intervals { relation, column, gaps }) => {
                Self::Message::Intervals(pb::Intervals {
                    relation: relation.0,
                    column: column as u64,
                    gaps: gaps as u64,
                })
            }
            Self::Discover(Question::Distinct(relation)) => Self::Message::Distinct(relation.0),
            Self::Discover(Question::Sorts) => Self::Message::Sorts(pb::Empty {}),
            Self::Prepare(folder) => Self::Message::Prepare(folder.clone()),
        }
    }

    fn read(message: Self::Message) -> Result<Self> {
        Ok(match message {
            Self::Message::Census(_) => Self::Census,
            Self::Message::Reach(_) => Self::Reach,
            Self::Message::Count(count) => Self::Count(Count::read(count)?),
            Self::Message::Cover(list) => Self::Cover(Wire::read(list.clauses)?),
            Self::Message::Apply(list) => Self::Apply(Wire::read(list.clauses)?),
            Self::Message::Histogram(relation) => Self::Histogram(RelationId(relation)),
            Self::Message::Predict(list) => Self::Predict(Wire::read(list.clauses)?),
            Self::Message::Explain(list) => Self::Explain(Wire::read(list.clauses)?),
            Self::Message::Support(support) => Self::Support(Support::read(support)?),
            Self::Message::Dependencies(pb::Dependencies { relation, distinct_nulls, unary }) => {
                Self::Discover(Question::Dependencies { relation: RelationId(relation), distinct_nulls, unary })
            }
            Self::Message::Intervals(pb::Intervals { relation, column, gaps }) => Self::Discover(Question::Intervals {
                relation: RelationId(relation),
                column: size(column)?,
                gaps: size(gaps)?,
            }),
            Self::Message::Distinct(relation) => Self::Discover(Question::Distinct(RelationId(relation))),
            Self::Message::Sorts(_) => Self::Discover(Question::Sorts),
            Self::Message::Prepare(folder) => Self::Prepare(folder),
        })
    }
}

impl Wire for Count {
    type Message = pb::Count;

    fn write(&self) -> pb::Count {
        let Self { clause, batches, method, max_bindings } = self;
        let method = match method {
            Method::Examples => pb::count::Method::Examples,
            Method::Bindings => pb::count::Method::Bindings,
            Method::Stock => pb::count::Method::Stock,
        };
        pb::Count {
            clause: Some(clause.write()),
            batches: batches.write(),
            method: method.into(),
            max_bindings: *max_bindings,
        }
    }

    fn read(message: pb::Count) -> Result<Self> {
        let method = match message.method.try_into().map_err(malformed)? {
            pb::count::Method::Examples => Method::Examples,
            pb::count::Method::Bindings => Method::Bindings,
            pb::count::Method::Stock => Method::Stock,
        };
        Ok(Self {
            clause: required(message.clause, "clause")?,
            batches: Wire::read(message.batches)?,
            method,
            max_bindings: message.max_bindings,
        })
    }
}

impl Wire for Batch {
    type Message = pb::Batch;

    fn write(&self) -> pb::Batch {
        let Self { prefix, candidates } = self;
        pb::Batch { prefix: prefix.write(), candidates: candidates.write() }
    }

    fn read(message: pb::Batch) -> Result<Self> {
        Ok(Self { prefix: Wire::read(message.prefix)?, candidates: Wire::read(message.candidates)? })
    }
}

impl Wire for Support {
    type Message = pb::Support;

    fn write(&self) -> pb::Support {
        let Self { hypotheses, max_bindings } = self;
        pb::Support { hypotheses: hypotheses.write(), max_bindings: *max_bindings }
    }

    fn read(message: pb::Support) -> Result<Self> {
        Ok(Self { hypotheses: Wire::read(message.hypotheses)?, max_bindings: message.max_bindings })
    }
}

impl Wire for Hypothesis {
    type Message = pb::Hypothesis;

    fn write(&self) -> pb::Hypothesis {
        let Self { premises, tuple, constants, tests } = self;
        pb::Hypothesis {
            premises: Some(premises.write()),
            tuple: *tuple as u64,
            constants: constants.write(),
            tests: tests.write(),
        }
    }

    fn read(message: pb::Hypothesis) -> Result<Self> {
        Ok(Self {
            premises: required(message.premises, "premises")?,
            tuple: size(message.tuple)?,
            constants: Wire::read(message.constants)?,
            tests: Wire::read(message.tests)?,
        })
    }
}
