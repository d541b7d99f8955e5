//! What is known of one peer. All but the links is stored in the replica, and never synced.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use pomodb::DeviceId;
use pomodb::replication::Summary;
use serde::{Deserialize, Serialize};

use super::{LinkId, PeerStatus};
use crate::protocol::Standing;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Who {
    Device(DeviceId),
    /// An address where no device is known yet.
    Address(String),
}

impl fmt::Display for Who {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Who::Device(device) => device.fmt(formatter),
            Who::Address(address) => address.fmt(formatter),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Peer {
    pub address: Option<String>,
    pub error: Option<String>,
    pub spaces: Vec<Progress>,
    /// Each with its address.
    #[serde(skip)]
    pub links: BTreeMap<LinkId, String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The replica's own number for the space. A peer's spaces are sorted by it.
    space: u64,
    /// The commits that the peer has stored: the start and the end of each range of their numbers.
    held: Vec<(u64, u64)>,
    missing: u64,
    last_success: Option<i64>,
    error: Option<String>,
    #[serde(skip)]
    links: BTreeSet<LinkId>,
    #[serde(skip)]
    is_in_step: bool,
}

impl Peer {
    fn progress(&self, space: u64) -> Option<&Progress> {
        self.spaces
            .binary_search_by_key(&space, |progress| progress.space)
            .ok()
            .map(|at| &self.spaces[at])
    }

    #[cfg(feature = "node")]
    pub fn holds(&self, space: u64, commit: u64) -> bool {
        self.progress(space).is_some_and(|progress| {
            progress
                .held
                .iter()
                .any(|&(start, end)| (start..end).contains(&commit))
        })
    }

    pub fn update(&mut self, link: LinkId, standing: &Standing, now: i64) {
        let at = self
            .spaces
            .binary_search_by_key(&standing.space, |progress| progress.space)
            .unwrap_or_else(|at| {
                self.spaces.insert(
                    at,
                    Progress {
                        space: standing.space,
                        ..Progress::default()
                    },
                );
                at
            });
        let progress = &mut self.spaces[at];
        if standing.is_active {
            progress.links.insert(link);
        } else {
            progress.links.remove(&link);
        }
        if let Some(held) = &standing.held {
            progress.held = held.iter().map(|range| (range.start, range.end)).collect();
        }
        if standing.is_in_step || progress.is_in_step {
            progress.last_success = Some(now);
        }
        if standing.is_in_step || standing.error.is_some() {
            progress.error = standing.error.as_ref().map(ToString::to_string);
        }
        (progress.missing, progress.is_in_step) = (standing.missing, standing.is_in_step);
        self.error = None;
    }

    pub fn unlink(&mut self, link: LinkId, now: i64) {
        self.links.remove(&link);
        for progress in &mut self.spaces {
            if progress.links.remove(&link)
                && progress.links.is_empty()
                && std::mem::take(&mut progress.is_in_step)
            {
                progress.last_success = Some(now);
            }
        }
    }

    /// A row for each of `spaces` that the peer has synced. If there is none, a row for each that it is
    /// a member of, and failing that, one for no space.
    pub fn rows(&self, who: &Who, spaces: &[Summary], now: i64) -> Vec<PeerStatus> {
        let device = if let Who::Device(device) = who {
            Some(*device)
        } else {
            None
        };
        let bare = PeerStatus {
            peer: device,
            address: self
                .links
                .values()
                .next_back()
                .or(self.address.as_ref())
                .cloned(),
            space: None,
            connected: !self.links.is_empty(),
            last_success: None,
            commits_behind: 0,
            commits_missing: 0,
            last_error: self.error.clone(),
        };
        let unsynced = |space: &Summary| PeerStatus {
            space: Some(space.name.clone()),
            commits_behind: space.commits,
            ..bare.clone()
        };
        let synced = |space: &Summary| {
            let progress = self.progress(space.number)?;
            let behind = space
                .commits
                .saturating_sub(progress.held.iter().map(|(start, end)| end - start).sum());
            Some(PeerStatus {
                connected: !progress.links.is_empty(),
                last_success: if progress.is_in_step && behind == 0 {
                    Some(now)
                } else {
                    progress.last_success
                },
                commits_behind: behind,
                commits_missing: progress.missing,
                last_error: progress.error.clone().or_else(|| self.error.clone()),
                ..unsynced(space)
            })
        };
        let mut rows: Vec<PeerStatus> = spaces.iter().filter_map(synced).collect();
        if rows.is_empty() {
            let is_member =
                |space: &&Summary| device.is_some_and(|device| space.roster.role(device).is_some());
            rows = spaces.iter().filter(is_member).map(unsynced).collect();
        }
        if rows.is_empty() { vec![bare] } else { rows }
    }
}
