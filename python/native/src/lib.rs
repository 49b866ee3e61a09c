//! `hornet._native`: the types of `hornet-api` for Python. `_native.pyi` documents them.

mod call;

use std::collections::BTreeMap;

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_pyarrow::{FromPyArrow, PyArrowType, Table};
use hornet_api::{self as api, Coordinator, Language, Session, Settings, SqlDialect};
use pyo3::prelude::*;

use call::{call, raised};

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::call::Failure;
    #[pymodule_export]
    use super::{Model, Question, Tables, Task};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

type Flags = BTreeMap<String, String>;

#[pyclass(frozen, module = "hornet._native")]
struct Tables(api::Tables);

#[pyclass(frozen, module = "hornet._native")]
struct Question(api::Question);

#[pyclass(frozen, module = "hornet._native")]
struct Task(api::Task);

#[pyclass(frozen, module = "hornet._native")]
struct Model(api::Model);

#[pymethods]
impl Tables {
    #[new]
    fn new(source: Option<&str>) -> PyResult<Self> {
        source.map_or_else(|| Ok(api::Tables::new()), api::Tables::open).map(Self).map_err(raised)
    }

    fn with_location(&self, name: &str, location: &str) -> PyResult<Self> {
        self.0.clone().with_location(name, location).map(Self).map_err(raised)
    }

    fn with_stream(&self, name: &str, stream: &Bound<PyAny>) -> PyResult<Self> {
        let (batches, schema) = Table::from_pyarrow_bound(stream)?.into_inner();
        let batches = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
        self.0.clone().with_batches(name, batches).map(Self).map_err(raised)
    }

    fn columns(&self, listener: &Bound<PyAny>, csv: &str) -> PyResult<Vec<(String, Vec<String>)>> {
        let (tables, question) = (self.0.clone(), api::Question::default().with_csv(csv).map_err(raised)?);
        call(listener, Session::new(), move |session| session.columns(&tables, &question))
    }

    fn task(&self, listener: &Bound<PyAny>, question: &Question) -> PyResult<Task> {
        let (tables, question) = (self.0.clone(), question.0.clone());
        call(listener, Session::new(), move |session| session.task(&tables, &question)).map(Task)
    }
}

#[pymethods]
impl Question {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "Python names them")]
    #[pyo3(signature = (kind, predicted, *, cutoff, times, keys, joins, ignored, used, csv, has_literal_labels))]
    fn new(
        kind: &str,
        predicted: &str,
        cutoff: Option<String>,
        times: Vec<String>,
        keys: Vec<String>,
        joins: Vec<String>,
        ignored: Vec<String>,
        used: Vec<String>,
        csv: &str,
        has_literal_labels: bool,
    ) -> PyResult<Self> {
        let mut question = match kind {
            "target" => api::Question::target(predicted),
            "class" => api::Question::class(predicted),
            "target_or_class" => api::Question::target_or_class(predicted),
            "number" => api::Question::number(predicted),
            _ => return Err(raised(api::Error::internal(format!("no kind of question is called {kind}")))),
        };
        question.cutoff = cutoff;
        question.times = times;
        question.keys = keys;
        question.joins = joins;
        question.ignored = ignored;
        question.used = used;
        question.has_literal_labels = has_literal_labels;
        question.with_csv(csv).map(Self).map_err(raised)
    }
}

#[pymethods]
impl Task {
    #[new]
    fn new(location: &str) -> PyResult<Self> {
        api::Task::open(location).map(Self).map_err(raised)
    }

    fn account(&self) -> Option<String> {
        self.0.account()
    }

    fn left_out(&self) -> Vec<String> {
        self.0.left_out()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn two_classes(&self) -> Option<[String; 2]> {
        self.0.two_classes().cloned()
    }

    fn learn(&self, listener: &Bound<PyAny>, flags: Flags, coordinator: Option<&str>) -> PyResult<Model> {
        let (task, settings) = (self.0.clone(), settings(flags)?);
        call(listener, session(coordinator), move |session| session.learn(&task, &settings)).map(Model)
    }

    fn report(
        &self,
        listener: &Bound<PyAny>,
        model: &Model,
        flags: Flags,
        coordinator: Option<&str>,
    ) -> PyResult<String> {
        let (task, model, settings) = (self.0.clone(), model.0.clone(), settings(flags)?);
        call(listener, session(coordinator), move |session| session.report(&model, &task, &settings))
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        api::Model::from_json(text).map(Self).map_err(raised)
    }

    fn __getnewargs__(&self) -> (String,) {
        (self.to_json(),)
    }

    fn to_json(&self) -> String {
        self.0.to_json()
    }

    fn rules(&self) -> Vec<&str> {
        self.0.rules().collect()
    }

    fn classes(&self) -> Vec<String> {
        self.0.classes().to_vec()
    }

    fn listing(&self) -> PyResult<String> {
        self.0.listing().map_err(raised)
    }

    fn features(&self) -> PyResult<Vec<(String, String)>> {
        self.0.features().map_err(raised)
    }

    fn reads_other_rows(&self) -> PyResult<bool> {
        self.0.reads_other_rows().map_err(raised)
    }

    fn to_sql(&self, dialect: &str) -> PyResult<String> {
        let dialect = match dialect {
            "duckdb" => SqlDialect::DuckDb,
            "postgres" | "postgresql" => SqlDialect::Postgres,
            "datafusion" => SqlDialect::DataFusion,
            _ => return Err(raised(api::Error::input(format!("`{dialect}` is not duckdb, postgres or datafusion")))),
        };
        let is_described = self.0.file().target_table().is_some();
        self.0
            .export(if is_described { Language::Sql(dialect) } else { Language::SqlOfRelations(dialect) })
            .map_err(raised)
    }

    fn to_prolog(&self) -> PyResult<String> {
        self.0.export(Language::Prolog).map_err(raised)
    }

    fn predict(&self, listener: &Bound<PyAny>, tables: &Tables, flags: Flags) -> PyResult<PyArrowType<RecordBatch>> {
        let (model, tables, settings) = (self.0.clone(), tables.0.clone(), settings(flags)?);
        call(listener, Session::new(), move |session| session.predict(&model, &tables, &settings)).map(PyArrowType)
    }

    fn transform(&self, listener: &Bound<PyAny>, tables: &Tables, flags: Flags) -> PyResult<PyArrowType<RecordBatch>> {
        let (model, tables, settings) = (self.0.clone(), tables.0.clone(), settings(flags)?);
        call(listener, Session::new(), move |session| session.transform(&model, &tables, &settings)).map(PyArrowType)
    }
}

fn settings(flags: Flags) -> PyResult<Settings> {
    flags.into_iter().try_fold(Settings::new(), |settings, (name, value)| settings.with(&name, value)).map_err(raised)
}

fn session(coordinator: Option<&str>) -> Session {
    coordinator.map(Coordinator::new).into_iter().fold(Session::new(), Session::with_coordinator)
}
