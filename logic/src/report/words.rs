//! A rule in plain words, and as a graph of its joins.

use crate::graph::Graph;
use crate::print::Written;
use crate::{Atom, Clause, Comparison, Literal, Op, Operand, Printer, Role, Schema, Term, Var};

/// The conclusion, and then one sentence for each condition.
pub(super) fn sentences(schema: &Schema, clause: &Clause) -> (String, Vec<String>) {
    let Written { head, body, printer, .. } = Written::new(schema, clause);
    let types = clause.variable_types(schema);
    let name = |var: Var| match (printer.variable(var), &schema.types()[types[var.index()].index()]) {
        ("_", ty) => format!("some {ty}"),
        (letter, _) if schema.is_ordered(types[var.index()]) => letter.to_owned(),
        (letter, ty) => format!("{ty} {letter}"),
    };
    let atom = |atom: &Atom, is_negated: bool| {
        let predicate = &schema[atom.relation];
        let words = atom.args.iter().zip(&predicate.columns).map(|(term, column)| match term {
            Term::Var(var) => name(*var),
            Term::Constant(text) => format!("“{}”", schema.spelled(column.ty, text)),
            Term::Until(var) => format!("a time up to {}", name(*var)),
            Term::Any | Term::Hole => {
                format!("{} {}", if is_negated { "any" } else { "some" }, schema.types()[column.ty.index()])
            }
        });
        let (words, relation) = (words.collect::<Vec<_>>(), predicate.name.replace('_', " "));
        let is_attribute = predicate.columns.get(1).is_some_and(|column| column.role != Role::Key);
        match (&words[..], is_negated) {
            ([one], false) => format!("{one} is {relation}"),
            ([one], true) => format!("{one} is not {relation}"),
            ([one, other], _) if is_attribute => {
                format!("the {relation} of {one} is {}{other}", if is_negated { "not " } else { "" })
            }
            ([one, other], false) => format!("{relation} links {one} to {other}"),
            ([one, other], true) => format!("{relation} does not link {one} to {other}"),
            (all, _) => format!("{relation} has {} row with {}", if is_negated { "no" } else { "a" }, all.join(", ")),
        }
    };
    let sentence = |literal: &Literal| match literal {
        Literal::Atom(inner) => atom(inner, false),
        Literal::Not(inner) => atom(inner, true),
        Literal::Compare(Comparison { left, op, right }) => {
            let is_time = schema.is_time(types[left.index()]);
            let verb = match op {
                Op::Less if is_time => "is before",
                Op::AtMost if is_time => "is no later than",
                Op::Greater if is_time => "is after",
                Op::AtLeast if is_time => "is no earlier than",
                Op::Equal => "is",
                Op::Differs => "is not",
                Op::Less => "is less than",
                Op::AtMost => "is at most",
                Op::Greater => "is more than",
                Op::AtLeast => "is at least",
            };
            let right = match right {
                Operand::Var(var) => name(*var),
                Operand::Constant(text) if is_time => crate::time::spelled(text),
                _ => printer.operand(*left, *op, right),
            };
            format!("{} {verb} {right}", name(*left))
        }
    };
    (format!("{head} holds if"), body.iter().map(sentence).collect())
}

/// Variables as nodes, with the conditions on one variable inside them and the others as edges.
pub(super) fn join_graph(schema: &Schema, clause: &Clause) -> Graph {
    let Written { body, printer, .. } = Written::new(schema, clause);
    let types = clause.variable_types(schema);
    let shown: Vec<Var> = (0..types.len() as u8).map(Var).filter(|&var| printer.variable(var) != "_").collect();
    let node = |var: Var| shown.iter().position(|&other| other == var);
    let title =
        |var: &Var| (0, vec![format!("{}: {}", printer.variable(*var), schema.types()[types[var.index()].index()])]);
    let mut graph = Graph { nodes: shown.iter().map(title).collect(), edges: Vec::new() };
    let mut placed: Vec<usize> = (0..clause.arity as u8).map(Var).filter_map(node).collect();
    for literal in &body {
        let mut ends: Vec<usize> = literal.variables().filter_map(node).collect();
        ends.dedup();
        let layer =
            ends.iter().filter(|end| placed.contains(end)).map(|&end| graph.nodes[end].0 + 1).min().unwrap_or(0);
        for &end in &ends {
            if !placed.contains(&end) {
                graph.nodes[end].0 = layer;
                placed.push(end);
            }
        }
        match ends[..] {
            [] => {}
            [only] => graph.nodes[only].1.push(printer.literal(literal)),
            [first, ref rest @ ..] => {
                graph.edges.extend(rest.iter().map(|&other| (first, other, edge_label(schema, &printer, literal))))
            }
        }
    }
    graph
}

fn edge_label(schema: &Schema, printer: &Printer, literal: &Literal) -> String {
    match literal {
        Literal::Atom(atom) if atom.args.len() == 2 => schema[atom.relation].name.clone(),
        other => printer.literal(other),
    }
}
