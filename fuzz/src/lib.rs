//! What each fuzz target checks. `tests/cli/fuzzed.rs` runs the same checks on the seeds, and on
//! the inputs in `fuzz/cases`.
//!
//! A target panics if PomoDB misbehaves. Refusing an input is no misbehaviour, so a target that
//! refused everything would pass. Each therefore returns an [`Outcome`], by which the tests see
//! that valid inputs reach its assertions.
//!
//! Hashes, signatures and checksums would stop a fuzzer at the door, so most targets also wrap
//! their input in valid ones.

mod formats;
mod languages;
mod sample;
mod seeds;

pub use formats::{car, commit, fact, import, message, ticket};
pub use languages::{edn, program, sql};
pub use seeds::{fragments, seeds};

/// How PomoDB took an input.
#[derive(Debug, PartialEq)]
pub enum Outcome {
    /// It was valid, and what came of it has been checked.
    Accepted,
    /// It was turned away, for this reason.
    Refused(String),
}

impl Outcome {
    fn malformed() -> Outcome {
        Outcome::Refused("it is malformed".to_owned())
    }

    /// Any error may answer a bad input, but for one that blames the replica's own storage.
    #[track_caller]
    fn refused(error: &pomodb::Error) -> Outcome {
        let blames_storage = error.is("error://store/corrupt") || error.is("error://store/io");
        assert!(!blames_storage, "{error}");
        // Printing cuts an excerpt out of the input, which is worth fuzzing too.
        Outcome::Refused(error.to_string())
    }

    #[track_caller]
    fn of<T>(result: &pomodb::Result<T>) -> Outcome {
        match result {
            Ok(_) => Outcome::Accepted,
            Err(error) => Outcome::refused(error),
        }
    }

    /// For an input that is read in two ways: it is accepted if either accepts it.
    fn or(self, other: Outcome) -> Outcome {
        match (self, other) {
            (Outcome::Refused(first), Outcome::Refused(second)) => {
                Outcome::Refused(format!("{first}\n{second}"))
            }
            _ => Outcome::Accepted,
        }
    }
}
