//! One atomic, durable write: any number of commits, in one redb transaction.
//!
//! Usually that transaction only appends to the log. When the tails outgrow their budget it also
//! writes them out, so a batch of any size runs in bounded memory.

use std::sync::Arc;

use pomodb_core::model::{Commit, Digest, Fact, Header, Wrap};
use pomodb_core::{Kind, Result};

use crate::disk::{self, Storage, Writer};
use crate::index::View;
use crate::log::{LogRow, Stamp, damaged_row};
use crate::parents;
use crate::shared::{Published, Shared, WriteLock};
use crate::state::{Admission, Label, SpaceState, State};

/// What a commit's replay costs besides its bytes, so that a tail of tiny commits is bounded too.
const COMMIT_REPLAY_BYTES: usize = 256;

pub struct Batch<'a> {
    pub shared: &'a Shared,
    pub state: State,
    writer: Writer,
    before: Published,
    /// The epoch that commits are joining, once one has.
    stamp: Option<Stamp>,
    /// Set while the state is being changed. If that fails part of the way, the batch is lost.
    torn: bool,
    /// Last, so that redb's transaction has ended before the next writer begins.
    lock: WriteLock<'a>,
}

impl<'a> Batch<'a> {
    pub fn begin(shared: &'a Shared) -> Result<Batch<'a>> {
        Batch::with_lock(shared, shared.write_lock()?)
    }

    pub fn with_lock(shared: &'a Shared, lock: WriteLock<'a>) -> Result<Batch<'a>> {
        let database = lock.database.clone().ok_or_else(disk::closed)?;
        let before = shared.published();
        let writer = Writer::new(database, before.reader.clone(), before.state.counters.next_run);
        Ok(Batch {
            shared,
            state: State::clone(&before.state),
            writer,
            before,
            stamp: None,
            torn: false,
            lock,
        })
    }

    pub fn view(&self, space: u64) -> Result<View<'_>> {
        Ok(View::new(&self.writer, self.state.space(space)?))
    }

    /// The header for a commit of `facts` that this device makes now.
    pub fn header(&self, space: u64, facts: &[Fact]) -> Result<Header> {
        let parents = parents::choose(self.view(space)?, facts)?;
        Ok(Header { parents, author: self.shared.device.id(), time: self.shared.clock.now() })
    }

    /// Adds a space with no commits. Its first must follow in this batch.
    pub fn add_space(&mut self, name: &str, id: Digest) -> Result<u64> {
        self.state.check_free(name)?;
        let number = self.state.counters.next_space;
        let label = Label { number, name: name.to_owned(), id };
        self.state.counters.next_space += 1;
        self.writer.put_space(number, &label)?;
        self.writer.put_counters(self.state.counters)?;
        self.state.spaces.insert(number, Arc::new(SpaceState::new(label)));
        Ok(number)
    }

    pub fn remove_space(&mut self, number: u64) -> Result<()> {
        self.state.space(number)?.indexes.0.iter().try_for_each(|tree| tree.remove(&self.writer))?;
        self.state.spaces.remove(&number);
        self.writer.remove_space(number)?;
        // The space's log may have been the only record of the latest epoch.
        self.writer.put_counters(self.state.counters)
    }

    /// Forgets all that was derived from a space's log, so that it can be replayed from the start.
    pub fn reset(&mut self, number: u64) -> Result<()> {
        let label = self.state.space(number)?.label.clone();
        self.state.spaces.insert(number, Arc::new(SpaceState::new(label)));
        Ok(())
    }

    /// Gives the commits that follow an epoch of their own.
    pub fn end_epoch(&mut self) {
        self.stamp = None;
    }

    /// Stores a commit whose signature holds, and says whether it was new. A refusal changes nothing.
    ///
    /// `keys` came ahead of it, and `facts` are its own if this device has just made it.
    pub fn append(
        &mut self,
        space: u64,
        commit: Commit,
        keys: &[Wrap],
        facts: Option<Vec<Fact>>,
    ) -> Result<bool> {
        let state = self.state.space(space)?;
        let Some(admission) = state.admit(&self.writer, &commit)? else { return Ok(false) };
        let keys = keys.iter().filter(|wrap| state.gains(&self.shared.device, wrap)).cloned().collect();
        let counters = self.state.counters;
        // Our own commit's time is its epoch's too, so that reading as of that time includes it.
        let now = || if facts.is_some() { commit.header.time } else { self.shared.clock.now() };
        let stamp = *self
            .stamp
            .get_or_insert_with(|| Stamp { epoch: counters.epoch + 1, time: now().max(counters.epoch_time) });
        let row = LogRow { stamp, keys, commit };
        let was_torn = std::mem::replace(&mut self.torn, true);
        self.writer.append(space, state.commits, &row.encode())?;
        self.enter(space, &row, admission, facts)?;
        self.torn = was_torn;
        Ok(true)
    }

    /// Enters the log's rows that the state lacks. Their signatures held when they were stored, and
    /// are checked again if `verify` is set.
    pub fn replay(&mut self, space: u64, verify: bool, progress: &mut dyn FnMut(u64)) -> Result<()> {
        loop {
            let state = self.state.space(space)?;
            let number = state.commits;
            let Some(row) = self.before.reader.log_row(space, number)? else { return Ok(()) };
            let row = LogRow::decode(number, &row)?;
            let verified = if verify { row.commit.verify(state.label.id) } else { Ok(()) };
            let admission =
                verified.and_then(|()| state.admit(&self.writer, &row.commit)).map_err(|error| {
                    if Kind::InvalidCommit.matches(&error) {
                        damaged_row(number, error.message())
                    } else {
                        error
                    }
                })?;
            self.enter(
                space,
                &row,
                admission.ok_or_else(|| damaged_row(number, "it repeats an earlier commit"))?,
                None,
            )?;
            progress(number + 1);
        }
    }

    fn enter(
        &mut self,
        space: u64,
        row: &LogRow,
        admission: Admission,
        facts: Option<Vec<Fact>>,
    ) -> Result<()> {
        let counters = &mut self.state.counters;
        (counters.epoch, counters.epoch_time) =
            (counters.epoch.max(row.stamp.epoch), counters.epoch_time.max(row.stamp.time));
        let device = &self.shared.device;
        let state = space_mut(&mut self.state, space);
        let keys = state.key_count();
        row.keys.iter().for_each(|wrap| state.learn(device, wrap));
        state.append(&self.writer, device, row, admission, facts)?;
        state.replay_bytes += COMMIT_REPLAY_BYTES;
        if state.key_count() > keys && state.pending > 0 {
            for number in state.first_pending..state.commits {
                space_mut(&mut self.state, space).retry(&self.writer, device, number)?;
                self.flush_if_full()?;
            }
        }
        self.flush_if_full()
    }

    fn flush_if_full(&mut self) -> Result<()> {
        let held = self
            .state
            .spaces
            .values()
            .map(|space| space.indexes.tail_bytes() + space.replay_bytes)
            .sum::<usize>();
        if held > self.shared.tail_bytes { self.flush() } else { Ok(()) }
    }

    /// Writes out every tail, with a checkpoint for its space.
    fn flush(&mut self) -> Result<()> {
        let State { counters, spaces } = &mut self.state;
        let first_run = counters.next_run;
        for (number, space) in
            spaces.iter_mut().filter(|(_, space)| space.replay_bytes + space.indexes.tail_bytes() > 0)
        {
            let space = Arc::make_mut(space);
            for tree in &mut space.indexes.0 {
                tree.flush(&self.writer, counters.next_run)?;
                counters.next_run += 1;
            }
            space.replay_bytes = 0;
            self.writer.put_checkpoint(*number, space)?;
        }
        if counters.next_run > first_run { self.writer.put_counters(*counters) } else { Ok(()) }
    }

    /// Makes the batch durable, and then visible.
    pub fn commit(self) -> Result<()> {
        self.commit_keeping_lock().1
    }

    pub fn flush_and_commit(mut self) -> (WriteLock<'a>, Result<()>) {
        match self.flush() {
            Ok(()) => self.commit_keeping_lock(),
            Err(error) => (self.lock, Err(error)),
        }
    }

    fn commit_keeping_lock(self) -> (WriteLock<'a>, Result<()>) {
        let Batch { shared, state, writer, before, torn, lock, .. } = self;
        if torn {
            return (
                lock,
                Err(Kind::Io.error("an earlier step of this transaction failed, so none of it was stored")),
            );
        }
        let published = writer.commit().map(|reader| Published {
            state: Arc::new(state),
            reader: reader.map_or(before.reader, Arc::new),
        });
        (lock, published.map(|published| shared.publish(published)))
    }
}

fn space_mut(state: &mut State, number: u64) -> &mut SpaceState {
    Arc::make_mut(state.spaces.get_mut(&number).expect("the space was just read"))
}
