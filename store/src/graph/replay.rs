//! Entering the log's rows into a state: as they are written, on opening, and when another process
//! has written them. All three go through [`Replay::enter`], so they cannot come to differ.
//!
//! A commit is durable once it is in the log. Its index entries are only in the tail, in memory,
//! until that is flushed, with a checkpoint that says how many commits it covers.
//!
//! ```text
//! log          0  1  …  99 │ 100  101  102
//! checkpoint   commits = 100
//! ```
//!
//! After a crash here, opening reads the checkpoint and enters the rows 100, 101 and 102, which
//! makes the lost tail again. Each is admitted as if it had just arrived. Nothing is written, and
//! the work is bounded by the budget for tails. A check replays from row 0 in the same way.
//!
//! A row may also change earlier commits. A change of membership can void them or make them count
//! again, and a new key can open those that were sealed.

use std::collections::BTreeMap;
use std::sync::Arc;

use pomodb_core::model::{Body, DeviceKey, Fact, Verdict};
use pomodb_core::{Error, ErrorKind, Result};

use super::admission::Admission;
use super::state::State;
use super::void_commits;
use crate::index::{Label, SpaceState, View};
use crate::storage::disk::{Counters, Reader, Storage};
use crate::storage::log::{LogRow, damaged_row};

/// What a commit's replay costs besides its bytes, so that a tail of tiny commits is bounded too.
const COMMIT_REPLAY_BYTES: usize = 256;

/// What a replay does about signatures, which held when their commits were stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Signatures {
    Trust,
    Verify,
}

pub struct Replay<'a> {
    pub storage: &'a dyn Storage,
    pub device: &'a DeviceKey,
    /// Called after each step that has added to the tails. A writer flushes them if they are full.
    pub flush_if_full: &'a dyn Fn(&mut State) -> Result<()>,
}

impl Replay<'_> {
    /// Enters the log's rows that the state lacks. `progress` is told how many commits the space
    /// has.
    pub fn enter_missing_rows(
        &self,
        state: &mut State,
        space: u64,
        signatures: Signatures,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        loop {
            let held = state.space(space)?;
            let number = held.commits;
            let Some(bytes) = self.storage.log_row(space, number)? else {
                return Ok(());
            };
            let row = LogRow::decode(number, &bytes)?;
            let as_damage = |error| refusal_as_damage(number, error);
            if signatures == Signatures::Verify {
                row.commit.verify(held.label.id).map_err(as_damage)?;
            }
            let Some(admission) = held.admit(self.storage, &row.commit).map_err(as_damage)? else {
                return Err(damaged_row(number, "it repeats an earlier commit"));
            };
            self.enter(state, space, &row, admission, None)?;
            progress(number + 1);
        }
    }

    /// Enters one row. `facts` are its commit's own, if this device has just made it.
    pub fn enter(
        &self,
        state: &mut State,
        space: u64,
        row: &LogRow,
        admission: Admission,
        facts: Option<Vec<Fact>>,
    ) -> Result<()> {
        state.counters.reach(row.stamp);
        let held = space_mut(state, space);
        let keys_before = held.key_count();
        for wrap in &row.keys {
            held.add_wrap(self.device, wrap);
        }
        // Only a membership commit can change the verdict.
        let verdict_before = match row.commit.body {
            Body::Membership(_) => Some(held.roster.verdict().clone()),
            _ => None,
        };

        held.append(self.storage, self.device, row, admission, facts)?;
        held.replay_bytes += COMMIT_REPLAY_BYTES;

        let may_unseal = held.key_count() > keys_before && held.sealed > 0;
        let maybe_sealed = held.first_sealed..held.commits;
        if let Some(before) = verdict_before {
            self.apply_verdict(state, space, &before)?;
        }
        if may_unseal {
            for number in maybe_sealed {
                space_mut(state, space).retry_sealed(self.storage, self.device, number)?;
                (self.flush_if_full)(state)?;
            }
        }
        (self.flush_if_full)(state)
    }

    /// Voids the commits, or makes them count again, on which the space's verdict now differs from
    /// the one `before`.
    fn apply_verdict(&self, state: &mut State, space: u64, before: &Verdict) -> Result<()> {
        let held = space_mut(state, space);
        let Some(first) = held.roster.first_difference(before, held.roster.verdict()) else {
            return Ok(());
        };
        held.mark_revised();
        let view = View::new(self.storage, held);
        for step in void_commits::outdated_commits(view, held.roster.verdict(), first)? {
            space_mut(state, space).toggle_revoked(self.storage, None, &step)?;
            (self.flush_if_full)(state)?;
        }
        Ok(())
    }
}

/// Each commit in the log was accepted once. If one is refused now, this disk is at fault, and no
/// peer.
fn refusal_as_damage(number: u64, error: Error) -> Error {
    if ErrorKind::InvalidCommit.matches(&error) {
        damaged_row(number, error.message())
    } else {
        error
    }
}

/// The state that the file holds. `known` is an earlier one, which saves work unless the runs or
/// the spaces have changed since.
pub fn load(reader: &Reader, device: &DeviceKey, known: Option<&State>) -> Result<State> {
    let mut counters = reader.counters()?;
    let spaces = match known {
        Some(known) if have_same_runs_and_spaces(&known.counters, &counters) => {
            // The stored epoch may lag, and the rows that say so will not be entered again.
            counters.reach(known.counters.stamp());
            known.spaces.clone()
        }
        _ => checkpoints(reader)?,
    };
    let mut state = State { counters, spaces };

    // Whoever wrote these rows kept its own tails within bounds, and ours are the same.
    let replay = Replay {
        storage: reader,
        device,
        flush_if_full: &|_| Ok(()),
    };
    let numbers: Vec<u64> = state.spaces.keys().copied().collect();
    for space in numbers {
        replay.enter_missing_rows(&mut state, space, Signatures::Trust, &mut |_| {})?;
    }
    state.load_notices(reader)?;
    Ok(state)
}

/// Every flush, and every space that is added or dropped, takes a number from one of these.
fn have_same_runs_and_spaces(earlier: &Counters, later: &Counters) -> bool {
    earlier.next_run == later.next_run && earlier.next_space == later.next_space
}

/// Each space as it was at its last checkpoint. One that has none starts empty.
fn checkpoints(reader: &Reader) -> Result<BTreeMap<u64, Arc<SpaceState>>> {
    let mut spaces = BTreeMap::new();
    for label in reader.labels::<Label>()? {
        let number = label.number;
        let checkpoint = reader.checkpoint(number)?;
        let mut space = checkpoint.unwrap_or_else(|| SpaceState::new(label));
        if !space.ghosts_upheld {
            space.drop_ghosts_not_upheld(reader)?;
        }
        spaces.insert(number, Arc::new(space));
    }
    Ok(spaces)
}

/// A space to change. It is copied first if a published state shares it.
fn space_mut(state: &mut State, number: u64) -> &mut SpaceState {
    let space = state.spaces.get_mut(&number);
    Arc::make_mut(space.expect("the space was just read"))
}
