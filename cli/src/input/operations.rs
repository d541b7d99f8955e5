//! Files of operations: JSON Lines, with one edit on each line.

use std::collections::BTreeMap;
use std::io::BufRead;

use pomodb::{Cid, Document, Result, Transaction, Value};
use pomodb_core::ErrorKind;
use pomodb_core::error::quote;

use super::Text;

const OPERATIONS: [&str; 15] = [
    "set",
    "unset",
    "delete",
    "fact",
    "add",
    "remove",
    "incr",
    "splice",
    "insert_item",
    "remove_item",
    "move_item",
    "move_node",
    "remove_node",
    "put",
    "commit",
];

/// The keys of one line that have not been used yet.
struct Line {
    op: String,
    fields: BTreeMap<Value, Document>,
}

impl Line {
    fn parse(text: &str) -> Result<Line> {
        let parsed = text.parse::<Document>().map_err(|error| {
            if error.is("error://limit") {
                return error;
            }
            let advice = if error.message().contains("EOF") {
                "; each operation must be on one line"
            } else {
                ""
            };
            ErrorKind::Operation.error(format!(
                "{}{advice}",
                error.message().trim_start_matches("line 1: ")
            ))
        });
        let Document::Object(fields) = parsed? else {
            return Err(ErrorKind::Operation
                .error(r#"expected one JSON object on each line, such as {"op":"set",…}"#));
        };
        let mut line = Line {
            op: "an operation".to_owned(),
            fields,
        };
        line.op = line.text("op")?;
        Ok(line)
    }

    fn document(&mut self, key: &str) -> Result<Document> {
        self.fields.remove(&key.into()).ok_or_else(|| {
            ErrorKind::Operation.error(format!("{} needs the key {key:?}", quote(&self.op)))
        })
    }

    fn value(&mut self, key: &str) -> Result<Value> {
        let found = match self.document(key)? {
            Document::Value(value) => return Ok(value),
            Document::Null => "null is not a value; unset the attribute instead",
            Document::List(_) => "an array is not a single value; use put or insert",
            Document::Object(_) => {
                r#"an object is not a single value, but for {"/":"bafy…"} and {"/":{"bytes":"…"}}; use put"#
            }
        };
        Err(ErrorKind::InvalidValue.error(format!("in {key:?}: {found}")))
    }

    fn typed<T>(
        &mut self,
        key: &str,
        wanted: &str,
        read: impl FnOnce(&Value) -> Option<T>,
    ) -> Result<T> {
        read(&self.value(key)?)
            .ok_or_else(|| ErrorKind::InvalidValue.error(format!("in {key:?}: expected {wanted}")))
    }

    fn text(&mut self, key: &str) -> Result<String> {
        self.typed(key, "a string", |value| value.as_str().map(str::to_owned))
    }

    fn entity(&mut self, key: &str) -> Result<Vec<u8>> {
        self.typed(key, "a name; an entity is a string or bytes", |value| {
            value.as_bytes().map(<[u8]>::to_vec)
        })
    }

    fn count(&mut self, key: &str) -> Result<usize> {
        self.typed(key, "an integer from 0", |value| {
            value.as_i64()?.try_into().ok()
        })
    }

    fn causes(&mut self) -> Result<Vec<Cid>> {
        self.fields
            .remove(&"causes".into())
            .map_or(Ok(Vec::new()), |causes| {
                causes.deserialize().map_err(|_| {
                    ErrorKind::InvalidValue
                        .error(r#"in "causes": expected an array of CIDs, each {"/":"bafy…"}"#)
                })
            })
    }

    /// Applies the operation, and returns its entity.
    fn apply(mut self, tx: &mut Transaction<'_>) -> Result<Option<Vec<u8>>> {
        let op = self.op.clone();
        if !OPERATIONS.contains(&&*op) {
            return Err(ErrorKind::Operation.error(format!(
                "there is no operation {}; use {}",
                quote(&op),
                OPERATIONS.join(", ")
            )));
        }
        let entity = (op != "commit")
            .then(|| self.entity("entity"))
            .transpose()?;
        match (&*op, &entity) {
            (_, None) => tx.split_epoch(),
            ("delete", Some(entity)) => tx.delete(entity),
            ("put", Some(entity)) => tx.put(entity, &self.document("value")?),
            ("move_node", Some(node)) => tx.move_node(node, self.entity("parent")?),
            ("remove_node", Some(node)) => tx.remove_node(node),
            (_, Some(entity)) => self
                .value("attribute")
                .and_then(|attribute| self.edit_slot(tx, entity, attribute)),
        }?;
        match self.fields.keys().next() {
            Some(key) => {
                Err(ErrorKind::Operation.error(format!("{} takes no key {key}", quote(&op))))
            }
            None => Ok(entity),
        }
    }

    fn edit_slot(
        &mut self,
        tx: &mut Transaction<'_>,
        entity: &[u8],
        attribute: Value,
    ) -> Result<()> {
        match &*self.op.clone() {
            "set" => tx.set(entity, attribute, self.value("value")?),
            "fact" => tx
                .fact(entity, attribute, self.value("value")?, &self.causes()?)
                .map(drop),
            "add" => tx.add(entity, attribute, self.value("value")?),
            "remove" => tx.remove(entity, attribute, self.value("value")?),
            "incr" => tx.increment(
                entity,
                attribute,
                self.typed("value", "an integer", Value::as_i64)?,
            ),
            "splice" => tx.splice(
                entity,
                attribute,
                self.count("position")?,
                self.count("delete")?,
                &self.text("value")?,
            ),
            "insert_item" => tx.insert_item(
                entity,
                attribute,
                self.count("position")?,
                self.document("value")?,
            ),
            "remove_item" => tx.remove_item(entity, attribute, self.count("position")?),
            "move_item" => tx.move_item(
                entity,
                attribute,
                self.count("position")?,
                self.count("to")?,
            ),
            _ => tx.unset(entity, attribute),
        }
    }
}

/// Applies every line. `observe` gets the entity of each, and its length.
pub fn apply(
    text: &mut Text,
    transaction: &mut Transaction<'_>,
    mut observe: impl FnMut(Option<Vec<u8>>, u64),
) -> Result<()> {
    let (name, ration) = (text.name.clone(), text.ration.clone());
    for (number, line) in (1_u64..).zip(text.reader()?.lines()) {
        let line = line.map_err(|error| {
            ration.explain(
                &name,
                ErrorKind::File.error(format!("cannot read {name}: {error}")),
            )
        })?;
        ration.renew();
        // Files that were joined together have byte-order marks in the middle.
        let trimmed = line.trim_start_matches('\u{feff}').trim();
        if !trimmed.is_empty() {
            let applied = Line::parse(trimmed).and_then(|operation| operation.apply(transaction));
            observe(
                applied.map_err(|error| error.context(format_args!("{name}, line {number}")))?,
                line.len() as u64 + 1,
            );
        }
    }
    Ok(())
}
