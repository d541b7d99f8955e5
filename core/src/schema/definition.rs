//! How a table or view is stored: as registers of the entity `pomo/table/NAME`.
//!
//! ```text
//! CREATE TABLE parts (name TEXT PRIMARY KEY, grams INTEGER NOT NULL DEFAULT 5)
//!
//! attribute            value
//! pomo/table           ["table","name"]        the kind, then the columns of the key
//! pomo/column/name     [1,"text",false]        the order, the type, and whether it is required,
//! pomo/column/grams    [2,"integer",true,5]    then the default if there is one
//! ```
//!
//! A view has only the first register, which holds `"view"` and the text of its statement.
//!
//! Each column has a register of its own so that, when two devices add different columns while
//! apart, the table ends up with both. Any peer can write these registers, so reading them never
//! fails: what is malformed is passed over.

use std::sync::Arc;

use super::{Column, ColumnType, Table, spellings};
use crate::model::json::ENTITY_KEY;
use crate::model::parts::{pack, unpack};
use crate::model::{Value, ValueRef};

/// What the name of a schema's entity starts with.
pub const SCHEMA_PREFIX: &str = "pomo/table/";
/// The attribute that says whether the schema is a table's or a view's.
pub const DEFINITION: &str = "pomo/table";
const COLUMN_PREFIX: &str = "pomo/column/";

const TABLE_KIND: &str = "table";
const VIEW_KIND: &str = "view";

#[derive(Clone, Debug)]
pub enum Definition {
    Table(Arc<Table>),
    /// The text of its `CREATE VIEW` statement.
    View(String),
}

impl Definition {
    /// Reads the registers of a schema's entity, given as attributes and values.
    pub fn read(name: &str, registers: &[(Value, Value)]) -> Option<Definition> {
        let (_, packed) = registers
            .iter()
            .find(|(attribute, _)| attribute.as_str() == Some(DEFINITION))?;
        let parts = unpack(packed.into())?;
        let parts: Vec<&str> = parts.iter().map(Value::as_str).collect::<Option<_>>()?;
        match parts[..] {
            [VIEW_KIND, text, ..] => Some(Definition::View(text.to_owned())),
            [TABLE_KIND, ref key @ ..] if !key.is_empty() => {
                let table = Table::read(name, key, registers)?;
                Some(Definition::Table(Arc::new(table)))
            }
            _ => None,
        }
    }

    /// The attributes and values that [`read`](Definition::read) takes.
    pub fn registers(&self) -> Vec<(Value, Value)> {
        match self {
            Definition::Table(table) => {
                let mut registers = vec![kind_register(TABLE_KIND, &table.key)];
                registers.extend(table.columns.iter().map(Column::register));
                registers
            }
            Definition::View(text) => vec![kind_register(VIEW_KIND, std::slice::from_ref(text))],
        }
    }
}

fn kind_register(kind: &str, details: &[String]) -> (Value, Value) {
    let mut parts = vec![ValueRef::String(kind)];
    parts.extend(details.iter().map(|detail| ValueRef::String(detail)));
    (DEFINITION.into(), pack(&parts).into())
}

impl Table {
    /// `None` if the key names a column that has no well-formed register.
    fn read(name: &str, key: &[&str], registers: &[(Value, Value)]) -> Option<Table> {
        let read = |(attribute, packed): &(Value, Value)| Column::read(attribute, packed);
        let mut columns = spellings::merge(registers.iter().filter_map(read).collect(), key);
        columns.sort_by(|left, right| left.rank().cmp(&right.rank()));
        let mut table = Table {
            name: name.to_owned(),
            key: Vec::new(),
            columns,
        };
        for spelling in key {
            let name = table.exact(spelling)?.name.clone();
            table.key.push(name);
        }
        Some(table)
    }
}

impl Column {
    /// Columns that were added concurrently have the same `order`, so their names break the tie.
    fn rank(&self) -> (i64, &str) {
        (self.order, &self.name)
    }

    fn read(attribute: &Value, packed: &Value) -> Option<Column> {
        let name = attribute.as_str()?.strip_prefix(COLUMN_PREFIX)?;
        // In queries this name means the row's entity.
        if name == ENTITY_KEY {
            return None;
        }
        let parts = unpack(packed.into())?;
        let [
            Value::Integer(order),
            Value::String(type_name),
            Value::Boolean(required),
            rest @ ..,
        ] = &parts[..]
        else {
            return None;
        };
        // A later version may know more types.
        let of = ColumnType::ALL
            .into_iter()
            .find(|known| known.name() == type_name)
            .unwrap_or(ColumnType::Any);
        Some(Column {
            order: *order,
            name: name.to_owned(),
            other_spellings: Vec::new(),
            of,
            required: *required,
            default: rest.first().cloned(),
        })
    }

    /// The attribute and value that store this column.
    pub fn register(&self) -> (Value, Value) {
        let mut parts = vec![
            ValueRef::Integer(self.order),
            ValueRef::String(self.of.name()),
            ValueRef::Boolean(self.required),
        ];
        if let Some(default) = &self.default {
            parts.push(default.into());
        }
        let attribute = format!("{COLUMN_PREFIX}{}", self.name);
        (attribute.into(), pack(&parts).into())
    }
}
