//! Small random databases and clauses, and a worker that has them as Parquet.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, TimestampNanosecondArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use hornet_data::{Dataset, Location, Storage, TableWriter, Task};
use hornet_logic::candidates::{self, Language};
use hornet_logic::hash::mix;
use hornet_logic::query::{Answer, Query, SHARDS};
use hornet_logic::{
    Clause, Literal, MAX_VARIABLES, Op, Operand, PerClass, RelationId, Schema, Term, Threshold, TypeId, Var,
};
use hornet_proto::{ShardRequest, Transport};
use hornet_worker::{Limits, Worker};

pub(crate) type Row = Vec<Option<i64>>;

pub(crate) struct Random(pub(crate) u64);

impl Random {
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0 = mix(self.0, 1);
        (self.0 % bound as u64) as usize
    }

    pub(crate) fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }
}

pub(crate) struct World {
    pub(crate) schema: Schema,
    /// By relation; the target's are the positives.
    pub(crate) tables: Vec<BTreeSet<Row>>,
    pub(crate) examples: PerClass<BTreeSet<Row>>,
    dataset: Arc<Dataset>,
    _folder: tempfile::TempDir,
}

impl World {
    pub(crate) async fn new(random: &mut Random) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let storage = Storage::default();
        let root = Location::from_path(folder.path()).unwrap();
        let values = 3 + random.below(10);
        // So few nanoseconds after 1970 are their own ticks.
        let dated = random.pick(&[&[][..], &["@time"], &["@time", "number"]]);
        let table = async |random: &mut Random, name: &str, types: &[&str], count: usize| {
            let mut cell = || (random.below(8) > 0).then(|| random.below(values) as i64);
            let mut rows: Vec<Row> = (0..count).map(|_| types.iter().map(|_| cell()).collect()).collect();
            rows.extend_from_within(..count / 4);
            let column = |(index, ty): (usize, &&str)| {
                let cells = rows.iter().map(|row| row[index]);
                let array: ArrayRef = match *ty {
                    ty if dated.contains(&ty) => Arc::new(cells.collect::<TimestampNanosecondArray>()),
                    "number" | "@time" => Arc::new(
                        cells.map(|cell| cell.map_or(f64::NAN, |value| value as f64)).collect::<Float64Array>(),
                    ),
                    "b" => cast(&cells.collect::<Int64Array>(), &DataType::Utf8).unwrap(),
                    _ => cast(
                        &cells.collect::<Int64Array>(),
                        &random.pick(&[DataType::Int32, DataType::Int64, DataType::UInt8]),
                    )
                    .unwrap(),
                };
                (format!("c{index}"), array)
            };
            let columns = types.iter().enumerate().map(column).collect();
            TableWriter::write_all(&storage, &root.join(&format!("{name}.parquet")).unwrap(), columns).await.unwrap();
            rows.into_iter().collect::<BTreeSet<Row>>()
        };
        let target = random.pick(&[&["a"][..], &["a", "a"], &["a", "b"], &["a", "#c"], &["a", "@time"]]);
        let examples =
            PerClass { pos: table(random, "pos", target, 6).await, neg: table(random, "neg", target, 6).await };
        let mut task =
            format!("[target]\nname = 't'\ntypes = {target:?}\npositive = 'pos.parquet'\nnegative = 'neg.parquet'\n");
        let mut tables = vec![examples.pos.clone()];
        for relation in 0..2 + random.below(4) {
            let mut types: Vec<&str> =
                (0..=random.below(4)).map(|_| random.pick(&["a", "a", "a", "b", "b", "#c", "number"])).collect();
            while target.contains(&"@time") && types.len() < 6 && random.below(2) == 0 {
                types.insert(random.below(types.len() + 1), "@time");
            }
            let count = random.pick(&[0, 4, 12, 25]);
            tables.push(table(random, &format!("r{relation}"), &types, count).await);
            writeln!(task, "[relations.r{relation}]\npath = 'r{relation}.parquet'\ntypes = {types:?}").unwrap();
        }
        let location = root.join("task.toml").unwrap();
        storage.write(&location, task).await.unwrap();
        let dataset = Dataset::resolve(&storage, &Task::open(&storage, &location).await.unwrap(), 0).await.unwrap();
        Self { schema: dataset.schema.clone(), dataset: Arc::new(dataset), tables, examples, _folder: folder }
    }

    /// The values of a type in all tables.
    pub(crate) fn domain(&self, ty: TypeId) -> BTreeSet<Option<i64>> {
        let tables = (0..).map(RelationId).zip(&self.tables).chain([(RelationId::TARGET, &self.examples.neg)]);
        let cells = tables.flat_map(|(relation, rows)| {
            rows.iter().flat_map(move |row| row.iter().zip(&self.schema[relation].columns))
        });
        cells.filter(|(cell, column)| cell.is_some() && column.ty == ty).map(|(cell, _)| *cell).collect()
    }

    /// Every candidate, and each that has two `_` of one type again with a repeated new variable.
    pub(crate) fn candidates(&self, clause: &Clause, recursion: bool) -> Vec<Literal> {
        let language = Language {
            comparisons: true,
            negation: false,
            recursion: recursion && self.schema.cutoff().is_none(),
            max_variables: MAX_VARIABLES,
        };
        let mut literals = candidates::all(&self.schema, clause, &language);
        let repeated = literals.iter().filter_map(Literal::atom).filter_map(|atom| {
            let columns = &self.schema[atom.relation].columns;
            let free: Vec<usize> = (0..columns.len()).filter(|&column| atom.args[column] == Term::Any).collect();
            let mut atom = atom.clone();
            let pair = free.windows(2).find(|pair| columns[pair[0]].ty == columns[pair[1]].ty)?;
            pair.iter().for_each(|&column| atom.args[column] = Term::Var(Var(clause.variable_count() as u8)));
            Some(Literal::Atom(atom))
        });
        literals.extend(repeated.collect::<Vec<_>>());
        literals
    }

    /// A clause with up to `length` more literals of any sort.
    pub(crate) fn extend(&self, random: &mut Random, mut clause: Clause, length: usize, recursion: bool) -> Clause {
        for _ in 0..length {
            let mut choices = self.candidates(&clause, recursion);
            if random.below(3) > 0 {
                choices.retain(|literal| literal.atom().is_some_and(|atom| atom.variables().count() == 1));
            }
            if choices.is_empty() {
                continue;
            }
            let value = random.below(4);
            let literal = match random.pick(&choices) {
                Literal::Atom(mut atom) | Literal::Not(mut atom) => {
                    atom.args
                        .iter_mut()
                        .filter(|term| **term == Term::Hole)
                        .for_each(|term| *term = Term::Constant(value.to_string().into()));
                    let can_negate = atom.relation != RelationId::TARGET
                        && atom.variables().all(|var| var.index() < clause.variable_count());
                    if can_negate && random.below(6) == 0 { Literal::Not(atom) } else { Literal::Atom(atom) }
                }
                Literal::Compare(comparison) => match (&comparison.right, comparison.op) {
                    (Operand::Hole, Op::Equal) => Literal::compare(
                        comparison.left,
                        random.pick(&[Op::Equal, Op::Differs]),
                        Operand::Constant(value.to_string().into()),
                    ),
                    (Operand::Hole, _)
                        if self.schema.is_time(clause.variable_types(&self.schema)[comparison.left.index()]) =>
                    {
                        Literal::compare(
                            comparison.left,
                            random.pick(&[Op::Less, Op::AtLeast]),
                            Operand::Constant(value.to_string().into()),
                        )
                    }
                    (Operand::Hole, _) => Literal::compare(
                        comparison.left,
                        Op::AtLeast,
                        Operand::Number(Threshold::new(value as f64).unwrap()),
                    ),
                    _ => Literal::Compare(comparison),
                },
            };
            match random.below(5) {
                0 => clause.body.push(literal),
                _ => clause = clause.with(&self.schema, &literal),
            }
        }
        clause
    }

    /// The sum of the answers of one to four workers, each with a random run of shards.
    pub(crate) async fn ask(&self, random: &mut Random, query: &Query) -> Answer {
        let mut cuts: Vec<u32> =
            (0..random.below(4)).map(|_| random.below(SHARDS as usize) as u32).chain([0, SHARDS]).collect();
        cuts.sort_unstable();
        let mut sum = Answer::default();
        for run in cuts.windows(2) {
            let worker = Worker::new(Storage::default(), Limits { threads: 1 + random.below(3), memory: 1 << 30 });
            let request = ShardRequest {
                job: String::new(),
                dataset_id: 0,
                dataset: Some(Arc::clone(&self.dataset)),
                threads: None,
                memory_limit: None,
                shards: run[0]..run[1],
                operation: query.clone().into(),
            };
            sum.merge(worker.ask(&request).await.unwrap());
        }
        sum
    }
}
