//! FDD, NUM_INT and STT as jobs: which tables are asked about, and the findings by name.

use hornet_data::Derived;
use hornet_logic::graph::Graph;
use hornet_logic::query::{Found, Query, Split, Work};
use hornet_logic::structure::{Dependency, Extension, Interval, Lattice, Question, hierarchy};
use hornet_logic::time::{Instant, SECOND};
use hornet_logic::{Error, RelationId, Result, Role};
use hornet_proto::v1::{self, discover::What};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::job::Job;

const USUAL_GAPS: usize = 7;
/// The one relation of a task that stands for a table.
const TABLE: RelationId = RelationId(1);
/// The members of a class that a drawing names.
const LABELS: usize = 4;

/// What was found.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Discovery {
    /// In the order in which they are shown.
    pub findings: Vec<Finding>,
    /// Hierarchies and lattices, as DOT.
    pub graphs: Vec<String>,
}

/// One dependency, interval or class.
#[derive(Debug, Serialize, Deserialize)]
pub struct Finding {
    /// For programs.
    pub json: Value,
    /// For people.
    pub text: String,
    /// If it can be a relation of the task: its name, and its table in the task file.
    pub relation: Option<(String, String)>,
}

pub(crate) async fn discover(job: &Job<'_>, request: &v1::Discover) -> Result<Discovery> {
    let is_task = job.task.location.name().ends_with(".toml");
    match request.what() {
        What::Dependencies if is_task => {
            let mut all = Discovery::default();
            for relation in one_for_each_table(job) {
                let source = job.dataset.source(relation);
                let described = source.table.as_ref().and_then(|name| job.dataset.database().tables.get(name));
                let has = |name: &&String| {
                    source.names.contains(name) || described.is_some_and(|own| own.columns.contains_key(*name))
                };
                let only: Vec<String> = request.columns.iter().filter(has).cloned().collect();
                if request.columns.is_empty() || !only.is_empty() {
                    let table = job.on_task(job.task.of_relations_table(job.storage, relation, &only).await?).await?;
                    let found = dependencies(&table, request.distinct_nulls, true).await?;
                    all.findings.extend(found.findings);
                    all.graphs.extend(found.graphs);
                }
            }
            Ok(all)
        }
        What::Dependencies => dependencies(job, request.distinct_nulls, false).await,
        What::Intervals => all_intervals(job, request).await,
        What::Sorts => sorts(&job.on_task(job.task.without_target().0).await?).await,
        What::Unspecified => Err(Error::input("the job does not say what to discover")),
    }
}

/// The drawings for a report, with their captions.
pub(crate) async fn structures(job: &Job<'_>) -> Result<Vec<(String, Graph)>> {
    let mut graphs = Vec::new();
    for relation in one_for_each_table(job) {
        let table = job.on_task(job.task.of_relations_table(job.storage, relation, &[]).await?).await?;
        let (names, lattice) = attributes(&table).await?;
        let caption =
            format!("The columns of {}. Each determines those that it points to.", table.dataset.schema[TABLE].name);
        graphs.push((caption, hierarchy_graph(&lattice, &names)));
    }
    let caption = "Sorts. The values of each are among those of the ones that it points to.".to_owned();
    graphs.push((caption, sort_graph(job, &Lattice(ask(job, Question::Sorts).await?.sorts))));
    graphs.retain(|(_, graph)| !graph.edges.is_empty());
    Ok(graphs)
}

/// The names of the columns of a task that stands for a table, and their hierarchy.
pub(crate) async fn attributes(table: &Job<'_>) -> Result<(Vec<String>, Lattice<usize>)> {
    let cover =
        ask(table, Question::Dependencies { relation: TABLE, distinct_nulls: false, unary: true }).await?.dependencies;
    let names = column_names(table, TABLE);
    let lattice = hierarchy(names.len(), &cover);
    Ok((names, lattice))
}

pub(crate) async fn ask(job: &Job<'_>, question: Question) -> Result<Found> {
    Ok(job.ask(Query::all(Split::Train, Work::Discover(question))).await?.found().clone())
}

/// The name in its table of each of a relation's arguments.
pub(crate) fn column_names(job: &Job<'_>, relation: RelationId) -> Vec<String> {
    job.dataset.schema[relation]
        .columns
        .iter()
        .map(|column| job.dataset.source(relation).names[column.position].clone())
        .collect()
}

fn one_for_each_table(job: &Job<'_>) -> Vec<RelationId> {
    let mut seen = std::collections::BTreeSet::new();
    let relations = job.dataset.schema.relations().map(|(relation, _)| relation);
    let table = |relation| {
        let source = job.dataset.source(relation);
        (&source.location, source.table.as_ref().filter(|name| job.dataset.database().tables.contains_key(*name)))
    };
    relations.filter(|&relation| seen.insert(table(relation))).collect()
}

async fn dependencies(table: &Job<'_>, distinct_nulls: bool, names_table: bool) -> Result<Discovery> {
    let name = &table.dataset.schema[TABLE].name;
    let names = column_names(table, TABLE);
    table.observer.progress(format!("finding the dependencies of {name}"));
    let cover =
        ask(table, Question::Dependencies { relation: TABLE, distinct_nulls, unary: false }).await?.dependencies;
    let finding = |Dependency { lhs, rhs }: &Dependency| {
        let (lhs, rhs): (Vec<&str>, _) = (lhs.iter().map(|&column| names[column].as_str()).collect(), &names[*rhs]);
        let left = if lhs.is_empty() { "{}".to_owned() } else { lhs.join(", ") };
        let (json, text) = match names_table {
            true => (json!({ "table": name, "lhs": lhs, "rhs": rhs }), format!("{name}: {left} -> {rhs}")),
            false => (json!({ "lhs": lhs, "rhs": rhs }), format!("{left} -> {rhs}")),
        };
        Finding { json, text, relation: None }
    };
    let graph = hierarchy_graph(&hierarchy(names.len(), &cover), &names);
    Ok(Discovery { findings: cover.iter().map(finding).collect(), graphs: vec![graph.to_dot(name)] })
}

fn hierarchy_graph(lattice: &Lattice<usize>, names: &[String]) -> Graph {
    lattice.graph(|_, class| class.members.iter().map(|&column| names[column].clone()).collect())
}

/// The tree of intervals of one argument. Instants are split at their longest gaps in seconds, and the
/// ends are then given as a `where` takes them: as the numbers `yyyymmdd.hhmmss`.
pub(crate) async fn intervals(
    job: &Job<'_>,
    relation: RelationId,
    column: usize,
    gaps: usize,
) -> Result<Vec<Interval>> {
    let question = Question::Intervals { relation, column, gaps };
    if !job.dataset.schema[relation].columns[column].is_time() {
        return Ok(ask(job, question).await?.intervals);
    }
    let tree = ask(&job.on(job.dataset.with_instants_as_seconds())?, question).await?.intervals;
    let number = |seconds: f64| {
        let number = Instant::from_nanoseconds(seconds as i128 * SECOND).to_number();
        number.ok_or_else(|| Error::internal("an interval has no end"))
    };
    tree.into_iter().map(|node| Ok(Interval { from: number(node.from)?, to: number(node.to)?, ..node })).collect()
}

async fn all_intervals(job: &Job<'_>, request: &v1::Discover) -> Result<Discovery> {
    let gaps = if request.gaps == 0 { USUAL_GAPS } else { request.gaps as usize };
    let mut all = Discovery::default();
    for (relation, predicate) in job.dataset.schema.relations() {
        for (column, name) in column_names(job, relation).into_iter().enumerate() {
            let is_named = request.columns.is_empty()
                || request.columns.contains(&name)
                || request.columns.contains(&predicate.name);
            if predicate.columns[column].role != Role::Number || !is_named {
                continue;
            }
            let tree = intervals(job, relation, column, gaps).await?;
            let mut graph = Graph::default();
            let mut path = Vec::new();
            for Interval { from, to, rows, depth, leaf } in tree {
                let date = |end| if predicate.columns[column].is_time() { Instant::from_number(end) } else { None };
                let dates = date(from).zip(date(to));
                let span = match dates {
                    Some((first, last)) => format!("{first} to {last}"),
                    None => format!("{from} to {to}"),
                };
                path.truncate(depth);
                graph.edges.extend(path.last().map(|&parent| (graph.nodes.len(), parent, String::new())));
                path.push(graph.nodes.len());
                graph.nodes.push((depth, vec![span.clone(), format!("{rows} rows")]));
                let derived =
                    if depth == 0 { None } else { job.task.interval(&job.dataset, relation, column, [from, to]) };
                let relation = definition(derived)?;
                let mut json = json!({
                    "relation": predicate.name, "column": name, "from": from, "to": to, "rows": rows, "depth": depth, "leaf": leaf,
                    "name": relation.as_ref().map(|(name, _)| name),
                });
                if let Some((first, last)) = dates {
                    json["dates"] = json!([first.to_string(), last.to_string()]);
                }
                let title = if depth == 0 { format!("{name} of {}: ", predicate.name) } else { "  ".repeat(depth) };
                all.findings.push(Finding { json, text: format!("{title}{span}, {rows} rows"), relation });
            }
            all.graphs.push(graph.to_dot(&name));
        }
    }
    if all.graphs.is_empty() {
        return Err(Error::input(format!("{}: there is no such column of numbers", job.task.location)));
    }
    Ok(all)
}

async fn sorts(job: &Job<'_>) -> Result<Discovery> {
    let lattice = Lattice(ask(job, Question::Sorts).await?.sorts);
    let mut findings = Vec::new();
    for (number, class) in (1..).zip(&lattice.0) {
        let members: Vec<String> = class.members.iter().map(|member| member_name(job, member)).collect();
        let parents = class.parents.iter().map(|parent| parent + 1).collect::<Vec<_>>();
        let sample = &class.members[0].sample;
        // A class that is a whole relation of one column is a predicate already.
        let is_new = class.members.iter().all(|member| job.dataset.schema[member.relation].columns.len() > 1);
        let mut derived = class
            .members
            .iter()
            .zip(&members)
            .filter_map(|(member, name)| job.task.sort(&job.dataset, member, format!("in_{name}")));
        let relation = if is_new { definition(derived.next())? } else { None };
        let within = if parents.is_empty() { String::new() } else { format!(", within {parents:?}") };
        let text =
            format!("class {number}: {} values ({}){within}: {}", class.size, sample.join(", "), members.join(" = "));
        let json = json!({
            "class": number, "members": members, "size": class.size, "parents": parents, "sample": sample,
            "name": relation.as_ref().map(|(name, _)| name),
        });
        findings.push(Finding { json, text, relation });
    }
    Ok(Discovery { findings, graphs: vec![sort_graph(job, &lattice).to_dot("sorts")] })
}

/// Such as `repairs.part`, or `parts.id[group=engine]`.
fn member_name(job: &Job<'_>, Extension { relation, column, given, .. }: &Extension) -> String {
    let names = column_names(job, *relation);
    let filter = given.as_ref().map(|(by, value)| format!("[{}={value}]", names[*by])).unwrap_or_default();
    format!("{}.{}{filter}", job.dataset.schema[*relation].name, names[*column])
}

fn sort_graph(job: &Job<'_>, lattice: &Lattice<Extension>) -> Graph {
    lattice.graph(|index, class| {
        let members = class.members.iter().take(LABELS).map(|member| member_name(job, member));
        let rest = (class.members.len() > LABELS).then(|| format!("and {} more", class.members.len() - LABELS));
        std::iter::once(format!("class {}: {} values", index + 1, class.size)).chain(members).chain(rest).collect()
    })
}

fn definition(derived: Option<Derived>) -> Result<Option<(String, String)>> {
    derived.map(|derived| Ok((derived.name.clone(), derived.to_toml()?))).transpose()
}
