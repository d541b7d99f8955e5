//! The names of devices.
//!
//! A name is a register under a reserved attribute, so it is sealed, syncs, and passes through
//! every release. Any writer can commit such a fact, and a thief could swap two names to get the
//! wrong device revoked. So a name holds only if the device itself or an admin wrote it.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::error::quote;
use pomodb_core::model::{Body, DeviceId, DeviceKey, Digest, Fact, Roster, SpaceKey, ValueRef};
use pomodb_core::{ErrorKind, Result};

use super::actor::Actor;
use super::commits::{Authorship, append_facts};
use crate::database::Batch;
use crate::index::{CommitEntry, Payload, SpaceState, View, keys};
use crate::storage::log::LogRow;

const ENTITY_PREFIX: &str = "pomo/device/";
const ATTRIBUTE: &str = "pomo/name";
const MOST_CHARACTERS: usize = 64;
/// What a founder that is no device is called, unless it has been given another name.
const RECOVERY_KEY_NAME: &str = "recovery key";

fn is_name(name: &str) -> bool {
    (1..=MOST_CHARACTERS).contains(&name.chars().count())
        && name.trim() == name
        && !name.contains(char::is_control)
        && name.parse::<DeviceId>().is_err()
        && !name.eq_ignore_ascii_case(RECOVERY_KEY_NAME)
}

/// A name as it is stored, which is without white space at its ends.
pub fn checked(name: &str) -> Result<&str> {
    let name = name.trim();
    if !is_name(name) {
        return Err(ErrorKind::InvalidName.error(format!(
            "{} cannot name a device; use 1 to {MOST_CHARACTERS} characters on one line, other \
             than an ID or {RECOVERY_KEY_NAME:?}",
            quote(name)
        )));
    }
    Ok(name)
}

/// One write of a name. Of those that nothing replaces, the greatest is the device's name.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Naming {
    /// A void name is better than none, for saying whose commits are void.
    counts: bool,
    time: i64,
    fact: Digest,
    name: String,
}

/// All that has been written in the slot of a device's name.
#[derive(Default)]
struct Namings {
    /// Those that hold.
    valid: Vec<Naming>,
    /// The causes of every fact.
    causes: BTreeMap<Digest, Vec<Digest>>,
}

impl Namings {
    fn read(view: View<'_>, device: DeviceId) -> Result<Namings> {
        let mut namings = Namings::default();
        let slot = keys::slot(&entity(device), ValueRef::String(ATTRIBUTE));
        view.with_void().facts(&slot, &mut |found| {
            let fact = found.to_fact()?;
            for number in found.record.commits().filter(|number| view.sees(*number)) {
                namings.add(&view.space.roster, device, &fact, &view.commit(number)?);
            }
            Ok(())
        })?;
        Ok(namings)
    }

    fn add(&mut self, roster: &Roster, device: DeviceId, fact: &Fact, commit: &CommitEntry) {
        self.causes.insert(fact.digest(), fact.causes().to_vec());
        if let Some(name) = fact.value().as_str()
            && !fact.is_retraction()
            && is_name(name)
            && (commit.author == device || roster.has_been_admin(commit.author))
        {
            self.valid.push(Naming {
                counts: !commit.is_revoked,
                time: commit.time,
                fact: fact.digest(),
                name: name.to_owned(),
            });
        }
    }

    fn latest(self) -> Option<String> {
        let counting = self.valid.iter().filter(|naming| naming.counts);
        let mut waiting: Vec<Digest> = counting.map(|naming| naming.fact).collect();
        let mut replaced = BTreeSet::new();
        while let Some(fact) = waiting.pop() {
            let causes = self.causes.get(&fact).into_iter().flatten();
            waiting.extend(causes.filter(|cause| replaced.insert(**cause)));
        }
        let valid = self.valid.into_iter();
        let standing = valid.filter(|naming| !replaced.contains(&naming.fact));
        standing.max().map(|naming| naming.name)
    }

    /// The facts that no other names.
    fn heads(&self) -> Vec<Digest> {
        let named: BTreeSet<&Digest> = self.causes.values().flatten().collect();
        let facts = self.causes.keys();
        facts
            .filter(|fact| !named.contains(fact))
            .copied()
            .collect()
    }
}

fn entity(device: DeviceId) -> Vec<u8> {
    format!("{ENTITY_PREFIX}{device}").into_bytes()
}

pub fn name_of(view: View<'_>, device: DeviceId) -> Result<Option<String>> {
    let name = Namings::read(view, device)?.latest();
    let is_recovery_key = view.space.roster.recovery_key() == Some(device);
    Ok(name.or_else(|| is_recovery_key.then(|| RECOVERY_KEY_NAME.to_owned())))
}

/// The names in the commits that this replica cannot read, and the founder can. It opens each.
pub fn unseal(view: View<'_>, founder: &DeviceKey) -> Result<BTreeMap<DeviceId, String>> {
    let SpaceState { label, roster, .. } = view.space;
    let wraps = roster.wraps_for(founder.id());
    let keys: Vec<SpaceKey> = wraps.filter_map(|(_, wrap)| wrap.open(founder)).collect();
    let mut namings: BTreeMap<DeviceId, Namings> = BTreeMap::new();
    view.commits(view.space.first_sealed, |entry| {
        if entry.payload != Payload::Sealed {
            return Ok(());
        }
        let row = view.storage.log_row(label.number, entry.number)?;
        let commit = LogRow::decode(entry.number, &row.unwrap_or_default())?.commit;
        let key = keys.iter().find(|key| commit.body == Body::Facts(key.id()));
        let facts = key.and_then(|key| commit.open(label.id, key).ok());
        for fact in facts.unwrap_or_default() {
            if let Some(device) = device_named_by(&fact) {
                namings
                    .entry(device)
                    .or_default()
                    .add(roster, device, &fact, &entry);
            }
        }
        Ok(())
    })?;
    let names = namings.into_iter();
    Ok(names
        .filter_map(|(device, namings)| Some((device, namings.latest()?)))
        .collect())
}

fn device_named_by(fact: &Fact) -> Option<DeviceId> {
    let id = fact.entity().strip_prefix(ENTITY_PREFIX.as_bytes())?;
    let device = str::from_utf8(id).ok()?.parse().ok()?;
    (fact.slot_attribute().as_str() == Some(ATTRIBUTE)).then_some(device)
}

/// Names a device. The caller has made sure that the actor may.
pub(super) fn write(
    batch: &mut Batch,
    space: u64,
    actor: Actor<'_>,
    device: DeviceId,
    name: &str,
) -> Result<()> {
    let name = checked(name)?;
    let causes = Namings::read(batch.view(space)?, device)?.heads();
    let fact = Fact::new(entity(device), ATTRIBUTE.into(), name.into(), causes)?;
    let authorship = Authorship { actor, time: None };
    append_facts(batch, space, authorship, vec![fact])?;
    Ok(())
}
