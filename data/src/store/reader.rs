//! A stored file as [`std::io::Read`], for parsers that run on a blocking thread.

use std::io;

use bytes::{Buf, Bytes};
use tokio::runtime::Handle;

use super::{Object, Storage};

/// The first request is small, since some passes want only the first lines.
const FIRST_REQUEST: u64 = 128 * 1024;
const LARGEST_REQUEST: u64 = 4 << 20;

#[derive(Clone)]
pub(crate) struct BlockingReader {
    runtime: Handle,
    storage: Storage,
    object: Object,
    fetched: u64,
    buffer: Bytes,
}

impl BlockingReader {
    pub(crate) fn new(storage: &Storage, object: &Object) -> Self {
        Self {
            runtime: Handle::current(),
            storage: storage.clone(),
            object: object.clone(),
            fetched: 0,
            buffer: Bytes::new(),
        }
    }
}

impl io::Read for BlockingReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.buffer.is_empty() {
            let end = self.object.size.min(self.fetched + (4 * self.fetched).clamp(FIRST_REQUEST, LARGEST_REQUEST));
            self.buffer = self
                .runtime
                .block_on(self.storage.read_range(&self.object, self.fetched..end))
                .map_err(io::Error::other)?;
            self.fetched = end;
        }
        let length = into.len().min(self.buffer.len());
        self.buffer.copy_to_slice(&mut into[..length]);
        Ok(length)
    }
}
