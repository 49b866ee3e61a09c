//! The predicates of a task and the types of their columns.

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The most columns that a predicate may use.
const MAX_ARITY: usize = 16;

/// The target and the relations. The target is predicate 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    predicates: Vec<Predicate>,
    types: Vec<String>,
}

/// A relation's position in its [`Schema`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RelationId(pub u32);

/// A type's position in its [`Schema`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TypeId(pub u32);

/// A named relation. Ignored columns are not among its `columns`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Predicate {
    /// The name that rules use.
    pub name: String,
    /// One for each argument.
    pub columns: Vec<Column>,
    /// The types as the task file spells them, ignored columns included.
    pub declared: Vec<String>,
    /// Each mode lists the arguments that must be bound. With no modes any may be new.
    pub modes: Vec<Vec<usize>>,
}

/// One argument of a predicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Column {
    /// Columns of one type join.
    pub ty: TypeId,
    /// How rules use the column.
    pub role: Role,
    /// Its place among the columns of the file.
    pub position: usize,
}

/// How rules use a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// It holds variables, which join.
    Key,
    /// Its values appear in rules.
    Constant,
    /// It is compared with thresholds and other numbers.
    Number,
}

impl Predicate {
    /// Whether some mode is content with these arguments bound.
    pub fn admits(&self, is_bound: impl Fn(usize) -> bool) -> bool {
        self.modes.is_empty() || self.modes.iter().any(|mode| mode.iter().all(|&column| is_bound(column)))
    }
}

impl RelationId {
    /// The predicate being learned.
    pub const TARGET: Self = Self(0);

    /// The id as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl TypeId {
    /// The type of every `number` column.
    pub const NUMBER: Self = Self(0);

    /// The id as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Schema {
    /// Builds a schema from names and declared types, the target first.
    pub fn new<'a>(declarations: impl IntoIterator<Item = (&'a str, Vec<String>)>) -> Result<Self> {
        let mut schema = Self { predicates: Vec::new(), types: vec!["number".to_owned()] };
        for (name, declared) in declarations {
            let columns = schema.columns(&declared).map_err(|error| error.at(format!("`{name}`")))?;
            if schema.find(name).is_some() {
                return Err(Error::input(format!("`{name}` names both the target and a relation; rename one")));
            }
            schema.predicates.push(Predicate { name: name.to_owned(), columns, declared, modes: Vec::new() });
        }
        Ok(schema)
    }

    fn columns(&mut self, declared: &[String]) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for (position, spelling) in declared.iter().enumerate().filter(|(_, spelling)| *spelling != "_") {
            let (role, name) = match spelling.strip_prefix('#') {
                Some(name) => (Role::Constant, name),
                None if spelling == "number" => (Role::Number, "number"),
                None => (Role::Key, spelling.as_str()),
            };
            if name.is_empty() {
                return Err(Error::input(format!("the type of column {} has no name", position + 1)));
            }
            let index = self.types.iter().position(|known| known == name).unwrap_or_else(|| {
                self.types.push(name.to_owned());
                self.types.len() - 1
            });
            columns.push(Column { ty: TypeId(index as u32), role, position });
        }
        match columns.len() {
            0 => Err(Error::input("`types` needs at least one column that is not ignored")),
            1..=MAX_ARITY => Ok(columns),
            arity => Err(Error::input(format!(
                "{arity} columns are in use and the limit is {MAX_ARITY}; give the others the type \"_\""
            ))),
        }
    }

    /// Restricts a relation to modes such as `+-`, one sign for each declared column:
    /// `+` must be bound, `-` need not be.
    pub fn set_modes(&mut self, relation: RelationId, modes: &[String]) -> Result<()> {
        let predicate = &mut self.predicates[relation.index()];
        for mode in modes {
            let signs = mode.as_bytes();
            if signs.len() != predicate.declared.len() || !signs.iter().all(|sign| b"+-".contains(sign)) {
                return Err(Error::input(format!(
                    "`{}`: the mode \"{mode}\" needs one + or - for each of the {} columns",
                    predicate.name,
                    predicate.declared.len()
                )));
            }
            let bound = (0..predicate.columns.len()).filter(|&c| signs[predicate.columns[c].position] == b'+');
            predicate.modes.push(bound.collect());
        }
        Ok(())
    }

    /// The predicate being learned.
    pub fn target(&self) -> &Predicate {
        &self[RelationId::TARGET]
    }

    /// Every predicate, the target first.
    pub fn predicates(&self) -> impl Iterator<Item = (RelationId, &Predicate)> {
        (0..).map(RelationId).zip(&self.predicates)
    }

    /// The background relations.
    pub fn relations(&self) -> impl Iterator<Item = (RelationId, &Predicate)> {
        self.predicates().skip(1)
    }

    /// The predicate of this name.
    pub fn find(&self, name: &str) -> Option<RelationId> {
        self.predicates().find(|(_, predicate)| predicate.name == name).map(|(id, _)| id)
    }

    /// The names of the types, indexed by [`TypeId`].
    pub fn types(&self) -> &[String] {
        &self.types
    }
}

impl std::ops::Index<RelationId> for Schema {
    type Output = Predicate;

    fn index(&self, relation: RelationId) -> &Predicate {
        &self.predicates[relation.index()]
    }
}
