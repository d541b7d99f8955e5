//! Rebuilding a damaged replica from all that can be read of it.
//!
//! redb cannot be trusted with a damaged file. So a repair [reads](crate::storage::salvage) it
//! without redb, and builds a new file, which then takes the old one's place. Each commit is
//! verified and admitted as a peer's would be, and the indexes are built anew on the way.
//!
//! Say that row 2 of a log with five commits is damaged. Mostly it can be mended, bit for bit. If
//! not, commit 4 cannot be kept either, since no peer would take it without its parent:
//!
//! ```text
//! before   0 ── 1 ─┬─ 2 ── 4           after   0 ── 1 ── 3 ── 2′ ── 4′
//!                  └─ 3
//! ```
//!
//! The facts of 2 are still in the indexes, and those of 4 in itself. This device commits them
//! again, as 2′ and 4′, with the same times. Equal facts are one fact, so the space reads as it
//! did, and goes on doing so if a peer brings 2 and 4 back.
//!
//! | File | Answers |
//! |---|---|
//! | `old_space.rs` | What is left of a space's label, checkpoint and log? |
//! | `traces.rs` | What do the indexes know of a commit whose row is lost? |
//! | `mend.rs` | Can that commit be put together again exactly? |
//! | `model.rs` | What did the space hold, with stand-ins for the commits that cannot? |
//! | `restore.rs` | Which commits go into the new file as they are? |
//! | `rewrite.rs` | How are the facts and members of the others kept? |
//! | `losses.rs` | What is lost, in words, and does that leave the replica poorer? |
//! | `files.rs` | How does the new file take the old one's place? |

mod files;
mod losses;
mod mend;
mod model;
mod old_space;
mod restore;
mod rewrite;
mod traces;

use std::path::Path;

use files::{Draft, OldFile};
use losses::Losses;
use old_space::OldSpace;
use pomodb_core::{Error, ErrorKind, Result};

use super::Replica;
use super::options::Options;
use crate::database::Batch;
use crate::storage::salvage::{Kind, Salvage, Standing};

/// What peers hold was noted by the old file's numbers for spaces and commits.
const PEER_NOTES: &[u8] = b"peer/";

/// What [`Options::repair`] has found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repair {
    /// Commits that are sound, or were mended exactly, in all spaces.
    pub kept: u64,
    /// Commits that were damaged, or descend from one that was. A sync brings back those that a
    /// peer has. If it is unknown whether the log went on, that counts as one.
    pub lost: u64,
    /// Those of the lost commits whose facts all count as before, since this device has committed
    /// them again.
    pub rewritten: u64,
}

impl Options {
    /// Whether a [`repair`](Options::repair) may go on though facts or members are lost, or may be.
    /// The default is `false`.
    pub fn accept_loss(mut self, accept_loss: bool) -> Options {
        self.accept_loss = accept_loss;
        self
    }

    /// Builds the replica in `directory` anew from all that can be read of it, verifying every
    /// commit. Nothing else may have it open.
    ///
    /// If facts or members would be lost, it fails with [`ErrorKind::Corrupt`], says which, and
    /// changes nothing, unless that is [accepted](Options::accept_loss). If anything at all is
    /// lost, the old file stays beside the new as `replica.redb.damaged`.
    pub fn repair(self, directory: impl AsRef<Path>) -> Result<Repair> {
        self.repair_with(directory, |_| {})
    }

    /// Like [`repair`](Options::repair). Once that has succeeded, `on_loss` gets a sentence for
    /// each thing that is lost. If it gets none, the replica is whole.
    pub fn repair_with(
        self,
        directory: impl AsRef<Path>,
        mut on_loss: impl FnMut(&str),
    ) -> Result<Repair> {
        let directory = directory.as_ref();
        let _directory_lock = self.settings.lock_directory(directory)?;
        let old = OldFile::open(&self.settings, directory)?;
        let device = self.find_key(directory, old.salvage.owner())?;
        let draft = Draft::create(&self, &old, device).map_err(left_as_it_was)?;

        let mut losses = Losses::default();
        let repair = copy_replica(&old.salvage, &draft, &mut losses).map_err(left_as_it_was)?;
        if losses.is_poorer() && !self.accept_loss {
            return Err(losses.refusal());
        }
        if let Some(kept_as) = draft.replace(!losses.is_empty())? {
            losses.note(format!("the damaged file is kept as {kept_as:?}"));
        }
        losses.sentences().for_each(&mut on_loss);
        Ok(repair)
    }
}

/// A failure to write is most likely a full disk, and must not read as further damage.
fn left_as_it_was(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Io => error.context(
            "the old file is left as it was, and a repair needs room for two more like it",
        ),
        _ => error,
    }
}

fn copy_replica(old: &Salvage, draft: &Draft<'_>, losses: &mut Losses) -> Result<Repair> {
    let rows = old.table(Kind::Log).length;
    let spaces = OldSpace::find_all(old, &draft.replica.0.device);
    if rows != Some(0) && spaces.iter().all(OldSpace::is_blank) {
        return Err(ErrorKind::Corrupt.error(
            "nothing in the replica's file can be read; \
             restore a backup, or move it away and join again",
        ));
    }

    let mut total = Repair::default();
    let names: Vec<&str> = spaces.iter().map(|space| &*space.name).collect();
    let is_end_known =
        rows.is_some_and(|rows| rows <= spaces.iter().map(|space| space.commits).sum());
    for space in &spaces {
        let repair = restore::restore_space(space, draft, &names, is_end_known, losses)?;
        total.kept += repair.kept;
        total.lost += repair.lost;
        total.rewritten += repair.rewritten;
    }
    match rows.map(|rows| rows.saturating_sub(total.kept + total.lost)) {
        Some(0) => {}
        Some(unplaced) => {
            total.lost += unplaced;
            losses.latest_commits(unplaced);
        }
        None => {
            total.lost = total.lost.max(1);
            losses.unknown_end();
        }
    }
    copy_notes(old, &draft.replica, losses)?;
    Ok(total)
}

/// A note in a page that may be out of date is left out: it could be an invitation that has been
/// used, or the address of a peer that was removed.
fn copy_notes(old: &Salvage, new: &Replica, losses: &mut Losses) -> Result<()> {
    let notes = old.table(Kind::Notes);
    let mut batch = Batch::begin(&new.0)?;
    for note in notes.best_first(&[]) {
        if note.standing >= Standing::Damaged
            && !note.key.starts_with(PEER_NOTES)
            && let Ok(key) = str::from_utf8(&note.key)
        {
            batch.put_note(key, Some(&old.read(note.value)))?;
        }
    }
    if !notes.is_whole() {
        losses.notes();
    }
    batch.commit()
}
