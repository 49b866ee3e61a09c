//! Recursive rules as a recursive query.

use super::cell::Cell;
use super::rule::Body;
use super::{DERIVED, SqlDialect, Writer, identifier, indented, with_names};
use crate::{Clause, Error, RelationId, Result, Var};

impl<'a> Writer<'a> {
    /// The definition of the derived tuples.
    pub(super) fn recursion(&'a self) -> Result<String> {
        let (recursive, base): (Vec<&Clause>, Vec<&Clause>) =
            self.program.rules.iter().partition(|rule| rule.is_recursive());
        if base.is_empty() {
            return Err(Error::input("every rule is recursive, so nothing can be derived"));
        }
        let step = match (&recursive[..], self.is_linear(), self.dialect) {
            ([_], true, _) => self.union(&recursive)?,
            (_, true, _) => self.linear_step(&recursive)?,
            (_, false, SqlDialect::DuckDb) => format!("({})", self.union(&recursive)?),
            (_, false, _) => {
                return Err(Error::input(
                    "a rule uses the target twice, which only DuckDB's SQL can express; or export to Prolog or Souffle",
                ));
            }
        };
        let start = self.widened(&self.union(&base)?, &recursive)?;
        Ok(format!("{DERIVED} AS (\n{}\n)", indented(&format!("{start}\nUNION\n{step}"))))
    }

    pub(super) fn is_linear(&self) -> bool {
        let uses = |rule: &Clause| rule.relations().filter(|&relation| relation == RelationId::TARGET).count();
        self.program.rules.iter().all(|rule| uses(rule) <= 1)
    }

    /// The derived tuples take their types from the base cases. This widens them to what the recursive rules add.
    fn widened(&'a self, base: &str, recursive: &[&Clause]) -> Result<String> {
        let names = self.outputs.concat();
        let mut sources: Vec<Vec<String>> =
            names.iter().map(|name| vec![format!("base.{}", identifier(name))]).collect();
        let mut joins = String::new();
        for (number, rule) in recursive.iter().enumerate() {
            let mut body = Body::of_atoms(self, rule, |atom| atom.relation != RelationId::TARGET)?;
            let cells = |(var, names): (Var, &Vec<String>)| match body.values.get(&var) {
                Some(value) => value.iter().map(|cell| Some(self.output(cell, true))).collect(),
                None => vec![None; names.len()],
            };
            let cells = (0..).map(Var).zip(&self.outputs).flat_map(cells);
            let mut added = Vec::new();
            for ((cell, name), sources) in cells.zip(&names).zip(&mut sources) {
                if let Some(cell) = cell {
                    added.push((cell, name.clone()));
                    sources.push(format!("types_{number}.{}", identifier(name)));
                }
            }
            if !added.is_empty() {
                body.select.conditions.clear();
                let (cells, names): (Vec<String>, Vec<String>) = added.into_iter().unzip();
                let rows = format!("SELECT {}{} LIMIT 0", with_names(cells, &names), body.select.joined(" "));
                joins += &format!("\nLEFT JOIN ({rows}) AS types_{number} ON TRUE");
            }
        }
        let widest = |sources: Vec<String>| match &sources[..] {
            [only] => only.clone(),
            several => format!("COALESCE({})", several.join(", ")),
        };
        let cells = self.aliased(sources.into_iter().map(widest).collect());
        Ok(format!("SELECT {cells} FROM (\n{}\n) AS base{joins}", indented(base)))
    }

    /// SQL lets the recursive part name its own table once. So each rule's other atoms are a
    /// subquery, and a row of derived tuples is joined with one subquery for each value of `choice`.
    fn linear_step(&'a self, rules: &[&Clause]) -> Result<String> {
        let mut joins = String::new();
        let mut cases = Vec::new();
        let mut heads = vec![String::new(); self.outputs.concat().len()];
        let mut outer = Body::new(self);
        let derived = outer.select.add(DERIVED.to_owned(), "derived");
        outer.select.add(String::new(), "choice");
        for (number, rule) in rules.iter().enumerate() {
            let inner = Body::of_atoms(self, rule, |atom| atom.relation != RelationId::TARGET)?;
            let table = outer.select.add(String::new(), &format!("rule_{number}"));
            let alias = outer.select.alias(table).to_owned();
            let mut columns = vec!["1 AS found".to_owned()];
            outer.values.clear();
            outer.select.conditions.clear();
            for (var, value) in &inner.values {
                let cell = |cell: &Cell| {
                    columns.push(format!("{} AS v{}", self.output(cell, true), columns.len()));
                    Cell::converted(format!("{alias}.v{}", columns.len() - 1), table, cell.sort)
                };
                outer.values.insert(*var, value.iter().map(cell).collect());
            }
            let chosen = format!("choice.n = {number}");
            let texts = |body: &mut Body, first: &str| {
                let rest = body.select.conditions.drain(..).map(|condition| condition.sql);
                std::iter::once(first.to_owned()).chain(rest).collect::<Vec<_>>().join(" AND ")
            };
            rule.atoms()
                .filter(|atom| atom.relation == RelationId::TARGET)
                .for_each(|atom| outer.derived_atom(atom, derived));
            let on = texts(&mut outer, &chosen);
            joins +=
                &format!("\nLEFT JOIN (SELECT {}{}) AS {alias} ON {on}", columns.join(", "), inner.select.joined(" "));
            outer.finish(rule)?;
            joins.extend(
                (table + 1..outer.select.width())
                    .map(|more| format!("\nLEFT JOIN {} ON {chosen}", outer.select.item(more))),
            );
            for (head, cell) in heads.iter_mut().zip(outer.head(rule).concat()) {
                *head += &format!(" WHEN {number} THEN {}", cell.sql);
            }
            cases.push(format!("({})", texts(&mut outer, &format!("{alias}.found = 1"))));
        }
        let heads: Vec<String> = heads.iter().map(|head| format!("CASE choice.n{head} END")).collect();
        let choices: Vec<String> = (0..rules.len()).map(|number| format!("({number})")).collect();
        Ok(format!(
            "SELECT {}\nFROM {} CROSS JOIN (VALUES {}) AS choice(n){joins}\nWHERE {}",
            self.aliased(heads),
            outer.select.item(derived),
            choices.join(", "),
            cases.join("\n  OR ")
        ))
    }
}
