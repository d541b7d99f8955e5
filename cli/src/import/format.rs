//! Telling JSON from delimited text, by the flags, the file's name and its first characters.

use std::io::Read;

use pomodb::Result;

use crate::arguments::Import;
use crate::input::Text;

pub fn is_json(text: &mut Text, options: &Import) -> Result<bool> {
    // One character would not do: a CSV header may start with a bracket too, as in `[id],[name]`.
    let starts_as_json = matches!(
        first_two_bytes(text)?[..],
        [b'{', b'"' | b'}'] | [b'[', b'{' | b']' | b'[' | b'"']
    );
    Ok(options.array.is_some()
        || has_extension(options, &["json", "jsonl", "ndjson", "geojson"])
        || (starts_as_json && options.delimiter.is_none()))
}

/// Whether the name of the file to import ends in one of these, in any case.
pub fn has_extension(options: &Import, extensions: &[&str]) -> bool {
    let Some(extension) = options.file.extension() else {
        return false;
    };
    extensions
        .iter()
        .any(|known| extension.eq_ignore_ascii_case(known))
}

/// The first two bytes that are not white space.
pub fn first_two_bytes(text: &mut Text) -> Result<Vec<u8>> {
    let bytes = text.reader()?.bytes().map_while(Result::ok);
    Ok(bytes
        .filter(|byte| !byte.is_ascii_whitespace())
        .take(2)
        .collect())
}
