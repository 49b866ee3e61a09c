//! Counts batches of candidates in one pass over the examples.

use std::sync::Arc;

use hashbrown::HashMap;
use hornet_logic::query::{Answer, Batch, Cell, Count, Method};
use hornet_logic::{
    Atom, Class, Comparison, Constant, Counts, Error, Literal, Op, Operand, RelationId, Result, Tally, Term, TypeId,
    Var,
};

use super::factors::{Bindings, Distinct, Factor, Outcome, Recipe};
use super::grouped::{PairGroup, Place, ValueGroup};
use super::memo::{Coverage, Memo};
use super::plan::{Planner, Vars};
use super::probe::Probe;
use super::step::Binding;
use super::{Pass, Queue, View};
use crate::slice::{PairMasks, Pattern, ValueMasks, pair_patterns, value_patterns};

pub(crate) struct CountPass {
    view: View,
    /// The factors of the shared clause. One more follows them, which each batch makes anew.
    base: Vec<Recipe>,
    extensions: Vec<Option<Recipe>>,
    /// Each thread counts into a copy of these.
    counters: Vec<Counters>,
    coverage: Coverage,
    stride: usize,
    limit: usize,
}

/// The counts of one batch.
#[derive(Clone, Default)]
struct Counters {
    used: Vec<usize>,
    values: Vec<ValueGroup>,
    pairs: Vec<PairGroup>,
    probes: Vec<Probe>,
    /// Where each candidate's counts are.
    places: Vec<Counter>,
    clause: Counts,
    rows: Counts,
    overflow: Counts,
}

/// A group and a bit in it, or a probe.
#[derive(Clone, Copy)]
enum Counter {
    Value(usize, usize),
    Pair(usize, usize),
    Probe(usize),
}

impl CountPass {
    pub(crate) fn new(view: &View, count: &Count) -> Result<Self> {
        let head = Vars::first(count.clause.arity);
        let multiplicity = count.method != Method::Examples;
        let base = Recipe::of_clause(&Planner::new(view, &count.clause), &count.clause.body, head, multiplicity)?;
        let mut extensions = Vec::new();
        let mut counters = Vec::new();
        let mut stride = count.clause.variable_count();
        let mut patterns = Patterns::default();
        for batch in &count.batches {
            let planner = Planner::new(view, &count.clause_of(batch));
            stride = stride.max(planner.types.len());
            let mut used: Vec<(usize, Vars)> = base.iter().map(|recipe| recipe.variables).enumerate().collect();
            extensions.push(if batch.prefix.is_empty() {
                None
            } else {
                let (recipe, replaced) = Recipe::extending(&planner, &base, &batch.prefix, head, multiplicity)?;
                used.retain(|(factor, _)| !replaced.contains(factor));
                used.push((base.len(), recipe.variables));
                Some(recipe)
            });
            counters.push(
                Grouping { planner, used, multiplicity, patterns: &mut patterns, counters: Counters::default() }
                    .sort(batch)?,
            );
        }
        let coverage = Memo::coverage(&view.slice, &count.clause);
        let limit = count.max_bindings.min(u64::from(u32::MAX)) as usize;
        Ok(Self { view: view.clone(), base, extensions, counters, coverage, stride, limit })
    }

    /// A factor that overflows spoils the example only if no other is empty.
    fn make_base(&self, factors: &mut [Factor], binding: &mut Binding) -> Result<Outcome> {
        let mut worst = Outcome::Rows;
        for (recipe, factor) in self.base.iter().zip(factors) {
            match recipe.make(&[], factor, binding, self.limit, &self.view.halt)? {
                Outcome::Empty => return Ok(Outcome::Empty),
                Outcome::Overflow => worst = Outcome::Overflow,
                Outcome::Rows => {}
            }
        }
        Ok(worst)
    }
}

impl Pass for CountPass {
    fn run(&self, queue: &Queue) -> Result<Answer> {
        let (slice, halt) = (&self.view.slice, &self.view.halt);
        let mut counters = self.counters.clone();
        let mut binding = Binding::default();
        let mut distinct = Distinct::new();
        let mut factors = (0..=self.base.len())
            .map(|_| Ok(Factor::new(self.stride, slice.reservation.new_empty())))
            .collect::<Result<Vec<_>>>()?;
        let fillings = slice.reservation.new_empty();
        for (seen, (example, class)) in
            queue.examples().filter(|&(example, _)| self.coverage.get(example) != Some(false)).enumerate()
        {
            self.view.bind(example, &mut binding);
            let base = self.make_base(&mut factors, &mut binding)?;
            self.coverage.set(example, base != Outcome::Empty);
            for (counters, extension) in counters.iter_mut().zip(&self.extensions) {
                let outcome = match (extension, factors.split_last_mut()) {
                    (Some(recipe), Some((own, earlier))) if base == Outcome::Rows => {
                        recipe.make(earlier, own, &mut binding, self.limit, halt)?
                    }
                    _ => base,
                };
                match outcome {
                    Outcome::Empty => {}
                    Outcome::Overflow => counters.overflow[class].examples += 1,
                    Outcome::Rows => counters.count(&factors, &mut distinct, &mut binding, class),
                }
            }
            if seen % 64 == 0 {
                let bytes = counters.iter().flat_map(|counters| &counters.probes).map(Probe::bytes).sum();
                fillings.try_resize(bytes).map_err(|error| error.at("the constants and thresholds to be counted"))?;
            }
        }
        let mut rows = Vec::new();
        for (batch, counters) in (0..).zip(&counters) {
            counters.report(&self.view, batch, |cell, values, counts| rows.push(((cell, values), counts)));
        }
        Ok(Answer::of_rows(rows))
    }
}

impl Counters {
    fn count(&mut self, factors: &[Factor], distinct: &mut Distinct, binding: &mut Binding, class: Class) {
        distinct.forget();
        let mut bindings = Bindings { factors, used: &self.used, total: 0, distinct };
        let total = bindings.weight_beside(&[]);
        bindings.total = total;
        self.clause[class] += Tally::of_one(total, total, total);
        self.rows[class].bindings += self.used.iter().map(|&factor| factors[factor].len() as u64).sum::<u64>();
        self.values.iter_mut().for_each(|group| group.count(&mut bindings, class));
        self.pairs.iter_mut().for_each(|group| group.count(&mut bindings, class));
        let is_open = |probe: &&mut Probe| probe.gates.iter().all(|&(group, bit)| self.pairs[group].matched[bit] > 0);
        self.probes.iter_mut().filter(is_open).for_each(|probe| probe.count(&mut bindings, binding, class));
    }

    fn report(&self, view: &View, batch: u32, mut add: impl FnMut(Cell, Vec<Constant>, Counts)) {
        add(Cell::Clause(batch), Vec::new(), self.clause);
        add(Cell::Rows(batch), Vec::new(), self.rows);
        add(Cell::Overflow(batch), Vec::new(), self.overflow);
        for (index, &counter) in (0..).zip(&self.places) {
            let cell = Cell::Candidate(batch, index);
            match counter {
                Counter::Value(group, bit) => add(cell, Vec::new(), self.values[group].counts[bit]),
                Counter::Pair(group, bit) => add(cell, Vec::new(), self.pairs[group].counts[bit]),
                Counter::Probe(probe) => {
                    let probe = &self.probes[probe];
                    for (filling, counts) in probe.results() {
                        add(
                            cell,
                            probe
                                .holes
                                .iter()
                                .zip(filling)
                                .map(|(&ty, id)| view.slice.dictionary(ty).constant(id))
                                .collect(),
                            counts,
                        );
                    }
                }
            }
        }
    }
}

/// The patterns of each type and pair of types, listed once for a query.
#[derive(Default)]
struct Patterns {
    values: HashMap<TypeId, Vec<Pattern<1>>>,
    pairs: HashMap<[TypeId; 2], Vec<Pattern<2>>>,
}

/// Sorts the candidates of one batch into groups and probes.
struct Grouping<'a> {
    planner: Planner<'a>,
    used: Vec<(usize, Vars)>,
    multiplicity: bool,
    patterns: &'a mut Patterns,
    counters: Counters,
}

impl Grouping<'_> {
    fn sort(mut self, batch: &Batch) -> Result<Counters> {
        for candidate in &batch.candidates {
            let grouped = match candidate {
                Literal::Atom(atom) => self.group(atom)?,
                _ => None,
            };
            let counter = grouped.map_or_else(|| self.probe(candidate), Ok)?;
            self.counters.places.push(counter);
        }
        Ok(Counters { used: self.used.iter().map(|(factor, _)| *factor).collect(), ..self.counters })
    }

    /// The old variables with their columns, in an order that makes both orders of a pair bits of one mask.
    fn old_variables(&self, atom: &Atom) -> Vec<(Var, usize)> {
        let old = atom.args.iter().enumerate().filter_map(|(column, term)| match term {
            Term::Var(var) if var.index() < self.planner.types.len() => Some((*var, column)),
            _ => None,
        });
        let mut old: Vec<(Var, usize)> = old.collect();
        old.sort_by_key(|&(var, column)| (self.planner.types[var.index()], var, column));
        old
    }

    fn group(&mut self, atom: &Atom) -> Result<Option<Counter>> {
        let old = self.old_variables(atom);
        if old.len() + atom.args.iter().filter(|term| **term == Term::Any).count() < atom.args.len() {
            return Ok(None);
        }
        match old[..] {
            [(var, column)] => self.value_group(atom, var, column),
            // A mask does not say how many rows have a pair.
            [first, second] if atom.args.len() == 2 || !self.multiplicity => {
                self.pair_group(atom, [first.0, second.0], [first.1, second.1])
            }
            _ => Ok(None),
        }
    }

    fn value_group(&mut self, atom: &Atom, var: Var, column: usize) -> Result<Option<Counter>> {
        let slice = &self.planner.view.slice;
        let ty = self.planner.types[var.index()];
        let place = self.place(var, 0);
        let patterns = self.patterns.values.entry(ty).or_insert_with(|| value_patterns(slice.schema(), ty));
        let Some((chunk, bit)) = locate(patterns, (atom.relation, [column]), ValueMasks::PATTERNS) else {
            return Ok(None);
        };
        let Some(masks) = slice.value_masks(ty, chunk) else { return Ok(None) };
        let groups = &mut self.counters.values;
        let index = groups
            .iter()
            .position(|group| group.place == place && Arc::ptr_eq(&group.masks, &masks))
            .unwrap_or_else(|| {
                let degrees = self.multiplicity.then(|| vec![None; chunk.len()]);
                let counts = vec![Counts::default(); chunk.len()];
                groups.push(ValueGroup { place, masks, wanted: 0, degrees, counts });
                groups.len() - 1
            });
        groups[index].wanted |= 1 << bit;
        if let (Some(degrees), 2..) = (&mut groups[index].degrees, atom.args.len()) {
            degrees[bit] = Some(slice.table(atom.relation).index(column)?);
        }
        Ok(Some(Counter::Value(index, bit)))
    }

    fn pair_group(&mut self, atom: &Atom, [x, y]: [Var; 2], columns: [usize; 2]) -> Result<Option<Counter>> {
        let slice = &self.planner.view.slice;
        let types = [x, y].map(|var| self.planner.types[var.index()]);
        let places = [self.place(x, self.place(y, 0).1), self.place(y, self.place(x, 0).1)];
        let patterns = self.patterns.pairs.entry(types).or_insert_with(|| pair_patterns(slice.schema(), types));
        let Some((chunk, bit)) = locate(patterns, (atom.relation, columns), PairMasks::PATTERNS) else {
            return Ok(None);
        };
        let Some(masks) = slice.pair_masks(types[0], chunk) else { return Ok(None) };
        let groups = &mut self.counters.pairs;
        let index = groups
            .iter()
            .position(|group| group.places == places && Arc::ptr_eq(&group.masks, &masks))
            .unwrap_or_else(|| {
                groups.push(PairGroup { places, masks, counts: Default::default(), matched: Default::default() });
                groups.len() - 1
            });
        Ok(Some(Counter::Pair(index, bit)))
    }

    /// Every factor has the head variables, so one of those is read from the factor `handy`.
    fn place(&self, var: Var, handy: usize) -> Place {
        (var, self.used.iter().find(|(_, own)| own.contains(var)).map_or(handy, |(factor, _)| *factor))
    }

    fn probe(&mut self, candidate: &Literal) -> Result<Counter> {
        let slice = &self.planner.view.slice;
        let types = &self.planner.types;
        let parts = self
            .used
            .iter()
            .map(|&(factor, own)| (factor, own.within(Vars::of(candidate))))
            .filter(|(_, read)| read.len() > 0)
            .collect();
        let (holes, is_threshold): (Vec<TypeId>, bool) = match candidate {
            Literal::Compare(Comparison { left, op, right: Operand::Hole }) => {
                (vec![types[left.index()]], *op != Op::Equal)
            }
            Literal::Compare(_) => (Vec::new(), false),
            Literal::Atom(atom) | Literal::Not(atom) => {
                let columns = atom.args.iter().zip(&slice.schema()[atom.relation].columns);
                (columns.filter(|(term, _)| **term == Term::Hole).map(|(_, column)| column.ty).collect(), false)
            }
        };
        if holes.len() > 2 {
            return Err(Error::internal("a candidate has more than two holes"));
        }
        let step = self.planner.step(candidate, Vars::first(types.len()))?;
        let sort_keys = is_threshold.then(|| Arc::clone(slice.sort_keys(holes[0])));
        let mut probe = Probe::new(step, parts, holes, sort_keys);
        if is_threshold && !self.multiplicity {
            probe.extremes_of = candidate.variables().next();
        }
        probe.ignores_further_rows = !self.multiplicity && !candidate.has_hole();
        probe.stops_at_first = probe.ignores_further_rows && candidate.atom().is_none();
        if let Literal::Atom(atom) = candidate {
            let old = self.old_variables(atom);
            if let ([(var, _)], None, false) = (&old[..], atom.cutoff(), atom.relation == RelationId::TARGET) {
                probe.depends_on = Some(*var);
            }
            for (first, second) in old
                .iter()
                .enumerate()
                .flat_map(|(index, first)| old[index + 1..].iter().map(move |second| (first, second)))
            {
                if let Some(Counter::Pair(group, bit)) =
                    self.pair_group(atom, [first.0, second.0], [first.1, second.1])?
                {
                    probe.gates.push((group, bit));
                }
            }
        }
        self.counters.probes.push(probe);
        Ok(Counter::Probe(self.counters.probes.len() - 1))
    }
}

/// The chunk of patterns that holds this one, and its bit there.
fn locate<const N: usize>(patterns: &[Pattern<N>], wanted: Pattern<N>, chunk: usize) -> Option<(&[Pattern<N>], usize)> {
    let position = patterns.binary_search(&wanted).ok()?;
    Some((patterns.chunks(chunk).nth(position / chunk)?, position % chunk))
}
