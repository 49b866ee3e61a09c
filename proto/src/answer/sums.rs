//! The rows of an answer that are sums over examples.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use arrow_array::builder::{BooleanBuilder, ListBuilder, StringBuilder, UInt32Builder, UInt64Builder};
use arrow_array::cast::AsArray;
use arrow_array::types::{UInt32Type, UInt64Type};
use arrow_array::{Array, ArrayRef, ListArray, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use hornet_logic::query::{Answer, Cell};
use hornet_logic::{Class, Constant, Counts, Tally};

const BATCH_ROWS: usize = 16 * 1024;
const CELL_COLUMNS: [&str; 3] = ["cell", "batch", "item"];
const TALLY_COLUMNS: [&str; 4] = ["examples", "always", "covered", "bindings"];

/// Three columns for the cell, one for its values, one for the rules that cover its examples, and four counts.
///
/// Each count is a list, with one sum for each column that the examples carry. With two classes those
/// columns are "is positive" and "is negative".
pub fn answer_schema() -> SchemaRef {
    static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
        let list = |name, item, nullable| Field::new_list(name, Field::new_list_field(item, true), nullable);
        let mut fields = Vec::from(CELL_COLUMNS.map(|name| Field::new(name, DataType::UInt32, false)));
        fields.extend([list("values", DataType::Utf8, false), list("pattern", DataType::Boolean, true)]);
        fields.extend(TALLY_COLUMNS.map(|name| list(name, DataType::UInt64, false)));
        Arc::new(Schema::new(fields))
    });
    Arc::clone(&SCHEMA)
}

pub(super) fn encode(answer: &Answer) -> Vec<RecordBatch> {
    let mut writer = Writer::default();
    for (cell, values, counts) in answer.rows() {
        writer.push(cell, values.iter().map(Some), None, counts);
    }
    for (pattern, counts) in answer.patterns() {
        writer.push(Cell::Pattern, [], Some(pattern), counts);
    }
    for (arguments, pattern, counts) in answer.examples() {
        writer.push(Cell::Example, arguments.iter().map(Option::as_ref), Some(pattern), counts);
    }
    writer.flush();
    writer.batches
}

/// The batches have [`answer_schema`]. None if a row makes no sense.
pub(super) fn decode(batches: &[&RecordBatch]) -> Option<Answer> {
    let mut rows = Vec::with_capacity(batches.iter().map(|batch| batch.num_rows()).sum());
    let mut answer = Answer::default();
    for batch in batches {
        let cells = [0, 1, 2].map(|column| batch.column(column).as_primitive::<UInt32Type>().values());
        let [values, patterns, tallies @ ..] = [3, 4, 5, 6, 7, 8].map(|column| batch.column(column).as_list::<i32>());
        let texts = values.values().as_string::<i32>();
        let bits = patterns.values().as_boolean();
        let sums = tallies.map(|lists| (lists, lists.values().as_primitive::<UInt64Type>().values()));
        for row in 0..batch.num_rows() {
            let cell = cell(cells.map(|column| column[row]))?;
            let [examples, always, covered, bindings] = sums.map(|(lists, sums)| &sums[span(lists, row)]);
            if [examples, always, covered, bindings].iter().any(|sums| sums.len() != Class::BOTH.len()) {
                return None;
            }
            let counts = Counts::from_fn(|class| {
                let at = class as usize;
                Tally { examples: examples[at], always: always[at], covered: covered[at], bindings: bindings[at] }
            });
            let values = span(values, row).map(|at| texts.is_valid(at).then(|| Constant::from(texts.value(at))));
            if patterns.is_null(row) {
                rows.push(((cell, values.collect::<Option<_>>()?), counts));
                continue;
            }
            let pattern: Vec<bool> = span(patterns, row).map(|at| bits.value(at)).collect();
            match cell {
                Cell::Pattern => answer.add_pattern(&pattern, counts),
                Cell::Example => answer.add_example(values.collect(), &pattern, counts),
                _ => return None,
            }
        }
    }
    answer.merge(Answer::of_rows(rows));
    Some(answer)
}

/// Where one row's items are among the items of all rows.
fn span(lists: &ListArray, row: usize) -> Range<usize> {
    let offsets = lists.value_offsets();
    offsets[row] as usize..offsets[row + 1] as usize
}

#[derive(Default)]
struct Writer {
    cells: [UInt32Builder; 3],
    values: ListBuilder<StringBuilder>,
    patterns: ListBuilder<BooleanBuilder>,
    tallies: [ListBuilder<UInt64Builder>; 4],
    /// The rows in the builders.
    pending: usize,
    batches: Vec<RecordBatch>,
}

impl Writer {
    fn push<'a>(
        &mut self,
        cell: Cell,
        values: impl IntoIterator<Item = Option<&'a Constant>>,
        pattern: Option<&[bool]>,
        counts: Counts,
    ) {
        self.cells.iter_mut().zip(code(cell)).for_each(|(column, part)| column.append_value(part));
        self.values.append_value(values);
        self.patterns.append_option(pattern.map(|pattern| pattern.iter().copied().map(Some)));
        for class in Class::BOTH {
            let Tally { examples, always, covered, bindings } = counts[class];
            for (column, sum) in self.tallies.iter_mut().zip([examples, always, covered, bindings]) {
                column.values().append_value(sum);
            }
        }
        self.tallies.iter_mut().for_each(|column| column.append(true));
        self.pending += 1;
        if self.pending == BATCH_ROWS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if std::mem::take(&mut self.pending) == 0 {
            return;
        }
        let mut columns: Vec<ArrayRef> = self.cells.iter_mut().map(|column| Arc::new(column.finish()) as _).collect();
        columns.push(Arc::new(self.values.finish()));
        columns.push(Arc::new(self.patterns.finish()));
        columns.extend(self.tallies.iter_mut().map(|column| Arc::new(column.finish()) as ArrayRef));
        self.batches.push(RecordBatch::try_new(answer_schema(), columns).expect("the columns follow the schema"));
    }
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
    use crate::{decode_answer, encode_answer};

    fn every_row(n: u64) -> Answer {
        let counts = Counts::from_fn(|class| Tally {
            examples: n,
            always: 2 * n,
            covered: 3 * n,
            bindings: n << (40 + class as u64),
        });
        let mut answer = Answer::default();
        for cell in (0..).map_while(|kind| cell([kind, 5, 6])) {
            answer.add(cell, vec!["a".into(), "".into()], counts);
        }
        answer.add_pattern(&[], counts);
        answer.add_pattern(&[true, false], counts);
        answer.add_example(vec![None, Some("".into()), Some("=".into())], &[false, true], counts);
        answer
    }

    #[test]
    fn every_cell_survives_and_batches_add_up() {
        let once = encode_answer(&every_row(1));
        assert_eq!(decode_answer(&[once.clone(), once].concat()).unwrap(), every_row(2));
    }

    #[test]
    fn a_long_answer_survives_being_cut_into_slices() {
        let mut answer = every_row(1);
        for value in 0..=BATCH_ROWS as u64 {
            let counts = Counts::from_fn(|_| Tally::of_examples(value + 1));
            answer.add(Cell::Candidate(0, 0), vec![value.to_string().into()], counts);
        }
        let batches = encode_answer(&answer);
        assert_eq!(batches.len(), 2);
        let halves = |batch: &RecordBatch| [batch.slice(0, 7), batch.slice(7, batch.num_rows() - 7)];
        assert_eq!(decode_answer(&batches.iter().flat_map(halves).collect::<Vec<_>>()).unwrap(), answer);
    }

    #[test]
    fn sums_of_other_columns_than_the_two_classes_are_refused() {
        let mut columns = encode_answer(&Answer::of_text("a"))[0].columns().to_vec();
        columns[5] = Arc::new(ListArray::from_iter_primitive::<UInt64Type, _, _>([Some([Some(1); 3])]));
        let error = decode_answer(&[RecordBatch::try_new(answer_schema(), columns).unwrap()]).unwrap_err();
        assert!(error.message.ends_with("a worker's answer is malformed"), "{error}");
    }
}
