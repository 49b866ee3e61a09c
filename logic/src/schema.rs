//! The predicates of a task and the types of their columns.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::{Constant, Error, MAX_VARIABLES, Result, Var, nearest};

/// The most columns that a predicate may use.
const MAX_ARITY: usize = 64;

/// The target and the relations. The target is predicate 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    predicates: Vec<Predicate>,
    types: Vec<String>,
    /// The keys that a rule may name.
    constants: Vec<(TypeId, Constant)>,
    /// The type of the `number` and `@time` columns that hold dates, if any do. It is the last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    time: Option<TypeId>,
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
    /// It is compared with thresholds, and with other columns of numbers or of dates, as it is.
    Number,
    /// In the target, an example's cutoff; in a relation, when a row became known. A rule sees only
    /// the rows that are no later than the cutoff.
    Time,
}

impl Predicate {
    /// Whether some mode is content with these arguments bound.
    pub fn admits(&self, is_bound: impl Fn(usize) -> bool) -> bool {
        self.modes.is_empty() || self.modes.iter().any(|mode| mode.iter().all(|&column| is_bound(column)))
    }
}

impl Column {
    /// Whether it holds instants. See [`Schema::is_time`].
    pub fn is_time(&self) -> bool {
        matches!(self.role, Role::Number | Role::Time) && self.ty != TypeId::NUMBER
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
    /// The type of every `number` column that does not hold dates.
    pub const NUMBER: Self = Self(0);

    /// The id as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Schema {
    /// Builds a schema from names and declared types, the target first.
    pub fn new<'a>(declarations: impl IntoIterator<Item = (&'a str, Vec<String>)>) -> Result<Self> {
        let mut schema =
            Self { predicates: Vec::new(), types: vec!["number".to_owned()], constants: Vec::new(), time: None };
        let mut names = HashSet::new();
        let mut types = HashMap::from([("number".to_owned(), TypeId::NUMBER)]);
        for (name, declared) in declarations {
            let columns = schema.columns(&declared, &mut types).map_err(|error| error.at(format!("`{name}`")))?;
            if !names.insert(name) {
                return Err(Error::input(format!("`{name}` names both the target and a relation; rename one")));
            }
            schema.predicates.push(Predicate { name: name.to_owned(), columns, declared, modes: Vec::new() });
        }
        if schema.predicates.first().is_none_or(|target| target.columns.len() > MAX_VARIABLES / 2) {
            return Err(Error::input(format!("a target has at most {} columns", MAX_VARIABLES / 2)));
        }
        Ok(schema)
    }

    fn columns(&mut self, declared: &[String], types: &mut HashMap<String, TypeId>) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for (position, spelling) in declared.iter().enumerate().filter(|(_, spelling)| *spelling != "_") {
            let (role, name) = match spelling.strip_prefix('#') {
                Some(name) => (Role::Constant, name),
                None if spelling == "number" => (Role::Number, "number"),
                None if spelling == "@time" => (Role::Time, "number"),
                None => (Role::Key, spelling.as_str()),
            };
            if name.is_empty() {
                return Err(Error::input(format!("the type of column {} has no name", position + 1)));
            }
            let ty = *types.entry(name.to_owned()).or_insert_with(|| {
                self.types.push(name.to_owned());
                TypeId(self.types.len() as u32 - 1)
            });
            columns.push(Column { ty, role, position });
        }
        match columns.len() {
            0 => Err(Error::input("`types` needs at least one column that is not ignored")),
            1..=MAX_ARITY => Ok(columns),
            arity => Err(Error::input(format!(
                "{arity} columns are in use and the limit is {MAX_ARITY}; give the others the type \"_\""
            ))),
        }
    }

    /// Lets rules say that a key of this type is, or is not, one of these values.
    pub fn set_constants(&mut self, ty: &str, values: &[String]) -> Result<()> {
        let Some(index) =
            self.types.iter().position(|known| known == ty).filter(|&index| index != TypeId::NUMBER.index())
        else {
            let hint = nearest(ty, self.types.iter().skip(1).map(String::as_str)).unwrap_or_default();
            return Err(Error::input(format!("[constants]: no column has the type `{ty}`; did you mean `{hint}`?")));
        };
        self.constants.extend(values.iter().map(|value| (TypeId(index as u32), value.as_str().into())));
        Ok(())
    }

    /// The keys of a type that rules may name.
    pub fn constants(&self, ty: TypeId) -> impl Iterator<Item = &Constant> {
        self.constants.iter().filter(move |(other, _)| *other == ty).map(|(_, value)| value)
    }

    /// The head variable that is each example's cutoff, if examples have one.
    pub fn cutoff(&self) -> Option<Var> {
        self.target().columns.iter().position(|column| column.role == Role::Time).map(|index| Var(index as u8))
    }

    /// Whether this is the type of instants. Its values are 64-bit integers in the order of time,
    /// and a constant of it spells such an integer.
    pub fn is_time(&self, ty: TypeId) -> bool {
        self.time == Some(ty)
    }

    /// Whether values of this type can be compared with `<`: numbers and instants.
    pub fn is_ordered(&self, ty: TypeId) -> bool {
        ty == TypeId::NUMBER || self.is_time(ty)
    }

    /// This schema with the time type for just those `number` and `@time` columns that hold dates.
    ///
    /// Every `@time` column is compared with the cutoff. So if there is one, and any of them holds plain
    /// numbers, all of them stay numbers, and the dates among them are read as `yyyymmdd.hhmmss`.
    #[doc(hidden)]
    #[must_use]
    pub fn with_times(&self, holds_dates: impl Fn(RelationId, &Column) -> bool) -> Self {
        let is_plain_time = |relation, column: &Column| column.role == Role::Time && !holds_dates(relation, column);
        let has_plain_cutoff = self.cutoff().is_some()
            && self.predicates().any(|(id, predicate)| predicate.columns.iter().any(|own| is_plain_time(id, own)));
        let mut schema = self.clone();
        if let Some(time) = schema.time.take() {
            schema.types.truncate(time.index());
        }
        let time = TypeId(schema.types.len() as u32);
        for (relation, predicate) in (0..).map(RelationId).zip(&mut schema.predicates) {
            for column in &mut predicate.columns {
                column.ty = match column.role {
                    Role::Key | Role::Constant => continue,
                    Role::Time if has_plain_cutoff => TypeId::NUMBER,
                    _ if holds_dates(relation, column) => *schema.time.insert(time),
                    _ => TypeId::NUMBER,
                };
            }
        }
        if schema.time.is_some() {
            let is_taken = schema.types.iter().any(|name| name == "time");
            schema.types.push(if is_taken { "@time" } else { "time" }.to_owned());
        }
        schema
    }

    /// A value of a type as people read it: an instant as a date, and any other as it is.
    #[doc(hidden)]
    pub fn spelled(&self, ty: TypeId, value: &str) -> String {
        if self.is_time(ty) { crate::time::spelled(value) } else { value.to_owned() }
    }

    /// This schema with a predicate called something else.
    #[must_use]
    pub(crate) fn renamed(mut self, relation: RelationId, name: String) -> Self {
        self.predicates[relation.index()].name = name;
        self
    }

    /// This schema with a target of one key of this type.
    #[must_use]
    pub fn with_target_over(&self, ty: TypeId) -> Self {
        let mut schema = self.clone();
        let target = &mut schema.predicates[0];
        (target.columns, target.declared) =
            (vec![Column { ty, role: Role::Key, position: 0 }], vec![self.types[ty.index()].clone()]);
        schema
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
