//! Natural joins by DataFusion's operators: by hashing where one side fits in memory, and else by
//! sorting both, which spills.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{JoinSide, JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::physical_expr::expressions::col;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter, JoinOn};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode, SortMergeJoinExec};
use datafusion::prelude::{Expr, lit};

use super::{Names, Rows, SELECTIVITY, UNIT, physical};
use crate::context::Context;

/// What a hash table takes for each row, beside two copies of the rows themselves.
const BYTES_PER_ROW: f64 = 40.0;

/// Which rows a join gives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Join {
    /// Each pair that matches.
    Inner,
    /// Each row of the first side that has a match.
    Semi,
    /// Each row of the first side that has none.
    Anti,
}

impl Rows {
    /// Joins on the columns that have the same name, and on a test of any columns. NULL equals nothing.
    pub(crate) async fn join(self, context: &Context, kind: Join, other: Self, test: Option<&Expr>) -> Result<Self> {
        let names = self.names();
        let is_distinct = self.is_distinct && (kind != Join::Inner || other.is_distinct);
        let mut keys: Vec<String> = names.intersection(&other.names()).cloned().collect();
        let mut output = self.columns();
        let (mut this, mut other) = (self, other);
        if kind == Join::Inner {
            output.extend(other.names().difference(&names).cloned());
        } else {
            let tested: Names =
                test.into_iter().flat_map(Expr::column_refs).map(|column| column.name.clone()).collect();
            let needed = other.names().into_iter().filter(|name| names.contains(name) || tested.contains(name));
            other = other.select(needed)?;
        }
        // Where the other side's keys repeat, a semi-join goes through every pair. So does this side's hash table.
        let is_unique = this.is_distinct && keys.len() == names.len() && test.is_none();
        if keys.is_empty() {
            (this, other) = (this.with(UNIT, lit(0))?, other.with(UNIT, lit(0))?);
            keys.push(UNIT.to_owned());
        }
        let count = match kind {
            Join::Inner => this.count.max(other.count),
            Join::Semi | Join::Anti => this.count * SELECTIVITY,
        };
        let hashes_this = match kind {
            Join::Inner => this.count < other.count,
            Join::Semi | Join::Anti => is_unique && this.count * 4.0 < other.count,
        };
        let joined = match (kind, hashes_this) {
            (Join::Inner, true) => build_and_probe(context, this, other, &keys, JoinType::Inner, test).await?,
            (Join::Semi, true) => build_and_probe(context, this, other, &keys, JoinType::LeftSemi, test).await?,
            (Join::Anti, true) => build_and_probe(context, this, other, &keys, JoinType::LeftAnti, test).await?,
            (Join::Inner, false) => build_and_probe(context, other, this, &keys, JoinType::Inner, test).await?,
            (Join::Semi, false) => {
                build_and_probe(context, other.distinct()?, this, &keys, JoinType::RightSemi, test).await?
            }
            (Join::Anti, false) => {
                build_and_probe(context, other.distinct()?, this, &keys, JoinType::RightAnti, test).await?
            }
        };
        Ok(Self { count, is_distinct, ..joined.select(output)? })
    }
}

/// The side to be hashed runs first, so that the choice of operator rests on its true size.
async fn build_and_probe(
    context: &Context,
    build: Rows,
    mut probe: Rows,
    keys: &[String],
    kind: JoinType,
    test: Option<&Expr>,
) -> Result<Rows> {
    let mut build = build.buffer(context).await?;
    let needed = 2 * build.bytes.unwrap_or(0) + (build.count * BYTES_PER_ROW) as usize;
    let is_hashed = needed <= context.free() / 2;
    if !is_hashed {
        // One sort at a time has all the memory that there is.
        build = build.sort(keys)?.buffer(context).await?;
        probe = probe.sort(keys)?.buffer(context).await?;
    } else if probe.held + needed > context.free() / 2 {
        probe = probe.buffer(context).await?;
    }
    // An inner join has both sides' columns, which cannot share a name.
    let is_shared = |name: &String| kind == JoinType::Inner && probe.columns().contains(name);
    let own = |name: &String| if is_shared(name) { format!("{name}'") } else { name.clone() };
    if kind == JoinType::Inner {
        build = build.clone().rename(build.columns().iter().map(own))?;
    }
    let left = build.gathered();
    let right = Arc::clone(&probe.plan);
    let on = keys.iter().map(|key| Ok((col(&own(key), &left.schema())?, col(key, &right.schema())?)));
    let on = on.collect::<Result<JoinOn>>()?;
    let nulls = NullEquality::NullEqualsNothing;
    let filter = test.map(|test| join_filter(test, &left.schema(), &right.schema())).transpose()?;
    let (plan, held): (Arc<dyn ExecutionPlan>, _) = if is_hashed {
        let plan =
            HashJoinExec::try_new(left, right, on, filter, &kind, None, PartitionMode::CollectLeft, nulls, false)?;
        (Arc::new(plan), probe.held + needed)
    } else {
        let order = vec![SortOptions::default(); keys.len()];
        (Arc::new(SortMergeJoinExec::try_new(left, right, on, filter, kind, order, nulls)?), context.free() / 4)
    };
    Ok(Rows { held, ..Rows::of(plan, probe.count) })
}

/// A test of the columns of two sides. DataFusion wants those of the left side first.
fn join_filter(test: &Expr, left: &Schema, right: &Schema) -> Result<JoinFilter> {
    let mut tested: Names = test.column_refs().into_iter().map(|column| column.name.clone()).collect();
    let (mut fields, mut places) = (Vec::new(), Vec::new());
    for (side, schema) in [(JoinSide::Left, left), (JoinSide::Right, right)] {
        for (index, field) in schema.fields().iter().enumerate().filter(|(_, field)| tested.remove(field.name())) {
            fields.push(Arc::clone(field));
            places.push(ColumnIndex { index, side });
        }
    }
    let schema = Arc::new(Schema::new(fields));
    Ok(JoinFilter::new(physical(test, &schema)?, places, schema))
}
