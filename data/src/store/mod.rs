//! Local files and object stores behind one interface.

mod connect;
mod database;
mod location;
mod reader;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use hornet_logic::hash::{mix, mix_text};
use hornet_logic::{Error, ErrorKind, Result};
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

pub(crate) use database::{Session, failed};
pub use location::Location;
pub(crate) use reader::BlockingReader;

/// The client retries failed requests itself; these attempts are for bodies that break off.
const BODY_ATTEMPTS: u32 = 4;

/// Every read and write of a process goes through this, so it is where roots are enforced.
#[derive(Clone, Debug, Default)]
pub struct Storage {
    clients: Arc<Mutex<HashMap<String, Arc<dyn ObjectStore>>>>,
    roots: Arc<[Location]>,
    bytes_read: Arc<AtomicU64>,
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

    /// The bytes fetched so far.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    pub(crate) fn count_read(&self, bytes: usize) {
        self.bytes_read.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    /// Fails if the location is outside the roots.
    pub fn check(&self, location: &Location) -> Result<()> {
        if self.roots.is_empty() {
            return Ok(());
        }
        let real = location.real()?;
        if self.roots.iter().any(|root| real.below(root).is_some()) {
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

    /// Removes a file.
    pub(crate) async fn delete(&self, location: &Location) -> Result<()> {
        let (store, key) = self.open(location)?;
        store.delete(&key).await.map_err(|cause| describe(location, &cause))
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
            None if location.scheme().starts_with("http") => Ok(Vec::new()),
            None => self.list(location).await,
        }
    }

    /// All files below a folder, in order of name.
    pub async fn list(&self, folder: &Location) -> Result<Vec<Object>> {
        let (store, key) = self.open(folder)?;
        let listing = store.list(Some(&key)).map_ok(|meta| Object::new(folder.with_key(&meta.location), meta));
        let mut objects: Vec<Object> = listing.try_collect().await.map_err(|cause| describe(folder, &cause))?;
        objects.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(objects)
    }

    /// Part of a file, if it is still the same version.
    pub(crate) async fn read_range(&self, object: &Object, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let (store, key) = self.open(&object.location)?;
        let mut attempt = 0;
        let cause = loop {
            let options = GetOptions { range: Some(range.clone().into()), ..GetOptions::default() };
            let response = match store.get_opts(&key, options).await {
                Ok(response) => response,
                Err(cause) => break cause,
            };
            if !object.is(&Object::new(object.location.clone(), response.meta.clone())) {
                return Err(changed(&object.location));
            }
            attempt += 1;
            match response.bytes().await {
                Ok(bytes) => {
                    self.count_read(bytes.len());
                    return Ok(bytes);
                }
                Err(cause) if attempt == BODY_ATTEMPTS => break cause,
                Err(_) => tokio::time::sleep(Duration::from_millis(50 << attempt)).await,
            }
        };
        // A file that has shrunk or gone fails in its own ways.
        match self.head(&object.location).await {
            Ok(now) if !now.as_ref().is_some_and(|now| object.is(now)) => Err(changed(&object.location)),
            _ => Err(describe(&object.location, &cause)),
        }
    }

    pub(crate) async fn head(&self, location: &Location) -> Result<Option<Object>> {
        let (store, key) = self.open(location)?;
        if key.as_ref().is_empty() {
            return Ok(None);
        }
        match store.head(&key).await {
            Ok(meta) => Ok(Some(Object::new(location.clone(), meta))),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(cause) => {
                // Some S3 servers answer a question about a folder with an error of their own.
                let listing = store.list(Some(&key)).try_next().await;
                if matches!(listing, Ok(Some(meta)) if meta.location != key) {
                    Ok(None)
                } else {
                    Err(describe(location, &cause))
                }
            }
        }
    }

    pub(crate) fn open(&self, location: &Location) -> Result<(Arc<dyn ObjectStore>, Path)> {
        self.check(location)?;
        if location.is_database() {
            return Err(Error::input(format!("{location}: is a database, and a file or a folder is needed here")));
        }
        let mut clients = self.clients.lock();
        if !clients.contains_key(location.origin()) {
            clients.insert(location.origin().to_owned(), connect::connect(location)?);
        }
        Ok((Arc::clone(&clients[location.origin()]), location.key()?))
    }
}

impl Object {
    fn new(location: Location, meta: ObjectMeta) -> Self {
        let e_tag = meta.e_tag.map(|tag| tag.trim_matches('"').to_owned());
        Self { location, size: meta.size, e_tag, modified: meta.last_modified.timestamp() }
    }

    /// Folds this version into a hash.
    pub(crate) fn mix(&self, hash: u64) -> u64 {
        let hash = mix_text(mix_text(hash, self.location.as_str()), self.e_tag.as_deref().unwrap_or_default());
        mix(mix(hash, self.size), self.modified.cast_unsigned())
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

pub(crate) fn changed(location: &Location) -> Error {
    Error::input(format!("{location}: changed while the job ran; run it again once the data is at rest"))
}

fn not_found(location: &Location) -> Error {
    Error::input(format!("{location}: no such file or folder"))
}

pub(crate) fn describe(location: &Location, cause: &object_store::Error) -> Error {
    use object_store::Error::{Generic, NotFound, PermissionDenied, Unauthenticated};
    match cause {
        NotFound { .. } => not_found(location),
        PermissionDenied { .. } | Unauthenticated { .. } => {
            Error::input(format!("{location}: access denied; check the credentials"))
        }
        Generic { source, .. } if location.scheme() == "file" => Error::input(format!("{location}: {source}")),
        Generic { source, .. } => {
            // The body of an error from S3 can quote the access key and the signature.
            let text = source.to_string();
            let summary = text.split('<').next().unwrap_or_default().trim_end_matches([':', ' ']);
            let refused = ["400 Bad Request", "401 Unauthorized", "403 Forbidden", "404 Not Found"]
                .iter()
                .any(|status| summary.contains(status));
            Error::new(
                if refused { ErrorKind::Input } else { ErrorKind::Unavailable },
                format!("{location}: {summary}"),
            )
        }
        other => Error::input(format!("{location}: {other}")),
    }
}
