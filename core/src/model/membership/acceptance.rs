//! Whether a commit may enter the graph at all.
//!
//! Every check here looks only at the commit and its causal past. It needs no clock and no key, and
//! ignores whatever else the replica holds, so all replicas accept the same commits, relays too.
//! A revoked device can therefore still get a commit accepted, by giving it parents from before the
//! revocation. Such a commit is void: see `verdict`.
//!
//! The caller checks the signature, and that the parents are held.

use super::{Change, Frontier, Role, Roster};
use crate::model::{Body, Commit, KeyId};
use crate::{ErrorKind, Result};

impl Roster {
    /// Refuses a commit that the membership in its causal past, `seen`, does not allow.
    pub fn authorize(&self, commit: &Commit, seen: &Frontier) -> Result<()> {
        let author = commit.header.author;
        let changes = commit.body.changes();

        // Each key may have to be wrapped for every member, so a commit with many keys would make
        // a great deal of work for the others.
        let is_key = |change: &&Change| matches!(change, Change::Key(_));
        if changes.iter().filter(is_key).count() > 1 {
            return Err(commit.refusal("it introduces more than one key"));
        }
        if commit.header.parents.is_empty() {
            return check_founding(commit);
        }

        let needed = Change::role_needed(changes);
        // No role at all, `None`, is less than any role.
        if self.role_by(&self.verdict_at(seen), author) < Some(needed) {
            return Err(commit.refusal(&format!("its author {author} had no {needed} role")));
        }
        if let Some(founder) = self.founder()
            && changes.contains(&Change::Revoke(founder))
        {
            return Err(commit.refusal("it revokes the founder"));
        }
        if let Body::Facts(key) = commit.body
            && !self.was_introduced(key, seen)
        {
            return Err(commit.refusal("its key was not introduced before it"));
        }
        Ok(())
    }

    fn was_introduced(&self, key: KeyId, seen: &Frontier) -> bool {
        // Newest first, since most commits use a recent key.
        self.keys
            .iter()
            .rev()
            .any(|introduced| introduced.key == key && self.includes(seen, introduced.event))
    }
}

/// The first commit of a space has no past to give its author a role, so it must grant one itself.
fn check_founding(commit: &Commit) -> Result<()> {
    let grant = Change::Grant {
        device: commit.header.author,
        role: Role::Admin,
    };
    match &commit.body {
        Body::Membership(changes) if changes.contains(&grant) && !Change::any_revokes(changes) => {
            Ok(())
        }
        Body::Newer => {
            let message = "this space was made by a newer PomoDB; upgrade to join it";
            Err(ErrorKind::Format.error(message))
        }
        _ => Err(commit.refusal("a first commit must make its author an admin, and revoke nobody")),
    }
}
