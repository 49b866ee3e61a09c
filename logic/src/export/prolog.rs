//! Prolog and ProbLog.
//!
//! In facts, each NULL is a compound term of its own, `null(N)`, so that it unifies with no other
//! cell. Where one cell could meet itself, or is compared, a rule checks `atomic` or `number` first.
//! An instant is an atom in ISO 8601, so that the standard order of terms is the order of time.

use std::fmt::Write;

use super::reserved::Language;
use super::{Program, domain, domain_types};
use crate::model::Model;
use crate::print::{Written, constant, number, quoted, rule, symbol};
use crate::probability::Probabilities;
use crate::time::spelled;
use crate::{
    Atom, Clause, Comparison, Error, Literal, Op, Predicate, Printer, RelationId, Result, Schema, Term, TypeId, Var,
};

pub(super) fn renamed(schema: &Schema, language: Language) -> Schema {
    let names = schema.predicates().map(|(relation, predicate)| (relation, language.name(predicate)));
    names.fold(schema.clone(), |renamed, (relation, name)| renamed.renamed(relation, name))
}

/// One row as a fact. `nulls` counts the NULLs written so far.
pub fn prolog_fact(predicate: &Predicate, cells: impl Iterator<Item = Option<String>>, nulls: &mut u64) -> String {
    fact(Language::Prolog, predicate, cells, nulls)
}

/// The same for ProbLog, which keeps more names for itself.
#[doc(hidden)]
pub fn problog_fact(predicate: &Predicate, cells: impl Iterator<Item = Option<String>>, nulls: &mut u64) -> String {
    fact(Language::Problog, predicate, cells, nulls)
}

fn fact(
    language: Language,
    predicate: &Predicate,
    cells: impl Iterator<Item = Option<String>>,
    nulls: &mut u64,
) -> String {
    let cell = |(cell, column): (Option<String>, &crate::Column)| match cell {
        Some(text) if column.is_time() => constant(&spelled(&text)),
        Some(text) if column.ty != TypeId::NUMBER => constant(&text),
        Some(text) => text.parse().map_or(text, |value: f64| {
            if value.is_finite() { number(value) } else { format!("{:?}Inf", value.signum()) }
        }),
        None => {
            *nulls += 1;
            format!("null({nulls})")
        }
    };
    format!(
        "{}({}).",
        quoted(&language.name(predicate)),
        cells.zip(&predicate.columns).map(cell).collect::<Vec<_>>().join(",")
    )
}

/// The rules, for SWI-Prolog. Recursive ones are tabled, so that they end.
pub fn prolog(model: &Model) -> Result<String> {
    let program = Program::new(model)?;
    let schema = renamed(&program.schema, Language::Prolog);
    let mut text = declarations(&schema);
    if program.is_recursive() {
        _ = writeln!(text, ":- table({}).", indicator(schema.target()));
    }
    for (clause, stored) in program.rules.iter().zip(&model.rules) {
        _ = writeln!(
            text,
            "\n% covers {} positive and {} negative examples\n{}",
            stored.covers.pos,
            stored.covers.neg,
            guarded(&schema, clause)
        );
    }
    Ok(text + &domains(&schema, &program.rules))
}

/// The lines that let a relation be empty.
pub(super) fn declarations(schema: &Schema) -> String {
    let relations = schema.relations().map(|(_, predicate)| format!(":- dynamic({}).\n", indicator(predicate)));
    format!(":- encoding(utf8).\n{}", relations.collect::<String>())
}

fn indicator(predicate: &Predicate) -> String {
    format!("({})/{}", quoted(&predicate.name), predicate.columns.len())
}

/// The Noisy-OR, for ProbLog. Each rule has a predicate of its own, so that it is one cause of an
/// example however many proofs it has.
pub fn problog(model: &Model) -> Result<String> {
    let Some(Probabilities::NoisyOr { leak, links }) = &model.probabilities else {
        return Err(Error::input("ProbLog needs a Noisy-OR model; make this one so with `hornet fit`"));
    };
    let program = Program::new(model)?;
    let target = Language::Problog.name(program.schema.target());
    let mut text = String::new();
    let call = |name: &str| {
        format!(
            "{}({})",
            quoted(name),
            (0..program.schema.target().columns.len()).map(|index| format!("X{index}")).collect::<Vec<_>>().join(",")
        )
    };
    let derived = format!("{target}_derived");
    let schema = renamed(&program.schema, Language::Problog).renamed(RelationId::TARGET, derived.clone());
    // ProbLog refuses to call a predicate that has no clause, as an empty relation would.
    for (_, predicate) in schema.relations() {
        _ = writeln!(text, "{}({}) :- fail.", quoted(&predicate.name), vec!["_"; predicate.columns.len()].join(","));
    }
    _ = writeln!(text, "\n{leak:.6}::{}.", call(&target));
    for (index, (clause, link)) in (1..).zip(program.rules.iter().zip(links)) {
        let own = format!("{target}_rule_{index}");
        _ = writeln!(text, "\n{link:.6}::{} :- {}.", call(&target), call(&own));
        _ = writeln!(text, "{}", guarded(&schema, clause).replacen(&quoted(&derived), &quoted(&own), 1));
        if program.is_recursive() {
            _ = writeln!(text, "{} :- {}.", call(&derived), call(&own));
        }
    }
    Ok(text + &domains(&schema, &program.rules))
}

pub(super) fn domains(schema: &Schema, rules: &[Clause]) -> String {
    let mut text = String::new();
    for ty in domain_types(schema, rules) {
        for (relation, column) in domain(schema, ty) {
            let args = (0..schema[relation].columns.len())
                .map(|index| if index == column { Term::Var(Var(0)) } else { Term::Any })
                .collect();
            let atom = Printer::new(schema, vec!["X".to_owned()]).literal(&Literal::Atom(Atom { relation, args }));
            _ = write!(text, "\ndomain({},X) :- {atom}, atomic(X).", quoted(&schema.types()[ty.index()]));
        }
    }
    if text.is_empty() { text } else { text + "\n" }
}

/// A rule with its tests after the atoms that bind them, and with its guards.
pub(super) fn guarded(schema: &Schema, clause: &Clause) -> String {
    let Written { head, domains, body, printer } = Written::named(schema, clause);
    let types = clause.variable_types(schema);
    let mut conditions = domains;
    let mut waiting = Vec::new();
    let mut bound = clause.unbound_head();
    let mut checked = Vec::new();
    let mut cells = Vec::new();
    let mut guard = |var: Var, conditions: &mut Vec<String>| {
        if !checked.contains(&var) {
            checked.push(var);
            conditions.push(format!(
                "{}({})",
                if types[var.index()] == TypeId::NUMBER { "number" } else { "atomic" },
                printer.variable(var)
            ));
        }
    };
    for (index, literal) in body.iter().enumerate() {
        if let Literal::Atom(atom) = literal {
            conditions.push(in_time(schema, &printer, atom, index));
            bound.extend(atom.variables());
            for (column, term) in atom.args.iter().enumerate() {
                if let (Term::Var(var), true) = (term, cells.contains(&(atom.relation, column, term))) {
                    guard(*var, &mut conditions);
                }
                cells.push((atom.relation, column, term));
            }
        } else {
            waiting.push((index, literal));
        }
        for (index, test) in waiting
            .extract_if(.., |(_, test)| index + 1 == body.len() || test.variables().all(|var| bound.contains(&var)))
        {
            let text = match test {
                Literal::Compare(Comparison { left, op, right }) => {
                    let is_number = types[left.index()] == TypeId::NUMBER;
                    if is_number || *op != Op::Equal {
                        test.variables().for_each(|var| guard(var, &mut conditions));
                    }
                    let symbol = match (op, is_number) {
                        (Op::Equal, true) => "=:=",
                        (Op::Differs, true) => "=\\=",
                        _ => symbol(*op),
                    };
                    let order = if op.is_ordering() && !is_number { "@" } else { "" };
                    format!("{} {order}{symbol} {}", printer.variable(*left), printer.operand(*left, *op, right))
                }
                Literal::Atom(atom) | Literal::Not(atom) => {
                    let meets_itself = |(column, term): (usize, &Term)| match term {
                        Term::Var(var) if cells.contains(&(atom.relation, column, term)) => {
                            Some(format!(", atomic({})", printer.variable(*var)))
                        }
                        _ => None,
                    };
                    let call = in_time(schema, &printer, atom, index);
                    let guards = atom.args.iter().enumerate().filter_map(meets_itself).collect::<String>();
                    if guards.is_empty() && atom.cutoff().is_none() {
                        format!("\\+ {call}")
                    } else {
                        format!("\\+ ({call}{guards})")
                    }
                }
            };
            conditions.push(text);
        }
    }
    // A tuple with a NULL in it names nothing. A value that is in two cells is none.
    for var in (0..clause.arity as u8).map(Var) {
        if cells.iter().filter(|(.., term)| **term == Term::Var(var)).count() == 1 {
            guard(var, &mut conditions);
        }
    }
    rule(&head, conditions)
}

/// An atom, with each `until(T)` spelled out as a variable of its own and a comparison.
fn in_time(schema: &Schema, printer: &Printer, atom: &Atom, index: usize) -> String {
    let mut printer = printer.clone();
    let mut atom = atom.clone();
    let mut tests = Vec::new();
    for (term, column) in atom.args.iter_mut().zip(&schema[atom.relation].columns) {
        let Term::Until(cutoff) = *term else { continue };
        let time = if tests.is_empty() { format!("Time_{index}") } else { format!("Time_{index}_{}", tests.len()) };
        let spare = Var((crate::MAX_VARIABLES + tests.len()) as u8);
        let (guard, at_most) = if column.is_time() { ("atomic", "@=<") } else { ("number", "=<") };
        tests.push(format!(", {guard}({time}), {time} {at_most} {}", printer.variable(cutoff)));
        (printer, *term) = (printer.with_name(spare, time), Term::Var(spare));
    }
    printer.literal(&Literal::Atom(atom)) + &tests.concat()
}
