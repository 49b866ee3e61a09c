//! Clauses as Prolog text. What is printed here, `parse` reads back.

use std::fmt::Write;

use crate::time::spelled;
use crate::{Atom, Clause, Comparison, Constant, Literal, Op, Operand, Schema, Term, TypeId, Var, variables};

/// Prints the literals of one clause.
#[derive(Clone)]
pub struct Printer<'a> {
    schema: &'a Schema,
    names: Vec<String>,
    /// The type of each variable, as far as it is known.
    types: Vec<TypeId>,
}

impl Clause {
    /// The clause as a Prolog rule. A variable that occurs once prints as `_`, and a head variable
    /// that nothing binds is declared with `domain(type,Variable)`.
    pub fn to_prolog(&self, schema: &Schema) -> String {
        Written::new(schema, self, lettered).to_rule()
    }

    /// The same with each variable named after its type, as people see it.
    #[doc(hidden)]
    pub fn to_named_prolog(&self, schema: &Schema) -> String {
        Written::named(schema, self).to_rule()
    }
}

/// The parts of a clause as they are written.
pub(crate) struct Written<'a> {
    pub(crate) head: String,
    pub(crate) domains: Vec<String>,
    pub(crate) body: Vec<Literal>,
    pub(crate) printer: Printer<'a>,
}

impl<'a> Written<'a> {
    pub(crate) fn named(schema: &'a Schema, clause: &Clause) -> Self {
        Self::new(schema, clause, |is_shared| variables::names(schema, clause, |var| is_shared[var.index()]))
    }

    /// `names` is told of each variable whether it occurs more than once.
    fn new(schema: &'a Schema, clause: &Clause, names: impl FnOnce(&[bool]) -> Vec<String>) -> Self {
        let (head, body) = fold_into_head(clause);
        let in_head = head.iter().filter_map(|operand| if let Operand::Var(var) = operand { Some(*var) } else { None });
        let mut unbound = clause.unbound_head();
        // A cutoff comes with its example.
        unbound.retain(|&var| head.contains(&Operand::Var(var)) && Some(var) != schema.cutoff());
        let occurrences: Vec<Var> =
            in_head.chain(unbound.iter().copied()).chain(body.iter().flat_map(Literal::variables)).collect();
        let is_shared = |index: usize| occurrences.iter().filter(|var| var.index() == index).count() > 1;
        let is_shared: Vec<bool> = (0..clause.variable_count()).map(is_shared).collect();
        let printer = Printer::named(schema, clause, names(&is_shared));
        let types = clause.variable_types(schema);
        let domain = |var: &Var| {
            format!("domain({},{})", quoted(&schema.types()[types[var.index()].index()]), printer.variable(*var))
        };
        let args: Vec<String> =
            (0..).map(Var).zip(&head).map(|(var, operand)| printer.operand(var, Op::Equal, operand)).collect();
        Self {
            head: format!("{}({})", quoted(&schema.target().name), args.join(",")),
            domains: unbound.iter().map(domain).collect(),
            body,
            printer,
        }
    }

    fn to_rule(&self) -> String {
        let body = self.body.iter().map(|literal| self.printer.literal(literal));
        rule(&self.head, self.domains.iter().cloned().chain(body).collect())
    }
}

fn lettered(is_shared: &[bool]) -> Vec<String> {
    let mut letters = (0..).map(variable_name);
    let name = |&is_shared: &bool| if is_shared { letters.next() } else { None }.unwrap_or_else(|| "_".to_owned());
    is_shared.iter().map(name).collect()
}

pub(crate) fn rule(head: &str, conditions: Vec<String>) -> String {
    if conditions.is_empty() { format!("{head}.") } else { format!("{head} :- {}.", conditions.join(", ")) }
}

/// Moves `V = constant` and `V = W` into the head where `V` is a head variable with no other use.
fn fold_into_head(clause: &Clause) -> (Vec<Operand>, Vec<Literal>) {
    let mut head: Vec<Operand> = (0..clause.arity).map(|index| Operand::Var(Var(index as u8))).collect();
    let uses = |var: Var| clause.body.iter().flat_map(Literal::variables).filter(|&other| other == var).count();
    let mut body = clause.body.clone();
    body.retain(|literal| {
        let Literal::Compare(Comparison { left, op: Op::Equal, right }) = literal else { return true };
        let folds =
            left.index() < clause.arity && uses(*left) == 1 && !matches!(right, Operand::Var(right) if right >= left);
        if folds {
            head[left.index()] = right.clone();
        }
        !folds
    });
    (head, body)
}

impl<'a> Printer<'a> {
    /// A printer that gives variable `i` the name `names[i]`, and later ones `_`.
    pub fn new(schema: &'a Schema, names: Vec<String>) -> Self {
        Self { schema, names, types: schema.target().columns.iter().map(|column| column.ty).collect() }
    }

    pub(crate) fn named(schema: &'a Schema, clause: &Clause, names: Vec<String>) -> Self {
        Self { schema, names, types: clause.variable_types(schema) }
    }

    /// A printer that names the variables of a clause `A`, `B`, and so on.
    pub fn lettered(schema: &'a Schema, clause: &Clause) -> Self {
        Self::named(schema, clause, (0..clause.variable_count()).map(variable_name).collect())
    }

    /// A printer that puts each variable's value, or `null`, in its place.
    pub fn instantiated(schema: &'a Schema, clause: &Clause, values: &[Option<Constant>]) -> Self {
        let spell = |(value, ty): (&Option<Constant>, TypeId)| match value {
            None => "null".to_owned(),
            Some(text) if ty == TypeId::NUMBER => text.to_string(),
            Some(text) => constant(&schema.spelled(ty, text)),
        };
        Self::named(schema, clause, values.iter().zip(clause.variable_types(schema)).map(spell).collect())
    }

    /// This printer with one more name.
    pub(crate) fn with_name(&self, var: Var, name: String) -> Self {
        let mut names = self.names.clone();
        names.resize(names.len().max(var.index() + 1), "_".to_owned());
        names[var.index()] = name;
        Self { names, ..self.clone() }
    }

    /// One literal.
    pub fn literal(&self, literal: &Literal) -> String {
        match literal {
            Literal::Atom(atom) => self.atom(atom),
            Literal::Not(atom) => format!("\\+ {}", self.atom(atom)),
            Literal::Compare(Comparison { left, op, right }) => {
                format!("{} {} {}", self.variable(*left), symbol(*op), self.operand(*left, *op, right))
            }
        }
    }

    fn atom(&self, atom: &Atom) -> String {
        let predicate = &self.schema[atom.relation];
        let args = atom.args.iter().zip(&predicate.columns).map(|(term, column)| match term {
            Term::Var(var) => self.variable(*var).to_owned(),
            Term::Constant(text) if column.ty == TypeId::NUMBER && text.parse().is_ok_and(f64::is_finite) => {
                text.to_string()
            }
            Term::Constant(text) => constant(&self.schema.spelled(column.ty, text)),
            Term::Any => "_".to_owned(),
            Term::Hole => "?".to_owned(),
            Term::Until(var) => format!("until({})", self.variable(*var)),
        });
        format!("{}({})", quoted(&predicate.name), args.collect::<Vec<_>>().join(","))
    }

    /// What a variable is compared with. Among constants only instants are ordered.
    pub(crate) fn operand(&self, left: Var, op: Op, operand: &Operand) -> String {
        let is_time = op.is_ordering() || self.types.get(left.index()).is_some_and(|&ty| self.schema.is_time(ty));
        match operand {
            Operand::Var(var) => self.variable(*var).to_owned(),
            Operand::Constant(text) if is_time => constant(&spelled(text)),
            Operand::Constant(text) => constant(text),
            Operand::Number(threshold) => number(threshold.get()),
            Operand::Hole => "?".to_owned(),
        }
    }

    pub(crate) fn variable(&self, var: Var) -> &str {
        self.names.get(var.index()).map_or("_", String::as_str)
    }
}

pub(crate) fn symbol(op: Op) -> &'static str {
    match op {
        Op::Equal => "=",
        Op::Differs => "\\=",
        Op::Less => "<",
        Op::AtMost => "=<",
        Op::Greater => ">",
        Op::AtLeast => ">=",
    }
}

fn variable_name(index: usize) -> String {
    let letter = char::from(b'A' + (index % 26) as u8);
    if index < 26 { letter.to_string() } else { format!("{letter}{}", index / 26) }
}

/// The integer that this text is the one spelling of: `7`, but not `007` or `+7`.
pub fn canonical_integer(text: &str) -> Option<i64> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let canonical = text == "0" || digits.starts_with(|first| matches!(first, '1'..='9'));
    canonical.then(|| text.parse().ok()).flatten()
}

pub(crate) fn constant(text: &str) -> String {
    if canonical_integer(text).is_some() { text.to_owned() } else { quoted(text) }
}

/// ISO Prolog wants a fraction before an exponent.
pub(crate) fn number(value: f64) -> String {
    if value == 0.0 || (1e-6..1e15).contains(&value.abs()) {
        return value.to_string();
    }
    let text = format!("{value:e}");
    if text.contains('.') { text } else { text.replace('e', ".0e") }
}

/// A Prolog atom, in quotes unless it is a plain word.
pub(crate) fn quoted(text: &str) -> String {
    let plain = text.starts_with(|first: char| first.is_ascii_lowercase())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if plain {
        return text.to_owned();
    }
    let mut out = String::from('\'');
    for c in text.chars() {
        match c {
            '\'' | '\\' => out.extend(['\\', c]),
            '\n' => out.push_str("\\n"),
            '\t' => out.push_str("\\t"),
            c if c.is_control() => _ = write!(out, "\\x{:x}\\", u32::from(c)),
            c => out.push(c),
        }
    }
    out.push('\'');
    out
}
