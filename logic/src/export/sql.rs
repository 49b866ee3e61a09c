//! One SQL query that returns the derived tuples of the target, with their probability if the model has any.

use std::collections::BTreeMap;

use super::{Program, domain};
use crate::model::{Condition, Model};
use crate::probability::{Probabilities, log_ratio};
use crate::time::{Instant, MICROSECOND};
use crate::{Atom, Clause, Comparison, Error, Literal, Op, Operand, RelationId, Result, Term, TypeId, Var};

/// The table of derived tuples, within a recursive query. Its columns are `c0`, `c1` and so on.
const DERIVED: &str = "hornet_derived";

/// The database that is to run the query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum SqlDialect {
    DuckDb,
    Postgres,
    DataFusion,
}

/// The query. Tables are named like the relations, or with `source_tables` as the task's `table` keys say.
pub fn sql(model: &Model, dialect: SqlDialect, source_tables: bool) -> Result<String> {
    let writer = Writer { program: &Program::new(model)?, derived: "", dialect, source_tables };
    let Program { schema, rules, .. } = writer.program;
    if rules.is_empty() {
        return Err(Error::input("the model has no rules"));
    }
    let mut instants = rules.iter().flat_map(|rule| rule.instants(schema));
    if dialect == SqlDialect::Postgres
        && let Some(instant) = instants.find(|instant| instant.nanoseconds().is_some_and(|own| own % MICROSECOND != 0))
    {
        return Err(Error::input(format!("a rule names {instant}, and PostgreSQL would round it to a microsecond")));
    }
    let names = &writer.program.signature(RelationId::TARGET).columns;
    let outputs = schema
        .target()
        .columns
        .iter()
        .enumerate()
        .map(|(index, column)| format!("c{index} AS {}", identifier(&names[column.position])));
    let outputs = list(outputs);
    let keys = list((0..schema.target().columns.len()).map(|index| format!("c{index}")));
    let recursion = if writer.program.is_recursive() { writer.recursion()? } else { String::new() };
    let Some(probabilities) = &model.probabilities else {
        let source = if recursion.is_empty() {
            format!("(\n{}\n) AS {DERIVED}", writer.union(rules.iter())?)
        } else {
            DERIVED.to_owned()
        };
        return Ok(format!("{recursion}SELECT DISTINCT {outputs}\nFROM {source}"));
    };
    let (weights, probability): (Vec<f64>, String) = match probabilities {
        Probabilities::NoisyOr { leak, links } => {
            let weight = |link: &f64| (1.0 - link).max(1e-300).ln();
            (links.iter().map(weight).collect(), format!("1 - EXP({} + SUM(weight))", double(weight(leak))))
        }
        Probabilities::NaiveBayes { prior, covers } => {
            let base =
                (prior / (1.0 - prior)).ln() + covers.iter().map(|&covers| log_ratio(covers, false)).sum::<f64>();
            (
                covers.iter().map(|&covers| log_ratio(covers, true) - log_ratio(covers, false)).collect(),
                format!("1 / (1 + EXP(-({} + SUM(weight))))", double(base)),
            )
        }
    };
    let weighted = |(rule, weight): (&Clause, f64)| {
        Ok(format!(
            "  SELECT DISTINCT {keys}, {} AS weight FROM (\n{}\n  ) AS fired",
            double(weight),
            writer.union([rule].into_iter())?
        ))
    };
    let fired = rules.iter().zip(weights).map(weighted).collect::<Result<Vec<_>>>()?.join("\n  UNION ALL\n");
    Ok(format!(
        "{recursion}SELECT {outputs}, {probability} AS probability\nFROM (\n{fired}\n) AS rules\nGROUP BY {keys}"
    ))
}

struct Writer<'a> {
    program: &'a Program<'a>,
    /// What stands before the name of the derived tuples.
    derived: &'static str,
    dialect: SqlDialect,
    source_tables: bool,
}

/// The `FROM` and `WHERE` of a rule, and the column that gives each variable.
#[derive(Default)]
struct Select {
    tables: Vec<String>,
    conditions: Vec<String>,
    values: BTreeMap<Var, String>,
}

impl Writer<'_> {
    fn union<'c>(&self, rules: impl Iterator<Item = &'c Clause>) -> Result<String> {
        let select = |rule: &Clause| {
            let mut select = self.atoms(rule, |_| true);
            self.tests(rule, &mut select)?;
            let head = (0..rule.arity as u8).map(|index| format!("{} AS c{index}", select.values[&Var(index)]));
            Ok(format!("  SELECT {}{}", list(head), select.clauses("\n  ", "\n    ")))
        };
        Ok(rules.map(select).collect::<Result<Vec<_>>>()?.join("\n  UNION\n"))
    }

    /// SQL lets the recursive part name its own table once. So each rule's other atoms are a
    /// subquery, and a row of derived tuples is joined with one subquery for each value of `choice`.
    fn recursion(&self) -> Result<String> {
        let (recursive, base): (Vec<&Clause>, Vec<&Clause>) =
            self.program.rules.iter().partition(|rule| rule.is_recursive());
        let is_linear =
            |rule: &&Clause| rule.relations().filter(|&relation| relation == RelationId::TARGET).count() == 1;
        if base.is_empty() {
            return Err(Error::input("every rule is recursive, so nothing can be derived"));
        }
        let step = match (&recursive[..], recursive.iter().all(is_linear), self.dialect) {
            ([rule], true, _) => self.union([*rule].into_iter())?,
            (_, true, _) => self.linear_step(&recursive)?,
            (_, false, SqlDialect::DuckDb) => {
                format!("({})", Writer { derived: "recurring.", ..*self }.union(recursive.into_iter())?)
            }
            (_, false, _) => {
                return Err(Error::input(
                    "a rule uses the target twice, which only DuckDB's SQL can express; or export to Prolog or Souffle",
                ));
            }
        };
        Ok(format!(
            "WITH RECURSIVE {DERIVED} AS (\n  SELECT * FROM (\n{}\n  ) AS base\n  UNION\n{step}\n)\n",
            self.union(base.into_iter())?
        ))
    }

    fn linear_step(&self, rules: &[&Clause]) -> Result<String> {
        let mut joins = String::new();
        let mut cases = Vec::new();
        let mut heads = vec![String::new(); rules[0].arity];
        for (number, rule) in rules.iter().enumerate() {
            let inner = self.atoms(rule, |atom| atom.relation != RelationId::TARGET);
            let columns = list(
                inner
                    .values
                    .iter()
                    .map(|(var, value)| format!("{value} AS v{}", var.0))
                    .chain(["1 AS found".to_owned()]),
            );
            let mut outer = Select {
                values: inner.values.keys().map(|var| (*var, format!("s{number}.v{}", var.0))).collect(),
                ..Select::default()
            };
            outer.conditions.push(format!("choice.n = {number}"));
            rule.atoms()
                .filter(|atom| atom.relation == RelationId::TARGET)
                .for_each(|atom| self.join(atom, "d", &mut outer));
            joins += &format!(
                "\n  LEFT JOIN (SELECT {columns}{}) AS s{number} ON {}",
                inner.clauses(" ", " "),
                outer.conditions.join(" AND ")
            );
            outer.conditions = vec![format!("s{number}.found = 1")];
            self.tests(rule, &mut outer)?;
            joins.extend(outer.tables.iter().map(|table| format!("\n  LEFT JOIN {table} ON choice.n = {number}")));
            (0..)
                .zip(&mut heads)
                .for_each(|(index, head)| *head += &format!(" WHEN {number} THEN {}", outer.values[&Var(index)]));
            cases.push(format!("({})", outer.conditions.join(" AND ")));
        }
        let heads = heads.iter().enumerate().map(|(index, head)| format!("CASE choice.n{head} END AS c{index}"));
        let choices = list((0..rules.len()).map(|number| format!("({number})")));
        Ok(format!(
            "  SELECT {}\n  FROM {DERIVED} AS d CROSS JOIN (VALUES {choices}) AS choice(n){joins}\n  WHERE {}",
            list(heads),
            cases.join(" OR ")
        ))
    }

    fn atoms(&self, rule: &Clause, wanted: impl Fn(&Atom) -> bool) -> Select {
        let mut select = Select::default();
        if self.program.schema.cutoff().is_some() {
            // Cutoffs come with the examples, which are taken from a table named like the target.
            let args = (0..rule.arity as u8).map(|index| Term::Var(Var(index))).collect();
            select.tables.push(format!("{} AS example", self.table(RelationId::TARGET)));
            self.join(&Atom { relation: RelationId::TARGET, args }, "example", &mut select);
        }
        for (index, atom) in rule.atoms().enumerate().filter(|(_, atom)| wanted(atom)) {
            let table = if atom.relation == RelationId::TARGET {
                format!("{}{DERIVED}", self.derived)
            } else {
                self.table(atom.relation)
            };
            select.tables.push(format!("{table} AS t{index}"));
            self.join(atom, &format!("t{index}"), &mut select);
        }
        select
    }

    fn join(&self, atom: &Atom, alias: &str, select: &mut Select) {
        for (column, term) in atom.args.iter().enumerate() {
            let cell = self.cell(atom.relation, column, alias);
            let ty = self.program.schema[atom.relation].columns[column].ty;
            match term {
                Term::Var(var) if !select.values.contains_key(var) => _ = select.values.insert(*var, cell),
                Term::Var(var) => select.conditions.push(self.compare(ty, &cell, Op::Equal, &select.values[var])),
                Term::Until(var) => select.conditions.push(self.compare(ty, &cell, Op::AtMost, &select.values[var])),
                Term::Constant(text) => {
                    select.conditions.push(self.compare(ty, &cell, Op::Equal, &self.constant(ty, text)))
                }
                Term::Any | Term::Hole => {}
            }
        }
        select.conditions.extend(self.filter(atom.relation, alias));
    }

    /// Gives the head variables that no atom binds their values, and adds negations and comparisons.
    fn tests(&self, rule: &Clause, select: &mut Select) -> Result<()> {
        let schema = &self.program.schema;
        let types = rule.variable_types(schema);
        let operand = |left: Var, operand: &Operand, select: &Select| match operand {
            Operand::Var(var) => select.values.get(var).cloned(),
            Operand::Constant(text) => Some(self.constant(types[left.index()], text)),
            Operand::Number(threshold) => Some(double(threshold.get())),
            Operand::Hole => None,
        };
        let comparisons = || {
            rule.body
                .iter()
                .filter_map(|literal| if let Literal::Compare(comparison) = literal { Some(comparison) } else { None })
        };
        while let Some(unbound) = (0..rule.arity as u8).map(Var).find(|var| !select.values.contains_key(var)) {
            let sides =
                comparisons().filter(|test| test.op == Op::Equal).flat_map(|Comparison { left, right, .. }| {
                    [
                        Some((*left, right.clone())),
                        if let Operand::Var(var) = right { Some((*var, Operand::Var(*left))) } else { None },
                    ]
                });
            let equal = sides
                .flatten()
                .filter(|(var, _)| !select.values.contains_key(var))
                .find_map(|(var, other)| Some((var, operand(var, &other, select)?)));
            let (var, value) = match equal {
                Some(found) => found,
                None => {
                    select.tables.push(format!(
                        "({}) AS domain{}",
                        self.domain(schema.target().columns[unbound.index()].ty)?,
                        unbound.0
                    ));
                    (unbound, format!("domain{}.v", unbound.0))
                }
            };
            select.values.insert(var, value);
        }
        for Comparison { left, op, right } in comparisons() {
            let right = operand(*left, right, select).unwrap_or_default();
            select.conditions.push(self.compare(types[left.index()], &select.values[left], *op, &right));
        }
        for literal in &rule.body {
            if let Literal::Not(atom) = literal {
                let mut inner = Select {
                    tables: vec![format!("{} AS absent", self.table(atom.relation))],
                    conditions: Vec::new(),
                    values: select.values.clone(),
                };
                self.join(atom, "absent", &mut inner);
                select.conditions.push(format!("NOT EXISTS (SELECT 1{})", inner.clauses(" ", " ")));
            }
        }
        // A tuple with a NULL in it names nothing.
        select
            .conditions
            .extend((0..rule.arity as u8).map(|index| format!("{} IS NOT NULL", select.values[&Var(index)])));
        Ok(())
    }

    fn domain(&self, ty: TypeId) -> Result<String> {
        let select = |(relation, column): (RelationId, usize)| {
            let cell = self.cell(relation, column, "t");
            let conditions: Vec<String> =
                self.filter(relation, "t").into_iter().chain([format!("{cell} IS NOT NULL")]).collect();
            format!("SELECT {cell} AS v FROM {} AS t WHERE {}", self.table(relation), conditions.join(" AND "))
        };
        let selects: Vec<String> = domain(&self.program.schema, ty).into_iter().map(select).collect();
        if selects.is_empty() {
            return Err(Error::input(format!(
                "a rule holds for every `{}`, and no table lists them",
                self.program.schema.types()[ty.index()]
            )));
        }
        Ok(selects.join(" UNION "))
    }

    fn table(&self, relation: RelationId) -> String {
        match &self.program.signature(relation).table {
            Some(table) if self.source_tables => identifier(table),
            _ => identifier(&self.program.schema[relation].name),
        }
    }

    fn cell(&self, relation: RelationId, index: usize, alias: &str) -> String {
        if relation == RelationId::TARGET && alias != "example" {
            return format!("{alias}.c{index}");
        }
        let signature = self.program.signature(relation);
        let column = self.program.schema[relation].columns[index];
        let cell = format!("{alias}.{}", identifier(&signature.columns[column.position]));
        if column.ty == TypeId::NUMBER { numeric(&cell, signature.dates.contains(&column.position)) } else { cell }
    }

    fn filter(&self, relation: RelationId, alias: &str) -> Vec<String> {
        let signature = self.program.signature(relation);
        let Some(Condition { column, from, to, values }) = &signature.filter else { return Vec::new() };
        let cell = format!("{alias}.{}", identifier(column));
        let is_date = signature.dates.iter().any(|&position| signature.columns.get(position) == Some(column));
        let ends = [(Op::AtLeast, from), (Op::AtMost, to)].into_iter().filter_map(|(op, end)| {
            if !is_date {
                return Some(format!("{} {} {}", numeric(&cell, false), symbol(op), double((*end)?)));
            }
            let (op, instant) = Instant::comparison(op, (*end)?)?;
            Some(self.compare_instants(&cell, op, &self.string(&instant.to_string())))
        });
        ends.chain(values.iter().map(|values| {
            format!(
                "{cell} IN ({})",
                list(values.iter().map(|value| self.string(value)).chain(values.is_empty().then(|| "NULL".to_owned())))
            )
        }))
        .collect()
    }

    fn compare(&self, ty: TypeId, left: &str, op: Op, right: &str) -> String {
        if self.program.schema.is_time(ty) {
            self.compare_instants(left, op, right)
        } else {
            format!("{left} {} {right}", symbol(op))
        }
    }

    /// Either side may be a date, text, or a timestamp of any precision. No one type holds both nanoseconds
    /// and the year 9999, so they are compared as nanoseconds if they fit, and else as microseconds.
    fn compare_instants(&self, left: &str, op: Op, right: &str) -> String {
        let test = |cast: &str, ty: &str| format!("{cast}({left} AS {ty}) {} {cast}({right} AS {ty})", symbol(op));
        let (nanoseconds, microseconds) = match self.dialect {
            SqlDialect::Postgres => return test("CAST", "TIMESTAMP"),
            SqlDialect::DuckDb => ("TIMESTAMP_NS", "TIMESTAMP"),
            SqlDialect::DataFusion => ("TIMESTAMP(9)", "TIMESTAMP(6)"),
        };
        format!("COALESCE({}, {})", test("TRY_CAST", nanoseconds), test("CAST", microseconds))
    }

    fn constant(&self, ty: TypeId, text: &str) -> String {
        self.string(&self.program.schema.spelled(ty, text))
    }

    /// A literal without a type, so that it compares with a column of any.
    fn string(&self, text: &str) -> String {
        // Whether PostgreSQL reads a backslash as an escape is a setting; in an E string it always does.
        match (self.dialect, text.replace('\'', "''")) {
            (SqlDialect::Postgres, text) if text.contains('\\') => format!("E'{}'", text.replace('\\', "\\\\")),
            (_, text) => format!("'{text}'"),
        }
    }
}

impl Select {
    fn clauses(&self, before_clause: &str, before_and: &str) -> String {
        let part = |keyword: &str, items: &[String], separator: &str| {
            if items.is_empty() { String::new() } else { format!("{before_clause}{keyword} {}", items.join(separator)) }
        };
        part("FROM", &self.tables, ", ") + &part("WHERE", &self.conditions, &format!("{before_and}AND "))
    }
}

/// A column of the type `number` as rules see it: NaN is NULL, and a date is `yyyymmdd.hhmmss`.
fn numeric(cell: &str, is_date: bool) -> String {
    if !is_date {
        return format!("NULLIF(CAST({cell} AS DOUBLE PRECISION), CAST('NaN' AS DOUBLE PRECISION))");
    }
    let units = [("YEAR", 10), ("MONTH", 8), ("DAY", 6), ("HOUR", 4), ("MINUTE", 2), ("SECOND", 0)];
    let parts = units.map(|(unit, zeros)| {
        format!(
            "FLOOR(CAST(EXTRACT({unit} FROM CAST({cell} AS TIMESTAMP)) AS DOUBLE PRECISION)) * 1{}",
            "0".repeat(zeros)
        )
    });
    format!("(({}) / 1000000)", parts.join(" + "))
}

fn double(value: f64) -> String {
    format!("CAST('{value:?}' AS DOUBLE PRECISION)")
}

fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

pub(super) fn symbol(op: Op) -> &'static str {
    match op {
        Op::Differs => "<>",
        Op::AtMost => "<=",
        other => crate::print::symbol(other),
    }
}
