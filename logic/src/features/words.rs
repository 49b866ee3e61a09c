//! Tests in English: "at least 2 returned orders in the last 90 days".

use super::{Aggregate, Condition, Feature, Field, Function, Layout, Quantity, Rule, Step, Test, instant};
use crate::english::snake;
use crate::{Op, Role, Threshold};

impl Rule {
    /// Its body, as a phrase about one example.
    pub fn to_words(&self, layout: &Layout) -> String {
        if self.tests.is_empty() {
            return "any other".to_owned();
        }
        Vec::from_iter(self.tests.iter().map(|test| test.to_words(layout))).join(", and ")
    }
}

impl Test {
    /// A phrase about one example.
    pub fn to_words(&self, layout: &Layout) -> String {
        let denied = |text: String, is_negated: bool| if is_negated { format!("not ({text})") } else { text };
        let aggregate = match &*self.feature {
            Feature::Holds(clause) => {
                return denied(crate::report::body_in_words(layout.schema, clause), self.as_truth() == Some(false));
            }
            Feature::Aggregate(aggregate) => aggregate,
        };
        match self.as_existence() {
            Some((rows, is_negated)) => {
                match Phrase::new(layout, &rows, |step| layout.is_by_key(step) || layout.names_row(step)) {
                    phrase if phrase.counted.is_some() => {
                        format!("{} {}", if is_negated { "no" } else { "some" }, phrase.rows())
                    }
                    phrase if rows.conditions.len() > 1 => denied(phrase.single(false), is_negated),
                    phrase => phrase.single(is_negated),
                }
            }
            None => {
                denied(Phrase::new(layout, aggregate, |step| layout.is_by_key(step)).compared(self), self.is_negated)
            }
        }
    }
}

struct Phrase<'a> {
    layout: &'a Layout<'a>,
    aggregate: &'a Aggregate,
    /// The last row of the path of which an example may have several.
    counted: Option<usize>,
}

impl<'a> Phrase<'a> {
    fn new(layout: &'a Layout<'a>, aggregate: &'a Aggregate, is_single: impl Fn(&Step) -> bool) -> Self {
        let counted = aggregate.path.iter().rposition(|step| !is_single(step)).map(|step| step + 1);
        Self { layout, aggregate, counted }
    }

    fn compared(&self, test: &Test) -> String {
        let function = &self.aggregate.function;
        let of = |quantity: &Quantity| self.quantity(quantity);
        let Some((op, threshold)) = test.comparison else {
            let value = function.quantity().map(of).unwrap_or_default();
            return match self.counted {
                Some(_) => format!("none of its {} has {value}", self.rows()),
                None => {
                    format!("its {} is missing", function.quantity().map(|own| self.value(own)).unwrap_or_default())
                }
            };
        };
        let bound = bound(op, threshold, function.is_instant(self.layout.schema));
        let rows = self.rows();
        let so_many = || format!("{} {}", quantifier(op), threshold.get());
        match function {
            Function::Count => format!("{} {rows}", so_many()),
            Function::Distinct(field) => {
                format!("{} different values of {} among its {rows}", so_many(), self.field(*field))
            }
            _ if let (None, Some(own)) = (self.counted, function.quantity()) => {
                format!("its {} is {bound}", self.value(own))
            }
            Function::Mean(own @ Quantity::Is(..)) => {
                let percent = format!("{}%", (threshold.get() * 1e8).round() / 1e6);
                format!("the share of its {rows} with {} is {}", of(own), placed(op, &percent, false))
            }
            Function::Latest(own @ Quantity::Is(..), _) => {
                format!(
                    "the latest of its {rows} {} {}",
                    if test.passes(1.0) != test.is_negated { "has" } else { "lacks" },
                    of(own)
                )
            }
            Function::Min(own) | Function::Max(own) if self.is_age(own) => {
                let which = if matches!(function, Function::Min(_)) { "latest" } else { "first" };
                format!("the {which} of its {rows} was {bound}{} ago", self.unit(own))
            }
            Function::Sum(own) => format!("the sum of {} over its {rows} is {bound}", of(own)),
            Function::Mean(own) => format!("the mean {} of its {rows} is {bound}", of(own)),
            Function::Min(own) => format!("the least {} of its {rows} is {bound}", of(own)),
            Function::Max(own) => format!("the greatest {} of its {rows} is {bound}", of(own)),
            Function::Latest(own, _) => format!("the {} of the latest of its {rows} is {bound}", of(own)),
        }
    }

    /// What is asked of the one row that an example has.
    fn single(&self, is_negated: bool) -> String {
        let (is, a) = if is_negated { ("is not", "no") } else { ("is", "a") };
        let condition = |Condition { quantity, op, threshold }: &Condition| match quantity {
            Quantity::Is(field, value) => format!("its {} {is} “{value}”", self.field(*field)),
            _ => format!(
                "its {} {is} {}",
                self.value(quantity),
                bound(*op, *threshold, quantity.is_instant(self.layout.schema))
            ),
        };
        match (&self.aggregate.conditions[..], self.aggregate.path.last()) {
            ([], Some(step)) => format!("it has {a} row in {}", spaced(&snake(self.layout.table_name(step.relation)))),
            (all, _) => Vec::from_iter(all.iter().map(condition)).join(" and "),
        }
    }

    /// The rows that are counted, in the plural.
    fn rows(&self) -> String {
        let (mut before, mut with, mut after) = (String::new(), Vec::new(), String::new());
        for condition @ Condition { quantity, op, threshold } in &self.aggregate.conditions {
            match quantity {
                _ if condition.is_window(self.layout.schema) => {
                    after += &format!(" in the last {}{}", threshold.get(), self.unit(quantity));
                }
                Quantity::Is(field, value) if Some(field.row) == self.counted && is_participle(value) => {
                    before += &format!("{value} ")
                }
                Quantity::Is(..) => with.push(self.quantity(quantity)),
                Quantity::Value(field)
                    if is_participle(&self.field(*field)) && quantity.is_instant(self.layout.schema) =>
                {
                    after += &format!(" {} {}", self.field(*field), bound(*op, *threshold, true));
                }
                _ => with.push(format!(
                    "{} {}",
                    self.quantity(quantity),
                    bound(*op, *threshold, quantity.is_instant(self.layout.schema))
                )),
            }
        }
        let with = if with.is_empty() { String::new() } else { format!(" with {}", with.join(" and ")) };
        let table = |step: &Step| plural(&spaced(&snake(self.layout.table_name(step.relation))));
        let steps = self.aggregate.path[..self.counted.unwrap_or(self.aggregate.path.len())].iter().rev();
        let tables = steps.enumerate().filter(|(nth, step)| *nth == 0 || !self.layout.is_by_key(step));
        format!("{before}{}{with}{after}", Vec::from_iter(tables.map(|(_, step)| table(step))).join(" of "))
    }

    /// A quantity as something that an example has.
    fn value(&self, quantity: &Quantity) -> String {
        match quantity {
            Quantity::Elapsed(from, _) if from.column(self.layout.schema).is_time() => {
                format!("number of {}", self.quantity(quantity))
            }
            _ => self.quantity(quantity),
        }
    }

    fn quantity(&self, quantity: &Quantity) -> String {
        match quantity {
            Quantity::Value(field) => self.field(*field),
            Quantity::Is(field, value) => format!("{} “{value}”", self.field(*field)),
            Quantity::Elapsed(from, to) => {
                let unit = if from.column(self.layout.schema).is_time() { "days" } else { "time" };
                match Some(*to) == Field::cutoff(self.layout.schema) {
                    true => format!("{unit} since {}", self.field(*from)),
                    false => format!("{unit} from {} to {}", self.field(*from), self.field(*to)),
                }
            }
        }
    }

    /// A column, with its table unless that is the one spoken of.
    fn field(&self, field: Field) -> String {
        let (noun, owner) = (self.layout.noun(field), self.layout.row_noun(field.relation));
        let subjects = [self.layout.row_noun(crate::RelationId::TARGET), self.layout.noun(Field::of_head(0))];
        let is_own = self.counted.map_or(subjects.contains(&owner), |row| row == field.row);
        let is_said = is_own || field.row == 0 || noun.starts_with(&owner);
        spaced(&if is_said { noun } else { format!("{owner}'s {noun}") })
    }

    fn is_age(&self, quantity: &Quantity) -> bool {
        let schema = self.layout.schema;
        matches!(quantity, Quantity::Elapsed(from, to) if from.column(schema).role == Role::Time && Some(*to) == Field::cutoff(schema))
    }

    fn unit(&self, quantity: &Quantity) -> &'static str {
        if quantity.fields().all(|field| field.column(self.layout.schema).is_time()) { " days" } else { "" }
    }
}

fn bound(op: Op, threshold: Threshold, is_instant: bool) -> String {
    let value = if is_instant { instant(threshold.get()).to_string() } else { threshold.get().to_string() };
    placed(op, &value, is_instant)
}

fn placed(op: Op, value: &str, is_instant: bool) -> String {
    let [less, more] = if is_instant { ["earlier", "later"] } else { ["less", "more"] };
    match op {
        Op::Equal => value.to_owned(),
        Op::Differs => format!("other than {value}"),
        Op::Less => format!("{} {value}", if is_instant { "before" } else { "below" }),
        Op::AtMost => format!("{value} or {less}"),
        Op::Greater => format!("{} {value}", if is_instant { "after" } else { "above" }),
        Op::AtLeast => format!("{value} or {more}"),
    }
}

fn quantifier(op: Op) -> &'static str {
    match op {
        Op::Equal => "exactly",
        Op::Differs => "other than",
        Op::Less => "fewer than",
        Op::AtMost => "at most",
        Op::Greater => "more than",
        Op::AtLeast => "at least",
    }
}

fn is_participle(word: &str) -> bool {
    word.len() > 4 && word.ends_with("ed") && word.chars().all(|c| c.is_ascii_lowercase())
}

fn plural(table: &str) -> String {
    if table.ends_with('s') && !table.ends_with("us") { table.to_owned() } else { format!("{table} rows") }
}

fn spaced(name: &str) -> String {
    name.replace('_', " ")
}
