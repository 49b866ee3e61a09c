//! Describes a source of tables, with no declarations, and writes the task for it.

mod account;
mod joins;
mod keys;
mod leaks;
pub(crate) mod names;
mod profile;
mod render;
mod spots;
mod target;
mod times;
mod views;

use hornet_logic::database::Predicts;
use hornet_logic::{Error, Result};

pub use account::Account;

use crate::sources::Catalog;
use crate::{Dataset, Dialect, Location, Storage, Task};
use profile::Table;
use spots::Stated;

/// What to make a task of.
#[derive(Clone, Debug)]
pub struct Question {
    /// A folder of tables, one table, a SQLite file or a database.
    pub source: Location,
    /// `table`, `table.column`, or `table.column=value,value`.
    pub target: String,
    /// The target table's column that holds each example's cutoff time.
    pub cutoff: Option<String>,
    /// As `table.column`, the columns that say when each row became known.
    pub times: Vec<String>,
    /// How delimited files are written, where they do not show it.
    pub dialect: Dialect,
}

/// What the user states of the tables, as the flags of these names spell it.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// `table.column,column`.
    pub keys: Vec<String>,
    /// `table.column,column=parent.column,column`.
    pub joins: Vec<String>,
    /// `table` or `table.column`.
    pub ignored: Vec<String>,
    /// `table.column`.
    pub used: Vec<String>,
    /// The name of the target in rules that the task is for. It shows whether a yes/no label is a constant in their head.
    pub head: Option<String>,
    /// Whether the target is a column of which each row is to get one value, and what that is if it is not to be guessed.
    pub label: Option<Option<Predicts>>,
    /// Whether a label of two classes is learned as a target: the one that means yes, or else the rarer.
    pub has_two_classes_as_target: bool,
    /// Whether a label such as `NA` is a class, and does not stand for a missing one.
    pub has_literal_labels: bool,
}

/// A table and a column of it.
type Spot = (usize, usize);

/// Writes the task file, and returns warnings.
pub async fn init(storage: &Storage, question: &Question, output: &Location) -> Result<Vec<String>> {
    let (text, account) = describe(storage, question, &Hints::default(), output).await?;
    storage.write(output, text).await?;
    Ok(account.warnings)
}

/// The text of the task, for a file at `output`, and an account of all that was found.
#[doc(hidden)]
pub async fn describe(
    storage: &Storage,
    question: &Question,
    hints: &Hints,
    output: &Location,
) -> Result<(String, Account)> {
    let catalog = Catalog::new(storage);
    let mut account = Account::default();
    let mut tables = read_tables(&catalog, question, hints, output, &mut account).await?;
    // What was named may be among what could not be read.
    let stated = Stated::parse(&tables, question, hints).map_err(|error| account.explain(error))?;
    let target = &stated.target;
    target.check(&tables[target.table])?;
    account.two_classes.clone_from(&target.two_classes);
    let mut keys = keys::Keys::infer(&tables, &stated, &mut account);
    keys.harmonise(&mut tables);
    keys.complete(&tables, &stated);
    times::check(&tables, &keys, &stated)?;
    let times = times::infer(&tables, &keys, &stated, &mut account);
    let copies = leaks::find(&tables, &keys, &times, &stated, &mut account);
    let views = views::Views::new(&tables, &keys, &times, &stated, &copies, &mut account)?;
    let text = render::task(&views, question, output)?;

    // What cannot be read is refused now, while there is no task file to replace.
    Dataset::resolve_in(&catalog, &Task::parse(output, text.as_bytes())?, 0).await?;
    Ok((text, account))
}

async fn read_tables(
    catalog: &Catalog,
    question: &Question,
    hints: &Hints,
    output: &Location,
    account: &mut Account,
) -> Result<Vec<Table>> {
    let listing = catalog.list(&question.source, &question.dialect).await?;
    let is_ours = |name: &str| question.source.join(name).is_ok_and(|location| location == *output);
    listing
        .skipped
        .into_iter()
        .filter(|(name, _)| !is_ours(name))
        .for_each(|(name, cause)| account.leave_out(name, cause));
    let ignored = spots::Ignored::parse(&listing.tables, &hints.ignored)?;
    let is_alone = listing.tables.len() == 1;
    let mut tables = Vec::new();
    for found in listing.tables {
        let name = found.name.clone();
        let is_asked_for = is_alone
            || spots::strip_name(&question.target, &name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        // Notes come in files of text, and a view or a table of a database may be closed to this user.
        let is_optional =
            found.is_view || found.place.member.is_some() || found.place.location.name().ends_with(".txt");
        match ignored.columns_of(&name) {
            None => account.leave_out(name, "is named by --ignore"),
            // Its rows are those of other tables, and its columns may be their labels.
            Some(_) if found.is_view && !is_asked_for && !spots::mentions(hints, &name) => {
                account.leave_out(name.clone(), format!("is a view; --use {name} takes it in"));
            }
            Some(ignored) => match Table::read(catalog, found, &question.dialect, &ignored, account).await {
                Err(error) if is_optional && !is_asked_for && error.kind == hornet_logic::ErrorKind::Input => {
                    account.leave_out(name, format!("cannot be read as a table: {error}"));
                }
                Err(error) if !is_asked_for => {
                    return Err(Error {
                        message: format!("{error}; or leave the table out with --ignore {name}"),
                        ..error
                    });
                }
                table => tables.push(table?),
            },
        }
    }
    Ok(tables)
}
