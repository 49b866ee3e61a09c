//! The settings of a search.

use hornet_data::{Choices, Options};
use hornet_logic::Result;

/// The algorithm, its limits, and the threads and memory of any job.
///
/// ```
/// use hornet_api::Settings;
///
/// let settings = Settings::new().with("algorithm", "boost")?.with("time-limit", "30s")?;
/// assert!(settings.with("max-rule", 5).unwrap_err().message.contains("did you mean --max-rules"));
/// # Ok::<(), hornet_api::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Settings(pub(crate) Choices);

impl Settings {
    /// The defaults, or what a task file's `[search]` table says.
    pub fn new() -> Self {
        Self::default()
    }

    /// These, with the value of one of the flags of `hornet learn`, which is named without its dashes.
    pub fn with(self, name: &str, value: impl ToString) -> Result<Self> {
        Choices::from_flags(&[(name.to_owned(), value.to_string())].into())?.or(&self.0).map(Self)
    }
}

#[doc(hidden)]
impl From<Choices> for Settings {
    fn from(choices: Choices) -> Self {
        Self(choices)
    }
}

#[doc(hidden)]
impl From<Options> for Settings {
    fn from(options: Options) -> Self {
        Self(options.into())
    }
}
