//! One rule as tables and conditions. Atoms that a key makes one row share one table of the query.

use std::collections::{BTreeMap, BTreeSet};

use super::cell::{Cell, Sort};
use super::select::Select;
use super::{ROW, Writer};
use crate::database::{Join, Storage, Table, Type, split_tuple};
use crate::export::domain;
use crate::export::reserved::identifier;
use crate::model::Condition;
use crate::time::Instant;
use crate::{Atom, Clause, Comparison, Error, Literal, Op, Operand, RelationId, Result, Term, TypeId, Var};

/// One cell, or one for each part of a tuple.
pub(super) type Value<'a> = Vec<Cell<'a>>;

#[derive(Clone)]
pub(super) struct Body<'a> {
    pub(super) writer: &'a Writer<'a>,
    pub(super) select: Select,
    pub(super) values: BTreeMap<Var, Value<'a>>,
    /// By a table's name and the cells that are equal to its key, its place in the query.
    rows: BTreeMap<(&'a str, Vec<String>), usize>,
    /// For a cell that has been joined, the first that is equal to it.
    equals: BTreeMap<String, String>,
    /// The cells that a condition keeps from being NULL.
    compared: BTreeSet<String>,
}

impl<'a> Body<'a> {
    pub(super) fn new(writer: &'a Writer<'a>) -> Self {
        Self {
            writer,
            select: Select::default(),
            values: BTreeMap::new(),
            rows: BTreeMap::new(),
            equals: BTreeMap::new(),
            compared: BTreeSet::new(),
        }
    }

    /// The table of examples, if the query has one, and some of a rule's atoms.
    pub(super) fn of_atoms(writer: &'a Writer<'a>, rule: &Clause, is_wanted: impl Fn(&Atom) -> bool) -> Result<Self> {
        let mut body = Self::new(writer);
        if writer.has_examples() {
            let term = |index: usize| if writer.is_label(index) { Term::Any } else { Term::Var(Var(index as u8)) };
            body.stored_atom(&Atom { relation: RelationId::TARGET, args: (0..rule.arity).map(term).collect() })?;
        }
        for atom in rule.atoms().filter(|atom| is_wanted(atom)) {
            if atom.relation == RelationId::TARGET {
                let table = body.select.add(writer.derived(), "derived");
                body.derived_atom(atom, table);
            } else {
                body.stored_atom(atom)?;
            }
        }
        Ok(body)
    }

    /// Joins an atom of the target with the tuples that have been derived, which are this table of the query.
    pub(super) fn derived_atom(&mut self, atom: &Atom, table: usize) {
        for ((term, outputs), column) in
            atom.args.iter().zip(&self.writer.outputs).zip(&self.writer.schema().target().columns)
        {
            let alias = self.select.alias(table);
            let cell = |name: &String| {
                Cell::converted(format!("{alias}.{}", identifier(name)), table, self.writer.sort(column.ty))
            };
            self.bind(term, column.ty, outputs.iter().map(cell).collect());
        }
    }

    fn stored_atom(&mut self, atom: &Atom) -> Result<()> {
        let writer = self.writer;
        let signature = writer.program.signature(atom.relation);
        let columns = &writer.schema()[atom.relation].columns;
        let described = writer.described(atom.relation);
        let names = || columns.iter().map(|column| &signature.columns[column.position]);
        let key_of = |body: &Self| {
            let (name, table) = described.filter(|_| writer.source_tables)?;
            let cell_of = |key: &String| {
                names().zip(&atom.args).find_map(|(name, term)| {
                    let Term::Var(var) = term else { return None };
                    body.values.get(var)?.get(table.parts(name).iter().position(|part| part == key)?)
                })
            };
            body.row_key(name, table, cell_of)
        };
        let known = key_of(self).and_then(|key| self.rows.get(&key).copied());
        let place = known.unwrap_or_else(|| {
            let (source, name) = writer.table(atom.relation);
            self.select.add(source, name)
        });
        for ((term, column), name) in atom.args.iter().zip(columns).zip(names()) {
            let is_date = column.ty == TypeId::NUMBER && signature.dates.contains(&column.position);
            let sort = if is_date { Sort::DateAsNumber } else { writer.sort(column.ty) };
            if !matches!(term, Term::Any | Term::Hole) {
                let value = self.value(described, place, name, sort)?;
                // The variables that found a known row by its key need not be joined with it again.
                let is_key =
                    described.is_some_and(|(_, table)| table.parts(name).iter().all(|part| table.key.contains(part)));
                let is_equal =
                    |old: &Value| old.iter().zip(&value).all(|(one, other)| self.first(one) == self.first(other));
                if !(is_key && matches!(term, Term::Var(var) if self.values.get(var).is_some_and(is_equal))) {
                    self.bind(term, column.ty, value);
                }
            }
        }
        if let Some(key) = key_of(self) {
            self.rows.insert(key, place);
        }
        self.filter(atom.relation, place)
    }

    fn first(&self, cell: &Cell) -> String {
        self.equals.get(&cell.sql).unwrap_or(&cell.sql).clone()
    }

    /// What tells a row of a table, if it has a key without repeats and each column of that has a cell.
    fn row_key<'c>(
        &self,
        name: &'a str,
        table: &Table,
        cell_of: impl Fn(&String) -> Option<&'c Cell<'a>>,
    ) -> Option<(&'a str, Vec<String>)>
    where
        'a: 'c,
    {
        let cells =
            table.key.iter().map(|key| cell_of(key).map(|cell| self.first(cell))).collect::<Option<Vec<_>>>()?;
        (!cells.is_empty() && !table.repeats).then_some((name, cells))
    }

    /// A column of the table at one place of the query. A parent's time joins that parent.
    pub(super) fn value(
        &mut self,
        described: Option<(&'a str, &'a Table)>,
        place: usize,
        name: &'a String,
        sort: Sort,
    ) -> Result<Value<'a>> {
        let column = described.and_then(|(_, table)| table.columns.get(name));
        let alias = self.select.alias(place);
        let mut cell = Cell { sql: format!("{alias}.{}", identifier(name)), table: place, sort, column, numbers: None };
        let Some(((own, table), column)) = described.zip(column).filter(|_| self.writer.source_tables) else {
            return Ok(vec![cell]);
        };
        if column.ty == Type::Tuple {
            let parts = column.of.iter().map(|part| self.value(described, place, part, Sort::Key));
            return Ok(parts.collect::<Result<Vec<_>>>()?.concat());
        }
        if column.ty == Type::Row {
            (cell.sql, cell.numbers) = (format!("{alias}.{ROW}"), Some(own));
        } else if column.stored.contains(&Storage::Field) {
            cell.sql = self.writer.field(alias, name);
        } else if let [(join, _)] = self.writer.database.parent_times(own, name)?[..]
            && !self.writer.database.table(&join.table)?.repeats
        {
            return self.parent_time((own, table), place, join, sort);
        } else if !column.through.is_empty() {
            // Any of several parents may be missing, and one that repeats its key would repeat the row, so none is joined.
            let mut times = Vec::new();
            for (join, _) in self.writer.database.parent_times(own, name)? {
                let mut inner = Self { rows: BTreeMap::new(), ..self.clone() };
                let time = inner.parent_time((own, table), place, join, sort)?[0].value(self.writer.dialect);
                times.push(format!("(SELECT MIN({time}){})", inner.select.beyond(&self.select)));
            }
            cell.sql = format!("GREATEST({})", times.join(", "));
        }
        Ok(vec![cell])
    }

    /// Joins the parent of the row at one place of the query, unless it is there, and gives its time.
    fn parent_time(
        &mut self,
        child: (&'a str, &'a Table),
        place: usize,
        join: &'a Join,
        sort: Sort,
    ) -> Result<Value<'a>> {
        let keys = join.columns.iter().map(|key| self.value(Some(child), place, key, Sort::Key));
        let keys = keys.collect::<Result<Vec<_>>>()?.concat();
        let parent = self.writer.database.table(&join.table)?;
        let key = self.row_key(&join.table, parent, |key| keys.get(join.to.iter().position(|to| to == key)?));
        let described = Some((join.table.as_str(), parent));
        let known = key.as_ref().and_then(|key| self.rows.get(key).copied());
        let place = known.unwrap_or_else(|| {
            let (source, name) = self.writer.source_table(&join.table);
            self.select.add(source, name)
        });
        if known.is_none() {
            for (to, key) in join.to.iter().zip(&keys) {
                let cell = self.value(described, place, to, Sort::Key)?;
                self.compare(&cell, Op::Equal, std::slice::from_ref(key));
            }
            self.rows.extend(key.map(|key| (key, place)));
        }
        let time = parent.time.as_ref().ok_or_else(|| Error::input(format!("`{}` has no time", join.table)))?;
        self.value(described, place, time, sort)
    }

    fn bind(&mut self, term: &Term, ty: TypeId, value: Value<'a>) {
        match term {
            Term::Var(var) if !self.values.contains_key(var) => _ = self.values.insert(*var, value),
            Term::Var(var) => self.compare(&value, Op::Equal, &self.values[var].clone()),
            Term::Until(var) => self.compare(&value, Op::AtMost, &self.values[var].clone()),
            Term::Constant(text) => self.test(&value, Op::Equal, &self.writer.schema().spelled(ty, text)),
            Term::Any | Term::Hole => {}
        }
    }

    pub(super) fn compare(&mut self, left: &[Cell<'a>], op: Op, right: &[Cell<'a>]) {
        let dialect = self.writer.dialect;
        let mut tests = Vec::new();
        for (left, right) in left.iter().zip(right) {
            if left.sql == right.sql && op.holds(std::cmp::Ordering::Equal) {
                tests.push(format!("{} IS NOT NULL", left.value(dialect)));
                continue;
            }
            [left, right].into_iter().for_each(|cell| self.writer.uses(cell));
            tests.push(left.compare(op, right, dialect));
            if op == Op::Equal {
                let first = self.first(right);
                self.equals.entry(left.sql.clone()).or_insert(first);
            }
        }
        self.require_all(tests, op, &[left, right].concat());
    }

    fn test(&mut self, value: &[Cell<'a>], op: Op, constant: &str) {
        let parts = if value.len() == 1 { vec![constant.to_owned()] } else { split_tuple(constant) };
        value.iter().for_each(|cell| self.writer.uses(cell));
        let tests = value.iter().zip(&parts).map(|(cell, part)| cell.test(op, part, self.writer.dialect));
        self.require_all(tests.collect(), op, value);
    }

    /// Tuples are equal if all their parts are. They differ if any part does and none is NULL.
    fn require_all(&mut self, tests: Vec<String>, op: Op, cells: &[Cell<'a>]) {
        let tables = || cells.iter().map(|cell| cell.table);
        if op == Op::Differs && tests.len() > 1 {
            self.select.require(format!("({})", tests.join(" OR ")), tables());
            cells.iter().for_each(|cell| self.not_null(cell));
        } else {
            tests.into_iter().for_each(|test| self.select.require(test, tables()));
            self.compared.extend(cells.iter().map(|cell| cell.sql.clone()));
        }
    }

    fn not_null(&mut self, cell: &Cell) {
        self.select.require(format!("{} IS NOT NULL", cell.value(self.writer.dialect)), [cell.table]);
    }

    /// Gives the head variables that no atom binds their values, and adds comparisons and negations.
    pub(super) fn finish(&mut self, rule: &Clause) -> Result<()> {
        let schema = self.writer.schema();
        let types = rule.variable_types(schema);
        let mut comparisons: Vec<&Comparison> = Vec::new();
        for literal in &rule.body {
            comparisons.extend(if let Literal::Compare(comparison) = literal { Some(comparison) } else { None });
        }
        let constant = |left: Var, right: &Operand| match right {
            Operand::Constant(text) => Some(schema.spelled(types[left.index()], text)),
            Operand::Number(threshold) => Some(threshold.get().to_string()),
            Operand::Var(_) | Operand::Hole => None,
        };
        let writer = self.writer;
        let is_concluded = |var: &Var| writer.program.tests.is_some() && writer.is_label(var.index());
        while let Some(unbound) =
            (0..rule.arity as u8).map(Var).find(|var| !self.values.contains_key(var) && !is_concluded(var))
        {
            let defines = |&Comparison { left, op, ref right }: &Comparison| match (self.values.get(&left), right) {
                _ if op != Op::Equal => None,
                (None, Operand::Var(right)) => Some((left, self.values.get(right)?.clone())),
                (Some(value), Operand::Var(right)) if !self.values.contains_key(right) => Some((*right, value.clone())),
                (None, _) => Some((left, self.writer.constant(left, &constant(left, right)?))),
                _ => None,
            };
            let (var, value) = match comparisons.iter().enumerate().find_map(|(at, test)| Some((at, defines(test)?))) {
                Some((at, defined)) => {
                    comparisons.remove(at);
                    defined
                }
                None => (unbound, self.domain(unbound)?),
            };
            self.values.insert(var, value);
        }
        for Comparison { left, op, right } in comparisons {
            let value = self.values[left].clone();
            match right {
                Operand::Var(right) => self.compare(&value, *op, &self.values[right].clone()),
                _ => self.test(&value, *op, &constant(*left, right).unwrap_or_default()),
            }
        }
        for literal in &rule.body {
            if let Literal::Not(atom) = literal {
                let mut inner = self.clone();
                inner.stored_atom(atom)?;
                let denied = inner.select.denied(&self.select);
                self.select.require(denied.sql, denied.tables);
            }
        }
        // A tuple with a NULL in it names nothing, but a table of examples lists it all the same.
        for cell in if self.writer.program.tests.is_none() { self.head(rule).concat() } else { Vec::new() } {
            if !self.compared.contains(&cell.sql) && !self.writer.is_never_null(&cell) {
                self.not_null(&cell);
            }
        }
        Ok(())
    }

    pub(super) fn head(&self, rule: &Clause) -> Vec<Value<'a>> {
        (0..rule.arity as u8).map(|index| self.values[&Var(index)].clone()).collect()
    }

    /// Adds a table of all the values that a head variable may have.
    fn domain(&mut self, var: Var) -> Result<Value<'a>> {
        let schema = self.writer.schema();
        let ty = schema.target().columns[var.index()].ty;
        let names = &self.writer.outputs[var.index()];
        let mut selects = Vec::new();
        for (relation, column) in domain(schema, ty) {
            let term = |index: usize| if index == column { Term::Var(var) } else { Term::Any };
            let mut body = Self::new(self.writer);
            body.stored_atom(&Atom { relation, args: (0..schema[relation].columns.len()).map(term).collect() })?;
            let value = body.values[&var].clone();
            value.iter().for_each(|cell| body.not_null(cell));
            selects.push(format!("SELECT {}{}", self.writer.named(&value, names, true), body.select.joined(" ")));
        }
        let noun = &schema.types()[ty.index()];
        if selects.is_empty() {
            return Err(Error::input(format!("a rule holds for every `{noun}`, and no table lists them")));
        }
        let table = self.select.add(format!("({})", selects.join(" UNION ")), &format!("every_{noun}"));
        let alias = self.select.alias(table);
        Ok(names
            .iter()
            .map(|name| Cell::converted(format!("{alias}.{}", identifier(name)), table, self.writer.sort(ty)))
            .collect())
    }

    /// Applies a relation's `where`.
    pub(super) fn filter(&mut self, relation: RelationId, place: usize) -> Result<()> {
        let signature = self.writer.program.signature(relation);
        let Some(Condition { column, from, to, values }) = &signature.filter else { return Ok(()) };
        let described = self.writer.described(relation);
        let is_date = signature.dates.iter().any(|&position| signature.columns.get(position) == Some(column))
            || described.and_then(|(_, table)| table.columns.get(column)).is_some_and(|own| own.ty == Type::Time);
        for (op, end) in [(Op::AtLeast, from), (Op::AtMost, to)] {
            let Some(end) = *end else { continue };
            let value = self.value(described, place, column, if is_date { Sort::Instant } else { Sort::Number })?;
            match Instant::comparison(op, end).filter(|_| is_date) {
                Some((op, instant)) => self.test(&value, op, &instant.to_string()),
                None => self.test(&value, op, &end.to_string()),
            }
        }
        if let Some(values) = values {
            let cell = self.value(described, place, column, Sort::Key)?.swap_remove(0);
            let tests: Vec<String> =
                values.iter().map(|value| cell.test(Op::Equal, value, self.writer.dialect)).collect();
            let any = if tests.is_empty() { "FALSE".to_owned() } else { format!("({})", tests.join(" OR ")) };
            self.select.require(any, [cell.table]);
        }
        Ok(())
    }
}
