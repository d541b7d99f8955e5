//! Comparing a space's indexes with its log.
//!
//! The log is the truth, and all else is derived from it. So a check derives it all again, in a
//! batch that is never committed, and compares that with what is stored.

use std::sync::Arc;

use pomodb_core::{Error, ErrorKind, Result};

use crate::database::{Batch, Shared};
use crate::index::{Index, Label, Slot, SpaceState, View};
use crate::read::snapshot::Snapshot;
use crate::storage::runs::KeyRange;

/// No replica ever gets to runs with such numbers.
pub const UNUSED_RUNS: u64 = 1 << 48;

/// `progress` gets the number of commits done so far.
pub fn check_space(
    shared: &Arc<Shared>,
    space: &Label,
    progress: &mut dyn FnMut(u64),
) -> Result<()> {
    // The batch comes first: with its write lock, the snapshot is of the very state it starts from.
    let mut batch = Batch::begin(shared)?;
    let stored = Snapshot::new(shared.clone(), space.number)?;
    rebuild_and_compare(&mut batch, stored.view(), progress)
        .map_err(|error| error.context(format_args!("in the space {:?}", space.name)))
}

fn rebuild_and_compare(
    batch: &mut Batch,
    stored: View<'_>,
    progress: &mut dyn FnMut(u64),
) -> Result<()> {
    let space = stored.space.label.number;
    // Runs that the batch writes out stay in free pages, where a repair must not take them for the
    // real ones that will get the next numbers.
    batch.state.counters.next_run += UNUSED_RUNS;
    batch.reset(space)?;
    batch.replay(space, progress)?;
    let rebuilt = batch.view(space)?;
    if !checkpoints_agree(stored.space, rebuilt.space) {
        let commits = stored.space.commits;
        return Err(disagrees(format!("the checkpoint of {commits} commits")));
    }
    for index in Index::ALL {
        if index == Index::PastValues && stored.space.void > 0 {
            compare_past_values(stored, rebuilt)?;
        } else {
            compare_index(index, stored, rebuilt)?;
        }
    }
    Ok(())
}

fn checkpoints_agree(stored: &SpaceState, rebuilt: &SpaceState) -> bool {
    stored.commits == rebuilt.commits
        && stored.heads == rebuilt.heads
        && stored.roster == rebuilt.roster
        && stored.pending == rebuilt.pending
        && stored.void == rebuilt.void
}

fn compare_index(index: Index, stored: View<'_>, rebuilt: View<'_>) -> Result<()> {
    let mut stored_entries = stored.scan(index, KeyRange::all())?;
    let mut rebuilt_entries = rebuilt.scan(index, KeyRange::all())?;
    let has_filters = matches!(index, Index::Slots | Index::Past);
    for position in 0_u64.. {
        let entry = stored_entries.next()?;
        if !entries_agree(index, entry, rebuilt_entries.next()?) {
            return Err(disagrees(format!(
                "entry {position} of the index {index:?}"
            )));
        }
        let Some((key, value)) = entry else { break };
        // A scan does not use the runs' filters, so only a lookup shows that one hides an entry.
        if has_filters && stored.get(index, key)?.as_deref() != Some(value) {
            return Err(disagrees(format!(
                "the filter for entry {position} of the index {index:?}"
            )));
        }
    }
    Ok(())
}

/// The first release may have let a ghost supersede a value that is current after all. That leaves
/// a key too many here, which only makes a read of the past look at one more slot.
fn compare_past_values(stored: View<'_>, rebuilt: View<'_>) -> Result<()> {
    let mut stored_entries = stored.scan(Index::PastValues, KeyRange::all())?;
    let mut rebuilt_entries = rebuilt.scan(Index::PastValues, KeyRange::all())?;
    let mut expected = rebuilt_entries.next()?;
    while let Some(entry) = stored_entries.next()? {
        if Some(entry) == expected {
            expected = rebuilt_entries.next()?;
        }
    }
    match expected {
        Some(_) => Err(disagrees("the index PastValues".to_owned())),
        None => Ok(()),
    }
}

type Entry<'a> = Option<(&'a [u8], &'a [u8])>;

fn entries_agree(index: Index, stored: Entry<'_>, rebuilt: Entry<'_>) -> bool {
    match (index, stored, rebuilt) {
        // The first release takes a nonce for a cause that may yet arrive, and marks its slot. That
        // only makes some reads slower.
        (Index::Slots, Some((key, entry)), Some((rebuilt_key, rebuilt))) if key == rebuilt_key => {
            entry == rebuilt || Slot(entry).is_marked_form_of(Slot(rebuilt))
        }
        _ => stored == rebuilt,
    }
}

fn disagrees(what: String) -> Error {
    ErrorKind::Corrupt.error(format!("{what} does not agree with the log"))
}
