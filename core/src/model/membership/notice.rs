//! Telling a device that it has been revoked.
//!
//! A revoked device cannot be given the revocation as a commit. That needs its parents, and some of
//! those are sealed with a key that the device still has. Nor can it take a peer's word, or any
//! member could stop any other from writing. So it gets a *notice*: the revocation, after the chain
//! of grants that made its author an admin, as in a `proof`.
//!
//! ```text
//!   commit   signed by   says
//!   0        Ann         Ann is an admin
//!   1        Ann         Bob is an admin
//!   7        Bob         Dan is revoked
//! ```
//!
//! Dan cannot tell whether commit 7 counts, since Bob may have been revoked first. So he believes
//! the notice only while his own roster takes Bob for an admin, and lacks commit 7. He goes on
//! trying to sync. If he is a member after all, or again, a peer gives him the commits that show
//! it, and from then on the roster decides.

use serde_bytes::{ByteBuf, Bytes};

use super::proof::is_chain;
use super::{Change, Exclusion, Role, Roster};
use crate::model::{Commit, DeviceId, Digest, cbor};

/// A chain of commits whose signatures hold, which ends in a revocation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice(Vec<Commit>);

impl Notice {
    /// `None` unless signatures show that an admin of `space` made the chain's last commit.
    pub fn check(space: Digest, chain: Vec<Commit>) -> Option<Notice> {
        is_chain(space, &chain).then_some(Notice(chain))
    }

    pub fn encode(&self) -> Vec<u8> {
        let blocks = self.0.iter().map(|commit| Bytes::new(commit.block()));
        cbor::encode(&Vec::from_iter(blocks))
    }

    /// Reads a notice that was checked before it was stored.
    pub fn decode(bytes: &[u8]) -> Option<Notice> {
        let blocks: Vec<ByteBuf> = cbor::decode_trusted(bytes).ok()?;
        let commits = blocks
            .into_iter()
            .map(|block| Commit::decode(block.into_vec()).ok());
        let chain: Vec<Commit> = commits.collect::<Option<_>>()?;
        (!chain.is_empty()).then_some(Notice(chain))
    }

    fn revocation(&self) -> &Commit {
        self.0.last().expect("a chain is not empty")
    }

    /// Whether `device`, whose roster this is, should take itself for revoked.
    pub fn holds(&self, roster: &Roster, device: DeviceId) -> bool {
        self.exclusion(roster, device).is_some()
    }

    /// What the notice tells `device`, if it holds.
    pub fn exclusion(&self, roster: &Roster, device: DeviceId) -> Option<Exclusion> {
        let signer = roster.first_new(&self.0)?.header.author;
        if roster.role(signer) != Some(Role::Admin) && !roster.may_contest(signer) {
            return None;
        }
        let changes = self.revocation().body.changes();
        let role_left = |revoked: DeviceId| {
            let is_revoked = changes.contains(&Change::Revoke(revoked));
            // Every peer refuses a commit that revokes the founder.
            (is_revoked && roster.founder() != Some(revoked))
                .then(|| Change::role_granted(changes, revoked))
        };
        let sponsor = if role_left(device).is_some_and(|role| role < Some(Role::Writer)) {
            None
        } else {
            let mut sponsors = roster.sponsors(device);
            Some(sponsors.find(|sponsor| role_left(*sponsor).is_some())?)
        };
        Some(Exclusion {
            role: roster.role(device)?,
            by: self.revocation().header.author,
            sponsor,
        })
    }
}

impl Roster {
    /// For a device that is no member, by the checked `proof` if it has shown one: why not, and the
    /// numbers of the commits of its notice.
    pub fn notice_for(
        &self,
        device: DeviceId,
        proof: Option<&[Commit]>,
    ) -> Option<(Exclusion, Vec<u64>)> {
        let (exclusion, revocation) = match proof {
            Some(proof) => self.grounds_despite(proof, device)?,
            None => self.grounds_against(device)?,
        };
        let chain = self.chain_to(revocation).into_iter();
        let commits = chain.map(|event| self.event(event).commit);
        Some((exclusion, commits.collect()))
    }

    /// The admins on whose grants that of `device` rests.
    fn sponsors(&self, device: DeviceId) -> impl Iterator<Item = DeviceId> {
        let chain = self.chain_of_grants(device).into_iter();
        chain.map(|event| self.event(event).author)
    }
}
