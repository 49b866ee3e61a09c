//! Writes predictions as CSV or Parquet.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use hornet_logic::model::{Model, Verdict};
use hornet_logic::{Constant, RelationId, Result};

use crate::csv_out::{defused, push_line};
use crate::{Dataset, Kind, Location, Storage, TableWriter, Values};

const COLUMNS: [(&str, DataType); 5] = [
    ("predicted", DataType::Boolean),
    ("confidence", DataType::Float64),
    ("rule", DataType::Int64),
    ("clause", DataType::Utf8View),
    ("label", DataType::Boolean),
];

/// What a model says of one example.
pub struct Prediction {
    /// The example.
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
    kinds: Vec<Kind>,
    parquet: Option<TableWriter>,
    csv: String,
}

impl<'a> Predictions<'a> {
    /// Starts a table: Parquet if the output's name ends in `.parquet`, and else CSV.
    pub fn new(storage: &'a Storage, output: Option<Location>, dataset: &Dataset, model: &'a Model) -> Result<Self> {
        let (kinds, source) = (dataset.kinds_of(RelationId::TARGET), dataset.source(RelationId::TARGET));
        let mut names: Vec<String> =
            dataset.schema.target().columns.iter().map(|column| source.names[column.position].clone()).collect();
        for index in 0..names.len() {
            while COLUMNS.iter().any(|(own, _)| *own == names[index]) || names[..index].contains(&names[index]) {
                names[index].push('_');
            }
        }
        let columns: Vec<(String, DataType)> = names
            .into_iter()
            .zip(kinds.iter().map(|kind| kind.data_type()))
            .chain(COLUMNS.map(|(name, ty)| (name.to_owned(), ty)))
            .collect();
        let mut csv = String::new();
        push_line(&mut csv, columns.iter().map(|(name, _)| Some(defused(name.clone()))));
        let parquet = output
            .as_ref()
            .filter(|output| output.name().ends_with(".parquet"))
            .map(|output| TableWriter::new(storage, output, columns))
            .transpose()?;
        Ok(Self { storage, output, model, kinds, parquet, csv })
    }

    /// Adds rows.
    pub async fn write(&mut self, rows: &[Prediction]) -> Result<()> {
        let clause = |row: &Prediction| row.verdict.rule.map(|rule| self.model.rules[rule].clause.as_str());
        let Some(parquet) = &mut self.parquet else {
            for row @ Prediction { arguments, verdict: Verdict { is_positive, rule, probability }, label } in rows {
                let own = [
                    Some(is_positive.to_string()),
                    probability.map(|p| format!("{p:.6}")),
                    rule.map(|rule| (rule + 1).to_string()),
                    clause(row).map(str::to_owned),
                    label.map(|label| label.to_string()),
                ];
                push_line(
                    &mut self.csv,
                    arguments
                        .iter()
                        .map(|value| value.as_deref().map(str::to_owned))
                        .chain(own)
                        .map(|cell| cell.map(defused)),
                );
            }
            return Ok(());
        };
        let arguments = self.kinds.iter().enumerate().map(|(column, &kind)| {
            Values::parse(kind, rows.iter().map(|row| row.arguments[column].as_deref())).into_array()
        });
        let own: [ArrayRef; 5] = [
            Arc::new(rows.iter().map(|row| Some(row.verdict.is_positive)).collect::<BooleanArray>()),
            Arc::new(rows.iter().map(|row| row.verdict.probability).collect::<Float64Array>()),
            Arc::new(rows.iter().map(|row| row.verdict.rule.map(|rule| rule as i64 + 1)).collect::<Int64Array>()),
            Arc::new(rows.iter().map(clause).collect::<StringViewArray>()),
            Arc::new(rows.iter().map(|row| row.label).collect::<BooleanArray>()),
        ];
        parquet.write(arguments.chain(own).collect()).await
    }

    /// Completes the file; with no output, returns the CSV.
    pub async fn finish(self) -> Result<Option<String>> {
        match (self.parquet, &self.output) {
            (Some(parquet), _) => parquet.finish().await.map(|()| None),
            (None, Some(output)) => self.storage.write(output, self.csv).await.map(|()| None),
            (None, None) => Ok(Some(self.csv)),
        }
    }
}
