//! Files on a web server, of which nothing is asked but `GET`. If it serves no ranges, a file is copied to learn its
//! version, and read from the copy.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hasher};
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::{Error, ErrorKind, Result};
use http::header::{CONTENT_RANGE, ETAG, LAST_MODIFIED, RANGE};
use object_store::client::{HttpClient, HttpError, HttpErrorKind, HttpRequestBody, HttpResponse};
use tokio::sync::Mutex;

use super::errors::{changed, denied};
use super::retry::{Backoff, is_passing};
use super::{Body, Location, Object};

/// The copies of one server's files that are kept.
const MAX_COPIES: usize = 64;
/// How the version of a file begins if it is a hash of its bytes.
const HASHED: &str = "bytes:";

type Copies = VecDeque<(Object, std::fs::File)>;

#[derive(Debug)]
pub(super) struct Server {
    client: HttpClient,
    /// The latest first. It is held while one is made, so that readers of one file wait for each other.
    copies: Mutex<Copies>,
}

impl Server {
    pub(super) fn new(client: HttpClient) -> Self {
        Self { client, copies: Mutex::default() }
    }

    pub(super) async fn head(&self, location: &Location) -> Result<Option<Object>> {
        let Some(response) = self.get(location, 0..1).await? else { return Ok(None) };
        match response.status().as_u16() {
            206 => version(location, &response).map(Some),
            416 => Ok(Some(Object { location: location.clone(), size: 0, e_tag: None, modified: 0 })),
            _ => self.download(location, response, &mut *self.copies.lock().await).await.map(Some),
        }
    }

    /// The version that the file now has, and part of it.
    pub(super) async fn read(&self, object: &Object, range: Range<u64>) -> Result<(Object, Body)> {
        let location = &object.location;
        let get = async || self.get(location, range.clone()).await?.ok_or_else(|| changed(location));
        if !object.e_tag.as_ref().is_some_and(|tag| tag.starts_with(HASHED)) {
            let response = get().await?;
            let starts =
                header(&response, CONTENT_RANGE).is_some_and(|own| own.contains(&format!(" {}-", range.start)));
            if response.status() != 206 || !starts {
                return Err(changed(location));
            }
            let (now, location) = (version(location, &response)?, location.clone());
            let body = response.into_body().bytes_stream().map_err(move |cause| failed(&location, &cause));
            return Ok((now, body.boxed()));
        }
        let mut copies = self.copies.lock().await;
        if copies.iter().all(|(own, _)| own != object) {
            self.download(location, get().await?, &mut copies).await?;
        }
        let (_, file) = copies.iter_mut().find(|(own, _)| own == object).ok_or_else(|| changed(location))?;
        let mut bytes = Vec::new();
        let read = file.seek(SeekFrom::Start(range.start));
        read.and_then(|_| file.take(range.end - range.start).read_to_end(&mut bytes)).map_err(no_room(location))?;
        Ok((object.clone(), stream::iter([Ok(Bytes::from(bytes))]).boxed()))
    }

    /// Copies a whole file, from the start again each time that the transfer breaks off.
    async fn download(&self, location: &Location, mut response: HttpResponse, copies: &mut Copies) -> Result<Object> {
        let mut backoff = Backoff::default();
        while response.status() == 200 {
            match copy(location, response, copies).await {
                Err(error) if error.kind == ErrorKind::Unavailable && backoff.wait().await => {}
                outcome => return outcome,
            }
            response = self.get(location, 0..1).await?.ok_or_else(|| changed(location))?;
        }
        Err(Error::input(format!("{location}: the server says {}, and sends no whole file", response.status())))
    }

    /// None if there is no such file.
    async fn get(&self, location: &Location, range: Range<u64>) -> Result<Option<HttpResponse>> {
        let mut backoff = Backoff::default();
        loop {
            let request = http::Request::get(location.as_str())
                .header(RANGE, format!("bytes={}-{}", range.start, range.end - 1))
                .body(HttpRequestBody::empty())
                .map_err(|cause| Error::input(format!("{location}: {cause}")))?;
            let error = match self.client.execute(request).await {
                Ok(response) => match response.status() {
                    status if status.is_success() || status == 416 => return Ok(Some(response)),
                    status if status == 404 || status == 405 || status == 410 => return Ok(None),
                    status if status == 401 || status == 403 => return Err(denied(location)),
                    status if is_passing(status) => Error::unavailable(format!("{location}: the server says {status}")),
                    status => return Err(Error::input(format!("{location}: the server says {status}"))),
                },
                Err(cause) if cause.kind() == HttpErrorKind::Unknown => return Err(failed(location, &cause)),
                Err(cause) => failed(location, &cause),
            };
            if !backoff.wait().await {
                return Err(error);
            }
        }
    }
}

/// The version of the file that a partial response is from.
fn version(location: &Location, response: &HttpResponse) -> Result<Object> {
    let size = header(response, CONTENT_RANGE).and_then(|range| range.rsplit_once('/')?.1.parse().ok());
    let size = size.ok_or_else(|| Error::input(format!("{location}: the server does not say how long the file is")))?;
    let e_tag = header(response, ETAG).or(header(response, LAST_MODIFIED)).map(str::to_owned);
    Ok(Object { location: location.clone(), size, e_tag, modified: 0 })
}

/// Copies a whole response to a temporary file, in the place of any earlier copy.
async fn copy(location: &Location, response: HttpResponse, copies: &mut Copies) -> Result<Object> {
    let (mut file, mut hash, mut size) = (tempfile::tempfile().map_err(no_room(location))?, DefaultHasher::new(), 0);
    let mut body = response.into_body().bytes_stream();
    while let Some(bytes) = body.try_next().await.map_err(|cause| failed(location, &cause))? {
        file.write_all(&bytes).map_err(no_room(location))?;
        hash.write(&bytes);
        size += bytes.len() as u64;
    }
    let e_tag = Some(format!("{HASHED}{:x}", hash.finish()));
    let object = Object { location: location.clone(), size, e_tag, modified: 0 };
    copies.retain(|(own, _)| own.location != *location);
    copies.truncate(MAX_COPIES - 1);
    copies.push_front((object.clone(), file));
    Ok(object)
}

fn header(response: &HttpResponse, name: http::HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn failed(location: &Location, cause: &HttpError) -> Error {
    Error::unavailable(format!("{location}: {}", super::errors::deepest(cause)))
}

fn no_room(location: &Location) -> impl Fn(std::io::Error) -> Error {
    move |cause| {
        Error::input(format!("{location}: the server sends only whole files, and TMPDIR takes no copy: {cause}"))
    }
}
