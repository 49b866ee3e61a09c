//! Datalog for Soufflé, which has no NULL: rows with one must be left out of the input.
//! An instant is a symbol in ISO 8601, and Soufflé orders symbols as text.

use std::fmt::Write;

use super::{Program, domain, domain_types};
use crate::model::Model;
use crate::{Atom, Clause, Comparison, Error, Literal, Op, Operand, RelationId, Result, Schema, Term, TypeId};

/// Words that Soufflé keeps for itself.
const KEYWORDS: &str = "as autoinc band bnot bor brie bshl bshr bshru btree bxor cat contains count eqrel false inline input land lnot lor \
    lxor magic match max mean min nil ord output overridable printsize range strlen substr sum to_float to_number to_string to_unsigned true";

/// The rules, with each relation read from `NAME.facts`.
pub fn souffle(model: &Model) -> Result<String> {
    let Program { schema, rules, .. } = Program::new(model)?;
    if schema.cutoff().is_some() {
        return Err(Error::input("rules with a cutoff time can be exported to SQL or Prolog, but not to Souffle"));
    }
    let mut text = String::new();
    for (relation, predicate) in schema.predicates() {
        let columns =
            predicate.columns.iter().enumerate().map(|(index, column)| format!("c{index}: {}", sort(column.ty)));
        let name = name(&schema, relation);
        let direction = if relation == RelationId::TARGET { "output" } else { "input" };
        _ = writeln!(text, ".decl {name}({})\n.{direction} {name}", columns.collect::<Vec<_>>().join(", "));
    }
    for ty in domain_types(&schema, &rules) {
        _ = writeln!(text, ".decl domain__{}(c0: {})", ty.0, sort(ty));
        for (relation, column) in domain(&schema, ty) {
            let args = (0..schema[relation].columns.len()).map(|index| if index == column { "x" } else { "_" });
            _ = writeln!(
                text,
                "domain__{}(x) :- {}({}).",
                ty.0,
                name(&schema, relation),
                args.collect::<Vec<_>>().join(", ")
            );
        }
    }
    rules.iter().for_each(|clause| _ = write!(text, "\n{}", rule(&schema, clause)));
    Ok(text + "\n")
}

fn rule(schema: &Schema, clause: &Clause) -> String {
    let types = clause.variable_types(schema);
    let is_shared = |index: usize| {
        index < clause.arity
            || clause.body.iter().flat_map(Literal::variables).filter(|var| var.index() == index).count() > 1
    };
    let atom = |atom: &Atom| {
        let args = atom.args.iter().zip(&schema[atom.relation].columns).map(|(term, column)| match term {
            Term::Var(var) if is_shared(var.index()) => format!("v{}", var.0),
            Term::Constant(text) if column.ty == TypeId::NUMBER => text.parse().map_or_else(|_| string(text), float),
            Term::Constant(text) => string(&schema.spelled(column.ty, text)),
            _ => "_".to_owned(),
        });
        format!("{}({})", name(schema, atom.relation), args.collect::<Vec<_>>().join(", "))
    };
    let domains = clause.unbound_head().into_iter().map(|var| format!("domain__{}(v{})", types[var.index()].0, var.0));
    let conditions = clause.body.iter().map(|literal| match literal {
        Literal::Atom(inner) => atom(inner),
        Literal::Not(inner) => format!("!{}", atom(inner)),
        Literal::Compare(Comparison { left, op, right }) => {
            let right = match right {
                Operand::Var(var) => format!("v{}", var.0),
                Operand::Constant(text) => string(&schema.spelled(types[left.index()], text)),
                Operand::Number(threshold) => float(threshold.get()),
                Operand::Hole => "_".to_owned(),
            };
            format!("v{} {} {right}", left.0, if *op == Op::Differs { "!=" } else { super::sql::symbol(*op) })
        }
    });
    let head = (0..clause.arity).map(|index| format!("v{index}")).collect::<Vec<_>>().join(", ");
    format!(
        "{}({head}) :- {}.",
        name(schema, RelationId::TARGET),
        domains.chain(conditions).collect::<Vec<_>>().join(", ")
    )
}

/// The relation's own name if Soufflé allows it, and else a plain one with its number.
fn name(schema: &Schema, relation: RelationId) -> String {
    let own = &schema[relation].name;
    let plain: String = own.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    let is_allowed = plain == *own
        && own.starts_with(|c: char| c.is_ascii_alphabetic())
        && !own.contains("__")
        && !KEYWORDS.split_whitespace().any(|word| word == own);
    if is_allowed { plain } else { format!("r{}__{plain}", relation.0) }
}

fn sort(ty: TypeId) -> &'static str {
    if ty == TypeId::NUMBER { "float" } else { "symbol" }
}

fn float(value: f64) -> String {
    if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() }
}

fn string(text: &str) -> String {
    format!(
        "\"{}\"",
        text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").replace('\r', "\\r").replace('\t', "\\t")
    )
}
