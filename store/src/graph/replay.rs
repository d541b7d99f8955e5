//! Entering the log's rows into a state: as they are written, on opening, and when another process
//! has written them.

use std::sync::Arc;

use pomodb_core::model::{Body, DeviceKey, Fact};
use pomodb_core::{ErrorKind, Result};

use super::admission::Admission;
use super::state::State;
use super::void_commits;
use crate::index::{Label, SpaceState, View};
use crate::storage::disk::{Reader, Storage};
use crate::storage::log::{LogRow, damaged_row};

/// What a commit's replay costs besides its bytes, so that a tail of tiny commits is bounded too.
const COMMIT_REPLAY_BYTES: usize = 256;

pub struct Replay<'a> {
    pub storage: &'a dyn Storage,
    pub device: &'a DeviceKey,
    /// Called after each step that has added to the tails, so that a writer can bound them.
    pub relieve: &'a dyn Fn(&mut State) -> Result<()>,
}

impl Replay<'_> {
    /// Enters the log's rows that the state lacks. Their signatures held when they were stored, and
    /// are checked again if `verify` is set.
    pub fn rest(
        &self,
        state: &mut State,
        space: u64,
        verify: bool,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        loop {
            let held = state.space(space)?;
            let number = held.commits;
            let Some(row) = self.storage.log_row(space, number)? else {
                return Ok(());
            };
            let row = LogRow::decode(number, &row)?;
            let verified = if verify {
                row.commit.verify(held.label.id)
            } else {
                Ok(())
            };
            let admission = verified
                .and_then(|()| held.admit(self.storage, &row.commit))
                .map_err(|error| {
                    if ErrorKind::InvalidCommit.matches(&error) {
                        damaged_row(number, error.message())
                    } else {
                        error
                    }
                })?;
            let admission =
                admission.ok_or_else(|| damaged_row(number, "it repeats an earlier commit"))?;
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
        let keys = held.key_count();
        row.keys
            .iter()
            .for_each(|wrap| held.learn(self.device, wrap));
        let verdict =
            matches!(row.commit.body, Body::Membership(_)).then(|| held.roster.verdict().clone());
        held.append(self.storage, self.device, row, admission, facts)?;
        held.replay_bytes += COMMIT_REPLAY_BYTES;
        let sealed = if held.key_count() > keys && held.sealed > 0 {
            held.first_sealed..held.commits
        } else {
            0..0
        };
        if let Some(first) =
            verdict.and_then(|before| held.roster.first_difference(&before, held.roster.verdict()))
        {
            held.revise();
            for commits in void_commits::misjudged(
                View::new(self.storage, held),
                held.roster.verdict(),
                first,
            )? {
                space_mut(state, space).reverse(self.storage, None, &commits)?;
                (self.relieve)(state)?;
            }
        }
        for number in sealed {
            space_mut(state, space).retry(self.storage, self.device, number)?;
            (self.relieve)(state)?;
        }
        (self.relieve)(state)
    }
}

/// The state that the file holds. `known` is an earlier one, which saves work unless the runs or the
/// spaces have changed since.
pub fn load(reader: &Reader, device: &DeviceKey, known: Option<&State>) -> Result<State> {
    let counters = reader.counters()?;
    let layout = (counters.next_run, counters.next_space);
    let mut state = State {
        counters,
        spaces: Default::default(),
    };
    match known.filter(|known| (known.counters.next_run, known.counters.next_space) == layout) {
        Some(known) => {
            state.spaces = known.spaces.clone();
            state.counters.reach(known.counters.stamp());
        }
        None => {
            for label in reader.labels::<Label>()? {
                let (number, checkpoint) = (label.number, reader.checkpoint(label.number)?);
                state.spaces.insert(
                    number,
                    Arc::new(checkpoint.unwrap_or_else(|| SpaceState::new(label))),
                );
            }
        }
    }
    // Whoever wrote these rows kept its own tails within bounds, and ours are the same.
    let replay = Replay {
        storage: reader,
        device,
        relieve: &|_| Ok(()),
    };
    for space in state.spaces.keys().copied().collect::<Vec<_>>() {
        replay.rest(&mut state, space, false, &mut |_| {})?;
    }
    Ok(state)
}

fn space_mut(state: &mut State, number: u64) -> &mut SpaceState {
    Arc::make_mut(
        state
            .spaces
            .get_mut(&number)
            .expect("the space was just read"),
    )
}
