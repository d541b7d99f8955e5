//! Files of operations: JSON Lines, with one edit on each line.

use std::io::BufRead;

use pomodb::{Cid, Result, Transaction, Value};
use pomodb_core::Kind;
use pomodb_core::error::quote;
use pomodb_core::model::json;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::Text;

#[derive(Debug)]
pub enum Operation {
    Edit(Vec<u8>, Edit),
    Commit,
}

#[derive(Debug)]
pub enum Edit {
    Set(Value, Value),
    Unset(Value),
    Delete,
    Fact(Value, Value, Vec<Cid>),
}

/// Values stay unparsed here, because serde_json would round a huge integer to a double.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Line<'a> {
    op: String,
    #[serde(borrow, default, deserialize_with = "present")]
    entity: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "present")]
    attribute: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "present")]
    value: Option<&'a RawValue>,
    causes: Option<Vec<Cid>>,
}

/// Tells a null from a missing key.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    <&RawValue>::deserialize(deserializer).map(Some)
}

impl Operation {
    fn parse(text: &str) -> Result<Operation> {
        let invalid = |message: String| Kind::Operation.error(message);
        if !text.starts_with('{') {
            return Err(invalid(
                "expected one JSON object on each line, such as {\"op\":\"set\",…}".to_owned(),
            ));
        }
        let mut line: Line<'_> = serde_json::from_str(text).map_err(|error| {
            let advice = if error.is_eof() { "; each operation must be on one line" } else { "" };
            invalid(format!("{} at column {}{advice}", json::describe(&error), error.column()))
        })?;
        let op = quote(&line.op);
        let take = |field: &mut Option<&RawValue>, key: &str| {
            let raw = field.take().ok_or_else(|| invalid(format!("{op} needs the key {key:?}")))?;
            json::parse(raw.get()).map_err(|error| error.context(format_args!("in {key:?}")))
        };
        let mut attribute = || take(&mut line.attribute, "attribute");
        let edit = match &*line.op {
            "set" => Some(Edit::Set(attribute()?, take(&mut line.value, "value")?)),
            "unset" => Some(Edit::Unset(attribute()?)),
            "delete" => Some(Edit::Delete),
            "fact" => Some(Edit::Fact(
                attribute()?,
                take(&mut line.value, "value")?,
                line.causes.take().unwrap_or_default(),
            )),
            "commit" => None,
            _ => {
                return Err(invalid(format!(
                    "there is no operation {op}; use set, unset, delete, fact or commit"
                )));
            }
        };
        let operation = match edit {
            Some(edit) => match take(&mut line.entity, "entity")?.as_bytes() {
                Some(entity) => Operation::Edit(entity.to_vec(), edit),
                None => {
                    return Err(
                        Kind::InvalidValue.error("an entity is a string or bytes; put it in double quotes")
                    );
                }
            },
            None => Operation::Commit,
        };
        let left = [
            ("entity", line.entity.is_some()),
            ("attribute", line.attribute.is_some()),
            ("value", line.value.is_some()),
            ("causes", line.causes.is_some()),
        ];
        match left.into_iter().find(|(_, is_left)| *is_left) {
            Some((key, _)) => Err(invalid(format!("{op} takes no key {key:?}"))),
            None => Ok(operation),
        }
    }

    fn apply(self, transaction: &mut Transaction<'_>) -> Result<()> {
        match self {
            Operation::Edit(entity, Edit::Set(attribute, value)) => transaction.set(entity, attribute, value),
            Operation::Edit(entity, Edit::Unset(attribute)) => transaction.unset(entity, attribute),
            Operation::Edit(entity, Edit::Delete) => transaction.delete(entity),
            Operation::Edit(entity, Edit::Fact(attribute, value, causes)) => {
                transaction.fact(entity, attribute, value, &causes).map(drop)
            }
            Operation::Commit => transaction.split_epoch(),
        }
    }
}

/// Applies every line. `observe` sees each operation first, with the length of its line.
pub fn apply(
    text: &mut Text,
    transaction: &mut Transaction<'_>,
    mut observe: impl FnMut(&Operation, u64),
) -> Result<()> {
    let name = text.name.clone();
    for (number, line) in (1_u64..).zip(text.reader()?.lines()) {
        let line = line.map_err(|error| Kind::File.error(format!("cannot read {name}: {error}")))?;
        // Files that were joined together have byte-order marks in the middle.
        let trimmed = line.trim_start_matches('\u{feff}').trim();
        if !trimmed.is_empty() {
            let operation =
                Operation::parse(trimmed).inspect(|operation| observe(operation, line.len() as u64 + 1));
            operation
                .and_then(|operation| operation.apply(transaction))
                .map_err(|error| error.context(format_args!("{name}, line {number}")))?;
        }
    }
    Ok(())
}
