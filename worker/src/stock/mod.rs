//! Answers queries with DataFusion's own joins, which stream and spill.
//!
//! This applies finished rules to large tables, counts when the rows of even one example do not fit
//! the kernel, and is FOIL-D's way of counting (Bockhorst and Ong, 2004). Its answers are the kernel's.

mod conjunction;
mod count;
mod cover;
mod fixpoint;
mod literal;
mod on_slice;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, UInt32Array};
use datafusion::arrow::datatypes::UInt32Type;
use datafusion::error::Result;
use futures::TryStreamExt;
use hornet_data::{Values, to_datafusion};
use hornet_logic::query::{Answer, Query, Work};
use hornet_logic::{Class, Error, RelationId, Var};
use parking_lot::Mutex;

pub(crate) use conjunction::is_acyclic;
pub(crate) use on_slice::count_on_slice;

use crate::context::Context;
use crate::examples::Examples;
use crate::kernel::Assumed;
use crate::plan::{Ranges, Rows, describe};

/// The column with an example's place among those being counted.
const EXAMPLE: &str = "example";

/// Some examples, and the relations to join them with.
#[derive(Clone)]
pub(crate) struct Stock<'a> {
    context: &'a Context,
    examples: &'a Examples,
    /// Relations that are read from these rows, which are buffered sets, and not from their tables.
    buffered: BTreeMap<RelationId, Rows>,
    /// What each argument of the examples lies in. With none, tables are read for any example.
    ranges: Vec<Ranges>,
    /// Every example of the split, for recursive rules.
    all: Option<&'a Examples>,
    /// The plans that have run, if they are to be shown.
    plans: Arc<Mutex<String>>,
}

impl<'a> Stock<'a> {
    pub(crate) fn new(context: &'a Context, examples: &'a Examples, all: Option<&'a Examples>) -> Self {
        let ranges = examples.columns.iter().map(Ranges::of).collect();
        Self { context, examples, buffered: BTreeMap::new(), ranges, all, plans: Arc::default() }
    }

    /// Reads a relation from these distinct rows.
    fn with_relation(mut self, relation: RelationId, columns: Vec<Values>) -> Result<Self> {
        let columns = columns.into_iter().enumerate().map(|(index, values)| (name(Var(index as u8)), values));
        self.buffered.insert(relation, Rows::of_set(self.context, &self.context.schema()[relation].name, columns)?);
        Ok(self)
    }

    /// Answers a query, for those of the examples that its theory leaves.
    pub(crate) async fn answer(&self, query: &Query, is_recursive: bool) -> Result<Answer> {
        let selection = &query.examples;
        let mut kept = vec![true; self.examples.len()];
        let running = self.running(&selection.theory, Assumed::Unexplained).await?;
        for rule in &selection.theory {
            let may_skip =
                |example: usize| self.examples.classes[example] == Class::Positive || selection.skip_covered_negatives;
            let covered = running.covered(rule, &kept).await?;
            (0..kept.len())
                .filter(|&example| covered[example] && may_skip(example))
                .for_each(|example| kept[example] = false);
        }
        drop(running);
        // While a rule is sought, the target holds of the positives and of what the rules so far derive.
        let searching =
            async || if is_recursive { self.deriving(&selection.theory, Assumed::All).await } else { Ok(self.clone()) };
        match &query.work {
            Work::Count(count) => searching().await?.count(count, &kept).await,
            Work::Cover(clauses) => searching().await?.cover(clauses, &kept).await,
            Work::Apply(rules) => self.running(rules, Assumed::None).await?.apply(rules, &kept, false).await,
            Work::Predict(rules) => self.running(rules, Assumed::None).await?.apply(rules, &kept, true).await,
            _ => Err(to_datafusion(Error::internal("stock joins do not do this work"))),
        }
    }

    /// Whether [`Stock::answer`] does this work.
    pub(crate) fn answers(work: &Work) -> bool {
        matches!(work, Work::Count(_) | Work::Cover(_) | Work::Apply(_) | Work::Predict(_))
    }

    /// The plans that have run, if the context keeps them.
    pub(crate) fn plans(&self) -> String {
        self.plans.lock().clone()
    }

    /// The examples that are `kept`: their place, and the head's variables.
    fn heads(&self, kept: &[bool]) -> Result<Rows> {
        let places: UInt32Array = (0..kept.len() as u32).filter(|&example| kept[example as usize]).collect();
        let mut columns = Vec::new();
        for (index, values) in self.examples.columns.iter().enumerate() {
            let values = if places.len() == kept.len() {
                values.clone()
            } else {
                values.take(&places).map_err(to_datafusion)?
            };
            columns.push((name(Var(index as u8)), values.into_array()));
        }
        columns.push((EXAMPLE.to_owned(), Arc::new(places) as ArrayRef));
        let mut rows = Rows::of_arrays(self.context, "examples", columns)?;
        rows.is_distinct = true;
        Ok(rows)
    }

    /// Runs a plan whose first column is [`EXAMPLE`], and visits each row as its example, its batch's
    /// other columns and its place in them.
    async fn for_each(
        &self,
        rows: Rows,
        mut visit: impl FnMut(usize, &[ArrayRef], usize) -> Result<()> + Send,
    ) -> Result<()> {
        let mut batches = rows.stream(self.context)?;
        while let Some(batch) = batches.try_next().await? {
            let examples = batch.column(0).as_primitive::<UInt32Type>().values().iter().enumerate();
            examples.into_iter().try_for_each(|(row, &example)| visit(example as usize, &batch.columns()[1..], row))?;
        }
        if self.context.keeps_plans {
            self.plans.lock().push_str(&describe(&*rows.plan));
        }
        Ok(())
    }
}

/// The column of a variable.
fn name(var: Var) -> String {
    format!("v{}", var.0)
}
