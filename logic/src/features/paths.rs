//! The paths of joins that aggregates are sought along.

use std::collections::{BTreeMap, BTreeSet};

use super::{Field, Layout, Step};
use crate::statistics::Statistics;
use crate::{RelationId, Role};

/// From a loan to its account's owners, to each of these, and to where they live, is four tables.
const MAX_STEPS: usize = 4;
/// The rows that one example may reach through a parent that it shares, as a race entry reaches its driver's results.
const MAX_SHARED_ROWS: f64 = 1000.0;
/// The same for a path that multiplies its rows twice. It has as many aggregates as any, and they say less.
const MAX_MULTIPLIED_ROWS: f64 = 200.0;

/// A path, and what is known of its rows.
#[derive(Clone, Debug)]
pub struct Path {
    /// The joins.
    pub steps: Vec<Step>,
    /// The columns of each row, the example's among them, but for those that it is joined on.
    pub fields: Vec<Vec<Field>>,
    /// The fields of its last row that no two rows of the table have alike.
    pub identities: Vec<Field>,
    /// The last row of which an example may have several.
    pub counted: Option<usize>,
    /// About how many joined rows an example has.
    pub rows: f64,
    /// Whether no two examples have the same last row, so that all their rows together are at most the table.
    is_own: bool,
}

/// Every path within the limits, the nearest first, and the tables that only a path past them leads to.
/// `label` is the argument of the head that may not be used.
pub fn paths(layout: &Layout, statistics: &Statistics, label: Option<usize>) -> (Vec<Path>, BTreeSet<RelationId>) {
    let schema = layout.schema;
    let mut tables: BTreeMap<RelationId, Vec<RelationId>> = BTreeMap::new();
    schema.relations().for_each(|(relation, _)| tables.entry(layout.table_of(relation)).or_default().push(relation));
    let head = (0..schema.target().columns.len()).filter(|&at| Some(at) != label).map(Field::of_head).collect();
    let mut found = vec![Path {
        steps: Vec::new(),
        fields: vec![head],
        identities: Vec::new(),
        counted: None,
        rows: 1.0,
        is_own: true,
    }];
    let mut cut = BTreeSet::new();
    let mut next = 0;
    while let Some(path) = found.get(next).cloned() {
        next += 1;
        for (&table, relations) in &tables {
            let columns = columns(layout, relations, path.fields.len());
            for longer in
                joins(layout, &path, &columns).filter_map(|step| path.extended(layout, statistics, step, &columns))
            {
                let limit = if path.counted.is_some() { MAX_MULTIPLIED_ROWS } else { MAX_SHARED_ROWS };
                let multiplies = longer.counted != path.counted && !longer.is_own;
                if longer.steps.len() > MAX_STEPS
                    || multiplies && (longer.rows > limit || path.multiplications(statistics) > 1)
                {
                    cut.insert(table);
                } else if found.len() < MAX_PATHS {
                    found.push(longer);
                } else {
                    cut.insert(table);
                }
            }
        }
    }
    found.iter().flat_map(|path| path.steps.last()).for_each(|step| _ = cut.remove(&layout.table_of(step.relation)));
    (found, cut)
}

/// A schema whose tables refer to each other in many ways has more paths than a learner can use.
const MAX_PATHS: usize = 64;

/// Each column of a table once, by the relation that hides the fewest rows.
fn columns(layout: &Layout, relations: &[RelationId], row: usize) -> Vec<Field> {
    let schema = layout.schema;
    let all = relations.iter().flat_map(|&relation| {
        (0..schema[relation].columns.len()).map(move |argument| Field { row, relation, argument })
    });
    let mut fields = Vec::from_iter(all);
    fields.sort_by_key(|field| field.times(schema).count());
    let mut seen = BTreeSet::new();
    // A date that is hidden until it has come is a value already.
    let is_hiding = |field: Field| field.times(schema).skip(1).any(|own| own == field);
    fields.retain(|&field| !is_hiding(field) && seen.insert(layout.slot(field)));
    fields
}

/// The ways to join a table with the last row of a path: on one key, or on all the keys of the head.
fn joins<'a>(layout: &'a Layout, path: &'a Path, columns: &'a [Field]) -> impl Iterator<Item = Step> {
    let schema = layout.schema;
    let keys =
        move |fields: &'a [Field]| fields.iter().copied().filter(move |field| field.column(schema).role == Role::Key);
    let last = &path.fields[path.steps.len()];
    let single = keys(last).flat_map(move |from| {
        let fitting = keys(columns).filter(move |to| to.column(schema).ty == from.column(schema).ty);
        fitting.map(move |to| Step { relation: to.relation, on: vec![(to.argument, from)] })
    });
    let whole = columns.first().filter(|_| path.steps.is_empty() && keys(last).count() > 1).and_then(|first| {
        let own = crate::links::keys(schema, first.relation).map(|(link, ty)| (link.column, ty));
        let pairs = own
            .zip(keys(last))
            .map(|((argument, ty), from)| (ty == from.column(schema).ty).then_some((argument, from)));
        let on = pairs.collect::<Option<Vec<_>>>().filter(|on| on.len() == keys(last).count())?;
        Some(Step { relation: first.relation, on })
    });
    whole.into_iter().chain(single)
}

impl Path {
    /// None if the step breaks a mode, or could only lead back to a row that the path has.
    fn extended(&self, layout: &Layout, statistics: &Statistics, step: Step, columns: &[Field]) -> Option<Self> {
        let row = self.fields.len();
        let (own, from) = step.joins(row).next()?;
        let fan_out = fan_out(layout, statistics, &step);
        if !layout.schema[step.relation].admits(|argument| step.on.iter().any(|(own, _)| *own == argument)) {
            return None;
        }
        let is_back = from.row > 0
            && layout.table_of(from.relation) == layout.table_of(own.relation)
            && layout.slot(Field { row, ..from }) == layout.slot(own);
        if is_back && (fan_out == 1.0 || self.counted.is_some()) {
            return None;
        }
        // From some rows to their parent and down again, or down and back up, only repeats what a shorter path has.
        let has_visited = self.steps.iter().any(|earlier| {
            layout.table_of(earlier.relation) == layout.table_of(step.relation) && earlier.on[0].0 == step.on[0].0
        });
        if has_visited && fan_out == 1.0 && self.steps.len() > 2 {
            return None;
        }
        let joined = Vec::from_iter(step.joins(row).map(|(own, _)| layout.slot(own)));
        let rest = columns.iter().copied().filter(|&field| !joined.contains(&layout.slot(field))).collect();
        let is_identity = from.row == 0
            && crate::links::keys(layout.schema, RelationId::TARGET).count() == step.on.len()
            || from.row > 0 && statistics.fan_out(from.relation, from.argument) == Some(1);
        Some(Self {
            steps: [&self.steps[..], &[step]].concat(),
            fields: [&self.fields[..], &[rest]].concat(),
            identities: columns
                .iter()
                .copied()
                .filter(|own| statistics.fan_out(own.relation, own.argument) == Some(1))
                .collect(),
            counted: if fan_out > 1.0 { Some(row) } else { self.counted },
            rows: self.rows * fan_out,
            is_own: self.is_own && is_identity,
        })
    }

    fn multiplications(&self, statistics: &Statistics) -> usize {
        self.steps
            .iter()
            .filter(|step| step.on.len() == 1 && statistics.fan_out(step.relation, step.on[0].0) != Some(1))
            .count()
    }
}

fn fan_out(layout: &Layout, statistics: &Statistics, step: &Step) -> f64 {
    let is_key = |key: &Vec<usize>| key.iter().all(|key| step.on.iter().any(|(argument, _)| argument == key));
    if layout.is_by_key(step) && !layout.repeats(step.relation) || statistics.keys(step.relation).iter().any(is_key) {
        return 1.0;
    }
    let measured = step.on.iter().filter_map(|&(argument, _)| statistics.fan_out(step.relation, argument)).min();
    f64::from(measured.unwrap_or(2).max(2))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::database::Database;
    use crate::links::tests::shop;

    #[test]
    fn paths_go_down_and_up_but_not_on_to_all_the_buyers_of_a_product() {
        let (schema, statistics) = shop(5000);
        let layout = Layout::new(&schema, &BTreeMap::new(), &Database::default());
        let (found, cut) = paths(&layout, &statistics, None);
        let tables =
            |path: &Path| Vec::from_iter(path.steps.iter().map(|step| schema[step.relation].name.as_str())).join(" ");
        assert_eq!(Vec::from_iter(found.iter().map(tables)), ["", "orders", "orders items", "orders items products"]);
        assert_eq!((found[3].counted, found[3].rows, cut.len()), (Some(2), 30.0, 0));
    }
}
