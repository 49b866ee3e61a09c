//! FOIL-D's counts: stock joins over the rows of a slice, which spares each of them a scan.

use std::ops::Range;
use std::sync::Arc;

use hornet_data::{Values, from_datafusion};
use hornet_logic::query::{Answer, Count, Query};
use hornet_logic::{RelationId, Result};

use super::Stock;
use crate::columns;
use crate::context::Context;
use crate::examples::Examples;
use crate::kernel::{Halt, HaltOnDrop, Queue, View};
use crate::memory::Reservation;
use crate::slice::{Id, Slice, mentioned};

/// Counts a query's candidates for the examples of a slice that have these ranks.
pub(crate) async fn count_on_slice(
    context: &Context,
    slice: Arc<Slice>,
    ranks: Range<usize>,
    query: &Arc<Query>,
    count: &Count,
) -> Result<Answer> {
    let halt = HaltOnDrop(Halt::default());
    let reservation = Reservation::new(context, "decoded rows");
    let view = View::new(slice, halt.0.clone());
    let query = Arc::clone(query);
    let decode = move || {
        let (places, classes): (Vec<usize>, _) = Queue::new(&view, &query.examples, &ranks)?.examples().unzip();
        let heads: Vec<Id> = places.into_iter().flat_map(|example| view.slice.head(example)).copied().collect();
        let examples = Examples::of(values(&view.slice, RelationId::TARGET, &heads), classes, reservation.new_empty())?;
        let view = view.searching(&query)?;
        let mut relations = Vec::new();
        for relation in mentioned(&query) {
            let table = view.table(relation);
            let mut cells = Vec::new();
            let _ids =
                reservation.try_new_for::<[Id; 5]>(table.rows() * view.slice.schema()[relation].columns.len())?;
            table.for_each_row(|row| cells.extend(row));
            let columns = values(&view.slice, relation, &cells);
            reservation.try_grow_for::<u8>(columns::bytes(&columns))?;
            relations.push((relation, columns));
        }
        Ok((examples, relations, reservation))
    };
    let (examples, relations, _reservation) = context.cores.run(decode).await?;
    let stock = relations.into_iter().try_fold(Stock::new(context, &examples, None), |stock, (relation, columns)| {
        stock.with_relation(relation, columns)
    });
    stock.map_err(from_datafusion)?.count(count, &vec![true; examples.len()]).await.map_err(from_datafusion)
}

/// Rows of ids as columns of values.
fn values(slice: &Slice, relation: RelationId, cells: &[Id]) -> Vec<Values> {
    let columns = &slice.schema()[relation].columns;
    let ids = |index: usize| cells.chunks_exact(columns.len()).map(move |row| row[index]);
    columns.iter().enumerate().map(|(index, column)| slice.dictionary(column.ty).values(ids(index))).collect()
}
