//! Turning redb's errors and panics into ours.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pomodb_core::{Error, ErrorKind, Result};

pub fn failed(error: impl Into<redb::Error>) -> Error {
    use std::io::ErrorKind::{InvalidData, UnexpectedEof};
    match error.into() {
        redb::Error::DatabaseClosed => closed(),
        redb::Error::DatabaseAlreadyOpen => ErrorKind::Locked
            .error("another process has this replica open; stop it, or wait for it to finish"),
        redb::Error::TransactionInProgress => {
            ErrorKind::Locked.error("a snapshot of the replica is open, in this process or another")
        }
        redb::Error::Io(error) if error.kind() == InvalidData => foreign(),
        redb::Error::Io(error) if error.kind() == UnexpectedEof => damaged("it is cut short"),
        redb::Error::PreviousIo => {
            ErrorKind::Io.error("an earlier read or write failed; open the replica again")
        }
        redb::Error::Io(error) => ErrorKind::Io
            .error(format!("the replica's file could not be used: {error}"))
            .with_source(error),
        redb::Error::UpgradeRequired(_) => foreign(),
        other => damaged(other),
    }
}

pub fn closed() -> Error {
    ErrorKind::Closed.error("the replica has been closed")
}

pub fn foreign() -> Error {
    ErrorKind::Format.error("this file is not a PomoDB replica")
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    ErrorKind::Corrupt.error(format!(
        "the replica's file is damaged ({cause}); `pomo check --repair` rebuilds what it can"
    ))
}

pub fn guarded<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    let was_guarding = IS_GUARDING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(call));
    IS_GUARDING.set(was_guarding);
    outcome.unwrap_or_else(|_| Err(damaged("a page is malformed")))
}

thread_local!(static IS_GUARDING: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread would now become an error, so that a panic hook can keep quiet.
pub fn is_guarding() -> bool {
    IS_GUARDING.get()
}
