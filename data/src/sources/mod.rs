//! Where tables are kept: files of several formats, folders of them, Delta tables, databases and memory.
//!
//! Each is described in the same terms, and so is scanned by the same `TableProvider`.

mod cells;
mod delta;
mod frame;
mod given;
mod json_lines;
mod listing;
mod postgres;
mod sqlite;
mod workbook;

use std::collections::HashMap;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::database::Join;
use hornet_logic::{Error, Result, nearest};
use parking_lot::Mutex;

pub(crate) use cells::{Container, Member};
pub use frame::Frame;
pub(crate) use frame::Run;
pub use given::{Given, GivenTable, list_columns};
pub(crate) use listing::{is_table_file, stem};

use crate::catalog::{Described, Encoding, Stored};
use crate::errors::in_file;
use crate::store::{Object, Session, visible};
use crate::{Dialect, Location, Storage};

/// Files described at once.
const CONCURRENCY: usize = 16;

/// Describes tables, each once, and all those of one database from one snapshot.
pub(crate) struct Catalog {
    pub(crate) storage: Storage,
    described: Mutex<HashMap<(Place, String), Arc<Parts>>>,
    sessions: tokio::sync::Mutex<HashMap<Location, Arc<Session>>>,
}

/// Where one table is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub(crate) location: Location,
    /// Its name there, if that is a database or a workbook.
    pub(crate) member: Option<String>,
}

/// The files of one table. There is at least one.
pub(crate) struct Parts {
    pub(crate) files: Vec<Described>,
    /// Whether they are one version of a table that may change meanwhile.
    pub(crate) is_snapshot: bool,
}

/// A table that a source has, and what the source declares of it.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) name: String,
    pub(crate) place: Place,
    pub(crate) schema: Option<String>,
    pub(crate) key: Vec<String>,
    /// One with no `to` refers to its parent's key.
    pub(crate) joins: Vec<Join>,
    pub(crate) is_view: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Parquet,
    Delimited,
    Other(Container),
}

impl Catalog {
    pub(crate) fn new(storage: &Storage) -> Self {
        Self { storage: storage.clone(), described: Mutex::default(), sessions: Default::default() }
    }

    /// The files of a table, with their columns.
    pub(crate) async fn describe(&self, place: &Place, dialect: &Dialect) -> Result<Arc<Parts>> {
        let [whole, own] =
            [Place::of(place.location.clone()), place.clone()].map(|place| (place, format!("{dialect:?}")));
        let has_members =
            |parts: &Parts| matches!(&parts.files[0].encoding, Encoding::Cells(member) if !member.name.is_empty());
        let known = |key| self.described.lock().get(key).cloned();
        if let Some(parts) = known(&own).or_else(|| known(&whole).filter(|parts| !has_members(parts))) {
            return Ok(parts);
        }
        let parts = Arc::new(self.read(place, dialect).await?);
        self.described.lock().insert(if has_members(&parts) { own } else { whole }, Arc::clone(&parts));
        Ok(parts)
    }

    /// The transactions that keep its snapshots open.
    pub(crate) async fn sessions(&self) -> Vec<Arc<Session>> {
        self.sessions.lock().await.values().cloned().collect()
    }

    async fn read(&self, Place { location, member }: &Place, dialect: &Dialect) -> Result<Parts> {
        if let Some(frame) = self.storage.given().frame(location) {
            return Ok(Parts { files: vec![Described::frame(location, frame)], is_snapshot: true });
        }
        if location.is_database() {
            let file = postgres::describe(&*self.session(location).await?, location, member.as_deref()).await?;
            return Ok(Parts { files: vec![file], is_snapshot: true });
        }
        let entries = self.storage.entries(location).await?;
        if delta::is_table(location, &entries) {
            return Ok(Parts { files: delta::describe(&self.storage, location, &entries).await?, is_snapshot: true });
        }
        if let Some(cause) = listing::refusal(location, &entries) {
            return Err(Error::input(format!("{location}: {cause}")));
        }
        let files = visible(location, entries)?.into_iter();
        let files: Vec<_> = files.map(|object| self.file(object, location, member.as_deref(), dialect)).collect();
        let mut files: Vec<Described> = stream::iter(files).buffered(CONCURRENCY).try_collect().await?;
        share_spellings(&mut files);
        Ok(Parts { files, is_snapshot: false })
    }

    async fn file(
        &self,
        object: Object,
        table: &Location,
        member: Option<&str>,
        dialect: &Dialect,
    ) -> Result<Described> {
        let location = object.location.clone();
        let mut file = match self.format(&object).await? {
            Format::Parquet => Described::parquet(&self.storage, object).await?,
            Format::Delimited => Described::delimited(&self.storage, object, dialect).await?,
            Format::Other(container) => {
                let (storage, member, dialect) = (self.storage.clone(), member.map(str::to_owned), dialect.clone());
                let survey = move || cells::survey(&storage, object, container, member.as_deref(), &dialect);
                blocking(survey).await.map_err(|error| in_file(error, &location))?
            }
        };
        file.add_partitions(table);
        Ok(file)
    }

    async fn format(&self, object: &Object) -> Result<Format> {
        let ending = listing::ending(&object.location.name());
        if ending == "parquet" {
            return Ok(Format::Parquet);
        }
        let start = self.storage.read_range(object, 0..object.size.min(16)).await?;
        Ok(match ending.as_str() {
            _ if start.starts_with(b"PAR1") => Format::Parquet,
            _ if start == sqlite::MAGIC[..] => Format::Other(Container::Sqlite),
            "jsonl" | "ndjson" | "json" => Format::Other(Container::JsonLines),
            ending if workbook::ENDINGS.contains(&ending) => Format::Other(Container::Workbook),
            _ => Format::Delimited,
        })
    }

    async fn session(&self, location: &Location) -> Result<Arc<Session>> {
        let mut sessions = self.sessions.lock().await;
        if !sessions.contains_key(location) {
            sessions.insert(location.clone(), Arc::new(Session::open(&self.storage, location, None).await?));
        }
        Ok(Arc::clone(&sessions[location]))
    }
}

impl Place {
    pub(crate) fn of(location: Location) -> Self {
        Self { location, member: None }
    }
}

impl Parts {
    /// The names of the columns that can be used by name, in the order in which the files first have them.
    pub(crate) fn names(&self) -> Vec<&str> {
        let mut seen = std::collections::HashSet::new();
        let columns = self.files.iter().flat_map(Described::named_columns);
        columns.map(|column| column.name.as_str()).filter(|name| seen.insert(*name)).collect()
    }

    pub(crate) fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

impl Found {
    fn new(name: String, place: Place) -> Self {
        Self { name, place, schema: None, key: Vec::new(), joins: Vec::new(), is_view: false }
    }
}

/// Where one part can be read in two ways, another part of the table decides.
fn share_spellings(files: &mut [Described]) {
    let mut settings: HashMap<String, Dialect> = HashMap::new();
    for column in files.iter().skip(usize::from(files.len() == 1)).flat_map(|file| &file.columns) {
        if let Stored::Cells(profile) = &column.stored {
            let known = settings.entry(column.name.clone()).or_default();
            *known = known.or(&profile.without_missing().settings());
        }
    }
    for column in files.iter_mut().flat_map(|file| &mut file.columns) {
        if let (Stored::Cells(profile), Some(settings)) = (&column.stored, settings.get(&column.name)) {
            column.set_stored(Stored::Cells(Box::new(profile.decided_by(settings))));
        }
    }
}

/// Which of the tables in a database or a workbook is meant.
fn choose<'a>(names: &[&'a str], wanted: Option<&str>) -> Result<&'a str> {
    let exact = names.iter().find(|name| Some(**name) == wanted);
    let loose = || names.iter().find(|name| wanted.is_some_and(|wanted| name.eq_ignore_ascii_case(wanted)));
    match (exact.or_else(loose), names, wanted) {
        (Some(name), ..) | (None, [name], None) => Ok(name),
        (_, [], _) => Err(Error::input("holds no table")),
        (_, _, Some(wanted)) => Err(Error::input(format!(
            "has no table `{wanted}`; did you mean `{}`?",
            nearest(wanted, names.iter().copied()).unwrap_or_default()
        ))),
        (_, _, None) => {
            Err(Error::input(format!("holds several tables; name one of {} with `table`", names.join(", "))))
        }
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
}
