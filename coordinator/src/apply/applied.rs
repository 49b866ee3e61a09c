//! A model's rules and a job, made to fit each other.

use hornet_logic::model::Model;
use hornet_logic::query::{Cell, Operation};
use hornet_logic::{Clause, Result};

use crate::job::Job;

/// Rules, and the job that can run them.
pub(crate) struct Applied<'a> {
    pub(super) job: Job<'a>,
    pub(super) rules: Vec<Clause>,
}

impl<'a> Applied<'a> {
    /// The rules as the model has them, on data that is read as they need: see [`Model::needs_dates_as_numbers`].
    pub(crate) fn as_written(job: &Job<'a>, model: &Model) -> Result<Self> {
        let dataset = &job.dataset;
        let is_numeric = model.needs_dates_as_numbers(&dataset.schema);
        let job = job.on(if is_numeric { dataset.with_dates_as_numbers() } else { dataset.clone() })?;
        Ok(Self { rules: model.clauses(&job.dataset.schema)?, job })
    }

    /// The same rules, with rows told apart by their numbers in the tables that repeat or lack a key that the rules
    /// rely on. `with_head`, so are the rows of the target's table, and an example has one more argument.
    pub(super) async fn by_rows(&self, model: &Model, with_head: bool) -> Result<Self> {
        let Self { job, rules } = self;
        // A closed world would pair every key with every number.
        let with_head = with_head && job.task.is_of_model() && job.dataset.train.negative.is_some();
        let whole = job.on(job.dataset.clone().with_all_rows())?;
        let mut tables = Vec::new();
        for (table, (relation, set)) in job.dataset.assumed_keys(rules, with_head) {
            let flaws = whole.ask(Operation::FindRepeat { relation, set }).await?;
            tables.extend([0, 1].iter().any(|&flaw| flaws.get(Cell::Column(flaw)).pos.bindings > 0).then_some(table));
        }
        if tables.is_empty() {
            return Self::as_written(job, model);
        }
        let numbered = job.on_task(job.task.numbering(&tables, with_head)?).await?;
        let rules = rules.iter().map(|rule| job.dataset.by_row_numbers(rule, &numbered.dataset));
        Ok(Self { rules: rules.collect::<Result<_>>()?, job: numbered })
    }

    /// An example's arguments without the number of its row.
    pub(super) fn without_number<T>(&self, mut arguments: Vec<T>) -> Vec<T> {
        self.job.dataset.row_argument().into_iter().for_each(|at| _ = arguments.remove(at));
        arguments
    }

    /// Notes on how tables that a model is applied to are unlike those that it was learned on.
    pub(crate) async fn misfits(&self) -> Result<Vec<String>> {
        let Self { job, rules } = self;
        if !job.task.is_of_model() {
            return Ok(Vec::new());
        }
        hornet_data::misfits(job.storage, &job.task, &job.dataset, rules).await
    }
}
