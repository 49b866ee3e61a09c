//! Finds where new tables are unlike those that a model was learned on, in ways that change its answers.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use hornet_logic::{Clause, Literal, RelationId, Result, Role, Term};

use crate::{Dataset, Scanner, Storage, Task, Values};

/// So many rows of a relation are looked at, which bounds time and memory for tables of any size.
const MAX_ROWS: usize = 1_000_000;
const FEW_ROWS: usize = 100;

/// What one relation's rows show. Columns go by their places among its arguments.
#[derive(Default)]
struct Seen {
    key: Option<usize>,
    time: Option<usize>,
    /// The constants of the rules that no row has had yet.
    absent: BTreeMap<usize, BTreeSet<String>>,
    /// The columns of numbers in which no row has had a value yet.
    empty: Vec<usize>,
    rows: usize,
    keys: HashSet<String>,
    integer_keys: BTreeSet<i64>,
    without_key: usize,
    without_time: usize,
    repeats: usize,
    first_repeat: Option<String>,
}

impl Seen {
    fn add(&mut self, batch: &[Values]) {
        self.empty.retain(|&at| batch[at].as_array().null_count() == batch[at].rows());
        for row in 0..batch[0].rows().min(MAX_ROWS - self.rows) {
            self.rows += 1;
            self.without_time += usize::from(self.time.is_some_and(|at| batch[at].as_array().is_null(row)));
            if let Some(keys) = self.key.map(|at| &batch[at]) {
                let is_new = match keys {
                    _ if keys.as_array().is_null(row) => {
                        self.without_key += 1;
                        true
                    }
                    Values::Integer(keys) => self.integer_keys.insert(keys.value(row)),
                    _ => self.keys.insert(keys.text(row).unwrap_or_default()),
                };
                self.repeats += usize::from(!is_new);
                if !is_new && self.first_repeat.is_none() {
                    self.first_repeat = keys.text(row);
                }
            }
            for (&at, absent) in self.absent.iter_mut().filter(|(_, absent)| !absent.is_empty()) {
                batch[at].text(row).map(|value| absent.remove(&value));
            }
        }
    }
}

/// A warning for each thing that learning took for granted and that the task's tables do not bear out.
pub async fn misfits(storage: &Storage, task: &Task, dataset: &Dataset, rules: &[Clause]) -> Result<Vec<String>> {
    let mut warnings = super::ids::unknown_ids(storage, task).await?;
    if let Some(label) = &dataset.database().label
        && !task.judges_rows()
        && !label.positive.is_empty()
        && !has_positive(storage, dataset).await?
    {
        let values = label.positive.join("` or `");
        warnings.push(format!("no row's {} is `{values}`, so every labelled row counts as a negative", label.column));
    }
    let relations: BTreeSet<RelationId> =
        rules.iter().flat_map(Clause::relations).chain([RelationId::TARGET]).collect();
    let mut checked = BTreeSet::new();
    for relation in relations {
        for warning in of_relation(storage, dataset, rules, relation, &mut checked).await? {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
    }
    Ok(warnings)
}

async fn has_positive(storage: &Storage, dataset: &Dataset) -> Result<bool> {
    let scanner = Scanner::new(storage.clone());
    let mut rows = 0;
    let visit = |batch: Vec<Values>| {
        rows += batch[0].rows();
        rows == 0
    };
    scanner.visit(&scanner.pieces(dataset, &dataset.train.positive).await?, visit).await?;
    Ok(rows > 0)
}

/// `checked` has the tables whose key, with `true`, or whose time has been looked at through another relation.
async fn of_relation<'a>(
    storage: &Storage,
    dataset: &'a Dataset,
    rules: &[Clause],
    relation: RelationId,
    checked: &mut BTreeSet<(&'a str, bool)>,
) -> Result<Vec<String>> {
    let source = dataset.source(relation);
    let Some((name, table)) = source.table.as_ref().and_then(|name| dataset.database().tables.get_key_value(name))
    else {
        return Ok(Vec::new());
    };
    let columns = &dataset.schema[relation].columns;
    let named = |name: &String| columns.iter().position(|column| source.names[column.position] == *name);
    let mut is_first = |is_key: bool| relation == RelationId::TARGET || checked.insert((name, is_key));
    // A program may ask about a few rows at a time. Those need not have every constant, nor be every row's parent.
    let target = dataset.source(RelationId::TARGET);
    let is_part = target.location.is_in_memory();
    let may_lack_parent = |time: &String| is_part && table.columns.get(time).is_some_and(|own| !own.through.is_empty());
    let mut seen = Seen {
        key: named(&table.key.join(",")).filter(|_| !table.repeats && is_first(true)),
        time: table.time.as_ref().filter(|time| !may_lack_parent(time)).and_then(named).filter(|_| is_first(false)),
        empty: (0..columns.len())
            .filter(|&at| relation != RelationId::TARGET && columns[at].role == Role::Number)
            .collect(),
        ..Seen::default()
    };
    for literal in rules.iter().flat_map(|rule| &rule.body) {
        let (Literal::Atom(atom) | Literal::Not(atom)) = literal else { continue };
        for (at, term) in atom.args.iter().enumerate().filter(|_| atom.relation == relation) {
            if let (Term::Constant(value), Role::Constant) = (term, columns[at].role) {
                seen.absent.entry(at).or_default().insert(value.to_string());
            }
        }
    }
    let scanner = Scanner::new(storage.clone());
    let visit = |batch: Vec<Values>| {
        seen.add(&batch);
        let has_question = seen.key.or(seen.time).is_some()
            || !seen.empty.is_empty()
            || seen.absent.values().any(|own| !own.is_empty());
        seen.rows < MAX_ROWS && (has_question || seen.rows == 0)
    };
    scanner.visit(&scanner.pieces_of_predicate(dataset, relation).await?, visit).await?;
    if seen.rows == 0 {
        return Ok(vec![format!("{name} has no rows")]);
    }
    let rows = if seen.rows == MAX_ROWS {
        format!("of the first {MAX_ROWS} rows of {name}")
    } else {
        format!("rows of {name}")
    };
    let key = table.key.join(",");
    let mut warnings = Vec::from_iter(seen.first_repeat.map(|first| {
        format!("{} {rows} repeat the key {key}, such as `{first}`; each counts as a row of its own", seen.repeats)
    }));
    if seen.without_key > 0 {
        warnings.push(format!("{} {rows} have no {key}, and nothing joins on it", seen.without_key));
    }
    if seen.without_time > 0 {
        let effect =
            if relation == RelationId::TARGET { "rules see no dated row for them" } else { "no rule sees them" };
        warnings.push(format!("{} {rows} have no time, and {effect}", seen.without_time));
    }
    let is_few = source.table == target.table && is_part && seen.rows < FEW_ROWS;
    for at in seen.empty.into_iter().filter(|_| !is_few) {
        warnings.push(format!("rules read {}, and 0 {rows} have a value in it", source.names[columns[at].position]));
    }
    for (at, absent) in seen.absent.into_iter().filter(|_| !is_few) {
        let column = &source.names[columns[at].position];
        warnings
            .extend(absent.iter().map(|value| format!("a rule asks for the {column} `{value}`, and 0 {rows} have it")));
    }
    Ok(warnings)
}
