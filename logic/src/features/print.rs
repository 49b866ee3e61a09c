//! Rules over features as Prolog terms. A test that plain literals can say is printed as those.

use super::goal::{Argument, GoalAtom};
use super::{Aggregate, Condition, Feature, Field, Function, Goal, Layout, Names, Quantity, Rule, Test, instant};
use crate::print::{constant, number, quoted, rule, symbol};
use crate::{Clause, Constant, Op, Printer, RelationId, Role, TypeId, Var, variables};

impl Rule {
    /// The rule, as [`Rule::parse`] reads it. `label` is the argument of the head that is one.
    pub fn to_prolog(&self, layout: &Layout, label: Option<usize>) -> String {
        let mut names = Names::new(layout);
        let body = self.tests.iter().map(|test| test.written(layout, &mut names)).collect();
        let mut head = names.head;
        if let Some(at) = label {
            head[at] = self.label.as_ref().map_or("_".to_owned(), |own| layout.constant(Field::of_head(at), own));
        }
        rule(&format!("{}({})", quoted(&layout.schema[RelationId::TARGET].name), head.join(",")), body)
    }
}

impl Test {
    /// The test by itself.
    pub fn to_prolog(&self, layout: &Layout) -> String {
        self.written(layout, &mut Names::new(layout))
    }

    fn written(&self, layout: &Layout, names: &mut Names) -> String {
        let denied = |literals: Vec<String>, is_negated: bool| match &literals[..] {
            _ if !is_negated => literals.join(", "),
            [only] if only.ends_with(')') => format!("\\+ {only}"),
            _ => format!("\\+ ({})", literals.join(", ")),
        };
        let aggregate = match &*self.feature {
            Feature::Holds(clause) => return denied(body(layout, clause, names), self.as_truth() == Some(false)),
            Feature::Aggregate(aggregate) => aggregate,
        };
        if let Some((rows, is_negated)) = self.as_existence()
            && Goal::new(layout, &rows, &mut names.clone()).is_plain()
        {
            return denied(literals(layout, &Goal::new(layout, &rows, names), names), is_negated);
        }
        denied(vec![self.comparison_of(layout, aggregate, names)], self.is_negated)
    }

    fn comparison_of(&self, layout: &Layout, aggregate: &Aggregate, names: &mut Names) -> String {
        let goal = Goal::new(layout, aggregate, names);
        let Some((op, threshold)) = self.comparison else {
            let first = aggregate.function.quantity().map(|own| quantity(layout, &goal, own));
            return call(layout, &goal, names, "missing", Vec::from_iter(first));
        };
        if let Function::Latest(Quantity::Is(field, value), by) = &aggregate.function {
            let op = if self.passes(1.0) != self.is_negated { Op::Equal } else { Op::Differs };
            let left =
                call(layout, &goal, names, "latest", [field, by].map(|own| goal.variable(*own).to_owned()).into());
            return format!("{left} {} {}", symbol(op), layout.constant(*field, value));
        }
        let threshold = value(threshold.get(), aggregate.function.is_instant(layout.schema));
        format!("{} {} {threshold}", aggregate.written(layout, &goal, names), symbol(op))
    }
}

impl Aggregate {
    /// The term that stands for its value.
    pub fn to_prolog(&self, layout: &Layout) -> String {
        let mut names = Names::new(layout);
        self.written(layout, &Goal::new(layout, self, &mut names), &names)
    }

    fn written(&self, layout: &Layout, goal: &Goal, names: &Names) -> String {
        let of = |own: &Quantity| quantity(layout, goal, own);
        let variable = |field: &Field| goal.variable(*field).to_owned();
        let (name, first) = match &self.function {
            Function::Count => ("count", Vec::new()),
            Function::Distinct(field) => ("distinct", vec![variable(field)]),
            Function::Sum(own) => ("sum", vec![of(own)]),
            Function::Mean(own @ Quantity::Is(..)) => ("share", vec![of(own)]),
            Function::Mean(own) => ("mean", vec![of(own)]),
            Function::Min(own) => ("min", vec![of(own)]),
            Function::Max(own) => ("max", vec![of(own)]),
            Function::Latest(own, by) => ("latest", vec![of(own), variable(by)]),
        };
        call(layout, goal, names, name, first)
    }
}

/// A function of some first arguments and a goal.
fn call(layout: &Layout, goal: &Goal, names: &Names, name: &str, first: Vec<String>) -> String {
    format!("{name}({})", [first, literals(layout, goal, names)].concat().join(", "))
}

impl Layout<'_> {
    /// A value of a field, as Prolog.
    pub(crate) fn constant(&self, field: Field, text: &Constant) -> String {
        let ty = field.column(self.schema).ty;
        match text.parse() {
            Ok(value) if ty == TypeId::NUMBER => number(value),
            _ => constant(&self.schema.spelled(ty, text)),
        }
    }
}

/// The name of each variable of a clause that is part of a rule.
pub(super) fn clause_names(layout: &Layout, clause: &Clause, names: &mut Names) -> Vec<String> {
    let uses = |var: Var| clause.body.iter().flat_map(crate::Literal::variables).filter(|&own| own == var).count();
    let name = |(var, noun): (Var, String)| match names.head.get(var.index()) {
        Some(name) => name.clone(),
        None if uses(var) > 1 => names.fresh(&noun),
        None => "_".to_owned(),
    };
    (0..).map(Var).zip(variables::nouns(layout.schema, clause)).map(name).collect()
}

fn body(layout: &Layout, clause: &Clause, names: &mut Names) -> Vec<String> {
    let printer = Printer::named(layout.schema, clause, clause_names(layout, clause, names));
    clause.body.iter().map(|literal| printer.literal(literal)).collect()
}

fn literals(layout: &Layout, goal: &Goal, names: &Names) -> Vec<String> {
    let cutoff = layout.schema.cutoff().map(|var| &names.head[var.index()]);
    let atom = |GoalAtom { row, relation, arguments }: &GoalAtom| {
        let mut guards = Vec::new();
        let argument = |(argument, own): (usize, &Argument)| {
            let field = Field { row: *row, relation: *relation, argument };
            let cutoff = cutoff.filter(|_| field.column(layout.schema).role == Role::Time);
            match own {
                Argument::Bound(name) | Argument::Fresh(name) => {
                    guards.extend(cutoff.map(|cutoff| format!("{name} =< {cutoff}")));
                    name.clone()
                }
                Argument::Constant(text) => layout.constant(field, text),
                Argument::Unused => cutoff.map_or("_".to_owned(), |cutoff| format!("until({cutoff})")),
            }
        };
        let arguments = Vec::from_iter(arguments.iter().enumerate().map(argument)).join(",");
        [vec![format!("{}({arguments})", quoted(&layout.schema[*relation].name))], guards].concat()
    };
    let condition = |Condition { quantity: own, op, threshold }: &Condition| match own {
        Quantity::Is(..) => quantity(layout, goal, own),
        _ => {
            let threshold = value(threshold.get(), own.is_instant(layout.schema));
            format!("{} {} {threshold}", quantity(layout, goal, own), symbol(*op))
        }
    };
    goal.written(atom, condition)
}

fn quantity(layout: &Layout, goal: &Goal, quantity: &Quantity) -> String {
    match quantity {
        Quantity::Value(field) => goal.variable(*field).to_owned(),
        Quantity::Is(field, text) => format!("{} = {}", goal.variable(*field), layout.constant(*field, text)),
        Quantity::Elapsed(from, to) if from.column(layout.schema).is_time() => {
            format!("days({},{})", goal.variable(*from), goal.variable(*to))
        }
        Quantity::Elapsed(from, to) => format!("{} - {}", goal.variable(*to), goal.variable(*from)),
    }
}

fn value(value: f64, is_instant: bool) -> String {
    if is_instant { quoted(&instant(value).to_string()) } else { number(value) }
}
