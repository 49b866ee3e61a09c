//! Plots and graphs as inline SVG.

use std::fmt::Write;

use super::escaped;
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
    pub(super) fn figure(&self) -> String {
        self.figure_from(0.0)
    }

    /// With axes that begin at this value.
    pub(super) fn figure_from(&self, least: f64) -> String {
        let [(x_name, x_max), (y_name, y_max)] = self.axes;
        let share =
            |value: f64, greatest: f64| if greatest > least { (value - least) / (greatest - least) } else { 0.0 };
        let at = |[x, y]: [f64; 2]| (MARGIN + SIDE * share(x, x_max), 12.0 + SIDE * (1.0 - share(y, y_max)));
        let [left, bottom, right, top]: [f64; 4] = [MARGIN, 12.0 + SIDE, MARGIN + SIDE, 12.0];
        let [least, x_max, y_max] = [least, x_max, y_max]
            .map(|value| if value.fract() == 0.0 { value } else { format!("{value:.2e}").parse().unwrap_or(value) });
        let mut svg = format!(r#"<path class="axis" d="M{left} {top}V{bottom}H{right}"/>"#);
        if self.has_diagonal {
            _ = write!(svg, r#"<path class="guide" d="M{left} {bottom}L{right} {top}"/>"#);
        }
        let line: Vec<String> =
            self.line.iter().map(|&point| at(point)).map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        _ = write!(svg, r#"<polyline class="curve" points="{}"/>"#, line.join(" "));
        for ((x, y), label) in self.points.iter().map(|(point, label)| (at(*point), label)) {
            _ = write!(
                svg,
                r#"<circle class="point" cx="{x:.1}" cy="{y:.1}" r="3.5"/><text class="label" x="{:.1}" y="{:.1}">{label}</text>"#,
                x + 7.0,
                y + 12.0
            );
        }
        let middle = top.midpoint(bottom);
        let centre = left.midpoint(right);
        let below = bottom + 16.0;
        _ = write!(
            svg,
            r#"<g text-anchor="middle"><text x="{left}" y="{below}">{least}</text><text x="{right}" y="{below}">{x_max}</text>
<text x="{centre}" y="{}">{x_name}</text><text transform="translate(30 {middle}) rotate(-90)">{y_name}</text></g>
<text text-anchor="end" x="{}" y="{}">{y_max}</text>"#,
            below + 10.0,
            left - 4.0,
            top + 4.0
        );
        figure(&svg, [right + 28.0, below + 18.0], self.caption)
    }
}

/// A graph with its layers from left to right.
pub(super) fn graph(graph: &Graph, caption: &str) -> String {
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
    let mut svg = String::from(
        r#"<marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" orient="auto"><path d="M0 0L8 4L0 8z"/></marker>"#,
    );
    let mut labels = String::new();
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
        _ = write!(
            svg,
            r#"<path class="edge" marker-end="url(#arrow)" d="M{:.1} {:.1}Q{:.1} {:.1} {:.1} {:.1}"/>"#,
            start[0], start[1], control[0], control[1], end[0], end[1]
        );
        _ = write!(
            labels,
            r#"<text class="label" text-anchor="middle" x="{mx:.1}" y="{:.1}">{}</text>"#,
            my - 4.0,
            escaped(&short(label))
        );
    }
    for ([x, y, w, h], (_, lines)) in boxes.iter().zip(&graph.nodes) {
        _ = write!(svg, r#"<rect class="node" rx="6" x="{x:.1}" y="{y:.1}" width="{w:.1}" height="{h:.1}"/>"#);
        for (row, line) in (1..).zip(lines) {
            _ = write!(
                svg,
                r#"<text x="{:.1}" y="{:.1}">{}</text>"#,
                x + 10.0,
                y + 2.0 + LINE * f64::from(row),
                escaped(&short(line))
            );
        }
    }
    figure(&(svg + &labels), [x - gap / 3.0, height - 10.0], caption)
}

fn figure(svg: &str, [width, height]: [f64; 2], caption: &str) -> String {
    let caption = escaped(caption);
    format!(
        r#"<figure><svg role="img" aria-label="{caption}" width="{width:.0}" height="{height:.0}">{svg}</svg><figcaption>{caption}</figcaption></figure>"#
    )
}
