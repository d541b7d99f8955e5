//! What revocations have cost, by whose it was.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::error::{command_in, quote};
use pomodb_core::model::{DeviceId, Role};

use super::snapshot::Snapshot;
use crate::index::Restoration;

/// All that one device has done in a space which is void, and has not been made up for.
///
/// It displays as a sentence for people, which says how to [restore](crate::Space::restore) it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Voided {
    /// The commits' author.
    pub device: DeviceId,
    /// Its name.
    pub name: Option<String>,
    /// How many commits. A replica that cannot read them does not see when they are restored.
    pub commits: u64,
    /// How many edits in them, as [`Snapshot::void_facts`] lists them.
    pub edits: u64,
    /// Its grants and revocations among them, unless another admin has decided on that device.
    pub roles: Vec<VoidRole>,
    /// For the commands in the sentence.
    space: String,
}

/// A void grant or revocation, which an admin may want to make again.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VoidRole {
    /// The device that it was about.
    pub device: DeviceId,
    /// That device's name.
    pub name: Option<String>,
    /// The role that it gave. `None` for a revocation.
    pub role: Option<Role>,
    /// The role that the device has, since this is void.
    pub current_role: Option<Role>,
}

impl fmt::Display for Voided {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let device = self.device;
        let pomo = command_in(&self.space);
        let commits = counted(self.commits, "void commit");
        write!(formatter, "{commits} by {}", described(device, &self.name))?;
        let contents = [
            (self.edits, "edit"),
            (self.roles.len() as u64, "role change"),
        ];
        let mut joint = ", with";
        for (count, noun) in contents.into_iter().filter(|(count, _)| *count > 0) {
            write!(formatter, "{joint} {}", counted(count, noun))?;
            joint = " and";
        }
        write!(
            formatter,
            "; if that work is wanted, run `{pomo} voided --restore {device}` on a device that may \
             write"
        )?;

        // This is the one loss that gives something away, to a stolen phone as like as not.
        for change in &self.roles {
            if let Some(held) = change.current_role.filter(|held| Some(*held) > change.role) {
                let target = change.device;
                let command = match change.role {
                    Some(role) => format!("grant {target} --role {role}"),
                    None => format!("revoke {target}"),
                };
                write!(
                    formatter,
                    "; beware that {} has the role {held} again, since its revocation is among \
                     them, until an admin runs `{pomo} {command}`",
                    described(target, &change.name)
                )?;
            }
        }
        Ok(())
    }
}

fn described(device: DeviceId, name: &Option<String>) -> String {
    match name {
        Some(name) => format!("{} ({device})", quote(name)),
        None => device.to_string(),
    }
}

fn counted(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

pub fn restoration(snapshot: &Snapshot) -> Result<Arc<Restoration>> {
    if snapshot.cut.is_none() && !snapshot.is_what_if() {
        snapshot.view().restoration_now()
    } else {
        snapshot.view().restoration()
    }
}

/// By the ID of the author.
pub fn voided(snapshot: &Snapshot) -> Result<Vec<Voided>> {
    let view = snapshot.view();
    if view.space.void == 0 {
        return Ok(Vec::new());
    }
    let restoration = restoration(snapshot)?;
    let unrestored = &restoration.missing;
    let changes = view.space.roster.void_changes(&view.frontier()?);
    let authors = changes.iter().map(|change| change.author);
    let authors: BTreeSet<DeviceId> = authors.chain(unrestored.keys().copied()).collect();

    let mut voided = Vec::new();
    for device in authors {
        let mut roles = Vec::new();
        let mut commits_of_roles = BTreeSet::new();
        for change in changes.iter().filter(|change| change.author == device) {
            commits_of_roles.insert(change.commit);
            roles.push(VoidRole {
                device: change.device,
                name: snapshot.device_name(change.device)?,
                role: change.role,
                current_role: change.current_role,
            });
        }
        let facts = unrestored.get(&device).copied().unwrap_or_default();
        voided.push(Voided {
            device,
            name: snapshot.device_name(device)?,
            commits: facts.commits + commits_of_roles.len() as u64,
            edits: facts.edits,
            roles,
            space: view.space.label.name.clone(),
        });
    }
    Ok(voided)
}
