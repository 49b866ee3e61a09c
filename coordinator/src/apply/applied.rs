//! A model's rules and a job, made to fit each other.

use std::sync::Arc;

use hornet_logic::features::study::{Inquiry, Study};
use hornet_logic::features::{Feature, Rule};
use hornet_logic::measures::Results;
use hornet_logic::model::ModelFile;
use hornet_logic::query::{Answer, Cell, Operation, Query, SHARDS, Selection, Split, Work};
use hornet_logic::scoring::{Outcome, Scoring};
use hornet_logic::{Clause, Constant, Error, PerClass, Result};

use crate::census::Patterns;
use crate::job::Job;

/// About this many examples are held at a time.
const WINDOW: u64 = 500_000;
/// A job's memory limit has this much for each of them, of which a worker in the same process needs most.
const BYTES_PER_EXAMPLE: u64 = 4096;
const LEAST_WINDOW: u64 = 10_000;

/// An example's arguments, the rules that cover it, and how often it has each label.
pub(super) type Judged = (Vec<Option<Constant>>, Vec<bool>, PerClass<u64>);

/// A model, and the job that can run its rules.
pub(crate) struct Applied<'a> {
    pub(super) job: Job<'a>,
    pub(super) file: ModelFile,
    pub(super) rules: Rules,
}

#[derive(Clone)]
pub(super) enum Rules {
    Clauses(Vec<Clause>),
    Tests(Vec<Rule>),
}

impl<'a> Applied<'a> {
    /// The rules as the model has them, on data that is read as they need.
    pub(crate) fn new(job: &Job<'a>, mut file: ModelFile) -> Result<Self> {
        let dataset = &job.dataset;
        let label = dataset.label_argument();
        if !file.has_features() && label.is_none() {
            let is_numeric = file.model.needs_dates_as_numbers(&dataset.schema);
            let job = job.on(if is_numeric { dataset.with_dates_as_numbers() } else { dataset.clone() })?;
            return Ok(Self { rules: Rules::Clauses(file.model.clauses(&job.dataset.schema)?), job, file });
        }
        let rules = file.rules(&dataset.layout(), label)?;
        let is_number = label.map(|at| dataset.schema.is_ordered(dataset.schema.target().columns[at].ty));
        match (is_number, file.scoring.as_ref().map(|scoring| &scoring.outcome)) {
            (_, None) if rules.is_empty() => {}
            (Some(is_number), None) => file.scoring = Some(Scoring::of_written(&rules, is_number)?),
            (None, None | Some(Outcome::Truth))
            | (Some(true), Some(Outcome::Number))
            | (Some(false), Some(Outcome::Class(_))) => {}
            _ => {
                return Err(Error::input(
                    "the model and the task predict different kinds of thing; name the label as in learning",
                ));
            }
        }
        Ok(Self { job: job.on(dataset.clone())?, file, rules: Rules::Tests(rules) })
    }

    /// The same rules for a variant of the job.
    pub(super) fn on(&self, job: Job<'a>) -> Self {
        Self { job, file: self.file.clone(), rules: self.rules.clone() }
    }

    /// The same rules, with rows told apart by their numbers in the tables that repeat or lack a key that the rules
    /// rely on. `with_head`, so are the rows of the target's table, and an example has one more argument.
    pub(super) async fn by_rows(&self, with_head: bool) -> Result<Self> {
        let Self { job, rules, .. } = self;
        // A closed world would pair every key with every number.
        let with_head = with_head && job.task.is_of_model() && job.dataset.train.negative.is_some();
        let whole = job.on(job.dataset.clone().with_all_rows())?;
        let mut tables = Vec::new();
        for (table, (relation, set)) in job.dataset.assumed_keys(&rules.clauses(), with_head) {
            let flaws = whole.ask(Operation::FindRepeat { relation, set }).await?;
            tables.extend([0, 1].iter().any(|&flaw| flaws.get(Cell::Column(flaw)).pos.bindings > 0).then_some(table));
        }
        if tables.is_empty() {
            return Ok(self.on(job.on(job.dataset.clone())?));
        }
        let numbered = job.on_task(job.task.numbering(&tables, with_head)?).await?;
        let by_numbers = |clause: &Clause| job.dataset.by_row_numbers(clause, &numbered.dataset);
        let mut rules = rules.clone();
        match &mut rules {
            Rules::Clauses(clauses) => *clauses = clauses.iter().map(by_numbers).collect::<Result<_>>()?,
            Rules::Tests(rules) => {
                for test in rules.iter_mut().flat_map(|rule| &mut rule.tests) {
                    test.feature = Arc::new(match &*test.feature {
                        Feature::Holds(clause) => Feature::Holds(by_numbers(clause)?),
                        Feature::Aggregate(own) => {
                            Feature::Aggregate(job.dataset.aggregate_by_row_number(own, &numbered.dataset))
                        }
                    });
                }
            }
        }
        Ok(Self { rules, ..self.on(numbered) })
    }

    /// An example's arguments without the number of its row.
    pub(super) fn without_number<T>(&self, mut arguments: Vec<T>) -> Vec<T> {
        self.job.dataset.row_argument().into_iter().for_each(|at| _ = arguments.remove(at));
        arguments
    }

    /// Notes on how tables that a model is applied to are unlike those that it was learned on.
    pub(super) async fn misfits(&self) -> Result<Vec<String>> {
        let Self { job, rules, .. } = self;
        let mentions = match rules {
            _ if !job.task.is_of_model() => return Ok(Vec::new()),
            Rules::Clauses(clauses) => clauses.clone(),
            Rules::Tests(rules) => rules.iter().map(|rule| rule.mentions(&job.dataset.schema)).collect(),
        };
        hornet_data::misfits(job.storage, &job.task, &job.dataset, &mentions).await
    }

    /// So many examples, as runs of shards that are each few enough to hold with their rules.
    pub(super) fn windows(&self, split: Split, examples: u64) -> impl ExactSizeIterator<Item = Selection> + use<> {
        let window =
            self.job.memory_limit().map_or(WINDOW, |limit| (limit / BYTES_PER_EXAMPLE).clamp(LEAST_WINDOW, WINDOW));
        let window = window / (self.file.model.rules.len() as u64).div_ceil(256).max(1);
        let count = examples.div_ceil(window).clamp(1, SHARDS.into()) as u32;
        (0..count).map(move |nth| Selection {
            split,
            shards: Some(nth * SHARDS / count..(nth + 1) * SHARDS / count),
            ..Selection::default()
        })
    }

    /// Each of some examples.
    pub(super) async fn judge(&self, examples: Selection) -> Result<Vec<Judged>> {
        let answer = match &self.rules {
            Rules::Clauses(clauses) => self.job.ask(Query { examples, work: Work::Predict(clauses.clone()) }).await?,
            Rules::Tests(rules) => {
                self.apply(rules, examples, (0..self.job.dataset.schema.target().columns.len()).collect()).await?
            }
        };
        Ok(answer
            .examples()
            .map(|(arguments, fired, counts)| (arguments.to_vec(), fired.to_vec(), counts.examples()))
            .collect())
    }

    /// Visits the examples of a split, which are about so many, in groups that have one label and the same rules.
    pub(super) async fn groups(
        &self,
        split: Split,
        examples: u64,
        mut visit: impl FnMut(Option<&str>, &[bool], PerClass<u64>),
    ) -> Result<()> {
        let rules = match &self.rules {
            Rules::Tests(rules) => rules,
            Rules::Clauses(clauses) => {
                let patterns =
                    Patterns::count(self.job.counter(), Selection { split, ..Selection::default() }, clauses).await?;
                patterns.0.iter().for_each(|(fired, examples)| visit(None, fired, *examples));
                return Ok(());
            }
        };
        let label = self.job.dataset.label_argument();
        // A few rules without a label make few groups, however many examples there are.
        let groups = if label.is_none() { examples.min(1 << rules.len().min(63)) } else { examples };
        for window in self.windows(split, groups) {
            for (label, fired, counts) in self.apply(rules, window, Vec::from_iter(label)).await?.examples() {
                visit(label.first().and_then(Option::as_deref), fired, counts.examples());
            }
        }
        Ok(())
    }

    /// Adds the examples of a split, which are about so many, to each of some results.
    pub(super) async fn count(&self, split: Split, examples: u64, results: &mut [&mut Results]) -> Result<()> {
        self.groups(split, examples, |label, fired, examples| {
            results.iter_mut().for_each(|own| own.add(&self.file, label, fired, examples))
        })
        .await
    }

    async fn apply(&self, rules: &[Rule], examples: Selection, arguments: Vec<usize>) -> Result<Answer> {
        let rules = rules.iter().map(|rule| rule.tests.clone()).collect();
        self.job.ask(Study { examples, inquiry: Inquiry::Apply { rules, arguments } }).await
    }
}

impl Rules {
    /// The clauses that they are, or that they test.
    fn clauses(&self) -> Vec<Clause> {
        let clause = |feature: &Feature| if let Feature::Holds(clause) = feature { Some(clause.clone()) } else { None };
        match self {
            Self::Clauses(clauses) => clauses.clone(),
            Self::Tests(rules) => {
                rules.iter().flat_map(|rule| &rule.tests).filter_map(|test| clause(&test.feature)).collect()
            }
        }
    }
}
