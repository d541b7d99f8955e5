//! Writing one JSON record, and finding its key and its members.

use pomodb::json::ENTITY_KEY;
use pomodb::{Document, ErrorKind, Result, Value};

use super::types::Types;
use crate::import::importer::Importer;
use crate::messages::quote;

pub fn write(
    importer: &mut Importer<'_>,
    types: &mut Types<'_>,
    mut record: Document,
    line: u64,
) -> Result<()> {
    let options = importer.options;
    if !matches!(record, Document::Object(_)) {
        return Err(ErrorKind::Json.error("a record must be an object"));
    }
    types.convert_times(&mut record, line)?;
    // The `_id` of an export names the entity, and is then no attribute.
    let is_keyed_by_id =
        options.key == [ENTITY_KEY] || (options.key.is_empty() && record.get(ENTITY_KEY).is_some());
    let key: Vec<String> = if is_keyed_by_id {
        vec![key_part(&record, ENTITY_KEY)?]
    } else {
        let parts = options.key.iter().map(|name| key_part(&record, name));
        parts.collect::<Result<_>>()?
    };
    let key: Vec<&str> = key.iter().map(String::as_str).collect();
    if is_keyed_by_id && let Some(id) = member_mut(&mut record, ENTITY_KEY) {
        *id = Document::Null;
    }
    types.convert_others(&mut record, line)?;

    let Document::Object(members) = &mut record else {
        unreachable!("converting its members leaves an object an object");
    };
    let present = members
        .iter_mut()
        .filter(|(_, member)| **member != Document::Null)
        .map(|(attribute, member)| (attribute, std::mem::replace(member, Document::Null)));
    importer.write(&key, line, present)
}

/// The member called `name`. If there is none, `a.b` means the member `b` of `a`.
pub fn member<'a>(record: &'a Document, name: &str) -> Option<&'a Document> {
    let nested = || {
        name.split('.')
            .try_fold(record, |object, key| object.get(key))
    };
    record.get(name).or_else(nested)
}

/// As [`member`], to change it.
pub fn member_mut<'a>(record: &'a mut Document, name: &str) -> Option<&'a mut Document> {
    let step = |object: &'a mut Document, key: &str| match object {
        Document::Object(members) => members.get_mut(&Value::from(key)),
        _ => None,
    };
    if record.get(name).is_some() {
        return step(record, name);
    }
    name.split('.').try_fold(record, step)
}

fn key_part(record: &Document, name: &str) -> Result<String> {
    match member(record, name).and_then(Document::as_value) {
        Some(value) if value.as_str() != Some("") => Ok(as_text(value)),
        _ => Err(ErrorKind::Json.error(format!(
            "this record has no single value for the key {}",
            quote(name)
        ))),
    }
}

/// A string without quotes, and any other value as it is written.
pub fn as_text(value: &Value) -> String {
    match value.as_str() {
        Some(text) => text.to_owned(),
        None => value.to_string(),
    }
}
