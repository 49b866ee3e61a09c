//! Counts each candidate with a query of stock DataFusion joins (Bockhorst and Ong, 2004). It is
//! FOIL-D's way of counting, and what the kernel is tested against.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, UInt32Array, UInt64Array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Int64Type, UInt32Type};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::functions_aggregate::count::{count, count_distinct};
use datafusion::logical_expr::{Operator, binary_expr};
use datafusion::prelude::{DataFrame, Expr, JoinType, SessionConfig, SessionContext, ident, lit};
use hornet_logic::query::{Answer, Cell, Count};
use hornet_logic::{
    Atom, Comparison, Counts, Literal, Op, Operand, RelationId, Tally, Term, TypeId, Var, canonical_integer,
};

use crate::kernel::View;
use crate::slice::{Id, NULL, sort_key};

/// A column that is 0 in every table, on which an atom with no old variable joins.
const UNIT: &str = "unit";

/// A table of bindings has the columns `example`, `v0`, `v1`… with ids, and `nI` beside each `vI`
/// that is ordered, with its sort key. A relation's columns are named after the literal and the column.
pub(crate) struct Stock<'a> {
    view: &'a View,
    context: SessionContext,
    tables: HashMap<RelationId, DataFrame>,
}

/// Bindings being extended.
#[derive(Clone)]
struct Frame {
    rows: DataFrame,
    bound: Vec<Var>,
    /// The columns that hold the fillings of holes, and their types.
    holes: Vec<(Expr, TypeId)>,
}

impl<'a> Stock<'a> {
    pub(crate) fn new(view: &'a View) -> Result<Self> {
        // Each query is one join and one aggregate, which no optimiser would improve.
        let state = SessionStateBuilder::new()
            .with_config(SessionConfig::new().with_target_partitions(1))
            .with_runtime_env(
                RuntimeEnvBuilder::new().with_memory_pool(Arc::clone(view.slice.account.pool())).build_arc()?,
            )
            .with_analyzer_rules(Vec::new())
            .with_optimizer_rules(Vec::new())
            .with_physical_optimizer_rules(Vec::new());
        Ok(Self { view, context: SessionContext::new_with_state(state.build()), tables: HashMap::new() })
    }

    pub(crate) async fn count(&mut self, count: &Count, examples: &[usize]) -> Result<Answer> {
        let mut answer = Answer::default();
        for (index, batch) in (0..).zip(&count.batches) {
            let clause = count.clause_of(batch);
            let types = clause.variable_types(self.view.slice.schema());
            let mut frame = self.examples(examples, &types[..clause.arity])?;
            for literal in &clause.body {
                frame = self.add(frame, literal, &types)?;
                frame.rows = self.store(frame.rows, &frame.bound, &types).await?;
            }
            frame.rows = self.store(frame.rows, &frame.bound, &types).await?;
            let totals: HashMap<usize, u64> =
                self.group(frame.clone()).await?.into_iter().map(|row| (row.example, row.covered)).collect();
            for (&example, &total) in &totals {
                answer.add(Cell::Clause(index), Vec::new(), self.counts(example, Tally::of_one(total, total, total)));
            }
            for (position, candidate) in (0..).zip(&batch.candidates) {
                let frame = self.add(frame.clone(), candidate, &types)?;
                let holes: Vec<TypeId> = frame.holes.iter().map(|(_, ty)| *ty).collect();
                let mut rows = self.group(frame).await?;
                let is_threshold = matches!(candidate, Literal::Compare(Comparison { op, right: Operand::Hole, .. }) if *op != Op::Equal);
                if is_threshold {
                    let value = |row: &Group| self.view.slice.sort_keys(holes[0])[row.filling[0] as usize];
                    rows.sort_by(|a, b| a.example.cmp(&b.example).then(value(a).cmp(&value(b))));
                }
                for (at, row) in rows.iter().enumerate() {
                    let mut tally = Tally::of_one(row.covered, row.bindings, totals[&row.example]);
                    if is_threshold {
                        let is_edge =
                            |other: usize| u64::from(rows.get(other).is_none_or(|other| other.example != row.example));
                        (tally.examples, tally.always) = (is_edge(at.wrapping_sub(1)), is_edge(at + 1));
                    }
                    let values =
                        holes.iter().zip(&row.filling).map(|(&ty, &id)| self.view.slice.dictionary(ty).constant(id));
                    answer.add(Cell::Candidate(index, position), values.collect(), self.counts(row.example, tally));
                }
            }
        }
        Ok(answer)
    }

    fn counts(&self, example: usize, tally: Tally) -> Counts {
        let mut counts = Counts::default();
        counts[self.view.slice.examples[example].class] = tally;
        counts
    }

    fn examples(&self, examples: &[usize], types: &[TypeId]) -> Result<Frame> {
        let cells: Vec<Id> = examples.iter().flat_map(|&example| self.view.slice.head(example)).copied().collect();
        let mut columns = self.columns(&cells, types, ["v", "n"]);
        columns.push((
            "example".to_owned(),
            Arc::new(examples.iter().map(|&example| example as u32).collect::<UInt32Array>()),
        ));
        columns.push((UNIT.to_owned(), Arc::new(UInt32Array::from(vec![0; examples.len()]))));
        let rows = self.context.read_batch(RecordBatch::try_from_iter(columns)?)?;
        Ok(Frame { rows, bound: (0..types.len() as u8).map(Var).collect(), holes: Vec::new() })
    }

    /// Rows of ids as Arrow columns, with the sort keys beside those that are ordered.
    fn columns(&self, cells: &[Id], types: &[TypeId], [ids, numbers]: [&str; 2]) -> Vec<(String, ArrayRef)> {
        let mut columns: Vec<(String, ArrayRef)> = Vec::new();
        for (index, &ty) in types.iter().enumerate() {
            let column = || cells.chunks_exact(types.len()).map(|row| Some(row[index]).filter(|&id| id != NULL));
            columns.push((format!("{ids}{index}"), Arc::new(column().collect::<UInt32Array>())));
            if self.view.slice.schema().is_ordered(ty) {
                let values = column().map(|id| id.map(|id| self.view.slice.sort_keys(ty)[id as usize]));
                columns.push((format!("{numbers}{index}"), Arc::new(values.collect::<Int64Array>())));
            }
        }
        columns
    }

    fn table(&mut self, relation: RelationId) -> Result<DataFrame> {
        if !self.tables.contains_key(&relation) {
            let (mut cells, table) = (Vec::new(), self.view.table(relation));
            table.for_each_row(|row| cells.extend(row));
            let types: Vec<TypeId> =
                self.view.slice.schema()[relation].columns.iter().map(|column| column.ty).collect();
            let mut columns = self.columns(&cells, &types, ["c", "m"]);
            columns.push(("one".to_owned(), Arc::new(UInt32Array::from(vec![0; table.rows()]))));
            self.tables.insert(relation, self.context.read_batch(RecordBatch::try_from_iter(columns)?)?);
        }
        Ok(self.tables[&relation].clone())
    }

    fn add(&mut self, mut frame: Frame, literal: &Literal, types: &[TypeId]) -> Result<Frame> {
        match literal {
            Literal::Atom(atom) => self.join(frame, atom, JoinType::Inner),
            Literal::Not(atom) => self.join(frame, atom, JoinType::LeftAnti),
            Literal::Compare(Comparison { left, op, right }) => {
                let (ty, schema) = (types[left.index()], self.view.slice.schema());
                let value = |var: &Var| ident(format!("{}{}", if schema.is_ordered(ty) { "n" } else { "v" }, var.0));
                let right = match right {
                    Operand::Var(var) => value(var),
                    Operand::Number(threshold) => lit(sort_key(threshold.get())),
                    Operand::Constant(text) if schema.is_time(ty) => lit(ScalarValue::Int64(canonical_integer(text))),
                    Operand::Constant(text) => lit(self.view.slice.dictionary(ty).find(text)),
                    Operand::Hole => {
                        frame.holes.push((ident(format!("v{}", left.0)), ty));
                        return Ok(frame);
                    }
                };
                let test = match op {
                    Op::Equal => Expr::eq,
                    Op::Differs => Expr::not_eq,
                    Op::Less => Expr::lt,
                    Op::AtMost => Expr::lt_eq,
                    Op::Greater => Expr::gt,
                    Op::AtLeast => Expr::gt_eq,
                };
                Ok(Frame { rows: frame.rows.filter(test(value(left), right))?, ..frame })
            }
        }
    }

    fn join(&mut self, Frame { rows, mut bound, mut holes }: Frame, atom: &Atom, kind: JoinType) -> Result<Frame> {
        let (mut table, columns) = (self.table(atom.relation)?, &self.view.slice.schema()[atom.relation].columns);
        let (mut keys, mut new) = (vec![(UNIT.to_owned(), "one".to_owned())], Vec::<(Var, usize)>::new());
        let mut in_time = Vec::new();
        let cell = |column: usize| ident(format!("c{column}"));
        for (column, term) in atom.args.iter().enumerate() {
            match term {
                Term::Var(var) if bound.contains(var) => keys.push((format!("v{}", var.0), format!("c{column}"))),
                Term::Var(var) => match new.iter().find(|(other, _)| other == var) {
                    Some(&(_, first)) => table = table.filter(cell(column).eq(cell(first)))?,
                    None => new.push((*var, column)),
                },
                Term::Constant(text) => {
                    table =
                        table.filter(cell(column).eq(lit(self.view.slice.dictionary(columns[column].ty).find(text))))?
                }
                Term::Hole => holes.push((cell(column), columns[column].ty)),
                Term::Until(var) => in_time.push(ident(format!("m{column}")).lt_eq(ident(format!("n{}", var.0)))),
                Term::Any => {}
            }
        }
        let (left, right): (Vec<&str>, Vec<&str>) =
            keys.iter().map(|(left, right)| (left.as_str(), right.as_str())).unzip();
        let differs = |column: usize| binary_expr(cell(column), Operator::IsDistinctFrom, ident(format!("v{column}")));
        let not_itself =
            (0..columns.len()).map(differs).reduce(Expr::or).filter(|_| atom.relation == RelationId::TARGET);
        let mut rows =
            rows.join(table, kind, &left, &right, in_time.into_iter().chain(not_itself).reduce(Expr::and))?;
        for (var, column) in new {
            rows = rows.with_column(&format!("v{}", var.0), cell(column))?;
            if self.view.slice.schema().is_ordered(columns[column].ty) {
                rows = rows.with_column(&format!("n{}", var.0), ident(format!("m{column}")))?;
            }
            bound.push(var);
        }
        Ok(Frame { rows, bound, holes })
    }

    /// Runs a plan and keeps its bindings as a table, each with a number in `binding`.
    async fn store(&self, rows: DataFrame, bound: &[Var], types: &[TypeId]) -> Result<DataFrame> {
        let numbers = bound
            .iter()
            .filter(|var| self.view.slice.schema().is_ordered(types[var.index()]))
            .map(|var| format!("n{}", var.0));
        let names =
            bound.iter().map(|var| format!("v{}", var.0)).chain(numbers).chain(["example".to_owned(), UNIT.to_owned()]);
        let rows = rows.select(names.map(ident).collect::<Vec<_>>())?;
        let schema = Arc::clone(rows.schema().inner());
        let stored = concat_batches(&schema, &rows.collect().await?)?;
        let numbered: ArrayRef = Arc::new((0..stored.num_rows() as u64).collect::<UInt64Array>());
        let columns = schema.fields().iter().map(|field| field.name().as_str()).zip(stored.columns().iter().cloned());
        self.context.read_batch(RecordBatch::try_from_iter(columns.chain([("binding", numbered)]))?)
    }

    /// `SELECT example, fillings, COUNT(DISTINCT binding), COUNT(*) … GROUP BY example, fillings`.
    async fn group(&self, frame: Frame) -> Result<Vec<Group>> {
        let keys = [ident("example")].into_iter().chain(frame.holes.iter().map(|(column, _)| column.clone())).collect();
        let batches =
            frame.rows.aggregate(keys, vec![count_distinct(ident("binding")), count(ident(UNIT))])?.collect().await?;
        let holes = frame.holes.len();
        let groups = batches.iter().flat_map(|batch| {
            let id = |column: usize, row: usize| {
                batch.column(column).is_valid(row).then(|| batch.column(column).as_primitive::<UInt32Type>().value(row))
            };
            let count =
                |column: usize, row: usize| batch.column(column).as_primitive::<Int64Type>().value(row).cast_unsigned();
            (0..batch.num_rows()).filter_map(move |row| {
                let filling = (1..=holes).map(|column| id(column, row)).collect::<Option<_>>()?;
                Some(Group {
                    example: id(0, row)? as usize,
                    filling,
                    covered: count(holes + 1, row),
                    bindings: count(holes + 2, row),
                })
            })
        });
        Ok(groups.collect())
    }
}

struct Group {
    example: usize,
    filling: Vec<Id>,
    covered: u64,
    bindings: u64,
}
