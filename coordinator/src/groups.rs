//! The column by which examples are of one entity, as visits are of a patient. Those must be held out together.

use hornet_data::Dataset;
use hornet_logic::features::{Field, Layout};
use hornet_logic::{Error, RelationId, Result, Role, nearest};

use crate::job::Job;

/// Examples that refer to one row are visits of one patient if they are as few as this, and patients of one clinic if more.
const MAX_REPEATS: u32 = 20;

/// The column that `--group` names, or else that of an entity that examples repeat.
pub(crate) fn group(job: &Job<'_>) -> Result<Option<Field>> {
    let layout = job.dataset.layout();
    match &job.choices.group {
        Some(name) => named_group(&layout, name).map(Some),
        None => Ok(repeated_entity(&job.dataset, &layout)),
    }
}

/// The first key of the head, and the columns of the target's table that relations have beside its keys.
fn columns(layout: &Layout) -> Vec<Field> {
    let schema = layout.schema;
    let keys = schema.target().columns.iter().take_while(|column| column.role == Role::Key).count();
    let name = |relation, argument| layout.column_name(Field { row: 1, relation, argument });
    let is_own = |&(relation, predicate): &(RelationId, &hornet_logic::Predicate)| {
        layout.table_name(relation) == layout.table_name(RelationId::TARGET)
            && predicate.columns.get(keys).is_some_and(|column| column.role != Role::Time)
            && (0..keys).all(|key| name(relation, key) == name(RelationId::TARGET, key))
    };
    let own = schema.relations().filter(is_own).map(|(relation, _)| Field { row: 1, relation, argument: keys });
    std::iter::once(Field::of_head(0)).chain(own).collect()
}

fn named_group(layout: &Layout, name: &str) -> Result<Field> {
    let columns = columns(layout);
    let own = name
        .strip_prefix(layout.table_name(RelationId::TARGET))
        .and_then(|rest| rest.strip_prefix('.'))
        .unwrap_or(name);
    columns.iter().copied().find(|&field| layout.column_name(field) == own).ok_or_else(|| {
        let near = nearest(own, columns.iter().map(|&field| layout.column_name(field))).unwrap_or_default();
        Error::input(format!("--group: the task uses no column `{own}` of the target's table; did you mean `{near}`? One that was left out needs --use"))
    })
}

/// The foreign key of the target's table that the fewest examples share, if they are few.
fn repeated_entity(dataset: &Dataset, layout: &Layout) -> Option<Field> {
    let is_described = dataset.database().tables.contains_key(layout.table_name(RelationId::TARGET));
    let shared = |field: Field| {
        let is_entity = is_described && (field.row > 0 || !has_one_key(dataset));
        let rows = dataset
            .statistics()
            .fan_out(field.relation, field.argument)
            .filter(|rows| is_entity && (2..=MAX_REPEATS).contains(rows));
        rows.map(|rows| (rows, field))
    };
    columns(layout).into_iter().filter_map(shared).min().map(|(_, field)| field)
}

fn has_one_key(dataset: &Dataset) -> bool {
    dataset.schema.target().columns.iter().filter(|column| column.role == Role::Key).count() == 1
}
