//! A bound on the text of one record, so that one which could never fit a commit is refused before it
//! fills the memory.

use std::cell::Cell;
use std::io;
use std::io::Read;
use std::rc::Rc;

use pomodb::{Error, ErrorKind, limits};

/// Text can be a few times the size of its facts, through escapes and white space.
const RECORD_BYTES: usize = 4 * limits::COMMIT_FACT_BYTES;

/// How much more may be read. Clones are the same ration.
#[derive(Clone, Debug, Default)]
pub struct Ration(Rc<Cell<Option<usize>>>);

impl Ration {
    /// A record begins.
    pub fn renew(&self) {
        self.0.set(Some(RECORD_BYTES));
    }

    /// What follows is not kept.
    pub fn lift(&self) {
        self.0.set(None);
    }

    /// The true cause of an error that a parser met in the file called `name`.
    pub fn explain(&self, name: &str, error: Error) -> Error {
        if self.0.get() != Some(0) {
            return error;
        }
        ErrorKind::CommitLimit.error(format!(
            "{name} has a record of over 64 MiB, and the limit for a commit is 16 MiB; look for an open quote"
        ))
    }
}

#[derive(Debug)]
pub struct Rationed<R>(pub R, pub Ration);

impl<R: Read> Read for Rationed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Ration(left) = &self.1;
        if left.get() == Some(0) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0
            .read(buffer)
            .inspect(|read| left.set(left.get().map(|left| left.saturating_sub(*read))))
    }
}
