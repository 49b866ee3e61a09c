//! Turns function-free background rules into facts, bottom up, with stratified negation.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use hornet_logic::prolog::{Node, Tree};

use super::prolog::predicate;
use super::{Name, Problem, Row};

/// A predicate is given up on past this many rows, or steps of evaluation.
const MAX_ROWS: usize = 2_000_000;
const MAX_STEPS: u64 = 100_000_000;
const MAX_GOALS: usize = 100;
const TESTS: [&str; 15] =
    ["=", "\\=", "==", "\\==", "is", "<", ">", "=<", ">=", "=:=", "=\\=", "@<", "@>", "@=<", "@>="];

type Binding<'a> = BTreeMap<&'a str, String>;

#[derive(Clone)]
struct Rule<'a> {
    name: Name,
    head: &'a [Tree],
    body: Vec<&'a Tree>,
    origin: &'a str,
}

/// Adds the facts that the rules of the wanted predicates derive, and lists the rules that cannot be run.
pub(super) fn materialise(problem: &mut Problem) {
    let clauses = std::mem::take(&mut problem.rules);
    let mut rules = Vec::new();
    for (tree, origin) in &clauses {
        let (head, bodies) =
            if let Some((":-", [head, body])) = tree.call() { (head, body.chain(&[";"])) } else { (tree, Vec::new()) };
        let Some((name, head)) = predicate(head).filter(|(_, args)| !args.is_empty()) else {
            problem.skip(origin, "this rule's head has no arguments");
            continue;
        };
        let bodies = if bodies.is_empty() {
            vec![Vec::new()]
        } else {
            bodies.into_iter().map(|body| body.chain(&[","])).collect()
        };
        rules.extend(bodies.into_iter().map(|body| Rule { name: (name.to_owned(), head.len()), head, body, origin }));
    }
    let mut needed: BTreeSet<Name> =
        rules.iter().map(|rule| rule.name.clone()).filter(|name| problem.is_wanted(name)).collect();
    for _ in 0..rules.len() {
        let more: Vec<Name> = rules
            .iter()
            .filter(|rule| needed.contains(&rule.name))
            .flat_map(Rule::calls)
            .map(|(name, _)| name)
            .filter(|name| !needed.contains(name))
            .collect();
        if more.is_empty() {
            break;
        }
        needed.extend(more);
    }
    for rule in rules.extract_if(.., |rule| !needed.contains(&rule.name)) {
        problem.skip(rule.origin, format!("no mode calls `{}/{}`, so this rule is left out", rule.name.0, rule.name.1));
    }
    let defined: BTreeSet<Name> =
        rules.iter().map(|rule| rule.name.clone()).chain(problem.facts.keys().cloned()).collect();
    let mut failed = BTreeSet::new();
    while !rules.is_empty() {
        // A stratum: the rules that wait for no negated predicate, nor for a rule that does.
        let mut waiting: BTreeSet<Name> = BTreeSet::new();
        let pending: BTreeSet<&Name> = rules.iter().map(|rule| &rule.name).collect();
        while let Some(rule) = rules.iter().find(|rule| {
            !waiting.contains(&rule.name)
                && rule.calls().any(|(name, negated)| waiting.contains(&name) || negated && pending.contains(&name))
        }) {
            waiting.insert(rule.name.clone());
        }
        let stratum: Vec<Rule> = rules.extract_if(.., |rule| !waiting.contains(&rule.name)).collect();
        if stratum.is_empty() {
            rules.drain(..).for_each(|rule| {
                problem.skip(rule.origin, "this rule is not materialised: it recurses through negation")
            });
        }
        saturate(problem, stratum, &defined, &mut failed);
    }
}

fn saturate(problem: &mut Problem, mut rules: Vec<Rule>, defined: &BTreeSet<Name>, failed: &mut BTreeSet<Name>) {
    let (mut known, mut steps) = (HashMap::<Name, BTreeSet<Row>>::new(), 0);
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        rules.retain(|rule| {
            let broken =
                rule.calls().find(|(name, _)| !defined.contains(name) || failed.contains(name) && *name != rule.name);
            let rows = match broken {
                Some(((name, arity), _)) => {
                    Err(format!("it calls `{name}/{arity}`, which is neither facts nor a rule that can be run"))
                }
                None => Solver { problem, indexes: HashMap::new(), steps: &mut steps }.derive(rule),
            };
            let old =
                || problem.facts.get(&rule.name).map(|facts| facts.rows.iter().cloned().collect()).unwrap_or_default();
            let known = known.entry(rule.name.clone()).or_insert_with(old);
            match rows.and_then(|rows| {
                if known.len() + rows.len() > MAX_ROWS { Err("it derives too many facts".to_owned()) } else { Ok(rows) }
            }) {
                Ok(rows) => {
                    for row in rows.into_iter().filter(|row| known.insert(row.clone())) {
                        problem.add_fact(&rule.name.0, row, || rule.origin.to_owned());
                        has_changed = true;
                    }
                    true
                }
                Err(cause) => {
                    problem.skip(rule.origin, format!("this rule for `{}` is not materialised: {cause}", rule.name.0));
                    has_changed |= failed.insert(rule.name.clone());
                    false
                }
            }
        });
    }
}

impl Rule<'_> {
    /// The predicates in the body, and whether each is negated.
    fn calls(&self) -> impl Iterator<Item = (Name, bool)> {
        let goals = self.body.iter().flat_map(|goal| match goal.call() {
            Some(("\\+" | "not", [inner])) => inner.chain(&[","]).into_iter().map(|goal| (goal, true)).collect(),
            _ => vec![(*goal, false)],
        });
        goals
            .map(|(goal, negated)| (predicate(goal).unwrap_or(("call", &[])), negated))
            .filter(|((name, args), _)| !is_built_in(name, args))
            .map(|((name, args), negated)| ((name.to_owned(), args.len()), negated))
    }
}

fn is_built_in(name: &str, args: &[Tree]) -> bool {
    args.len() == 2 && TESTS.contains(&name)
        || matches!((name, args.len()), ("true", 0) | ("number" | "integer" | "float" | "atom" | "nonvar" | "var", 1))
}

struct Solver<'a> {
    problem: &'a Problem,
    indexes: HashMap<(Name, usize), HashMap<&'a str, Vec<&'a Row>>>,
    steps: &'a mut u64,
}

impl<'a> Solver<'a> {
    fn derive<'r>(&mut self, rule: &Rule<'r>) -> Result<BTreeSet<Row>, String> {
        let is_flat = |arg: &Tree| matches!(arg.node, Node::Variable(_)) || arg.is_ground();
        let atoms = || {
            rule.body
                .iter()
                .filter_map(|goal| predicate(goal))
                .filter(|(name, args)| !is_built_in(name, args) && !["\\+", "not"].contains(name))
        };
        if !rule.head.iter().chain(atoms().flat_map(|(_, args)| args)).all(is_flat) {
            return Err("rules over lists and other terms are not supported".to_owned());
        }
        if rule.body.len() > MAX_GOALS {
            return Err("it is very long".to_owned());
        }
        // An input that only the caller would bind ranges over the values of its type.
        let mut starts = vec![Binding::new()];
        for (position, arg) in rule.head.iter().enumerate() {
            let is_computed = rule
                .body
                .iter()
                .any(|goal| matches!(goal.call(), Some(("is" | "=", [left, _])) if left.node == arg.node));
            if let (Node::Variable(name), false) =
                (&arg.node, is_computed || atoms().any(|(_, args)| args.iter().any(|other| other.node == arg.node)))
            {
                let values = super::typing::declared_domain(self.problem, &rule.name, position)
                    .ok_or_else(|| format!("nothing binds {name}"))?;
                if starts.len() * values.len() > MAX_ROWS {
                    return Err("it ranges over too many values".to_owned());
                }
                let extend = |start: Binding<'r>| match start.get(name.as_str()) {
                    Some(_) if name != "_" => vec![start],
                    _ => values
                        .iter()
                        .map(|value| start.clone().into_iter().chain([(name.as_str(), value.clone())]).collect())
                        .collect(),
                };
                starts = starts.into_iter().flat_map(extend).collect();
            }
        }
        let mut rows = BTreeSet::new();
        for mut start in starts {
            self.solve(&rule.body, &mut start, &mut |binding| {
                rows.insert(rule.head.iter().map(|arg| value(arg, binding)).collect());
                rows.len() > MAX_ROWS
            })?;
        }
        Ok(rows)
    }

    /// Calls `emit` with each solution until it returns true, and says whether it did.
    fn solve<'t>(
        &mut self,
        goals: &[&'t Tree],
        binding: &mut Binding<'t>,
        emit: &mut dyn FnMut(&Binding) -> bool,
    ) -> Result<bool, String> {
        let Some((goal, rest)) = goals.split_first() else { return Ok(emit(binding)) };
        let (name, args) = predicate(goal).ok_or("it calls a variable")?;
        let candidates: Vec<Row> = match (name, args) {
            ("\\+" | "not", [inner]) => {
                return Ok(!self.solve(&inner.chain(&[","]), &mut binding.clone(), &mut |_| true)?
                    && self.solve(rest, binding, emit)?);
            }
            ("is", [left, right]) if value(left, binding).is_none() => {
                vec![vec![Some(amount(right, binding)?.to_string())]]
            }
            ("=", [left, right]) => vec![vec![
                Some(
                    value(left, binding).or(value(right, binding)).ok_or("it unifies terms that are not bound")?
                );
                2
            ]],
            _ if is_built_in(name, args) => return Ok(test(name, args, binding)? && self.solve(rest, binding, emit)?),
            _ => self.rows(
                (name.to_owned(), args.len()),
                args.iter().enumerate().find_map(|(column, arg)| Some((column, value(arg, binding)?))),
            ),
        };
        *self.steps += 1 + candidates.len() as u64;
        if *self.steps > MAX_STEPS {
            return Err("it takes too long to run".to_owned());
        }
        for row in candidates {
            let mut extended = binding.clone();
            let unifies = args.iter().zip(row).all(|(arg, cell)| match (&arg.node, cell) {
                (Node::Variable(name), _) if name == "_" => true,
                (Node::Variable(name), Some(cell)) => *extended.entry(name).or_insert_with(|| cell.clone()) == cell,
                (_, cell) => cell == Some(arg.text()),
            });
            if unifies && self.solve(rest, &mut extended, emit)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn rows(&mut self, name: Name, bound: Option<(usize, String)>) -> Vec<Row> {
        let all = self.problem.facts.get(&name).map_or(&[][..], |facts| &facts.rows);
        let Some((column, value)) = bound else { return all.to_vec() };
        let index = self.indexes.entry((name, column)).or_insert_with(|| {
            let mut index: HashMap<&str, Vec<&Row>> = HashMap::new();
            all.iter().for_each(|row| index.entry(row[column].as_deref().unwrap_or_default()).or_default().push(row));
            index
        });
        index.get(value.as_str()).into_iter().flatten().map(|&row| row.clone()).collect()
    }
}

fn value(term: &Tree, binding: &Binding) -> Option<String> {
    if let Node::Variable(name) = &term.node {
        binding.get(name.as_str()).cloned()
    } else {
        term.is_ground().then(|| term.text())
    }
}

fn test(name: &str, args: &[Tree], binding: &Binding) -> Result<bool, String> {
    let text = |index: usize| value(&args[index], binding).ok_or("it tests a variable before it is bound");
    let numbers = || Ok::<_, String>((amount(&args[0], binding)?, amount(&args[1], binding)?));
    Ok(match name {
        "true" => true,
        "var" | "nonvar" => text(0).is_ok() == (name == "nonvar"),
        "number" | "atom" => text(0)?.parse::<f64>().is_ok() == (name == "number"),
        "integer" => text(0)?.parse::<i64>().is_ok(),
        "float" => text(0)?.parse::<f64>().is_ok() && text(0)?.parse::<i64>().is_err(),
        "==" | "\\==" | "\\=" => (text(0)? == text(1)?) == (name == "=="),
        _ => {
            let by_number = numbers().map(|(a, b)| a.partial_cmp(&b));
            let ordering =
                if name.starts_with('@') { by_number.unwrap_or(Some(text(0)?.cmp(&text(1)?))) } else { by_number? };
            ordering.is_some_and(|ordering| match name.trim_start_matches('@') {
                "<" => ordering.is_lt(),
                ">" => ordering.is_gt(),
                "=<" => ordering.is_le(),
                ">=" => ordering.is_ge(),
                "=\\=" => ordering.is_ne(),
                _ => ordering.is_eq(),
            })
        }
    })
}

fn amount(term: &Tree, binding: &Binding) -> Result<f64, String> {
    let Some((name, args @ [_, ..])) = term.call() else {
        return value(term, binding)
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| format!("it does arithmetic on `{:.40}`, which is not a number", term.to_string()));
    };
    Ok(match (name, &args.iter().map(|arg| amount(arg, binding)).collect::<Result<Vec<f64>, _>>()?[..]) {
        ("+", [a, b]) => a + b,
        ("-", [a, b]) => a - b,
        ("*", [a, b]) => a * b,
        ("/", [a, b]) => a / b,
        ("//", [a, b]) => (a / b).trunc(),
        ("mod", [a, b]) => a - b * (a / b).floor(),
        ("min", [a, b]) => a.min(*b),
        ("max", [a, b]) => a.max(*b),
        ("-", [a]) => -a,
        ("abs", [a]) => a.abs(),
        _ => return Err(format!("it uses the function `{name}`")),
    } + 0.0)
}
