//! The units in which a host counts offsets into a text.
//!
//! PomoDB counts code points. A host whose strings are UTF-8 or UTF-16 names its unit instead, and
//! its offsets are converted against the text as it stands.

use pomodb::{ErrorKind, TextUnit};

/// What the offsets of a splice count.
pub const POMO_CODE_POINTS: u32 = 0;
pub const POMO_UTF8: u32 = 1;
pub const POMO_UTF16: u32 = 2;

/// Reads one of the constants above. It gives `None` for code points, which need no converting.
pub fn text_unit(unit: u32) -> pomodb::Result<Option<TextUnit>> {
    match unit {
        POMO_CODE_POINTS => Ok(None),
        POMO_UTF8 => Ok(Some(TextUnit::Utf8)),
        POMO_UTF16 => Ok(Some(TextUnit::Utf16)),
        _ => Err(ErrorKind::InvalidValue.error("that is no unit of text")),
    }
}
