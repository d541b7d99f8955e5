//! The quota that a hub keeps to.
//!
//! A hub stores the spaces that certain devices have founded. All the spaces of one founder share
//! one quota, so founding more spaces gains no room. Sizes are estimates from the state in memory,
//! and not measured in the file.

use std::collections::BTreeSet;

use pomodb_core::model::{Body, Commit, DeviceId, Role, Roster};
use pomodb_core::{ErrorKind, Result};

use crate::database::Batch;
use crate::index::SpaceState;

/// About what a commit and a space take in the file, besides the commits themselves.
const COMMIT_OVERHEAD_BYTES: u64 = 256;
const SPACE_OVERHEAD_BYTES: u64 = 4096;
/// Room beyond the quota for admins' membership commits, so that whoever has filled it can be
/// revoked.
const ADMINS_RESERVE_BYTES: u64 = 1 << 20;

/// The devices whose spaces a hub hosts, and how much all the spaces of each may take.
#[derive(Debug)]
pub struct Hosting {
    /// Spaces that other devices have founded have no quota.
    pub founders: BTreeSet<DeviceId>,
    /// For each founder.
    pub quota_bytes: u64,
}

impl Hosting {
    /// Whether the quota may apply to a space. One with no commits has no known founder yet.
    pub(super) fn may_cover(&self, roster: &Roster) -> bool {
        roster.founder().is_none() || self.payer(roster.first_admins()).is_some()
    }

    /// Of the admins that a space's first commit names, the one whose quota the space uses. A
    /// device that founds a space with a recovery key is the second of those.
    fn payer(&self, mut first_admins: impl Iterator<Item = DeviceId>) -> Option<DeviceId> {
        first_admins.find(|admin| self.founders.contains(admin))
    }

    /// Whether to take on the space whose checked proof `peer` has shown.
    pub fn would_host(&self, chain: &[Commit], peer: DeviceId) -> bool {
        // Anybody can name a device in a first commit, so that device must have had a hand in it.
        let has_taken_part = |device: DeviceId| {
            device == peer || chain.iter().any(|commit| commit.header.author == device)
        };
        let first = chain.first();
        let payer = first.and_then(|first| self.payer(first.admins_named()));
        payer.is_some_and(has_taken_part)
    }

    /// Refuses a new commit that would take its space's founder over the quota.
    pub(super) fn check_quota(&self, batch: &Batch, space: u64, commit: &Commit) -> Result<()> {
        let roster = &batch.state.space(space)?.roster;
        let payer = match roster.founder() {
            Some(_) => self.payer(roster.first_admins()),
            // This is the space's first commit.
            None => self.payer(commit.admins_named()),
        };
        let Some(founder) = payer else {
            return Ok(());
        };
        let spaces = batch.state.spaces.values();
        let used_bytes: u64 = spaces
            .filter(|space| self.payer(space.roster.first_admins()) == Some(founder))
            .map(|space| stored_bytes(space))
            .sum();
        if used_bytes + commit.block().len() as u64 <= self.limit_bytes(roster, commit) {
            return Ok(());
        }
        // A commit that is held already takes no more room.
        if batch.view(space)?.find_commit(commit.digest())?.is_some() {
            return Ok(());
        }
        Err(ErrorKind::Quota.error(format!(
            "the spaces of {founder} have filled their quota of {} bytes on this hub",
            self.quota_bytes
        )))
    }

    fn limit_bytes(&self, roster: &Roster, commit: &Commit) -> u64 {
        let is_membership = matches!(commit.body, Body::Membership(_));
        if is_membership && roster.role(commit.header.author) == Some(Role::Admin) {
            self.quota_bytes.saturating_add(ADMINS_RESERVE_BYTES)
        } else {
            self.quota_bytes
        }
    }
}

/// About how much of the file a space takes.
fn stored_bytes(space: &SpaceState) -> u64 {
    let mut bytes = SPACE_OVERHEAD_BYTES + space.bytes + space.commits * COMMIT_OVERHEAD_BYTES;
    // A hub that has been given a key indexes the facts, which may be far larger than their
    // commits.
    if space.key_count() > 0 {
        bytes += space.indexes.bytes();
    }
    bytes
}
