//! A query as work on one slice.

use std::ops::Range;

use hornet_logic::query::{Answer, Cell, Found, Query, Work};
use hornet_logic::{Counts, Error, RelationId, Result, Tally};

use super::count::CountPass;
use super::cover::{CoverPass, Grouping};
use super::explain::explain;
use super::support::SupportPass;
use super::{Assumed, Pass, Queue, View};
use crate::slice::{NULL, Slice};

/// What the threads of a query share.
pub(crate) enum Planned {
    Known(Box<Answer>),
    Pass(Box<dyn Pass>, Queue),
}

impl Planned {
    /// Plans a query for the examples of a slice that have these ranks.
    pub(crate) fn new(view: &View, query: &Query, ranks: &Range<usize>) -> Result<Self> {
        let queue = Queue::new(view, &query.examples, ranks)?;
        let applying = |rules, grouping| CoverPass::new(&view.running(rules, Assumed::None)?, rules, grouping);
        let pass: Box<dyn Pass> = match &query.work {
            Work::Count(count) => Box::new(CountPass::new(&view.searching(query)?, count)?),
            Work::Cover(clauses) => Box::new(CoverPass::new(&view.searching(query)?, clauses, Grouping::Clause)?),
            Work::Apply(rules) => Box::new(applying(rules, Grouping::Pattern)?),
            Work::Predict(rules) => Box::new(applying(rules, Grouping::Example)?),
            Work::Support(support) => Box::new(SupportPass::new(view, support)?),
            Work::Explain(rules) => {
                return Ok(Self::known(Found { explanation: explain(view, rules, 0)?, ..Found::default() }.into()));
            }
            Work::Histogram(relation) => return Ok(Self::known(histogram(&view.slice, *relation))),
            Work::Reach => {
                return Ok(Self::known(reached(view.slice.schema(), |relation| view.table(relation).rows() as u64)));
            }
            Work::Census | Work::Prepare(_) | Work::Discover(_) => {
                return Err(Error::internal("this work is not done on a slice"));
            }
        };
        Ok(Self::Pass(pass, queue))
    }

    fn known(answer: Answer) -> Self {
        Self::Known(Box::new(answer))
    }

    /// The most threads that can be kept busy.
    pub(crate) fn threads(&self) -> usize {
        match self {
            Self::Known(_) => 1,
            Self::Pass(_, queue) => queue.blocks().max(1),
        }
    }

    /// One thread's part of the answer.
    pub(crate) fn run(&self) -> Result<Answer> {
        match self {
            Self::Known(answer) => Ok(Answer::clone(answer)),
            Self::Pass(pass, queue) => pass.run(queue),
        }
    }
}

/// The answer to [`Work::Reach`].
pub(crate) fn reached(schema: &hornet_logic::Schema, count: impl Fn(RelationId) -> u64) -> Answer {
    let mut answer = Answer::default();
    schema
        .relations()
        .for_each(|(relation, _)| answer.add(Cell::Reached(relation.0), Vec::new(), rows(count(relation))));
    answer
}

fn histogram(slice: &Slice, relation: RelationId) -> Answer {
    let mut answer = Answer::default();
    let table = slice.table(relation);
    for (index, column) in slice.schema()[relation].columns.iter().enumerate() {
        let cell = Cell::Column(index as u32);
        let dictionary = slice.dictionary(column.ty);
        let mut counts = vec![0; dictionary.size() as usize];
        table.for_each_row(|row| counts[row[index] as usize] += 1);
        answer.add(cell, Vec::new(), rows(table.rows() as u64));
        for (id, &count) in (NULL..).zip(&counts).skip(1).filter(|(_, count)| **count > 0) {
            answer.add(cell, vec![dictionary.constant(id)], rows(count));
        }
    }
    answer
}

fn rows(count: u64) -> Counts {
    Counts { pos: Tally { bindings: count, ..Tally::default() }, neg: Tally::default() }
}
