//! Invitations. The admin's replica keeps the hash of a secret, and grants a role to the first device
//! that shows the secret in time. Nothing of it is synced.

use std::time::Duration;

use data_encoding::HEXLOWER;
use pomodb_core::model::{DeviceId, Digest, Role, cbor};
use pomodb_core::{ErrorKind, Result};
use zeroize::Zeroizing;

use super::members::require;
use crate::database::Batch;
use crate::{Replica, Space};

const PREFIX: &str = "invitation/";
const CONTEXT: &str = "PomoDB 1 invitation";

/// What a ticket's holder shows.
pub type Secret = Zeroizing<[u8; 16]>;

/// The role, and when the offer ends in Unix microseconds.
type Terms = (Role, i64);

fn key(space: Digest, secret: &[u8]) -> String {
    let material = Zeroizing::new([&space.0[..], secret].concat());
    format!(
        "{PREFIX}{}",
        HEXLOWER.encode(&blake3::derive_key(CONTEXT, &material))
    )
}

fn open_role(terms: &[u8], now: i64) -> Option<Role> {
    cbor::decode_trusted::<Terms>(terms)
        .ok()
        .filter(|(_, ends)| now < *ends)
        .map(|(role, _)| role)
}

/// Returns this device, and the secret.
pub fn invite(space: &Space, role: Role, valid_for: Duration) -> Result<(DeviceId, Secret)> {
    let (shared, mut batch) = (&space.shared, Batch::begin(&space.shared)?);
    require(
        batch.state.space(space.label.number)?,
        shared.device.id(),
        Role::Admin,
        "invite to",
    )?;
    let (now, secret) = (shared.host.now(), shared.host.random()?);
    for (expired, _) in shared
        .current()?
        .reader
        .notes(PREFIX)?
        .iter()
        .filter(|(_, terms)| open_role(terms, now).is_none())
    {
        batch.put_note(expired, None)?;
    }
    let terms: Terms = (
        role,
        now.saturating_add(valid_for.as_micros().try_into().unwrap_or(i64::MAX)),
    );
    batch.put_note(&key(space.label.id, &*secret), Some(&cbor::encode(&terms)))?;
    batch.commit().map(|()| (shared.device.id(), secret))
}

/// Uses up an invitation for `device`. A member needs none, so that a join which was cut can go on.
pub fn redeem(replica: &Replica, space: Digest, secret: &[u8], device: DeviceId) -> Result<()> {
    let (shared, key) = (&replica.0, key(space, secret));
    let offered = || {
        let published = shared.current()?;
        let held = published
            .state
            .with_id(space)
            .map(|held| (held.label.number, held.roster.role(device)));
        let role = published
            .reader
            .notes(&key)?
            .first()
            .and_then(|(_, terms)| open_role(terms, shared.host.now()));
        held.filter(|(_, held)| held.or(role).is_some()).map(|held| (held, role)).ok_or_else(|| {
            ErrorKind::Invitation
                .error("the ticket has been used or has expired; an admin makes another with `pomo invite`")
        })
    };
    // Asked twice, so that a stranger cannot make this wait for the write lock.
    offered()?;
    let mut batch = Batch::begin(shared)?;
    let ((number, held), role @ Some(_)) = offered()? else {
        return Ok(());
    };
    batch.put_note(&key, None)?;
    if role > held {
        batch.set_role(number, device, role)?;
    }
    batch.commit()
}
