//! Granting and revoking roles, and keeping every member in keys.

use pomodb_core::model::{Change, Commit, DeviceId, Header, KeyId, Role, SpaceKey};
use pomodb_core::{ErrorKind, Result};

use crate::Space;
use crate::database::Batch;
use crate::index::SpaceState;

/// A wrap takes about 170 bytes, so this many stay far below the limit for a commit.
const MOST_REPAIRS: usize = 20_000;

impl Space {
    /// Gives a device a role, and the space's keys unless it is a relay. Only an admin can.
    ///
    /// A lower role than it has is a [revocation](Space::revoke) and a new grant in one. Granting the
    /// role that it has does nothing.
    pub fn grant(&self, device: DeviceId, role: Role) -> Result<()> {
        let mut batch = Batch::begin(&self.shared)?;
        batch.set_role(self.label.number, device, Some(role))?;
        batch.commit()
    }

    /// Ends a device's membership, and gives the space a new key that it does not get. Only an admin
    /// can, and the founder cannot be revoked.
    ///
    /// Whatever the device has written or granted that this replica has not seen becomes void, on every
    /// replica. So to keep a device's last edits, sync with it first.
    ///
    /// A revoked admin can contest the revocation by a junior one, until a senior one has repeated it.
    pub fn revoke(&self, device: DeviceId) -> Result<()> {
        let mut batch = Batch::begin(&self.shared)?;
        batch.set_role(self.label.number, device, None)?;
        batch.commit()
    }
}

/// Refuses an `action` for which this device lacks the role.
pub fn require(space: &SpaceState, device: DeviceId, needed: Role, action: &str) -> Result<()> {
    let name = &space.label.name;
    match space.roster.role(device) {
        Some(role) if role >= needed => Ok(()),
        Some(role) => Err(ErrorKind::Role.error(format!(
            "as a {role}, this device cannot {action} the space {name:?}; an admin can grant it more"
        ))),
        None if space.roster.revocations_of(device) > 0 => Err(ErrorKind::NotMember
            .error(format!("this device cannot {action} the space {name:?}, since it has been revoked"))),
        None => Err(ErrorKind::NotMember.error(format!(
            "this device cannot {action} the space {name:?} without a grant that counts; sync again"
        ))),
    }
}

impl Batch {
    pub fn set_role(&mut self, number: u64, device: DeviceId, role: Option<Role>) -> Result<()> {
        let (space, own) = (self.state.space(number)?, self.shared.device.id());
        require(space, own, Role::Admin, "change roles in")?;
        if role.is_some() && !device.is_usable() {
            return Err(
                ErrorKind::InvalidName.error(format!("{device} is not a usable Ed25519 key"))
            );
        }
        let held = space.roster.role(device);
        // A more senior admin may repeat a revocation, so that it cannot be contested.
        if held.or(role).is_none() && space.roster.revocations_of(device) > 0 {
            return self.change_members(number, &[Change::Revoke(device)]);
        }
        if held == role {
            let stranger = || {
                ErrorKind::NotMember.error(format!(
                    "{device} is not a member; `pomo members` lists those that are"
                ))
            };
            return role.map(drop).ok_or_else(stranger);
        }
        if role < held && space.roster.founder() == Some(device) {
            return Err(ErrorKind::Role.error(format!(
                "{device} founded the space, and cannot be revoked or demoted"
            )));
        }
        let mut changes = Vec::from_iter((role < held).then_some(Change::Revoke(device)));
        changes.extend(role.map(|role| Change::Grant { device, role }));
        if role >= Some(Role::Reader) && held < Some(Role::Reader) {
            changes.extend(self.wraps(number, space.roster.keys().map(|key| (key, device)))?);
        }
        // A device that leaves would know a key of its own making, so the next writer makes one.
        if role < held && role < Some(Role::Reader) && device != own {
            changes.extend(self.new_key(number, Some(device))?.1);
        }
        self.change_members(number, &changes)?;
        self.hand_out_keys(number, |_| true)
    }

    fn change_members(&mut self, number: u64, changes: &[Change]) -> Result<()> {
        let (space, mut header) = (self.state.space(number)?, self.header(number, &[])?);
        if Change::any_revokes(changes) {
            // Whatever it does not descend from, it voids.
            header = Header {
                parents: space.heads.iter().map(|head| head.digest).collect(),
                ..header
            };
            header.parents.sort_unstable();
        }
        let commit =
            Commit::of_changes(Some(space.label.id), header, changes, &self.shared.device)?;
        self.append(number, commit, &[], Some(Vec::new())).map(drop)
    }

    /// Wraps those of the keys that this device holds.
    fn wraps(
        &self,
        number: u64,
        wanted: impl Iterator<Item = (KeyId, DeviceId)>,
    ) -> Result<Vec<Change>> {
        let space = self.state.space(number)?;
        let held =
            wanted.filter_map(|(key, device)| Some((space.key(&self.shared.device, key)?, device)));
        self.wrap_each(held.take(MOST_REPAIRS))
    }

    fn wrap_each<'k>(
        &self,
        wanted: impl Iterator<Item = (&'k SpaceKey, DeviceId)>,
    ) -> Result<Vec<Change>> {
        // A faulty admin can grant a role to bytes that are no key, which must not stop the others.
        let wraps = wanted.filter(|(_, device)| device.is_usable());
        wraps
            .map(|(key, device)| {
                key.wrap(device, &*self.shared.host.random()?)
                    .map(Change::Wrap)
            })
            .collect()
    }

    /// A key, and the changes that give it to all who may read, but for one.
    fn new_key(&self, number: u64, but_for: Option<DeviceId>) -> Result<(SpaceKey, Vec<Change>)> {
        let (key, members) = (
            SpaceKey::new(self.shared.host.random()?),
            self.state.space(number)?.roster.members(None),
        );
        let readers = members
            .into_iter()
            .filter(|(device, role)| *role >= Role::Reader && Some(*device) != but_for);
        let wraps = self.wrap_each(readers.map(|(device, _)| (&key, device)))?;
        Ok((
            key.clone(),
            [Change::Key(key.id())].into_iter().chain(wraps).collect(),
        ))
    }

    /// Wraps some of the keys that members lack, if this device can.
    fn hand_out_keys(&mut self, number: u64, is_ours: impl Fn(KeyId) -> bool) -> Result<()> {
        let roster = &self.state.space(number)?.roster;
        if roster.role(self.shared.device.id()) < Some(Role::Writer) {
            return Ok(());
        }
        let changes = self.wraps(
            number,
            roster
                .keyring()
                .lacking
                .iter()
                .copied()
                .filter(|(key, _)| is_ours(*key)),
        )?;
        if changes.is_empty() {
            Ok(())
        } else {
            self.change_members(number, &changes)
        }
    }

    /// After peers' membership commits have arrived. If every writer answered them, a fleet would send a
    /// storm of the same wraps, so only admins and a key's maker do. The others do when they next write.
    pub fn mend_keys(&mut self, number: u64) -> Result<()> {
        let (roster, own) = (
            self.state.space(number)?.roster.clone(),
            self.shared.device.id(),
        );
        let is_admin = roster.role(own) == Some(Role::Admin);
        self.hand_out_keys(number, |key| {
            is_admin || roster.keyring().introducers.contains(&(key, own))
        })
    }

    /// A key that every member who may read has been given, and no other device.
    pub fn key_to_write_with(&mut self, number: u64) -> Result<SpaceKey> {
        self.hand_out_keys(number, |_| true)?;
        let space = self.state.space(number)?;
        if let Some(key) = space
            .roster
            .keyring()
            .safe
            .iter()
            .find_map(|key| space.key(&self.shared.device, *key))
        {
            return Ok(key.clone());
        }
        let (key, changes) = self.new_key(number, None)?;
        self.change_members(number, &changes).map(|()| key)
    }
}
