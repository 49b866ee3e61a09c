//! Where the tables are.

use std::sync::Arc;

use arrow_array::RecordBatchReader;
use hornet_data::{Frame, Given, GivenTable, Location, Storage};
use hornet_logic::{Error, Result};

/// Tables in files, in a database, in memory, or in any mix of those.
///
/// ```
/// use std::sync::Arc;
///
/// use arrow_array::{ArrayRef, BooleanArray, Int64Array, RecordBatch, RecordBatchIterator};
/// use hornet_api::{Question, Session, Settings, Tables};
///
/// let table = |columns: Vec<(&str, ArrayRef)>| {
///     let batch = RecordBatch::try_from_iter(columns).unwrap();
///     RecordBatchIterator::new([Ok(batch.clone())], batch.schema())
/// };
/// let members = table(vec![
///     ("member_id", Arc::new(Int64Array::from_iter_values(0..60))),
///     ("left", Arc::new(BooleanArray::from_iter((0..60).map(|id| Some(id % 3 == 0))))),
/// ]);
/// let complaints = table(vec![("member_id", Arc::new(Int64Array::from_iter_values((0..60).step_by(3))))]);
/// let tables = Tables::new().with_batches("members", members)?.with_batches("complaints", complaints)?;
///
/// let session = Session::new();
/// let model = session.learn(&session.task(&tables, &Question::target("members.left"))?, &Settings::new())?;
/// assert_eq!(Vec::from_iter(model.rules()), ["member_left_true(Member) :- complaints(Member)."]);
/// # Ok::<(), hornet_api::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Tables(Given);

impl Tables {
    /// No tables yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Those of a folder or a bucket, of a database, or of one file. Nothing is read yet.
    pub fn open(path_or_url: &str) -> Result<Self> {
        Location::parse_with_password(path_or_url).map(Self::from)
    }

    /// These and one that is in memory, in the place of any of its name. Its values are not copied.
    pub fn with_batches(self, name: &str, batches: impl RecordBatchReader) -> Result<Self> {
        let schema = batches.schema();
        let batches = batches.collect::<Result<Vec<_>, _>>().map_err(|cause| Error::input(cause.to_string()));
        let frame = batches.and_then(|batches| Frame::new(schema, &batches));
        let frame = frame.map_err(|error| error.at(format!("table `{name}`")))?;
        Ok(self.with(name, GivenTable::Frame(Arc::new(frame))))
    }

    /// These and one that is in a file, a folder of parts or a database, in the place of any of its name.
    pub fn with_location(self, name: &str, path_or_url: &str) -> Result<Self> {
        Ok(self.with(name, GivenTable::At(Location::parse_with_password(path_or_url)?)))
    }

    fn with(mut self, name: &str, table: GivenTable) -> Self {
        self.0.tables.insert(name.to_owned(), table);
        self
    }

    /// Where they are listed.
    pub(crate) fn source(&self) -> Location {
        self.0.rest.clone().filter(|_| self.0.tables.is_empty()).unwrap_or_else(Location::given)
    }

    /// A place among them that other processes can read too, unless one of them is in memory.
    pub(crate) fn shared_place(&self) -> Option<Location> {
        let place = |table: &GivenTable| if let GivenTable::At(place) = table { Some(place.clone()) } else { None };
        let places: Vec<Location> = self.0.tables.values().map(place).collect::<Option<_>>()?;
        self.0.rest.clone().or(places.into_iter().next())
    }

    /// A new one each time, since connections to a store end with the threads of the call that opened them.
    pub(crate) fn storage(&self) -> Storage {
        Storage::default().with_given(self.0.clone())
    }
}

#[doc(hidden)]
impl From<Location> for Tables {
    fn from(source: Location) -> Self {
        Self(Given { rest: Some(source), ..Given::default() })
    }
}
