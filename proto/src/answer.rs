//! Answers as Arrow record batches.

use std::sync::{Arc, LazyLock};

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{UInt32Type, UInt64Type};
use arrow_array::{ArrayRef, RecordBatch, UInt32Array, UInt64Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use hornet_logic::query::{Answer, Cell};
use hornet_logic::{Class, Constant, Counts, Error, Result, Tally};

const BATCH_ROWS: usize = 16 * 1024;
const CELL_COLUMNS: [&str; 3] = ["cell", "batch", "item"];
const TALLY_COLUMNS: [&str; 4] = ["examples", "always", "covered", "bindings"];

/// Three columns for the cell, one for its values, and four counts for each class.
pub fn answer_schema() -> SchemaRef {
    static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
        let cell = CELL_COLUMNS.map(|name| Field::new(name, DataType::UInt32, false));
        let values = Field::new_list("values", Field::new_list_field(DataType::Utf8, true), false);
        let counts = ["pos", "neg"]
            .into_iter()
            .flat_map(|class| TALLY_COLUMNS.map(|name| Field::new(format!("{name}_{class}"), DataType::UInt64, false)));
        Arc::new(Schema::new(cell.into_iter().chain([values]).chain(counts).collect::<Vec<_>>()))
    });
    Arc::clone(&SCHEMA)
}

/// The rows of an answer.
pub fn encode_answer(answer: &Answer) -> Vec<RecordBatch> {
    let rows: Vec<(Cell, &[Constant], Counts)> = answer.rows().collect();
    let batch = |rows: &[(Cell, &[Constant], Counts)]| {
        let mut columns: Vec<ArrayRef> = Vec::new();
        for part in 0..CELL_COLUMNS.len() {
            columns.push(Arc::new(UInt32Array::from_iter_values(rows.iter().map(|(cell, ..)| code(*cell)[part]))));
        }
        let mut values = ListBuilder::new(StringBuilder::new());
        rows.iter().for_each(|(_, texts, _)| values.append_value(texts.iter().map(Some)));
        columns.push(Arc::new(values.finish()));
        for class in Class::BOTH {
            for part in 0..TALLY_COLUMNS.len() {
                let count =
                    |Tally { examples, always, covered, bindings }: Tally| [examples, always, covered, bindings][part];
                columns.push(Arc::new(UInt64Array::from_iter_values(
                    rows.iter().map(|(.., counts)| count(counts[class])),
                )));
            }
        }
        RecordBatch::try_new(answer_schema(), columns).expect("the columns follow the schema")
    };
    rows.chunks(BATCH_ROWS).map(batch).collect()
}

/// The sum of the rows of some batches.
pub fn decode_answer(batches: &[RecordBatch]) -> Result<Answer> {
    let malformed = || Error::internal("a worker's answer is malformed");
    let mut answer = Answer::default();
    for batch in batches {
        if batch.schema_ref().fields() != answer_schema().fields() {
            return Err(malformed());
        }
        let cells = [0, 1, 2].map(|column| batch.column(column).as_primitive::<UInt32Type>().values());
        let lists = batch.column(3).as_list::<i32>();
        let (offsets, texts) = (lists.value_offsets(), lists.values().as_string::<i32>());
        let counts = [4, 8]
            .map(|first| [0, 1, 2, 3].map(|part| batch.column(first + part).as_primitive::<UInt64Type>().values()));
        for row in 0..batch.num_rows() {
            let tally = |class: Class| {
                let [examples, always, covered, bindings] = counts[class as usize].map(|column| column[row]);
                Tally { examples, always, covered, bindings }
            };
            let values = (offsets[row]..offsets[row + 1]).map(|index| texts.value(index as usize).into()).collect();
            answer.add(cell(cells.map(|column| column[row])).ok_or_else(malformed)?, values, Counts::from_fn(tally));
        }
    }
    Ok(answer)
}

fn code(cell: Cell) -> [u32; 3] {
    match cell {
        Cell::Examples => [0, 0, 0],
        Cell::Conflicts => [1, 0, 0],
        Cell::ClosedWorld => [2, 0, 0],
        Cell::Reached(relation) => [3, relation, 0],
        Cell::Clause(batch) => [4, batch, 0],
        Cell::Rows(batch) => [5, batch, 0],
        Cell::Overflow(batch) => [6, batch, 0],
        Cell::Candidate(batch, item) => [7, batch, item],
        Cell::Pattern => [8, 0, 0],
        Cell::Column(column) => [9, column, 0],
        Cell::Text => [10, 0, 0],
        Cell::Example => [11, 0, 0],
    }
}

fn cell([kind, batch, item]: [u32; 3]) -> Option<Cell> {
    Some(match kind {
        0 => Cell::Examples,
        1 => Cell::Conflicts,
        2 => Cell::ClosedWorld,
        3 => Cell::Reached(batch),
        4 => Cell::Clause(batch),
        5 => Cell::Rows(batch),
        6 => Cell::Overflow(batch),
        7 => Cell::Candidate(batch, item),
        8 => Cell::Pattern,
        9 => Cell::Column(batch),
        10 => Cell::Text,
        11 => Cell::Example,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cell_survives_and_batches_add_up() {
        let counts = |n: u64| {
            Counts::from_fn(|class| Tally {
                examples: n,
                always: 2 * n,
                covered: 3 * n,
                bindings: n << (40 + class as u64),
            })
        };
        let (mut once, mut twice) = (Answer::default(), Answer::default());
        for cell in (0..).map_while(|kind| cell([kind, 5, 6])) {
            once.add(cell, vec!["a".into(), "".into()], counts(1));
            twice.add(cell, vec!["a".into(), "".into()], counts(2));
        }
        assert_eq!(decode_answer(&[encode_answer(&once), encode_answer(&once)].concat()).unwrap(), twice);
    }
}
