//! The names of devices.
//!
//! A name is a register under a reserved attribute, so it is sealed, syncs, and passes through
//! every release. Any writer can commit such a fact, and a thief could swap two names to get the
//! wrong device revoked. So a name holds only if the device itself or an admin wrote it.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::error::quote;
use pomodb_core::model::{DeviceId, Digest, Fact, ValueRef};
use pomodb_core::{ErrorKind, Result};

use super::actor::Actor;
use super::commits::{Authorship, append_facts};
use crate::database::Batch;
use crate::index::{View, keys};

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
}

/// A name as it is stored, which is without white space at its ends.
pub fn checked(name: &str) -> Result<&str> {
    let name = name.trim();
    if !is_name(name) {
        return Err(ErrorKind::InvalidName.error(format!(
            "{} cannot name a device; use 1 to {MOST_CHARACTERS} characters on one line, and no \
             device's ID",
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
            let fact = found.digest();
            namings.causes.insert(fact, found.record.causes.clone());
            let name = match found.record.stated {
                Some(ValueRef::String(name)) if is_name(name) => name,
                _ => return Ok(()),
            };
            for number in found.record.commits().filter(|number| view.sees(*number)) {
                let commit = view.commit(number)?;
                if commit.author == device || view.space.roster.has_been_admin(commit.author) {
                    namings.valid.push(Naming {
                        counts: !commit.is_revoked,
                        time: commit.time,
                        fact,
                        name: name.to_owned(),
                    });
                }
            }
            Ok(())
        })?;
        Ok(namings)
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
