//! The bindings of one example. Parts of a clause that share only head variables are kept as
//! separate factors, whose product is the binding set and is never built.

use hornet_logic::{Error, Literal, MAX_VARIABLES, Result, Var};

use super::Halt;
use super::plan::{Planner, Vars, components, enumerate};
use super::step::{Binding, Step};
use crate::memory::Reservation;
use crate::slice::{Id, NULL};

/// How to make one factor: for each row of the product of `sources`, run `steps`.
pub(super) struct Recipe {
    /// Earlier factors, with their variables.
    sources: Vec<(usize, Vars)>,
    steps: Vec<Step>,
    /// The variables that it binds beyond the head.
    pub(super) variables: Vars,
}

/// The rows of one factor. Each is a whole binding, of which the head's and the factor's own
/// variables mean something.
pub(super) struct Factor {
    cells: Vec<Id>,
    stride: usize,
    rows: usize,
    reservation: Reservation,
}

/// How making a factor ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Empty,
    Rows,
    Overflow,
}

/// The factors of one clause for one example, as the candidates see them.
pub(super) struct Bindings<'a> {
    pub(super) factors: &'a [Factor],
    /// Which of them make up the clause.
    pub(super) used: &'a [usize],
    /// |T| for this example.
    pub(super) total: u64,
    pub(super) distinct: &'a mut Distinct,
}

/// For some variables, their values with the number of rows that have each. A value may be listed
/// twice, which costs time and changes no sum.
pub(super) struct Distinct {
    known: Vars,
    values: Vec<Vec<(Id, u32)>>,
    /// Where a value with these low bits was last put.
    places: [u32; 256],
}

impl Recipe {
    /// The factors of a clause. The first has the literals on head variables alone.
    pub(super) fn of_clause(planner: &Planner, body: &[Literal], head: Vars, multiplicity: bool) -> Result<Vec<Self>> {
        let (tests, others): (Vec<&Literal>, _) = body.iter().partition(|literal| head.contains_all(Vars::of(literal)));
        let parts = [(Vars::default(), tests)].into_iter().chain(components(others, head));
        parts
            .map(|(variables, part)| {
                Ok(Self { sources: Vec::new(), steps: planner.sequence(part, head, multiplicity)?, variables })
            })
            .collect()
    }

    /// The factor that more literals make of those that they touch, and the ones that it replaces.
    pub(super) fn extending(
        planner: &Planner,
        base: &[Self],
        more: &[Literal],
        head: Vars,
        multiplicity: bool,
    ) -> Result<(Self, Vec<usize>)> {
        let touched = more.iter().fold(Vars::default(), |all, literal| all | Vars::of(literal)).without(head);
        let sources: Vec<(usize, Vars)> =
            base.iter().map(|recipe| recipe.variables).enumerate().filter(|(_, own)| own.overlaps(touched)).collect();
        let old = sources.iter().fold(Vars::default(), |all, (_, own)| all | *own);
        let (steps, replaced) = (
            planner.sequence(more.iter().collect(), head | old, multiplicity)?,
            sources.iter().map(|(index, _)| *index).collect(),
        );
        Ok((Self { sources, steps, variables: old | touched }, replaced))
    }

    /// Fills `into` for the example whose head is in `binding`.
    pub(super) fn make(
        &self,
        earlier: &[Factor],
        into: &mut Factor,
        binding: &mut Binding,
        limit: usize,
        halt: &Halt,
    ) -> Result<Outcome> {
        into.rows = 0;
        let mut failure = None;
        let mut emit = |binding: &mut Binding| into.rows == limit || !into.push(binding, &mut failure);
        let stopped = self.combine(&self.sources, earlier, binding, halt, &mut emit);
        match failure {
            Some(error) => Err(error),
            None if halt.is_set() => Err(Error::cancelled()),
            None if stopped => Ok(Outcome::Overflow),
            None => Ok(if into.rows == 0 { Outcome::Empty } else { Outcome::Rows }),
        }
    }

    fn combine(
        &self,
        sources: &[(usize, Vars)],
        earlier: &[Factor],
        binding: &mut Binding,
        halt: &Halt,
        emit: &mut impl FnMut(&mut Binding) -> bool,
    ) -> bool {
        let Some((&(factor, variables), rest)) = sources.split_first() else {
            return enumerate(&self.steps, binding, halt, emit);
        };
        earlier[factor].rows().any(|row| {
            if sources.len() == self.sources.len() {
                // The first source has the head too, and the others then overwrite what is theirs.
                binding.0[..MAX_VARIABLES].copy_from_slice(row);
            } else {
                variables.iter().for_each(|var| binding[var] = row[var.index()]);
            }
            if rest.is_empty() {
                enumerate(&self.steps, binding, halt, emit)
            } else {
                self.combine(rest, earlier, binding, halt, emit)
            }
        })
    }
}

impl Factor {
    pub(super) fn new(stride: usize, reservation: Reservation) -> Self {
        Self { cells: Vec::new(), stride, rows: 0, reservation }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.rows
    }

    #[inline]
    pub(super) fn rows(&self) -> impl Iterator<Item = &[Id; MAX_VARIABLES]> {
        self.rows_in(0..self.rows)
    }

    #[inline]
    pub(super) fn rows_in(&self, rows: std::ops::Range<usize>) -> impl Iterator<Item = &[Id; MAX_VARIABLES]> {
        // There is always room for a whole binding after the start of a row.
        rows.filter_map(|row| self.cells[row * self.stride..].first_chunk())
    }

    #[inline(always)]
    fn push(&mut self, binding: &Binding, failure: &mut Option<Error>) -> bool {
        let at = self.rows * self.stride;
        if self.cells.len() < at + MAX_VARIABLES && !self.grow(failure) {
            return false;
        }
        // Copies of a fixed size are a few vector moves; the next row overwrites the excess.
        self.cells[at..at + 16].copy_from_slice(&binding.0[..16]);
        if self.stride > 16 {
            self.cells[at + 16..at + MAX_VARIABLES].copy_from_slice(&binding.0[16..MAX_VARIABLES]);
        }
        self.rows += 1;
        true
    }

    #[cold]
    fn grow(&mut self, failure: &mut Option<Error>) -> bool {
        let length = (2 * self.cells.len()).max(1024);
        *failure = self
            .reservation
            .try_resize(length * size_of::<Id>())
            .map_err(|error| error.at("the bindings of one example"))
            .err();
        if failure.is_none() {
            self.cells.resize(length, NULL);
        }
        failure.is_none()
    }
}

impl Bindings<'_> {
    /// How many bindings each combination of rows of these factors stands for.
    #[inline]
    pub(super) fn weight_beside(&self, these: &[usize]) -> u64 {
        let others = self.used.iter().filter(|factor| !these.contains(factor));
        others.fold(1, |product: u64, &factor| product.saturating_mul(self.factors[factor].rows as u64))
    }

    /// Makes [`Distinct::of`] ready for a variable of this factor.
    #[inline]
    pub(super) fn tally(&mut self, var: Var, factor: usize) {
        let (Distinct { known, values, places }, factor) = (&mut *self.distinct, &self.factors[factor]);
        if known.contains(var) {
            return;
        }
        *known = known.with(var);
        let values = &mut values[var.index()];
        values.clear();
        for id in factor.rows().map(|row| row[var.index()]) {
            let place = &mut places[id as usize % 256];
            match values.get_mut(*place as usize) {
                Some((value, rows)) if *value == id => *rows += 1,
                _ => {
                    *place = values.len() as u32;
                    values.push((id, 1));
                }
            }
        }
    }
}

impl Distinct {
    pub(super) fn new() -> Self {
        Self { known: Vars::default(), values: vec![Vec::new(); MAX_VARIABLES], places: [0; 256] }
    }

    pub(super) fn forget(&mut self) {
        self.known = Vars::default();
    }

    #[inline]
    pub(super) fn of(&self, var: Var) -> &[(Id, u32)] {
        &self.values[var.index()]
    }
}
