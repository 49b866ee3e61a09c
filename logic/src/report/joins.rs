//! A rule as a graph of its joins.

use crate::graph::Graph;
use crate::print::Written;
use crate::{Clause, Literal, Printer, Schema, Var};

/// Variables as nodes, with the conditions on one variable inside them and the others as edges.
pub(super) fn join_graph(schema: &Schema, clause: &Clause) -> Graph {
    let Written { body, printer, .. } = Written::named(schema, clause);
    let types = clause.variable_types(schema);
    let shown: Vec<Var> = (0..types.len() as u8).map(Var).filter(|&var| printer.variable(var) != "_").collect();
    let node = |var: Var| shown.iter().position(|&other| other == var);
    let title = |var: &Var| (0, vec![printer.variable(*var).to_owned()]);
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
