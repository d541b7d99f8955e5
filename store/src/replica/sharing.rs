//! The methods of [`Space`] that say who shares it: roles, names and tickets.

use pomodb_core::model::{DeviceId, Role};
use pomodb_core::{ErrorKind, Result};

use super::space::Space;
use crate::access::arrivals::after_arrivals;
use crate::access::invitations::{self, OpenTicket};
use crate::access::role_change::RoleChange;
use crate::access::{members, restore};
use crate::database::Batch;
use crate::read::devices::{self, DeviceInfo};
use crate::read::voided::Voided;

impl Space {
    /// Gives a device a role, and the space's keys unless it is a relay. Only an admin can.
    ///
    /// A lower role than it has is a [revocation](Space::revoke) and a new grant in one. Granting
    /// the role that it has does nothing.
    pub fn grant(&self, device: DeviceId, role: Role) -> Result<()> {
        self.change_role(&RoleChange::grant(device, role))
    }

    /// Ends a device's membership, and gives the space a new key that it does not get. Only an
    /// admin can, and the founder cannot be revoked.
    ///
    /// Whatever the device has written or granted that this replica has not seen becomes void, on
    /// every replica. So to keep a device's last edits, sync with it first, or
    /// [`restore`](Space::restore) them once they have arrived.
    ///
    /// A revoked admin can contest the revocation by a junior one, until a senior one has repeated
    /// it.
    pub fn revoke(&self, device: DeviceId) -> Result<()> {
        self.change_role(&RoleChange::revoke(device))
    }

    /// [`grant`](Space::grant) or [`revoke`](Space::revoke), with a name or a recovery key.
    pub fn change_role(&self, change: &RoleChange) -> Result<()> {
        let space = self.label.number;
        let mut batch = Batch::begin(&self.shared)?;
        let before = batch.state.space(space)?.clone();
        members::change_role(&mut batch, space, change)?;
        // To this device, a grant by the recovery key is like one from a peer.
        after_arrivals(&mut batch, space, &before)?;
        batch.commit()
    }

    /// Fails as [`change_role`](Space::change_role) would, and otherwise tells how the device
    /// stands now. If its role would fall, all that it has done after its
    /// [`last_commit`](DeviceInfo::last_commit) would be void.
    pub fn preview(&self, change: &RoleChange) -> Result<DeviceInfo> {
        let snapshot = self.snapshot()?;
        members::check_change(&snapshot.space, self.shared.device.id(), change)?;
        let mut all = devices::devices(&snapshot, Some(change.device))?.into_iter();
        let found = all.find(|info| info.device == change.device);
        Ok(found.expect("the device was asked for"))
    }

    /// Gives a device a name of up to 64 characters, for the members that may read. A writer can
    /// name itself, and an admin any device.
    pub fn name_device(&self, device: DeviceId, name: &str) -> Result<()> {
        let mut batch = Batch::begin(&self.shared)?;
        members::name_device(&mut batch, self.label.number, device, name)?;
        batch.commit()
    }

    /// Makes a device's [void](crate::Snapshot::voided) writes count again, on every replica, as
    /// writes of this device. Any writer can. They merge as if they had never been void.
    ///
    /// Returns what was void, or `None` if nothing was. Its [`roles`](Voided::roles) stay void,
    /// since a grant gives away keys for good: an admin makes again those that it wants.
    pub fn restore(&self, device: DeviceId) -> Result<Option<Voided>> {
        let space = self.label.number;
        let mut batch = Batch::begin(&self.shared)?;
        let state = batch.state.space(space)?;
        members::require(
            state,
            self.shared.device.id(),
            Role::Writer,
            "restore writes in",
        )?;
        if !state.roster.was_ever_granted(device) {
            let message = format!("{device} has never been a member, as far as this replica knows");
            return Err(ErrorKind::NotMember.error(message));
        }
        let mut voided = self.snapshot()?.voided()?.into_iter();
        restore::restore_device(&mut batch, space, device)?;
        batch.commit()?;
        Ok(voided.find(|voided| voided.device == device))
    }

    /// The tickets to this space that this replica has issued, and that a device could still use.
    pub fn tickets(&self) -> Result<Vec<OpenTicket>> {
        invitations::open(&self.shared, self.label.number)
    }

    /// Ends the open ticket with this [`id`](OpenTicket::id), or all that give this name.
    pub fn cancel_ticket(&self, id_or_name: &str) -> Result<()> {
        invitations::cancel(&self.shared, self.label.number, id_or_name)
    }
}
