//! A literal as rows to join with, and tests on the joined rows.

use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{Operator, binary_expr};
use datafusion::prelude::{Expr, ident, lit};
use hornet_data::Values;
use hornet_logic::links::Link;
use hornet_logic::{Atom, Clause, Comparison, Op, Operand, RelationId, Role, Term, TypeId, Var};

use super::{Stock, name};
use crate::plan::{Rows, column_of};

/// The rows that an atom matches, with a column for each variable, and for each hole as [`hole`] names it.
pub(super) struct Matches {
    pub(super) rows: Rows,
    /// What must hold between these rows and the head.
    pub(super) test: Option<Expr>,
}

/// How one atom is read.
#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    /// The clause that it is in, or is a candidate for.
    pub(super) clause: &'a Clause,
    /// It makes the names of the atom's own columns differ from other atoms'.
    pub(super) number: usize,
    /// Whether each `_` has a column too, so that the rows that differ only there stay apart.
    pub(super) keeps_all: bool,
    /// Whether a recursive literal passes over the example being proved.
    pub(super) hides_head: bool,
}

/// The column of a candidate's `n`th hole.
pub(super) fn hole(n: usize) -> String {
    format!("hole{n}")
}

impl Stock<'_> {
    pub(super) async fn matches(&self, atom: &Atom, reading: Reading<'_>) -> Result<Matches> {
        self.matches_in(atom, self.buffered.get(&atom.relation), reading).await
    }

    /// The same among some buffered rows, or else in the relation's table.
    pub(super) async fn matches_in(
        &self,
        atom: &Atom,
        buffered: Option<&Rows>,
        reading: Reading<'_>,
    ) -> Result<Matches> {
        let columns = &self.context.schema()[atom.relation].columns;
        let hides_head = reading.hides_head && atom.relation == RelationId::TARGET;
        let is_read = |&column: &usize| reading.keeps_all || hides_head || atom.args[column] != Term::Any;
        let read: Vec<usize> = (0..columns.len()).filter(is_read).collect();
        let mut rows = match buffered {
            Some(rows) => rows.clone(),
            None => self.scan(atom, &read, reading.clause).await?,
        };
        let names = rows.columns();
        let cell = |column: usize| {
            ident(&names[if buffered.is_some() { column } else { read.partition_point(|&other| other < column) }])
        };

        let mut outputs = Vec::<(Expr, String)>::new();
        let mut filters = Vec::new();
        let mut tests = Vec::new();
        let mut holes = 0;
        for &column in &read {
            let own = format!("a{}_{column}", reading.number);
            match &atom.args[column] {
                Term::Var(var) => match outputs.iter().find(|(_, other)| *other == name(*var)) {
                    Some((first, _)) => filters.push(cell(column).eq(first.clone())),
                    None => outputs.push((cell(column), name(*var))),
                },
                Term::Constant(text) => filters.push(cell(column).eq(self.constant(columns[column].ty, text)?)),
                Term::Hole => {
                    outputs.push((cell(column), hole(holes)));
                    holes += 1;
                }
                Term::Until(var) => tests.push(ident(&own).lt_eq(ident(name(*var)))),
                Term::Any => {}
            }
            if hides_head || matches!(atom.args[column], Term::Until(_) | Term::Any) {
                outputs.push((cell(column), own));
            }
        }
        let differs = |column: usize| {
            binary_expr(
                ident(format!("a{}_{column}", reading.number)),
                Operator::IsDistinctFrom,
                ident(name(Var(column as u8))),
            )
        };
        if hides_head {
            tests.extend((0..columns.len()).map(differs).reduce(Expr::or));
        }
        let is_distinct = rows.is_distinct && read.len() == columns.len();
        if let Some(filter) = filters.into_iter().reduce(Expr::and) {
            rows = rows.filter(&filter)?;
        }
        let mut rows = rows.project(outputs)?;
        rows.is_distinct = is_distinct;
        Ok(Matches { rows, test: tests.into_iter().reduce(Expr::and) })
    }

    /// A comparison with no hole.
    pub(super) fn comparison(&self, Comparison { left, op, right }: &Comparison, types: &[TypeId]) -> Result<Expr> {
        let right = match right {
            Operand::Var(var) => ident(name(*var)),
            Operand::Number(threshold) => lit(threshold.get()),
            Operand::Constant(text) => self.constant(types[left.index()], text)?,
            Operand::Hole => return Ok(ident(name(*left)).is_not_null()),
        };
        let test = match op {
            // Text that is no value of the type differs from every value.
            Op::Differs if right.as_literal().is_some_and(ScalarValue::is_null) => {
                return Ok(ident(name(*left)).is_not_null());
            }
            Op::Equal => Expr::eq,
            Op::Differs => Expr::not_eq,
            Op::Less => Expr::lt,
            Op::AtMost => Expr::lt_eq,
            Op::Greater => Expr::gt,
            Op::AtLeast => Expr::gt_eq,
        };
        Ok(test(ident(name(*left)), right))
    }

    fn constant(&self, ty: TypeId, text: &str) -> Result<Expr> {
        let value = Values::parse(self.context.dataset().kinds[ty.index()], [Some(text)]);
        ScalarValue::try_from_array(value.as_array(), 0).map(lit)
    }

    /// Some arguments of an atom's relation, less the row groups that neither the examples nor its constants can be in.
    async fn scan(&self, atom: &Atom, arguments: &[usize], clause: &Clause) -> Result<Rows> {
        let (table, view) = self.context.database.view(atom.relation);
        let columns = &self.context.schema()[atom.relation].columns;
        let mut filters = Vec::new();
        for (column, term) in atom.args.iter().enumerate() {
            match term {
                Term::Var(var) => filters
                    .extend(self.ranges.get(var.index()).map(|ranges| ranges.contain(&column_of(table, view[column])))),
                Term::Constant(text) => {
                    filters.push(column_of(table, view[column]).eq(self.constant(columns[column].ty, text)?))
                }
                _ => {}
            }
        }
        if let Some(owner) = table.owner() {
            let keys = atom.args.iter().zip(columns).filter(|(_, column)| column.role == Role::Key);
            let heads =
                keys.filter_map(|(term, _)| if let Term::Var(var) = term { self.owner_of(clause, *var) } else { None });
            filters.extend(
                heads
                    .filter_map(|head| self.ranges.get(head.index()))
                    .map(|ranges| ranges.may_own(column_of(table, owner))),
            );
        }
        let projection: Vec<usize> = arguments.iter().map(|&argument| view[argument]).collect();
        Rows::scan(self.context, table, &projection, &filters).await
    }

    /// The head variable that owns a variable's values, if the clause says so by a chain of parents.
    fn owner_of(&self, clause: &Clause, var: Var) -> Option<Var> {
        if let Some(column) = self.context.schema().target().columns.get(var.index()) {
            return (Some(column.ty) == self.context.dataset().owner_type()).then_some(var);
        }
        self.context.database.links.parents().iter().find_map(|parent| {
            let Link { relation, column } = parent.link;
            let mut atoms =
                clause.atoms().filter(|atom| atom.relation == relation && atom.args[parent.child] == Term::Var(var));
            atoms.find_map(
                |atom| if let Term::Var(above) = atom.args[column] { self.owner_of(clause, above) } else { None },
            )
        })
    }
}
