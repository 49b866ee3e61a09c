//! Rewrites a task's tables, clustered by example, in two rounds that every worker takes part in.
//!
//! In the first, a run of shards writes the rows that its examples own, in order of their owner and
//! with the owner in one more column, whose statistics let a worker skip the row groups of other
//! workers' examples. It leaves a mark for each row that it wrote. In the second, the rows that no
//! run has marked are copied as they are, so nothing is lost: shared tables, and the odd orphan.

mod owners;

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, UInt64Type};
use futures::{StreamExt, TryStreamExt};
use hornet_data::prepared::{Layout, PartWriter};
use hornet_data::{Table, Values, from_datafusion, to_datafusion};
use hornet_logic::query::SHARDS;
use hornet_logic::{ErrorKind, Result};
use parking_lot::Mutex;

use crate::columns;
use crate::context::Context;
use crate::examples::Boundaries;
use crate::memory::Reservation;
use crate::plan::{Rows, share_of_rows};
use owners::Owners;

/// What one run of shards writes of one table.
struct Part {
    writer: Option<PartWriter>,
    /// A bit for each row of the table.
    marks: Arc<Mutex<Vec<u8>>>,
}

/// The first round.
pub(crate) async fn write_owned_rows(context: &Context, layout: &Layout, shards: &Range<u32>) -> Result<()> {
    let dataset = context.dataset();
    let Some(ty) = dataset.clustering_type() else { return Ok(()) };
    let tables: Vec<&Table> =
        context.database.tables.iter().filter(|table| !owners::owned_columns(context, ty, table).is_empty()).collect();
    let boundaries =
        Boundaries::of_files(context, [&dataset.train.positive].into_iter().chain(&dataset.train.negative)).await?;
    let reservation = Reservation::new(context, "marks");
    let mut parts = Vec::new();
    for table in &tables {
        reservation.try_grow_for::<u8>(table.rows.div_ceil(8) as usize)?;
        parts.push(Part { writer: None, marks: Arc::new(Mutex::new(vec![0; table.rows.div_ceil(8) as usize])) });
    }
    let mut start = shards.start;
    let mut step = shards.len() as u32;
    let name = part_name(shards);
    while start < shards.end {
        let end = shards.end.min(start + step);
        let owners = match Owners::find(context, ty, boundaries.interval(&(start..end))?).await {
            Err(error) if error.kind == ErrorKind::Memory && step > 1 => {
                step = step.div_ceil(2);
                continue;
            }
            owners => Arc::new(owners?),
        };
        for (table, part) in tables.iter().zip(&mut parts) {
            let mut batches =
                owned_rows(context, table, &owners, &part.marks).await?.stream(context).map_err(from_datafusion)?;
            while let Some(batch) = batches.try_next().await.map_err(from_datafusion)? {
                let rows = table.rows * shards.len() as u64 / u64::from(SHARDS);
                let writer = part
                    .writer
                    .take()
                    .map_or_else(|| layout.table_writer(table, &format!("owned-{name}"), rows), Ok)?;
                part.writer.insert(writer).write(columns::first_of(&batch, table.columns.len() + 1)?).await?;
            }
        }
        drop(owners);
        crate::memory::trim();
        start = end;
    }
    for (table, Part { writer, marks }) in tables.into_iter().zip(parts) {
        if let Some(writer) = writer {
            writer.finish().await?;
            let marks = std::mem::take(&mut *marks.lock());
            layout.write_marks(table, &name, marks).await?;
        }
    }
    Ok(())
}

/// The second round. The run with the first shard copies the examples too, and leaves no table without a file.
pub(crate) async fn write_other_rows(context: &Context, layout: &Layout, shards: &Range<u32>) -> Result<()> {
    for table in &context.database.tables {
        let rows = share_of_rows(table.rows, shards);
        let marks = layout.read_marks(table, rows.start / 8..rows.end.div_ceil(8)).await?;
        let first = rows.start / 8 * 8;
        let is_left = |row: u64| marks[(row - first) as usize / 8] >> (row % 8) & 1 == 0;
        let left = rows.clone().filter(|&row| is_left(row)).count() as u64;
        if left == 0 && shards.start > 0 {
            continue;
        }
        let mut writer = layout.table_writer(table, &format!("rest-{}", part_name(shards)), left)?;
        if left > 0 {
            // One thread keeps the order of the rows, and with it whatever clustering they had.
            let context = Context { threads: 1, ..context.clone() };
            let all = Vec::from_iter(0..table.columns.len());
            let rows = Rows::scan_numbered(&context, table, &all, rows).await.map_err(from_datafusion)?;
            let mut batches = rows.stream(&context).map_err(from_datafusion)?;
            while let Some(batch) = batches.try_next().await.map_err(from_datafusion)? {
                let numbers = (0..).zip(batch.column(all.len()).as_primitive::<UInt64Type>().values());
                let kept: UInt32Array =
                    numbers.filter(|(_, row)| is_left(**row)).map(|(place, _): (u32, _)| place).collect();
                writer.write(columns::take(&columns::first_of(&batch, all.len())?, &kept)?).await?;
            }
        }
        writer.finish().await?;
    }
    if shards.start == 0 { layout.copy_examples(&context.database.scanner).await } else { Ok(()) }
}

/// The rows of a table that have one of these owners, with it after their columns and in its order. It marks them as they are read.
async fn owned_rows(
    context: &Context,
    table: &Table,
    owners: &Arc<Owners>,
    marks: &Arc<Mutex<Vec<u8>>>,
) -> Result<Rows> {
    let all = Vec::from_iter(0..table.columns.len());
    let owned = owners::owned_columns(context, owners.ty, table);
    let scan = Rows::scan_numbered(context, table, &all, 0..table.rows).await.map_err(from_datafusion)?;
    let input = scan.plan.schema();
    let kind = context.dataset().kinds[owners.ty.index()];
    let owner_type = Values::concat(kind, [])?.as_array().data_type().clone();
    let types = all.iter().map(|&column| input.field(column).data_type().clone()).chain([owner_type, DataType::UInt32]);
    let schema = Arc::new(Schema::new(
        types.enumerate().map(|(column, ty)| Field::new(format!("c{column}"), ty, true)).collect::<Vec<_>>(),
    ));

    let owners = Arc::clone(owners);
    let marks = Arc::clone(marks);
    let output = Arc::clone(&schema);
    let width = all.len();
    let select = move |batch: RecordBatch| {
        let values = columns::first_of(&batch, width)?;
        let (rows, owner) = owners.of_rows(owned.iter().map(|&(column, ty)| (&values[column], ty)))?;
        let numbers = batch.column(width).as_primitive::<UInt64Type>();
        let mut marks = marks.lock();
        rows.values()
            .iter()
            .map(|&row| numbers.value(row as usize))
            .for_each(|row| marks[row as usize / 8] |= 1 << (row % 8));
        // Shorter text comes first in the order of the shards.
        let lengths: UInt32Array = match &owner {
            Values::Text(texts) => texts.lengths().collect(),
            _ => vec![0; rows.len()].into(),
        };
        let kept = columns::compact(columns::take(&values, &rows)?).into_iter().chain([owner]).map(Values::into_array);
        RecordBatch::try_new(Arc::clone(&output), kept.chain([Arc::new(lengths) as ArrayRef]).collect())
            .map_err(hornet_logic::Error::internal)
    };
    let batches =
        scan.stream(context).map_err(from_datafusion)?.map(move |batch| select(batch?).map_err(to_datafusion));
    let order = if kind == hornet_data::Kind::Text { vec![width + 1, width] } else { vec![width] };
    let order: Vec<String> = order.into_iter().map(|column| format!("c{column}")).collect();
    Rows::of_stream(schema, batches.boxed(), scan.count).and_then(|rows| rows.sort(&order)).map_err(from_datafusion)
}

/// A run that is sent again writes the same rows under the same name.
fn part_name(shards: &Range<u32>) -> String {
    format!("{:04}", shards.start)
}
