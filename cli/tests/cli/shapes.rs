//! Small databases in which examples share rows. Each is written as `task.toml`.

use crate::support::{Scratch, random, rows, rows_of};

pub(crate) const WAREHOUSE_RULE: &str = "t(A) :- orders(B,A,phone,_), items(B,C), products(C,garden).";
pub(crate) const GRAPH_RULE: &str = "t(A) :- edge(A,B), relay(B).";
pub(crate) const STAR_RULE: &str = "t(A) :- sales(A,B,C), products(C,frozen), shops(B,coast).";

/// A number below `bound`, and far more often a small one.
fn popular(stream: u64, n: u64, bound: u64) -> u64 {
    random(stream, n, 1 + random(!stream, n, 1 + random(stream + 99, n, bound)))
}

fn task(examples: u64, holds: impl Fn(u64) -> bool, ty: &str, tables: &[(&str, Vec<String>)]) -> Scratch {
    let scratch = Scratch::new();
    let target = format!("t:{ty}");
    let labelled = |label: bool| rows_of(0..examples, |n| (holds(n) == label).then(|| n.to_string()));
    scratch.task(&[&[(target.as_str(), labelled(true)), ("-", labelled(false))], tables].concat());
    scratch
}

/// Orders in time order, and products that hundreds of customers share. Some orders have no customer,
/// and some items no order.
pub(crate) fn warehouse(customers: u64) -> Scratch {
    let orders = 4 * customers;
    let channels = ["phone", "web", "shop"];
    let buyer = |order: u64| (order % 50 != 7).then(|| random(1, order, customers));
    let product = |item: u64| popular(3, item, 40);
    let mut is_positive = vec![false; customers as usize];
    for item in (0..2 * orders).filter(|&item| random(2, item / 2, 3) == 0 && product(item) % 4 == 1) {
        buyer(item / 2).into_iter().for_each(|customer| is_positive[customer as usize] = true);
    }
    let order = |n: u64| {
        let buyer = buyer(n).map(|customer| customer.to_string()).unwrap_or_default();
        Some(format!(
            "{n},{buyer},{},{}",
            channels[random(2, n, 3) as usize],
            ["paid", "late"][random(4, n, 2) as usize]
        ))
    };
    let category = |n: u64| Some(format!("{n},{}", ["toys", "garden", "food", "books"][n as usize % 4]));
    let tables = [
        ("orders:order,customer,#channel,#status", rows_of(0..orders, order)),
        ("items:order,product", rows_of(0..2 * orders + 20, |n| Some(format!("{},{}", n / 2, product(n))))),
        ("products:product,#category", rows_of(0..40, category)),
    ];
    task(customers, |n| is_positive[n as usize], "customer", &tables)
}

/// One connected graph, with a few nodes that have most of the edges.
pub(crate) fn graph(nodes: u64) -> Scratch {
    let edges = 4 * nodes;
    let is_relay = |node: u64| node % 7 == 5;
    let sink = |edge: u64| popular(5, edge, nodes);
    let tables = [
        ("edge:node,node", rows_of(0..edges, |n| Some(format!("{},{}", n % nodes, sink(n))))),
        ("relay:node", rows_of(0..nodes, |n| is_relay(n).then(|| n.to_string()))),
    ];
    task(nodes, |n| (0..4).any(|lap| is_relay(sink(n + lap * nodes))), "node", &tables)
}

/// Sales, which all lead to the same few shops and products.
pub(crate) fn star(sales: u64) -> Scratch {
    let (shop, product) = (|sale| random(6, sale, 4), |sale| random(7, sale, 9));
    let tables = [
        ("sales:sale,shop,product", rows_of(0..sales, |n| Some(format!("{n},{},{}", shop(n), product(n))))),
        ("shops:shop,#region", rows("0,coast 1,coast 2,hills 3,plain")),
        (
            "products:product,#aisle",
            rows_of(0..9, |n| Some(format!("{n},{}", ["frozen", "tins", "fresh"][n as usize % 3]))),
        ),
    ];
    task(sales, |n| shop(n) < 2 && product(n) % 3 == 0, "sale", &tables)
}
