//! Files as protobuf. A wide table serves many relations, so its files are listed once, and each
//! relation says only which columns it takes from them.

use hornet_logic::Result;

use super::{all, enumeration, malformed, origins, pb, required, size};
use crate::Location;
use crate::catalog::{Encoding, File};
use crate::delimited::{Format, Header, Layout};
use crate::sources::{Container, Member};
use crate::store::Object;

/// The lists of files that have been given an index.
pub(super) type Written<'a> = Vec<&'a [File]>;
/// The lists of files of a message, as yet without origins.
pub(super) type Read = [Vec<File>];

/// The index of the list with these files, whatever their origins. It is added if it is new.
pub(super) fn index_of<'a>(files: &'a [File], lists: &mut Written<'a>) -> usize {
    let is_same = |(a, b): (&File, &File)| {
        let File { object, encoding, rows, origins: _, owner, deleted } = a;
        (object, encoding, rows, owner, deleted) == (&b.object, &b.encoding, &b.rows, &b.owner, &b.deleted)
    };
    let known = lists.iter().position(|list| list.len() == files.len() && list.iter().zip(files).all(is_same));
    known.unwrap_or_else(|| {
        lists.push(files);
        lists.len() - 1
    })
}

pub(super) fn write_list(files: &[File]) -> pb::FileList {
    let write = |file: &File| {
        let File { object: Object { location, size, e_tag, modified }, encoding, rows, origins: _, owner, deleted } =
            file;
        let encoding = match encoding.clone() {
            Encoding::Parquet => None,
            Encoding::Frame => Some(pb::file::Encoding::Frame(true)),
            Encoding::Delimited(Format { encoding, layout: Layout { delimiter, skip_lines, header }, nulls }) => {
                Some(pb::file::Encoding::Delimited(pb::Delimited {
                    encoding,
                    delimiter: delimiter.into(),
                    skip_lines: skip_lines as u64,
                    nulls,
                    header: write_header(header),
                }))
            }
            Encoding::Cells(Member { container, name, columns, nulls, skip_rows }) => {
                Some(pb::file::Encoding::Member(pb::Member {
                    container: write_container(container),
                    name,
                    columns,
                    nulls,
                    skip_rows: skip_rows.map(|rows| rows as u64),
                }))
            }
        };
        pb::File {
            location: location.as_str().to_owned(),
            size: *size,
            e_tag: e_tag.clone(),
            modified: *modified,
            encoding,
            deleted: deleted.clone(),
            rows: *rows,
            owner: owner.map(|column| column as u64),
        }
    };
    pb::FileList { files: files.iter().map(write).collect() }
}

pub(super) fn read_list(message: pb::FileList) -> Result<Vec<File>> {
    all(message.files, |file| {
        let encoding = match file.encoding {
            None => Encoding::Parquet,
            Some(pb::file::Encoding::Frame(_)) => Encoding::Frame,
            Some(pb::file::Encoding::Delimited(pb::Delimited { encoding, delimiter, skip_lines, nulls, header })) => {
                let layout = Layout {
                    delimiter: delimiter.try_into().map_err(malformed)?,
                    skip_lines: size(skip_lines)?,
                    header: read_header(header)?,
                };
                Encoding::Delimited(Format { encoding, layout, nulls })
            }
            Some(pb::file::Encoding::Member(pb::Member { container, name, columns, nulls, skip_rows })) => {
                Encoding::Cells(Member {
                    container: read_container(container)?,
                    name,
                    columns,
                    nulls,
                    skip_rows: skip_rows.map(size).transpose()?,
                })
            }
        };
        let location = read_location(&file.location)?;
        Ok(File {
            object: Object { location, size: file.size, e_tag: file.e_tag, modified: file.modified },
            encoding,
            rows: file.rows,
            origins: Vec::new(),
            owner: file.owner.map(size).transpose()?,
            deleted: file.deleted,
        })
    })
}

pub(super) fn write_readings(files: &[File]) -> Vec<pb::Reading> {
    let reading = |run: &[File]| pb::Reading {
        files: run.len() as u64,
        origins: run[0].origins.iter().map(origins::write).collect(),
    };
    files.chunk_by(|a, b| a.origins == b.origins).map(reading).collect()
}

/// The files of a list, with the origins that these readings give them.
pub(super) fn read_readings(mut list: &[File], readings: Vec<pb::Reading>) -> Result<Vec<File>> {
    let mut files = Vec::with_capacity(list.len());
    for reading in readings {
        let origins = all(reading.origins, origins::read)?;
        let run = required(list.split_off(..size(reading.files)?), "files for a reading")?;
        files.extend(run.iter().map(|file| File { origins: origins.clone(), ..file.clone() }));
    }
    if !list.is_empty() {
        return Err(malformed("it has no reading for a file"));
    }
    Ok(files)
}

/// The URL as it was written. `Location::parse` would tidy it.
pub(super) fn read_location(url: &str) -> Result<Location> {
    serde_json::from_value(url.into()).map_err(malformed)
}

enumeration!(write_header, read_header, Header, Header {
    (Header::Named) => Named,
    (Header::Absent) => Absent,
    (Header::AfterRowNames) => AfterRowNames,
});

enumeration!(write_container, read_container, Container, Container {
    (Container::Sqlite) => Sqlite,
    (Container::Workbook) => Workbook,
    (Container::JsonLines) => JsonLines,
    (Container::Postgres) => Postgres,
});
