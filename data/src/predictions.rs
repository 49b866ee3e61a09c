//! Writes predictions as CSV or Parquet.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use hornet_logic::model::{Model, Verdict};
use hornet_logic::time::{Instant, spelled};
use hornet_logic::{Constant, Error, RelationId, Result};

use crate::csv_out::{defused, push_line};
use crate::scan::time;
use crate::{Dataset, Kind, Location, Storage, TableWriter, Values};

/// The columns that follow the target's own.
const COLUMNS: [&str; 5] = ["predicted", "confidence", "rule", "clause", "label"];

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
    /// It is opened with the first rows, which decide the unit of its timestamps.
    parquet: Option<(TableWriter, Vec<DataType>)>,
    csv: String,
}

/// One of the target's own columns.
struct Argument {
    name: String,
    kind: Kind,
    is_time: bool,
}

impl<'a> Predictions<'a> {
    /// Starts a table: Parquet if the output's name ends in `.parquet`, and else CSV.
    pub fn new(storage: &'a Storage, output: Option<Location>, dataset: &Dataset, model: &'a Model) -> Result<Self> {
        output.iter().try_for_each(|output| storage.check(output))?;
        let mut arguments: Vec<Argument> = Vec::new();
        for column in &dataset.schema.target().columns {
            let mut name = dataset.source(RelationId::TARGET).names[column.position].clone();
            while COLUMNS.contains(&name.as_str()) || arguments.iter().any(|other| other.name == name) {
                name.push('_');
            }
            arguments.push(Argument { name, kind: dataset.kinds[column.ty.index()], is_time: column.is_time() });
        }
        let mut predictions = Self { storage, output, model, arguments, parquet: None, csv: String::new() };
        let names = predictions.names();
        push_line(&mut predictions.csv, names.into_iter().map(|name| Some(defused(name))));
        Ok(predictions)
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
        arguments.chain(COLUMNS.map(str::to_owned)).collect()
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
        for column in (0..self.arguments.len()).filter(|&column| self.arguments[column].is_time) {
            for run in rows.chunk_by_mut(|a, b| a.arguments[..column] == b.arguments[..column]) {
                run.sort_by_cached_key(|row| row.arguments[column].as_deref().and_then(Instant::from_constant));
            }
        }
        rows
    }

    fn write_line(&mut self, row: &Prediction) {
        let Verdict { is_positive, rule, probability } = row.verdict;
        let arguments = row.arguments.iter().zip(&self.arguments).map(|(value, argument)| {
            value.as_deref().map(|value| if argument.is_time { spelled(value) } else { value.to_owned() })
        });
        let own = [
            Some(is_positive.to_string()),
            probability.map(|p| format!("{p:.6}")),
            rule.map(|rule| (rule + 1).to_string()),
            self.clause(row).map(str::to_owned),
            row.label.map(|label| label.to_string()),
        ];
        push_line(&mut self.csv, arguments.chain(own).map(|cell| cell.map(defused)));
    }

    async fn write_parquet(&mut self, output: &Location, rows: &[&Prediction]) -> Result<()> {
        let mut arrays: Vec<ArrayRef> = Vec::new();
        for (column, argument) in self.arguments.iter().enumerate() {
            let values = Values::parse(argument.kind, rows.iter().map(|row| row.arguments[column].as_deref()));
            arrays.push(match &self.parquet {
                _ if !argument.is_time => values.into_array(),
                None => time::to_arrow(&values, &time::fitting_type(&values))?,
                Some((_, types)) => time::to_arrow(&values, &types[column]).map_err(|error| {
                    Error::input(format!("{output}: {}, which earlier rows chose; write CSV instead", error.message))
                })?,
            });
        }
        let own: [ArrayRef; 5] = [
            Arc::new(rows.iter().map(|row| Some(row.verdict.is_positive)).collect::<BooleanArray>()),
            Arc::new(rows.iter().map(|row| row.verdict.probability).collect::<Float64Array>()),
            Arc::new(rows.iter().map(|row| row.verdict.rule.map(|rule| rule as i64 + 1)).collect::<Int64Array>()),
            Arc::new(rows.iter().map(|row| self.clause(row)).collect::<StringViewArray>()),
            Arc::new(rows.iter().map(|row| row.label).collect::<BooleanArray>()),
        ];
        arrays.extend(own);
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
