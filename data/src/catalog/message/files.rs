//! Files as protobuf. A wide table serves many relations, so its files are listed once, and each
//! relation says only which columns it takes from them.

use hornet_logic::Result;

use super::{all, enumeration, malformed, pb, required, size};
use crate::Location;
use crate::catalog::{Encoding, File, Origin};
use crate::delimited::{DateOrder, Decimal, Format, Layout, Spelling};
use crate::store::Object;

/// The lists of files that have been given an index.
pub(super) type Written<'a> = Vec<&'a [File]>;
/// The lists of files of a message, as yet without origins.
pub(super) type Read = [Vec<File>];

/// The index of the list with these files, whatever their origins. It is added if it is new.
pub(super) fn index_of<'a>(files: &'a [File], lists: &mut Written<'a>) -> usize {
    let is_same = |(a, b): (&File, &File)| {
        let File { object, encoding, rows, origins: _, owner } = a;
        (object, encoding, rows, owner) == (&b.object, &b.encoding, &b.rows, &b.owner)
    };
    let known = lists.iter().position(|list| list.len() == files.len() && list.iter().zip(files).all(is_same));
    known.unwrap_or_else(|| {
        lists.push(files);
        lists.len() - 1
    })
}

pub(super) fn write_list(files: &[File]) -> pb::FileList {
    let write = |file: &File| {
        let File { object: Object { location, size, e_tag, modified }, encoding, rows, origins: _, owner } = file;
        let delimited = match encoding {
            Encoding::Parquet => None,
            Encoding::Delimited(Format { encoding, layout: Layout { delimiter, skip_lines }, nulls }) => {
                Some(pb::Delimited {
                    encoding: encoding.clone(),
                    delimiter: u32::from(*delimiter),
                    skip_lines: *skip_lines as u64,
                    nulls: nulls.clone(),
                })
            }
        };
        pb::File {
            location: location.as_str().to_owned(),
            size: *size,
            e_tag: e_tag.clone(),
            modified: *modified,
            delimited,
            rows: *rows,
            owner: owner.map(|column| column as u64),
        }
    };
    pb::FileList { files: files.iter().map(write).collect() }
}

pub(super) fn read_list(message: pb::FileList) -> Result<Vec<File>> {
    all(message.files, |file| {
        let encoding = match file.delimited {
            None => Encoding::Parquet,
            Some(pb::Delimited { encoding, delimiter, skip_lines, nulls }) => {
                let layout =
                    Layout { delimiter: delimiter.try_into().map_err(malformed)?, skip_lines: size(skip_lines)? };
                Encoding::Delimited(Format { encoding, layout, nulls })
            }
        };
        let location = read_location(&file.location)?;
        Ok(File {
            object: Object { location, size: file.size, e_tag: file.e_tag, modified: file.modified },
            encoding,
            rows: file.rows,
            origins: Vec::new(),
            owner: file.owner.map(size).transpose()?,
        })
    })
}

pub(super) fn write_readings(files: &[File]) -> Vec<pb::Reading> {
    let origin = |origin: &Origin| {
        let kind = match origin {
            &Origin::Column(index, spelling) => {
                pb::origin::Kind::Column(pb::FileColumn { index: index as u64, spelling: write_spelling(spelling) })
            }
            Origin::Partition(value) => pb::origin::Kind::Partition(pb::Partition { value: value.clone() }),
        };
        pb::Origin { kind: Some(kind) }
    };
    let reading =
        |run: &[File]| pb::Reading { files: run.len() as u64, origins: run[0].origins.iter().map(origin).collect() };
    files.chunk_by(|a, b| a.origins == b.origins).map(reading).collect()
}

/// The files of a list, with the origins that these readings give them.
pub(super) fn read_readings(mut list: &[File], readings: Vec<pb::Reading>) -> Result<Vec<File>> {
    let origin = |origin: pb::Origin| match required(origin.kind, "kind of origin")? {
        pb::origin::Kind::Column(column) => Ok(Origin::Column(size(column.index)?, read_spelling(column.spelling)?)),
        pb::origin::Kind::Partition(partition) => Ok(Origin::Partition(partition.value)),
    };
    let mut files = Vec::with_capacity(list.len());
    for reading in readings {
        let origins = all(reading.origins, origin)?;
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

enumeration!(write_spelling, read_spelling, Spelling, Spelling {
    (Spelling::Text) => Text,
    (Spelling::Integer) => Integer,
    (Spelling::Number(Decimal::Point)) => DecimalPoint,
    (Spelling::Number(Decimal::Comma)) => DecimalComma,
    (Spelling::Date(DateOrder::Dmy)) => DayFirst,
    (Spelling::Date(DateOrder::Mdy)) => MonthFirst,
});
