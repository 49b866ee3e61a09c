//! Whether rules that judge one row of the target's table read its other rows. They may name such a row, or read a row
//! of another table that takes its time from one.

use std::collections::BTreeSet;

use hornet_logic::database::Database;
use hornet_logic::features::{Feature, Field, Layout, Step};
use hornet_logic::model::ModelFile;
use hornet_logic::{Atom, Clause, Literal, RelationId, Result, Role, Term, Var};

/// Where it cannot tell, it says that they do.
pub(crate) fn are_read(file: &ModelFile) -> Result<bool> {
    let schema = file.model.schema()?;
    let tables =
        Tables { layout: Layout::new(&schema, &file.model.predicates, &file.database), database: &file.database };
    if !file.has_features() {
        return Ok(file.model.clauses(&schema)?.iter().any(|clause| tables.in_clause(clause)));
    }
    let rules = file.rules(&tables.layout, file.label_argument(&schema))?;
    Ok(rules.iter().flat_map(|rule| &rule.tests).any(|test| match &*test.feature {
        Feature::Holds(clause) => tables.in_clause(clause),
        Feature::Aggregate(aggregate) => tables.in_path(&aggregate.path),
    }))
}

/// A row is the example's own if it is the example, or takes its time from own rows of that table alone.
struct Tables<'a> {
    layout: Layout<'a>,
    database: &'a Database,
}

impl Tables<'_> {
    fn in_clause(&self, clause: &Clause) -> bool {
        let keys = self.layout.schema.target().columns.iter().take_while(|column| column.role == Role::Key).count();
        let head = Vec::from_iter((0..keys as u8).map(|at| Term::Var(Var(at))));
        // The ids of own rows.
        let mut own = head.clone();
        for Atom { relation, args } in clause.body.iter().filter_map(Literal::atom) {
            let field = |argument| Field { row: 0, relation: *relation, argument };
            if self.is_target(*relation) {
                if !args.starts_with(&head) {
                    return true;
                }
            } else if let Some(dating) = self.dating(*relation) {
                if !dating
                    .is_own((0..args.len()).filter(|&at| own.contains(&args[at])).flat_map(|at| self.parts(field(at))))
                {
                    return true;
                }
                let ids = (0..args.len()).filter(|&at| dating.names_own(&self.parts(field(at))));
                own.extend(ids.map(|at| args[at].clone()).filter(|term| matches!(term, Term::Var(_))));
            }
        }
        false
    }

    fn in_path(&self, path: &[Step]) -> bool {
        // Each step before the one in hand gives own rows, if its table has any.
        let names_own = |field: Field| {
            field.row == 0 || self.dating(field.relation).is_some_and(|dating| dating.names_own(&self.parts(field)))
        };
        path.iter().any(|step| {
            if self.is_target(step.relation) {
                return !self.layout.is_own_row(step);
            }
            let joined = step.on.iter().filter(|(_, other)| names_own(*other));
            let columns =
                joined.flat_map(|&(argument, _)| self.parts(Field { row: 0, relation: step.relation, argument }));
            self.dating(step.relation).is_some_and(|dating| !dating.is_own(columns))
        })
    }

    fn is_target(&self, relation: RelationId) -> bool {
        self.layout.table_name(relation) == self.layout.table_name(RelationId::TARGET)
    }

    /// The stored columns that a field is made of.
    fn parts(&self, field: Field) -> Vec<String> {
        let (table, column) = (self.layout.table_name(field.relation), self.layout.column_name(field).to_owned());
        self.database.tables.get(table).map(|table| table.parts(&column).to_vec()).unwrap_or_default()
    }

    /// Nothing, unless a relation's table is the target's or takes its time from that.
    fn dating(&self, relation: RelationId) -> Option<Dating<'_>> {
        self.dating_of(self.layout.table_name(relation))
    }

    fn dating_of(&self, name: &str) -> Option<Dating<'_>> {
        let table = self.database.tables.get(name)?;
        let key = if table.repeats { &[] } else { &table.key[..] };
        if name == self.layout.table_name(RelationId::TARGET) {
            return Some(Dating { key, through: Vec::new() });
        }
        let parents = self.database.parent_times(name, table.time.as_deref()?).ok()?;
        let joins = parents.into_iter().filter(|(join, _)| self.dating_of(&join.table).is_some());
        let through = Vec::from_iter(joins.flat_map(|(join, _)| &join.columns));
        (!through.is_empty()).then_some(Dating { key, through })
    }
}

/// The columns that say which rows of the target's table a row has its time from.
struct Dating<'a> {
    key: &'a [String],
    /// Those of the joins that lead there.
    through: Vec<&'a String>,
}

impl Dating<'_> {
    /// Whether a row is own, given that these columns of it hold ids of own rows.
    fn is_own(&self, columns: impl Iterator<Item = String>) -> bool {
        let columns = BTreeSet::from_iter(columns);
        self.through.iter().all(|&own| columns.contains(own))
            || !self.key.is_empty() && self.key.iter().all(|own| columns.contains(own))
    }

    /// Whether these columns of an own row hold the id of one.
    fn names_own(&self, columns: &[String]) -> bool {
        !columns.is_empty() && (columns == self.key || columns.iter().all(|own| self.through.contains(&own)))
    }
}
