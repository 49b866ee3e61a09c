//! A small labelled graph, to be drawn.

use std::fmt::Write;

/// Nodes in layers, and arrows between them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Graph {
    /// The layer of each node, and the lines of its label.
    pub nodes: Vec<(usize, Vec<String>)>,
    /// From, to, and a label that may be empty.
    pub edges: Vec<(usize, usize, String)>,
}

impl Graph {
    /// The graph in Graphviz's language.
    pub fn to_dot(&self, name: &str) -> String {
        let quoted =
            |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
        let mut dot = format!("digraph {} {{\n  rankdir=BT;\n  node [shape=box];\n", quoted(name));
        for (index, (_, lines)) in self.nodes.iter().enumerate() {
            _ = writeln!(dot, "  n{index} [label={}];", quoted(&lines.join("\n")));
        }
        for (from, to, label) in &self.edges {
            _ = writeln!(
                dot,
                "  n{from} -> n{to}{};",
                if label.is_empty() { String::new() } else { format!(" [label={}]", quoted(label)) }
            );
        }
        dot + "}"
    }
}
