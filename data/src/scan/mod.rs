//! Reads tables as DataFusion streams of typed columns, in pieces that can be skipped or read at once.

mod filter;
mod parquet;
mod reading;
pub(crate) mod time;
mod values;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::{Error, Result};
use parking_lot::Mutex;

use reading::Reading;
pub use values::{Bounds, Values};

use crate::catalog::{Encoding, File, Footer, Origin};
use crate::delimited::{self, Spelling};
use crate::errors::{from_datafusion, in_file, to_datafusion, unreadable};
use crate::filter::Filter;
use crate::store::BlockingReader;
use crate::{Dataset, Kind, Location, Source, Storage};

/// Small row groups are read together, up to this many rows, while a file is still this many pieces.
const PIECE_ROWS: u64 = 64 * 1024;
const MIN_PIECES: u64 = 128;
/// Footers fetched at once.
const CONCURRENCY: usize = 16;

/// Reads the tables of one data set, and remembers their Parquet footers.
pub struct Scanner {
    storage: Storage,
    context: Arc<TaskContext>,
    footers: Mutex<HashMap<Location, Footer>>,
}

/// A delimited file, or a run of a Parquet file's row groups.
#[derive(Clone)]
pub struct Piece {
    file: Arc<File>,
    readings: Vec<Reading>,
    filter: Option<Arc<Filter>>,
    row_groups: Option<(Footer, Range<usize>)>,
    /// Its rows.
    pub rows: u64,
    /// For each column, what its values lie between, if that is known.
    pub bounds: Vec<Option<Bounds>>,
    /// In prepared data, what the examples that all of its rows belong to lie between.
    pub owners: Option<Bounds>,
}

impl Scanner {
    /// A scanner over this storage.
    pub fn new(storage: Storage) -> Self {
        Self { storage, context: Arc::default(), footers: Mutex::default() }
    }

    /// The pieces of one of a data set's tables.
    pub async fn pieces(&self, dataset: &Dataset, source: &Source) -> Result<Vec<Piece>> {
        let mut readings = Reading::of_arguments(dataset, source.relation);
        readings.extend(source.filter.as_ref().map(Filter::kind).transpose()?.map(Reading::Plain));
        let owner = dataset.owner_type().map(|ty| dataset.kinds[ty.index()]);
        let filter = source.filter.clone().map(Arc::new);
        let pieces = self.split_all(&source.files, &readings, owner).await?;
        Ok(pieces.into_iter().map(|piece| Piece { filter: filter.clone(), ..piece }).collect())
    }

    pub(crate) async fn pieces_of(&self, files: &[File], kinds: &[Kind], owner: Option<Kind>) -> Result<Vec<Piece>> {
        self.split_all(files, &kinds.iter().copied().map(Reading::Plain).collect::<Vec<_>>(), owner).await
    }

    async fn split_all(&self, files: &[File], readings: &[Reading], owner: Option<Kind>) -> Result<Vec<Piece>> {
        let files: Vec<_> =
            files.iter().filter(|file| file.rows > 0).map(|file| self.split(file, readings, owner)).collect();
        stream::iter(files).buffered(CONCURRENCY).try_concat().await
    }

    async fn split(&self, file: &File, readings: &[Reading], owner: Option<Kind>) -> Result<Vec<Piece>> {
        let shared = Arc::new(file.clone());
        let piece = |row_groups: Option<(Footer, Range<usize>)>, rows: u64| {
            let of = |column: usize, reading: Reading| {
                row_groups.as_ref().and_then(|(footer, groups)| footer.bounds(column, groups.clone(), reading))
            };
            let bounds = file.origins.iter().zip(readings).map(|(origin, &reading)| match origin {
                Origin::Partition(value) => Bounds::of_text(value.as_deref()?, reading),
                Origin::Column(column, _) => of(*column, reading),
            });
            let bounds = bounds.collect();
            let owners = file.owner.zip(owner).and_then(|(column, kind)| of(column, Reading::Plain(kind)));
            Piece {
                bounds,
                owners,
                file: Arc::clone(&shared),
                readings: readings.to_vec(),
                filter: None,
                row_groups,
                rows,
            }
        };
        if file.encoding != Encoding::Parquet {
            return Ok(vec![piece(None, file.rows)]);
        }
        let cached = self.footers.lock().get(&file.object.location).cloned();
        let footer = match cached {
            Some(footer) => footer,
            None => Footer::read(&self.storage, &file.object).await?,
        };
        self.footers.lock().insert(file.object.location.clone(), footer.clone());
        let groups = footer.metadata.row_groups();
        let mut pieces = Vec::new();
        let mut start = 0;
        let mut rows = 0;
        for (index, group) in groups.iter().enumerate() {
            rows += group.num_rows().cast_unsigned();
            if rows >= PIECE_ROWS.min(file.rows / MIN_PIECES) || index + 1 == groups.len() {
                pieces.push(piece(Some((footer.clone(), start..index + 1)), rows));
                (start, rows) = (index + 1, 0);
            }
        }
        Ok(pieces)
    }

    /// The rows of a piece, in batches of one [`Values`] for each column.
    pub fn read(&self, piece: &Piece) -> Result<BoxStream<'static, Result<Vec<Values>>>> {
        let file = Arc::clone(&piece.file);
        let readings = piece.readings.clone();
        let filter = piece.filter.clone();
        let footer = piece.row_groups.as_ref().map(|(footer, _)| footer.clone());
        let own = file.origins.iter().filter_map(|origin| match origin {
            Origin::Column(column, spelling) => Some((*column, *spelling)),
            Origin::Partition(_) => None,
        });
        let batches = match (&piece.row_groups, &file.encoding) {
            (Some((footer, groups)), _) => {
                let plan =
                    footer.plan(&self.storage, &file.object, groups.clone(), own.map(|(column, _)| column).collect());
                plan.and_then(|plan| plan.execute(0, Arc::clone(&self.context))).map_err(from_datafusion)?
            }
            (None, Encoding::Delimited(format)) => {
                text_stream(BlockingReader::new(&self.storage, &file.object), format.clone(), own.collect())
            }
            (None, Encoding::Parquet) => return Err(Error::internal("a Parquet piece has no footer")),
        };
        let convert = move |batch: Result<RecordBatch, DataFusionError>| {
            let values = batch.map_err(unreadable).and_then(|batch| columns(&batch, &file, footer.as_ref(), &readings));
            let values =
                values.and_then(|values| if let Some(filter) = &filter { filter.apply(values) } else { Ok(values) });
            values.map_err(|error| in_file(error, &file.object.location))
        };
        Ok(batches.map(convert).boxed())
    }

    /// A whole table, as one [`Values`] for each column.
    pub async fn read_all(&self, dataset: &Dataset, source: &Source) -> Result<Vec<Values>> {
        let kinds = dataset.kinds_of(source.relation);
        if source.inline.is_empty() {
            return self.read_pieces(&self.pieces(dataset, source).await?, &kinds).await;
        }
        inline_values(dataset, source)
    }

    pub(crate) async fn read_pieces(&self, pieces: &[Piece], kinds: &[Kind]) -> Result<Vec<Values>> {
        let mut batches = Vec::new();
        for piece in pieces {
            batches.extend(self.read(piece)?.try_collect::<Vec<_>>().await?);
        }
        (0..)
            .zip(kinds)
            .map(|(column, &kind): (usize, _)| Values::concat(kind, batches.iter().map(|batch| &batch[column])))
            .collect()
    }
}

impl Piece {
    /// One piece with a column from each of several, which are the same rows of the same file.
    pub(crate) fn of_columns(columns: &[(&Self, usize)]) -> Self {
        let first = columns[0].0;
        // A filter's column comes last.
        let all = || columns.iter().copied().chain(first.filter.as_ref().map(|_| (first, first.readings.len() - 1)));
        let origins = all().map(|(piece, column)| piece.file.origins[column].clone()).collect();
        Self {
            file: Arc::new(File { origins, ..File::clone(&first.file) }),
            readings: all().map(|(piece, column)| piece.readings[column]).collect(),
            bounds: columns.iter().map(|(piece, column)| piece.bounds[*column].clone()).collect(),
            ..first.clone()
        }
    }

    /// Some columns of a piece that [`Piece::of_columns`] made. Any past its last is the owner, of this kind.
    pub(crate) fn project(&self, columns: &[usize], owner: Kind) -> Self {
        let origin = self.file.owner.map_or(Origin::Partition(None), |column| Origin::Column(column, Spelling::Text));
        let file = Arc::new(File { origins: vec![origin], ..File::clone(&self.file) });
        let owners = Self {
            file,
            readings: vec![Reading::Plain(owner)],
            bounds: vec![self.owners.clone()],
            filter: None,
            ..self.clone()
        };
        let column = |&column: &usize| if column < self.bounds.len() { (self, column) } else { (&owners, 0) };
        Self::of_columns(&columns.iter().map(column).collect::<Vec<_>>())
    }

    /// The most bytes of the file that reading it holds at once.
    pub(crate) fn fetched_bytes(&self) -> usize {
        let Some((footer, groups)) = &self.row_groups else { return 0 };
        let columns = || {
            self.file
                .origins
                .iter()
                .filter_map(|origin| if let Origin::Column(column, _) = origin { Some(*column) } else { None })
        };
        let schema = footer.metadata.file_metadata().schema_descr();
        let leaves: Vec<usize> = (0..schema.num_columns())
            .filter(|&leaf| columns().any(|column| column == schema.get_column_root_idx(leaf)))
            .collect();
        let bytes = groups.clone().map(|group| {
            leaves.iter().map(|&leaf| footer.metadata.row_group(group).column(leaf).compressed_size()).sum::<i64>()
        });
        usize::try_from(bytes.max().unwrap_or(0)).unwrap_or(0)
    }
}

/// The rows that a source gives as text.
pub(crate) fn inline_values(dataset: &Dataset, source: &Source) -> Result<Vec<Values>> {
    let readings = Reading::of_arguments(dataset, source.relation).into_iter().enumerate();
    readings.map(|(column, reading)| reading.parse(source.inline.iter().map(|row| row[column].as_str()))).collect()
}

fn columns(batch: &RecordBatch, file: &File, footer: Option<&Footer>, readings: &[Reading]) -> Result<Vec<Values>> {
    let mut own = batch.columns().iter();
    let column = |(origin, reading): (&Origin, &Reading)| match origin {
        Origin::Column(column, _) => {
            let array = own.next().ok_or_else(|| Error::internal("a column is missing"))?;
            match array.as_fixed_size_binary_opt() {
                Some(bytes) if footer.is_some_and(|footer| footer.is_int96(*column)) => reading.read_int96(bytes),
                _ => reading.read(array),
            }
        }
        Origin::Partition(value) => {
            let repeated: StringViewArray = std::iter::repeat_n(value.as_deref(), batch.num_rows()).collect();
            reading.read(&(Arc::new(repeated) as ArrayRef))
        }
    };
    file.origins.iter().zip(readings).map(column).collect()
}

fn text_stream(
    reader: BlockingReader,
    format: delimited::Format,
    columns: Vec<(usize, Spelling)>,
) -> SendableRecordBatchStream {
    let fields: Vec<Field> =
        columns.iter().map(|(column, _)| Field::new(column.to_string(), DataType::Utf8View, true)).collect();
    let schema = Arc::new(Schema::new(fields));
    let mut builder = RecordBatchReceiverStream::builder(Arc::clone(&schema), 2);
    let sender = builder.tx();
    builder.spawn_blocking(move || {
        let emit = |rows, arrays| {
            let batch = RecordBatch::try_new_with_options(
                Arc::clone(&schema),
                arrays,
                &RecordBatchOptions::new().with_row_count(Some(rows)),
            );
            sender.blocking_send(batch.map_err(Into::into)).is_ok()
        };
        delimited::read(reader, &format, &columns, emit).map_err(to_datafusion)
    });
    builder.build()
}
