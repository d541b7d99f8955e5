//! Invitations: one-time secrets that a device exchanges for a grant.
//!
//! The admin's replica keeps a note under the hash of the secret, and grants a role to the first
//! device that shows the secret in time. Notes are not synced, so only the replica that made an
//! invitation can redeem it.
//!
//! An invitation rests on the grant by which its maker was an admin, and dies with that. Whoever
//! demoted the maker has no other way to withdraw it, and a later grant must not revive it.

use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use pomodb_core::error::quote;
use pomodb_core::model::{DeviceId, Digest, Role, cbor};
use pomodb_core::{Error, ErrorKind, Result};
use zeroize::Zeroizing;

use super::members::{change_role, require};
use super::names;
use super::role_change::RoleChange;
use crate::database::{Batch, Shared};
use crate::host::is_set;
use crate::index::SpaceState;

const NOTE_PREFIX: &str = "invitation/";
const HASH_CONTEXT: &str = "PomoDB 1 invitation";
/// How much of the hash names an invitation to people.
const ID_DIGITS: usize = 12;
/// How far the clock may be put back while a ticket is open: a day, in microseconds.
const CLOCK_SLACK: i64 = 86_400_000_000;

/// What a ticket's holder shows.
pub type Secret = Zeroizing<[u8; 16]>;

/// A ticket that this replica has issued, and that a device could still join with.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpenTicket {
    /// Names the ticket, and gives away nothing of its secret.
    pub id: String,
    /// The role that it gives.
    pub role: Role,
    /// The name that the device will get.
    pub name: Option<String>,
    /// When it expires, in Unix microseconds.
    pub expires: i64,
}

/// What an invitation offers. Its note holds these fields as an array.
struct Terms {
    role: Role,
    /// When the offer ends, in Unix microseconds.
    ends: i64,
    /// The commit that made the inviter an admin. A note of the first release ends before this.
    grant: Option<Digest>,
    name: Option<String>,
    issued: Option<i64>,
}

impl Terms {
    fn encode(&self) -> Vec<u8> {
        cbor::encode(&(self.role, self.ends, self.grant, &self.name, self.issued))
    }

    fn decode(note: &[u8]) -> Option<Terms> {
        let of_first_release = || {
            let (role, ends) = cbor::decode_trusted(note).ok()?;
            Some((role, ends, None, None, None))
        };
        let (role, ends, grant, name, issued) =
            cbor::decode_trusted(note).ok().or_else(of_first_release)?;
        Some(Terms {
            role,
            ends,
            grant,
            name,
            issued,
        })
    }

    fn is_in_time(&self, now: i64) -> bool {
        now < self.ends && !self.is_from_the_future(now)
    }

    /// Such a ticket must not last until its time comes. But if the clock has not been set, as on a
    /// board that has just started again, it is the present that is wrong.
    fn is_from_the_future(&self, now: i64) -> bool {
        let begins = self.issued.map(|issued| issued.saturating_sub(CLOCK_SLACK));
        is_set(now) && begins.is_some_and(|begins| now < begins)
    }

    /// Whether the clock has been put right since the ticket was made.
    fn has_clock_jumped(&self, now: i64) -> bool {
        let was_unset = self.issued.is_some_and(|issued| !is_set(issued));
        self.is_from_the_future(now) || (was_unset && is_set(now))
    }

    /// Whether the grant on which the invitation rests is one that `inviter` still has in `space`.
    fn is_backed(&self, space: &SpaceState, inviter: DeviceId) -> bool {
        let is_same_grant = match self.grant {
            Some(grant) => space.roster.admin_grants(inviter).any(|held| held == grant),
            None => space.roster.revocations_of(inviter) == 0,
        };
        is_same_grant && space.own_role(inviter) == Some(Role::Admin)
    }
}

fn note_key(space: Digest, secret: &[u8]) -> String {
    let material = Zeroizing::new([&space.0[..], secret].concat());
    let hash = blake3::derive_key(HASH_CONTEXT, &material);
    format!("{NOTE_PREFIX}{}", HEXLOWER.encode(&hash))
}

fn id_in(note_key: &str) -> String {
    let hash = note_key.chars().skip(NOTE_PREFIX.len());
    hash.take(ID_DIGITS).collect()
}

/// The [`OpenTicket::id`] of the invitation with this secret.
pub fn id_of(space: Digest, secret: &[u8]) -> String {
    id_in(&note_key(space, secret))
}

/// Stores a new invitation, and returns its secret.
pub fn invite(
    shared: &Arc<Shared>,
    space: u64,
    role: Role,
    name: Option<&str>,
    valid_for: Duration,
) -> Result<Secret> {
    let name = name.map(names::checked).transpose()?;
    let mut batch = Batch::begin(shared)?;
    let state = batch.state.space(space)?.clone();
    require(&state, shared.device.id(), Role::Admin, "invite to")?;
    let now = shared.host.now();
    let secret = shared.host.random()?;

    // Nothing else removes the invitations that were never used.
    for (key, note) in &shared.current()?.reader.notes(NOTE_PREFIX)? {
        if Terms::decode(note).is_none_or(|terms| !terms.is_in_time(now)) {
            batch.put_note(key, None)?;
        }
    }

    let valid_micros = valid_for.as_micros().try_into().unwrap_or(i64::MAX);
    let terms = Terms {
        role,
        ends: now.saturating_add(valid_micros),
        grant: state.roster.admin_grants(shared.device.id()).next(),
        name: name.map(str::to_owned),
        issued: Some(now),
    };
    batch.put_note(&note_key(state.label.id, &*secret), Some(&terms.encode()))?;
    batch.commit()?;
    Ok(secret)
}

/// The open invitations to a space, each with the key of its note, those that expire first first.
fn open_notes(shared: &Shared, space: u64) -> Result<Vec<(String, OpenTicket)>> {
    let published = shared.current()?;
    let state = published.state.space(space)?;
    let now = shared.host.now();
    let mut open = Vec::new();
    for (key, note) in published.reader.notes(NOTE_PREFIX)? {
        // An invitation to another space rests on a grant in that one.
        if let Some(terms) = Terms::decode(&note)
            && terms.is_in_time(now)
            && terms.is_backed(state, shared.device.id())
        {
            let ticket = OpenTicket {
                id: id_in(&key),
                role: terms.role,
                name: terms.name,
                expires: terms.ends,
            };
            open.push((key, ticket));
        }
    }
    open.sort_by_key(|(_, ticket)| ticket.expires);
    Ok(open)
}

pub fn open(shared: &Shared, space: u64) -> Result<Vec<OpenTicket>> {
    let notes = open_notes(shared, space)?.into_iter();
    Ok(notes.map(|(_, ticket)| ticket).collect())
}

/// Ends the open invitation with this ID, or else all with this name.
pub fn cancel(shared: &Arc<Shared>, space: u64, id_or_name: &str) -> Result<()> {
    let wanted = id_or_name.trim();
    let mut batch = Batch::begin(shared)?;
    let mut notes = open_notes(shared, space)?;
    notes.retain(|(_, ticket)| ticket.id == wanted || ticket.name.as_deref() == Some(wanted));
    if notes.is_empty() {
        return Err(ErrorKind::NotFound.error(format!(
            "this replica has no open ticket {} to the space; if a device has used it, revoke that",
            quote(wanted)
        )));
    }
    for (key, _) in notes {
        batch.put_note(&key, None)?;
    }
    batch.commit()
}

/// Uses up an invitation for `device`. A member needs none, so that a join which was cut can go on.
pub fn redeem(shared: &Arc<Shared>, space: Digest, secret: &[u8], device: DeviceId) -> Result<()> {
    let key = note_key(space, secret);
    // The first look takes no lock, so that a stranger cannot make this wait for a writer. The
    // second decides, since another device may have used the invitation meanwhile.
    find_offer(shared, space, &key, device)?;
    let mut batch = Batch::begin(shared)?;
    let Some((space, change)) = find_offer(shared, space, &key, device)? else {
        return Ok(());
    };
    batch.put_note(&key, None)?;
    change_role(&mut batch, space, &change)?;
    batch.commit()
}

/// The space's number and the change that the invitation under `key` makes there, or `None` for a
/// member that has no invitation.
///
/// An unknown space gets the same error as an unknown secret, so a stranger learns of neither.
fn find_offer(
    shared: &Shared,
    space: Digest,
    key: &str,
    device: DeviceId,
) -> Result<Option<(u64, RoleChange)>> {
    let published = shared.current()?;
    let notes = published.reader.notes(key)?;
    let terms = notes.first().and_then(|(_, note)| Terms::decode(note));
    let now = shared.host.now();
    let state = published.state.with_id(space).ok_or_else(no_invitation)?;
    let held = state.roster.role(device);
    match terms {
        Some(terms) if terms.is_in_time(now) && terms.is_backed(state, shared.device.id()) => {
            // An invitation never lowers a member's role.
            let role = held.map_or(terms.role, |held| held.max(terms.role));
            let mut change = RoleChange::grant(device, role);
            change.name = terms.name;
            Ok(Some((state.label.number, change)))
        }
        _ if held.is_some() => Ok(None),
        Some(terms) if !terms.is_in_time(now) && terms.has_clock_jumped(now) => {
            Err(ErrorKind::Invitation.error(
                "the ticket has expired by its maker's clock, which has jumped since it was made; \
             an admin makes another with `pomo invite`",
            ))
        }
        Some(terms) if terms.is_in_time(now) => Err(ErrorKind::Invitation.error(
            "the ticket is dead, since the device that made it was demoted or revoked afterwards; \
             an admin makes another with `pomo invite`",
        )),
        _ => Err(no_invitation()),
    }
}

fn no_invitation() -> Error {
    ErrorKind::Invitation.error(
        "the ticket has been used or cancelled, or has expired by its maker's clock; \
         an admin makes another with `pomo invite`",
    )
}
