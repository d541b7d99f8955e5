//! Keeping errors and panics on this side of the boundary.
//!
//! A C function returns only a number. The URI and the message of a failure are kept for each
//! thread, like `errno`, until its next failure.

use std::any::Any;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::result::pomo_result;
use crate::value::{pomo_buffer, pomo_str};

/// An error of PomoDB, or one of the boundary's own, such as a null pointer.
#[derive(Debug)]
pub struct Failure {
    pub code: pomo_result,
    pub uri: &'static str,
    pub message: String,
}

/// What the body of a C function returns.
pub type Outcome<T = ()> = Result<T, Failure>;

impl From<pomodb::Error> for Failure {
    fn from(error: pomodb::Error) -> Failure {
        let message = match error.position() {
            Some((line, column)) => format!("line {line}, column {column}: {}", error.message()),
            None => error.message().to_owned(),
        };
        Failure {
            code: pomo_result::of(error.kind()).expect("every kind has a number"),
            uri: error.uri(),
            message,
        }
    }
}

/// The failure for a null pointer. `argument` starts its message, as in "a handle".
pub fn null(argument: &str) -> Failure {
    Failure {
        code: pomo_result::PomoNullArgument,
        uri: "error://ffi/null",
        message: format!("{argument} is a null pointer"),
    }
}

/// The failure for a panic with this payload.
fn panicked(payload: Box<dyn Any + Send>) -> Failure {
    let cause = if let Some(formatted) = payload.downcast_ref::<String>() {
        formatted.as_str()
    } else if let Some(literal) = payload.downcast_ref::<&str>() {
        literal
    } else {
        "its cause is unknown"
    };
    Failure {
        code: pomo_result::PomoPanic,
        uri: "error://ffi/panic",
        message: format!("a fault in PomoDB: {cause}"),
    }
}

#[derive(Default)]
struct LastFailure {
    uri: pomo_buffer,
    message: pomo_buffer,
}

thread_local!(static LAST_FAILURE: RefCell<LastFailure> = RefCell::default());

/// Runs the body of a C function. If it fails or panics, that becomes this thread's last failure.
pub fn call(body: impl FnOnce() -> Outcome) -> pomo_result {
    let failure = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return pomo_result::PomoOk,
        Ok(Err(failure)) => failure,
        Err(payload) => panicked(payload),
    };
    // A host may free a handle while its thread is ending, when the thread-local is gone already.
    let _ = LAST_FAILURE.try_with(|last| {
        last.replace(LastFailure {
            uri: failure.uri.into(),
            message: failure.message.as_str().into(),
        })
    });
    failure.code
}

/// One part of this thread's last failure. It is empty if there has been none.
fn last_failure(part: impl FnOnce(&LastFailure) -> pomo_str) -> pomo_str {
    LAST_FAILURE
        .try_with(|last| part(&last.borrow()))
        .unwrap_or(pomo_str::EMPTY)
}

/// The URI of this thread's last failure, such as "error://query/parse". The text is the library's,
/// and lasts until the thread's next failure. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_error_uri() -> pomo_str {
    last_failure(|last| last.uri.view())
}

/// What was wrong in this thread's last failure, for people. The text is the library's, and lasts
/// until the thread's next failure. Any thread.
#[unsafe(no_mangle)]
pub extern "C" fn pomo_error_message() -> pomo_str {
    last_failure(|last| last.message.view())
}
