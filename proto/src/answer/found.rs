//! Proofs, discovered structure, and what is known of features. Each kind is a batch of one column of structs, named after the kind.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, UInt64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int64Array, ListArray, RecordBatch, StringArray, StructArray,
    UInt64Array,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use hornet_logic::features::study::{Evidence, FeatureRow, Series};
use hornet_logic::query::{Attempt, Explanation, Found};
use hornet_logic::structure::{Class, Dependency, Extension, Interval};
use hornet_logic::{Constant, RelationId};

pub(super) fn encode(found: &Found) -> impl Iterator<Item = RecordBatch> {
    let Found { explanation, dependencies, intervals, distinct, sorts, series, sums, evidence, features } = found;
    let explanations = if *explanation == Explanation::default() { &[] } else { std::slice::from_ref(explanation) };
    let batches = [
        batch("explanation", explanations),
        batch("dependencies", dependencies),
        batch("intervals", intervals),
        batch("distinct", distinct),
        batch("sorts", sorts),
        batch("series", series),
        batch("sums", sums),
        batch("evidence", evidence),
        batch("features", features),
    ];
    batches.into_iter().flatten()
}

/// Adds a batch's rows to what was found. None if it is no such batch.
pub(super) fn decode(batch: &RecordBatch, found: &mut Found) -> Option<()> {
    let [column] = batch.columns() else { return None };
    match batch.schema_ref().field(0).name().as_str() {
        "explanation" => found.explanation = Explanation::read(column)?.pop()?,
        "dependencies" => found.dependencies.extend(Dependency::read(column)?),
        "intervals" => found.intervals.extend(Interval::read(column)?),
        "distinct" => found.distinct.extend(u64::read(column)?),
        "sorts" => found.sorts.extend(Class::read(column)?),
        "series" => found.series.extend(Series::read(column)?),
        "sums" => found.sums.extend(i64::read(column)?),
        "evidence" => found.evidence.extend(Evidence::read(column)?),
        "features" => found.features.extend(FeatureRow::read(column)?),
        _ => return None,
    }
    Some(())
}

fn batch<T: Column>(name: &str, rows: &[T]) -> Option<RecordBatch> {
    if rows.is_empty() {
        return None;
    }
    Some(RecordBatch::try_from_iter([(name, T::write(rows.to_vec()))]).expect("one column is a batch"))
}

/// A type whose values make an Arrow array.
trait Column: Clone {
    fn write(rows: Vec<Self>) -> ArrayRef;

    /// None if the array is of another type.
    fn read(array: &dyn Array) -> Option<Vec<Self>>;
}

/// Makes a struct a column of Arrow structs. It does not compile unless every field is listed.
macro_rules! record {
    ($type:ty { $($field:ident),* }) => {
        impl Column for $type {
            fn write(rows: Vec<Self>) -> ArrayRef {
                let fields =
                    vec![$((stringify!($field), Column::write(rows.iter().map(|row| row.$field.to_owned()).collect()))),*];
                Arc::new(StructArray::try_from(fields).expect("the fields have one length"))
            }

            fn read(array: &dyn Array) -> Option<Vec<Self>> {
                let array = array.as_struct_opt()?;
                $(let mut $field = Column::read(array.column_by_name(stringify!($field))?)?.into_iter();)*
                (0..array.len()).map(|_| Some(Self { $($field: $field.next()?),* })).collect()
            }
        }
    };
}

record!(Explanation { attempts, lemmas });
record!(Attempt { rule, holding, values });
record!(Dependency { lhs, rhs });
record!(Interval { from, to, rows, depth, leaf });
record!(Class<Extension> { members, parents, level, size });
record!(Extension { relation, column, given, sample });
record!(Series { feature, values });
record!(Evidence { value, count, rows });
record!(FeatureRow { arguments, values });
record!(Given { column, value });

/// [`Extension::given`]. With no value, nothing is given.
#[derive(Clone, Default)]
struct Given {
    column: usize,
    value: Option<Constant>,
}

impl Column for Option<(usize, Constant)> {
    fn write(rows: Vec<Self>) -> ArrayRef {
        let given = |(column, value)| Given { column, value: Some(value) };
        Given::write(rows.into_iter().map(|row| row.map(given).unwrap_or_default()).collect())
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        Some(Given::read(array)?.into_iter().map(|given| Some((given.column, given.value?))).collect())
    }
}

impl<T: Column> Column for Vec<T> {
    fn write(rows: Vec<Self>) -> ArrayRef {
        let offsets = OffsetBuffer::from_lengths(rows.iter().map(Vec::len));
        let items = T::write(rows.into_iter().flatten().collect());
        let field = Field::new_list_field(items.data_type().clone(), true);
        Arc::new(ListArray::new(Arc::new(field), offsets, items, None))
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        array.as_list_opt::<i32>()?.iter().map(|items| T::read(&items?)).collect()
    }
}

impl Column for Option<Constant> {
    fn write(rows: Vec<Self>) -> ArrayRef {
        Arc::new(StringArray::from_iter(rows))
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        Some(array.as_string_opt::<i32>()?.iter().map(|text| text.map(Constant::from)).collect())
    }
}

impl Column for Constant {
    fn write(rows: Vec<Self>) -> ArrayRef {
        Arc::new(StringArray::from_iter_values(rows))
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        Option::<Self>::read(array)?.into_iter().collect()
    }
}

impl Column for u64 {
    fn write(rows: Vec<Self>) -> ArrayRef {
        Arc::new(UInt64Array::from(rows))
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        array.as_primitive_opt::<UInt64Type>()?.iter().collect()
    }
}

impl Column for i64 {
    fn write(rows: Vec<Self>) -> ArrayRef {
        Arc::new(Int64Array::from(rows))
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        array.as_primitive_opt::<Int64Type>()?.iter().collect()
    }
}

impl Column for usize {
    fn write(rows: Vec<Self>) -> ArrayRef {
        u64::write(rows.into_iter().map(|number| number as u64).collect())
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        u64::read(array)?.into_iter().map(|number| number.try_into().ok()).collect()
    }
}

impl Column for RelationId {
    fn write(rows: Vec<Self>) -> ArrayRef {
        u64::write(rows.into_iter().map(|relation| relation.0.into()).collect())
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        u64::read(array)?.into_iter().map(|number| number.try_into().ok().map(Self)).collect()
    }
}

impl Column for f64 {
    fn write(rows: Vec<Self>) -> ArrayRef {
        Arc::new(Float64Array::from(rows))
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        array.as_primitive_opt::<Float64Type>()?.iter().collect()
    }
}

impl Column for bool {
    fn write(rows: Vec<Self>) -> ArrayRef {
        Arc::new(BooleanArray::from(rows))
    }

    fn read(array: &dyn Array) -> Option<Vec<Self>> {
        array.as_boolean_opt()?.iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use hornet_logic::query::Answer;

    use super::*;
    use crate::{decode_answer, encode_answer};

    #[test]
    fn everything_that_is_found_survives() {
        let attempt = Attempt { rule: 1, holding: 2, values: vec![None, Some("".into()), Some("a".into())] };
        let member = |given| Extension { relation: RelationId(3), column: 1, given, sample: vec!["x".into()] };
        let members = vec![member(None), member(Some((0, "".into()))), member(Some((2, "b".into())))];
        let answer = Answer::from(Found {
            explanation: Explanation { attempts: vec![attempt], lemmas: Vec::new() },
            dependencies: vec![Dependency { lhs: Vec::new(), rhs: 4 }, Dependency { lhs: vec![0, 2], rhs: 1 }],
            intervals: vec![Interval { from: -0.1, to: 1e300, rows: 9, depth: 2, leaf: true }],
            distinct: vec![0, 7],
            sorts: vec![Class { members, parents: vec![5], level: 6, size: 8 }],
            series: vec![Series { feature: 2, values: vec![-1.5, 0.0] }, Series { feature: 0, values: Vec::new() }],
            sums: vec![-3, 0, i64::MAX],
            evidence: vec![Evidence { value: 2.0, count: 11, rows: vec![vec![None, Some("a".into())]] }],
            features: vec![FeatureRow { arguments: vec![None, Some("7".into())], values: vec![0.5] }],
        });
        assert_eq!(decode_answer(&encode_answer(&answer)).unwrap(), answer);
    }

    #[test]
    fn a_column_of_another_type_is_refused() {
        let error = decode_answer(&[batch("intervals", &[true]).unwrap()]).unwrap_err();
        assert!(error.message.ends_with("a worker's answer is malformed"), "{error}");
    }
}
