//! All the settings of a job. [`Options`] and [`Algorithm`] are released and cannot grow, so later ones are beside them.

use std::collections::BTreeMap;

use hornet_logic::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::settings::{fill, variant};
use crate::{Algorithm, Options};

/// Settings as they were given.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Choices {
    /// Those of the first release.
    pub options: Options,
    /// The learner, if it is none that `options` can name.
    pub ensemble: Option<Ensemble>,
    /// Whether rules may have aggregates.
    pub aggregates: Option<bool>,
    /// How cross-validation makes its folds.
    pub split: Option<Folding>,
    /// The column of the target's table whose rows a fold keeps together.
    pub group: Option<String>,
}

/// A learner whose rules make one prediction together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ensemble {
    /// A sum of weighted rules.
    Boost,
    /// The leaves of a decision tree.
    Tree,
}

/// A way to make folds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Folding {
    /// Each class is dealt out by the seed.
    #[default]
    Random,
    /// Each fold is a period of the cutoffs, and is predicted from the periods before it.
    Time,
    /// Groups of examples are dealt out.
    Groups,
}

/// The names of the flags that [`Options`] lacks.
pub(crate) const LATER: [&str; 3] = ["aggregates", "split", "group"];

impl Choices {
    /// Reads them from the names of flags, without their dashes, and their values.
    pub fn from_flags(flags: &BTreeMap<String, String>) -> Result<Self> {
        let (mut choices, mut rest) = (Self::default(), BTreeMap::new());
        for (name, text) in flags {
            let taken = match name.as_str() {
                "algorithm" if variant::<Ensemble>(text).is_ok() => fill(&mut choices.ensemble, text, variant),
                "algorithm" if let Err(cause) = variant::<Algorithm>(text) => {
                    Err(Error::input(format!("invalid value `{text}`: {cause}, `boost`, `tree`")))
                }
                "aggregates" => fill(&mut choices.aggregates, text, str::parse),
                "split" => fill(&mut choices.split, text, variant),
                "group" => fill(&mut choices.group, text, str::parse),
                _ => Ok(_ = rest.insert(name.clone(), text.clone())),
            };
            taken.map_err(|error| error.at(format!("--{name}")))?;
        }
        if choices.group.is_some() && choices.split.is_some_and(|split| split != Folding::Groups) {
            return Err(Error::input("--group goes with --split groups"));
        }
        Ok(Self { options: Options::from_flags(&rest)?, ..choices })
    }

    /// Those that are set, as [`Choices::from_flags`] reads them.
    pub fn to_flags(&self) -> BTreeMap<String, String> {
        let text = |(name, value): (String, toml::Value)| {
            (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        };
        self.later().into_iter().map(text).chain(self.options.to_flags()).collect()
    }

    /// These, with `others` for those left out.
    pub fn or(&self, others: &Self) -> Result<Self> {
        self.options.settings()?;
        Self::from_flags(&others.to_flags().into_iter().chain(self.to_flags()).collect())
    }

    fn later(&self) -> toml::Table {
        let Self { options: _, ensemble, aggregates, split, group } = self;
        let values = [
            toml::Value::try_from(ensemble),
            toml::Value::try_from(aggregates),
            toml::Value::try_from(split),
            toml::Value::try_from(group),
        ];
        let names = ["algorithm"].into_iter().chain(LATER);
        names.zip(values).filter_map(|(name, value)| Some((name.to_owned(), value.ok()?))).collect()
    }
}

impl From<Options> for Choices {
    fn from(options: Options) -> Self {
        Self { options, ..Self::default() }
    }
}

impl std::fmt::Display for Ensemble {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl Serialize for Choices {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut table = toml::Table::try_from(&self.options).map_err(serde::ser::Error::custom)?;
        table.extend(self.later());
        table.serialize(serializer)
    }
}

/// As a task's `[search]` table has them. Its keys may be spelled as the flags are, with hyphens.
impl<'de> Deserialize<'de> for Choices {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (mut later, mut rest) = (BTreeMap::new(), toml::Table::new());
        for (key, value) in toml::Table::deserialize(deserializer)? {
            let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            if LATER.contains(&key.as_str()) || key == "algorithm" && variant::<Ensemble>(&text).is_ok() {
                later.insert(key, text);
            } else {
                rest.insert(key.replace('-', "_"), value);
            }
        }
        let options = rest.try_into().map_err(|cause: toml::de::Error| cause.to_string().trim().replace('\n', " "));
        Ok(Self {
            options: options.map_err(serde::de::Error::custom)?,
            ..Self::from_flags(&later).map_err(serde::de::Error::custom)?
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_survive_flags_and_a_task_and_a_flag_names_the_learner_over_the_task() {
        let task: Choices =
            toml::from_str("algorithm = 'boost'\naggregates = false\ngroup = 'a b'\nmax-rules = 7").unwrap();
        assert_eq!(
            (task.ensemble, task.aggregates, task.options.max_rules),
            (Some(Ensemble::Boost), Some(false), Some(7))
        );
        assert_eq!(Choices::from_flags(&task.to_flags()).as_ref(), Ok(&task));
        assert_eq!(toml::from_str::<Choices>(&toml::to_string(&task).unwrap()).as_ref(), Ok(&task));
        let flags = Choices::from_flags(&[("algorithm".to_owned(), "foil".to_owned())].into()).unwrap();
        assert_eq!(flags.or(&task).map(|both| (both.ensemble, both.aggregates)), Ok((None, Some(false))));
    }

    #[test]
    fn an_unknown_algorithm_is_refused_with_the_names_of_all() {
        let error = Choices::from_flags(&[("algorithm".to_owned(), "forest".to_owned())].into()).unwrap_err();
        assert!(error.message.starts_with("--algorithm: invalid value `forest`"), "{error}");
        assert!(["`foil`", "`boost`", "`tree`"].iter().all(|name| error.message.contains(name)), "{error}");
    }
}
