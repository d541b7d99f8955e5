//! Turning redb's errors and panics into errors that tell a user what to do.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, io};

use pomodb_core::{Error, ErrorKind, Result};

/// Our error for one of redb's.
pub fn failed(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::DatabaseClosed => closed(),
        redb::Error::DatabaseAlreadyOpen => ErrorKind::Locked
            .error("another process has this replica open; stop it, or wait for it to finish"),
        redb::Error::LockProtocolMismatch => ErrorKind::Locked.error(
            "a process with another version of PomoDB has this replica open, and locks it in \
             another way; stop it, or wait for it to finish",
        ),
        redb::Error::WouldBlock => ErrorKind::Locked.error("another write is in progress"),
        redb::Error::Unsupported => ErrorKind::Io.error(
            "this file system lacks the locks by which processes share a replica; \
             move the replica to a local disk",
        ),
        redb::Error::Backend(source) => {
            ErrorKind::Io.error(format!("the replica's file could not be used: {source}"))
        }
        redb::Error::TransactionInProgress => {
            ErrorKind::Locked.error("a snapshot of the replica is open, in this process or another")
        }
        redb::Error::PreviousIo => {
            ErrorKind::Io.error("an earlier read or write failed; open the replica again")
        }
        redb::Error::Io(source) => io_failed(source),
        redb::Error::UpgradeRequired(_) => not_a_replica(),
        other => damaged(other),
    }
}

fn io_failed(source: io::Error) -> Error {
    // redb reports a file that is not its own, and one that ends early, as errors of I/O too.
    let error = match source.kind() {
        io::ErrorKind::InvalidData => ErrorKind::Format.error(
            "this file is not a PomoDB replica, or its header is damaged; if it was one, \
             `pomo check --repair` rebuilds what it can",
        ),
        io::ErrorKind::UnexpectedEof => damaged("it is cut short"),
        _ => ErrorKind::Io.error(format!("the replica's file could not be used: {source}")),
    };
    error.with_source(source)
}

pub fn closed() -> Error {
    ErrorKind::Closed.error("the replica has been closed")
}

pub fn not_a_replica() -> Error {
    ErrorKind::Format.error("this file is not a PomoDB replica")
}

pub fn damaged(cause: impl fmt::Display) -> Error {
    ErrorKind::Corrupt.error(format!(
        "the replica's file is damaged ({cause}); `pomo check --repair` rebuilds what it can"
    ))
}

thread_local!(static IS_GUARDING: Cell<bool> = const { Cell::new(false) });

/// Runs a call into redb, and takes a panic in it for a damaged page.
pub fn guarded<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    // Guards nest, so the flag goes back to what it was.
    let was_guarding = IS_GUARDING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(call));
    IS_GUARDING.set(was_guarding);
    outcome.unwrap_or_else(|_| Err(damaged("a page is malformed")))
}

/// Whether a panic on this thread would now become an error, so that a panic hook can keep quiet.
pub fn is_guarding() -> bool {
    IS_GUARDING.get()
}
