//! Writes predictions as CSV or Parquet.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use hornet_logic::database::{Type, split_tuple};
use hornet_logic::model::{Model, Verdict};
use hornet_logic::time::{Instant, spelled};
use hornet_logic::{Constant, Error, RelationId, Result};

use crate::catalog::Footer;
use crate::csv_out::{defused, push_line};
use crate::scan::time;
use crate::{Dataset, Kind, Location, Storage, TableWriter, Values};

/// The columns that follow the target's own.
const COLUMNS: [&str; 5] = ["predicted", "confidence", "rule", "clause", "label"];

/// The bytes of a file in which its header is sought.
const MAX_HEADER: u64 = 64 << 10;

/// What a model says of one example.
pub struct Prediction {
    /// The example. An instant is a constant of the time type.
    pub arguments: Vec<Option<Constant>>,
    /// The model's verdict.
    pub verdict: Verdict,
    /// The true class, if it is known.
    pub label: Option<bool>,
}

/// The predictions written so far.
pub struct Predictions<'a> {
    storage: &'a Storage,
    output: Option<Location>,
    model: &'a Model,
    arguments: Vec<Argument>,
    /// The argument that holds a predicted label, which is then written as `predicted`.
    predicted: Option<Argument>,
    /// How many of [`COLUMNS`] it has.
    width: usize,
    /// It is opened with the first rows, which decide the unit of its timestamps.
    parquet: Option<(TableWriter, Vec<DataType>)>,
    csv: String,
}

/// One of the target's own columns, or a part of one that is a tuple.
struct Argument {
    name: String,
    index: usize,
    part: Option<usize>,
    kind: Kind,
    is_time: bool,
}

impl Argument {
    fn of(&self, row: &Prediction) -> Option<String> {
        let value = row.arguments[self.index].as_deref()?;
        self.part.map_or_else(|| Some(value.to_owned()), |part| split_tuple(value).into_iter().nth(part))
    }
}

impl<'a> Predictions<'a> {
    /// Starts a table: Parquet if the output's name ends in `.parquet`, and else CSV.
    pub fn new(storage: &'a Storage, output: Option<Location>, dataset: &Dataset, model: &'a Model) -> Result<Self> {
        output.iter().try_for_each(|output| storage.check(output))?;
        let mut arguments: Vec<Argument> = Vec::new();
        let source = dataset.source(RelationId::TARGET);
        let table = source.table.as_ref().and_then(|name| dataset.database().tables.get(name));
        for (index, column) in dataset.schema.target().columns.iter().enumerate() {
            let name = &source.names[column.position];
            let Some(table) = table.filter(|table| table.parts(name).len() > 1) else {
                arguments.push(Argument {
                    name: name.clone(),
                    index,
                    part: None,
                    kind: dataset.kinds[column.ty.index()],
                    is_time: column.is_time(),
                });
                continue;
            };
            // A part that is the cutoff comes as that.
            for (part, name) in table.parts(name).iter().enumerate().filter(|(_, name)| !source.names.contains(name)) {
                let column = table.column(name)?;
                let kind =
                    if column.ty == Type::Integer && column.stored.is_empty() { Kind::Integer } else { Kind::Text };
                arguments.push(Argument { name: name.clone(), index, part: Some(part), kind, is_time: false });
            }
        }
        let label = dataset.label_argument().and_then(|label| arguments.iter().position(|own| own.index == label));
        let predicted = label.map(|at| arguments.remove(at));
        for at in 0..arguments.len() {
            while COLUMNS.contains(&arguments[at].name.as_str())
                || arguments[..at].iter().any(|other| other.name == arguments[at].name)
            {
                arguments[at].name.push('_');
            }
        }
        let mut predictions = Self {
            storage,
            output,
            model,
            arguments,
            predicted,
            width: COLUMNS.len(),
            parquet: None,
            csv: String::new(),
        };
        predictions.write_header();
        Ok(predictions)
    }

    /// Fails if there is a file at this place that is neither empty nor a table of predictions.
    #[doc(hidden)]
    pub async fn check_replaceable(storage: &Storage, output: &Location) -> Result<()> {
        let Some(object) = storage.head(output).await?.filter(|object| object.size > 0) else { return Ok(()) };
        let start = storage.read_range(&object, 0..object.size.min(MAX_HEADER)).await?;
        let header = match start.starts_with(b"PAR1") {
            true => Footer::read(storage, &object).await?.names().join(","),
            false => String::from_utf8_lossy(&start).lines().next().unwrap_or_default().to_owned(),
        };
        if header.contains(&COLUMNS[..3].join(",")) {
            return Ok(());
        }
        Err(Error::input(format!("{output}: exists, and is not a table of predictions; write elsewhere")))
    }

    /// The same table without the column of labels.
    #[doc(hidden)]
    #[must_use]
    pub fn without_labels(mut self) -> Self {
        self.width -= 1;
        self.write_header();
        self
    }

    fn write_header(&mut self) {
        let names = self.names();
        self.csv.clear();
        push_line(&mut self.csv, names.into_iter().map(|name| Some(defused(name))));
    }

    /// Adds rows.
    pub async fn write(&mut self, rows: &[Prediction]) -> Result<()> {
        let rows = self.in_order_of_time(rows);
        match self.parquet_output() {
            Some(_) if rows.is_empty() => {}
            Some(output) => self.write_parquet(&output, &rows).await?,
            None => rows.into_iter().for_each(|row| self.write_line(row)),
        }
        Ok(())
    }

    /// Completes the file; with no output, returns the CSV.
    pub async fn finish(mut self) -> Result<Option<String>> {
        if self.parquet.is_none()
            && let Some(output) = self.parquet_output()
        {
            self.write_parquet(&output, &[]).await?;
        }
        match (self.parquet, &self.output) {
            (Some((parquet, _)), _) => parquet.finish().await.map(|()| None),
            (None, Some(output)) => self.storage.write(output, self.csv).await.map(|()| None),
            (None, None) => Ok(Some(self.csv)),
        }
    }

    fn names(&self) -> Vec<String> {
        let arguments = self.arguments.iter().map(|argument| argument.name.clone());
        arguments.chain(COLUMNS.map(str::to_owned).into_iter().take(self.width)).collect()
    }

    fn parquet_output(&self) -> Option<Location> {
        self.output.clone().filter(|output| output.name().ends_with(".parquet"))
    }

    fn clause(&self, row: &Prediction) -> Option<&'a str> {
        row.verdict.rule.map(|rule| self.model.rules[rule].clause.as_str())
    }

    /// Sorts by each instant the neighbouring rows that agree on the arguments before it. As text, ticks are in no order.
    fn in_order_of_time<'r>(&self, rows: &'r [Prediction]) -> Vec<&'r Prediction> {
        let mut rows: Vec<&Prediction> = rows.iter().collect();
        for column in self.arguments.iter().filter(|argument| argument.is_time).map(|argument| argument.index) {
            for run in rows.chunk_by_mut(|a, b| a.arguments[..column] == b.arguments[..column]) {
                run.sort_by_cached_key(|row| row.arguments[column].as_deref().and_then(Instant::from_constant));
            }
        }
        rows
    }

    fn write_line(&mut self, row: &Prediction) {
        let Verdict { is_positive, rule, probability } = row.verdict;
        let arguments = self
            .arguments
            .iter()
            .map(|argument| argument.of(row).map(|value| if argument.is_time { spelled(&value) } else { value }));
        let own = [
            self.predicted.as_ref().map_or(Some(is_positive.to_string()), |label| label.of(row)),
            probability.map(|p| format!("{p:.6}")),
            rule.map(|rule| (rule + 1).to_string()),
            self.clause(row).map(str::to_owned),
            row.label.map(|label| label.to_string()),
        ];
        push_line(&mut self.csv, arguments.chain(own.into_iter().take(self.width)).map(|cell| cell.map(defused)));
    }

    async fn write_parquet(&mut self, output: &Location, rows: &[&Prediction]) -> Result<()> {
        let mut arrays: Vec<ArrayRef> = Vec::new();
        for (column, argument) in self.arguments.iter().enumerate() {
            let texts: Vec<Option<String>> = rows.iter().map(|row| argument.of(row)).collect();
            let values = Values::parse(argument.kind, texts.iter().map(Option::as_deref));
            arrays.push(match &self.parquet {
                _ if !argument.is_time => values.into_array(),
                None => time::to_arrow(&values, &time::fitting_type(&values))?,
                Some((_, types)) => time::to_arrow(&values, &types[column]).map_err(|error| {
                    Error::input(format!("{output}: {}, which earlier rows chose; write CSV instead", error.message))
                })?,
            });
        }
        let own: [ArrayRef; 5] = [
            match &self.predicted {
                Some(label) => {
                    Values::parse(label.kind, rows.iter().map(|row| row.arguments[label.index].as_deref())).into_array()
                }
                None => Arc::new(rows.iter().map(|row| Some(row.verdict.is_positive)).collect::<BooleanArray>()),
            },
            Arc::new(rows.iter().map(|row| row.verdict.probability).collect::<Float64Array>()),
            Arc::new(rows.iter().map(|row| row.verdict.rule.map(|rule| rule as i64 + 1)).collect::<Int64Array>()),
            Arc::new(rows.iter().map(|row| self.clause(row)).collect::<StringViewArray>()),
            Arc::new(rows.iter().map(|row| row.label).collect::<BooleanArray>()),
        ];
        arrays.extend(own.into_iter().take(self.width));
        let (parquet, _) = match &mut self.parquet {
            Some(opened) => opened,
            None => {
                let types: Vec<DataType> = arrays.iter().map(|array| array.data_type().clone()).collect();
                let writer = TableWriter::new(self.storage, output, self.names().into_iter().zip(types.clone()))?;
                self.parquet.insert((writer, types))
            }
        };
        parquet.write(arrays).await
    }
}
