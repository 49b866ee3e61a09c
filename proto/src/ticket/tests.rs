use std::sync::Arc;

use hornet_logic::features::bins::{self, Binned};
use hornet_logic::features::study::{self, Held, Histograms, Inquiry, Label, Study};
use hornet_logic::features::{Aggregate, Condition, Feature, Field, Function, Quantity, Step, Test};
use hornet_logic::query::{Batch, Count, Hypothesis, Method, Sample, Selection, Split, Support, Work};
use hornet_logic::structure::Question;
use hornet_logic::{Atom, Clause, ErrorKind, Literal, Op, Operand, PerClass, Term, Threshold, Var};

use super::*;

/// One request for each operation, with every kind of literal and no field left at its default.
fn requests() -> Vec<ShardRequest> {
    let relation = RelationId(3);
    let args = vec![Term::Var(Var(1)), Term::Constant("ü".into()), Term::Any, Term::Hole, Term::Until(Var(2))];
    let atom = Atom { relation, args };
    let threshold = Operand::Number(Threshold::new(0.1 + 0.2).unwrap());
    let operands = [Operand::Var(Var(31)), Operand::Constant("".into()), threshold, Operand::Hole];
    let ops = [Op::Equal, Op::Differs, Op::Less, Op::AtMost, Op::Greater, Op::AtLeast];
    let mut body = vec![Literal::Atom(atom.clone()), Literal::Not(atom.clone())];
    body.extend(
        ops.into_iter().zip(operands.iter().cycle()).map(|(op, right)| Literal::compare(Var(4), op, right.clone())),
    );
    let clause = Clause { arity: 2, body: body.clone() };
    let clauses = vec![clause.clone()];

    let batches = vec![Batch { prefix: body[..1].to_vec(), candidates: body }];
    let count =
        |method| Work::Count(Count { clause: clause.clone(), batches: batches.clone(), method, max_bindings: 5 });
    let hypothesis = Hypothesis { premises: clause.clone(), tuple: 2, constants: vec![Var(3)], tests: vec![atom] };
    let works = [
        Work::Census,
        Work::Reach,
        count(Method::Examples),
        count(Method::Bindings),
        count(Method::Stock),
        Work::Cover(clauses.clone()),
        Work::Apply(clauses.clone()),
        Work::Histogram(relation),
        Work::Predict(clauses.clone()),
        Work::Explain(clauses.clone()),
        Work::Support(Support { hypotheses: vec![hypothesis], max_bindings: u64::MAX }),
        Work::Discover(Question::Dependencies { relation, distinct_nulls: true, unary: false }),
        Work::Discover(Question::Dependencies { relation, distinct_nulls: false, unary: true }),
        Work::Discover(Question::Intervals { relation, column: 1, gaps: 7 }),
        Work::Discover(Question::Distinct(relation)),
        Work::Discover(Question::Sorts),
        Work::Prepare("out".to_owned()),
    ];
    let examples = Selection {
        split: Split::Test,
        pool: Sample(PerClass { pos: u64::MAX, neg: 2 }),
        sample: Sample(PerClass { pos: 3, neg: 0 }),
        theory: clauses,
        skip_covered_negatives: true,
        shards: Some(8..64),
    };
    let queries = works.map(|work| Operation::from(Query { examples: examples.clone(), work }));
    let others = [
        Query::all(Split::Train, Work::Reach).into(),
        Operation::Measure { relation, sets: vec![vec![1], vec![0, 2]], rows: 9 },
        Operation::FindRepeat { relation, set: vec![0, 2] },
        Operation::Prepare { folder: "out".to_owned(), rows: hornet_logic::query::Rows::Others },
    ];
    let request = |operation| ShardRequest {
        job: "job".to_owned(),
        dataset_id: u64::MAX,
        dataset: None,
        threads: Some(2),
        memory_limit: Some(1 << 40),
        shards: 16..32,
        operation,
    };
    let studies = inquiries(clause).map(|inquiry| Study { examples: examples.clone(), inquiry }.into());
    queries.into_iter().chain(others).chain(studies).map(request).collect()
}

fn inquiries(clause: Clause) -> impl Iterator<Item = Inquiry> {
    let field = Field { row: 1, relation: RelationId(3), argument: 2 };
    let threshold = Threshold::new(0.1 + 0.2).unwrap();
    let (value, elapsed) = (Quantity::Value(field), Quantity::Elapsed(field, Field::of_head(1)));
    let functions = [
        Function::Count,
        Function::Distinct(field),
        Function::Sum(value.clone()),
        Function::Mean(Quantity::Is(field, "ü".into())),
        Function::Min(elapsed.clone()),
        Function::Max(value.clone()),
        Function::Latest(value, field),
    ];
    let path = [Step { relation: field.relation, on: vec![(1, Field::of_head(0))] }];
    let window = Condition { quantity: elapsed, op: Op::Less, threshold };
    let aggregates = functions.map(|function| Aggregate::of(&path, function).with(window.clone())).to_vec();
    let features = aggregates.iter().cloned().map(Feature::Aggregate).chain([Feature::Holds(clause)]);
    let features = Vec::from_iter(features.map(Arc::new));
    let split = bins::Split { column: 1, first: 2, last: 255, is_negated: true };
    let histograms = |label: Label, held: Held| Histograms {
        columns: features
            .iter()
            .filter_map(|own| Binned::new(Arc::clone(own), vec![threshold]))
            .map(Arc::new)
            .collect(),
        counted: vec![0, 2],
        label,
        terms: vec![study::Term { splits: vec![split], score: 0, weight: -0.5 }],
        score: Some(0),
        wants_loss: true,
        within: vec![split],
        without: vec![vec![split, split]],
        held: Some(held),
    };
    let missing = Test { feature: Arc::clone(&features[5]), comparison: None, is_negated: true };
    [
        Inquiry::Histograms(histograms(Label::Binary, Held::Hashed(1, 5))),
        Inquiry::Histograms(histograms(Label::Classes(1, vec!["a".into(), "".into()]), Held::Split(split))),
        Inquiry::Histograms(histograms(Label::Number { argument: 1, centre: -2.0, scale: 0.5 }, Held::Split(split))),
        Inquiry::Apply { rules: vec![vec![], vec![missing, Test::any(Arc::clone(&features[7]))]], arguments: vec![1] },
        Inquiry::Constants(aggregates.clone()),
        Inquiry::Draws(aggregates),
        Inquiry::Values(features.clone()),
        Inquiry::Rows(features.clone()),
        Inquiry::Explain(features),
    ]
    .into_iter()
}

#[test]
fn every_request_survives() {
    for request in requests() {
        assert_eq!(ShardRequest::from_ticket(&request.to_ticket().unwrap()), Ok(request));
    }
}

#[test]
fn a_ticket_that_is_cut_short_is_refused() {
    for request in requests() {
        let bytes = request.to_ticket().unwrap().ticket;
        for length in 0..bytes.len() {
            let error = ShardRequest::from_ticket(&Ticket::new(bytes.slice(..length))).unwrap_err();
            assert_eq!(error.kind, ErrorKind::Input, "{error}");
        }
    }
}

#[test]
fn another_protocol_and_impossible_values_are_named() {
    let error = ShardRequest::from_ticket(&Ticket::new(&b"\x01\0\0\0{}"[..])).unwrap_err();
    assert!(error.message.starts_with("the ticket is not of protocol 2"), "{error}");
    assert!(Var::read(32).unwrap_err().message.contains("variable 32"));
    assert!(Operand::read(pb::comparison::Right::Number(f64::NAN)).unwrap_err().message.contains("NaN"));
}
