//! What the cells of a column show of its spelling. A spelling is chosen for the whole column, never
//! for one cell, and only if every cell allows it.

use hornet_logic::{Error, Result, canonical_integer};

use super::spelling::{CURRENCIES, date};
use super::{DateOrder, Decimal, Dialect, FIRST_YEAR, Spelling};

/// What may stand for a missing value.
pub(crate) const MISSING: [&str; 14] =
    ["", "?", "NA", "#N/A", "N/A", "n/a", "-", "NULL", "null", "\\N", "None", "<NA>", "NaT", "NaN"];

/// The places of the spellings in [`Profile::spellings`].
const INTEGER: usize = 0;
const POINT: usize = 1;
const COMMA: usize = 2;
const DAY_FIRST: usize = 3;
const MONTH_FIRST: usize = 4;
const CLOCK: usize = 5;
const SPELLINGS: usize = 6;

/// A cell that an error can point to.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Witness {
    line: u64,
    text: String,
}

/// What the cells of a column have shown so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Profile {
    /// For each spelling, the first cell that rules it out. A setting rules it out at line 0.
    against: [Option<Witness>; SPELLINGS],
    /// The first cell that the two decimal marks, or the two date orders, read differently.
    ambiguous: Option<Witness>,
    /// Where `;` parts the cells, `1.234` may well be a thousand.
    semicolons: bool,
    first_year: u16,
    /// The first cell that is digits with a leading zero.
    pub(crate) padded: Option<Witness>,
    /// The length of the shortest cell, if there is one.
    pub(crate) shortest: Option<usize>,
    /// Whether a number has a currency sign or separators.
    pub(crate) is_formatted: bool,
    /// Whether a cell is more digits than an integer holds.
    pub(crate) has_long_digits: bool,
    /// Whether a cell has spaces around it, which are not read.
    pub(crate) has_spaces: bool,
    /// Whether a time has an offset.
    pub(crate) is_zoned: bool,
    /// Whether a date does not begin with its year.
    is_year_last: bool,
    currency: Option<char>,
    /// The first year of two digits that is as likely to be in the last century as in this one.
    doubtful_year: Option<Witness>,
    /// The first of each of the words that may stand for a missing value.
    missing: Vec<Witness>,
    without_missing: Option<Box<Profile>>,
}

impl Profile {
    pub(crate) fn new(dialect: &Dialect, delimiter: u8) -> Self {
        let first_year = dialect.first_year.unwrap_or(FIRST_YEAR);
        Self { semicolons: delimiter == b';', first_year, ..Self::default() }.with(dialect)
    }

    /// This profile without the spellings that some settings rule out.
    fn with(mut self, dialect: &Dialect) -> Self {
        let spellings = self.spellings();
        for (against, spelling) in self.against.iter_mut().zip(spellings) {
            let is_excluded = match spelling {
                Spelling::Number(mark) => dialect.decimal.is_some_and(|set| set != mark),
                Spelling::Date(order, _) => dialect.dates.is_some_and(|set| set != order),
                _ => false,
            };
            if is_excluded {
                against.get_or_insert(Witness { line: 0, text: String::new() });
            }
        }
        self
    }

    fn spellings(&self) -> [Spelling; SPELLINGS] {
        [
            Spelling::Integer,
            Spelling::Number(Decimal::Point),
            Spelling::Number(Decimal::Comma),
            Spelling::Date(DateOrder::Dmy, self.first_year),
            Spelling::Date(DateOrder::Mdy, self.first_year),
            Spelling::Clock,
        ]
    }

    pub(crate) fn observe(&mut self, cell: &str, line: u64) {
        if cell.starts_with(|first: char| first.is_ascii_digit()) || !MISSING.contains(&cell) {
            self.observe_value(cell, line);
        } else if self.missing.iter().all(|word| word.text != cell) {
            self.missing.push(Witness { line, text: cell.to_owned() });
        }
    }

    /// Ends the observing. From here on it takes the words for a missing value as any other text.
    pub(crate) fn finish(&mut self) {
        if !self.missing.is_empty() {
            let without_missing = Box::new(self.clone());
            self.missing.clone().iter().for_each(|word| self.observe_value(&word.text, word.line));
            self.without_missing = Some(without_missing);
        }
    }

    fn observe_value(&mut self, cell: &str, line: u64) {
        let witness = || Witness { line, text: cell.chars().take(60).collect() };
        if cell.is_empty() {
            self.against[INTEGER].get_or_insert_with(witness);
            return;
        }
        self.shortest = Some(self.shortest.map_or(cell.len(), |shortest| shortest.min(cell.len())));
        if canonical_integer(cell).is_some() {
            self.against[DAY_FIRST..].iter_mut().for_each(|against| _ = against.get_or_insert_with(witness));
            return;
        }
        if cell.bytes().all(|byte| byte.is_ascii_digit()) {
            match cell.starts_with('0') {
                true => _ = self.padded.get_or_insert_with(witness),
                false => self.has_long_digits = true,
            }
        }
        let spellings = self.spellings();
        let mut values: [_; SPELLINGS] =
            std::array::from_fn(|i| self.allows(i).then(|| spellings[i].standard(cell)).flatten());
        if values[POINT].is_some() || values[COMMA].is_some() {
            let sign = cell.chars().find(|c| CURRENCIES.contains(c));
            // Amounts in two currencies are not one kind of number.
            if sign.is_some_and(|sign| *self.currency.get_or_insert(sign) != sign) {
                (values[POINT], values[COMMA]) = (None, None);
            }
            self.is_formatted |= cell.trim().parse::<f64>().is_err();
        }
        let order = [(DAY_FIRST, DateOrder::Dmy), (MONTH_FIRST, DateOrder::Mdy)]
            .into_iter()
            .find(|(at, _)| values[*at].is_some());
        if let Some(date) = order.and_then(|(_, order)| date(cell.trim(), order, self.first_year)) {
            self.is_zoned |= date.has_offset;
            self.is_year_last |= !cell.trim().bytes().take(4).all(|byte| byte.is_ascii_digit());
            if date.short_year.is_some_and(|year| (30..69).contains(&year)) {
                self.doubtful_year.get_or_insert_with(witness);
            }
        }
        for (against, _) in self.against.iter_mut().zip(&values).filter(|(_, value)| value.is_none()) {
            against.get_or_insert_with(witness);
        }
        let differ = |i: usize| matches!((&values[i], &values[i + 1]), (Some(one), Some(other)) if one != other);
        if differ(POINT) || differ(DAY_FIRST) {
            self.ambiguous.get_or_insert_with(witness);
        }
    }

    fn allows(&self, spelling: usize) -> bool {
        self.against[spelling].is_none()
    }

    /// The profile of the cells other than the words for a missing value.
    pub(crate) fn without_missing(&self) -> &Self {
        self.without_missing.as_deref().unwrap_or(self)
    }

    /// The words for a missing value that the column has.
    pub(crate) fn missing_words(&self) -> impl Iterator<Item = &str> {
        self.missing.iter().map(|word| word.text.as_str())
    }

    pub(super) fn doubtful_year(&self) -> Option<&Witness> {
        self.doubtful_year.as_ref().filter(|_| self.allows(DAY_FIRST) || self.allows(MONTH_FIRST))
    }

    /// The settings that would read other cells as these are read, if these leave one way only and it is not the usual.
    pub(crate) fn settings(&self) -> Dialect {
        let only = |one: usize, other: usize| self.allows(one) && !self.allows(other);
        let decimal = [(POINT, COMMA, Decimal::Point), (COMMA, POINT, Decimal::Comma)];
        let dates = [(DAY_FIRST, MONTH_FIRST, DateOrder::Dmy), (MONTH_FIRST, DAY_FIRST, DateOrder::Mdy)];
        Dialect {
            decimal: decimal
                .into_iter()
                .find(|&(one, other, _)| self.is_formatted && only(one, other))
                .map(|(.., mark)| mark),
            dates: dates
                .into_iter()
                .find(|&(one, other, _)| self.is_year_last && only(one, other))
                .map(|(.., order)| order),
            ..Dialect::default()
        }
    }

    /// This profile with some settings deciding between the two ways in which its cells can be read.
    pub(crate) fn decided_by(&self, settings: &Dialect) -> Self {
        let is_open =
            self.ambiguous.is_some() && [POINT, DAY_FIRST].iter().any(|&one| self.allows(one) && self.allows(one + 1));
        let without_missing = self.without_missing.as_ref().map(|profile| Box::new(profile.decided_by(settings)));
        Self { without_missing, ..if is_open { self.clone().with(settings) } else { self.clone() } }
    }

    /// Whether its cells are numbers or dates that can be read in two ways, and no way is to be assumed.
    pub(crate) fn is_ambiguous(&self) -> bool {
        (POINT..CLOCK).any(|spelling| self.allows(spelling)) && self.as_number().is_err()
    }

    /// The first cell that is not an integer.
    pub(crate) fn not_an_integer(&self) -> Option<&Witness> {
        self.against[INTEGER].as_ref()
    }

    /// The spelling of a column of keys or constants. Digits that are not a plain integer, such as
    /// `007` or `1.10`, stay as they are, and so does an amount of money.
    pub(crate) fn as_key(&self) -> Result<Spelling> {
        match self.against.each_ref().map(Option::is_none) {
            [true, ..] => Ok(Spelling::Integer),
            _ if self.shortest.is_none() || self.currency.is_some() => Ok(Spelling::Text),
            [_, false, true, ..] => Ok(Spelling::Number(Decimal::Comma)),
            [.., false, false, _] => Ok(Spelling::Text),
            _ => self.as_date(),
        }
    }

    /// The spelling of a column of numbers or dates.
    pub(crate) fn as_number(&self) -> Result<Spelling> {
        match (self.against.each_ref().map(Option::is_none), &self.ambiguous) {
            ([_, true, true, ..], Some(cell)) if self.semicolons || cell.text.contains(',') => {
                Err(Error::input(format!(
                    "{cell} could have a decimal mark or a thousands separator; set csv.decimal (or --decimal) to \".\" or \",\""
                )))
            }
            ([_, true, ..], _) => Ok(Spelling::Number(Decimal::Point)),
            ([_, _, true, ..], _) => Ok(Spelling::Number(Decimal::Comma)),
            ([.., false, false, true], _) => Ok(Spelling::Clock),
            ([.., false, false, false], _) => {
                let last = self.against[POINT..].iter().flatten().max_by_key(|cell| cell.line).map(Witness::to_string);
                Err(Error::input(format!(
                    "{} is not a number or a date like the cells above it; if it means \"missing\", list it in csv.null or give it to --null",
                    last.unwrap_or_default()
                )))
            }
            _ => self.as_date(),
        }
    }

    fn as_date(&self) -> Result<Spelling> {
        match (self.allows(DAY_FIRST), self.allows(MONTH_FIRST), &self.ambiguous) {
            (true, true, Some(cell)) => Err(Error::input(format!(
                "{cell} could begin with the day or the month; set csv.dates (or --dates) to \"dmy\" or \"mdy\""
            ))),
            (true, ..) => Ok(self.spellings()[DAY_FIRST]),
            _ => Ok(self.spellings()[MONTH_FIRST]),
        }
    }
}

impl std::fmt::Display for Witness {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "`{}` on line {}", self.text, self.line)
    }
}
