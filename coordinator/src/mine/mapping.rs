//! The four mappings from tables to predicates (section 2.2 of the paper). Each builds on the one before.

use hornet_data::Derived;
use hornet_logic::mining::Form;
use hornet_logic::structure::Question;
use hornet_logic::{Error, Predicate, RelationId, Result, Role, Schema, nearest};
use hornet_proto::v1;

use crate::discover::{ask, intervals};
use crate::job::Job;

const USUAL_GAPS: usize = 3;

/// A task as the miner sees it.
pub(super) struct Mapped<'a> {
    pub(super) job: Job<'a>,
    pub(super) forms: Vec<Form>,
    /// The target's positives, and its negatives if the task lists any.
    pub(super) opposite: Option<(RelationId, RelationId)>,
    /// Each interval, with those around it.
    pub(super) intervals: Vec<(RelationId, Vec<RelationId>)>,
}

pub(super) async fn map<'a>(job: &Job<'a>, request: &v1::Mine) -> Result<Mapped<'a>> {
    let mapping = match request.mapping {
        0 if request.schemata.is_empty() => 4,
        mapping => mapping.max(1),
    };
    let (task, opposite) = job.task.without_target();
    let target = job.task.target();
    let mut job = job.on_task(task).await?;
    let is_label = |name: &str| name == target || Some(name) == opposite.as_deref();
    // Each new predicate, and the one that it was made of.
    let mut origins = Vec::<(String, String)>::new();
    let mut nesting = Vec::new();
    if mapping >= 2 {
        let mut removed = Vec::new();
        let mut added = Vec::new();
        for (relation, predicate) in job.dataset.schema.relations().filter(|(_, predicate)| !is_label(&predicate.name))
        {
            let attributes = attributes(&job, relation).await?;
            removed.extend((!attributes.is_empty()).then(|| predicate.name.clone()));
            origins.extend(attributes.iter().map(|attribute| (attribute.name.clone(), predicate.name.clone())));
            added.extend(attributes);
        }
        job = job.on_task(job.task.replacing(&removed, added)).await?;
    }
    if mapping == 4 {
        let gaps = if request.gaps == 0 { USUAL_GAPS } else { request.gaps as usize };
        let mut added = Vec::new();
        for (relation, predicate) in job.dataset.schema.relations().filter(|(_, predicate)| !is_label(&predicate.name))
        {
            for column in with_role(predicate, Role::Number) {
                let tree = intervals(&job, relation, column, gaps).await?;
                let mut around = Vec::new();
                for node in tree.iter().filter(|node| node.depth > 0) {
                    let Some(derived) = job.task.interval(&job.dataset, relation, column, [node.from, node.to]) else {
                        break;
                    };
                    around.truncate(node.depth - 1);
                    nesting.push((derived.name.clone(), around.clone()));
                    around.push(derived.name.clone());
                    origins.push((derived.name.clone(), predicate.name.clone()));
                    added.push(derived);
                }
            }
        }
        job = job.on_task(job.task.replacing(&[], added)).await?;
    }

    let schema = &job.dataset.schema;
    let is_interval = |name: &String| nesting.iter().any(|(interval, _)| interval == name);
    let premises = named(schema, &origins, &request.predicates)?;
    let conclusions = named(schema, &origins, &request.conclusions)?;
    let mut forms = Vec::new();
    for (relation, predicate) in schema.relations().filter(|(_, predicate)| Some(&predicate.name) != opposite.as_ref())
    {
        let keys: Vec<usize> = with_role(predicate, Role::Key).collect();
        let concludes =
            if conclusions.is_empty() { !is_interval(&predicate.name) } else { conclusions.contains(&relation) };
        // Without its numbers, a relation of one key and numbers says nothing.
        let is_empty = mapping >= 3
            && keys.len() <= 1
            && predicate.columns.len() > keys.len()
            && with_role(predicate, Role::Constant).next().is_none();
        if !is_empty && (premises.is_empty() || premises.contains(&relation) || conclusions.contains(&relation)) {
            forms.push(Form {
                relation,
                arguments: if mapping >= 3 { keys } else { (0..predicate.columns.len()).collect() },
                concludes,
            });
        }
    }
    let find = |name: &String| schema.find(name);
    let intervals = nesting
        .iter()
        .filter_map(|(name, around)| Some((find(name)?, around.iter().filter_map(find).collect())))
        .collect();
    let opposite = schema.find(target).zip(opposite.as_ref().and_then(find));
    Ok(Mapped { job, forms, opposite, intervals })
}

fn with_role(predicate: &Predicate, role: Role) -> impl Iterator<Item = usize> {
    (0..predicate.columns.len()).filter(move |&column| predicate.columns[column].role == role)
}

/// One predicate for each other argument of a wide relation, if its first key determines them all.
async fn attributes(job: &Job<'_>, relation: RelationId) -> Result<Vec<Derived>> {
    let predicate = &job.dataset.schema[relation];
    let key = match with_role(predicate, Role::Key).next() {
        Some(key) if predicate.columns.len() > 2 => key,
        _ => return Ok(Vec::new()),
    };
    let cover = ask(job, Question::Dependencies { relation, distinct_nulls: false, unary: true }).await?.dependencies;
    let others = || (0..predicate.columns.len()).filter(|&column| column != key);
    let is_primary =
        others().all(|column| cover.iter().any(|rule| rule.rhs == column && rule.lhs.iter().all(|&lhs| lhs == key)));
    if !is_primary {
        return Ok(Vec::new());
    }
    Ok(others().map(|column| job.task.attribute(&job.dataset, relation, column)).collect())
}

/// The predicates that have these names, or were made of those that do.
fn named(schema: &Schema, origins: &[(String, String)], names: &[String]) -> Result<Vec<RelationId>> {
    let mut all = Vec::new();
    for name in names {
        let mut family = vec![name];
        origins.iter().for_each(|(made, origin)| family.extend(family.contains(&origin).then_some(made)));
        let found: Vec<RelationId> =
            family.into_iter().filter_map(|name| schema.find(name)).filter(|&id| id != RelationId::TARGET).collect();
        if found.is_empty() {
            let hint =
                nearest(name, schema.relations().map(|(_, predicate)| predicate.name.as_str())).unwrap_or_default();
            return Err(Error::input(format!("unknown predicate `{name}`; did you mean `{hint}`?")));
        }
        all.extend(found);
    }
    Ok(all)
}
