//! Local files and object stores behind one interface.

mod connect;
mod database;
mod errors;
mod location;
mod reader;
mod retry;
mod settings;
mod web;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use hornet_logic::{Error, ErrorKind, Result};
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

pub use connect::cryptography;
pub(crate) use database::{Session, failed};
use errors::not_found;
pub(crate) use errors::{changed, describe};
pub use location::Location;
pub(crate) use reader::BlockingReader;
pub use retry::OUTAGE;
use retry::{Backoff, Connector};

use crate::Given;

/// A question about a file that takes longer than this may be one about a folder, which some S3 servers answer with an
/// error that is tried again.
const SLOW_HEAD: Duration = Duration::from_secs(1);

/// The bytes of a file as they arrive.
type Body = BoxStream<'static, Result<Bytes>>;

/// Every read and write of a process goes through this, so it is where roots are enforced.
#[derive(Clone, Debug, Default)]
pub struct Storage {
    clients: Arc<Mutex<HashMap<String, Arc<dyn ObjectStore>>>>,
    web_servers: Arc<Mutex<HashMap<String, Arc<web::Server>>>>,
    roots: Arc<[Location]>,
    /// Folders that are refused even within the roots.
    reserved: Arc<[Location]>,
    is_patient: bool,
    given: Arc<Given>,
    bytes_read: Arc<AtomicU64>,
    /// The count of the storage that this one is a part of.
    all_bytes_read: Option<Arc<AtomicU64>>,
}

/// One version of a file. Reading it fails if the file has changed since.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Object {
    /// Where it is.
    pub location: Location,
    /// Its length in bytes.
    pub size: u64,
    pub(crate) e_tag: Option<String>,
    pub(crate) modified: i64,
}

impl Storage {
    /// A storage that refuses all that lies outside these folders, if there are any.
    pub fn within(roots: &[Location]) -> Result<Self> {
        Ok(Self { roots: roots.iter().map(Location::real).collect::<Result<_>>()?, ..Self::default() })
    }

    /// The same, waiting out an outage even of a cloud's store that it has not reached before.
    #[doc(hidden)]
    #[must_use]
    pub fn patient(self) -> Self {
        Self { is_patient: true, ..self }
    }

    /// The same, refusing the folders in which the coordinator keeps its jobs.
    #[doc(hidden)]
    pub fn reserving(self, folders: &[Location]) -> Result<Self> {
        Ok(Self { reserved: folders.iter().map(Location::real).collect::<Result<_>>()?, ..self })
    }

    /// The same, with these tables at [`Location::given`].
    #[doc(hidden)]
    #[must_use]
    pub fn with_given(self, given: Given) -> Self {
        Self { given: Arc::new(given), ..self }
    }

    pub(crate) fn given(&self) -> &Given {
        &self.given
    }

    /// A part of this storage that also counts its own bytes.
    #[doc(hidden)]
    #[must_use]
    pub fn metered(&self) -> Self {
        Self { bytes_read: Arc::default(), all_bytes_read: Some(Arc::clone(&self.bytes_read)), ..self.clone() }
    }

    /// The bytes fetched so far.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    pub(crate) fn count_read(&self, bytes: usize) {
        for count in self.all_bytes_read.iter().chain([&self.bytes_read]) {
            count.fetch_add(bytes as u64, Ordering::Relaxed);
        }
    }

    /// Fails if the location is outside the roots.
    pub fn check(&self, location: &Location) -> Result<()> {
        if self.roots.is_empty() && self.reserved.is_empty() {
            return Ok(());
        }
        let real = location.real()?;
        let is_within = |folders: &[Location]| folders.iter().any(|folder| real.below(folder).is_some());
        if is_within(&self.reserved) {
            return Err(Error::input(format!("{location}: the coordinator keeps its --state there")));
        }
        if self.roots.is_empty() || is_within(&self.roots) {
            return Ok(());
        }
        Err(Error::input(format!("{location}: outside the folders that the operator allows with --data-root")))
    }

    /// A whole file.
    pub async fn read(&self, location: &Location) -> Result<Bytes> {
        self.read_if_present(location).await?.ok_or_else(|| not_found(location))
    }

    /// A whole file, if there is one.
    pub async fn read_if_present(&self, location: &Location) -> Result<Option<Bytes>> {
        match self.head(location).await? {
            Some(object) => self.read_range(&object, 0..object.size).await.map(Some),
            None => Ok(None),
        }
    }

    /// Replaces a file atomically: a reader sees the old bytes or the new.
    pub async fn write(&self, location: &Location, bytes: impl Into<Bytes>) -> Result<()> {
        let (store, key) = self.open(location)?;
        store.put(&key, bytes.into().into()).await.map(drop).map_err(|cause| describe(location, &cause))
    }

    /// Writes a file atomically unless it exists, and says whether it did.
    pub async fn create(&self, location: &Location, bytes: impl Into<Bytes>) -> Result<bool> {
        let (store, key) = self.open(location)?;
        match store.put_opts(&key, bytes.into().into(), PutMode::Create.into()).await {
            Ok(_) => Ok(true),
            Err(object_store::Error::AlreadyExists { .. } | object_store::Error::Precondition { .. }) => Ok(false),
            Err(cause) => Err(describe(location, &cause)),
        }
    }

    /// Removes a file, if there is one.
    #[doc(hidden)]
    pub async fn delete(&self, location: &Location) -> Result<()> {
        let (store, key) = self.open(location)?;
        match store.delete(&key).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(cause) => Err(describe(location, &cause)),
        }
    }

    /// The file at this location, or the files in the folder there, in order of name. Names that
    /// begin with `.` or `_`, such as `_SUCCESS`, are passed over.
    pub async fn files(&self, location: &Location) -> Result<Vec<Object>> {
        visible(location, self.entries(location).await?)
    }

    /// The same, with those that are passed over.
    pub(crate) async fn entries(&self, location: &Location) -> Result<Vec<Object>> {
        match self.head(location).await? {
            Some(object) => Ok(vec![object]),
            None if location.is_web() => Ok(Vec::new()),
            None => self.list(location).await,
        }
    }

    /// All files below a folder, in order of name.
    pub async fn list(&self, folder: &Location) -> Result<Vec<Object>> {
        let (store, key) = self.open(folder)?;
        let listing = store.list(Some(&key)).map_ok(|meta| Object::new(folder.with_key(&meta.location), meta));
        let mut objects: Vec<Object> = listing.try_collect().await.map_err(|cause| describe(folder, &cause))?;
        objects.sort_by(|a, b| a.location.cmp(&b.location));
        // Tools mark a folder in an object store with an empty object of its name.
        let is_marker = |object: &Object| {
            let within = format!("{}/", object.location.as_str());
            let next = objects.get(objects.partition_point(|own| own.location.as_str() < within.as_str()));
            !object.location.name().contains('.') || next.is_some_and(|own| own.location.as_str().starts_with(&within))
        };
        let is_file = |object: &&Object| object.size > 0 || folder.scheme() == "file" || !is_marker(object);
        Ok(objects.iter().filter(is_file).cloned().collect())
    }

    /// Part of a file, if it is still the same version. A transfer that breaks off goes on from where it was.
    pub(crate) async fn read_range(&self, object: &Object, mut range: Range<u64>) -> Result<Bytes> {
        let (mut parts, mut backoff) = (Vec::new(), Backoff::default());
        while !range.is_empty() {
            let mut body = self.fetch(object, range.clone()).await?;
            let error = loop {
                match body.next().await {
                    Some(Ok(bytes)) => {
                        self.count_read(bytes.len());
                        range.start += bytes.len() as u64;
                        parts.push(bytes);
                        backoff = Backoff::default();
                    }
                    Some(Err(error)) => break error,
                    None => break Error::input(format!("{}: the file is cut short", object.location)),
                }
            };
            if !range.is_empty() && (error.kind != ErrorKind::Unavailable || !backoff.wait().await) {
                return Err(self.blamed(object, error).await);
            }
        }
        Ok(if let [only] = &parts[..] { only.clone() } else { parts.concat().into() })
    }

    async fn fetch(&self, object: &Object, range: Range<u64>) -> Result<Body> {
        let location = object.location.clone();
        let (now, body) = if location.is_web() {
            self.web_server(&location)?.read(object, range).await?
        } else {
            let (store, key) = self.open(&location)?;
            let response = match store.get_opts(&key, GetOptions::new().with_range(Some(range))).await {
                Ok(response) => response,
                Err(cause) => return Err(self.blamed(object, describe(&location, &cause)).await),
            };
            let now = Object::new(location.clone(), response.meta.clone());
            // A local file is read at once, and not in the small pieces of a stream.
            let body = match location.scheme() {
                "file" => futures::stream::once(response.bytes()).boxed(),
                _ => response.into_stream(),
            };
            (now, body.map_err(move |cause| describe(&location, &cause)).boxed())
        };
        if object.is(&now) { Ok(body) } else { Err(changed(&object.location)) }
    }

    /// A file that has shrunk or gone fails in its own ways.
    async fn blamed(&self, object: &Object, error: Error) -> Error {
        match tokio::time::timeout(SLOW_HEAD, self.head(&object.location)).await {
            Ok(Ok(now)) if !now.as_ref().is_some_and(|now| object.is(now)) => changed(&object.location),
            _ => error,
        }
    }

    /// The file at a location. A folder is none.
    pub(crate) async fn head(&self, location: &Location) -> Result<Option<Object>> {
        if location.is_web() {
            return self.web_server(location)?.head(location).await;
        }
        let (store, key) = self.open(location)?;
        if key.as_ref().is_empty() {
            return Ok(None);
        }
        let is_folder = async || {
            let mut within = store.list(Some(&key)).try_filter(|meta| std::future::ready(meta.location != key));
            matches!(within.try_next().await, Ok(Some(_)))
        };
        let is_local = location.scheme() == "file";
        let head = if is_local {
            store.head(&key).await
        } else {
            let is_folder = async {
                tokio::time::sleep(SLOW_HEAD).await;
                is_folder().await
            };
            tokio::select! {
                head = store.head(&key) => head,
                true = is_folder => return Ok(None),
            }
        };
        match head {
            Ok(meta) if meta.size == 0 && !is_local && is_folder().await => Ok(None),
            Ok(meta) => Ok(Some(Object::new(location.clone(), meta))),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(cause) => match describe(location, &cause) {
                error if error.kind == ErrorKind::Input && is_folder().await => Ok(None),
                error => Err(error),
            },
        }
    }

    pub(crate) fn open(&self, location: &Location) -> Result<(Arc<dyn ObjectStore>, Path)> {
        self.check(location)?;
        if location.is_database() {
            return Err(Error::input(format!("{location}: is a database, and a file or a folder is needed here")));
        }
        if location.is_in_memory() {
            return Err(Error::input(format!("{location}: only the program that holds a table in memory can read it")));
        }
        if location.url().query().is_some() {
            return Err(Error::input(format!("{location}: a URL with a query can only be read")));
        }
        let mut clients = self.clients.lock();
        if !clients.contains_key(location.origin()) {
            clients.insert(
                location.origin().to_owned(),
                connect::connect(location, Connector { awaits_first_answer: self.is_patient })?,
            );
        }
        Ok((Arc::clone(&clients[location.origin()]), location.key()?))
    }

    fn web_server(&self, location: &Location) -> Result<Arc<web::Server>> {
        self.check(location)?;
        let mut servers = self.web_servers.lock();
        if !servers.contains_key(location.origin()) {
            let server = web::Server::new(connect::web_client(location)?);
            servers.insert(location.origin().to_owned(), Arc::new(server));
        }
        Ok(Arc::clone(&servers[location.origin()]))
    }
}

impl Object {
    fn new(location: Location, meta: ObjectMeta) -> Self {
        let e_tag = match (location.scheme(), meta.last_modified.timestamp_subsec_micros()) {
            // A local tag has the inode, which differs between mounts. Some of those keep only whole seconds.
            ("file", 0) => None,
            ("file", _) => Some(meta.last_modified.timestamp_micros().to_string()),
            _ => meta.e_tag.map(|tag| tag.trim_matches('"').to_owned()),
        };
        Self { location, size: meta.size, e_tag, modified: meta.last_modified.timestamp() }
    }

    /// Whether two sightings are of one version. Not every listing has ETags.
    pub(crate) fn is(&self, other: &Self) -> bool {
        let same_version = match (&self.e_tag, &other.e_tag) {
            (Some(one), Some(other)) => one == other,
            _ => self.modified == other.modified,
        };
        self.location == other.location && self.size == other.size && same_version
    }
}

/// Those of the entries at a location that hold data. There is at least one.
pub(crate) fn visible(location: &Location, mut objects: Vec<Object>) -> Result<Vec<Object>> {
    let hidden = |part: &String| part.starts_with(['.', '_']) && !part.contains('=');
    objects.retain(|object| {
        object.location == *location
            || object.size > 0 && !object.location.below(location).is_some_and(|parts| parts.iter().any(hidden))
    });
    match location.local_path() {
        _ if !objects.is_empty() => Ok(objects),
        Some(path) if path.is_dir() => Err(Error::input(format!("{location}: the folder holds no tables"))),
        _ => Err(not_found(location)),
    }
}
