//! FOIL's `.d` files: types, a blank line, relations, and after another blank line test cases.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::{Class, Error, Result};

use super::{Mode, Problem, Row, Set};

/// A recursive literal of more arguments has too many forms to be tried unasked.
const MAX_RECURSIVE_ARITY: usize = 3;

/// The lines that are not blank, without their comments, each with its number.
type Lines<'a> = std::iter::Peekable<std::vec::IntoIter<(usize, &'a str)>>;

pub(super) fn read(text: &str, file: &str, problem: &mut Problem) -> Result<()> {
    let lines = (1..).zip(text.lines()).map(|(number, line)| (number, split(line, '|')[0].trim()));
    let mut lines: Lines = lines.filter(|(_, line)| !line.is_empty()).collect::<Vec<_>>().into_iter().peekable();
    let at = |number: usize, cause: String| Error::input(format!("{file}:{number}: {cause}"));
    let types = read_types(&mut lines, file, problem)?;
    problem.targets_are_facts = true;
    while let Some((number, header)) = lines.next() {
        let (origin, is_target) = (format!("{file}:{number}"), !header.starts_with('*'));
        let header = header.trim_start_matches('*');
        let Some((name, (declared, keys))) =
            header.split_once('(').and_then(|(name, rest)| Some((unescaped(name), rest.rsplit_once(')')?)))
        else {
            let name = problem.targets.iter().find(|(name, _)| *name == unescaped(header)).cloned();
            let (name, arity) = name.ok_or_else(|| {
                at(number, format!("`{header:.40}` is neither a relation with its types nor a target to be tested"))
            })?;
            for (number, line) in section(&mut lines, &["."]).0 {
                let (tuple, class) = match split(line, ':')[..] {
                    [tuple, sign] if ["+", "-"].contains(&sign.trim()) => {
                        (tuple, if sign.trim() == "+" { Class::Positive } else { Class::Negative })
                    }
                    _ => return Err(at(number, "a test case ends in `: +` or `: -`".to_owned())),
                };
                problem.add_example(&name, row(tuple, arity).map_err(|cause| at(number, cause))?, Set::Test, class);
            }
            continue;
        };
        let ty = |ty: &str| {
            types
                .get(&unescaped(ty))
                .cloned()
                .ok_or_else(|| at(number, format!("the type `{:.40}` is not declared", ty.trim())))
        };
        let declared: Vec<String> = split(declared, ',').into_iter().map(ty).collect::<Result<_>>()?;
        let all_free = "-".repeat(declared.len());
        for key in if keys.trim().is_empty() { &all_free } else { keys }.split('/').map(str::trim) {
            if key.len() != declared.len() || key.contains(|sign| sign != '#' && sign != '-') {
                return Err(at(number, format!("the key `{key:.40}` needs a # or a - for each argument")));
            }
            let arguments = key
                .chars()
                .zip(&declared)
                .map(|(sign, ty)| (if sign == '#' { '+' } else { '-' }, Some(ty.clone())))
                .collect();
            problem.modes.push(Mode {
                name: (name.clone(), declared.len()),
                arguments,
                is_head: false,
                origin: origin.clone(),
            });
        }
        let (positives, end) = section(&mut lines, &[".", ";"]);
        let negatives = if end == ";" { section(&mut lines, &["."]).0 } else { Vec::new() };
        for (number, line) in positives {
            problem.add_fact(&name, row(line, declared.len()).map_err(|cause| at(number, cause))?, || origin.clone());
        }
        if is_target {
            problem.add_target(&(name.clone(), declared.len()));
            for (number, line) in negatives {
                let row = row(line, declared.len()).map_err(|cause| at(number, cause))?;
                problem.add_example(&name, row, Set::Train, Class::Negative);
            }
        } else if let Some((number, _)) = negatives.first() {
            problem.skip(
                &format!("{file}:{number}"),
                format!("the negative tuples of `{name}` are not used: what is not listed is false"),
            );
        }
    }
    problem.recursion = problem.targets.iter().all(|(_, arity)| *arity <= MAX_RECURSIVE_ARITY);
    Ok(())
}

/// What each type is called in the task. Types that share a constant are one, as they are to FOIL.
fn read_types(lines: &mut Lines, file: &str, problem: &mut Problem) -> Result<BTreeMap<String, String>> {
    let (mut names, mut members) = (BTreeMap::<String, String>::new(), BTreeMap::<String, BTreeSet<String>>::new());
    while let Some((number, first)) =
        lines.next_if(|(_, line)| split(line, ':').len() > 1 && !split(line, ':')[0].contains('('))
    {
        let mut text = first.to_owned();
        while !text.ends_with('.') || text.ends_with("\\.") {
            text += lines
                .next()
                .ok_or_else(|| Error::input(format!("{file}:{number}: this type does not end in a full stop")))?
                .1;
        }
        let marked = split(&text, ':')[0];
        let (name, list) = (unescaped(marked.trim_start_matches(['*', '#'])), &text[marked.len() + 1..text.len() - 1]);
        if list.trim() == "continuous" {
            problem.continuous.insert(name.clone());
            names.insert(name.clone(), name);
            continue;
        }
        if marked.starts_with('*') {
            problem.skip(
                &format!("{file}:{number}"),
                format!("the order of `{name}` is not used: recursion is run to a fixpoint, which ends without one"),
            );
        }
        let constants = split(list, ',');
        let mut values: BTreeSet<String> =
            constants.iter().map(|constant| unescaped(constant.trim().trim_start_matches('*'))).collect();
        let mut theory: Vec<String> =
            constants.iter().filter_map(|constant| constant.trim().strip_prefix('*')).map(unescaped).collect();
        let kin: Vec<String> =
            members.iter().filter(|(_, others)| !others.is_disjoint(&values)).map(|(other, _)| other.clone()).collect();
        for other in &kin {
            values.extend(members.remove(other).unwrap_or_default());
            theory.extend(problem.constants.remove(other).unwrap_or_default());
            names.values_mut().filter(|merged| *merged == other).for_each(|merged| merged.clone_from(&name));
        }
        problem.constants.extend((!theory.is_empty()).then(|| (name.clone(), theory)));
        members.insert(name.clone(), values);
        names.insert(name.clone(), name);
    }
    Ok(names)
}

/// The lines up to one of `ends`, and that one.
fn section<'a>(lines: &mut Lines<'a>, ends: &[&str]) -> (Vec<(usize, &'a str)>, &'a str) {
    let body = std::iter::from_fn(|| lines.next_if(|(_, line)| !ends.contains(line))).collect();
    (body, lines.next().map_or(".", |(_, line)| line))
}

/// `?` is a missing value.
fn row(line: &str, arity: usize) -> Result<Row, String> {
    let row: Row = split(line, ',').into_iter().map(|cell| (cell.trim() != "?").then(|| unescaped(cell))).collect();
    if row.len() == arity {
        Ok(row)
    } else {
        Err(format!("this tuple has {} values and its relation has {arity}", row.len()))
    }
}

/// Splits at each separator that no backslash escapes.
fn split(text: &str, separator: char) -> Vec<&str> {
    let mut is_escaped = false;
    text.split(|c| {
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        is_escaped = c == '\\' && !was_escaped;
        c == separator && !was_escaped
    })
    .collect()
}

fn unescaped(text: &str) -> String {
    let mut chars = text.trim().chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) })).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn keys_theory_constants_continuous_types_and_test_cases() {
        let text = "*L: *[], a\\,b,\n c.\n#M: c, d. | shares c\nSize: continuous.\n\nbig(L)\nc\n;\n[]\n.\n*size(M,Size) #-\nd, 1.5\na\\,b, ?\n.\n\nbig\nd: -\n.\n";
        let mut problem = Problem::default();
        read(text, "x.d", &mut problem).unwrap();
        assert_eq!(problem.targets, [("big".to_owned(), 1)]);
        assert_eq!(problem.constants, [("M".to_owned(), vec!["[]".to_owned()])].into());
        assert_eq!(problem.modes[1].arguments, [('+', Some("M".to_owned())), ('-', Some("Size".to_owned()))]);
        assert_eq!(problem.facts[&("size".to_owned(), 2)].rows[1], [Some("a,b".to_owned()), None]);
        assert_eq!((problem.examples.len(), problem.continuous.len(), problem.unsupported.len()), (2, 1, 1));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn junk_is_read_or_refused_at_a_line(text in r"(T: a, b\.\n)?([Tab*#(),.:;|\\/+é-]{0,8}\n){0,6}") {
            if let Err(error) = read(&text, "x.d", &mut Problem::default()) {
                prop_assert!(error.message.starts_with("x.d:"));
            }
        }
    }
}
