//! What `init` tells a person of the tables.

use std::collections::BTreeMap;
use std::fmt;

use hornet_logic::Error;

/// The tables, joins and times that were found, and all that was left out.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct Account {
    pub(super) examples: String,
    pub(super) tables: Vec<String>,
    pub(super) joins: Vec<String>,
    pub(super) times: Vec<String>,
    /// The tables that have no time, and the dates that are hidden where they are after the cutoff.
    pub(super) timeless: Vec<String>,
    pub(super) hidden: Vec<String>,
    /// By the reason, what was left out for it.
    left_out: BTreeMap<String, Vec<String>>,
    /// Of a label whose two classes are learned as a target, the negative and the positive one.
    pub two_classes: Option<[String; 2]>,
    /// What may well make the rules wrong.
    pub warnings: Vec<String>,
}

impl Account {
    pub(super) fn leave_out(&mut self, name: String, reason: impl Into<String>) {
        self.left_out.entry(reason.into()).or_default().push(name);
    }

    pub(super) fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    /// What was left out, with one line for each reason.
    pub fn left_out(&self) -> Vec<String> {
        let line = |(reason, names): (&String, &Vec<String>)| match &names[..] {
            [name] => format!("{name} {reason}"),
            _ => format!("{}: each {reason}", names.join(", ")),
        };
        self.left_out.iter().map(line).collect()
    }

    /// Adds to an error about a name why something of that name was left out.
    pub(super) fn explain(&self, error: Error) -> Error {
        let unknown = error.message.split('`').nth(1).unwrap_or_default().to_lowercase();
        let is_it = |name: &&String| name.to_lowercase().split('.').any(|part| part == unknown);
        match self.left_out.iter().find_map(|(reason, names)| Some((names.iter().find(is_it)?, reason))) {
            Some((name, reason)) => Error { message: format!("{error} ({name} {reason})"), ..error },
            None => error,
        }
    }
}

/// All but the warnings.
impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let left_out = self.left_out();
        let lists = [
            ("no time, so rules see all rows", &self.timeless),
            ("hidden where they are after the cutoff, unless --use says that they are known beforehand", &self.hidden),
        ];
        let lists = lists
            .into_iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(title, names)| format!("{title}: {}", names.join(", ")));
        let times = Vec::from_iter(self.times.iter().cloned().chain(lists));
        for (title, lines) in
            [("tables", &self.tables), ("joins", &self.joins), ("times", &times), ("left out", &left_out)]
        {
            if !lines.is_empty() {
                writeln!(f, "{title}:")?;
                lines.iter().try_for_each(|line| writeln!(f, "  {}", line.replace(char::is_control, " ")))?;
            }
        }
        write!(f, "examples: {}", self.examples.replace(char::is_control, " "))
    }
}
