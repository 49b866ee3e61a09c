//! Tables and conditions, written as joins or as `EXISTS`.

use std::collections::BTreeSet;

use crate::export::reserved::identifier;

/// The `FROM` and `WHERE` of a query.
#[derive(Clone, Default)]
pub(super) struct Select {
    tables: Vec<Table>,
    pub(super) conditions: Vec<Condition>,
}

#[derive(Clone)]
struct Table {
    source: String,
    alias: String,
}

#[derive(Clone)]
pub(super) struct Condition {
    pub(super) sql: String,
    /// The places of the tables that it names.
    pub(super) tables: BTreeSet<usize>,
}

impl Select {
    /// Adds a table under an alias that is made of `name`, and returns its place.
    pub(super) fn add(&mut self, source: String, name: &str) -> usize {
        // PostgreSQL cuts a name short after 63 bytes, and DuckDB ignores case.
        let name = &name[..name.floor_char_boundary(56)];
        let aliases = std::iter::once(name.to_owned()).chain((2..).map(|number| format!("{name}_{number}")));
        let is_free = |alias: &String| {
            self.tables.iter().all(|table| !table.alias.trim_matches('"').eq_ignore_ascii_case(alias.trim_matches('"')))
        };
        let alias = aliases.map(|alias| identifier(&alias)).find(is_free).unwrap_or_default();
        self.tables.push(Table { source, alias });
        self.tables.len() - 1
    }

    pub(super) fn require(&mut self, sql: String, tables: impl IntoIterator<Item = usize>) {
        if self.conditions.iter().all(|old| old.sql != sql) {
            self.conditions.push(Condition { sql, tables: tables.into_iter().collect() });
        }
    }

    pub(super) fn alias(&self, table: usize) -> &str {
        &self.tables[table].alias
    }

    pub(super) fn width(&self) -> usize {
        self.tables.len()
    }

    /// A table as `FROM` names it.
    pub(super) fn item(&self, table: usize) -> String {
        let Table { source, alias } = &self.tables[table];
        if source == alias { source.clone() } else { format!("{source} AS {alias}") }
    }

    /// All tables, joined. Each clause begins with `gap`.
    pub(super) fn joined(&self, gap: &str) -> String {
        self.clauses(&Vec::from_iter(0..self.width()), &Vec::from_iter(&self.conditions), gap)
    }

    /// The conditions on a row of the first table: its own, and an `EXISTS` for each group of connected tables.
    pub(super) fn on_first_table(&self, gap: &str) -> Vec<String> {
        let mut groups: Vec<BTreeSet<usize>> = (1..self.width()).map(|table| [table].into()).collect();
        for condition in &self.conditions {
            let merged: BTreeSet<usize> =
                groups.extract_if(.., |group| !group.is_disjoint(&condition.tables)).flatten().collect();
            groups.extend((!merged.is_empty()).then_some(merged));
        }
        groups.sort();
        let own = self.conditions.iter().filter(|condition| condition.tables.iter().all(|&table| table == 0));
        let exists = |group: BTreeSet<usize>| {
            let conditions = self.conditions.iter().filter(|condition| !condition.tables.is_disjoint(&group));
            let clauses = self.clauses(&Vec::from_iter(group.iter().copied()), &Vec::from_iter(conditions), gap);
            format!("EXISTS ({gap}SELECT 1{clauses})")
        };
        own.map(|condition| condition.sql.clone()).chain(groups.into_iter().map(exists)).collect()
    }

    /// What holds if the tables and conditions that this has beyond `outer` have no row.
    pub(super) fn denied(&self, outer: &Self) -> Condition {
        let added = Vec::from_iter(&self.conditions[outer.conditions.len()..]);
        let named = added.iter().flat_map(|condition| &condition.tables).copied();
        let sql = match (self.width() > outer.width(), &added[..]) {
            (true, _) => format!("NOT EXISTS (SELECT 1{})", self.beyond(outer)),
            (false, []) => "FALSE".to_owned(),
            (false, _) => format!("({}) IS NOT TRUE", texts(&added).join(" AND ")),
        };
        Condition { sql, tables: named.filter(|&table| table < outer.width()).collect() }
    }

    /// The tables and conditions that this has beyond `outer`, as the clauses of a subquery.
    pub(super) fn beyond(&self, outer: &Self) -> String {
        self.beyond_with(outer, " ")
    }

    /// The same, with each clause beginning with `gap`.
    pub(super) fn beyond_with(&self, outer: &Self, gap: &str) -> String {
        let added = Vec::from_iter(&self.conditions[outer.conditions.len()..]);
        self.clauses(&Vec::from_iter(outer.width()..self.width()), &added, gap)
    }

    /// A condition on several of these tables, and on no other, stands with the last of them.
    fn clauses(&self, tables: &[usize], conditions: &[&Condition], gap: &str) -> String {
        let place = |condition: &Condition| {
            let is_join = condition.tables.len() > 1 && condition.tables.iter().all(|table| tables.contains(table));
            condition.tables.last().copied().filter(|_| is_join && !condition.sql.contains("(SELECT "))
        };
        let at =
            |table: Option<usize>| texts(&Vec::from_iter(conditions.iter().copied().filter(|own| place(own) == table)));
        let mut text = String::new();
        for (index, &table) in tables.iter().enumerate() {
            let item = self.item(table);
            text += &match &at(Some(table))[..] {
                _ if index == 0 => format!("{gap}FROM {item}"),
                [] => format!("{gap}CROSS JOIN {item}"),
                on => format!("{gap}JOIN {item} ON {}", on.join(" AND ")),
            };
        }
        text + &filter(&at(None), gap)
    }
}

/// A `WHERE`, if there are any conditions.
pub(super) fn filter(conditions: &[String], gap: &str) -> String {
    let and = if gap == " " { " AND ".to_owned() } else { format!("{gap}  AND ") };
    if conditions.is_empty() { String::new() } else { format!("{gap}WHERE {}", conditions.join(&and)) }
}

fn texts(conditions: &[&Condition]) -> Vec<String> {
    conditions.iter().map(|condition| condition.sql.clone()).collect()
}
