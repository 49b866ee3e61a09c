//! The `key` and `fan_out` that a task declares for a relation.

use hornet_logic::statistics::FanOuts;
use hornet_logic::{Error, Predicate, Result, nearest};

use crate::task::RelationTable;

/// What a relation's table declares, if anything. `names` are those of its file's columns.
pub(super) fn declared_fan_outs(
    table: &RelationTable,
    predicate: &Predicate,
    names: &[String],
) -> Result<Option<FanOuts>> {
    if table.key.is_empty() && table.fan_out.is_empty() {
        return Ok(None);
    }
    let used = || predicate.columns.iter().map(|column| names[column.position].as_str());
    let argument = |setting: &str, name: &String| {
        used().position(|used| used == name).ok_or_else(|| {
            let hint = nearest(name, used()).unwrap_or_default();
            Error::input(format!("`{setting}` names `{name}`, which is no column in use; did you mean `{hint}`?"))
        })
    };
    let mut columns = vec![0; predicate.columns.len()];
    for (name, &rows) in &table.fan_out {
        if rows == 0 {
            return Err(Error::input(format!("the `fan_out` of `{name}` must be at least 1")));
        }
        columns[argument("fan_out", name)?] = rows;
    }
    let mut key: Vec<usize> = table.key.iter().map(|name| argument("key", name)).collect::<Result<_>>()?;
    if let [column] = key[..] {
        columns[column] = 1;
        key.clear();
    }
    Ok(Some(FanOuts { columns, key }))
}
