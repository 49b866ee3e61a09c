//! Writes an imported problem as task files and Parquet.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::database::{Column, Predicts, Table, Type};
use hornet_logic::english::snake;
use hornet_logic::{Class, Error, Result, canonical_integer, nearest};

use super::test_facts::{is_key, renamed};
use super::typing::{Typed, plain, typings};
use super::{Name, Problem, Row, Set};
use crate::infer::names::unique;
use crate::task::{RelationTable, TargetTable, TaskFile, TestTable};
use crate::{Kind, Location, Storage, TableWriter, Values};

/// Writes `task.toml` for the chosen target, and a task named after each other if the format has several.
pub(super) async fn write(
    storage: &Storage,
    problem: &mut Problem,
    wanted: Option<&str>,
    output: &Location,
) -> Result<Vec<Location>> {
    let target = choose(problem, wanted)?;
    name_other_targets(problem, &target);
    let names = relations(problem, &target);
    let typings = typings(problem, &names, &target);
    let mut writer = Writer {
        storage,
        output,
        problem,
        kinds: kinds(problem, &typings),
        files: BTreeSet::from(["task".to_owned()]),
    };

    let (mut all, mut taken) = (BTreeMap::new(), BTreeSet::new());
    for name in std::iter::once(&target).chain(names.iter().filter(|name| **name != target)) {
        let title = unique(name.0.clone(), &mut taken);
        for (index, typed) in typings[name].iter().enumerate() {
            let title = if index == 0 { title.clone() } else { unique(title.clone(), &mut taken) };
            let [own, tests] = [&problem.facts, &problem.test_facts]
                .map(|facts| facts.get(name).into_iter().flat_map(|facts| &facts.rows));
            let rows = Vec::from_iter(own.cloned().chain(tests.map(|row| renamed(problem, typed, row))));
            let path =
                if rows.is_empty() { String::new() } else { writer.table("relations", &title, typed, &rows).await? };
            all.insert(
                title,
                (
                    name,
                    RelationTable {
                        path,
                        types: typed.types.clone(),
                        modes: typed.modes.clone(),
                        ..RelationTable::default()
                    },
                ),
            );
        }
    }
    let others =
        problem.targets.iter().filter(|name| problem.targets_are_facts && **name != target && names.contains(name));
    let mut tasks = Vec::new();
    for name in std::iter::once(&target).chain(others) {
        let file = if *name == target { "task".to_owned() } else { unique(snake(&name.0), &mut writer.files) };
        let mut task = writer.task(name, &typings[name][0]).await?;
        task.relations = all
            .iter()
            .filter(|(title, (own, table))| *own != name && **title != name.0 && !table.path.is_empty())
            .map(|(title, (_, table))| (title.clone(), table.clone()))
            .collect();
        task.constants = problem
            .constants
            .iter()
            .map(|(ty, values)| (plain(ty), values.clone()))
            .filter(|(ty, _)| writer.kinds.contains_key(ty))
            .collect();
        // Modes state the whole language of a problem, but a number is only predicted from aggregates.
        let has_modes = problem.modes.iter().any(|mode| !mode.is_head) && !problem.valued.contains(name);
        task.search.aggregates = has_modes.then_some(false);
        task.search.options.recursion =
            (problem.recursion || !problem.targets_are_facts && problem.determined.contains(name)).then_some(true);
        tasks.push(output.join(&format!("{file}.toml"))?);
        storage.write(&tasks[tasks.len() - 1], task.to_toml()?).await?;
    }
    Ok(tasks)
}

/// The target that was asked for, or the first that the files name and the modes too, or else the largest relation.
fn choose(problem: &Problem, wanted: Option<&str>) -> Result<Name> {
    let known = || problem.targets.iter().chain(problem.facts.keys());
    let Some(wanted) = wanted else {
        let largest = problem.facts.iter().rev().max_by_key(|(_, facts)| facts.rows.len()).map(|(name, _)| name);
        let is_head = |name: &&Name| problem.modes.iter().any(|mode| mode.name == **name && mode.is_head);
        let has_mode = |name: &&Name| problem.modes.iter().any(|mode| mode.name == **name);
        return (problem.targets.iter().find(is_head).or(problem.targets.iter().find(has_mode)))
            .or(problem.targets.first())
            .or(largest)
            .cloned()
            .ok_or_else(|| Error::input("there are no facts or examples here, in any format that can be imported"));
    };
    known().find(|(name, arity)| name == wanted || format!("{name}/{arity}") == wanted).cloned().ok_or_else(|| {
        Error::input(format!(
            "--target: there is no `{wanted}`; did you mean `{}`?",
            nearest(wanted, known().map(|(name, _)| name.as_str())).unwrap_or_default()
        ))
    })
}

fn name_other_targets(problem: &mut Problem, target: &Name) {
    for name in problem.targets.iter().filter(|name| *name != target && !problem.targets_are_facts) {
        let count: usize =
            problem.examples.iter().filter(|((own, ..), _)| own == name).map(|(_, rows)| rows.len()).sum();
        let (name, target) = (&name.0, &target.0);
        let note = format!("{count} examples of `{name}`, since the target is `{target}`; --target {name} takes them");
        problem.unsupported.extend((count > 0).then_some(note));
    }
}

/// The target and the predicates that are carried over. The others are listed.
fn relations(problem: &mut Problem, target: &Name) -> Vec<Name> {
    let mut names = vec![target.clone()];
    let mut notes = Vec::new();
    for (name, facts) in problem.facts.iter().filter(|(name, _)| *name != target) {
        match problem.is_wanted(name) {
            true if name.1 <= 64 => names.push(name.clone()),
            _ => notes.push((
                facts.origin.clone(),
                format!("no mode allows `{}/{}`, so its {} facts are left out", name.0, name.1, facts.rows.len()),
            )),
        }
    }
    let mut seen = BTreeSet::new();
    for mode in problem.modes.iter().filter(|mode| {
        !names.contains(&mode.name) && !problem.facts.contains_key(&mode.name) && seen.insert(&mode.name)
    }) {
        let hint = if mode.arguments.iter().any(|(sign, _)| *sign == '#') {
            "; numbers are compared with thresholds without it"
        } else {
            ""
        };
        notes.push((
            mode.origin.clone(),
            format!("`{}/{}` has no facts, so it is left out{hint}", mode.name.0, mode.name.1),
        ));
    }
    notes.into_iter().for_each(|(origin, note)| problem.skip(&origin, note));
    names
}

/// A type is stored as integers if all its values are, in every table.
fn kinds(problem: &Problem, typings: &BTreeMap<Name, Vec<Typed>>) -> BTreeMap<String, Kind> {
    let mut kinds = BTreeMap::new();
    for (name, typed) in typings.iter().flat_map(|(name, typings)| typings.iter().map(move |typed| (name, typed))) {
        for (position, ty) in typed.types.iter().enumerate() {
            let are_integers = super::typing::rows(problem, name)
                .filter_map(|row| row[position].as_deref())
                .all(|text| canonical_integer(text).is_some() && !(is_key(ty) && problem.homonyms.contains(text)));
            let kind = kinds.entry(ty.trim_start_matches('#').to_owned()).or_insert(if ty == "number" {
                Kind::Number
            } else {
                Kind::Integer
            });
            *kind = if *kind == Kind::Integer && !are_integers { Kind::Text } else { *kind };
        }
    }
    kinds
}

struct Writer<'a> {
    storage: &'a Storage,
    output: &'a Location,
    problem: &'a Problem,
    kinds: BTreeMap<String, Kind>,
    files: BTreeSet<String>,
}

impl Writer<'_> {
    async fn task(&mut self, name: &Name, typed: &Typed) -> Result<TaskFile> {
        let problem = self.problem;
        let rows = |is_wanted: &dyn Fn(Set) -> bool, class: Class| {
            problem
                .examples
                .iter()
                .filter(|((own, set, sign), _)| own == name && is_wanted(*set) && *sign == class)
                .flat_map(|((_, set, _), rows)| {
                    rows.iter().map(|row| if *set == Set::Test { renamed(problem, typed, row) } else { row.clone() })
                })
                .collect::<Vec<Row>>()
        };
        let mut train = Class::BOTH.map(|class| rows(&|set| set != Set::Test, class));
        if train[0].is_empty() {
            train[0] = problem.facts.get(name).map(|facts| facts.rows.clone()).unwrap_or_default();
        }
        if train[0].is_empty() {
            return Err(Error::input(format!("there are no positive examples of `{}`", name.0)));
        }
        let TestTable { positive, negative } = self.examples(&format!("{}_train", name.0), typed, train, false).await?;
        let modes = if problem.modes.iter().any(|mode| mode.name == *name && !mode.is_head) {
            typed.modes.clone()
        } else {
            Vec::new()
        };
        let mut task = TaskFile {
            target: TargetTable {
                name: name.0.clone(),
                types: typed.types.clone(),
                positive: Some(positive),
                negative,
                modes,
                ..TargetTable::default()
            },
            ..TaskFile::default()
        };
        for set in
            problem.examples.keys().filter(|(own, ..)| own == name).map(|(_, set, _)| *set).collect::<BTreeSet<Set>>()
        {
            let tests = Class::BOTH.map(|class| rows(&|other| other == set, class));
            match set {
                Set::Train => {}
                Set::Test => task.test = Some(self.examples(&format!("{}_test", name.0), typed, tests, false).await?),
                Set::Fold(fold) => {
                    task.folds.push(self.examples(&format!("{}_fold_{fold}", name.0), typed, tests, true).await?)
                }
            }
        }
        if problem.valued.contains(name) {
            self.label_by_value(&mut task, name, typed)?;
        }
        Ok(task)
    }

    /// Makes the target's last argument a label, which takes a described table.
    fn label_by_value(&self, task: &mut TaskFile, name: &Name, typed: &Typed) -> Result<()> {
        if !task.folds.is_empty() || task.target.negative.is_some() {
            return Err(Error::input(format!(
                "`{}` has regression examples, so it can have no folds or negatives",
                name.0
            )));
        }
        let (target, columns) = (&mut task.target, column_names(typed));
        let column = |ty: &String| {
            let ty = match self.kinds[ty.trim_start_matches('#')] {
                Kind::Integer => Type::Integer,
                Kind::Text => Type::Text,
                Kind::Number => Type::Number,
            };
            Column { ty, ..Column::default() }
        };
        let table = Table {
            path: target.positive.take().unwrap_or_default(),
            key: columns[..columns.len() - 1].to_vec(),
            columns: columns.iter().cloned().zip(typed.types.iter().map(column)).collect(),
            ..Table::default()
        };
        task.tables.insert(name.0.clone(), table);
        (target.table, target.label) = (Some(name.0.clone()), columns.last().cloned());
        (target.columns, target.predicts, target.modes) = (columns, Some(Predicts::Number), Vec::new());
        Ok(())
    }

    async fn examples(
        &mut self,
        title: &str,
        typed: &Typed,
        [positives, negatives]: [Vec<Row>; 2],
        needs_both: bool,
    ) -> Result<TestTable> {
        let positive = self.table("examples", &format!("{title}_pos"), typed, &positives).await?;
        let negative = if negatives.is_empty() && !needs_both {
            None
        } else {
            Some(self.table("examples", &format!("{title}_neg"), typed, &negatives).await?)
        };
        Ok(TestTable { positive, negative })
    }

    /// Writes a table, and returns its path.
    async fn table(&mut self, folder: &str, title: &str, typed: &Typed, rows: &[Row]) -> Result<String> {
        let path = format!("{folder}/{}.parquet", unique(snake(title).chars().take(80).collect(), &mut self.files));
        let rows: BTreeSet<&Row> = rows.iter().collect();
        let mut columns = Vec::new();
        for (position, name) in column_names(typed).into_iter().enumerate() {
            let ty = typed.types[position].trim_start_matches('#');
            let cells = || rows.iter().map(|row| row[position].as_deref());
            if let Some(cell) =
                cells().flatten().find(|cell| self.kinds[ty] == Kind::Number && cell.parse::<f64>().is_err())
            {
                return Err(Error::input(format!("`{cell}` in `{title}` is not a number, but its type is continuous")));
            }
            columns.push((name, Values::parse(self.kinds[ty], cells()).into_array()));
        }
        TableWriter::write_all(self.storage, &self.output.join(&path)?, columns).await?;
        Ok(path)
    }
}

fn column_names(typed: &Typed) -> Vec<String> {
    let mut taken = BTreeSet::new();
    typed.types.iter().map(|ty| unique(snake(ty.trim_start_matches('#')), &mut taken)).collect()
}
