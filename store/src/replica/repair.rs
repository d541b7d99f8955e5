//! Rebuilding a damaged replica from its log.
//!
//! redb cannot be trusted to write to a damaged file, so this reads what it can of the log into a new
//! one, which then takes the old one's place.

use std::fs;
use std::path::Path;

use pomodb_core::model::{DeviceId, DeviceKey};
use pomodb_core::{Error, ErrorKind, Result};

use crate::database::Batch;
use crate::index::{Label, SpaceState};
use crate::storage::directory::{DATABASE_FILE, DRAFT_FILE, io_failed};
use crate::storage::disk::{Handle, Reader, Storage};
use crate::storage::log::LogRow;
use crate::storage::{directory, disk};
use crate::{Options, Replica};

const DAMAGED_FILE: &str = "replica.redb.damaged";
/// The log is taken to have ended after this many entries in a row that cannot be read.
const LONGEST_GAP: u64 = 4096;

/// What [`Options::repair`] has found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repair {
    /// Commits that are sound, in all spaces.
    pub kept: u64,
    /// Commits that were damaged, or descend from one that was. A sync brings back those that a peer has.
    pub lost: u64,
}

impl Options {
    /// Builds the replica in `directory` anew from its log, verifying every commit. Nothing else may
    /// have it open. If a commit may be lost, the old file stays beside the new as `replica.redb.damaged`.
    pub fn repair(self, directory: impl AsRef<Path>) -> Result<Repair> {
        let directory = directory.as_ref();
        let (file, draft) = (directory.join(DATABASE_FILE), directory.join(DRAFT_FILE));
        let _only_one = directory::lock(directory);
        let old = self.open_to_salvage(directory)?;
        let device: DeviceKey = self.key(directory, owner(&old)?)?;
        let new = self.create_draft(directory, device)?;
        let copied = copy(&old, &new);
        let has_labels = Reader::new(&old)
            .and_then(|old| old.labels::<Label>())
            .is_ok();
        let repair = owner(&old)
            .and(copied)
            .and_then(|repair| new.close().map(|()| repair));
        let repair = repair.inspect_err(|_| _ = fs::remove_file(&draft))?;
        let replace = || {
            // Without its label, a whole space may have gone unnoticed.
            if repair.lost > 0 || !has_labels {
                let mut names = (0..).map(|number| {
                    directory.join(format!("{DAMAGED_FILE}{}", ".older".repeat(number)))
                });
                let kept = names
                    .find(|name| !name.exists())
                    .expect("there are more names than files");
                fs::hard_link(&file, &kept).or_else(|_| fs::copy(&file, &kept).map(drop))?;
            }
            fs::rename(&draft, &file)?;
            directory::sync(directory)
        };
        replace()
            .map(|()| repair)
            .map_err(|error| io_failed(&file, error))
    }
}

/// `None` if that record is damaged. After one read has failed, redb refuses all others, so this also
/// tells whether what has been read so far is all that there is.
fn owner(old: &Handle) -> Result<Option<DeviceId>> {
    match disk::owner(old) {
        Err(error) if ErrorKind::Corrupt.matches(&error) => Ok(None),
        Err(error) if ErrorKind::Io.matches(&error) => Err(beyond_repair()),
        owner => owner.map(Some),
    }
}

fn beyond_repair() -> Error {
    ErrorKind::Corrupt.error(
        "the replica's file is cut short or unreadable, and cannot be repaired; restore a backup, or move it away and join again",
    )
}

fn copy(old: &Handle, new: &Replica) -> Result<Repair> {
    let (old, mut repair) = (Reader::new(old)?, Repair::default());
    let row = |space: u64, number: u64| {
        old.log_row(space, number)?
            .map(|row| LogRow::decode(number, &row))
            .transpose()
    };
    // A space whose name is lost is still known by its first commit.
    let nameless = |number: u64| {
        Some(Label {
            number,
            name: format!("recovered-{number}"),
            id: row(number, 0).ok()??.commit.digest(),
        })
    };
    let labels = old.labels().or_else(|_| {
        Some(
            (0..LONGEST_GAP)
                .filter_map(nameless)
                .collect::<Vec<Label>>(),
        )
        .filter(|found| !found.is_empty())
        .ok_or_else(beyond_repair)
    });
    for label in labels? {
        let mut batch = Batch::begin(&new.0)?;
        let space = batch.add_space(&label.name, label.id)?;
        let checkpoint = old.checkpoint::<SpaceState>(label.number).ok().flatten();
        let (mut number, mut end, mut kept) =
            (0, checkpoint.map_or(0, |checkpoint| checkpoint.commits), 0);
        while number < end + LONGEST_GAP {
            if let Ok(Some(row)) = row(label.number, number) {
                end = end.max(number + 1);
                match row
                    .commit
                    .verify(label.id)
                    .and_then(|()| batch.restore(space, row))
                {
                    Err(error) if ErrorKind::InvalidCommit.matches(&error) => {}
                    restored => kept += u64::from(restored?),
                }
            }
            number += 1;
        }
        // If the end itself is damaged, at least one is gone.
        let is_doubtful = row(label.number, end).is_err();
        (repair.kept, repair.lost) = (
            repair.kept + kept,
            repair.lost + end - kept + u64::from(is_doubtful),
        );
        if kept > 0 {
            batch.commit()?;
        }
    }
    // What peers hold was noted by the old file's numbers, so only their addresses carry over.
    let mut batch = Batch::begin(&new.0)?;
    old.notes("address/")
        .unwrap_or_default()
        .iter()
        .try_for_each(|(key, note)| batch.put_note(key, Some(note)))?;
    batch.commit().map(|()| repair)
}
