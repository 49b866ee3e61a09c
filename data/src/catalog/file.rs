//! A file as one predicate reads it.

use serde::{Deserialize, Serialize};

use super::Kind;
use crate::delimited::{self, Spelling};
use crate::sources::Member;
use crate::store::Object;

/// The name of the last column of a prepared relation.
pub(crate) const OWNER: &str = "hornet_owner";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct File {
    pub(crate) object: Object,
    pub(crate) encoding: Encoding,
    /// Deleted rows included.
    pub(crate) rows: u64,
    /// One for each argument.
    pub(crate) origins: Vec<Origin>,
    /// In prepared data, the column that says which example each row belongs to.
    pub(crate) owner: Option<usize>,
    /// The rows that its table no longer has, as a serialised Roaring treemap, or nothing.
    #[serde(default)]
    pub(crate) deleted: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Encoding {
    Parquet,
    Delimited(delimited::Format),
    Cells(Member),
    /// Arrow batches in memory.
    Frame,
}

/// Where the values of an argument come from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Origin {
    /// A column of the file. The spelling applies to all but Parquet.
    Column(usize, Spelling),
    /// One value for the whole file, as a `name=value` folder above it gives.
    Partition(Option<String>),
    /// A field of a column of structs, by its place at each depth.
    Field(usize, Vec<usize>),
    /// `first`, and `step` more for each row.
    Counter { first: i64, step: i64 },
    /// Text in which some words are NULL. A cell in the spelling is made standard, and any other stays as it is.
    Respelled { of: Box<Origin>, spelling: Spelling, nulls: Vec<String> },
    /// Several values as one text.
    Tuple(Vec<Origin>),
    /// The time of the row with this key, in one of a data set's parents.
    Parent { key: Box<Origin>, kind: Kind, parent: usize },
    /// The latest of several times.
    Latest(Vec<Origin>),
}

impl Origin {
    pub(crate) fn respelled<'a>(self, spelling: Spelling, nulls: impl IntoIterator<Item = &'a str>) -> Self {
        let nulls: Vec<String> = nulls.into_iter().map(str::to_owned).collect();
        if spelling == Spelling::Text && nulls.is_empty() {
            self
        } else {
            Self::Respelled { of: Box::new(self), spelling, nulls }
        }
    }

    /// This origin and all that it is made of.
    pub(crate) fn parts(&self) -> Vec<&Self> {
        let inner = match self {
            Self::Respelled { of, .. } | Self::Parent { key: of, .. } => std::slice::from_ref(&**of),
            Self::Tuple(parts) | Self::Latest(parts) => parts,
            _ => &[],
        };
        std::iter::once(self).chain(inner.iter().flat_map(Self::parts)).collect()
    }
}

impl File {
    /// The columns of the file that its origins need, each once.
    pub(crate) fn columns(&self) -> Vec<(usize, Spelling)> {
        let mut columns =
            Vec::from_iter(self.origins.iter().flat_map(Origin::parts).filter_map(|origin| match *origin {
                Origin::Column(column, spelling) => Some((column, spelling)),
                Origin::Field(column, _) => Some((column, Spelling::Text)),
                _ => None,
            }));
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}
