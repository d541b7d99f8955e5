//! Reading an [`Operation`] from a JSON object. `docs/cli.md` gives the keys of each.

use std::collections::BTreeMap;
use std::str::FromStr;

use pomodb_core::error::quote;
use pomodb_core::model::{Cid, Document, Value};
use pomodb_core::{Error, ErrorKind, Result};

use super::operation::Operation;

/// Reads one kind of operation from its keys.
type Read = fn(&mut Fields) -> Result<Operation>;

/// Each value of the key `op`, and how to read the other keys.
const OPERATIONS: [(&str, Read); 15] = [
    ("set", |fields| {
        Ok(Operation::Set {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            value: fields.value("value")?,
        })
    }),
    ("unset", |fields| {
        Ok(Operation::Unset {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
        })
    }),
    ("delete", |fields| {
        Ok(Operation::Delete {
            entity: fields.entity("entity")?,
        })
    }),
    ("fact", |fields| {
        Ok(Operation::Fact {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            value: fields.value("value")?,
            causes: fields.causes()?,
        })
    }),
    ("add", |fields| {
        Ok(Operation::Add {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            element: fields.value("value")?,
        })
    }),
    ("remove", |fields| {
        Ok(Operation::Remove {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            element: fields.value("value")?,
        })
    }),
    ("incr", |fields| {
        Ok(Operation::Increment {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            amount: fields.integer("value")?,
        })
    }),
    ("splice", |fields| {
        Ok(Operation::Splice {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            index: fields.count("position")?,
            count: fields.count("delete")?,
            text: fields.text("value")?,
        })
    }),
    ("insert_item", |fields| {
        Ok(Operation::InsertItem {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            index: fields.count("position")?,
            item: fields.document("value")?,
        })
    }),
    ("remove_item", |fields| {
        Ok(Operation::RemoveItem {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            index: fields.count("position")?,
        })
    }),
    ("move_item", |fields| {
        Ok(Operation::MoveItem {
            entity: fields.entity("entity")?,
            attribute: fields.value("attribute")?,
            from: fields.count("position")?,
            to: fields.count("to")?,
        })
    }),
    ("move_node", |fields| {
        Ok(Operation::MoveNode {
            node: fields.entity("entity")?,
            parent: fields.entity("parent")?,
        })
    }),
    ("remove_node", |fields| {
        Ok(Operation::RemoveNode {
            node: fields.entity("entity")?,
        })
    }),
    ("put", |fields| {
        Ok(Operation::Put {
            entity: fields.entity("entity")?,
            document: fields.document("value")?,
            item_keys: fields.optional_names("item_key")?,
        })
    }),
    ("commit", |_| Ok(Operation::SplitEpoch)),
];

/// A key that the operation does not take is refused, since it is most likely a misspelt one.
impl FromStr for Operation {
    type Err = Error;

    fn from_str(json: &str) -> Result<Operation> {
        let mut fields = Fields::parse(json)?;
        let Some((_, read)) = OPERATIONS.iter().find(|(name, _)| *name == fields.op) else {
            return Err(ErrorKind::Operation.error(format!(
                "there is no operation {}; use {}",
                quote(&fields.op),
                OPERATIONS.map(|(name, _)| name).join(", ")
            )));
        };
        let operation = read(&mut fields)?;
        if let Some(key) = fields.unread.keys().next() {
            let op = quote(&fields.op);
            return Err(ErrorKind::Operation.error(format!("{op} takes no key {key}")));
        }
        Ok(operation)
    }
}

/// The members of an operation's object. Reading one takes it out.
struct Fields {
    /// The operation's name.
    op: String,
    unread: BTreeMap<Value, Document>,
}

impl Fields {
    fn parse(json: &str) -> Result<Fields> {
        let Document::Object(unread) = json.parse().map_err(malformed)? else {
            return Err(ErrorKind::Operation
                .error(r#"expected one JSON object on each line, such as {"op":"set",…}"#));
        };
        // Until its name has been read, errors call it this.
        let mut fields = Fields {
            op: "an operation".to_owned(),
            unread,
        };
        fields.op = fields.text("op")?;
        Ok(fields)
    }

    fn document(&mut self, key: &str) -> Result<Document> {
        self.unread.remove(&key.into()).ok_or_else(|| {
            ErrorKind::Operation.error(format!("{} needs the key {key:?}", quote(&self.op)))
        })
    }

    fn value(&mut self, key: &str) -> Result<Value> {
        let problem = match self.document(key)? {
            Document::Value(value) => return Ok(value),
            Document::Null => "null is not a value; unset the attribute instead",
            Document::List(_) => "an array is not a single value; use put or insert_item",
            Document::Object(_) => concat!(
                "an object is not a single value, but for ",
                r#"{"/":"bafy…"} and {"/":{"bytes":"…"}}; use put"#
            ),
        };
        Err(ErrorKind::InvalidValue.error(format!("in {key:?}: {problem}")))
    }

    fn text(&mut self, key: &str) -> Result<String> {
        match self.value(key)? {
            Value::String(text) => Ok(text),
            _ => Err(expected(key, "a string")),
        }
    }

    /// One name, an array of them, or without the key, none.
    fn optional_names(&mut self, key: &str) -> Result<Vec<String>> {
        let names = match self.unread.remove(&key.into()) {
            None => Vec::new(),
            Some(Document::List(names)) => names,
            Some(name) => vec![name],
        };
        let text = |name: &Document| Some(name.as_value()?.as_str()?.to_owned());
        let names: Option<_> = names.iter().map(text).collect();
        names.ok_or_else(|| expected(key, "a string, or an array of strings"))
    }

    fn entity(&mut self, key: &str) -> Result<Vec<u8>> {
        match self.value(key)?.as_bytes() {
            Some(name) => Ok(name.to_vec()),
            None => Err(expected(key, "a name; an entity is a string or bytes")),
        }
    }

    fn integer(&mut self, key: &str) -> Result<i64> {
        self.value(key)?
            .as_i64()
            .ok_or_else(|| expected(key, "an integer"))
    }

    /// A position or a length.
    fn count(&mut self, key: &str) -> Result<usize> {
        let integer = self.value(key)?.as_i64();
        let count = integer.and_then(|integer| integer.try_into().ok());
        count.ok_or_else(|| expected(key, "an integer from 0"))
    }

    /// The only key that may be left out.
    fn causes(&mut self) -> Result<Vec<Cid>> {
        let Some(causes) = self.unread.remove(&"causes".into()) else {
            return Ok(Vec::new());
        };
        causes
            .deserialize()
            .map_err(|_| expected("causes", r#"an array of CIDs, each {"/":"bafy…"}"#))
    }
}

fn expected(key: &str, wanted: &str) -> Error {
    ErrorKind::InvalidValue.error(format!("in {key:?}: expected {wanted}"))
}

/// Rewords an error in the JSON for a caller that numbers the lines itself.
fn malformed(error: Error) -> Error {
    if error.is("error://limit") {
        return error;
    }
    let mut message = error.message().trim_start_matches("line 1: ").to_owned();
    if message.contains("EOF") {
        message += "; each operation must be on one line";
    }
    ErrorKind::Operation.error(message)
}
