//! Rule schemata: rules with variables in the place of predicates.

use crate::prolog::{Dialect, Mistake, Node, Place, Reader, Tree};
use crate::{Constant, Error, Result};

/// The most premises of a schema.
const MAX_PREMISES: usize = 7;

/// What is mined when no schemata are given.
pub const DEFAULT_SCHEMATA: &str = "\
P(X) -> Q(X)
P1(X) & P2(X) -> Q(X)
R(X,Y) & P(Y) -> Q(X)
R(Y,X) & P(Y) -> Q(X)
R(X,Y) & P1(Y) & P2(X) -> Q(X)
R1(X,Y) & R2(Y,Z) & P(Z) -> Q(X)
R1(X,Y) & R2(Z,Y) & P(Z) -> Q(X)
R(X,Y) -> Q(X,Y)
R(Y,X) -> Q(X,Y)
R1(X,Z) & R2(Z,Y) -> Q(X,Y)
R1(X,Z) & R2(Y,Z) -> Q(X,Y)
R1(Z,X) & R2(Z,Y) -> Q(X,Y)
R1(Z,X) & R2(Y,Z) -> Q(X,Y)
";

/// Premises and a conclusion.
#[derive(Clone, Debug, PartialEq)]
pub struct RuleSchema {
    /// The conclusion, and then the premises.
    pub(super) patterns: Vec<Pattern>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Pattern {
    pub(super) name: String,
    /// Whether the name stands for any predicate.
    pub(super) is_variable: bool,
    pub(super) is_negated: bool,
    pub(super) args: Vec<Argument>,
    pub(super) place: Place,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Argument {
    Variable(String),
    /// A constant to be learned.
    Learned(String),
    Constant(Constant),
    Any,
}

/// Reads schemata, one a line: `name(C, P, Q): P(X, C) & … -> Q(X)`. The part up to the colon is
/// optional; the arguments that it lists, and those written `#C`, are constants to be learned.
pub fn parse_schemata(text: &str) -> Result<Vec<RuleSchema>> {
    let schemata: Vec<RuleSchema> =
        Reader::new(text, Dialect::Loose).map(|clause| schema(&clause?.0)).collect::<Result<_, _>>()?;
    if schemata.is_empty() { Err(Error::input("there is no schema here")) } else { Ok(schemata) }
}

fn schema(tree: &Tree) -> Result<RuleSchema, Mistake> {
    let Some(("->", [premises, conclusion]) | (":-", [conclusion, premises])) = tree.call() else {
        return Err(tree.place.mistake("expected premises, `->` and a conclusion, such as `P(X,Y) & Q(Y) -> R(X)`"));
    };
    let mut trees = [vec![conclusion], premises.chain(&["&", ","])].concat();
    let mut learned = Vec::new();
    if let Some((":", [header, first])) = trees[1].call() {
        (trees[1], learned) = (first, header.children().map(Tree::text).collect());
    }
    if let Some(excess) = trees.get(MAX_PREMISES + 1) {
        return Err(excess.place.mistake(format!("a schema has at most {MAX_PREMISES} premises")));
    }
    let marked = trees
        .iter()
        .flat_map(|tree| tree.children())
        .filter_map(|arg| if let Some(("#", [name])) = arg.call() { Some(name.text()) } else { None });
    learned.extend(marked);
    let patterns: Vec<Pattern> = trees.into_iter().map(|tree| pattern(tree, &learned)).collect::<Result<_, _>>()?;

    for (index, pattern) in patterns.iter().enumerate() {
        if patterns[..index].iter().any(|other| other.name == pattern.name && other.args.len() != pattern.args.len()) {
            return Err(pattern
                .place
                .mistake(format!("`{}` has another number of arguments elsewhere in the schema", pattern.name)));
        }
    }
    let is_bound =
        |arg: &Argument| patterns[1..].iter().any(|premise| !premise.is_negated && premise.args.contains(arg));
    let mut linked: Vec<&Argument> = patterns[0].variables().filter(|arg| is_bound(arg)).collect();
    if patterns[0].is_negated || linked.is_empty() {
        return Err(patterns[0]
            .place
            .mistake("the conclusion must not be negated, and must share a variable with a premise that is not"));
    }
    for premise in patterns[1..].iter().cycle().take(MAX_PREMISES * MAX_PREMISES).filter(|premise| !premise.is_negated)
    {
        if premise.variables().any(|arg| linked.contains(&arg)) {
            linked.extend(premise.variables().filter(|arg| !linked.contains(arg)).collect::<Vec<_>>());
        }
    }
    let is_astray = |premise: &&Pattern| {
        let unbound_constant = premise.args.iter().any(|arg| matches!(arg, Argument::Learned(_)) && !is_bound(arg));
        !premise.variables().any(|arg| linked.contains(&arg)) || unbound_constant
    };
    match patterns[1..].iter().find(is_astray) {
        Some(premise) => Err(premise
            .place
            .mistake("no variable links this premise to the conclusion, or it learns a constant under negation")),
        None => Ok(RuleSchema { patterns }),
    }
}

fn pattern(tree: &Tree, learned: &[String]) -> Result<Pattern, Mistake> {
    let argument = |arg: &Tree| match (&arg.node, arg.call()) {
        (Node::Variable(name), _) if name == "_" => Ok(Argument::Any),
        (Node::Variable(name), _) if learned.contains(name) => Ok(Argument::Learned(name.clone())),
        (Node::Variable(name), _) => Ok(Argument::Variable(name.clone())),
        (_, Some(("#", [Tree { node: Node::Variable(name), .. }]))) => Ok(Argument::Learned(name.clone())),
        _ if arg.is_ground() => Ok(Argument::Constant(arg.text().into())),
        _ => Err(arg.place.mistake("expected a variable, a constant, or `#C` for a constant to be learned")),
    };
    match (&tree.node, tree.call()) {
        (_, Some(("not" | "\\+", [negated]))) => Ok(Pattern { is_negated: true, ..pattern(negated, learned)? }),
        (Node::Call(name, args) | Node::VariableCall(name, args), _)
            if !args.is_empty() && !["&", ",", "->", ";", ":"].contains(&name.as_str()) =>
        {
            let (is_variable, args) =
                (matches!(tree.node, Node::VariableCall(..)), args.iter().map(argument).collect::<Result<_, _>>()?);
            Ok(Pattern { name: name.clone(), is_variable, is_negated: false, args, place: tree.place })
        }
        _ => Err(tree.place.mistake("expected one predicate with its arguments, such as `P(X,Y)`")),
    }
}

impl Pattern {
    fn variables(&self) -> impl Iterator<Item = &Argument> {
        self.args.iter().filter(|arg| matches!(arg, Argument::Variable(_)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_notation_and_the_short_one_agree() {
        let args = |text| {
            parse_schemata(text)
                .unwrap()
                .remove(0)
                .patterns
                .into_iter()
                .map(|pattern| (pattern.name, pattern.args))
                .collect::<Vec<_>>()
        };
        assert_eq!(args("mp(C,P1,P2): P1(X,C) & P2(Y,X)\n  -> P1(Y,C)"), args("P1(Y,#C) :- P1(X,C), P2(Y,X)."));
        assert_eq!(parse_schemata(DEFAULT_SCHEMATA).unwrap().len(), DEFAULT_SCHEMATA.lines().count());
    }

    #[test]
    fn mistakes_are_placed() {
        let error = |text| parse_schemata(text).unwrap_err().message;
        assert!(error("P(X) -> Q(X)\nP(X) & R(Y) -> Q(X)").starts_with("at line 2, character 8: no variable links"));
        assert!(error("P(X,Y) & P(Y) -> Q(X)").starts_with("at character 10: `P` has another number"));
        assert!(error("P(X & R(X) -> Q(X)").starts_with("at character 5: expected `)`"));
        assert!(error("P(X) & Q(X)").starts_with("at character 1: expected premises"));
    }
}
