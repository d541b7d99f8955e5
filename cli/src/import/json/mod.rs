//! JSON and JSON Lines. The records may stand in a file in three ways:
//!
//! ```text
//! {"n":1} {"n":2}                           one after another, as in JSON Lines
//! [{"n":1}, {"n":2}]                        in an array
//! {"data": {"items": [{"n":1}, {"n":2}]}}   in an array inside a document: --array data.items
//! ```
//!
//! Only one record is in memory at a time. serde_json finds where each begins and ends (`stream`),
//! and the library's own parser, which keeps numbers exact, then reads its text. `record` writes
//! the result, with the conversions of `types`. If there are times, a first pass finds how to read
//! them.

mod record;
mod stream;
mod types;

use pomodb::json::{ENTITY_KEY, member_key, parse_document};
use pomodb::{Document, ErrorKind, Result};
use stream::Found;
use types::Types;

use super::format::{first_two_bytes, has_extension};
use super::importer::Importer;
use crate::arguments::Import;
use crate::input::Text;

/// After the only value of a file, there is at most a line end or two.
const MOST_TRAILING_BYTES: u64 = 2;

pub fn import(text: &mut Text, importer: &mut Importer<'_>) -> Result<()> {
    let options = importer.options;
    let text_bytes = text.bytes;
    let path = array_path(text, options)?;
    let may_be_a_wrapper =
        path.is_none() && options.array.is_none() && !has_extension(options, &["jsonl", "ndjson"]);

    let mut types = Types::new(&text.name, options, importer.table.as_ref());
    if types.has_times() {
        stream::for_each_record(text, path.as_deref(), &mut |found: Found<'_>| {
            types.survey(&parse_document(found.json, found.line)?, found.line);
            Ok(())
        })?;
        types.decide(&mut importer.summary.notes)?;
    }

    stream::for_each_record(text, path.as_deref(), &mut |found: Found<'_>| {
        importer.bar.set_position(found.end_bytes);
        let record = parse_document(found.json, found.line)?;
        let located = |error: pomodb::Error| error.context(format_args!("line {}", found.line));
        let is_first = importer.summary.records == 0;
        if may_be_a_wrapper && is_first && text_bytes - found.end_bytes <= MOST_TRAILING_BYTES {
            refuse_wrapper(&record, options).map_err(located)?;
        }
        record::write(importer, &mut types, record, found.line).map_err(located)
    })?;
    importer.summary.notes.extend(types.notes());
    Ok(())
}

/// The keys that lead to the array of records: none, if the file itself is the array. `None` if
/// there is no array, and each value of the file is a record.
fn array_path(text: &mut Text, options: &Import) -> Result<Option<Vec<String>>> {
    let Some(path) = options.array.as_deref() else {
        let is_array = first_two_bytes(text)?.starts_with(b"[");
        return Ok(is_array.then(Vec::new));
    };
    if path == "." {
        return Ok(None);
    }
    let keys = match path.strip_prefix('/') {
        // A JSON Pointer, in which `~1` stands for a slash and `~0` for a tilde.
        Some(pointer) => pointer
            .split('/')
            .map(|key| key.replace("~1", "/").replace("~0", "~"))
            .collect(),
        None => path.split('.').map(str::to_owned).collect(),
    };
    Ok(Some(keys))
}

/// A file's only object may be one record, or a wrapper around the records. If it has no key and
/// holds an array of objects, the user must say which.
fn refuse_wrapper(record: &Document, options: &Import) -> Result<()> {
    let Document::Object(members) = record else {
        return Ok(());
    };
    let has_given_key = options
        .key
        .first()
        .is_some_and(|key| record.get(key).is_some());
    if has_given_key || record.get(ENTITY_KEY).is_some() {
        return Ok(());
    }
    for (attribute, member) in members {
        if let Document::List(items) = member
            && let Some(Document::Object(_)) = items.first()
        {
            return Err(ErrorKind::Json.error(format!(
                "this is one object with an array of objects in it; \
                 pass `--array {}` to import those, or `--array .` for one record",
                member_key(attribute)
            )));
        }
    }
    Ok(())
}
