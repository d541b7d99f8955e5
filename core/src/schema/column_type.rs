//! The types of columns, and which values each takes.

use crate::crdt::layout::NESTED_PREFIX;
use crate::model::{Value, ValueRef};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnType {
    /// Any single value. For an expression in a query, a type that is not known.
    Any,
    Boolean,
    Integer,
    Real,
    Text,
    Blob,
    Cid,
    /// An integer whose concurrent increments add up.
    Counter,
    /// The generated key of a table that declares none.
    RowId,
}

impl ColumnType {
    pub const ALL: [ColumnType; 9] = {
        use ColumnType::*;
        [Any, Boolean, Integer, Real, Text, Blob, Cid, Counter, RowId]
    };

    /// The name by which the type is stored in a schema, and shown in messages.
    pub fn name(self) -> &'static str {
        match self {
            ColumnType::Any => "any",
            ColumnType::Boolean => "boolean",
            ColumnType::Integer => "integer",
            ColumnType::Real => "real",
            ColumnType::Text => "text",
            ColumnType::Blob => "blob",
            ColumnType::Cid => "cid",
            ColumnType::Counter => "counter",
            ColumnType::RowId => "rowid",
        }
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

    /// Whether such a column can hold the value as it is.
    pub fn takes(self, value: &Value) -> bool {
        // A nested object is stored as a string that names its entity, which is not text to a user.
        let is_object = value
            .as_str()
            .is_some_and(|text| text.starts_with(NESTED_PREFIX));
        self == ColumnType::Any || (self.shown() == ColumnType::of(value) && !is_object)
    }

    /// The value as such a column holds it: a number may change its type, if that loses nothing.
    pub fn fit(self, value: &Value) -> Option<Value> {
        if self.takes(value) {
            return Some(value.clone());
        }
        let twin = ValueRef::from(value).numeric_twin()?.to_value();
        self.takes(&twin).then_some(twin)
    }
}
