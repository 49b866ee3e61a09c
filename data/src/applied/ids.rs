//! Looks ids up in the tables that should have them.

use std::collections::BTreeSet;

use hornet_logic::database::{Join, push_part};
use hornet_logic::{Column, RelationId, Result, Role};

use crate::catalog::typed;
use crate::scan::Reading;
use crate::sources::{Catalog, Place};
use crate::{Dataset, Dialect, Kind, Scanner, Storage, Task, Values};

/// So many different ids of a child are looked up, which bounds the memory for tables of any size.
const MAX_IDS: usize = 100_000;
/// Fewer rows may well have no children by chance.
const TELLING_ROWS: usize = 10;

/// A warning for each join by which some row names a parent that is not there.
pub(super) async fn unknown_ids(storage: &Storage, task: &Task) -> Result<Vec<String>> {
    let catalog = Catalog::new(storage);
    let mut warnings = Vec::new();
    for (name, table) in &task.file.tables {
        for Join { columns, table: parent, to } in &table.joins {
            let mut ids = BTreeSet::new();
            each_id(&catalog, task, name, columns, |id| {
                if !ids.contains(id) {
                    ids.insert(id.to_owned());
                }
                ids.len() < MAX_IDS
            })
            .await?;
            let (looked_up, mut parents) = (ids.len(), 0);
            each_id(&catalog, task, parent, to, |id| {
                parents += 1;
                ids.remove(id);
                !ids.is_empty()
            })
            .await?;
            // A program passes just the rows that it wants predicted, so that most children have no parent.
            let place = task.location.parent().join(&task.file.tables[parent].path)?;
            if task.file.target.table.as_ref() == Some(parent) && place.is_in_memory() {
                let is_apart = ids.len() == looked_up && looked_up < MAX_IDS && parents >= TELLING_ROWS;
                warnings.extend(is_apart.then(|| {
                    format!("no row of {name} joins any of these {parents} rows of {parent}; if some should, pass the tables that go with them")
                }));
                continue;
            }
            warnings.extend(ids.first().map(|first| {
                let which = if looked_up == MAX_IDS { "the first " } else { "" };
                let columns = columns.join(",");
                format!("{} of {which}{looked_up} ids in {name}.{columns} are not in {parent}, such as `{first}`; their rows join nothing", ids.len())
            }));
        }
    }
    Ok(warnings)
}

/// Visits the values of some columns of a described table, until `visit` returns false.
async fn each_id(
    catalog: &Catalog,
    task: &Task,
    name: &str,
    columns: &[String],
    mut visit: impl FnMut(&str) -> bool,
) -> Result<()> {
    let table = &task.file.tables[name];
    let place = Place {
        location: task.location.parent().join(&table.path)?,
        member: table.from.clone().or(Some(name.to_owned())),
    };
    let parts = catalog.describe(&place, &Dialect::from_settings(&table.csv)?.or(&task.file.csv)).await?;
    let origins = typed::tuple(&parts, &place.location, table, columns)?.origins;
    let files: Vec<_> = parts.files.iter().zip(origins).map(|(file, origin)| file.reading(vec![origin])).collect();
    let scanner = Scanner::new(catalog.storage.clone());
    let pieces = scanner.pieces_of(&files, &[Reading::Plain(Kind::Text)]).await?;
    scanner
        .visit(&pieces, |batch| !matches!(&batch[0], Values::Text(ids) if !ids.iter().flatten().all(&mut visit)))
        .await
}

impl Dataset {
    /// The arguments of the example that a person names by the columns of its key, and whether the target's table has it.
    /// A cutoff that is left out is the one that the table gives. None if the task describes no such table.
    #[doc(hidden)]
    pub async fn find_example(&self, storage: &Storage, words: &[String]) -> Result<Option<(Vec<String>, bool)>> {
        let source = self.source(RelationId::TARGET);
        let Some(table) = source.table.as_ref().and_then(|name| self.database().tables.get(name)) else {
            return Ok(None);
        };
        let columns = &self.schema.target().columns;
        let mut arguments = words.to_vec();
        let parts = table.parts(&source.names[columns[0].position]).len();
        if parts > 1 && words.len() >= parts && !words[0].contains('|') {
            let mut tuple = String::new();
            words[..parts].iter().enumerate().for_each(|(index, part)| push_part(&mut tuple, index, part));
            arguments.splice(..parts, [tuple]);
        }
        let label = self.label_argument();
        let named = columns.len() - usize::from(label.is_some());
        let number = self.row_argument().filter(|&at| at <= arguments.len() && arguments.len() < named);
        for at in number.into_iter().chain(label) {
            arguments.insert(at.min(arguments.len()), "0".to_owned());
        }
        let keys: Vec<usize> = (0..columns.len().min(arguments.len()))
            .filter(|&at| columns[at].role == Role::Key && Some(at) != number)
            .collect();
        let cutoff = self.schema.cutoff().map(|var| var.index());
        // Of the rows that have the key: the first with the cutoff that is asked for, or else the first.
        let mut found: Option<Vec<Option<String>>> = None;
        let visit = |batch: Vec<Values>| {
            let is_named = |&row: &usize| keys.iter().all(|&at| batch[at].text(row).as_ref() == Some(&arguments[at]));
            (0..batch[0].rows()).filter(is_named).all(|row| {
                let spelled =
                    |(values, column): (&Values, &Column)| Some(self.schema.spelled(column.ty, &values.text(row)?));
                let cells: Vec<Option<String>> = batch.iter().zip(columns).map(spelled).collect();
                let is_meant =
                    cutoff.is_none_or(|at| arguments.get(at).is_none_or(|own| cells[at].as_ref() == Some(own)));
                if is_meant || found.is_none() {
                    found = Some(cells);
                }
                !is_meant
            })
        };
        let scanner = Scanner::new(storage.clone());
        scanner.visit(&scanner.pieces_of_predicate(self, RelationId::TARGET).await?, visit).await?;
        let Some(mut cells) = found else { return Ok(Some((arguments, false))) };
        number.into_iter().for_each(|at| arguments[at] = cells[at].take().unwrap_or_default());
        arguments.extend(cutoff.filter(|&at| at == arguments.len()).and_then(|at| cells[at].take()));
        Ok(Some((arguments, true)))
    }
}
