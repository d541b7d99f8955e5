//! Routing commits to the subscriptions that they touch.
//!
//! Waking every subscription for every commit would make a write cost as much as all live queries
//! together. But a query's result can change only under a key that it has looked up. So each
//! subscription registers those keys, and after each batch the writer works out the changed tuples,
//! looks up their keys, and marks and wakes the owners.
//!
//! A key is some columns of a stored relation, with their values. Which columns is its *shape*.
//! Take a relation `(entity, attribute, value)`:
//!
//! ```text
//! watcher   looked up               shape
//! 1         ("attic", "celsius", _) entity, attribute
//! 2         ("porch", "celsius", _) entity, attribute
//! 3         (_, "celsius", _)       attribute
//! ```
//!
//! A commit adds `("attic", "celsius", 34)`. There are two shapes, so the writer makes two keys of
//! the tuple. `("attic", "celsius")` finds watcher 1, and `("celsius")` finds watcher 3. Watcher 2
//! sleeps on.
//!
//! A watcher also registers the tables, views and modules that its query was compiled from. It is
//! marked in the same way when a commit writes to one of those.
//!
//! Waking a watcher for nothing is harmless. So keys are kept as short hashes, and where the writer
//! cannot tell cheaply what has changed, it wakes all that read the space.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use pomodb_core::engine::algebra::Interest;
use pomodb_core::model::ValueRef;
use pomodb_core::program::Stored;

use super::Published;
use super::signal::Signal;
use crate::graph::state::State;
use crate::index::{SpaceState, View};
use crate::relations::Change;
use crate::types::definitions::Redefined;

/// Beyond this many facts in a batch, the writer wakes everybody instead of looking at each.
const MOST_ROUTED_FACTS: u64 = 4096;

pub type WatcherId = u32;

/// Which changes matter to a watcher. Each key comes with the position of its space among those
/// that the watcher reads.
pub enum Interests {
    /// Every change to the replica, new spaces included.
    WholeReplica,
    /// Every change in its spaces.
    Everything,
    /// These keys, and no others.
    Only(Vec<(usize, Interest)>),
    /// These keys, besides those registered before.
    More(Vec<(usize, Interest)>),
}

/// A subscription, as writers know it.
#[derive(Debug)]
struct Watcher {
    signal: Arc<Signal>,
    /// The numbers of the spaces that it reads.
    spaces: Vec<u64>,
    /// The entities of the definitions that its query was compiled from, by space.
    definitions: BTreeMap<u64, BTreeSet<Vec<u8>>>,
    /// Whether changes outside its spaces matter to it too.
    wants_replica: bool,
    /// Whether every change in its spaces matters to it.
    wants_all: bool,
    /// If not, forgetting its keys needs no pass over everybody's.
    has_keys: bool,
}

/// The columns that some keys consist of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Shape {
    space: u64,
    relation: Stored,
    /// One bit for each column.
    columns: u8,
}

/// The hash of a space and a key in it.
type KeyHash = u32;

#[derive(Debug, Default)]
pub struct Watchers {
    watchers: BTreeMap<WatcherId, Watcher>,
    next_id: WatcherId,
    /// Each key, with a watcher that looked it up.
    keys: BTreeSet<(KeyHash, WatcherId)>,
    /// Each shape, with the watchers that have keys of it.
    shapes: BTreeMap<Shape, BTreeSet<WatcherId>>,
    hasher: RandomState,
    /// The last epoch that was routed.
    epoch: u64,
    is_closed: bool,
}

impl Watchers {
    /// Adds a watcher, which reads nothing yet.
    pub fn add(&mut self, signal: Arc<Signal>) -> WatcherId {
        if self.is_closed {
            signal.close();
        }
        while self.watchers.contains_key(&self.next_id) {
            self.next_id = self.next_id.wrapping_add(1);
        }
        let watcher = Watcher {
            signal,
            spaces: Vec::new(),
            definitions: BTreeMap::new(),
            wants_replica: false,
            wants_all: true,
            has_keys: false,
        };
        self.watchers.insert(self.next_id, watcher);
        self.next_id
    }

    /// Records the spaces and definitions of a watcher whose query has just been compiled. Every
    /// change in those spaces matters to it until it registers keys.
    pub fn set_reads(
        &mut self,
        id: WatcherId,
        spaces: Vec<u64>,
        definitions: BTreeMap<u64, BTreeSet<Vec<u8>>>,
    ) {
        let watcher = self
            .watchers
            .get_mut(&id)
            .expect("a subscription is registered while it lives");
        watcher.spaces = spaces;
        watcher.definitions = definitions;
        watcher.wants_all = true;
        // A mark that is there already has positions in the old spaces.
        if watcher.signal.is_marked() {
            watcher.signal.set_mark(Vec::new());
        }
    }

    pub fn remove(&mut self, id: WatcherId) {
        self.forget_keys(id);
        self.watchers.remove(&id);
    }

    fn forget_keys(&mut self, id: WatcherId) {
        let Some(watcher) = self.watchers.get_mut(&id) else {
            return;
        };
        if !watcher.has_keys {
            return;
        }
        watcher.has_keys = false;
        self.keys.retain(|(_, owner)| *owner != id);
        self.shapes.retain(|_, owners| {
            owners.remove(&id);
            !owners.is_empty()
        });
    }

    /// Records what a watcher looked up in its evaluation of `epoch`, when it had read its spaces
    /// up to `positions`.
    pub fn register(&mut self, id: WatcherId, interests: Interests, epoch: u64, positions: &[u64]) {
        if !matches!(interests, Interests::More(_)) {
            self.forget_keys(id);
        }
        let watcher = self
            .watchers
            .get_mut(&id)
            .expect("a subscription is registered while it lives");
        watcher.wants_replica = matches!(interests, Interests::WholeReplica);
        watcher.wants_all = matches!(interests, Interests::Everything);
        if let Interests::Only(keys) | Interests::More(keys) = interests {
            for (position, key) in keys {
                let space = watcher.spaces[position];
                let shape = Shape {
                    space,
                    relation: key.relation,
                    columns: key.columns,
                };
                watcher.has_keys = true;
                self.keys.insert((hash_key(&self.hasher, space, key), id));
                self.shapes.entry(shape).or_default().insert(id);
            }
        }
        // Later commits were routed without these keys, so the subscriber must look at them itself.
        if self.epoch > epoch {
            watcher.signal.set_mark(positions.to_vec());
        }
    }

    /// Marks and wakes the watchers that the step from `old` to `new` touches.
    pub(super) fn notify(&mut self, old: &State, new: &Published) {
        self.epoch = new.state.counters.epoch;
        if self.watchers.is_empty() {
            return;
        }
        let mut touched: BTreeSet<WatcherId> = self
            .watchers
            .iter()
            .filter_map(|(id, watcher)| watcher.wants_replica.then_some(*id))
            .collect();
        for before in old.spaces.values() {
            self.find_touched(before, new, &mut touched);
        }
        let commits_before = |space: &u64| old.spaces.get(space).map_or(0, |space| space.commits);
        for id in touched {
            let Watcher { signal, spaces, .. } = &self.watchers[&id];
            signal.mark_if_unmarked(|| spaces.iter().map(commits_before).collect());
            signal.wake();
        }
    }

    /// Adds the watchers that one space's changes touch.
    fn find_touched(
        &self,
        before: &SpaceState,
        new: &Published,
        touched: &mut BTreeSet<WatcherId>,
    ) {
        let space = before.label.number;
        let is_routed = match new.state.spaces.get(&space) {
            Some(after) if after.commits == before.commits => return,
            Some(after) if after.revision == before.revision => {
                let view = View::new(&*new.reader, after);
                self.route(view, before.commits, touched)
                    && self.route_definitions(view, before.commits, touched)
            }
            // The space was dropped, or earlier commits have changed their meaning.
            _ => false,
        };
        for (id, watcher) in &self.watchers {
            if (watcher.wants_all || !is_routed) && watcher.spaces.contains(&space) {
                touched.insert(*id);
            }
        }
    }

    /// Adds the owners of the keys that changed after the first `since` commits. Returns `false` if
    /// it has not worked that out.
    fn route(&self, view: View<'_>, since: u64, touched: &mut BTreeSet<WatcherId>) -> bool {
        // Watchers that are marked already will read these commits anyway.
        if self
            .watchers
            .values()
            .all(|watcher| watcher.signal.is_marked())
        {
            return false;
        }
        let space = view.space.label.number;
        let shapes: Vec<Shape> = self
            .shapes
            .keys()
            .copied()
            .filter(|shape| shape.space == space)
            .collect();
        let mut relations: Vec<Stored> = shapes.iter().map(|shape| shape.relation).collect();
        relations.dedup();

        let mut route_change = |relation, change: Change<'_>| {
            let tuple = match &change {
                Change::Tuple { values, .. } => *values,
                Change::Cleared(slot) => slot,
            };
            for shape in shapes.iter().filter(|shape| shape.relation == relation) {
                self.add_owners(shape, tuple, touched);
            }
            // A cleared slot has touched all who could want its new tuples, so those are not
            // needed.
            false
        };
        // An error is not the writer's to report. The subscribers will meet it themselves.
        view.changes(since, &relations, MOST_ROUTED_FACTS, &mut route_change)
            .unwrap_or(false)
    }

    /// Adds the watchers whose definitions were written to after the first `since` commits. Returns
    /// `false` if it has not worked that out.
    fn route_definitions(
        &self,
        view: View<'_>,
        since: u64,
        touched: &mut BTreeSet<WatcherId>,
    ) -> bool {
        let space = view.space.label.number;
        let readers = self
            .watchers
            .iter()
            .filter_map(|(id, watcher)| Some((*id, watcher.definitions.get(&space)?)));
        if readers.clone().all(|(id, _)| touched.contains(&id)) {
            return true;
        }
        let Ok(Redefined::Only(written)) = view.redefined(since) else {
            return false;
        };
        if !written.is_empty() {
            let affected = readers.filter(|(_, entities)| !entities.is_disjoint(&written));
            touched.extend(affected.map(|(id, _)| id));
        }
        true
    }

    /// Adds the watchers that looked up the key which `tuple` has in this shape.
    fn add_owners(&self, shape: &Shape, tuple: &[ValueRef<'_>], touched: &mut BTreeSet<WatcherId>) {
        // Of a cleared slot only the entity and attribute are known. A key with any further column
        // may match.
        if shape.columns >> tuple.len() != 0 {
            touched.extend(&self.shapes[shape]);
            return;
        }
        let key = Interest::new(shape.relation, shape.columns, |column| Some(tuple[column]));
        let hash = hash_key(&self.hasher, shape.space, key);
        let owners = self.keys.range((hash, 0)..=(hash, WatcherId::MAX));
        touched.extend(owners.map(|(_, owner)| owner));
    }

    /// Has every watcher look at all changes since its last step. One that was in a step when the
    /// replica was suspended has used up its mark for nothing.
    pub(super) fn wake_all(&self) {
        for watcher in self.watchers.values() {
            watcher.signal.set_mark(Vec::new());
            watcher.signal.wake();
        }
    }

    /// Ends every subscription, and any that is added later.
    pub(super) fn close(&mut self) {
        self.is_closed = true;
        for watcher in self.watchers.values() {
            watcher.signal.close();
            watcher.signal.wake();
        }
    }
}

fn hash_key(hasher: &RandomState, space: u64, key: Interest) -> KeyHash {
    hasher.hash_one((space, key)) as KeyHash
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A subscriber takes its mark, a later commit leaves another, and the replica is suspended
    /// before the subscriber has begun to read. No code of a caller's runs in that gap.
    #[test]
    fn after_a_suspension_no_mark_skips_the_commits_of_one_that_was_used_up() {
        let signal = Arc::new(Signal::default());
        let mut watchers = Watchers::default();
        watchers.add(signal.clone());
        signal.mark_if_unmarked(|| vec![4]);
        assert_eq!(signal.take_mark(), Some(vec![4]));
        signal.mark_if_unmarked(|| vec![5]);
        watchers.wake_all();
        assert_eq!(signal.take_mark(), Some(Vec::new()));
    }
}
