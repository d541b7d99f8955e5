//! What a membership commit can say. Its body is a list of changes, and is not sealed, so that a
//! relay can check it without a key.

use serde::{Deserialize, Serialize};

use super::Role;
use crate::model::{DeviceId, KeyId, Wrap};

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
    /// The role that the author of a commit with these changes needs. A commit of facts has no
    /// changes, and needs a writer.
    pub(super) fn role_needed(changes: &[Change]) -> Role {
        let is_for_admins =
            |change: &Change| matches!(change, Change::Grant { .. } | Change::Revoke(_));
        if changes.iter().any(is_for_admins) {
            Role::Admin
        } else {
            Role::Writer
        }
    }

    /// The greatest role that these changes grant to `member`.
    pub(super) fn role_granted(changes: &[Change], member: DeviceId) -> Option<Role> {
        let grants = Change::grants(changes).filter(|(device, _)| *device == member);
        grants.map(|(_, role)| role).max()
    }

    /// The devices that these changes make admins, `author` first.
    pub(crate) fn admins_named(
        changes: &[Change],
        author: DeviceId,
    ) -> impl Iterator<Item = DeviceId> {
        let grants = Change::grants(changes);
        let others = grants.filter(move |(device, role)| *role == Role::Admin && *device != author);
        std::iter::once(author).chain(others.map(|(device, _)| device))
    }

    fn grants(changes: &[Change]) -> impl Iterator<Item = (DeviceId, Role)> {
        changes.iter().filter_map(|change| match *change {
            Change::Grant { device, role } => Some((device, role)),
            _ => None,
        })
    }

    /// Whether a commit with these changes is a revocation.
    pub fn any_revokes(changes: &[Change]) -> bool {
        changes
            .iter()
            .any(|change| matches!(change, Change::Revoke(_)))
    }
}
