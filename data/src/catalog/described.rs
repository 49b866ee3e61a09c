//! A file with all of its columns.

use std::collections::HashMap;
use std::sync::OnceLock;

use datafusion::arrow::datatypes::{DataType, Field, Fields};
use hornet_logic::{Error, Result, nearest};

use super::{Dating, Encoding, File, Footer, OWNER, Origin, Stored};
use crate::delimited::{self, Dialect, Spelling};
use crate::errors::{in_file, warn_once};
use crate::store::{BlockingReader, Object};
use crate::{Frame, Location, Storage};

const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

pub(crate) struct Described {
    pub(crate) object: Object,
    pub(crate) encoding: Encoding,
    pub(crate) rows: u64,
    /// The file's own, then those of its Hive partition.
    pub(crate) columns: Vec<FileColumn>,
    /// Those that have only a name and no position: the fields of structs, and an index that pandas keeps in the footer.
    pub(crate) more: Vec<FileColumn>,
    pub(crate) owner: Option<usize>,
    pub(crate) deleted: Vec<u8>,
    /// The first column of each name, counting on through `more`.
    by_name: OnceLock<HashMap<String, usize>>,
}

#[derive(Clone)]
pub(crate) struct FileColumn {
    pub(crate) name: String,
    pub(crate) stored: Stored,
    /// Where its values are, as the file has them.
    pub(crate) raw: Origin,
    /// Whether it lies within a struct or an object.
    pub(crate) is_field: bool,
    pub(super) dating: Dating,
}

impl Described {
    pub(crate) fn new(object: Object, encoding: Encoding, rows: u64, columns: Vec<FileColumn>) -> Self {
        Self {
            object,
            encoding,
            rows,
            columns,
            more: Vec::new(),
            owner: None,
            deleted: Vec::new(),
            by_name: OnceLock::new(),
        }
    }

    pub(crate) async fn parquet(storage: &Storage, object: Object) -> Result<Self> {
        let footer = Footer::read(storage, &object).await?;
        let rows = footer.metadata.file_metadata().num_rows().cast_unsigned();
        let mut file = Self::new(object, Encoding::Parquet, rows, Vec::new());
        file.more.extend(footer.range_index().map(|(name, first, step)| FileColumn {
            raw: Origin::Counter { first, step },
            ..FileColumn::new(name, 0, Stored::Integer)
        }));
        for (index, field) in footer.stated.fields().iter().enumerate() {
            let stored = match field.data_type() {
                DataType::UInt64 if footer.fits_signed(index) => Stored::Integer,
                _ if footer.is_of_unknown_type(index) => {
                    Stored::Unsupported("values of a type that Arrow does not have".to_owned())
                }
                other => Stored::of(other),
            };
            file.add_column(field, stored, Dating::of_parquet(&footer, index));
        }
        file.owner = file.columns.pop_if(|last| last.name == OWNER).map(|_| file.columns.len());
        Ok(file)
    }

    pub(crate) fn frame(location: &Location, frame: &Frame) -> Self {
        let object = Object { location: location.clone(), size: 0, e_tag: None, modified: 0 };
        let mut file = Self::new(object, Encoding::Frame, frame.rows(), Vec::new());
        for (index, field) in frame.schema.fields().iter().enumerate() {
            let stored = match field.data_type() {
                DataType::UInt64 if frame.fits_signed(index) => Stored::Integer,
                other => Stored::of(other),
            };
            file.add_column(field, stored, Dating::of_frame(frame, index));
        }
        file
    }

    /// Adds the next column of Arrow data, and the fields of a struct.
    fn add_column(&mut self, field: &Field, stored: Stored, dating: Dating) {
        let index = self.columns.len();
        let stored = match field.data_type() {
            DataType::Struct(fields) => {
                add_fields(&mut self.more, field.name(), fields, index, &[]);
                Stored::Struct
            }
            _ if self.rows == 0 => Stored::Nothing,
            _ => stored,
        };
        self.columns.push(FileColumn { dating, ..FileColumn::new(field.name().clone(), index, stored) });
    }

    pub(crate) async fn delimited(storage: &Storage, object: Object, dialect: &Dialect) -> Result<Self> {
        let reader = BlockingReader::new(storage, &object);
        let dialect = dialect.clone();
        let survey = tokio::task::spawn_blocking(move || delimited::survey(|| reader.clone(), &dialect));
        let survey = survey.await.map_err(Error::internal)?.map_err(|error| in_file(error, &object.location))?;
        survey.warnings.iter().for_each(|warning| warn_once(&object.location, warning));
        let columns = survey.names.into_iter().zip(survey.profiles).enumerate();
        let columns =
            columns.map(|(index, (name, profile))| FileColumn::new(name, index, Stored::Cells(Box::new(profile))));
        Ok(Self::new(object, Encoding::Delimited(survey.format), survey.rows, columns.collect()))
    }

    /// Adds a column for each `name=value` folder between a table's own and this file.
    pub(crate) fn add_partitions(&mut self, table: &Location) {
        for folder in self.object.location.parent().below(table).unwrap_or_default() {
            if let Some((name, value)) =
                folder.split_once('=').filter(|(name, _)| self.columns.iter().all(|column| column.name != *name))
            {
                let value = (value != HIVE_NULL)
                    .then(|| percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned());
                self.columns.push(FileColumn::partition(name.to_owned(), value));
            }
        }
    }

    /// The columns that a description can name, an index first.
    pub(crate) fn named_columns(&self) -> impl Iterator<Item = &FileColumn> {
        let own = self.columns.iter().filter(|column| !matches!(column.stored, Stored::Struct));
        self.more
            .iter()
            .filter(|column| !column.is_field)
            .chain(own)
            .chain(self.more.iter().filter(|column| column.is_field))
    }

    /// The first column of this name.
    pub(crate) fn find(&self, name: &str) -> Option<&FileColumn> {
        let all = || self.columns.iter().chain(&self.more);
        let by_name = self.by_name.get_or_init(|| {
            all().map(|column| column.name.clone()).zip(0..).collect::<Vec<_>>().into_iter().rev().collect()
        });
        all().nth(*by_name.get(name)?)
    }

    /// The position of the one column with this name.
    pub(crate) fn column(&self, name: &str) -> Result<usize> {
        let names = || self.columns.iter().map(|column| column.name.as_str());
        if names().filter(|other| *other == name).count() > 1 {
            return Err(Error::input(format!("{} has several columns named `{name}`", self.object.location)));
        }
        names().position(|other| other == name).ok_or_else(|| no_column(&self.object.location, name, names()))
    }

    /// One of its columns, as an error names it.
    pub(crate) fn place(&self, column: &FileColumn) -> String {
        format!("column `{}` of {}", column.name, self.object.location)
    }

    /// This file, read for these origins.
    pub(crate) fn reading(&self, origins: Vec<Origin>) -> File {
        let Self { object, encoding, rows, owner, deleted, .. } = self;
        File {
            object: object.clone(),
            encoding: encoding.clone(),
            rows: *rows,
            origins,
            owner: *owner,
            deleted: deleted.clone(),
        }
    }
}

impl FileColumn {
    /// The file's `index`th column.
    pub(crate) fn new(name: String, index: usize, stored: Stored) -> Self {
        Self {
            name,
            dating: Dating::of_stored(&stored),
            stored,
            raw: Origin::Column(index, Spelling::Text),
            is_field: false,
        }
    }

    /// A column with one value for the whole file.
    pub(crate) fn partition(name: String, value: Option<String>) -> Self {
        Self { raw: Origin::Partition(value.clone()), ..Self::new(name, 0, Stored::Folder(value)) }
    }

    pub(crate) fn named(self, name: String) -> Self {
        Self { name, ..self }
    }

    /// This column, whose text is known to be dates.
    pub(crate) fn of_dates(self) -> Self {
        Self { dating: Dating::Any, ..self }
    }

    pub(crate) fn set_stored(&mut self, stored: Stored) {
        self.dating = Dating::of_stored(&stored);
        self.stored = stored;
    }

    pub(crate) fn is_partition(&self) -> bool {
        matches!(self.stored, Stored::Folder(_))
    }

    /// How to read this column as numbers, or else as keys, where nothing says what it holds.
    pub(crate) fn origin(&self, as_number: bool) -> Result<Origin> {
        self.stored.check_usable().map_err(|error| Error::input(format!("{error}; give it the type \"_\"")))?;
        Ok(match &self.stored {
            Stored::Cells(profile) => self.spelled(if as_number { profile.as_number()? } else { profile.as_key()? }),
            _ => self.raw.clone(),
        })
    }

    pub(super) fn spelled(&self, spelling: Spelling) -> Origin {
        match self.raw {
            Origin::Column(index, _) => Origin::Column(index, spelling),
            ref other => other.clone(),
        }
    }
}

pub(super) fn no_column<'a>(table: &Location, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let hint = nearest(name, known).map(|near| format!("; did you mean `{near}`?"));
    Error::input(format!("{table} has no column `{name}`{}", hint.unwrap_or_default()))
}

fn add_fields(columns: &mut Vec<FileColumn>, name: &str, fields: &Fields, column: usize, path: &[usize]) {
    for (index, field) in fields.iter().enumerate() {
        let name = format!("{name}.{}", field.name());
        let path = [path, &[index]].concat();
        match field.data_type() {
            DataType::Struct(inner) => add_fields(columns, &name, inner, column, &path),
            ty => columns.push(FileColumn {
                raw: Origin::Field(column, path),
                is_field: true,
                ..FileColumn::new(name, 0, Stored::of(ty))
            }),
        }
    }
}
