//! The features that a search has tried, each with its bins.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hornet_logic::features::bins::{Binned, MAX_THRESHOLDS, Split, thresholds};
use hornet_logic::features::paths::paths;
use hornet_logic::features::proposals::{Profile, neighbours};
use hornet_logic::features::study::{Inquiry, Label, MAX_CLASSES, Study};
use hornet_logic::features::{Aggregate, Feature, Field, Function, Layout, Quantity, Step, Test};
use hornet_logic::query::{Answer, Cell, Sample, Selection};
use hornet_logic::{Clause, Constant, Error, PerClass, Result, Threshold};

use crate::job::Job;

/// The examples of each class whose values choose the bins of aggregates.
const PILOT: u64 = 800;
/// The thresholds of an aggregate. A value of the example's own, and an aggregate that is in a rule, get all that fit.
const AGGREGATE_THRESHOLDS: usize = 40;
/// The features of the first round. The nearest paths have theirs first.
const MAX_PROPOSALS: usize = 6000;
/// The rows that the neighbours of one aggregate may take a pass over, for each example.
const NEIGHBOUR_ROWS: f64 = 6000.0;
/// The features whose values are fetched at once.
const BATCH: usize = 1000;

/// The columns that a learner chooses its splits from.
#[derive(Clone)]
pub(super) struct Catalog<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) layout: Arc<Layout<'a>>,
    /// The examples that the search sees, and about how many they are.
    pub(super) pool: Sample,
    pub(super) examples: PerClass<u64>,
    pub(super) label: Label,
    pub(super) columns: Vec<Column>,
    /// What the limits have left out.
    pub(super) notes: Vec<String>,
    profiles: Arc<[Profile]>,
    /// Each with the most thresholds that it has been given.
    known: BTreeMap<Arc<Feature>, usize>,
    expanded: BTreeSet<Arc<Feature>>,
}

#[derive(Clone)]
pub(super) struct Column {
    pub(super) binned: Arc<Binned>,
    /// Whether an example has at most one row.
    pub(super) is_single: bool,
    /// Whether a rule may ask that it is at least a threshold, below one, and missing.
    pub(super) allows: [bool; 3],
    /// For each threshold, the nats that a test of it costs beyond those of choosing a column.
    pub(super) prices: Arc<[f64]>,
}

impl<'a> Catalog<'a> {
    /// Profiles the tables on a sample of some examples, and proposes features.
    pub(super) async fn new(job: &'a Job<'a>, pool: Sample, all: PerClass<u64>) -> Result<Self> {
        job.observer.progress("making aggregates".to_owned());
        let share = |class| pool.0[class] as f64 / u64::MAX as f64;
        let mut catalog = Self {
            job,
            layout: Arc::new(job.dataset.layout()),
            pool,
            examples: PerClass::from_fn(|class| (all[class] as f64 * share(class)).round() as u64),
            label: Label::Binary,
            columns: Vec::new(),
            notes: Vec::new(),
            profiles: Arc::default(),
            known: BTreeMap::new(),
            expanded: BTreeSet::new(),
        };
        catalog.profile().await?;
        catalog.label = catalog.find_label().await?;
        let (schema, profiles) = (&job.dataset.schema, Arc::clone(&catalog.profiles));
        let mut proposals = Vec::new();
        let mut crowded_out = BTreeSet::new();
        for profile in &*profiles {
            let own = profile.proposals(schema, &way(&profiles, &profile.path.steps), job.aggregates());
            let room = MAX_PROPOSALS.saturating_sub(proposals.len());
            crowded_out.extend(
                profile.path.steps.last().filter(|_| own.len() > room).map(|step| catalog.table(step.relation)),
            );
            proposals.extend(own.into_iter().take(room));
        }
        catalog.note(&format!("past the first {MAX_PROPOSALS} aggregates, more were not tried over"), crowded_out);
        catalog.add(proposals, AGGREGATE_THRESHOLDS).await?;
        Ok(catalog)
    }

    async fn profile(&mut self) -> Result<()> {
        let dataset = &self.job.dataset;
        let (mut paths, mut cut) = paths(&self.layout, dataset.statistics(), dataset.label_argument());
        let too_long = paths.extract_if(.., |path| path.steps.len() > self.job.settings.max_literals);
        cut.extend(too_long.filter_map(|path| Some(self.layout.table_of(path.steps.last()?.relation))));
        let cut = cut.into_iter().map(|relation| self.table(relation)).collect();
        self.note("aggregates leave out the tables that are too many joins away, or that give each example too many shared rows", cut);
        let (mut fields, mut quantities) = (Vec::new(), Vec::new());
        for path in &paths {
            fields.extend(
                path.constants(&dataset.schema)
                    .into_iter()
                    .map(|own| Aggregate::of(&path.steps, Function::Distinct(own))),
            );
            quantities.extend(
                path.quantities(&dataset.schema).into_iter().map(|own| Aggregate::of(&path.steps, Function::Max(own))),
            );
        }
        let counted = self.ask(self.thinned(4 * PILOT), Inquiry::Constants(fields)).await?;
        let count = quantities.len();
        let mut draws = sorted(self.ask(self.thinned(PILOT), Inquiry::Draws(quantities)).await?, count).into_iter();
        let mut constants = (0..).map(|place| constants(&counted, place));
        let profile = |path: hornet_logic::features::paths::Path| {
            let named = path.constants(&dataset.schema).into_iter().zip(&mut constants).collect();
            let measured = path.quantities(&dataset.schema).into_iter().zip(&mut draws).collect();
            Profile::new(path, named, measured)
        };
        self.profiles = paths.into_iter().map(profile).collect();
        let column =
            |field: Field| format!("`{}.{}`", self.layout.table_name(field.relation), self.layout.column_name(field));
        let crowded = self.profiles.iter().flat_map(Profile::crowded).map(column).collect();
        self.note("aggregates name only the commonest values of", crowded);
        Ok(())
    }

    async fn find_label(&self) -> Result<Label> {
        let Some(argument) = self.job.dataset.label_argument() else { return Ok(Label::Binary) };
        let field = Field::of_head(argument);
        let too_few = || Error::input("the examples have fewer than two labels, so there is nothing to learn");
        if !self.job.dataset.schema.is_ordered(field.column(&self.job.dataset.schema).ty) {
            let answer =
                self.ask(self.pool, Inquiry::Constants(vec![Aggregate::of(&[], Function::Distinct(field))])).await?;
            return match Vec::from_iter(constants(&answer, 0).into_iter().map(|(class, _)| class)) {
                classes if classes.len() < 2 => Err(too_few()),
                classes if classes.len() > MAX_CLASSES => {
                    Err(Error::input(format!("a label has at most {MAX_CLASSES} classes")))
                }
                classes => Ok(Label::Classes(argument, classes)),
            };
        }
        let values = self.values(&[value_of(field)], self.pool).await?.concat();
        if values.iter().any(|value| value.is_infinite()) {
            return Err(Error::input("a label is infinite"));
        }
        let centre = values.iter().sum::<f64>() / values.len() as f64;
        let scale = (values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / values.len() as f64).sqrt();
        if scale.is_normal() { Ok(Label::Number { argument, centre, scale }) } else { Err(too_few()) }
    }

    /// Adds a column for each aggregate that has more than one value.
    async fn add(&mut self, aggregates: Vec<Aggregate>, most: usize) -> Result<()> {
        let mut wanted = Vec::new();
        for aggregate in aggregates {
            let is_single = way(&self.profiles, &aggregate.path).last().is_none_or(|own| own.path.counted.is_none());
            let most = if is_single { MAX_THRESHOLDS } else { most };
            let feature = Arc::new(Feature::Aggregate(aggregate));
            let known = self.known.entry(Arc::clone(&feature)).or_default();
            wanted.extend((std::mem::replace(known, most.max(*known)) < most).then_some((feature, is_single, most)));
        }
        for run in wanted.chunk_by(|a, b| a.2 == b.2).flat_map(|run| run.chunks(BATCH)) {
            let sample = self.thinned(if run[0].2 == MAX_THRESHOLDS { 10 * PILOT } else { PILOT });
            let mut features = Vec::from_iter(run.iter().map(|(feature, ..)| Arc::clone(feature)));
            // Its values count the examples.
            features.push(Arc::new(Feature::Aggregate(Aggregate::of(&[], Function::Count))));
            let mut values = self.values(&features, sample).await?;
            let examples = values.pop().map_or(0, |own| own.len());
            for ((feature, is_single, most), values) in run.iter().zip(values) {
                self.columns.extend(self.column(feature, *is_single, *most, (&values, values.len() < examples)));
            }
        }
        Ok(())
    }

    fn column(
        &self,
        feature: &Arc<Feature>,
        is_single: bool,
        most: usize,
        (values, some_miss): (&[f64], bool),
    ) -> Option<Column> {
        let Feature::Aggregate(Aggregate { function, conditions, .. }) = &**feature else { return None };
        let is_instant = function.is_instant(self.layout.schema);
        let is_plain = !self.job.aggregates() && !is_single;
        let is_count = *function == Function::Count;
        let mut cuts = if is_plain && is_count { Vec::new() } else { thresholds(values, most - 1, is_instant) };
        // A rare constant may have no example in the pilot.
        cuts.extend(Threshold::new(1.0).filter(|_| is_count && values.first() == Some(&0.0)));
        let allows = match function {
            Function::Max(_) => [true, !is_plain, some_miss && self.job.aggregates() && self.job.settings.negation],
            Function::Min(_) => [!is_plain, true, false],
            _ => [true, true, false],
        };
        let binned =
            Binned::new(Arc::clone(feature), cuts).filter(|own| own.bins() > 2 || allows[2] && !values.is_empty())?;
        // An aggregate that says no more than a plain literal gives way to it, and so does a threshold to a rounder one.
        let price = |threshold: &Threshold| {
            let is_literal = is_single
                || matches!(function, Function::Max(_) | Function::Min(_))
                || is_count && threshold.get() == 1.0;
            let digits = if is_instant {
                1
            } else {
                format!("{:e}", threshold.get()).bytes().take_while(|&c| c != b'e').filter(u8::is_ascii_digit).count()
            };
            (binned.thresholds().len() as f64).ln() / 2.0
                + f64::from(!is_literal)
                + conditions.len() as f64
                + (digits - 1) as f64 / 2.0
        };
        let prices = binned.thresholds().iter().map(price).collect();
        Some(Column { binned: Arc::new(binned), is_single, allows, prices })
    }

    /// Adds the neighbours of some columns' aggregates, and with `is_fine` those aggregates again with more bins.
    pub(super) async fn expand(&mut self, columns: impl IntoIterator<Item = usize>, is_fine: bool) -> Result<()> {
        let (mut near, mut own) = (Vec::new(), Vec::new());
        for feature in
            Vec::from_iter(columns.into_iter().map(|column| Arc::clone(self.columns[column].binned.feature())))
        {
            let Feature::Aggregate(aggregate) = &*feature else { continue };
            own.extend(is_fine.then(|| aggregate.clone()));
            if self.expanded.insert(Arc::clone(&feature)) {
                let way = way(&self.profiles, &aggregate.path);
                let most = way.last().map_or(0.0, |own| NEIGHBOUR_ROWS / own.path.rows) as usize;
                let is_allowed = |own: &Aggregate| {
                    self.job.aggregates()
                        || own.conditions.iter().all(|own| !matches!(own.quantity, Quantity::Elapsed(..)))
                };
                near.extend(
                    neighbours(self.layout.schema, &way, aggregate)
                        .into_iter()
                        .filter(is_allowed)
                        .take(most.max(AGGREGATE_THRESHOLDS)),
                );
            }
        }
        self.add(near, AGGREGATE_THRESHOLDS).await?;
        self.add(own, MAX_THRESHOLDS).await
    }

    /// Adds the count of the rows of each aggregate, which asks plainly whether there are any.
    pub(super) async fn add_counts(&mut self) -> Result<()> {
        let count = |column: &Column| match &**column.binned.feature() {
            Feature::Aggregate(own) if !column.is_single && !own.function.is_total() => {
                Some(Aggregate { function: Function::Count, ..own.clone() })
            }
            _ => None,
        };
        self.add(self.columns.iter().filter_map(count).collect(), AGGREGATE_THRESHOLDS).await
    }

    /// Adds for each clause, at its price, a column that says whether it covers an example. Returns the rules that it does.
    pub(super) fn add_clauses(&mut self, clauses: &[(Clause, f64)]) -> Vec<Vec<Split>> {
        clauses.iter().map(|(clause, price)| vec![self.add_clause(clause, *price)]).collect()
    }

    fn add_clause(&mut self, clause: &Clause, price: f64) -> Split {
        let binned = Binned::new(Arc::new(Feature::Holds(clause.clone())), Vec::from_iter(Threshold::new(1.0)));
        let prices = [price].into();
        self.columns.extend(binned.map(|own| Column {
            binned: Arc::new(own),
            is_single: true,
            allows: [true, false, false],
            prices,
        }));
        Split { column: self.columns.len() - 1, first: 2, last: u8::MAX, is_negated: false }
    }

    /// Adds a column that no rule may test, with the hash of a column of the example's row in so many bins from 1.
    pub(super) fn add_groups(&mut self, field: Field, bins: u8) -> usize {
        let on = (0..field.argument).map(|key| (key, Field::of_head(key))).collect();
        let path = Vec::from_iter((field.row > 0).then_some(Step { relation: field.relation, on }));
        let feature = Feature::Aggregate(Aggregate::of(&path, Function::Max(Quantity::Value(field))));
        let cuts = (1..bins).filter_map(|nth| Threshold::new(f64::from(nth) / f64::from(bins))).collect();
        self.columns.extend(Binned::new(Arc::new(feature), cuts).map(|own| Column {
            binned: Arc::new(own),
            is_single: true,
            allows: [false; 3],
            prices: vec![0.0; bins.into()].into(),
        }));
        self.columns.len() - 1
    }

    /// The tests that some splits make, without those that others imply.
    pub(super) fn tests(&self, splits: &[Split]) -> Vec<Test> {
        let tests = Vec::from_iter(splits.iter().map(|&split| self.test(split)));
        let implies = |one: &Test, other: &Test| {
            let thresholds = [one, other].into_iter().filter_map(|test| Some(test.comparison?.1.get()));
            let mut values = thresholds.flat_map(|own| [own.next_down(), own, own.next_up()]).chain([0.0, f64::NAN]);
            one.feature == other.feature && values.all(|value| !one.passes(value) || other.passes(value))
        };
        let is_needed = |(at, own): &(usize, &Test)| {
            tests
                .iter()
                .enumerate()
                .all(|(place, other)| place == *at || !implies(other, own) || implies(own, other) && place > *at)
        };
        tests.iter().enumerate().filter(is_needed).map(|(_, test)| test.clone()).collect()
    }

    pub(super) fn test(&self, split: Split) -> Test {
        let column = &self.columns[split.column];
        column.binned.test(split, column.is_single)
    }

    /// The evidence, in nats, that a split must bring. The more splits a search chooses from, the better its luckiest.
    pub(super) fn price(&self, split: Split) -> f64 {
        let column = &self.columns[split.column];
        let own = match (split.first, split.last) {
            // Where a count of no rows says the same, that is cheaper.
            (0, _) => column.prices.iter().copied().reduce(f64::min).map_or(0.0, |least| least + 1.0),
            // To have no row is a negation too.
            (1, 1) if self.test(split).as_existence().is_some_and(|(_, none)| none) => column.prices[0] + 0.5,
            (1, last) => column.prices[usize::from(last) - 1],
            (first, _) => column.prices[usize::from(first) - 2],
        };
        let choice =
            (self.columns.len() as f64).max((self.examples.pos + self.examples.neg) as f64 / 2.0).min(20_000.0).ln();
        if matches!(**column.binned.feature(), Feature::Holds(_)) {
            own
        } else {
            choice + own + f64::from(split.is_negated) / 2.0
        }
    }

    /// What one example of the pool stands for, with the class weight.
    pub(super) fn weights(&self) -> [f64; 2] {
        let each = self.pool.0.map(|cut| u64::MAX as f64 / cut as f64);
        if self.label == Label::Binary { [each.neg, each.pos * self.job.settings.positive_weight] } else { [1.0; 2] }
    }

    /// Each feature's values in a sample, in order.
    pub(super) async fn values(&self, features: &[Arc<Feature>], sample: Sample) -> Result<Vec<Vec<f64>>> {
        Ok(sorted(self.ask(sample, Inquiry::Values(features.to_vec())).await?, features.len()))
    }

    pub(super) async fn ask(&self, sample: Sample, inquiry: Inquiry) -> Result<Answer> {
        self.job.ask(Study { examples: Selection { pool: self.pool, sample, ..Selection::default() }, inquiry }).await
    }

    /// A sample with about twice so many examples, half of each class if there are two.
    fn thinned(&self, each: u64) -> Sample {
        let wanted =
            PerClass { pos: 2 * each - each.min(self.examples.neg), neg: 2 * each - each.min(self.examples.pos) };
        self.pool.thinned(self.examples, wanted)
    }

    fn table(&self, relation: hornet_logic::RelationId) -> String {
        format!("`{}`", self.layout.table_name(relation))
    }

    fn note(&mut self, what: &str, names: BTreeSet<String>) {
        self.notes.extend(
            (!names.is_empty()).then(|| format!("{what}: {}", crate::learn::diagnosis::shortened(names.into_iter()))),
        );
    }
}

/// One of an example's own arguments.
pub(crate) fn value_of(field: Field) -> Arc<Feature> {
    Arc::new(Feature::Aggregate(Aggregate::of(&[], Function::Max(Quantity::Value(field)))))
}

/// The profiles of a path and of those that it begins with.
fn way<'p>(profiles: &'p [Profile], path: &[Step]) -> Vec<&'p Profile> {
    profiles.iter().filter(|own| path.starts_with(&own.path.steps)).collect()
}

fn sorted(answer: Answer, count: usize) -> Vec<Vec<f64>> {
    let mut all = vec![Vec::new(); count];
    for series in answer.into_found().series {
        all.get_mut(series.feature).into_iter().for_each(|own| own.extend(&series.values));
    }
    all.iter_mut().for_each(|values| values.sort_unstable_by(f64::total_cmp));
    all
}

fn constants(answer: &Answer, place: u32) -> Vec<(Constant, u64)> {
    answer.values(Cell::Column(place)).map(|(values, counts)| (values[0].clone(), counts.pos.examples)).collect()
}
