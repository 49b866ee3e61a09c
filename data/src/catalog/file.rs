//! What one file holds.

use datafusion::arrow::datatypes::DataType;
use hornet_logic::{Error, Result, canonical_integer};
use serde::{Deserialize, Serialize};

use super::{Dating, Footer};
use crate::delimited::{self, Dialect, Profile, Spelling};
use crate::errors::in_file;
use crate::store::{BlockingReader, Object};
use crate::{Location, Storage};

/// The name of the last column of a prepared relation.
pub(crate) const OWNER: &str = "hornet_owner";
const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// A file as one predicate reads it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct File {
    pub(crate) object: Object,
    pub(crate) encoding: Encoding,
    pub(crate) rows: u64,
    /// One for each argument.
    pub(crate) origins: Vec<Origin>,
    /// In prepared data, the column that says which example each row belongs to.
    pub(crate) owner: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Encoding {
    Parquet,
    Delimited(delimited::Format),
}

/// Where the values of an argument come from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Origin {
    /// A column of the file. The spelling applies to delimited text.
    Column(usize, Spelling),
    /// A `name=value` folder above the file.
    Partition(Option<String>),
}

/// A file with all of its columns.
pub(crate) struct Described {
    pub(crate) object: Object,
    pub(crate) encoding: Encoding,
    pub(crate) rows: u64,
    /// The file's own, then those of its Hive partition.
    pub(crate) columns: Vec<FileColumn>,
    pub(crate) owner: Option<usize>,
}

pub(crate) struct FileColumn {
    pub(crate) name: String,
    pub(crate) stored: Stored,
    pub(super) dating: Dating,
}

/// What a column holds.
#[derive(Clone, Debug)]
pub(crate) enum Stored {
    Integer,
    /// Integers that may not fit 64 signed bits.
    WideInteger,
    Fraction,
    Text,
    Date,
    Timestamp,
    Boolean,
    /// Only NULLs, or no rows.
    Nothing,
    /// Delimited text, which states no type.
    Cells(Box<Profile>),
    /// A Hive partition, which states no type either.
    Folder(Option<String>),
    Unsupported(DataType),
}

impl Described {
    /// A column, as an error names it.
    pub(crate) fn place(&self, column: usize) -> String {
        format!("column `{}` of {}", self.columns[column].name, self.object.location)
    }

    pub(super) async fn read(storage: &Storage, object: Object, table: &Location, dialect: &Dialect) -> Result<Self> {
        let location = object.location.clone();
        let is_parquet = location.name().ends_with(".parquet")
            || storage.read_range(&object, 0..object.size.min(4)).await? == "PAR1";
        let mut file = if is_parquet {
            Self::parquet(storage, object).await?
        } else {
            Self::delimited(storage, object, dialect).await?
        };
        for folder in location.parent().below(table).unwrap_or_default() {
            if let Some((name, value)) =
                folder.split_once('=').filter(|(name, _)| file.columns.iter().all(|column| column.name != *name))
            {
                let value = (value != HIVE_NULL)
                    .then(|| percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned());
                file.columns.push(FileColumn::untyped(name.to_owned(), Stored::Folder(value)));
            }
        }
        Ok(file)
    }

    async fn parquet(storage: &Storage, object: Object) -> Result<Self> {
        let footer = Footer::read(storage, &object).await?;
        let rows = footer.metadata.file_metadata().num_rows().cast_unsigned();
        let columns = footer.stated.fields().iter().enumerate().map(|(column, field)| {
            let stored = match field.data_type() {
                _ if rows == 0 => Stored::Nothing,
                DataType::UInt64 if footer.fits_signed(column) => Stored::Integer,
                other => Stored::of(other),
            };
            FileColumn { name: field.name().clone(), stored, dating: Dating::of_parquet(&footer, column) }
        });
        let mut columns: Vec<FileColumn> = columns.collect();
        let owner = columns.pop_if(|last| last.name == OWNER).map(|_| columns.len());
        Ok(Self { columns, owner, object, encoding: Encoding::Parquet, rows })
    }

    async fn delimited(storage: &Storage, object: Object, dialect: &Dialect) -> Result<Self> {
        let reader = BlockingReader::new(storage, &object);
        let dialect = dialect.clone();
        let survey = tokio::task::spawn_blocking(move || delimited::survey(|| reader.clone(), &dialect));
        let survey = survey.await.map_err(Error::internal)?.map_err(|error| in_file(error, &object.location))?;
        if let Some(warning) = survey.warning {
            tracing::warn!("{}: {warning}", object.location);
        }
        let column = |(name, profile): (String, Profile)| FileColumn::untyped(name, Stored::Cells(Box::new(profile)));
        let columns = survey.names.into_iter().zip(survey.profiles).map(column).collect();
        Ok(Self { object, encoding: Encoding::Delimited(survey.format), rows: survey.rows, columns, owner: None })
    }
}

impl FileColumn {
    fn untyped(name: String, stored: Stored) -> Self {
        Self { name, dating: Dating::of_untyped(&stored), stored }
    }

    pub(crate) fn is_partition(&self) -> bool {
        matches!(self.stored, Stored::Folder(_))
    }

    /// How to read this column, the file's `index`th, as numbers or else as keys.
    pub(crate) fn origin(&self, index: usize, as_number: bool) -> Result<Origin> {
        let spelling = match &self.stored {
            Stored::Folder(value) => return Ok(Origin::Partition(value.clone())),
            Stored::Unsupported(ty) => {
                return Err(Error::input(format!("values of type {ty} cannot be used; give it the type \"_\"")));
            }
            Stored::Cells(profile) if as_number => profile.as_number()?,
            Stored::Cells(profile) => profile.as_key()?,
            _ => Spelling::Text,
        };
        Ok(Origin::Column(index, spelling))
    }
}

impl Stored {
    pub(crate) fn is_integer(&self) -> bool {
        match self {
            Self::Integer | Self::Nothing => true,
            Self::Cells(profile) => profile.not_an_integer().is_none(),
            Self::Folder(value) => value.as_deref().is_none_or(|value| canonical_integer(value).is_some()),
            _ => false,
        }
    }

    /// Whether it can be read as numbers, dates included.
    pub(crate) fn is_numeric(&self) -> bool {
        let is_spelled = matches!(self, Self::Cells(profile) if profile.as_number().is_ok());
        is_spelled
            || self.is_integer()
            || matches!(self, Self::WideInteger | Self::Fraction | Self::Date | Self::Timestamp)
    }

    pub(crate) fn is_date(&self) -> bool {
        matches!(self, Self::Date | Self::Timestamp)
            || matches!(self, Self::Cells(profile) if matches!(profile.as_number(), Ok(Spelling::Date(_))))
    }

    fn of(ty: &DataType) -> Self {
        use DataType as T;
        match ty {
            T::Dictionary(_, values) => Self::of(values),
            T::UInt64 | T::Decimal128(19.., 0) | T::Decimal256(_, 0) => Self::WideInteger,
            T::Decimal32(_, 0) | T::Decimal64(_, 0) | T::Decimal128(_, 0) => Self::Integer,
            ty if ty.is_integer() => Self::Integer,
            ty if ty.is_numeric() => Self::Fraction,
            T::Utf8
            | T::LargeUtf8
            | T::Utf8View
            | T::Binary
            | T::LargeBinary
            | T::BinaryView
            | T::FixedSizeBinary(_) => Self::Text,
            T::Date32 | T::Date64 => Self::Date,
            T::Timestamp(..) => Self::Timestamp,
            T::Boolean => Self::Boolean,
            T::Null => Self::Nothing,
            other => Self::Unsupported(other.clone()),
        }
    }
}
