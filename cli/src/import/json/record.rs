//! Writing one JSON record: finding its key, and giving its members the types of `--type`.

use pomodb::json::ENTITY_KEY;
use pomodb::{Document, ErrorKind, Result, Value};

use crate::arguments::{Decimal, Import};
use crate::import::column::Column;
use crate::import::importer::Importer;
use crate::messages::quote;

pub fn write(importer: &mut Importer<'_>, record: &Document, line: u64) -> Result<()> {
    let options = importer.options;
    let Document::Object(members) = record else {
        return Err(ErrorKind::Json.error("a record must be an object"));
    };
    // The `_id` of an export names the entity, and is then no attribute.
    let is_keyed_by_id =
        options.key == [ENTITY_KEY] || (options.key.is_empty() && record.get(ENTITY_KEY).is_some());
    let key: Vec<String> = if is_keyed_by_id {
        vec![key_part(record, ENTITY_KEY)?]
    } else {
        let parts = options.key.iter().map(|name| key_part(record, name));
        parts.collect::<Result<_>>()?
    };
    let key: Vec<&str> = key.iter().map(String::as_str).collect();

    let mut typed = Vec::new();
    for (attribute, member) in members {
        let is_id = is_keyed_by_id && attribute.as_str() == Some(ENTITY_KEY);
        if *member != Document::Null && !is_id {
            typed.push((attribute, with_given_type(attribute, member, options)?));
        }
    }
    importer.write(&key, line, typed.into_iter())
}

/// The text of the member called `name`. If there is none, `a.b` means the member `b` of `a`.
fn key_part(record: &Document, name: &str) -> Result<String> {
    let nested = || {
        name.split('.')
            .try_fold(record, |object, key| object.get(key))
    };
    let member = record.get(name).or_else(nested);
    match member.and_then(Document::as_value) {
        Some(value) if value.as_str() != Some("") => Ok(as_text(value)),
        _ => Err(ErrorKind::Json.error(format!(
            "this record has no single value for the key {}",
            quote(name)
        ))),
    }
}

/// Converts a single value as if it were a cell, if `--type` names its attribute.
fn with_given_type(attribute: &Value, member: &Document, options: &Import) -> Result<Document> {
    let given = options
        .types
        .iter()
        .find(|(name, _)| attribute.as_str() == Some(name));
    let (Some((name, column_type)), Some(value)) = (given, member.as_value()) else {
        return Ok(member.clone());
    };
    let column = Column {
        column_type: *column_type,
        mark: Decimal::Point,
    };
    match column.read(&as_text(value)) {
        Some(converted) => Ok(Document::Value(converted)),
        None if value.as_str() == Some("") => Ok(member.clone()),
        None => Err(ErrorKind::Json.error(format!(
            "{value} under {} is not of the type that `--type` gives",
            quote(name)
        ))),
    }
}

/// A string without quotes, and any other value as it is written.
fn as_text(value: &Value) -> String {
    match value.as_str() {
        Some(text) => text.to_owned(),
        None => value.to_string(),
    }
}
