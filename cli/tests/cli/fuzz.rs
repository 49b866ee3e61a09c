//! Every reader, on seeded mutations of good input: each ends with a result or with the user's error.
//! `HORNET_FUZZ_ROUNDS` makes the run longer.

use hornet_data::{Dataset, Dialect, Location, Scanner, Storage, Task, import};
use hornet_logic::export::{self, SqlDialect};
use hornet_logic::mining::{Criterion, DEFAULT_SCHEMATA, parse_schemata};
use hornet_logic::model::Model;
use hornet_logic::{ErrorKind, Result};

use crate::support::{Scratch, random};

const TOKENS: &str = "( ) [ ] , . :- \\+ ' \" \\ % /* # _ ; | - 0 1e999 -0.0 é \0 \n \r \t \u{feff} X = * : 0'";
const ALEPH: &str = ":- modeh(1,g(+b)).\n:- modeb(*,h(+b,-t,#c)).\n:- determination(g/1,h/3).\nh(b1,'t 1',f(x,[1,2])). h(b2,t2,-1.5e3).\n\
                     w(T) :- h(_,T,C), \\+ C = 2, X is C + 1, X > 0.\nexample(g(b1),1,1). example(g(b2),-1,2).\n";
const FOIL: &str =
    "#N: *0, 1, 2.\nK: continuous.\n\nt(N,N) ##/#-\n0,1\n1,2\n;\n2,0\n.\n*w(N,K)\n0,1.5\n1,?\n.\n\nt\n0,1: +\n.\n";
const TABLE: &str =
    "Parts\r\n\r\nid;\"the; name\";kilos;seen\r\n007;\"a \"\"b\"\"\";1.234,5;13.02.2024\r\n8;;-2,5;01.03.2024\r\n";
const RULES: &str = "fragile(A) :- holds(A,B), \\+ heavy(B,'it''s'), holds(C,B), C \\= A, B = 5. % why\nfragile(A) :- holds(A,B), holds(C,B), fragile(C).";

fn mutated(text: &str, round: u64) -> Vec<u8> {
    let (mut bytes, tokens) = (text.as_bytes().to_vec(), TOKENS.split(' ').collect::<Vec<_>>());
    for step in 0..=random(0, round, 3) {
        let pick = |stream: u64, bound: usize| random(8 * step + stream, round, bound as u64 + 1) as usize;
        let start = pick(1, bytes.len());
        let span = start..bytes.len().min(start + pick(2, 6));
        let new = match pick(3, 4) {
            0 => Vec::new(),
            1 => vec![pick(4, 255) as u8],
            2 => bytes[span.clone()].repeat(pick(4, 300)),
            3 => bytes.iter().skip(pick(4, bytes.len())).take(12).copied().collect(),
            _ => tokens[pick(4, tokens.len() - 1)].into(),
        };
        bytes.splice(span, new);
    }
    bytes
}

/// Feeds a reader, and checks that it takes the original and some of its mutations, and refuses others.
fn fuzz(original: &str, read: impl Fn(&[u8]) -> Result<()>) {
    let rounds = std::env::var("HORNET_FUZZ_ROUNDS").map_or(200, |rounds| rounds.parse().unwrap());
    read(original.as_bytes()).unwrap();
    let mut refused = 0;
    for input in (0..rounds).map(|round| mutated(original, round)) {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read(&input)));
        match outcome {
            Ok(Ok(())) => {}
            Ok(Err(error)) if error.kind == ErrorKind::Input => refused += 1,
            _ => panic!("{:?} on {:?}", outcome.ok(), String::from_utf8_lossy(&input)),
        }
    }
    assert!(0 < refused && refused < rounds);
}

fn fuzz_file(name: &str, original: &str, read: impl AsyncFn(&Storage, &Location) -> Result<()>) {
    let scratch = Scratch::new();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    fuzz(original, |bytes| {
        scratch.write(name, bytes);
        runtime.block_on(read(&Storage::default(), &Location::from_path(&scratch.path(name))?))
    });
}

fn exports(model: &Model) -> Result<()> {
    export::sql(model, SqlDialect::DuckDb, true).and(export::prolog(model)).and(export::souffle(model)).map(drop)
}

#[test]
fn rules_models_schemata_criteria_and_tasks() {
    let json = include_str!("../fixtures/v1/noisy-or.json");
    let predicates = Model::from_json(json.as_bytes()).unwrap().predicates;
    fuzz(RULES, |bytes| {
        exports(&Model { predicates: predicates.clone(), ..Model::from_prolog(&String::from_utf8_lossy(bytes))? })
    });
    fuzz(json, |bytes| exports(&Model::from_json(bytes)?));
    fuzz(DEFAULT_SCHEMATA, |bytes| parse_schemata(&String::from_utf8_lossy(bytes)).map(drop));
    fuzz("pos >= 5 and (neg = 0 or pos / concl - 0.5 * neg > negconcl)", |bytes| {
        Criterion::parse(&String::from_utf8_lossy(bytes)).map(drop)
    });
    let place = Location::parse("task.toml").unwrap();
    fuzz(include_str!("../fixtures/v1/task.toml"), |bytes| Task::parse(&place, bytes)?.schema().map(drop));
}

#[test]
fn other_learners_files() {
    for (name, original) in [("problem.pl", ALEPH), ("problem.d", FOIL), ("triples.tsv", "a\tr\tb\nb\ts\tc\n")] {
        fuzz_file(name, original, async |storage, file| {
            import::import(storage, file, None, &file.parent().join("out")?).await.map(drop)
        });
    }
}

#[test]
fn delimited_text() {
    fuzz_file("table.csv", TABLE, async |storage, file| {
        let dataset =
            Dataset::resolve(storage, &Task::of_table(storage, file, &Dialect::default(), &[], true).await?, 0).await?;
        Scanner::new(storage.clone()).read_all(&dataset, dataset.source(hornet_logic::RelationId(1))).await.map(drop)
    });
}
