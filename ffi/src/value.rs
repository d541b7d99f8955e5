//! Text and values, in both directions.
//!
//! A [`pomo_str`] or a [`pomo_value`] only borrows its text: from the host on the way in, and from
//! a [`pomo_buffer`] on the way out. A buffer ends with a zero byte that its length does not count,
//! except that the default one holds no bytes at all.

use std::ffi::{CStr, c_char};
use std::path::PathBuf;
use std::str::FromStr;

use pomodb::json::key_attribute;
use pomodb::{Document, ErrorKind, Value};

use crate::arguments::{array, free};
use crate::error::Outcome;

/// Borrowed text or bytes. `data` may be NULL if `length` is 0. Those that the library gives are
/// followed by a zero byte, so that they can be printed.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct pomo_str {
    pub data: *const c_char,
    pub length: usize,
}

/// The `type` of a value. Absent is an empty cell of a row, and cannot be written.
pub const POMO_ABSENT: u32 = 0;
pub const POMO_BOOLEAN: u32 = 1;
pub const POMO_INTEGER: u32 = 2;
pub const POMO_DOUBLE: u32 = 3;
pub const POMO_STRING: u32 = 4;
pub const POMO_BYTES: u32 = 5;
pub const POMO_CID: u32 = 6;

/// A value. It borrows its text.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct pomo_value {
    pub r#type: u32,
    /// An integer, or 0 or 1 for a boolean.
    pub integer: i64,
    /// A double. In a row it also holds the double nearest to an integer.
    pub real: f64,
    /// A string, bytes, or a CID as text.
    pub text: pomo_str,
}

/// Text that the library has made.
#[derive(Debug, Default)]
pub struct pomo_buffer(Vec<u8>);

impl<T: AsRef<[u8]> + ?Sized> From<&T> for pomo_buffer {
    fn from(bytes: &T) -> pomo_buffer {
        pomo_buffer([bytes.as_ref(), &[0]].concat())
    }
}

impl pomo_buffer {
    /// The text that `shown` displays as.
    pub fn of(shown: impl ToString) -> pomo_buffer {
        pomo_buffer::from(&shown.to_string())
    }

    /// The JSON of an attribute's content, which is `null` if it has none.
    pub fn of_json(content: Option<Document>) -> pomo_buffer {
        pomo_buffer::of(content.unwrap_or(Document::Null))
    }

    /// The text without its zero byte. It is valid for as long as the buffer is.
    pub fn view(&self) -> pomo_str {
        match self.0.split_last() {
            Some((_zero, text)) => pomo_str {
                data: self.0.as_ptr().cast(),
                length: text.len(),
            },
            None => pomo_str::EMPTY,
        }
    }
}

impl pomo_str {
    /// cbindgen:ignore
    pub const EMPTY: pomo_str = pomo_str {
        data: c"".as_ptr(),
        length: 0,
    };

    /// Borrows any bytes, such as an entity.
    ///
    /// # Safety
    ///
    /// `data` is null, or points to `length` bytes that do not change during `'a`.
    pub unsafe fn bytes<'a>(self) -> Outcome<&'a [u8]> {
        array(self.data.cast(), self.length)
    }

    /// Borrows text, which must be UTF-8.
    ///
    /// # Safety
    ///
    /// As for [`pomo_str::bytes`].
    pub unsafe fn text<'a>(self) -> Outcome<&'a str> {
        let invalid = |error: std::str::Utf8Error| {
            ErrorKind::Encoding.error(format!(
                "an argument is not UTF-8 from byte {} on",
                error.valid_up_to()
            ))
        };
        Ok(std::str::from_utf8(self.bytes()?).map_err(invalid)?)
    }

    /// Parses the text, as a CID or a role for example.
    ///
    /// # Safety
    ///
    /// As for [`pomo_str::bytes`].
    pub unsafe fn parse<T: FromStr<Err = pomodb::Error>>(self) -> Outcome<T> {
        Ok(self.text()?.parse()?)
    }

    /// Reads an attribute: text stands for itself, and `~7` for the integer 7.
    ///
    /// # Safety
    ///
    /// As for [`pomo_str::bytes`].
    pub unsafe fn attribute(self) -> Outcome<Value> {
        self.text().map(key_attribute)
    }

    /// Reads a path, which must not be empty.
    ///
    /// # Safety
    ///
    /// As for [`pomo_str::bytes`].
    pub unsafe fn path(self) -> Outcome<PathBuf> {
        let path = self.text()?;
        if path.is_empty() {
            return Err(ErrorKind::InvalidName.error("a path is empty").into());
        }
        Ok(path.into())
    }
}

/// Parses each text of an array.
///
/// # Safety
///
/// As for [`array()`], and for [`pomo_str::bytes`] on each item.
pub unsafe fn parse_all<T: FromStr<Err = pomodb::Error>>(
    texts: *const pomo_str,
    count: usize,
) -> Outcome<Vec<T>> {
    array(texts, count)?
        .iter()
        .map(|text| text.parse())
        .collect()
}

impl pomo_value {
    pub fn of(r#type: u32, text: pomo_str) -> pomo_value {
        pomo_value {
            r#type,
            integer: 0,
            real: 0.0,
            text,
        }
    }

    /// Copies the value. Only the field that its type names is read.
    ///
    /// # Safety
    ///
    /// For a string, bytes or a CID, as for [`pomo_str::bytes`] on `text`.
    pub unsafe fn read(self) -> Outcome<Value> {
        Ok(match self.r#type {
            POMO_BOOLEAN => Value::Boolean(self.integer != 0),
            POMO_INTEGER => self.integer.into(),
            POMO_DOUBLE => self.real.into(),
            POMO_STRING => self.text.text()?.into(),
            POMO_BYTES => Value::Bytes(self.text.bytes()?.to_vec()),
            POMO_CID => Value::Cid(self.text.parse()?),
            other => {
                return Err(ErrorKind::InvalidValue
                    .error(format!("{other} is not the type of a value"))
                    .into());
            }
        })
    }
}

/// The library's version. The text is the library's, and lasts. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_version() -> pomo_str {
    let version = concat!(env!("CARGO_PKG_VERSION"), "\0");
    pomo_str {
        data: version.as_ptr().cast(),
        length: version.len() - 1,
    }
}

/// Measures a C string. The result borrows it. NULL gives a pomo_str that every function refuses.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_cstr(text: *const c_char) -> pomo_str {
    if text.is_null() {
        // With a length of 0 it would pass for the empty string.
        return pomo_str {
            data: text,
            length: 1,
        };
    }
    pomo_str {
        data: text,
        length: CStr::from_ptr(text).count_bytes(),
    }
}

/// A boolean value, which borrows nothing. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_boolean(boolean: bool) -> pomo_value {
    pomo_value {
        integer: boolean.into(),
        ..pomo_value::of(POMO_BOOLEAN, pomo_str::EMPTY)
    }
}

/// An integer value, which borrows nothing. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_integer(integer: i64) -> pomo_value {
    pomo_value {
        integer,
        real: integer as f64,
        ..pomo_value::of(POMO_INTEGER, pomo_str::EMPTY)
    }
}

/// A double value, which borrows nothing. It must be finite to be written. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_double(real: f64) -> pomo_value {
    pomo_value {
        real,
        ..pomo_value::of(POMO_DOUBLE, pomo_str::EMPTY)
    }
}

/// A string value, which borrows `text`. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_string(text: pomo_str) -> pomo_value {
    pomo_value::of(POMO_STRING, text)
}

/// A bytes value, which borrows `bytes`. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_bytes(bytes: pomo_str) -> pomo_value {
    pomo_value::of(POMO_BYTES, bytes)
}

/// A CID value, which borrows `text`. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_cid(text: pomo_str) -> pomo_value {
    pomo_value::of(POMO_CID, text)
}

/// A buffer's text, which borrows from the buffer. It is empty for NULL. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_buffer_text(buffer: *const pomo_buffer) -> pomo_str {
    buffer.as_ref().map_or(pomo_str::EMPTY, pomo_buffer::view)
}

/// Takes the buffer. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_buffer_free(buffer: *mut pomo_buffer) {
    free(buffer);
}
