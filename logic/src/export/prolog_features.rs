//! Rules over features, for SWI-Prolog. An aggregate collects its rows with `findall`, so equal facts count.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::Program;
use super::prolog::{declarations, domains, guarded, prolog, renamed};
use super::reserved::Language;
use crate::features::{
    Aggregate, Argument, Condition, Feature, Field, Function, Goal, GoalAtom, Layout, Names, Quantity, Test, instant,
};
use crate::model::ModelFile;
use crate::print::{constant, number, quoted, rule, symbol};
use crate::scoring::{Combination, Outcome, Scoring};
use crate::{Clause, Error, Op, RelationId, Result, Role, Schema, TypeId};

/// The rules of any model. Those with features must be called with the example's keys and cutoff given.
pub fn prolog_for(file: &ModelFile) -> Result<String> {
    let program = Program::of_file(file)?;
    let Some(rules) = &program.tests else { return prolog(&file.model) };
    let layout = Layout::new(&program.schema, &file.model.predicates, &file.database);
    let label = file.label_argument(&program.schema);
    let mut writer = Writer {
        layout: &layout,
        schema: renamed(&program.schema, Language::Prolog),
        names: Names::new(&layout),
        clauses: BTreeMap::new(),
    };
    let head = writer.names.head.clone();
    let example =
        Vec::from_iter(head.iter().enumerate().filter(|(at, _)| Some(*at) != label).map(|(_, name)| name.as_str()))
            .join(",");
    let target = quoted(&writer.schema.target().name);
    let mut text =
        declarations(&writer.schema) + &format!(":- style_check(-singleton).\n\n% Give {example} in each call.\n");
    for (index, (own, stored)) in rules.iter().zip(&file.model.rules).enumerate() {
        writer.names = Names::new(&layout);
        let body = own.tests.iter().map(|test| writer.test(test)).collect::<Result<_>>()?;
        let head = if file.scoring.is_some() {
            format!("hornet_rule({},{example})", index + 1)
        } else {
            format!("{target}({example})")
        };
        let effect = file.scoring.as_ref().map_or_else(
            || format!("covers {} positive and {} negative examples", stored.covers.pos, stored.covers.neg),
            |own| own.effect(index),
        );
        _ = writeln!(text, "\n% {effect}\n{}", rule(&head, body));
    }
    if let Some(scoring) = &file.scoring {
        text += &predictions(scoring, &example);
        let predicted = label.map_or("true", |at| &head[at]);
        _ = writeln!(text, "{target}({}) :- hornet_predict({example},{predicted},_).", head.join(","));
    }
    for (clause, name) in &writer.clauses {
        _ = writeln!(text, "\n{}", guarded(&writer.schema.clone().renamed(RelationId::TARGET, name.clone()), clause));
    }
    text += &domains(&writer.schema, &Vec::from_iter(writer.clauses.keys().cloned()));
    Ok(format!("{text}\n{}", include_str!("aggregates.pl")))
}

/// `hornet_predict`, whose last two arguments are what `predict` calls `predicted` and `confidence`.
fn predictions(scoring @ Scoring { outcome, combination }: &Scoring, example: &str) -> String {
    let class = |class: usize| {
        if let Outcome::Class(classes) = outcome { constant(&classes[class]) } else { (class == 1).to_string() }
    };
    let head = format!("hornet_predict({example},Hornet_Label,Hornet_Chance) :-");
    let mut text = String::from("\n");
    match combination {
        Combination::First { values } => {
            for (rule, own) in values.iter().enumerate() {
                let (label, chance) = match outcome {
                    Outcome::Number => (number(own[0]), "none".to_owned()),
                    Outcome::Truth => (class(scoring.class_of(rule)), number(own[1])),
                    Outcome::Class(_) => (class(scoring.class_of(rule)), number(own[scoring.class_of(rule)])),
                };
                _ = writeln!(text, "hornet_leaf({},{label},{chance}).", rule + 1);
            }
            _ = writeln!(
                text,
                "\n{head}\n    ( hornet_rule(N_,{example}) -> true ; N_ = {} ), hornet_leaf(N_,Hornet_Label,Hornet_Chance).",
                values.len()
            );
        }
        Combination::Sum { base, weights } => {
            (1..).zip(weights).for_each(|(rule, (score, weight)): (usize, _)| {
                _ = writeln!(text, "hornet_weight({rule},{score},{}).", number(*weight))
            });
            base.iter()
                .enumerate()
                .for_each(|(score, own)| _ = writeln!(text, "hornet_base({score},{},{}).", class(score), number(*own)));
            _ = writeln!(
                text,
                "\nhornet_score({example},Class_,Score_) :-\n    hornet_base(S_,Class_,B_), findall(W_, (hornet_weight(N_,S_,W_), once(hornet_rule(N_,{example}))), Ws_), sum_list([B_|Ws_], Score_)."
            );
            let score = format!("hornet_score({example},C_,S_)");
            let chance = if *outcome == Outcome::Truth { "S_" } else { "abs(S_)" };
            let body = match outcome {
                Outcome::Number => format!("{score}, Hornet_Label = S_, Hornet_Chance = none"),
                _ if base.len() == 1 => {
                    format!(
                        "{score}, ( S_ >= 0 -> Hornet_Label = {} ; Hornet_Label = {} ), Hornet_Chance is 1 / (1 + exp(-{chance}))",
                        class(1),
                        class(0)
                    )
                }
                _ => format!(
                    "findall(S_-C_, {score}, All_), hornet_max(All_, Best_-Hornet_Label),\n    aggregate_all(sum(exp(O_ - Best_)), member(O_-_, All_), Sum_), Hornet_Chance is 1 / Sum_"
                ),
            };
            _ = writeln!(text, "{head}\n    {body}.");
        }
    }
    text
}

struct Writer<'a> {
    layout: &'a Layout<'a>,
    /// With the names that relations have in Prolog.
    schema: Schema,
    names: Names,
    /// Each clause that is tested, with the predicate that stands for it.
    clauses: BTreeMap<Clause, String>,
}

impl Writer<'_> {
    fn test(&mut self, test: &Test) -> Result<String> {
        let (goals, is_negated) = match (&*test.feature, test.as_existence()) {
            (Feature::Holds(clause), _) => {
                let name = format!("hornet_clause_{}", self.clauses.len() + 1);
                let name = self.clauses.entry(clause.clone()).or_insert(name);
                (vec![format!("{name}({})", self.names.head.join(","))], test.as_truth() == Some(false))
            }
            (_, Some((rows, is_negated))) => (self.rows(&rows)?.0, is_negated),
            (Feature::Aggregate(aggregate), None) => {
                let (goals, template) = self.rows(aggregate)?;
                let name = match aggregate.function {
                    Function::Count => "count",
                    Function::Distinct(_) => "distinct",
                    Function::Sum(_) => "sum",
                    Function::Mean(_) => "mean",
                    Function::Min(_) => "min",
                    Function::Max(_) => "max",
                    Function::Latest(..) => "latest",
                };
                let [all, value] = ["values", name].map(|noun| self.names.fresh(noun));
                let mut goals = vec![
                    format!("findall({template}, ({}), {all})", goals.join(", ")),
                    format!("hornet_{name}({all},{value})"),
                ];
                let is_instant = aggregate.function.is_instant(self.layout.schema);
                goals.extend(test.comparison.map(|(op, threshold)| compared(&value, op, threshold.get(), is_instant)));
                (goals, test.is_negated != test.comparison.is_none())
            }
        };
        Ok(format!("\n    {}(({}))", if is_negated { "\\+ " } else { "once" }, goals.join(", ")))
    }

    /// The goals that hold once for each row that an aggregate is of, and the term that it takes from each.
    fn rows(&mut self, aggregate: &Aggregate) -> Result<(Vec<String>, String)> {
        let (layout, schema) = (self.layout, &self.schema);
        let goal = Goal::new(layout, aggregate, &mut self.names);
        if !goal.is_plain() {
            return Err(Error::input(
                "an aggregate reads several columns of a table whose key repeats, and facts cannot say which are of one row",
            ));
        }
        let names = std::cell::RefCell::new(&mut self.names);
        let cutoff = layout.schema.cutoff().map(|var| names.borrow().head[var.index()].clone());
        let atom = |GoalAtom { row, relation, arguments }: &GoalAtom| {
            let mut guards = Vec::new();
            let argument = |(argument, own): (usize, &Argument)| {
                let field = Field { row: *row, relation: *relation, argument };
                let column = field.column(layout.schema);
                let cutoff = cutoff.as_ref().filter(|_| column.role == Role::Time);
                let name = match own {
                    Argument::Constant(text) => layout.constant(field, text),
                    Argument::Unused if cutoff.is_none() => "_".to_owned(),
                    Argument::Unused => names.borrow_mut().fresh("time"),
                    Argument::Fresh(name) => name.clone(),
                    // A NULL would meet itself in a second atom of the same relation.
                    Argument::Bound(name) => {
                        guards.push(format!("atomic({name})"));
                        name.clone()
                    }
                };
                let order = if column.is_time() { "@=<" } else { "=<" };
                guards.extend(cutoff.map(|cutoff| format!("{}, {name} {order} {cutoff}", known(&name, column.ty))));
                name
            };
            let arguments = Vec::from_iter(arguments.iter().enumerate().map(argument)).join(",");
            [vec![format!("{}({arguments})", quoted(&schema[*relation].name))], guards].concat()
        };
        let value = |field: Field| {
            (known(goal.variable(field), field.column(layout.schema).ty), goal.variable(field).to_owned())
        };
        let quantity = |own: &Quantity| match own {
            Quantity::Value(field) => value(*field),
            Quantity::Is(field, text) => {
                let name = names.borrow_mut().fresh("is");
                (
                    format!(
                        "({} == {} -> {name} = 1 ; {name} = 0)",
                        goal.variable(*field),
                        layout.constant(*field, text)
                    ),
                    name,
                )
            }
            Quantity::Elapsed(from, to) => {
                let ((first, earlier), (second, later), name) =
                    (value(*from), value(*to), names.borrow_mut().fresh("elapsed"));
                match from.column(layout.schema).is_time() {
                    true => (format!("hornet_days({earlier},{later},{name})"), name),
                    false => (format!("{first}, {second}, {name} is {later} - {earlier}"), name),
                }
            }
        };
        let condition = |Condition { quantity: own, op, threshold }: &Condition| {
            let (goal, name) = quantity(own);
            format!("{goal}, {}", compared(&name, *op, threshold.get(), own.is_instant(layout.schema)))
        };
        let goals = goal.written(atom, condition);
        let (last, template) = match &aggregate.function {
            Function::Distinct(field) => value(*field),
            Function::Latest(own, by) => {
                let ((first, own), (second, by)) = (quantity(own), value(*by));
                (format!("{first}, {second}"), format!("{by}-{own}"))
            }
            function => function.quantity().map_or(("true".to_owned(), "row".to_owned()), quantity),
        };
        Ok((goals.iter().cloned().chain((last != "true" || goals.is_empty()).then_some(last)).collect(), template))
    }
}

/// The goal that a value is not NULL.
fn known(variable: &str, ty: TypeId) -> String {
    format!("{}({variable})", if ty == TypeId::NUMBER { "number" } else { "atomic" })
}

fn compared(variable: &str, op: Op, threshold: f64, is_instant: bool) -> String {
    match (op, is_instant) {
        (_, true) => format!(
            "{variable} {}{} {}",
            if op.is_ordering() { "@" } else { "" },
            symbol(op),
            quoted(&instant(threshold).to_string())
        ),
        (Op::Equal, _) => format!("{variable} =:= {}", number(threshold)),
        (Op::Differs, _) => format!("{variable} =\\= {}", number(threshold)),
        _ => format!("{variable} {} {}", symbol(op), number(threshold)),
    }
}
