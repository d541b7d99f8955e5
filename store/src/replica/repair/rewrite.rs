//! Committing again, as this device, what lost commits held.
//!
//! A peer may still bring the originals back, so whatever is written here must do no harm beside
//! them. For facts that is so by their nature: equal facts are one, and each copy of a commit has
//! the original's time, so that the same values win. Changes of membership do not merge like that,
//! and are made again only where they cannot undo another admin's work.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::model::{Change, Commit, DeviceId, Fact, Header, Role, SpaceKey};
use pomodb_core::{Result, limits};

use super::model::Model;
use super::restore::NewSpace;
use crate::access::actor::Actor;
use crate::access::role_change::RoleChange;
use crate::access::{keys, members};
use crate::exchange::export::mask_of;
use crate::index::{CommitEntry, CommitStatus, FactStatus, View};
use crate::storage::log::{LogRow, Stamp};

/// A device whose role is not the one that it had. `None` is no member.
pub struct RoleDifference {
    pub device: DeviceId,
    pub before: Option<Role>,
    pub now: Option<Role>,
}

pub fn differing_members(before: View<'_>, now: View<'_>) -> Vec<RoleDifference> {
    let roles = |view: View<'_>| BTreeMap::from_iter(view.space.roster.members(None));
    let before = roles(before);
    let now = roles(now);
    let devices: BTreeSet<&DeviceId> = before.keys().chain(now.keys()).collect();
    let changes = devices.into_iter().map(|device| RoleDifference {
        device: *device,
        before: before.get(device).copied(),
        now: now.get(device).copied(),
    });
    changes.filter(|role| role.before != role.now).collect()
}

/// Gives devices the roles that they had `before`, if this one is an admin. Unless the model
/// `knows_all` that the space held, those may have been changed again.
pub fn restore_members(before: View<'_>, new: &mut NewSpace, knows_all: bool) -> Result<()> {
    let this_device = new.batch.shared.device.id();
    let roster = &before.space.roster;
    let is_admin = |view: View<'_>| view.space.roster.role(this_device) == Some(Role::Admin);
    if !is_admin(before) || !is_admin(new.view()?) {
        return Ok(());
    }
    let members = roster.members(None);
    let mut changes = differing_members(before, new.view()?);
    // Revocations come first, so that no key is made for a device that is about to go.
    changes.sort_by_key(|role| role.before > role.now);
    for role in changes {
        // This revocation has not seen the lost commits, and would void the grants among them.
        let is_safe_to_revoke = role.now < Some(Role::Admin) && !has_granted(before, role.device);
        // A revocation that peers have, and the model lacks, would not end this new grant.
        let may_revoke = |(device, held): &(DeviceId, Role)| {
            *held == Role::Admin && ![this_device, role.device].contains(device)
        };
        let is_safe_to_grant = knows_all && !members.iter().any(may_revoke);
        let revokes = role.before < role.now;
        let grants = role.before.is_some();
        if (is_safe_to_revoke || !revokes) && (is_safe_to_grant || !grants) {
            let mut change = RoleChange::revoke(role.device);
            change.role = role.before;
            members::change_role(&mut new.batch, new.number, &change)?;
        }
    }
    Ok(())
}

fn has_granted(view: View<'_>, device: DeviceId) -> bool {
    let is_grant = |change: &Change| matches!(change, Change::Grant { .. });
    let mut commits = view.space.roster.commits();
    commits.any(|(_, _, author, changes)| author == device && changes.iter().any(is_grant))
}

/// Whether `device` may write, and no revoked device would get the key to what it writes.
pub fn may_rewrite(before: View<'_>, now: View<'_>, device: DeviceId) -> bool {
    let may_write = |view: View<'_>| view.space.roster.role(device) >= Some(Role::Writer);
    let reads_again =
        |role: &RoleDifference| role.before < Some(Role::Reader) && role.now >= Some(Role::Reader);
    may_write(before) && may_write(now) && !differing_members(before, now).iter().any(reads_again)
}

/// Whether a commit counted, and does not as it was `kept`, if it was.
pub fn has_stopped_counting(before: &CommitEntry, kept: Option<&CommitEntry>) -> bool {
    let counts = |commit: &CommitEntry| commit.status() == CommitStatus::Counts;
    counts(before) && !kept.is_some_and(counts)
}

/// Gives a new space all the facts of the model that it lacks.
pub struct Rewrite<'a> {
    model: &'a Model,
    new: &'a mut NewSpace,
    /// Chosen for the first commit.
    key: Option<SpaceKey>,
}

impl<'a> Rewrite<'a> {
    pub fn new(model: &'a Model, new: &'a mut NewSpace) -> Rewrite<'a> {
        Rewrite {
            model,
            new,
            key: None,
        }
    }

    pub fn run(mut self) -> Result<()> {
        self.model.view()?.commits(0, |commit| {
            let kept = self.new.view()?.find_commit(commit.digest)?;
            let facts = if has_stopped_counting(&commit, kept.as_ref()) {
                self.facts_of(&commit)?
            } else if kept.is_none() {
                self.masked_ghosts_of(&commit)?
            } else {
                return Ok(());
            };
            self.append_in_parts(&commit, facts)
        })
    }

    fn facts_of(&self, commit: &CommitEntry) -> Result<Vec<Fact>> {
        let mut facts = Vec::new();
        self.model
            .view()?
            .facts_of_commit(commit.number, &mut |found| {
                facts.push(found.to_fact()?);
                Ok(())
            })?;
        Ok(facts)
    }

    /// Of a void commit, only the ghosts are needed, and each must be kept from giving a value.
    fn masked_ghosts_of(&self, commit: &CommitEntry) -> Result<Vec<Fact>> {
        let before = self.model.view()?;
        let now = self.new.view()?.with_void();
        let mut facts = Vec::new();
        before.facts_of_commit(commit.number, &mut |found| {
            if found.record.status == FactStatus::Ghost && !now.has_fact(found.digest())? {
                facts.push(found.to_fact()?);
                facts.extend(mask_of(before, found)?);
            }
            Ok(())
        })?;
        // A mask may equal a cut or retraction that is a ghost itself.
        let mut seen = BTreeSet::new();
        facts.retain(|fact| seen.insert(fact.digest()));
        Ok(facts)
    }

    /// Masks can make the facts of one commit too many for one.
    fn append_in_parts(&mut self, original: &CommitEntry, facts: Vec<Fact>) -> Result<()> {
        let mut rest = &facts[..];
        while !rest.is_empty() {
            let mut bytes = 0;
            let fitting = rest.iter().take_while(|fact| {
                bytes += fact.encoded_bytes();
                bytes <= limits::COMMIT_FACT_BYTES
            });
            let (part, later) = rest.split_at(fitting.count().max(1));
            self.append(original, part)?;
            rest = later;
        }
        Ok(())
    }

    fn append(&mut self, original: &CommitEntry, facts: &[Fact]) -> Result<()> {
        let key = self.key()?;
        let view = self.new.view()?;
        let batch = &self.new.batch;
        let header = Header {
            time: original.time,
            ..batch.header(self.new.number, facts)?
        };
        let id = view.space.label.id;
        let nonce = batch.shared.host.random()?;
        let commit = Commit::of_facts(id, header, facts, &key, &nonce, &batch.shared.device)?;

        // With the original's stamp the past reads as it did, but stamps must not fall.
        let last = view.commit(view.space.commits - 1)?;
        let stamp = self.model.stamp(original);
        let row = LogRow {
            stamp: Stamp {
                epoch: stamp.epoch.max(last.epoch),
                time: stamp.time.max(last.epoch_time),
            },
            keys: Vec::new(),
            commit,
        };
        self.new.batch.restore(self.new.number, row).map(drop)
    }

    fn key(&mut self) -> Result<SpaceKey> {
        if let Some(key) = &self.key {
            return Ok(key.clone());
        }
        let NewSpace { batch, number } = self.new;
        let mut key = keys::key_to_write_with(batch, *number, Actor::ThisDevice)?;
        // Lost commits may have given this key to a device, and then revoked that.
        let before = &self.model.view()?.space.roster;
        if before.keys().any(|id| id == key.id()) && !before.keyring().safe.contains(&key.id()) {
            key = keys::rotate(batch, *number, Actor::ThisDevice)?;
        }
        Ok(self.key.insert(key).clone())
    }
}
