//! One SQL query that returns the derived tuples of the target, with their probability if the model has any.

mod aggregate;
mod cell;
mod recursion;
mod rule;
mod scored;
mod select;

use std::cell::RefCell;
use std::collections::BTreeSet;

pub(super) use cell::symbol;
use cell::{Cell, Sort, double};
use rule::{Body, Value};

use super::Program;
use super::reserved::identifier;
use crate::database::{Database, Storage, Table, Type};
use crate::model::{Model, ModelFile};
use crate::probability::{Probabilities, log_ratio};
use crate::time::MICROSECOND;
use crate::{Clause, Comparison, Error, Literal, Operand, RelationId, Result, Role, Schema, TypeId, Var};

/// The table of derived tuples, within a recursive query.
const DERIVED: &str = "hornet_derived";
/// The column that tells apart the rows of a table without a key, where a query needs one.
const ROW: &str = "hornet_row";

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
    sql_for(&model.clone().into(), dialect, source_tables)
}

/// The same, with what a model file says of its tables.
pub fn sql_for(file: &ModelFile, dialect: SqlDialect, source_tables: bool) -> Result<String> {
    let program = &Program::of_file(file)?;
    if file.model.rules.is_empty() {
        return Err(Error::input("the model has no rules"));
    }
    let mut instants = program.rules.iter().flat_map(|rule| rule.instants(&program.schema));
    if dialect == SqlDialect::Postgres
        && let Some(instant) = instants.find(|instant| instant.nanoseconds().is_some_and(|own| own % MICROSECOND != 0))
    {
        return Err(Error::input(format!("a rule names {instant}, and PostgreSQL would round it to a microsecond")));
    }
    let mut writer = Writer {
        program,
        database: &file.database,
        dialect,
        source_tables,
        outputs: Vec::new(),
        numbered: RefCell::default(),
    };
    writer.outputs = writer.output_names();
    if let Some(rules) = &program.tests {
        return writer.scored(file, rules);
    }
    // The first time shows which tables need their rows numbered.
    writer.query()?;
    writer.query()
}

struct Writer<'a> {
    program: &'a Program<'a>,
    database: &'a Database,
    dialect: SqlDialect,
    source_tables: bool,
    /// For each argument of the target, the columns of the result that hold it.
    outputs: Vec<Vec<String>>,
    numbered: RefCell<BTreeSet<String>>,
}

impl<'a> Writer<'a> {
    fn query(&'a self) -> Result<String> {
        let rules = Vec::from_iter(&self.program.rules);
        let is_recursive = self.program.is_recursive();
        let keyless = self.examples_table().filter(|_| self.outputs[0] == [ROW]);
        let probabilities = self.program.model.probabilities.as_ref();
        let recursion = is_recursive.then(|| self.recursion()).transpose()?;
        let query = match (keyless, probabilities) {
            (Some(_), None) if self.can_nest() => self.whole_rows()?,
            (_, None) if is_recursive => self.with_rows(keyless, format!("SELECT DISTINCT * FROM {DERIVED}")),
            (_, None) if self.has_label() => self.with_rows(keyless, self.likeliest()?),
            (_, None) => self.with_rows(keyless, self.union(&rules)?),
            (_, Some(probabilities)) => self.with_rows(keyless, self.weighted(probabilities)?),
        };
        let numbered = self.numbered.borrow().clone();
        let tables: Vec<String> = numbered.iter().map(|name| self.numbering(name)).chain(recursion).collect();
        Ok(match &tables[..] {
            [] => query,
            _ => format!("WITH {}{}\n{query}", if is_recursive { "RECURSIVE " } else { "" }, tables.join(",\n")),
        })
    }

    /// The distinct tuples that any of some rules derive.
    fn union(&'a self, rules: &[&Clause]) -> Result<String> {
        let select = |rule: &&Clause| {
            let mut body = Body::of_atoms(self, rule, |_| true)?;
            body.finish(rule)?;
            let head = body.head(rule).concat();
            let outputs = self.named(&head, &self.outputs.concat(), self.program.is_recursive());
            let is_nested = self.can_nest() && self.has_examples() && head.iter().all(|cell| cell.table == 0);
            let has_key = self.examples_table().is_some_and(|(_, table)| !table.key.is_empty() && !table.repeats);
            let is_distinct =
                rules.len() > 1 || self.program.is_recursive() || has_key && (is_nested || body.select.width() == 1);
            let clauses = if is_nested {
                format!("\nFROM {}{}", body.select.item(0), select::filter(&body.select.on_first_table("\n    "), "\n"))
            } else {
                body.select.joined("\n")
            };
            Ok(format!("SELECT {}{outputs}{clauses}", if is_distinct { "" } else { "DISTINCT " }))
        };
        Ok(rules.iter().map(select).collect::<Result<Vec<_>>>()?.join("\nUNION\n"))
    }

    /// The rows that the rules cover, of a table that has no key to return.
    fn whole_rows(&'a self) -> Result<String> {
        let mut table = String::new();
        let mut rules = Vec::new();
        for rule in &self.program.rules {
            let mut body = Body::of_atoms(self, rule, |_| true)?;
            body.finish(rule)?;
            table = body.select.item(0);
            rules.push(match &body.select.on_first_table("\n    ")[..] {
                [] => "TRUE".to_owned(),
                all if all.len() > 1 && self.program.rules.len() > 1 => format!("({})", all.join(" AND ")),
                all => all.join("\n  AND "),
            });
        }
        Ok(format!("SELECT *\nFROM {table}\nWHERE {}", rules.join("\n  OR ")))
    }

    /// Turns the numbers of a keyless table's rows back into the rows.
    fn with_rows(&self, keyless: Option<(&str, &Table)>, query: String) -> String {
        let Some((name, _)) = keyless else { return query };
        let label = self.outputs.iter().enumerate().filter(|(index, _)| self.is_label(*index));
        let label = label.map(|(_, names)| format!(", covered.{} AS predicted", identifier(&names[0])));
        let probability = self.program.model.probabilities.iter().map(|_| ", covered.probability".to_owned());
        format!(
            "SELECT examples.*{}\nFROM {} AS examples\nJOIN (\n{}\n) AS covered ON covered.{ROW} = examples.{ROW}",
            label.chain(probability).collect::<String>(),
            self.source_table(name).0,
            indented(&query)
        )
    }

    /// For each row, the class of the most precise rule that covers it. Of equals, the first in order wins, as in `predict`.
    fn likeliest(&'a self) -> Result<String> {
        let rules = &self.program.rules;
        let chance = |rule: usize| {
            self.program.model.verdict(&Vec::from_iter((0..rules.len()).map(|own| own == rule))).probability
        };
        let mut order = Vec::from_iter(0..rules.len());
        let class = |rule: usize| {
            rules[rule].body.iter().find_map(|literal| match literal {
                Literal::Compare(Comparison { left, right: Operand::Constant(class), .. })
                    if self.is_label(left.index()) =>
                {
                    Some(class)
                }
                _ => None,
            })
        };
        order.sort_by(|&a, &b| {
            chance(b).unwrap_or(0.0).total_cmp(&chance(a).unwrap_or(0.0)).then(class(a).cmp(&class(b)))
        });
        let all = self.listed(|_| true);
        let fired = |(rank, rule): (usize, usize)| {
            Ok(format!(
                "SELECT {all}, {rank} AS hornet_rank FROM (\n{}\n) AS fired",
                indented(&self.union(&[&rules[rule]])?)
            ))
        };
        let fired = order.into_iter().enumerate().map(fired).collect::<Result<Vec<_>>>()?.join("\nUNION ALL\n");
        let keys = self.listed(|argument| !self.is_label(argument));
        let ranked = format!(
            "SELECT *, ROW_NUMBER() OVER (PARTITION BY {keys} ORDER BY hornet_rank) AS hornet_place\nFROM (\n{}\n) AS rules",
            indented(&fired)
        );
        Ok(format!("SELECT {all}\nFROM (\n{}\n) AS ranked\nWHERE hornet_place = 1", indented(&ranked)))
    }

    fn weighted(&'a self, probabilities: &Probabilities) -> Result<String> {
        let (base, weights, link) = log_weights(probabilities);
        let probability = link(&format!("{} + SUM(hornet_weight)", double(base)));
        let keys = self.listed(|_| true);
        let fired = |(rule, weight): (&Clause, f64)| {
            let rows = indented(&self.union(&[rule])?);
            Ok(format!("SELECT DISTINCT {keys}, {} AS hornet_weight FROM (\n{rows}\n) AS fired", double(weight)))
        };
        let fired = self.program.rules.iter().zip(weights).map(fired).collect::<Result<Vec<_>>>()?;
        let fired = indented(&fired.join("\nUNION ALL\n"));
        Ok(format!("SELECT {keys}, {probability} AS probability\nFROM (\n{fired}\n) AS rules\nGROUP BY {keys}"))
    }

    /// A table with its rows numbered. Rows that tie are alike to the rules, so any run of it gives the same result.
    fn numbering(&self, name: &str) -> String {
        let table = &self.database.tables[name];
        let (source, alias) = self.qualified(name, table.schema.as_deref());
        let cell = |(name, column): (&String, &crate::database::Column)| match column.stored.contains(&Storage::Field) {
            true => self.field(&identifier(alias), name),
            false => identifier(name),
        };
        // New rows have no label.
        let label = self.database.label.as_ref().filter(|_| self.examples_table().is_some_and(|(own, _)| own == name));
        let columns = table.columns.iter().filter(|(own, _)| label.is_none_or(|label| label.column != **own));
        let order: Vec<String> = columns.filter(|(_, column)| !column.is_derived()).map(cell).collect();
        let order = if order.is_empty() { String::new() } else { format!("ORDER BY {}", order.join(", ")) };
        format!("{} AS (\n  SELECT *, ROW_NUMBER() OVER ({order}) AS {ROW} FROM {source}\n)", self.source_table(name).0)
    }

    fn output_names(&self) -> Vec<Vec<String>> {
        let names = &self.program.signature(RelationId::TARGET).columns;
        let mut taken = BTreeSet::new();
        let is_described = self.described(RelationId::TARGET).is_some();
        let mut unique = |name: &String| {
            if is_described && !name.is_empty() {
                return name.clone();
            }
            let mut name = name.clone();
            while name.is_empty() || !taken.insert(name.to_lowercase()) {
                name.push('_');
            }
            name
        };
        let parts = |name: &String| match self.described(RelationId::TARGET).filter(|_| self.source_tables) {
            Some((_, table)) if table.columns.get(name).is_some_and(|column| column.ty == Type::Row) => {
                vec![ROW.to_owned()]
            }
            Some((_, table)) => table.parts(name).iter().map(&mut unique).collect(),
            None => vec![unique(name)],
        };
        self.schema().target().columns.iter().map(|column| &names[column.position]).map(parts).collect()
    }

    /// A cell of the result: as the table has it, or as rules see it if more rules are to use it.
    fn output(&self, cell: &Cell, is_converted: bool) -> String {
        self.uses(cell);
        if is_converted { cell.value(self.dialect) } else { cell.sql.clone() }
    }

    fn named(&self, cells: &[Cell], names: &[String], is_converted: bool) -> String {
        with_names(cells.iter().map(|cell| self.output(cell, is_converted)), names)
    }

    fn aliased(&self, cells: Vec<String>) -> String {
        with_names(cells, &self.outputs.concat())
    }

    fn uses(&self, cell: &Cell) {
        self.numbered.borrow_mut().extend(cell.numbers.map(str::to_owned));
    }

    /// A constant in the head.
    fn constant(&self, var: Var, text: &str) -> Value<'a> {
        let column = self.schema().target().columns[var.index()];
        let name = &self.program.signature(RelationId::TARGET).columns[column.position];
        let described = self.described(RelationId::TARGET).and_then(|(_, table)| table.columns.get(name));
        let literal = |part: &str| {
            let sort = if column.ty == TypeId::NUMBER { Sort::Number } else { Sort::Key };
            let cell = Cell { sql: String::new(), table: 0, sort, column: described, numbers: None };
            Cell::converted(cell.literal(part, self.dialect), 0, self.sort(column.ty))
        };
        match self.outputs[var.index()].len() {
            1 => vec![literal(text)],
            _ => crate::database::split_tuple(text).iter().map(|part| literal(part)).collect(),
        }
    }

    fn schema(&self) -> &'a Schema {
        &self.program.schema
    }

    fn sort(&self, ty: TypeId) -> Sort {
        match ty {
            TypeId::NUMBER => Sort::Number,
            _ if self.schema().is_time(ty) => Sort::Instant,
            _ => Sort::Key,
        }
    }

    /// What is known of a relation's table.
    fn described(&self, relation: RelationId) -> Option<(&'a str, &'a Table)> {
        let name = self.program.signature(relation).table.as_ref().unwrap_or(&self.schema()[relation].name);
        self.database.tables.get_key_value(name).map(|(name, table)| (name.as_str(), table))
    }

    /// The user's table whose rows are judged, if there is one.
    fn examples_table(&self) -> Option<(&'a str, &'a Table)> {
        let lists_rows =
            self.program.tests.is_some() || self.database.label.is_some() || self.schema().cutoff().is_some();
        self.described(RelationId::TARGET).filter(|_| self.source_tables && lists_rows)
    }

    /// Whether each rule starts from a table of examples. Cutoffs come with the examples, and an aggregate may
    /// hold of an example without rows, so both need one.
    fn has_examples(&self) -> bool {
        self.examples_table().is_some() || self.schema().cutoff().is_some() || self.program.tests.is_some()
    }

    /// Whether an argument of the target is the label, which a query concludes and does not read.
    fn is_label(&self, argument: usize) -> bool {
        let names = &self.program.signature(RelationId::TARGET).columns;
        self.database.label_argument(self.schema().target(), names) == Some(argument)
            || self.examples_table().is_some()
                && self.schema().target().columns.get(argument).is_some_and(|column| column.role == Role::Constant)
    }

    fn has_label(&self) -> bool {
        (0..self.outputs.len()).any(|argument| self.is_label(argument))
    }

    /// The columns of the result that hold some of the target's arguments.
    fn listed(&self, is_wanted: impl Fn(usize) -> bool) -> String {
        let mut seen = BTreeSet::new();
        let names =
            self.outputs.iter().enumerate().filter(|(argument, _)| is_wanted(*argument)).flat_map(|(_, names)| names);
        names.filter(|name| seen.insert(*name)).map(|name| identifier(name)).collect::<Vec<_>>().join(", ")
    }

    /// Whether rules can be conditions on a row. DataFusion cannot nest subqueries that name the outermost.
    fn can_nest(&self) -> bool {
        self.dialect != SqlDialect::DataFusion && !self.program.is_recursive() && !self.has_label()
    }

    fn is_never_null(&self, cell: &Cell) -> bool {
        let is_key = |(_, table): (&str, &Table)| {
            !table.repeats
                && table.key.iter().any(|key| cell.column.is_some_and(|own| std::ptr::eq(own, &table.columns[key])))
        };
        cell.numbers.is_some() || self.examples_table().is_some_and(is_key) || !cell.sql.contains('.')
    }

    fn derived(&self) -> String {
        format!("{}{DERIVED}", if self.is_linear() { "" } else { "recurring." })
    }

    /// A relation's table as `FROM` names it, and the name to make its alias of.
    fn table(&self, relation: RelationId) -> (String, &'a str) {
        let own = self.schema()[relation].name.as_str();
        match self.program.signature(relation).table.as_deref().filter(|_| self.source_tables) {
            Some(name) => self.source_table(name),
            None => (identifier(own), own),
        }
    }

    fn source_table<'n>(&self, name: &'n str) -> (String, &'n str) {
        let schema = match self.database.tables.get(name) {
            Some(table) => table.schema.as_deref(),
            None => name.rsplit_once('.').map(|(schema, _)| schema),
        };
        let (source, alias) = self.qualified(name, schema);
        if self.numbered.borrow().contains(name) {
            (identifier(&format!("numbered_{name}")), alias)
        } else {
            (source, alias)
        }
    }

    fn qualified<'n>(&self, name: &'n str, schema: Option<&str>) -> (String, &'n str) {
        match schema.and_then(|schema| Some((schema, name.strip_prefix(schema)?.strip_prefix('.')?))) {
            Some((schema, own)) => (schema.split('.').chain([own]).map(identifier).collect::<Vec<_>>().join("."), own),
            None => (identifier(name), name),
        }
    }

    /// A field of a struct, by its path.
    fn field(&self, alias: &str, path: &str) -> String {
        let (column, fields) = path.split_once('.').unwrap_or((path, ""));
        fields.split('.').fold(format!("{alias}.{}", identifier(column)), |cell, field| match self.dialect {
            SqlDialect::Postgres => format!("({cell}).{}", identifier(field)),
            _ => format!("{cell}['{}']", field.replace('\'', "''")),
        })
    }
}

/// Probabilities as a sum: its first term, each rule's, and what makes a probability of it.
fn log_weights(probabilities: &Probabilities) -> (f64, Vec<f64>, fn(&str) -> String) {
    match probabilities {
        Probabilities::NoisyOr { leak, links } => {
            let weight = |link: &f64| (1.0 - link).max(1e-300).ln();
            (weight(leak), links.iter().map(weight).collect(), |sum| format!("1 - EXP({sum})"))
        }
        Probabilities::NaiveBayes { prior, covers } => (
            (prior / (1.0 - prior)).ln() + covers.iter().map(|&covers| log_ratio(covers, false)).sum::<f64>(),
            covers.iter().map(|&covers| log_ratio(covers, true) - log_ratio(covers, false)).collect(),
            |sum| format!("1 / (1 + EXP(-({sum})))"),
        ),
    }
}

fn with_names(cells: impl IntoIterator<Item = String>, names: &[String]) -> String {
    let named = |(cell, name): (String, &String)| match identifier(name) {
        name if cell.ends_with(&format!(".{name}")) => cell,
        name => format!("{cell} AS {name}"),
    };
    // A cutoff that is part of the key has one name, and comes once.
    let mut seen = BTreeSet::new();
    cells.into_iter().zip(names).filter(|(_, name)| seen.insert(*name)).map(named).collect::<Vec<_>>().join(", ")
}

/// Text two spaces further in. A line break within quotes is part of a name or a value, and stays as it is.
fn indented(sql: &str) -> String {
    let mut text = String::from("  ");
    let mut quote = None;
    for c in sql.chars() {
        text.push(c);
        match (c, quote) {
            ('\n', None) => text.push_str("  "),
            ('\'' | '"', None) => quote = Some(c),
            _ if Some(c) == quote => quote = None,
            _ => {}
        }
    }
    text
}
