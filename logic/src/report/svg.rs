//! Plots and graphs as inline SVG.

use maud::{Markup, html};

use crate::graph::Graph;

const SIDE: f64 = 220.0;
const MARGIN: f64 = 48.0;
const LINE: f64 = 15.0;
/// About the width of a character, in pixels.
const CHARACTER: f64 = 6.8;
const MAX_LABEL: usize = 40;
const LAYER_GAP: f64 = 130.0;

/// A square plot.
pub(super) struct Plot<'a> {
    pub(super) caption: &'a str,
    /// The name and the greatest value of each axis.
    pub(super) axes: [(&'a str, f64); 2],
    pub(super) line: Vec<[f64; 2]>,
    /// Each with a label that may be empty.
    pub(super) points: Vec<([f64; 2], String)>,
    pub(super) has_diagonal: bool,
}

impl Plot<'_> {
    pub(super) fn figure(&self) -> Markup {
        self.figure_from(0.0)
    }

    /// With axes that begin at this value.
    pub(super) fn figure_from(&self, least: f64) -> Markup {
        let [(x_name, x_max), (y_name, y_max)] = self.axes;
        let share =
            |value: f64, greatest: f64| if greatest > least { (value - least) / (greatest - least) } else { 0.0 };
        let at = |[x, y]: [f64; 2]| (MARGIN + SIDE * share(x, x_max), 12.0 + SIDE * (1.0 - share(y, y_max)));
        let [left, bottom, right, top]: [f64; 4] = [MARGIN, 12.0 + SIDE, MARGIN + SIDE, 12.0];
        let [least, x_max, y_max] = [least, x_max, y_max]
            .map(|value| if value.fract() == 0.0 { value } else { format!("{value:.2e}").parse().unwrap_or(value) });
        let line = Vec::from_iter(self.line.iter().map(|&point| at(point)).map(|(x, y)| format!("{x:.1},{y:.1}")));
        let below = bottom + 16.0;
        let svg = html! {
            path.axis d=(format!("M{left} {top}V{bottom}H{right}")) {}
            @if self.has_diagonal { path.guide d=(format!("M{left} {bottom}L{right} {top}")) {} }
            polyline.curve points=(line.join(" ")) {}
            @for ((x, y), label) in self.points.iter().map(|(point, label)| (at(*point), label)) {
                circle.point cx=(pixels(x)) cy=(pixels(y)) r="3.5" {}
                text.label x=(pixels(x + 7.0)) y=(pixels(y + 12.0)) { (label) }
            }
            g text-anchor="middle" {
                text x=(left) y=(below) { (least) }
                text x=(right) y=(below) { (x_max) }
                text x=(left.midpoint(right)) y=(below + 10.0) { (x_name) }
                text transform=(format!("translate(30 {}) rotate(-90)", top.midpoint(bottom))) { (y_name) }
            }
            text text-anchor="end" x=(left - 4.0) y=(top + 4.0) { (y_max) }
        };
        figure(&svg, [right + 28.0, below + 18.0], self.caption)
    }
}

/// A graph with its layers from left to right.
pub(super) fn graph(graph: &Graph, caption: &str) -> Markup {
    let short = |line: &String| {
        if line.chars().count() > MAX_LABEL {
            line.chars().take(MAX_LABEL - 1).chain(['…']).collect()
        } else {
            line.clone()
        }
    };
    let size = |lines: &[String]| {
        [
            20.0 + CHARACTER * lines.iter().map(|line| short(line).chars().count()).max().unwrap_or(0) as f64,
            12.0 + LINE * lines.len() as f64,
        ]
    };
    let longest_edge = graph.edges.iter().map(|(.., label)| short(label).chars().count()).max().unwrap_or(0);
    let gap = (50.0 + CHARACTER * longest_edge as f64).clamp(60.0, 2.0 * LAYER_GAP);
    // Each node's left, top, width and height.
    let mut boxes = vec![[0.0; 4]; graph.nodes.len()];
    let mut x = 4.0;
    let mut height = 0.0f64;
    for layer in 0..=graph.nodes.iter().map(|(layer, _)| *layer).max().unwrap_or(0) {
        let (mut y, mut widest) = (28.0, 0.0f64);
        for (place, (_, lines)) in boxes.iter_mut().zip(&graph.nodes).filter(|(_, (own, _))| *own == layer) {
            let [w, h] = size(lines);
            (*place, y, widest) = ([x, y, w, h], y + h + 34.0, widest.max(w));
        }
        (x, height) = (x + widest + gap, height.max(y));
    }
    let mut edges = Vec::new();
    for (index, (from, to, label)) in graph.edges.iter().enumerate() {
        let ([ax, ay, aw, ah], [bx, by, bw, bh]) = (boxes[*from], boxes[*to]);
        let repeats = graph.edges[..index]
            .iter()
            .filter(|edge| [edge.0, edge.1] == [*from, *to] || [edge.1, edge.0] == [*from, *to])
            .count() as f64;
        let skips = graph.nodes[*from].0.abs_diff(graph.nodes[*to].0) > 1;
        let start = [if bx >= ax { ax + aw } else { ax }, ay + ah / 2.0];
        let end = [if bx > ax { bx } else { bx + bw }, by + bh / 2.0];
        // Edges bow apart, and out of their own layer.
        let bow = [
            if ax == bx { gap * 0.6 + 30.0 * repeats } else { 0.0 },
            if skips || from == to { -70.0 } else { 0.0 } + 36.0 * repeats,
        ];
        let control = [0, 1].map(|axis| start[axis].midpoint(end[axis]) + bow[axis]);
        let [mx, my] = [0, 1].map(|axis| start[axis].midpoint(end[axis]).midpoint(control[axis]));
        let [start, control, end] = [start, control, end].map(|point| point.map(pixels).join(" "));
        edges.push((format!("M{start}Q{control} {end}"), [mx, my - 4.0].map(pixels), short(label)));
    }
    let svg = html! {
        marker #arrow viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" orient="auto" {
            path d="M0 0L8 4L0 8z" {}
        }
        @for (path, ..) in &edges { path.edge marker-end="url(#arrow)" d=(path) {} }
        @for (&[x, y, w, h], (_, lines)) in boxes.iter().zip(&graph.nodes) {
            rect.node rx="6" x=(pixels(x)) y=(pixels(y)) width=(pixels(w)) height=(pixels(h)) {}
            @for (row, line) in (1..).zip(lines) {
                text x=(pixels(x + 10.0)) y=(pixels(y + 2.0 + LINE * f64::from(row))) { (short(line)) }
            }
        }
        @for (_, [x, y], label) in &edges { text.label text-anchor="middle" x=(x) y=(y) { (label) } }
    };
    figure(&svg, [x - gap / 3.0, height - 10.0], caption)
}

fn figure(svg: &Markup, [width, height]: [f64; 2], caption: &str) -> Markup {
    html! { figure {
        svg role="img" aria-label=(caption) width=(width.round()) height=(height.round()) { (svg) }
        figcaption { (caption) }
    } }
}

fn pixels(length: f64) -> String {
    format!("{length:.1}")
}
