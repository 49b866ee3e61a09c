//! Test examples that come with facts of their own. A task has one set of relations, so both sets of facts go into
//! it, and a key that both use is renamed in the test's.

use std::collections::{BTreeMap, BTreeSet};

use super::typing::Typed;
use super::{Facts, Name, Problem, Row, Set, datalog};

/// Runs the background rules on the training facts and on the test facts apart.
pub(super) fn materialise(problem: &mut Problem) {
    if problem.facts.is_empty() {
        problem.facts = std::mem::take(&mut problem.test_facts);
    }
    if rows(&problem.facts) == rows(&problem.test_facts) {
        problem.test_facts.clear();
    }
    let Some(origin) = problem.test_facts.values().next().map(|facts| facts.origin.clone()) else {
        return datalog::materialise(problem);
    };
    let (rules, noted) = (problem.rules.clone(), problem.unsupported.len());
    std::mem::swap(&mut problem.facts, &mut problem.test_facts);
    datalog::materialise(problem);
    std::mem::swap(&mut problem.facts, &mut problem.test_facts);
    problem.rules = rules;
    problem.unsupported.truncate(noted);
    datalog::materialise(problem);

    let values = |facts, is_test: bool| {
        let examples = problem.examples.iter().filter(|((_, set, _), _)| (*set == Set::Test) == is_test);
        let rows = rows(facts).into_iter().map(|(_, row)| row).chain(examples.flat_map(|(_, rows)| rows));
        BTreeSet::from_iter(rows.flatten().flatten().cloned())
    };
    problem.homonyms = &values(&problem.facts, false) & &values(&problem.test_facts, true);
    for name in problem.test_facts.keys() {
        problem.facts.entry(name.clone()).or_insert_with(|| Facts { rows: Vec::new(), origin: origin.clone() });
    }
    if !problem.homonyms.is_empty() {
        problem.skip(&origin, "the names of keys that the training facts use too; the test's begin with `test:`");
    }
}

fn rows(facts: &BTreeMap<Name, Facts>) -> BTreeSet<(&Name, &Row)> {
    facts.iter().flat_map(|(name, facts)| facts.rows.iter().map(move |row| (name, row))).collect()
}

/// A row of the test's, with its keys told from those of training. Constants and numbers mean the same in both.
pub(super) fn renamed(problem: &Problem, typed: &Typed, row: &Row) -> Row {
    let cell = |(cell, ty): (&Option<String>, &String)| match cell {
        Some(key) if is_key(ty) && problem.homonyms.contains(key) => Some(format!("test:{key}")),
        _ => cell.clone(),
    };
    row.iter().zip(&typed.types).map(cell).collect()
}

pub(super) fn is_key(ty: &str) -> bool {
    ty != "number" && !ty.starts_with('#')
}
