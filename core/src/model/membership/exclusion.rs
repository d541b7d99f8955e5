//! Why a device is no longer a member, so that a message can name the right one.

use std::fmt;

use super::{Change, EventNumber, Role, Roster};
use crate::error::command_in;
use crate::model::{Commit, DeviceId};

/// It displays as what follows the device in a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exclusion {
    /// The role that the device had.
    pub(super) role: Role,
    /// The author of the revocation.
    pub(super) by: DeviceId,
    /// Set if the revocation was not of the device, but of an admin on whom its grant rests.
    pub(super) sponsor: Option<DeviceId>,
}

impl Exclusion {
    /// Whether it is the device itself that `admin` has revoked.
    pub fn is_revocation_by(&self, admin: DeviceId) -> bool {
        self.by == admin && self.sponsor.is_none()
    }

    /// How `device` gets its role back in the space of this name.
    pub fn remedy(&self, space: &str, device: DeviceId) -> String {
        format!(
            "if it is to come back, an admin runs `{} grant {device} --role {}`",
            command_in(space),
            self.role
        )
    }
}

impl fmt::Display for Exclusion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let by = self.by;
        match self.sponsor {
            None => write!(formatter, "has been revoked by {by}"),
            Some(sponsor) => write!(
                formatter,
                "has a void grant, which rests on {sponsor}: {by} did not know of that grant when \
                 it revoked or demoted that admin"
            ),
        }
    }
}

/// An exclusion, with the revocation that brought it about.
pub(super) type Grounds = (Exclusion, EventNumber);

impl Roster {
    /// `None` for a member, and for a device that has never been one.
    pub fn exclusion(&self, device: DeviceId) -> Option<Exclusion> {
        Some(self.grounds_against(device)?.0)
    }

    pub(super) fn grounds_against(&self, device: DeviceId) -> Option<Grounds> {
        if self.role(device).is_some() {
            return None;
        }
        let last = self.grants_of(device, Role::Relay).next_back()?;
        if let Some(grounds) = self.grounds(device, last.event, last.role, None) {
            return Some(grounds);
        }
        // The sponsor is the author of the first void grant on the way from the founder.
        let mut void = last.event;
        loop {
            let sponsor = self.event(void).author;
            let mut grants = self.grants_of(sponsor, Role::Admin);
            let grant = grants
                .rfind(|grant| self.has_seen(void, grant.event))?
                .event;
            if self.verdict().counts(grant) {
                return self.grounds(sponsor, grant, last.role, Some(sponsor));
            }
            void = grant;
        }
    }

    /// Likewise by a checked proof, whose later commits this roster may lack.
    pub(super) fn grounds_despite(&self, proof: &[Commit], device: DeviceId) -> Option<Grounds> {
        let role = Change::role_granted(proof.last()?.body.changes(), device)?;
        let links = proof.iter().map(|link| self.number_of(link.digest()));
        let held: Vec<Option<EventNumber>> = links.collect();
        if let Some(grant) = *held.last()?
            && let Some(grounds) = self.grounds(device, grant, role, None)
        {
            return Some(grounds);
        }
        let first_void = held
            .iter()
            .position(|link| link.is_none_or(|event| !self.verdict().counts(event)))?;
        let sponsor = proof[first_void].header.author;
        let grant = held[first_void.checked_sub(1)?]?;
        self.grounds(sponsor, grant, role, Some(sponsor))
    }

    /// The last revocation that counts and ends the `grant` to `holder`, if there is one.
    fn grounds(
        &self,
        holder: DeviceId,
        grant: EventNumber,
        role: Role,
        sponsor: Option<DeviceId>,
    ) -> Option<Grounds> {
        let mut revocations = self.revocations_ending(holder, grant);
        let revocation = revocations.rfind(|&revocation| self.verdict().counts(revocation))?;
        let by = self.event(revocation).author;
        Some((Exclusion { role, by, sponsor }, revocation))
    }
}
