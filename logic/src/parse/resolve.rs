//! Turns the names in a parsed clause into relations and typed variables.

use super::{Call, Goal, NamedClause, Word};
use crate::time::Instant;
use crate::{
    Atom, Clause, Constant, Error, Literal, MAX_VARIABLES, Op, Operand, RelationId, Result, Schema, Term, Threshold,
    TypeId, Var, nearest,
};

pub(super) fn resolve(schema: &Schema, head: &Call, goals: &[Goal]) -> Result<NamedClause> {
    let mut scope = Scope { schema, names: Vec::new(), types: Vec::new() };
    let mut body = scope.head(head)?;
    let arity = scope.names.len();

    // A test may be written before the atom that binds its variables; it then waits for that atom.
    let mut waiting: Vec<&Goal> = Vec::new();
    for (index, goal) in goals.iter().enumerate() {
        match goal {
            Goal::Call(call) if scope.is_domain(call) => {}
            Goal::Call(call) => body.push(Literal::Atom(scope.atom(call, true)?)),
            test => waiting.push(test),
        }
        let bound_later = |word: &Word| {
            let binds =
                |goal: &Goal| matches!(goal, Goal::Call(call) if call.args.iter().any(|arg| arg.text == word.text));
            word.is_variable && word.text != "_" && scope.find(word).is_none() && goals[index + 1..].iter().any(binds)
        };
        let ready: Vec<&Goal> = waiting.extract_if(.., |test| !words(test).into_iter().any(bound_later)).collect();
        for test in ready {
            body.push(match test {
                Goal::Compare(left, op, right) => scope.comparison(left, *op, right)?,
                Goal::Not(call) | Goal::Call(call) => Literal::Not(scope.atom(call, false)?),
            });
        }
    }
    Ok(NamedClause { clause: Clause { arity, body }, names: scope.names })
}

fn words(goal: &Goal) -> Vec<&Word> {
    match goal {
        Goal::Call(call) | Goal::Not(call) => call.args.iter().collect(),
        Goal::Compare(left, _, right) => vec![left, right],
    }
}

struct Scope<'a> {
    schema: &'a Schema,
    names: Vec<String>,
    types: Vec<TypeId>,
}

impl Scope<'_> {
    /// Declares the head variables, and returns the equalities that the head implies.
    fn head(&mut self, head: &Call) -> Result<Vec<Literal>> {
        let target = self.schema.target();
        if head.name.text != target.name {
            return Err(mistake(&head.name, format!("the head must be the target, `{}`", target.name)));
        }
        let mut equalities = Vec::new();
        for (word, ty) in self.arguments(head, RelationId::TARGET)? {
            refuse_until(word)?;
            if word.is_variable && self.find(word).is_none() {
                self.declare(word, ty)?;
            } else {
                let (op, right) = self.test(Op::Equal, word, ty)?;
                let left = self.declare(&Word { text: "_".to_owned(), ..word.clone() }, ty)?;
                equalities.push(Literal::compare(left, op, right));
            }
        }
        Ok(equalities)
    }

    /// `domain(type,V)` says of a head variable what holds without saying.
    fn is_domain(&self, call: &Call) -> bool {
        let [ty, var] = &call.args[..] else { return false };
        let declared = |var: Var| {
            var.index() < self.schema.target().columns.len()
                && self.schema.types()[self.types[var.index()].index()] == ty.text
        };
        call.name.text == "domain" && !ty.is_variable && self.find(var).is_some_and(declared)
    }

    fn atom(&mut self, call: &Call, binds: bool) -> Result<Atom> {
        let name = &call.name.text;
        let relation = self.schema.find(name).ok_or_else(|| {
            let known = self.schema.predicates().map(|(_, predicate)| predicate.name.as_str());
            let hint = nearest(name, known).unwrap_or_default();
            mistake(&call.name, format!("unknown relation `{name}`; did you mean `{hint}`?"))
        })?;
        if !binds && relation == RelationId::TARGET {
            return Err(mistake(&call.name, "the target cannot be negated".to_owned()));
        }
        let mut args = Vec::new();
        for (word, ty) in self.arguments(call, relation)? {
            let alone = call.args.iter().filter(|other| other.is_variable && other.text == word.text).count() == 1;
            args.push(match self.find(word) {
                _ if !word.is_variable => Term::Constant(self.constant(word, ty)?),
                Some(var) if word.is_cutoff && Some(var) == self.schema.cutoff() => {
                    Term::Until(self.check(word, var, ty)?)
                }
                _ if word.is_cutoff => return Err(mistake(word, "`until` takes the head's cutoff".to_owned())),
                Some(var) => Term::Var(self.check(word, var, ty)?),
                None if word.text == "_" || (!binds && alone) => Term::Any,
                None if binds => Term::Var(self.declare(word, ty)?),
                None => return Err(unbound(word)),
            });
        }
        Ok(Atom { relation, args })
    }

    /// The arguments with their types. Ignored columns may be written as `_` or left out.
    fn arguments<'c>(&self, call: &'c Call, relation: RelationId) -> Result<Vec<(&'c Word, TypeId)>> {
        let predicate = &self.schema[relation];
        let columns = &predicate.columns;
        let given = call.args.len();
        if given == columns.len() {
            return Ok(call.args.iter().zip(columns).map(|(word, column)| (word, column.ty)).collect());
        }
        if given != predicate.declared.len() {
            let noun = if columns.len() == 1 { "argument" } else { "arguments" };
            return Err(mistake(
                &call.name,
                format!("`{}` takes {} {noun}, not {given}", predicate.name, columns.len()),
            ));
        }
        match call.args.iter().zip(&predicate.declared).find(|(word, ty)| *ty == "_" && !word.text.starts_with('_')) {
            Some((word, _)) => Err(mistake(word, "the task ignores this column; write `_`".to_owned())),
            None => Ok(columns.iter().map(|column| (&call.args[column.position], column.ty)).collect()),
        }
    }

    fn comparison(&self, left: &Word, op: Op, right: &Word) -> Result<Literal> {
        refuse_until(left).and(refuse_until(right))?;
        if !left.is_variable && right.is_variable {
            return self.comparison(right, op.mirrored(), left);
        }
        let var = self.find(left).ok_or_else(|| unbound(left))?;
        let ty = self.types[var.index()];
        if op.is_ordering() && !self.schema.is_ordered(ty) {
            let cause =
                format!("only numbers and dates are ordered, and `{}` has the type {}", left.text, self.type_name(ty));
            return Err(mistake(left, cause));
        }
        let (op, right) = self.test(op, right, ty)?;
        Ok(Literal::compare(var, op, right))
    }

    /// The operator and the right side of a comparison. A date and the number `yyyymmdd.hhmmss` stand for
    /// each other, so that rules and prepared data of format 1 work with later ones.
    fn test(&self, op: Op, word: &Word, ty: TypeId) -> Result<(Op, Operand)> {
        if word.is_variable {
            let var = self.find(word).ok_or_else(|| unbound(word))?;
            return Ok((op, Operand::Var(self.check(word, var, ty)?)));
        }
        let number = word.text.parse().ok().and_then(Threshold::new);
        if ty == TypeId::NUMBER {
            let number = number.or_else(|| Threshold::new(Instant::parse(&word.text)?.to_number()?));
            let number = number.ok_or_else(|| mistake(word, format!("`{}` is not a finite number", word.text)))?;
            return Ok((op, Operand::Number(number)));
        }
        if self.schema.is_time(ty)
            && let Some((op, instant)) = number.and_then(|number| Instant::comparison(op, number.get()))
        {
            return Ok((op, Operand::Constant(instant.to_constant())));
        }
        Ok((op, Operand::Constant(self.constant(word, ty)?)))
    }

    fn constant(&self, word: &Word, ty: TypeId) -> Result<Constant> {
        if self.schema.is_time(ty) {
            return Instant::parse_date_or_number(&word.text)
                .map(Instant::to_constant)
                .ok_or_else(|| mistake(word, format!("`{}` is not a date; write one as '2024-03-01'", word.text)));
        }
        Ok(match Instant::parse(&word.text).and_then(Instant::to_number) {
            Some(number) if ty == TypeId::NUMBER => number.to_string().into(),
            _ => word.text.as_str().into(),
        })
    }

    fn find(&self, word: &Word) -> Option<Var> {
        let named = word.is_variable && word.text != "_";
        self.names.iter().position(|name| named && *name == word.text).map(|index| Var(index as u8))
    }

    fn declare(&mut self, word: &Word, ty: TypeId) -> Result<Var> {
        if self.names.len() == MAX_VARIABLES {
            return Err(mistake(word, format!("a clause has at most {MAX_VARIABLES} variables")));
        }
        self.names.push(word.text.clone());
        self.types.push(ty);
        Ok(Var(self.names.len() as u8 - 1))
    }

    fn check(&self, word: &Word, var: Var, wanted: TypeId) -> Result<Var> {
        let found = self.types[var.index()];
        if found == wanted {
            return Ok(var);
        }
        let (found, wanted) = (self.type_name(found), self.type_name(wanted));
        Err(mistake(word, format!("`{}` has the type {found}, but this column has the type {wanted}", word.text)))
    }

    fn type_name(&self, ty: TypeId) -> &str {
        &self.schema.types()[ty.index()]
    }
}

fn refuse_until(word: &Word) -> Result<()> {
    if word.is_cutoff {
        return Err(mistake(word, "`until` can only be an argument of a relation in the body".to_owned()));
    }
    Ok(())
}

fn unbound(word: &Word) -> Error {
    mistake(word, format!("no relation binds `{}`", word.text))
}

fn mistake(word: &Word, cause: String) -> Error {
    word.place.mistake(cause).into()
}
