//! The least model of recursive rules, by semi-naive evaluation over buffers that spill.

use datafusion::error::Result;
use datafusion::prelude::{Expr, ident};
use hornet_data::{Values, to_datafusion};
use hornet_logic::{Class, Clause, Error, RelationId, TypeId, Var};

use super::{Stock, name};
use crate::examples::Examples;
use crate::kernel::Assumed;
use crate::plan::{Join, Rows};

/// The facts of this many rounds are written as one buffer, so that few files are open.
const MAX_BUFFERS: usize = 16;

impl Stock<'_> {
    /// The same, with the target holding of what is assumed and of what `rules` derive.
    pub(super) async fn deriving(&self, rules: &[Clause], assumed: Assumed) -> Result<Self> {
        let all = self.all.ok_or_else(|| to_datafusion(Error::internal("recursion needs every example")))?;
        if self.context.schema().cutoff().is_some() {
            return Err(to_datafusion(Error::input("recursion cannot be used with a cutoff time")));
        }
        // A fact may rest on the rows of any example.
        let everywhere = Stock { examples: all, ranges: Vec::new(), ..self.clone() };
        let target = Box::pin(everywhere.least_model(rules, assumed)).await?;
        let mut derived = self.clone();
        derived.buffered.insert(RelationId::TARGET, target);
        Ok(derived)
    }

    /// The same, unless no rule would look at the target.
    pub(super) async fn running(&self, rules: &[Clause], assumed: Assumed) -> Result<Self> {
        if rules.iter().any(Clause::is_recursive) { self.deriving(rules, assumed).await } else { Ok(self.clone()) }
    }

    async fn least_model(mut self, rules: &[Clause], assumed: Assumed) -> Result<Rows> {
        let context = self.context;
        let positives: Vec<bool> = self.examples.classes.iter().map(|&class| class == Class::Positive).collect();
        let mut unexplained =
            if assumed == Assumed::Unexplained { positives.clone() } else { vec![false; positives.len()] };
        if assumed == Assumed::Unexplained {
            let assuming_all = self.deriving(rules, Assumed::All).await?;
            for rule in rules {
                let covered = assuming_all.covered(rule, &unexplained).await?;
                unexplained
                    .iter_mut()
                    .zip(covered)
                    .for_each(|(is_unexplained, is_covered)| *is_unexplained &= !is_covered);
            }
        }
        let mut found = vec![self.tuples(&unexplained)?];
        for rule in rules.iter().filter(|rule| !rule.is_recursive()) {
            found.push(self.derive(rule, None).await?);
        }
        let mut news = Rows::union(found)?.distinct()?.buffer(context).await?;
        let mut known = vec![news.clone()];
        while news.count > 0.0 {
            if known.len() > MAX_BUFFERS {
                known = vec![Rows::union(known)?.buffer_as_one(context).await?];
            }
            let mut facts = Rows::union(known.clone())?;
            facts.is_distinct = true;
            self.buffered.insert(RelationId::TARGET, facts.clone());
            let mut found = Vec::new();
            for rule in rules {
                for at in (0..rule.body.len())
                    .filter(|&at| rule.body[at].atom().is_some_and(|atom| atom.relation == RelationId::TARGET))
                {
                    found.push(self.derive(rule, Some((at, &news))).await?);
                }
            }
            if found.is_empty() {
                break;
            }
            let found = Rows::union(found)?.distinct()?.buffer(context).await?;
            news = found.join(context, Join::Anti, facts, None).await?.buffer(context).await?;
            known.push(news.clone());
        }
        if assumed == Assumed::All {
            known.push(self.tuples(&positives)?);
            return Rows::union(known)?.distinct()?.buffer(context).await;
        }
        let mut facts = Rows::union(known)?.buffer_as_one(context).await?;
        facts.is_distinct = true;
        Ok(facts)
    }

    /// The tuples that a rule gives, with new facts in the place of one of its recursive literals.
    /// A tuple with a NULL in it names nothing, and is not derived.
    async fn derive(&self, rule: &Clause, news: Option<(usize, &Rows)>) -> Result<Rows> {
        let head = self.head();
        let mut conjunction = self.conjunction(rule, false, news).await?;
        for (index, column) in self.context.schema().target().columns.iter().enumerate() {
            if !conjunction.parts.iter().any(|part| part.names().contains(&head[index])) {
                conjunction.parts.push(self.domain(column.ty, self.examples).await?.rename([head[index].clone()])?);
            }
        }
        let mut rows = self.solve(conjunction, &head).await?;
        if let Some(is_complete) = head.iter().map(|name| ident(name).is_not_null()).reduce(Expr::and) {
            rows = rows.filter(&is_complete)?;
        }
        rows.buffer(self.context).await
    }

    /// The values of a type, in all relations and examples.
    async fn domain(&self, ty: TypeId, examples: &Examples) -> Result<Rows> {
        let context = self.context;
        let mut parts = Vec::new();
        let value = || ["value".to_owned()];
        for (column, values) in context.schema().target().columns.iter().zip(&examples.columns) {
            let named = value().map(|name| (name, Values::into_array(values.clone())));
            parts.extend((column.ty == ty).then(|| Rows::of_arrays(context, "examples", named.into())).transpose()?);
        }
        for table in &context.database.tables {
            for column in (0..table.columns.len()).filter(|&column| table.columns[column].ty == ty) {
                parts.push(
                    Rows::scan(context, table, &[column], &[])
                        .await?
                        .rename(value())?
                        .distinct()?
                        .buffer(context)
                        .await?,
                );
            }
        }
        Rows::union(parts)?.distinct()?.buffer(context).await
    }

    fn tuples(&self, kept: &[bool]) -> Result<Rows> {
        self.heads(kept)?.select(self.head())
    }

    fn head(&self) -> Vec<String> {
        (0..self.examples.columns.len() as u8).map(Var).map(name).collect()
    }
}
