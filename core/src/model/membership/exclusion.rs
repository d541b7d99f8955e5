//! Why a device is no longer a member, so that a message can name the right one.

use std::fmt;

use super::{EventNumber, Role, Roster};
use crate::model::{Commit, DeviceId};

/// It displays as what follows the device in a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exclusion {
    Revoked {
        by: DeviceId,
    },
    /// The admin who admitted it, or one who admitted that admin, was revoked or demoted by an
    /// admin who had not seen that.
    GrantVoid {
        sponsor: DeviceId,
    },
}

impl fmt::Display for Exclusion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Exclusion::Revoked { by } => write!(formatter, "has been revoked by {by}"),
            Exclusion::GrantVoid { sponsor } => write!(
                formatter,
                "has a void grant, which rests on {sponsor}, whom an admin revoked or demoted \
                 without having seen it"
            ),
        }
    }
}

impl Roster {
    /// `None` for a member, and for a device that has never been one.
    pub fn exclusion(&self, device: DeviceId) -> Option<Exclusion> {
        if self.role(device).is_some() {
            return None;
        }
        let mut grant = self.grants_of(device, Role::Relay).next_back()?.event;
        if let Some(revocation) = self.last_revocation_ending(device, grant) {
            let by = self.event(revocation).author;
            return Some(Exclusion::Revoked { by });
        }
        // The sponsor is the author of the first void grant on the way from the founder.
        while let Some(earlier) = self
            .grants_of(self.event(grant).author, Role::Admin)
            .rfind(|earlier| self.has_seen(grant, earlier.event))
            && !self.verdict().counts(earlier.event)
        {
            grant = earlier.event;
        }
        let sponsor = self.event(grant).author;
        Some(Exclusion::GrantVoid { sponsor })
    }

    /// The revocation that makes a checked proof worthless to `device`, and why it does.
    pub(super) fn revocation_against(
        &self,
        chain: &[Commit],
        device: DeviceId,
    ) -> Option<(EventNumber, Exclusion)> {
        let held: Vec<Option<EventNumber>> = chain
            .iter()
            .map(|link| self.number_of(link.digest()))
            .collect();
        if let Some(grant) = *held.last()?
            && let Some(revocation) = self.last_revocation_ending(device, grant)
        {
            let by = self.event(revocation).author;
            return Some((revocation, Exclusion::Revoked { by }));
        }
        let first_void = held
            .iter()
            .position(|link| link.is_none_or(|event| !self.verdict().counts(event)))?;
        let sponsor = chain[first_void].header.author;
        let grant = held[first_void.checked_sub(1)?]?;
        let revocation = self.last_revocation_ending(sponsor, grant)?;
        Some((revocation, Exclusion::GrantVoid { sponsor }))
    }

    fn last_revocation_ending(&self, device: DeviceId, grant: EventNumber) -> Option<EventNumber> {
        self.revocations_ending(device, grant)
            .rfind(|&revocation| self.verdict().counts(revocation))
    }
}
