//! The four roles. They are ordered, so "may write" is `role >= Role::Writer`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::quote;
use crate::{Error, ErrorKind, Result};

/// What a member of a space may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Stores and forwards commits, and has no key to read them.
    Relay,
    /// Reads facts.
    Reader,
    /// Writes facts.
    Writer,
    /// Grants and revokes roles.
    Admin,
}

/// Every role, from the least to the greatest.
pub const ROLES: [Role; 4] = [Role::Relay, Role::Reader, Role::Writer, Role::Admin];

impl Role {
    /// The role's name in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            Role::Relay => "relay",
            Role::Reader => "reader",
            Role::Writer => "writer",
            Role::Admin => "admin",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(text: &str) -> Result<Role> {
        ROLES
            .into_iter()
            .find(|role| role.as_str() == text)
            .ok_or_else(|| {
                ErrorKind::InvalidName.error(format!(
                    "{} is not a role; use admin, writer, reader or relay",
                    quote(text)
                ))
            })
    }
}
