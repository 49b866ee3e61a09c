//! Tells rows apart by their numbers, in tables whose keys do not.
//!
//! Each column of a described table is a relation on the table's key, so atoms with the same key mean one row, and
//! exported SQL names that row once. If new rows repeat or lack the key, the atoms must join on something else.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::database::{Column, Type};
use hornet_logic::features::{Aggregate, Field};
use hornet_logic::{Atom, Clause, Error, Literal, MAX_VARIABLES, RelationId, Result, Role, Term, Var};

use crate::{Dataset, Task};

/// The column that is added to such a table.
pub(super) const ROW: &str = "hornet_number";

/// A table, and the variables that an atom has for its key.
type Row<'a> = (&'a str, Vec<Var>);

impl Dataset {
    /// The tables of which some rule takes two atoms for one row, each with a relation and the arguments of it that
    /// are the key. `with_head`, the target's table is one, with the target.
    #[doc(hidden)]
    pub fn assumed_keys(&self, rules: &[Clause], with_head: bool) -> BTreeMap<&str, (RelationId, Vec<usize>)> {
        let mut assumed = BTreeMap::new();
        for rule in rules {
            let mut seen = BTreeSet::new();
            for atom in rule.body.iter().filter_map(Literal::atom) {
                if self.row_of(atom).is_some_and(|row| !seen.insert(row)) {
                    assumed.extend(self.key_of(atom.relation).map(|(table, key)| (table, (atom.relation, key))));
                }
            }
        }
        let head = self.key_of(RelationId::TARGET).filter(|_| with_head);
        assumed.extend(head.map(|(table, key)| (table, (RelationId::TARGET, key))));
        assumed
    }

    /// This data set with every row of the target's table as a positive, whatever its label.
    #[doc(hidden)]
    #[must_use]
    pub fn with_all_rows(mut self) -> Self {
        let positive = &mut self.train.positive;
        if positive.filter.take().is_some() {
            positive.files.iter_mut().for_each(|file| _ = file.origins.pop());
        }
        self
    }

    /// The target's argument that [`Task::numbering`] has added, if it has.
    #[doc(hidden)]
    pub fn row_argument(&self) -> Option<usize> {
        let names = &self.source(RelationId::TARGET).names;
        self.schema.target().columns.iter().position(|column| names[column.position] == ROW)
    }

    /// A rule of this data set as one of `numbered`, whose task is [`Task::numbering`] of this one's.
    #[doc(hidden)]
    pub fn by_row_numbers(&self, rule: &Clause, numbered: &Self) -> Result<Clause> {
        let added = numbered.row_argument();
        let arity = rule.arity + usize::from(added.is_some());
        let shifted = |var: Var| Var(var.0 + u8::from(added.is_some_and(|added| var.index() >= added)));
        let head = self.row_of(&head(rule)).zip(added).map(|(row, added)| (row, Var(added as u8)));
        let mut rows: BTreeMap<Row, Var> = head.into_iter().collect();
        let mut body = Vec::new();
        // A negation is of a known row even if the atom that finds that row comes later.
        let is_known_later = |index: usize| {
            let row = rule.body[index].atom().and_then(|atom| self.row_of(atom));
            let finds = |later: &Literal| matches!(later, Literal::Atom(atom) if self.row_of(atom) == row);
            matches!(rule.body[index], Literal::Not(_)) && row.is_some() && rule.body[index..].iter().any(finds)
        };
        let (last, first): (Vec<usize>, Vec<usize>) = (0..rule.body.len()).partition(|&index| is_known_later(index));
        for literal in first.into_iter().chain(last).map(|index| &rule.body[index]) {
            let row = literal.atom().and_then(|atom| self.row_of(atom));
            let is_positive = matches!(literal, Literal::Atom(_));
            let mut literal = literal.clone().renamed(shifted);
            if let Literal::Atom(atom) | Literal::Not(atom) = &mut literal
                && atom.args.len() < numbered.schema[atom.relation].columns.len()
            {
                let fresh = Var((MAX_VARIABLES + 1 + rows.len()) as u8);
                let number = match row {
                    Some(row) if rows.contains_key(&row) => {
                        // The key may be NULL, which would join nothing.
                        let key = self.key_of(atom.relation).into_iter().flat_map(|(_, key)| key);
                        key.for_each(|argument| atom.args[argument] = Term::Any);
                        Term::Var(rows[&row])
                    }
                    Some(row) if is_positive => Term::Var(*rows.entry(row).or_insert(fresh)),
                    _ => Term::Any,
                };
                let place = added.filter(|_| atom.relation == RelationId::TARGET).unwrap_or(atom.args.len());
                atom.args.insert(place, number);
            }
            body.push(literal);
        }
        let mut order = Vec::from_iter((0..arity as u8).map(Var));
        let mut renumbered = |var: Var| {
            order.extend((!order.contains(&var)).then_some(var));
            Var(order.iter().take_while(|&&other| other != var).count() as u8)
        };
        let clause = Clause { arity, body: body.into_iter().map(|literal| literal.renamed(&mut renumbered)).collect() };
        if clause.variable_count() > MAX_VARIABLES {
            return Err(Error::input("keys are repeated or empty, and a rule is too long to tell such rows apart"));
        }
        Ok(clause)
    }

    /// The same for an aggregate. It takes the rows of any other table one by one as it is.
    #[doc(hidden)]
    pub fn aggregate_by_row_number(&self, aggregate: &Aggregate, numbered: &Self) -> Aggregate {
        let Some(added) = numbered.row_argument() else { return aggregate.clone() };
        let layout = self.layout();
        let mut moved = aggregate.clone();
        moved
            .fields_mut()
            .filter(|field| field.row == 0 && field.argument >= added)
            .for_each(|field| field.argument += 1);
        for (step, _) in moved.path.iter_mut().zip(&aggregate.path).filter(|(_, step)| layout.is_own_row(step)) {
            step.on = vec![(self.schema[step.relation].columns.len(), Field::of_head(added))];
        }
        moved
    }

    /// A relation's table and the arguments that hold its key, if that was unique in learning.
    fn key_of(&self, relation: RelationId) -> Option<(&str, Vec<usize>)> {
        let source = self.source(relation);
        let (name, table) = self.database().tables.get_key_value(source.table.as_ref()?)?;
        let columns = &self.schema[relation].columns;
        let holder = |key: &String| {
            let holds = |column: &hornet_logic::Column| table.parts(&source.names[column.position]).contains(key);
            columns.iter().position(holds).filter(|_| table.columns[key].ty != Type::Row)
        };
        let key: BTreeSet<usize> = table.key.iter().map(holder).collect::<Option<_>>()?;
        (!key.is_empty() && !table.repeats).then(|| (name.as_str(), Vec::from_iter(key)))
    }

    fn row_of(&self, atom: &Atom) -> Option<Row<'_>> {
        let (table, key) = self.key_of(atom.relation)?;
        let variable = |argument: usize| if let Term::Var(var) = atom.args[argument] { Some(var) } else { None };
        Some((table, key.into_iter().map(variable).collect::<Option<_>>()?))
    }
}

fn head(rule: &Clause) -> Atom {
    Atom { relation: RelationId::TARGET, args: (0..rule.arity as u8).map(|index| Term::Var(Var(index))).collect() }
}

impl Task {
    /// This task with the row's number as one more argument of each relation of some tables: the last, or in the
    /// target, `with_head`, the first after its keys.
    #[doc(hidden)]
    pub fn numbering(&self, tables: &[&str], with_head: bool) -> Result<Self> {
        let keys = self.schema()?.target().columns.iter().take_while(|column| column.role == Role::Key).count();
        let mut file = self.file.clone();
        for &name in tables {
            let ty = format!("row of {name}");
            file.tables.entry(name.to_owned()).or_default().columns.insert(ROW.to_owned(), Column::new(Type::Row));
            for relation in file.relations.values_mut().filter(|own| own.table.as_deref() == Some(name)) {
                relation.columns.push(ROW.to_owned());
                relation.types.push(ty.clone());
                relation.modes.clear();
            }
            if with_head && file.target.table.as_deref() == Some(name) {
                file.target.columns.insert(keys, ROW.to_owned());
                file.target.types.insert(keys, ty);
            }
        }
        Ok(Self { location: self.location.clone(), file })
    }
}
