//! Names for the variables of a clause, after their types.

use std::collections::BTreeSet;

use crate::english::{capitalised, snake};
use crate::{Clause, Predicate, Role, Schema, Term, Var};

/// A name for each variable that is wanted, and `_` for the others: `Order`, `Product`, `Product2`, `Weight`.
pub(crate) fn names(schema: &Schema, clause: &Clause, is_wanted: impl Fn(Var) -> bool) -> Vec<String> {
    let mut taken = BTreeSet::new();
    let name = |(var, noun): (Var, String)| {
        if is_wanted(var) { fresh(capitalised(&noun), &mut taken) } else { "_".to_owned() }
    };
    (0..).map(Var).zip(nouns(schema, clause)).map(name).collect()
}

/// A name that is not yet taken: the stem, or that with a number.
pub(crate) fn fresh(stem: Option<String>, taken: &mut BTreeSet<String>) -> String {
    let stem = stem.unwrap_or_else(|| "X".to_owned());
    let gap = if stem.ends_with(|last: char| last.is_ascii_digit()) { "_" } else { "" };
    let mut choices = std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}{gap}{number}")));
    choices.find(|choice| taken.insert(choice.clone())).unwrap_or_default()
}

/// What each variable stands for, in snake case. A number or a date is called after the relation that gives it.
pub(crate) fn nouns(schema: &Schema, clause: &Clause) -> Vec<String> {
    let noun = |(var, ty): (Var, crate::TypeId)| {
        if Some(var) == schema.cutoff() {
            return "cutoff".to_owned();
        }
        let atom = clause.atoms().find(|atom| atom.args.contains(&Term::Var(var))).filter(|_| schema.is_ordered(ty));
        atom.and_then(|atom| attribute(schema, &schema[atom.relation]))
            .unwrap_or_else(|| snake(&schema.types()[ty.index()]))
    };
    (0..).map(Var).zip(clause.variable_types(schema)).map(noun).collect()
}

/// What a relation of keys and one value calls that value: `weight` for `product_weight`.
pub(crate) fn attribute(schema: &Schema, predicate: &Predicate) -> Option<String> {
    let values = predicate.columns.iter().filter(|column| matches!(column.role, Role::Constant | Role::Number));
    (values.count() == 1).then(|| after_first_type(schema, predicate).unwrap_or_else(|| snake(&predicate.name)))
}

/// The rest of a relation's name, if it begins with the type of its first key.
pub(crate) fn after_first_type(schema: &Schema, predicate: &Predicate) -> Option<String> {
    let first = predicate.columns.iter().find(|column| column.role == Role::Key)?;
    let name = snake(&predicate.name);
    Some(name.strip_prefix(&snake(&schema.types()[first.ty.index()]))?.strip_prefix('_')?.to_owned())
}

#[cfg(test)]
mod tests {
    use crate::fixtures::{clause, schema};

    #[test]
    fn variables_are_named_after_their_types_and_read_back() {
        let schema = schema("late:order items:order,product product_weight:product,number tag:größe,product");
        let rule = clause(
            &schema,
            r"late(A) :- items(A,B), items(A,C), C \= B, product_weight(B,D), D >= 20, tag(E,B), tag(E,C)",
        );
        let text = rule.to_named_prolog(&schema);
        assert_eq!(
            text,
            r"late(Order) :- items(Order,Product), items(Order,Product2), Product2 \= Product, product_weight(Product,Weight), Weight >= 20, tag(X,Product), tag(X,Product2)."
        );
        assert_eq!(clause(&schema, &text), rule);
    }
}
