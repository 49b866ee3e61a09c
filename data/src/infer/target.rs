//! The target: its table, its label, and the class of each row.

use std::collections::{BTreeSet, HashMap};

use hornet_logic::database::Predicts;
use hornet_logic::english::{singular, snake};
use hornet_logic::features::study::MAX_CLASSES;
use hornet_logic::{Error, Result};

use super::profile::{Column, Contents, Table};
use super::spots::{column_of, spot, table_named, unknown};
use super::{Hints, Question};
use crate::delimited::Spelling;

const FEW_CLASSES: usize = 10;

pub(super) struct Target {
    pub(super) table: usize,
    pub(super) label: Option<usize>,
    /// The labels of the positives. With none, the label is a constant in the head.
    pub(super) values: Vec<String>,
    /// The words in the label's text that mean no label.
    pub(super) unlabelled: Vec<String>,
    pub(super) predicts: Option<Predicts>,
    /// The negative and the positive class, if a label of two is learned as a target.
    pub(super) two_classes: Option<[String; 2]>,
    pub(super) cutoff: Option<usize>,
    /// The class of each row that was looked at, if it has one: 1 for a positive and 0 for a negative, or else its label's number.
    pub(super) classes: Vec<Option<usize>>,
}

impl Target {
    pub(super) fn parse(tables: &[Table], question: &Question, hints: &Hints) -> Result<Self> {
        let text = question.target.as_str();
        let guesses_missing = question.dialect.null.is_none() && !hints.has_literal_labels;
        let mut target = Self {
            table: 0,
            label: None,
            values: Vec::new(),
            unlabelled: Vec::new(),
            predicts: None,
            two_classes: None,
            cutoff: None,
            classes: Vec::new(),
        };
        if let Some(table) = table_named(tables, text).filter(|_| hints.label.is_none()) {
            return Ok(Self { table, ..target });
        }
        let (place, list) = text
            .split_once('=')
            .filter(|_| hints.label.is_none())
            .map_or((text, None), |(place, list)| (place, Some(list)));
        let (table, label) = match spot(tables, place) {
            // With one table, its name may be left out.
            Err(_) if tables.len() == 1 && (!place.contains('.') || column_of(tables, 0, place).is_ok()) => {
                column_of(tables, 0, place)?
            }
            found => found?,
        };
        let column = &tables[table].columns[label];
        let texts: Vec<Option<String>> = (0..tables[table].rows).map(|row| column.text(row)).collect();
        let known: BTreeSet<&str> = texts.iter().flatten().map(String::as_str).collect();
        let words =
            list.into_iter().flat_map(|list| if known.contains(list) { vec![list] } else { list.split(',').collect() });
        let value = |word: &str| match spellings(column, word).into_iter().find(|own| known.contains(own.as_str())) {
            Some(own) => Ok(own),
            None if !tables[table].is_whole() => Ok(word.to_owned()),
            None => Err(unknown(&format!("value of {place}"), word, known.iter().copied())),
        };
        (target.table, target.label, target.values) = (table, Some(label), words.map(value).collect::<Result<_>>()?);
        // `None` is a grade or a kind as often as it is Python's NULL.
        let means_missing =
            |word: &&String| (word.is_empty() || guesses_missing && *word != "None") && !target.values.contains(word);
        target.unlabelled = column.missing.iter().filter(means_missing).cloned().collect();
        let labels = || known.iter().copied().filter(|&label| !target.unlabelled.iter().any(|word| word == label));
        let has_constant = hints.head == Some(format!("{}_{}", singular(tables[table].name()), snake(&column.name)));
        target.predicts = hints.label.map(|stated| kind_of_label(column, labels().count(), stated)).transpose()?;
        if let (true, Some(Predicts::Class), &[one, other]) =
            (hints.has_two_classes_as_target, target.predicts, &Vec::from_iter(labels())[..])
        {
            let classes = negative_and_positive([one, other], &texts).map(str::to_owned);
            (target.predicts, target.values) = (None, vec![classes[1].clone()]);
            target.two_classes = Some(classes);
        }
        if target.predicts == Some(Predicts::Number) {
            // What gives away on which side of the median a number is gives much away.
            let numbers = Vec::from_iter(texts.iter().map(|text| text.as_deref()?.parse::<f64>().ok()));
            let mut sorted = Vec::from_iter(numbers.iter().flatten().copied());
            sorted.sort_by(f64::total_cmp);
            target.classes =
                numbers.iter().map(|number| number.map(|own| usize::from(own > sorted[sorted.len() / 2]))).collect();
            return Ok(target);
        }
        if list.is_none()
            && hints.label.is_none()
            && !has_constant
            && labels().all(|label| Spelling::Boolean.standard(label).is_some())
        {
            let is_true = |label: &&str| Spelling::Boolean.standard(label).is_some_and(|truth| truth == "true");
            target.values = labels().filter(is_true).map(str::to_owned).collect();
        }
        let class = |(number, label): (usize, &str)| {
            if target.values.is_empty() {
                number
            } else {
                usize::from(target.values.iter().any(|value| value == label))
            }
        };
        let classes: HashMap<&str, usize> = labels().zip(labels().enumerate().map(class)).collect();
        target.classes = texts.iter().map(|text| classes.get(text.as_deref()?).copied()).collect();
        Ok(target)
    }

    /// Refuses a label that parts no rows.
    pub(super) fn check(&self, table: &Table) -> Result<()> {
        let [negative, positive] = self.counts();
        let which = match self.label {
            _ if !table.is_whole() => return Ok(()),
            None if table.rows == 0 => "no",
            Some(_) if positive == 0 => "no",
            Some(_) if negative == 0 && !self.values.is_empty() => "every labelled",
            _ => return Ok(()),
        };
        Err(Error::input(format!("--target: {which} row of {} is positive", table.name())))
    }

    /// The negatives and the positives among the rows that were looked at.
    pub(super) fn counts(&self) -> [usize; 2] {
        let labelled = self.classes.iter().flatten();
        let negatives = labelled.clone().filter(|&&class| class == 0 && !self.values.is_empty()).count();
        [negatives, labelled.count() - negatives]
    }

    /// The examples, in words.
    pub(super) fn summary(&self, table: &Table) -> String {
        let Some(label) = self.label else {
            return format!("the {} rows of {}, and the closed world for negatives", table.all_rows, table.name());
        };
        let [negative, positive] = self.counts();
        let label = table.path(&[label]);
        let among = if table.is_whole() { String::new() } else { format!(", of the first {} rows", table.rows) };
        let words = table.columns[self.label.unwrap_or_default()]
            .read
            .null
            .iter()
            .chain(&self.unlabelled)
            .filter(|word| !word.is_empty());
        let words = words.map(|word| format!(" or `{word}`")).collect::<BTreeSet<_>>().into_iter().collect::<String>();
        let rest = match table.rows - negative - positive {
            0 => String::new(),
            rows => format!("; {rows} rows are no examples, since their label is empty{words}"),
        };
        let column = &table.columns[self.label.unwrap_or_default()];
        let is_near = |label: &String| {
            !self.values.contains(label)
                && self.values.iter().any(|value| value.trim().eq_ignore_ascii_case(label.trim()))
        };
        let near: BTreeSet<String> = (0..table.rows).filter_map(|row| column.text(row)).filter(is_near).collect();
        let rest =
            near.iter().fold(rest, |rest, label| format!("{rest}; `{label}` is negative unless --target lists it"));
        match &self.values[..] {
            [] if self.predicts == Some(Predicts::Number) => {
                format!(
                    "{positive} rows, whose {label} is a number{among}{rest}; --predict class would make each value a class"
                )
            }
            [] if self.predicts.is_some() => {
                let classes = self.classes.iter().flatten().max().map_or(0, |last| last + 1);
                let other = if column.contents == Contents::Integers {
                    "; --predict number would make it a quantity"
                } else {
                    ""
                };
                format!("{positive} rows, whose {label} is one of {classes} classes{among}{rest}{other}")
            }
            [] => format!("{positive} rows, each with its {label} as a constant in the head{among}{rest}"),
            values => format!(
                "{positive} positive, whose {label} is {}, and {negative} negative{among}{rest}",
                values.join(" or ")
            ),
        }
    }
}

/// The positive class is the one that means yes, or else the rarer, since rules describe it and the other is the rest.
fn negative_and_positive<'a>(mut classes: [&'a str; 2], labels: &[Option<String>]) -> [&'a str; 2] {
    let is_truth = classes.iter().all(|class| Spelling::Boolean.standard(class).is_some());
    classes.sort_by_key(|&class| {
        let is_yes = is_truth && Spelling::Boolean.standard(class).is_some_and(|truth| truth == "true");
        (is_yes, std::cmp::Reverse(labels.iter().flatten().filter(|label| *label == class).count()))
    });
    classes
}

/// Whole numbers with few values are taken for classes.
fn kind_of_label(column: &Column, values: usize, stated: Option<Predicts>) -> Result<Predicts> {
    let name = &column.name;
    let is_numeric = matches!(column.contents, Contents::Integers | Contents::Numbers);
    let guess = column.contents == Contents::Numbers && values > 2 || is_numeric && values > FEW_CLASSES;
    let stray = column
        .stray_text()
        .map(|cell| format!("; it has `{cell}`, which --null can make a missing value"))
        .unwrap_or_default();
    match stated.unwrap_or(if guess { Predicts::Number } else { Predicts::Class }) {
        _ if values < 2 => {
            Err(Error::input(format!("`{name}` has fewer than two values, so there is nothing to learn")))
        }
        _ if column.contents == Contents::Dates => {
            Err(Error::input(format!("`{name}` holds dates; predict a number of days instead")))
        }
        Predicts::Number if !is_numeric => Err(Error::input(format!("`{name}` does not hold numbers{stray}"))),
        Predicts::Class if values > MAX_CLASSES => Err(Error::input(format!(
            "`{name}` has {values} values, and a label has at most {MAX_CLASSES} classes{stray}"
        ))),
        kind => Ok(kind),
    }
}

/// The ways in which the column may hold what a person has typed.
fn spellings(column: &Column, word: &str) -> Vec<String> {
    let standard = match column.contents {
        Contents::Booleans => Spelling::Boolean.standard(word.trim()).map(Into::into),
        Contents::Dates => Spelling::Iso.standard(word).map(Into::into),
        _ => word.trim().parse::<f64>().ok().map(|number| number.to_string()),
    };
    [word.to_owned(), word.trim().to_owned()].into_iter().chain(standard).collect()
}
