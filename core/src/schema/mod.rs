//! Tables: optional schemas over entities.
//!
//! The rows of the table `t` are the entities whose names start with `t/` and that have its key. Their columns
//! are ordinary attributes. The schema is registers of the entity `pomo/table/t`: one for the key, and one for
//! each column. So it syncs, has a history, and merges as registers do.

use std::sync::Arc;

use crate::builtins::text_of;
use crate::crdt::layout::NESTED_PREFIX;
use crate::error::{quote, suggestion};
use crate::model::json::ENTITY_KEY;
use crate::model::parts::{pack, unpack};
use crate::model::{Value, ValueRef};
use crate::{Error, ErrorKind, Result};

pub const SCHEMA_PREFIX: &str = "pomo/table/";
pub const DEFINITION: &str = "pomo/table";
const COLUMN_PREFIX: &str = "pomo/column/";
/// Qualifies the system views.
pub const SYSTEM: &str = "sys";

#[derive(Clone, Debug)]
pub enum Definition {
    Table(Arc<Table>),
    /// The text of its `CREATE VIEW` statement.
    View(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub name: String,
    /// Never empty, and each is one of the columns.
    pub key: Vec<String>,
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// Columns are sorted by this, and then by name.
    pub order: i64,
    pub name: String,
    pub of: ColumnType,
    pub required: bool,
    pub default: Option<Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnType {
    Any,
    Boolean,
    Integer,
    Real,
    Text,
    Blob,
    Cid,
    Counter,
    /// The generated key of a table that declares none.
    RowId,
}

impl ColumnType {
    pub const ALL: [ColumnType; 9] = {
        use ColumnType::*;
        [Any, Boolean, Integer, Real, Text, Blob, Cid, Counter, RowId]
    };

    pub fn name(self) -> &'static str {
        [
            "any", "boolean", "integer", "real", "text", "blob", "cid", "counter", "rowid",
        ][self as usize]
    }

    pub fn of(value: &Value) -> ColumnType {
        match value {
            Value::Boolean(_) => ColumnType::Boolean,
            Value::Integer(_) => ColumnType::Integer,
            Value::Double(_) => ColumnType::Real,
            Value::String(_) => ColumnType::Text,
            Value::Bytes(_) => ColumnType::Blob,
            Value::Cid(_) => ColumnType::Cid,
        }
    }

    /// The type of the values that such a column shows.
    pub fn shown(self) -> ColumnType {
        match self {
            ColumnType::Counter => ColumnType::Integer,
            ColumnType::RowId => ColumnType::Text,
            other => other,
        }
    }

    pub fn takes(self, value: &Value) -> bool {
        let is_object = value
            .as_str()
            .is_some_and(|text| text.starts_with(NESTED_PREFIX));
        self == ColumnType::Any || (self.shown() == ColumnType::of(value) && !is_object)
    }

    /// The value as such a column holds it: a number may change its type, if that loses nothing.
    pub fn fit(self, value: &Value) -> Option<Value> {
        let twin = ValueRef::from(value).numeric_twin().map(ValueRef::to_value);
        [Some(value.clone()), twin]
            .into_iter()
            .flatten()
            .find(|form| self.takes(form))
    }
}

/// Whether a table or view may have this name.
pub fn is_name(name: &str) -> bool {
    let is_letter =
        |letter: char| letter == '_' || (letter.is_alphanumeric() && !letter.is_uppercase());
    (1..=100).contains(&name.len())
        && name.chars().all(is_letter)
        && !["pomo", SYSTEM].contains(&name)
}

/// The name of the table that would hold this entity.
pub fn owner(entity: &[u8]) -> Option<&str> {
    std::str::from_utf8(entity)
        .ok()?
        .split_once('/')
        .map(|(name, _)| name)
        .filter(|name| is_name(name))
}

/// The parts of a key joined by `/`, escaped so that different keys stay different.
pub fn join_key(parts: &[impl AsRef<str>]) -> String {
    let escape = |part: &str| part.replace('%', "%25").replace('/', "%2F");
    match parts {
        [only] => only.as_ref().to_owned(),
        _ => parts
            .iter()
            .map(|part| escape(part.as_ref()))
            .collect::<Vec<_>>()
            .join("/"),
    }
}

impl Definition {
    /// Reads the registers of a schema's entity. Malformed ones are passed over.
    pub fn read(name: &str, registers: &[(Value, Value)]) -> Option<Definition> {
        let (_, packed) = registers
            .iter()
            .find(|(attribute, _)| attribute.as_str() == Some(DEFINITION))?;
        let parts = unpack(packed.into())?;
        let key = match parts
            .iter()
            .map(Value::as_str)
            .collect::<Option<Vec<_>>>()?[..]
        {
            ["view", text, ..] => return Some(Definition::View(text.to_owned())),
            ["table", ref key @ ..] if !key.is_empty() => {
                key.iter().map(|name| (*name).to_owned()).collect()
            }
            _ => return None,
        };
        let mut table = Table {
            name: name.to_owned(),
            key,
            columns: Vec::new(),
        };
        for column in registers
            .iter()
            .filter_map(|(attribute, packed)| Column::read(attribute, packed))
        {
            let place = |column: &Column| (column.order, column.name.clone());
            let position = table
                .columns
                .partition_point(|other| place(other) < place(&column));
            table.columns.insert(position, column);
        }
        let is_whole = table.key.iter().all(|name| table.exact(name).is_some());
        is_whole.then(|| Definition::Table(Arc::new(table)))
    }

    /// The attributes and values that [`read`](Definition::read) takes.
    pub fn registers(&self) -> Vec<(Value, Value)> {
        let (kind, parts, columns) = match self {
            Definition::Table(table) => ("table", &table.key[..], &table.columns[..]),
            Definition::View(text) => ("view", std::slice::from_ref(text), &[][..]),
        };
        let parts: Vec<_> = [kind]
            .into_iter()
            .chain(parts.iter().map(String::as_str))
            .map(ValueRef::String)
            .collect();
        [(DEFINITION.into(), pack(&parts).into())]
            .into_iter()
            .chain(columns.iter().map(Column::register))
            .collect()
    }
}

impl Column {
    fn read(attribute: &Value, packed: &Value) -> Option<Column> {
        let name = attribute
            .as_str()?
            .strip_prefix(COLUMN_PREFIX)
            .filter(|name| *name != ENTITY_KEY)?;
        let parts = unpack(packed.into())?;
        let [
            Value::Integer(order),
            Value::String(of),
            Value::Boolean(required),
            rest @ ..,
        ] = &parts[..]
        else {
            return None;
        };
        // A later version may know more types.
        let of = ColumnType::ALL
            .into_iter()
            .find(|known| known.name() == of)
            .unwrap_or(ColumnType::Any);
        Some(Column {
            order: *order,
            name: name.to_owned(),
            of,
            required: *required,
            default: rest.first().cloned(),
        })
    }

    pub fn register(&self) -> (Value, Value) {
        let mut parts = vec![
            ValueRef::Integer(self.order),
            ValueRef::String(self.of.name()),
            ValueRef::Boolean(self.required),
        ];
        parts.extend(self.default.as_ref().map(ValueRef::from));
        (
            format!("{COLUMN_PREFIX}{}", self.name).into(),
            pack(&parts).into(),
        )
    }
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

    /// The column that is this attribute.
    pub fn exact(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// The column that a user means by this name, in whatever case.
    pub fn column(&self, name: &str) -> Result<&Column> {
        let similar = || {
            self.columns
                .iter()
                .find(|column| column.name.eq_ignore_ascii_case(name))
        };
        self.exact(name).or_else(similar).ok_or_else(|| {
            let hint = suggestion(name, self.columns.iter().map(|column| column.name.as_str()));
            ErrorKind::Schema.error(format!(
                "the table `{}` has no column {}{hint}",
                self.name,
                quote(name)
            ))
        })
    }

    /// Whether every row must be given a value in this column.
    pub fn needs(&self, column: &Column) -> bool {
        self.key.contains(&column.name) || (column.required && column.default.is_none())
    }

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

    /// The same for SQL and imports, which also write booleans as 0 and 1, and CIDs as text.
    pub fn convert(&self, column: &Column, value: &Value) -> Result<Value> {
        match (column.of, value) {
            (ColumnType::Boolean, Value::Integer(bit @ (0 | 1))) => Ok((*bit == 1).into()),
            (ColumnType::Cid, Value::String(text)) if let Ok(cid) = text.parse() => {
                Ok(Value::Cid(cid))
            }
            _ => self.fit(column, value),
        }
    }

    pub fn misfit(&self, column: &Column, value: &Value) -> Error {
        let found = match value {
            Value::String(text) if text.starts_with(NESTED_PREFIX) => "an object".to_owned(),
            Value::String(text) => format!("the text {}", quote(text)),
            Value::Bytes(_) => "a blob".to_owned(),
            other => format!("the {} {other}", ColumnType::of(other).name()),
        };
        self.refusal(
            column,
            format_args!(
                "has the type {}, so it cannot hold {found}",
                column.of.name()
            ),
        )
    }
}
