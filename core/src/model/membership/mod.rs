//! Who may do what in a space.
//!
//! Membership commits are few, so a [`Roster`] holds them all in memory, as *events* numbered in
//! order of arrival. Every commit carries a [`Frontier`]: the latest events that it has seen. A
//! commit's frontier follows from its parents', so acceptance needs no walk through the history and
//! cannot depend on the order of arrival.
//!
//! A commit is *accepted* if its author had the role in the commit's own causal past. Whether it
//! *counts* is for a [`Verdict`] to say, which later revocations can change.

mod keyring;
mod proof;
mod roster;
mod verdict;

use std::fmt;
use std::str::FromStr;

pub use keyring::Keyring;
pub use roster::Roster;
use serde::{Deserialize, Serialize};
pub use verdict::Verdict;

use super::{DeviceId, KeyId, Wrap};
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

/// One change in a membership commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    /// Gives a device a role. Needs an admin.
    Grant { device: DeviceId, role: Role },
    /// Ends every grant to a device in the commit's causal past. Needs an admin.
    Revoke(DeviceId),
    /// Introduces a key that later commits may use. Needs a writer.
    Key(KeyId),
    /// Hands a key to a device. Needs a writer.
    Wrap(Wrap),
}

impl Change {
    /// The role that a commit of these changes needs.
    fn needed(changes: &[Change]) -> Role {
        let is_for_admins =
            |change: &Change| matches!(change, Change::Grant { .. } | Change::Revoke(_));
        if changes.iter().any(is_for_admins) {
            Role::Admin
        } else {
            Role::Writer
        }
    }

    pub fn any_revokes(changes: &[Change]) -> bool {
        changes
            .iter()
            .any(|change| matches!(change, Change::Revoke(_)))
    }
}

/// The latest membership events in some causal past, by number, in ascending order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Frontier(pub Vec<u32>);
