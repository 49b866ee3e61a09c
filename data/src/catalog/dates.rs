//! Which columns hold dates, and so have the time type.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use hornet_logic::time::Instant;
use hornet_logic::{Column, RelationId, Role, Schema, TypeId};
use serde::{Deserialize, Serialize};

use super::{Dataset, Footer, Kind, Stored};
use crate::Frame;

/// Whether a column holds dates, and how finely.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Dating {
    /// It holds no values, and fits any other.
    #[default]
    Empty,
    /// Dates, or timestamps that are no finer than microseconds.
    Microseconds,
    /// Timestamps within the years that 64 bits of nanoseconds span.
    Nanoseconds,
    /// Dates of any year and precision: text, INT96, or files that differ.
    Any,
    /// Something else, in at least one file.
    Undated,
}

impl Dating {
    pub(super) fn of_parquet(footer: &Footer, column: usize) -> Self {
        if footer.is_int96(column) {
            return Self::Any;
        }
        let sample = || footer.sample(column).map(str::to_owned);
        Self::of_arrow(footer.stated.field(column).data_type(), footer.is_all_null(column), sample)
    }

    pub(super) fn of_frame(frame: &Frame, column: usize) -> Self {
        Self::of_arrow(frame.type_of(column), frame.is_all_null(column), || frame.sample(column))
    }

    /// `sample` gives one value of a column of text.
    fn of_arrow(ty: &DataType, is_all_null: bool, sample: impl FnOnce() -> Option<String>) -> Self {
        match if let DataType::Dictionary(_, values) = ty { values } else { ty } {
            DataType::Timestamp(TimeUnit::Nanosecond, _) => Self::Nanoseconds,
            DataType::Timestamp(..) | DataType::Date32 | DataType::Date64 => Self::Microseconds,
            ty if *ty == DataType::Null || is_all_null => Self::Empty,
            ty if ty.is_string() => sample().map_or(Self::Undated, |text| Self::of_text(&text)),
            _ => Self::Undated,
        }
    }

    /// Of a column that has no statistics.
    pub(super) fn of_stored(stored: &Stored) -> Self {
        match stored {
            Stored::Nothing => Self::Empty,
            Stored::Folder(value) => value.as_deref().map_or(Self::Empty, Self::of_text),
            Stored::Cells(profile) if profile.shortest.is_none() => Self::Empty,
            _ if stored.is_date() => Self::Any,
            _ => Self::Undated,
        }
    }

    fn of_text(text: &str) -> Self {
        // An infinity is a number too.
        if Instant::parse(text).and_then(Instant::nanoseconds).is_some() { Self::Any } else { Self::Undated }
    }

    /// Of a column whose parts are these.
    pub(super) fn of_parts(parts: impl Iterator<Item = Self>) -> Self {
        parts.fold(Self::Empty, |one, other| match (one, other) {
            (Self::Empty, only) | (only, Self::Empty) => only,
            (Self::Undated, _) | (_, Self::Undated) => Self::Undated,
            _ if one == other => one,
            _ => Self::Any,
        })
    }

    fn has_dates(self) -> bool {
        !matches!(self, Self::Empty | Self::Undated)
    }
}

impl Dataset {
    /// This data set with its dates as the numbers `yyyymmdd.hhmmss`, and so with no time type.
    #[doc(hidden)]
    pub fn with_dates_as_numbers(&self) -> Self {
        self.clone().with_schema(self.schema.with_times(|_, _| false))
    }

    /// This data set with its instants read as numbers: the whole seconds since 1970, or NULL for an infinity.
    /// It is for measuring the gaps between them, and not for rules.
    #[doc(hidden)]
    pub fn with_instants_as_seconds(&self) -> Self {
        let kind = |(ty, &kind): (TypeId, &Kind)| if self.schema.is_time(ty) { Kind::Number } else { kind };
        Self { kinds: (0..).map(TypeId).zip(&self.kinds).map(kind).collect(), ..self.clone() }
    }

    /// Gives the time type to the `number` and `@time` columns that hold dates.
    pub(super) fn with_times(self) -> Self {
        let dating = |relation, column: &Column| self.dating(relation, column.position);
        let has_dated_times = self.time_columns().any(|(relation, column)| dating(relation, column).has_dates());
        let schema = self.schema.with_times(|relation, column| match dating(relation, column) {
            Dating::Empty => column.role == Role::Time && has_dated_times,
            dating => dating.has_dates(),
        });
        self.with_schema(schema)
    }

    fn with_schema(mut self, schema: Schema) -> Self {
        // The time type is the last, and is held as integers.
        self.kinds.resize(schema.types().len(), Kind::Integer);
        Self { schema, ..self }
    }

    /// Of a declared column, over all the files of its predicate.
    pub(crate) fn dating(&self, relation: RelationId, position: usize) -> Dating {
        let sources = if relation == RelationId::TARGET { self.sources() } else { vec![self.source(relation)] };
        let own = sources.into_iter().filter(|source| source.relation == relation);
        Dating::of_parts(own.filter_map(|source| source.dating.get(position).copied()))
    }

    /// The declared columns of a predicate that hold dates which rules, or its filter, compare.
    pub(super) fn dates(&self, relation: RelationId) -> Vec<usize> {
        let source = self.source(relation);
        let columns = &self.schema[relation].columns;
        let is_date = |&position: &usize| {
            let column = columns.iter().find(|column| column.position == position);
            let is_compared = column.is_some_and(|column| column.ty == TypeId::NUMBER)
                || source
                    .filter
                    .as_ref()
                    .is_some_and(|own| own.values.is_none() && own.column == source.names[position]);
            column.is_some_and(Column::is_time) || is_compared && self.dating(relation, position).has_dates()
        };
        (0..source.names.len()).filter(is_date).collect()
    }

    /// If `@time` columns hold both dates and plain numbers, a relation with such numbers. A model records it,
    /// so that its own schema reads the dates as numbers too.
    pub(super) fn relation_with_plain_times(&self) -> Option<RelationId> {
        self.schema.cutoff()?;
        let datings =
            || self.time_columns().map(|(relation, column)| (relation, self.dating(relation, column.position)));
        datings().find(|(_, dating)| dating.has_dates())?;
        datings().find(|(_, dating)| *dating == Dating::Undated).map(|(relation, _)| relation)
    }

    fn time_columns(&self) -> impl Iterator<Item = (RelationId, &Column)> {
        let predicates = self.schema.predicates();
        predicates
            .flat_map(|(relation, predicate)| predicate.columns.iter().map(move |column| (relation, column)))
            .filter(|(_, column)| column.role == Role::Time)
    }
}
