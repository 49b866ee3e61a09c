//! Gives each column a type: the declared one, or one found from the values that columns share.

use std::collections::{BTreeMap, BTreeSet};

use super::{Mode, Name, Problem, Row};
use crate::infer::names::unique;
use hornet_logic::english::snake;

/// The types of one relation of the task, and its modes.
#[derive(Clone, PartialEq)]
pub(super) struct Typed {
    pub(super) types: Vec<String>,
    pub(super) modes: Vec<String>,
}

struct Column<'a> {
    name: &'a Name,
    position: usize,
    values: BTreeSet<&'a str>,
    /// Its type, with whether that was declared.
    ty: (String, bool),
}

/// The values that an input of a predicate ranges over, by the modes of those that have facts.
pub(super) fn declared_domain(problem: &Problem, name: &Name, position: usize) -> Option<BTreeSet<String>> {
    let modes = || problem.modes.iter().filter(|mode| mode.name == *name);
    if modes().any(|mode| mode.arguments.iter().any(|(sign, _)| *sign == '#')) {
        return None;
    }
    let ty = modes().find_map(|mode| mode.arguments[position].1.as_ref())?;
    let holders = problem.modes.iter().filter(|mode| mode.name != *name).flat_map(|mode| {
        (0..mode.name.1).filter(|&at| mode.arguments[at].1.as_ref() == Some(ty)).map(|at| (mode.name.clone(), at))
    });
    // Aleph programs often list a type's values as facts of its name.
    let holders: BTreeSet<(Name, usize)> = holders.chain([((ty.clone(), 1), 0)]).collect();
    Some(holders.iter().flat_map(|(name, at)| rows(problem, name).filter_map(|row| row[*at].clone())).collect())
}

pub(super) fn rows<'a>(problem: &'a Problem, name: &'a Name) -> impl Iterator<Item = &'a Row> {
    let examples = problem.examples.iter().filter(move |((own, ..), _)| own == name).flat_map(|(_, rows)| rows);
    [&problem.facts, &problem.test_facts]
        .into_iter()
        .filter_map(|facts| facts.get(name))
        .flat_map(|facts| &facts.rows)
        .chain(examples)
}

/// The typings of each of these predicates: one for each way in which its modes place constants.
pub(super) fn typings(problem: &Problem, names: &[Name], target: &Name) -> BTreeMap<Name, Vec<Typed>> {
    let modes_of = |name: &Name| problem.modes.iter().filter(|mode| mode.name == *name).collect::<Vec<&Mode>>();
    let columns = columns(problem, names);
    let sharers = |ty: &str| columns.iter().filter(|column| column.ty.0 == ty).collect::<Vec<_>>();
    let is_number = |ty: &str| {
        let all = sharers(ty);
        let values = || sharers(ty).into_iter().flat_map(|column| &column.values);
        let is_input = |column: &&Column| {
            column.name == target
                || column.name.1 == 1
                || modes_of(column.name).iter().any(|mode| mode.arguments[column.position].0 == '+')
        };
        // A type that only a comparison takes as input was meant for thresholds.
        let is_compared = problem.modes.iter().any(|mode| {
            !names.contains(&mode.name) && mode.arguments.iter().any(|(_, other)| other.as_deref() == Some(ty))
        });
        let looks_measured = is_compared || all.len() == 1 || values().any(|value| value.contains('.'));
        problem.continuous.contains(ty)
            || looks_measured
                && !all.iter().any(is_input)
                && values().all(|value| value.parse().is_ok_and(f64::is_finite))
    };
    let numbers: BTreeSet<&str> = columns
        .iter()
        .map(|column| column.ty.0.as_str())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .filter(|ty| is_number(ty))
        .collect();

    let typings = |name: &Name| {
        let own: Vec<&Column> = columns.iter().filter(|column| column.name == name).collect();
        let is_alone = |column: &Column| sharers(&column.ty.0).len() == 1 && name != target && column.position > 0;
        let mut signs: Vec<Vec<char>> =
            modes_of(name).iter().map(|mode| mode.arguments.iter().map(|(sign, _)| *sign).collect()).collect();
        if signs.is_empty() {
            signs.push(vec!['-'; name.1]);
        }
        let mut typings: Vec<Typed> = Vec::new();
        for mode in &signs {
            let ty = |column: &&Column| match (mode[column.position], &column.ty) {
                (sign, (ty, _))
                    if numbers.contains(ty.as_str()) && (sign != '#' || problem.continuous.contains(ty)) =>
                {
                    "number".to_owned()
                }
                ('#', (ty, _)) => format!("#{}", plain(ty)),
                // A value that joins with nothing is of use only as a constant.
                (_, (ty, is_declared))
                    if is_alone(column)
                        && (!is_declared || signs.iter().any(|other| other[column.position] == '#')) =>
                {
                    format!("#{}", plain(ty))
                }
                (_, (ty, _)) => plain(ty),
            };
            let types: Vec<String> = own.iter().map(ty).collect();
            let mode: String = mode
                .iter()
                .zip(&types)
                .map(|(sign, ty)| if *sign == '+' && ty != "number" && !ty.starts_with('#') { '+' } else { '-' })
                .collect();
            match typings.iter_mut().find(|typed| typed.types == types) {
                Some(typed) => typed.modes.extend((!typed.modes.contains(&mode)).then_some(mode)),
                None => typings.push(Typed { types, modes: vec![mode] }),
            }
        }
        typings
            .iter_mut()
            .filter(|typed| typed.modes.iter().any(|mode| !mode.contains('+')))
            .for_each(|typed| typed.modes.clear());
        (name.clone(), typings)
    };
    names.iter().map(typings).collect()
}

/// A declared type's name, unless a task file would take it for something else.
pub(super) fn plain(ty: &str) -> String {
    if ["number", "_", ""].contains(&ty) || ty.starts_with(['#', '@']) {
        format!("type_{}", snake(ty))
    } else {
        ty.to_owned()
    }
}

fn columns<'a>(problem: &'a Problem, names: &'a [Name]) -> Vec<Column<'a>> {
    let mut taken = problem.modes.iter().flat_map(|mode| &mode.arguments).filter_map(|(_, ty)| ty.clone()).collect();
    let mut columns: Vec<Column> = Vec::new();
    for (name, position) in names.iter().flat_map(|name| (0..name.1).map(move |position| (name, position))) {
        let declared = problem
            .modes
            .iter()
            .filter(|mode| mode.name == *name)
            .filter_map(|mode| Some((mode.arguments[position].0 == '#', mode.arguments[position].1.clone()?)))
            .min_by_key(|(is_constant, _)| *is_constant);
        let is_value = problem.valued.contains(name) && position + 1 == name.1;
        let ty = is_value.then(|| (false, super::VALUE.to_owned())).or(declared).map_or_else(
            || (unique(format!("{}_{}", snake(&name.0), position + 1), &mut taken), false),
            |(_, ty)| (ty, true),
        );
        columns.push(Column {
            name,
            position,
            values: rows(problem, name).filter_map(|row| row[position].as_deref()).collect(),
            ty,
        });
    }
    for (one, other) in (0..columns.len()).flat_map(|one| (0..one).map(move |other| (one, other))) {
        let (a, b) = (&columns[one], &columns[other]);
        if a.ty.0 == b.ty.0 || a.ty.1 && b.ty.1 {
            continue;
        }
        // Numbers meet by chance, so it takes most of them, and whole ones.
        let shared = a.values.intersection(&b.values).count();
        let are_numbers = a.values.iter().all(|value| value.parse::<f64>().is_ok());
        if shared > 0
            && (!are_numbers
                || 2 * shared > a.values.len().max(b.values.len()).min(2 * a.values.len().min(b.values.len()))
                    && a.values.iter().all(|value| !value.contains('.')))
        {
            let (kept, merged) = if a.ty.1 { (a.ty.clone(), b.ty.clone()) } else { (b.ty.clone(), a.ty.clone()) };
            columns.iter_mut().filter(|column| column.ty == merged).for_each(|column| column.ty = kept.clone());
        }
    }
    columns
}
