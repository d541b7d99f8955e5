//! One atomic, durable write: any number of commits, in one redb transaction.
//!
//! Usually that transaction only appends to the log. When the tails outgrow their budget it also
//! writes them out, so a batch of any size runs in bounded memory.

use std::sync::Arc;

use pomodb_core::model::{Commit, Digest, Fact, Header, Wrap};
use pomodb_core::{ErrorKind, Result};

use super::{Published, Shared, WriteLock};
use crate::graph::parents;
use crate::graph::replay::Replay;
use crate::graph::state::State;
use crate::index::{Label, SpaceState, View};
use crate::storage::disk::{Handle, Receipt, Writer, wait_for};
use crate::storage::log::{LogRow, Stamp};
use crate::storage::runs;

pub struct Batch {
    pub state: State,
    /// What the batch builds on, which readers may not see yet.
    pub base: Published,
    writer: Writer,
    /// The epoch that commits are joining, once one has.
    stamp: Option<Stamp>,
    /// Set while the state is being changed. If that fails part of the way, the batch is lost.
    torn: bool,
    /// After the writer, so that redb's transaction has ended before the next one begins.
    lock: WriteLock<Arc<Shared>>,
    ahead: Ahead,
    /// Last, so that the write has ended if dropping this closes the replica.
    pub shared: Arc<Shared>,
}

/// The commits that were still on their way to the disk when a batch began. The batch may have read them, so however
/// it ends, it waits for them.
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
    pub fn begin(shared: &Arc<Shared>) -> Result<Batch> {
        Batch::holding(shared, WriteLock::acquire(shared.clone())?)
    }

    /// Builds on commits that may still be on their way to the disk.
    pub fn begin_at_once(shared: &Arc<Shared>) -> Result<Batch> {
        Batch::holding(shared, WriteLock::acquire_at_once(shared.clone())?)
    }

    fn holding(shared: &Arc<Shared>, lock: WriteLock<Arc<Shared>>) -> Result<Batch> {
        let database = shared.database()?;
        let (base, writer) = start(shared, Writer::begin(database, shared.is_shared())?)?;
        let (state, ahead) = (State::clone(&base.state), Ahead(writer.ahead.clone()));
        Ok(Batch {
            shared: shared.clone(),
            state,
            base,
            writer,
            stamp: None,
            torn: false,
            lock,
            ahead,
        })
    }

    /// Notes that the calling thread has the batch now.
    pub fn follow_thread(&self) {
        self.lock.follow_thread();
    }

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

    /// Adds a space with no commits. Its first must follow in this batch.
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
        self.state
            .spaces
            .insert(number, Arc::new(SpaceState::new(label)));
        Ok(number)
    }

    /// The number of the space `id`, which is added under `name` if the replica lacks it.
    pub fn space_or_add(&mut self, name: &str, id: Digest) -> Result<u64> {
        self.state
            .with_id(id)
            .map(|held| held.label.number)
            .map_or_else(|| self.add_space(name, id), Ok)
    }

    pub fn remove_space(&mut self, number: u64) -> Result<()> {
        self.state
            .space(number)?
            .indexes
            .0
            .iter()
            .try_for_each(|tree| tree.remove(&self.writer))?;
        self.state.spaces.remove(&number);
        self.writer.remove_space(number)?;
        // Tells other processes that the runs have changed.
        self.state.counters.next_run += 1;
        // The space's log may have been the only record of the latest epoch.
        self.writer.put_counters(self.state.counters)
    }

    /// Forgets all that was derived from a space's log, so that it can be replayed from the start.
    pub fn reset(&mut self, number: u64) -> Result<()> {
        let label = self.state.space(number)?.label.clone();
        self.state
            .spaces
            .insert(number, Arc::new(SpaceState::new(label)));
        Ok(())
    }

    /// Gives the commits that follow an epoch of their own.
    pub fn end_epoch(&mut self) {
        self.stamp = None;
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

    /// Stores a commit whose signature holds, and says whether it was new. A refusal changes nothing.
    ///
    /// `keys` came ahead of it, and `facts` are its own if this device has just made it.
    fn append(
        &mut self,
        space: u64,
        commit: Commit,
        keys: &[Wrap],
        facts: Option<Vec<Fact>>,
    ) -> Result<bool> {
        let state = self.state.space(space)?;
        let Some(admission) = state.admit(&self.writer, &commit)? else {
            return Ok(false);
        };
        let keys = keys
            .iter()
            .filter(|wrap| state.gains(&self.shared.device, wrap))
            .cloned()
            .collect();
        let counters = self.state.counters;
        // Our own commit's time is its epoch's too, so that reading as of that time includes it.
        let now = || {
            if facts.is_some() {
                commit.header.time
            } else {
                self.shared.host.now()
            }
        };
        let stamp = *self.stamp.get_or_insert_with(|| Stamp {
            epoch: counters.epoch + 1,
            time: now().max(counters.epoch_time),
        });
        let row = LogRow {
            stamp,
            keys,
            commit,
        };
        let was_torn = std::mem::replace(&mut self.torn, true);
        self.writer.append(space, state.commits, &row.encode())?;
        self.replaying(|replay, state| replay.enter(state, space, &row, admission, facts))?;
        self.torn = was_torn;
        Ok(true)
    }

    /// Stores a row of another file's log, in the epoch that it had there.
    pub fn restore(&mut self, space: u64, row: LogRow) -> Result<bool> {
        self.stamp = Some(row.stamp);
        self.append(space, row.commit, &row.keys, None)
    }

    pub fn merge_runs(&mut self) -> Result<()> {
        flush(&self.writer, &mut self.state, true)
    }

    /// Enters the log's rows that the state lacks, and checks their signatures again.
    pub fn replay(&mut self, space: u64, progress: &mut dyn FnMut(u64)) -> Result<()> {
        self.replaying(|replay, state| replay.rest(state, space, true, progress))
    }

    fn replaying(
        &mut self,
        work: impl FnOnce(&Replay<'_>, &mut State) -> Result<()>,
    ) -> Result<()> {
        let (writer, most) = (&self.writer, self.shared.tail_bytes);
        let relieve = &|state: &mut State| {
            if state.tail_bytes() > most {
                flush(writer, state, false)
            } else {
                Ok(())
            }
        };
        work(
            &Replay {
                storage: writer,
                device: &self.shared.device,
                relieve,
            },
            &mut self.state,
        )
    }

    /// Sets or removes what is remembered of a peer.
    pub fn put_note(&mut self, key: &str, note: Option<&[u8]>) -> Result<()> {
        self.state.counters.notes += 1;
        self.writer.put_note(key, note)?;
        self.writer.put_counters(self.state.counters)
    }

    /// Writes out the tails if they hold more than `bytes`, unless this process may only read, or another
    /// is writing now. The caller has the write lock.
    pub fn flush_if_free(shared: &Shared, database: Arc<Handle>, bytes: usize) -> Result<()> {
        let Some(writer) = Writer::try_begin(database)? else {
            return Ok(());
        };
        let (mut state, writer) =
            start(shared, writer).map(|(base, writer)| (State::clone(&base.state), writer))?;
        if state.tail_bytes() > bytes {
            flush(&writer, &mut state, false)?;
        }
        finish(shared, state, writer)
    }

    /// Stores nothing. It fails if what the batch has read was not stored either.
    pub fn abandon(self) -> Result<()> {
        drop((self.base, self.writer, self.lock));
        self.ahead.wait()
    }

    /// Makes the batch durable, and then visible.
    pub fn commit(self) -> Result<()> {
        let Batch {
            shared,
            state,
            base,
            writer,
            torn,
            lock,
            ..
        } = self;
        drop(base);
        if torn {
            drop(writer);
            return Err(ErrorKind::Io
                .error("an earlier step of this transaction failed, so none of it was stored"));
        }
        match writer.take_rows() {
            Some(rows) => {
                let receipt = shared.enqueue(writer.ahead.as_ref(), rows, state)?;
                drop((writer, lock));
                shared.settle(&receipt)
            }
            None => self
                .ahead
                .wait()
                .and_then(|()| finish(&shared, state, writer)),
        }
    }
}

/// The latest state, for a writer that no other can now get ahead of.
fn start(shared: &Shared, mut writer: Writer) -> Result<(Published, Writer)> {
    let (base, ahead) = shared.base()?;
    writer.ahead = ahead;
    let writer = writer.after(base.reader.clone(), base.state.counters.next_run);
    Ok((base, writer))
}

fn finish(shared: &Shared, mut state: State, writer: Writer) -> Result<()> {
    if !writer.has_written() {
        return Ok(());
    }
    if shared.is_shared() {
        state.counters.shared_writes += 1;
        writer.put_counters(state.counters)?;
    }
    shared
        .publish(Arc::new(state), writer.commit()?, true)
        .map(drop)
}

/// Writes out every tail, with a checkpoint for its space. With `all`, each index becomes one run.
fn flush(writer: &Writer, State { counters, spaces }: &mut State, all: bool) -> Result<()> {
    let first_run = counters.next_run;
    for (number, space) in spaces
        .iter_mut()
        .filter(|(_, space)| all || space.tail_bytes() > 0)
    {
        let space = Arc::make_mut(space);
        runs::flush(&mut space.indexes.0, writer, all, counters.next_run)?;
        counters.next_run += space.indexes.0.len() as u64;
        space.replay_bytes = 0;
        writer.put_checkpoint(*number, space)?;
    }
    if counters.next_run > first_run {
        writer.put_counters(*counters)
    } else {
        Ok(())
    }
}
