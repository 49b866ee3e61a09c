//! Reads tables as DataFusion streams of typed columns, in pieces that can be skipped or read at once.

mod filter;
mod origins;
mod parents;
mod parquet;
mod piece;
mod reading;
pub(crate) mod time;
mod values;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use hornet_logic::{Error, RelationId, Result};
use parking_lot::Mutex;
use roaring::RoaringTreemap;

use origins::Batch;
use parents::ParentTimes;
pub use piece::Piece;
pub(crate) use reading::Reading;
pub use values::{Bounds, Values};
pub(crate) use values::{bytes_as_text, hexadecimal};

use crate::catalog::{Encoding, File, Footer, Origin};
use crate::delimited::{self, Spelling};
use crate::errors::{from_datafusion, in_file, to_datafusion, unreadable};
use crate::filter::Filter;
use crate::sources::Run;
use crate::store::BlockingReader;
use crate::{Dataset, Kind, Location, Source, Storage};

/// Small enough that a batch and its ids stay in the second-level cache.
pub(crate) const BATCH_ROWS: usize = 16 * 1024;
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
    /// Each with the files that it was read from.
    parents: tokio::sync::Mutex<Vec<(Vec<File>, Arc<ParentTimes>)>>,
}

impl Scanner {
    /// A scanner over this storage.
    pub fn new(storage: Storage) -> Self {
        Self { storage, context: Arc::default(), footers: Mutex::default(), parents: Default::default() }
    }

    /// The pieces of one of a data set's tables.
    pub async fn pieces(&self, dataset: &Dataset, source: &Source) -> Result<Vec<Piece>> {
        let mut readings = Reading::of_arguments(dataset, source.relation);
        readings.extend(source.filter.as_ref().map(Filter::kind).transpose()?.map(Reading::Plain));
        let owner = dataset.owner_type().map(|ty| dataset.kinds[ty.index()]);
        let filter = source.filter.clone().map(Arc::new);
        let pieces = self.with_parents(dataset, &source.files, &readings, owner).await?;
        Ok(pieces.into_iter().map(|piece| Piece { filter: filter.clone(), ..piece }).collect())
    }

    /// The pieces of one of the groups of [`Dataset::tables`], with each column that any of its relations uses.
    #[doc(hidden)]
    pub async fn pieces_of_all(&self, dataset: &Dataset, sources: &[&Source]) -> Result<Vec<Piece>> {
        let readers = crate::table::readers(dataset, sources).into_values().collect::<Vec<_>>();
        self.merged_pieces(dataset, sources, &readers).await
    }

    /// The sources are cut into the same pieces. Each of these takes its columns from theirs: an argument of a source.
    pub(crate) async fn merged_pieces(
        &self,
        dataset: &Dataset,
        sources: &[&Source],
        readers: &[(usize, usize)],
    ) -> Result<Vec<Piece>> {
        let mut by_source = Vec::new();
        for source in sources {
            by_source.push(self.pieces(dataset, source).await?);
        }
        let piece = |index: usize| {
            Piece::of_columns(&Vec::from_iter(
                readers.iter().map(|&(source, argument)| (&by_source[source][index], argument)),
            ))
        };
        Ok((0..by_source[0].len()).map(piece).collect())
    }

    /// The pieces of files that take no time from a parent.
    pub(crate) async fn pieces_of(&self, files: &[File], readings: &[Reading]) -> Result<Vec<Piece>> {
        self.split_all(files, readings, None).await
    }

    async fn with_parents(
        &self,
        dataset: &Dataset,
        files: &[File],
        readings: &[Reading],
        owner: Option<Kind>,
    ) -> Result<Vec<Piece>> {
        let mut parents = Vec::new();
        let origins = files.first().map_or(&[][..], |file| &file.origins).iter().zip(readings);
        for (origin, reading) in Vec::from_iter(
            origins.flat_map(|(origin, &reading)| origin.parts().into_iter().map(move |part| (part, reading))),
        ) {
            if let Origin::Parent { kind, parent, .. } = *origin {
                parents.push(self.parent_times(dataset, (parent, kind, reading)).await?);
            }
        }
        let pieces = self.split_all(files, readings, owner).await?;
        Ok(pieces.into_iter().map(|piece| Piece { parents: parents.clone(), ..piece }).collect())
    }

    fn parent_times<'a>(
        &'a self,
        dataset: &'a Dataset,
        request: (usize, Kind, Reading),
    ) -> BoxFuture<'a, Result<Arc<ParentTimes>>> {
        Box::pin(async move {
            let (parent, kind, reading) = request;
            let files = &dataset.parents.get(parent).ok_or_else(|| Error::internal("there is no such parent"))?.files;
            // A parent may take its own time from another, which is loaded first.
            let pieces = self.with_parents(dataset, files, &[Reading::Plain(kind), reading], None).await?;
            let mut loaded = self.parents.lock().await;
            if let Some((_, times)) = loaded.iter().find(|(own, times)| times.request == request && own == files) {
                return Ok(Arc::clone(times));
            }
            let columns = self.read_pieces(&pieces, &[kind, reading.kind()]).await?;
            let times = Arc::new(ParentTimes::new(request, &columns[0], &columns[1])?);
            loaded.push((files.clone(), Arc::clone(&times)));
            Ok(times)
        })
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
                _ => None,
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
                run: None,
                parents: Vec::new(),
                rows,
            }
        };
        if let Some(frame) = self.storage.given().frame(&file.object.location) {
            let of_run = |run: &Arc<Run>| Piece { run: Some(Arc::clone(run)), ..piece(None, run.rows) };
            return Ok(frame.runs.iter().map(of_run).collect());
        }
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
        let file = &piece.file;
        let mut columns = file.columns();
        let batches = match (&piece.row_groups, file.encoding.clone()) {
            (Some((footer, groups)), _) => {
                if columns.is_empty() {
                    // Rows are counted by reading a column.
                    columns.push((0, Spelling::Text));
                }
                let plan = footer.plan(
                    &self.storage,
                    &file.object,
                    groups.clone(),
                    columns.iter().map(|(column, _)| *column).collect(),
                );
                plan.and_then(|plan| plan.execute(0, Arc::clone(&self.context))).map_err(from_datafusion)?
            }
            (None, Encoding::Delimited(format)) => {
                let reader = BlockingReader::new(&self.storage, &file.object);
                text_stream(columns.clone(), move |columns, emit| delimited::read(reader, &format, columns, emit))
            }
            (None, Encoding::Cells(member)) => {
                let (storage, object) = (self.storage.clone(), file.object.clone());
                text_stream(columns.clone(), move |columns, emit| member.read(&storage, &object, columns, emit))
            }
            (None, Encoding::Frame) => {
                let run = piece.run.as_ref().ok_or_else(|| Error::internal("this process does not hold the frame"))?;
                run.stream(&Vec::from_iter(columns.iter().map(|(column, _)| *column))).map_err(from_datafusion)?
            }
            (None, Encoding::Parquet) => return Err(Error::internal("a Parquet piece has no footer")),
        };
        let deleted = (!file.deleted.is_empty()).then(|| RoaringTreemap::deserialize_from(&file.deleted[..]));
        let deleted = deleted.transpose().map_err(Error::internal)?;
        let piece = piece.clone();
        let mut next_row = piece.first_row();
        let convert = move |arrays: Result<RecordBatch, DataFusionError>| {
            let values = arrays.map_err(unreadable).and_then(|arrays| {
                let footer = piece.row_groups.as_ref().map(|(footer, _)| footer);
                let batch =
                    Batch { arrays: &arrays, columns: &columns, first_row: next_row, footer, parents: &piece.parents };
                next_row += arrays.num_rows() as u64;
                piece.values(&batch, deleted.as_ref())
            });
            values.map_err(|error| in_file(error, &piece.file.object.location))
        };
        Ok(batches.map(convert).boxed())
    }

    /// Visits the rows of some pieces, a batch at a time, for as long as `visit` returns true.
    pub(crate) async fn visit(&self, pieces: &[Piece], mut visit: impl FnMut(Vec<Values>) -> bool) -> Result<()> {
        for piece in pieces {
            let mut batches = self.read(piece)?;
            while let Some(batch) = batches.try_next().await? {
                if !visit(batch) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The pieces of all the sources of a predicate.
    pub(crate) async fn pieces_of_predicate(&self, dataset: &Dataset, relation: RelationId) -> Result<Vec<Piece>> {
        let mut pieces = Vec::new();
        for source in Vec::from_iter(dataset.sources().into_iter().filter(|source| source.relation == relation)) {
            pieces.extend(self.pieces(dataset, source).await?);
        }
        Ok(pieces)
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

/// The rows that a source gives as text.
pub(crate) fn inline_values(dataset: &Dataset, source: &Source) -> Result<Vec<Values>> {
    let readings = Reading::of_arguments(dataset, source.relation).into_iter().enumerate();
    readings.map(|(column, reading)| reading.parse(source.inline.iter().map(|row| row[column].as_str()))).collect()
}

/// Is given the number of rows in a batch and its arrays, and returns whether it wants more.
type Emit<'a> = &'a mut dyn FnMut(usize, Vec<datafusion::arrow::array::ArrayRef>) -> bool;

/// Batches of text from a reader that blocks.
fn text_stream(
    columns: Vec<(usize, Spelling)>,
    read: impl FnOnce(&[(usize, Spelling)], Emit) -> Result<()> + Send + 'static,
) -> SendableRecordBatchStream {
    let fields: Vec<Field> =
        columns.iter().map(|(column, _)| Field::new(column.to_string(), DataType::Utf8View, true)).collect();
    let schema = Arc::new(Schema::new(fields));
    let mut builder = RecordBatchReceiverStream::builder(Arc::clone(&schema), 2);
    let sender = builder.tx();
    builder.spawn_blocking(move || {
        let mut emit = |rows, arrays| {
            let batch = RecordBatch::try_new_with_options(
                Arc::clone(&schema),
                arrays,
                &RecordBatchOptions::new().with_row_count(Some(rows)),
            );
            sender.blocking_send(batch.map_err(Into::into)).is_ok()
        };
        read(&columns, &mut emit).map_err(to_datafusion)
    });
    builder.build()
}
