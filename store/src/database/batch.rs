//! One atomic, durable write: any number of commits, in one redb transaction.
//!
//! A batch holds the write lock and a private copy of the state. Appending a commit adds a row to
//! the log, and enters the commit in that copy, whose new index entries stay in memory as its
//! *tails*. So the batch reads its own writes, and readers see none of them:
//!
//! ```text
//!                  log                  batch's state        readers' state
//! begin            rows 0-6             7 commits            7 commits
//! append           row 7 waits          8 commits            7 commits
//! append           rows 7, 8 wait       9 commits            7 commits
//! commit           rows 0-8, durable                         9 commits
//! ```
//!
//! Dropping the batch before the last step leaves no trace. Its commits share one epoch, unless
//! [`Batch::end_epoch`] parts them.
//!
//! Usually only the log is written, and the rows go through the `queue`. When the tails outgrow
//! their budget, the batch also writes them out as runs, so one of any size works in bounded
//! memory. A batch that has written more than the log commits its redb transaction itself.

use std::sync::Arc;

use pomodb_core::model::{Commit, Digest, Fact, Header, Wrap};
use pomodb_core::{ErrorKind, Result};

use super::publish::LEAST_HEADER_WAIT;
use super::queue::Base;
use super::write_lock::{WriteLock, retry};
use super::{Published, Shared};
use crate::graph::parents;
use crate::graph::replay::{Replay, Signatures};
use crate::graph::state::State;
use crate::host::waiting::Waiter;
use crate::index::{Label, SpaceState, View};
use crate::storage::disk::locks::require_free_header;
use crate::storage::disk::{Handle, Receipt, Writer, wait_for};
use crate::storage::log::{LogRow, Stamp};
use crate::storage::runs;
use crate::storage::runs::MergeScope;

/// The fields are dropped in this order, which matters for the last four.
pub struct Batch {
    /// The state with all that the batch has done so far.
    pub state: State,
    /// What the batch builds on, which readers may not see yet.
    pub base: Published,
    /// The epoch that commits are joining, once one has.
    stamp: Option<Stamp>,
    /// Set while the state is being changed. If that fails part of the way, the batch is lost.
    is_torn: bool,
    writer: Writer,
    /// After the writer, so that redb's transaction has ended before the next one begins.
    lock: WriteLock<Arc<Shared>>,
    /// After the lock, so that the next writer need not wait for the disk too.
    ahead: Ahead,
    /// Last, so that the write has ended if dropping this closes the replica.
    pub shared: Arc<Shared>,
}

/// The commits that were still on their way to the disk when a batch began. The batch may have read
/// them, so however it ends, it waits for them.
struct Ahead(Option<Receipt>);

impl Ahead {
    fn wait(&self) -> Result<()> {
        wait_for(self.0.as_ref())
    }
}

impl Drop for Ahead {
    fn drop(&mut self) {
        let _ = self.wait();
    }
}

impl Batch {
    /// Waits for other writers, and for their commits to be durable and published.
    pub fn begin(shared: &Arc<Shared>) -> Result<Batch> {
        let mut waiter = shared.waiter();
        let lock = WriteLock::acquire(shared.clone(), &mut waiter)?;
        Batch::holding(shared, lock, waiter)
    }

    /// Waits for other writers, and builds on their commits even if those are still on their way to
    /// the disk.
    pub fn begin_at_once(shared: &Arc<Shared>) -> Result<Batch> {
        let mut waiter = shared.waiter();
        let lock = WriteLock::acquire_at_once(shared.clone(), &mut waiter)?;
        Batch::holding(shared, lock, waiter)
    }

    fn holding(
        shared: &Arc<Shared>,
        lock: WriteLock<Arc<Shared>>,
        mut waiter: Waiter<'_>,
    ) -> Result<Batch> {
        // In a shared file this waits for other processes, so the base that is read next stays the
        // latest.
        let begin = || Writer::begin(shared.database()?, shared.is_shared());
        let writer = retry(&mut waiter, begin)?;
        let base = shared.base()?;
        let writer = build_on(writer, &base);
        Ok(Batch {
            state: State::clone(&base.published.state),
            base: base.published,
            stamp: None,
            is_torn: false,
            writer,
            lock,
            ahead: Ahead(base.ahead),
            shared: shared.clone(),
        })
    }

    /// Notes that the calling thread has the batch now.
    pub fn follow_thread(&self) {
        self.lock.follow_thread();
    }

    /// A space with all that the batch has appended to it.
    pub fn view(&self, space: u64) -> Result<View<'_>> {
        Ok(View::new(&self.writer, self.state.space(space)?))
    }

    /// The header for a commit of `facts` that this device makes now.
    pub fn header(&self, space: u64, facts: &[Fact]) -> Result<Header> {
        let parents = parents::choose(self.view(space)?, facts)?;
        Ok(Header {
            parents,
            author: self.shared.device.id(),
            time: self.shared.host.now(),
        })
    }

    /// Adds a space with no commits, and returns its number. Its first must follow in this batch.
    pub fn add_space(&mut self, name: &str, id: Digest) -> Result<u64> {
        self.state.check_free(name)?;
        let number = self.state.counters.next_space;
        let label = Label {
            number,
            name: name.to_owned(),
            id,
        };
        self.state.counters.next_space += 1;
        self.writer.put_space(number, &label)?;
        self.writer.put_counters(self.state.counters)?;
        self.start_empty(label);
        Ok(number)
    }

    /// The number of the space `id`, which is added under `name` if the replica lacks it.
    pub fn space_or_add(&mut self, name: &str, id: Digest) -> Result<u64> {
        match self.state.with_id(id) {
            Some(held) => Ok(held.label.number),
            None => self.add_space(name, id),
        }
    }

    /// Removes a space's runs, checkpoint and log.
    pub fn remove_space(&mut self, number: u64) -> Result<()> {
        for tree in &self.state.space(number)?.indexes.0 {
            tree.remove(&self.writer)?;
        }
        self.state.spaces.remove(&number);
        self.writer.remove_space(number)?;
        // This tells other processes that the runs have changed.
        self.state.counters.next_run += 1;
        // The space's log may have been the only record of the latest epoch.
        self.writer.put_counters(self.state.counters)
    }

    /// Forgets all that was derived from a space's log, so that it can be replayed from the start.
    pub fn reset(&mut self, number: u64) -> Result<()> {
        let label = self.state.space(number)?.label.clone();
        self.start_empty(label);
        Ok(())
    }

    fn start_empty(&mut self, label: Label) {
        let number = label.number;
        self.state
            .spaces
            .insert(number, Arc::new(SpaceState::new(label)));
    }

    /// Gives the commits that follow an epoch of their own.
    pub fn end_epoch(&mut self) {
        self.stamp = None;
    }

    /// Begins an epoch by the clock, unless commits are joining one already.
    pub fn begin_epoch_now(&mut self) {
        if self.stamp.is_none() {
            self.begin_epoch(self.shared.host.now());
        }
    }

    /// Stores a commit that this device has just made of `facts`, which need not be unsealed again.
    pub fn append_own(&mut self, space: u64, commit: Commit, facts: Vec<Fact>) -> Result<()> {
        self.append(space, commit, &[], Some(facts))?;
        Ok(())
    }

    /// Stores a commit from elsewhere whose signature holds, and says whether it was new. `keys`
    /// are wraps that came ahead of it. A refusal changes nothing.
    pub fn append_received(&mut self, space: u64, commit: Commit, keys: &[Wrap]) -> Result<bool> {
        self.append(space, commit, keys, None)
    }

    /// Stores a row of another file's log, in the epoch that it had there.
    pub fn restore(&mut self, space: u64, row: LogRow) -> Result<bool> {
        self.stamp = Some(row.stamp);
        self.append_received(space, row.commit, &row.keys)
    }

    fn append(
        &mut self,
        space: u64,
        commit: Commit,
        keys: &[Wrap],
        own_facts: Option<Vec<Fact>>,
    ) -> Result<bool> {
        let held = self.state.space(space)?;
        let Some(admission) = held.admit(&self.writer, &commit)? else {
            return Ok(false);
        };
        let number = held.commits;
        let new_keys = keys
            .iter()
            .filter(|wrap| held.gains(&self.shared.device, wrap));
        let keys = new_keys.cloned().collect();
        let stamp = match self.stamp {
            Some(stamp) => stamp,
            // Our own commit's time is its epoch's too, so that reading as of that time includes
            // it.
            None if own_facts.is_some() => self.begin_epoch(commit.header.time),
            None => self.begin_epoch(self.shared.host.now()),
        };
        let row = LogRow {
            stamp,
            keys,
            commit,
        };

        // An error in the next two steps leaves the flag set, and no later append clears it.
        let was_torn = std::mem::replace(&mut self.is_torn, true);
        self.writer.append(space, number, &row.encode())?;
        self.with_replay(|replay, state| replay.enter(state, space, &row, admission, own_facts))?;
        self.is_torn = was_torn;
        Ok(true)
    }

    fn begin_epoch(&mut self, now: i64) -> Stamp {
        let stamp = Stamp {
            epoch: self.state.counters.epoch + 1,
            // Even if the clock has gone back. It may be the earlier time that was wrong.
            time: now,
        };
        self.stamp = Some(stamp);
        stamp
    }

    /// Enters the log's rows that the state lacks, and checks their signatures again.
    pub fn replay(&mut self, space: u64, progress: &mut dyn FnMut(u64)) -> Result<()> {
        self.with_replay(|replay, state| {
            replay.enter_missing_rows(state, space, Signatures::Verify, progress)
        })
    }

    /// Gives `work` a replay that writes out the tails whenever they outgrow their budget.
    fn with_replay(
        &mut self,
        work: impl FnOnce(&Replay<'_>, &mut State) -> Result<()>,
    ) -> Result<()> {
        let budget_bytes = self.shared.settings.tail_bytes();
        let flush_if_full = |state: &mut State| {
            if state.tail_bytes() > budget_bytes {
                flush(&self.writer, state, MergeScope::Due)?;
            }
            Ok(())
        };
        let replay = Replay {
            storage: &self.writer,
            device: &self.shared.device,
            flush_if_full: &flush_if_full,
        };
        work(&replay, &mut self.state)
    }

    /// Merges each index of each space into one run.
    pub fn merge_runs(&mut self) -> Result<()> {
        flush(&self.writer, &mut self.state, MergeScope::All)
    }

    /// Sets or removes a note: something that is remembered of a peer or an invitation, and never
    /// synced.
    pub fn put_note(&mut self, key: &str, note: Option<&[u8]>) -> Result<()> {
        self.state.counters.notes += 1;
        self.writer.put_note(key, note)?;
        self.writer.put_counters(self.state.counters)
    }

    /// Stores nothing. It fails if what the batch has read was not stored either.
    pub fn abandon(self) -> Result<()> {
        drop(self.base);
        drop(self.writer);
        drop(self.lock);
        self.ahead.wait()
    }

    /// Makes the batch durable, and then visible.
    pub fn commit(self) -> Result<()> {
        // Locals are dropped in reverse, so the writer goes before the lock, and that before
        // `shared`.
        let Batch {
            shared,
            lock,
            writer,
            state,
            base,
            is_torn,
            ..
        } = self;
        drop(base);
        if is_torn {
            drop(writer);
            return Err(ErrorKind::Io
                .error("an earlier step of this transaction failed, so none of it was stored"));
        }
        match writer.take_rows() {
            // Only the log has grown, so the next writer can begin while these rows wait.
            Some(rows) => {
                let receipt = shared.enqueue(writer.ahead.as_ref(), rows, state)?;
                drop(writer);
                drop(lock);
                shared.wait_until_durable(&receipt)
            }
            None => {
                self.ahead.wait()?;
                commit_and_publish(&shared, state, writer)
            }
        }
    }
}

impl Shared {
    /// Writes out the tails if they hold more than `threshold_bytes`, unless this process may only
    /// read, or another is writing now.
    pub fn checkpoint(&self, threshold_bytes: usize) -> Result<()> {
        let _write_lock = self.write_lock()?;
        self.checkpoint_locked(self.database()?, threshold_bytes)
    }

    /// [`checkpoint`](Shared::checkpoint) for a caller that has the write lock.
    pub(super) fn checkpoint_locked(
        &self,
        database: Arc<Handle>,
        threshold_bytes: usize,
    ) -> Result<()> {
        let Some(writer) = Writer::try_begin(database)? else {
            return Ok(());
        };
        let base = self.base()?;
        let writer = build_on(writer, &base);
        let mut state = State::clone(&base.published.state);
        drop(base);
        if state.tail_bytes() > threshold_bytes {
            flush(&writer, &mut state, MergeScope::Due)?;
        }
        commit_and_publish(self, state, writer)
    }
}

/// Tells a writer which rows must reach the file before its own, and where to read the older runs.
fn build_on(mut writer: Writer, base: &Base) -> Writer {
    let Published { state, reader } = &base.published;
    writer.ahead = base.ahead.clone();
    writer.with_file_before(reader.clone(), state.counters.next_run)
}

fn commit_and_publish(shared: &Shared, mut state: State, writer: Writer) -> Result<()> {
    if !writer.has_written() {
        return Ok(());
    }
    if shared.is_shared() {
        // Other processes tell by this that they are behind.
        state.counters.shared_writes += 1;
        writer.put_counters(state.counters)?;
        // A reader may have been stopped with the header since the write began. This is the last
        // point at which a wait for that can be given up.
        if let Some(file) = &shared.file {
            let mut waiter = shared.waiter().for_at_least(LEAST_HEADER_WAIT);
            retry(&mut waiter, || require_free_header(file))?;
        }
    }
    shared.publish(Arc::new(state), writer.commit()?)
}

/// Writes out the tails as runs, with a checkpoint for each space that it touches.
fn flush(writer: &Writer, state: &mut State, scope: MergeScope) -> Result<()> {
    let State { counters, spaces } = state;
    let first_run = counters.next_run;
    for (number, space) in spaces {
        if scope == MergeScope::Due && space.tail_bytes() == 0 {
            continue;
        }
        let space = Arc::make_mut(space);
        runs::flush(&mut space.indexes.0, writer, scope, counters.next_run)?;
        // One run number is set aside for each index, used or not.
        counters.next_run += space.indexes.0.len() as u64;
        space.replay_bytes = 0;
        writer.put_checkpoint(*number, space)?;
    }
    if counters.next_run > first_run {
        writer.put_counters(*counters)?;
    }
    Ok(())
}
