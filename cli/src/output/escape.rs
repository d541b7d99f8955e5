//! Keeping users' text from acting on the terminal or the spreadsheet that shows it.
//!
//! Any member of a space can write any text into it. A terminal obeys control characters, so those
//! are escaped. A spreadsheet runs a cell such as `=1+1` as a formula, so that is *guarded* with an
//! apostrophe, which an import takes off again:
//!
//! ```text
//! text    in CSV
//! =1+1    '=1+1
//! '=1+1   ''=1+1    guarded too, or an import would take off the text's own apostrophe
//! 'tis    'tis
//! ```

use std::borrow::Cow;

use pomodb::Document;

/// A spreadsheet takes a cell that starts with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// Whether the text is a formula, behind any apostrophes and spaces.
pub fn needs_guard(text: &str) -> bool {
    text.trim_start_matches('\'')
        .trim_start_matches(' ')
        .starts_with(FORMULA_STARTS)
}

/// Takes off the apostrophe that keeps an exported cell from being a formula.
pub fn unguard(cell: &str) -> &str {
    match cell.strip_prefix('\'') {
        Some(text) if needs_guard(text) => text,
        _ => cell,
    }
}

/// Text that cannot drive a terminal.
pub fn harmless(text: &str) -> Cow<'_, str> {
    if !text.contains(is_harmful) {
        return text.into();
    }
    replace_harmful(text, |letter| letter.escape_default().to_string()).into()
}

/// A JSON string that cannot drive a terminal.
pub fn json_string(text: &str) -> String {
    harmless_json(serde_json::to_string(text).expect("a string is valid JSON"))
}

/// JSON on one line that cannot drive a terminal.
pub fn json_document(document: &Document) -> String {
    harmless_json(document.to_string())
}

/// JSON escapes only the first 32 control characters by itself.
fn harmless_json(json: String) -> String {
    if !json.contains(is_harmful) {
        return json;
    }
    replace_harmful(&json, |letter| format!("\\u{:04x}", u32::from(letter)))
}

fn replace_harmful(text: &str, escape: impl Fn(char) -> String) -> String {
    let mut replaced = String::new();
    for letter in text.chars() {
        if is_harmful(letter) {
            replaced += &escape(letter);
        } else {
            replaced.push(letter);
        }
    }
    replaced
}

/// Control characters, and those that reorder the text around them.
fn is_harmful(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
