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
    pub parameters: BTreeMap<String, Value>,
    pub gates: Vec<Gate>,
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
    pub(crate) fn parameter(&self, name: &str) -> Result<Value> {
        let value = self
            .parameters
            .get(name)
            .map(ValueRef::from)
            .ok_or_else(|| {
                ErrorKind::Parameter.error(format!(
                    "the parameter `${name}` has no value; give one, as with `--param {name}=…`"
                ))
            })?;
        value.check().map(|()| value.to_value())
    }
}

/// The names that a store defines.
pub trait Catalog {
    /// The text of a module.
    fn module(&self, name: &str) -> Result<Option<String>>;

    fn definition(&self, space: &SpaceName, name: &str) -> Result<Option<Definition>>;

    /// The names of the tables and views.
    fn tables(&self, space: &SpaceName) -> Result<Vec<String>>;

    /// Whether the query can meet nothing but single values under this attribute, or under any.
    fn has_only_registers(&self, space: &SpaceName, attribute: Option<&Value>) -> Result<bool>;
}
