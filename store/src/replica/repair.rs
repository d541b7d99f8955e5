//! Rebuilding a damaged replica from its log.
//!
//! redb cannot be trusted to write to a damaged file. So a repair reads what it can of the log into
//! a new file, which then takes the old one's place. Each commit is verified and admitted as a
//! peer's would be, and the indexes are built anew on the way.
//!
//! Say that row 2 of a log with five commits is damaged:
//!
//! ```text
//! 0 ── 1 ─┬─ 2 ── 4      0, 1 and 3 are kept, and 3 gets the number 2.
//!         └─ 3           2 cannot be read, and 4 is refused since it lacks its parent.
//! ```
//!
//! That makes three kept and two lost, so the old file is set aside and not removed. The checkpoint
//! may be damaged or behind, so it does not say where a log ends. The search goes on until
//! [`LONGEST_GAP`] rows after the last that is known.

use std::path::Path;
use std::{fs, io};

use pomodb_core::model::DeviceId;
use pomodb_core::{Error, ErrorKind, Result};

use super::Replica;
use super::options::{Options, install_draft};
use crate::database::{Batch, file};
use crate::index::{Label, SpaceState};
use crate::storage::directory::{self, DATABASE_FILE, DRAFT_FILE, io_failed};
use crate::storage::disk::{self, Handle, Reader, Storage};
use crate::storage::log::LogRow;

const DAMAGED_FILE: &str = "replica.redb.damaged";
/// The log is taken to have ended after this many entries in a row that cannot be read.
const LONGEST_GAP: u64 = 4096;
/// If the list of spaces is damaged, the logs with numbers below this are looked for.
const SPACES_SEARCHED: u64 = 4096;

/// What [`Options::repair`] has found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repair {
    /// Commits that are sound, in all spaces.
    pub kept: u64,
    /// Commits that were damaged, or descend from one that was. A sync brings back those that a
    /// peer has.
    pub lost: u64,
}

impl Options {
    /// Builds the replica in `directory` anew from its log, verifying every commit. Nothing else
    /// may have it open. If a commit may be lost, the old file stays beside the new as
    /// `replica.redb.damaged`.
    pub fn repair(self, directory: impl AsRef<Path>) -> Result<Repair> {
        let directory = directory.as_ref();
        let _directory_lock = directory::lock(directory);
        let old = file::open_to_salvage(&self.settings, directory)?;
        let device = self.find_key(directory, owner(&old)?)?;
        let new = self.create_draft(directory, device)?;

        let copied = copy_replica(&old, &new);
        let has_labels = Reader::new(&old).is_ok_and(|old| old.labels::<Label>().is_ok());
        let repair = match finish_copy(&old, new, copied) {
            Ok(repair) => repair,
            Err(error) => {
                let _ = fs::remove_file(directory.join(DRAFT_FILE));
                return Err(error);
            }
        };

        // Without its label, a whole space may have gone unnoticed.
        if repair.lost > 0 || !has_labels {
            let path = directory.join(DATABASE_FILE);
            set_aside(directory, &path).map_err(|error| io_failed(&path, error))?;
        }
        install_draft(directory)?;
        Ok(repair)
    }
}

/// Closes the new replica, if the copy can be trusted.
fn finish_copy(old: &Handle, new: Replica, copied: Result<Repair>) -> Result<Repair> {
    // After one read has failed, redb refuses all others, and the copy would have taken sound rows
    // for damaged ones. One more read tells whether that has happened.
    owner(old)?;
    let repair = copied?;
    new.close()?;
    Ok(repair)
}

/// Keeps the damaged file under a second name, which no earlier repair has used.
fn set_aside(directory: &Path, file: &Path) -> io::Result<()> {
    let mut name = DAMAGED_FILE.to_owned();
    while directory.join(&name).exists() {
        name += ".older";
    }
    let kept = directory.join(name);
    // Not every file system has hard links.
    if fs::hard_link(file, &kept).is_err() {
        fs::copy(file, &kept)?;
    }
    Ok(())
}

/// The device that the file belongs to, or `None` if that record is damaged.
fn owner(old: &Handle) -> Result<Option<DeviceId>> {
    match disk::owner(old) {
        Ok(owner) => Ok(Some(owner)),
        Err(error) if ErrorKind::Corrupt.matches(&error) => Ok(None),
        Err(error) if ErrorKind::Io.matches(&error) => Err(beyond_repair()),
        Err(error) => Err(error),
    }
}

fn beyond_repair() -> Error {
    ErrorKind::Corrupt.error(
        "the replica's file is cut short or unreadable, and cannot be repaired; \
         restore a backup, or move it away and join again",
    )
}

fn copy_replica(old: &Handle, new: &Replica) -> Result<Repair> {
    let old = Reader::new(old)?;
    let labels = match old.labels() {
        Ok(labels) => labels,
        Err(_) => recover_labels(&old)?,
    };
    let mut total = Repair::default();
    for label in labels {
        let space = copy_space(&old, &label, new)?;
        total.kept += space.kept;
        total.lost += space.lost;
    }
    copy_addresses(&old, new)?;
    Ok(total)
}

/// Finds the spaces by their logs. One whose name is lost is still known by its first commit.
fn recover_labels(old: &Reader) -> Result<Vec<Label>> {
    let mut labels = Vec::new();
    for number in 0..SPACES_SEARCHED {
        if let Ok(Some(first)) = read_row(old, number, 0) {
            labels.push(Label {
                number,
                name: format!("recovered-{number}"),
                id: first.commit.digest(),
            });
        }
    }
    if labels.is_empty() {
        return Err(beyond_repair());
    }
    Ok(labels)
}

fn copy_space(old: &Reader, label: &Label, new: &Replica) -> Result<Repair> {
    let mut batch = Batch::begin(&new.0)?;
    let space = batch.add_space(&label.name, label.id)?;
    // How many rows the old log is known to have had.
    let mut end = match old.checkpoint::<SpaceState>(label.number) {
        Ok(Some(checkpoint)) => checkpoint.commits,
        _ => 0,
    };
    let mut kept = 0;
    let mut number = 0;
    while number < end + LONGEST_GAP {
        if let Ok(Some(row)) = read_row(old, label.number, number) {
            end = end.max(number + 1);
            match verify_and_restore(&mut batch, space, label, row) {
                Ok(is_new) => kept += u64::from(is_new),
                Err(error) if ErrorKind::InvalidCommit.matches(&error) => {}
                Err(error) => return Err(error),
            }
        }
        number += 1;
    }
    let mut lost = end - kept;
    // If the row after the last is damaged rather than absent, at least one more is gone.
    if read_row(old, label.number, end).is_err() {
        lost += 1;
    }
    // A space cannot be without its first commit, so one with none is left out.
    if kept > 0 {
        batch.commit()?;
    }
    Ok(Repair { kept, lost })
}

fn verify_and_restore(batch: &mut Batch, space: u64, label: &Label, row: LogRow) -> Result<bool> {
    row.commit.verify(label.id)?;
    batch.restore(space, row)
}

fn read_row(old: &Reader, space: u64, number: u64) -> Result<Option<LogRow>> {
    match old.log_row(space, number)? {
        Some(row) => Ok(Some(LogRow::decode(number, &row)?)),
        None => Ok(None),
    }
}

/// What peers hold was noted by the old file's numbers, so only their addresses carry over.
fn copy_addresses(old: &Reader, new: &Replica) -> Result<()> {
    let mut batch = Batch::begin(&new.0)?;
    for (key, note) in old.notes("address/").unwrap_or_default() {
        batch.put_note(&key, Some(&note))?;
    }
    batch.commit()
}
