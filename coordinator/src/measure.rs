//! Has the workers measure the keys and fan-outs that a task does not declare.
//!
//! Of a large table only the first rows are read, which give a lower bound. A column is then read to its
//! end only if that could change how it is used: if it has shown no repeat, or leads sideways and is no hub yet.

use std::collections::HashMap;

use hornet_logic::links::{Link, Links, MAX_SIDEWAYS_FAN_OUT};
use hornet_logic::query::{Cell, Operation};
use hornet_logic::statistics::{FanOuts, SAMPLED_VALUES, Statistics, fan_out, measured_columns};
use hornet_logic::{RelationId, Result};

use crate::job::Job;

/// A table with more rows than this is large. Its first part is then an eighth of it, and at least half of this.
const LARGE: u64 = 2 << 20;

/// The same job, with statistics of every predicate.
pub(crate) async fn measured<'a>(job: &Job<'a>) -> Result<Job<'a>> {
    let dataset = &job.dataset;
    let schema = &job.dataset.schema;
    let mut statistics = dataset.statistics().clone();
    let mut known = Measurements::new(job);
    let mut relations: Vec<RelationId> = schema.predicates().map(|(relation, _)| relation).collect();
    // The widest view of a table measures the columns of the others.
    relations.sort_by_key(|&relation| std::cmp::Reverse(measured_columns(&schema[relation]).len()));
    for relation in relations {
        let unknown = FanOuts { columns: vec![0; schema[relation].columns.len()], key: Vec::new() };
        let fan_outs = known.complete(relation, statistics.of(relation).cloned().unwrap_or(unknown)).await?;
        statistics.set(relation, fan_outs);
    }
    while let Some(link) = known.doubtful(&statistics) {
        let mut fan_outs = statistics.of(link.relation).cloned().unwrap_or_default();
        fan_outs.columns[link.column] = known.fan_outs(link.relation, &[vec![link.column]], u64::MAX).await?[0].max(2);
        statistics.set(link.relation, fan_outs);
    }
    job.on(dataset.with_statistics(statistics))
}

/// What has been measured so far. A column that relations of one table share is measured once.
struct Measurements<'a> {
    job: &'a Job<'a>,
    /// Each relation's table. The target's is none of them.
    tables: HashMap<RelationId, usize>,
    /// By table and places of columns in it: the fan-out, and the rows that it was measured on.
    known: HashMap<Columns, (u32, u64)>,
    /// Whether no two rows agree on them, where that has been asked.
    keys: HashMap<Columns, bool>,
}

type Columns = (Option<usize>, Vec<usize>);

impl<'a> Measurements<'a> {
    fn new(job: &'a Job<'a>) -> Self {
        let tables = job.dataset.tables().into_iter().zip(0..);
        let tables =
            tables.flat_map(|(sources, table)| sources.into_iter().map(move |source| (source.relation, table)));
        Self { job, tables: tables.collect(), known: HashMap::new(), keys: HashMap::new() }
    }

    /// Fills in what is not declared.
    async fn complete(&mut self, relation: RelationId, mut fan_outs: FanOuts) -> Result<FanOuts> {
        let sets = measured_columns(&self.job.dataset.schema[relation]);
        // The target's only matter where a head has several keys.
        let is_needed = relation != RelationId::TARGET || sets.len() > 1;
        if !is_needed || !sets.iter().any(|set| matches!(set[..], [column] if fan_outs.columns[column] == 0)) {
            return Ok(fan_outs);
        }
        let rows = self.rows(relation);
        let first = if rows > LARGE && relation != RelationId::TARGET { (rows / 8).max(LARGE / 2) } else { rows };
        let bounds = self.fan_outs(relation, &sets, first).await?;
        let mut together = None;
        for (set, bound) in sets.into_iter().zip(bounds) {
            match set[..] {
                [column] if fan_outs.columns[column] == 0 && bound == 1 => {
                    fan_outs.columns[column] = match self.is_key(relation, &set).await? {
                        true => 1,
                        false => self.fan_outs(relation, &[set], rows).await?[0].max(2),
                    };
                }
                [column] if fan_outs.columns[column] == 0 => fan_outs.columns[column] = bound,
                [_, _, ..] if bound == 1 => together = Some(set),
                _ => {}
            }
        }
        // Where one column alone depends on the keys, no self-join on them can gain, so they are not worth a long scan.
        let arity = fan_outs.columns.len();
        if let Some(set) = together
            && (first == rows || arity > set.len() + 1)
            && fan_outs.key.is_empty()
            && !fan_outs.columns.contains(&1)
            && self.is_key(relation, &set).await?
        {
            fan_outs.key = set;
        }
        Ok(fan_outs)
    }

    /// Whether some arguments that have shown no repeat in a sample have none at all. A few repeats
    /// may be just what a rule is about, as when two accounts share a device.
    async fn is_key(&mut self, relation: RelationId, set: &[usize]) -> Result<bool> {
        let columns = self.columns(relation, set);
        if self.rows(relation) > SAMPLED_VALUES as u64 && !self.keys.contains_key(&columns) {
            let answer = self.job.ask(Operation::FindRepeat { relation, set: set.to_vec() }).await?;
            self.keys.insert(columns.clone(), answer.get(Cell::Column(0)).pos.bindings == 0);
        }
        Ok(self.keys.get(&columns) != Some(&false))
    }

    /// A sideways link of which only a lower bound is known, and one that makes it no hub.
    fn doubtful(&self, statistics: &Statistics) -> Option<Link> {
        let links = Links::new(&self.job.dataset.schema, statistics);
        links.followed().iter().copied().find(|&link @ Link { relation, column }| {
            let is_declared = self.job.dataset.statistics().fan_out(relation, column).is_some();
            let is_bound = self.known.get(&self.columns(relation, &[column])).is_some_and(|&(fan_out, rows)| {
                rows < self.rows(relation) || Some(fan_out.max(2)) != statistics.fan_out(relation, column)
            });
            !is_declared && is_bound && links.sideways(link).is_some_and(|rows| rows <= MAX_SIDEWAYS_FAN_OUT)
        })
    }

    /// The fan-out of each set of arguments, on at least so many of the first rows.
    async fn fan_outs(&mut self, relation: RelationId, sets: &[Vec<usize>], rows: u64) -> Result<Vec<u32>> {
        let rows = rows.min(self.rows(relation));
        let is_known =
            |set: &&Vec<usize>| self.known.get(&self.columns(relation, set)).is_some_and(|known| known.1 >= rows);
        let missing: Vec<Vec<usize>> = sets.iter().filter(|set| !is_known(set)).cloned().collect();
        if !missing.is_empty() {
            self.job.observer.progress("measuring keys and fan-outs".to_owned());
            let answer = self.job.ask(Operation::Measure { relation, sets: missing.clone(), rows }).await?;
            for (index, set) in (0..).zip(&missing) {
                // Past the least hashes, some workers have not counted the key.
                let sampled = answer.values(Cell::Column(index)).take(SAMPLED_VALUES);
                let fan_out = fan_out(sampled.map(|(_, counts)| counts.pos.bindings).collect());
                self.known.insert(self.columns(relation, set), (fan_out, rows));
            }
        }
        Ok(sets.iter().map(|set| self.known[&self.columns(relation, set)].0).collect())
    }

    fn columns(&self, relation: RelationId, set: &[usize]) -> Columns {
        let columns = &self.job.dataset.schema[relation].columns;
        let source = self.job.dataset.source(relation);
        (self.tables.get(&relation).copied(), set.iter().map(|&column| source.slot(columns[column].position)).collect())
    }

    fn rows(&self, relation: RelationId) -> u64 {
        self.job.dataset.source(relation).rows()
    }
}
