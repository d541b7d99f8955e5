//! Danger gates: queries that are valid, but more often a mistake than meant.

use std::str::FromStr;

use crate::error::quote;
use crate::{Error, ErrorKind, Result};

/// A kind of query that is refused unless the program or its caller allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Gate {
    /// Atoms with variables that nothing in the body connects.
    Cartesian,
    /// Recursion that computes new values.
    Unbounded,
    /// UPDATE or DELETE without WHERE.
    Unfiltered,
}

impl FromStr for Gate {
    type Err = Error;

    fn from_str(name: &str) -> Result<Gate> {
        match name {
            "cartesian" => Ok(Gate::Cartesian),
            "unbounded" => Ok(Gate::Unbounded),
            "unfiltered" => Ok(Gate::Unfiltered),
            _ => Err(ErrorKind::Resolution.error(format!(
                "there is no gate {}; use cartesian, unbounded or unfiltered",
                quote(name)
            ))),
        }
    }
}
