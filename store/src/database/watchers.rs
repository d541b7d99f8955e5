//! Which subscriptions a commit touches.
//!
//! Subscriptions register the keys that they have looked up. After each batch the writer works out
//! the changed tuples, looks up their keys, and marks and wakes the owners. A mark is the place in
//! the log from which the subscriber must read, so its size is fixed however far behind that is.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};
use std::task::Waker;

use pomodb_core::engine::algebra::Interest;
use pomodb_core::lock;
use pomodb_core::program::Stored;

use super::Published;
use crate::graph::state::State;
use crate::index::View;
use crate::relations::Change;

/// Beyond this many facts in a batch, the writer wakes everybody instead of looking at each.
const MOST_ROUTED_FACTS: u64 = 4096;

pub type WatcherId = u32;

/// What passes from writers to one subscriber.
#[derive(Debug, Default)]
pub struct Signal(Mutex<Mailbox>);

#[derive(Debug, Default)]
pub struct Mailbox {
    /// If set, how many commits of each space precede the first change that matters.
    pub mark: Option<Vec<u64>>,
    pub closed: bool,
    pub waker: Option<Waker>,
}

impl Signal {
    pub fn with<T>(&self, access: impl FnOnce(&mut Mailbox) -> T) -> T {
        access(&mut lock(&self.0))
    }

    pub fn wake(&self) {
        self.with(|mailbox| mailbox.waker.take())
            .into_iter()
            .for_each(Waker::wake);
    }
}

#[derive(Debug)]
struct Watcher {
    signal: Arc<Signal>,
    /// The numbers of the spaces that it reads.
    spaces: Vec<u64>,
    /// Whether every change in those matters to it.
    wants_all: bool,
    has_keys: bool,
}

#[derive(Debug, Default)]
pub struct Watchers {
    watchers: BTreeMap<WatcherId, Watcher>,
    next_id: WatcherId,
    /// The hash of each space and key, with a watcher that looked it up. A collision only wakes a
    /// watcher for nothing.
    keys: BTreeSet<(u32, WatcherId)>,
    /// By space and relation: the sets of columns that keys consist of, with the watchers that use each.
    shapes: BTreeMap<(u64, Stored, u8), BTreeSet<WatcherId>>,
    hasher: RandomState,
    /// The last epoch that was routed.
    epoch: u64,
    closed: bool,
}

impl Watchers {
    pub fn add(&mut self, signal: Arc<Signal>, spaces: Vec<u64>) -> WatcherId {
        signal.with(|mailbox| mailbox.closed = self.closed);
        while self.watchers.contains_key(&self.next_id) {
            self.next_id = self.next_id.wrapping_add(1);
        }
        self.watchers.insert(
            self.next_id,
            Watcher {
                signal,
                spaces,
                wants_all: true,
                has_keys: false,
            },
        );
        self.next_id
    }

    pub fn remove(&mut self, id: WatcherId) {
        self.forget_keys(id);
        self.watchers.remove(&id);
    }

    fn forget_keys(&mut self, id: WatcherId) {
        if self
            .watchers
            .get_mut(&id)
            .is_some_and(|watcher| std::mem::take(&mut watcher.has_keys))
        {
            self.keys.retain(|(_, watcher)| *watcher != id);
            self.shapes.retain(|_, watchers| {
                watchers.remove(&id);
                !watchers.is_empty()
            });
        }
    }

    /// Records what a watcher looked up in its evaluation of `epoch`, when it had read up to
    /// `positions`. With no `interests`, every change matters to it.
    pub fn register(
        &mut self,
        id: WatcherId,
        interests: Option<(Vec<(usize, Interest)>, bool)>,
        epoch: u64,
        positions: &[u64],
    ) {
        if interests.as_ref().is_none_or(|(_, replaces)| *replaces) {
            self.forget_keys(id);
        }
        let watcher = self
            .watchers
            .get_mut(&id)
            .expect("a subscription is registered while it lives");
        watcher.wants_all = interests.is_none();
        for (space, interest) in interests.into_iter().flat_map(|(interests, _)| interests) {
            let space = watcher.spaces[space];
            watcher.has_keys = true;
            self.keys
                .insert((self.hasher.hash_one((space, interest)) as u32, id));
            self.shapes
                .entry((space, interest.relation, interest.columns))
                .or_default()
                .insert(id);
        }
        // Later commits were routed without these keys, so the subscriber must look at them itself.
        if self.epoch > epoch {
            watcher
                .signal
                .with(|mailbox| mailbox.mark = Some(positions.to_vec()));
        }
    }

    /// Marks and wakes the watchers that the step from `old` to `new` touches.
    pub fn notify(&mut self, old: &State, new: &Published) {
        self.epoch = new.state.counters.epoch;
        if self.watchers.is_empty() {
            return;
        }
        let mut touched = BTreeSet::new();
        for (number, before) in &old.spaces {
            let after = new.state.spaces.get(number);
            if after.is_some_and(|after| after.commits == before.commits) {
                continue;
            }
            let comparable = after.filter(|after| after.revision == before.revision);
            let routed = comparable.is_some_and(|after| {
                self.route(View::new(&*new.reader, after), before.commits, &mut touched)
            });
            let unrouted = self.watchers.iter().filter(|(_, watcher)| {
                (watcher.wants_all || !routed) && watcher.spaces.contains(number)
            });
            touched.extend(unrouted.map(|(id, _)| id));
        }
        for watcher in touched.iter().map(|id| &self.watchers[id]) {
            let positions = || {
                watcher
                    .spaces
                    .iter()
                    .map(|space| old.spaces.get(space).map_or(0, |space| space.commits))
                    .collect()
            };
            watcher
                .signal
                .with(|mailbox| _ = mailbox.mark.get_or_insert_with(positions));
            watcher.signal.wake();
        }
    }

    /// Adds the owners of the keys that changed. `false` if that could not be worked out; a
    /// subscriber then meets the same error by itself.
    fn route(&self, view: View<'_>, since: u64, touched: &mut BTreeSet<WatcherId>) -> bool {
        let space = view.space.label.number;
        let shapes: Vec<(Stored, u8)> = self
            .shapes
            .keys()
            .filter(|shape| shape.0 == space)
            .map(|shape| (shape.1, shape.2))
            .collect();
        let mut relations: Vec<Stored> = shapes.iter().map(|(relation, _)| *relation).collect();
        relations.dedup();
        // Those that are marked already will read these commits anyway.
        if self
            .watchers
            .values()
            .all(|watcher| watcher.signal.with(|mailbox| mailbox.mark.is_some()))
        {
            return false;
        }
        let routed = view.changes(
            since,
            &relations,
            MOST_ROUTED_FACTS,
            &mut |relation, change| {
                let tuple = match &change {
                    Change::Tuple(tuple, _) => *tuple,
                    Change::Cleared(slot) => slot,
                };
                for &(_, columns) in shapes.iter().filter(|(other, _)| *other == relation) {
                    if columns >> tuple.len() != 0 {
                        touched.extend(&self.shapes[&(space, relation, columns)]);
                        continue;
                    }
                    let key = self.hasher.hash_one((
                        space,
                        Interest::new(relation, columns, |column| Some(tuple[column])),
                    )) as u32;
                    touched.extend(
                        self.keys
                            .range((key, 0)..=(key, WatcherId::MAX))
                            .map(|(_, watcher)| watcher),
                    );
                }
                false
            },
        );
        routed.unwrap_or(false)
    }

    /// Has every watcher look at all changes since its last step, as one may have failed to.
    pub fn wake_all(&self) {
        for watcher in self.watchers.values() {
            watcher
                .signal
                .with(|mailbox| mailbox.mark = Some(Vec::new()));
            watcher.signal.wake();
        }
    }

    pub fn close(&mut self) {
        self.closed = true;
        for watcher in self.watchers.values() {
            watcher.signal.with(|mailbox| mailbox.closed = true);
            watcher.signal.wake();
        }
    }
}
