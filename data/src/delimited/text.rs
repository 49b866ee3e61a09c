//! Bytes as text: gzip, zstd, byte-order marks, UTF-16 and legacy code pages.

use std::io::{self, BufRead, BufReader, Read};

pub(super) use encoding_rs::Encoding;
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use flate2::bufread::MultiGzDecoder;
use hornet_logic::{Error, Result};

use crate::Location;
use crate::errors::warn_once;

const HEAD_BYTES: u64 = 64 * 1024;

/// A text file, such as a task or a Prolog program, in whatever way it was saved.
pub fn decode_text(bytes: &[u8], max_bytes: u64) -> Result<String> {
    decode(bytes, max_bytes, detect(|| bytes, None)?.0)
}

/// The same for the bytes of a file, which is named in any error, and in a warning if its encoding has to be assumed.
pub fn decode_file(location: &Location, bytes: &[u8], max_bytes: u64) -> Result<String> {
    let decoded = detect(|| bytes, None).and_then(|(encoding, warning)| {
        warning
            .iter()
            .for_each(|warning| warn_once(location, &format!("{warning}; if it is another, save it as UTF-8")));
        decode(bytes, max_bytes, encoding)
    });
    decoded.map_err(|error| error.at(location))
}

fn decode(bytes: &[u8], max_bytes: u64, encoding: &'static Encoding) -> Result<String> {
    let mut text = String::new();
    Decoded::new(bytes, encoding)?.take(max_bytes + 1).read_to_string(&mut text).map_err(from_io)?;
    if text.len() as u64 > max_bytes {
        return Err(Error::input(format!("larger than the {} MiB that such a file may have", max_bytes >> 20)));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The encoding of a file, with a warning if it had to be assumed.
pub(super) fn detect<R: Read>(
    open: impl Fn() -> R,
    setting: Option<&str>,
) -> Result<(&'static Encoding, Option<String>)> {
    let mut bytes = BufReader::new(Unzipped::new(open())?);
    let head = bytes.fill_buf().map_err(from_io)?;
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match (Encoding::for_bom(head), setting) {
        (Some((marked, _)), _) => marked,
        (None, Some(label)) => Encoding::for_label(label.as_bytes()).ok_or_else(|| {
            Error::input(format!("csv.encoding `{label}` is unknown; try utf-8, windows-1252 or shift_jis"))
        })?,
        _ if zeros(1) * 4 > head.len() && zeros(0) * 8 < zeros(1) => UTF_16LE,
        _ if zeros(0) * 4 > head.len() && zeros(1) * 8 < zeros(0) => UTF_16BE,
        _ if head.contains(&0) || head.starts_with(b"PK\x03\x04") => {
            return Err(Error::input("this is neither Parquet nor text; save it as one of them"));
        }
        _ => return utf8_or_legacy(bytes),
    };
    Ok((encoding, None))
}

fn utf8_or_legacy(bytes: impl BufRead) -> Result<(&'static Encoding, Option<String>)> {
    let mut bytes = bytes;
    let mut chunk = Vec::new();
    let mut lines = 1;
    loop {
        chunk.clear();
        bytes.by_ref().take(HEAD_BYTES).read_to_end(&mut chunk).map_err(from_io)?;
        // Finish the character in which the chunk ends.
        while let Some(&next @ 0x80..0xc0) = bytes.fill_buf().map_err(from_io)?.first()
            && chunk.len() < HEAD_BYTES as usize + 3
        {
            chunk.push(next);
            bytes.consume(1);
        }
        let valid = Encoding::utf8_valid_up_to(&chunk);
        lines += chunk[..valid].iter().filter(|&&byte| byte == b'\n').count();
        if valid < chunk.len() {
            let warning = format!("line {lines} is not UTF-8, so the file is read as windows-1252");
            return Ok((WINDOWS_1252, Some(warning)));
        }
        if chunk.is_empty() {
            return Ok((UTF_8, None));
        }
    }
}

/// A file as UTF-8.
pub(super) struct Decoded<R>(DecodeReaderBytes<Unzipped<R>, Vec<u8>>);

impl<R: Read> Decoded<R> {
    pub(super) fn new(source: R, encoding: &'static Encoding) -> Result<Self> {
        Ok(Self(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(Unzipped::new(source)?)))
    }

    /// The first whole lines.
    pub(super) fn head(self) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.take(HEAD_BYTES).read_to_end(&mut head).map_err(from_io)?;
        if head.len() as u64 == HEAD_BYTES {
            head.truncate(head.iter().rposition(|byte| b"\r\n".contains(byte)).unwrap_or(head.len()));
        }
        Ok(head)
    }
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

/// A file without its compression.
pub(crate) enum Unzipped<R> {
    Plain(BufReader<R>),
    Gzip(Box<MultiGzDecoder<BufReader<R>>>),
    Zstd(zstd::Decoder<'static, BufReader<R>>),
}

impl<R: Read> Unzipped<R> {
    pub(crate) fn new(source: R) -> Result<Self> {
        let mut source = BufReader::new(source);
        Ok(match source.fill_buf().map_err(from_io)? {
            [0x1f, 0x8b, ..] => Self::Gzip(Box::new(MultiGzDecoder::new(source))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Self::Zstd(zstd::Decoder::with_buffer(source).map_err(from_io)?),
            _ => Self::Plain(source),
        })
    }
}

impl<R: Read> Read for Unzipped<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(source) => source.read(buffer),
            Self::Gzip(source) => source.read(buffer),
            Self::Zstd(source) => source.read(buffer),
        }
    }
}

/// Recovers an error of ours that travelled inside an I/O error.
pub(crate) fn from_io(cause: io::Error) -> Error {
    cause.downcast().unwrap_or_else(|cause| Error::input(format!("cannot be read: {cause}")))
}
