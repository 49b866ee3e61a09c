//! Prolog files: facts, rules, examples, and the declarations of Aleph and BoostSRL.

use hornet_logic::Class;
use hornet_logic::prolog::{Dialect, Node, Reader, Tree};

use super::{Mode, Problem, Row, Set, add_row};

/// Directives that only tell a Prolog system how to load the file.
const HOUSEKEEPING: [&str; 9] =
    ["style_check", "discontiguous", "dynamic", "table", "multifile", "use_module", "module", "encoding", "aleph"];

/// What the plain clauses of a file are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Section {
    Background,
    /// As `Background`, but a capitalised word is a constant.
    Facts,
    /// The same, for the test examples alone.
    TestFacts,
    Examples(Set, Class),
    /// BoostSRL's declarations.
    Modes,
}

struct Context<'a> {
    problem: &'a mut Problem,
    section: Section,
    origin: String,
    consults: Vec<(String, String)>,
}

/// Adds a file's clauses to the problem, and returns the files that it consults, each with its place.
pub(super) fn read_clauses(
    text: &str,
    file: &str,
    dialect: Dialect,
    section: Section,
    problem: &mut Problem,
) -> Vec<(String, String)> {
    let section = if dialect == Dialect::Loose && section == Section::Background { Section::Facts } else { section };
    let mut context = Context { problem, section, origin: String::new(), consults: Vec::new() };
    for clause in Reader::new(text, dialect) {
        context.origin =
            format!("{file}:{}", clause.as_ref().map_or_else(|mistake| mistake.place, |(tree, _)| tree.place).line);
        let outcome = match clause {
            Ok((tree, _)) => context.clause(&tree),
            Err(mistake) => Err(format!("cannot be read: {}", mistake.cause)),
        };
        outcome.unwrap_or_else(|what| context.problem.skip(&context.origin, what));
    }
    context.consults
}

impl Context<'_> {
    fn clause(&mut self, tree: &Tree) -> Result<(), String> {
        let (name, args) = predicate(tree).ok_or("this is not a clause")?;
        match (name, args, self.section) {
            (":-" | "?-", [directive], _) => {
                directive.chain(&[","]).into_iter().try_for_each(|directive| self.directive(directive))
            }
            (":", [key, value], _) if key.text() == "mode" => self.mode(value, false),
            (":", [key, value], _) if key.text() == "import" => {
                self.consults.push((value.text(), self.origin.clone()));
                Ok(())
            }
            (":" | "=", [key, ..], _) => Err(format!("the setting `{}` is not applied", key.text())),
            (":-", [_, _], Section::Examples(..)) => Err("an example must be a fact".to_owned()),
            (":-", [head, _], _)
                if predicate(head).is_some_and(|(name, _)| ["pos", "neg", "example"].contains(&name)) =>
            {
                Err("an example must be a fact".to_owned())
            }
            (":-", [_, _], _) => {
                self.problem.rules.push((tree.clone(), self.origin.clone()));
                Ok(())
            }
            (_, _, Section::Modes) if args.iter().all(|arg| matches!(arg.call(), Some(("+" | "-" | "#", [_])))) => {
                self.mode(tree, false)
            }
            ("regressionExample", [example, value], Section::Examples(set, _)) => self.valued(example, value, set),
            (_, _, Section::Examples(set, class)) => self.example(tree, set, class),
            ("pos", [example], _) if example.children().count() > 0 => {
                self.example(example, Set::Train, Class::Positive)
            }
            ("neg", [example], _) if example.children().count() > 0 => {
                self.example(example, Set::Train, Class::Negative)
            }
            ("example", [example, weight, fold @ ..], _) if example.children().count() > 0 && fold.len() < 2 => {
                let class = if weight.text().parse::<f64>().map_err(|_| "an example's weight is a number")? > 0.0 {
                    Class::Positive
                } else {
                    Class::Negative
                };
                let set = fold
                    .first()
                    .map(|fold| fold.text().parse().map(Set::Fold))
                    .transpose()
                    .map_err(|_| "a fold is a number")?;
                self.example(example, set.unwrap_or(Set::Train), class)
            }
            (_, [], _) => Err(format!("`{name}` has no arguments, so it says nothing about an example")),
            _ => {
                match self.row(args) {
                    Some(row) if self.section == Section::TestFacts => {
                        add_row(&mut self.problem.test_facts, name, row, || self.origin.clone())
                    }
                    Some(row) => self.problem.add_fact(name, row, || self.origin.clone()),
                    None => self.problem.rules.push((tree.clone(), self.origin.clone())),
                }
                Ok(())
            }
        }
    }

    /// Nested ground terms become constants, as they are written.
    fn row(&self, args: &[Tree]) -> Option<Row> {
        let is_constant = |arg: &Tree| {
            arg.is_ground()
                || self.section != Section::Background
                    && matches!(&arg.node, Node::Variable(name) if !name.starts_with('_'))
        };
        args.iter().map(|arg| is_constant(arg).then(|| Some(arg.text()))).collect()
    }

    fn example(&mut self, tree: &Tree, set: Set, class: Class) -> Result<(), String> {
        let (name, args) = predicate(tree).filter(|(_, args)| !args.is_empty()).ok_or("an example needs arguments")?;
        let row = self.row(args).ok_or("an example cannot have variables")?;
        self.problem.add_example(name, row, set, class);
        Ok(())
    }

    /// An example whose label is a number. That becomes its last argument.
    fn valued(&mut self, example: &Tree, value: &Tree, set: Set) -> Result<(), String> {
        let Some((name, args)) = predicate(example).filter(|_| matches!(value.node, Node::Number(_))) else {
            return Err("a regression example is a fact and a number".to_owned());
        };
        let args = [args, std::slice::from_ref(value)].concat();
        self.problem.valued.insert((name.to_owned(), args.len()));
        self.example(&Tree { node: Node::Call(name.to_owned(), args), place: example.place }, set, Class::Positive)
    }

    fn directive(&mut self, tree: &Tree) -> Result<(), String> {
        let mut consult = |files: &Tree| {
            let files = if let Node::List(items, _) = &files.node { items.iter().collect() } else { vec![files] };
            self.consults.extend(
                files
                    .into_iter()
                    .filter(|file| file.children().count() == 0)
                    .map(|file| (file.text(), self.origin.clone())),
            );
        };
        match (&tree.node, tree.call()) {
            (Node::List(..), _) => consult(tree),
            (_, Some(("consult" | "ensure_loaded" | "include", [files]))) => consult(files),
            (_, Some((kind @ ("modeh" | "modeb" | "mode"), [.., mode]))) => return self.mode(mode, kind == "modeh"),
            (_, Some(("determination", [_, body]))) => {
                let Some(("/", [name, arity])) = body.call() else {
                    return Err("a determination names a predicate as name/arity".to_owned());
                };
                self.problem
                    .determined
                    .insert((name.text(), arity.text().parse().map_err(|_| "an arity is a number")?));
            }
            (_, Some(("begin_in_pos", []))) => self.section = Section::Examples(Set::Train, Class::Positive),
            (_, Some(("begin_in_neg", []))) => self.section = Section::Examples(Set::Train, Class::Negative),
            (_, Some(("begin_bg" | "end_bg" | "end_in_pos" | "end_in_neg", []))) => self.section = Section::Background,
            (_, Some((name, _))) if HOUSEKEEPING.contains(&name) => {}
            (_, Some(("set" | "aleph_set", [setting, _]))) => {
                return Err(format!("the setting `{}` is not applied", setting.text()));
            }
            _ => return Err(format!("the directive `{:.60}` is not run", tree.to_string())),
        }
        Ok(())
    }

    fn mode(&mut self, tree: &Tree, is_head: bool) -> Result<(), String> {
        let (name, args) =
            predicate(tree).filter(|(_, args)| !args.is_empty()).ok_or("a mode needs a predicate with arguments")?;
        let argument = |arg: &Tree| match arg.call() {
            Some((sign @ ("+" | "-" | "#"), [ty])) if ty.children().count() == 0 => {
                Ok((char::from(sign.as_bytes()[0]), Some(ty.text())))
            }
            // A constant that the mode fixes is one that a rule may choose.
            _ if arg.children().count() == 0 => Ok(('#', None)),
            _ => Err(format!("the mode of `{name}` looks inside a term, and terms are opaque here")),
        };
        let mode = Mode {
            name: (name.to_owned(), args.len()),
            arguments: args.iter().map(argument).collect::<Result<_, _>>()?,
            is_head,
            origin: self.origin.clone(),
        };
        if is_head {
            self.problem.add_target(&mode.name);
        }
        self.problem.modes.push(mode);
        Ok(())
    }
}

pub(super) fn predicate(tree: &Tree) -> Option<(&str, &[Tree])> {
    if let Node::Call(name, args) | Node::VariableCall(name, args) = &tree.node { Some((name, args)) } else { None }
}
