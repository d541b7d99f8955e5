//! Invitations: one-time secrets that a device exchanges for a grant.
//!
//! The admin's replica keeps a note under the hash of the secret, and grants a role to the first
//! device that shows the secret in time. Notes are not synced, so only the replica that made an
//! invitation can redeem it.

use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use pomodb_core::model::{DeviceId, Digest, Role, cbor};
use pomodb_core::{Error, ErrorKind, Result};
use zeroize::Zeroizing;

use super::members::{require, set_role};
use crate::database::{Batch, Shared};
use crate::index::Label;

const NOTE_PREFIX: &str = "invitation/";
const HASH_CONTEXT: &str = "PomoDB 1 invitation";

/// What a ticket's holder shows.
pub type Secret = Zeroizing<[u8; 16]>;

/// What an invitation offers. Its note holds these fields as an array.
struct Terms {
    role: Role,
    /// When the offer ends, in Unix microseconds.
    ends: i64,
}

impl Terms {
    fn encode(&self) -> Vec<u8> {
        cbor::encode(&(self.role, self.ends))
    }

    /// The terms in a note, unless they have expired or cannot be read.
    fn in_force(note: &[u8], now: i64) -> Option<Terms> {
        let (role, ends) = cbor::decode_trusted::<(Role, i64)>(note).ok()?;
        (now < ends).then_some(Terms { role, ends })
    }
}

fn note_key(space: Digest, secret: &[u8]) -> String {
    let material = Zeroizing::new([&space.0[..], secret].concat());
    let hash = blake3::derive_key(HASH_CONTEXT, &material);
    format!("{NOTE_PREFIX}{}", HEXLOWER.encode(&hash))
}

/// Stores a new invitation, and returns its secret.
pub fn invite(
    shared: &Arc<Shared>,
    space: &Label,
    role: Role,
    valid_for: Duration,
) -> Result<Secret> {
    let mut batch = Batch::begin(shared)?;
    let state = batch.state.space(space.number)?;
    require(state, shared.device.id(), Role::Admin, "invite to")?;
    let now = shared.host.now();
    let secret = shared.host.random()?;

    // Nothing else removes the invitations that were never used.
    for (key, note) in &shared.current()?.reader.notes(NOTE_PREFIX)? {
        if Terms::in_force(note, now).is_none() {
            batch.put_note(key, None)?;
        }
    }

    let valid_micros = valid_for.as_micros().try_into().unwrap_or(i64::MAX);
    let terms = Terms {
        role,
        ends: now.saturating_add(valid_micros),
    };
    batch.put_note(&note_key(space.id, &*secret), Some(&terms.encode()))?;
    batch.commit()?;
    Ok(secret)
}

/// Uses up an invitation for `device`. A member needs none, so that a join which was cut can go on.
pub fn redeem(shared: &Arc<Shared>, space: Digest, secret: &[u8], device: DeviceId) -> Result<()> {
    let key = note_key(space, secret);
    // The first look takes no lock, so that a stranger cannot make this wait for a writer. The
    // second decides, since another device may have used the invitation meanwhile.
    find_offer(shared, space, &key, device)?;
    let mut batch = Batch::begin(shared)?;
    let offer = find_offer(shared, space, &key, device)?;
    if offer.offered.is_none() {
        return Ok(());
    }
    batch.put_note(&key, None)?;
    // An invitation never lowers a member's role.
    if offer.offered > offer.held {
        set_role(&mut batch, offer.space, device, offer.offered)?;
    }
    batch.commit()
}

/// The role that a device holds, and the one that its invitation offers. At least one is set.
struct Offer {
    space: u64,
    held: Option<Role>,
    offered: Option<Role>,
}

/// An unknown space gets the same error as an unknown secret, so a stranger learns of neither.
fn find_offer(shared: &Shared, space: Digest, key: &str, device: DeviceId) -> Result<Offer> {
    let published = shared.current()?;
    let notes = published.reader.notes(key)?;
    let terms = notes
        .first()
        .and_then(|(_, note)| Terms::in_force(note, shared.host.now()));
    let state = published.state.with_id(space).ok_or_else(no_invitation)?;
    let held = state.roster.role(device);
    if held.is_none() && terms.is_none() {
        return Err(no_invitation());
    }
    Ok(Offer {
        space: state.label.number,
        held,
        offered: terms.map(|terms| terms.role),
    })
}

fn no_invitation() -> Error {
    ErrorKind::Invitation
        .error("the ticket has been used or has expired; an admin makes another with `pomo invite`")
}
