//! The joined rows of one path, for one example at a time.

use std::sync::Arc;

use hornet_logic::Result;
use hornet_logic::features::{Field, MICROSECONDS_PER_DAY, Quantity, Step};

use super::rows::{Cells, Node, Reached};
use crate::context::Database;
use crate::slice::{Id, NULL};

/// For each row of a path, its place in its table in each of the joined rows. Row 0 is the example.
#[derive(Default)]
pub(super) struct Tuples {
    rows: Vec<Vec<u32>>,
    parents: Vec<u32>,
    spare: Vec<u32>,
}

/// A path, with its tables found.
pub(super) struct Join {
    steps: Vec<JoinStep>,
}

struct JoinStep {
    node: Arc<Node>,
    on: Vec<Reader>,
    times: Times,
}

/// A field, with its column found.
pub(super) struct Reader {
    row: usize,
    pub(super) cells: Arc<Cells>,
    /// Those beyond the times of its row.
    times: Times,
}

/// Some columns that must be no later than the cutoff.
struct Times(Vec<[Arc<Cells>; 2]>);

/// A quantity, with its columns found.
pub(super) enum Measure {
    Value(Reader),
    /// With the length of its unit.
    Elapsed(Reader, Reader, f64),
    Is(Reader, Id),
}

/// Finds the columns of one path.
pub(super) struct Binder<'a> {
    pub(super) database: &'a Database,
    pub(super) reached: &'a Reached,
    pub(super) path: &'a [Step],
}

impl Binder<'_> {
    pub(super) fn join(&self) -> Result<Join> {
        let step = |(row, step): (usize, &Step)| {
            Ok(JoinStep {
                node: Arc::clone(self.reached.node(&self.path[..row])?),
                on: step.on.iter().map(|&(_, other)| self.reader(other)).collect::<Result<_>>()?,
                times: self.times(Field { row, relation: step.relation, argument: 0 })?,
            })
        };
        Ok(Join { steps: (1..).zip(self.path).map(step).collect::<Result<_>>()? })
    }

    pub(super) fn reader(&self, field: Field) -> Result<Reader> {
        let mut times = self.times(field)?;
        if let Some(step) = field.row.checked_sub(1).map(|step| &self.path[step]) {
            let known = self.times(Field { relation: step.relation, ..field })?;
            times.0.retain(|[own, _]| known.0.iter().all(|[other, _]| !Arc::ptr_eq(own, other)));
        }
        Ok(Reader { row: field.row, cells: self.cells(field)?, times })
    }

    pub(super) fn measure(&self, quantity: &Quantity) -> Result<Measure> {
        Ok(match quantity {
            Quantity::Value(field) => Measure::Value(self.reader(*field)?),
            Quantity::Elapsed(from, to) => {
                let unit =
                    if from.column(&self.database.dataset.schema).is_time() { MICROSECONDS_PER_DAY } else { 1.0 };
                Measure::Elapsed(self.reader(*from)?, self.reader(*to)?, unit)
            }
            Quantity::Is(field, constant) => {
                let reader = self.reader(*field)?;
                let id = reader.find(constant);
                Measure::Is(reader, id)
            }
        })
    }

    fn cells(&self, field: Field) -> Result<Arc<Cells>> {
        self.reached.cells(self.database, self.path, field).cloned()
    }

    fn times(&self, field: Field) -> Result<Times> {
        let schema = &self.database.dataset.schema;
        let pairs = field.times(schema).zip(Field::cutoff(schema).into_iter().cycle());
        pairs.map(|(time, cutoff)| Ok([self.cells(time)?, self.cells(cutoff)?])).collect::<Result<_>>().map(Times)
    }
}

impl Join {
    /// Makes `tuples` those that an example sees.
    pub(super) fn enumerate(&self, example: u32, tuples: &mut Tuples) {
        tuples.rows.resize_with(self.steps.len() + 1, Vec::new);
        tuples.rows[0].clear();
        tuples.rows[0].push(example);
        for (row, JoinStep { node, on, times }) in (1..).zip(&self.steps) {
            let mut found = std::mem::take(&mut tuples.rows[row]);
            found.clear();
            let mut parents = std::mem::take(&mut tuples.parents);
            parents.clear();
            for tuple in 0..tuples.len() {
                let id = on[0].id(tuples, tuple) as usize;
                let agrees = |own: u32| {
                    let mut pairs = node.also.iter().zip(&on[1..]);
                    pairs.all(|(ids, other)| ids[own as usize] != NULL && ids[own as usize] == other.id(tuples, tuple))
                };
                found.extend(
                    (node.offsets[id]..node.offsets[id + 1]).filter(|&own| times.allow(own, example) && agrees(own)),
                );
                parents.resize(found.len(), tuple as u32);
            }
            for earlier in &mut tuples.rows[..row] {
                tuples.spare.clear();
                tuples.spare.extend(parents.iter().map(|&tuple| earlier[tuple as usize]));
                std::mem::swap(earlier, &mut tuples.spare);
            }
            (tuples.rows[row], tuples.parents) = (found, parents);
        }
    }
}

impl Tuples {
    pub(super) fn len(&self) -> usize {
        self.rows[0].len()
    }
}

impl Times {
    #[inline]
    fn allow(&self, row: u32, example: u32) -> bool {
        self.0.iter().all(|[times, cutoffs]| times.is_by(row, cutoffs, example))
    }
}

impl Reader {
    /// The place of a tuple's cell, unless that is hidden.
    #[inline(always)]
    pub(super) fn place(&self, tuples: &Tuples, tuple: usize) -> Option<u32> {
        Some(tuples.rows[self.row][tuple])
            .filter(|&row| self.times.0.is_empty() || self.times.allow(row, tuples.rows[0][tuple]))
    }

    #[inline(always)]
    pub(super) fn id(&self, tuples: &Tuples, tuple: usize) -> Id {
        self.place(tuples, tuple).map_or(NULL, |row| self.cells.id(row))
    }

    #[inline(always)]
    fn number(&self, tuples: &Tuples, tuple: usize) -> f64 {
        self.place(tuples, tuple).map_or(f64::NAN, |row| self.cells.number(row))
    }

    /// The id of a constant, which is NULL if no row has it.
    pub(super) fn find(&self, constant: &str) -> Id {
        if let Cells::Ids(_, dictionary) = &*self.cells { dictionary.find(constant) } else { NULL }
    }
}

impl Measure {
    /// Makes `values` its value in each tuple.
    pub(super) fn fill(&self, tuples: &Tuples, values: &mut Vec<f64>) {
        values.clear();
        let all = 0..tuples.len();
        match self {
            Self::Value(own) => values.extend(all.map(|tuple| own.number(tuples, tuple))),
            Self::Elapsed(from, to, unit) if to.row == 0 && !all.is_empty() => {
                let end = to.number(tuples, 0);
                values.extend(all.map(|tuple| (end - from.number(tuples, tuple)) / unit));
            }
            Self::Elapsed(from, to, unit) => {
                values.extend(all.map(|tuple| (to.number(tuples, tuple) - from.number(tuples, tuple)) / unit));
            }
            Self::Is(own, id) => values.extend(all.map(|tuple| f64::from(*id != NULL && own.id(tuples, tuple) == *id))),
        }
    }
}
