//! Reads a rule that may have aggregates, differences of dates and negated conjunctions.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{
    Aggregate, Condition, Feature, Field, Function, Goal, Layout, Names, Quantity, Rule, Step, Test, microseconds,
};
use crate::parse::{operator, parse_tree};
use crate::prolog::{Node, Tree, read_one};
use crate::time::Instant;
use crate::{
    Atom, Comparison, Error, Literal, NamedClause, Op, Operand, RelationId, Result, Role, Term, Threshold, Var,
};

/// The functions, each with the number of its arguments that come before the literals.
const FUNCTIONS: [(&str, usize); 8] =
    [("count", 0), ("distinct", 1), ("sum", 1), ("mean", 1), ("share", 1), ("min", 1), ("max", 1), ("latest", 2)];

/// Whether a rule says something that a [`crate::Clause`] cannot.
pub fn has_features(text: &str) -> bool {
    fn is_extended(tree: &Tree) -> bool {
        match tree.call() {
            Some(("\\+", [negated])) => {
                matches!(negated.call(), Some((",", _))) || compared(negated).is_some() || is_extended(negated)
            }
            _ => is_missing(tree) || compared(tree).is_some_and(|(left, ..)| is_compound(left)),
        }
    }
    read_one(text).is_ok_and(|tree| parts(&tree).1.into_iter().any(is_extended))
}

impl Rule {
    /// Reads `head :- test, …`. `label` is the argument of the head that is one.
    pub fn parse(layout: &Layout, text: &str, label: Option<usize>) -> Result<Self> {
        let tree = read_one(text)?;
        let (head, body) = parts(&tree);
        let mut head = head.clone();
        let mut rule = Self::default();
        if let Node::Call(_, arguments) = &mut head.node
            && let Some(own) = label.and_then(|at| arguments.get_mut(at)).filter(|own| own.is_ground())
        {
            rule.label = Some(own.text().into());
            own.node = Node::Variable("_".to_owned());
        }
        let reader = Reader { layout, head: &head, shared: variables(&head) };
        if !reader.clause(&[])?.clause.body.is_empty() {
            return Err(mistake(&head, "in a rule with aggregates, each key in the head is a variable of its own"));
        }
        rule.tests = reader.groups(&body).iter().map(|group| reader.test(group)).collect::<Result<_>>()?;
        Ok(rule)
    }
}

struct Reader<'a> {
    layout: &'a Layout<'a>,
    head: &'a Tree,
    /// The variables of the head.
    shared: BTreeSet<&'a str>,
}

/// The rows that some literals describe.
struct Rows {
    path: Vec<Step>,
    conditions: Vec<Condition>,
    /// For each variable.
    fields: Vec<Field>,
    names: Vec<String>,
    /// For each step, the terms that its first atom has for its key.
    keys: Vec<Vec<Term>>,
    /// The times that nothing has kept to the cutoff.
    unguarded: Vec<Option<Var>>,
}

impl Reader<'_> {
    /// The literals that make up each test: those that variables beyond the head connect. A variable that only
    /// negations and aggregates have is local to each.
    fn groups<'t>(&self, body: &[&'t Tree]) -> Vec<Vec<&'t Tree>> {
        let binds =
            |tree: &&&Tree| compared(tree).is_none() && !is_missing(tree) && !matches!(tree.call(), Some(("\\+", _)));
        let bound = BTreeSet::from_iter(body.iter().filter(binds).flat_map(|tree| variables(tree)));
        let mut groups: Vec<(BTreeSet<&str>, Vec<usize>)> = Vec::new();
        for (index, tree) in body.iter().enumerate() {
            let own = &(&variables(tree) & &bound) - &self.shared;
            let mut group = (own.clone(), vec![index]);
            for (names, members) in groups.extract_if(.., |(names, _)| !names.is_disjoint(&own)) {
                group.0.extend(names);
                group.1.extend(members);
            }
            group.1.sort_unstable();
            groups.push(group);
        }
        groups.sort_by_key(|(_, members)| members[0]);
        groups.into_iter().map(|(_, members)| members.into_iter().map(|index| body[index]).collect()).collect()
    }

    fn test(&self, literals: &[&Tree]) -> Result<Test> {
        let function = |tree: &Tree| {
            let (name, _) = compared(tree)?.0.call().filter(|(_, arguments)| !arguments.is_empty())?;
            FUNCTIONS.into_iter().find(|(own, _)| *own == name)
        };
        match literals {
            [only] if let Some(("\\+", [negated])) = only.call() => Ok(self.test(&negated.chain(&[","]))?.negated()),
            [only] if is_missing(only) => {
                let arguments = Vec::from_iter(only.children());
                let rows = self.rows(&arguments[1..])?;
                let function = Function::Max(self.quantity(&rows, arguments[0])?);
                Ok(Test { feature: rows.feature(function), comparison: None, is_negated: false })
            }
            [only] if let Some(((name, first), sides)) = function(only).zip(compared(only)) => {
                self.aggregate(name, first, sides)
            }
            _ => match literals.iter().find(|tree| function(tree).is_some() || is_missing(tree)) {
                Some(tree) => Err(mistake(tree, "an aggregate shares no variable with the rule but those of the head")),
                None => self.existence(literals),
            },
        }
    }

    fn aggregate(&self, name: &str, first: usize, (left, op, right): (&Tree, Op, &Tree)) -> Result<Test> {
        let arguments = Vec::from_iter(left.children());
        if arguments.len() < first.max(1) {
            return Err(mistake(
                left,
                &format!("`{name}` needs {first} arguments, and then the literals that give its rows"),
            ));
        }
        let rows = self.rows(&arguments[first..])?;
        let quantity = || self.quantity(&rows, arguments[0]);
        let function = match name {
            "count" => Function::Count,
            "distinct" => Function::Distinct(rows.field(arguments[0])?),
            "min" => Function::Min(quantity()?),
            "max" => Function::Max(quantity()?),
            "latest" => {
                let by = self.ordered(&rows, arguments[1])?;
                if let Some(field) = rows.field(arguments[0]).ok().filter(|&field| !self.is_ordered(field))
                    && !op.is_ordering()
                {
                    let mut test =
                        Test::any(rows.feature(Function::Latest(Quantity::Is(field, right.text().into()), by)));
                    test.comparison.iter_mut().filter(|_| op == Op::Differs).for_each(|(op, _)| *op = Op::Less);
                    return Ok(test);
                }
                Function::Latest(quantity()?, by)
            }
            _ if quantity()?.is_instant(self.layout.schema) => return Err(mistake(left, "dates cannot be added up")),
            "sum" => Function::Sum(quantity()?),
            _ => Function::Mean(quantity()?),
        };
        let comparison = Some((op, threshold(right, function.is_instant(self.layout.schema))?));
        Ok(Test { feature: rows.feature(function), comparison, is_negated: false })
    }

    /// Literals that hold together: as the rows of a path if they are just that, and else as a clause.
    fn existence(&self, literals: &[&Tree]) -> Result<Test> {
        let is_clause = literals.iter().all(|tree| compared(tree).is_none_or(|(left, ..)| !is_compound(left)));
        let is_same = |rows: &Rows| {
            let all =
                Aggregate { path: rows.path.clone(), conditions: rows.conditions.clone(), function: Function::Count };
            rows.unguarded.is_empty() && Goal::new(self.layout, &all, &mut Names::new(self.layout)).is_plain()
        };
        let mut rows = match self.rows(literals) {
            Ok(rows) if !is_clause || is_same(&rows) => rows,
            Err(error) if !is_clause => return Err(error),
            _ => return Ok(Test::any(Arc::new(Feature::Holds(self.clause(literals)?.clause)))),
        };
        // Tests that differ only in a threshold are then tests of one feature.
        let is_threshold = |own: &Condition| own.op.is_ordering() && !matches!(own.quantity, Quantity::Is(..));
        let Some(last) = rows.conditions.iter().rposition(is_threshold) else {
            return Ok(Test::any(rows.feature(Function::Count)));
        };
        let Condition { quantity, op, threshold } = rows.conditions.remove(last);
        let function =
            if matches!(op, Op::AtLeast | Op::Greater) { Function::Max(quantity) } else { Function::Min(quantity) };
        Ok(Test { feature: rows.feature(function), comparison: Some((op, threshold)), is_negated: false })
    }

    fn clause(&self, literals: &[&Tree]) -> Result<NamedClause> {
        let clause = parse_tree(self.layout.schema, self.head, literals.to_vec())?;
        match literals.first() {
            Some(first) if clause.clause.is_recursive() => Err(mistake(first, "a rule with aggregates cannot recurse")),
            _ => Ok(clause),
        }
    }

    fn rows(&self, literals: &[&Tree]) -> Result<Rows> {
        let literals = literals.iter().flat_map(|tree| tree.chain(&[","]));
        let (differences, plain): (Vec<&Tree>, Vec<&Tree>) =
            literals.partition(|tree| compared(tree).is_some_and(|(left, ..)| is_compound(left)));
        let NamedClause { clause, names } = self.clause(&plain)?;
        let fields = (0..clause.arity).map(Field::of_head).collect();
        let mut rows =
            Rows { path: Vec::new(), conditions: Vec::new(), fields, names, keys: Vec::new(), unguarded: Vec::new() };
        for literal in &clause.body {
            let taken = match literal {
                Literal::Atom(atom) => rows.add_atom(self.layout, atom),
                Literal::Compare(comparison) => rows.add_comparison(self.layout, comparison),
                Literal::Not(_) => None,
            };
            let cause =
                "an aggregate's literals join on keys, each to an earlier one, and compare values with constants";
            taken.ok_or_else(|| mistake(plain[0], cause))?;
        }
        for (left, op, right) in differences.into_iter().filter_map(compared) {
            rows.conditions.push(Condition {
                quantity: self.quantity(&rows, left)?,
                op,
                threshold: threshold(right, false)?,
            });
        }
        Ok(rows)
    }

    fn quantity(&self, rows: &Rows, tree: &Tree) -> Result<Quantity> {
        let elapsed = |from: &Tree, to: &Tree, are_dates: bool| {
            let [from, to] = [self.ordered(rows, from)?, self.ordered(rows, to)?];
            let fits = [from, to].iter().all(|field| field.column(self.layout.schema).is_time() == are_dates);
            fits.then_some(Quantity::Elapsed(from, to))
                .ok_or_else(|| mistake(tree, "`days` takes two dates, and `-` two numbers"))
        };
        match tree.call() {
            Some(("days", [from, to])) => elapsed(from, to, true),
            Some(("-", [to, from])) => elapsed(from, to, false),
            Some(("=", [left, right])) if right.is_ground() => match rows.field(left)? {
                field if self.is_ordered(field) => {
                    Err(mistake(left, "a share is of a constant, not of a number or a date"))
                }
                field => Ok(Quantity::Is(field, right.text().into())),
            },
            Some((name, [_, ..])) => {
                let known = FUNCTIONS.iter().map(|(name, _)| *name).chain(["days"]);
                let hint = crate::nearest(name, known).unwrap_or_default();
                Err(mistake(tree, &format!("`{name}` is no function; did you mean `{hint}`?")))
            }
            _ => self.ordered(rows, tree).map(Quantity::Value),
        }
    }

    fn ordered(&self, rows: &Rows, tree: &Tree) -> Result<Field> {
        Some(rows.field(tree)?)
            .filter(|&field| self.is_ordered(field))
            .ok_or_else(|| mistake(tree, &format!("`{tree}` is no number or date")))
    }

    fn is_ordered(&self, field: Field) -> bool {
        self.layout.schema.is_ordered(field.column(self.layout.schema).ty)
    }
}

impl Rows {
    fn feature(self, function: Function) -> Arc<Feature> {
        let rows = Aggregate { path: self.path, conditions: Vec::new(), function };
        Arc::new(Feature::Aggregate(self.conditions.into_iter().fold(rows, Aggregate::with)))
    }

    fn field(&self, tree: &Tree) -> Result<Field> {
        let place = self.names.iter().position(|name| name != "_" && tree.node == Node::Variable(name.clone()));
        place
            .map(|var| self.fields[var])
            .ok_or_else(|| mistake(tree, &format!("`{tree}` is no variable that a relation binds")))
    }

    fn add_atom(&mut self, layout: &Layout, Atom { relation, args }: &Atom) -> Option<()> {
        let (schema, relation) = (layout.schema, *relation);
        let key = Vec::from_iter(layout.key(relation).iter().map(|&argument| args[argument].clone()));
        let is_same = |(step, own): (&Step, &Vec<Term>)| {
            layout.table_of(step.relation) == layout.table_of(relation)
                && *own == key
                && matches!(&key[..], [_, ..] if key.iter().all(|term| matches!(term, Term::Var(_))))
        };
        let known = self.path.iter().zip(&self.keys).position(is_same);
        let row = known.unwrap_or(self.path.len()) + 1;
        let mut on = Vec::new();
        for (argument, term) in args.iter().enumerate() {
            let field = Field { row, relation, argument };
            let column = field.column(schema);
            let is_time = column.role == Role::Time && schema.cutoff().is_some();
            match term {
                Term::Var(var) if var.index() == self.fields.len() => {
                    self.fields.push(field);
                    self.unguarded.extend(is_time.then_some(Some(*var)));
                }
                Term::Var(_) if known.is_some() && layout.key(relation).contains(&argument) => {}
                Term::Var(var) => {
                    let other = *self.fields.get(var.index())?;
                    (other.row < row && !schema.is_ordered(column.ty)).then(|| on.push((argument, other)))?;
                }
                Term::Constant(text) if schema.is_ordered(column.ty) => {
                    let value = if column.is_time() {
                        microseconds(Instant::from_constant(text)?)
                    } else {
                        text.parse().ok()?
                    };
                    self.conditions.push(Condition {
                        quantity: Quantity::Value(field),
                        op: Op::Equal,
                        threshold: Threshold::new(value)?,
                    });
                    self.unguarded.extend(is_time.then_some(None));
                }
                Term::Constant(text) => self.conditions.push(Condition::is(field, text.clone())),
                Term::Until(_) => {}
                Term::Any | Term::Hole => self.unguarded.extend(is_time.then_some(None)),
            }
        }
        // A new row needs a join, and a known one can take no more.
        (known.is_some() == on.is_empty() && relation != RelationId::TARGET).then_some(())?;
        if known.is_none() {
            self.path.push(Step { relation, on });
            self.keys.push(key);
        }
        Some(())
    }

    fn add_comparison(&mut self, layout: &Layout, Comparison { left, op, right }: &Comparison) -> Option<()> {
        let field = *self.fields.get(left.index())?;
        let threshold = match right {
            Operand::Var(right) if *op == Op::AtMost && Some(*right) == layout.schema.cutoff() => {
                let at = self.unguarded.iter().position(|own| *own == Some(*left))?;
                self.unguarded.remove(at);
                return Some(());
            }
            Operand::Number(threshold) => *threshold,
            Operand::Constant(text) if field.column(layout.schema).is_time() => {
                Threshold::new(microseconds(Instant::from_constant(text)?))?
            }
            Operand::Constant(text) if *op == Op::Equal => {
                self.conditions.push(Condition::is(field, text.clone()));
                return Some(());
            }
            _ => return None,
        };
        self.conditions.push(Condition { quantity: Quantity::Value(field), op: *op, threshold });
        Some(())
    }
}

fn parts(tree: &Tree) -> (&Tree, Vec<&Tree>) {
    match tree.call() {
        Some((":-", [head, body])) => (head, body.chain(&[","])),
        _ => (tree, Vec::new()),
    }
}

/// The sides of a comparison, with any constant on the right.
fn compared(tree: &Tree) -> Option<(&Tree, Op, &Tree)> {
    let (name, [left, right]) = tree.call()? else { return None };
    let op = operator(name)?;
    Some(if left.is_ground() { (right, op.mirrored(), left) } else { (left, op, right) })
}

fn is_compound(tree: &Tree) -> bool {
    tree.call().is_some() && !tree.is_ground()
}

/// A relation may be called `missing` too, but has no literal for an argument.
fn is_missing(tree: &Tree) -> bool {
    matches!(tree.call(), Some(("missing", [_, literal, ..])) if is_compound(literal) && !matches!(literal.call(), Some(("until", _))))
}

fn variables(tree: &Tree) -> BTreeSet<&str> {
    match &tree.node {
        Node::Variable(name) if name != "_" => [name.as_str()].into(),
        _ => tree.children().flat_map(variables).collect(),
    }
}

fn threshold(tree: &Tree, is_instant: bool) -> Result<Threshold> {
    let text = tree.text();
    let value = if is_instant { Instant::parse(&text).map(microseconds) } else { text.parse().ok() };
    let wanted = if is_instant { "a date such as '2024-03-01'" } else { "a finite number" };
    value.and_then(Threshold::new).ok_or_else(|| mistake(tree, &format!("`{text}` is not {wanted}")))
}

fn mistake(tree: &Tree, cause: &str) -> Error {
    tree.place.mistake(cause).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::layout::tests::{shop, with_layout};

    #[test]
    fn every_kind_of_test_prints_as_it_was_written_and_reads_as_a_sentence() {
        let orders = "order_customer(Order,Customer,until(Cutoff))";
        let dated = "order_customer(Order,Customer,Placed), Placed =< Cutoff";
        let total = "order_total(Order,Total,until(Cutoff))";
        let status = "order_status(Order,Status,until(Cutoff))";
        for (test, words) in [
            (
                format!("count({dated}, days(Placed,Cutoff) < 90, order_status(Order,returned,until(Cutoff))) >= 2"),
                "at least 2 returned orders in the last 90 days",
            ),
            (format!("sum(Total, {orders}, {total}) < 900.5"), "the sum of total over its orders is below 900.5"),
            (
                format!(r"\+ (mean(Total, {orders}, {total}, Total >= 5) >= 20)"),
                "not (the mean total of its orders with total 5 or more is 20 or more)",
            ),
            (
                format!("share(Status = lost, {orders}, {status}) >= 0.25"),
                "the share of its orders with status “lost” is 25% or more",
            ),
            (
                format!("distinct(Status, {orders}, {status}) >= 3"),
                "at least 3 different values of status among its orders",
            ),
            (format!("latest(Status, Placed, {dated}, {status}) = lost"), "the latest of its orders has status “lost”"),
            (
                "min(days(Placed,Cutoff), order_customer(_,Customer,Placed), Placed =< Cutoff) >= 30".to_owned(),
                "the latest of its orders was 30 or more days ago",
            ),
            (format!("{orders}, {total}, Total >= 7"), "some orders with total 7 or more"),
            (format!(r"\+ ({orders}, order_status(Order,'O\'Neil',until(Cutoff)))"), "no orders with status “O'Neil”"),
            ("missing(Born, customer_born(Customer,Born))".to_owned(), "its born is missing"),
            (
                "customer_born(Customer,Born), days(Born,Cutoff) >= 9000".to_owned(),
                "its number of days since born is 9000 or more",
            ),
            ("Cutoff < '2024-03-01'".to_owned(), "its cutoff is before 2024-03-01"),
        ] {
            let text = format!("churn(Customer,Cutoff) :- {test}.");
            with_layout(&shop(), |layout| {
                let rule = Rule::parse(layout, &text, None).unwrap();
                assert!(matches!(*rule.tests[0].feature, Feature::Aggregate(_)), "{text}");
                assert_eq!(rule.to_prolog(layout, None), text);
                assert_eq!(rule.to_words(layout), words);
            });
        }
    }

    #[test]
    fn literals_that_are_no_path_stay_a_clause() {
        with_layout(&shop(), |layout| {
            for body in ["order_customer(_,C,_)", r"order_customer(A,C,until(T)), order_customer(B,C,until(T)), A \= B"]
            {
                let text = format!("churn(C,T) :- {body}, count(order_customer(_,C,until(T))) < 9");
                let rule = Rule::parse(layout, &text, None).unwrap();
                assert!(matches!(&rule.tests[..], [first, _] if matches!(*first.feature, Feature::Holds(_))), "{body}");
                assert_eq!(Rule::parse(layout, &rule.to_prolog(layout, None), None).unwrap(), rule);
                assert!(has_features(&text) && !has_features(&format!("churn(C,T) :- {body}, missing(C,until(T))")));
            }
        });
    }

    #[test]
    fn mistakes_are_named() {
        for (body, cause) in [
            ("order_customer(O,C,_), count(order_total(O,_,_)) > 1", "shares no variable with the rule"),
            ("sum(S, order_customer(O,C,_), order_status(O,S,_)) > 1", "`S` is no number or date"),
            ("sum(P, order_customer(_,C,P)) > 1", "dates cannot be added up"),
            ("count(order_total(_,_,_)) > 1", "join on keys"),
            ("max(X, order_customer(_,C,_)) > 1", "`X` is no variable that a relation binds"),
            ("cuont(order_customer(_,C,_)) > 1", "did you mean `count`"),
            ("count(order_customer(_,C,_)) > many", "`many` is not a finite number"),
        ] {
            let error =
                with_layout(&shop(), |layout| Rule::parse(layout, &format!("churn(C,T) :- {body}"), None)).unwrap_err();
            assert!(error.message.contains(cause), "{body}: {error}");
        }
    }
}
