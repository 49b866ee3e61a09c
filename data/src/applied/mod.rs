//! A task made of a model and of tables like those that it was learned on.

mod ids;
mod misfits;
mod rows;

use std::collections::BTreeMap;

use hornet_logic::database::{Column, Database, Storage as Held, Table, Type};
use hornet_logic::model::{ModelFile, Signature};
use hornet_logic::{Error, Result, nearest};

pub use misfits::misfits;

use crate::filter::{End, Filter};
use crate::sources::{Catalog, Found, is_table_file};
use crate::task::{RelationTable, TargetTable, TaskFile};
use crate::{Dialect, Location, Storage, Task};

/// Whether a location is a source of tables, and not a task file.
pub async fn holds_tables(storage: &Storage, location: &Location) -> Result<bool> {
    let name = location.name();
    Ok(location.is_database()
        || location.is_in_memory()
        || is_table_file(&name)
        || !name.ends_with(".toml") && storage.head(location).await?.is_none())
}

impl Task {
    /// The task that reads a source as a model's tables were read. With `judges_rows`, its examples
    /// are all the rows of the target's table, and no label is needed.
    #[doc(hidden)]
    pub async fn of_model(storage: &Storage, source: &Location, file: &ModelFile, judges_rows: bool) -> Result<Self> {
        if file.target_table().is_none() {
            return Err(Error::input(format!(
                "{source}: the model does not say which table has its examples; give --target, or a task file"
            )));
        }
        let csv = Dialect::from_settings(&file.database.csv)?;
        let found = Catalog::new(storage).list(source, &csv).await?.tables;
        let mut database = file.database.clone();
        let is_alone = database.tables.len() == 1;
        for (name, table) in &mut database.tables {
            let place = &find(&found, name, is_alone).map_err(|error| error.at(source))?.place;
            (table.path, table.from) = (place.location.named_from(source), place.member.clone());
        }
        let mut file = task_file(file, database, csv);
        (file.target.judges_rows, file.is_of_model) = (judges_rows, true);
        Ok(Self { location: source.clone(), file })
    }

    /// Whether [`Task::of_model`] made it.
    #[doc(hidden)]
    pub fn is_of_model(&self) -> bool {
        self.file.is_of_model
    }

    /// This task's tables and label, read as a model's were. It stays as it is if the model does not say how that was.
    #[doc(hidden)]
    pub fn read_as(&self, file: &ModelFile) -> Result<String> {
        let own = self.file.database();
        let mut file = file.clone();
        let is_released = file.target_table().is_none();
        if let Some(target) = file.model.predicates.get_mut(&file.model.target).filter(|_| is_released) {
            target.table.clone_from(&self.file.target.table);
        }
        let is_known =
            |signature: &Signature| signature.table.as_ref().is_some_and(|table| own.tables.contains_key(table));
        if file.model.target != self.target()
            || file.model.predicates.is_empty()
            || !file.model.predicates.values().all(is_known)
        {
            return self.file.to_toml();
        }
        let mut database = if is_released { of_signatures(&file, &own) } else { file.database.clone() };
        for (name, table) in &mut database.tables {
            let theirs = own.table(name)?;
            (table.path, table.from) = (theirs.path.clone(), theirs.from.clone());
        }
        if let Some((label, table)) = own.label.as_ref().zip(self.file.target.table.as_ref()) {
            let column = own.table(table)?.column(&label.column)?.clone();
            database.tables.entry(table.clone()).or_default().columns.entry(label.column.clone()).or_insert(column);
        }
        database.label = own.label;
        let csv = self.file.csv.or(&Dialect::from_settings(&database.csv)?);
        task_file(&file, database, csv).to_toml()
    }
}

/// A model of one table is content with a source of one, whatever that is called.
fn find<'a>(found: &'a [Found], name: &str, is_alone: bool) -> Result<&'a Found> {
    let exact = found.iter().find(|table| table.name == name);
    let loose = || found.iter().find(|table| table.name.eq_ignore_ascii_case(name) || is_alone && found.len() == 1);
    exact.or_else(loose).ok_or_else(|| {
        let near = nearest(name, found.iter().map(|table| table.name.as_str())).unwrap_or_default();
        Error::input(format!("has no table `{name}`, which the rules use; the nearest is `{near}`"))
    })
}

fn task_file(ModelFile { model, .. }: &ModelFile, database: Database, csv: Dialect) -> TaskFile {
    let relation = |signature: &Signature| {
        let used = signature.columns.iter().cloned().zip(signature.types.iter().cloned()).filter(|(_, ty)| ty != "_");
        let (columns, types) = used.unzip();
        let end = |number: Option<f64>| number.map(|number| End { number, is_date: false });
        let filter = signature.filter.as_ref().map(|own| Filter {
            column: own.column.clone(),
            from: end(own.from),
            to: end(own.to),
            values: own.values.clone(),
            is_complement: false,
        });
        RelationTable { table: signature.table.clone(), columns, types, filter, ..RelationTable::default() }
    };
    let mut relations: BTreeMap<String, RelationTable> =
        model.predicates.iter().map(|(name, own)| (name.clone(), relation(own))).collect();
    let RelationTable { table, columns, types, .. } = relations.remove(&model.target).unwrap_or_default();
    let target = TargetTable {
        name: model.target.clone(),
        types,
        table,
        columns,
        label: database.label.as_ref().map(|label| label.column.clone()),
        predicts: database.label.as_ref().and_then(|label| label.predicts),
        values: database.label.map(|label| label.positive).filter(|values| !values.is_empty()),
        ..TargetTable::default()
    };
    TaskFile { target, tables: database.tables, relations, csv, ..TaskFile::default() }
}

/// The tables of a model that records only the names of their columns, with each read by what it holds, as it was then.
fn of_signatures(file: &ModelFile, now: &Database) -> Database {
    let mut database = Database::default();
    for signature in file.model.predicates.values() {
        let name = signature.table.clone().unwrap_or_default();
        let known = &now.tables[&name];
        let table: &mut Table = database.tables.entry(name).or_default();
        for (column, ty) in signature.columns.iter().zip(&signature.types).filter(|(_, ty)| *ty != "_") {
            // `init` gave a table without a key one more column, which numbered its rows.
            let is_number = ["row", "row_2"].contains(&column.as_str())
                && known.columns.get(column).is_none_or(|own| own.ty == Type::Row);
            let read = match ty.as_str() {
                "number" | "@time" => Column { stored: [Held::Other].into(), ..Column::new(Type::Number) },
                _ if is_number => Column::new(Type::Row),
                _ => Column { stored: [Held::Other].into(), ..Column::new(Type::Text) },
            };
            table.columns.insert(column.clone(), read);
        }
    }
    database
}
