//! Where a file is: a local path or the URL of an object.

use std::path::{Path, PathBuf};

use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};
use url::Url;

use super::database;

const MEMORY: &str = "memory";
const SCHEMES: [&str; 7] = ["file", "s3", "gs", "az", "https", "http", MEMORY];

/// An absolute URL with no password and no `..`, and with a query only for a database or a web server. A local one prints as a path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Location(Url);

impl Location {
    /// Reads a URL, or a path relative to the working directory.
    pub fn parse(text: &str) -> Result<Self> {
        if text.contains("://") { Self::from_url(text) } else { Self::from_path(Path::new(text)) }
    }

    /// A local path, relative to the working directory.
    pub fn from_path(path: &Path) -> Result<Self> {
        let invalid = || Error::input(format!("`{}` is not a usable path", path.display()));
        let absolute = std::path::absolute(path).map_err(|_| invalid())?;
        // `..` after a symbolic link means the parent of what it points to.
        let parts: Vec<_> = absolute.components().collect();
        let resolved = match parts.iter().rposition(|part| *part == std::path::Component::ParentDir) {
            Some(last) => {
                let head: PathBuf = parts[..=last].iter().collect();
                head.canonicalize().unwrap_or(head).join(parts[last + 1..].iter().collect::<PathBuf>())
            }
            None => absolute,
        };
        Self::from_url(Url::from_file_path(resolved).map_err(|()| invalid())?.as_str())
    }

    /// The same as [`Location::parse`]. The password in a database's URL is kept for this process alone,
    /// and is in no location.
    #[doc(hidden)]
    pub fn parse_with_password(text: &str) -> Result<Self> {
        let Some((url, password)) = database::read_url(text)? else { return Self::parse(text) };
        password.into_iter().for_each(|password| database::remember_password(&url, password));
        Ok(Self(url))
    }

    /// The source whose tables are those that a [`super::Storage`] has been given.
    #[doc(hidden)]
    pub fn given() -> Self {
        Self(Url::parse(&format!("{MEMORY}://tables")).expect("it is a URL"))
    }

    /// Where the frame of this name is.
    pub(crate) fn of_frame(name: &str) -> Result<Self> {
        let mut location = Self::given();
        location.0.path_segments_mut().iter_mut().for_each(|segments| _ = segments.push(name));
        let is_usable = !name.is_empty() && location.frame_name().as_deref() == Some(name);
        is_usable.then_some(location).ok_or_else(|| Error::input(format!("{name:?} cannot be the name of a table")))
    }

    pub(crate) fn frame_name(&self) -> Option<String> {
        let name = self.0.path().strip_prefix('/').filter(|_| self.is_in_memory())?;
        Some(percent_encoding::percent_decode_str(name).decode_utf8_lossy().into_owned())
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        self.scheme() == MEMORY
    }

    fn from_url(text: &str) -> Result<Self> {
        match database::read_url(text)? {
            Some((url, None)) => return Ok(Self(url)),
            Some((url, Some(_))) => {
                return Err(Error::input(format!(
                    "the URL of {url} holds a password; it belongs in PGPASSWORD or ~/.pgpass"
                )));
            }
            None => {}
        }
        let mut url = Url::parse(text).map_err(|cause| Error::input(format!("a URL cannot be read: {cause}")))?;
        let has_query = url.query().is_some() && !url.scheme().starts_with("http");
        if !url.username().is_empty() || url.password().is_some() || has_query {
            let host = url.host_str().unwrap_or_default();
            return Err(Error::input(format!(
                "the URL for {host} holds credentials or a query; credentials belong in the environment"
            )));
        }
        if !SCHEMES.contains(&url.scheme()) {
            return Err(Error::input(format!(
                "{url}: unknown scheme; use a path, s3://, gs://, az://, https:// or postgres://"
            )));
        }
        if url.query().is_none()
            && let Ok(mut segments) = url.path_segments_mut()
        {
            segments.pop_if_empty();
        }
        Ok(Self(url))
    }

    /// Reads a URL, or a path relative to this folder.
    pub fn join(&self, text: &str) -> Result<Self> {
        if text.contains("://") {
            return Self::from_url(text);
        }
        if let Some(folder) = self.local_path() {
            return Self::from_path(&folder.join(text));
        }
        let mut url = self.without_web_query();
        if let Ok(mut segments) = url.path_segments_mut() {
            if text.starts_with('/') {
                segments.clear();
            }
            for segment in text.split('/').filter(|segment| !segment.is_empty()) {
                match segment {
                    ".." => segments.pop(),
                    name => segments.pop_if_empty().push(name),
                };
            }
        }
        Ok(Self(url))
    }

    /// As a task at some place names it. In a bucket, an absolute path would be one within that bucket.
    pub(crate) fn named_from(&self, task: &Self) -> String {
        if task.local_path().is_some() { self.to_string() } else { self.as_str().to_owned() }
    }

    /// The folder that holds this.
    #[must_use]
    pub fn parent(&self) -> Self {
        let mut url = self.without_web_query();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop();
        }
        Self(url)
    }

    /// The last part of the path.
    pub fn name(&self) -> String {
        self.key().ok().and_then(|key| key.filename().map(str::to_owned)).unwrap_or_default()
    }

    /// The path, if this is on the local file system.
    pub fn local_path(&self) -> Option<PathBuf> {
        (self.0.scheme() == "file").then(|| self.0.to_file_path().ok()).flatten()
    }

    /// The parts of the path below `folder`, if this is `folder` or lies within it.
    pub fn below(&self, folder: &Self) -> Option<Vec<String>> {
        if self.origin() != folder.origin() {
            return None;
        }
        let (key, prefix) = (self.key().ok()?, folder.key().ok()?);
        let parts = key.prefix_match(&prefix)?;
        Some(parts.map(|part| part.as_ref().to_owned()).collect())
    }

    /// The URL.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// Whether it is a PostgreSQL database.
    #[doc(hidden)]
    pub fn is_database(&self) -> bool {
        self.scheme() == database::SCHEME
    }

    /// A text without the query of any web URL in it, since that may be a signature.
    #[doc(hidden)]
    pub fn hide_queries(text: &str) -> String {
        let hide = |word: &str| match word.split_once('?') {
            Some((url, query)) if url.contains("http://") || url.contains("https://") => {
                format!("{url}?…{}", if query.ends_with(':') { ":" } else { "" })
            }
            _ => word.to_owned(),
        };
        text.split(' ').map(hide).collect::<Vec<_>>().join(" ")
    }

    pub(super) fn is_web(&self) -> bool {
        self.scheme().starts_with("http")
    }

    /// A query is about one file, and not about those beside it.
    fn without_web_query(&self) -> Url {
        let mut url = self.0.clone();
        url.set_query(self.0.query().filter(|_| !self.is_web()));
        url
    }

    pub(super) fn url(&self) -> &Url {
        &self.0
    }

    pub(super) fn scheme(&self) -> &str {
        self.0.scheme()
    }

    /// The scheme, and the bucket or host.
    pub(super) fn origin(&self) -> &str {
        &self.0[..url::Position::BeforePath]
    }

    pub(super) fn key(&self) -> Result<object_store::path::Path> {
        object_store::path::Path::from_url_path(self.0.path()).map_err(|cause| Error::input(format!("{self}: {cause}")))
    }

    /// Another object of the same store.
    pub(super) fn with_key(&self, key: &object_store::path::Path) -> Self {
        let mut url = self.0.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.clear().extend(key.as_ref().split('/'));
        }
        Self(url)
    }

    /// This location with local symbolic links resolved, as far as it exists.
    pub(super) fn real(&self) -> Result<Self> {
        let Some(path) = self.local_path() else { return Ok(self.clone()) };
        for ancestor in path.ancestors() {
            if let (Ok(real), Ok(rest)) = (ancestor.canonicalize(), path.strip_prefix(ancestor)) {
                return Self::from_path(&real.join(rest));
            }
        }
        Ok(self.clone())
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.local_path() {
            Some(path) => path.display().fmt(f),
            None => self.0.fmt(f),
        }
    }
}

impl std::str::FromStr for Location {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_relative_to_a_folder_in_any_store() {
        let folder = Location::parse("s3://bucket/tasks/one/task.toml").unwrap().parent();
        assert_eq!(folder.join("../data/a b#1.csv").unwrap().as_str(), "s3://bucket/tasks/data/a%20b%231.csv");
        assert_eq!(folder.join("links/").unwrap().as_str(), "s3://bucket/tasks/one/links");
        assert_eq!(folder.join("gs://other/x").unwrap().as_str(), "gs://other/x");
    }

    #[test]
    fn a_task_in_a_bucket_can_name_a_local_file() {
        let [file, task] = ["/data/a b.csv", "s3://bucket/task.toml"].map(|text| Location::parse(text).unwrap());
        assert_eq!(task.parent().join(&file.named_from(&task)), Ok(file));
    }

    #[test]
    fn a_folder_holds_only_whole_names_of_its_own_store() {
        let below = |a: &str, b: &str| Location::parse(a).unwrap().below(&Location::parse(b).unwrap());
        assert_eq!(below("s3://b/data/x/y", "s3://b/data/"), Some(vec!["x".to_owned(), "y".to_owned()]));
        assert_eq!(below("s3://b/database/x", "s3://b/data"), None);
        assert_eq!(below("s3://b/data/%2e%2e/x", "s3://b/data"), None);
        assert_eq!(below("s3://c/data/x", "s3://b/data"), None);
    }

    #[test]
    fn credentials_in_a_url_are_refused_and_not_repeated() {
        let error = Location::parse("https://me:hunter2@example.org/x").unwrap_err();
        assert!(error.message.contains("credentials") && !error.message.contains("hunter2"));
    }
}
