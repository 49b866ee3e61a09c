//! DataFusion's physical plans, put together by the names of their columns.

mod buffer;
mod join;
mod ranges;
mod stream;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::AggregateUDF;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::col;
use datafusion::physical_expr::{LexOrdering, PhysicalExpr, PhysicalSortExpr, create_physical_expr};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext, execute_stream};
use datafusion::prelude::{Expr, ident, lit};
use hornet_data::Table;
use hornet_logic::query::SHARDS;

pub(crate) use join::Join;
pub(crate) use ranges::Ranges;

use crate::context::Context;

/// The share of rows that is guessed to pass a filter or a semi-join.
pub(crate) const SELECTIVITY: f64 = 0.3;
/// A column that is the same in every row. Rows with no other column have it, and join on it.
const UNIT: &str = "unit";

/// The names of some columns.
pub(crate) type Names = BTreeSet<String>;

/// A plan, with what is known of its output. It can be run once, unless its rows are buffered.
#[derive(Clone)]
pub(crate) struct Rows {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    /// How many rows there are: exactly, if they are buffered.
    pub(crate) count: f64,
    /// Whether no row is repeated.
    pub(crate) is_distinct: bool,
    /// The size of the rows, if they are buffered.
    bytes: Option<usize>,
    /// What the hash joins of the plan will hold while it runs.
    held: usize,
}

impl Rows {
    /// Some columns of a table. The filters only spare it reading: rows that fail them may still come.
    pub(crate) async fn scan(context: &Context, table: &Table, columns: &[usize], filters: &[Expr]) -> Result<Self> {
        let plan = table.provider.scan(&context.session(), Some(columns), filters, None).await?;
        let rows = StatisticsContext::new().compute(&*plan, &StatisticsArgs::new())?.num_rows;
        Ok(Self::of(plan, rows.get_value().map_or(table.rows as f64, |&rows| rows as f64)))
    }

    /// Some columns of the rows whose numbers are in a range, and then those numbers.
    pub(crate) async fn scan_numbered(
        context: &Context,
        table: &Table,
        columns: &[usize],
        rows: Range<u64>,
    ) -> Result<Self> {
        let columns = [columns, &[table.row()]].concat();
        let number = column_of(table, table.row());
        if rows == (0..table.rows) {
            return Self::scan(context, table, &columns, &[]).await;
        }
        let is_within = number.clone().gt_eq(lit(rows.start)).and(number.lt(lit(rows.end)));
        Self::scan(context, table, &columns, std::slice::from_ref(&is_within)).await?.filter(&is_within)
    }

    /// The rows of any plan.
    pub(crate) fn of(plan: Arc<dyn ExecutionPlan>, count: f64) -> Self {
        Self { plan, count, is_distinct: false, bytes: None, held: 0 }
    }

    /// The rows of several plans that have the same columns, repeats and all.
    pub(crate) fn union(parts: Vec<Self>) -> Result<Self> {
        let (count, held) = (parts.iter().map(|part| part.count).sum(), parts.iter().map(|part| part.held).sum());
        let bytes = parts.iter().map(|part| part.bytes).sum();
        Ok(Self {
            held,
            bytes,
            ..Self::of(UnionExec::try_new(parts.into_iter().map(|part| part.plan).collect())?, count)
        })
    }

    /// The names of the columns, in order.
    pub(crate) fn columns(&self) -> Vec<String> {
        self.plan.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    pub(crate) fn names(&self) -> Names {
        self.columns().into_iter().filter(|name| name != UNIT).collect()
    }

    pub(crate) fn filter(self, test: &Expr) -> Result<Self> {
        let plan = Arc::new(FilterExec::try_new(physical(test, &self.plan.schema())?, self.plan)?);
        Ok(Self { plan, count: self.count * SELECTIVITY, bytes: None, ..self })
    }

    /// Other columns, made of these.
    pub(crate) fn project(self, columns: impl IntoIterator<Item = (Expr, String)>) -> Result<Self> {
        let schema = self.plan.schema();
        let mut columns: Vec<(Expr, String)> = columns.into_iter().collect();
        if columns.is_empty() {
            columns.push((lit(0), UNIT.to_owned()));
        }
        let keeps = |name: &String| name == UNIT || columns.iter().any(|(column, _)| *column == ident(name));
        let is_distinct = self.is_distinct && self.columns().iter().all(keeps);
        let columns = columns.into_iter().map(|(column, name)| Ok((physical(&column, &schema)?, name)));
        let plan = Arc::new(ProjectionExec::try_new(columns.collect::<Result<Vec<_>>>()?, self.plan)?);
        Ok(Self { plan, is_distinct, ..self })
    }

    /// These of the columns, in this order.
    pub(crate) fn select(self, names: impl IntoIterator<Item = String>) -> Result<Self> {
        let names: Vec<String> = names.into_iter().collect();
        if names == self.columns() {
            Ok(self)
        } else {
            self.project(names.into_iter().map(|name| (ident(&name), name)))
        }
    }

    /// The first columns.
    pub(crate) fn select_first(self, count: usize) -> Result<Self> {
        let columns = self.columns();
        self.select(columns.into_iter().take(count))
    }

    /// The columns, with other names.
    pub(crate) fn rename(self, names: impl IntoIterator<Item = String>) -> Result<Self> {
        let columns = self.columns();
        self.project(columns.into_iter().map(ident).zip(names))
    }

    /// The columns, and one more.
    pub(crate) fn with(self, name: &str, column: Expr) -> Result<Self> {
        let old = self.columns().into_iter().filter(|old| old != name).map(|old| (ident(&old), old));
        self.project(old.chain([(column, name.to_owned())]))
    }

    /// The rows without repeats. It spills.
    pub(crate) fn distinct(self) -> Result<Self> {
        if self.is_distinct { Ok(self) } else { self.clone().aggregate(&self.columns(), &[]) }
    }

    /// A row for each value of the keys, with some functions of a column each under a name. It spills.
    pub(crate) fn aggregate(self, keys: &[String], functions: &[(Arc<AggregateUDF>, &str, &str)]) -> Result<Self> {
        let schema = self.plan.schema();
        let keys = keys.iter().map(|key| Ok((col(key, &schema)?, key.clone()))).collect::<Result<_>>()?;
        let functions = functions.iter().map(|(function, column, name)| {
            let builder = AggregateExprBuilder::new(Arc::clone(function), vec![col(column, &schema)?]);
            builder.schema(Arc::clone(&schema)).alias(*name).build().map(Arc::new)
        });
        let functions = functions.collect::<Result<Vec<_>>>()?;
        let keys = PhysicalGroupBy::new_single(keys);
        let filters = vec![None; functions.len()];
        let plan = AggregateExec::try_new(AggregateMode::Single, keys, functions, filters, self.gathered(), schema)?;
        Ok(Self { plan: Arc::new(plan), is_distinct: true, bytes: None, ..self })
    }

    /// The rows in the order of some columns. It spills.
    pub(crate) fn sort(self, keys: &[String]) -> Result<Self> {
        let schema = self.plan.schema();
        let keys = keys.iter().map(|key| Ok(PhysicalSortExpr::new_default(col(key, &schema)?)));
        let Some(order) = LexOrdering::new(keys.collect::<Result<Vec<_>>>()?) else { return Ok(self) };
        Ok(Self { plan: Arc::new(SortExec::new(order, self.gathered())), bytes: None, ..self })
    }

    /// Runs the plan.
    pub(crate) fn stream(&self, context: &Context) -> Result<SendableRecordBatchStream> {
        execute_stream(Arc::clone(&self.plan), context.task())
    }

    /// Runs the plan, with a stream for each thread.
    pub(crate) fn streams(&self, context: &Context) -> Result<Vec<SendableRecordBatchStream>> {
        datafusion::physical_plan::execute_stream_partitioned(Arc::clone(&self.plan), context.task())
    }

    /// The plan, in one partition.
    fn gathered(&self) -> Arc<dyn ExecutionPlan> {
        match self.plan.properties().partitioning.partition_count() {
            1 => Arc::clone(&self.plan),
            _ => Arc::new(CoalescePartitionsExec::new(Arc::clone(&self.plan))),
        }
    }
}

/// One of a table's columns, as its filters name it.
pub(crate) fn column_of(table: &Table, column: usize) -> Expr {
    ident(table.provider.schema().field(column).name())
}

/// The numbers of the rows that fall to some shards, in work that is divided by row and not by example.
pub(crate) fn share_of_rows(rows: u64, shards: &Range<u32>) -> Range<u64> {
    let first = |shard: u32| (u128::from(rows) * u128::from(shard.min(SHARDS)) / u128::from(SHARDS)) as u64;
    first(shards.start)..first(shards.end)
}

/// A plan that has run, with each operator's rows and time.
pub(crate) fn describe(plan: &dyn ExecutionPlan) -> String {
    let shown = ["output_rows", "elapsed_compute", "spilled_rows"].map(str::to_owned).into();
    DisplayableExecutionPlan::with_metrics(plan).set_metric_names(shown).indent(false).to_string()
}

fn physical(expr: &Expr, schema: &SchemaRef) -> Result<Arc<dyn PhysicalExpr>> {
    create_physical_expr(expr, &DFSchema::try_from(Arc::clone(schema))?, &Default::default(), &Default::default())
}
