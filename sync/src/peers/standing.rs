//! What a row of status says that comes from the space itself: a device's name, whether it has been
//! revoked, and how much of its work is void.
//!
//! Void commits need not be a peer's. They may have come through a hub, or be this device's own. So
//! an author that has no row yet gets one.

use pomodb::replication::{self, Summary};
use pomodb::{DeviceId, Replica, Result};

use super::PeerStatus;

/// Completes `rows`, and adds those of the authors of void commits that are wanted.
pub fn add_standing(
    rows: &mut Vec<PeerStatus>,
    replica: &Replica,
    spaces: &[Summary],
    is_wanted: impl Fn(DeviceId) -> bool,
) {
    for space in spaces {
        // A replica that is suspended or closed still has a status, without these.
        let _ = add_for_space(rows, replica, space, &is_wanted);
    }
}

fn add_for_space(
    rows: &mut Vec<PeerStatus>,
    replica: &Replica,
    space: &Summary,
    is_wanted: impl Fn(DeviceId) -> bool,
) -> Result<()> {
    let is_of_space = |row: &PeerStatus| row.space.as_ref() == Some(&space.name);
    if space.void == 0 && !rows.iter().any(is_of_space) {
        return Ok(());
    }
    let Some(held) = replication::find_space(replica, space.id) else {
        return Ok(());
    };
    let snapshot = held.snapshot()?;
    let voided = snapshot.voided()?;
    for author in voided.iter().map(|voided| voided.device) {
        let is_authors = |row: &PeerStatus| is_of_space(row) && row.peer == Some(author);
        if is_wanted(author) && !rows.iter().any(is_authors) {
            rows.push(PeerStatus {
                space: Some(space.name.clone()),
                ..PeerStatus::of(Some(author))
            });
        }
    }

    for row in rows.iter_mut().filter(|row| is_of_space(row)) {
        let Some(peer) = row.peer else { continue };
        let mut notices = Vec::new();
        if let Some(exclusion) = space.own_exclusion {
            notices.push(format!("this device {exclusion}"));
        }
        if peer != replica.device()
            && let Some(exclusion) = space.roster.exclusion(peer)
        {
            notices.push(format!("the peer {exclusion}"));
        }
        if let Some(voided) = voided.iter().find(|voided| voided.device == peer) {
            row.commits_void = voided.commits;
            notices.push(voided.to_string());
        }
        row.name = snapshot.device_name(peer)?;
        row.notice = (!notices.is_empty()).then(|| notices.join("; "));
    }
    Ok(())
}
