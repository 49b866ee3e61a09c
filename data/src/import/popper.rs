//! Popper's declarations, as `bias.pl` states them or derives them by rules.

use std::collections::BTreeMap;

use hornet_logic::prolog::{Dialect, Node, Reader, Tree};

use super::prolog::predicate;
use super::{Mode, Name, Problem};

const DECLARATIONS: [&str; 5] = ["head_pred", "body_pred", "type", "direction", "enable_recursion"];
/// Rules may derive this many facts, and try a hundred times as many.
const MAX_FACTS: usize = 100_000;

type Binding<'a> = BTreeMap<&'a str, &'a Tree>;

pub(super) fn read_bias(text: &str, file: &str, problem: &mut Problem) {
    let (mut facts, mut rules, mut single) = (Vec::new(), Vec::new(), Vec::new());
    for clause in Reader::new(text, Dialect::Standard) {
        let place = clause.as_ref().map_or_else(|mistake| mistake.place, |(tree, _)| tree.place);
        let origin = format!("{file}:{}", place.line);
        match clause.map(|(tree, _)| tree) {
            Ok(tree) if matches!(tree.call(), Some((":-", [_, _]))) => rules.push((tree, origin)),
            Ok(tree) if !matches!(tree.call(), Some((":-" | "?-", _))) => facts.push((tree, origin)),
            _ => match type_of_one_variable(text, place.byte) {
                Some(ty) => single.push(ty),
                None => problem.skip(&origin, "a constraint in answer-set syntax is not applied"),
            },
        }
    }
    let called = derive(&rules, &mut facts, problem);
    for (fact, origin) in &facts {
        let outcome = match predicate(fact) {
            Some((name, _)) if !DECLARATIONS.contains(&name) && called.iter().any(|own| own == name) => Ok(()),
            Some((name, args)) => declare(problem, name, args, origin),
            None => Err("this is not a clause".to_owned()),
        };
        outcome.unwrap_or_else(|what| problem.skip(origin, what));
    }
    // The head has that one variable, so no literal may add another.
    for (sign, ty) in problem.modes.iter_mut().flat_map(|mode| &mut mode.arguments) {
        if ty.as_ref().is_some_and(|ty| single.contains(ty)) {
            *sign = '+';
        }
    }
}

/// The type `T`, if the clause around this byte is `:- clause(C), #count{V : var_type(C,V,T)} != 1`.
fn type_of_one_variable(text: &str, byte: usize) -> Option<String> {
    let (start, end) = (text.get(..byte + 2)?.rfind(":-")?, byte + text.get(byte..)?.find('.')?);
    let clause: String = text[start..end].split_whitespace().collect();
    let (_, count) = clause.strip_prefix(":-clause(")?.strip_suffix(")}!=1")?.split_once("),#count{")?;
    Some(count.split_once(":var_type(")?.1.rsplit(',').next()?.to_owned())
}

/// Adds the facts that rules derive, and returns the predicates that those call.
fn derive(rules: &[(Tree, String)], facts: &mut Vec<(Tree, String)>, problem: &mut Problem) -> Vec<String> {
    let parts = |rule| Vec::from_iter(Tree::children(rule).flat_map(|part| part.chain(&[","])));
    let name = |tree: &Tree| predicate(tree).map_or("", |(name, _)| name).to_owned();
    let mut called: Vec<String> = Vec::new();
    let (mut wanted, mut rest) = (Vec::new(), Vec::from_iter(rules.iter().map(|(rule, origin)| (parts(rule), origin))));
    let defined =
        Vec::from_iter(facts.iter().map(|(fact, _)| name(fact)).chain(rest.iter().map(|(own, _)| name(own[0]))));
    while let Some(at) = rest.iter().position(|(parts, _)| {
        (DECLARATIONS.contains(&name(parts[0]).as_str()) || called.contains(&name(parts[0])))
            && parts[1..].iter().all(|goal| defined.contains(&name(goal)))
    }) {
        called.extend(rest[at].0[1..].iter().map(|goal| name(goal)));
        wanted.push(rest.remove(at));
    }
    rest.iter().for_each(|(_, origin)| problem.skip(origin, "this rule is not applied"));
    let mut known: std::collections::BTreeSet<String> = facts.iter().map(|(fact, _)| fact.to_string()).collect();
    let (mut tries, mut before) = (100 * MAX_FACTS, 0);
    while std::mem::replace(&mut before, facts.len()) < facts.len() {
        for (parts, origin) in &wanted {
            let mut heads = Vec::new();
            solve(&parts[1..], facts, Binding::new(), &mut tries, &mut |binding| {
                heads.extend(Some(substituted(parts[0], binding)).filter(|head| known.insert(head.to_string())));
            });
            if tries == 0 || facts.len() + heads.len() > MAX_FACTS || heads.iter().any(is_nested_deeply) {
                problem.skip(origin, "this rule declares too much; it and the others are not run to their end");
                return called;
            }
            facts.extend(heads.into_iter().map(|head| (head, (*origin).clone())));
        }
    }
    called
}

/// No declaration has more in it than a tuple of names.
fn is_nested_deeply(fact: &Tree) -> bool {
    fact.children().flat_map(Tree::children).flat_map(Tree::children).next().is_some()
}

fn solve<'a>(
    goals: &[&'a Tree],
    facts: &'a [(Tree, String)],
    binding: Binding<'a>,
    tries: &mut usize,
    emit: &mut dyn FnMut(&Binding),
) {
    let Some((goal, rest)) = goals.split_first() else { return emit(&binding) };
    for (fact, _) in facts {
        let Some(left) = tries.checked_sub(1) else { return };
        *tries = left;
        let mut extended = binding.clone();
        if matches(goal, fact, &mut extended) {
            solve(rest, facts, extended, tries, emit);
        }
    }
}

fn matches<'a>(pattern: &'a Tree, fact: &'a Tree, binding: &mut Binding<'a>) -> bool {
    match (&pattern.node, &fact.node) {
        (Node::Variable(name), _) => name == "_" || binding.entry(name).or_insert(fact).text() == fact.text(),
        (Node::Call(name, args), Node::Call(other, values)) => {
            (name, args.len()) == (other, values.len())
                && args.iter().zip(values).all(|(arg, value)| matches(arg, value, binding))
        }
        _ => pattern.text() == fact.text(),
    }
}

fn substituted(tree: &Tree, binding: &Binding) -> Tree {
    match &tree.node {
        Node::Variable(name) => binding.get(name.as_str()).copied().unwrap_or(tree).clone(),
        Node::Call(name, args) => {
            let args = args.iter().map(|arg| substituted(arg, binding)).collect();
            Tree { node: Node::Call(name.clone(), args), place: tree.place }
        }
        _ => tree.clone(),
    }
}

/// A predicate, its types and its directions are declared in any order.
fn declare(problem: &mut Problem, kind: &str, args: &[Tree], origin: &str) -> Result<(), String> {
    match (kind, args) {
        _ if !args.iter().all(Tree::is_ground) => return Err("a declaration cannot have variables".to_owned()),
        ("enable_recursion", []) => problem.recursion = true,
        ("head_pred" | "body_pred", [name, arity]) => {
            let arity = arity.text().parse().ok().filter(|arity| (1..=64).contains(arity));
            let name = (name.text(), arity.ok_or("an arity is a number from 1 to 64")?);
            mode(problem, name.clone(), origin).is_head |= kind == "head_pred";
            if kind == "head_pred" { problem.add_target(&name) } else { _ = problem.determined.insert(name) }
        }
        ("type" | "direction", [name, tuple]) => {
            let words: Vec<String> = tuple.chain(&[","]).into_iter().map(Tree::text).collect();
            for ((sign, ty), word) in mode(problem, (name.text(), words.len()), origin).arguments.iter_mut().zip(words)
            {
                if kind == "type" { *ty = Some(word) } else { *sign = if word == "in" { '+' } else { '-' } }
            }
        }
        _ => return Err(format!("the setting `{kind}` is not applied")),
    }
    Ok(())
}

fn mode<'a>(problem: &'a mut Problem, name: Name, origin: &str) -> &'a mut Mode {
    let modes = &mut problem.modes;
    let index = modes.iter().position(|mode| mode.name == name).unwrap_or_else(|| {
        modes.push(Mode { arguments: vec![('-', None); name.1], name, is_head: false, origin: origin.to_owned() });
        modes.len() - 1
    });
    &mut modes[index]
}
