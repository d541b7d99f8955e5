//! Who signs a commit: this device, or the space's founder by its recovery key.

use pomodb_core::Result;
use pomodb_core::model::{Commit, DeviceId, DeviceKey, Fact, Header, KeyId, Role, SpaceKey};

use crate::database::Batch;
use crate::index::SpaceState;

#[derive(Clone, Copy)]
pub enum Actor<'a> {
    ThisDevice,
    Founder(&'a DeviceKey),
}

impl<'a> Actor<'a> {
    pub(super) fn signing_key(self, batch: &'a Batch) -> &'a DeviceKey {
        match self {
            Actor::ThisDevice => &batch.shared.device,
            Actor::Founder(key) => key,
        }
    }

    pub(super) fn id(self, batch: &Batch) -> DeviceId {
        self.signing_key(batch).id()
    }

    pub(super) fn role(self, batch: &Batch, space: &SpaceState) -> Option<Role> {
        match self {
            Actor::ThisDevice => space.own_role(self.id(batch)),
            Actor::Founder(_) => Some(Role::Admin),
        }
    }

    /// One of the space's keys, if the actor has been given it.
    pub(super) fn key(self, batch: &Batch, space: &SpaceState, id: KeyId) -> Option<SpaceKey> {
        match self {
            Actor::ThisDevice => space.key(&batch.shared.device, id).cloned(),
            Actor::Founder(founder) => {
                let wraps = space.roster.wraps_for(founder.id());
                let mut wanted = wraps.filter(|(_, wrap)| wrap.key == id);
                wanted.find_map(|(_, wrap)| wrap.open(founder))
            }
        }
    }

    /// The header for a commit of `facts` that the actor makes now.
    pub(super) fn header(self, batch: &Batch, space: u64, facts: &[Fact]) -> Result<Header> {
        Ok(Header {
            author: self.id(batch),
            ..batch.header(space, facts)?
        })
    }

    /// Stores a commit that the actor has just made of `facts`.
    pub(super) fn append(
        self,
        batch: &mut Batch,
        space: u64,
        commit: Commit,
        facts: Vec<Fact>,
    ) -> Result<()> {
        match self {
            Actor::ThisDevice => batch.append_own(space, commit, facts),
            // The replica may be a hub's, which must index only what its own keys open.
            Actor::Founder(_) => batch.append_received(space, commit, &[]).map(drop),
        }
    }
}
