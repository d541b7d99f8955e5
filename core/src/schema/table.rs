//! A table's columns and key, and the checks of a value against them.

use super::{ColumnType, join_key};
use crate::builtins::text_of;
use crate::crdt::layout::NESTED_PREFIX;
use crate::error::{quote, suggestion};
use crate::model::Value;
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub name: String,
    /// The names of the key's columns. There is at least one, and each is among `columns`.
    pub key: Vec<String>,
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// Columns are sorted by this, and then by name.
    pub order: i64,
    /// Also the attribute that holds the column's values.
    pub name: String,
    /// More attributes that do: the same name in other cases, from devices that were apart.
    pub other_spellings: Vec<String>,
    pub of: ColumnType,
    /// Whether it is NOT NULL. The columns of the key need a value whatever this says.
    pub required: bool,
    /// What a row without a value shows. It is filled in on reading, and never stored in a row.
    pub default: Option<Value>,
}

impl Table {
    /// What the names of its rows start with.
    pub fn prefix(&self) -> String {
        format!("{}/", self.name)
    }

    /// The name of the row with this key.
    pub fn entity(&self, key: &[Value]) -> Result<String> {
        let parts: Vec<String> = key
            .iter()
            .map(|value| text_of(value.into()))
            .collect::<Result<_>>()?;
        Ok(self.prefix() + &join_key(&parts))
    }

    /// The column with exactly this spelling, and so the one whose values this attribute holds.
    pub fn exact(&self, name: &str) -> Option<&Column> {
        let is_it = |column: &&Column| column.spellings().any(|spelling| spelling == name);
        self.columns.iter().find(is_it)
    }

    /// The column whose value says that a row exists.
    pub fn first_key(&self) -> &Column {
        self.exact(&self.key[0])
            .expect("the key is among the columns")
    }

    /// The column that a user means by this name, in whatever case.
    pub fn column(&self, name: &str) -> Result<&Column> {
        let matches = |column: &&Column| column.name.eq_ignore_ascii_case(name);
        if let Some(column) = self.columns.iter().find(matches) {
            return Ok(column);
        }
        let hint = suggestion(name, self.columns.iter().map(|column| column.name.as_str()));
        Err(ErrorKind::Schema.error(format!(
            "the table `{}` has no column {}{hint}",
            self.name,
            quote(name)
        )))
    }

    /// Whether every row must be given a value in this column.
    pub fn needs(&self, column: &Column) -> bool {
        self.key.contains(&column.name) || (column.required && column.default.is_none())
    }

    /// An error about a column. `problem` ends the sentence, as in "needs a value".
    pub fn refusal(&self, column: &Column, problem: impl std::fmt::Display) -> Error {
        ErrorKind::Schema.error(format!(
            "the column {} of the table `{}` {problem}",
            quote(&column.name),
            self.name
        ))
    }

    /// The value as the column holds it, or else a refusal.
    pub fn fit(&self, column: &Column, value: &Value) -> Result<Value> {
        column
            .of
            .fit(value)
            .ok_or_else(|| self.misfit(column, value))
    }

    /// [`fit`](Table::fit) for SQL and imports, which also write booleans as 0 and 1, and CIDs as
    /// text.
    pub fn convert(&self, column: &Column, value: &Value) -> Result<Value> {
        match (column.of, value) {
            (ColumnType::Boolean, Value::Integer(bit @ (0 | 1))) => Ok((*bit == 1).into()),
            (ColumnType::Cid, Value::String(text)) if let Ok(cid) = text.parse() => {
                Ok(Value::Cid(cid))
            }
            _ => self.fit(column, value),
        }
    }

    /// The error for a value that the column's type does not take.
    pub fn misfit(&self, column: &Column, value: &Value) -> Error {
        let found = match value {
            Value::String(text) if text.starts_with(NESTED_PREFIX) => "an object".to_owned(),
            Value::String(text) => format!("the text {}", quote(text)),
            Value::Bytes(_) => "a blob".to_owned(),
            other => format!("the {} {other}", ColumnType::of(other).name()),
        };
        let type_name = column.of.name();
        self.refusal(
            column,
            format_args!("has the type {type_name}, so it cannot hold {found}"),
        )
    }
}
