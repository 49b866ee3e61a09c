//! Generates Bongard problems: pictures of shapes, labelled by a theory
//! (Zeng, Patel and Page, 2014, section 5.1).

mod picture;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int32Array};
use datafusion::arrow::datatypes::DataType;
use hornet_logic::{Clause, Error, Result, Schema, parse_clause};

use crate::task::{RelationTable, TargetTable, TaskFile, TestTable};
use crate::{Location, Storage, TableWriter};
use picture::{Picture, RELATIONS, Random};

/// The paper's table 4.
const THEORIES: [(&str, &str); 3] = [
    ("th1", "positive(P) :- element(P,C), circle(C), inside(C,T), triangle(T), east(T,R), rectangle(R)"),
    (
        "th2",
        "positive(P) :- element(P,C1), circle(C1), inside(C1,TD), triangle_down(TD), \
         element(P,TU), triangle_up(TU), inside(TU,R2), rectangle(R2), \
         element(P,C2), circle(C2), north(C2,C3), circle(C3), \
         element(P,T1), triangle(T1), east(T1,R1), rectangle(R1), \
         element(P,T2), triangle(T2), east(T2,T3), triangle(T3)",
    ),
    (
        "th3",
        "positive(P) :- element(P,O1), inside(O1,O2), east(O2,O3), east(O3,O4), north(O1,O5), north(O4,O5), inside(O5,O6)",
    ),
];
const EXAMPLE_FILES: [&str; 4] = ["train/pos.parquet", "train/neg.parquet", "test/pos.parquet", "test/neg.parquet"];
/// Ten objects a picture must fit 31 bits.
const MAX_PICTURES: u64 = 200_000_000;
const MAX_DRAWS: u32 = 200_000;
const PICTURES_PER_BATCH: u64 = 8192;

/// What to generate.
#[derive(Clone, Debug)]
pub struct Problem {
    /// `th1`, `th2`, `th3`, or clauses for `positive(P)`, each ending in a full stop.
    pub theory: String,
    /// Half are positive; a tenth of each class is for testing.
    pub pictures: u64,
    /// The share of training labels that are wrong.
    pub noise: f64,
    /// The same seed gives the same files.
    pub seed: u64,
}

/// Writes `task.toml` and its Parquet files into a folder, and returns the number of tuples.
pub async fn generate(storage: &Storage, folder: &Location, problem: &Problem) -> Result<u64> {
    if !(20..=MAX_PICTURES).contains(&problem.pictures) || !(0.0..=0.5).contains(&problem.noise) {
        return Err(Error::input(format!("--pictures must be from 20 to {MAX_PICTURES}, and --noise from 0 to 0.5")));
    }
    let theory = parse_theory(&problem.theory)?;
    let paths = RELATIONS.map(|(name, types)| (format!("{name}.parquet"), types));
    let mut tables = Vec::new();
    for (path, types) in paths.into_iter().chain(EXAMPLE_FILES.map(|path| (path.to_owned(), &["picture"][..]))) {
        let names = if types == ["object", "object"] { &["object", "other"] } else { types };
        let writer = TableWriter::new(
            storage,
            &folder.join(&path)?,
            names.iter().map(|&name| (name.to_owned(), DataType::Int32)),
        )?;
        tables.push((writer, vec![Vec::new(); types.len()]));
    }

    let mut random = Random::new(problem.seed);
    let mut first_object = 0;
    let mut tuples = 0;
    for id in 0..problem.pictures {
        let positive = id % 2 == 0;
        let pair = id / 2;
        let mut draws = (0..MAX_DRAWS).map(|_| Picture::draw(&mut random));
        let picture =
            draws.find(|picture| theory.iter().any(|clause| picture.satisfies(clause)) == positive).ok_or_else(
                || Error::input(format!("the theory is almost never {positive}, so the classes cannot be balanced")),
            )?;
        picture.facts(id as i32, first_object, |relation, row| {
            tuples += 1;
            tables[relation].1.iter_mut().zip(row).for_each(|(column, value)| column.push(*value));
        });
        first_object += picture.objects() as i32;

        let is_test = pair % 10 == 9;
        let label = positive != (!is_test && random.chance(problem.noise));
        tables[RELATIONS.len() + 2 * usize::from(is_test) + usize::from(!label)].1[0].push(id as i32);
        if (id + 1) % PICTURES_PER_BATCH == 0 || id + 1 == problem.pictures {
            for (writer, columns) in &mut tables {
                writer
                    .write(
                        columns
                            .iter_mut()
                            .map(|column| Arc::new(Int32Array::from(std::mem::take(column))) as ArrayRef)
                            .collect(),
                    )
                    .await?;
            }
        }
    }
    for (writer, _) in tables {
        writer.finish().await?;
    }
    storage.write(&folder.join("task.toml")?, task().to_toml()?).await?;
    Ok(tuples)
}

fn owned(types: &[&str]) -> Vec<String> {
    types.iter().map(|&ty| ty.to_owned()).collect()
}

fn parse_theory(text: &str) -> Result<Vec<Clause>> {
    let text = THEORIES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map_or(text, |(_, clause)| clause);
    if !text.contains(":-") {
        return Err(Error::input(format!("unknown theory `{text}`; use th1, th2, th3, or clauses for positive(P)")));
    }
    let relations = RELATIONS.map(|(name, types)| (name, owned(types)));
    let schema = Schema::new([("positive", owned(&["picture"]))].into_iter().chain(relations))?;
    let parse = |text: &str| {
        let clause = parse_clause(&schema, text)?.clause;
        if Picture::can_test(&clause) {
            Ok(clause)
        } else {
            Err(Error::input("a theory uses no constants and no recursion"))
        }
    };
    text.split('.')
        .filter(|clause| !clause.trim().is_empty())
        .map(parse)
        .collect::<Result<_>>()
        .map_err(|error| error.at("--theory"))
}

fn task() -> TaskFile {
    let [positive, negative, test_positive, test_negative] = EXAMPLE_FILES.map(str::to_owned);
    let relation = |(name, types): (&str, &[&str])| {
        (
            name.to_owned(),
            RelationTable { path: format!("{name}.parquet"), types: owned(types), ..RelationTable::default() },
        )
    };
    TaskFile {
        target: TargetTable {
            name: "positive".to_owned(),
            types: owned(&["picture"]),
            positive: Some(positive),
            negative: Some(negative),
            ..TargetTable::default()
        },
        test: Some(TestTable { positive: test_positive, negative: Some(test_negative) }),
        relations: RELATIONS.map(relation).into(),
        ..TaskFile::default()
    }
}
