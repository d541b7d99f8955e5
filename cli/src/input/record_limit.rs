//! A limit on the text of one record, so that a record which could never fit a commit is refused
//! before it fills the memory. One quote left open is enough to make a record of a whole file.
//!
//! The CSV and JSON parsers have no such limit, and own their readers. So the limit is shared: a
//! [`LimitedReader`] under the parser counts it down, and the loop above the parser resets it for
//! each record. Parsers read ahead, so it is exact only to within a buffer.

use std::cell::Cell;
use std::fmt::Display;
use std::io;
use std::io::Read;
use std::rc::Rc;

use pomodb::{Error, ErrorKind, limits};

use crate::messages::unreadable;

/// Text can be a few times the size of its facts, through escapes and white space.
const RECORD_BYTES: usize = 4 * limits::COMMIT_FACT_BYTES;

/// How much more may be read of the current record. Clones share one count.
#[derive(Clone, Debug, Default)]
pub struct RecordLimit {
    /// `None` while there is no limit.
    remaining_bytes: Rc<Cell<Option<usize>>>,
}

impl RecordLimit {
    /// Starts the count again, for a new record.
    pub fn reset(&self) {
        self.remaining_bytes.set(Some(RECORD_BYTES));
    }

    /// Turns the limit off until the next reset, for text that is skipped and so takes no memory.
    pub fn suspend(&self) {
        self.remaining_bytes.set(None);
    }

    /// The true cause of an `error` that a parser met in the file called `name`. To the parser,
    /// reaching the limit looks like any other failure to read.
    pub fn explain(&self, name: &str, error: Error) -> Error {
        if !self.is_reached() {
            return error;
        }
        ErrorKind::CommitLimit.error(format!(
            "{name} has a record of over 64 MiB; split it, or look for an open quote"
        ))
    }

    /// The error for a failure to read the file called `name`, which may be due to the limit.
    pub fn read_error(&self, name: &str, error: &dyn Display) -> Error {
        self.explain(name, unreadable(name, error))
    }

    fn is_reached(&self) -> bool {
        self.remaining_bytes.get() == Some(0)
    }

    fn count(&self, bytes: usize) {
        if let Some(remaining) = self.remaining_bytes.get() {
            self.remaining_bytes
                .set(Some(remaining.saturating_sub(bytes)));
        }
    }
}

/// A reader that fails once its limit is reached.
#[derive(Debug)]
pub struct LimitedReader<R> {
    pub source: R,
    pub limit: RecordLimit,
}

impl<R: Read> Read for LimitedReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.limit.is_reached() {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let bytes = self.source.read(buffer)?;
        self.limit.count(bytes);
        Ok(bytes)
    }
}
