//! A rule in plain words. From each variable of the head it follows the joins outward, and says what
//! each thing on the way has. A literal that closes a circle gets a sentence of its own.

use crate::english::{indefinite, singular, snake};
use crate::print::Written;
use crate::variables::{after_first_type, attribute, nouns};
use crate::{Atom, Clause, Comparison, Literal, Op, Operand, Predicate, Printer, Role, Schema, Term, TypeId, Var};

/// The conclusion, and then one sentence for each condition.
pub(super) fn sentences(schema: &Schema, clause: &Clause) -> (String, Vec<String>) {
    let Written { head, body, printer, .. } = Written::named(schema, clause);
    let mut writer = Writer {
        schema,
        printer,
        nouns: nouns(schema, clause),
        types: clause.variable_types(schema),
        arity: clause.arity,
        pending: Vec::new(),
        seen: Vec::new(),
        labelled: Vec::new(),
    };
    // The first time shows which things are mentioned again, and so need a name.
    writer.write(&body);
    (format!("{head} holds if"), writer.write(&body))
}

struct Writer<'a> {
    schema: &'a Schema,
    printer: Printer<'a>,
    nouns: Vec<String>,
    types: Vec<TypeId>,
    arity: usize,
    pending: Vec<Literal>,
    seen: Vec<Var>,
    labelled: Vec<Var>,
}

/// Something that is said of a thing.
struct Feature {
    /// `is` or `has`.
    verb: &'static str,
    phrase: String,
    /// Whether the phrase ends in features of another thing.
    is_open: bool,
}

impl Writer<'_> {
    fn write(&mut self, body: &[Literal]) -> Vec<String> {
        self.pending = body.to_vec();
        self.seen = (0..self.arity as u8).map(Var).collect();
        let mut sentences = Vec::new();
        let mut subjects = self.seen.clone();
        while !self.pending.is_empty() {
            for var in std::mem::take(&mut subjects) {
                for Feature { verb, phrase, .. } in self.features(var) {
                    sentences.push(format!("{} {verb} {phrase}", self.name(var)));
                }
            }
            if !self.pending.is_empty() {
                let literal = self.pending.remove(0);
                subjects = literal.variables().filter(|var| !self.seen.contains(var)).collect();
                self.seen.extend(&subjects);
                sentences.push(self.by_itself(&literal));
            }
        }
        sentences
    }

    /// All that the literals still pending say of a thing, and of those that it leads to.
    fn features(&mut self, var: Var) -> Vec<Feature> {
        let mut features = Vec::new();
        while let Some(next) = self.pending.iter().position(|literal| self.starts_from(literal, var)) {
            let literal = self.pending.remove(next);
            let Some(atom) = literal.atom() else { continue };
            self.seen.extend(atom.variables());
            features.extend(self.of_atom(atom, var, matches!(literal, Literal::Not(_))));
        }
        features.sort_by_key(|feature| feature.is_open);
        features
    }

    /// Whether a literal can be read from this variable: it has no other that has been met, and its name says which way it goes.
    fn starts_from(&self, literal: &Literal, var: Var) -> bool {
        let Some(atom) = literal.atom() else { return false };
        let predicate = &self.schema[atom.relation];
        let mut alike = predicate.columns.iter().filter(|column| column.ty == self.types[var.index()]);
        let met: Vec<Var> = atom.variables().filter(|own| self.seen.contains(own)).collect();
        met == [var]
            && !self.schema.is_ordered(self.types[var.index()])
            && (alike.nth(1).is_none() || self.role(predicate).is_some())
    }

    /// For a relation of two keys, what the second is to the first: `manager` for `employee_manager`.
    fn role(&self, predicate: &Predicate) -> Option<String> {
        let roles: Vec<Role> =
            predicate.columns.iter().map(|column| column.role).filter(|&role| role != Role::Time).collect();
        let named = after_first_type(self.schema, predicate)
            .or_else(|| Some(snake(&predicate.name).strip_prefix("has_")?.to_owned()));
        named.filter(|_| roles == [Role::Key, Role::Key])
    }

    fn of_atom(&mut self, atom: &Atom, var: Var, is_negated: bool) -> Vec<Feature> {
        let predicate = &self.schema[atom.relation];
        let keys: Vec<usize> = (0..atom.args.len()).filter(|&at| predicate.columns[at].role == Role::Key).collect();
        let others: Vec<usize> = keys.iter().copied().filter(|&at| atom.args[at] != Term::Var(var)).collect();
        let mut values = self.values(atom);
        if others.is_empty() {
            let not = if is_negated { "not " } else { "" };
            return match values.len() {
                0 => vec![Feature { verb: "is", phrase: format!("{not}{}", self.category(predicate)), is_open: false }],
                _ if is_negated => vec![Feature { verb: "does not have", phrase: listed(&values), is_open: false }],
                _ => values,
            };
        }
        let mut parts = String::new();
        let mut label = None;
        let mut noun = spaced(&self.row_noun(predicate));
        let role = self.role(predicate);
        if !is_negated {
            let is_twin =
                |other: &mut Literal| matches!(other, Literal::Atom(other) if self.is_same_row(atom, other, &keys));
            let mut pending = self.pending.clone();
            let twins: Vec<Literal> = pending.extract_if(.., is_twin).collect();
            self.pending = pending;
            for twin in twins.iter().filter_map(Literal::atom) {
                self.seen.extend(twin.variables());
                values.extend(self.values(twin));
            }
        }
        for at in others {
            let ty = spaced(&self.schema.types()[predicate.columns[at].ty.index()]);
            let inner = if let Term::Var(inner) = atom.args[at] { Some(inner) } else { None };
            let features = inner.map(|inner| self.features(inner)).unwrap_or_default();
            let tag = inner
                .filter(|inner| self.labelled.contains(inner))
                .map(|inner| format!(" ({})", self.printer.variable(inner)));
            if let Some(role) = role.as_deref().map(spaced) {
                let is_plain = role == spaced(&self.nouns[var.index()]);
                noun = if at != keys[0] {
                    role
                } else if is_plain {
                    ty.clone()
                } else {
                    format!("{ty}, as its {role},")
                };
            }
            if role.is_some() || ty == noun {
                label = tag;
                values.extend(features);
            } else if let Term::Constant(value) = &atom.args[at] {
                parts += &format!(" whose {ty} is “{value}”");
            } else if !features.is_empty() {
                let and = if parts.is_empty() { "" } else { " and" };
                parts += &format!("{and} whose {ty}{} {}", tag.unwrap_or_default(), said(&features));
            } else if let Some(tag) = tag {
                parts += &format!(" whose {ty} is{}", tag.replace(['(', ')'], ""));
            }
        }
        values.sort_by_key(|feature| feature.is_open);
        let own = match &values[..] {
            [] => String::new(),
            all if all.iter().all(|feature| feature.verb == "has") => format!(" with {}", listed(all)),
            all => format!(" that {}", said(all)),
        };
        let noun = noun.trim_end_matches(if own.is_empty() { "," } else { "" });
        let thing = if is_negated { format!("no {noun}") } else { indefinite(noun) };
        let and = if own.is_empty() || parts.is_empty() { "" } else { " and" };
        let is_open = !own.is_empty() || !parts.is_empty();
        vec![Feature { verb: "has", phrase: format!("{thing}{}{own}{and}{parts}", label.unwrap_or_default()), is_open }]
    }

    /// Whether another atom says more of the row of a link table that this one names.
    fn is_same_row(&self, atom: &Atom, other: &Atom, keys: &[usize]) -> bool {
        let [one, two] = [atom, other].map(|atom| &self.schema[atom.relation]);
        let agrees = |&at: &usize| matches!(atom.args[at], Term::Var(_)) && other.args.get(at) == Some(&atom.args[at]);
        atom.relation != other.relation && self.row_noun(one) == self.row_noun(two) && keys.iter().all(agrees)
    }

    /// What one row of a relation is called: `item` for `items`, and for `item_quantity` if there is such a relation.
    fn row_noun(&self, predicate: &Predicate) -> String {
        let name = snake(&predicate.name);
        let nouns = self.schema.relations().map(|(_, other)| singular(&other.name));
        let stems = nouns.filter(|noun| name.strip_prefix(noun).is_some_and(|rest| rest.starts_with('_')));
        stems.max_by_key(String::len).unwrap_or_else(|| singular(&name))
    }

    fn category(&self, predicate: &Predicate) -> String {
        let name = snake(&predicate.name);
        if singular(&name) == name {
            spaced(name.strip_prefix("is_").unwrap_or(&name))
        } else {
            format!("in {}", spaced(&name))
        }
    }

    /// The constants and numbers that an atom gives its row.
    fn values(&mut self, atom: &Atom) -> Vec<Feature> {
        let predicate = &self.schema[atom.relation];
        let row = format!("{}_", self.row_noun(predicate));
        let is_whole_row =
            snake(&predicate.name) != singular(&predicate.name) && after_first_type(self.schema, predicate).is_none();
        let only = attribute(self.schema, predicate).filter(|_| !is_whole_row);
        let mut phrases = Vec::new();
        for (term, column) in atom.args.iter().zip(&predicate.columns).filter(|(_, column)| column.role != Role::Key) {
            let noun = only.as_deref().unwrap_or(&self.schema.types()[column.ty.index()]);
            let noun = spaced(noun.strip_prefix(&row).unwrap_or(noun));
            phrases.extend(match term {
                Term::Constant(text) => Some(format!("the {noun} “{}”", self.schema.spelled(column.ty, text))),
                Term::Var(var) => Some(self.quantity(*var, &noun)),
                Term::Any if only.is_some() && column.role != Role::Time => Some(indefinite(&noun)),
                _ => None,
            });
        }
        phrases.into_iter().map(|phrase| Feature { verb: "has", phrase, is_open: false }).collect()
    }

    /// A value with its thresholds: `a weight of 20 or more`.
    fn quantity(&mut self, var: Var, noun: &str) -> String {
        let is_threshold = |literal: &mut Literal| matches!(literal, Literal::Compare(test) if test.left == var && !matches!(test.right, Operand::Var(_)));
        let is_time = self.schema.is_time(self.types[var.index()]);
        let mut bounds = Vec::new();
        for literal in self.pending.extract_if(.., is_threshold).collect::<Vec<_>>() {
            let Literal::Compare(test) = literal else { continue };
            let value = self.operand(&test);
            bounds.push(match (test.op, is_time) {
                (Op::AtLeast, false) => format!("of {value} or more"),
                (Op::AtMost, false) => format!("of {value} or less"),
                (Op::Greater, false) => format!("over {value}"),
                (Op::Less, false) => format!("under {value}"),
                (Op::AtLeast, true) => format!("of {value} or later"),
                (Op::AtMost, true) => format!("of {value} or earlier"),
                (Op::Greater, true) => format!("after {value}"),
                (Op::Less, true) => format!("before {value}"),
                (Op::Equal, _) => format!("of {value}"),
                (Op::Differs, _) => format!("other than {value}"),
            });
        }
        let label = self.labelled.contains(&var).then(|| format!("({})", self.printer.variable(var)));
        let bounds = (!bounds.is_empty()).then(|| bounds.join(" but "));
        [indefinite(noun)].into_iter().chain(label).chain(bounds).collect::<Vec<_>>().join(" ")
    }

    fn by_itself(&mut self, literal: &Literal) -> String {
        let (atom, holds) = match literal {
            Literal::Atom(atom) => (atom, "holds"),
            Literal::Not(atom) => (atom, "does not hold"),
            Literal::Compare(test) => {
                let verb = match (test.op, self.schema.is_time(self.types[test.left.index()])) {
                    (Op::Less, true) => "is before",
                    (Op::AtMost, true) => "is no later than",
                    (Op::Greater, true) => "is after",
                    (Op::AtLeast, true) => "is no earlier than",
                    (Op::Equal, _) => "is",
                    (Op::Differs, _) => "is not",
                    (Op::Less, _) => "is less than",
                    (Op::AtMost, _) => "is at most",
                    (Op::Greater, _) => "is more than",
                    (Op::AtLeast, _) => "is at least",
                };
                return format!("{} {verb} {}", self.name(test.left), self.operand(test));
            }
        };
        let predicate = &self.schema[atom.relation];
        let mut words = Vec::new();
        for (term, column) in atom.args.iter().zip(&predicate.columns) {
            words.extend(match term {
                Term::Var(var) => Some(self.name(*var)),
                Term::Constant(text) => Some(format!("“{}”", self.schema.spelled(column.ty, text))),
                _ if column.role == Role::Time => None,
                _ => Some(indefinite(&spaced(&self.schema.types()[column.ty.index()]))),
            });
        }
        match (self.role(predicate), &words[..]) {
            (Some(role), [one, other]) => {
                format!("the {} of {one} is {}{other}", spaced(&role), if holds == "holds" { "" } else { "not " })
            }
            _ => format!("“{}” {holds} of {}", spaced(&predicate.name), words.join(" and ")),
        }
    }

    fn operand(&mut self, test: &Comparison) -> String {
        match &test.right {
            Operand::Var(var) => self.name(*var),
            Operand::Constant(text) if self.schema.is_time(self.types[test.left.index()]) => crate::time::spelled(text),
            other => self.printer.operand(test.left, test.op, other),
        }
    }

    /// `the order` for the head's one order, and else the variable's own name.
    fn name(&mut self, var: Var) -> String {
        let noun = &self.nouns[var.index()];
        if var.index() < self.arity && self.nouns[..self.arity].iter().filter(|other| *other == noun).count() == 1 {
            return format!("the {}", spaced(noun));
        }
        self.labelled.push(var);
        match self.printer.variable(var) {
            "_" => indefinite(&spaced(noun)),
            name => name.to_owned(),
        }
    }
}

/// Features with their verbs: `has a weight of 20 or more and is fragile`.
fn said(features: &[Feature]) -> String {
    let runs = features.chunk_by(|a, b| a.verb == b.verb);
    runs.map(|run| format!("{} {}", run[0].verb, listed(run))).collect::<Vec<_>>().join(" and ")
}

/// Their phrases. One that would run on into the next is put in brackets.
fn listed(features: &[Feature]) -> String {
    let phrase = |(index, feature): (usize, &Feature)| match feature.is_open && index + 1 < features.len() {
        true => format!("({})", feature.phrase),
        false => feature.phrase.clone(),
    };
    features.iter().enumerate().map(phrase).collect::<Vec<_>>().join(" and ")
}

fn spaced(name: &str) -> String {
    snake(name).replace('_', " ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{clause, schema};

    fn read(text: &str) -> Vec<String> {
        let schema = schema(
            "late:order items:order,product item_count:order,product,number product_weight:product,number \
             product_supplier:product,supplier supplier_region:supplier,#region payment_order:payment,order \
             payment_kind:payment,#kind order_total:order,number follows:order,order rush:order",
        );
        sentences(&schema, &clause(&schema, text)).1
    }

    #[test]
    fn joins_are_followed_outward_from_the_head() {
        assert_eq!(
            read(
                "late(A) :- items(A,B), product_weight(B,C), C >= 20, product_supplier(B,D), supplier_region(D,overseas)"
            ),
            [
                "the order has an item whose product has a weight of 20 or more and a supplier with the region “overseas”"
            ]
        );
        assert_eq!(
            read(r"late(A) :- \+ rush(A), payment_order(B,A), payment_kind(B,cash), \+ items(A,_)"),
            ["the order is not rush", "the order has no item", "the order has a payment with the kind “cash”"]
        );
    }

    #[test]
    fn a_thing_that_is_mentioned_again_has_a_name() {
        assert_eq!(
            read("late(A) :- order_total(A,B), follows(A,C), order_total(C,D), D < B"),
            [
                "the order has a total (Total)",
                "“follows” holds of the order and Order2",
                "Order2 has a total (Total2)",
                "Total2 is less than Total"
            ]
        );
    }
}
