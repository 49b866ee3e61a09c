//! The task file.

use std::collections::BTreeMap;

use hornet_logic::database::{Database, Label, Predicts, Table};
use hornet_logic::hash::{mix, mix_text};
use hornet_logic::links::Links;
use hornet_logic::statistics::Statistics;
use hornet_logic::{Error, RelationId, Result, Schema, nearest};
use serde::{Deserialize, Serialize};

use crate::delimited::{self, Dialect};
use crate::filter::Filter;
use crate::{Choices, Location, Options, Storage};

/// The format of a task that describes tables or names columns. Any other, and one without a `format` key, has format 1.
const FORMAT: u32 = 2;
const MAX_BYTES: u64 = 16 << 20;

/// A task file, and where it was read.
#[derive(Clone, Debug)]
pub struct Task {
    /// Its paths are relative to this file.
    pub location: Location,
    pub(crate) file: TaskFile,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TaskFile {
    pub(crate) format: Option<u32>,
    pub(crate) target: TargetTable,
    pub(crate) test: Option<TestTable>,
    /// The test examples of each fold. Each needs its negatives.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) folds: Vec<TestTable>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) tables: BTreeMap<String, Table>,
    #[serde(default)]
    pub(crate) relations: BTreeMap<String, RelationTable>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) csv: Dialect,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) search: Choices,
    /// For each type of key, the values that a rule may name.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) constants: BTreeMap<String, Vec<String>>,
    pub(crate) prepared: Option<PreparedTable>,
    #[serde(skip)]
    pub(crate) is_of_model: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PreparedTable {
    pub(crate) format: u32,
    pub(crate) links: String,
}

impl PreparedTable {
    /// The version of the layout of prepared data that this release writes.
    pub(crate) const FORMAT: u32 = 2;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TargetTable {
    pub(crate) name: String,
    pub(crate) types: Vec<String>,
    /// A task that is only predicted on, or mined, needs no examples.
    pub(crate) positive: Option<String>,
    pub(crate) negative: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) modes: Vec<String>,
    /// The described table whose rows are the examples, unless files list them.
    pub(crate) table: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) columns: Vec<String>,
    pub(crate) label: Option<String>,
    /// The labels of the positives. Without them, every row with a label is one.
    #[serde(default, deserialize_with = "crate::filter::texts")]
    pub(crate) values: Option<Vec<String>>,
    /// What the label is, if it is in the head and each row is to get just one.
    pub(crate) predicts: Option<Predicts>,
    /// Whether every row of the table is to be judged, and none has a class.
    #[serde(skip)]
    pub(crate) judges_rows: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TestTable {
    pub(crate) positive: String,
    pub(crate) negative: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RelationTable {
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) path: String,
    pub(crate) types: Vec<String>,
    pub(crate) table: Option<String>,
    /// The name of each column that has a type. Without them, columns go by position.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) columns: Vec<String>,
    #[serde(rename = "where")]
    pub(crate) filter: Option<Filter>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) modes: Vec<String>,
    /// The names of the columns that identify a row together.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) key: Vec<String>,
    /// For columns by name, how many rows share a value.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) fan_out: BTreeMap<String, u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) csv: Dialect,
}

impl Task {
    /// Reads a task file.
    pub async fn open(storage: &Storage, location: &Location) -> Result<Self> {
        Self::parse(location, &storage.read(location).await?)
    }

    /// Reads the bytes of a task file that is at this location, or will be.
    pub fn parse(location: &Location, bytes: &[u8]) -> Result<Self> {
        let text = delimited::decode_file(location, bytes, MAX_BYTES)?;
        let file = TaskFile::parse(&text).map_err(|error| error.at(location))?;
        Ok(Self { location: location.clone(), file })
    }

    /// The target's name.
    pub fn target(&self) -> &str {
        &self.file.target.name
    }

    /// Whether its examples are all the rows of a table, which have no class.
    #[doc(hidden)]
    pub fn judges_rows(&self) -> bool {
        self.file.target.judges_rows
    }

    /// This task with all the rows of the target's table as its examples, whether they have a label or not.
    #[doc(hidden)]
    #[must_use]
    pub fn judging_rows(&self) -> Self {
        let mut task = self.clone();
        task.file.target.judges_rows = task.file.target.positive.is_none();
        task
    }

    /// The `[search]` table.
    pub fn options(&self) -> &Options {
        &self.file.search.options
    }

    /// All of the `[search]` table.
    #[doc(hidden)]
    pub fn choices(&self) -> &Choices {
        &self.file.search
    }

    /// The target and the relations, in order of name.
    pub fn schema(&self) -> Result<Schema> {
        let TaskFile { target, relations, .. } = &self.file;
        let build = || {
            let declared = relations.iter().map(|(name, table)| (name.as_str(), table.types.clone()));
            let mut schema =
                Schema::new(std::iter::once((target.name.as_str(), target.types.clone())).chain(declared))?;
            let modes = std::iter::once(&target.modes).chain(relations.values().map(|table| &table.modes));
            (0..).map(RelationId).zip(modes).try_for_each(|(relation, modes)| schema.set_modes(relation, modes))?;
            self.file.constants.iter().try_for_each(|(ty, values)| schema.set_constants(ty, values))?;
            Ok(schema)
        };
        build().map_err(|error: Error| error.at(&self.location))
    }
}

impl TaskFile {
    fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format: Option<u32>,
        }
        let invalid = |cause: toml::de::Error| {
            let line = cause.span().map_or(1, |span| text[..span.start].matches('\n').count() + 1);
            Error::input(format!("line {line}: {}", suggest(cause.message())))
        };
        if let Some(format) =
            toml::from_str::<Version>(text).map_err(invalid)?.format.filter(|format| !(1..=FORMAT).contains(format))
        {
            return Err(Error::input(format!(
                "the task has format {format} and this Hornet reads up to format {FORMAT}; upgrade Hornet"
            )));
        }
        let file: Self = toml::from_str(text).map_err(invalid)?;
        file.search.options.settings().map_err(|error| error.at("[search]"))?;
        file.check_tables()?;
        if file.folds.iter().any(|fold| fold.negative.is_none()) {
            return Err(Error::input("each of [[folds]] needs `negative` as well as `positive`"));
        }
        if let Some(PreparedTable { format, .. }) =
            file.prepared.as_ref().filter(|table| !(1..=PreparedTable::FORMAT).contains(&table.format))
        {
            return Err(Error::input(format!(
                "the prepared data has format {format} and this Hornet reads up to format {}; upgrade Hornet",
                PreparedTable::FORMAT
            )));
        }
        Ok(file)
    }

    fn check_tables(&self) -> Result<()> {
        let database = self.database();
        database.check()?;
        if let Some((name, _)) = self.tables.iter().find(|(_, table)| table.path.is_empty()) {
            return Err(Error::input(format!("table `{name}`: missing key `path`")));
        }
        if self.relations.values().flat_map(|table| &table.filter).any(|filter| filter.is_complement) {
            return Err(Error::input("unknown key `is_complement`"));
        }
        let TargetTable { table, columns, label, values, .. } = &self.target;
        match table {
            Some(table) if !columns.is_empty() => {
                let table = database.table(table).map_err(|error| error.at("[target]"))?;
                label
                    .iter()
                    .try_for_each(|label| table.column(label).map(drop))
                    .map_err(|error| error.at("[target]"))?;
            }
            None if columns.is_empty() && label.is_none() => {}
            _ => return Err(Error::input("[target]: `table` and `columns` go together, and `label` needs both")),
        }
        if values.is_some() && label.is_none() {
            return Err(Error::input("[target]: `values` needs a `label`"));
        }
        let is_typed = |predicts| {
            let ty = columns.iter().zip(&self.target.types).find(|(column, _)| Some(*column) == label.as_ref());
            ty.is_some_and(|(_, ty)| if predicts == Predicts::Number { ty == "number" } else { ty.starts_with('#') })
        };
        if self.target.predicts.is_some_and(|predicts| values.is_some() || !is_typed(predicts)) {
            return Err(Error::input(
                "[target]: `predicts` needs the `label` among the `columns`, as a \"#type\" or a \"number\", and no `values`",
            ));
        }
        Ok(())
    }

    /// The description of its tables.
    pub(crate) fn database(&self) -> Database {
        let label = |column: &String| Label {
            column: column.clone(),
            positive: self.target.values.clone().unwrap_or_default(),
            predicts: self.target.predicts,
        };
        let csv = if self.tables.is_empty() { Dialect::default() } else { self.csv.clone() };
        Database { tables: self.tables.clone(), label: self.target.label.as_ref().map(label), csv: csv.to_settings() }
    }

    /// The positive and the negative training examples, as relations.
    pub(crate) fn training_tables(&self) -> [Option<RelationTable>; 2] {
        let TargetTable { positive, negative, table, label, values, judges_rows, .. } = &self.target;
        let labelled = |is_complement: bool| {
            let values = Some(values.clone().unwrap_or_default());
            let filter = label.clone().map(|column| Filter { column, values, is_complement, ..Filter::default() });
            Some(RelationTable { filter: filter.filter(|_| !judges_rows), ..self.listed_examples("") })
        };
        let listed = |path: &Option<String>| path.as_ref().map(|path| self.listed_examples(path));
        match (positive, table, values) {
            (None, Some(_), Some(_)) if !judges_rows => [labelled(false), labelled(true)],
            (None, Some(_), _) => [labelled(true), listed(negative)],
            _ => [listed(positive), listed(negative)],
        }
    }

    /// The examples in a file, as a relation.
    pub(crate) fn listed_examples(&self, path: &str) -> RelationTable {
        let TargetTable { types, table, columns, .. } = self.target.clone();
        RelationTable { path: path.to_owned(), types, table, columns, ..RelationTable::default() }
    }

    /// The paths of the examples, in the order of [`crate::Dataset::sources`].
    pub(crate) fn example_paths(&mut self) -> impl Iterator<Item = &mut String> {
        if self.training_tables()[1].is_some() {
            self.target.negative.get_or_insert_default();
        }
        let tests = self
            .test
            .iter_mut()
            .chain(&mut self.folds)
            .flat_map(|table| std::iter::once(&mut table.positive).chain(&mut table.negative));
        [self.target.positive.get_or_insert_default()].into_iter().chain(&mut self.target.negative).chain(tests)
    }

    /// A hash of all that decides which rows are linked. The owners in prepared data are trusted only
    /// while it is unchanged, so that editing a prepared task can cost speed, and never a row.
    pub(crate) fn links(&self, format: u32, schema: &Schema, statistics: &Statistics) -> String {
        let relations =
            self.relations.values().flat_map(|table| table.types.iter().chain([&table.path]).chain(&table.columns));
        let hash = relations.chain(&self.target.types).fold(0, |hash, word| mix_text(hash, word));
        // From format 2 on, keys get their owners through the parent relations.
        let parents = if format == 1 { Vec::new() } else { Links::new(schema, statistics).parents().to_vec() };
        let numbers =
            parents.iter().flat_map(|parent| [parent.link.relation.index(), parent.link.column, parent.child]);
        format!("{:016x}", numbers.fold(hash, |hash, number| mix(hash, number as u64)))
    }

    pub(crate) fn to_toml(&self) -> Result<String> {
        let is_described = !self.tables.is_empty() || self.relations.values().any(|table| !table.columns.is_empty());
        toml::to_string(&Self { format: Some(if is_described { FORMAT } else { 1 }), ..self.clone() })
            .map_err(Error::internal)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Rewrites serde's "unknown field `a`, expected one of `b`, `c`" to name only the nearest.
fn suggest(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let noun = match message.split('`').next() {
        Some("unknown field ") => "key",
        Some("unknown variant ") => "value",
        _ => return message.replace("missing field", "missing key"),
    };
    let unknown = quoted.next().unwrap_or_default();
    match nearest(unknown, quoted) {
        Some(known) => format!("unknown {noun} `{unknown}`; did you mean `{known}`?"),
        None => format!("unknown {noun} `{unknown}`"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TARGET: &str = "[target]\nname = 't'\ntypes = ['a']\npositive = 'p.csv'\n";

    fn error(rest: &str) -> String {
        TaskFile::parse(&format!("{TARGET}{rest}")).unwrap_err().message
    }

    #[test]
    fn an_unknown_key_suggests_the_nearest() {
        assert_eq!(error("negatve = 'n.csv'"), "line 5: unknown key `negatve`; did you mean `negative`?");
        assert_eq!(error("[search]\nmax-rule = 3"), "line 5: unknown key `max_rule`; did you mean `max_rules`?");
        assert_eq!(
            error("[search]\nalgorithm = 'quikfoil'"),
            "line 5: unknown value `quikfoil`; did you mean `quickfoil`?"
        );
    }

    #[test]
    fn a_flag_wins_over_the_search_table() {
        let file = TaskFile::parse(&format!("{TARGET}[search]\nseed = 3\ntime-limit = '2m'")).unwrap();
        let settings =
            Options { seed: Some(4), ..Options::default() }.or(&file.search.options).unwrap().settings().unwrap();
        assert_eq!((settings.seed, settings.time_limit.unwrap().as_secs()), (4, 120));
    }

    #[test]
    fn a_later_format_is_refused_before_its_keys() {
        let error = TaskFile::parse("format = 3\nnovelty = true").unwrap_err();
        assert!(error.message.contains("has format 3"));
    }
}
