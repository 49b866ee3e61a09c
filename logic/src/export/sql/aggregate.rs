//! The aggregates of one path, as one subquery that is joined laterally with each example.

use std::collections::BTreeMap;

use super::cell::{Sort, number};
use super::rule::{Body, Value};
use super::{indented, symbol};
use crate::export::reserved::identifier;
use crate::features::{Aggregate, Condition, Field, Function, Layout, Quantity, Step, instant};
use crate::{Error, Op, Result, Threshold, TypeId, Var};

/// An engine's sums are taken to be right to this share of a threshold, or near 0 to this amount.
const TOLERANCE: f64 = 1e-12;
const TOLERANCE_OF_ZERO: f64 = 1e-9;

pub(super) struct Joined<'a> {
    /// The query of the examples alone, and that with the path's tables.
    outer: Body<'a>,
    body: Body<'a>,
    /// The place in the query of each row of the path.
    places: Vec<usize>,
    pub(super) alias: String,
    /// By its expression, the name of each column of the subquery.
    columns: BTreeMap<String, String>,
    layout: &'a Layout<'a>,
}

/// A field, and the conditions under which an example sees it.
struct Seen<'a> {
    cells: Value<'a>,
    guards: Vec<String>,
}

impl<'a> Joined<'a> {
    pub(super) fn new(outer: &Body<'a>, layout: &'a Layout<'a>, path: &[Step], alias: String) -> Result<Self> {
        let mut joined = Self {
            outer: outer.clone(),
            body: outer.clone(),
            places: vec![0],
            alias,
            columns: BTreeMap::new(),
            layout,
        };
        let writer = outer.writer;
        for (row, step) in (1..).zip(path) {
            let is_own = writer.examples_table().is_some() && layout.is_own_row(step);
            let (source, name) = writer.table(step.relation);
            let place = if is_own { 0 } else { joined.body.select.add(source, name) };
            joined.places.push(place);
            for (own, other) in step.joins(row).filter(|_| !is_own) {
                let (own, other) = (joined.cells(own)?, joined.seen(other)?);
                joined.body.compare(&own, Op::Equal, &other.cells);
                other.guards.into_iter().for_each(|guard| joined.body.select.require(guard, [0, place]));
            }
            for time in (Field { row, relation: step.relation, argument: 0 }).times(layout.schema) {
                let (time, cutoff) = (joined.cells(time)?, joined.cutoff());
                joined.body.compare(&time, Op::AtMost, &cutoff);
            }
            joined.body.filter(step.relation, place)?;
        }
        Ok(joined)
    }

    /// The subquery, unless the path has only the example's own row.
    pub(super) fn lateral(&self) -> Option<String> {
        let columns = Vec::from_iter(self.columns.iter().map(|(value, name)| format!("{value} AS {name}")));
        let query =
            format!("SELECT {}{}", columns.join(",\n  "), self.body.select.beyond_with(&self.outer.select, "\n"));
        (!columns.is_empty()).then(|| format!("\nCROSS JOIN LATERAL (\n{}\n) AS {}", indented(&query), self.alias))
    }

    /// A comparison of an aggregate, or with none the test that it is missing.
    pub(super) fn test(&mut self, aggregate: &Aggregate, comparison: Option<(Op, Threshold)>) -> Result<String> {
        let value = self.value(aggregate)?;
        let Some((op, threshold)) = comparison else { return Ok(format!("{value} IS NULL")) };
        let threshold = threshold.get();
        if aggregate.function.is_instant(self.layout.schema) {
            return Ok(self.instant_test(&value, op, threshold));
        }
        if !matches!(&aggregate.function, Function::Sum(own) | Function::Mean(own) if !matches!(own, Quantity::Is(..)))
        {
            return Ok(format!("{value} {} {}", symbol(op), number(threshold)));
        }
        // A sum that is just the threshold must not fall short of it by the order in which floats were added.
        let margin = if threshold == 0.0 { TOLERANCE_OF_ZERO } else { TOLERANCE * threshold.abs() };
        let (threshold, margin) = (number(threshold), format!("{margin:.0e}"));
        Ok(match op {
            Op::AtLeast | Op::Less => format!("{value} {} {threshold} - {margin}", symbol(op)),
            Op::AtMost | Op::Greater => format!("{value} {} {threshold} + {margin}", symbol(op)),
            Op::Equal => format!("ABS({value} - ({threshold})) <= {margin}"),
            Op::Differs => format!("ABS({value} - ({threshold})) > {margin}"),
        })
    }

    /// The test that some row meets an aggregate's conditions, if the path has only the example's own row.
    pub(super) fn own_test(&mut self, rows: &Aggregate) -> Result<Option<String>> {
        let conditions = self.conditions(rows)?;
        Ok(self.own_conditions().map(|own| and([own, conditions].concat())))
    }

    fn own_conditions(&self) -> Option<Vec<String>> {
        let added = &self.body.select.conditions[self.outer.select.conditions.len()..];
        (self.body.select.width() == 1).then(|| added.iter().map(|condition| condition.sql.clone()).collect())
    }

    fn value(&mut self, aggregate: &Aggregate) -> Result<String> {
        let mut conditions = self.conditions(aggregate)?;
        let of = aggregate.function.quantity().map(|own| self.quantity(own)).transpose()?.unwrap_or_default();
        let (name, call) = match &aggregate.function {
            Function::Count => ("count", "COUNT(*)".to_owned()),
            Function::Distinct(field) => {
                let Seen { cells, guards } = self.seen(*field)?;
                let parts = Vec::from_iter(cells.iter().map(|cell| self.body.writer.output(cell, true)));
                conditions.extend(
                    guards
                        .into_iter()
                        .chain(parts.iter().filter(|_| parts.len() > 1).map(|part| format!("{part} IS NOT NULL"))),
                );
                (
                    "distinct",
                    format!(
                        "COUNT(DISTINCT {})",
                        if parts.len() > 1 { format!("({})", parts.join(", ")) } else { parts.concat() }
                    ),
                )
            }
            Function::Sum(_) => ("sum", format!("SUM({of})")),
            Function::Mean(Quantity::Is(..)) => ("share", format!("AVG(CAST({of} AS DOUBLE PRECISION))")),
            Function::Mean(_) => ("mean", format!("AVG({of})")),
            Function::Min(_) => ("min", format!("MIN({of})")),
            Function::Max(_) => ("max", format!("MAX({of})")),
            Function::Latest(_, by) => {
                let by = self.quantity(&Quantity::Value(*by))?;
                conditions.extend([&of, &by].map(|own| format!("{own} IS NOT NULL")));
                ("latest", format!("ARRAY_AGG({of} ORDER BY {by} DESC, {of} DESC)"))
            }
        };
        if let Some(own) = self.own_conditions() {
            let is_counted = matches!(aggregate.function, Function::Count | Function::Distinct(_));
            if let Function::Distinct(field) = aggregate.function {
                conditions.push(format!("{} IS NOT NULL", self.seen(field)?.cells[0].value(self.body.writer.dialect)));
            }
            let value = when([own, conditions].concat(), if is_counted { "1".to_owned() } else { of });
            return Ok(if aggregate.function.is_total() { format!("COALESCE({value}, 0)") } else { value });
        }
        let call = if conditions.is_empty() { call } else { format!("{call} FILTER (WHERE {})", and(conditions)) };
        let value = match aggregate.function {
            Function::Sum(_) => format!("COALESCE({call}, 0)"),
            Function::Latest(..) => format!("({call})[1]"),
            _ => call,
        };
        let noun =
            aggregate.function.fields().next().map(|field| format!("_{}", self.layout.noun(field))).unwrap_or_default();
        let fresh = identifier(&format!("{name}{}_{}", &noun[..noun.floor_char_boundary(40)], self.columns.len() + 1));
        Ok(format!("{}.{}", self.alias, self.columns.entry(value).or_insert(fresh)))
    }

    fn conditions(&mut self, aggregate: &Aggregate) -> Result<Vec<String>> {
        let dialect = self.body.writer.dialect;
        let mut tests = Vec::new();
        for Condition { quantity, op, threshold } in &aggregate.conditions {
            match quantity {
                Quantity::Is(field, constant) => tests.push(self.is(*field, constant)?),
                Quantity::Value(field) => {
                    let Seen { cells, guards } = self.seen(*field)?;
                    let text = if quantity.is_instant(self.layout.schema) {
                        instant(threshold.get()).to_string()
                    } else {
                        threshold.get().to_string()
                    };
                    tests.extend(guards.into_iter().chain([cells[0].test(*op, &text, dialect)]));
                }
                Quantity::Elapsed(..) => {
                    tests.push(format!("{} {} {}", self.quantity(quantity)?, symbol(*op), number(threshold.get())))
                }
            }
        }
        Ok(tests)
    }

    fn is(&mut self, field: Field, constant: &str) -> Result<String> {
        let Seen { cells, guards } = self.seen(field)?;
        let parts = if cells.len() == 1 { vec![constant.to_owned()] } else { crate::database::split_tuple(constant) };
        let tests = cells.iter().zip(&parts).map(|(cell, part)| cell.test(Op::Equal, part, self.body.writer.dialect));
        Ok(and(guards.into_iter().chain(tests).collect()))
    }

    fn quantity(&mut self, quantity: &Quantity) -> Result<String> {
        let dialect = self.body.writer.dialect;
        let mut value =
            |field: Field| self.seen(field).map(|Seen { cells, guards }| when(guards, cells[0].value(dialect)));
        Ok(match *quantity {
            Quantity::Value(field) => value(field)?,
            Quantity::Elapsed(from, to) => {
                let [earlier, later] = [value(from)?, value(to)?];
                match from.column(self.layout.schema).is_time() {
                    true => {
                        format!("EXTRACT(EPOCH FROM CAST({later} AS TIMESTAMP) - CAST({earlier} AS TIMESTAMP)) / 86400")
                    }
                    false => format!("({later} - {earlier})"),
                }
            }
            Quantity::Is(field, ref constant) => format!("CASE WHEN {} THEN 1 ELSE 0 END", self.is(field, constant)?),
        })
    }

    fn instant_test(&self, value: &str, op: Op, threshold: f64) -> String {
        let time = format!("TIMESTAMP '{}'", instant(threshold).to_string().replace('T', " "));
        format!("CAST({value} AS TIMESTAMP) {} {time}", symbol(op))
    }

    fn seen(&mut self, field: Field) -> Result<Seen<'a>> {
        let mut guards = Vec::new();
        for time in field.times(self.layout.schema) {
            let (time, cutoff) = (self.cells(time)?.swap_remove(0), self.cutoff().swap_remove(0));
            let guard = time.compare(Op::AtMost, &cutoff, self.body.writer.dialect);
            let is_known = time.sql == cutoff.sql || self.body.select.conditions.iter().any(|own| own.sql == guard);
            guards.extend((!is_known).then_some(guard));
        }
        Ok(Seen { cells: self.cells(field)?, guards })
    }

    fn cutoff(&self) -> Value<'a> {
        self.layout.schema.cutoff().and_then(|var| self.body.values.get(&var).cloned()).unwrap_or_default()
    }

    fn cells(&mut self, field: Field) -> Result<Value<'a>> {
        let writer = self.body.writer;
        if field.row == 0 {
            return self
                .body
                .values
                .get(&Var(field.argument as u8))
                .cloned()
                .ok_or_else(|| Error::input("a rule tests its own label"));
        }
        let (signature, column) = (writer.program.signature(field.relation), field.column(self.layout.schema));
        let is_date = column.ty == TypeId::NUMBER && signature.dates.contains(&column.position);
        let sort = if is_date { Sort::DateAsNumber } else { writer.sort(column.ty) };
        self.body.value(
            writer.described(field.relation),
            self.places[field.row],
            &signature.columns[column.position],
            sort,
        )
    }
}

pub(super) fn and(conditions: Vec<String>) -> String {
    if conditions.is_empty() { "TRUE".to_owned() } else { conditions.join(" AND ") }
}

/// A value that is NULL unless some conditions hold.
fn when(conditions: Vec<String>, value: String) -> String {
    if conditions.is_empty() { value } else { format!("CASE WHEN {} THEN {value} END", and(conditions)) }
}
