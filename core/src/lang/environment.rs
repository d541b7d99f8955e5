//! What a program is compiled with: its caller's settings, and the names that a store defines.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::builtins::{CustomAggregate, CustomFunction};
use crate::error::quote;
use crate::model::{Value, ValueRef};
use crate::program::{Gate, SpaceName};
use crate::schema::Definition;
use crate::{Error, ErrorKind, Result};

/// The language of a query. It parses from `logic`, `sql` or `edn`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Language {
    /// PomoLogic.
    #[default]
    Logic,
    /// SQL, which needs the cargo feature `sql`.
    Sql,
    /// `[:find … :where …]`, which needs the cargo feature `edn`.
    Edn,
}

impl Language {
    /// The error for a language that this build leaves out.
    #[cfg(not(all(feature = "sql", feature = "edn")))]
    pub(super) fn missing_feature(self) -> Error {
        let feature = format!("{self:?}").to_lowercase();
        let message = format!("this build of PomoDB lacks the feature `{feature}`");
        ErrorKind::Unsupported.error(message)
    }
}

impl FromStr for Language {
    type Err = Error;

    fn from_str(name: &str) -> Result<Language> {
        match name {
            "logic" => Ok(Language::Logic),
            "sql" => Ok(Language::Sql),
            "edn" => Ok(Language::Edn),
            _ => Err(ErrorKind::Resolution.error(format!(
                "there is no language {}; use logic, sql or edn",
                quote(name)
            ))),
        }
    }
}

/// What the caller supplies to a program.
#[derive(Clone, Default)]
pub struct Environment {
    pub language: Language,
    /// The value of each `$name`, by the name without its `$`.
    pub parameters: BTreeMap<String, Value>,
    /// The gates that the caller opens.
    pub gates: Vec<Gate>,
    /// The application's functions and aggregates, which hide built-in ones of the same name.
    pub functions: BTreeMap<String, CustomFunction>,
    pub aggregates: BTreeMap<String, CustomAggregate>,
    /// Relations to compute besides the query.
    pub sinks: Vec<String>,
    /// Evaluates the library's rules where the store has an index for them. For tests.
    pub without_shortcuts: bool,
}

impl std::fmt::Debug for Environment {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Environment")
            .field("parameters", &self.parameters)
            .finish_non_exhaustive()
    }
}

impl Environment {
    /// The value of a parameter, which must be one that a fact could hold.
    pub(crate) fn parameter(&self, name: &str) -> Result<Value> {
        let Some(value) = self.parameters.get(name) else {
            let message = format!(
                "the parameter `${name}` has no value; give one, as with `--param {name}=…`"
            );
            return Err(ErrorKind::Parameter.error(message));
        };
        let value = ValueRef::from(value);
        value.check()?;
        // Unlike a clone, this turns -0.0 into 0.0.
        Ok(value.to_value())
    }
}

/// The names that a store defines.
pub trait Catalog {
    /// The text of a module.
    fn module(&self, name: &str) -> Result<Option<String>>;

    /// The table or view with this name.
    fn definition(&self, space: &SpaceName, name: &str) -> Result<Option<Definition>>;

    /// The names of the tables and views.
    fn tables(&self, space: &SpaceName) -> Result<Vec<String>>;

    /// Whether the query can meet only single values under this attribute, and no sets, counters,
    /// lists or text. Without an attribute, the question is about all of them.
    fn has_only_registers(&self, space: &SpaceName, attribute: Option<&Value>) -> Result<bool>;
}
