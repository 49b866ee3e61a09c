//! The rules that schemata stand for, over the predicates of a task.

use std::collections::{BTreeSet, HashSet};

use super::Joins;
use super::schemata::{Argument, Pattern, RuleSchema};
use crate::containment::subsumes;
use crate::links::Link;
use crate::print::rule;
use crate::time::Instant;
use crate::{
    Atom, Clause, Constant, Error, Literal, MAX_VARIABLES, Printer, RelationId, Result, Role, Schema, Term, TypeId,
    Var, nearest,
};

/// A relation as a schema sees it. Its other `#` columns hold constants that are learned without
/// being mentioned, which is the paper's third mapping, and the rest are ignored.
#[derive(Clone, Debug, PartialEq)]
pub struct Form {
    /// The relation.
    pub relation: RelationId,
    /// The columns that are a schema's arguments.
    pub arguments: Vec<usize>,
    /// Whether it may be a conclusion.
    pub concludes: bool,
}

/// A rule with its predicates chosen and its constants still to be learned.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Skeleton {
    /// The head variables are those that the conclusion shares with the premises.
    pub premises: Clause,
    /// The variables of the premises that stand for constants.
    pub constants: Vec<Var>,
    /// A constant that only the conclusion has is a hole.
    pub conclusion: Atom,
}

/// A rule with its constants.
#[derive(Clone, Debug, PartialEq)]
pub struct MinedRule {
    premises: Clause,
    /// The conclusion.
    pub conclusion: Atom,
}

/// Every way to fill the schemata, the most general first, without repeats and without rules that
/// assume their own conclusion. With `joins`, a rule makes no others. Fails if there are more than `limit`.
pub fn skeletons_of(
    schema: &Schema,
    schemata: &[RuleSchema],
    forms: &[Form],
    joins: Option<&Joins>,
    limit: usize,
) -> Result<Vec<Skeleton>> {
    let mut by_relation = vec![Vec::new(); schema.predicates().count()];
    forms.iter().for_each(|form| by_relation[form.relation.index()].push(form));
    let mut all = BTreeSet::new();
    for RuleSchema { patterns } in schemata {
        if let Some(fixed) =
            patterns.iter().find(|pattern| !pattern.is_variable && schema.find(&pattern.name).is_none())
        {
            let hint = nearest(&fixed.name, schema.relations().map(|(_, predicate)| predicate.name.as_str()))
                .unwrap_or_default();
            return Err(fixed
                .place
                .mistake(format!("unknown relation `{}`; did you mean `{hint}`?", fixed.name))
                .into());
        }
        let mut filler =
            Filler { schema, patterns, forms, by_relation: &by_relation, joins, chosen: Vec::new(), tried: 0 };
        let mut emit = |skeleton: Skeleton| {
            all.insert((skeleton.premises.body.len(), std::cmp::Reverse(skeleton.premises.variable_count()), skeleton));
            all.len() <= limit
        };
        if !filler.fill(&mut emit, 50 * limit) {
            let r = schemata.len();
            let p = forms.len();
            let k = schemata.iter().map(|schema| schema.patterns.len()).max().unwrap_or(0);
            return Err(Error::input(format!(
                "the schemata give more than {limit} rules before any constant is learned: up to {r} × {p}^{k} = {:.1e}; \
                 name fewer with --conclusion or --predicates, or write shorter schemata",
                r as f64 * (p as f64).powi(k as i32)
            )));
        }
    }
    Ok(all.into_iter().map(|(.., skeleton)| skeleton).collect())
}

struct Filler<'a> {
    schema: &'a Schema,
    patterns: &'a [Pattern],
    forms: &'a [Form],
    by_relation: &'a [Vec<&'a Form>],
    joins: Option<&'a Joins>,
    /// One for each of the first patterns.
    chosen: Vec<&'a Form>,
    tried: usize,
}

impl<'a> Filler<'a> {
    /// Returns false once `emit` does, or after too many tries.
    fn fill(&mut self, emit: &mut impl FnMut(Skeleton) -> bool, max_tries: usize) -> bool {
        let Some(pattern) = self.patterns.get(self.chosen.len()) else {
            self.tried += 1;
            return self.tried <= max_tries && self.skeleton().is_none_or(emit);
        };
        let joined = self.joined(pattern);
        let link = |form: &Form, position: usize| Link { relation: form.relation, column: form.arguments[position] };
        let forms: Vec<&'a Form> = match self.joins.zip(joined.first()) {
            Some((joins, &(position, earlier))) => (joins.partners(earlier))
                .flat_map(|partner| {
                    let forms = self.by_relation[partner.relation.index()].iter().copied();
                    forms.filter(move |form| form.arguments.get(position) == Some(&partner.column))
                })
                .collect(),
            None => self.forms.iter().collect(),
        };
        forms.into_iter().all(|form| {
            let occurs = |&(position, earlier): &(usize, Link)| {
                self.joins.is_none_or(|joins| joins.occurs(earlier, link(form, position)))
            };
            if pattern.args.len() != form.arguments.len() || !joined.iter().all(occurs) || !self.fits(pattern, form) {
                return true;
            }
            self.chosen.push(form);
            let goes_on = self.fill(emit, max_tries);
            self.chosen.pop();
            goes_on
        })
    }

    /// The arguments of a pattern that must have the value of a key that is chosen already, each with that key.
    fn joined(&self, pattern: &Pattern) -> Vec<(usize, Link)> {
        let mut joined = Vec::new();
        for (other, form) in self.patterns.iter().zip(&self.chosen).filter(|(other, _)| !other.is_negated) {
            for (arg, &column) in other.args.iter().zip(&form.arguments) {
                let link = Link { relation: form.relation, column };
                if matches!(arg, Argument::Variable(_)) && !pattern.is_negated && self.is_key(link) {
                    joined.extend((0..pattern.args.len()).filter(|&at| pattern.args[at] == *arg).map(|at| (at, link)));
                }
            }
        }
        joined
    }

    fn is_key(&self, link: Link) -> bool {
        self.schema[link.relation].columns[link.column].role == Role::Key
    }

    fn fits(&self, pattern: &Pattern, form: &Form) -> bool {
        let earlier = || self.patterns.iter().zip(&self.chosen);
        let is_named = match pattern.is_variable {
            true => earlier().all(|(other, chosen)| other.name != pattern.name || *chosen == form),
            false => self.schema[form.relation].name == pattern.name,
        };
        let hides_constants = self.schema[form.relation]
            .columns
            .iter()
            .enumerate()
            .any(|(c, column)| column.role == Role::Constant && !form.arguments.contains(&c));
        if !is_named || self.chosen.is_empty() && !form.concludes || pattern.is_negated && hides_constants {
            return false;
        }
        let typed = |pattern: &'a Pattern, form: &'a Form| {
            pattern.args.iter().zip(form.arguments.iter().map(|&c| self.schema[form.relation].columns[c].ty))
        };
        let own = || pattern.args.iter().zip(form.arguments.iter().map(|&c| self.schema[form.relation].columns[c].ty));
        let agrees = |(arg, ty): (&Argument, TypeId)| {
            let differs = |(other, other_type): (&Argument, TypeId)| other == arg && other_type != ty;
            matches!(arg, Argument::Any | Argument::Constant(_))
                || !(own().any(differs) || earlier().any(|(pattern, form)| typed(pattern, form).any(differs)))
        };
        own().all(agrees)
    }

    fn skeleton(&self) -> Option<Skeleton> {
        let is_bound =
            |arg: &Argument| self.patterns[1..].iter().any(|premise| !premise.is_negated && premise.args.contains(arg));
        let is_key = |position: usize| {
            self.schema[self.chosen[0].relation].columns[self.chosen[0].arguments[position]].role == Role::Key
        };
        let shared = self.patterns[0]
            .args
            .iter()
            .enumerate()
            .filter(|(_, arg)| matches!(arg, Argument::Variable(_)) && is_bound(arg));
        // The first is the one that examples are drawn for, so it must be a key.
        let (keys, others): (Vec<_>, Vec<_>) = shared.partition(|(position, _)| is_key(*position));
        let mut names: Vec<Option<&Argument>> = Vec::new();
        let number = |names: &mut Vec<Option<&'a Argument>>, arg: Option<&'a Argument>| {
            let known = names.iter().position(|name| arg.is_some() && *name == arg);
            Var(known.unwrap_or_else(|| {
                names.push(arg);
                names.len() - 1
            }) as u8)
        };
        keys.first()?;
        keys.into_iter().chain(others).for_each(|(_, arg)| _ = number(&mut names, Some(arg)));
        let arity = names.len();
        let mut constants = BTreeSet::new();
        let mut atom = |index: usize| {
            let (pattern, form) = (&self.patterns[index], self.chosen[index]);
            let term = |(c, column): (usize, &crate::Column)| match form
                .arguments
                .iter()
                .position(|&other| other == c)
                .map(|position| &pattern.args[position])
            {
                Some(Argument::Constant(text)) if column.is_time() => Term::Constant(
                    Instant::parse_date_or_number(text).map_or_else(|| text.clone(), Instant::to_constant),
                ),
                Some(Argument::Constant(text)) => Term::Constant(text.clone()),
                Some(arg @ Argument::Variable(_)) if is_bound(arg) => Term::Var(number(&mut names, Some(arg))),
                Some(Argument::Variable(_) | Argument::Any) => Term::Any,
                None if column.role != Role::Constant => Term::Any,
                arg if index == 0 && !arg.is_some_and(is_bound) => Term::Hole,
                arg => {
                    let var = number(&mut names, arg);
                    constants.insert(var);
                    Term::Var(var)
                }
            };
            Atom {
                relation: form.relation,
                args: self.schema[form.relation].columns.iter().enumerate().map(term).collect(),
            }
        };
        let mut body: Vec<Literal> = (1..self.patterns.len())
            .map(|index| if self.patterns[index].is_negated { Literal::Not } else { Literal::Atom }(atom(index)))
            .collect();
        let conclusion = atom(0);
        body.sort_by_key(|literal| matches!(literal, Literal::Not(_)));
        let is_repeated = body.iter().collect::<HashSet<_>>().len() < body.len();
        let is_assumed =
            body.iter().any(|literal| matches!(literal, Literal::Atom(premise) if says_as_much(premise, &conclusion)));
        let fits =
            names.len() <= MAX_VARIABLES && conclusion.args.iter().filter(|term| **term == Term::Hole).count() <= 2;
        (fits && !is_repeated && !is_assumed).then(|| Skeleton {
            premises: Clause { arity, body },
            constants: constants.into_iter().collect(),
            conclusion,
        })
    }
}

/// Whether a premise is the conclusion, or would be for some constant.
fn says_as_much(premise: &Atom, conclusion: &Atom) -> bool {
    premise.relation == conclusion.relation
        && premise
            .args
            .iter()
            .zip(&conclusion.args)
            .all(|(have, want)| have == want || matches!(want, Term::Any | Term::Hole))
}

impl Skeleton {
    /// The rule with these values for the constants and then for the conclusion's holes.
    pub fn filled(&self, values: &[Constant]) -> MinedRule {
        let mut holes = values[self.constants.len()..].iter();
        let mut fill = |atom: &Atom| {
            let term = |term: &Term| {
                match term {
                    Term::Var(var) => self.constants.iter().position(|other| other == var).map(|index| &values[index]),
                    Term::Hole => holes.next(),
                    _ => None,
                }
                .map_or_else(|| term.clone(), |value| Term::Constant(value.clone()))
            };
            Atom { relation: atom.relation, args: atom.args.iter().map(term).collect() }
        };
        let conclusion = fill(&self.conclusion);
        let body = self.premises.body.iter().filter_map(|literal| {
            Some(if let Literal::Not(_) = literal { Literal::Not } else { Literal::Atom }(fill(literal.atom()?)))
        });
        MinedRule { premises: Clause { arity: self.premises.arity, body: body.collect() }, conclusion }
    }

    /// The conclusion with a hole for each constant to be learned.
    pub fn open_conclusion(&self) -> Atom {
        self.opened(&self.conclusion)
    }

    fn opened(&self, atom: &Atom) -> Atom {
        let term = |term: &Term| {
            if matches!(term, Term::Var(var) if self.constants.contains(var)) { Term::Hole } else { term.clone() }
        };
        Atom { relation: atom.relation, args: atom.args.iter().map(term).collect() }
    }

    /// A name for the family of rules that keep some of the premises and have any constants. Equal
    /// families usually get one name, and different families never do.
    pub fn family(&self, kept: impl Fn(usize) -> bool) -> (Atom, Clause) {
        let open = |literal: &Literal| match literal {
            Literal::Atom(atom) => Literal::Atom(self.opened(atom)),
            other => other.clone(),
        };
        let mut body: Vec<Literal> = self
            .premises
            .body
            .iter()
            .enumerate()
            .filter(|(index, _)| kept(*index))
            .map(|(_, literal)| open(literal))
            .collect();
        body.sort();
        (self.open_conclusion(), Clause::linked(self.premises.arity, body))
    }

    /// Whether this skeleton's rules are the whole of its family: no constant occurs twice.
    pub fn is_whole_family(&self) -> bool {
        let uses = |var: &Var| {
            self.premises
                .body
                .iter()
                .flat_map(Literal::variables)
                .chain(self.conclusion.variables())
                .filter(|other| other == var)
                .count()
        };
        self.constants.iter().all(|var| uses(var) == 1)
    }
}

impl MinedRule {
    /// The premises. Their head variables are those of the conclusion.
    #[doc(hidden)]
    pub fn premises(&self) -> &Clause {
        &self.premises
    }

    /// Whether this rule has the same conclusion, and applies wherever the other does.
    pub fn generalises(&self, other: &Self) -> bool {
        self.conclusion == other.conclusion && subsumes(&self.premises, &other.premises)
    }

    /// This rule with the premises that its own imply.
    #[must_use]
    pub fn saturated(&self, implied: impl Fn(&Atom) -> Vec<Atom>) -> Self {
        let mut rule = self.clone();
        let premises = self
            .premises
            .body
            .iter()
            .filter_map(|literal| if let Literal::Atom(atom) = literal { Some(atom) } else { None });
        rule.premises.body.extend(premises.flat_map(implied).map(Literal::Atom));
        rule
    }

    /// Whether it is true of any data, because a premise is its conclusion.
    pub fn is_trivial(&self) -> bool {
        self.premises
            .body
            .iter()
            .any(|literal| matches!(literal, Literal::Atom(premise) if says_as_much(premise, &self.conclusion)))
    }

    /// The rule as Prolog.
    pub fn to_prolog(&self, schema: &Schema) -> String {
        let mut letters = ('A'..='Z').map(String::from).chain((1..).map(|number| format!("V{number}")));
        let uses = |index: usize| {
            self.premises
                .body
                .iter()
                .flat_map(Literal::variables)
                .chain(self.conclusion.variables())
                .filter(|var| var.index() == index)
                .count()
        };
        let names = (0..MAX_VARIABLES)
            .map(|index| (uses(index) > 1).then(|| letters.next()).flatten().unwrap_or_else(|| "_".to_owned()));
        let printer = Printer::new(schema, names.collect());
        rule(
            &printer.literal(&Literal::Atom(self.conclusion.clone())),
            self.premises.body.iter().map(|literal| printer.literal(literal)).collect(),
        )
    }
}
