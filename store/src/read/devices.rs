//! The devices of a space, as people know them: by name, and by when they last wrote.

use std::collections::BTreeMap;

use pomodb_core::error::{quote, suggestion};
use pomodb_core::model::{DeviceId, Role};
use pomodb_core::{ErrorKind, Result};

use super::snapshot::Snapshot;
use crate::index::View;

/// A device that belongs to a space, or once did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Its ID.
    pub device: DeviceId,
    /// What it or an admin has named it. A replica without the space's keys knows no names.
    pub name: Option<String>,
    /// What it may do. `None` if it has been revoked, or its grant is void.
    pub role: Option<Role>,
    /// How many of its commits this replica holds, void ones aside.
    pub commits: u64,
    /// The time of its latest commit here, in Unix microseconds. That is by its own clock, but no
    /// later than when the commit arrived.
    pub last_commit: Option<i64>,
}

/// Every device that has been granted a role, and `stranger` too if it is given, by ID.
pub fn devices(snapshot: &Snapshot, stranger: Option<DeviceId>) -> Result<Vec<DeviceInfo>> {
    let view = snapshot.view();
    let roles = BTreeMap::from_iter(view.members()?);
    let mut devices = BTreeMap::new();
    for device in known_devices(view)?.into_iter().chain(stranger) {
        let info = DeviceInfo {
            device,
            name: snapshot.device_name(device)?,
            role: roles.get(&device).copied(),
            commits: 0,
            last_commit: None,
        };
        devices.insert(device, info);
    }
    view.commits(0, |commit| {
        if let Some(author) = devices.get_mut(&commit.author) {
            author.commits += u64::from(!commit.is_revoked);
            let time = commit.time.min(commit.epoch_time);
            author.last_commit = author.last_commit.max(Some(time));
        }
        Ok(())
    })?;
    Ok(devices.into_values().collect())
}

fn known_devices(view: View<'_>) -> Result<Vec<DeviceId>> {
    Ok(view.space.roster.ever_granted(&view.frontier()?))
}

/// How well a name fits a device. Only the devices that it fits best are considered.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// A new phone often takes the name of the one that it replaces.
    is_member: bool,
    has_same_case: bool,
}

/// The device that an ID or a name stands for.
pub fn find(snapshot: &Snapshot, id_or_name: &str) -> Result<DeviceId> {
    let view = snapshot.view();
    let wanted = id_or_name.trim();
    if let Ok(device) = wanted.parse() {
        return Ok(device);
    }
    let roles = BTreeMap::from_iter(view.members()?);
    let mut names = Vec::new();
    let mut by_fit: BTreeMap<Fit, Vec<DeviceId>> = BTreeMap::new();
    for device in known_devices(view)? {
        let Some(name) = snapshot.device_name(device)? else {
            continue;
        };
        if name.to_lowercase() == wanted.to_lowercase() {
            let fit = Fit {
                is_member: roles.contains_key(&device),
                has_same_case: name == wanted,
            };
            by_fit.entry(fit).or_default().push(device);
        }
        names.push(name);
    }

    let best = by_fit.pop_last().map(|(_, devices)| devices);
    let message = match best.as_deref() {
        Some([device]) => return Ok(*device),
        Some(several) => {
            let ids: Vec<String> = several.iter().map(DeviceId::to_string).collect();
            let ids = ids.join(", ");
            format!(
                "{} names several devices; give one's ID: {ids}",
                quote(wanted)
            )
        }
        None => {
            let mut hint = suggestion(wanted, names.iter().map(String::as_str));
            if hint.is_empty() {
                hint = "; `pomo id` prints an ID, and `pomo members` the names".to_owned();
            }
            format!(
                "{} is not a device ID or a device's name{hint}",
                quote(wanted)
            )
        }
    };
    Err(ErrorKind::InvalidName.error(message))
}
